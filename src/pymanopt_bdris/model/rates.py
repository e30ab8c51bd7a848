"""Bob's and Eve's rates at a design of unit power: to report, and to differentiate."""

from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from .._linalg import Array
from .estimation import energy, error_covariances
from .surface import Reflect, by_blocks
from .wiretap import Wiretap


class Rates(NamedTuple):
    """Rates in bits/s/Hz."""

    secrecy_rate: float
    rate_bob: float
    rate_eve: float

    @property
    def advantage(self) -> float:
        """Bob's rate less Eve's, which tells designs apart even where there is no secrecy."""
        return self.rate_bob - self.rate_eve


def _received(
    wiretap: Wiretap, W: Array, reflect: Reflect, any_power: bool = False
) -> list[tuple[Array, Array | None]]:
    """Each receiver's signal, with its noise covariance where that is not the identity."""
    X = wiretap.A @ W
    if wiretap.fixed is None:
        Y = wiretap.D @ W + wiretap.F @ reflect(X)
    else:
        Y, reflect = wiretap.D @ W, by_blocks(wiretap.fixed)
    if wiretap.errors and not wiretap.correlated:
        floor = wiretap.thermal + (1 - wiretap.thermal) * energy(W) if any_power else 1
        Y = Y / anp.sqrt(floor + wiretap.leakage * energy(X))[:, None]
    if not wiretap.correlated:
        return [(Y[rows], None) for rows in wiretap.receivers]
    covariances = error_covariances(wiretap.channels, wiretap.errors, W, reflect)
    return [
        (Y[rows], np.eye(J.shape[0]) + J * (wiretap.power / noise))
        for rows, J, noise in zip(wiretap.receivers, covariances, wiretap.noises, strict=True)
    ]


def white_signals(wiretap: Wiretap, W: Array, reflect: Reflect) -> list[Array]:
    """What Bob and Eve receive, each in white noise of unit variance."""
    return [
        Y if J is None else np.linalg.solve(np.linalg.cholesky(J), Y)
        for Y, J in _received(wiretap, W, reflect)
    ]


def rates(wiretap: Wiretap, W: Array, reflect: Reflect) -> Rates:
    """The rates, from singular values, which keep their digits at any SNR."""
    bob, eve = (
        float(np.log1p(np.linalg.svd(Y, compute_uv=False) ** 2).sum() / np.log(2))
        for Y in white_signals(wiretap, W, reflect)
    )
    return Rates(max(0.0, bob - eve), bob, eve)


def traced_rates(wiretap: Wiretap, W: Array, reflect: Reflect, any_power: bool = False) -> Rates:
    """The rates in a form that autograd can differentiate. With `any_power`, |W| need not be 1."""

    def rate(Y: Array, J: Array | None) -> float:
        gram = anp.conj(Y).T @ (Y if J is None or not len(J) else anp.linalg.solve(J, Y))
        return anp.linalg.slogdet(np.eye(W.shape[1]) + gram)[1] / np.log(2)

    bob, eve = (rate(Y, J) for Y, J in _received(wiretap, W, reflect, any_power))
    return Rates(anp.maximum(0.0, bob - eve), bob, eve)


def log_ratio(wiretap: Wiretap, W: Array, reflect: Reflect) -> float:
    """R_e - R_b in nats, the logarithm of the paper's determinant ratio, for autograd."""
    return -np.log(2) * traced_rates(wiretap, W, reflect).advantage
