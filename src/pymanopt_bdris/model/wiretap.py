"""One secrecy problem, checked and whitened once, in the form that every method works on."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import InputError, group_size, whole_number
from .._linalg import Array, adjoint
from .channels import DIRECT_LINKS, Channels, checked_channels
from .estimation import CsiError, Errors, Kronecker, checked_error, link_errors, mean_variance
from .units import to_db, watts

# The paper's defaults, in watts: 0 dBW and -40 dBm.
POWER = 1.0
NOISE = 1e-7

# Past this ratio the noise is smaller than the signal's rounding error.
MAX_SNR = 1e24


@dataclass(frozen=True, eq=False)
class Wiretap:
    """For W of unit norm the receivers see Y = D W + F Theta X, where X = A W.

    Bob's rows come first, then Eve's. A has unit norm, and the noise is independent from row to
    row with variance 1 + leakage[k] |X|^2: this is the paper's J_r for i.i.d. errors, diagonalised.
    With `correlated` errors the rows are whitened for thermal noise alone, and `leakage` is zero.
    """

    A: Array
    D: Array
    F: Array
    leakage: Array
    bob_rows: int
    streams: int
    groups: int
    power: float
    noises: tuple[float, float]
    channels: Channels
    errors: Errors
    correlated: bool

    @property
    def receivers(self) -> tuple[slice, slice]:
        """Bob's rows and Eve's."""
        return slice(self.bob_rows), slice(self.bob_rows, None)

    @property
    def block_shape(self) -> tuple[int, int, int]:
        size = len(self.A) // self.groups
        return self.groups, size, size

    def uncorrelated(self) -> "Wiretap":
        """The same problem with i.i.d. errors of the same mean variances."""
        variances = {name: mean_variance(error) for name, error in self.errors.items()}
        return whiten(self.channels, self.power, *self.noises, self.streams, self.groups, variances)

    def without_eve(self) -> "Wiretap":
        audible = (np.arange(len(self.D)) < self.bob_rows)[:, None]
        return replace(self, D=self.D * audible, F=self.F * audible)

    def without_surface(self) -> "Wiretap":
        """The direct links alone. The error that would arrive through the surface goes too."""
        c = self.channels
        bare = Channels(c.H_ab, c.H_ae, 0 * c.H_ai[:1], 0 * c.H_ib[:, :1], 0 * c.H_ie[:, :1])
        errors = {name: error for name, error in self.errors.items() if name in DIRECT_LINKS}
        return whiten(bare, self.power, *self.noises, self.streams, 1, errors)

    def with_fixed_surface(self, reflected: Array) -> "Wiretap":
        """The problem in W alone, with Theta A = `reflected` folded into the direct links."""
        return replace(self, D=self.D + self.F @ reflected, F=np.zeros_like(self.F), groups=1)


def whiten(
    channels: Channels,
    power: float | str,
    noise_bob: float | str,
    noise_eve: float | str,
    streams: int | None,
    groups: int,
    csi_error: CsiError,
) -> Wiretap:
    """Check a problem's settings against its channels and scale the units out of it."""
    checked_channels(channels)
    power = watts(power, "power")
    noises = watts(noise_bob, "noise_bob"), watts(noise_eve, "noise_eve")
    streams = stream_count(streams, channels.transmit_antennas, channels.bob_antennas)
    group_size(channels.elements, groups)
    csi_error = checked_error(csi_error)
    errors = link_errors(csi_error, channels) if csi_error else {}
    correlated = any(isinstance(error, Kronecker) for error in errors.values())
    variance = {} if correlated else {name: mean_variance(error) for name, error in errors.items()}

    with np.errstate(all="ignore"):  # Overflow is reported below, by its cause.
        gain = float(np.linalg.norm(channels.H_ai)) or 1.0
        direct, reflected, leakage = [], [], []
        for ar, ir, noise in zip(("H_ab", "H_ae"), ("H_ib", "H_ie"), noises, strict=True):
            H_ar, H_ir = getattr(channels, ar), getattr(channels, ir)
            floor = np.full(len(H_ar), noise / power)
            if variance:
                spectrum, axes = np.linalg.eigh(H_ir @ adjoint(H_ir))
                H_ar, H_ir = adjoint(axes) @ H_ar, adjoint(axes) @ H_ir
                scattered = channels.elements * variance[ir] + np.maximum(spectrum, 0)
                floor += variance[ar] + variance["H_ai"] * scattered
            scale = 1 / np.sqrt(floor)[:, None]
            direct.append(H_ar * scale)
            reflected.append(H_ir * (scale * gain))
            leakage.append(variance.get(ir, 0.0) * gain * gain / floor)
        D, F = np.concatenate(direct), np.concatenate(reflected)
        if not np.vdot(D, D).real + np.vdot(F, F).real < MAX_SNR:
            raise InputError(
                f"power and noise give a signal-to-noise ratio above {to_db(MAX_SNR):.0f} dB on "
                "these channels, which double precision cannot resolve. Check the units."
            )
    return Wiretap(
        A=channels.H_ai * (1 / gain),
        D=D,
        F=F,
        leakage=np.concatenate(leakage),
        bob_rows=channels.bob_antennas,
        streams=streams,
        groups=int(groups),
        power=power,
        noises=noises,
        channels=channels,
        errors=errors,
        correlated=correlated,
    )


def stream_count(streams: int | None, transmit_antennas: int, bob_antennas: int) -> int:
    most = min(transmit_antennas, bob_antennas)
    if streams is None:
        return min(2, most)
    if whole_number("streams", streams) > most:
        raise InputError(
            f"streams = {streams} is more than min(Nt, Nb) = min({transmit_antennas}, "
            f"{bob_antennas}). Use at most {most}."
        )
    return int(streams)
