"""A line search for the strong Wolfe conditions on a manifold."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pymanopt import Problem

from .._checks import InputError, fraction, whole_number


class Trial(NamedTuple):
    """A point on the search curve. The gradient is computed only if the cost is acceptable."""

    length: float
    point: Any
    cost: float
    gradient: Any = None
    direction: Any = None  # transported to `point`
    slope: float = math.nan


def riemannian_gradient(problem: Problem, point: Any) -> Any:
    """The gradient as a tangent vector: on a Product, one written by hand is a plain list."""
    gradient = problem.riemannian_gradient(point)
    if type(gradient) in (list, tuple):
        return problem.manifold.zero_vector(point) + gradient
    return gradient


@dataclass(frozen=True)
class StrongWolfe:
    """Bracketing and zoom (Nocedal and Wright, Algorithms 3.5 and 3.6) along a retraction.

    With f(t) the cost at the retraction of t D, and f'(t) the inner product of the gradient there
    with D transported, an accepted step has

        f(t) <= f(0) + sufficient_decrease t f'(0)   and   |f'(t)| <= curvature |f'(0)|.

    These are the paper's sigma_1 and sigma_2. The first test allows for the cost's rounding error,
    so that the slope can still guide the search once differences in cost are lost.

    A transport by projection makes f' only an approximation to the derivative of f, so a long
    curved step may offer no point that meets both tests. If the bracket closes without one, the
    lowest point found is taken; it meets the first.
    """

    sufficient_decrease: float = 1e-4
    curvature: float = 0.1
    max_evaluations: int = 40

    def __post_init__(self) -> None:
        whole_number("max_evaluations", self.max_evaluations)
        decrease = fraction("sufficient_decrease", self.sufficient_decrease)
        if decrease >= fraction("curvature", self.curvature):
            raise InputError(
                f"sufficient_decrease = {decrease:g} must be below curvature = {self.curvature:g}."
            )

    def search(
        self, problem: Problem, start: Trial, length: float, budget: float = math.inf
    ) -> tuple[Trial | None, int]:
        """Search along `start.direction`, trying `length` first, with at most `budget` costs.

        Returns the accepted trial, or None if there is none, and the number of costs evaluated.
        """
        rounding = 1e-14 * abs(start.cost)
        low, high, evaluations = start, None, 0
        while evaluations < min(self.max_evaluations, budget):
            ceiling = min(start.cost + self.sufficient_decrease * length * start.slope, low.cost)
            trial = _evaluate(problem, start, length, ceiling + rounding)
            evaluations += 1
            if abs(trial.slope) <= -self.curvature * start.slope:
                return trial, evaluations

            previous = low
            if not math.isfinite(trial.slope):
                high = trial
            else:
                if trial.slope * (length - low.length) >= 0:
                    high = low
                low = trial
            length = _extrapolate(previous, low) if high is None else _interpolate(low, high)
            if high and abs(high.length - low.length) < 1e-2 * low.length:
                return (low if low.cost < start.cost else None), evaluations
        return None, evaluations


def _evaluate(problem: Problem, start: Trial, length: float, ceiling: float) -> Trial:
    """The trial at `length`. One that cannot be evaluated has an infinite cost: it is too long."""
    manifold = problem.manifold
    try:
        with np.errstate(all="ignore"):
            point = manifold.retraction(start.point, length * start.direction)
            cost = float(problem.cost(point))
            if not -math.inf < cost <= ceiling:
                return Trial(length, point, cost)
            gradient = riemannian_gradient(problem, point)
            direction = manifold.transport(start.point, point, start.direction)
            slope = float(manifold.inner_product(point, gradient, direction).real)
    except (np.linalg.LinAlgError, ArithmeticError):
        return Trial(length, None, math.inf)
    return Trial(length, point, cost, gradient, direction, slope)


def _secant(a: Trial, b: Trial) -> float:
    """Where the slope, taken as linear, is zero."""
    return a.length - a.slope * (b.length - a.length) / (b.slope - a.slope)


def _extrapolate(previous: Trial, last: Trial) -> float:
    guess = _secant(previous, last) if last.slope > previous.slope else math.inf
    return min(max(guess, 1.1 * last.length), 10 * last.length)


def _interpolate(low: Trial, high: Trial) -> float:
    """The minimiser of a parabola through the bracket, kept away from both its ends."""
    width = high.length - low.length
    bend = high.cost - low.cost - low.slope * width
    if low.slope * high.slope < 0:
        share = (_secant(low, high) - low.length) / width
    elif 0 < bend < math.inf:
        share = -low.slope * width / (2 * bend)
    else:
        share = 0.5
    return low.length + width * min(max(share, 0.05), 0.95)
