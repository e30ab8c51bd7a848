"""The general solver's descent: preconditioned BFGS, in one chart of its parts after another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._linalg import Array
from ..run import Status
from .parts import Beamformer, Goal, SurfacePart

# Is told the cost after each step, and may return True to stop there.
Report = Callable[[float], bool | None]

# Unknowns are of the order of radians. A step moves none further than the first of these, and a
# chart is trusted up to the second.
_STEP, _REACH = 0.5, 2.0


class Ending(NamedTuple):
    cost: float
    status: Status = Status.CONVERGED


class _Point(NamedTuple):
    unknowns: Array
    cost: float
    gradient: Array
    quantities: Array


def minimise(
    surface: SurfacePart,
    beamformer: Beamformer,
    goal: Goal,
    tolerance: float,
    steps: int,
    report: Report,
) -> Ending:
    """Step until the predicted gain is under `tolerance` nats, or that fraction of a small rate."""
    stopped, failures = False, 0

    def counted(cost: float) -> bool:
        nonlocal steps, stopped
        steps, stopped = steps - 1, bool(report(cost))
        return stopped or steps <= 0

    while True:
        before = steps
        end, converged = _in_one_chart(surface, beamformer, goal, tolerance, counted)
        if steps == before:
            steps, failures = steps - 1, failures + (not converged)
        if goal.move(end.quantities) <= 10 * _least_gain(end.cost, tolerance) and converged:
            return Ending(end.cost)
        if stopped or steps <= 0 or failures > 1:
            return Ending(end.cost, Status.STALLED if failures > 1 else Status.ITERATION_LIMIT)


def _least_gain(cost: float, tolerance: float) -> float:
    return max(tolerance * min(abs(cost), 1), 1e-14 * (1 + abs(cost)))


def _in_one_chart(
    surface: SurfacePart, beamformer: Beamformer, goal: Goal, tolerance: float, report: Report
) -> tuple[_Point, bool]:
    def at(unknowns: Array) -> _Point:
        response, to_surface = surface.at(unknowns[:split])
        quantities, to_beamformer = beamformer.at(response, unknowns[split:])
        cost, slopes = goal.at(quantities)
        slope, dy = to_beamformer(slopes)
        return _Point(unknowns, cost, np.concatenate([to_surface(slope), dy]), quantities)

    inner = beamformer.chart(surface.response, goal)
    quantities, to_beamformer = beamformer.at(surface.response, 0 * inner.scales)
    cost, slopes = goal.at(quantities)
    slope, dy = to_beamformer(slopes)
    outer = surface.chart(slope)
    split, scales = len(outer.scales), np.concatenate([outer.scales, inner.scales])
    gradient = np.concatenate([surface.at(0 * outer.scales)[1](slope), dy])
    origin, steps = _Point(0 * scales, cost, gradient, quantities), max(inner.steps, outer.steps)
    end, converged = _quasi_newton(at, origin, scales, steps, tolerance, report)
    surface.move(end.unknowns[:split])
    beamformer.move(surface.response, end.unknowns[split:])
    return end, converged


def _quasi_newton(
    at: Callable[[Array], _Point],
    here: _Point,
    scales: Array,
    steps: int,
    tolerance: float,
    report: Report,
) -> tuple[_Point, bool]:
    """BFGS. It keeps every step s and change in gradient y, scaled so that <s, y> = 1."""
    metric, stored, stretch = scales**2, 0, 1.0
    (S, Y), inverse = np.empty((2, steps, len(scales))), np.eye(steps)  # of triu(S Y^T)
    for _ in range(steps):
        (point, cost, gradient, _), s, y, R = (
            here,
            S[:stored],
            Y[:stored],
            inverse[:stored, :stored],
        )
        first = R @ (s @ gradient)
        direction = stretch * metric * (first @ y - gradient)
        direction -= ((first + y @ direction) @ R) @ s
        slope = gradient @ direction
        if not -slope > _least_gain(cost, tolerance):
            return here, bool(slope <= 0)
        if (length := min(1.0, _STEP / abs(direction).max())) < 1:
            # One group that would go far need not hold all the others back.
            clipped = direction.clip(-_STEP, _STEP)
            if gradient @ clipped < length * slope:
                direction, slope, length = clipped, gradient @ clipped, 1.0
        for _ in range(15):
            if (trial := at(point + length * direction)).cost <= cost + 1e-4 * length * slope:
                break
            parabola = -slope * length / (2 * (trial.cost - cost - length * slope))
            length *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        else:
            break
        change = trial.gradient - gradient
        if (curvature := length * (direction @ change)) > -1e-3 * length * slope:
            S[stored], Y[stored] = direction * (length / curvature**0.5), change / curvature**0.5
            inverse[:stored, stored] = -R @ (s @ Y[stored])
            stretch, stored = 1 / (Y[stored] @ (metric * Y[stored])), stored + 1
        else:
            stretch *= 3  # Near a saddle there is nothing to learn; leave it quickly.
        if report((here := trial).cost) or abs(here.unknowns).max() > _REACH:
            break
    return here, False
