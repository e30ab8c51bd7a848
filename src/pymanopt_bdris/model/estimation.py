"""Channel estimation error: the true link is the estimate plus a Gaussian or bounded error."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, complex_array, dimensions, one_of, share, warn
from .._linalg import Array, adjoint, as_stack, complex_normal
from .channels import AXES, LINKS, PROBE_LINKS, Sizes

BOBS_LINKS, EVES_LINKS = ("H_ab", "H_ib"), ("H_ae", "H_ie")
# The flags and the keys of a study that put a ball on both of these links.
BALL_KEYS = {"bob_ball": BOBS_LINKS, "eve_ball": EVES_LINKS}
# Far above real use; keeps a mistyped number from exhausting memory.
MAX_EVE_DRAWS = 10**5
# A design for an outage needs this many draws on which a rate fails.
FEWEST_LEAKS = 10


@dataclass(frozen=True, init=False)
class Bounded:
    """Any error on a link whose squared norm is at most `delta` times the link's own.

    Each rate is then the worst in this ball. `delta` may be text such as "1%". Each Bob and each
    probe has a ball on his own rows. The Eves share one, and all of its error may fall on one Eve.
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
        one_of("link in csi_error", link, LINKS + PROBE_LINKS)
        if isinstance(error, Bounded) and link == "H_ai":
            raise InputError(
                "A Bounded error on H_ai is not supported, since every receiver shares that link. "
                'Give it for the other links, as in csi_error={"H_ib": Bounded(0.01)}.'
            )
        if isinstance(error, Kronecker) and link in PROBE_LINKS:
            raise InputError(f"A Kronecker error on {link} is not supported. Give its variance.")
        if not isinstance(error, Kronecker | Bounded):
            number = share(f"The error of {link}", error)
            checked[link] = error if isinstance(error, str) else number
    return checked


def balls_in(csi_error: CsiError) -> set[str]:
    """The links that have a `Bounded` error."""
    errors = csi_error.items() if isinstance(csi_error, Mapping) else ()
    return {link for link, error in errors if isinstance(error, Bounded)}


def with_errors(csi_error: CsiError, others: Mapping[str, Any]) -> CsiError:
    """The errors with these in place of some. One delta for all then holds for the rest."""
    if isinstance(checked := checked_error(csi_error), Mapping):
        return {**checked, **others}
    return {**dict.fromkeys(LINKS * bool(checked), f"{100 * float(checked):.12g}%"), **others}


def with_balls(csi_error: CsiError, keys: Mapping[str, Any]) -> CsiError:
    """The errors with those that any `bob_ball` and `eve_ball` among the keys stand for."""
    given = {x: keys.get(name) for name, links in BALL_KEYS.items() for x in links}
    balls = {link: Bounded(delta) for link, delta in given.items() if delta is not None}
    return with_errors(csi_error, balls) if balls else csi_error


def uncertain_ends(links: Iterable[str], among: str = "bep") -> str:
    """The receivers whom errors on these links reach: "b" for Bobs, "e" for Eves, "p" probes."""
    return "".join(end for end in among if {f"H_a{end}", "H_ai", f"H_i{end}"} & {*links})


def check_error_model(csi_error: CsiError, outage: float | None, draws: int) -> None:
    """Errors are either bounded or drawn. An outage needs enough draws."""
    given, balls = csi_error if isinstance(csi_error, Mapping) else {}, balls_in(csi_error)
    random = [link for link, error in given.items() if error and link not in balls]
    # Those of Bobs who have no ball count as their noise.
    clashing = (x for x in random if x not in BOBS_LINKS or balls & {*BOBS_LINKS})
    others = [f"a random error on {link}" for link in clashing]
    if balls and (others := others + ["outage"] * bool(outage) + ["eve_draws"] * bool(draws)):
        raise InputError(
            f"A Bounded error has no distribution, and does not go with {others[0]}. Give the "
            "links either bounds or variances."
        )
    if outage and outage * (draws or MAX_EVE_DRAWS) < FEWEST_LEAKS:
        needed = math.ceil(FEWEST_LEAKS / outage)
        cure = f"eve_draws={needed} or more" if needed <= MAX_EVE_DRAWS else "a Bounded error"
        raise InputError(
            f"outage = {outage:g} is too small for {draws or MAX_EVE_DRAWS} draws: fewer than "
            f"{FEWEST_LEAKS} of them would fail. Give a larger outage, or {cure}."
        )


