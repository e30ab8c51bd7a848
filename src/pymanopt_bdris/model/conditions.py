"""What a problem asks of its channels: power, noise, streams, objective, groups and errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._checks import InputError, one_of, positive_number, truth_value, whole_number
from .channels import Channels
from .estimation import CsiError, checked_error
from .units import watts

# The paper's defaults, in watts: 0 dBW and -40 dBm.
POWER = 1.0
NOISE = 1e-7
OBJECTIVES = ("sum", "min")
# Far above real use; keeps a mistyped number from exhausting memory.
MAX_EVE_DRAWS = 10**5

Power = float | str
Streams = int | Literal["auto"] | None


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """These arguments of `solve`, with powers in watts. `checked_conditions` makes one."""

    power: float
    noise_bob: float
    noise_eve: float
    streams: Streams
    groups: int
    csi_error: CsiError
    power_cap: bool = False
    target_rate: float | None = None
    artificial_noise: int = 0
    objective: str = "sum"
    weights: tuple[float, ...] | None = None
    eve_draws: int = 0

    def stream_count(self, channels: Channels) -> int:
        """The most streams that a design may have for each Bob."""
        antennas, bobs = channels.transmit_antennas, channels.antennas_by_bob
        most = min(antennas, *bobs)
        if self.streams is None:
            return min(2, most, max(antennas // len(bobs), 1))
        if self.streams == "auto":
            return most
        if self.streams > most:
            whose = " for the Bob with fewest antennas" * (len(bobs) > 1)
            raise InputError(
                f"streams = {self.streams} is more than min(Nt, Nb) = min({antennas}, "
                f"{min(bobs)}){whose}. Use at most {most}."
            )
        return self.streams


def checked_conditions(
    *,
    power: Power = POWER,
    noise: Power | None = None,
    noise_bob: Power | None = None,
    noise_eve: Power | None = None,
    streams: Streams = None,
    groups: int = 1,
    csi_error: CsiError = 0.0,
    power_cap: bool = False,
    target_rate: float | None = None,
    artificial_noise: int = 0,
    objective: str = "sum",
    weights: Sequence[float] | None = None,
    eve_draws: int = 0,
) -> Conditions:
    """Check all that can be checked without the channels. A receiver's own noise beats `noise`."""
    both = NOISE if noise is None else watts(noise, "noise")
    if isinstance(streams, str):
        if streams != "auto":
            raise InputError(f'streams must be a whole number or "auto", not {streams!r}.')
    elif streams is not None:
        streams = whole_number("streams", streams)
    return Conditions(
        power=watts(power, "power"),
        noise_bob=both if noise_bob is None else watts(noise_bob, "noise_bob"),
        noise_eve=both if noise_eve is None else watts(noise_eve, "noise_eve"),
        streams=streams,
        groups=whole_number("groups", groups),
        csi_error=checked_error(csi_error),
        power_cap=truth_value("power_cap", power_cap),
        target_rate=None if target_rate is None else positive_number("target_rate", target_rate),
        artificial_noise=whole_number("artificial_noise", artificial_noise, least=0),
        objective=one_of("objective", objective, OBJECTIVES),
        weights=None if weights is None else _weights(weights),
        eve_draws=whole_number("eve_draws", eve_draws, least=0, most=MAX_EVE_DRAWS),
    )


def _weights(weights: Any) -> tuple[float, ...]:
    if not isinstance(weights, list | tuple | np.ndarray) or np.ndim(weights) != 1:
        raise InputError(f"weights must be a list with a number for each Bob, not {weights!r}.")
    return tuple(positive_number("Each of the weights", weight) for weight in weights)


ARGUMENTS = tuple(checked_conditions.__kwdefaults__ or ())
