"""The rate in each row of the table of who hears what, and its gradient, as compiled loops.

Y is a stack (see `kernels/stacks.py`) with a group for each channel. Receiver r has its rows from
edges[r] to edges[r + 1].
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels.compiler import inlined, kernel
from ..kernels.stacks import Reals, Stack, complex_multiply, square, times, zeros
from ..model.table import Table

Indices = NDArray[np.int64]


@inlined
def columns_in(table: Table, S: int, out: Indices) -> int:
    """Put the columns of set S first in `out`, which has an entry for all. Returns their number."""
    count = 0
    for column in range(out.size):
        if column >= table.sets.shape[1] or table.sets[S, column]:
            out[count], count = column, count + 1
    return count


@kernel
def row_rates(table: Table, edges: Indices, Y: Stack) -> tuple[Reals, Stack]:
    """The rates in nats as [channel, row], and the gradients of the terms, one below another."""
    (columns, count, _), tallest, height = Y.shape, 0, 0
    for t in range(len(table.terms)):
        rows = edges[table.terms[t, 0] + 1] - edges[table.terms[t, 0]]
        tallest, height = max(tallest, rows), height + rows
    gradients, terms = zeros(columns, count, height), np.zeros((count, len(table.terms)))
    Q, used = zeros(1, min(columns, tallest), columns + tallest), np.zeros(columns, np.int64)
    place = 0
    for t in range(len(table.terms)):
        first, last = edges[table.terms[t, 0]], edges[table.terms[t, 0] + 1]
        width = columns_in(table, table.terms[t, 1], used)
        if width > 0:
            for n in range(count):
                terms[n, t] = _log_det(
                    Y, n, (first, last - first, width), used, Q, gradients, place
                )
        place += last - first
    rates = np.zeros((count, len(table.rows)))
    for n in range(count):
        for row in range(len(table.rows)):
            rates[n, row] = terms[n, table.rows[row, 0]] - terms[n, table.rows[row, 1]]
    return rates, gradients


@kernel
def signal_slopes(table: Table, edges: Indices, gradients: Stack, slopes: Reals) -> Stack:
    """From the slopes in the `row_rates` to the slope in Y."""
    columns, count, _ = gradients.shape
    dY, in_terms = zeros(columns, count, edges[-1]), np.zeros((count, len(table.terms)))
    for n in range(count):
        for row in range(len(table.rows)):
            in_terms[n, table.rows[row, 0]] += slopes[n, row]
            in_terms[n, table.rows[row, 1]] -= slopes[n, row]
    for s in range(columns):
        place = 0
        for t in range(len(table.terms)):
            first, last = edges[table.terms[t, 0]], edges[table.terms[t, 0] + 1]
            if s >= table.sets.shape[1] or table.sets[table.terms[t, 1], s]:
                for n in range(count):
                    for i in range(last - first):
                        dY[s, n, first + i] += times(in_terms[n, t], gradients[s, n, place + i])
            place += last - first
    return dY


@kernel
def _log_det(
    Y: Stack, n: int, part: tuple[int, int, int], used: Indices, Q: Stack, out: Stack, place: int
) -> float:
    """log det(I + X X^H) for a part X of channel n: its first row, height, and `used` columns.

    Its gradient goes to `out`, from row `place` on. Both come from Gram-Schmidt on [X, I] in the
    scratch array Q, which keeps its digits at any SNR.
    """
    (first, height, width), growth = part, 0.0
    is_wide, count, length = height <= width, min(height, width), max(height, width)
    for i in range(count):
        for j in range(length):
            Q[0, i, j] = Y[used[j], n, first + i] if is_wide else Y[used[i], n, first + j]
        for j in range(length, length + count):
            Q[0, i, j] = 0
        for _ in range(2):
            removed, rest = 0.0, 0.0
            for k in range(i):
                overlap = 0j
                for j in range(length + k + 1):
                    overlap += complex_multiply(Q[0, k, j].conjugate(), Q[0, i, j])
                for j in range(length + k + 1):
                    Q[0, i, j] -= complex_multiply(overlap, Q[0, k, j])
                removed += square(overlap)
            for j in range(length + i):
                rest += square(Q[0, i, j])
            if removed < 1e4 * (1 + rest):  # A second pass only undoes heavy cancellation.
                break
        Q[0, i, length + i], shrink = 1, 1 / np.sqrt(1 + rest)
        for j in range(length + i + 1):
            Q[0, i, j] = times(shrink, Q[0, i, j])
        growth += math.log1p(rest)
    for i in range(count):
        for j in range(length):
            slope, (row, column) = 0j, (i, j) if is_wide else (j, i)
            for k in range(i, count):
                slope += complex_multiply(Q[0, k, length + i].conjugate(), Q[0, k, j])
            out[used[column], n, place + row] = times(2.0, slope)
    return growth
