"""A descent over a surface, with W following its channel. Both are parts that are passed in.

The parts meet only in the whitened channel H and in the cost's gradient dH, for which a change of H
changes the cost by Re <dH, change>. Each has real unknowns that are zero at its present design.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._linalg import Array

# Is told the cost after each step, and may return True to stop there.
Report = Callable[[float], bool]
Objective = Callable[[Array], tuple[float, Array]]
NO_UNKNOWNS = np.zeros(0)
# The steps that count as one of `max_rounds`.
STEPS_A_ROUND = 100

# Unknowns are of the order of radians. A step moves none further than the first of these, and a
# chart is trusted up to the second.
_STEP, _REACH = 0.5, 2.0


class Chart(NamedTuple):
    scales: Array  # of the unknowns: about one over the root of the cost's curvature in each
    steps: int = 0  # after which a new chart serves better than the memory of this one, if any
    bounds: Array | None = None  # the least and the most of each unknown, in two columns


class Reflector(Protocol):
    """The surface."""

    @property
    def channel(self) -> Array: ...

    def chart(self, pull: Callable[[], Array]) -> Chart:
        """Coordinates around the present surface. `pull` gives dH there."""

    def at(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The channel, and the map from dH to the gradient in x."""

    def move(self, x: Array) -> None: ...


class Beamformer(Protocol):
    """W as a function of the channel, and perhaps of a few unknowns such as the Bobs' powers."""

    def chart(self, H: Array) -> Chart: ...

    def at(self, H: Array, y: Array) -> tuple[float, Array, Array]:
        """The cost in nats, and its gradients in H and y."""

    def move(self, H: Array, y: Array) -> float:
        """Returns about how many nats are still to be gained as its multipliers settle, if any."""

    def precoder(self, H: Array) -> Array:
        """W of unit norm, for the channel of the last move."""


class Still(NamedTuple):
    """A surface that does not move."""

    channel: Array

    def chart(self, pull: Callable[[], Array]) -> Chart:
        return Chart(NO_UNKNOWNS, 60)

    def at(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        return self.channel, lambda dH: NO_UNKNOWNS

    def move(self, x: Array) -> None:
        pass


class Ending(NamedTuple):
    cost: float
    converged: bool
    stalled: bool = False  # no step lowered the cost, although its slope promised that


def descend(
    surface: Reflector, beamformer: Beamformer, tolerance: float, steps: int, report: Report
) -> Ending:
    """Step until the predicted gain is under `tolerance` nats, or that fraction of a small rate."""
    stopped, failures = False, 0

    def counted(cost: float) -> bool:
        nonlocal steps, stopped
        steps, stopped = steps - 1, report(cost)
        return stopped or steps <= 0

    while True:
        before = steps
        ending, unsettled = _in_one_chart(surface, beamformer, tolerance, counted)
        if steps == before:
            steps, failures = steps - 1, failures + (not ending.converged)
        if ending.converged and unsettled <= 10 * _least_gain(ending.cost, tolerance):
            return ending
        if stopped or steps <= 0 or failures > 1:
            return Ending(ending.cost, False, stalled=failures > 1)


def _least_gain(cost: float, tolerance: float) -> float:
    return max(tolerance * min(abs(cost), 1), 1e-14 * (1 + abs(cost)))


def _in_one_chart(
    surface: Reflector, beamformer: Beamformer, tolerance: float, report: Report
) -> tuple[Ending, float]:
    inner = beamformer.chart(H := surface.channel)
    outer = surface.chart(lambda: beamformer.at(H, 0 * inner.scales)[1])
    split, scales = len(outer.scales), np.concatenate([outer.scales, inner.scales])

    def objective(point: Array) -> tuple[float, Array]:
        H, pulled = surface.at(point[:split])
        cost, dH, dy = beamformer.at(H, point[split:])
        return cost, np.concatenate([pulled(dH), dy])

    steps = max(inner.steps, outer.steps)
    if outer.bounds is None:
        point, ending = _quasi_newton(objective, scales, steps, tolerance, report)
    else:
        bounds = np.vstack([outer.bounds, np.outer(inner.scales * 0 + 1, [-np.inf, np.inf])])
        point, ending = _within(bounds, objective, scales, 2 * steps or 10**9, tolerance, report)
    surface.move(point[:split])
    return ending, beamformer.move(surface.channel, point[split:])


def _quasi_newton(
    objective: Objective, scales: Array, steps: int, tolerance: float, report: Report
) -> tuple[Array, Ending]:
    """BFGS from zero. It keeps every step s and change in gradient y, scaled so that <s, y> = 1."""
    point, metric, stored = np.zeros(len(scales)), scales**2, 0
    (S, Y), inverse = np.empty((2, steps, len(point))), np.eye(steps)  # of triu(S Y^T)
    cost, gradient = objective(point)
    stretch = 1.0
    for _ in range(steps):
        s, y, R = S[:stored], Y[:stored], inverse[:stored, :stored]
        first = R @ (s @ gradient)
        direction = stretch * metric * (first @ y - gradient)
        direction -= ((first + y @ direction) @ R) @ s
        slope = gradient @ direction
        if not -slope > _least_gain(cost, tolerance):
            return point, Ending(cost, converged=bool(slope <= 0))
        if (length := min(1.0, _STEP / abs(direction).max())) < 1:
            # One group that would go far need not hold all the others back.
            clipped = direction.clip(-_STEP, _STEP)
            if gradient @ clipped < length * slope:
                direction, slope, length = clipped, gradient @ clipped, 1.0
        for _ in range(15):
            trial_cost, trial_gradient = objective(trial := point + length * direction)
            if trial_cost <= cost + 1e-4 * length * slope:
                break
            parabola = -slope * length / (2 * (trial_cost - cost - length * slope))
            length *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        else:
            break
        change = trial_gradient - gradient
        if (curvature := length * (direction @ change)) > -1e-3 * length * slope:
            S[stored], Y[stored] = direction * (length / curvature**0.5), change / curvature**0.5
            inverse[:stored, stored] = -R @ (s @ Y[stored])
            stretch, stored = 1 / (Y[stored] @ (metric * Y[stored])), stored + 1
        else:
            stretch *= 3  # Near a saddle there is nothing to learn; leave it quickly.
        point, cost, gradient = trial, trial_cost, trial_gradient
        if report(cost) or abs(point).max() > _REACH:
            break
    return point, Ending(cost, False)


def _within(
    bounds: Array, objective: Objective, scales: Array, steps: int, tolerance: float, report: Report
) -> tuple[Array, Ending]:
    """SciPy's L-BFGS-B, with a long memory, since nulls make a few directions very stiff."""
    from scipy.optimize import minimize

    def scaled(point: Array) -> tuple[float, Array]:
        cost, gradient = objective(scales * point)
        return cost, scales * gradient

    def watch(intermediate_result: Any) -> None:
        if report(intermediate_result.fun):
            raise StopIteration

    if not (bounds[:, 0] < bounds[:, 1]).any():
        return 0 * scales, Ending(objective(0 * scales)[0], True)
    options = {"ftol": tolerance, "gtol": 1e-9, "maxiter": steps, "maxfun": np.inf}
    options["maxcor"] = 30 if len(scales) < 100 else 10
    limits = (bounds / scales[:, None]).tolist()
    ended = minimize(scaled, 0 * scales, jac=True, bounds=limits, callback=watch, options=options)
    # Its line search fails where the cost is down to its rounding error.
    return scales * ended.x, Ending(ended.fun, ended.status == 0 or "ABNORMAL" in ended.message)
