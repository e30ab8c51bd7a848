"""Mutual coupling between the elements, as Nerini, Li and Clerckx model it.

`Channels` holds the links that the same array would have without coupling, so that its mutual
impedances are 2 Z0 H_ib, 2 Z0 H_ai and 2 Z0 (H_ab + H_ib H_ai). With y = Z0 Z_II^-1 and the nodal
matrix N of the circuit, Bob's channel is then H_ab + H_ib Theta H_ai for

    Theta = I - 2 y + 2 y (y + Z0 N)^-1 y.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, complex_array, dimensions, positive_number, warn, whole_number
from .._linalg import Array, symmetric_part
from ..model.channels import Channels
from ..model.surface import REFERENCE_IMPEDANCE as Z0

# Coupling is dense.
MAX_COUPLED = 2048
# The impedance of free space, in ohms.
_WAVE_IMPEDANCE = 377.0
# The most by which a measurement may put S_ij and S_ji apart.
_NOISE = 0.1
# A dipole's loss resistance over its radiation resistance, where nothing else fixes it.
_DIPOLE_LOSS = 0.01


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Coupling:
    """The coupling of an array, from its impedance matrix in ohms or its scattering matrix.

    Args:
        impedance: Z_II, of M x M. `50 * numpy.eye(M)` is no coupling.
        scattering: S_II, in its place.
        reference_impedance: to which `scattering` refers.

    A measured matrix is symmetric and passive only up to its noise. It is mended, with a warning.
    """

    impedance: Array

    def __init__(
        self,
        impedance: ArrayLike | None = None,
        *,
        scattering: ArrayLike | None = None,
        reference_impedance: float = Z0,
    ) -> None:
        if (impedance is None) == (scattering is None):
            raise InputError("Coupling takes the array's impedance matrix, or else scattering=.")
        Z = complex_array("The coupling matrix", scattering if impedance is None else impedance)
        if Z.ndim != 2 or not 0 < len(Z) == Z.shape[1] <= MAX_COUPLED:
            raise InputError(
                f"The coupling matrix is {dimensions(Z.shape)}: not M x M, up to {MAX_COUPLED}."
            )
        ohms = positive_number("reference_impedance", reference_impedance)
        Z = _of_an_array(Z, ohms, is_scattering=impedance is None)
        Z.flags.writeable = False
        object.__setattr__(self, "impedance", Z)

    def of(self, elements: int) -> "Coupling":
        if len(self.impedance) != elements:
            raise InputError(
                f"The coupling matrix is {dimensions(self.impedance.shape)}, and the surface has "
                f"{elements} elements."
            )
        return self

    @cached_property
    def admittance(self) -> Array:
        """y, the array's admittance matrix times Z0."""
        return symmetric_part(Z0 * np.linalg.inv(self.impedance))

    @cached_property
    def root(self) -> Array:
        """The square root of the real part of y."""
        values, axes = np.linalg.eigh(self.admittance.real)
        return (axes * np.sqrt(values)) @ axes.T

    def decoupled(self, channels: Channels) -> Channels:
        """Links on which 2 root (y + Z0 N)^-1 root - I acts as Theta does on these.

        That matrix is unitary for every lossless circuit, so bounds and ideal designs carry over.
        """
        y, A = self.admittance, channels.H_ai
        inward = np.linalg.solve(self.root, y)
        direct = A - 2 * y @ A + inward.T @ (H_ai := inward @ A)
        links: dict[str, Any] = channels._links | {"H_ai": H_ai}
        for end in "bep" if channels.probes else "be":
            D, F = links[f"H_a{end}"], links[f"H_i{end}"]
            links |= {f"H_a{end}": D + F @ direct, f"H_i{end}": F @ inward.T}
        return replace(channels, **links)

    def __repr__(self) -> str:
        return f"Coupling(elements={len(self.impedance)})"


