"""A simulation scenario, by default the paper's: geometry, path loss and Rician fading."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import (
    InputError,
    checked_seed,
    dimensions,
    finite_number,
    non_negative_number,
    one_of,
    positive_number,
    whole_number,
)
from .._linalg import Array, complex_normal
from .arrays import Grid, axes_of, check_grid
from .band import Band, Fading, check_size, offsets
from .channels import LINKS, Channels, check_receivers
from .units import from_db, hertz, in_hertz, seconds, to_db

Position = tuple[float, ...]
Places = Position | Sequence[Position]

# Far above real use; keeps a mistyped size from exhausting memory.
MAX_LINK_ENTRIES = 2**27
_MOST_PATHS = 1024
# In metres a second.
LIGHT = 299_792_458.0
# The fields that may be written with a unit.
UNITS: dict[str, Callable[[Any, str], float]] = {
    "carrier_frequency": hertz,
    "bandwidth": hertz,
    "delay_spread": seconds,
}

_ENDS = {
    "ab": ("alice", "bob"),
    "ae": ("alice", "eve"),
    "ai": ("alice", "surface"),
    "ib": ("surface", "bob"),
    "ie": ("surface", "eve"),
}
_PREFIXES = {"alice": "transmit"}
_SIZES = {
    "alice": "transmit_antennas",
    "bob": "bob_antennas",
    "eve": "eve_antennas",
    "surface": "elements",
}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Where everyone stands and how the links fade. The defaults are the paper's.

    A link of length d has the mean power gain C0 (d / D0)^-exponent, with C0 =
    `reference_gain_db` and D0 = `reference_distance`. Links through the surface have the
    `rician_factor`, and direct ones the `direct_rician_factor`. Each is a plain ratio: 0 is
    Rayleigh fading, and `math.inf` pure line of sight.

    Positions are (x, y) or (x, y, z), in metres. With `eve_antennas=0` there is no Eve. `bob` and
    `eve` may be lists of positions, with a receiver of `bob_antennas` or `eve_antennas` at each.
    To put several receivers in one place, give their number as `bobs` or `eves`; the antennas are
    then divided among them.

    The paper's `geometry` has plane waves. With "exact", the line of sight follows the distance
    between each pair of antennas or elements at the `carrier_frequency`, so it holds in the near
    field too. Each array then faces its `orientation`, in degrees anticlockwise from the x axis.

    An array with more than one of its `rows` is planar, and stands upright. `surface_spacing` is
    in wavelengths, and antennas are half a wavelength apart. A `correlation` applies to the
    scattered part of every link at that array. It is that of neighbours, falling exponentially
    along rows and columns; or "isotropic", for sinc(2 distance / wavelength).

    With `subcarriers`, a draw is a `Band` of that `bandwidth` around the carrier. The scattered
    part of each link then has `paths` of equal power, whose delays follow an exponential profile
    with the root mean square `delay_spread`. With `fading_draws`, it is a `Fading` of that many
    draws, which share their line of sight.

    `bob_sectors` and `eve_sectors` are as in `Channels`. Under the exact geometry, the number of
    `sectors` is enough: each receiver is in the one that faces him.
    """

    transmit_antennas: int = 24
    bob_antennas: int = 4
    eve_antennas: int = 2
    elements: int = 80
    alice: Position = (0.0, 0.0)
    surface: Position = (50.0, 2.0)
    bob: Places = (55.0, 0.0)
    eve: Places = (45.0, 0.0)
    rician_factor: float = 5.0
    reference_gain_db: float = -30.0
    reference_distance: float = 1.0
    exponent_ab: float = 3.5
    exponent_ae: float = 3.5
    exponent_ai: float = 2.2
    exponent_ib: float = 2.5
    exponent_ie: float = 2.5
    bobs: int | Sequence[int] | None = None
    eves: int | Sequence[int] | None = None
    transmit_rows: int = 1
    bob_rows: int = 1
    eve_rows: int = 1
    surface_rows: int = 1
    surface_spacing: float = 0.5
    transmit_correlation: float | str = 0.0
    bob_correlation: float | str = 0.0
    eve_correlation: float | str = 0.0
    surface_correlation: float | str = 0.0
    direct_rician_factor: float = 0.0
    geometry: str = "paper"
    carrier_frequency: float | str = 2.4e9
    transmit_orientation: float = 0.0
    surface_orientation: float = -90.0
    bob_orientation: float = 90.0
    eve_orientation: float = 90.0
    subcarriers: int | None = None
    bandwidth: float | str = 20e6
    delay_spread: float | str = 30e-9
    paths: int = 8
    fading_draws: int | None = None
    sectors: int | None = None
    bob_sectors: Sequence[int] | None = None
    eve_sectors: Sequence[int] | None = None

    def __post_init__(self) -> None:
        for node, size in _SIZES.items():
            whole_number(size, getattr(self, size), least=0 if node == "eve" else 1)
            object.__setattr__(self, node, checked_places(node, getattr(self, node)))
            check_grid(_PREFIXES.get(node, node), self._grid(node))
        for name in ("bobs", "eves"):
            check_receivers(name, getattr(self, name))
        for name in ("rician_factor", "direct_rician_factor"):
            if getattr(self, name) != math.inf:
                non_negative_number(name, getattr(self, name))
        for name, number in UNITS.items():
            object.__setattr__(self, name, number(getattr(self, name), name))
        one_of("geometry", self.geometry, ("paper", "exact"))
        for name in (f"{_PREFIXES.get(node, node)}_orientation" for node in _SIZES):
            is_turned = finite_number(name, getattr(self, name)) != getattr(Scenario, name)
            if is_turned and self.geometry != "exact":
                raise InputError(f'{name} needs geometry="exact". The paper\'s arrays cannot turn.')
        finite_number("reference_gain_db", self.reference_gain_db)
        positive_number("reference_distance", self.reference_distance)
        for link, ends in _ENDS.items():
            non_negative_number(f"exponent_{link}", getattr(self, f"exponent_{link}"))
            if not all(any(self._offset(link, place)) for place in self._places(ends[1])):
                raise InputError(
                    f"{ends[0]} and {ends[1]} are both at {getattr(self, ends[0])}, "
                    "where path loss is undefined. Move one of them."
                )
            if math.prod(self._shape(link)) > MAX_LINK_ENTRIES:
                raise InputError(
                    f"H_{link} would be {dimensions(self._shape(link))}, past the limit of "
                    f"{MAX_LINK_ENTRIES:,} entries per link."
                )
        self._check_many()
        if self.sectors or self.bob_sectors is not None or self.eve_sectors is not None:
            H_ib, H_ie = (np.zeros((self._shape(link)[0], 1)) for link in ("ib", "ie"))
            Channels(None, None, [[0]], H_ib, H_ie, **self._receivers)  # Checks the lists.

    def _check_many(self) -> None:
        counts = {
            n: getattr(self, n)
            for n in ("subcarriers", "fading_draws")
            if getattr(self, n) is not None
        }
        for name, count in counts.items():
            entries = sum(math.prod(self._shape(link)) for link in _ENDS)
            check_size("scenario", whole_number(name, count), entries)
        if len(counts) > 1:
            raise InputError("Give subcarriers for a Band or fading_draws for a Fading, not both.")
        whole_number("paths", self.paths, most=_MOST_PATHS)
        for name in () if self.subcarriers else ("bandwidth", "delay_spread", "paths"):
            if getattr(self, name) != getattr(Scenario, name):
                raise InputError(f"{name} describes a band. Give the number of subcarriers too.")
        width, carrier, spread = (
            float(getattr(self, name))
            for name in ("bandwidth", "carrier_frequency", "delay_spread")
        )
        if carrier < 1e6 or (
            self.subcarriers and not (1e3 <= width < 2 * carrier and spread < 1e-2)
        ):
            raise InputError(
                f"The carrier is {in_hertz(carrier)}, the bandwidth {in_hertz(width)} and the "
                f"delay spread {spread:g} s. Check the units: give hertz and seconds, or text "
                'such as "2.4GHz" and "30ns".'
            )

    def draw(self, seed: int = 0) -> Any:
        """One realisation: `Channels`, or else a `Band` or a `Fading`.

        Each link has its own random stream, so a change to one end of the system leaves the fading
        of the links that do not touch it as it was.
        """
        rng = np.random.default_rng(checked_seed(seed))
        if self.fading_draws:
            single = replace(self, fading_draws=None)
            return Fading(map(single.draw, rng.integers(2**62, size=self.fading_draws).tolist()))
        links: list[Any] = [
            self._link(link, own) for link, own in zip(_ENDS, rng.spawn(len(_ENDS)), strict=True)
        ]
        receivers = self._receivers
        if not self.subcarriers:
            return Channels(**dict(zip(LINKS, links, strict=True)), **receivers)
        stacks = (np.broadcast_to(H, (self.subcarriers, *H.shape[-2:])) for H in links)
        each = (dict(zip(LINKS, own, strict=True)) for own in zip(*stacks, strict=True))
        return Band((Channels(**own, **receivers) for own in each), self._frequencies)

    def sector_of(self, points: Array) -> Array:
        """Sectors are equal wedges around the surface, one of which is straight ahead of it.

        They are numbered anticlockwise, from Alice's.
        """
        ahead, left = axes_of(self.surface_orientation)
        offsets = np.vstack([in_space(self.alice), points]) - in_space(self.surface)
        turns, count = np.arctan2(offsets @ left, offsets @ ahead) / (2 * np.pi), self.sectors or 1
        wedges = np.floor(count * turns + 0.5).astype(int)
        return (wedges[1:] - wedges[0]) % count

    @property
    def _receivers(self) -> dict[str, Any]:
        found: dict[str, Any] = {"sectors": self.sectors}
        for node in ("bob", "eve"):
            places = in_space(self._places(node) if getattr(self, _SIZES[node]) else ())
            shares, sectors = getattr(self, f"{node}s"), getattr(self, f"{node}_sectors")
            found |= {
                f"{node}s": len(places) if shares is None else shares,
                f"{node}_sectors": sectors,
            }
            if sectors is None and len(places) and whole_number("sectors", self.sectors or 1) > 1:
                found[f"{node}_sectors"] = self._found_sectors(node, places, found[f"{node}s"])
        return found

    def _found_sectors(self, node: str, places: Array, shares: Any) -> list[int]:
        """Each receiver's is that of the place of his first antenna."""
        if self.geometry != "exact":
            raise InputError(f'Give {node}_sectors, or geometry="exact" to have them found.')
        by_row = np.repeat(self.sector_of(places), getattr(self, _SIZES[node]))
        if np.ndim(shares):
            return by_row[(np.cumsum(shares) - shares).clip(0, len(by_row) - 1)].tolist()
        return by_row[np.arange(shares) * len(by_row) // shares].tolist()

    def antennas(self, node: str, centre: Sequence[float] | Array) -> Array:
        """Where the antennas or elements of an array are, as rows (x, y, z) in metres."""
        orientation = getattr(self, f"{_PREFIXES.get(node, node)}_orientation")
        return in_space(centre) + self._wavelength * self._grid(node).offsets(orientation)

    def seen_from(self, link: str, points: Array, frequency: Any = None) -> Array:
        """The line of sight of a link, such as "ib", to antennas at these points (x, y, z).

        An array of frequencies adds its axes in front. The arrays keep their size, so beams squint.
        """
        sender = self.antennas(_ENDS[link][0], getattr(self, _ENDS[link][0]))
        distances = np.sqrt(sum((points[:, None, k] - sender[:, k]) ** 2 for k in range(3)))
        # The path loss holds from D0 on. No one element is nearer than that, or than its array.
        middle = np.linalg.norm(points - sender.mean(axis=0), axis=1, keepdims=True)
        lengths = np.maximum(distances, middle.clip(1e-9, self.reference_distance))
        gain = from_db(self.reference_gain_db) * (1 - self._scattered(link))
        decay = (lengths / self.reference_distance) ** (-getattr(self, f"exponent_{link}") / 2)
        turns = np.multiply.outer(
            self.carrier_frequency if frequency is None else frequency, distances
        )
        return math.sqrt(gain) * decay * np.exp(-2j * np.pi / LIGHT * turns)

    @property
    def _frequencies(self) -> Array:
        return float(self.carrier_frequency) + offsets(self.subcarriers or 1, float(self.bandwidth))

    @property
    def _delays(self) -> Array:
        """After the line of sight: even quantiles of an exponential distribution."""
        if self.paths == 1 or not self.delay_spread:
            return np.zeros(1)
        delays = -np.log1p(-(np.arange(self.paths) + 0.5) / self.paths)
        return delays * (float(self.delay_spread) / delays.std())

    @property
    def _wavelength(self) -> float:
        return LIGHT / float(self.carrier_frequency)

    def _scattered(self, link: str) -> float:
        """The share of the link's power that is not in its line of sight."""
        return 1 / (1 + (self.rician_factor if "i" in link else self.direct_rician_factor))

    def _places(self, node: str) -> tuple[Position, ...]:
        places = getattr(self, node)
        return (places,) if places and isinstance(places[0], float) else places

    def _shape(self, link: str) -> tuple[int, int]:
        source, target = _ENDS[link]
        rows = len(self._places(target)) * getattr(self, _SIZES[target])
        return rows, getattr(self, _SIZES[source])

    def _link(self, link: str, rng: np.random.Generator) -> Array:
        """Receiver by receiver, so that one more leaves the fading of the others as it was."""
        parts = [self._to(target, link, rng) for target in self._places(_ENDS[link][1])]
        return np.concatenate(parts, axis=-2) if parts else np.zeros(self._shape(link))

    def _grid(self, node: str) -> Grid:
        name = _PREFIXES.get(node, node)
        rows, correlation = getattr(self, f"{name}_rows"), getattr(self, f"{name}_correlation")
        spacing = self.surface_spacing if node == "surface" else 0.5
        return Grid(getattr(self, _SIZES[node]), rows, spacing, correlation)

    def _offset(self, link: str, target: Position) -> list[float]:
        source = getattr(self, _ENDS[link][0])
        return [(*target, 0.0)[axis] - (*source, 0.0)[axis] for axis in range(3)]

    def _to(self, target: Position, link: str, rng: np.random.Generator) -> Array:
        (dx, dy, dz), (sender, receiver) = self._offset(link, target), map(self._grid, _ENDS[link])
        shape, length = (receiver.size, sender.size), math.hypot(math.hypot(dx, dy), dz)
        white = complex_normal((len(self._delays), *shape) if self.subcarriers else shape, rng)
        fading, frequencies = receiver.coloured(sender.coloured(white.mT).mT), None
        late: Any = 1.0
        if self.subcarriers:
            shifts = offsets(self.subcarriers, float(self.bandwidth))
            late, frequencies = (
                np.exp(-2j * np.pi * length / LIGHT * shifts)[:, None, None],
                self._frequencies,
            )
            echoes = np.exp(-2j * np.pi * np.outer(shifts, self._delays)) / len(fading) ** 0.5
            fading = late * np.tensordot(echoes, fading, 1)
        distance = length / self.reference_distance
        gain_db = self.reference_gain_db - getattr(self, f"exponent_{link}") * to_db(distance)
        amplitude, scattered = math.sqrt(from_db(gain_db)), self._scattered(link)
        if scattered == 1:
            return amplitude * fading
        if self.geometry == "exact":
            direct = self.seen_from(link, self.antennas(_ENDS[link][1], target), frequencies)
            return direct + amplitude * math.sqrt(scattered) * fading
        # The paper's arctangent, not atan2, which would give Bob and Eve one steering vector.
        departure = math.atan(dy / dx) if dx else math.copysign(math.pi / 2, dy)
        rise = math.atan2(dz, math.hypot(dx, dy))
        direct = np.outer(
            receiver.steering(math.pi - departure, rise), sender.steering(departure, rise).conj()
        )
        return amplitude * (
            math.sqrt(1 - scattered) * late * direct + math.sqrt(scattered) * fading
        )


def in_space(places: Any) -> Array:
    """One position or several, as rows (x, y, z)."""
    several = [places] if len(places) and np.isscalar(places[0]) else places
    return np.reshape([(*place, 0.0)[:3] for place in several], (-1, 3))


def checked_places(name: str, value: Any) -> Places:
    """One position, or for Bob and Eve perhaps a tuple of several."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    several = isinstance(value, list | tuple) and not any(map(np.isscalar, value))
    if not several or name not in ("bob", "eve") or (name == "bob" and not value):
        return _position(name, value)
    check_receivers(f"{name}s", value)
    places = tuple(_position(name, each) for each in value)
    return places[0] if len(places) == 1 else places


def _position(name: str, value: Any) -> Position:
    if not isinstance(value, list | tuple | range | np.ndarray) or len(value) not in (2, 3):
        raise InputError(f"{name} must be a position (x, y) or (x, y, z) in metres, not {value!r}.")
    return tuple(finite_number(f"{name}'s {a}", x) for a, x in zip("xyz", value, strict=False))
