"""The paper's simulation scenario: geometry, path loss and Rician fading."""

import math
from dataclasses import dataclass

import numpy as np

from .._checks import (
    InputError,
    checked_seed,
    dimensions,
    finite_number,
    non_negative_number,
    positive_number,
    whole_number,
)
from .._linalg import Array, complex_normal
from .channels import Channels
from .units import from_db, to_db

Position = tuple[float, float]

# Far above real use; keeps a mistyped size from exhausting memory.
MAX_LINK_ENTRIES = 2**27

_ENDS = {
    "ab": ("alice", "bob"),
    "ae": ("alice", "eve"),
    "ai": ("alice", "surface"),
    "ib": ("surface", "bob"),
    "ie": ("surface", "eve"),
}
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
    `reference_gain_db` and D0 = `reference_distance`. Direct links are Rayleigh; links through the
    surface are Rician between half-wavelength linear arrays. `rician_factor` is a plain ratio:
    0 is Rayleigh and `math.inf` pure line of sight. Positions are (x, y) in metres. With
    `eve_antennas=0` there is no Eve.
    """

    transmit_antennas: int = 24
    bob_antennas: int = 4
    eve_antennas: int = 2
    elements: int = 80
    alice: Position = (0.0, 0.0)
    surface: Position = (50.0, 2.0)
    bob: Position = (55.0, 0.0)
    eve: Position = (45.0, 0.0)
    rician_factor: float = 5.0
    reference_gain_db: float = -30.0
    reference_distance: float = 1.0
    exponent_ab: float = 3.5
    exponent_ae: float = 3.5
    exponent_ai: float = 2.2
    exponent_ib: float = 2.5
    exponent_ie: float = 2.5

    def __post_init__(self) -> None:
        for node, size in _SIZES.items():
            whole_number(size, getattr(self, size), least=0 if node == "eve" else 1)
            object.__setattr__(self, node, position(node, getattr(self, node)))
        if self.rician_factor != math.inf:
            non_negative_number("rician_factor", self.rician_factor)
        finite_number("reference_gain_db", self.reference_gain_db)
        positive_number("reference_distance", self.reference_distance)
        for link, ends in _ENDS.items():
            non_negative_number(f"exponent_{link}", getattr(self, f"exponent_{link}"))
            if getattr(self, ends[0]) == getattr(self, ends[1]):
                raise InputError(
                    f"{ends[0]} and {ends[1]} are both at {getattr(self, ends[0])}, "
                    "where path loss is undefined. Move one of them."
                )
            if math.prod(self._shape(link)) > MAX_LINK_ENTRIES:
                raise InputError(
                    f"H_{link} would be {dimensions(self._shape(link))}, past the limit of "
                    f"{MAX_LINK_ENTRIES:,} entries per link."
                )

    def draw(self, seed: int = 0) -> Channels:
        """One realisation. Each link has its own random stream, so a change to one end of the
        system leaves the fading of the links that do not touch it as it was."""
        streams = np.random.default_rng(checked_seed(seed)).spawn(len(_ENDS))
        return Channels(*(self._link(link, rng) for link, rng in zip(_ENDS, streams, strict=True)))

    def _shape(self, link: str) -> tuple[int, int]:
        source, target = _ENDS[link]
        return getattr(self, _SIZES[target]), getattr(self, _SIZES[source])

    def _link(self, link: str, rng: np.random.Generator) -> Array:
        source, target = (getattr(self, node) for node in _ENDS[link])
        dx, dy = target[0] - source[0], target[1] - source[1]
        receivers, transmitters = self._shape(link)
        fading = complex_normal((receivers, transmitters), rng)
        if "i" in link:
            # The paper's arctangent, not atan2, which would give Bob and Eve one steering vector.
            departure = math.atan(dy / dx) if dx else math.copysign(math.pi / 2, dy)
            line_of_sight = np.outer(
                _steering(receivers, math.pi - departure), _steering(transmitters, departure).conj()
            )
            scattered = 1 / (1 + self.rician_factor)
            fading = math.sqrt(1 - scattered) * line_of_sight + math.sqrt(scattered) * fading
        distance = math.hypot(dx, dy) / self.reference_distance
        gain_db = self.reference_gain_db - getattr(self, f"exponent_{link}") * to_db(distance)
        return math.sqrt(from_db(gain_db)) * fading


def _steering(antennas: int, angle: float) -> Array:
    return np.exp(1j * math.pi * math.sin(angle) * np.arange(antennas))


def position(name: str, value: Position) -> Position:
    try:
        x, y = value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a position (x, y) in metres, not {value!r}.") from None
    return finite_number(f"{name}'s x", x), finite_number(f"{name}'s y", y)
