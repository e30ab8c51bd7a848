"""The general solver's compiled loops over many small matrices.

Arrays here are C-ordered, and have the channels on their first axis.
"""

import math

import numpy as np

from ..fast.compiler import kernel, rehearsal
from ..fast.goal import Goal, combined
from ..fast.stacks import Reals, Stack, by, square, times


@kernel
def log_det(
    Y: Stack,
    n: int,
    rows: tuple[int, int],
    skipped: tuple[int, int],
    Q: Stack,
    out: Stack,
    shift: int,
) -> float:
    """log det(I + Y Y^H) for these rows of channel n, with zeros in the `skipped` columns.

    Its gradient is added to `out`, `shift` rows lower, or subtracted if columns are skipped. Both
    come from Gram-Schmidt on [Y, I] in the scratch array Q, which keeps its digits at any SNR.
    """
    first, height, columns = rows[0], rows[1] - rows[0], Y.shape[2]
    is_wide, value = height <= columns, 0.0
    count, length = (height, columns) if is_wide else (columns, height)
    for i in range(count):
        for j in range(length):
            row, column = (i, j) if is_wide else (j, i)
            Q[0, i, j] = 0j if skipped[0] <= column < skipped[1] else Y[n, first + row, column]
        for j in range(count):
            Q[0, i, length + j] = 0
        for k in range(2 * i):  # Twice over, since the rows can be nearly dependent.
            overlap = 0j
            for j in range(length + k % i + 1):
                overlap += by(Q[0, k % i, j].conjugate(), Q[0, i, j])
            for j in range(length + k % i + 1):
                Q[0, i, j] -= by(overlap, Q[0, k % i, j])
        rest = 0.0
        for j in range(length + i):
            rest += square(Q[0, i, j])
        Q[0, i, length + i], shrink = 1, 1 / np.sqrt(1 + rest)
        for j in range(length + i + 1):
            Q[0, i, j] = times(shrink, Q[0, i, j])
        value += math.log1p(rest)
    for i in range(count):
        for j in range(length):
            slope = 0j
            for k in range(i, count):
                slope += by(Q[0, k, length + i].conjugate(), Q[0, k, j])
            row, column = (i, j) if is_wide else (j, i)
            out[n, first + shift + row, column] += times(-2.0 if skipped[1] else 2.0, slope)
    return value


@kernel
def message_rates(goal: Goal, Y: Stack) -> tuple[Reals, Stack]:
    """Each receiver's rate on each message, as [channel, message, receiver], and their gradients.

    Those have the rows of the Bobs, and then all the Eves' rows once for each message.
    """
    (count, height, columns), edges, bobs = Y.shape, goal.edges, goal.weights.size
    eves = height - edges[bobs]
    rates = np.zeros((count, bobs, edges.size - 1))
    gradients = np.zeros((count, edges[bobs] + bobs * eves, columns), np.complex128)
    Q = np.zeros((1, columns, columns + height), np.complex128)
    for n in range(count):
        for r in range(edges.size - 1):
            rows = edges[r], edges[r + 1]
            whole = log_det(Y, n, rows, (0, 0), Q, gradients, 0)
            for k in range(bobs - 1 if r >= bobs else r, -1 if r >= bobs else r - 1, -1):
                rates[n, k, r], shift = whole, k * eves * (r >= bobs)
                for i in range(rows[0], rows[1] if shift else 0):
                    for s in range(columns):
                        gradients[n, shift + i, s] = gradients[n, i, s]
                if columns > goal.streams:
                    own = k * goal.streams, (k + 1) * goal.streams
                    rates[n, k, r] -= log_det(Y, n, rows, own, Q, gradients, shift)
    return rates, gradients


@kernel
def signal_slopes(goal: Goal, gradients: Stack, slopes: Reals) -> Stack:
    """From the slopes in the `message_rates` to the slope in Y."""
    (count, _, columns), edges, bobs = gradients.shape, goal.edges, goal.weights.size
    dY, eves = np.zeros((count, edges[-1], columns), np.complex128), edges[-1] - edges[bobs]
    for n in range(count):
        for r in range(edges.size - 1):
            for k in range(r if r < bobs else 0, min(r + 1, bobs)):
                shift = k * eves * (r >= bobs)
                for i in range(edges[r], edges[r + 1]):
                    for s in range(columns):
                        dY[n, i, s] += times(slopes[n, k, r], gradients[n, shift + i, s])
    return dY


@kernel
def mean_cost(goal: Goal, rates: Reals) -> tuple[float, Reals]:
    """The mean over the channels of the goal's cost, and its slopes in the `message_rates`."""
    (count, bobs, receivers), slopes, total = rates.shape, rates.copy(), 0.0
    margins = np.zeros(bobs)
    for n in range(count):
        value = combined(goal, slopes[n], margins)
        share = 1 / count if value > 0 or not goal.clipped else 0.0
        total -= share * value
        for k in range(bobs):
            for r in range(receivers):
                slopes[n, k, r] *= -share * margins[k] * goal.weights[k]
    return total, slopes


@rehearsal
def _rehearse() -> None:
    goal, Y = Goal(np.arange(2), 0, 1, np.ones(1), False, 1.0), np.ones((1, 1, 1), complex)
    rates, gradients = message_rates(goal, Y)
    signal_slopes(goal, gradients, mean_cost(goal, rates)[1])
