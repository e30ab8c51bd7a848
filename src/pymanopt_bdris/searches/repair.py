"""Making a design meet its limits after all.

It was made under a simpler model of the errors; or for a finite list of errors, on which it
does too well; or its search was cut short.
"""

from dataclasses import replace

import numpy as np

from .._linalg import norm
from ..methods.auto import Auto
from ..methods.monitor import Monitor
from ..methods.run import Design
from ..model.error_models import with_validation_draws
from ..model.problem import Problem
from ..model.request import Request
from ..model.variants import with_surface
from .scored import Scored, better, score

# Limits that depend on the draws are moved so many times at most. They are aimed this share
# inside at first, and after each miss by so many times more.
_ROUNDS, _MARGIN, _GROWTH = 7, 2e-4, 3.0
# Once it is this many times that margin inside its tightest limit, a design is good enough.
_CLOSE = 4.0
# A design that misses a limit by more than this share, twice, is beyond repair.
_TOO_FAR = 0.3


def rescaled(found: Scored, problem: Problem, request: Request) -> Scored:
    """A design that misses its limits, at full power or within the amplifiers' budget instead."""
    if found.is_feasible or not found.report:
        return found
    (W, surface, _), (name, budget) = found.run.design, request.asked.budget
    design = Design(W * (problem.count**0.5 / (norm(W) or 1) * (1 - 1e-12)), surface)
    if (
        problem.amplifiers
        and not problem.fixed
        and (used := found.report.quantities[name]) > budget
    ):
        share = (budget / used * (1 - 1e-12)) ** 0.5
        design = Design(W * share**request.asked.shares_budget, surface.amplified(share))
    return better(found, found.on(with_validation_draws(problem), design))


def repaired(found: Scored, problem: Problem, method: Auto, monitor: Monitor) -> Scored:
    """Design W again, and then an ideal surface too, for limits that are moved by what they miss.

    So the validation draws, on which every design here is scored, sway one number for each limit.
    """
    request = problem.request
    if not (request and request.has_own_limits) or monitor.is_over or found.run.abandoned:
        return found
    is_exact = problem.network.bounded and not problem.is_sampled
    if found.is_feasible and (is_exact or not problem.has_uncertain_limits):
        return found
    real = with_validation_draws(problem)
    streams = problem.network.streams_in(found.run.design.W.shape[2])
    sizes = np.array([limit.side * request.size(limit) for limit in request.limits])
    for keeps_surface in (True, False)[: 1 if problem.fixed or found.run.circuit else 2]:
        inward, margin, design = np.zeros(len(sizes)), _MARGIN, (last := found).run.design
        posed = (
            with_surface(problem, design.surface)
            if keeps_surface and not problem.fixed
            else problem
        )
        for _ in range(_ROUNDS if problem.csi.eve_draws else 1):
            moved = replace(request, shifts=tuple(-inward * sizes))
            monitor.begin_run()
            solver = method.solver(replace(posed, request=moved, streams=streams))
            again = solver.refine(last.run.design, monitor)
            new = again.design._replace(surface=design.surface) if keeps_surface else again.design
            last = score(
                real, found.run._replace(design=new, status=again.status, prices=again.prices)
            )
            assert last.report
            misses = request.misses(last.report.quantities)
            found, is_pressing = better(found, last), (misses > 0) | (inward != 0)
            is_pressing |= False if again.prices is None else again.prices != 0
            is_close = last.is_feasible and (misses[is_pressing] > -_CLOSE * margin).all()
            if (
                is_close
                or monitor.is_over
                or again.abandoned
                or (inward.any() and misses.max() > _TOO_FAR)
            ):
                break
            margin *= _GROWTH if inward.any() and not last.is_feasible else 1
            is_off = is_pressing & ((misses > 0) | (misses < -_CLOSE * margin))
            inward = (inward + is_off * (misses + margin)).clip(-0.9, 0.9)
        if found.is_feasible or monitor.is_over:
            break
    return found
