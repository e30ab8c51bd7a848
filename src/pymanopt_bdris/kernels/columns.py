"""The few operations on columns of stacks in which the solver spends its time.

Each is defined here in Python, and compiled to vector instructions that take two complex numbers at
a time. LLVM would not vectorise them itself: a sum needs leave to reorder, and most columns are too
short for its loops. Both forms fix the same order for every sum, so they round alike on any
processor. NumPy may fuse a product of complex arrays, so one factor is always real or imaginary.
"""

import operator
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

Stack = NDArray[np.complex128]

# Up to this many rows, Python's own numbers are quicker than NumPy.
_SHORT = 40
# The four real products in conj(x) y, as parts of x and of y.
_LEFT, _RIGHT, _SIGNS = np.array([0, 1, 0, 1]), np.array([0, 1, 1, 0]), np.array([1.0, -1.0])


def dot(A: Stack, j: int, B: Stack, k: int, g: int) -> complex:
    """Column j of A, conjugated, times column k of B, in group g."""
    if A.shape[2] > _SHORT:
        return np.complex128(dots(A[j, g], B[k, g]))
    x, y, sums = A[j, g].tolist(), B[k, g].tolist(), []
    for half in (0, 1):  # The even rows and the odd ones are the two halves of a vector.
        rr = ii = ri = ir = 0.0
        for i in range(half, len(x) & ~1, 2):
            ar, ai, br, bi = x[i].real, x[i].imag, y[i].real, y[i].imag
            rr, ii, ri, ir = rr + ar * br, ii + ai * bi, ri + ar * bi, ir + ai * br
        sums.append((rr, ii, ri, ir))
    rr, ii, ri, ir = map(operator.add, *sums)
    if len(x) % 2:
        ar, ai, br, bi = x[-1].real, x[-1].imag, y[-1].real, y[-1].imag
        rr, ii, ri, ir = rr + ar * br, ii + ai * bi, ri + ar * bi, ir + ai * br
    return np.complex128(complex(rr + ii, ri - ir))


def dots(A: Stack, B: Stack) -> Stack:
    """`dot` along the last axis, for all the others at once."""
    x, y = A[..., None].view(float), B[..., None].view(float)
    terms = np.multiply(x[..., _LEFT], y[..., _RIGHT], order="C")
    *others, rows, _ = terms.shape
    # NumPy adds in order along any axis but the last.
    halves = np.add.reduce(terms[..., : rows & ~1, :].reshape(*others, rows // 2, 8), -2, initial=0)
    sums = halves[..., :4] + halves[..., 4:]
    if rows % 2:
        sums += terms[..., -1, :]
    return np.add(sums[..., ::2], sums[..., 1::2] * _SIGNS, order="C").view(complex)[..., 0]


def real_dots(A: Stack, B: Stack) -> float:
    """The real parts of `dot`, added up column by column."""
    total, pairs = np.float64(0), A.shape[2] // 2
    terms = (A.view(float) * B.view(float)).reshape(-1, 2 * A.shape[2] or 1)
    halves = np.add.reduce(terms[:, : 4 * pairs].reshape(len(terms), pairs, 4), 1, initial=0)
    lasts = terms[:, -2:].tolist() if A.shape[2] % 2 else repeat((0.0, 0.0))
    for (a, b, c, d), (real, imaginary) in zip(halves.tolist(), lasts, strict=False):
        total += ((a + c) + real) + ((b + d) + imaginary)
    return total


def add_column(out: Stack, j: int, factor: complex, A: Stack, k: int, g: int) -> None:
    """Add `factor` times column k of A to column j of `out`, in group g."""
    out[j, g] += _times(factor, A[k, g])


def add_mixture(out: Stack, j: int, A: Stack, B: Stack, g: int) -> None:
    """Add A times column j of B to column j of `out`, in group g."""
    out[j, g] += mixtures(A[:, g : g + 1], B[j : j + 1, g : g + 1])[0, 0]


def mixtures(A: Stack, B: Stack) -> Stack:
    """What `add_mixture` adds, for every column and group at once."""
    weights = B[:, :, : len(A), None].view(float).transpose(2, 3, 0, 1)[..., None]
    terms = np.multiply(weights, A.view(float)[:, None, None], order="C")
    real, imaginary = np.add.reduce(terms, initial=0).view(complex)
    return real + 1j * imaginary


def rotate(A: Stack, p: int, q: int, g: int, cosine: float, sine: complex) -> None:
    """A plane rotation of columns p and q, in group g."""
    x, y = A[p, g], A[q, g]
    A[p, g], A[q, g] = cosine * x - _times(sine.conjugate(), y), cosine * y + _times(sine, x)


def _times(factor: complex, column: Stack) -> Stack:
    straight = factor.real * column
    return straight + complex(0, factor.imag) * column if factor.imag else straight
