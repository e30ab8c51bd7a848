"""Replacing large blocks by small ones that give exactly the same rates.

In group g, X lies in the span of A_g and only the part of Z in the span of F_g^H is received. Let
the orthonormal U_g span [F_g^H, conj A_g] and Ns further directions, which take up the rest of Z.
Then the links U_g^T A_g and F_g U_g, with blocks of order Nt + K + Ns, are an equivalent problem.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._linalg import Array, adjoint, nearest_symmetric_unitary
from ...model.channels import Channels
from ...model.estimation import has_kronecker
from ...model.paths import Paths
from ...model.problem import Problem
from ...model.surface import Surface
from ..run import Design


class Reduction:
    """A `Rewriting`. It leaves the problem as it is unless the blocks shrink `least` times.

    Nothing is reduced if all of Theta matters, as with correlated errors. `spare` replaces Ns.
    Amplifiers need no directions to take up the rest of Z, but some whose noise can jam Eve.
    """

    def __init__(self, original: Problem, least: float = 1.0, spare: int | None = None) -> None:
        self.original, (groups, size, _) = original, original.block_shape
        arriving, leaving, waves = original.antennas, original.F.shape[1], original.columns
        if original.count > 1:
            arriving = waves = original.paths.A.shape[1]
            leaving = len(original.paths.F)
        self._spare, is_whole = waves if spare is None else spare, original.needs_all_of_theta
        if original.amplifiers:
            others = min(original.count * (original.F.shape[1] - original.bob_rows), leaving)
            self._spare = max(others, self._spare * (original.active_share < 1))
            is_white = original.sectors == 1 and not has_kronecker(original.csi.errors)
            is_whole &= not is_white or original.reads_theta
        order = arriving + leaving + self._spare
        self.shrinks = size > least * order and not (is_whole or original.is_cascade)
        self.block_shape = (groups, order, order) if self.shrinks else original.block_shape

    @cached_property
    def problem(self) -> Problem:
        if not self.shrinks:
            return self.original
        A, F = self.paths.links()
        smaller = replace(self.original, A=A, F=F)
        return (
            replace(smaller, channels=smaller.channels._each(self._reduced))
            if smaller.csi.correlated
            else smaller
        )

    @cached_property
    def paths(self) -> Paths:
        """The paths of the smaller problem."""
        if not self.shrinks:
            return self.original.paths
        R, rows = self._factors[1].reshape(-1, self.block_shape[-1]), len(self.original.paths.F)
        A, F = R[:, rows : R.shape[1] - self._spare].conj(), adjoint(R[:, :rows])
        return replace(self.original.paths, A=A, F=F)

    def apply(self, design: Design) -> Design:
        (_, size, _), X, small = self.block_shape, self.original.paths.A, self.paths.A
        if not self.shrinks:  # The surface may have more groups than the problem.
            (blocks,) = design.surface.stacks([self.block_shape])
        elif self.original.amplifiers:  # They may make use of waves that carry no signal.
            U = self._factors[0]
            blocks = adjoint(U) @ self._grouped(design.surface @ U.conj().reshape(-1, size))
        else:
            if self.original.count == 1:
                X, small = X @ design.W[0], small @ design.W[0]
            Z = self._grouped(self.reduced_signal(design.surface @ X))
            blocks = nearest_symmetric_unitary(Z @ adjoint(self._grouped(small)))
        return Design(design.W, Surface.as_given(blocks))

    def invert(self, design: Design) -> Design:
        """Theta is U blocks U^T, completed within the real span of U and the identity outside."""
        if design.surface.ports == self.original.elements:  # Nothing shrank, or it is fixed.
            return design
        basis = self._factors[0]
        V = np.linalg.qr(np.concatenate([basis.real, basis.imag], axis=-1))[0]
        rest = np.linalg.qr(U := V.mT @ basis, mode="complete")[0][..., basis.shape[-1] :]
        rest[: (active := design.surface.active_groups)] = 0
        core = U @ design.surface.core @ U.mT + rest @ rest.mT
        return Design(design.W, Surface(V, core, active_groups=active))

    def reduced_signal(self, Z: Array) -> Array:
        """The reflected signal of the small problem that is received as Z is."""
        if not self.shrinks:
            return Z
        spanning = self._factors[0][..., : self.block_shape[-1] - self._spare]
        inside = adjoint(spanning) @ (grouped := self._grouped(Z))
        rest = np.asarray(np.linalg.qr(grouped - spanning @ inside, mode="r"))[:, : self._spare]
        return np.concatenate([inside, rest], axis=1).reshape(-1, Z.shape[1])

    def restored_signals(self, X: Array, Z: Array) -> tuple[Array, Array]:
        """The incident and reflected signals at the real elements, where the blocks shrank."""
        both = self._factors[0] @ self._grouped(np.hstack([X.conj(), Z]))
        conjugate_X, Z = np.hsplit(both.reshape(-1, both.shape[-1]), 2)
        return conjugate_X.conj(), Z

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        A, F = self.original.paths.A, self.original.paths.F
        span = np.hstack([adjoint(F), A.conj(), np.zeros((len(A), self._spare))])
        return np.linalg.qr(self._grouped(span))

    def _reduced(self, channels: Channels) -> Channels:
        """I.i.d. errors are the same in any basis."""

        def inside(waves: Array) -> Array:
            U = self._factors[0]
            return (U.mT @ waves.reshape(*U.shape[:2], -1)).reshape(len(U) * U.shape[2], -1)

        links: dict[str, Any] = {
            k: inside(H.T).T for k, H in channels._links.items() if k[2] == "i" and H.size
        }
        return replace(channels, H_ai=inside(channels.H_ai), surfaces=None, **links)

    def _grouped(self, matrix: Array) -> Array:
        return matrix.reshape(self.original.groups, -1, matrix.shape[1])
