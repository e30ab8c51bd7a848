"""QR and singular value decompositions of stacks of small matrices."""

import numpy as np

from .compiler import kernel
from .stacks import Reals, Stack, identity, scaled, times, zeros

# A direction or singular value this far below its neighbours is rounding error.
NEGLIGIBLE = 1e-14


@kernel
def square(z: complex) -> float:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag


@kernel
def thin_qr(A: Stack) -> tuple[Stack, Stack]:
    """A = Q R by Gram-Schmidt. Where A lacks rank, the last columns of Q are zero."""
    columns, groups, height = A.shape
    width = min(columns, height)
    Q, R = zeros(width, groups, height), zeros(columns, groups, width)
    rest = np.zeros(height, np.complex128)
    for g in range(groups):
        rank = 0
        for j in range(columns):
            whole = 0.0
            for i in range(height):
                rest[i] = A[j, g, i]
                whole += square(rest[i])
            left = whole
            for _ in range(2):
                for k in range(rank):
                    overlap = 0j
                    for i in range(height):
                        overlap += Q[k, g, i].conjugate() * rest[i]
                    for i in range(height):
                        rest[i] -= overlap * Q[k, g, i]
                    R[j, g, k] += overlap
                left = 0.0
                for i in range(height):
                    left += square(rest[i])
                # A second pass is needed only to undo heavy cancellation.
                if rank == width or left > 1e-2 * whole:
                    break
            if rank < width and left > NEGLIGIBLE**2 * whole:
                R[j, g, rank] = np.sqrt(left)
                for i in range(height):
                    Q[rank, g, i] = times(1 / np.sqrt(left), rest[i])
                rank += 1
    return Q, R


@kernel
def svd(A: Stack) -> tuple[Stack, Reals, Stack]:
    """Square A = U diag(sigma) V^H by one-sided Jacobi rotations, with `sigma[group, index]`.

    The values are not sorted. Negligible ones are zero, and so are their columns of U.
    """
    size, groups, _ = A.shape
    U, V = scaled(1.0, A), identity(size, groups)
    floor, sigma = np.zeros(groups), np.zeros((groups, size))
    for j in range(size):
        for g in range(groups):
            for i in range(size):
                floor[g] += NEGLIGIBLE**2 * square(U[j, g, i])
    for _ in range(30):
        settled = True
        for p in range(size - 1):
            for q in range(p + 1, size):
                for g in range(groups):  # Innermost, so that the processor overlaps the groups.
                    a, b, overlap = 0.0, 0.0, 0j
                    for i in range(size):
                        a += square(U[p, g, i])
                        b += square(U[q, g, i])
                        overlap += U[p, g, i].conjugate() * U[q, g, i]
                    coupling = square(overlap)
                    if coupling <= NEGLIGIBLE**2 * a * b or min(a, b) <= floor[g]:
                        continue
                    # Convergence is quadratic: a sweep of rotations this small is the last.
                    settled &= coupling < NEGLIGIBLE * a * b
                    half = (b - a) / 2
                    root = np.sqrt(half * half + coupling)
                    scale = 1 / np.sqrt(2 * root * (abs(half) + root))
                    cosine = (abs(half) + root) * scale
                    sine = times(scale if half >= 0 else -scale, overlap)
                    for i in range(size):
                        x, y = U[p, g, i], U[q, g, i]
                        U[p, g, i] = times(cosine, x) - sine.conjugate() * y
                        U[q, g, i] = sine * x + times(cosine, y)
                        x, y = V[p, g, i], V[q, g, i]
                        V[p, g, i] = times(cosine, x) - sine.conjugate() * y
                        V[q, g, i] = sine * x + times(cosine, y)
        if settled:
            break
    for j in range(size):
        for g in range(groups):
            energy = 0.0
            for i in range(size):
                energy += square(U[j, g, i])
            sigma[g, j] = np.sqrt(energy) if energy > floor[g] else 0.0
            shrink = 1 / sigma[g, j] if energy > floor[g] else 0.0
            for i in range(size):
                U[j, g, i] = times(shrink, U[j, g, i])
    return U, sigma, V
