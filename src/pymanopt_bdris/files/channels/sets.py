"""Reading a file's realisations as one band or one fading."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._checks import InputError, one_of, warn
from ..._linalg import Array
from ...model.band import MAX_CHANNELS, Band, Fading, checked_frequencies, responses
from ...model.channels import Channels, matrix_shapes
from ...model.units import hertz, in_hertz
from ..arrays.variables import check_size, entries, fold, plain_array
from .arranging import Arrangement

READINGS = ("band", "taps", "fading")
# Frequencies that were kept in single precision differ by up to this share.
_ROUNDING = 2.5e-7

# Each link, indexed by realisation.
Series = Mapping[str, Array | list[Array]]


def checked_reading(read_as: str | None, frequencies: Any, carrier: Any, first_lag: Any) -> None:
    if read_as is not None:
        one_of("way to read the channels:", read_as, READINGS)
    if frequencies is not None and read_as not in ("band", "taps"):
        raise InputError('frequencies are those of a band. Give read_as="band" (--read-as band).')
    for name, given in (("carrier_frequency", carrier), ("first_lag", first_lag)):
        if given is not None and read_as != "taps":
            raise InputError(f'{name} is that of taps. Give read_as="taps" (--read-as taps).')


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


def named_number(given: Any, variables: Mapping[str, Any]) -> Any:
    """The value of the variable that `given` names, if it names one."""
    is_name = isinstance(given, str) and given in variables and entries(variables[given]) == 1
    return plain_array(variables, given) if is_name else given


def one_set(realisations: Sequence[Channels], read_as: str, frequencies: Any) -> Band | Fading:
    return Band(realisations, frequencies) if read_as == "band" else Fading(realisations)


def band_of_taps(
    found: Arrangement, series: Series, frequencies: Any, carrier: Any, lags: Mapping[str, float]
) -> Band:
    """A link that is one matrix in the file is flat, whatever the first lag of the others."""
    middle, spacing, count = _grid(frequencies)
    below = (count - 1) / 2  # The number of steps from the first subcarrier up to the carrier.
    if carrier is not None:
        carrier = hertz(carrier, "carrier_frequency")
        below += (carrier - middle) / spacing
        if not -1 <= below <= count:
            raise InputError(
                f"carrier_frequency is {in_hertz(carrier)}, which is outside the band around "
                f"{in_hertz(middle)}. Check the units."
            )
        if abs(below - round(2 * below) / 2) * spacing < _ROUNDING * middle:
            below = round(2 * below) / 2
    elif count % 2 == 0:
        warn(
            f"With {count} subcarriers, the carrier may be the middle of the band or a subcarrier. "
            f"The middle, {in_hertz(middle)}, is used. On an FFT's grid it is "
            f"{middle + spacing / 2:.10g} Hz. Give carrier_frequency (--carrier-frequency)."
        )
    shares = (np.arange(count) - below) / count
    shapes = matrix_shapes({name: np.shape(each[0]) for name, each in series.items()})
    taps: dict[str, Any] = {}
    for name, each in series.items():
        is_flat = name not in found.layout.stacked and not isinstance(found.links[name], list)
        stack = np.reshape(each, (len(each), *shapes[name])) if np.size(each[0]) else None
        taps[name] = stack[0] if is_flat and stack is not None else stack
    own = (middle if carrier is None else carrier) + spacing * count * shares
    return Band(responses(taps, shares, lags, found.receivers), own)


def _grid(frequencies: Any) -> tuple[float, float, int]:
    """The middle, the spacing and the number of subcarriers that rise in equal steps."""
    if (count := 0 if frequencies is None else np.size(frequencies)) > 1:
        checked = checked_frequencies(frequencies, count)
        middle, spacing = checked.mean(), np.diff(checked).mean()
        uneven = np.ptp(checked - spacing * np.arange(count))
        if uneven < min(_ROUNDING * middle + 1e-6 * spacing, 0.1 * spacing):
            return float(middle), float(spacing), count
    raise InputError(
        "Taps need the frequencies of two or more subcarriers, rising in equal steps, as in "
        "--frequencies 2.39GHz:1MHz:2.41GHz. Taps are one over the whole bandwidth apart."
    )
