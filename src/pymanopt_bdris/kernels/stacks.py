"""Linear algebra on stacks of small complex matrices, one matrix per group.

A stack is a C-ordered array indexed `[column, group, row]`. Columns are then contiguous, and a
reshape turns G blocks of n rows into one matrix of M = G n rows without a copy. These loops stand
in for BLAS and LAPACK, whose call overhead and threads cost more than matrices this small.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .columns import Stack as Stack
from .columns import add_mixture, dot, dots, mixtures, real_dots
from .compiler import kernel, with_numpy_fallback

Reals = NDArray[np.float64]


def stack(array: NDArray[Any]) -> Stack:
    """A matrix as a stack of one group."""
    return np.array(array.T[:, None, :], np.complex128, order="C")


def by_columns(matrices: NDArray[Any]) -> Stack:
    """An array of matrices as a stack, with a group for each."""
    return np.array(matrices.transpose(2, 0, 1), np.complex128, order="C")


def matrix(stacked: Stack) -> NDArray[Any]:
    return stacked[:, 0].T


def _scaled(scale: float, A: Stack) -> Stack:
    return (scale * A.view(float)).view(complex)


@kernel
def zeros(columns: int, groups: int, rows: int) -> Stack:
    return np.zeros((columns, groups, rows), np.complex128)


@kernel
def times(scale: float, z: complex) -> complex:
    """Numba would make `scale` complex first, and multiply four times."""
    return complex(scale * z.real, scale * z.imag)


@kernel
def complex_multiply(a: complex, b: complex) -> complex:
    """a b. On some processors Python's own product is fused, and rounds otherwise."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@kernel
def square(z: complex) -> float:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag


@kernel
def log(x: float) -> float:
    """NumPy's logarithm has its own last digits, and Python's raises an error at zero."""
    return math.log(x) if x > 0 else math.nan


@kernel
def regroup(A: Stack, groups: int) -> Stack:
    """A view of the same rows, cut into `groups` blocks."""
    return A.reshape(A.shape[0], groups, A.shape[1] * A.shape[2] // groups)


@with_numpy_fallback(lambda out, A, B: np.add(out, mixtures(A, B), out=out))
def add_product(out: Stack, A: Stack, B: Stack) -> Stack:
    """out += A B."""
    for j in range(B.shape[0]):
        for g in range(A.shape[1]):
            add_mixture(out, j, A, B, g)
    return out


@kernel
def product(A: Stack, B: Stack) -> Stack:
    """A B."""
    return add_product(zeros(B.shape[0], A.shape[1], A.shape[2]), A, B)


@with_numpy_fallback(lambda A, B: np.ascontiguousarray(dots(A.swapaxes(0, 1), B[:, :, None])))
def adjoint_product(A: Stack, B: Stack) -> Stack:
    """A^H B."""
    out = zeros(B.shape[0], A.shape[1], A.shape[0])
    for j in range(B.shape[0]):
        for k in range(A.shape[0]):
            for g in range(A.shape[1]):
                out[j, g, k] = dot(A, k, B, j, g)
    return out


@with_numpy_fallback(lambda out, scale, A: np.add(out, _scaled(scale, A), out=out))
def add(out: Stack, scale: float, A: Stack) -> Stack:
    """out += scale A."""
    target, source = out.flat, A.flat
    for i in range(A.size):
        target[i] += times(scale, source[i])
    return out


@with_numpy_fallback(lambda out, scale, A: np.positive(_scaled(scale, A), out=out))
def assign(out: Stack, scale: float, A: Stack) -> Stack:
    """out = scale A."""
    target, source = out.flat, A.flat
    for i in range(A.size):
        target[i] = times(scale, source[i])
    return out


@kernel
def scaled(scale: float, A: Stack) -> Stack:
    return assign(np.empty(A.shape, np.complex128), scale, A)


@with_numpy_fallback(real_dots)
def inner(A: Stack, B: Stack) -> float:
    """Re tr(A^H B), summed over the groups."""
    total = 0.0
    for j in range(A.shape[0]):
        for g in range(A.shape[1]):
            total += dot(A, j, B, j, g).real
    return total


@with_numpy_fallback(np.conjugate)
def conjugate(A: Stack) -> Stack:
    out = zeros(*A.shape)
    target, source = out.flat, A.flat
    for i in range(A.size):
        target[i] = source[i].conjugate()
    return out


@with_numpy_fallback(lambda A: A.transpose().copy())
def transpose(A: Stack) -> Stack:
    out = zeros(A.shape[2], A.shape[1], A.shape[0])
    for j in range(A.shape[0]):
        for g in range(A.shape[1]):
            for i in range(A.shape[2]):
                out[i, g, j] = A[j, g, i]
    return out


@kernel
def adjoint(A: Stack) -> Stack:
    return conjugate(transpose(A))


@kernel
def unit(A: Stack) -> Stack:
    """A over its norm, or zero if A is."""
    energy = inner(A, A)
    return scaled(1 / np.sqrt(energy) if energy > 0 else 0.0, A)


@with_numpy_fallback(lambda A, start, stop: A[:, :, start:stop].copy())
def rows(A: Stack, start: int, stop: int) -> Stack:
    """A copy of the rows from `start` to `stop`."""
    out = zeros(A.shape[0], A.shape[1], stop - start)
    for j in range(A.shape[0]):
        for g in range(A.shape[1]):
            for i in range(stop - start):
                out[j, g, i] = A[j, g, start + i]
    return out


@with_numpy_fallback(lambda A, B: np.concatenate([A, B], axis=2))
def above(A: Stack, B: Stack) -> Stack:
    """The rows of A, then those of B."""
    out = zeros(A.shape[0], A.shape[1], A.shape[2] + B.shape[2])
    for j in range(A.shape[0]):
        for g in range(A.shape[1]):
            for i in range(A.shape[2]):
                out[j, g, i] = A[j, g, i]
            for i in range(B.shape[2]):
                out[j, g, A.shape[2] + i] = B[j, g, i]
    return out


@kernel
def beside(A: Stack, B: Stack) -> Stack:
    """The columns of A, then those of B."""
    out = zeros(A.shape[0] + B.shape[0], A.shape[1], A.shape[2])
    add(out[: A.shape[0]], 1.0, A)
    add(out[A.shape[0] :], 1.0, B)
    return out


@kernel
def identity(size: int, groups: int) -> Stack:
    out = zeros(size, groups, size)
    for j in range(size):
        for g in range(groups):
            out[j, g, j] = 1
    return out
