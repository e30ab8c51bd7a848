"""How the waves at a surface's ports make up the channels: one of them, or many.

A surface sees links A, with a column for each incident wave, and F, with a row for each outgoing
one. A `Mixing` turns `outgoing @ incident` into the reflected part of every channel.
"""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from ..._linalg import Array, adjoint, complex_normal, norm
from ...model.wiretap import Wiretap
from ...model.wiretaps import Wiretaps, side_by_side

# What is dropped from a link is this share of its amplitude, or of the noise's if that is less.
_NEGLIGIBLE = 1e-6


class Mixing:
    """For one channel, whose own links are A and F."""

    def heard(self, outgoing: Array, incident: Array) -> Array:
        return outgoing @ incident

    def pulled(self, outgoing: Array, dH: Array) -> Array:
        """The matrix P for which Re <dH, heard> is the sum of Re(P * incident)."""
        return outgoing.T @ dH.conj()


class Paired(Mixing):
    """The links of all channels stand side by side."""

    def __init__(self, count: int) -> None:
        self._count = count

    def heard(self, outgoing: Array, incident: Array) -> Array:
        each = incident.reshape(len(incident), self._count, -1).swapaxes(0, 1)
        return outgoing.reshape(self._count, -1, len(incident)) @ each

    def pulled(self, outgoing: Array, dH: Array) -> Array:
        return side_by_side(outgoing.reshape(self._count, -1, outgoing.shape[1]).mT @ dH.conj())


class Shared(Mixing):
    """All channels are mixtures of a few paths: F_n = f_n F and A_n = A a_n.

    The surface then acts on the paths alone, at a cost that does not grow with the channels.
    """

    def __init__(self, f: Array, a: Array) -> None:
        self._f, self._a, self._shape = f.reshape(-1, f.shape[-1]), a, f.shape[:-1]
        self._a_transposed = np.ascontiguousarray(a.mT)

    def heard(self, outgoing: Array, incident: Array) -> Array:
        return (self._f @ (outgoing @ incident)).reshape(*self._shape, -1) @ self._a

    def pulled(self, outgoing: Array, dH: Array) -> Array:
        back = (dH.conj() @ self._a_transposed).reshape(len(self._f), -1)
        return outgoing.T @ (self._f.T @ back)


def mixed(wiretap: Wiretap) -> tuple[Wiretap, Mixing]:
    """The problem as its surface sees it, with every D_n. It is factored if that saves work."""
    if not isinstance(wiretap, Wiretaps):
        return wiretap, Mixing()
    (count, rows, antennas), (_, size, _) = wiretap.D.shape, wiretap.block_shape
    A, F = side_by_side(wiretap.A), wiretap.F.reshape(-1, elements := wiretap.elements)
    paired = count * antennas * elements * (rows + size)
    most = int(math.sqrt(paired / (elements + count * rows)) * 2)
    share = max(_NEGLIGIBLE / max(wiretap.gain(slice(None)) ** 0.5, 1), 1e-14)
    U = _span(A, share, most)
    V = None if U is None else _span(F.T, share, most)
    mixing: Mixing = Paired(count)
    if U is not None and V is not None:
        across = (elements + count * rows) * V.shape[1] + elements * size
        if across * U.shape[1] < 2 * paired:
            mixing, A, F = Shared(wiretap.F @ V.conj(), adjoint(U) @ wiretap.A), U, V.T
    own: dict[str, Any] = {each.name: getattr(wiretap, each.name) for each in fields(wiretap)}
    own.update(A=A, F=F)
    return Wiretap(**own), mixing


def _span(X: Array, share: float, most: int) -> Array | None:
    """An orthonormal basis of the columns, unless it has over `most`.

    Random mixtures of the columns find it at a cost that is linear in both sides of X.
    """
    rng, width, whole = np.random.default_rng(0), 32, min(X.shape)
    while True:
        sketch = X if 2 * width >= X.shape[1] else X @ complex_normal((X.shape[1], width), rng)
        U, sigma, _ = np.linalg.svd(sketch, full_matrices=False)
        rank = max(int((sigma > share * norm(sigma)).sum()), 1)
        if rank > most:
            return None
        if sketch is X or width >= whole or rank <= width - 8:
            return U[:, :rank]
        width *= 2
