"""The best single stream and its proof, each used to find the other."""

from dataclasses import replace

import numpy as np

from .._linalg import norm
from ..bounds import streams
from ..bounds.certificate import CLOSED, OPTIMAL
from ..bounds.pencil import Pencil
from ..model.wiretap import Wiretap
from .auto import Auto
from .run import Design
from .search import Scored, Search, better, score
from .watch import Watch

# Multipliers are only as exact as the design's gradient, and a strong Eve magnifies its error.
_FINEST = 1e-15
# A gap that a short search for multipliers leaves above this, in bits, is the relaxation's own.
_WORTH_CLOSING = 3e-3
# Past this gap the design says little about the multipliers, as where there is no secrecy.
_FAR = 0.3


def best_stream(
    wiretap: Wiretap, pencil: Pencil, known: Design | None
) -> tuple[streams.Limit | None, Scored | None]:
    """The least bound on one stream, and the best design found unless `known` is optimal."""
    proof, wiretap = streams.Search(pencil), replace(wiretap, streams=1)
    tried = []

    def is_optimal(design: Design) -> bool:
        w = design.W[:, 0] / norm(design.W[:, 0])
        tried.append(streams.stationary(pencil, w, design.surface @ (wiretap.A @ w)))
        return proof.holds(*tried[-1])

    if known and is_optimal(known):
        return proof.best, None
    from .fast.solver import CompactSolver  # Loads the compiler.

    fine = CompactSolver(wiretap, _FINEST, Auto.max_rounds)
    best = score(wiretap, fine.resume(known, Watch())) if known else None
    if not (best and is_optimal(best.run.design)):
        fresh = Search(Auto(), wiretap, 0, None, Watch()).best(1)
        if not best or fresh.merit > best.merit + CLOSED:
            best = better(fresh, score(wiretap, fine.resume(fresh.run.design, Watch())))
            is_optimal(best.run.design)

    def gap() -> float:
        return proof.bits - best.rates.secrecy_rate if best else np.inf

    gamma, mu = tried[-1]
    if gap() > CLOSED:
        proof.settle(gamma, mu)
    if gap() > CLOSED and (mu < 0).any():
        proof.settle(gamma, abs(mu))
    if gap() > _FAR:
        proof.settle(*streams.without_design(pencil))
    if gap() > _FAR:
        proof.improve(np.inf, steps=30)
    elif gap() > CLOSED:
        proof.improve(np.inf, steps=10, orders=[300.0])
    if gap() > CLOSED and (limit := proof.best) and limit.w.any():
        # The signal that comes nearest to breaking the bound points to the best basin.
        found = score(wiretap, fine.steer(limit.w[:, None], limit.z[:, None], Watch()))
        if found.merit > best.merit + CLOSED:
            is_optimal((best := found).run.design)
    if OPTIMAL < gap() < _WORTH_CLOSING:
        proof.improve(np.inf, steps=60)
    return proof.best, best
