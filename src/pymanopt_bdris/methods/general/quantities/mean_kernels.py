"""From the rates in the rows of the table to each user's mean rates, with slopes, as kernels.

The least among a message's Bobs and the largest among the Eves are soft, and so understate a rate.
"""

import math

import numpy as np

from ....kernels.compiler import kernel
from ....kernels.stacks import Reals
from ...objective import RateObjective, soft_maximum

# For each channel and message: its secrecy rate, its own rate, the best Eve's, whether the first
# counts, and the objective's slope in its user's.
_SECRET, _OWN, _LEAK, _COUNTS, _SLOPE = range(5)
# The least among Bobs is this many times sharper than the stage says.
SHARPER = 3.0


@kernel
def mean_rates(goal: RateObjective, rates: Reals, shares: Reals) -> tuple[Reals, Reals, Reals]:
    """The means of each user's secrecy rate, own rate and Eve's rate, and of the objective.

    Last come the users' parts of any common message, of which they have these `shares`. Also
    returns what `rate_slopes` needs: each row's weight, and the figures of each message.
    """
    first, users, count, weights = goal.table.first, goal.weights.size, len(rates), rates.copy()
    each, means = np.zeros((count, 5, first.size - 1)), np.zeros(3 * users + 1 + shares.size)
    heard = (rates.shape[1] - first[-1]) // (first.size - 1)  # the Eves of all the draws
    draws, margins = heard // max(goal.eves, 1), np.zeros(users)
    for n in range(count):
        for m in range(first.size - 1):
            own = _p_norm(weights[n, first[m] : first[m + 1]], -SHARPER * goal.sharpness)
            if goal.fair:
                lost = -math.expm1(-own) + 1e-12
                own += math.log(lost)
                for row in range(first[m], first[m + 1]):
                    weights[n, row] *= (1 + 1e-12) / lost
            leak, start = 0.0, first[-1] + m * heard
            for row in range(start, start + heard, max(goal.eves, 1)):
                leak += _p_norm(weights[n, row : row + goal.eves], goal.sharpness) / draws
            each[n, _COUNTS, m] = own > leak or not goal.clipped
            each[n, _SECRET, m] = each[n, _COUNTS, m] * (own - leak)
            each[n, _OWN, m], each[n, _LEAK, m] = own, leak
        total = 0.0
        for k in range(users):
            share = shares[k] if shares.size else 0.0
            for kind in range(3):
                means[kind * users + k] += (each[n, kind, k] + share * each[n, kind, -1]) / count
            if shares.size:
                means[3 * users + 1 + k] += share * each[n, _SECRET, -1] / count
            margins[k] = goal.weights[k] * (each[n, _SECRET, k] + share * each[n, _SECRET, -1])
            total += margins[k]
        total = soft_maximum(margins, -goal.sharpness / goal.size) if goal.minimum else total
        means[3 * users] += total / count
        for k in range(users):
            each[n, _SLOPE, k] = goal.weights[k] * (margins[k] if goal.minimum else 1.0)
    return means, weights, each


@kernel
def _p_norm(rates: Reals, p: float) -> float:
    """A soft maximum, or for a negative p minimum. It errs by a share of the rate, however tiny.

    `rates` becomes its gradient.
    """
    top, total = max(rates[0], 1e-300), 0.0
    if rates.size == 1:
        rates[0] = 1.0
        return top
    for rate in rates:
        top = max(rate, 1e-300) if (rate - top) * p > 0 else top
    for i in range(rates.size):
        rates[i] = math.log(max(rates[i], 1e-300) / top)
        total += math.exp(p * rates[i])
    for i in range(rates.size):
        rates[i] = math.exp((p - 1) * (rates[i] - math.log(total) / p))
    return top * math.exp(math.log(total) / p)


@kernel
def rate_slopes(
    goal: RateObjective, shares: Reals, weights: Reals, each: Reals, slopes: Reals
) -> tuple[Reals, Reals]:
    """From the slopes in the `mean_rates` to those in the rows' rates and in the shares."""
    first, users, count = goal.table.first, goal.weights.size, len(weights)
    out, in_shares = weights.copy(), np.zeros(shares.size)
    heard = (weights.shape[1] - first[-1]) // (first.size - 1)
    draws, by_message = heard // max(goal.eves, 1), np.zeros((3, users + 1))
    for n in range(count):
        for kind in range(3):
            by_message[kind, users] = 0
            for k in range(users):
                slope = slopes[kind * users + k]
                slope += slopes[3 * users] * each[n, _SLOPE, k] if kind == _SECRET else 0.0
                by_message[kind, k] = slope / count
                if shares.size:
                    slope += slopes[3 * users + 1 + k] if kind == _SECRET else 0.0
                    by_message[kind, users] += shares[k] * slope / count
                    in_shares[k] += each[n, kind, -1] * slope / count
        for m in range(first.size - 1):
            margin = each[n, _COUNTS, m] * by_message[_SECRET, m]
            for row in range(first[m], first[m + 1]):
                out[n, row] *= by_message[_OWN, m] + margin
            for row in range(first[-1] + m * heard, first[-1] + (m + 1) * heard):
                out[n, row] *= (by_message[_LEAK, m] - margin) / draws
    return out, in_shares
