"""The usual parts for an aim with limits as one kernel: an `IdealSurface` or an `ActiveSurface`, a
`CappedBeamformer` with built-in quantities and no errors, and a `LimitedGoal`.

The formulas are those of the parts.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._linalg import Array
from ....kernels.compiler import kernel
from ....kernels.inverse import invert
from ....kernels.stacks import (
    Reals,
    Stack,
    above,
    add,
    adjoint,
    adjoint_product,
    beside,
    identity,
    inner,
    product,
    rows,
    scaled,
    zeros,
)
from ...objective import RateObjective
from ..goals.kernels import Penalties, Terms, limited_cost
from ..quantities.named_kernels import PowerUnits, built_in, built_in_slopes
from ..quantities.rate_kernels import message_rates, signal_slopes
from ..surfaces.active_kernels import (
    ActiveLinks,
    Blocks,
    blocks_at,
    blocks_gradient,
    through,
    through_slope,
)
from .band import PassiveChart, pack, response, surface_gradient, unpacked

_EMPTY = np.zeros((0, 0, 0), complex)


class FusedSurface(NamedTuple):
    """Either kind of surface, since one kernel serves both. The other kind's fields stay empty."""

    passive: PassiveChart = PassiveChart(*[_EMPTY] * len(PassiveChart._fields))
    blocks: Blocks = Blocks(_EMPTY, np.zeros((0, 0, 0)), 0, 0.0, True)
    links: ActiveLinks = ActiveLinks(_EMPTY, _EMPTY, _EMPTY, 0, 0.0)


class Tracking(NamedTuple):
    """A `CappedBeamformer`'s chart, for a kernel. P and G0 = P H0 are for a price of 1."""

    W: Stack
    preconditioner: Stack
    P: Stack
    G0: Stack
    mixed: Array  # the channel, row and column of each unknown of the mixture
    ceiling: float
    backoff: float


class FusedRequest(NamedTuple):
    surface: FusedSurface
    tracking: Tracking
    units: PowerUnits
    goal: RateObjective
    terms: Terms
    penalties: Penalties


@kernel
def request_cost(parts: FusedRequest, unknowns: Reals) -> tuple[float, Reals, Reals]:
    """The cost, its gradient and the quantities."""
    (surface, blocks, links), tracking, units, goal, terms, penalties = parts
    (W, preconditioner, P, G0, mixed, ceiling, backoff), gradient = (
        tracking,
        np.zeros(unknowns.size),
    )
    (columns, count, antennas), first = W.shape, goal.edges[-1]
    if blocks.active:
        Theta, X, K = blocks_at(blocks, unknowns)
        H, noise, signal_power, surface_power, V = through(links, Theta)
    else:
        H, K, V = response(surface, unknowns)
        Theta, X, noise, signal_power = K, K, H[:0], zeros(antennas, count, antennas)
        surface_power = 0.0
    split = 2 * Theta.size if blocks.active else K.size
    moved, mixing = (
        add(product(preconditioner, unpacked(unknowns, split, W)), 1.0, W),
        split + 2 * W.size,
    )
    mixture = identity(columns, count)
    for i in range(len(mixed)):
        mixture[mixed[i, 2], mixed[i, 0], mixed[i, 1]] += complex(
            unknowns[mixing + 2 * i], unknowns[mixing + 2 * i + 1]
        )
    W0, G = product(moved, mixture), product(P, H)
    kept_as_it_was, filters = product(G0, W0), _filters(G)
    missed = add(scaled(1.0, kept_as_it_was), -1.0, product(G, W0))
    free = add(adjoint_product(filters, missed), 1.0, W0)
    backoff += unknowns[-1]
    shrink = ceiling / math.cosh(backoff) * np.sqrt(count / inner(free, free))
    sent = scaled(shrink, free)
    Y, amplified = beside(product(H, sent), noise), product(signal_power, sent)
    (rates, gradients), probed = message_rates(goal, rows(Y, 0, first)), rows(Y, first, Y.shape[2])
    found = built_in(units, goal, rates, sent, probed, surface_power + inner(sent, amplified))
    cost, slopes = limited_cost(terms, penalties, found[0])

    in_rates, dW, in_probed, in_power = built_in_slopes(units, goal, found, sent, probed, slopes)
    dY = above(signal_slopes(goal, gradients, in_rates), in_probed)
    dY, in_noise, dW = dY[:columns], dY[columns:], add(dW, 2 * in_power, amplified)
    along = inner(sent, add(dW, 1.0, adjoint_product(H, dY)))
    gradient[-1] = -along * math.tanh(backoff)
    dW = scaled(shrink, add(dW, -along / inner(sent, sent), sent))
    pulled = product(filters, dW)
    kept = add(dW, -1.0, adjoint_product(G, pulled))
    missed = add(kept_as_it_was, -1.0, product(G, free))
    dG = add(product(missed, adjoint(kept)), -1.0, product(pulled, adjoint(free)))
    dH = add(product(dY, adjoint(sent)), 1.0, adjoint_product(P, dG))
    if blocks.active:
        in_signal = scaled(in_power, product(sent, adjoint(sent)))
        in_Theta = through_slope(links, Theta, V, (dH, in_noise, in_signal, in_power))
        in_blocks = blocks_gradient(blocks, (Theta, X, K), in_Theta)
        for i in range(split):
            gradient[i] = in_blocks[i]
    else:
        surface_gradient(surface, K, V, product(dH, adjoint(surface.a)), gradient)
    dW0 = add(kept, 1.0, adjoint_product(G0, pulled))
    pack(product(preconditioner, product(dW0, adjoint(mixture))), gradient, split)
    in_mixture = adjoint_product(moved, dW0)
    for i in range(len(mixed)):
        slope = in_mixture[mixed[i, 2], mixed[i, 0], mixed[i, 1]]
        gradient[mixing + 2 * i], gradient[mixing + 2 * i + 1] = slope.real, slope.imag
    return cost, gradient, found[0]


@kernel
def _filters(G: Stack) -> Stack:
    """(I + G G^H)^-1 G, through the smaller of the two inverses that give it."""
    is_tall = G.shape[2] > len(G)
    tall = G if is_tall else adjoint(G)
    inverse = invert(add(adjoint_product(tall, tall), 1.0, identity(len(tall), G.shape[1])))
    return product(G, inverse) if is_tall else product(inverse, G)
