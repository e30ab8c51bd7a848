"""The preconditioner that removes the stiffness of nulling a receiver.

Where Eve is strong, R_e is a narrow valley: its Gauss-Newton Hessian J^T J has 2 Ne Ns huge
eigenvalues, while everything else curves by about nu, the slope of R_b in log amplitude. The same
holds for what a Bob hears of the other columns. The descent therefore starts from the inverse
Hessian (nu I + J^T J)^-1 = (I - sum_i q_i q_i^T) / nu.
"""

import numpy as np
from numpy.typing import NDArray

from ...kernels.compiler import kernel
from ...kernels.decompositions import thin_qr
from ...kernels.stacks import (
    Stack,
    above,
    add,
    adjoint,
    assign,
    complex_multiply,
    identity,
    inner,
    rows,
    scaled,
    zeros,
)
from ..objective import RateObjective, secrecy_cost
from .form import AnchorChart, CompactLinks, Signals, origin, propagate_adjoint

# Parts of Y that are best near zero. Each is a row: its first and last row of Y, exclusive, and
# then for every column of Y whether it belongs.
Nulls = NDArray[np.int64]


# The least nu, for a design that gives Bob nothing.
FLATTEST = 1e-8
NO_DIRECTIONS = np.zeros((0, 1, 0), complex)


@kernel
def directions_at(
    links: CompactLinks,
    goal: RateObjective,
    W: Stack,
    anchor: Stack,
    nulls: Nulls,
    count: int,
    stiffness: float,
) -> Stack:
    """The `count` directions q_i at a design, or none unless its nu is below `stiffness`."""
    chart, _, signals = origin(links, W, anchor)
    nu = max(secrecy_cost(goal, signals.Y)[2], FLATTEST)
    if stiffness <= nu:
        return zeros(0, 1, 0)
    return stiff_directions(links, whitened_entries(nulls, count, signals.Y), chart, signals, nu)


@kernel
def whitened_entries(nulls: Nulls, count: int, Y: Stack) -> Stack:
    """Gradients in Y, side by side, of sqrt(2) left^H dY right: the rows of J, but for the links.

    The Gauss-Newton part of the second derivative of log det is the squared norm of that matrix.
    """
    columns, _, height = Y.shape
    seeds, n = zeros(count * columns, 1, height), 0
    for null in nulls:
        part = rows(Y, null[0], null[1])
        left = _inverse_root(adjoint(part))
        for s in range(columns):
            assign(part[s : s + 1], float(null[2 + s]), part[s : s + 1])
        right = _inverse_root(part)
        for entry in range(2 * part.shape[2] * columns):
            antenna, column = divmod(entry // 2, columns)
            if null[2 + column]:
                weight = np.sqrt(2) * (1j if entry % 2 else 1 + 0j)
                for s in range(columns):
                    for k in range(part.shape[2]):
                        seeds[n * columns + s, 0, null[0] + k] = complex_multiply(
                            weight * left[antenna, 0, k], right[column, 0, s].conjugate()
                        )
                n += 1
    return seeds


@kernel
def stiff_directions(
    links: CompactLinks, seeds: Stack, chart: AnchorChart, signals: Signals, nu: float
) -> Stack:
    """The q_i, side by side: the upper part of the orthonormal factor of [J^T; sqrt(nu) I]."""
    streams = signals.Y.shape[0]
    count = seeds.shape[0] // streams
    upper = zeros(count * streams, 1, links.A.shape[0] + chart.basis.shape[0])
    lower = zeros(count, 1, count)
    for n in range(count):
        first, last = n * streams, (n + 1) * streams
        q, tail = upper[first:last], lower[n : n + 1]
        add(q, 1.0, propagate_adjoint(links, chart, signals, seeds[first:last]))
        tail[0, 0, n] = np.sqrt(nu)
        for m in range(2 * n):  # Twice over, since the rows of J can be nearly dependent.
            earlier = upper[m % n * streams : (m % n + 1) * streams]
            earlier_tail = lower[m % n : m % n + 1]
            overlap = inner(earlier, q) + inner(earlier_tail, tail)
            add(q, -overlap, earlier)
            add(tail, -overlap, earlier_tail)
        shrink = 1 / np.sqrt(inner(q, q) + inner(tail, tail))
        assign(q, shrink, q)
        assign(tail, shrink, tail)
    return upper


@kernel
def precondition(stiff: Stack, nu: float, gradient: Stack) -> Stack:
    streams = gradient.shape[0]
    out = scaled(1 / nu, gradient)
    for n in range(0, stiff.shape[0], streams):
        q = stiff[n : n + streams]
        add(out, -inner(q, gradient) / nu, q)
    return out


@kernel
def _inverse_root(Y: Stack) -> Stack:
    """A factor B with B B^H = (I + Y^H Y)^-1. The QR of [Y; I] keeps its digits at any SNR."""
    return rows(thin_qr(above(Y, identity(len(Y), 1)))[0], Y.shape[2], Y.shape[2] + len(Y))
