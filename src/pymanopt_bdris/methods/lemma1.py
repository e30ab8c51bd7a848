"""The gradients of the determinant ratio, by hand: Lemma 1 of the paper, corrected."""

import numpy as np

from .._linalg import Array, adjoint
from ..model.problem import Problem
from ..model.rates import white_noise
from ..model.surface import by_blocks


def log_ratio_and_gradients(problem: Problem, W: Array, Theta: Array) -> tuple[float, Array, Array]:
    """log(f_e / f_b) and its gradients in W and in the blocks `Theta`, for i.i.d. errors or none.

    The lemma's adj(F_r) H_r W is f_r Y_r (I + Y_r^H Y_r)^-1 with Y_r = H_r W, so its quotient rule
    becomes f_e / f_b times the gradients returned here. Whitening gives each receiver its own
    noise, where the paper prints Eve's for both.
    """
    X = problem.single.A @ W
    noise = white_noise(problem, W)[0] if problem.csi.errors else np.ones((1, 1))
    Y = (problem.single.D @ W + problem.single.F @ by_blocks(Theta)(X)) / np.sqrt(noise)
    value, dY = 0.0, np.empty_like(Y)
    for sign, rows in zip((-1, 1), problem.receivers, strict=True):
        # At high SNR, forming I + Y^H Y would lose the identity.
        U, modes, Vh = np.linalg.svd(Y[rows], full_matrices=False)
        value += sign * np.log1p(modes**2).sum()
        dY[rows] = (U * (2 * sign * modes / (1 + modes**2))) @ Vh

    # With estimation error the noise grows with |X|^2 and |W|^2, which adds terms along them.
    along = -np.vecdot(dY, Y / noise).real
    dY /= np.sqrt(noise)
    dZ = adjoint(problem.single.F) @ dY
    dX = by_blocks(adjoint(Theta))(dZ) + along @ problem.single.leakage * X
    grouped = (problem.groups, -1, problem.streams)
    dTheta = dZ.reshape(grouped) @ adjoint(X.reshape(grouped))
    dW = adjoint(problem.single.D) @ dY + adjoint(problem.single.A) @ dX
    return value, dW + along @ (1 - problem.thermal[0]) * W, dTheta.reshape(Theta.shape)
