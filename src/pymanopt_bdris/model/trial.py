"""Building a problem with its aim and limits, which are first tried on a random design.

That shows the size of each quantity, and any fault in the functions of the user's own.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._autograd import check_gradient, check_signature, explained
from .._checks import InputError
from .._linalg import Array, complex_normal, norm
from .band import AnyChannels
from .channels import PROBE_LINKS
from .conditions import Conditions
from .error_models import with_white_errors
from .estimation import balls_in, probes_errors
from .problem import Problem, whiten, with_uncertain
from .quantities import Candidate, built_in_values
from .rates import rates
from .request import Request
from .vocabulary import BUILT_IN, OUTAGE

# The random design at some share of its amplitude.
Trial = Callable[[float], Candidate]

# An aim that vanishes with the power is measured against at most this many times its size at an
# SNR of one. Otherwise a loose cap on the power would drown it.
_RANGE = 1e6


def build_problem(channels: AnyChannels, conditions: Conditions, in_full: bool = False) -> Problem:
    """The whitened problem, with its request if that is needed, or is wanted `in_full`."""
    return with_request(whiten(channels, conditions), conditions, in_full)


def with_request(problem: Problem, conditions: Conditions, in_full: bool = False) -> Problem:
    """A plain problem, with the aim and the limits of these conditions unless it needs none."""
    channels = problem.channels
    # Several Alices may gain by sending less than they can. Only a request has a cascade kernel.
    in_full |= bool(problem.network.traffic or problem.cascade)
    if conditions.is_plain and not (in_full or conditions.quantities):
        return problem
    kinds = ("probe",) * bool(channels.probes) + ("bob", "eve") * bool(conditions.quantities)
    listening = problem.rewhitened(problem.csi.correlated, listeners=kinds) if kinds else problem
    request = request_for(listening, conditions)
    if channels.probes and any(map(np.any, probes_errors(conditions.csi_error, channels).values())):
        _check_uncertain_probes(problem, request)
        network, csi = with_uncertain(problem.network, problem.csi, channels, conditions, "p")
        listening = replace(listening, network=network, csi=csi)
    if request.reads_theta and not (
        conditions.reciprocal or conditions.amplifiers or problem.cascade
    ):
        raise InputError(
            "With reciprocal=False, a quantity cannot read Theta. Use the channels or the signals."
        )
    is_plain = conditions.has_plain_aim and not request.limits
    return problem if is_plain and not in_full else replace(listening, request=request)


def _check_uncertain_probes(problem: Problem, request: Request) -> None:
    if problem.amplifiers or problem.sectors > 1 or problem.cascade:
        raise InputError("An error on a probe's link does not go with amplifiers, sectors or H_ii.")
    if not (request.asked.outage or balls_in(request.asked.csi_error) & {*PROBE_LINKS}):
        raise InputError(
            "A random error on a probe's link needs an outage, such as 0.05: the share of the "
            "draws on which its `received` power may be worse. Or give it a Bounded error."
        )
    is_wanted = request.limited_probes(-1) | (request.asked.maximize == "received")
    if (is_wanted & (request.probe_signs > 0)).any():
        raise InputError(
            "With an error on its links, a probe's power is either the highest or the lowest that "
            "it may be. To bound it on both sides, list its rows twice, as two probes."
        )


def request_for(problem: Problem, asked: Conditions) -> Request:
    """The request of these conditions, for a problem that has the listeners which they need."""
    trial = _trial(problem, asked)
    values, functions = dict((design := trial(1.0))._values), asked.quantities or {}
    own = {name: _checked_value(name, function, design) for name, function in functions.items()}
    followed = dict.fromkeys(name for _, name in asked.named if name in own)
    flat = {name: own[name] for name in followed if not _has_slope(name, functions[name], design)}
    for _, name, bounds in asked.limits:
        if name in own and any(hasattr(x, "text") for x in np.array(bounds, object).flat):
            _check_is_power(name, functions[name], trial)
    # A design at random may well have no secrecy.
    values |= {"secrecy_rates": (bob := values["rates_bob"]), "secrecy_rate": bob.sum()}
    values["common_rates"] = bob[: values["common_rates"].size]
    values[OUTAGE] = np.ones(np.size(values[OUTAGE]))
    values["efficiency"] = bob.sum() / (asked.static_watts + problem.power)
    sizes = {name: abs(np.ravel(each)) for name, each in (values | own).items()}
    is_cost = bool(asked.minimize or asked.target_rate)
    if (aim := asked.aim) in own and (is_cost or (own[aim] < 0).all()):
        quiet = abs(_value(functions[aim], trial(max(problem.gain(slice(None)), 100) ** -0.5)))
        is_cost |= bool((quiet < sizes[aim] / 2).all())
        sizes[aim] = np.where(quiet > 0, np.fmin(sizes[aim], _RANGE * quiet), sizes[aim])
    typical = {name: np.where(each > 0, each, each.sum() or 1.0) for name, each in sizes.items()}
    built_in = tuple(np.size(values[name]) for name in BUILT_IN)
    read, shares_power = frozenset(design._read), problem.channels.shares_power
    request = Request(asked, typical, read, flat, shares_power, built_in, is_cost)
    request.check()
    if request.sign < 0 and aim not in (*own, OUTAGE):
        _check_needs_power(request, trial(1e-40))
    return request


def _trial(problem: Problem, asked: Conditions) -> Trial:
    rng = np.random.default_rng(0)
    W = complex_normal((problem.count, problem.antennas, problem.columns), rng)
    W = problem.within_caps(W * (problem.count**0.5 / norm(W)))
    phases = np.exp(2j * np.pi * rng.random((problem.elements, 1, 1)))
    phases[: round(problem.active_share * problem.elements)] *= problem.typical_gain**0.5
    reflect, quick = problem.reflection_by(phases), with_white_errors(problem).nominal
    quick = replace(quick, groups=problem.elements) if problem.amplifiers else quick

    def at(share: float) -> Candidate:
        found = rates(quick, share * W, reflect)
        return built_in_values(problem, asked, share * W, reflect, found)[1]

    return at


def _value(function: Callable[[Candidate], Any], design: Candidate) -> Array:
    """The entries of an own quantity, which at an extreme power need not be finite."""
    try:
        with np.errstate(all="ignore"):
            return np.ravel(np.array(function(design), float))
    except (ArithmeticError, np.linalg.LinAlgError):
        return np.full(1, np.nan)


def _checked_value(name: str, function: Callable[[Candidate], Any], design: Candidate) -> Array:
    check_signature(f"The quantity {name!r}", function, "design")
    with explained():
        value = np.asarray(function(design))
    if value.dtype.kind not in "fiu" or not value.size or not np.isfinite(value).all():
        raise InputError(
            f"The quantity {name!r} must return finite real numbers, not {value!r}. If they are "
            "real only up to rounding, take autograd.numpy.real of them."
        )
    return value.ravel()


def _has_slope(name: str, function: Callable[[Candidate], Any], design: Candidate) -> bool:
    def of_arrays(W: Array, H: Array, Theta: Array, *values: Array) -> Any:
        named = dict(zip(design._values, values, strict=True))
        return function(Candidate(design._problem, W, H, named, lambda: Theta))

    Theta = design._Theta() if "Theta" in design._read else np.zeros(0)
    values = (np.array(each, float)[()] for each in design._values.values())
    arguments = design._sent, design._H, Theta, *values
    return check_gradient(f"the quantity {name!r}", of_arrays, arguments)


def _check_is_power(name: str, function: Callable[[Candidate], Any], trial: Trial) -> None:
    """Refuse a limit such as "-40dBm" on a quantity that grows by equal steps for each decade."""
    by_decade = np.broadcast_arrays(*(_value(function, trial(10 ** (n / 2))) for n in range(-8, 7)))
    with np.errstate(all="ignore"):
        steps = np.diff(by_decade, axis=0)
        is_even = (abs(np.diff(steps, axis=0)) < 0.1 * abs(steps[1:])) & (abs(steps[1:]) > 0.5)
    if (is_even[1:] & is_even[:-1]).any():
        raise InputError(
            f"A limit with a unit becomes watts, but the quantity {name!r} grows as a logarithm "
            "of the power, as decibels do. Give its limit as a plain number in its own unit, such "
            "as -40 for -40 dBm."
        )


def _check_needs_power(request: Request, silent: Candidate) -> None:
    """Refuse to minimise a built-in quantity if a design that sends nothing meets the limits."""
    functions = request.asked.quantities or {}
    for name, entry, bound, side in request.limits:
        built_in = np.full(1, float(name == OUTAGE))  # The others are 0 if nothing is sent.
        there = _value(functions[name], silent) if name in functions else built_in
        if not side * (there[entry % there.size] - bound) <= 0:
            return
    raise InputError(
        f"The least {request.asked.aim} comes from sending nothing. Say what must be kept, as in "
        'at_least={"secrecy_rates": 1}.'
    )