def link_errors(csi_error: CsiError, channels: Sizes, links: Iterable[str] = LINKS) -> Errors:
    """Each link's error. Delta is the error variance over the link's mean entry power."""
    errors: Errors = {}
    for name in links:
        H = getattr(channels, name)
        error = csi_error.get(name, 0.0) if isinstance(csi_error, Mapping) else csi_error
        if isinstance(error, str) or not isinstance(csi_error, Mapping):
            error = _relative_error(share(name, error), name, channels)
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


def _relative_error(delta: float, link: str, channels: Sizes) -> Any:
    """This share of the link's mean entry power. Each of several surfaces has its own link."""
    H, sizes = getattr(channels, link), channels.surfaces
    if not (sizes and link in ("H_ai", "H_ib", "H_ie") and delta and H.size):
        return delta * _mean_power(H)
    own = np.split(as_stack(H if link == "H_ai" else H.mT), np.cumsum(sizes[:-1]), axis=1)
    by_element = np.diag(np.repeat([delta * _mean_power(x).mean() for x in own], sizes))
    sides = by_element, np.eye(own[0].shape[2])
    return Kronecker(*(sides if link == "H_ai" else sides[::-1]))


def probes_errors(csi_error: CsiError, channels: Sizes) -> Errors:
    """The errors on the probes' links. One delta for all the links leaves these exact."""
    return link_errors(csi_error if isinstance(csi_error, Mapping) else {}, channels, PROBE_LINKS)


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
    if not channels.probes and (stray := by_link.keys() & {*PROBE_LINKS}):
        raise InputError(f"csi_error names {min(stray)}, and these channels have no probes.")
    by_link = {name: error for name, error in by_link.items() if name in LINKS}
    asked = [name for name, e in by_link.items() if name in erring or _is_delta(e)]
    drawn = ["outage"] if outage else ["eve_draws"] * bool(eve_draws)
    hers = [name for name in EVES_LINKS if name in asked] + ([] if outage else drawn)
    if not channels.eve_antennas and hers:
        warn(
            f"These channels have no Eve, so what is given for {' and '.join(hers)} has no effect. "
            "For an Eve with unknown links, give matrices of zeros, and variances as csi_error."
        )
        return
    if csi_error and not isinstance(csi_error, Mapping) and channels.eve_antennas:
        asked = [] if {"H_ae", "H_ie"} & erring else ["H_ae", "H_ie"]
    if unmoved := [name for name in asked if name not in erring]:
        warn(
            f"The error of {' and '.join(unmoved)} is a share of a link that is all zeros, so it "
            f'has no effect. Give its variance, as in csi_error={{"{unmoved[0]}": 1e-9}}.'
        )
    elif eve_draws and not outage and erring and "e" not in uncertain_ends(erring):
        warn("eve_draws has no effect, since csi_error leaves all the links to Eve exact.")
    for name, error in by_link.items():
        if isinstance(error, str | Bounded):
            continue
        # A link that is drawn may well be a mean that is far weaker than its fading.
        room = 1e3 if outage or (drawn and name in EVES_LINKS) else 1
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


def squared_radii(errors: Errors, channels: Sizes, link: str) -> Array:
    """[channel, row]: that of the ball which each row of this link lies in.

    A Bob or a probe has the share of the link's that his rows have of its power.
    """
    by_row, whole = (abs(as_stack(getattr(channels, link))) ** 2).sum(axis=2), errors.get(link, 0.0)
    if link in EVES_LINKS:
        return np.reshape(whole, (-1, 1)) + 0 * by_row
    sizes = channels.antennas_by_bob if link in BOBS_LINKS else channels.antennas_by_probe
    own = np.add.reduceat(by_row, np.cumsum([0, *sizes[:-1]]), axis=1)
    return (np.reshape(whole, (-1, 1)) * own / (own.sum(1, keepdims=True) + 1e-300)).repeat(
        sizes, 1
    )


def draw_error(
    errors: Errors, channels: Sizes, link: str, rng: np.random.Generator, on_ball: bool
) -> Array:
    """One draw of the error on a link of a single channel. In a ball it is drawn from the edge."""
    error, white = errors[link], complex_normal(getattr(channels, link).shape, rng)
    if isinstance(error, Kronecker):
        return error._roots[0] @ white @ error._roots[1]
    if not (on_ball and white.size):
        return np.sqrt(error) * white
    sizes = channels.antennas_by_bob if link in BOBS_LINKS else (len(white),)
    units = [x / np.linalg.norm(x) for x in np.split(white, np.cumsum(sizes[:-1], dtype=int))]
    return np.sqrt(squared_radii(errors, channels, link)).T * np.vstack(units)
