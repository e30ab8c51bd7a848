"""The rates and the cost on many channels, with their slopes, as compiled loops.

Y is a stack (see `kernels/stacks.py`) with a group for each channel.
"""

import math

import numpy as np

from ....kernels.compiler import kernel
from ....kernels.stacks import Reals, Stack, complex_multiply, square, times, zeros
from ...objective import RateObjective, combined, soft_maximum

Span = tuple[int, int]


@kernel
def log_det(
    Y: Stack, n: int, rows: Span, skipped: Span, spared: Span, Q: Stack, out: Stack, shift: int
) -> float:
    """log det(I + Y Y^H) for these rows of channel n, without `skipped` columns unless `spared`.

    Its gradient is added to `out`, `shift` rows lower, or subtracted if none are spared. Both
    come from Gram-Schmidt on [Y, I] in the scratch array Q, which keeps its digits at any SNR.
    """
    first, height, columns, growth = rows[0], rows[1] - rows[0], Y.shape[0], 0.0
    is_wide, count, length = height <= columns, min(height, columns), max(height, columns)
    for i in range(count):
        for j in range(length + count):
            row, column = (i, j) if is_wide else (j, i)
            is_skipped = skipped[0] <= column < skipped[1] and not spared[0] <= column < spared[1]
            is_zero = j >= length or is_skipped
            Q[0, i, j] = 0j if is_zero else Y[column, n, first + row]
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
            out[column, n, first + shift + row] += times(2.0 if spared[1] else -2.0, slope)
    return growth


@kernel
def message_rates(goal: RateObjective, Y: Stack) -> tuple[Reals, Stack]:
    """Each receiver's rate on each message, as [channel, message, receiver], and their gradients.

    Those have the rows of the Bobs, and then all the Eves' rows once for each message.
    """
    (columns, count, height), edges, bobs = Y.shape, goal.edges, goal.weights.size
    eves, rates = height - edges[bobs], np.zeros((count, bobs, edges.size - 1))
    gradients = zeros(columns, count, height + (bobs - 1) * eves)
    Q = zeros(1, min(columns, height), columns + height)
    for n in range(count):
        for r in range(edges.size - 1):
            rows, cancels = (edges[r], edges[r + 1]), goal.cancels and r >= bobs
            whole = 0.0 if cancels else log_det(Y, n, rows, (0, 0), (0, 1), Q, gradients, 0)
            for k in range(min(r, bobs - 1), -1 if r >= bobs else r - 1, -1):
                own, shift = (k * goal.streams, (k + 1) * goal.streams), k * eves * (r >= bobs)
                removed = (0, bobs * goal.streams) if cancels else own
                for i in range(rows[0], rows[1] if shift else 0):
                    for s in range(columns):
                        gradients[s, n, shift + i] = gradients[s, n, i]
                if cancels:
                    whole = log_det(Y, n, rows, removed, own, Q, gradients, shift)
                rates[n, k, r] = whole
                if columns > removed[1] - removed[0]:
                    rates[n, k, r] -= log_det(Y, n, rows, removed, (0, 0), Q, gradients, shift)
    return rates, gradients


@kernel
def signal_slopes(goal: RateObjective, gradients: Stack, slopes: Reals) -> Stack:
    """From the slopes in the `message_rates` to the slope in Y."""
    (columns, count, _), edges, bobs = gradients.shape, goal.edges, goal.weights.size
    dY, eves = zeros(columns, count, edges[-1]), edges[-1] - edges[bobs]
    for n in range(count):
        for r in range(edges.size - 1):
            for k in range(r if r < bobs else 0, min(r + 1, bobs)):
                shift = k * eves * (r >= bobs)
                for i in range(edges[r], edges[r + 1]):
                    for s in range(columns):
                        dY[s, n, i] += times(slopes[n, k, r], gradients[s, n, shift + i])
    return dY


@kernel
def mean_cost(goal: RateObjective, rates: Reals) -> tuple[float, Reals]:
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


@kernel
def mean_rates(goal: RateObjective, rates: Reals) -> tuple[Reals, Reals, Reals]:
    """The means of each Bob's secrecy rate, own rate and Eve's rate, and last of the objective.

    Also returns what `rate_slopes` needs: each Eve's share in the best Eve's rate, and for each
    channel and Bob whether his margin counts and the objective's slope in it.
    """
    (count, bobs, receivers), shares = rates.shape, rates.copy()
    means, counted = np.zeros(3 * bobs + 1), np.ones((count, 2, bobs))
    draws = (receivers - bobs) // max(goal.eves, 1)
    for n in range(count):
        margins, total = counted[n, 1], 0.0
        for k in range(bobs):
            own, leak = rates[n, k, k], 0.0
            for first in range(bobs, receivers, max(goal.eves, 1)):
                leak += _p_norm(shares[n, k, first : first + goal.eves], goal.sharpness) / draws
            counted[n, 0, k] = own > leak or not goal.clipped
            margins[k] = goal.weights[k] * counted[n, 0, k] * (own - leak)
            total += margins[k]
            means[k] += counted[n, 0, k] * (own - leak) / count
            means[bobs + k] += own / count
            means[2 * bobs + k] += leak / count
        total = soft_maximum(margins, -goal.sharpness / goal.size) if goal.minimum else total
        means[-1] += total / count
        for k in range(bobs):
            margins[k] = goal.weights[k] * (margins[k] if goal.minimum else 1.0)
    return means, shares, counted


@kernel
def _p_norm(rates: Reals, p: float) -> float:
    """A soft maximum that errs by a share of the rate, as a limit on a tiny one needs.

    `rates` becomes its gradient.
    """
    top, total = 1e-300, 0.0
    for rate in rates:
        top = max(top, rate)
    if rates.size == 1:
        rates[0] = 1.0
        return top
    for i in range(rates.size):
        rates[i] = math.log(max(rates[i], 1e-300) / top)
        total += math.exp(p * rates[i])
    for i in range(rates.size):
        rates[i] = math.exp((p - 1) * (rates[i] - math.log(total) / p))
    return top * math.exp(math.log(total) / p)


@kernel
def rate_slopes(goal: RateObjective, shares: Reals, counted: Reals, slopes: Reals) -> Reals:
    """From the slopes in the `mean_rates` to those in the `message_rates`."""
    (count, bobs, receivers), out = shares.shape, np.zeros(shares.shape)
    draws = (receivers - bobs) // max(goal.eves, 1)
    for n in range(count):
        for k in range(bobs):
            margin = counted[n, 0, k] * (slopes[k] + slopes[-1] * counted[n, 1, k])
            out[n, k, k] = (margin + slopes[bobs + k]) / count
            for r in range(bobs, receivers):
                out[n, k, r] = shares[n, k, r] * (slopes[2 * bobs + k] - margin) / (count * draws)
    return out
