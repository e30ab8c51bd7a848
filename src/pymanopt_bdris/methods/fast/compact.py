"""The compact form: R_e - R_b, in nats, as a function of W and Lambda alone.

    X = A W,   C = anchor + basis Lambda,   Z = reflect(C, X),   Y = D W + F Z

A point stacks W, of any norm, above Lambda. Every matrix is a stack (see `stacks`) of one group.
"""

from typing import NamedTuple

import numpy as np

from .compiler import kernel
from .decompositions import thin_qr
from .reflection import Reflection, reflect, reflect_adjoint
from .stacks import (
    Reals,
    Stack,
    above,
    add,
    add_product,
    adjoint,
    adjoint_product,
    beside,
    identity,
    inner,
    product,
    regroup,
    rows,
    scaled,
)


class Links(NamedTuple):
    """The whitened links, Bob's rows above Eve's. Row k has noise floor[k] + leakage[k] |X|^2."""

    A: Stack  # M x Nt
    D_adjoint: Stack  # Nt x K
    F_adjoint: Stack  # M x K
    floor: Reals
    leakage: Reals
    bob_rows: int
    groups: int


class Chart(NamedTuple):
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
def chart_at(links: Links, anchor: Stack) -> Chart:
    """The basis spans F^H, where every gradient in Z lies, and the anchor, so that a step can
    also undo whatever part of the anchor lies outside F^H."""
    return Chart(anchor, thin_qr(beside(links.F_adjoint, anchor))[0])


@kernel
def whiten(Y: Stack, noise: Reals) -> Stack:
    out = scaled(1.0, Y)
    for k in range(noise.size):
        for s in range(Y.shape[0]):
            out[s, 0, k] *= 1 / np.sqrt(noise[k])
    return out


@kernel
def propagate(links: Links, chart: Chart, point: Stack) -> Signals:
    antennas = links.A.shape[0]
    W = rows(point, 0, antennas)
    norm = np.sqrt(inner(W, W))
    W = scaled(1 / norm, W)
    X = product(links.A, W)
    C = add_product(scaled(1.0, chart.anchor), chart.basis, rows(point, antennas, point.shape[2]))
    Z, reflection = reflect(regroup(C, links.groups), regroup(X, links.groups))
    Z = regroup(Z, 1)
    Y = add(adjoint_product(links.D_adjoint, W), 1.0, adjoint_product(links.F_adjoint, Z))
    incident, noise = inner(X, X), np.zeros(links.floor.size)
    for k in range(noise.size):
        noise[k] = links.floor[k] + links.leakage[k] * incident
    return Signals(W, norm, X, C, Z, whiten(Y, noise), noise, reflection)


@kernel
def propagate_adjoint(links: Links, chart: Chart, signals: Signals, dY: Stack) -> Stack:
    """Turn a gradient in the whitened Y into the gradient in the point."""
    W, norm, X, _, _, Y, noise, reflection = signals
    through_noise = 0.0
    for k in range(noise.size):
        for s in range(Y.shape[0]):
            through_noise -= (dY[s, 0, k].conjugate() * Y[s, 0, k]).real * (
                links.leakage[k] / noise[k]
            )
    dY = whiten(dY, noise)
    dC, dX = reflect_adjoint(reflection, regroup(product(links.F_adjoint, dY), links.groups))
    dX = add(regroup(dX, 1), through_noise, X)
    dW = add_product(adjoint_product(links.A, dX), links.D_adjoint, dY)
    dW = scaled(1 / norm, add(dW, -inner(W, dW), W))
    return above(dW, adjoint_product(chart.basis, regroup(dC, 1)))


@kernel
def log_det(Y: Stack) -> tuple[float, Stack, Stack]:
    """log det(I + Y^H Y), its gradient, and a factor B with B B^H = (I + Y^H Y)^-1.

    All three come from the QR of [Y; I], which keeps its digits at any SNR.
    """
    streams, _, height = Y.shape
    Q, R = thin_qr(above(Y, identity(streams, 1)))
    value = 0.0
    for s in range(streams):
        value += 2 * np.log(R[s, 0, s].real)
    B = rows(Q, height, height + streams)
    return value, product(rows(Q, 0, height), scaled(2.0, adjoint(B))), B


@kernel
def rate_gap(links: Links, Y: Stack) -> tuple[float, Stack]:
    """R_e - R_b and its gradient in Y."""
    bob, bob_gradient, _ = log_det(rows(Y, 0, links.bob_rows))
    eve, eve_gradient, _ = log_det(rows(Y, links.bob_rows, Y.shape[2]))
    return eve - bob, above(scaled(-1.0, bob_gradient), eve_gradient)
