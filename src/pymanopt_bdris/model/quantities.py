"""A design's quantities by name, and the view of it that the user's own functions get."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from .._checks import InputError, explained, one_of
from .._linalg import Array, complex_normal, norm
from .band import AnyChannels, ChannelSet
from .conditions import Conditions
from .problem import Problem, whiten
from .question import Question, Values
from .rates import Rates, rates
from .sectors import by_sector, reordered
from .surface import Reflect, by_blocks, check_dense
from .vocabulary import BUILT_IN, SIGNALS


class Candidate:
    """A design as a quantity of the user's own sees it, in watts and bits/s/Hz.

    It has each built-in quantity as an attribute. `W`, `V` and `Theta` are as in a result.
    `H_bob`, `H_eve` and `H_probes` are the whole channels, such as H_ab + H_ib Theta H_ai.
    `Y_bob`, `Y_eve` and `Y_probes` are those times [W V]. On a band or a fading, all of these have
    a first axis for the channels.
    """

    def __init__(
        self, problem: Problem, W: Array, H: Array, values: Values, Theta: Callable[[], Array]
    ) -> None:
        self._problem, self._sent, self._H, self._values, self._Theta = problem, W, H, values, Theta

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        one_of("attribute of a design:", name, [*SIGNALS, *BUILT_IN])
        found = self._values[name] if name in BUILT_IN else self._signal(name)
        is_one = name in SIGNALS and not isinstance(self._problem.channels, ChannelSet)
        vars(self)[name] = found[0] if is_one else found
        return vars(self)[name]

    def _signal(self, name: str) -> Array:
        problem, c = self._problem, self._problem.channels
        if name == "Theta":
            Theta = reordered(self._Theta(), by_sector(problem.elements, problem.sectors))
            return Theta * np.ones((problem.count, 1, 1))
        if name in ("W", "V"):
            split = self._sent.shape[2] - problem.network.noise_columns
            columns = slice(split) if name == "W" else slice(split, None)
            return problem.power**0.5 * self._sent[..., columns]
        bob = sum(c.antennas_by_probe)  # His first row follows the probes' rows, and Eve's his.
        eve = bob + c.bob_antennas
        rows = {"probes": slice(bob), "bob": slice(bob, eve), "eve": slice(eve, None)}
        H = self._H[:, rows[name[2:]]]
        unit = problem.noises[0] ** 0.5
        return unit * H @ self._sent if name[0] == "Y" else H * (unit / problem.power**0.5)


def posed(channels: AnyChannels, conditions: Conditions, in_full: bool = False) -> Problem:
    """`whiten`, with the question if it is not the plain one, or if it is wanted `in_full`."""
    problem = whiten(channels, conditions)
    if conditions.is_plain and not (in_full or conditions.quantities):
        return problem
    kinds = ("probe",) * bool(channels.probes) + ("bob", "eve") * bool(conditions.quantities)
    listening = problem.rewhitened(problem.correlated, listeners=kinds) if kinds else problem
    (question := _question(listening, conditions)).check()
    if question.reads_theta and not (conditions.reciprocal or conditions.amplifiers):
        raise InputError(
            "With reciprocal=False, a quantity cannot read Theta. Use the channels or the signals."
        )
    is_plain = conditions.has_plain_aim and not question.limits
    return problem if is_plain and not in_full else replace(listening, question=question)


def measured(problem: Problem, W: Array, reflect: Reflect, found: Rates) -> dict[str, Any]:
    """Every quantity of a design of at most unit power, whose rates have been `found`."""
    assert problem.question
    values, design = _built_in(problem, asked := problem.question.asked, W, reflect, found)
    own = asked.quantities or {}
    values |= {name: np.array(function(design), float)[()] for name, function in own.items()}
    has = {"efficiency": asked.static_power, "surface_power": asked.amplifiers}
    has["total_power"] = asked.amplifiers or any("total_power" in each for each in asked.named)
    return {name: each for name, each in values.items() if np.size(each) and has.get(name, True)}


def _built_in(
    problem: Problem, asked: Conditions, W: Array, reflect: Reflect, found: Rates
) -> tuple[dict[str, Any], Candidate]:
    rows, antennas = slice(problem.network.edges[-1], None), problem.channels.antennas_by_probe
    H = problem.D[:, rows] + (0 if problem.fixed else problem.F[:, rows] @ reflect(problem.A))
    values: dict[str, Any] = {name: np.array(getattr(found, name))[()] for name in [*BUILT_IN][:4]}
    values["antenna_powers"] = problem.power * (abs(W) ** 2).sum(axis=2).mean(axis=0)
    values["power"] = values["antenna_powers"].sum()
    heard = H[:, : sum(antennas)] @ W
    if found._amplified:
        heard = np.concatenate([heard, found._amplified.noise[:, rows][:, : sum(antennas)]], axis=2)
    by_row = problem.noises[0] * (abs(heard) ** 2).sum(axis=2).mean(axis=0)
    values["received"] = np.bincount(np.repeat(np.arange(len(antennas)), antennas or 0), by_row)
    values["surface_power"] = np.float64(found.surface_power)
    values["total_power"] = values["power"] + values["surface_power"]
    spent = (asked.static_power or 1.0) + values["total_power"] / asked.power_efficiency
    values["efficiency"] = values["secrecy_rates"].sum() / spent

    def Theta() -> Array:
        check_dense(problem.elements)
        return (problem.reflection(problem.fixed) if problem.fixed else reflect)(problem.identity)

    return values, Candidate(problem, W, H, values, Theta)


def _question(problem: Problem, asked: Conditions) -> Question:
    """A trial design shows each quantity's size, and whether autograd can follow the user's own."""
    rng = np.random.default_rng(0)
    W = complex_normal((problem.count, problem.antennas, problem.columns), rng)
    W *= problem.count**0.5 / norm(W)
    phases = np.exp(2j * np.pi * rng.random((problem.elements, 1, 1)))
    phases[: round(problem.active_share * problem.elements)] *= problem.typical_gain**0.5
    reflect, quick = by_blocks(phases), problem.with_white_errors().trusting
    quick = replace(quick, groups=problem.elements) if problem.amplifiers else quick
    values, design = _built_in(problem, asked, W, reflect, rates(quick, W, reflect))
    named = {name for _, name in asked.named}
    own = {
        name: _tried(name, function, design, name in named)
        for name, function in (asked.quantities or {}).items()
    }
    # A design at random may well have no secrecy.
    values |= {"secrecy_rates": (bob := values["rates_bob"]), "secrecy_rate": bob.sum()}
    values["efficiency"] = bob.sum() / ((asked.static_power or 1.0) + problem.power)
    sizes = {name: abs(np.ravel(each)) for name, each in (values | own).items()}
    typical = {name: np.where(each > 0, each, each.sum() or 1.0) for name, each in sizes.items()}
    return Question(asked, typical, "Theta" in vars(design), problem.channels.shares_power)


def _tried(
    name: str, function: Callable[[Candidate], Any], design: Candidate, is_followed: bool
) -> Array:
    def traced(given: Any) -> Any:
        W, H, scale = given
        values = {key: each * scale for key, each in design._values.items()}
        return anp.array(
            function(Candidate(design._problem, W, H, values, lambda: design._Theta() * scale))
        )

    with explained():
        value = np.asarray(function(design))
    if value.dtype.kind not in "fiu" or not value.size or not np.isfinite(value).all():
        raise InputError(
            f"The quantity {name!r} must return finite real numbers, not {value!r}. If they are "
            "real only up to rounding, take autograd.numpy.real of them."
        )
    if not is_followed:
        return value
    try:
        with (
            explained(),
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="error", category=UserWarning),
        ):
            back, followed = make_vjp(traced)((design._sent, design._H, 1.0))
            if np.asarray(followed).dtype.kind != "f" or not np.allclose(followed, value, atol=0):
                raise TypeError("it calls a function of plain NumPy")
            slope = sum(map(np.sum, back(np.ones(value.shape))))
    except InputError:
        raise
    except (TypeError, AttributeError, ValueError, NotImplementedError, UserWarning) as error:
        raise InputError(
            f"Autograd cannot differentiate the quantity {name!r} ({error}). Write it with "
            "autograd.numpy in place of numpy, and do not assign into arrays."
        ) from error
    if not np.isfinite(slope):
        raise InputError(
            f"The gradient of the quantity {name!r} is not finite at a random design. Autograd "
            "gives NaN for norm(X) and sqrt(x) at zero; write sum(real(X * conj(X))) for |X|^2."
        )
    return value
