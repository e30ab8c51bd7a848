"""What `solve`, `compare` and `maximize` hand to the user."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._checks import InputError
from .._linalg import Array
from ..methods.run import Status
from ..model.channels import Channels
from ..model.surface import REFERENCE_IMPEDANCE, Surface
from .settings import Settings

# The figures that every table and file gives for a solve.
RATES = ("secrecy_rate", "rate_bob", "rate_eve", "upper_bound")


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A feasible design, and why the search for it ended.

    Attributes:
        W: the beamformer, Nt x Ns, whose squared norm is the power in watts.
        surface: Theta in factored form; `surface @ X` applies it without building it.
    """

    W: Array
    surface: Surface | None
    status: Status = field(kw_only=True)

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def power(self) -> float:
        """The power that W uses, in watts. It is below the given one only with `power_cap`."""
        return float(np.vdot(self.W, self.W).real)

    @cached_property
    def Theta(self) -> Array:
        """The scattering matrix, M x M, built when first read."""
        return self._surface().dense()

    def susceptance(self, reference_impedance: float = REFERENCE_IMPEDANCE) -> Array:
        """The matrix B, in siemens, that realises Theta. See `Surface.susceptance`."""
        return self._surface().susceptance(reference_impedance)

    def _surface(self) -> Surface:
        if self.surface is None:
            raise InputError("This design has no surface.")
        return self.surface


@dataclass(frozen=True, eq=False, repr=False)
class RatedAnswer(Answer):
    """A design with its rates in bits/s/Hz.

    Attributes:
        history: the progress of the best run, as arrays of equal length. Every method records
            "secrecy_rate"; docs/api.md lists the rest.
    """

    secrecy_rate: float
    rate_bob: float
    rate_eve: float
    history: dict[str, Array] = field(kw_only=True)
    _bound: float | Callable[[], float] = field(kw_only=True)

    @cached_property
    def upper_bound(self) -> float:
        """A rate that no design on these channels exceeds, computed when first read."""
        return self._bound() if callable(self._bound) else self._bound

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(secrecy_rate={self.secrecy_rate:.6f}, "
            f"rate_bob={self.rate_bob:.6f}, rate_eve={self.rate_eve:.6f}, "
            f"status={self.status.name})"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(RatedAnswer):
    """The answer of `solve`: a design, its rates, and the settings and channels behind them."""

    surface: Surface = field(kw_only=False)
    settings: Settings
    channels: Channels


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome(RatedAnswer):
    """One scheme's answer in `compare`. `surface` is None for WO-RIS."""

    seconds: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Answer):
    """The answer of `maximize`. `history` is its objective at each iteration."""

    value: float
    history: Array

    def __repr__(self) -> str:
        return f"Optimum(value={self.value:.6g}, status={self.status.name})"
