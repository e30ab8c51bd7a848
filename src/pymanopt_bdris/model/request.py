"""What a user asks beyond the highest secrecy rate: an aim and limits, on named quantities.

The solver sees the quantities as one vector, in which each name has its place.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._checks import InputError
from .._linalg import Array
from .conditions import Conditions
from .network import combined
from .vocabulary import BUILT_IN, POWER, unit_of

# A limit binds if its quantity is within the first share of it, or within the second and it has a
# price. Against a sample of Eve's errors, a search cannot aim more closely.
TIGHT, NEAR = 1e-3, 1e-2
# Far beyond any value, for the merit of a design that misses a limit.
_OUTSIDE = 1e200

# The quantities that are sums of the entries of others.
_TERMS = {"power": ("antenna_powers",), "total_power": ("power", "surface_power")}

Values = Mapping[str, Any]


class Limit(NamedTuple):
    """A bound on one entry of a quantity."""

    name: str
    entry: int
    bound: float
    side: float  # 1 for a cap, and -1 for a floor

    def described(self, entries: int) -> str:
        """In words, if its quantity has so many entries: rates_bob[2] >= 3 bits/s/Hz."""
        entry, relation = f"[{self.entry}]" * (entries > 1), "<=" if self.side > 0 else ">="
        return f"{self.name}{entry} {relation} {in_unit(self.name, self.bound, self.bound)}"


class ConstraintReport(NamedTuple):
    """How a design answers a request. `Result` explains the first four."""

    value: float
    quantities: dict[str, Any]
    prices: dict[str, Any]
    binding: dict[str, Any]
    miss: float = 0.0  # the share by which the worst limit is missed
    merit: float = 0.0  # higher is better, and any design within the limits beats all others


@dataclass(frozen=True, eq=False)
class Request:
    """The user's arguments, fitted to the channels."""

    asked: Conditions
    typical: Mapping[str, Array]  # each quantity's entries at some design, to tell their size
    read: frozenset[str]  # what the user's own quantities look at in a design
    flat: Mapping[str, Array]  # the values of those that had no slope at that design
    shares_power: bool  # as the channels say
    sizes: tuple[int, ...]  # the entries of each built-in quantity
    is_cost: bool  # whether the aim gains as it falls towards zero, in size
    shifts: tuple[float, ...] = ()  # of the bounds, to make up for what a design's draws hide

    @property
    def sign(self) -> float:
        """1 if the aim is maximised, and -1 if it is minimised."""
        return -1.0 if self.asked.minimize or self.asked.target_rate else 1.0

    @property
    def reads_theta(self) -> bool:
        return "Theta" in self.read

    @property
    def reads_probes(self) -> bool:
        return bool(self.own) and not self.read.isdisjoint(("received", "H_probes", "Y_probes"))

    def still_flat(self, values: Values) -> list[str]:
        """The quantities that had no slope at a random design, and have not changed since."""
        return [name for name, each in self.flat.items() if (np.ravel(values[name]) == each).all()]

    def without_limits(self, **aim: Any) -> "Request":
        """The highest value of another built-in aim, within the amplifiers' budget alone."""
        asked = replace(self.asked.for_rates(), **aim)
        return replace(self, asked=asked, read=frozenset(), flat={}, is_cost=False, shifts=())

    @cached_property
    def own(self) -> list[str]:
        """The user's own quantities that the solver has to follow."""
        return list(dict.fromkeys(name for _, name in self.asked.named if self.asked.is_own(name)))

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each quantity lies in the solver's vector."""
        names = [*BUILT_IN, *self.own]
        ends = accumulate([*self.sizes, *(self.typical[x].size for x in self.own)], initial=0)
        return {name: slice(*each) for name, each in zip(names, pairwise(ends), strict=True)}

    @cached_property
    def weights(self) -> Array:
        """The weight of each entry of the aim."""
        asked, size = self.asked, self.typical[self.asked.aim].size
        is_weighed = asked.weights and (asked.aim == "secrecy_rates" or not asked.weighs_bobs)
        return self._for_each("weights", asked.aim, asked.weights) if is_weighed else np.ones(size)

    @cached_property
    def limits(self) -> list[Limit]:
        """The limits, but for free entries and floors of zero on what is never negative."""
        given = self.asked.limits
        if self.limits_power:
            given.append(("at_most", "power", self.asked.caps(1)[0]))
        limits = [
            Limit(name, entry, bound, 1.0 if key == "at_most" else -1.0)
            for key, name, bounds in given
            for entry, bound in enumerate(self._for_each(f"{key}[{name!r}]", name, bounds))
            if bound is not None and (bound or self.asked.is_own(name))
        ]
        shifted = zip(limits, self.shifts, strict=False)
        return [limit._replace(bound=limit.bound + shift) for limit, shift in shifted] or limits

    @cached_property
    def is_implied(self) -> list[bool]:
        """For each limit, whether it caps a sum whose terms are capped at least as tightly."""

        def most(name: str, entry: int = 0, by_terms: bool = False) -> float:
            terms = _TERMS.get(name, ())
            each = [most(term, n) for term in terms for n in range(self.typical[term].size)]
            caps = [x.bound for x in self.limits if x[:2] == (name, entry) and x.side > 0]
            return min([sum(each) if each else math.inf, *([] if by_terms else caps)])

        return [
            x.side > 0 and most(x.name, x.entry, by_terms=True) <= x.bound * (1 + 1e-9)
            for x in self.limits
        ]

    @property
    def bobs_in_need(self) -> list[int]:
        """The users who have a floor on a rate, or without whom the aim is zero."""
        asked, rates = self.asked, ("secrecy_rates", "rates_bob")
        if asked.objective != "sum" and (asked.weighs_bobs or asked.aim in rates):
            return list(range(self.typical["rates_bob"].size))
        return [limit.entry for limit in self.limits if limit.side < 0 and limit.name in rates]

    @property
    def has_only_targets(self) -> bool:
        """Whether it asks for the least power under floors on secrecy, and no other limits."""
        is_floor = (x.side < 0 and x.name.startswith("secrecy_rate") for x in self.limits)
        return self.asked.aim == "power" and self.sign < 0 and all(is_floor)

    def limited_probes(self, side: float) -> Array:
        """For each probe, whether its power has a cap (if `side` is 1) or a floor (if -1)."""
        entries = [x.entry for x in self.limits if x.name == "received" and x.side == side]
        return np.isin(range(self.typical["received"].size), entries)

    @cached_property
    def probe_signs(self) -> Array:
        """For each probe, 1 if more power is worse: where it is capped or minimised. Else -1."""
        return np.where(self.limited_probes(1) | (self.asked.minimize == "received"), 1, -1)

    @property
    def limits_rates(self) -> bool:
        return any(unit_of(limit.name) != POWER for limit in self.limits)

    @property
    def has_own_limits(self) -> bool:
        """Whether it has any beside the amplifiers' budget."""
        return len(self.limits) > bool(self.asked.amplifiers)

    @property
    def limits_power(self) -> bool:
        """Whether the most power is one more limit, as it must be beside caps that may imply it."""
        capped = self.asked.at_most or ()
        is_alone = self.sizes[[*BUILT_IN].index("alice_powers")] == 1
        return self.shares_power and is_alone and ("power" in capped or "antenna_powers" in capped)

    @property
    def has_power_among_limits(self) -> bool:
        """Whether they cap all that Alice sends, alone or together with the amplifiers."""
        return self.limits_power or (self.shares_power and self.asked.shares_budget)

    def check(self) -> None:
        """Refuse what fits neither the channels nor itself."""
        if not self.typical["received"].size and any("received" in x for x in self.asked.named):
            raise InputError(
                "`received` is the power at the probes, and these channels have none. Give "
                "Channels the links H_ap and H_ip, or a Scenario the positions as `probe`."
            )
        if self.asked.access == "rsma" and (
            self.asked.is_own("common_rates") or (self.own and self.read & {*[*BUILT_IN][:5]})
        ):
            raise InputError(
                'With access="rsma", a quantity of your own cannot read the rates or be called '
                "common_rates, since the shares are chosen for the built-in ones."
            )
        self.weights  # noqa: B018  # Reading them checks their number.
        floors = {limit[:2]: limit for limit in self.limits if limit.side < 0}
        for cap in self.limits:
            if cap.side > 0 and (floor := floors.get(cap[:2])) and floor.bound >= cap.bound:
                raise InputError(
                    f"{self.described(floor)} and {self.described(cap)} leave no room between them."
                )

    def value(self, values: Values) -> float:
        """The aim's entries, combined."""
        if self.asked.weighs_bobs:
            return float(values[self.asked.aim.removesuffix("s")])
        entries = np.ravel(values[self.asked.aim])
        entries = entries.clip(0) if self.asked.objective == "fairness" else entries
        return float(combined(entries, self.weights, self.asked.objective, self.sign))

    def size(self, limit: Limit) -> float:
        """What a miss of this limit is measured against."""
        return abs(limit.bound) or float(self.typical[limit.name][limit.entry])

    def misses(self, values: Values) -> Array:
        """By what share each limit is missed. It is negative where there is room."""
        flat = {name: np.ravel(each).tolist() for name, each in values.items()}
        each = (x.side * (flat[x.name][x.entry] - x.bound) / self.size(x) for x in self.limits)
        return np.nan_to_num(np.fromiter(each, float), nan=math.inf)

    def report(self, values: Values, prices: Array | None) -> ConstraintReport:
        """How a design with these quantities does, if its search found these prices."""
        misses, value = self.misses(values), self.value(values)
        is_tight = misses > -np.where(0 if prices is None else prices, NEAR, TIGHT)
        is_priced = prices is not None or not is_tight.any()
        priced = self._by_name(np.where(is_tight, 0.0 if prices is None else prices, 0.0), values)
        binding = {name: each > 0 for name, each in self._by_name(is_tight, values).items()}
        miss = float(misses.max(initial=-1))
        merit = -_OUTSIDE * (1 + min(miss, 1e9)) if miss > 0 else self.sign * value
        return ConstraintReport(
            value, dict(values), priced if is_priced else {}, binding, miss, merit
        )

    def shortfall(self, values: Values) -> str:
        """The limits that a design misses most, and what it has in their place."""
        sides, shares = np.array([limit.side for limit in self.limits]), self.misses(values)
        misses = sides * np.log1p((sides * shares).clip(1e-9 - 1, 1e9))  # by factors
        worst = [n for n in np.argsort(-misses)[:3] if misses[n] >= 0.2 * misses.max()]

        def described(n: int) -> str:
            name, entry, bound, _ = limit = self.limits[n]
            has = in_unit(name, np.ravel(values[name])[entry], bound)
            if has == in_unit(name, bound, bound):
                return f"{self.described(limit)} by a share of {shares[n]:.1g}"
            return f"{self.described(limit)}, where it has {has}"

        return "; ".join(map(described, worst))

    def _by_name(self, by_limit: Array, values: Values) -> dict[str, Any]:
        """Numbers for the limits, in the shapes of their quantities. Free entries have zeros."""
        names = [name for _, name, _ in self.asked.limits] + ["power"] * self.limits_power
        found = {name: np.zeros(np.shape(values[name])) for name in names}
        for limit, number in zip(self.limits, by_limit, strict=True):
            found[limit.name].flat[limit.entry] += number
        return {name: each[()] for name, each in found.items()}

    def described(self, limit: Limit) -> str:
        return limit.described(self.typical[limit.name].size)

    def _for_each(self, label: str, name: str, given: Any) -> Array:
        size = self.typical[name].size
        if isinstance(given, tuple) and len(given) != size:
            who = BUILT_IN[name].entries if name in BUILT_IN else ""
            whom = f", one for each {who}" if who else ""
            raise InputError(f"{label} has {len(given)} entries, and {name} has {size}{whom}.")
        each = given if isinstance(given, tuple) else (given,) * size
        return np.array(each, float if label == "weights" else object)


def in_unit(name: str, number: float, like: float = 0.0) -> str:
    """A number with its unit. A power is in decibels if the limit it is `like` was typed so."""
    typed = getattr(like, "text", "").lower()
    if typed.endswith(("dbm", "dbw")) and number > 0:
        is_dbm = typed.endswith("m")
        return f"{10 * math.log10(number) + 30 * is_dbm:.5g} {'dBm' if is_dbm else 'dBW'}"
    return f"{number:.5g} {unit_of(name)}".strip()
