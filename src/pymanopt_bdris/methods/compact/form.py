"""The compact form: the received signals as a function of W and Lambda alone.

    X = A W,   C = anchor + basis Lambda,   Z = reflect(C, X),   Y = D W + F Z

A point stacks W, of any norm, above Lambda. Every matrix is a stack (see `stacks`) of one group.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.compiler import inlined, kernel
from ...kernels.decompositions import thin_qr
from ...kernels.stacks import (
    Reals,
    Stack,
    above,
    add,
    add_product,
    adjoint_product,
    beside,
    complex_multiply,
    identity,
    inner,
    product,
    regroup,
    rows,
    scaled,
    times,
    zeros,
)
from .reflection import Reflection, reflect, reflect_adjoint


class CompactLinks(NamedTuple):
    """The whitened links, Bob's rows above Eve's. Row k has noise floor[k] + leakage[k] |X|^2.

    Where Eve is drawn, D and the noise repeat her rows for each draw, and F has them once.
    """

    A: Stack  # M x Nt
    D_adjoint: Stack  # Nt x K
    F_adjoint: Stack  # M x K
    floor: Reals
    leakage: Reals
    bob_rows: int
    groups: int


class AnchorChart(NamedTuple):
    """Coordinates around one surface: C = anchor + basis Lambda."""

    anchor: Stack
    basis: Stack


class Signals(NamedTuple):
    """What travels along the links at one point."""

    W: Stack  # unit norm
    norm: float  # of the point's own W
    X: Stack
    C: Stack
    Z: Stack
    Y: Stack  # divided row by row by the root of `noise`
    noise: Reals
    reflection: Reflection


@kernel
def chart_at(links: CompactLinks, anchor: Stack) -> AnchorChart:
    """The basis spans F^H, where every gradient in Z lies, and the anchor, so that a step can
    also undo whatever part of the anchor lies outside F^H."""
    return AnchorChart(anchor, thin_qr(beside(links.F_adjoint, anchor))[0])


@kernel
def first_guess(links: CompactLinks, columns: int) -> Stack:
    """The first guess at V for `reflect`: of order 1 if Alice reaches only first ports."""
    antennas, _, ports = links.A.shape
    size = ports // links.groups
    for later in range(1, size):
        for port in range(later, ports, size):
            for antenna in range(antennas):
                if links.A[antenna, 0, port]:
                    return identity(min(2 * columns, size), links.groups)
    return identity(1, links.groups)


@kernel
def row_of_F(links: CompactLinks, row: int) -> int:
    bob, height = links.bob_rows, links.F_adjoint.shape[0]
    return row if row < height else bob + (row - bob) % (height - bob)


@kernel
def propagate(links: CompactLinks, chart: AnchorChart, point: Stack, guess: Stack) -> Signals:
    """The signals at a point. `guess` is a nearby point's `reflection.V`, or `first_guess`."""
    antennas = links.A.shape[0]
    W = rows(point, 0, antennas)
    norm = np.sqrt(inner(W, W))
    W = scaled(1 / norm, W)
    X = product(links.A, W)
    C = add_product(scaled(1.0, chart.anchor), chart.basis, rows(point, antennas, point.shape[2]))
    Z, reflection = reflect(regroup(C, links.groups), regroup(X, links.groups), guess)
    Z = regroup(Z, 1)
    Y, reflected = adjoint_product(links.D_adjoint, W), adjoint_product(links.F_adjoint, Z)
    incident, noise = inner(X, X), np.zeros(links.floor.size)
    for k in range(noise.size):
        noise[k] = links.floor[k] + links.leakage[k] * incident
        for s in range(Y.shape[0]):
            Y[s, 0, k] = times(
                1 / np.sqrt(noise[k]), Y[s, 0, k] + reflected[s, 0, row_of_F(links, k)]
            )
    return Signals(W, norm, X, C, Z, Y, noise, reflection)


@inlined
def origin(links: CompactLinks, W: Stack, anchor: Stack) -> tuple[AnchorChart, Stack, Signals]:
    """The chart around a design, the design as a point of it, and its signals."""
    chart = chart_at(links, anchor)
    point = above(W, zeros(W.shape[0], 1, chart.basis.shape[0]))
    return chart, point, propagate(links, chart, point, first_guess(links, W.shape[0]))


@kernel
def propagate_adjoint(
    links: CompactLinks, chart: AnchorChart, signals: Signals, dY: Stack
) -> Stack:
    """Turn a gradient in the whitened Y into the gradient in the point."""
    W, norm, X, _, _, Y, noise, reflection = signals
    through_noise, dY = 0.0, scaled(1.0, dY)
    pooled = zeros(Y.shape[0], 1, links.F_adjoint.shape[0])
    for k in range(noise.size):
        for s in range(Y.shape[0]):
            along = complex_multiply(dY[s, 0, k].conjugate(), Y[s, 0, k]).real
            through_noise -= along * (links.leakage[k] / noise[k])
            dY[s, 0, k] = times(1 / np.sqrt(noise[k]), dY[s, 0, k])
            pooled[s, 0, row_of_F(links, k)] += dY[s, 0, k]
    dC, dX = reflect_adjoint(reflection, regroup(product(links.F_adjoint, pooled), links.groups))
    dX = add(regroup(dX, 1), through_noise, X)
    dW = add_product(adjoint_product(links.A, dX), links.D_adjoint, dY)
    dW = scaled(1 / norm, add(dW, -inner(W, dW), W))
    return above(dW, adjoint_product(chart.basis, regroup(dC, 1)))
