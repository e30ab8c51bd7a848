"""An approximate inverse Hessian of one round's subproblem.

Two things make the subproblem stiff. The penalty resists every move that parts Theta from Psi, with
the curvature 1 / rho. Eve resists every move that she would hear, with a curvature that grows with
her gain. All other moves meet a curvature of the order of the cost itself.

So the Hessian is modelled as B + J^T J, where B is the penalty plus that mild curvature, and J maps
a move to what Eve hears of it. B has an inverse in closed form, and J has only 2 Ne Ns real rows,
so Woodbury's identity inverts the sum.
"""

from typing import Any

import numpy as np

from ..._linalg import Array, adjoint, hermitian_part, norm, symmetric_part
from ...model.problem import Problem
from ...model.surface import by_blocks
from .subproblem import COST_LEVEL

# The curvatures of log(cost) in W and in the surface, away from Eve. Found by experiment.
_CURVATURE_W, _CURVATURE_SURFACE = 2.0, 0.25
_LEAST_SHARE = 0.01
# A constant factor changes no step. With this one, a preconditioned gradient norm of 1e-6 leaves
# about 1e-8 nats to gain, which is where the default solver stops.
_UNIT = COST_LEVEL**2


class Preconditioner:
    """A Pymanopt preconditioner. It keeps its factors for as long as the point stays the same."""

    def __init__(self, problem: Problem, rho: float, scale: float) -> None:
        self._problem, self._rho, self._scale = problem, rho, scale
        self._inverse: _Inverse | None = None
        self._last: tuple[Any, Any] | None = None

    def __call__(self, point: list[Array], vector: Any) -> Any:
        if self._inverse is None or self._inverse.point is not point:
            self._inverse = _Inverse(self._problem, point, self._rho, self._scale)
            self._last = None
        # The stopping test and the next direction both ask for the gradient's image.
        if self._last is None or self._last[0] is not vector:
            self._last = vector, type(vector)(_UNIT * p for p in self._inverse.times(*vector))
        return self._last[1]


class _Inverse:
    def __init__(self, problem: Problem, point: list[Array], rho: float, scale: float) -> None:
        self.point, self._rho = point, rho
        log_ratio, self._rows_W, self._rows_Theta = _heard_by_eve(problem, *point[:2])
        self._cost = np.exp(log_ratio) / scale
        self._soft_W = 1 / (_CURVATURE_W * self._cost)
        share = _surface_share(problem, *point[:2])
        self._soft_surface = 1 / (_CURVATURE_SURFACE * share * self._cost)
        self._capacitance = self._woodbury_matrix()

    def times(self, dW: Array, dTheta: Array, dPsi: Array) -> list[Array]:
        free_W, free_Theta, _ = self._without_eve(dW, dTheta, dPsi)
        heard = self._rows_W.conj() @ free_W.ravel() + self._rows_Theta.conj() @ free_Theta.ravel()
        weights = np.linalg.solve(self._capacitance, heard.view(float)).view(complex)
        dTheta = dTheta - (weights @ self._rows_Theta).reshape(dTheta.shape)
        return self._without_eve(dW - (weights @ self._rows_W).reshape(dW.shape), dTheta, dPsi)

    def _without_eve(self, dW: Array, dTheta: Array, dPsi: Array) -> list[Array]:
        """B^-1: a long step where both copies can move together, and one of rho elsewhere."""
        W, _, Psi = self.point

        def tangent(move: Array) -> Array:
            return move - Psi @ hermitian_part(adjoint(Psi) @ move)

        together = self._soft_surface * symmetric_part(tangent(symmetric_part(dTheta + dPsi)))
        dW = self._soft_W * (dW - np.vdot(W, dW).real * W)
        return [dW, self._rho * dTheta + together, self._rho * dPsi + tangent(together)]

    def _woodbury_matrix(self) -> Array:
        """I / (2 cost) + J B^-1 J^T, which maps c to `linear` c + `antilinear` conj(c)."""
        W, Theta, Psi = self.point
        rows_W, rows_Theta, count = self._rows_W, self._rows_Theta, len(self._rows_W)
        mirrored = symmetric_part(Psi @ adjoint(rows_Theta.reshape(count, *Theta.shape)) @ Psi)
        radial = rows_W.conj() @ W.ravel()
        linear = self._soft_W * (rows_W.conj() @ rows_W.T - np.outer(radial, radial.conj()) / 2)
        linear += (self._rho + self._soft_surface / 2) * (rows_Theta.conj() @ rows_Theta.T)
        # The second term keeps the matrix regular where Eve's gain swamps the first.
        linear += np.eye(count) * (0.5 / self._cost + 1e-14 * norm(linear))
        turned = rows_Theta.conj() @ mirrored.reshape(rows_Theta.shape).T
        antilinear = -0.5 * (self._soft_W * np.outer(radial, radial) + self._soft_surface * turned)
        images = np.stack([linear + antilinear, 1j * (linear - antilinear)], axis=-1)
        return np.stack([images.real, images.imag], axis=1).reshape(2 * count, 2 * count)


def _surface_share(problem: Problem, W: Array, Theta: Array) -> float:
    """How much of Bob's signal comes by way of the surface. A faint one hardly bends the cost."""
    bob = problem.receivers[0]
    reflected = norm(problem.single.F[bob] @ by_blocks(Theta)(problem.single.A @ W))
    return max(reflected / (reflected + norm(problem.single.D[bob] @ W) or 1), _LEAST_SHARE)


def _heard_by_eve(problem: Problem, W: Array, Theta: Array) -> tuple[float, Array, Array]:
    """R_e - R_b, and the complex rows of J: one for each of Eve's antennas and each stream.

    The Gauss-Newton Hessian of R_e is 2 |(I + Y Y^H)^-1/2 dY (I + Y^H Y)^-1/2|^2.
    """
    (groups, size, _), (bob, eve) = problem.block_shape, problem.receivers
    X = problem.single.A @ W
    noise = np.sqrt(1 + problem.single.leakage * norm(X) ** 2)[:, None]
    F = problem.single.F / noise
    H = problem.single.D / noise + by_blocks(Theta.mT)(F.T).T @ problem.single.A
    U, eve_modes, Vh = np.linalg.svd(H[eve] @ W)
    bob_modes = np.linalg.svd(H[bob] @ W, compute_uv=False)
    left, right = adjoint(U), adjoint(Vh)
    left[: len(eve_modes)] /= np.hypot(1, eve_modes)[:, None]
    right[:, : len(eve_modes)] /= np.hypot(1, eve_modes)

    rows_W = np.einsum("kt,js->kstj", left @ H[eve], right)
    outgoing, incident = (left @ F[eve]).reshape(-1, groups, size), X @ right
    rows_Theta = np.einsum("kgi,gjs->ksgij", outgoing, incident.reshape(groups, size, -1))
    rows = rows_W.conj().reshape(-1, W.size), symmetric_part(rows_Theta.conj())
    log_ratio = np.log1p(eve_modes**2).sum() - np.log1p(bob_modes**2).sum()
    return log_ratio, rows[0], rows[1].reshape(-1, Theta.size)
