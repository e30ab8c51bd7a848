"""Channel estimation error: the true link is the estimate plus a Gaussian error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, complex_array, dimensions, one_of, share, warn
from .._linalg import Array, adjoint, complex_normal
from .channels import AXES, LINKS, Channels
from .sectors import incident


@dataclass(frozen=True, init=False, eq=False)
class Kronecker:
    """Correlated error on one link: receive^(1/2) N transmit^(1/2), with N i.i.d. CN(0, 1).

    Both covariances are Hermitian positive semidefinite, sized as the link's rows and columns.
    For an error E, mean(E X E^H) = tr(X transmit) receive.
    """

    receive: Array
    transmit: Array

    def __init__(self, receive: ArrayLike, transmit: ArrayLike) -> None:
        for side, value in (("receive", receive), ("transmit", transmit)):
            matrix = complex_array(f"The {side} covariance", value)
            if matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
                raise InputError(
                    f"The {side} covariance is {dimensions(matrix.shape)}: not square."
                )
            slack = 1e-10 * np.abs(matrix).max()
            hermitian = np.abs(matrix - adjoint(matrix)).max() <= slack
            if not hermitian or np.linalg.eigvalsh(matrix)[0] < -slack * len(matrix):
                raise InputError(f"The {side} covariance must be Hermitian positive semidefinite.")
            matrix.flags.writeable = False
            object.__setattr__(self, side, matrix)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the link that this error fits."""
        return len(self.receive), len(self.transmit)

    @cached_property
    def _roots(self) -> list[Array]:
        spectra = (np.linalg.eigh(matrix) for matrix in (self.receive, self.transmit))
        return [(U * np.sqrt(np.maximum(values, 0))) @ adjoint(U) for values, U in spectra]


# The uncertainty delta, or for each link that has an error: its variance, its own delta as text
# such as "10%", or its covariances.
CsiError = float | str | Mapping[str, float | str | Kronecker]
Errors = dict[str, float | Kronecker]


def checked_error(csi_error: CsiError) -> CsiError:
    """A plain copy of `csi_error`, checked as far as is possible without the channels."""
    if not isinstance(csi_error, Mapping):
        return share("csi_error", csi_error)
    checked: dict[str, float | str | Kronecker] = {}
    for link, error in csi_error.items():
        one_of("link in csi_error", link, LINKS)
        number = None if isinstance(error, Kronecker) else share(f"The error of {link}", error)
        checked[link] = error if number is None or isinstance(error, str) else number
    return checked


def link_errors(csi_error: CsiError, channels: Channels) -> Errors:
    """Each link's error. Delta is the error variance over the link's mean entry power."""
    errors: Errors = {}
    for name in LINKS:
        H = getattr(channels, name)
        error = csi_error.get(name, 0.0) if isinstance(csi_error, Mapping) else csi_error
        if isinstance(error, str) or not isinstance(csi_error, Mapping):
            error = share(name, error) * _mean_power(H)
        elif isinstance(error, Kronecker) and H.shape != error.shape:
            raise InputError(
                f"The error covariances of {name} have orders {error.shape[0]} (receive) and "
                f"{error.shape[1]} (transmit), but the link is {dimensions(H.shape)} "
                f"({' x '.join(AXES[name])})."
            )
        errors[name] = error
    return errors


def warn_of_odd_errors(csi_error: CsiError, channels: Channels, eve_draws: int = 0) -> None:
    """Of errors that have no effect, and of a variance so large that it is most likely a delta."""
    by_link = csi_error if isinstance(csi_error, Mapping) else {}
    errors = link_errors(csi_error, channels)
    erring = [name for name in LINKS if mean_variance(errors[name])]
    asked = [name for name, e in by_link.items() if name in erring or _is_delta(e)]
    hers = [name for name in ("H_ae", "H_ie") if name in asked] + ["eve_draws"] * bool(eve_draws)
    if not channels.eve_antennas and hers:
        warn(
            f"These channels have no Eve, so what is given for {' and '.join(hers)} has no effect. "
            "For an Eve with unknown links, give matrices of zeros, and variances as csi_error."
        )
        return
    if csi_error and not by_link and channels.eve_antennas:
        asked = [] if {"H_ae", "H_ie"} & set(erring) else ["H_ae", "H_ie"]
    if unmoved := [name for name in asked if name not in erring]:
        warn(
            f"The error of {' and '.join(unmoved)} is a share of a link that is all zeros, so it "
            f'has no effect. Give its variance, as in csi_error={{"{unmoved[0]}": 1e-9}}.'
        )
    elif eve_draws and erring and not {"H_ae", "H_ai", "H_ie"} & set(erring):
        warn("eve_draws has no effect, since csi_error leaves all the links to Eve exact.")
    for name, error in by_link.items():
        if isinstance(error, str):
            continue
        if 0 < _mean_power(getattr(channels, name)) < mean_variance(error):
            cure = (
                " A plain number for one link is an absolute variance. For a share of the link's "
                f'power, write a percentage, as in {name}="10%".'
            )
            warn(
                f"The error variance of {name}, {mean_variance(error):.3g}, exceeds the mean power "
                "of the link itself." + cure * (not isinstance(error, Kronecker))
            )


