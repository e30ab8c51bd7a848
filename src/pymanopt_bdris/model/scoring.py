"""Scoring any design: on given channels, or over drawn estimation errors."""

import math
from dataclasses import dataclass, replace

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    InputError,
    checked_seed,
    complex_array,
    dimensions,
    finite_number,
    warn,
    whole_number,
)
from .._linalg import Array, adjoint, complex_normal
from .._threads import single_blas_thread
from .channels import Channels, checked_channels
from .conditions import Conditions, Power, checked_conditions
from .estimation import CsiError, draw_error, link_errors, warn_of_huge_errors
from .rates import Rates, rates, traced_rates
from .surface import Reflect, Surface, by_blocks
from .wiretap import whiten

# Single precision, or five printed digits, may leave a passive surface this far above unit gain.
_ROUNDING = 1e-4
_POWER_ITERATIONS = 20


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
    noise: Power | None = None,
    noise_bob: Power | None = None,
    noise_eve: Power | None = None,
    csi_error: CsiError = 0.0,
) -> Rates:
    """The rates of any design on `channels`, the true ones for instance.

    W carries the power. Theta is taken as it is, with a warning if it is not passive. The noise has
    no default: give `noise`, or each receiver's own. With `csi_error` these are the rates of the
    paper's model, in which the error is noise at both receivers.
    """
    unit, power, reflect = _design(channels, W, Theta)
    conditions = _conditions(channels, power, noise, noise_bob, noise_eve, csi_error)
    return rates(whiten(channels, conditions), unit, reflect)


def differentiable_rates(
    channels: Channels,
    W: Array,
    Theta: Array,
    *,
    noise: Power | None = None,
    noise_bob: Power | None = None,
    noise_eve: Power | None = None,
    csi_error: CsiError = 0.0,
) -> Rates:
    """`evaluate` for a cost of your own: autograd can differentiate it in W and in Theta.

    Theta is M x M, or the stack of its blocks, and is not checked for passivity. The `secrecy_rate`
    has no gradient where it is zero, so maximise the `advantage`, which is R_b - R_e.
    """
    elements, antennas = checked_channels(channels).H_ai.shape
    _check_beamformer(anp.shape(W), antennas)
    shape = anp.shape(Theta)
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or math.prod(shape[:-1]) != elements:
        raise InputError(
            f"Theta is {dimensions(shape)}: expected {elements}x{elements}, or a stack "
            f"of square blocks with {elements} rows in all."
        )
    wiretap = whiten(channels, _conditions(channels, 1.0, noise, noise_bob, noise_eve, csi_error))
    return traced_rates(wiretap, anp.reshape(W, (antennas, -1)), by_blocks(Theta), any_power=True)


def simulate(
    channels: Channels,
    W: ArrayLike,
    Theta: ArrayLike | Surface,
    *,
    noise: Power | None = None,
    noise_bob: Power | None = None,
    noise_eve: Power | None = None,
    csi_error: CsiError,
    draws: int = 1000,
    seed: int = 0,
) -> Simulation:
    """Score a design on `draws` true channels, each the estimate `channels` plus a drawn error.

    Here both receivers know their true channel, so what leaks to Eve through the error helps her.
    """
    unit, power, reflect = _design(channels, W, Theta)
    conditions = _conditions(channels, power, noise, noise_bob, noise_eve, csi_error)
    errors, exact = link_errors(conditions.csi_error, channels), replace(conditions, csi_error=0.0)
    warn_of_huge_errors(conditions.csi_error, channels)
    rng = np.random.default_rng(checked_seed(seed))

    def score() -> Rates:
        estimates = {name: getattr(channels, name) for name in errors}
        truth = {name: H + draw_error(errors[name], H.shape, rng) for name, H in estimates.items()}
        return rates(whiten(Channels(**truth), exact), unit, reflect)

    with single_blas_thread():
        return Simulation(*np.array([score() for _ in range(whole_number("draws", draws))]).T)


def _conditions(
    channels: Channels,
    power: float,
    noise: Power | None,
    noise_bob: Power | None,
    noise_eve: Power | None,
    csi_error: CsiError,
) -> Conditions:
    if noise is None and (noise_bob is None or (noise_eve is None and channels.eve_antennas)):
        raise InputError('Give the noise power: noise="-40dBm", or noise_bob and noise_eve.')
    return checked_conditions(
        power=power, noise=noise, noise_bob=noise_bob, noise_eve=noise_eve, csi_error=csi_error
    )


def _design(
    channels: Channels, W: ArrayLike, Theta: ArrayLike | Surface
) -> tuple[Array, float, Reflect]:
    """W of unit norm, its power, and the product with Theta."""
    elements, antennas = checked_channels(channels).H_ai.shape
    beamformer = complex_array("W", W)
    _check_beamformer(beamformer.shape, antennas)
    if not isinstance(Theta, Surface):
        Theta = complex_array("Theta", Theta)
        if Theta.shape != (elements, elements):
            raise InputError(f"Theta is {dimensions(Theta.shape)}: expected {elements}x{elements}.")
        _warn_unless_passive(Theta, channels.H_ai @ beamformer)
    power = float(np.vdot(beamformer, beamformer).real) or 1.0
    return beamformer.reshape(antennas, -1) / power**0.5, power, Theta.__matmul__


def _check_beamformer(shape: tuple[int, ...], antennas: int) -> None:
    if len(shape) not in (1, 2) or shape[0] != antennas or 0 in shape:
        raise InputError(
            f"W is {dimensions(shape)}: expected {antennas} rows, one per transmit antenna, and a "
            "column per stream."
        )


def _warn_unless_passive(Theta: Array, incident: Array) -> None:
    """Power iteration never overstates the largest gain, and costs M^2 where an SVD costs M^3."""
    noise = complex_normal((len(Theta), 1), np.random.default_rng(0))
    probes = np.column_stack([incident, noise])
    for _ in range(_POWER_ITERATIONS):
        reflected = Theta @ (probes / (np.linalg.norm(probes, axis=0) + 1e-300))
        gains = np.linalg.norm(reflected, axis=0)
        if abs(gains[-1] - 1) < 1e-13:  # It keeps the norm of a random vector, so it is unitary.
            break
        probes = adjoint(adjoint(reflected) @ Theta)
    if gains.max() > 1 + _ROUNDING:
        warn(
            f"Theta is not passive: it amplifies some waves by a factor of {gains.max():.4g} or "
            "more, which no surface without amplifiers can. It is scored as it is."
        )
