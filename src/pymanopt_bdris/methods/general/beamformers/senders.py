"""W as a stack of small blocks, so that each message tracks on its own senders' antennas.

There is a block for each message and for each Alice's noise, on each channel. Narrow blocks are
padded with zeros. A broadcast is one block, and needs none of this.
"""

from typing import NamedTuple

import numpy as np

from ...._linalg import Array
from ....kernels.compiler import with_numpy_fallback
from ....kernels.stacks import Stack, times, zeros
from ....model.problem import Problem


class Picking(NamedTuple):
    """A linear map: each entry is its `factor` times the source's at one of the flat `places`.

    With no entries, it is the identity.
    """

    places: Array = np.zeros((0, 0, 0), np.int64)
    factor: Array = np.zeros((0, 0, 0))
    source: tuple[int, int, int] = (0, 0, 0)  # its shape

    def of(self, X: Array) -> Array:
        return X.take(self.places) * self.factor if self.places.size else X

    def back(self, picked: Array) -> Array:
        """The adjoint map. For W, whose entries are each picked once, that is the inverse."""
        if not self.places.size:
            return picked
        X = np.zeros(np.prod(self.source), complex)
        np.add.at(X, self.places.ravel(), (picked * self.factor).ravel())
        return X.reshape(self.source)

    def by_columns(self) -> "Picking":
        """The same map between the stacks that kernels take."""
        count, rows, columns = self.source
        order = np.arange(count * rows * columns).reshape(columns, count, rows).transpose(1, 2, 0)
        index, factor = (
            x.transpose(2, 0, 1).copy() for x in (order.take(self.places), self.factor)
        )
        return Picking(index, factor, (columns, count, rows))


def blocks_of(owners: Array, support: Array) -> Array:
    """The first column of each message, and of each Alice's noise."""
    return np.flatnonzero(np.append(True, (np.diff(owners) > 0) | np.diff(support).any(axis=0)))


class Senders:
    """The blocks of a W with so many `columns`."""

    def __init__(self, problem: Problem, columns: int) -> None:
        support, self._count = problem.support(columns), problem.count
        self._first = blocks_of(problem.network.owners(columns), support)
        self._antennas = _marked_places(support[:, self._first].T)
        block_of = np.searchsorted(self._first, np.arange(columns), side="right") - 1
        own = _marked_places(block_of == np.arange(len(self._first))[:, None])
        self.W = self._picking(self._antennas, own, support.shape)

    def channels(self, rows: int, spared: Array, amplitudes: Array) -> Picking:
        """From P H, to what each block is heard through on the rows at which it interferes.

        The columns are scaled by each antenna's amplitude, so that every Alice's W has unit norm.
        """
        heard = np.tile(np.arange(rows), (len(self._first), 1))
        if spared.size:
            heard[:, : len(spared)][spared[:, self._first].T] = -1
        picking = self._picking(heard, self._antennas, (rows, amplitudes.shape[1]))
        scales = np.broadcast_to(amplitudes.mT, picking.source).take(picking.places)
        return picking._replace(factor=picking.factor * scales)

    def _picking(self, rows: Array, columns: Array, shape: tuple[int, ...]) -> Picking:
        """For each block, these rows and columns of each channel's matrix. -1 gives zeros."""
        is_real = (rows[:, :, None] >= 0) & (columns[:, None] >= 0)
        index = (rows[:, :, None] * shape[1] + columns[:, None]) * is_real
        index = index + shape[0] * shape[1] * np.arange(self._count).reshape(-1, 1, 1, 1)
        factor = np.tile(1.0 * is_real, (self._count, 1, 1))
        return Picking(index.reshape(factor.shape), factor, (self._count, shape[0], shape[1]))


def _marked_places(marks: Array) -> Array:
    """For each row, the places of its marks, and then -1 up to the width of the fullest."""
    places = np.argsort(~marks, axis=1, kind="stable")[:, : marks.sum(axis=1).max()]
    return np.where(np.take_along_axis(marks, places, axis=1), places, -1)


@with_numpy_fallback(Picking.of)
def picked(picking: Picking, X: Stack) -> Stack:
    """`Picking.of`, as a kernel."""
    if not picking.places.size:
        return X
    out = zeros(*picking.places.shape)
    target, source, index, factor = out.flat, X.flat, picking.places.flat, picking.factor.flat
    for i in range(out.size):
        target[i] = times(factor[i], source[index[i]])
    return out


@with_numpy_fallback(Picking.back)
def put_back(picking: Picking, X: Stack) -> Stack:
    """`Picking.back`, as a kernel."""
    if not picking.places.size:
        return X
    out = zeros(*picking.source)
    target, source, index, factor = out.flat, X.flat, picking.places.flat, picking.factor.flat
    for i in range(X.size):
        target[index[i]] += times(factor[i], source[i])
    return out
