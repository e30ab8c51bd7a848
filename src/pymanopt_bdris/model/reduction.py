"""Replacing large blocks by small ones that give exactly the same rates.

In group g, X lies in the span of A_g and only the part of Z in the span of F_g^H is received. Let
the orthonormal U_g span [F_g^H, conj A_g] and Ns further directions, which take up the rest of Z.
Then the links U_g^T A_g and F_g U_g, with blocks of order Nt + K + Ns, are an equivalent problem.
"""

import numpy as np

from .._linalg import Array, adjoint
from .wiretap import Wiretap

# The QR repays its cost once it shrinks the blocks by this factor.
_WORTHWHILE = 4


class Reduction:
    """`A` and `F` are the links to solve with. Blocks that are small already are left alone."""

    def __init__(self, wiretap: Wiretap) -> None:
        self.A, self.F, self.groups = wiretap.A, wiretap.F, wiretap.groups
        self.basis: Array | None = None
        elements, antennas = self.A.shape
        receivers, streams = len(self.F), wiretap.streams
        if wiretap.block_shape[-1] >= _WORTHWHILE * (antennas + receivers + streams):
            span = np.hstack([adjoint(self.F), self.A.conj(), np.zeros((elements, streams))])
            self.basis, R = np.linalg.qr(self._grouped(span))
            R = R.reshape(-1, R.shape[-1])
            self.F, self.A = adjoint(R[:, :receivers]), R[:, receivers:-streams].conj()

    def reduce(self, Z: Array) -> Array:
        """The reflected signal of the small problem that is received as Z is."""
        if self.basis is None:
            return Z
        spanning, grouped = self.basis[..., : -Z.shape[1]], self._grouped(Z)
        inside = adjoint(spanning) @ grouped
        rest = np.linalg.qr(grouped - spanning @ inside, mode="r")
        return np.concatenate([inside, rest], axis=1).reshape(-1, Z.shape[1])

    def restore(self, X: Array, Z: Array) -> tuple[Array, Array]:
        """The incident and reflected signals at the real elements."""
        if self.basis is None:
            return X, Z
        both = self.basis @ self._grouped(np.hstack([X.conj(), Z]))
        conjugate_X, Z = np.hsplit(both.reshape(-1, both.shape[-1]), 2)
        return conjugate_X.conj(), Z

    def _grouped(self, matrix: Array) -> Array:
        return matrix.reshape(self.groups, -1, matrix.shape[1])
