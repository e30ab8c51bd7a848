"""The usual parts for an aim with limits as one kernel: an ideal, active or cascaded surface, a
`CappedBeamformer` with built-in quantities and no errors, and a `LimitedGoal`.

The formulas are those of the parts.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._linalg import Array
from ....kernels.compiler import inlined, kernel
from ....kernels.inverse import invert
from ....kernels.stacks import (
    Reals,
    Stack,
    above,
    add,
    adjoint,
    adjoint_product,
    beside,
    complex_multiply,
    identity,
    inner,
    product,
    rows,
    scaled,
    times,
    zeros,
)
from ...objective import RateObjective
from ...rate_kernel import row_rates, signal_slopes
from ..beamformers.senders import Picking, picked, put_back
from ..goals.kernels import Penalties, Terms, limited_cost
from ..quantities.named_kernels import PowerUnits, built_in, built_in_slopes
from ..surfaces.active_kernels import (
    ActiveLinks,
    Blocks,
    blocks_at,
    blocks_gradient,
    through,
    through_slope,
)
from .band import PassiveChart, pack, response, surface_gradient, unpacked
from .cascade import NO_CASCADE, CascadeChart, cascade_gradient, cascade_response

_EMPTY = np.zeros((0, 0, 0), complex)


class FusedSurface(NamedTuple):
    """Any kind of surface, since one kernel serves them all. The others' fields stay empty."""

    passive: PassiveChart = PassiveChart(*[_EMPTY] * len(PassiveChart._fields))
    blocks: Blocks = Blocks(_EMPTY, np.zeros((0, 0, 0)), 0, 0.0, True)
    links: ActiveLinks = ActiveLinks(_EMPTY, _EMPTY, _EMPTY, 0, 0.0)
    cascade: CascadeChart = NO_CASCADE


class Tracking(NamedTuple):
    """A `CappedBeamformer`'s chart, for a kernel. P and G0 = P H0 are for a price of 1."""

    W: Stack
    preconditioner: Stack
    P: Stack
    G0: Stack
    mixed: Array  # the channel, row and column of each unknown of the mixture
    blocks: Picking  # of W
    heard: Picking  # of P H


class Allocation(NamedTuple):
    """A `CappedBeamformer`'s ceiling and b for each cap on the power, and its u."""

    cap_of: Array  # [channel, antenna]: an Alice has one cap, or in a fading one for each draw
    channels: float  # that share a cap
    ceilings: Reals
    backoffs: Reals
    roots: Reals


class FusedRequest(NamedTuple):
    surface: FusedSurface
    tracking: Tracking
    allocation: Allocation
    units: PowerUnits
    goal: RateObjective
    terms: Terms
    penalties: Penalties


@kernel
def request_cost(parts: FusedRequest, unknowns: Reals) -> tuple[float, Reals, Reals]:
    """The cost, its gradient and the quantities."""
    (surface, blocks, links, cascade), tracking, allocation, units, goal, terms, penalties = parts
    W, preconditioner, P, G0, mixed, in_blocks, in_heard = tracking
    gradient, first = np.zeros(unknowns.size), goal.edges[-1]
    count, antennas = P.shape[1], units.alice_of.size
    signal_power, surface_power = zeros(antennas, count, antennas), 0.0
    if blocks.active:
        Theta, X, K = blocks_at(blocks, unknowns)
        H, noise, signal_power, surface_power, V = through(links, Theta)
        split = 2 * Theta.size
    elif cascade.axes.size:
        H, swept = cascade_response(cascade, unknowns)
        noise, split = H[:0], cascade.axes.size // 2
    else:
        H, K, V = response(surface, unknowns)
        noise, split = H[:0], K.size
    moved, mixing = (
        add(product(preconditioner, unpacked(unknowns, split, W)), 1.0, W),
        split + 2 * W.size,
    )
    mixture = identity(len(W), W.shape[1])
    for i in range(len(mixed)):
        mixture[mixed[i, 2], mixed[i, 0], mixed[i, 1]] += complex(
            unknowns[mixing + 2 * i], unknowns[mixing + 2 * i + 1]
        )
    W0, G = product(moved, mixture), picked(in_heard, product(P, H))
    kept_as_it_was, filters = product(G0, W0), _filters(G)
    missed = add(scaled(1.0, kept_as_it_was), -1.0, product(G, W0))
    free = add(adjoint_product(filters, missed), 1.0, W0)
    last = mixing + 2 * len(mixed)
    sent, shrinks, shares = _allocated(allocation, unknowns[last:], put_back(in_blocks, free))

    Y, amplified = beside(product(H, sent), noise), product(signal_power, sent)
    rates, gradients = row_rates(goal.table, goal.edges, rows(Y, 0, first))
    probed, surface_power = rows(Y, first, Y.shape[2]), surface_power + inner(sent, amplified)
    found = built_in(units, goal, rates, shares, sent, probed, surface_power)
    cost, slopes = limited_cost(terms, penalties, found[0])

    in_rates, in_shares, dW, in_probed, in_power = built_in_slopes(
        units, goal, found, shares, sent, probed, slopes
    )
    dY = above(signal_slopes(goal.table, goal.edges, gradients, in_rates), in_probed)
    dY, in_noise, dW = dY[: len(sent)], dY[len(sent) :], add(dW, 2 * in_power, amplified)
    dW, chosen = add(dW, 1.0, adjoint_product(H, dY)), (sent, shrinks, shares)
    _allocation_slopes(allocation, unknowns[last:], chosen, dW, in_shares, gradient[last:])
    dW = picked(in_blocks, dW)
    pulled = product(filters, dW)
    kept = add(dW, -1.0, adjoint_product(G, pulled))
    missed = add(kept_as_it_was, -1.0, product(G, free))
    dG = add(product(missed, adjoint(kept)), -1.0, product(pulled, adjoint(free)))
    dH = add(product(dY, adjoint(sent)), 1.0, adjoint_product(P, put_back(in_heard, dG)))
    if blocks.active:
        in_signal = scaled(in_power, product(sent, adjoint(sent)))
        in_Theta = through_slope(links, Theta, V, (dH, in_noise, in_signal, in_power))
        in_surface = blocks_gradient(blocks, (Theta, X, K), in_Theta)
        for i in range(split):
            gradient[i] = in_surface[i]
    elif cascade.axes.size:
        cascade_gradient(cascade, swept, dH, gradient)
    else:
        surface_gradient(surface, K, V, product(dH, adjoint(surface.a)), gradient)
    dW0 = add(kept, 1.0, adjoint_product(G0, pulled))
    pack(product(preconditioner, product(dW0, adjoint(mixture))), gradient, split)
    in_mixture = adjoint_product(moved, dW0)
    for i in range(len(mixed)):
        slope = in_mixture[mixed[i, 2], mixed[i, 0], mixed[i, 1]]
        gradient[mixing + 2 * i], gradient[mixing + 2 * i + 1] = slope.real, slope.imag
    return cost, gradient, found[0]


