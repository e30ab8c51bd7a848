"""From Z = Theta X back to a whole Theta, once, at the end.

A symmetric unitary Theta with Theta X = Z also has Theta conj(Z) = conj(X). So every column p of
P = [Z + conj X, j (Z - conj X)] satisfies Theta conj(p) = p, and P^H P is real. Conversely, if the
unitary Q gives P = Q R with R real, then Q Q^T is such a Theta. Gram-Schmidt finds that Q. Where P
leaves Q free, it takes such columns of an earlier surface instead, so that Theta moves little.
"""

import numpy as np

from .._linalg import Array, norm
from ..kernels.columns import add_column, dot
from ..kernels.compiler import kernel
from ..kernels.decompositions import thin_qr
from ..kernels.stacks import (
    Stack,
    add,
    adjoint_product,
    beside,
    by_columns,
    product,
    regroup,
    stack,
    transpose,
    zeros,
)
from ..model.problem import Problem
from ..model.surface import Surface

# Staying near an earlier surface costs the cube of its rank, so past this one it is not tried.
_MOST_KEPT = 256


def completed(problem: Problem, X: Array, Z: Array, near: Surface | None) -> Surface:
    """The surface that reflects X as Z, and all else much as `near` does."""
    groups, size, _ = problem.block_shape
    old, faint = [np.zeros((0, groups, rows), complex) for rows in (size, 0)], 1e-9
    if near and near.groups == groups and near.core.shape[-1] <= _MOST_KEPT:
        old = [by_columns(near.basis), by_columns(near.core)]
        # An idle stream points anywhere. Leaving it out changes the rate by under 1e-5 nats.
        faint = max(3e-3 / (3 + norm(problem.D) + norm(problem.F)), faint)
    basis, core = complete(stack(X), stack(Z), old[0], old[1], faint)
    return Surface(basis.real.transpose(1, 2, 0).copy(), core.transpose(1, 2, 0))


@kernel
def complete(
    X: Stack, Z: Stack, old_basis: Stack, old_core: Stack, faint: float
) -> tuple[Stack, Stack]:
    """The real `basis` and the `core` of a `Surface` that maps X to Z, near the old one.

    An old basis without columns is the identity. Parts of X below `faint` times the whole are
    reflected as before, and not as Z says.
    """
    streams, _, elements = X.shape
    rank, groups, size = old_basis.shape
    parts, P = zeros(4 * streams, 1, elements), zeros(2 * streams, 1, elements)
    for s in range(streams):
        for i in range(elements):
            x, z = X[s, 0, i], Z[s, 0, i]
            parts[4 * s, 0, i], parts[4 * s + 1, 0, i] = x.real, x.imag
            parts[4 * s + 2, 0, i], parts[4 * s + 3, 0, i] = z.real, z.imag
            P[2 * s, 0, i], P[2 * s + 1, 0, i] = z + x.conjugate(), 1j * (z - x.conjugate())
    width = min(max(4 * streams, rank), size)
    basis = pivoted(regroup(parts, groups), old_basis, faint, width)

    overlap = adjoint_product(old_basis, basis)
    old = adjoint_product(overlap, add(product(old_core, overlap), -1.0, overlap))
    fixed = zeros(2 * width, groups, width)  # e + Theta e and j (e - Theta e), for unit vectors e
    for j in range(width):
        for g in range(groups):
            add_column(fixed, j, 0.5, old, j, g)
            add_column(fixed, width + j, -0.5j, old, j, g)
            fixed[j, g, j] += 1
    Q = pivoted(adjoint_product(basis, regroup(P, groups)), fixed, faint, width)
    return basis, product(Q, transpose(Q))


@kernel
def pivoted(first: Stack, fill: Stack, faint: float, width: int) -> Stack:
    """`width` orthonormal columns that span `first`, and then as much of `fill` as fits.

    Without column pivoting, rounding error in a weak column could make R complex.
    """
    leading, groups, size = first.shape
    rest, Q = beside(first, fill), zeros(width, groups, size)
    for g in range(groups):
        whole = 1e-200
        for j in range(leading):
            whole += dot(rest, j, rest, j, g).real
        for k in range(width):
            pivot, largest, energy = 0, 0.0, 0.0
            for j in range(rest.shape[0]):
                own = dot(rest, j, rest, j, g).real
                worth = own if j < leading else own * (faint * faint) * whole
                if worth > largest:
                    pivot, largest, energy = j, worth, own
            if largest <= 1e-28 * whole:
                break
            add_column(Q, k, 1 / np.sqrt(energy), rest, pivot, g)
            for j in range(rest.shape[0]):
                add_column(rest, j, -dot(Q, k, rest, j, g), Q, k, g)
    # Small pivots cost orthogonality, which a second pass restores.
    return thin_qr(Q)[0]
