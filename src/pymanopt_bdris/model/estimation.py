"""Channel estimation error: the true link is the estimate plus a Gaussian or bounded error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, complex_array, dimensions, one_of, share, warn
from .._linalg import Array, adjoint, complex_normal
from .channels import AXES, LINKS, Sizes

EVES_LINKS = ("H_ae", "H_ie")
# Far above real use; keeps a mistyped number from exhausting memory.
MAX_EVE_DRAWS = 10**5
# A design for an outage needs this many draws on which the secret leaks.
FEWEST_LEAKS = 10


@dataclass(frozen=True, init=False)
class Bounded:
    """Any error on one of Eve's links whose squared norm is at most `delta` times the link's own.

    The secrecy rate is then that against the worst channel in this ball. `delta` may be text such
    as "1%". With several Eves, the link is the stacked one, and all its error may fall on one.
    """

    delta: float

    def __init__(self, delta: float | str) -> None:
        object.__setattr__(self, "delta", share("The delta of Bounded", delta))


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
# such as "10%", its covariances, or its bound.
CsiError = float | str | Mapping[str, float | str | Kronecker | Bounded]
# By link: the covariances, the variance, or an array with the variance on each channel. For a
# bounded error, the squared radius of its ball stands in place of the variance.
Errors = dict[str, Any]


def checked_error(csi_error: CsiError) -> CsiError:
    """A plain copy of `csi_error`, checked as far as is possible without the channels."""
    if isinstance(csi_error, Bounded):
        csi_error = dict.fromkeys(LINKS, csi_error)
    if not isinstance(csi_error, Mapping):
        return share("csi_error", csi_error)
    checked = dict(csi_error)
    for link, error in csi_error.items():
        one_of("link in csi_error", link, LINKS)
        if isinstance(error, Bounded) and link not in EVES_LINKS:
            raise InputError(
                f"A Bounded error on {link} is not supported, since that link leads to Bob. Give "
                'it for the links to Eve alone, as in csi_error={"H_ie": Bounded(0.01)}.'
            )
        if not isinstance(error, Kronecker | Bounded):
            number = share(f"The error of {link}", error)
            checked[link] = error if isinstance(error, str) else number
    return checked


def is_bounded(csi_error: CsiError) -> bool:
    errors = csi_error.values() if isinstance(csi_error, Mapping) else ()
    return any(isinstance(error, Bounded) for error in errors)


def with_eves_errors(csi_error: CsiError, hers: Mapping[str, Any]) -> CsiError:
    """The errors with these on Eve's links. One delta for all then holds for the others."""
    if isinstance(checked := checked_error(csi_error), Mapping):
        return {**checked, **hers}
    return {**dict.fromkeys(LINKS * bool(checked), f"{100 * float(checked):.12g}%"), **hers}


def ball_around_eve(csi_error: CsiError, delta: float | str) -> CsiError:
    return with_eves_errors(csi_error, dict.fromkeys(EVES_LINKS, Bounded(delta)))


def check_uncertain_eve(csi_error: CsiError, outage: float | None, draws: int) -> None:
    """Eve's links have either random errors or bounded ones. An outage needs enough draws."""
    if isinstance(csi_error, Mapping) and is_bounded(csi_error):
        hers = ((link, csi_error.get(link)) for link in (*EVES_LINKS, "H_ai"))
        random = [f"a random error on {k}" for k, x in hers if x and not isinstance(x, Bounded)]
        if random := random + ["outage"] * bool(outage) + ["eve_draws"] * bool(draws):
            raise InputError(
                f"A Bounded error has no distribution, and does not go with {random[0]}. Give "
                "Eve's links either bounds or variances."
            )
    if outage and outage * (draws or MAX_EVE_DRAWS) < FEWEST_LEAKS:
        needed = math.ceil(FEWEST_LEAKS / outage)
        cure = f"eve_draws={needed} or more" if needed <= MAX_EVE_DRAWS else "a Bounded error"
        raise InputError(
            f"outage = {outage:g} is too small for {draws or MAX_EVE_DRAWS} draws of Eve: fewer "
            f"than {FEWEST_LEAKS} of them would leak. Give a larger outage, or {cure}."
        )


