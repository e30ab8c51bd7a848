"""The usual parts for a band as one kernel, since their arrays are too small for NumPy to be quick.

They are an `IdealSurface` on shared paths, and a `DirectBeamformer` or `WaterFilling` that offers
its `plain_W`. The formulas are those of the parts.
"""

from typing import NamedTuple

import numpy as np

from ...model.paths import SharedPaths
from ..fast import stacks
from ..fast.columns import add_column, dot
from ..fast.compiler import kernel
from ..fast.goal import Goal
from ..fast.stacks import Reals, Stack, add, adjoint, adjoint_product, product, regroup, scaled
from ..fast.stages import Stage
from .kernels import mean_cost, message_rates, signal_slopes
from .surfaces import IdealSurface

# On larger blocks, BLAS gains more than calling it costs.
_LARGEST = 32


class FusedParts(NamedTuple):
    """H = bare + 2 f F (I - jB)^-1 A a. W is empty for water-filling to one antenna."""

    A: Stack
    F_adjoint: Stack
    f: Stack
    a: Stack
    bare: Stack
    W: Stack
    goal: Goal


def fused(surface: object, beamformer: object, stage: Stage) -> FusedParts | None:
    """None unless these parts have a compiled form."""
    if not isinstance(surface, IdealSurface) or not isinstance(paths := surface.paths, SharedPaths):
        return None
    W, f = getattr(beamformer, "plain_W", None), paths.f.reshape(1, -1, len(paths.F))
    if W is None or surface.Q.shape[2] > _LARGEST or stage.attenuation * stage.bob_attenuation != 1:
        return None
    arrays = surface.A, surface.F.conj(), f, paths.a, surface.bare, W
    return FusedParts._make([*map(stacks.by_columns, arrays), stage.goal])


@kernel
def cost_and_gradient(parts: FusedParts, unknowns: Reals) -> tuple[float, Reals, Reals]:
    """Also returns the quantities."""
    A, F_adjoint, f, a, bare, W, goal = parts
    (waves, groups, size), (columns, count, antennas) = A.shape, W.shape
    K, F_adjoint = _cayley(unknowns, groups, size), regroup(F_adjoint, 1)
    V, heard = product(K, A), stacks.zeros(waves, 1, f.shape[2])
    through = adjoint_product(F_adjoint, regroup(V, 1))
    for wave in range(waves):  # f times that. Its columns are too long for `product`.
        for path in range(len(f)):
            add_column(heard, wave, through[wave, 0, path], f, path, 0)
    H = add(scaled(1.0, bare), 2.0, product(regroup(heard, count), a))
    free, gradient = scaled(1.0, W) if columns else _filled(H), np.zeros(unknowns.size)
    for i in range(W.size):
        j = groups * size * size + 2 * i
        move = complex(unknowns[j], unknowns[j + 1])
        free[i % columns, i // (columns * antennas), i // columns % antennas] += move
    shrink = np.sqrt(count / stacks.inner(free, free))
    sent = scaled(shrink, free)
    rates, gradients = message_rates(goal, product(H, sent))
    cost, slopes = mean_cost(goal, rates)

    dY = signal_slopes(goal, gradients, slopes)
    dW = adjoint_product(H, dY)
    add(dW, -stacks.inner(sent, dW) / count, sent)
    for i in range(W.size):
        j = groups * size * size + 2 * i
        slope = dW[i % columns, i // (columns * antennas), i // columns % antennas]
        gradient[j], gradient[j + 1] = shrink * slope.real, shrink * slope.imag
    back = adjoint_product(f, regroup(product(dY, adjoint(product(a, sent))), 1))
    half = product(adjoint_product(K, regroup(product(F_adjoint, back), groups)), adjoint(V))
    for row in range(groups * size):
        for j in range(size):
            g, i = divmod(row, size)
            gradient[row * size + j] = half[j, g, i].imag + half[i, g, j].imag
    return cost, gradient, rates


@kernel
def _cayley(B: Reals, groups: int, size: int) -> Stack:
    """(I - jB)^-1, by Gauss-Jordan elimination. Its real part is definite, so no pivot is small."""
    K = stacks.identity(size, groups)
    for g in range(groups):
        for j in range(size):
            for i in range(size):
                K[j, g, i] -= complex(0.0, B[(g * size + j) * size + i])
        for j in range(size):
            inverse = stacks.times(1 / stacks.square(K[j, g, j]), K[j, g, j].conjugate())
            for i in range(size):
                K[j, g, i] = inverse if i == j else stacks.by(inverse, K[j, g, i])
            for k in range(size):
                if k != j:
                    factor, K[k, g, j] = -K[k, g, j], 0
                    add_column(K, k, factor, K, j, g)
    return K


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
