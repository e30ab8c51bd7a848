"""One secrecy problem, checked and whitened once, in the form that every method works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate

import numpy as np

from .._checks import InputError
from .._linalg import Array, adjoint, norm
from .channels import DIRECT_LINKS, Channels, checked_channels
from .conditions import Conditions
from .estimation import (
    Errors,
    Kronecker,
    draw_eves_errors,
    link_errors,
    mean_variance,
    warn_of_odd_errors,
)
from .network import Network, network_of
from .sectors import incident, outgoing
from .surface import Reflect, Surface, by_blocks
from .units import to_db

# Past this ratio the noise is smaller than the signal's rounding error.
MAX_SNR = 1e24
# A design for drawn Eves is scored on at least this many others.
_UNSEEN_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class Wiretap:
    """For W of unit norm the receivers see Y = D W + F Theta X, where X = A W.

    Here W is all that is sent, artificial noise included, and `network` tells the rows of Y and the
    columns of W apart. A has unit norm, and the noise is independent from row to row with variance
    1 + leakage[k] |X|^2: this is the paper's J_r for i.i.d. errors, diagonalised. Of that 1, the
    share `thermal[k]` is thermal noise and the rest grows with the power.

    With `correlated` errors the rows are whitened for thermal noise alone, and `leakage` is zero.
    So are Eve's where there are `eve_errors`: draws of what her errors add to her rows of D.
    """

    A: Array
    D: Array
    F: Array
    leakage: Array
    thermal: Array
    network: Network
    streams: int  # for each Bob
    groups: int
    power: float
    noises: tuple[float, float]
    channels: Channels
    errors: Errors
    correlated: bool
    eve_errors: Array | None = None
    fixed: Reflect | None = None  # the product with a Theta that is not being designed
    lossy: bool = False  # whether a bound must allow for a Theta that absorbs

    @property
    def elements(self) -> int:
        """With sectors, their ports: `sectors.py` says how the links are padded."""
        return self.A.shape[-2]

    @property
    def sectors(self) -> int:
        return self.channels.sector_count

    @property
    def has_kronecker(self) -> bool:
        return any(isinstance(error, Kronecker) for error in self.errors.values())

    @property
    def direct_errors(self) -> Errors:
        return {name: e if name in DIRECT_LINKS else 0.0 for name, e in self.errors.items()}

    @property
    def antennas(self) -> int:
        return self.A.shape[-1]

    @property
    def bob_rows(self) -> int:
        return self.network.edges[self.network.bobs]

    @property
    def receivers(self) -> tuple[slice, slice]:
        """The rows of all Bobs, and those of all Eves."""
        return slice(self.bob_rows), slice(self.bob_rows, None)

    @property
    def columns(self) -> int:
        return self.network.bobs * self.streams + self.network.noise_columns

    @property
    def extensions(self) -> tuple[str, ...]:
        """What sets this problem apart from the paper's, by name."""
        return self.network.extensions + ("eve_draws",) * (self.eve_errors is not None)

    @property
    def block_shape(self) -> tuple[int, int, int]:
        size = self.elements // self.groups
        return self.groups, size, size

    @cached_property
    def gram(self) -> Array:
        return adjoint(self.A) @ self.A

    def gram_times(self, W: Array) -> Array:
        """A^H A W, without a matrix that is larger than A."""
        return self.gram @ W if self.elements >= self.antennas else adjoint(self.A) @ (self.A @ W)

    @property
    def eve_gain(self) -> float:
        return self.gain(self.receivers[1])

    @property
    def interference_gain(self) -> float:
        """At a Bob, from the columns that are not his."""
        is_alone = self.columns == self.streams
        return 0.0 if is_alone else self.gain(self.receivers[0]) / self.network.bobs

    def gain(self, rows: slice) -> float:
        """The largest power gain to these rows, roughly: |A^H A| is near A's largest, squared."""
        A = self.A
        gram = self.gram if len(A) >= A.shape[1] or A.shape[1] <= 128 else A @ adjoint(A)
        return (norm(self.D[rows]) + norm(self.F[rows]) * norm(gram) ** 0.5) ** 2

    def attenuated(self, factor: float) -> "Wiretap":
        """The problem in which all of Eve's noise is this many times stronger."""
        scale = np.ones(len(self.D))
        scale[self.bob_rows :] = factor**-0.5
        return self._scaled(scale)

    def at_power(self, power: float) -> "Wiretap":
        thermal = self.thermal * (self.power / power)
        floor = 1 - self.thermal + thermal
        scaled = self._scaled(1 / np.sqrt(floor))
        return replace(scaled, leakage=self.leakage / floor, thermal=thermal / floor, power=power)

    def uncorrelated(self) -> "Wiretap":
        """With i.i.d. errors of the same mean variances, as if each sector got all the energy."""
        variances: Errors = {name: mean_variance(e) for name, e in self.errors.items()}
        white = self.on(self.channels, variances, is_exact=False)
        return white if self.fixed is None else white.with_fixed_surface(self.fixed)

    def without_eve(self) -> "Wiretap":
        alone = self.channels._each(
            partial(replace, H_ae=None, H_ie=None, eves=0, eve_sectors=None)
        )
        errors = {name: 0.0 if name.endswith("e") else e for name, e in self.errors.items()}
        return replace(self, eve_errors=None, network=self.network.without_eves()).on(alone, errors)

    def without_surface(self) -> "Wiretap":
        """The direct links alone. The error that would arrive through the surface goes too."""

        def bare(c: Channels) -> Channels:
            return replace(c, H_ai=0 * c.H_ai[:1], H_ib=0 * c.H_ib[:, :1], H_ie=0 * c.H_ie[:, :1])

        return replace(self, groups=1).on(self.channels._each(bare), self.direct_errors)

    def reflection(self, surface: Surface) -> Reflect:
        """The product of a surface with what arrives at it."""
        return surface.renumbered(1).__matmul__

    def bare(self, H: Array) -> "Wiretap":
        """The problem in W alone on the channel H. Only the errors' leakage still needs A."""
        A = np.asarray(np.linalg.qr(self.A, mode="r")) if self.errors else 0 * self.A[:1]
        return replace(
            self, A=A, D=H, F=np.zeros((len(H), len(A)), complex), groups=len(A), fixed=None
        )

    def with_surface(self, surface: Surface) -> "Wiretap":
        # Correlated errors go through autograd, which needs plain blocks.
        is_traced = self.correlated and self.A.ndim == 2
        return self.with_fixed_surface(
            by_blocks(surface.blocks()) if is_traced else self.reflection(surface)
        )

    def with_fixed_surface(self, reflect: Reflect) -> "Wiretap":
        """The problem in W alone, with this Theta folded into the direct links."""
        D = self.D + self.F @ reflect(self.A)
        return replace(self, D=D, F=np.zeros_like(self.F), groups=1, fixed=reflect)

    def among(self, bobs: Sequence[int], eves: Sequence[int]) -> "Wiretap":
        """The problem with only these receivers, in this order. Its `channels` stay the whole's."""
        network = self.network
        kept = [network.rows[k] for k in (*bobs, *(network.bobs + eve for eve in eves))]
        rows = [row for each in kept for row in range(each.start, each.stop)]
        edges = tuple(accumulate((each.stop - each.start for each in kept), initial=0))
        fewer = network._replace(edges=edges, weights=tuple(network.weights[k] for k in bobs))
        arrays = {name: getattr(self, name)[rows] for name in ("D", "F", "leakage", "thermal")}
        drawn = self.eve_errors if len(eves) == network.eves else None
        return replace(self, network=fewer, eve_errors=drawn, **arrays)

    def with_unseen_eves(self) -> "Wiretap":
        """The problem on other draws of Eve's errors, which do not flatter its own design."""
        if self.eve_errors is None:
            return self
        count = max(len(self.eve_errors), _UNSEEN_DRAWS)
        drawn = draw_eves_errors(self.channels, self.errors, count, batch=1)
        return replace(self, eve_errors=drawn * (self.power / self.noises[1]) ** 0.5)

    def _scaled(self, rows: Array) -> "Wiretap":
        scale, drawn = rows[..., None], self.eve_errors
        drawn = None if drawn is None else drawn * scale[self.bob_rows :]
        return replace(self, D=self.D * scale, F=self.F * scale, eve_errors=drawn)

    def on(self, channels: Channels, errors: Errors, is_exact: bool = True) -> "Wiretap":
        """The same question about other channels."""
        draws = 0 if self.eve_errors is None else len(self.eve_errors)
        sizes = self.network, self.streams, self.groups
        return _whitened(channels, errors, draws, self.power, self.noises, *sizes, is_exact)


