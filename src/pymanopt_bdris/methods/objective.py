"""The objective as a function of the received signals alone: a cost in nats, and its gradient.

`model/rates.py` defines the rates. Here the maximum over Eves and the minimum over Bobs are soft.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.compiler import inlined, kernel
from ..kernels.decompositions import thin_qr
from ..kernels.stacks import (
    Reals,
    Stack,
    above,
    adjoint,
    complex_multiply,
    identity,
    inner,
    log,
    product,
    rows,
    scaled,
    times,
    zeros,
)


class RateObjective(NamedTuple):
    """Receiver r has the rows edges[r] to edges[r + 1]: the Bobs, then the Eves draw by draw."""

    edges: NDArray[np.int64]
    eves: int  # in one draw
    streams: int
    weights: Reals  # one for each Bob
    minimum: bool
    sharpness: float
    fair: bool = False  # log SINR stands for each Bob's rate, so that none is switched off
    clipped: bool = False  # a Bob who has no secrecy counts for nothing
    cancels: bool = False  # an Eve removes the other messages
    size: float = 1.0  # for a request: the nats in which a minimum over Bobs is rounded off


@kernel
def log_det(Y: Stack) -> tuple[float, Stack, Stack]:
    """log det(I + Y^H Y), its gradient, and a factor B with B B^H = (I + Y^H Y)^-1.

    All three come from the QR of [Y; I], which keeps its digits at any SNR.
    """
    streams, _, height = Y.shape
    Q, R = thin_qr(above(Y, identity(streams, 1)))
    value = 0.0
    for s in range(streams):
        value += 2 * log(R[s, 0, s].real)
    B = rows(Q, height, height + streams)
    return value, product(rows(Q, 0, height), scaled(2.0, adjoint(B))), B


@inlined
def capacity(Y: Stack) -> tuple[float, Stack]:
    """log det(I + Y^H Y) and its gradient."""
    if Y.shape[0] == 1 or Y.shape[2] == 1:
        energy = inner(Y, Y)
        return math.log1p(energy), scaled(2 / (1 + energy), Y)
    wide = Y.shape[0] > Y.shape[2]
    value, gradient, _ = log_det(adjoint(Y) if wide else Y)
    return value, adjoint(gradient) if wide else gradient


@kernel
def masked(Y: Stack, goal: RateObjective, first: int, last: int) -> Stack:
    """Y with zeros in the columns of the messages from `first` up to `last`."""
    out = scaled(1.0, Y)
    for s in range(first * goal.streams, last * goal.streams):
        for i in range(Y.shape[2]):
            out[s, 0, i] = 0
    return out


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
def combined(goal: RateObjective, share: Reals, margins: Reals) -> float:
    """The objective, from each receiver's rate on each message in `share[message, receiver]`.

    That becomes the slope of the message's margin in the rate, and `margins` the objective's slope
    in each margin.
    """
    bobs, receivers = share.shape
    draws = (receivers - bobs) // max(goal.eves, 1)
    for k in range(bobs):
        margins[k], share[k, k] = share[k, k], 1.0
        if goal.fair:
            lost = -math.expm1(-margins[k]) + 1e-12
            margins[k], share[k, k] = margins[k] + log(lost), (1 + 1e-12) / lost
        for first in range(bobs, receivers, max(goal.eves, 1)):
            sharpness = goal.sharpness * max(goal.weights[k], 1.0)  # per nat of the objective
            margins[k] -= soft_maximum(share[k, first : first + goal.eves], sharpness) / draws
            for r in range(first, first + goal.eves):
                share[k, r] /= -draws
        margins[k] *= goal.weights[k]
    if goal.minimum:
        return soft_maximum(margins, -goal.sharpness)
    value = 0.0
    for k in range(bobs):
        counted = margins[k] > 0 or not goal.clipped
        value, margins[k] = value + counted * margins[k], counted
    return value


@kernel
def secrecy_cost(goal: RateObjective, Y: Stack) -> tuple[float, Stack, float]:
    """The cost, its gradient in Y, and nu: how fast it falls with the messages' log amplitude."""
    columns, _, height = Y.shape
    edges, bobs, receivers = goal.edges, goal.weights.size, goal.edges.size - 1
    # The gradient of a Bob's rate on his own message, and of each Eve's on every message.
    own, leaks = zeros(columns, 1, edges[bobs]), zeros(columns, bobs, height - edges[bobs])
    share, alone = np.zeros((bobs, receivers)), columns <= goal.streams  # Fewer, if some are idle.
    for r in range(receivers):
        heard = rows(Y, edges[r], edges[r + 1])
        whole, gradient, faced = 0.0, heard, heard
        slopes, first = (own, edges[r]) if r < bobs else (leaks, edges[r] - edges[bobs])
        for k in range(r if r < bobs else 0, min(r + 1, bobs)):
            if goal.cancels and r >= bobs:
                faced = masked(masked(heard, goal, 0, k), goal, k + 1, bobs)
            if goal.cancels or k == 0 or k == r:
                whole, gradient = capacity(faced)
            rest, rest_gradient = 0.0, gradient
            if not alone:
                rest, rest_gradient = capacity(masked(faced, goal, k, k + 1))
            share[k, r] = whole - rest
            for s in range(columns):
                for i in range(heard.shape[2]):
                    less = 0j if alone else rest_gradient[s, 0, i]
                    slopes[s, k * (r >= bobs), first + i] = gradient[s, 0, i] - less

    margins = np.zeros(bobs)
    value = combined(goal, share, margins)
    dY, nu = zeros(columns, 1, height), 0.0
    for r in range(receivers):
        slopes, first = (own, 0) if r < bobs else (leaks, edges[bobs])
        for k in range(r if r < bobs else 0, min(r + 1, bobs)):
            factor = -margins[k] * goal.weights[k] * share[k, r]
            for s in range(columns):
                for i in range(edges[r], edges[r + 1]):
                    term = times(factor, slopes[s, k * (r >= bobs), i - first])
                    dY[s, 0, i] += term
                    if r == k and s // goal.streams == k:
                        nu -= complex_multiply(term.conjugate(), Y[s, 0, i]).real
    return -value, dY, nu
