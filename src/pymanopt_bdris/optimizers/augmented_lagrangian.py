"""Algorithm 2 of the paper, for any equality constraint."""

import copy
import math
from collections.abc import Callable
from itertools import count
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt import Problem
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.line_search import AdaptiveLineSearcher
from pymanopt.optimizers.optimizer import Optimizer

from .._checks import InputError, fraction, positive_number
from .._linalg import Array
from .base import Iterate, ReportingOptimizer, Solution, Stop
from .fletcher_reeves import FletcherReeves
from .start import first_gradient, starting_point
from .units import unit_of
from .wolfe import riemannian_gradient

# Rounds in a row in which the inner optimizer may be stuck, or miss the final tolerance.
_PATIENCE = 3
# Stock conjugate gradients begin each round with a step of length 1 and give up after ten halvings,
# though a round that starts near its optimum needs a far shorter one.
_HALVINGS = 50


def penalty(h: Array, rho: float, multipliers: Array | float) -> float:
    """Re <multipliers, h> + |h|^2 / (2 rho), in a form whose autograd gradient is finite at 0."""
    return anp.sum(anp.real(anp.conj(h) * (multipliers + h / (2 * rho))))


class AugmentedLagrangian(ReportingOptimizer):
    """Minimise f on a manifold subject to h = 0, through the subproblems

        f / scale + Re <multipliers, h> + |h|^2 / (2 rho).

    After each round the violation is max |h|. If it fell below `required_progress` times its last
    value the multipliers gain h / rho; otherwise rho shrinks. The inner tolerance shrinks every
    round. The run has converged when the violation is below `min_violation` and the gradient norm
    of the subproblem below `min_gradient_norm`. An iteration is one round.

    These rules suit an f and an h that change by about 1 as the point moves by 1. One that changes
    by far more or less, as a channel's gain does, is divided by that change. Its tolerance is then
    relative. The solution's `violation` and `multipliers` are in the constraint's own units.

    Args:
        constraint: h, which takes the cost's arguments and returns a real or complex array, or a
            list of numbers and arrays, which are joined into one vector.
        constraint_gradient: given a point and an array V shaped like h, returns the Euclidean
            gradient of Re <V, h> there. By default autograd finds it.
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
        constraint: Callable[..., Array],
        *,
        constraint_gradient: Callable[[Any, Array], Any] | None = None,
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
        self._constraint, self._constraint_gradient = _joined(constraint), constraint_gradient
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
        constraint = _at_points(problem, self._constraint)
        h, rho, tolerance = _checked(constraint(point)), self._rho, self._tolerance
        units, scale = np.ones(h.shape), self._cost_scale(point) if self._cost_scale else 1.0
        if not self._own_subproblem:
            units = unit_of(constraint, problem.manifold, point)
            if not self._cost_scale:
                scale = float(unit_of(problem.cost, problem.manifold, point))
        violation, multipliers = float(abs(h / units).max()), np.zeros_like(h)
        subproblem = self._subproblem(problem, rho, multipliers, scale, units)
        norm = self._norm(subproblem, point, first_gradient(subproblem, point))
        evaluations, steps, misses, used_rho, stuck = 0, 0, 0, rho, False

        for iteration in count():
            details = {"violation": float(abs(h).max()), "rho": used_rho, "inner_iterations": steps}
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

            subproblem = self._subproblem(problem, rho, multipliers, scale, units)
            inner = self._inner(tolerance, evaluations).run(subproblem, initial_point=point)
            # Left to go on, such rounds would shrink rho until the penalty drowned the cost.
            before = subproblem.cost(point)
            stuck = before - inner.cost <= 1e-13 * abs(before) and inner.gradient_norm >= tolerance
            point, steps, used_rho = inner.point, inner.iterations, rho
            evaluations += inner.cost_evaluations or steps
            h, previous_violation = np.asarray(constraint(point)), violation
            violation = float(abs(h / units).max())
            # Once the constraint holds, a smaller rho would only make the subproblem stiffer.
            if violation >= max(self._required_progress * previous_violation, self._min_violation):
                rho *= self._rho_factor
            else:
                # The paper prints this with the opposite sign, which does not converge.
                multipliers = multipliers + h / units / rho
            if not at_limit:
                tolerance *= self._tolerance_factor

            previous_scale, scale = scale, self._cost_scale(point) if self._cost_scale else scale
            multipliers = multipliers * (previous_scale / scale)
            gradient = riemannian_gradient(subproblem, point)
            norm = self._norm(subproblem, point, gradient) * (previous_scale / scale)
        assert stop is not None
        return self._finish(
            stop,
            iterate,
            cost_evaluations=evaluations,
            violation=iterate.details["violation"],
            multipliers=multipliers * scale / units,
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
        self, problem: Problem, rho: float, multipliers: Array, scale: float, units: Array
    ) -> Problem:
        if self._own_subproblem:
            return self._own_subproblem(rho, multipliers, scale)
        manifold = problem.manifold

        @pymanopt.function.autograd(manifold)
        def cost(*arrays: Array) -> float:
            return penalty(self._constraint(*arrays) / units, rho, multipliers)

        gradient = None
        if by_hand := self._constraint_gradient:
            constraint = _at_points(problem, self._constraint)

            def gradient(point: Any) -> Any:
                euclidean = by_hand(point, (multipliers + constraint(point) / units / rho) / units)
                return manifold.euclidean_to_riemannian_gradient(point, euclidean)

        return _Penalized(problem, scale, Problem(manifold, cost), gradient)


def _joined(constraint: Callable[..., Any]) -> Callable[..., Array]:
    """The constraint, with a list of conditions joined into a vector that autograd can follow."""

    def flat(value: Any) -> Array:
        if isinstance(value, list | tuple):
            return anp.concatenate([anp.ravel(flat(item)) for item in value] or [np.zeros(0)])
        if isinstance(value, bool | np.bool_) or getattr(value, "dtype", None) == np.bool_:
            raise InputError(
                "The constraint returns true or false, which has no gradient. Return the number "
                "that should be zero: write a @ x - b for a @ x == b."
            )
        return value

    return lambda *arrays: flat(constraint(*arrays))


def _checked(value: Any) -> Array:
    h = np.asarray(value)
    if h.dtype.kind not in "iufc" or not h.size or not np.isfinite(h).all():
        raise InputError(
            f"The constraint must return one or more finite numbers, and at the initial point it "
            f"returns {value!r}."
        )
    return 1.0 * h


def _at_points(problem: Problem, function: Callable[..., Array]) -> Callable[[Any], Array]:
    """Turn a function of the cost's arguments into a function of a point."""
    decorate = pymanopt.function.numpy(problem.manifold)
    return Problem(problem.manifold, decorate(lambda *arrays: function(*arrays))).cost


class _Penalized(Problem):
    """f / scale + penalty. The derivatives of f stay its problem's own, from whichever backend."""

    def __init__(
        self,
        problem: Problem,
        scale: float,
        added: Problem,
        added_gradient: Callable[[Any], Any] | None,
    ) -> None:
        self.manifold, self.preconditioner = problem.manifold, problem.preconditioner
        self._problem, self._scale, self._added = problem, scale, added
        self._added_gradient = added_gradient or added.riemannian_gradient

    def cost(self, point: Any) -> float:
        return self._problem.cost(point) / self._scale + self._added.cost(point)

    def riemannian_gradient(self, point: Any) -> Any:
        own = self._problem.riemannian_gradient(point)
        return (self._added_gradient(point) * self._scale + own) / self._scale

    def riemannian_hessian(self, point: Any, tangent_vector: Any) -> Any:
        own = self._problem.riemannian_hessian(point, tangent_vector)
        added = self._added.riemannian_hessian(point, tangent_vector)
        return (added * self._scale + own) / self._scale
