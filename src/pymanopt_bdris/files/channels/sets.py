"""Reading a file's realisations as one band or one fading."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._checks import InputError, one_of
from ...model.band import MAX_CHANNELS, Band, Fading, checked_frequencies
from ...model.channels import LINKS, Channels
from ...model.units import hertz
from ..arrays.variables import check_size, entries, fold, plain_array

READINGS = ("band", "taps", "fading")


def checked_reading(read_as: str | None, frequencies: Any) -> None:
    if read_as is not None:
        one_of("way to read the channels:", read_as, READINGS)
    if frequencies is not None and read_as not in ("band", "taps"):
        raise InputError('frequencies are those of a band. Give read_as="band" (--read-as band).')


def listed_frequencies(given: Any, variables: Mapping[str, Any]) -> Any:
    """From a variable's name, from "first:step:last", or from a list. By default the file's own."""
    if given is None:
        given = next((name for name in variables if fold(name) == "frequencies"), None)
    if not isinstance(given, str):
        return given
    if given.count(":") == 2:
        first, step, last = (hertz(part, "Each of frequencies") for part in given.split(":"))
        if not 0 <= (steps := (last - first) / step) < MAX_CHANNELS:
            raise InputError(f"frequencies = {given!r} must rise, in under {MAX_CHANNELS:,} steps.")
        return first + step * np.arange(int(steps + 1e-6) + 1)
    if "," in given or given[:1].isdigit():
        return given.strip("[] ").split(",")
    one_of("variable for the frequencies:", given, variables)
    check_size("The frequencies", entries(variables[given]))
    return plain_array(variables, given)


def joined(
    realisations: Sequence[Channels], once: frozenset[str], read_as: str, frequencies: Any
) -> Band | Fading:
    """The links that the file has only `once` are the same on every channel, or are one tap."""
    if read_as != "taps":
        return Band(realisations, frequencies) if read_as == "band" else Fading(realisations)
    steps = np.zeros(0)
    if frequencies is not None:
        steps = np.diff(checked := checked_frequencies(frequencies, np.size(frequencies)))
    if not steps.size or np.ptp(steps) > 1e-6 * steps[0]:
        raise InputError(
            "Taps need the frequencies of two or more subcarriers, rising in equal steps, as in "
            "--frequencies 2.39GHz:1MHz:2.41GHz. Taps are one over the whole bandwidth apart."
        )
    taps = Fading(realisations)
    links: dict[str, Any] = {k: getattr(taps, k)[: 1 if k in once else None] for k in LINKS}
    band: dict[str, Any] = {
        "bandwidth": steps.mean() * len(checked),
        "carrier_frequency": checked.mean(),
    }
    return Band.from_taps(**links, **band, subcarriers=len(checked), **taps._receivers)
