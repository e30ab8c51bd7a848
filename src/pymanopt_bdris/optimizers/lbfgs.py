"""Limited-memory BFGS."""

from typing import Any

from pymanopt import Problem

from .._checks import whole_number
from .descent import Geometry, WolfeDescent
from .wolfe import StrongWolfe, Trial


class LBFGS(WolfeDescent):
    """Riemannian L-BFGS, whose remembered steps are transported to each new iterate.

    Args:
        memory: how many steps are remembered.
        line_search: by default `StrongWolfe(curvature=0.9)`, which accepts most unit steps.
        **options: `callback`, and Pymanopt's stopping, verbosity and log options.
    """

    def __init__(
        self, *, memory: int = 10, line_search: StrongWolfe | None = None, **options: Any
    ) -> None:
        super().__init__(line_search=line_search or StrongWolfe(curvature=0.9), **options)
        self._memory = whole_number("memory", memory)

    def _directions(self, problem: Problem) -> "_QuasiNewton":
        return _QuasiNewton(problem, self._memory)


class _QuasiNewton(Geometry):
    def __init__(self, problem: Problem, memory: int) -> None:
        super().__init__(problem)
        self.memory = memory
        # Each step s with its change in gradient y and <s, y>, oldest first.
        self.pairs: list[tuple[Any, Any, float]] = []

    def propose(self, point: Any, gradient: Any) -> tuple[Any, float]:
        direction, weights = -gradient, []
        for s, y, curvature in reversed(self.pairs):
            weights.append(self.inner(point, s, direction) / curvature)
            direction = direction - weights[-1] * y
        direction = self.precondition(point, direction)
        if not self.pairs:
            return direction, self.unit_length(point, direction)
        _, y, curvature = self.pairs[-1]
        direction = direction * (curvature / self.inner(point, y, self.precondition(point, y)))
        for (s, y, curvature), weight in zip(self.pairs, reversed(weights), strict=True):
            direction = direction + (weight - self.inner(point, y, direction) / curvature) * s
        return direction, 1.0

    def learn(self, before: Trial, after: Trial) -> None:
        def carry(vector: Any) -> Any:
            return self.manifold.transport(before.point, after.point, vector)

        step, change = after.length * after.direction, after.gradient - carry(before.gradient)
        kept = self.pairs[max(len(self.pairs) + 1 - self.memory, 0) :]
        moved = [*((carry(s), carry(y)) for s, y, _ in kept), (step, change)]
        # Transport need not be isometric, so a pair may lose its positive curvature on the way.
        measured = [(s, y, self.inner(after.point, s, y)) for s, y in moved]
        self.pairs = [pair for pair in measured if pair[2] > 0]
