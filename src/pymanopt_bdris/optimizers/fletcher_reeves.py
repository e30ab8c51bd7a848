"""Algorithm 1 of the paper."""

import math
from typing import Any

from pymanopt import Problem

from .._checks import InputError, positive_number
from .descent import Geometry, WolfeDescent
from .wolfe import StrongWolfe, Trial


class FletcherReeves(WolfeDescent):
    """Riemannian conjugate gradients with beta = |grad|^2 / |previous grad|^2.

    Args:
        line_search: its `curvature` must be below 1/2, which makes every direction descend.
        restart_threshold: Powell's rule. Restart when the inner product of successive gradients
            reaches this fraction of |grad|^2. `math.inf` never restarts, as the paper is printed.
        **options: `callback`, and Pymanopt's stopping, verbosity and log options.
    """

    def __init__(
        self,
        *,
        line_search: StrongWolfe | None = None,
        restart_threshold: float = 0.2,
        **options: Any,
    ) -> None:
        line_search = line_search or StrongWolfe(curvature=0.1)
        if line_search.curvature >= 0.5:
            raise InputError(
                f"Fletcher-Reeves needs a curvature below 1/2, not {line_search.curvature:g}."
            )
        if restart_threshold != math.inf:
            positive_number("restart_threshold", restart_threshold)
        super().__init__(line_search=line_search, **options)
        self._restart_threshold = restart_threshold

    def _directions(self, problem: Problem) -> "_Conjugate":
        return _Conjugate(problem, self._restart_threshold)


class _Conjugate(Geometry):
    def __init__(self, problem: Problem, restart_threshold: float) -> None:
        super().__init__(problem)
        self.restart_threshold = restart_threshold
        self.step: tuple[Trial, Trial] | None = None
        self.energy = math.nan

    def propose(self, point: Any, gradient: Any) -> tuple[Any, float]:
        steepest = -self.precondition(point, gradient)
        previous_energy, self.energy = self.energy, -self.inner(point, gradient, steepest)
        if self.step is None:
            return steepest, self.unit_length(point, steepest)
        before, after = self.step
        previous_gradient = self.manifold.transport(before.point, point, before.gradient)
        overlap = abs(self.inner(point, previous_gradient, steepest))
        beta = (
            0 if overlap >= self.restart_threshold * self.energy else self.energy / previous_energy
        )
        direction = steepest + beta * after.direction
        # Expect the same first-order decrease as the last step gave.
        slope = min(beta * after.slope - self.energy, -self.energy / 2)
        return direction, after.length * min(before.slope / slope, 10)

    def learn(self, before: Trial, after: Trial) -> None:
        self.step = before, after
