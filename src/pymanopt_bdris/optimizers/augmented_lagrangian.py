"""Algorithm 2 of the paper, for any equalities and inequalities."""

import copy
import math
from collections.abc import Callable
from itertools import count
from typing import Any

from pymanopt import Problem
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.line_search import AdaptiveLineSearcher
from pymanopt.optimizers.optimizer import Optimizer

from .._checks import InputError, fraction, positive_number
from .._linalg import Array
from .base import Iterate, ReportingOptimizer, Solution, Stop
from .constraints import Constraint, Gradient, Penalized
from .fletcher_reeves import FletcherReeves
from .start import first_gradient, starting_point
from .units import unit_of
from .wolfe import riemannian_gradient

# Rounds in a row in which the inner optimizer may be stuck, or miss the final tolerance.
_PATIENCE = 3
# Stock conjugate gradients begin each round with a step of length 1 and give up after ten halvings,
# though a round that starts near its optimum needs a far shorter one.
_HALVINGS = 50


class AugmentedLagrangian(ReportingOptimizer):
    """Minimise f on a manifold subject to h = 0 and g <= 0, through the subproblems

        f / scale + Re <multipliers, h> + |h|^2 / (2 rho).

    Either h or g may be left out. g enters as a further h, namely max(g, -rho multipliers).

    After each round the violation is max |h|. If it fell below `required_progress` times its last
    value the multipliers gain h / rho; otherwise rho shrinks. The inner tolerance shrinks every
    round. The run has converged when the violation is below `min_violation` and the gradient norm
    of the subproblem below `min_gradient_norm`. An iteration is one round.

    These rules suit an f and an h that change by about 1 as the point moves by 1. One that changes
    by far more or less, as a channel's gain does, is divided by that change. Its tolerance is then
    relative. The solution's `violation`, `multipliers` and `inequality_multipliers` are in the
    constraints' own units.

    Args:
        constraint: h, which takes the cost's arguments and returns a real or complex array, or a
            list of numbers and arrays, which are joined into one vector.
        constraint_gradient: given a point and an array V shaped like h, returns the Euclidean
            gradient of Re <V, h> there. By default autograd finds it.
        inequality, inequality_gradient: the same for g, which must be real.
        inner_optimizer: any Pymanopt optimizer that uses gradients, by default `FletcherReeves`.
            It is copied, and the copy's gradient tolerance and limits are set each round. If it
            makes no progress for several rounds, the run stops with `Stop.INNER_STALLED`.
        rho, rho_factor: the first penalty parameter and its factor (the paper's gamma_1).
        tolerance, tolerance_factor: the first inner tolerance and its factor (gamma_2).
        required_progress: gamma_3.
        min_violation: eta_min. `min_gradient_norm` is epsilon_min.
        cost_scale: gives each round's positive `scale` from its initial point, so that tolerances
            are relative for a cost that spans many orders of magnitude.
        subproblem: builds each round's problem from rho, the multipliers and the scale, for callers
            with a faster way to differentiate it than term by term. h then keeps its own units.
        **options: `callback`, and Pymanopt's stopping, verbosity and log options.
    """

    def __init__(
        self,
        constraint: Callable[..., Array] | None = None,
        *,
        inequality: Callable[..., Array] | None = None,
        constraint_gradient: Gradient | None = None,
        inequality_gradient: Gradient | None = None,
        inner_optimizer: Optimizer | None = None,
        rho: float = 1.0,
        rho_factor: float = 0.5,
        tolerance: float = 1e-2,
        tolerance_factor: float = 0.5,
        required_progress: float = 0.8,
        min_violation: float = 1e-5,
        cost_scale: Callable[[Any], float] | None = None,
        subproblem: Callable[[float, Array, float], Problem] | None = None,
        **options: Any,
    ) -> None:
        options = {"max_iterations": 100, "max_cost_evaluations": math.inf} | options
        super().__init__(**options)
        given = {
            "constraint": (constraint, constraint_gradient),
            "inequality": (inequality, inequality_gradient),
        }
        self._given = {
            name: (f, gradient) for name, (f, gradient) in given.items() if f is not None
        }
        if not self._given or not all(callable(f) for f, _ in self._given.values()):
            raise InputError(
                "Give a function as the constraint h = 0, the inequality g <= 0, or both."
            )
        if subproblem and inequality:
            raise InputError(
                "A subproblem of your own is for the constraint, and takes no inequality."
            )
        if isinstance(inner_optimizer, NelderMead | ParticleSwarm):
            raise InputError(
                f"{inner_optimizer} cannot be the inner optimizer: each round has to go on from "
                "one point until the gradient is small. Use one that follows the gradient."
            )
        self._inner_optimizer = inner_optimizer or FletcherReeves(verbosity=0)
        self._rho = positive_number("rho", rho)
        self._rho_factor = fraction("rho_factor", rho_factor)
        self._tolerance = positive_number("tolerance", tolerance)
        self._tolerance_factor = fraction("tolerance_factor", tolerance_factor)
        self._required_progress = fraction("required_progress", required_progress)
        self._min_violation = positive_number("min_violation", min_violation)
        self._cost_scale, self._own_subproblem = cost_scale, subproblem

    def run(self, problem: Problem, *, initial_point: Any = None) -> Solution:
        """Minimise `problem` subject to the constraint, from `initial_point` or a random point."""
        point = starting_point(problem.manifold, initial_point)
        self._begin(inner_optimizer=str(self._inner_optimizer), rho=self._rho)
        named = {
            name: Constraint(name, *each, problem.manifold) for name, each in self._given.items()
        }
        for each in (constraints := list(named.values())):
            each.begin(point, finds_units=not self._own_subproblem)
        rho, tolerance, scale = self._rho, self._tolerance, self._first_scale(problem, point)
        violation = max(float(abs(each.residual(point, rho)).max()) for each in constraints)
        subproblem = self._subproblem(problem, rho, constraints, scale)
        norm = self._norm(subproblem, point, first_gradient(subproblem, point))
        evaluations, steps, misses, used_rho, stuck = 0, 0, 0, rho, False

        for iteration in count():
            outside = max(each.violation(point) for each in constraints)
            details = {"violation": outside, "rho": used_rho, "inner_iterations": steps}
            iterate = Iterate(iteration, point, float(problem.cost(point)), norm, details)
            feasible = violation < self._min_violation
            converged = feasible and norm < self._min_gradient_norm
            if stop := self._reason_to_stop(iterate, converged, evaluations):
                break
            at_limit = tolerance < self._min_gradient_norm
            misses = misses + 1 if stuck or (feasible and at_limit) else 0
            if misses > _PATIENCE:
                stop = Stop.INNER_STALLED
                break

            subproblem = self._subproblem(problem, rho, constraints, scale)
            inner = self._inner(tolerance, evaluations).run(subproblem, initial_point=point)
            # Left to go on, such rounds would shrink rho until the penalty drowned the cost.
            before = subproblem.cost(point)
            stuck = before - inner.cost <= 1e-13 * abs(before) and inner.gradient_norm >= tolerance
            point, steps, used_rho = inner.point, inner.iterations, rho
            evaluations += inner.cost_evaluations or steps
            residuals, previous_violation = [x.residual(point, rho) for x in constraints], violation
            violation = max(float(abs(h).max()) for h in residuals)
            # Once the constraint holds, a smaller rho would only make the subproblem stiffer.
            if violation >= max(self._required_progress * previous_violation, self._min_violation):
                rho *= self._rho_factor
            else:
                # The paper prints this with the opposite sign, which does not converge.
                for each, h in zip(constraints, residuals, strict=True):
                    each.multipliers = each.multipliers + h / rho
            if not at_limit:
                tolerance *= self._tolerance_factor

            previous_scale, scale = scale, self._cost_scale(point) if self._cost_scale else scale
            for each in constraints:
                each.multipliers = each.multipliers * (previous_scale / scale)
            gradient = riemannian_gradient(subproblem, point)
            norm = self._norm(subproblem, point, gradient) * (previous_scale / scale)
        assert stop is not None
        found = {name: each.multipliers * scale / each.units for name, each in named.items()}
        return self._finish(
            stop,
            iterate,
            cost_evaluations=evaluations,
            violation=iterate.details["violation"],
            multipliers=found.get("constraint"),
            inequality_multipliers=found.get("inequality"),
        )

    def _first_scale(self, problem: Problem, point: Any) -> float:
        if self._cost_scale:
            return self._cost_scale(point)
        return (
            1.0 if self._own_subproblem else float(unit_of(problem.cost, problem.manifold, point))
        )

    def _inner(self, tolerance: float, evaluations: int) -> Optimizer:
        """Pymanopt's optimizers take limits only when built, so a copy has them overwritten."""
        inner = copy.copy(self._inner_optimizer)
        inner._min_gradient_norm, inner._preconditioned_norm = tolerance, self._preconditioned_norm
        inner._min_step_size = min(inner._min_step_size, self._min_step_size)
        inner._max_time = min(inner._max_time, self._time_left())
        inner._max_cost_evaluations = min(
            inner._max_cost_evaluations, self._max_cost_evaluations - evaluations
        )
        if isinstance(getattr(inner, "_line_searcher", None), AdaptiveLineSearcher):
            inner._line_searcher = searcher = copy.copy(inner._line_searcher)
            searcher._max_iterations = max(searcher._max_iterations, _HALVINGS)
        return inner

    def _subproblem(
        self, problem: Problem, rho: float, constraints: list[Constraint], scale: float
    ) -> Problem:
        if self._own_subproblem:
            return self._own_subproblem(rho, constraints[0].multipliers, scale)
        for each in constraints:
            problem, scale = Penalized(problem, scale, *each.term(rho)), 1.0
        return problem
