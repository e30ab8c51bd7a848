"""Scoring any design: on given channels, or over drawn estimation errors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    InputError,
    checked_seed,
    complex_array,
    dimensions,
    finite_number,
    whole_number,
)
from .._linalg import Array
from .._threads import single_blas_thread
from .channels import Channels, checked_channels
from .estimation import CsiError, checked_error, draw_error, link_errors
from .rates import Rates, Reflect, rates
from .surface import Surface
from .wiretap import whiten


@dataclass(frozen=True, eq=False)
class Simulation:
    """The rates of one design on each drawn channel, in bits/s/Hz."""

    secrecy_rate: Array
    rate_bob: Array
    rate_eve: Array

    @property
    def mean(self) -> float:
        """The mean secrecy rate."""
        return float(self.secrecy_rate.mean())

    def outage(self, target: float) -> float:
        """The fraction of draws whose secrecy rate is below `target`."""
        return float((self.secrecy_rate < finite_number("target", target)).mean())


def evaluate(
    channels: Channels,
    W: ArrayLike,
    Theta: ArrayLike | Surface,
    *,
    noise_bob: float | str,
    noise_eve: float | str,
    csi_error: CsiError = 0.0,
) -> Rates:
    """The rates of any design on `channels`, the true ones for instance.

    W carries the power. Theta is taken as it is, feasible or not. With `csi_error` these are the
    rates of the paper's model, in which the error is noise at both receivers.
    """
    beamformer, reflect = _design(channels, W, Theta)
    power = float(np.vdot(beamformer, beamformer).real) or 1.0
    wiretap = whiten(channels, power, noise_bob, noise_eve, None, 1, csi_error)
    return rates(wiretap, beamformer / power**0.5, reflect)


def simulate(
    channels: Channels,
    W: ArrayLike,
    Theta: ArrayLike | Surface,
    *,
    noise_bob: float | str,
    noise_eve: float | str,
    csi_error: CsiError,
    draws: int = 1000,
    seed: int = 0,
) -> Simulation:
    """Score a design on `draws` true channels, each the estimate `channels` plus a drawn error.

    Here both receivers know their true channel, so what leaks to Eve through the error helps her.
    """
    _design(channels, W, Theta)
    errors = link_errors(checked_error(csi_error), channels)
    rng = np.random.default_rng(checked_seed(seed))

    def score() -> Rates:
        estimates = {name: getattr(channels, name) for name in errors}
        truth = {name: H + draw_error(errors[name], H.shape, rng) for name, H in estimates.items()}
        return evaluate(Channels(**truth), W, Theta, noise_bob=noise_bob, noise_eve=noise_eve)

    with single_blas_thread():
        return Simulation(*np.array([score() for _ in range(whole_number("draws", draws))]).T)


def _design(channels: Channels, W: ArrayLike, Theta: ArrayLike | Surface) -> tuple[Array, Reflect]:
    elements, antennas = checked_channels(channels).H_ai.shape
    beamformer = complex_array("W", W)
    if beamformer.ndim not in (1, 2) or len(beamformer) != antennas or not beamformer.size:
        raise InputError(
            f"W is {dimensions(beamformer.shape)}: expected {antennas} rows, one per transmit "
            "antenna, and a column per stream."
        )
    if not isinstance(Theta, Surface):
        Theta = complex_array("Theta", Theta)
        if Theta.shape != (elements, elements):
            raise InputError(f"Theta is {dimensions(Theta.shape)}: expected {elements}x{elements}.")
    return beamformer.reshape(antennas, -1), Theta.__matmul__
