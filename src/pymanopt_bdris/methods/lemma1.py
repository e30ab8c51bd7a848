"""The gradients of the determinant ratio, by hand: Lemma 1 of the paper, corrected."""

import numpy as np

from .._linalg import Array, adjoint
from ..model.surface import by_blocks
from ..model.wiretap import Wiretap


def log_ratio_and_gradients(wiretap: Wiretap, W: Array, Theta: Array) -> tuple[float, Array, Array]:
    """log(f_e / f_b) and its gradients in W and in the blocks `Theta`, for i.i.d. errors or none.

    The lemma's adj(F_r) H_r W is f_r Y_r (I + Y_r^H Y_r)^-1 with Y_r = H_r W, so its quotient rule
    becomes f_e / f_b times the gradients returned here. Whitening gives each receiver its own
    noise, where the paper prints Eve's for both.
    """
    X = wiretap.A @ W
    noise = (1 + wiretap.leakage * np.vdot(X, X).real)[:, None]
    Y = (wiretap.D @ W + wiretap.F @ by_blocks(Theta)(X)) / np.sqrt(noise)
    value, dY = 0.0, np.empty_like(Y)
    for sign, rows in zip((-1, 1), wiretap.receivers, strict=True):
        # At high SNR, forming I + Y^H Y would lose the identity.
        U, modes, Vh = np.linalg.svd(Y[rows], full_matrices=False)
        value += sign * np.log1p(modes**2).sum()
        dY[rows] = (U * (2 * sign * modes / (1 + modes**2))) @ Vh

    # With estimation error the noise grows with |X|^2, which adds a term along X.
    through_noise = -np.vdot(dY, Y * wiretap.leakage[:, None] / noise).real
    dY /= np.sqrt(noise)
    dZ = adjoint(wiretap.F) @ dY
    dX = by_blocks(adjoint(Theta))(dZ) + through_noise * X
    grouped = (wiretap.groups, -1, wiretap.streams)
    dTheta = dZ.reshape(grouped) @ adjoint(X.reshape(grouped))
    return value, adjoint(wiretap.D) @ dY + adjoint(wiretap.A) @ dX, dTheta.reshape(Theta.shape)
