"""An active surface's blocks and its response, with their slopes, as kernels.

A block is P K^-1, where P is its origin plus a step E. With amplifiers K = I + P^H P / (4 g), which
takes each singular value p to p / (1 + p^2 / (4 g)). So no power gain passes the cap g, and the cap
is reached at a finite step. A passive block has the origin I, a skew-Hermitian E and K = I - E.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.compiler import kernel
from ....kernels.inverse import invert
from ....kernels.stacks import (
    Reals,
    Stack,
    above,
    add,
    add_product,
    adjoint,
    adjoint_product,
    identity,
    inner,
    product,
    regroup,
    rows,
    scaled,
    times,
    zeros,
)


class Blocks(NamedTuple):
    """A chart. Its unknowns are the entries of E, each in its own unit."""

    origin: Stack
    units: Reals
    active: int  # the first so many groups
    softness: float  # 1 / (4 g)
    reciprocal: bool


class ActiveLinks(NamedTuple):
    """The links of `AmplifierNoise` by groups. Each antenna has a column for each channel."""

    A: Stack
    F_adjoint: Stack
    D: Stack  # with a group for each channel
    ports: int
    variance: float


@kernel
def blocks_at(blocks: Blocks, unknowns: Reals) -> tuple[Stack, Stack, Stack]:
    """Theta, P and K^-1. The entries of E are the first of the unknowns."""
    size, groups, _ = blocks.origin.shape
    step = unknowns[: 2 * blocks.origin.size].view(np.complex128).reshape(size, groups, size)
    E = _allowed(blocks, step)
    P = add(scaled(1.0, E), 1.0, blocks.origin)
    if not blocks.softness and blocks.active == groups:
        return P, P, zeros(0, 0, 0)
    bent = _by_kind(blocks.active, blocks.softness, adjoint_product(P, P), -1.0, E)
    inverse = invert(add(bent, 1.0, identity(size, groups)))
    return product(P, inverse), P, inverse


@kernel
def blocks_gradient(blocks: Blocks, found: tuple[Stack, Stack, Stack], slope: Stack) -> Reals:
    """From the `slope` in the Theta that `blocks_at` has `found`, to the gradient."""
    Theta, P, inverse = found
    if inverse.size:
        slope = product(slope, adjoint(inverse))
        against = adjoint_product(Theta, slope)
        both = product(P, add(adjoint(against), 1.0, against))
        add(slope, 1.0, _by_kind(blocks.active, -blocks.softness, both, 1.0, against))
    return _allowed(blocks, slope).reshape(slope.size).view(np.float64)


@kernel
def through(links: ActiveLinks, Theta: Stack) -> tuple[Stack, Stack, Stack, float, Stack]:
    """H, the three parts of what is `Amplified`, and the signals that leave the amplifiers."""
    (A, F_adjoint, D, ports, variance), count = links, links.D.shape[1]
    Z = _by_channel(product(Theta, A), count)
    H = add(adjoint_product(_by_channel(F_adjoint, count), Z), 1.0, D)
    noise = adjoint(rows(_by_channel(adjoint_product(Theta, F_adjoint), count), 0, ports))
    leaving, active = rows(Z, 0, ports), rows(regroup(Theta, 1), 0, ports)
    signal_power = scaled(variance / count, adjoint_product(leaving, leaving))
    return H, noise, signal_power, variance * inner(active, active), leaving


@kernel
def through_slope(
    links: ActiveLinks, Theta: Stack, leaving: Stack, slopes: tuple[Stack, Stack, Stack, float]
) -> Stack:
    """From the slopes in the first four results of `through`, to that in Theta."""
    (A, F_adjoint, D, ports, variance), (dH, in_noise, in_signal, in_power) = links, slopes
    (size, groups, _), count = Theta.shape, D.shape[1]
    dZ = _padded(scaled(2 * variance / count, product(leaving, in_signal)), groups * size)
    add_product(dZ, _by_channel(F_adjoint, count), dH)
    slope = product(dZ.reshape(A.shape), adjoint(A))
    heard = _padded(adjoint(in_noise), groups * size).reshape(F_adjoint.shape)
    add_product(slope, F_adjoint, adjoint(heard))
    return add(slope, 1.0, _by_kind(ports // size, 2 * variance * in_power, Theta, 0.0, Theta))


@kernel
def _allowed(blocks: Blocks, E: Stack) -> Stack:
    """The part of E that keeps each block of its kind, times the units."""
    (size, groups, _), out = E.shape, zeros(*E.shape)
    for j in range(size):
        for g in range(groups):
            for i in range(size):
                entry, mirrored = E[j, g, i], E[i, g, j]
                if blocks.reciprocal:
                    entry = mirrored = times(0.5, entry + mirrored)
                if g >= blocks.active:
                    entry = times(0.5, entry - mirrored.conjugate())
                out[j, g, i] = times(blocks.units[j, g, i], entry)
    return out


@kernel
def _by_kind(active: int, first: float, A: Stack, second: float, B: Stack) -> Stack:
    """`first` times A in the active groups, and `second` times B in the others."""
    (size, groups, _), out = A.shape, zeros(*A.shape)
    for j in range(size):
        for g in range(groups):
            for i in range(size):
                out[j, g, i] = times(first, A[j, g, i]) if g < active else times(second, B[j, g, i])
    return out


@kernel
def _by_channel(X: Stack, count: int) -> Stack:
    """A view with a group for each channel, and a row for each port."""
    return X.reshape(len(X) // count, count, X.shape[1] * X.shape[2])


@kernel
def _padded(X: Stack, ports: int) -> Stack:
    return above(X, zeros(X.shape[0], X.shape[1], ports - X.shape[2]))
