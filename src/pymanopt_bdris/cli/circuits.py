"""The flags of `bdris solve` that describe hardware, and those that ask about its circuit."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._checks import InputError
from .._linalg import Array
from .._writing import check_target
from ..circuits.circuit import checked_tolerance
from ..circuits.hardware import Hardware
from ..circuits.parts import Varactor
from ..files.circuits.export import checked_target, save_circuit
from ..files.circuits.hardware import hardware_from_plain
from ..model.band import AnyChannels, Band
from ..solving.result import Result
from .arguments import literal, typed_pairs
from .report import note

_PICTURES = (".png", ".pdf", ".svg")
_BAND_POINTS = 21


def hardware_of(
    topology: str | None,
    states: str | None,
    reflections: str | None,
    varactor: str | None,
    coupling: str | None,
    numbers: Mapping[str, Any],
    scenario: Mapping[str, Any],
) -> Hardware | None:
    keys = {key: value for key, value in numbers.items() if value is not None}
    if topology is not None:
        keys["topology"] = literal(topology)
    if states is not None:
        keys["states"] = states.strip("[] ").split(",")
    if reflections is not None:
        if states is not None:
            raise InputError("--states and --reflections both list the states. Give one.")
        keys["states"] = {"reflections": reflections.strip("[] ").split(",")}
    if varactor is not None:
        keys["varactor"] = varactor == "default" or typed_pairs("--varactor", [varactor])
    if coupling is not None:
        keys["coupling"] = typed_pairs("--coupling", [coupling]) if "=" in coupling else coupling
    if keys.keys() == {"frequency"}:
        raise InputError("--frequency needs some hardware, such as --varactor default.")
    return hardware_from_plain(keys, scenario) if keys else None


class CircuitWishes(NamedTuple):
    paths: list[Path]
    tolerance: str | None
    bandwidth: float | None
    frequency: float | None

    def check(self, hardware: Hardware | None, realisations: Sequence[AnyChannels]) -> None:
        if hardware is None:
            if self.paths or self.tolerance or self.bandwidth is not None:
                raise InputError(
                    "--save-circuit, --part-tolerance and --bandwidth need some hardware, such as "
                    "--topology tree."
                )
            return
        if self.tolerance:
            checked_tolerance(literal(self.tolerance))
        if self.bandwidth is not None and isinstance(realisations[0], Band):
            raise InputError(
                "--bandwidth tries a narrow-band design at other frequencies, and these channels "
                "are a band already. A band's width is a key of --scenario."
            )
        band = self._band(hardware, realisations[0])
        for path in self.paths:
            if path.suffix.lower() in _PICTURES:
                check_target(path, _PICTURES)
            else:
                for ports in {each.sector_count * each.elements for each in realisations}:
                    checked_target(path, ports, hardware.parts, band)

    def figures(self, result: Result) -> dict[str, Any]:
        """How the rate holds up, as far as that was asked."""
        figures: dict[str, Any] = {}
        if self.tolerance:
            rates = result.under_tolerance(literal(self.tolerance)).secrecy_rate
            figures["tolerance"] = {
                "mean": rates.mean(),
                "fifth_percentile": np.quantile(rates, 0.05),
            }
        if self.bandwidth and result.settings.hardware:
            band = self._band(result.settings.hardware, result.channels)
            figures["band"] = {"frequencies": band, "secrecy_rates": result.across(band)}
        return figures

    def save(self, results: Mapping[int, Result], total: int) -> None:
        """With several realisations, each one's number joins the name."""
        for wanted in self.paths:
            for number, result in results.items():
                path = wanted.with_stem(f"{wanted.stem}-{number}") if total > 1 else wanted
                assert result.circuit and result.settings.hardware
                if path.suffix.lower() in _PICTURES:
                    from ..plots.style import save

                    save(result.circuit.plot(), [path])
                else:
                    band = self._band(result.settings.hardware, result.channels)
                    save_circuit(path, result.circuit, band)
            note(f"Saved {path}" + f" and {len(results) - 1} more" * (len(results) > 1))

    def _band(self, hardware: Hardware, channels: AnyChannels) -> Array:
        if isinstance(channels, Band) and channels.frequencies is not None:
            band = channels.frequencies
            return band if isinstance(hardware.parts, Varactor) else band.mean(keepdims=True)
        centre = getattr(hardware.parts, "frequency", self.frequency)
        if self.bandwidth is None:
            return np.array([centre] if centre else [])
        if not isinstance(hardware.parts, Varactor):
            raise InputError(
                "--bandwidth needs --varactor, the one part that varies with frequency."
            )
        if (half := self.bandwidth / 2) >= hardware.parts.frequency:
            raise InputError(f"--bandwidth {self.bandwidth:g} reaches below zero hertz.")
        return hardware.parts.frequency + np.linspace(-half, half, _BAND_POINTS)
