"""A first point from the singular vectors of the channels."""

import numpy as np

from ..._linalg import Array, adjoint, complex_normal, nearest_symmetric_unitary, norm
from ...model.problem import Problem


def beside_eve(problem: Problem, rng: np.random.Generator) -> tuple[Array, Array]:
    """W and blocks that put each stream on one of the best modes left to Bob once Eve is cancelled.

    The phase of each reflected stream matters most. The direct links alone decide it, so on a large
    surface the cost hardly depends on it, and conjugate gradients need thousands of steps to turn
    it. Eve's direct link counts too, since Bob hears part of the wave that cancels it.
    """
    (bob, eve), A, streams = problem.receivers, problem.single.A, problem.streams
    D, F = problem.single.D, problem.single.F
    U, gains, Vh = np.linalg.svd(F[eve], full_matrices=False)
    overheard = (F[bob] @ adjoint(Vh) * (gains / (1 + gains**2))) @ adjoint(U)
    D, F = D[bob] - overheard @ D[eve], F[bob] - overheard @ F[eve]

    def modes(matrix: Array) -> Array:
        # A trace of noise keeps the start off the saddle points that symmetric channels have.
        leading = np.linalg.svd(matrix, full_matrices=False)[0][:, :streams]
        return leading + 1e-4 * complex_normal(leading.shape, rng)

    W = modes(adjoint(np.vstack([np.linalg.norm(F, 2) * A, D])))
    U = modes(np.hstack([np.linalg.norm(A, 2) * F, D]))
    U *= np.exp(1j * np.angle((U.conj() * (D @ W)).sum(axis=0)))
    C, X = (part.reshape(problem.groups, -1, streams) for part in (adjoint(F) @ U, A @ W))
    return W / norm(W), nearest_symmetric_unitary(C @ adjoint(X))
