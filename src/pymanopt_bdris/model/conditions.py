"""What a problem asks of its channels: power, noise, streams, objective, groups and errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Literal, Self

from .._checks import (
    InputError,
    block_size,
    flat_list,
    one_of,
    positive_number,
    share,
    truth_value,
    whole_number,
)
from .._display import counted
from .amplifiers import Amplifiers, checked_amplifiers
from .consumption import Consumption, checked_static_power
from .estimation import MAX_EVE_DRAWS, CsiError, balls_in, check_error_model, checked_error
from .messages import ACCESS, Messages, checked_messages
from .units import typed_watts, watts
from .vocabulary import (
    OUTAGE,
    TOTAL_POWERS,
    Limits,
    OwnQuantities,
    check_known,
    checked_limits,
    checked_name,
    checked_own,
)

# The paper's defaults, in watts: 0 dBW and -40 dBm.
POWER = 1.0
NOISE = 1e-7
LOSSLESS = 1.0
# The outage at which the rates are given beside a `secrecy_outage`, unless the user has another.
MEDIAN = 0.5
POWERS = ("power", "noise", "noise_bob", "noise_eve")
GROUPINGS = ("groups", "group_size")
OBJECTIVES = ("sum", "min", "fairness", "min_of_means")
SIDES = ("at_least", "at_most")

Power = float | str
# One for all the Alices or Bobs, or one for each.
Powers = Power | Sequence[Power]
# One for all the surfaces, or one for each.
Grouping = int | Sequence[int] | None
Streams = int | Literal["auto"] | None
Check = Callable[[str, Any], Any]


def setting(default: Any, check: Check) -> Any:
    """A field that is an argument of `solve` and a key of a study. The default is not checked."""
    return field(default=default, metadata={"check": check})


def _one_or_each(check: Check) -> Check:
    """The check of a value that may be a list, with an entry for each Alice, Bob or surface."""

    def checked(name: str, given: Any) -> Any:
        if (entries := flat_list(name, given)) is None:
            return check(name, given)
        return tuple(check(f"Each entry of {name}", each) for each in entries)

    return checked


def for_each(name: str, given: Any, count: int, whom: str) -> tuple[Any, ...]:
    """A value for each of so many Alices, Bobs or surfaces."""
    if isinstance(given, tuple) and len(given) != count:
        raise InputError(
            f"{name} has {len(given)} entries, but the channels have {counted(count, whom)}. Give "
            f"one for each or one for all, and tell Channels how many there are with "
            f"`{whom.lower()}s`."
        )
    return given if isinstance(given, tuple) else (given,) * count


def _streams(name: str, streams: Any) -> Streams:
    if isinstance(streams, str) and streams != "auto":
        raise InputError(f'streams must be a whole number or "auto", not {streams!r}.')
    return "auto" if isinstance(streams, str) else whole_number(name, streams)


def _weights(name: str, numbers: Any) -> tuple[float, ...]:
    if not (entries := flat_list(name, numbers)):
        raise InputError(f"{name} must be a list with a number for each Bob, not {numbers!r}.")
    return tuple(positive_number("Each of the weights", each) for each in entries)


def _efficiency(name: str, value: Any) -> float:
    if not 0 < (number := share(name, value)) <= 1:
        raise InputError(
            f'{name} must be above 0 and at most 1, as in 0.4 or "40%", not {value!r}.'
        )
    return number


def _outage(name: str, value: Any) -> float:
    if not 0 < (number := share(name, value)) < 1:
        raise InputError(
            f'{name} is a probability, above 0 and below 1, as in 0.05 or "5%", not {value!r}. For '
            "a rate that always holds, give the links a Bounded error."
        )
    return number


def _target(name: str, target: Any) -> float | tuple[float | None, ...]:
    """One rate, or one for each Bob, where None leaves a Bob free."""
    if (entries := flat_list(name, target)) is None:
        return positive_number(name, target)
    is_free = [str(each).lower() == "none" for each in entries]
    if all(is_free):
        raise InputError(f"{name} must be a list with a number for some Bob, not {target!r}.")
    rates = zip(entries, is_free, strict=True)
    return tuple(None if free else positive_number(f"Each of the {name}s", x) for x, free in rates)


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """These arguments of `solve`, with powers in watts. `checked` makes one from the user's."""

    power: float | tuple[float, ...] = setting(POWER, _one_or_each(typed_watts))
    noise_bob: float | tuple[float, ...] = setting(NOISE, _one_or_each(typed_watts))
    noise_eve: float = setting(NOISE, typed_watts)
    streams: Streams = setting(None, _streams)
    groups: int | tuple[int, ...] = setting(1, _one_or_each(whole_number))
    group_size: int | tuple[int, ...] | None = setting(None, _one_or_each(whole_number))
    reciprocal: bool = setting(True, truth_value)
    csi_error: CsiError = setting(0.0, lambda _, error: checked_error(error))
    power_cap: bool = setting(False, truth_value)
    target_rate: float | tuple[float | None, ...] | None = setting(None, _target)
    artificial_noise: int | tuple[int, ...] = setting(
        0, _one_or_each(partial(whole_number, least=0))
    )
    objective: str = setting("sum", partial(one_of, choices=OBJECTIVES))
    weights: tuple[float, ...] | None = setting(None, _weights)
    eve_draws: int = setting(0, partial(whole_number, least=0, most=MAX_EVE_DRAWS))
    eve_cancels: bool = setting(False, truth_value)
    outage: float | None = setting(None, _outage)
    maximize: str | None = setting(None, checked_name)
    minimize: str | None = setting(None, checked_name)
    at_least: Limits | None = setting(None, checked_limits)
    at_most: Limits | None = setting(None, checked_limits)
    quantities: OwnQuantities | None = setting(None, checked_own)
    static_power: float | Consumption | None = setting(None, checked_static_power)
    power_efficiency: float = setting(LOSSLESS, _efficiency)
    amplifiers: Amplifiers | None = setting(None, checked_amplifiers)
    messages: Messages | None = setting(None, checked_messages)
    access: str = setting("linear", partial(one_of, choices=ACCESS))
    secrecy_target: float | None = setting(None, positive_number)

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """Check all that can be without the channels. A receiver's own noise beats `noise`."""
        if flat_list("noise", given.get("noise")) is not None:
            raise InputError(
                "noise is one power for all. For each Bob's own, give noise_bob a list."
            )
        both = NOISE if (noise := given.pop("noise", None)) is None else watts(noise, "noise")
        for name in ("noise_bob", "noise_eve"):
            given[name] = both if given.get(name) is None else given[name]
        if given.get("groups") is None:
            given.pop("groups", None)
        elif given.get("group_size") is not None:
            raise InputError("Give groups or group_size, not both: each fixes the other.")
        known = cls.__dataclass_fields__
        given = {name: value for name, value in given.items() if value is not known[name].default}
        for name in (name for name in given if known[name].metadata):
            given[name] = known[name].metadata["check"](name, given[name])
        conditions = cls(**given)
        if conditions.maximize or conditions.minimize or conditions.at_least or conditions.at_most:
            conditions._check_names()
        if conditions.secrecy_target:  # It serves only to define the quantity.
            is_named = conditions.names_outage
            changes = (
                {"outage": conditions.outage or MEDIAN} if is_named else {"secrecy_target": None}
            )
            conditions = replace(conditions, **changes)
        if conditions.outage or conditions.csi_error:
            check_error_model(conditions.csi_error, conditions.outage, conditions.eve_draws)
        return conditions

    def _check_names(self) -> None:
        aims = [name for name in ("maximize", "minimize", "target_rate") if getattr(self, name)]
        if len(aims) > 1:
            raise InputError(
                f"Give {aims[0]} or {aims[1]}, not both. Put the other in at_least or at_most."
            )
        for where, name in self.named:
            check_known(where, name, self.quantities or {})
            if name == "efficiency" and not self.static_power:
                raise InputError(
                    'efficiency needs the static_power that the circuits draw, such as "30dBm". '
                    "Without any, it is highest when nothing is sent."
                )
            if name == "surface_power" and not self.amplifiers:
                raise InputError("surface_power needs amplifiers: a passive surface draws none.")
            if name == "common_rates" and self.access != "rsma" and not self.is_own(name):
                raise InputError('common_rates needs access="rsma", which adds a common message.')
        bounds = [given for _, name, given in self.limits if name == OUTAGE]
        if self.names_outage and not self.secrecy_target:
            raise InputError(
                "secrecy_outage needs a secrecy_target: the rate, such as 2, that it is the "
                "probability of falling below."
            )
        if self.names_outage and not all(0 < x < 1 for x in bounds if isinstance(x, float)):
            raise InputError("A limit on secrecy_outage is a probability, above 0 and below 1.")
        if self.names_outage and balls_in(self.csi_error):
            raise InputError("secrecy_outage is a probability, and a Bounded error has none.")

    @property
    def names_outage(self) -> bool:
        """Whether the built-in `secrecy_outage` is optimised or limited."""
        return any(x == OUTAGE for _, x in self.named) and not self.is_own(OUTAGE)

    @property
    def aims_at_outage(self) -> bool:
        return self.aim == OUTAGE and not self.is_own(OUTAGE)

    def is_own(self, name: str) -> bool:
        """Whether this quantity is a function of the user's."""
        return name in (self.quantities or ())

    @property
    def static_watts(self) -> float:
        """The `static_power`, once its parts have been counted. Without one, any number will do."""
        assert not isinstance(self.static_power, Consumption)
        return float(self.static_power or 1)

    def caps(self, alices: int) -> tuple[float, ...]:
        """The most power that each of so many Alices may send."""
        return for_each("power", self.power, alices, "Alice")

    @property
    def named(self) -> list[tuple[str, str]]:
        """Each quantity that is to be optimised or limited, after the argument that names it."""
        aims = [(key, name) for key in ("maximize", "minimize") if (name := getattr(self, key))]
        return aims + self.limited

    @property
    def limited(self) -> list[tuple[str, str]]:
        """Those of the `named` quantities that the user has limited."""
        return [(key, name) for key in SIDES for name in getattr(self, key) or ()]

    @property
    def limits(self) -> list[tuple[str, str, Any]]:
        """The side, the quantity and the bounds of each. A `target_rate` is among them.

        So is the amplifiers' `budget`.
        """
        sides = {key: getattr(self, key) or {} for key in SIDES}
        given = [(key, name, each[name]) for key, each in sides.items() for name in each]
        name = "secrecy_rates" if isinstance(self.target_rate, tuple) else "secrecy_rate"
        given += [("at_least", name, self.target_rate)] * bool(self.target_rate)
        return [*given, ("at_most", *self.budget)] if self.amplifiers else given

    @property
    def budget(self) -> tuple[str, float]:
        """The quantity that the amplifiers' budget caps, and that cap in watts."""
        own = self.amplifiers and self.amplifiers.power
        return ("surface_power", own) if own else ("total_power", self.caps(1)[0])

    @property
    def shares_budget(self) -> bool:
        """Whether `power` is for Alice and the amplifiers together."""
        return bool(self.amplifiers and self.amplifiers.power is None)

    @property
    def aim(self) -> str:
        """The quantity that is optimised."""
        if self.target_rate:
            return "total_power" if self.shares_budget else "power"
        return self.minimize or self.maximize or "secrecy_rates"

    @property
    def weighs_bobs(self) -> bool:
        """Whether `objective` and `weights` are for the `secrecy_rate`, and not another vector."""
        names = "secrecy_rates", "secrecy_rate", "efficiency", *TOTAL_POWERS
        return self.aim in names or self.aims_at_outage

    @property
    def wants_secrecy(self) -> bool:
        """Whether the `secrecy_rate` is what is maximised."""
        return self.aim in ("secrecy_rates", "secrecy_rate") and not self.minimize

    @property
    def has_plain_aim(self) -> bool:
        """Whether the aim is the highest sum or minimum of the secrecy rates."""
        return self.wants_secrecy and self.objective in ("sum", "min")

    @property
    def is_plain(self) -> bool:
        return self.has_plain_aim and not (self.at_least or self.at_most or self.amplifiers)

    def for_rates(self) -> Self:
        """A copy with only what bears on the rates of a given design, and on their bound."""
        unasked: dict[str, Any] = dict.fromkeys(
            ("maximize", "minimize", "quantities", "target_rate", "secrecy_target", *SIDES)
        )
        unasked |= {} if self.weighs_bobs else {"objective": "sum", "weights": None}
        return replace(self, **unasked)

    def with_counts(self, **counts: int | None) -> Self:
        """A copy with the numbers that a solve used. `replace` would take 5% of a quick solve."""
        vars(changed := object.__new__(type(self))).update(vars(self), **counts)
        return changed

    def sized(self, surfaces: tuple[int, ...]) -> Self:
        """A copy with the `groups` of surfaces of these sizes: a number, or one for each."""
        name = "groups" if self.group_size is None else "group_size"
        given = getattr(self, name)
        given = (
            surfaces if name == "groups" and given == sum(surfaces) else given
        )  # It is diagonal.
        each = list(zip(surfaces, for_each(name, given, len(surfaces), "surface"), strict=True))
        for number, (elements, own) in enumerate(each):
            block_size(elements, own, name, f" of surface {number}" * bool(each[1:]))
        groups = tuple(own if name == "groups" else elements // own for elements, own in each)
        found = groups if groups[1:] else groups[0]
        return self if found == self.groups else replace(self, groups=found)


ARGUMENTS = ("power", "noise", *(each.name for each in fields(Conditions)[1:]))


def conditions_among(arguments: Mapping[str, Any]) -> Conditions:
    """The conditions among a function's arguments, which bear their names."""
    return Conditions.checked(**{name: arguments[name] for name in ARGUMENTS if name in arguments})


def check_something_to_draw(settings: Conditions, secrecy_target: float | None = None) -> None:
    """Refuse draws without a `csi_error`. A study skips this, since it may vary that from zero."""
    if secrecy_target and not settings.secrecy_target:
        raise InputError(
            'secrecy_target needs minimize="secrecy_outage", or a cap on that. For the least power '
            "that reaches a rate, give target_rate."
        )
    if settings.outage and not settings.csi_error:
        raise InputError(
            "An outage needs a csi_error, from which the channels are drawn, as in csi_error="
            '{"H_ae": "10%", "H_ie": "10%"}. See also Scenario.with_unknown_eve.'
        )
    if settings.eve_draws and not settings.csi_error:
        raise InputError(
            "eve_draws needs a csi_error (--eve-draws needs a --csi-error), from which Eve's "
            "channel is drawn."
        )
