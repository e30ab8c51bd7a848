"""A run with the rates of its design, which are computed independently of the method."""

import math
from typing import NamedTuple

import numpy as np

from .._checks import SolverError
from .._linalg import Array, norm
from ..methods.run import Design, Run, Status
from ..model.error_models import with_direct_errors, with_error_model_for
from ..model.estimation import has_kronecker
from ..model.problem import Problem
from ..model.quantities import measured
from ..model.rates import Rates, rates
from ..model.request import ConstraintReport
from ..model.vocabulary import OUTAGE

# Rates this close are one optimum reached twice: in bits, or as a share of a rate below one bit.
SAME = 1e-6
# A run that ends this share below its start has lost ground.
_LOST = 5e-3
# A step with correlated errors costs the cube of the ports, and there may be hundreds of steps.
_MOST_PORTS = 256
# Where the errors through the surface move the rates by less than this share, little is gained.
_FELT = 0.1


class Scored(NamedTuple):
    run: Run
    rates: Rates
    starts: int = 1
    report: ConstraintReport | None = None  # if there is a request
    of: tuple[Problem, Design] | None = None  # that were scored

    @property
    def is_feasible(self) -> bool:
        return not self.report or self.report.miss <= 0

    @property
    def merit(self) -> float:
        """The number that designs are ranked by. Of runs at one optimum, a converged one wins."""
        rate = self.report.merit if self.report else self.rates.advantage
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
        if self.of and self.of[0] is problem and self.of[1] is run.design:
            return self._replace(run=run)
        return score(problem, run)._replace(starts=self.starts)


def score(problem: Problem, run: Run) -> Scored:
    def checked(X: Array) -> Array:
        return _finite(product(X))

    given, product = problem, problem.reflection(surface := run.design.surface)
    is_plain = surface.active_groups or problem.cascade  # Their formulas look inside the product.
    reflect = product if is_plain and all(_finite(x.core).size for x in surface.parts) else checked
    problem = problem if problem.fixed else with_error_model_for(problem, reflect)
    if (W := problem.within_caps(_finite(run.design.W))) is not run.design.W:
        run = run._replace(design=run.design._replace(W=W))
    found = rates(problem, W, reflect)
    if not (request := problem.request):
        return Scored(run, found, of=(given, run.design))
    is_priced = run.prices is not None and len(run.prices) == len(request.limits)
    report = request.report(measured(problem, W, reflect, found), run.prices if is_priced else None)
    return Scored(run, found, report=report, of=(given, run.design))


def _finite(signal: Array) -> Array:
    if not math.isfinite(norm(signal)):
        raise SolverError("The method ended on a design that is not finite. Try another seed.")
    return signal


def better(first: Scored, *others: Scored) -> Scored:
    """The best of them, with the first one's number of starts."""
    return max((first, *others), key=lambda each: each.merit)._replace(starts=first.starts)


def stalled_if_ahead(start: Scored, end: Scored) -> Scored:
    """A run's start, with the status of its end. If the run lost ground, it has not converged."""
    is_fine = start.report and OUTAGE not in start.report.quantities  # A share of draws is coarse.
    is_ahead = is_fine and start.merit > end.merit + _LOST * abs(start.merit)
    return start.with_status(
        Status.STALLED if is_ahead and end.run.status.is_success else end.run.status
    )


def needs_correlated_errors(problem: Problem, rough: Scored) -> bool:
    """Whether a design for white noise is worth refining with the exact model, which is slow.

    With i.i.d. errors, the true noise lies between the white one and that of the direct links. Even
    a small difference matters where a limit binds or is missed.
    """
    if not problem.csi.correlated:
        return False
    if has_kronecker(problem.csi.errors) or problem.fixed or problem.amplifiers or problem.cascade:
        return True
    if problem.count * problem.elements**2 > _MOST_PORTS**2:
        return False
    if rough.report and (rough.report.miss > 0 or any(map(np.any, rough.report.binding.values()))):
        return True
    most, least = rough.rates, rough.on(with_direct_errors(problem)).rates
    moved = abs(least.rate_bob - most.rate_bob) + abs(least.rate_eve - most.rate_eve)
    return moved > _FELT * most.secrecy_rate
