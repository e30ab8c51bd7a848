"""Theta's own blocks as the response of a part, for what depends on more than F Theta A."""

from collections.abc import Callable

import numpy as np

from ...._linalg import Array, adjoint, polar_factor
from ....model.surface import Surface
from ..parts import Chart, Response, SurfacePart
from .passive import eigh, takagi


class UnitaryBlocks(SurfacePart):
    """A stack of blocks Q (I + jB) (I - jB)^-1 R, for a Hermitian B. A move folds B into Q and R.

    B is the symmetric part of the unknowns, plus j times the rest. If the blocks are `reciprocal`,
    B is real and R = Q^T. If their slopes have at most some `rank`, large blocks get charts in a
    few directions alone: those in which the slope acts now, and in which it did in the last chart.
    """

    def __init__(self, Q: Array, R: Array, reciprocal: bool = True, rank: int = 0) -> None:
        self._Q, self._R, self._reciprocal = Q, R, reciprocal
        self.response, self._last = Response(Q @ R), Q[..., :0].real
        self._is_partial = 0 < 12 * rank < Q.shape[1]
        self._probes = np.exp(1j * np.arange(Q.shape[1] * rank) ** 2).reshape(Q.shape[1], rank)

    @classmethod
    def of(cls, blocks: Array, reciprocal: bool = True, rank: int = 0) -> "UnitaryBlocks":
        """The part that begins at the nearest blocks of its kind."""
        Q = takagi((blocks + blocks.mT) / 2) if reciprocal else polar_factor(blocks)
        return cls(Q, Q.mT if reciprocal else np.eye(len(Q.mT[0])) + 0 * Q, reciprocal, rank)

    def chart(self, slope: Response) -> Chart:
        """Coordinates that are scaled as in `IdealSurface.chart`."""
        self._axes = np.eye(len(slope.H[0]))
        self.left, self.right = self._Q, self._R
        if self._is_partial:
            self._turn(self._directions(slope.H))
        pull = self._local(slope.H)
        pull = pull + adjoint(pull)
        pulls, axes = eigh(pull.real if self._reciprocal else pull)
        self._turn(self._axes @ axes)
        floor = 0.2 * (pulls := abs(pulls.real)).mean() or 1.0
        scales = (pulls[:, :, None] + pulls[:, None] + floor) ** -0.5
        return Chart(scales.ravel(), 40, self._is_partial)

    def at(self, x: Array) -> tuple[Response, Callable[[Response], Array]]:
        identity = np.eye(self.left.shape[2])
        K = (np.linalg.inv if len(identity) > 1 else np.reciprocal)(identity - 1j * self._B(x))

        def back(slope: Response) -> Array:
            in_B = -1j * (adjoint(K) @ self._local(slope.H) @ adjoint(K))
            skew = 0 if self._reciprocal else in_B.imag - in_B.imag.mT
            return (in_B.real + in_B.real.mT + skew).ravel()

        return Response(self.response.H + self.left @ (2 * (K - identity)) @ self.right), back

    def move(self, x: Array) -> None:
        values, axes = eigh(self._B(x))
        self._turn(axes := self._axes @ axes)
        change = np.expm1(1j * np.arctan(values.real))[:, None]
        self._Q = self._Q + self.left * change @ adjoint(axes)
        self._R = self._Q.mT if self._reciprocal else self._R + axes * change @ self.right
        self.response = Response(self._Q @ self._R)

    def surface(self) -> Surface:
        return Surface.as_given(self.response.H)

    def _directions(self, slope: Array) -> Array:
        """An orthonormal basis of the spans of Q^H slope R^H and of the last such matrix."""
        Q, R, probes = self._Q, self._R, self._probes
        rows = adjoint(adjoint(slope @ probes) @ Q)
        spans = [rows, R @ adjoint(adjoint(probes) @ slope)]
        spans = [part for x in spans for part in (x.real, x.imag)] if self._reciprocal else spans
        last, self._last = self._last, np.concatenate(spans, axis=2)
        return np.linalg.qr(np.concatenate([self._last, last], axis=2))[0]

    def _turn(self, axes: Array) -> None:
        """Make these the axes of the chart: Theta changes by left (2 K - 2 I) right."""
        self._axes, self.left, self.right = axes, self._Q @ axes, adjoint(axes) @ self._R

    def _local(self, slope: Array) -> Array:
        return adjoint(self.left) @ slope @ adjoint(self.right)

    def _B(self, x: Array) -> Array:
        x = x.reshape(len(self.left), self.left.shape[2], -1)
        return (x + x.mT) / 2 if self._reciprocal else (x + x.mT + 1j * (x - x.mT)) / 2
