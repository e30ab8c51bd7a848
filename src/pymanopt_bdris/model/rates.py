"""Bob's and Eve's rates at a design of unit power: to report, and to differentiate."""

from collections.abc import Callable
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from .._linalg import Array
from .estimation import energy, error_covariances
from .wiretap import Wiretap

Reflect = Callable[[Array], Array]


class Rates(NamedTuple):
    """Rates in bits/s/Hz."""

    secrecy_rate: float
    rate_bob: float
    rate_eve: float


def by_blocks(blocks: Array) -> Reflect:
    """X -> Theta X for a stack of blocks, in a form that autograd can differentiate."""
    size = blocks.shape[-1]
    return lambda X: anp.reshape(blocks @ anp.reshape(X, (-1, size, X.shape[1])), X.shape)


def _received(wiretap: Wiretap, W: Array, reflect: Reflect) -> list[tuple[Array, Array | None]]:
    """Each receiver's signal, with its noise covariance where that is not the identity."""
    X = wiretap.A @ W
    Y = wiretap.D @ W + wiretap.F @ reflect(X)
    if wiretap.leakage.any():
        Y = Y / anp.sqrt(1 + wiretap.leakage[:, None] * energy(X))
    if not wiretap.correlated:
        return [(Y[rows], None) for rows in wiretap.receivers]
    covariances = error_covariances(wiretap.channels, wiretap.errors, W, reflect)
    return [
        (Y[rows], np.eye(J.shape[0]) + J * (wiretap.power / noise))
        for rows, J, noise in zip(wiretap.receivers, covariances, wiretap.noises, strict=True)
    ]


def rates(wiretap: Wiretap, W: Array, reflect: Reflect) -> Rates:
    """The rates, from singular values, which keep their digits at any SNR."""

    def rate(Y: Array, J: Array | None) -> float:
        white = Y if J is None else np.linalg.solve(np.linalg.cholesky(J), Y)
        return float(np.log1p(np.linalg.svd(white, compute_uv=False) ** 2).sum() / np.log(2))

    bob, eve = (rate(Y, J) for Y, J in _received(wiretap, W, reflect))
    return Rates(max(0.0, bob - eve), bob, eve)


def log_ratio(wiretap: Wiretap, W: Array, reflect: Reflect) -> float:
    """R_e - R_b in nats, the logarithm of the paper's determinant ratio, for autograd."""

    def log_det(Y: Array, J: Array | None) -> float:
        gram = anp.conj(Y).T @ (Y if J is None else anp.linalg.solve(J, Y))
        return anp.linalg.slogdet(np.eye(W.shape[1]) + gram)[1]

    bob, eve = (log_det(Y, J) for Y, J in _received(wiretap, W, reflect))
    return eve - bob
