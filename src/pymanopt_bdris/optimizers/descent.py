"""The loop that Fletcher-Reeves and L-BFGS share; they differ only in the direction they take."""

import abc
import math
from itertools import count
from typing import Any, Protocol

from pymanopt import Problem

from .base import Iterate, ReportingOptimizer, Solution, Stop
from .start import first_gradient, starting_point
from .wolfe import StrongWolfe, Trial


class Directions(Protocol):
    """The memory of one run."""

    def propose(self, point: Any, gradient: Any) -> tuple[Any, float]:
        """A search direction, and the step length to try first."""

    def learn(self, before: Trial, after: Trial) -> None:
        """Take note of an accepted step."""


class WolfeDescent(ReportingOptimizer):
    def __init__(self, *, line_search: StrongWolfe, **options: Any) -> None:
        super().__init__(**options)
        self._line_search = line_search

    @abc.abstractmethod
    def _directions(self, problem: Problem) -> Directions:
        """An empty memory, whose first proposal is steepest descent."""

    def run(self, problem: Problem, *, initial_point: Any = None) -> Solution:
        """Minimise `problem` from `initial_point`, or from a random point."""
        manifold = problem.manifold
        point = starting_point(manifold, initial_point)
        self._begin(line_search=self._line_search)
        here = Trial(0.0, point, float(problem.cost(point)), first_gradient(problem, point))
        directions, evaluations, step_size = self._directions(problem), 1, math.nan

        for iteration in count():
            norm = self._norm(problem, here.point, here.gradient)
            iterate = Iterate(iteration, here.point, here.cost, norm, {"step_size": step_size})
            converged = norm < self._min_gradient_norm or norm == 0
            if stop := self._reason_to_stop(iterate, converged, evaluations):
                break
            if step_size < self._min_step_size:
                stop = Stop.MIN_STEP_SIZE
                break
            found = None
            for restarted in (False, True):
                if restarted:
                    directions = self._directions(problem)
                direction, length = directions.propose(here.point, here.gradient)
                slope = float(manifold.inner_product(here.point, here.gradient, direction).real)
                here = here._replace(length=0.0, direction=direction, slope=slope)
                if slope < 0:
                    budget = self._max_cost_evaluations - evaluations
                    found, used = self._line_search.search(problem, here, length, budget)
                    evaluations += used
                if found:
                    break
            if found is None:
                spent = evaluations >= self._max_cost_evaluations
                stop = Stop.MAX_COST_EVALUATIONS if spent else Stop.LINE_SEARCH_FAILED
                break
            step_size = found.length * float(manifold.norm(here.point, here.direction).real)
            directions.learn(here, found)
            here = found
        assert stop is not None
        return self._finish(stop, iterate, cost_evaluations=evaluations, step_size=step_size)


class Geometry:
    """A problem's metric and preconditioner, as a direction rule uses them."""

    def __init__(self, problem: Problem) -> None:
        self.manifold, self.precondition = problem.manifold, problem.preconditioner

    def inner(self, point: Any, a: Any, b: Any) -> float:
        return float(self.manifold.inner_product(point, a, b).real)

    def unit_length(self, point: Any, direction: Any) -> float:
        return 1 / math.sqrt(self.inner(point, direction, direction))
