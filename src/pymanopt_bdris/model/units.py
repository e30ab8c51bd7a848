"""Decibels, and powers and frequencies written with their unit."""

import math
import re
from decimal import Decimal
from typing import Any

import numpy as np

from .._checks import InputError, as_numpy, finite_number, non_negative_number, positive_number
from .._linalg import Array

_WATTS_IN = {"kW": 1e3, "W": 1.0, "mW": 1e-3, "uW": 1e-6, "µW": 1e-6, "nW": 1e-9, "pW": 1e-12}
HERTZ_IN = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_DB_ABOVE_WATT = {"dbw": 0, "dbm": -30}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\w*)")


def from_db(decibels: float) -> float:
    """The power ratio that `decibels` stands for."""
    try:
        return 10 ** (decibels / 10)
    except OverflowError:
        return math.inf


def to_db(ratio: float) -> float:
    """A power ratio in dB, or watts in dBW."""
    return 10 * math.log10(ratio)


def watts(power: float | str, name: str = "power") -> float:
    """A positive power in watts, from a number of watts or text such as "-40dBm" or "2 W"."""
    if not isinstance(power, str):
        if (given := finite_number(name, power)) < 0:
            raise InputError(
                f"{name} must be positive, not {given:g}. A number is in watts; in decibels, write "
                f'the unit too, as in "{given:g}dBm".'
            )
        return positive_number(name, given)
    match = _QUANTITY.fullmatch(power.strip().replace("−", "-").replace("μ", "µ"))
    number, unit = match.groups() if match else ("", "?")
    if not unit:
        raise InputError(
            f"{name} {number} is ambiguous without a unit: "
            f"write {number}dBm or {number}dBW, or give watts as in 1e-7W."
        )
    if unit.lower() in _DB_ABOVE_WATT:
        return positive_number(name, from_db(float(number) + _DB_ABOVE_WATT[unit.lower()]))
    if unit in _WATTS_IN:
        return positive_number(name, _WATTS_IN[unit] * float(number))
    raise InputError(
        f"{name} {power!r} is not a power: write a number and one of dBW, dBm, W or mW, "
        "as in -40dBm."
    )


class TypedPower(float):
    """Watts that remember how they were written, so that a message can use the same unit."""

    text = ""


def typed_watts(name: str, power: float | str) -> float:
    """`watts`, as a `TypedPower` if it is text."""
    if not isinstance(power, str):
        return power if isinstance(power, TypedPower) else watts(power, name)
    (typed := TypedPower(watts(power, name))).text = power.strip()
    return typed


def power_ratio(name: str, ratio: float | str) -> float:
    """A positive ratio of two powers, from a number or from text such as "30dB"."""
    if not isinstance(ratio, str):
        return positive_number(name, ratio)
    match = _QUANTITY.fullmatch(ratio.strip().replace("−", "-"))
    if not match or match[2].lower() != "db":
        raise InputError(f'{name} {ratio!r} is not a gain: write a number such as 1000, or "30dB".')
    return positive_number(name, from_db(float(match[1])))


def hertz(frequency: Any, name: str = "frequency") -> float:
    """A positive frequency in hertz, from a number of hertz or text such as "2.4GHz"."""
    if isinstance(frequency, str):
        cure = "is not a frequency: write a number and one of Hz, kHz, MHz or GHz, as in 2.4GHz."
        frequency = _in_base_unit(frequency.lower(), HERTZ_IN, f"{name} {frequency!r} {cure}")
    elif hasattr(frequency, "shape") and (array := as_numpy(frequency)).size == 1:
        frequency = array.item()  # Sionna's scenes and MAT-files hold a number in an array.
    return positive_number(name, frequency)


def seconds(time: Any, name: str) -> float:
    """A time from a number of seconds, or from text such as "30ns"."""
    if isinstance(time, str):
        cure = "is not a time: write a number and ns, us or s, as in 30ns."
        time = _in_base_unit(time.replace("μ", "µ"), _SECONDS_IN, f"{name} {time!r} {cure}")
    return non_negative_number(name, time)


def _in_base_unit(text: str, sizes: dict[str, float], complaint: str) -> float:
    """Multiplied in decimals, so that "2.45GHz" is 2.45e9 to the last bit."""
    if not (match := _QUANTITY.fullmatch(text.strip())) or match[2] not in ("", *sizes):
        raise InputError(complaint)
    return float(Decimal(match[1]).scaleb(round(math.log10(sizes.get(match[2], 1)))))


def all_hertz(frequencies: Any) -> Array:
    """`hertz` of each, in an array of the same shape."""
    given = np.array(frequencies, object)
    return np.reshape([hertz(each, "Each frequency") for each in given.flat], given.shape)


def in_hertz(frequency: float) -> str:
    """As messages print it: 2.4 GHz."""
    steps = sum(frequency >= size for size in (1e3, 1e6, 1e9))
    return f"{frequency / 1e3**steps:.6g} {('Hz', 'kHz', 'MHz', 'GHz')[steps]}"
