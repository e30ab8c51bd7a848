"""The amplifiers of an active surface, as the user describes them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._checks import InputError, one_of, whole_number
from .units import power_ratio, typed_watts


@dataclass(frozen=True, init=False)
class Amplifiers:
    """Make a surface active: a block of Theta may then be any matrix, within these limits.

    A receiver gets (H_a + H_i Theta H_ai) x + H_i Theta v + n, where v is the amplifiers' noise.

    Args:
        noise: the power of v at each amplifier, in watts or as text such as "-70dBm".
        power: the most that the amplifiers may send out, signal and noise together. With None,
            they and Alice share the `power` of `solve`.
        max_gain: the most by which a group may multiply the power of any wave, as a ratio or as
            text such as "30dB".
        elements: only the first so many elements have amplifiers, and the rest are passive. They
            must fill whole groups.
    """

    noise: float
    power: float | None
    max_gain: float | None
    elements: int | None

    def __init__(
        self,
        noise: float | str,
        power: float | str | None = None,
        max_gain: float | str | None = None,
        elements: int | None = None,
    ) -> None:
        if elements is not None:
            elements = whole_number("The amplifiers' elements", elements)
        vars(self).update(
            noise=typed_watts("The amplifiers' noise", noise),
            power=None if power is None else typed_watts("The amplifiers' power", power),
            max_gain=None if max_gain is None else power_ratio("max_gain", max_gain),
            elements=elements,
        )

    def _share_of(self, elements: int) -> float:
        if (active := self.elements or elements) > elements:
            raise InputError(f"There are amplifiers for {active} elements, of only {elements}.")
        return active / elements

    def _check_groups(self, elements: int, groups: int) -> None:
        if (self.elements or 0) % (size := elements // groups):
            raise InputError(
                f"Amplifiers for {self.elements} elements split a group of {size}, and a group is "
                f"active or passive as a whole. Use a multiple of {size}, or smaller groups, as "
                "with group_size=1."
            )


KEYS = tuple(each.name for each in fields(Amplifiers))


def amplifiers_from(keys: Mapping[str, Any]) -> Amplifiers:
    """The amplifiers that the keys of a flag or a study state. "none" stands for None."""
    for key in keys:
        one_of("key of the amplifiers:", key, KEYS)
    if "noise" not in keys:
        raise InputError("The amplifiers need a noise, such as -70dBm.")
    return Amplifiers(
        **{key: each for key, each in keys.items() if key == "noise" or each != "none"}
    )


def checked_amplifiers(name: str, given: Any) -> Amplifiers:
    if not isinstance(given, Amplifiers):
        raise InputError(
            f'{name} must be such as Amplifiers(noise="-70dBm", power="10dBm"), not {given!r}.'
        )
    return given
