"""The general solver's descent: preconditioned BFGS, in one chart of its parts after another."""

from collections.abc import Callable
from functools import partial
from inspect import unwrap
from typing import NamedTuple

import numpy as np

from ..._linalg import Array
from ..run import Status
from .bfgs import CONVERGED, ENDED, GOING, Point, advance, first_memory, unevaluated
from .parts import Beamformer, Chart, Goal, SurfacePart

Parts = tuple[SurfacePart, Beamformer, Goal]
# Is told the cost after each step, and may return True to stop there.
Report = Callable[[float], bool | None]
# Fused parts take the first many steps between their reports. A long descent comes to the second.
_AT_ONCE, _MOST_AT_ONCE = 3, 10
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
    """Descend, and move the parts to where that ends. Also returns whether it has converged."""

    def at(unknowns: Array) -> tuple[float, Array, Array]:
        response, to_surface = surface.at(unknowns[:split])
        quantities, to_beamformer = beamformer.at(response, unknowns[split:])
        cost, slopes = goal.at(quantities)
        slope, dy = to_beamformer(slopes)
        return cost, np.concatenate([to_surface(slope), dy]), quantities

    surface, beamformer, goal = parts
    chart, split = _charted(parts)
    fused = beamformer.fused(surface, goal)
    run = partial(advance, fused) if fused else partial(unwrap(advance), at)
    memory = first_memory(chart.scales, chart.steps + _MOST_AT_ONCE, _stiff(parts, chart, split))
    here = origin = run(unevaluated(fused, len(chart.scales)), memory, 0.0, np.zeros(0))[0]
    steps, outcome, is_updated = 0, GOING, False
    pause = goal.pause(here.quantities, least_gain := _least_gain(here.cost, tolerance))
    while outcome == GOING and steps < chart.steps:
        costs = np.zeros(min(_AT_ONCE + steps // 4, _MOST_AT_ONCE) if fused else 1)
        enough = pause * (_AFTER_UPDATE if is_updated else 1) or least_gain
        here, memory, taken, outcome = run(here, memory, enough, costs)
        if is_updated := pause > 0 and outcome == CONVERGED:  # The update counts as a step.
            goal.update(here.quantities)
            here, _, _, outcome = run(here, memory, enough, costs[:0])
            costs[taken], taken = here.cost, taken + 1
        pause = goal.pause(here.quantities, least_gain := _least_gain(here.cost, tolerance))
        if pause > 0 and outcome == CONVERGED:  # An update fell due during these very steps.
            outcome = GOING
        if here.cost > origin.cost + _STALE:
            outcome = ENDED
        steps, stops = steps + taken, [report(cost) for cost in costs[:taken].tolist()]
        if any(stops):
            break
    surface.move(here.unknowns[:split])
    beamformer.move(surface.response, here.unknowns[split:])
    has_more = chart.is_partial and origin.cost - here.cost > 10 * least_gain
    return here, outcome == CONVERGED and not has_more


def _stiff(parts: Parts, chart: Chart, split: int) -> list[Array]:
    """The directions in a new chart along which steep penalties curve the cost."""
    surface, beamformer, goal = parts
    if not goal.is_stiff():
        return []
    response, to_surface = surface.at(np.zeros(split))
    quantities, to_beamformer = beamformer.at(response, np.zeros(len(chart.scales) - split))
    slopes = map(to_beamformer, goal.stiff_slopes(quantities))
    return [np.concatenate([to_surface(slope), dy]) for slope, dy in slopes]


def _charted(parts: Parts) -> tuple[Chart, int]:
    """A new chart around the present design, and how many of its unknowns are the surface's."""
    surface, beamformer, goal = parts
    inner = beamformer.chart(surface.response, goal)
    if (slope := inner.slope) is None:
        quantities, to_beamformer = beamformer.at(surface.response, 0 * inner.scales)
        slope = to_beamformer(goal.at(quantities)[1])[0]
    outer = surface.chart(slope)
    scales = np.concatenate([outer.scales, inner.scales]).clip(max=1e100)  # The cost may be flat.
    return Chart(scales, max(outer.steps, inner.steps), outer.is_partial), len(outer.scales)
