"""The general solver's descent: preconditioned BFGS, in one chart of its parts after another."""

from collections.abc import Callable
from inspect import unwrap
from typing import NamedTuple

import numpy as np

from ..._linalg import Array
from ..run import Status
from .bfgs import CONVERGED, ENDED, GOING, Memory, Point, advance
from .fused import fused_band
from .fused_question import fused_question
from .parts import Beamformer, Goal, SurfacePart

Parts = tuple[SurfacePart, Beamformer, Goal]
# Is told the cost after each step, and may return True to stop there.
Report = Callable[[float], bool | None]
# Compiled parts take this many steps between their reports.
_AT_ONCE = 3
# New multipliers get a step unless it would gain under this share of what they were due for.
_AFTER_UPDATE = 1e-3
# Once they have raised the cost by this much, it is no longer the one that the chart was made for.
_STALE = 1.0


class Ending(NamedTuple):
    cost: float
    status: Status = Status.CONVERGED


def minimise(parts: Parts, tolerance: float, steps: int, report: Report) -> Ending:
    """Step until the predicted gain is under `tolerance` nats, or that fraction of a small rate."""
    stopped, failures = False, 0

    def counted(cost: float) -> bool:
        nonlocal steps, stopped
        steps, stopped = steps - 1, bool(report(cost)) or stopped
        return stopped or steps <= 0

    while True:
        before = steps
        end, converged = _in_one_chart(parts, tolerance, counted)
        if steps == before:
            steps, failures = steps - 1, failures + (not converged)
        unsettled = parts[2].after_chart(end.quantities)
        if converged and unsettled <= 10 * _least_gain(end.cost, tolerance):
            return Ending(end.cost)
        if stopped or steps <= 0 or failures > 1:
            return Ending(end.cost, Status.STALLED if failures > 1 else Status.ITERATION_LIMIT)


def _least_gain(cost: float, tolerance: float) -> float:
    return max(tolerance * min(abs(cost), 1), 1e-14 * (1 + abs(cost)))


def _in_one_chart(parts: Parts, tolerance: float, report: Report) -> tuple[Point, bool]:
    def at(unknowns: Array) -> tuple[float, Array, Array]:
        response, to_surface = surface.at(unknowns[:split])
        quantities, to_beamformer = beamformer.at(response, unknowns[split:])
        cost, slopes = goal.at(quantities)
        slope, dy = to_beamformer(slopes)
        return cost, np.concatenate([to_surface(slope), dy]), quantities

    surface, beamformer, goal = parts
    inner = beamformer.chart(surface.response, goal)
    quantities, to_beamformer = beamformer.at(surface.response, 0 * inner.scales)
    cost, slopes = goal.at(quantities)
    slope, dy = to_beamformer(slopes)
    outer = surface.chart(slope)
    split, scales = len(outer.scales), np.concatenate([outer.scales, inner.scales])
    gradient = np.concatenate([surface.at(0 * outer.scales)[1](slope), dy])
    here, steps = Point(0 * scales, cost, gradient, quantities), max(inner.steps, outer.steps)
    memory = Memory(np.zeros((2 * (steps + _AT_ONCE), 1, len(scales) // 2 + 1), complex), scales**2)
    compiled = fused_band(surface, beamformer, goal.stage) or fused_question(*parts)
    run, costs = advance if compiled else unwrap(advance), np.zeros(_AT_ONCE if compiled else 1)
    outcome, is_updated = GOING, False
    pause = goal.pause(quantities, least_gain := _least_gain(cost, tolerance))
    while outcome == GOING and steps > 0:
        enough = pause * (_AFTER_UPDATE if is_updated else 1) or least_gain
        here, memory, taken, outcome = run(compiled or at, here, memory, enough, costs)
        if is_updated := pause > 0 and outcome == CONVERGED:
            goal.update(here.quantities)
            here, _, _, outcome = run(compiled or at, here, memory, enough, costs[:0])
            costs[taken], taken = here.cost, taken + 1
        pause = goal.pause(here.quantities, least_gain := _least_gain(here.cost, tolerance))
        if pause > 0 and outcome == CONVERGED:  # An update fell due during these very steps.
            outcome = GOING
        if here.cost > cost + _STALE:
            outcome = ENDED
        steps -= steps if any(list(map(report, costs[:taken].tolist()))) else taken
    surface.move(here.unknowns[:split])
    beamformer.move(surface.response, here.unknowns[split:])
    return here, outcome == CONVERGED
