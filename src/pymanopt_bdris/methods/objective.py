"""The objective as a function of the received signals alone: a cost in nats, and its gradient.

`model/table.py` defines the rates. Here the maximum over Eves and the minimum over Bobs are soft.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.compiler import kernel
from ..kernels.stacks import Reals, Stack, complex_multiply, log
from ..model.table import Table
from .rate_kernel import row_rates, signal_slopes


class RateObjective(NamedTuple):
    """Receiver r has the rows edges[r] to edges[r + 1]: the Bobs, then the Eves draw by draw."""

    edges: NDArray[np.int64]
    table: Table
    eves: int  # in one draw
    weights: Reals  # one for each user
    minimum: bool
    sharpness: float
    fair: bool = False  # log SINR stands for each Bob's rate, so that none is switched off
    clipped: bool = False  # a Bob who has no secrecy counts for nothing
    size: float = 1.0  # for a request: the nats in which a minimum over Bobs is rounded off


@kernel
def soft_maximum(values: Reals, sharpness: float) -> float:
    """The soft maximum, or minimum if `sharpness` is negative. `values` becomes its gradient."""
    top, total = values[0], 0.0
    if values.size == 1:
        values[0] = 1.0
        return top
    for value in values:
        top = value if (value - top) * sharpness > 0 else top
    for i in range(values.size):
        values[i] = math.exp(sharpness * (values[i] - top))
        total += values[i]
    for i in range(values.size):
        values[i] /= total
    return top + log(total) / sharpness


@kernel
def combined(goal: RateObjective, rates: Reals, margins: Reals) -> float:
    """The objective of a broadcast, from the `rates` in the rows of its table on one channel.

    They become the objective's slopes in them. `margins` is scratch, with an entry for each Bob.
    """
    bobs = margins.size
    heard = rates.size // bobs - 1  # the Eves of all the draws
    draws = heard // max(goal.eves, 1)
    for k in range(bobs):
        margins[k], rates[k] = rates[k], 1.0
        if goal.fair:
            lost = -math.expm1(-margins[k]) + 1e-12
            margins[k], rates[k] = margins[k] + log(lost), (1 + 1e-12) / lost
        for first in range(bobs + k * heard, bobs + (k + 1) * heard, max(goal.eves, 1)):
            sharpness = goal.sharpness * max(goal.weights[k], 1.0)  # per nat of the objective
            margins[k] -= soft_maximum(rates[first : first + goal.eves], sharpness) / draws
        margins[k] *= goal.weights[k]
    value = soft_maximum(margins, -goal.sharpness) if goal.minimum else 0.0
    for k in range(bobs):
        if not goal.minimum:
            counted = margins[k] > 0 or not goal.clipped
            value, margins[k] = value + counted * margins[k], counted
        rates[k] *= margins[k] * goal.weights[k]
        for row in range(bobs + k * heard, bobs + (k + 1) * heard):
            rates[row] *= -margins[k] * goal.weights[k] / draws
    return value


@kernel
def mean_cost(goal: RateObjective, rates: Reals) -> tuple[float, Reals]:
    """The mean over the channels of a broadcast's cost, and its slopes in the `row_rates`."""
    slopes, margins, total = rates.copy(), np.zeros(goal.weights.size), 0.0
    for n in range(len(rates)):
        value = combined(goal, slopes[n], margins)
        share = 1 / len(rates) if value > 0 or not goal.clipped else 0.0
        total -= share * value
        for row in range(rates.shape[1]):
            slopes[n, row] *= -share
    return total, slopes


@kernel
def secrecy_cost(goal: RateObjective, Y: Stack) -> tuple[float, Stack, float]:
    """A broadcast's cost on one channel, its gradient in Y, and nu.

    That is how fast the cost falls with the logarithm of the messages' amplitude at their Bobs.
    """
    (slopes, gradients), bobs = row_rates(goal.table, goal.edges, Y), goal.weights.size
    value, nu = combined(goal, slopes[0], np.zeros(bobs)), 0.0
    for row in range(slopes.shape[1]):
        slopes[0, row] = -slopes[0, row]
    dY, columns = signal_slopes(goal.table, goal.edges, gradients, slopes), goal.table.sets.shape[1]
    for s in range(min(len(Y), columns)):  # Idle streams may have been left out.
        for i in range(goal.edges[s * bobs // columns], goal.edges[s * bobs // columns + 1]):
            nu -= complex_multiply(dY[s, 0, i].conjugate(), Y[s, 0, i]).real
    return -value, dY, nu
