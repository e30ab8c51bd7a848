"""The usual parts for a band as one kernel: an `IdealSurface`, and a `DirectBeamformer` or
`WaterFilling` in white noise. The formulas are those of the parts.
"""

from typing import NamedTuple

import numpy as np

from ....kernels import stacks
from ....kernels.columns import add_column, dot
from ....kernels.compiler import kernel
from ....kernels.inverse import invert
from ....kernels.stacks import Reals, Stack, add, adjoint, adjoint_product, product, regroup, scaled
from ...objective import RateObjective, mean_cost
from ...rate_kernel import row_rates, signal_slopes


class PassiveChart(NamedTuple):
    """H = bare + 2 f F (I - jB)^-1 A a. Adjoints are kept, since a plain product is quicker."""

    A: Stack
    F: Stack
    f: Stack
    a: Stack
    bare: Stack
    F_adjoint: Stack
    f_adjoint: Stack


class FusedBand(NamedTuple):
    surface: PassiveChart
    W: Stack  # empty for water-filling to one antenna
    goal: RateObjective


@kernel
def band_cost(parts: FusedBand, unknowns: Reals) -> tuple[float, Reals, Reals]:
    """The cost, its gradient and the quantities."""
    (surface, W, goal), gradient = parts, np.zeros(unknowns.size)
    (H, K, V), count = response(surface, unknowns), W.shape[1]
    free = add(unpacked(unknowns, K.size, W), 1.0, W) if len(W) else _filled(H)
    shrink = np.sqrt(count / stacks.inner(free, free))
    sent = scaled(shrink, free)
    rates, gradients = row_rates(goal.table, goal.edges, product(H, sent))
    cost, slopes = mean_cost(goal, rates)

    dY = signal_slopes(goal.table, goal.edges, gradients, slopes)
    if len(W):
        dW = adjoint_product(H, dY)
        pack(scaled(shrink, add(dW, -stacks.inner(sent, dW) / count, sent)), gradient, K.size)
    surface_gradient(surface, K, V, product(dY, adjoint(product(surface.a, sent))), gradient)
    return cost, gradient, rates


@kernel
def response(surface: PassiveChart, unknowns: Reals) -> tuple[Stack, Stack, Stack]:
    """H, K = (I - jB)^-1, and the voltages K A. B is the first of the unknowns."""
    A, F, f, a, bare, _, _ = surface
    _, groups, size = A.shape
    K = stacks.identity(size, groups)
    for g in range(groups):
        for j in range(size):
            for i in range(size):
                K[j, g, i] -= complex(0.0, unknowns[(g * size + j) * size + i])
    V = product(invert(K), A)
    heard = product(f, product(F, regroup(V, 1)))
    return add(scaled(1.0, bare), 2.0, product(regroup(heard, a.shape[1]), a)), K, V


@kernel
def surface_gradient(surface: PassiveChart, K: Stack, V: Stack, slope: Stack, out: Reals) -> None:
    """From the `slope` in H, times a^H, to the gradient in B."""
    (size, groups, _), back = K.shape, product(surface.f_adjoint, regroup(slope, 1))
    pulled = regroup(product(surface.F_adjoint, back), groups)
    if size <= len(V):  # K^H pulled V^H, in the cheaper order. K is symmetric.
        half = product(stacks.conjugate(K), product(pulled, adjoint(V)))
    else:
        half = product(product(stacks.conjugate(K), pulled), adjoint(V))
    for g in range(groups):
        for i in range(size):
            for j in range(size):
                out[(g * size + i) * size + j] = half[j, g, i].imag + half[i, g, j].imag


@kernel
def unpacked(unknowns: Reals, first: int, like: Stack) -> Stack:
    """The unknowns from `first` on, as NumPy would view them as an array of complex matrices."""
    (columns, count, height), out = like.shape, stacks.zeros(*like.shape)
    for n in range(count):
        for i in range(height):
            for j in range(columns):
                out[j, n, i], first = complex(unknowns[first], unknowns[first + 1]), first + 2
    return out


@kernel
def pack(slope: Stack, out: Reals, first: int) -> None:
    """The reverse of `unpacked`."""
    columns, count, height = slope.shape
    for n in range(count):
        for i in range(height):
            for j in range(columns):
                out[first], out[first + 1] = slope[j, n, i].real, slope[j, n, i].imag
                first += 2


@kernel
def _filled(H: Stack) -> Stack:
    """Each subcarrier's matched filter, with the power that water-filling gives it."""
    matched, W, count = adjoint(H), stacks.zeros(1, H.shape[1], len(H)), H.shape[1]
    floors, least, level, used, wet = np.zeros(count), np.inf, np.inf, count + 2, count + 1
    for n in range(count):
        floors[n] = 1 / (dot(matched, 0, matched, 0, n).real + 1e-250)
        least = min(least, floors[n])  # Taken off first, or at low SNR the power is lost beside it.
    while wet < used:  # The level falls until no more subcarriers run dry.
        total, used, wet = float(count), wet, 0
        for floor in floors:
            if floor - least < level:
                total, wet = total + (floor - least), wet + 1
        level = total / wet
    for n in range(count):
        power = max(level - (floors[n] - least), 0.0)
        add_column(W, 0, complex(np.sqrt(power * floors[n])), matched, 0, n)
    return W
