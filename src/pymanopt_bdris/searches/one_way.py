"""A surface that need not be reciprocal, found as part of a larger one that is.

Give Alice a sector of her own, in which nobody listens. The block from there to the other sectors
is then free of any symmetry. It is lossless, as a real surface's must be, if nothing returns to
her. A search that begins so stays so, since such a wave changes nothing to first order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._linalg import Array, adjoint, nearest_symmetric_unitary, norm, polar_factor
from ..methods.run import Design
from ..model.surface import Surface
from ..model.wiretap import Wiretap
from ..model.wiretaps import side_by_side
from .starts import SAME, Scored, better, score

# The best design for a problem, from scratch or from a given one.
Solve = Callable[[Wiretap, Design | None], Scored]


def can_gain(wiretap: Wiretap) -> bool:
    """Symmetry binds only what returns to Alice's sector, and only among several waves."""
    is_single = wiretap.A.ndim == 2 and min(wiretap.columns, wiretap.antennas) == 1
    is_heard = wiretap.F[..., :: wiretap.sectors].any()
    return bool(is_heard and wiretap.block_shape[-1] > wiretap.sectors and not is_single)


def has_a_choice(wiretap: Wiretap) -> bool:
    """Of whom to serve, in which the reciprocal design may be no guide."""
    network = wiretap.network
    return network.bobs > 1 and (network.eves > 0 or wiretap.columns > wiretap.antennas)


class OneWay:
    """Solves the larger problem, in which Alice has the last port of each element to herself."""

    def __init__(self, wiretap: Wiretap, solve: Solve) -> None:
        self._wiretap, self._solve, self._sectors = wiretap, solve, wiretap.sectors
        A, F = self._widened(wiretap.A, is_incident=True), self._widened(wiretap.F.mT).mT
        self._larger = replace(wiretap, A=A, F=np.ascontiguousarray(F))

    def onward(self, design: Design) -> Scored:
        return self._lowered(self._solve(self._larger, self._lifted(design)))

    def afresh(self) -> Scored:
        """A start may send some waves back to Alice, and gain by that. It then goes on without."""
        found = self._lowered(larger := self._solve(self._larger, None))
        if found.merit > larger.merit - SAME:
            return found
        return better(found, self.onward(found.run.design))

    def _lifted(self, design: Design) -> Design:
        wiretap, groups = self._wiretap, self._wiretap.groups
        elements = wiretap.elements // self._sectors
        X = side_by_side(wiretap.A)
        if elements // groups <= X.shape[1] + len(wiretap.F.reshape(-1, wiretap.elements)):
            X = np.tile(np.eye(wiretap.block_shape[-1])[:, :: self._sectors], (groups, 1))
        X, Z = self._widened(X, is_incident=True), self._widened(design.surface @ X)
        surface = _through(_grouped(X, groups), _grouped(Z, groups), nearest_symmetric_unitary)
        return Design(design.W, surface)

    def _lowered(self, found: Scored) -> Scored:
        """What no receiver hears of a wave may go anywhere. So it goes where Alice is not."""
        wiretap, (W, surface, _), groups = self._wiretap, found.run.design, self._wiretap.groups
        X = _narrowed(side_by_side(wiretap.A @ W))
        Z = surface @ self._widened(X, is_incident=True)
        Z = Z.reshape(-1, self._sectors + 1, X.shape[1])
        X, Z = _grouped(X, groups), _grouped(Z[:, :-1], groups)
        heard = _grouped(_narrowed(adjoint(wiretap.F.reshape(-1, wiretap.elements))), groups)
        if (rank := heard.shape[-1]) < X.shape[1]:
            basis = np.linalg.qr(np.concatenate([heard, 0 * X], axis=-1))[0]
            inside = adjoint(basis[..., :rank]) @ Z
            energies, mixtures = np.linalg.eigh(adjoint(X) @ X - adjoint(inside) @ inside)
            rest = adjoint(mixtures * np.sqrt(np.maximum(energies, 0))[:, None])[:, ::-1]
            Z = basis @ np.concatenate([inside, rest[:, : basis.shape[-1] - rank]], axis=1)
        run = found.run._replace(design=Design(W, _through(X, Z, polar_factor)))
        return score(wiretap, run)._replace(starts=found.starts)

    def _widened(self, X: Array, is_incident: bool = False) -> Array:
        """Rows for the ports, with one more port for each element."""
        ports = X.reshape(*X.shape[:-2], -1, self._sectors, X.shape[-1])
        parts = (0 * ports, ports[..., :1, :]) if is_incident else (ports, 0 * ports[..., :1, :])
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
