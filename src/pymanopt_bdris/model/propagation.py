"""What a scenario implies: where its arrays stand, who is in which sector, and each link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array, Rng, block_diagonal, complex_normal
from .arrays import Grid, axes_of
from .band import offsets
from .estimation import Kronecker
from .places import Places, Position, in_space
from .stack import diffraction
from .units import from_db, to_db

# In metres a second.
LIGHT = 299_792_458.0
ENDS = {
    "ab": ("alice", "bob"),
    "ae": ("alice", "eve"),
    "ai": ("alice", "surface"),
    "ib": ("surface", "bob"),
    "ie": ("surface", "eve"),
    "ap": ("alice", "probe"),
    "ip": ("surface", "probe"),
    "ii": ("surface", "onward"),  # a hop, to another surface
}
NODES = ("alice", "surface", "bob", "eve", "probe")
# For each node, how the names of its array's fields begin, and the field that holds its size.
ARRAYS = {
    "alice": ("transmit", "transmit_antennas"),
    "bob": ("bob", "bob_antennas"),
    "eve": ("eve", "eve_antennas"),
    "surface": ("surface", "elements"),
    "probe": ("probe", "probe_antennas"),
    "onward": ("surface", "elements"),
}
# The fields that may have an entry for each surface.
BY_SURFACE = ("elements", "surface_rows", "surface_orientation")
HOPS = ("forward", "both", "none")


@dataclass(frozen=True, kw_only=True)
class ScenarioFields:
    """The arguments of `Scenario`, which explains and checks them."""

    transmit_antennas: int = 24
    bob_antennas: int = 4
    eve_antennas: int = 2
    elements: int | Sequence[int] = 80
    alice: Places = (0.0, 0.0)
    surface: Places = (50.0, 2.0)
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
    surface_rows: int | Sequence[int] = 1
    surface_spacing: float = 0.5
    transmit_correlation: float | str = 0.0
    bob_correlation: float | str = 0.0
    eve_correlation: float | str = 0.0
    surface_correlation: float | str = 0.0
    direct_rician_factor: float = 0.0
    geometry: str = "paper"
    carrier_frequency: float | str = 2.4e9
    transmit_orientation: float = 0.0
    surface_orientation: float | Sequence[float] = -90.0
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
    probe: Places = ()
    probe_antennas: int = 1
    exponent_ap: float = 3.5
    exponent_ip: float = 2.5
    probes: int | Sequence[int] | None = None
    probe_rows: int = 1
    probe_correlation: float | str = 0.0
    probe_orientation: float = 90.0
    probe_sectors: Sequence[int] | None = None
    alices: int | Sequence[int] | None = None
    alice_sectors: Sequence[int] | None = None
    self_interference_db: float | None = None
    exponent_ii: float = 2.2
    hops: str = "forward"
    layers: int | None = None
    layer_spacing: float = 1.0


def offset(source: Position, target: Position) -> list[float]:
    return [(*target, 0.0)[axis] - (*source, 0.0)[axis] for axis in range(3)]


@dataclass(frozen=True)
class Propagation:
    """The physics of a scenario. A node is a key of `ARRAYS`, and a link one of `ENDS`.

    Of several surfaces, the nodes "surface" and "onward" are those with these numbers.
    """

    scenario: ScenarioFields
    surface: int = 0
    onward: int = 0

    @property
    def surfaces(self) -> list["Propagation"]:
        """The same physics around each surface, or each layer of a stack."""
        count = self.scenario.layers or len(in_space(self.scenario.surface))
        return [replace(self, surface=number) for number in range(count)]

    @property
    def hops(self) -> list["Propagation"]:
        """The same physics for each hop that leads forward."""
        scenario, numbers = self.scenario, range(len(self.surfaces))
        pairs = pairwise(numbers) if scenario.layers else combinations(numbers, 2)
        return [] if scenario.hops == "none" else [Propagation(scenario, *hop) for hop in pairs]

    def field(self, node: str, name: str) -> Any:
        """A field of the scenario, or this surface's entry of it."""
        if name == "surface_orientation" and self.scenario.layers:
            name = "transmit_orientation"
        given = getattr(self.scenario, name)
        return given[getattr(self, node)] if name in BY_SURFACE and np.ndim(given) else given

    def places(self, node: str) -> tuple[Position, ...]:
        scenario, is_surface = self.scenario, ARRAYS[node][0] == "surface"
        if is_surface and scenario.layers:
            depth = (getattr(self, node) + 1) * scenario.layer_spacing * self._wavelength
            place = in_space(scenario.alice)[0] + depth * axes_of(scenario.transmit_orientation)[0]
            return (tuple(place.tolist()),)
        places = getattr(scenario, "surface" if is_surface else node)
        places = (places,) if places and isinstance(places[0], float) else places
        return (places[getattr(self, node)],) if is_surface else places

    def grid(self, node: str) -> Grid:
        name, size = ARRAYS[node]
        rows, correlation = (self.field(node, f"{name}_{x}") for x in ("rows", "correlation"))
        spacing = self.scenario.surface_spacing if name == "surface" else 0.5
        return Grid(self.field(node, size), rows, spacing, correlation)

    def links(self) -> list[str]:
        """The links but H_ii. The probes' come last, so they change no other's random stream."""
        return list(ENDS)[: 7 if self.scenario.probe else 5]

    def is_open(self, link: str) -> bool:
        """Whether it is not blocked. A stack covers Alice, and each layer covers the one before."""
        if not (layers := self.scenario.layers):
            return "i" not in link or bool(self.scenario.elements)
        return link == "ii" or ("i" in link and self.surface == (0 if link == "ai" else layers - 1))

    @property
    def _wavelength(self) -> float:
        return LIGHT / float(self.scenario.carrier_frequency)

    def shape(self, link: str) -> tuple[int, int]:
        source, target = (len(self.places(node)) * self.grid(node).size for node in ENDS[link])
        return target, source

    def antennas(self, node: str, centre: Sequence[float] | Array) -> Array:
        """Where the antennas or elements of an array are, as rows (x, y, z) in metres."""
        orientation = self.field(node, f"{ARRAYS[node][0]}_orientation")
        return in_space(centre) + self._wavelength * self.grid(node).offsets(orientation)

    def sector_of(self, points: Array) -> Array:
        """The sector that a place lies in. They are equal wedges, one of them straight ahead.

        They are numbered anticlockwise, from the first Alice's.
        """
        scenario, count = self.scenario, self.scenario.sectors or 1
        ahead, left = axes_of(self.field("surface", "surface_orientation"))
        towards = np.vstack([in_space(scenario.alice)[:1], points]) - in_space(scenario.surface)
        turns = np.arctan2(towards @ left, towards @ ahead) / (2 * np.pi)
        wedges = np.floor(count * turns + 0.5).astype(int)
        return (wedges[1:] - wedges[0]) % count

    def receivers(self) -> dict[str, Any]:
        """The arguments of `Channels` that say whose antennas are whose, and in which sector."""
        scenario = self.scenario
        found: dict[str, Any] = {"sectors": scenario.sectors}
        for node in ("bob", "eve", "probe", "alice"):
            places = in_space(self.places(node) if self.grid(node).size else ())
            shares, sectors = getattr(scenario, f"{node}s"), getattr(scenario, f"{node}_sectors")
            shares = len(places) if shares is None else shares
            is_found = node != "alice" or scenario.geometry == "exact"
            if sectors is None and is_found and len(places) and (scenario.sectors or 1) > 1:
                sectors = self._sectors(node, places, shares)
            found |= {f"{node}s": shares, f"{node}_sectors": sectors}
        return found

    def _sectors(self, node: str, places: Array, shares: Any) -> list[int]:
        """Each receiver's is that of the place of his first antenna."""
        if self.surfaces[1:]:
            raise InputError(f"Give {node}_sectors, which must hold for all the surfaces.")
        if self.scenario.geometry != "exact":
            raise InputError(f'Give {node}_sectors, or geometry="exact" to have them found.')
        by_row = np.repeat(self.sector_of(places), self.grid(node).size)
        if np.ndim(shares):
            return by_row[(np.cumsum(shares) - shares).clip(0, len(by_row) - 1)].tolist()
        return by_row[np.arange(shares) * len(by_row) // shares].tolist()

    def line_of_sight(self, link: str, source: Position, points: Array, frequency: Any) -> Array:
        """Under the exact geometry, from the array at `source` to antennas at points (x, y, z).

        An array of frequencies adds its axes in front. The arrays keep their size, so beams squint.
        """
        scenario = self.scenario
        sender, nearest = self.antennas(ENDS[link][0], source), scenario.reference_distance
        distances = np.sqrt(sum((points[:, None, k] - sender[:, k]) ** 2 for k in range(3)))
        # The path loss holds from D0 on. No one element is nearer than that, or than its array.
        middle = np.linalg.norm(points - sender.mean(axis=0), axis=1, keepdims=True)
        lengths = np.maximum(distances, middle.clip(1e-9, nearest))
        gain = from_db(scenario.reference_gain_db) * (1 - self._scattered(link))
        decay = (lengths / nearest) ** (-getattr(scenario, f"exponent_{link}") / 2)
        frequency = scenario.carrier_frequency if frequency is None else frequency
        phases = -2j * np.pi / LIGHT * np.multiply.outer(frequency, distances)
        return math.sqrt(gain) * decay * np.exp(phases)

    def frequencies(self) -> Array:
        return float(self.scenario.carrier_frequency) + self._shifts()

    def covariance(self, link: str) -> float | Kronecker:
        """The covariance of the link's fading around its mean, or a variance if that will do."""
        (start, end), models = ENDS[link], self.surfaces if "i" in link else [self]
        sources, receiver = [(own, x) for own in models for x in own.places(start)], self.grid(end)
        each = [
            [own.is_open(link) and own._gain(link, x, y) for own, x in sources]
            for y in self.places(end)
        ]
        variances = self._scattered(link) * (gains := np.array(each, float))
        is_white = not (np.ptp(variances) or self.grid(start).correlation or receiver.correlation)
        if is_white or not variances.any():
            return float(variances[0, 0])
        if min(len(gains), gains.any(axis=0).sum()) > 1:
            raise InputError(
                f"With {'surfaces' if 'i' in link else 'Alices'} and Eves in several places each, "
                "the fading between them has no Kronecker covariance. Put the Eves in one place, "
                "or give a csi_error of your own."
            )
        first = gains.any(axis=0).argmax()
        grids = receiver, *(own.grid(start) for own, _ in sources)
        left, *roots = (grid.coloured(np.eye(grid.size)) for grid in grids)
        by_source = zip(gains[0] / gains[0, first], roots, strict=True)
        right = block_diagonal(*((gain * (root @ root.T))[None] for gain, root in by_source))[0]
        return Kronecker(np.kron(np.diag(variances[:, first]), left @ left.T), right)

    def drawn(self, link: str, rng: np.random.Generator | None) -> Array:
        """Pair by pair, so that one more Alice or receiver leaves the others' fading as it was.

        Without `rng` it is the link's mean.
        """
        sources, targets = map(self.places, ENDS[link])
        if not (targets and self.is_open(link)):
            return np.zeros(self.shape(link))
        if self.scenario.layers and link in ("ai", "ii"):
            scales = self.frequencies() / float(self.scenario.carrier_frequency)
            given = self.scenario.layer_spacing, tuple(scales) if self.scenario.subcarriers else ()
            return diffraction(*map(self.grid, ENDS[link]), *given)
        streams = [rng, *rng.spawn(len(sources) - 1)] if rng else [None] * len(sources)
        pairs = list(zip(sources, streams, strict=True))
        return np.block([[self._between(x, y, link, own) for x, own in pairs] for y in targets])

    def _between(self, source: Position, target: Position, link: str, rng: Rng | None) -> Array:
        scenario, (sender, receiver) = self.scenario, map(self.grid, ENDS[link])
        (dx, dy, dz), shape = offset(source, target), (receiver.size, sender.size)
        length, delays = math.hypot(math.hypot(dx, dy), dz), self._delays()
        paths = (len(delays), *shape) if scenario.subcarriers else shape
        white = complex_normal(paths, rng) if rng else np.zeros(paths)
        fading, frequencies = receiver.coloured(sender.coloured(white.mT).mT), None
        late: Any = 1.0
        if scenario.subcarriers:
            shifts, frequencies = self._shifts(), self.frequencies()
            late = np.exp(-2j * np.pi * length / LIGHT * shifts)[:, None, None]
            echoes = np.exp(-2j * np.pi * np.outer(shifts, delays)) / len(delays) ** 0.5
            fading = late * np.tensordot(echoes, fading, 1)
        amplitude = math.sqrt(self._gain(link, source, target))
        if (scattered := self._scattered(link)) == 1 or not length:
            return amplitude * fading
        if scenario.geometry == "exact":
            direct = self.line_of_sight(
                link, source, self.antennas(ENDS[link][1], target), frequencies
            )
            return direct + amplitude * math.sqrt(scattered) * fading
        # The paper's arctangent, not atan2, which would give Bob and Eve one steering vector.
        departure = math.atan(dy / dx) if dx else math.copysign(math.pi / 2, dy)
        rise = math.atan2(dz, math.hypot(dx, dy))
        arrival = receiver.steering(math.pi - departure, rise)
        direct = np.outer(arrival, sender.steering(departure, rise).conj())
        mixed = math.sqrt(1 - scattered) * late * direct + math.sqrt(scattered) * fading
        return amplitude * mixed

    def _gain(self, link: str, source: Position, target: Position) -> float:
        scenario, (dx, dy, dz) = self.scenario, offset(source, target)
        if not (dx or dy or dz):
            return from_db(scenario.self_interference_db or 0.0)
        distance = math.hypot(math.hypot(dx, dy), dz) / scenario.reference_distance
        loss_db = getattr(scenario, f"exponent_{link}") * to_db(distance)
        return from_db(scenario.reference_gain_db - loss_db)

    def _shifts(self) -> Array:
        return offsets(self.scenario.subcarriers or 1, float(self.scenario.bandwidth))

    def _delays(self) -> Array:
        """After the line of sight: even quantiles of an exponential distribution."""
        paths, spread = self.scenario.paths, float(self.scenario.delay_spread)
        if paths == 1 or not spread:
            return np.zeros(1)
        delays = -np.log1p(-(np.arange(paths) + 0.5) / paths)
        return delays * (spread / delays.std())

    def _scattered(self, link: str) -> float:
        """The share of the link's power that is not in its line of sight."""
        scenario = self.scenario
        return 1 / (1 + (scenario.rician_factor if "i" in link else scenario.direct_rician_factor))
