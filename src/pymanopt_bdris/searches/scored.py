"""A run with the rates of its design, which are computed independently of the method."""

import math
from typing import NamedTuple

from .._checks import SolverError
from .._linalg import Array, norm
from ..methods.run import Design, Run, Status
from ..model.problem import Problem
from ..model.quantities import measured
from ..model.question import Standing
from ..model.rates import Rates, rates

# Rates this close are one optimum reached twice: in bits, or as a share of a rate below one bit.
SAME = 1e-6


class Scored(NamedTuple):
    run: Run
    rates: Rates
    starts: int = 1
    standing: Standing | None = None  # if there is a question

    @property
    def is_feasible(self) -> bool:
        return not self.standing or self.standing.miss <= 0

    @property
    def merit(self) -> float:
        """Runs that reach one optimum differ by rounding; among those a converged one wins."""
        rate = self.standing.merit if self.standing else self.rates.advantage
        converged = self.run.status is Status.CONVERGED
        return rate + converged * SAME / 10 * min(abs(rate) + 1e-12, 1)

    def exceeds(self, other: "Scored") -> bool:
        return self.merit > other.merit + SAME * min(abs(other.merit), 1)

    def with_design(self, design: Design) -> "Scored":
        return self._replace(run=self.run._replace(design=design))

    def with_status(self, status: Status) -> "Scored":
        return self._replace(run=self.run._replace(status=status))

    def on(self, problem: Problem, design: Design | None = None) -> "Scored":
        """The same run, scored on this problem and perhaps with another design."""
        run = self.run._replace(design=design) if design else self.run
        return score(problem, run)._replace(starts=self.starts)


def score(problem: Problem, run: Run) -> Scored:
    def checked(X: Array) -> Array:
        return _finite(product(X))

    product = problem.reflection(surface := run.design.surface)
    reflect = product if surface.active_groups and _finite(surface.core).size else checked
    problem = problem if problem.fixed else problem.suited_to(reflect)
    found = rates(problem, W := _finite(run.design.W), reflect)
    if not (question := problem.question):
        return Scored(run, found)
    standing = question.standing(measured(problem, W, reflect, found), run.prices)
    return Scored(run, found, standing=standing)


def _finite(signal: Array) -> Array:
    if not math.isfinite(norm(signal)):
        raise SolverError("The method ended on a design that is not finite. Try another seed.")
    return signal


def better(first: Scored, *others: Scored) -> Scored:
    """The best of them, with the first one's number of starts."""
    return max((first, *others), key=lambda each: each.merit)._replace(starts=first.starts)
