"""From Z = Theta X back to a whole Theta, once, at the end.

A symmetric unitary Theta with Theta X = Z also has Theta conj(Z) = conj(X). So every column p of
P = [Z + conj X, j (Z - conj X)] satisfies Theta conj(p) = p, and P^H P is real. Conversely, if the
unitary Q gives P = Q R with R real, then Q Q^T is such a Theta. Gram-Schmidt finds that Q.
"""

import numpy as np

from .compiler import kernel
from .decompositions import square, thin_qr
from .stacks import Stack, adjoint_product, beside, product, regroup, transpose, zeros


@kernel
def complete(X: Stack, Z: Stack, groups: int) -> tuple[Stack, Stack]:
    """The real `basis` and the `core` of a `Surface` that maps X to Z."""
    streams, _, elements = X.shape
    parts, P = zeros(4 * streams, 1, elements), zeros(2 * streams, 1, elements)
    for s in range(streams):
        for i in range(elements):
            x, z = X[s, 0, i], Z[s, 0, i]
            parts[4 * s, 0, i], parts[4 * s + 1, 0, i] = x.real, x.imag
            parts[4 * s + 2, 0, i], parts[4 * s + 3, 0, i] = z.real, z.imag
            P[2 * s, 0, i], P[2 * s + 1, 0, i] = z + x.conjugate(), 1j * (z - x.conjugate())
    basis = thin_qr(regroup(parts, groups))[0]
    Q = unitary_factor(adjoint_product(basis, regroup(P, groups)))
    return basis, product(Q, transpose(Q))


@kernel
def unitary_factor(P: Stack) -> Stack:
    """The square Q of a QR with column pivoting, without which noise could make R complex."""
    columns, groups, size = P.shape
    # Faint unit vectors come last in the pivoting and fill in whatever P does not span.
    rest, Q = beside(P, zeros(size, groups, size)), zeros(size, groups, size)
    for g in range(groups):
        whole = 1e-200
        for j in range(columns):
            for i in range(size):
                whole += square(P[j, g, i])
        for i in range(size):
            rest[columns + i, g, i] = 1e-9 * np.sqrt(whole)
        for k in range(size):
            pivot, largest = 0, 0.0
            for j in range(columns + size):
                energy = 0.0
                for i in range(size):
                    energy += square(rest[j, g, i])
                if energy > largest:
                    pivot, largest = j, energy
            for i in range(size):
                Q[k, g, i] = rest[pivot, g, i] / np.sqrt(largest)
            for j in range(columns + size):
                overlap = 0j
                for i in range(size):
                    overlap += Q[k, g, i].conjugate() * rest[j, g, i]
                for i in range(size):
                    rest[j, g, i] -= overlap * Q[k, g, i]
    # Small pivots cost orthogonality, which a second pass restores.
    return thin_qr(Q)[0]
