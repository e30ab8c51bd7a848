"""A study's dotted keys, such as "at_least.rates_bob" and "amplifiers.power", and their columns."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import InputError, finite_number
from ..model.amplifiers import Amplifiers, amplifiers_from
from ..model.conditions import POWERS, SIDES, Conditions
from ..model.consumption import Consumption, consumption_from
from ..model.messages import checked_messages, message_from
from ..model.units import power_ratio, to_db, watts
from ..model.vocabulary import POWER, checked_limits, unit_of
from ..solving.result import RATES, Outcome

# The arguments of `solve` that have an entry for each name.
TABLES = (*SIDES, "quantities", "amplifiers", "static_power")


def power_keys(yielded: Collection[str]) -> list[str]:
    """The keys that are powers, unless they are `yielded` to the user's channel function."""
    return [key for key in (*POWERS, "static_power") if key not in yielded]


class Aim(NamedTuple):
    """What a scheme optimises. Entries combine by an objective, with weights or without."""

    name: str
    is_maximised: bool
    of_value: tuple[str, bool]
    of_rate: tuple[str, bool]  # how the Bobs' rates combine into its `secrecy_rate`


def aim_of(keys: Mapping[str, Any]) -> Aim:
    """The aim that these keys of the solver state."""
    given: dict[str, Any] = {key: keys.get(key) for key in ("maximize", "minimize", "target_rate")}
    asked = Conditions(**given)
    combined = keys.get("objective", "sum"), bool(keys.get("weights"))
    name = "secrecy_rates" if asked.wants_secrecy else asked.aim
    is_maximised = not (asked.minimize or asked.target_rate)
    return Aim(name, is_maximised, combined, combined if asked.weighs_bobs else ("sum", False))


def is_dotted(key: Any) -> bool:
    return isinstance(key, str) and "." in key and key.partition(".")[0] in TABLES


def dotted(keys: Mapping[str, Any]) -> dict[str, Any]:
    """With a key for each entry of those tables, as TOML's own dotted keys are written."""
    flat = dict(keys)
    if isinstance(given := flat.get("amplifiers"), Amplifiers):
        flat["amplifiers"] = {
            key: "none" if each is None else _as_text(each) if key in POWERS else each
            for key, each in vars(given).items()
        }
    if isinstance(given := flat.get("static_power"), Consumption):
        flat["static_power"] = {key: _as_text(each) for key, each in vars(given).items() if each}
    for table in TABLES:
        if isinstance(flat.get(table), Mapping):
            flat |= {f"{table}.{name}": each for name, each in flat.pop(table).items()}
    return flat


def _as_text(power: float) -> str:
    return getattr(power, "text", f"{power!r}W")


def nested(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `dotted`. `amplifiers = false` takes the amplifiers away."""
    found = {key: value for key, value in keys.items() if not is_dotted(key)}
    are_wanted = found.pop("amplifiers", True)
    for key in filter(is_dotted, keys):
        table, _, name = key.partition(".")
        found.setdefault(table, {})[name] = keys[key]
    if isinstance(found.get("static_power"), dict):
        found["static_power"] = consumption_from(found["static_power"])
    if "amplifiers" in found or not are_wanted:
        found["amplifiers"] = amplifiers_from(found["amplifiers"]) if are_wanted else None
    return found


def plain_limit(key: str, given: Any) -> Any:
    """As it is recorded. A power needs its unit, and stays in decibels if it was typed so."""
    side, _, name = key.partition(".")
    if side == "amplifiers":
        return _plain_amplifiers(name, given)
    if side == "static_power":
        power = getattr(consumption_from({"fixed": 1.0, name: str(given)}), name)
        return power and plain_limit("at_most.power", given)
    if isinstance(given, list | tuple | np.ndarray):
        return [plain_limit(key, each) for each in given]
    if unit_of(name) == POWER and given is not None and given != 0:
        given = str(given)  # So that a bare number is refused as ambiguous.
    bound: Any = checked_limits(side, {name: given})[name]
    if "db" in getattr(bound, "text", "").lower():
        return f"{round(to_db(bound) + 30, 9):.12g}dBm"
    return "none" if bound is None else float(bound)


def plain_messages(given: Any) -> Any:
    """As they are recorded: a table for each `Message`. "none" stands for the usual ones."""
    if given is None or given == "none":
        return None
    listed = given if isinstance(given, list | tuple) else [given]
    each = [message_from(x) if isinstance(x, Mapping) else x for x in listed]
    stated = (vars(message).items() for message in checked_messages("messages", each))
    return [{key: np.array(x).tolist() for key, x in items if x} for items in stated]


def _plain_amplifiers(name: str, given: Any) -> Any:
    given = "none" if given is None else str(given) if name in POWERS else given
    checked = getattr(amplifiers_from({"noise": 1.0, name: given}), name)
    if name in POWERS:
        return plain_limit("at_most.power", checked and given)
    is_db = checked and isinstance(given, str)
    return f"{round(to_db(checked), 9):.12g}dB" if is_db else checked or "none"


def limit_column(key: str, value: Any) -> tuple[str, Any]:
    if isinstance(value, str) and value.endswith("dB"):
        return f"{key}_db", float(value.removesuffix("dB"))
    if isinstance(value, str) and value != "none":
        is_db = "db" in value.lower()
        return (f"{key}_dbm", round(to_db(watts(value)) + 30, 9)) if is_db else (key, watts(value))
    return key, value


def in_one_unit(key: str, values: list[Any]) -> list[Any]:
    """The values of a varied limit share a column, so they are in decibels only if all are."""
    is_db = [isinstance(each, str) and each != "none" for each in values]
    if all(is_db) or not is_dotted(key):
        return values
    linear = partial(power_ratio, key) if key == "amplifiers.max_gain" else watts
    return [linear(each) if db else each for each, db in zip(values, is_db, strict=True)]


def columns(outcome: Outcome) -> dict[str, float]:
    """A vector has a column for its sum, and one for each entry, counted from 1."""
    settings = outcome.settings
    is_asked = settings.named or settings.quantities or settings.objective not in ("sum", "min")
    if not (is_asked or settings.amplifiers or settings.static_power or outcome._messages):
        return {}
    found, named = {"value": outcome.value}, {name for _, name in settings.named}
    if settings.amplifiers and outcome.surface:
        found["gain"] = outcome.gain
    for name, each in outcome.quantities.items():
        if name != "secrecy_rate" and (name != "antenna_powers" or name in named):
            found[name] = float(np.sum(each))
            entries = enumerate(np.ravel(each).tolist() if np.size(each) > 1 else (), start=1)
            found |= {f"{name}_{number}": entry for number, entry in entries}
    return found


def own_numbers(numbers: Mapping[str, Any]) -> dict[str, Any]:
    """As part of a row. The names are those of columns, or the scheme's own."""
    if not numbers or not all(isinstance(name, str) and name.isprintable() for name in numbers):
        raise InputError('A scheme\'s own numbers need names, as in {"secrecy_rate": 1.5}.')
    checked = {name: finite_number(name, number) for name, number in numbers.items()}
    rates = {name: checked.pop(name) for name in RATES if name in checked}
    if checked.get("power", 0) > 0:
        rates["power_used_dbw"] = round(to_db(checked["power"]), 9)
    return rates | {"quantities": checked}
