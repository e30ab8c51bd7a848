"""A design's quantities by name, and the view of it that the user's own functions get."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import one_of
from .._linalg import Array
from .._statistics import outage
from .band import ChannelSet
from .cascade import one_bounce
from .conditions import Conditions
from .problem import Problem
from .rates import Rates
from .request import Values
from .sectors import by_sector, reordered
from .surface import Reflect, check_dense
from .vocabulary import BUILT_IN, OUTAGE, SIGNALS
from .worst_case import worst_received


class Candidate:
    """A design as a quantity of the user's own sees it, in watts and bits/s/Hz.

    It has each built-in quantity as an attribute. `W`, `V` and `Theta` are as in a result.
    `H_bob`, `H_eve` and `H_probes` are the whole channels, such as H_ab + H_ib Theta H_ai.
    `Y_bob`, `Y_eve` and `Y_probes` are those times [W V]. On a band or a fading, all of these have
    a first axis for the channels. Each is a copy, which the function is free to change.
    """

    def __init__(
        self, problem: Problem, W: Array, H: Array, values: Values, Theta: Callable[[], Array]
    ) -> None:
        self._problem, self._sent, self._H, self._values, self._Theta = problem, W, H, values, Theta
        self._read: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._read:
            one_of("attribute of a design:", name, [*SIGNALS, *BUILT_IN])
            found = self._values[name] if name in BUILT_IN else self._signal(name)
            is_one = name in SIGNALS and not isinstance(self._problem.channels, ChannelSet)
            self._read[name] = found[0] if is_one else found
        return x.copy() if isinstance(x := self._read[name], np.ndarray) else x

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


def measured(problem: Problem, W: Array, reflect: Reflect, found: Rates) -> dict[str, Any]:
    """Every quantity of a design of at most unit power, whose rates have been `found`."""
    assert problem.request
    values, design = built_in_values(problem, asked := problem.request.asked, W, reflect, found)
    own = asked.quantities or {}
    values |= {name: np.array(function(design), float)[()] for name, function in own.items()}
    has = {"efficiency": asked.static_power, "surface_power": asked.amplifiers}
    named = [*own, *(name for _, name in asked.named)]
    has["total_power"] = asked.amplifiers or "total_power" in named
    has["alice_powers"] = problem.network.alices > 1 or "alice_powers" in named
    return {name: each for name, each in values.items() if np.size(each) and has.get(name, True)}


def built_in_values(
    problem: Problem, asked: Conditions, W: Array, reflect: Reflect, found: Rates
) -> tuple[dict[str, Any], Candidate]:
    """The built-in quantities of a design, and the view of it that the user's own functions get."""
    rows, antennas = slice(problem.network.edges[-1], None), problem.channels.antennas_by_probe
    H = problem.D[:, rows] + (0 if problem.fixed else problem.F[:, rows] @ reflect(problem.A))
    values: dict[str, Any] = {name: np.array(getattr(found, name))[()] for name in [*BUILT_IN][:5]}
    values["antenna_powers"] = problem.power * (abs(W) ** 2).sum(axis=2).mean(axis=0)
    values["alice_powers"] = np.bincount(problem.alice_of, values["antenna_powers"])
    values["power"] = values["antenna_powers"].sum()
    heard = H[:, : sum(antennas)] @ W
    if found._amplified:
        heard = np.concatenate([heard, found._amplified.noise[:, rows][:, : sum(antennas)]], axis=2)
    by_row = problem.noises[0] * (abs(heard) ** 2).sum(axis=2).mean(axis=0)
    values["received"] = np.bincount(np.repeat(np.arange(len(antennas)), antennas or 0), by_row)
    if "p" in problem.network.uncertain:
        values["received"] = problem.noises[0] * worst_received(problem, heard, W).mean(axis=0)
    values["surface_power"] = np.float64(found.surface_power)
    values["total_power"] = values["power"] + values["surface_power"]
    spent = asked.static_watts + values["total_power"] / asked.power_efficiency
    values["efficiency"] = values["secrecy_rates"].sum() / spent
    target = asked.secrecy_target
    values[OUTAGE] = outage(np.ravel(found._by_draw), target)[()] if target else np.zeros(0)

    def Theta() -> Array:
        check_dense(problem.elements)
        own = problem.reflection(problem.fixed) if problem.fixed else reflect
        return one_bounce(own)(problem.identity)

    return values, Candidate(problem, W, H, values, Theta)
