"""A `CascadeSurface` whose hops only lead forward, as kernels: a sweep there, and one back."""

from typing import NamedTuple

import numpy as np

from ...._linalg import Array
from ....kernels.compiler import kernel
from ....kernels.inverse import invert
from ....kernels.stacks import (
    Reals,
    Stack,
    add,
    add_product,
    adjoint,
    adjoint_product,
    identity,
    product,
    rows,
    scaled,
)

# For each surface: K = (I - jB)^-1, Theta, and the waves that arrive at it.
Swept = tuple[list[Stack], list[Stack], list[Stack]]


class CascadeChart(NamedTuple):
    """Surfaces and hops differ in size, so their stacks lie end to end in flat arrays."""

    axes: Array  # `left` and then `right` of each surface's `UnitaryBlocks`
    surfaces: Array  # for each: its first port, its groups, their size, and its first unknown
    order: Array  # of the surfaces, in which every hop leads forward
    hops: Array  # for each, in the order of their targets: source, target, and first entry
    links: Array  # of the hops
    A: Stack
    F: Stack
    D: Stack
    reciprocal: bool


@kernel
def cascade_response(chart: CascadeChart, unknowns: Reals) -> tuple[Stack, Swept]:
    """H, and what its gradient needs. The surfaces' are the first of the unknowns."""
    H, hop, count = scaled(1.0, chart.D), 0, len(chart.surfaces)
    inverses, Thetas, arriving, leaving = [H] * count, [H] * count, [H] * count, [H] * count
    for k in chart.order:
        first, groups, size, unknown = chart.surfaces[k]
        X = rows(chart.A, first, first + groups * size)
        while hop < len(chart.hops) and chart.hops[hop, 1] == k:
            add_product(X, _link(chart, hop), leaving[chart.hops[hop, 0]])
            hop += 1
        K = identity(size, groups)
        for g in range(groups):
            for i in range(size):
                for j in range(size):
                    own = unknowns[unknown + (g * size + i) * size + j]
                    other = unknowns[unknown + (g * size + j) * size + i]
                    K[j, g, i] += complex((own - other) / 2, -(own + other) / 2)
        cayley = add(scaled(2.0, invert(K)), -1.0, identity(size, groups))
        Theta = product(_axes(chart, k, 0), product(cayley, _axes(chart, k, 1)))
        leaving[k] = product(Theta, _grouped(X, Theta)).reshape(X.shape)
        inverses[k], Thetas[k], arriving[k] = K, Theta, X
        add_product(H, chart.F[first : first + groups * size], leaving[k])
    return H, (inverses, Thetas, arriving)


@kernel
def cascade_gradient(chart: CascadeChart, swept: Swept, dH: Stack, out: Reals) -> None:
    """From the slope in H to the gradient in the surfaces' unknowns."""
    (inverses, Thetas, arriving), hop = swept, len(chart.hops) - 1
    everywhere = adjoint_product(chart.F, dH)
    pulls = [rows(everywhere, each[0], each[0] + each[1] * each[2]) for each in chart.surfaces]
    for k in chart.order[::-1]:
        (_, groups, size, unknown), Theta = chart.surfaces[k], Thetas[k]
        pulled = _grouped(pulls[k], Theta)
        onward = adjoint_product(Theta, pulled).reshape(pulls[k].shape)
        while hop >= 0 and chart.hops[hop, 1] == k:
            add(pulls[chart.hops[hop, 0]], 1.0, adjoint_product(_link(chart, hop), onward))
            hop -= 1
        slope = product(pulled, adjoint(_grouped(arriving[k], Theta)))
        left, right = (
            product(_axes(chart, k, 0), inverses[k]),
            product(inverses[k], _axes(chart, k, 1)),
        )
        local = adjoint_product(left, product(slope, adjoint(right)))
        for g in range(groups):
            for i in range(size):
                for j in range(size):
                    own, other = local[j, g, i], local[i, g, j]
                    skew = 0.0 if chart.reciprocal else other.real - own.real
                    out[unknown + (g * size + i) * size + j] = own.imag + other.imag + skew


@kernel
def _axes(chart: CascadeChart, surface: int, side: int) -> Stack:
    _, groups, size, unknown = chart.surfaces[surface]
    first = 2 * unknown + side * groups * size * size
    return chart.axes[first : first + groups * size * size].reshape(size, groups, size)


@kernel
def _link(chart: CascadeChart, hop: int) -> Stack:
    (source, target, first), count, sizes = chart.hops[hop], chart.D.shape[1], chart.surfaces
    columns, height = sizes[source, 1] * sizes[source, 2], sizes[target, 1] * sizes[target, 2]
    return chart.links[first : first + columns * count * height].reshape(columns, count, height)


@kernel
def _grouped(waves: Stack, Theta: Stack) -> Stack:
    """A view with Theta's groups, in which each channel's waves are further columns."""
    return waves.reshape(len(waves) * waves.shape[1], Theta.shape[1], len(Theta))


NO_CASCADE = CascadeChart(
    np.zeros(0, complex),
    np.zeros((0, 4), int),
    np.zeros(0, int),
    np.zeros((0, 3), int),
    np.zeros(0, complex),
    *(np.zeros((0, 0, 0), complex),) * 3,
    True,
)


def lone_surface(groups: int, size: int, A: Stack, F: Stack, D: Stack) -> CascadeChart:
    """The chart around Theta = I of one reciprocal surface with these links."""
    axes = np.tile(np.eye(size, dtype=complex).repeat(groups, axis=0).ravel(), 2)
    surfaces, order = np.array([[0, groups, size, 0]]), np.zeros(1, int)
    return NO_CASCADE._replace(axes=axes, surfaces=surfaces, order=order, A=A, F=F, D=D)
