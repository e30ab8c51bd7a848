"""Positions in metres, as users give them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import InputError, finite_number
from .._linalg import Array
from .channels import check_receivers

Position = tuple[float, ...]
Places = Position | Sequence[Position]


def in_space(places: Any) -> Array:
    """One position or several, as rows (x, y, z)."""
    several = [places] if len(places) and np.isscalar(places[0]) else places
    return np.reshape([(*place, 0.0)[:3] for place in several], (-1, 3))


def checked_places(name: str, value: Any) -> Places:
    """One position, or a tuple of several."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    several = isinstance(value, list | tuple) and not any(map(np.isscalar, value))
    if not several or (name in ("alice", "bob", "surface") and not value):
        return _position(name, value)
    check_receivers(f"{name}s", value)
    places = tuple(_position(name, each) for each in value)
    return places[0] if len(places) == 1 else places


def _position(name: str, value: Any) -> Position:
    if not isinstance(value, list | tuple | range | np.ndarray) or len(value) not in (2, 3):
        raise InputError(f"{name} must be a position (x, y) or (x, y, z) in metres, not {value!r}.")
    return tuple(finite_number(f"{name}'s {a}", x) for a, x in zip("xyz", value, strict=False))
