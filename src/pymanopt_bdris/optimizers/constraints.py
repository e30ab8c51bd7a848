"""Equalities and inequalities on a manifold, as terms that are added to a problem's cost."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt import Problem
from pymanopt.manifolds.manifold import Manifold

from .._checks import InputError
from .._linalg import Array
from .units import unit_of

Gradient = Callable[[Any, Array], Any]


def penalty(h: Array, rho: float, multipliers: Array | float) -> float:
    """Re <multipliers, h> + |h|^2 / (2 rho), in a form whose autograd gradient is finite at 0."""
    return anp.sum(anp.real(anp.conj(h) * (multipliers + h / (2 * rho))))


class Constraint:
    """h = 0, or g <= 0, with its multipliers. Each entry is divided by its unit.

    An inequality acts as the equality max(g, -rho multipliers) = 0. That holds if g is zero, or if
    g is negative and its multiplier zero.
    """

    def __init__(
        self, name: str, function: Callable[..., Any], gradient: Gradient | None, manifold: Manifold
    ) -> None:
        self._name, self._function, self._gradient = name, function, gradient
        self._manifold, self._is_inequality = manifold, name == "inequality"
        self._at = Problem(
            manifold, pymanopt.function.numpy(manifold)(lambda *x: self._of(*x))
        ).cost

    def begin(self, point: Any, finds_units: bool) -> None:
        value = np.asarray(self._at(point))
        is_usable = value.dtype.kind in "iuf" + "c" * (not self._is_inequality)
        if not (is_usable and value.size and np.isfinite(value).all()):
            raise InputError(
                f"The {self._name} must return one or more finite{' real' * self._is_inequality} "
                f"numbers, and at the initial point it returns {value!r}."
            )
        self.units = (
            unit_of(self._at, self._manifold, point) if finds_units else np.ones(value.shape)
        )
        self.multipliers = np.zeros_like(1.0 * value)

    def violation(self, point: Any) -> float:
        """In the function's own units."""
        value = self._at(point)
        return float(np.max(np.maximum(value, 0) if self._is_inequality else abs(value)))

    def residual(self, point: Any, rho: float) -> Array:
        """What is zero at a solution."""
        return self._residual(self._at(point), rho, self.multipliers)

    def term(self, rho: float) -> tuple[Problem, Callable[[Any], Any]]:
        """What it adds to the cost of a round, and the Riemannian gradient of that."""
        multipliers = self.multipliers

        @pymanopt.function.autograd(self._manifold)
        def cost(*arrays: Array) -> float:
            return penalty(self._residual(self._of(*arrays), rho, multipliers), rho, multipliers)

        def by_hand(point: Any) -> Any:
            assert self._gradient
            pull = multipliers + self._residual(self._at(point), rho, multipliers) / rho
            euclidean = self._gradient(point, pull / self.units)
            return self._manifold.euclidean_to_riemannian_gradient(point, euclidean)

        added = Problem(self._manifold, cost)
        return added, by_hand if self._gradient else added.riemannian_gradient

    def _residual(self, value: Array, rho: float, multipliers: Array) -> Array:
        value = value / self.units
        return (
            anp.where(value > -rho * multipliers, value, -rho * multipliers)
            if self._is_inequality
            else value
        )

    def _of(self, *arrays: Array) -> Array:
        return self._joined(self._function(*arrays))

    def _joined(self, value: Any) -> Array:
        """A list of conditions becomes a vector that autograd can follow."""
        if isinstance(value, list | tuple):
            return anp.concatenate(
                [anp.ravel(self._joined(each)) for each in value] or [np.zeros(0)]
            )
        if isinstance(value, bool | np.bool_) or getattr(value, "dtype", None) == np.bool_:
            wanted, relation = ("at most zero", "<=") if self._is_inequality else ("zero", "==")
            raise InputError(
                f"The {self._name} returns true or false, which has no gradient. Return the number "
                f"that should be {wanted}: write a @ x - b for a @ x {relation} b."
            )
        return value


class Penalized(Problem):
    """f / scale + penalty. The derivatives of f stay its problem's own, from whichever backend."""

    def __init__(
        self, problem: Problem, scale: float, added: Problem, gradient: Callable[[Any], Any]
    ) -> None:
        self.manifold, self.preconditioner = problem.manifold, problem.preconditioner
        self._problem, self._scale, self._added = problem, scale, added
        self._added_gradient = gradient

    def cost(self, point: Any) -> float:
        return self._problem.cost(point) / self._scale + self._added.cost(point)

    def riemannian_gradient(self, point: Any) -> Any:
        own = self._problem.riemannian_gradient(point)
        return (self._added_gradient(point) * self._scale + own) / self._scale

    def riemannian_hessian(self, point: Any, tangent_vector: Any) -> Any:
        own = self._problem.riemannian_hessian(point, tangent_vector)
        added = self._added.riemannian_hessian(point, tangent_vector)
        return (added * self._scale + own) / self._scale
