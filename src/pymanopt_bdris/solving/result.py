"""What `solve` hands to the user."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._linalg import Array
from ..methods.run import Status
from ..model.channels import Channels
from ..model.estimation import CsiError
from ..model.surface import REFERENCE_IMPEDANCE, Surface

# The figures that every table and file gives for a solve.
RATES = ("secrecy_rate", "rate_bob", "rate_eve", "upper_bound")


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve`, with powers in watts. With the channels they fix the result."""

    power: float
    noise_bob: float
    noise_eve: float
    streams: int
    groups: int
    csi_error: CsiError
    method: str
    starts: int
    seed: int
    options: Mapping[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A feasible design and its rates in bits/s/Hz.

    Attributes:
        W: the beamformer, Nt x Ns, with squared norm equal to the power.
        surface: Theta in factored form; `surface @ X` applies it without building it.
        history: the progress of the best start, as arrays of equal length. Every method records
            "secrecy_rate"; docs/api.md lists the rest.
    """

    W: Array
    surface: Surface
    secrecy_rate: float
    rate_bob: float
    rate_eve: float
    status: Status
    history: dict[str, Array]
    settings: Settings
    channels: Channels
    _bound: float | Callable[[], float]

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @cached_property
    def Theta(self) -> Array:
        """The scattering matrix, M x M, built when first read."""
        return self.surface.dense()

    @cached_property
    def upper_bound(self) -> float:
        """A rate that no design on these channels exceeds, computed when first read."""
        return self._bound() if callable(self._bound) else self._bound

    def susceptance(self, reference_impedance: float = REFERENCE_IMPEDANCE) -> Array:
        """The matrix B, in siemens, that realises Theta. See `Surface.susceptance`."""
        return self.surface.susceptance(reference_impedance)

    def __repr__(self) -> str:
        return (
            f"Result(secrecy_rate={self.secrecy_rate:.6f}, rate_bob={self.rate_bob:.6f}, "
            f"rate_eve={self.rate_eve:.6f}, status={self.status.name})"
        )
