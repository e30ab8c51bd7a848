"""One secrecy problem, checked and whitened once, in the form that every method works on."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import InputError, group_size
from .._linalg import Array, adjoint, norm
from .channels import DIRECT_LINKS, Channels, checked_channels
from .conditions import Conditions
from .estimation import Errors, Kronecker, link_errors, mean_variance, warn_of_huge_errors
from .surface import by_blocks
from .units import to_db

# Past this ratio the noise is smaller than the signal's rounding error.
MAX_SNR = 1e24


@dataclass(frozen=True, eq=False)
class Wiretap:
    """For W of unit norm the receivers see Y = D W + F Theta X, where X = A W.

    Bob's rows come first, then Eve's. A has unit norm, and the noise is independent from row to
    row with variance 1 + leakage[k] |X|^2: this is the paper's J_r for i.i.d. errors, diagonalised.
    Of that 1, the share `thermal[k]` is thermal noise and the rest grows with the power.
    With `correlated` errors the rows are whitened for thermal noise alone, and `leakage` is zero.
    """

    A: Array
    D: Array
    F: Array
    leakage: Array
    thermal: Array
    bob_rows: int
    streams: int
    groups: int
    power: float
    noises: tuple[float, float]
    channels: Channels
    errors: Errors
    correlated: bool
    fixed: Array | None = None  # the blocks of a Theta that is not being designed

    @property
    def receivers(self) -> tuple[slice, slice]:
        """Bob's rows and Eve's."""
        return slice(self.bob_rows), slice(self.bob_rows, None)

    @property
    def block_shape(self) -> tuple[int, int, int]:
        size = len(self.A) // self.groups
        return self.groups, size, size

    @property
    def eve_gain(self) -> float:
        """Eve's largest power gain, roughly: |A^H A| is near the squared spectral norm of A."""
        A, eve = self.A, self.receivers[1]
        gram = adjoint(A) @ A if len(A) > A.shape[1] else A @ adjoint(A)
        return (norm(self.D[eve]) + norm(self.F[eve]) * norm(gram) ** 0.5) ** 2

    def attenuated(self, factor: float) -> "Wiretap":
        """The problem in which all of Eve's noise is this many times stronger."""
        scale = np.ones((len(self.D), 1))
        scale[self.bob_rows :] = factor**-0.5
        return replace(self, D=self.D * scale, F=self.F * scale)

    def at_power(self, power: float) -> "Wiretap":
        thermal = self.thermal * (self.power / power)
        floor = 1 - self.thermal + thermal
        scale = 1 / np.sqrt(floor)[:, None]
        D, F, leakage = self.D * scale, self.F * scale, self.leakage / floor
        return replace(self, D=D, F=F, leakage=leakage, thermal=thermal / floor, power=power)

    def uncorrelated(self) -> "Wiretap":
        """The same problem with i.i.d. errors of the same mean variances."""
        variances: Errors = {name: mean_variance(error) for name, error in self.errors.items()}
        white = self._with(self.channels, variances, self.groups)
        return white if self.fixed is None else white.with_fixed_surface(self.fixed)

    def without_eve(self) -> "Wiretap":
        c = self.channels
        alone = Channels(c.H_ab, None, c.H_ai, c.H_ib, None)
        errors = {name: 0.0 if name.endswith("e") else e for name, e in self.errors.items()}
        return self._with(alone, errors, self.groups)

    def without_surface(self) -> "Wiretap":
        """The direct links alone. The error that would arrive through the surface goes too."""
        c = self.channels
        bare = Channels(c.H_ab, c.H_ae, 0 * c.H_ai[:1], 0 * c.H_ib[:, :1], 0 * c.H_ie[:, :1])
        errors = {name: e if name in DIRECT_LINKS else 0.0 for name, e in self.errors.items()}
        return self._with(bare, errors, 1)

    def with_fixed_surface(self, blocks: Array) -> "Wiretap":
        """The problem in W alone, with these blocks of Theta folded into the direct links."""
        D = self.D + by_blocks(blocks.mT)(self.F.T).T @ self.A
        return replace(self, D=D, F=np.zeros_like(self.F), groups=1, fixed=blocks)

    def _with(self, channels: Channels, errors: Errors, groups: int) -> "Wiretap":
        return _whitened(channels, errors, self.power, self.noises, self.streams, groups)


def whiten(channels: Channels, conditions: Conditions) -> Wiretap:
    """Check a problem's conditions against its channels and scale the units out of it."""
    checked_channels(channels)
    streams = conditions.stream_count(channels.transmit_antennas, channels.bob_antennas)
    group_size(channels.elements, conditions.groups)
    errors = link_errors(conditions.csi_error, channels) if conditions.csi_error else {}
    warn_of_huge_errors(conditions.csi_error, channels)
    noises = conditions.noise_bob, conditions.noise_eve
    return _whitened(channels, errors, conditions.power, noises, streams, conditions.groups)


def _whitened(
    channels: Channels,
    errors: Errors,
    power: float,
    noises: tuple[float, float],
    streams: int,
    groups: int,
) -> Wiretap:
    correlated = any(isinstance(error, Kronecker) for error in errors.values())
    variance = {} if correlated else {name: mean_variance(error) for name, error in errors.items()}

    with np.errstate(all="ignore"):  # Overflow is reported below, by its cause.
        gain = float(np.linalg.norm(channels.H_ai)) or 1.0
        direct, reflected, leakage, thermal = [], [], [], []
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
            thermal.append(noise / power / floor)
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
        thermal=np.concatenate(thermal),
        bob_rows=channels.bob_antennas,
        streams=streams,
        groups=groups,
        power=power,
        noises=noises,
        channels=channels,
        errors=errors,
        correlated=correlated,
    )