def _of_an_array(matrix: Array, ohms: float, is_scattering: bool) -> Array:
    """The symmetric and strictly passive impedance matrix that this one stands for."""
    identity = np.eye(len(matrix))

    def cayley(X: Array) -> Array:
        """From -S to Z / ohms, and back. Where that is infinite, it is NaN and passes no test."""
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(identity + X, identity - X)
        return np.nan * X

    Z = ohms * cayley(-matrix) if is_scattering else matrix
    skew = abs(Z - Z.T).max() / (abs(Z).max() or 1)
    if skew <= 1e-3 and _is_passive(Z := symmetric_part(Z)):
        return Z
    S = matrix if is_scattering else -cayley(matrix / ohms)
    if skew > 1e-2 and abs(S - S.T).max() > _NOISE:
        raise InputError(
            "The coupling matrix is not symmetric, as that of an array is: S_ij and S_ji differ by "
            f"up to {abs(S - S.T).max():.2g}, which is more than the noise of a measurement."
        )
    faults = [f"symmetric (Z_ij and Z_ji differ by up to {skew:.1%} of the largest entry)"]
    faults *= bool(skew > 1e-3)
    if not _is_passive(Z := symmetric_part(Z)):
        U, gains, Vh = np.linalg.svd(np.nan_to_num(symmetric_part(S), nan=1e9))
        # A mode that hardly radiates would promise any gain, so it gets as much loss as noise.
        excess = max(gains[0] - 1, 1e-6)
        Z = symmetric_part(ohms * cayley(-(U * np.minimum(gains, 1 - excess)) @ Vh))
        if excess > _NOISE / 2 or gains[-1] > 1 - _NOISE / 2 or not _is_passive(Z):
            raise InputError(
                "The coupling matrix is not passive, or radiates nothing: its scattering matrix "
                f"has the singular value {gains[0]:.6g}, and all must be below 1."
                + " For a scattering matrix, write Coupling(scattering=S)."
                * (not is_scattering)
            )
        faults.append(f"passive (a singular value of S is {gains[0]:.6g}, and must be below 1)")
    warn(
        f"The coupling matrix is not quite {' or '.join(faults)}. That is taken for noise, and "
        "the nearest matrix without it is used."
    )
    return Z


def _is_passive(Z: Array) -> bool:
    return bool(np.isfinite(Z).all() and np.linalg.eigvalsh(Z.real)[0] > 1e-9 * abs(Z).max())


@dataclass(frozen=True)
class Dipoles:
    """An array of thin upright dipoles with sinusoidal currents, each matched to 50 ohms.

    Below 0.44 wavelengths a dipole radiates with under 50 ohms, and the rest is loss. A longer one
    radiates with more. Where the array would then not be passive, each gets a transformer.

    Attributes:
        spacing: between neighbours, in wavelengths.
        length: of each, in wavelengths.
        rows: of the array, which is numbered row by row.
    """

    spacing: float = 0.5
    length: float = 0.25
    rows: int = 1

    def __post_init__(self) -> None:
        positive_number("The dipoles' spacing", self.spacing)
        if not positive_number("The dipoles' length", self.length) <= 0.5:
            raise InputError(f"The dipoles' length is {self.length}, past half a wavelength.")
        if whole_number("The dipoles' rows", self.rows) > 1 and self.length > self.spacing:
            raise InputError(
                f"Dipoles of length {self.length} overlap in rows {self.spacing} apart."
            )

    def of(self, elements: int) -> Coupling:
        """The coupling of this many of them."""
        if elements % self.rows or elements > MAX_COUPLED:
            raise InputError(
                f"{elements} dipoles must fill {self.rows} rows, and be at most {MAX_COUPLED}."
            )
        return _dipole_array(self, elements)

    def mutual_impedance(self, across: Array, up: Array) -> Array:
        """In ohms, at these offsets in wavelengths: one's field along the other's current."""
        k, half = 2 * math.pi, self.length / 2
        nodes, weights = np.polynomial.legendre.leggauss(48)
        z = half * (nodes + 1) / 2  # Each arm by itself, since the current has a kink at the feed.
        current = weights * half / 2 * np.sin(k * (half - z))
        height = np.asarray(up)[..., None] + np.concatenate([z, -z])

        def wave(source: float) -> Array:
            distance = np.hypot(np.asarray(across)[..., None], height - source)
            return np.exp(-1j * k * distance) / distance

        field = wave(half) + wave(-half) - 2 * math.cos(k * half) * wave(0)
        scale = 1j * _WAVE_IMPEDANCE / (4 * math.pi * math.sin(k * half) ** 2)
        return scale * field @ np.tile(current, 2)


@lru_cache(maxsize=8)
def _dipole_array(dipoles: Dipoles, elements: int) -> Coupling:
    row, column = np.divmod(np.arange(elements), elements // dipoles.rows)
    mutual = dipoles.mutual_impedance(dipoles.spacing * column[1:], dipoles.spacing * row[1:])
    by_offset = np.concatenate([[0], mutual]).reshape(dipoles.rows, -1)
    between = by_offset[abs(row[:, None] - row), abs(column[:, None] - column)]
    if not _is_passive(between + (own := Z0 * np.eye(elements))):
        radiation = dipoles.mutual_impedance(np.zeros(()), np.zeros(())).real
        between *= min(Z0 / (radiation * (1 + _DIPOLE_LOSS)), 1)
    return Coupling(between + own)
