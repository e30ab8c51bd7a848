"""A surface that need not be reciprocal, found as part of a larger one that is.

Give Alice a sector of her own, in which nobody listens. The block from there to the other sectors
is then free of any symmetry. It is lossless, as a real surface's must be, if nothing returns to
her. A search that begins so stays so, since such a wave changes nothing to first order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._linalg import Array, adjoint, nearest_symmetric_unitary, norm, polar_factor, side_by_side
from ...model.problem import Problem
from ...model.surface import Surface
from ..run import Design


def gains_without_reciprocity(problem: Problem) -> bool:
    """Symmetry binds only what returns to Alice's sector, and only among several waves."""
    is_one_wave = problem.count == 1 and min(problem.columns, problem.antennas) == 1
    by_sector = problem.F.reshape(-1, problem.sectors)
    is_heard = by_sector[:, list(problem.channels.alice_sectors or [0])].any()
    return bool(is_heard and problem.block_shape[-1] > problem.sectors and not is_one_wave)


class NonReciprocal:
    """A `Rewriting` in which each sector with an Alice has a second port at each element."""

    def __init__(self, original: Problem) -> None:
        self._original, self._sectors = original, original.sectors
        self._lit = sorted(set(original.channels.alice_sectors or [0]))
        A, F = self._widened(original.A, is_incident=True), self._widened(original.F.mT).mT
        self.problem = replace(original, A=A, F=np.ascontiguousarray(F))

    def apply(self, design: Design) -> Design:
        original, (groups, size, _) = self._original, self._original.block_shape
        X = side_by_side(original.A)
        if (
            size // self._sectors * len(self._lit)
            <= X.shape[1] + original.count * original.F.shape[1]
        ):
            X = np.tile(
                np.eye(size)[:, np.isin(np.arange(size) % self._sectors, self._lit)], (groups, 1)
            )
        X, Z = self._widened(X, is_incident=True), self._widened(design.surface @ X)
        surface = _through(_grouped(X, groups), _grouped(Z, groups), nearest_symmetric_unitary)
        return Design(design.W, surface)

    def invert(self, design: Design) -> Design:
        """What no receiver hears of a wave may go anywhere. So it goes where Alice is not."""
        original, (W, surface, _), groups = self._original, design, self._original.groups
        X = _narrowed(side_by_side(original.A @ W))
        Z = surface @ self._widened(X, is_incident=True)
        Z = Z.reshape(-1, self._sectors + len(self._lit), X.shape[1])
        X, Z = _grouped(X, groups), _grouped(Z[:, : self._sectors], groups)
        heard = _grouped(_narrowed(adjoint(original.F.reshape(-1, original.elements))), groups)
        if (rank := heard.shape[-1]) < X.shape[1]:
            basis = np.linalg.qr(np.concatenate([heard, 0 * X], axis=-1))[0]
            inside = adjoint(basis[..., :rank]) @ Z
            energies, mixtures = np.linalg.eigh(adjoint(X) @ X - adjoint(inside) @ inside)
            rest = adjoint(mixtures * np.sqrt(np.maximum(energies, 0))[:, None])[:, ::-1]
            Z = basis @ np.concatenate([inside, rest[:, : basis.shape[-1] - rank]], axis=1)
        return Design(W, _through(X, Z, polar_factor))

    def _widened(self, X: Array, is_incident: bool = False) -> Array:
        """Rows for the ports, with the second ones after those of each element."""
        ports = X.reshape(*X.shape[:-2], -1, self._sectors, X.shape[-1])
        lit = ports[..., self._lit, :]
        parts = (0 * ports, lit) if is_incident else (ports, 0 * lit)
        return np.concatenate(parts, axis=-2).reshape(*X.shape[:-2], -1, X.shape[-1])


def _through(X: Array, Z: Array, nearest: Callable[[Array], Array]) -> Surface:
    """The surface that reflects X most nearly as Z, and is the identity outside their real span."""
    if 4 * X.shape[-1] >= X.shape[1]:
        return Surface.as_given(nearest(Z @ adjoint(X)))
    basis = np.linalg.qr(np.concatenate([X.real, X.imag, Z.real, Z.imag], axis=-1))[0]
    return Surface(basis, nearest((basis.mT @ Z) @ adjoint(basis.mT @ X)))


def _narrowed(X: Array) -> Array:
    """As few columns as have the same X X^H."""
    U, sigma, _ = np.linalg.svd(X, full_matrices=False)
    return (U * sigma)[:, : max((sigma > 1e-12 * norm(sigma)).sum(), 1)]


def _grouped(X: Array, groups: int) -> Array:
    return X.reshape(groups, -1, X.shape[-1])
