"""What the plots are given. This file loads no Matplotlib."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._linalg import Array

# For "alice", "surface", "bob" and "eve", a row (x, y, z) for each one of them.
Places = Mapping[str, Array]
# The varied keys of a study, and their values at one point.
Point = Mapping[str, Any]


class Trace(NamedTuple):
    """How one solve went."""

    history: Mapping[str, Array]
    rate: float
    rate_name: str
    is_timed: bool
    key: str = "secrecy_rate"  # of the history, for what the solve optimised
    unit: str = "bits/s/Hz"


class Use(NamedTuple):
    """How a design stands to one limit."""

    limit: str
    has: str
    share: float  # of the limit
    binds: bool
    price: str  # with its unit, if it is known


class Cut(NamedTuple):
    label: str
    watts: Array  # at each angle


class Pattern(NamedTuple):
    angles: Array  # in degrees from the surface's normal
    cuts: list[Cut]
    bearings: Mapping[str, Array]  # the angles of the Bobs and of the Eves
    x: Array
    y: Array
    floor: Array  # watts, with a row for each y
    places: Places
    elements: Array
    has_direct: bool


class Samples(NamedTuple):
    """One quantity of a sweep."""

    points: Mapping[int, Point]  # those to draw, by their rows in the arrays
    values: Mapping[str, Array]  # points x realisations, for each scheme
    title: str
    rate_name: str
    note: str
    key_titles: Mapping[str, str] = {}  # for the varied keys that the plots have no words for
    trials: int = 0  # behind each sample, if the samples are probabilities


class Spectrum(NamedTuple):
    """A design's figures on each of many channels."""

    frequencies: Array | None
    rates: Array
    powers: Array | None  # unless every channel has the same, as in a fading


class Blocks(NamedTuple):
    """What a surface sends from Alice's sector into each sector."""

    matrices: Array
    shares: Array  # of the energy
