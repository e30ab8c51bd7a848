"""From an answer to its certificate."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from .._linalg import norm
from .._threads import single_blas_thread
from ..bounds.certificate import CLOSED, PLAIN, Certificate, Proof, for_streams
from ..bounds.pencil import Pencil
from ..methods.run import Design
from ..model.problem import Problem
from ..model.variants import with_receivers
from ..searches.optimum import best_stream
from ..searches.scored import Scored

# Schemes that are compared on one problem share its proof.
_KNOWN: WeakKeyDictionary[Problem, tuple[Certificate, Scored | None]] = WeakKeyDictionary()


def certified(
    problem: Problem, design: Design | None, rate: float, plain_bound: float
) -> tuple[Certificate, Scored | None]:
    """The certificate for a design with this rate, and a better design if one turned up."""
    if problem not in _KNOWN:
        found: list[tuple[Certificate, Scored | None]] = []
        with single_blas_thread(), np.errstate(all="ignore"):  # What is not finite passes no test.
            for eve, easier in _easier_problems(problem):
                found.append(_proved(easier, eve, design, rate, plain_bound))
        plain = Certificate(upper_bound=plain_bound, proof=PLAIN)
        _KNOWN[problem] = min(found, key=lambda each: each[0].upper_bound, default=(plain, None))
    certificate, best = _KNOWN[problem]
    if best and (problem.extensions or best.rates.secrecy_rate <= rate + CLOSED):
        best = None
    return certificate, best


def _easier_problems(problem: Problem) -> Iterator[tuple[int | None, Problem]]:
    """Problems with at most one Eve, on which no design does worse than it does on this one."""
    network = problem.network
    if network.bobs > 1 or network.traffic or problem.csi.errors or problem.count > 1:
        return
    if problem.is_cascade:
        return
    if not problem.extensions:
        yield 0 if network.eves else None, problem
        return
    # Artificial noise may drown any Eve, but does nothing for Bob.
    eves: list[int | None] = [] if network.noise_columns else list(range(network.eves))
    for eve in eves or [None]:
        alone = with_receivers(problem, [0], [] if eve is None else [eve])
        yield eve, alone.with_network(noise_columns=0)


def _proved(
    problem: Problem, eve: int | None, design: Design | None, rate: float, plain_bound: float
) -> tuple[Certificate, Scored | None]:
    (weight,), pencil = problem.network.weights, Pencil(problem)
    problem = problem.with_network(weights=(1.0,))
    if design and (design.W[..., 1:].any() or not design.W.any()):
        design = None
    first, best = best_stream(problem, pencil, design and design._replace(W=design.W[..., :1]))
    proof = Proof(plain_bound / weight, PLAIN)
    if first is None:
        return Certificate(upper_bound=plain_bound, proof=PLAIN), best
    if problem.streams == 1:
        proof = min(proof, Proof(float(np.log2(first.gamma)), "one stream"), key=lambda p: p.bits)
    else:
        reached = max(rate / weight, best.rates.secrecy_rate if best else 0.0)
        proof = for_streams(pencil, first, problem.streams, reached, proof)

    units = (norm(problem.channels.H_ai) or 1.0) ** -2  # A is H_ai at unit norm.
    return Certificate(
        upper_bound=min(weight * proof.bits, plain_bound),
        proof=proof.name,
        gamma=first.gamma,
        mu=units * first.mu,
        gammas=np.array([gamma for gamma, _ in proof.further]),
        mus=units * np.reshape([mu for _, mu in proof.further], (-1, problem.groups)),
        combiner=proof.combiner,
        eve=eve,
    ), best
