"""Matrix factors shared by the manifolds and the model. All act on stacks of matrices."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rng = np.random.Generator


def adjoint(matrix: Array) -> Array:
    return matrix.conj().mT


def norm(array: Array) -> float:
    """The Frobenius norm of a whole stack, in a fifth of NumPy's time on small ones."""
    return math.sqrt(np.vdot(array, array).real)


def unit(array: Array) -> Array:
    """The array over its Frobenius norm, or zero if it is zero."""
    return array * (1 / (norm(array) or 1))


def norms(stack: Array) -> Array:
    """The Frobenius norm of each matrix."""
    return np.sqrt(np.vecdot(flat := stack.reshape(len(stack), -1), flat).real)


def as_stack(matrices: Array) -> Array:
    """A lone matrix is a stack of one."""
    return matrices[None] if matrices.ndim == 2 else matrices


def side_by_side(stack: Array) -> Array:
    """One matrix with the columns of all in the stack."""
    return stack if stack.ndim == 2 else stack.swapaxes(0, 1).reshape(stack.shape[1], -1)


def for_each(product: Callable[[Array], Array], X: Array) -> Array:
    """One product for a whole stack of matrices, which are put side by side."""
    if len(X) == 1:
        return product(X[0])[None]
    return product(side_by_side(X)).reshape(X.shape[1], len(X), -1).swapaxes(0, 1)


def block_diagonal(*stacks: Array) -> Array:
    """Of stacks of matrices. SciPy's takes ten times as long, which a short search would feel."""
    rows, columns = (list(accumulate((x.shape[k] for x in stacks), initial=0)) for k in (1, 2))
    whole = np.zeros((max(map(len, stacks)), rows[-1], columns[-1]), complex)
    for n, stack in enumerate(stacks):
        whole[:, rows[n] : rows[n + 1], columns[n] : columns[n + 1]] = stack
    return whole


def symmetric_part(matrix: Array) -> Array:
    return (matrix + matrix.mT) / 2


def hermitian_part(matrix: Array) -> Array:
    return (matrix + adjoint(matrix)) / 2


def complex_normal(shape: tuple[int, ...], rng: np.random.Generator | None) -> Array:
    """CN(0, 1) entries. Without `rng` they come from NumPy's global state, as in Pymanopt."""
    draw = np.random.standard_normal if rng is None else rng.standard_normal
    return draw((*shape, 2)).view(np.complex128)[..., 0] * np.sqrt(0.5)


def q_factor(matrix: Array) -> Array:
    """The Q of the QR decomposition whose R has a positive diagonal."""
    Q, R = np.linalg.qr(matrix)
    diagonal = np.diagonal(R, axis1=-2, axis2=-1).real
    return Q * np.where(diagonal < 0, -1, 1)[..., None, :]


def polar_factor(matrix: Array) -> Array:
    """The nearest matrix with orthonormal columns."""
    U, _, Vh = np.linalg.svd(matrix, full_matrices=False)
    return U @ Vh


def takagi_factor(matrix: Array) -> Array:
    """A unitary Q with matrix = Q diag(sigma) Q^T, sigma >= 0, for a complex symmetric matrix.

    Q's columns x + jy are the leading eigenvectors (x, y) of [[Re, Im], [Im, -Re]], which holds
    for repeated singular values too. The QR completes Q where the matrix is singular.
    """
    n = matrix.shape[-1]
    embedding = np.empty((*matrix.shape[:-2], 2 * n, 2 * n))
    embedding[..., :n, :n], embedding[..., n:, n:] = matrix.real, -matrix.real
    embedding[..., :n, n:] = embedding[..., n:, :n] = matrix.imag
    leading = np.linalg.eigh(embedding)[1][..., : n - 1 : -1]
    # LAPACK's R has a real diagonal, so columns change by a sign at most, which Q Q^T ignores.
    return np.linalg.qr(leading[..., :n, :] + 1j * leading[..., n:, :])[0]


def nearest_symmetric_unitary(matrix: Array) -> Array:
    """The polar factor of the symmetric part, itself symmetric even where that part is singular."""
    Q = takagi_factor(symmetric_part(matrix))
    return Q @ Q.mT


def gram_function(G: Array, function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The product with a function of G^H G, at a cost that is linear in the width of G."""
    _, sigma, Vh = np.linalg.svd(G, full_matrices=False)
    elsewhere = function(np.zeros(1)) if G.shape[-2] < G.shape[-1] else np.zeros(1)
    scaled = adjoint(Vh) * (function(sigma[..., None, :] ** 2) - elsewhere)
    return lambda X: elsewhere * X + scaled @ (Vh @ X)


def picking(marks: Array) -> Array:
    """For each row, the matrix whose columns pick its marked places. Narrower ones end in zeros."""
    places = np.arange(1, marks.sum(axis=1).max() + 1)
    return ((marks.cumsum(axis=1) * marks)[..., None] == places).astype(complex)
