"""What a problem asks of its channels: power, noise, streams, groups and estimation error."""

from dataclasses import dataclass
from typing import Literal

from .._checks import InputError, truth_value, whole_number
from .estimation import CsiError, checked_error
from .units import watts

# The paper's defaults, in watts: 0 dBW and -40 dBm.
POWER = 1.0
NOISE = 1e-7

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

    def stream_count(self, transmit_antennas: int, bob_antennas: int) -> int:
        """The most streams that a design may have."""
        most = min(transmit_antennas, bob_antennas)
        if self.streams is None:
            return min(2, most)
        if self.streams == "auto":
            return most
        if self.streams > most:
            raise InputError(
                f"streams = {self.streams} is more than min(Nt, Nb) = min({transmit_antennas}, "
                f"{bob_antennas}). Use at most {most}."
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
    )


ARGUMENTS = tuple(checked_conditions.__kwdefaults__ or ())
