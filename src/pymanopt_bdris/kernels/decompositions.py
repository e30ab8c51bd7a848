"""QR and singular value decompositions of stacks of small matrices."""

import numpy as np

from .columns import add_column, dot, rotate
from .compiler import kernel
from .stacks import Reals, Stack, product, scaled, square, times, zeros

# A direction or singular value this far below its neighbours is rounding error.
NEGLIGIBLE, NEGLIGIBLE_ENERGY = 1e-14, 1e-28


@kernel
def thin_qr(A: Stack) -> tuple[Stack, Stack]:
    """A = Q R by Gram-Schmidt. Where A lacks rank, the last columns of Q are zero."""
    columns, groups, height = A.shape
    width = min(columns, height)
    Q, R = zeros(width, groups, height), zeros(columns, groups, width)
    rest = scaled(1.0, A)
    for g in range(groups):
        rank = 0
        for j in range(columns):
            whole = left = dot(rest, j, rest, j, g).real
            for _ in range(2):
                for k in range(rank):
                    overlap = dot(Q, k, rest, j, g)
                    add_column(rest, j, -overlap, Q, k, g)
                    R[j, g, k] += overlap
                left = dot(rest, j, rest, j, g).real
                # A second pass is needed only to undo heavy cancellation.
                if rank == width or left > 1e-2 * whole:
                    break
            if rank < width and left > NEGLIGIBLE_ENERGY * whole:
                R[j, g, rank] = np.sqrt(left)
                add_column(Q, rank, 1 / np.sqrt(left), rest, j, g)
                rank += 1
    return Q, R


@kernel
def svd(A: Stack, guess: Stack) -> tuple[Stack, Reals, Stack]:
    """Square A = U diag(sigma) V^H by one-sided Jacobi rotations, with `sigma[group, index]`.

    The rotations begin at V = `guess`, any unitary stack; a nearby matrix's saves half of them.
    The values are not sorted. Negligible ones are zero, and so are their columns of U.
    """
    size, groups, _ = A.shape
    U, V = product(A, guess), scaled(1.0, guess)
    floor, energy = np.zeros(groups), np.zeros((groups, size))
    settled = False
    for sweep in range(31):
        for j in range(size):
            for g in range(groups):
                energy[g, j] = dot(U, j, U, j, g).real
                floor[g] += NEGLIGIBLE_ENERGY * energy[g, j] * (sweep == 0)
        if settled or sweep == 30:
            break
        settled = True
        for p in range(size - 1):
            for q in range(p + 1, size):
                for g in range(groups):  # Innermost, so that the processor overlaps the groups.
                    a, b, overlap = energy[g, p], energy[g, q], dot(U, p, U, q, g)
                    coupling = square(overlap)
                    if coupling <= NEGLIGIBLE_ENERGY * a * b or min(a, b) <= floor[g]:
                        continue
                    # Convergence is quadratic: a sweep of rotations this small is the last.
                    settled &= coupling < NEGLIGIBLE * a * b
                    half = (b - a) / 2
                    root = np.sqrt(half * half + coupling)
                    scale = 1 / np.sqrt(2 * root * (abs(half) + root))
                    sine = times(scale if half >= 0 else -scale, overlap)
                    rotate(U, p, q, g, (abs(half) + root) * scale, sine)
                    rotate(V, p, q, g, (abs(half) + root) * scale, sine)
                    # The larger column gains this much, and the smaller loses it.
                    moved = 2 * root * square(sine) * (1 if half >= 0 else -1)
                    energy[g, p], energy[g, q] = a - moved, b + moved
                    if min(a - moved, b + moved) < 1e-4 * min(a, b):
                        energy[g, p], energy[g, q] = (
                            dot(U, p, U, p, g).real,
                            dot(U, q, U, q, g).real,
                        )
    unit = zeros(size, groups, size)
    for j in range(size):
        for g in range(groups):
            energy[g, j] = np.sqrt(energy[g, j]) if energy[g, j] > floor[g] else 0.0
            if energy[g, j]:
                add_column(unit, j, 1 / energy[g, j], U, j, g)
    return unit, energy, V
