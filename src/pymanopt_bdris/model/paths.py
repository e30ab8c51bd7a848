"""The links of all channels as one surface sees them: waves that arrive, and waves that leave.

`Paths.A` has a column for each incident wave, and `Paths.F` a row for each outgoing one. A surface
acts on these alone, and `heard` then gives the reflected part of every channel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._linalg import Array, adjoint, complex_normal, norm, side_by_side

# What is dropped from a link is this share of its amplitude, or of the noise's if that is less.
_NEGLIGIBLE = 1e-6


@dataclass(eq=False)
class Paths:
    """The links of `count` channels, side by side."""

    A: Array
    F: Array
    count: int

    def links(self) -> tuple[Array, Array]:
        """A and F of each channel."""
        return self._each(self.A), self.F.reshape(self.count, -1, self.F.shape[1])

    def heard(self, outgoing: Array, incident: Array) -> Array:
        """Each channel's F Theta A, for two factors of Theta that were applied to F and to A."""
        return outgoing.reshape(self.count, -1, len(incident)) @ self._each(incident)

    def pulled(self, outgoing: Array, dH: Array) -> Array:
        """The matrix P for which Re <dH, heard> is the sum of Re(P * incident)."""
        P = np.empty(self.A.shape, complex)
        np.matmul(outgoing.reshape(self.count, -1, len(P)).mT, dH.conj(), out=self._each(P))
        return P

    def ends(self) -> tuple[Array, Array] | None:
        """Each channel's f and a of `SharedPaths`, if it has such."""
        is_one = self.count == 1
        return (np.eye(len(self.F))[None], np.eye(self.A.shape[1])[None]) if is_one else None

    def _each(self, incident: Array) -> Array:
        return incident.reshape(len(incident), self.count, -1).swapaxes(0, 1)


@dataclass(eq=False)
class SharedPaths(Paths):
    """All channels are mixtures of a few paths: F_n = f_n F and A_n = A a_n.

    The cost of applying a surface then does not grow with the channels.
    """

    f: Array
    a: Array

    def links(self) -> tuple[Array, Array]:
        return self.A @ self.a, self.f @ self.F

    def ends(self) -> tuple[Array, Array]:
        return self.f, self.a

    def heard(self, outgoing: Array, incident: Array) -> Array:
        by_row = self.f.reshape(-1, len(outgoing)) @ (outgoing @ incident)
        return by_row.reshape(*self.f.shape[:2], -1) @ self.a

    def pulled(self, outgoing: Array, dH: Array) -> Array:
        back = (dH.conj() @ self.a.mT).reshape(-1, self.a.shape[1])
        return outgoing.T @ (self.f.reshape(-1, len(outgoing)).T @ back)


def paths_of(A: Array, F: Array, block: int, gain: Callable[[], float]) -> Paths:
    """Shared paths if they save work on blocks of this order. `gain` is that over the noise."""
    (count, rows, elements), antennas = F.shape, A.shape[2]
    plain = Paths(side_by_side(A), F.reshape(-1, elements), count)
    if count == 1 or not F.any():
        return plain
    work = count * antennas * elements * (rows + block)
    most = int(min(math.sqrt(work / (elements + count * rows)) * 2, max(0.75 * elements, 32)))
    share = max(_NEGLIGIBLE / max(gain() ** 0.5, 1), 1e-14)
    if (U := _span(plain.A, share, most)) is None or (V := _span(plain.F.T, share, most)) is None:
        return plain
    if ((elements + count * rows) * V.shape[1] + elements * block) * U.shape[1] >= 2 * work:
        return plain
    return SharedPaths(U, V.T, count, F @ V.conj(), adjoint(U) @ A)


def _span(X: Array, share: float, most: int) -> Array | None:
    """An orthonormal basis of the columns, unless it has over `most`.

    Random mixtures of the columns find it at a cost that is linear in both sides of X.
    """
    rng, width, whole = np.random.default_rng(0), 20, min(X.shape)
    if X.shape[1] > 2000 + 10 * most and _span(X[:, : 2 * most], share, most) is None:
        return None  # A few of the columns are enough to show that.
    while True:
        sketch = X if 2 * width >= X.shape[1] else X @ complex_normal((X.shape[1], width), rng)
        U, sigma, _ = np.linalg.svd(sketch, full_matrices=False)
        rank = max(int((sigma > share * norm(sigma)).sum()), 1)
        if rank > most:
            return None
        if sketch is X or width >= whole or rank <= width - 8:
            return U[:, :rank]
        width *= 2
