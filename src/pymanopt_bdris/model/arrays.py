"""Antenna arrays: their places, their response to a plane wave, and their correlation."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._checks import InputError, finite_number, positive_number, whole_number
from .._linalg import Array

ISOTROPIC = "isotropic"
# A correlation matrix is decomposed whole.
MOST_CORRELATED = 4096


class Grid(NamedTuple):
    """An upright array, numbered row by row. Its spacing is in wavelengths."""

    size: int
    rows: int
    spacing: float
    correlation: float | str

    @property
    def indices(self) -> tuple[Array, Array]:
        """The row and the column of each element."""
        return np.divmod(np.arange(self.size), max(self.size // self.rows, 1))

    def offsets(self, orientation: float) -> Array:
        """Each element's place from the array's centre, as a row (x, y, z) in wavelengths."""
        row, column = (index - index.max(initial=0) / 2 for index in self.indices)
        return self.spacing * (np.outer(column, axes_of(orientation)[1]) + np.outer(row, [0, 0, 1]))

    def steering(self, azimuth: float, elevation: float) -> Array:
        return _steering(self, math.sin(azimuth) * math.cos(elevation), math.sin(elevation))

    def coloured(self, white: Array) -> Array:
        """Independent fading, a row for each element, with this array's correlation."""
        return _root(self) @ white if self.correlation and self.size else white


def axes_of(orientation: float) -> Array:
    """The direction that an array faces, and the one along its rows, which is to the left."""
    cos, sin = math.cos(math.radians(orientation)), math.sin(math.radians(orientation))
    return np.array([[cos, sin, 0], [-sin, cos, 0]])


def check_grid(name: str, grid: Grid) -> None:
    size, rows, spacing, correlation = grid
    if size % whole_number(f"{name}_rows", rows):
        raise InputError(f"{name}_rows = {rows} does not divide the array's {size} elements.")
    if isinstance(correlation, str):
        fits = correlation == ISOTROPIC
    else:
        fits = 0 <= (correlation := finite_number(f"{name}_correlation", correlation)) <= 1
    if not fits:
        raise InputError(
            f'{name}_correlation must be from 0 to 1, or "{ISOTROPIC}", not {correlation!r}.'
        )
    if correlation and size > MOST_CORRELATED:
        raise InputError(f"{name}_correlation is limited to {MOST_CORRELATED:,} elements.")
    positive_number(f"{name}_spacing", spacing)


@lru_cache(maxsize=32)
def _steering(grid: Grid, across: float, up: float) -> Array:
    (row, column), step = grid.indices, 2 * grid.spacing * math.pi
    return np.exp(1j * (step * across * column + step * up * row))


@lru_cache(maxsize=8)
def _root(grid: Grid) -> Array:
    """The symmetric square root of the correlation matrix, which is unique."""
    up, across = (abs(index[:, None] - index) for index in grid.indices)
    if isinstance(grid.correlation, str):
        # Björnson and Sanguinetti (2021): scatterers all over the half-space before the array.
        matrix = np.sinc(2 * grid.spacing * np.hypot(up, across))
    else:
        matrix = grid.correlation ** (up + across)
    values, axes = np.linalg.eigh(matrix)
    # The root of a rounding error would be large enough to differ from machine to machine.
    return (axes * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0))) @ axes.T
