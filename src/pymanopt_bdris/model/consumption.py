"""The power that the circuits draw whatever is sent, counted part by part."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._checks import InputError, one_of
from .units import typed_watts


@dataclass(frozen=True, init=False)
class Consumption:
    """A `static_power` that grows with the hardware. Each power is in watts, or text as "2mW".

    Args:
        fixed: what is drawn in any case. It must be positive.
        per_antenna: for each transmit antenna, with its RF chain.
        per_element: for each element of the surfaces.
        per_part: for each tunable part. A reciprocal group of g ports has g (g + 1) / 2 of them,
            and a non-reciprocal one g^2. With `hardware`, they are those of its circuit.
        per_amplifier: for each element that has an amplifier.
    """

    fixed: float
    per_antenna: float
    per_element: float
    per_part: float
    per_amplifier: float

    def __init__(
        self,
        fixed: float | str,
        per_antenna: float | str = 0.0,
        per_element: float | str = 0.0,
        per_part: float | str = 0.0,
        per_amplifier: float | str = 0.0,
    ) -> None:
        vars(self)["fixed"] = typed_watts("The fixed static_power", fixed)
        others = per_antenna, per_element, per_part, per_amplifier
        for key, power in zip(KEYS[1:], others, strict=True):
            is_zero = re.fullmatch(r"0\.?0*\s*([a-zµ]?W)?", str(power))
            vars(self)[key] = 0.0 if is_zero else typed_watts(key, power)

    def watts(self, antennas: int, elements: int = 0, parts: int = 0, amplifiers: int = 0) -> float:
        """The whole static power of a system with so many of each."""
        surface = elements * self.per_element + parts * self.per_part
        return self.fixed + antennas * self.per_antenna + surface + amplifiers * self.per_amplifier


KEYS = tuple(each.name for each in fields(Consumption))


def consumption_from(keys: Mapping[str, Any]) -> Consumption:
    """The consumption that the keys of a flag or a study state."""
    for key in keys:
        one_of("key of the static_power:", key, KEYS)
    if "fixed" not in keys:
        raise InputError("The static_power needs a fixed part, such as fixed = 1W.")
    return Consumption(**keys)


def checked_static_power(name: str, given: Any) -> float | Consumption:
    return given if isinstance(given, Consumption) else typed_watts(name, given)