@inlined
def _allocated(allocation: Allocation, unknowns: Reals, free: Stack) -> tuple[Stack, Reals, Reals]:
    """What is sent, the factor on each cap's rows of `free` that gives it, and the shares."""
    (cap_of, channels, ceilings, backoffs, roots), (columns, count, antennas) = (
        allocation,
        free.shape,
    )
    shrinks, sent = _by_cap(cap_of, free, free), zeros(columns, count, antennas)
    for a in range(shrinks.size):
        shrinks[a] = (
            np.sqrt(channels / shrinks[a]) * ceilings[a] / math.cosh(backoffs[a] + unknowns[a])
        )
    for j in range(columns):
        for n in range(count):
            for i in range(antennas):
                sent[j, n, i] = times(shrinks[cap_of[n, i]], free[j, n, i])
    shares, total = roots.copy(), 0.0
    for k in range(roots.size):
        root = roots[k] + unknowns[shrinks.size + k]
        shares[k], total = root * root, total + root * root
    for k in range(roots.size):
        shares[k] /= total
    return sent, shrinks, shares


@inlined
def _allocation_slopes(
    allocation: Allocation,
    unknowns: Reals,
    allocated: tuple[Stack, Reals, Reals],
    dW: Stack,
    in_shares: Reals,
    out: Reals,
) -> None:
    """Put the gradient in b and u in `out`, and turn dW into the slope in the free W."""
    (cap_of, _, _, backoffs, roots), (sent, shrinks, shares) = allocation, allocated
    along, powers = _by_cap(cap_of, sent, dW), _by_cap(cap_of, sent, sent)
    for a in range(along.size):
        out[a] = -along[a] * math.tanh(backoffs[a] + unknowns[a])
    for j in range(len(dW)):
        for n in range(dW.shape[1]):
            for i, cap in enumerate(cap_of[n]):
                radial = times(along[cap] / powers[cap], sent[j, n, i])
                dW[j, n, i] = times(shrinks[cap], dW[j, n, i] - radial)
    mean, total = 0.0, 0.0
    for k in range(roots.size):
        root = roots[k] + unknowns[along.size + k]
        mean, total = mean + shares[k] * in_shares[k], total + root * root
    for k in range(roots.size):
        root = roots[k] + unknowns[along.size + k]
        out[along.size + k] = 2 * root * (in_shares[k] - mean) / total


@kernel
def _by_cap(cap_of: Array, A: Stack, B: Stack) -> Reals:
    """Re <A, B> on each cap's rows. A trace is added, so that a silent Alice can divide."""
    out = np.full(cap_of[-1, -1] + 1, 1e-300)
    for j in range(len(A)):
        for n in range(A.shape[1]):
            for i in range(A.shape[2]):
                out[cap_of[n, i]] += complex_multiply(A[j, n, i].conjugate(), B[j, n, i]).real
    return out


@kernel
def _filters(G: Stack) -> Stack:
    """(I + G G^H)^-1 G, through the smaller of the two inverses that give it."""
    is_tall = G.shape[2] > len(G)
    tall = G if is_tall else adjoint(G)
    inverse = invert(add(adjoint_product(tall, tall), 1.0, identity(len(tall), G.shape[1])))
    return product(G, inverse) if is_tall else product(inverse, G)
