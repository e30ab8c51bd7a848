"""The best single stream and its proof, each used to find the other."""

from dataclasses import replace

import numpy as np

from .._linalg import norm
from ..bounds import streams
from ..bounds.certificate import CLOSED
from ..bounds.pencil import Pencil
from ..methods.auto import Auto
from ..methods.monitor import Monitor
from ..methods.run import Design
from ..model.problem import Problem
from .ideal import IdealSearch
from .scored import Scored, better, score

# Multipliers are only as exact as the design's gradient, and a strong Eve magnifies its error.
_FINEST = 1e-15
# With many groups, a gap between these two, in bits, is mostly the relaxation's own, and not worth
# a long search. Past the larger, the design says little about the multipliers.
_NEAR, _FAR = 3e-3, 0.3
_FEW_GROUPS = 16


def best_stream(
    problem: Problem, pencil: Pencil, known: Design | None
) -> tuple[streams.StreamBound | None, Scored | None]:
    """The least bound on one stream, and the best design found unless `known` is optimal."""
    proof, problem = streams.BoundSearch(pencil), replace(problem, streams=1)
    tried = []

    def is_optimal(design: Design) -> bool:
        w = design.W[0, :, 0] / norm(design.W[0, :, 0])
        tried.append(streams.stationary(pencil, w, design.surface @ (problem.single.A @ w)))
        return proof.holds(*tried[-1])

    if known and is_optimal(known):
        return proof.best, None
    from ..methods.compact.solver import CompactSolver  # Loads the compiler.

    fine = CompactSolver(problem, _FINEST, Auto.max_rounds)
    best = score(problem, fine.resume(known, Monitor())) if known else None
    if not (best and is_optimal(best.run.design)):
        fresh = IdealSearch(Auto(), 0, Monitor()).best(problem)
        if not best or fresh.merit > best.merit + CLOSED:
            best = better(fresh, score(problem, fine.resume(fresh.run.design, Monitor())))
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
    if gap() > CLOSED:
        proof.improve(np.inf, steps=10, orders=[300.0])
    thorough = problem.groups <= _FEW_GROUPS or not _NEAR < gap() < _FAR
    if gap() > CLOSED and thorough:
        proof.improve(np.inf, steps=60)
    # The signals that come nearest to breaking the bound point to the best basins.
    for phase in (0, 1, 1j, -1, -1j) if thorough else (0,):
        if gap() > CLOSED and (limit := proof.best):
            W, Z = (pair[:, :1] + phase * pair[:, -1:] for pair in (limit.w, limit.z))
            found = score(problem, fine.steer(W, Z, Monitor())) if W.any() else best
            if found.merit > best.merit + CLOSED:
                is_optimal((best := found).run.design)
    return proof.best, best