def whiten(channels: Channels, conditions: Conditions) -> Wiretap:
    """Check a problem's conditions against its channels and scale the units out of it."""
    streams = conditions.stream_count(checked_channels(channels))
    conditions = conditions.sized(channels.elements)
    errors = link_errors(conditions.csi_error, channels) if conditions.csi_error else {}
    if errors:
        warn_of_odd_errors(conditions.csi_error, channels, conditions.eve_draws)
    if conditions.artificial_noise > channels.transmit_antennas:
        raise InputError(
            f"artificial_noise = {conditions.artificial_noise} counts columns of V, and more than "
            f"Nt = {channels.transmit_antennas} add nothing. Its power is chosen for you."
        )
    noises, sizes = (conditions.noise_bob, conditions.noise_eve), (streams, conditions.groups)
    network = network_of(channels, conditions)
    return _whitened(
        channels, errors, conditions.eve_draws, conditions.power, noises, network, *sizes
    )


def _whitened(
    channels: Channels,
    errors: Errors,
    draws: int,
    power: float,
    noises: tuple[float, float],
    network: Network,
    streams: int,
    groups: int,
    is_exact: bool = True,
) -> Wiretap:
    correlated = any(isinstance(error, Kronecker) for error in errors.values())
    if correlated and draws:
        raise InputError("eve_draws does not go with Kronecker errors. Give their variances.")
    # What an error adds at a receiver depends on how much the surface sends into his sector.
    if (sectors := channels.sector_count) > 1 and any(map(errors.get, ("H_ai", "H_ib", "H_ie"))):
        correlated = is_exact
        if draws:
            raise InputError(
                "eve_draws does not go with sectors, unless only the direct links err."
            )
    # With nothing to draw, every draw is the estimate.
    if draws and not (network.eves and any(map(errors.get, ("H_ae", "H_ai", "H_ie")))):
        draws = 0
    D = np.concatenate([channels.H_ab, channels.H_ae])
    F = np.concatenate([channels.H_ib, channels.H_ie])
    bob, eve = noises[0] / power, noises[1] / power
    thermal = np.array([bob] * len(channels.H_ab) + [eve] * len(channels.H_ae))
    floor, leakage = thermal.copy(), np.zeros(len(D))

    with np.errstate(all="ignore"):  # Overflow is reported below, by its cause.
        gain = norm(channels.H_ai) or 1.0
        modelled = network.rows[: network.bobs if draws else None] if errors else []
        for number, rows in enumerate([] if correlated else modelled):
            names = ("H_ab", "H_ib", "H_ai") if number < network.bobs else ("H_ae", "H_ie", "H_ai")
            direct, reflected, arriving = (mean_variance(errors[name]) for name in names)
            spectrum, axes = np.linalg.eigh(F[rows] @ adjoint(F[rows]))
            D[rows], F[rows] = adjoint(axes) @ D[rows], adjoint(axes) @ F[rows]
            scattered = channels.elements * reflected + np.maximum(spectrum, 0)
            floor[rows] += direct + arriving * scattered
            leakage[rows] = reflected * gain * gain / floor[rows]
        scale = 1 / np.sqrt(floor)[:, None]
        D *= scale
        F *= scale * gain
        if not np.vdot(D, D).real + np.vdot(F, F).real < MAX_SNR:
            raise InputError(
                f"power and noise give a signal-to-noise ratio above {to_db(MAX_SNR):.0f} dB on "
                "these channels, which double precision cannot resolve. Check the units."
            )
    return Wiretap(
        A=incident(channels.H_ai * (1 / gain), sectors),
        D=D,
        F=outgoing(F, channels._sectors_by_row, sectors) if sectors > 1 else F,
        leakage=leakage,
        thermal=thermal / floor,
        network=network,
        streams=streams,
        groups=groups,
        power=power,
        noises=noises,
        channels=channels,
        errors=errors,
        correlated=correlated,
        eve_errors=draw_eves_errors(channels, errors, draws) * scale[-1] if draws else None,
    )