def _is_delta(error: float | str | Kronecker) -> bool:
    return isinstance(error, str) and share("csi_error", error) > 0


def _mean_power(H: Array) -> float:
    return float(np.vdot(H, H).real) / max(H.size, 1)


def mean_variance(error: float | Kronecker) -> float:
    """The error variance, averaged over the link's entries."""
    if isinstance(error, Kronecker):
        return float(error.receive.diagonal().real.mean() * error.transmit.diagonal().real.mean())
    return error


def error_roots(error: float | Kronecker, shape: tuple[int, ...]) -> list[Array]:
    """The square roots of the receive and transmit covariances."""
    if isinstance(error, Kronecker):
        return error._roots
    return [np.sqrt(error) * np.eye(shape[0]), np.eye(shape[1])]


def draw_error(error: float | Kronecker, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    white = complex_normal(shape, rng)
    if isinstance(error, Kronecker):
        return error._roots[0] @ white @ error._roots[1]
    return np.sqrt(error) * white


def draw_eves_errors(channels: Channels, errors: Errors, count: int, batch: int = 0) -> Array:
    """Draws of all that i.i.d. errors add to Eve's channel H_ae + H_ie Theta H_ai: count x Ne x Nt.

    A unitary Theta turns an i.i.d. error into another, so these draws serve every Theta, and no
    surface can fit itself to them. The product of two errors is taken as Gaussian.
    """
    direct, arriving, reflected = (mean_variance(errors[n]) for n in ("H_ae", "H_ai", "H_ie"))
    rng, H_ai, H_ie = np.random.default_rng([batch, count]), channels.H_ai, channels.H_ie
    white = direct + arriving * reflected * channels.elements
    # Triangular factors have the links' Gram matrices, and no axis of length M.
    right, left = (np.asarray(np.linalg.qr(H, mode="r")) for H in (H_ai, adjoint(H_ie)))
    eve, antennas = channels.H_ae.shape
    return (
        white**0.5 * complex_normal((count, eve, antennas), rng)
        + reflected**0.5 * complex_normal((count, eve, len(right)), rng) @ right
        + arriving**0.5 * adjoint(left) @ complex_normal((count, len(left), antennas), rng)
    )


def energy(matrix: Array) -> float:
    """The squared Frobenius norm. Unlike norm(X)**2, autograd can differentiate it at 0."""
    return anp.sum(anp.real(matrix * anp.conj(matrix)))


def error_covariances(
    channels: Channels, errors: Errors, W: Array, reflect: Callable[[Array], Array]
) -> list[Array]:
    """J_b and J_e less the thermal noise, in watts, for the general Kronecker model.

    `reflect(X)` is Theta X. Autograd can differentiate this in W and in whatever `reflect` holds.
    """
    roots = {name: error_roots(errors[name], getattr(channels, name).shape) for name in LINKS}
    # The error on H_ai reaches the surface with covariance spread * receive_ai.
    spread = energy(roots["H_ai"][1] @ W)
    count = channels.sector_count
    signals, scatters = (reflect(incident(X, count)) for X in (channels.H_ai @ W, roots["H_ai"][0]))

    def outer(factor: Array) -> Array:
        return factor @ anp.conj(factor).T

    def covariance(direct: str, reflected: str, sector: int) -> Array:
        receive, transmit = roots[reflected]
        signal, scatter = signals[sector::count], scatters[sector::count]
        return (
            energy(roots[direct][1] @ W) * outer(roots[direct][0])
            + (energy(transmit @ signal) + spread * energy(transmit @ scatter)) * outer(receive)
            + spread * outer(getattr(channels, reflected) @ scatter)
        )

    # Each row is taken from the covariance in its receiver's sector.
    sides = np.split(channels._sectors_by_row, [channels.bob_antennas])
    return [
        sum((covariance(*links, s) * (rows == s)[:, None] for s in np.unique(rows)), np.zeros(()))
        for links, rows in zip((("H_ab", "H_ib"), ("H_ae", "H_ie")), sides, strict=True)
    ]
