"""The names of a design's quantities, and the checks of the arguments that use them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._checks import InputError, finite_number, flat_list, one_of, share
from .units import typed_watts

RATE, POWER = "bits/s/Hz", "W"
OUTAGE = "secrecy_outage"


class Kind(NamedTuple):
    title: str
    unit: str
    entries: str = ""  # whom it has an entry for, if it is a vector


BUILT_IN = {
    "secrecy_rates": Kind("Secrecy rate", RATE, "Bob"),
    "rates_bob": Kind("Bob's rate", RATE, "Bob"),
    "rates_eve": Kind("Eve's rate", RATE, "Bob"),
    "secrecy_rate": Kind("Secrecy rate", RATE),
    "common_rates": Kind("Common rate", RATE, "Bob"),
    "antenna_powers": Kind("Antenna power", POWER, "transmit antenna"),
    "alice_powers": Kind("Transmit power", POWER, "Alice"),
    "power": Kind("Transmit power", POWER),
    "received": Kind("Received power", POWER, "probe"),
    "surface_power": Kind("Surface power", POWER),
    "total_power": Kind("Total power", POWER),
    "efficiency": Kind("Energy efficiency", f"{RATE}/{POWER}"),
    OUTAGE: Kind("Secrecy outage probability", ""),
}
# A quantity of the user's own may have one of these names, and then takes its place.
REPLACEABLE = ("common_rates", "alice_powers", OUTAGE)
_OF_AMPLIFIERS = {
    "gain": "Largest power gain",
    "amplifiers.noise": "Amplifier noise (W)",
    "amplifiers.noise_dbm": "Amplifier noise (dBm)",
    "amplifiers.power": "Budget of the amplifiers (W)",
    "amplifiers.power_dbm": "Budget of the amplifiers (dBm)",
    "amplifiers.max_gain": "Cap on the power gain",
    "amplifiers.max_gain_db": "Cap on the gain (dB)",
    "amplifiers.elements": "Active elements",
}
# The powers that are one number each.
TOTAL_POWERS = ("power", "surface_power", "total_power")
# What else a quantity of the user's own can read of a design.
SIGNALS = ("W", "V", "Theta", "H_bob", "H_eve", "H_probes", "Y_bob", "Y_eve", "Y_probes")

# One number for all entries, or one for each. None, or an infinite one, leaves an entry free.
Bound = float | tuple[float | None, ...] | None
Limits = Mapping[str, Any]
OwnQuantities = Mapping[str, Callable[[Any], Any]]


def unit_of(name: str) -> str:
    return BUILT_IN[name].unit if name in BUILT_IN else ""


def checked_limits(side: str, limits: Any) -> dict[str, Bound]:
    """The limits for `side`, which is "at_least" or "at_most", with powers in watts."""
    if not isinstance(limits, Mapping):
        raise InputError(
            f'{side} must have a limit for each name, as in {{"rates_bob": 2}}, not {limits!r}.'
        )
    return {name: _bound(side, name, given) for name, given in limits.items()}


def _bound(side: str, name: str, given: Any) -> Any:
    label, unit = f"{side}[{name!r}]", unit_of(name)
    if (entries := flat_list(label, given)) is not None:
        return tuple(_bound(side, name, each) for each in entries)
    if str(given).lower().strip("[]") == "nan":
        raise InputError(f"{label} must be finite, not nan. To leave an entry free, give None.")
    if str(given).lower().strip("[]") in ("none", "inf" if side == "at_most" else "-inf"):
        return None
    if name == OUTAGE and str(given).endswith("%"):
        return share(label, given)
    if isinstance(given, str) and unit in (POWER, ""):
        return typed_watts(label, given)
    if isinstance(given, str):
        raise InputError(f"{label} is in {unit}. Give a plain number, not {given!r}.")
    number = finite_number(label, given)
    if unit and (number < 0 or (number == 0 and side == "at_most")):
        cure = 'In decibels, write the unit too, as in "-30dBm".' if unit == POWER else ""
        cure = cure if number else "No search reaches exactly 0, so give a small cap."
        raise InputError(
            f"{label} is in {unit}, and must be positive, not {number:g}. {cure}".strip()
        )
    return given if isinstance(given, float) else number


def checked_own(name: str, given: Any) -> OwnQuantities:
    if not isinstance(given, Mapping) or not all(map(callable, given.values())):
        raise InputError(f'{name} must have a function for each name, as in {{"crb": f}}.')
    for each in given:
        if not isinstance(each, str) or not each.strip() or not each.isprintable():
            raise InputError(f"A quantity's name must be one line of text, not {each!r}.")
        if each in (*BUILT_IN, "value") and each not in REPLACEABLE:
            raise InputError(f"The quantity {each!r} is built in. Give yours another name.")
    return dict(given)


def checked_name(where: str, name: Any) -> str:
    if not isinstance(name, str):
        cure = f' Give your function a name: quantities={{"mine": f}}, {where}="mine".'
        raise InputError(f"{where} must be a quantity's name, not {name!r}.{cure * callable(name)}")
    return name


def check_known(where: str, name: str, own: OwnQuantities) -> None:
    try:
        one_of(f"quantity in {where}:", name, [*BUILT_IN, *own])
    except InputError as error:
        raise InputError(f"{error} Or define it, in `quantities`.") from None


def title_of(name: str) -> str:
    """What an axis calls a dotted key or a quantity's column; nothing if it is neither."""
    if name in _OF_AMPLIFIERS:
        return _OF_AMPLIFIERS[name]
    if name.startswith("static_power."):
        key = name.removeprefix("static_power.").removesuffix("_dbm").replace("_", " ")
        return f"Static power, {key} ({'dBm' if name.endswith('_dbm') else 'W'})"
    side, _, rest = name.partition(".") if name.startswith("at_") else ("", "", name)
    stem, _, last = rest.rpartition("_")
    quantity = stem if last == "dbm" or last.isdigit() else rest
    words = {"at_least": "Floor on ", "at_most": "Cap on "}.get(side, "")
    if quantity not in BUILT_IN:
        return words + quantity + " (dBm)" * (last == "dbm") if words else ""
    title, unit, whom = BUILT_IN[quantity]
    title = title if not words or "'" in title else title.lower()
    entry = f", {whom} {last}" * last.isdigit()
    return f"{words}{title}{entry}" + f" ({'dBm' if last == 'dbm' else unit})" * bool(unit)
