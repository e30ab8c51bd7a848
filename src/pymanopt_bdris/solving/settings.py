"""Everything that `solve` and `compare` are told, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from .._checks import InputError, checked_seed, checked_starts, one_of
from ..circuits.hardware import Hardware
from ..circuits.parts import Varactor
from ..circuits.topology import ports_of
from ..kernels.waiting import PLAIN_CIRCUIT, PLAIN_SOLVE
from ..methods.registry import METHODS, make_method
from ..model.band import AnyChannels, Band, checked_links, frequencies_for_varactors
from ..model.conditions import Conditions, setting
from ..model.consumption import Consumption

NO_CIRCUIT = (
    "A circuit of capacitors and inductors is always reciprocal. A surface that is not needs "
    "circulators or isolators, so it has no susceptance matrix and no parts list."
)


def _seed(name: str, seed: Any) -> int:
    return int(np.random.default_rng().integers(2**53)) if seed is None else checked_seed(seed)


def _hardware(name: str, given: Any) -> Hardware:
    if not isinstance(given, Hardware):
        raise InputError(
            f'hardware must be such as Hardware("tree", States(bits=2)), not {given!r}.'
        )
    return given


@dataclass(frozen=True, kw_only=True)
class Settings(Conditions):
    """The arguments of `solve`, with powers in watts. With the channels they fix the result.

    In a result, `streams`, `starts` and `static_power` are the numbers that were used.
    """

    method: str = setting("auto", lambda name, method: one_of(name, method, METHODS))
    starts: int | None = setting(None, lambda _, count: checked_starts(count))
    seed: int = setting(0, _seed)
    options: Mapping[str, Any] = field(default_factory=dict)
    hardware: Hardware | None = setting(None, _hardware)

    def tuned_to(self, channels: AnyChannels, has_surface: bool = True) -> Self:
        """The settings for these channels, with a `Consumption` added up to watts.

        On a band, a varactor is tuned to the centre.
        """
        hardware, power = self.hardware, self.static_power
        if isinstance(power, Consumption):
            has_surface &= checked_links(channels).has_surface
            counts = self._counts(channels) if has_surface else ()
            watts = power.watts(channels.transmit_antennas, *counts)
            return replace(self, static_power=watts).tuned_to(channels)
        if not (isinstance(channels, Band) and hardware and isinstance(hardware.parts, Varactor)):
            return self
        centre = float(np.mean(frequencies_for_varactors(channels)))
        parts = replace(hardware.parts, frequency=centre)
        return replace(self, hardware=Hardware(hardware.topology, parts, hardware.coupling))

    def _counts(self, channels: AnyChannels) -> tuple[int, int, int]:
        """The elements, the tunable parts and the amplifiers of all the surfaces together."""
        elements, sectors = channels.elements, channels.sector_count
        groups = np.array(self.sized(channels.elements_by_surface).groups)
        ports = sectors * np.array(channels.elements_by_surface) // groups  # of each group
        parts = np.sum(groups * (ports * (ports + 1) // 2 if self.reciprocal else ports**2))
        if self.hardware:
            parts = len(ports_of(self.hardware.topology, sectors * elements, groups.sum(), sectors))
        active = (self.amplifiers.elements or elements) if self.amplifiers else 0
        return elements, int(parts), active

    def check_certifiable(self) -> None:
        if self.amplifiers:
            raise InputError(
                "Certificates are for passive surfaces. With amplifiers, use `upper_bound`."
            )
        if not replace(self, target_rate=None).is_plain:
            raise InputError(
                "A certificate is for the highest sum or minimum of the secrecy rates, without "
                "limits. For this problem, only `upper_bound` is proved."
            )

    @property
    def _plain_seconds(self) -> float:
        """About what its solve costs before the kernels are compiled."""
        return (PLAIN_CIRCUIT if self.hardware else PLAIN_SOLVE) * (self.method == "auto")


SETTINGS = ("noise", *(each.name for each in fields(Settings) if each.metadata))


def checked_settings(**given: Any) -> Settings:
    """Whatever is not a setting is an option of the method."""
    if unknown := given.keys() & {"constraints", "constraint", "subject_to", "limits"}:
        raise InputError(
            f"There is no argument {unknown.pop()}. Give limits by name, as in at_least="
            '{"rates_bob": 2} or at_most={"antenna_powers": "20dBm"}. To limit a function of your '
            'own, name it in quantities={"mine": f}.'
        )
    options = {name: given.pop(name) for name in list(given) if name not in SETTINGS}
    make_method(given.get("method", "auto"), options)
    settings = Settings.checked(**given, options=options)
    if settings.hardware and settings.amplifiers:
        raise InputError("hardware does not go with amplifiers: its circuits are passive.")
    if settings.hardware and settings.method != "auto":
        raise InputError(
            f'{settings.method} designs an ideal surface, and takes no hardware. Use method="auto".'
        )
    if not settings.reciprocal and settings.hardware:
        raise InputError(f"reciprocal=False does not go with hardware. {NO_CIRCUIT}")
    if not settings.reciprocal and settings.method != "auto":
        raise InputError(f'{settings.method} designs a reciprocal surface. Use method="auto".')
    return settings
