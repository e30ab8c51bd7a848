"""Replacing large blocks by small ones that give exactly the same rates.

In group g, X lies in the span of A_g and only the part of Z in the span of F_g^H is received. Let
the orthonormal U_g span [F_g^H, conj A_g] and Ns further directions, which take up the rest of Z.
Then the links U_g^T A_g and F_g U_g, with blocks of order Nt + K + Ns, are an equivalent problem.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._linalg import Array, adjoint, nearest_symmetric_unitary
from .surface import Surface
from .wiretap import Wiretap


class Reduction:
    """`problem` is the one to solve. It is `wiretap` itself unless its blocks shrink `least` times.

    Correlated errors depend on all of Theta, so with them nothing is reduced. `spare` replaces Ns.
    """

    def __init__(self, wiretap: Wiretap, least: float = 1.0, spare: int | None = None) -> None:
        self.original, (groups, size, _) = wiretap, wiretap.block_shape
        self._spare = wiretap.columns if spare is None else spare
        order = wiretap.A.shape[1] + len(wiretap.F) + self._spare
        self.shrinks = size > least * order and not wiretap.correlated
        self.block_shape = (groups, order, order) if self.shrinks else wiretap.block_shape

    @property
    def problem(self) -> Wiretap:
        return self._smaller if self.shrinks else self.original

    @cached_property
    def _smaller(self) -> Wiretap:
        R, receivers = self._factors[1].reshape(-1, self.block_shape[-1]), len(self.original.F)
        A, F = R[:, receivers : R.shape[1] - self._spare].conj(), adjoint(R[:, :receivers])
        return replace(self.original, A=A, F=F)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        A, F = self.original.A, self.original.F
        span = np.hstack([adjoint(F), A.conj(), np.zeros((len(A), self._spare))])
        return np.linalg.qr(self._grouped(span))

    @property
    def _basis(self) -> Array:
        return self._factors[0]

    def reduce(self, Z: Array) -> Array:
        """The reflected signal of the small problem that is received as Z is."""
        if not self.shrinks:
            return Z
        spanning, grouped = self._basis[..., : self.block_shape[-1] - self._spare], self._grouped(Z)
        inside = adjoint(spanning) @ grouped
        rest = np.asarray(np.linalg.qr(grouped - spanning @ inside, mode="r"))[:, : self._spare]
        return np.concatenate([inside, rest], axis=1).reshape(-1, Z.shape[1])

    def restore(self, X: Array, Z: Array) -> tuple[Array, Array]:
        """The incident and reflected signals at the real elements, where the blocks shrank."""
        both = self._basis @ self._grouped(np.hstack([X.conj(), Z]))
        conjugate_X, Z = np.hsplit(both.reshape(-1, both.shape[-1]), 2)
        return conjugate_X.conj(), Z

    def blocks(self, W: Array, surface: Surface) -> Array:
        """Small blocks under which W is received as it is under `surface`."""
        groups, size, _ = self.block_shape
        if not self.shrinks:  # The surface may have more groups than the problem.
            return self._grouped(surface @ np.tile(np.eye(size), (groups, 1)))
        X = self._grouped(self.problem.A @ W)
        Z = self._grouped(self.reduce(surface @ (self.original.A @ W)))
        return nearest_symmetric_unitary(Z @ adjoint(X))

    def surface(self, blocks: Array) -> Surface:
        """The real surface that acts as the symmetric unitary blocks nearest to these do.

        It is U blocks U^T, completed within the real span of U and the identity outside that.
        """
        if not self.shrinks:
            return Surface.from_blocks(blocks)
        V = np.linalg.qr(np.concatenate([self._basis.real, self._basis.imag], axis=-1))[0]
        U = V.mT @ self._basis
        rest = np.linalg.qr(U, mode="complete")[0][..., U.shape[-1] :]
        return Surface(V, U @ nearest_symmetric_unitary(blocks) @ U.mT + rest @ rest.mT)

    def _grouped(self, matrix: Array) -> Array:
        return matrix.reshape(self.original.groups, -1, matrix.shape[1])