def link_errors(csi_error: CsiError, channels: Sizes) -> Errors:
    """Each link's error. Delta is the error variance over the link's mean entry power."""
    errors: Errors = {}
    for name in LINKS:
        H = getattr(channels, name)
        error = csi_error.get(name, 0.0) if isinstance(csi_error, Mapping) else csi_error
        if isinstance(error, str) or not isinstance(csi_error, Mapping):
            error = share(name, error) * _mean_power(H)
        elif isinstance(error, Bounded):
            error = error.delta * _mean_power(H) * math.prod(H.shape[-2:])
        elif isinstance(error, Kronecker) and H.shape[-2:] != error.shape:
            raise InputError(
                f"The error covariances of {name} have orders {error.shape[0]} (receive) and "
                f"{error.shape[1]} (transmit), but the link is {dimensions(H.shape[-2:])} "
                f"({' x '.join(AXES[name])})."
            )
        errors[name] = error
    return errors


def felt_errors(
    csi_error: CsiError, channels: Sizes, eve_draws: int = 0, outage: float | None = None
) -> Errors:
    """The `link_errors` that are not zero, with a warning if they seem a mistake."""
    each = link_errors(csi_error, channels).items()
    errors = {name: error for name, error in each if np.count_nonzero(mean_variance(error))}
    _warn_of_odd_errors(csi_error, channels, set(errors), eve_draws, outage)
    return errors


def _warn_of_odd_errors(
    csi_error: CsiError, channels: Sizes, erring: set[str], eve_draws: int, outage: float | None
) -> None:
    """Warn of errors that have no effect, and of a variance so large that it is likely a delta."""
    by_link = csi_error if isinstance(csi_error, Mapping) else {}
    asked = [name for name, e in by_link.items() if name in erring or _is_delta(e)]
    drawn = ["outage"] if outage else ["eve_draws"] * bool(eve_draws)
    hers = [name for name in EVES_LINKS if name in asked] + drawn
    if not channels.eve_antennas and hers:
        warn(
            f"These channels have no Eve, so what is given for {' and '.join(hers)} has no effect. "
            "For an Eve with unknown links, give matrices of zeros, and variances as csi_error."
        )
        return
    if csi_error and not by_link and channels.eve_antennas:
        asked = [] if {"H_ae", "H_ie"} & erring else ["H_ae", "H_ie"]
    if unmoved := [name for name in asked if name not in erring]:
        warn(
            f"The error of {' and '.join(unmoved)} is a share of a link that is all zeros, so it "
            f'has no effect. Give its variance, as in csi_error={{"{unmoved[0]}": 1e-9}}.'
        )
    elif drawn and erring and not {"H_ae", "H_ai", "H_ie"} & erring:
        warn(f"{drawn[0]} has no effect, since csi_error leaves all the links to Eve exact.")
    for name, error in by_link.items():
        if isinstance(error, str | Bounded):
            continue
        # Where Eve is drawn, her links may well be means that are far weaker than their fading.
        room = 1e3 if drawn and name in EVES_LINKS else 1
        if 0 < room * np.mean(_mean_power(getattr(channels, name))) < mean_variance(error):
            cure = (
                " A plain number for one link is an absolute variance. For a share of the link's "
                f'power, write a percentage, as in {name}="10%".'
            )
            warn(
                f"The error variance of {name}, {mean_variance(error):.3g}, exceeds the mean power "
                "of the link itself." + cure * (not isinstance(error, Kronecker))
            )


def _is_delta(error: float | str | Kronecker | Bounded) -> bool:
    if isinstance(error, Bounded):
        return error.delta > 0
    return isinstance(error, str) and share("csi_error", error) > 0


def _mean_power(H: Array) -> Any:
    """The mean power of a link's entries: a number, or one for each of many channels."""
    entries = H.reshape(*H.shape[:-2], H.shape[-2] * H.shape[-1])
    return np.vecdot(entries, entries).real / max(entries.shape[-1], 1)


def mean_variance(error: float | Kronecker) -> float:
    """The error variance, averaged over the link's entries."""
    if isinstance(error, Kronecker):
        return float(error.receive.diagonal().real.mean() * error.transmit.diagonal().real.mean())
    return error


def has_kronecker(errors: Errors) -> bool:
    return any(isinstance(error, Kronecker) for error in errors.values())


def variances(errors: Errors, *links: str) -> list[Array]:
    """Each link's mean variance on each channel, shaped to multiply a stack of matrices."""
    return [np.asarray(mean_variance(errors.get(link, 0.0))).reshape(-1, 1, 1) for link in links]


def draw_error(
    error: float | Kronecker,
    shape: tuple[int, ...],
    rng: np.random.Generator,
    on_ball: bool = False,
) -> Array:
    white = complex_normal(shape, rng)
    white /= np.linalg.norm(white) if on_ball else 1
    if isinstance(error, Kronecker):
        return error._roots[0] @ white @ error._roots[1]
    return np.sqrt(error) * white
