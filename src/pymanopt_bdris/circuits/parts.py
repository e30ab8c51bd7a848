"""The kinds of part: ideal, a varactor, or a switch among states. Admittances are in siemens."""

import math
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    InputError,
    complex_array,
    non_negative_number,
    positive_number,
    warn,
    whole_number,
)
from .._linalg import Array
from ..model.surface import REFERENCE_IMPEDANCE as Z0
from ..model.units import hertz, in_hertz

MAX_BITS = 8
# A continuous part is first searched among this many of its values.
_GRID = 10
# The susceptance, in siemens, that stands for a short circuit.
_SHORT = 1e4
_PERHAPS_REFLECTIONS = (
    " States are admittances in siemens. If these are reflection coefficients, give them as "
    "States(reflections=[...]) (--reflections)."
)


@dataclass(frozen=True)
class Ideal:
    """A lossless part of any susceptance, which is its value.

    Attributes:
        largest: the most susceptance of either sign, in siemens.
    """

    largest: float = math.inf

    unit: ClassVar[str] = "susceptance_S"

    def __post_init__(self) -> None:
        if self.largest != math.inf:
            positive_number("largest", self.largest)

    @property
    def angles(self) -> tuple[float, float]:
        # A continuous part is tuned through an angle, with which its reflection moves about evenly.
        # These stop short of a quarter turn, which is a short circuit.
        most = math.atan(Z0 * min(self.largest, 100.0))
        return -most, most

    def admittances(self, values: Array) -> Array:
        return 1j * values

    def value(self, angles: Array) -> Array:
        return np.clip(np.tan(angles) / Z0, -self.largest, self.largest)

    def angle(self, values: Array) -> Array:
        return np.arctan(values * Z0)

    def slope(self, angles: Array) -> Array:
        # The derivative of the admittance in the angle.
        return 1j / Z0 / np.cos(angles) ** 2

    def grid(self, neighbours: float) -> Array:
        levels = _levels(_GRID, neighbours)
        return levels * min(1.0, self.largest / levels[-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Between(Ideal):
    """Any susceptance within the range of these `states`, with the loss that they have there."""

    states: Array

    @property
    def angles(self) -> tuple[float, float]:
        angles = self.angle(self.states.imag)
        return float(angles.min()), float(angles.max())

    def admittances(self, values: Array) -> Array:
        ordered = self.states[np.argsort(self.states.imag)]
        return np.interp(values, ordered.imag, ordered.real) + 1j * values

    def slope(self, angles: Array) -> Array:
        higher, lower = (self.admittances(self.value(angles + step)) for step in (1e-6, -1e-6))
        return super().slope(angles) + (higher - lower).real / 2e-6

    def grid(self, neighbours: float) -> Array:
        return np.quantile(self.states.imag, (np.arange(_GRID) + 0.5) / _GRID)


@dataclass(frozen=True, kw_only=True)
class Varactor:
    """The inductance L1, in parallel with the series of `resistance`, L2 and a tunable capacitance.

    Its admittance is 1 / (jw L1) + 1 / (R + jw L2 + 1 / (jw C)), and its value is C.

    Attributes:
        frequency: hertz, or text such as "2.4GHz".
        L1: in henries.
        L2: in henries.
        resistance: in ohms.
        capacitance: the least and the most, in farads.
    """

    frequency: float = 2.4e9
    L1: float = 6e-9
    L2: float = 0.7e-9
    resistance: float = 1.0
    capacitance: tuple[float, float] = (0.35e-12, 3.2e-12)

    unit: ClassVar[str] = "capacitance_F"

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequency", hertz(self.frequency, "The varactor's frequency"))
        for name in ("L1", "L2", "resistance"):
            check = non_negative_number if name in ("L2", "resistance") else positive_number
            object.__setattr__(self, name, check(f"The varactor's {name}", getattr(self, name)))
        if np.shape(self.capacitance) != (2,):
            raise InputError(
                f"capacitance must be (least, most) in farads, not {self.capacitance!r}."
            )
        least, most = (positive_number("The varactor's capacitance", C) for C in self.capacitance)
        if least > most or most > 1e-3 or max(self.L1, self.L2) > 1e-2 or self.frequency < 1e3:
            raise InputError(
                "A varactor takes hertz, henries and (least, most) in farads, as in "
                f"frequency=2.4e9, L1=6e-9, capacitance=(0.35e-12, 3.2e-12). This one is {self}."
            )
        object.__setattr__(self, "capacitance", (least, most))

    def admittances(self, values: Array) -> Array:
        """At these capacitances."""
        return 1 / (1j * self._omegas * self.L1) + 1 / self._series(values)

    def over(self, frequencies: Array) -> "Varactor":
        """The same part, whose admittances have a row for each of these frequencies."""
        vars(spread := copy(self))["_band"] = 2 * math.pi * frequencies[:, None]
        return spread

    @property
    def angles(self) -> tuple[float, float]:
        least, most = self.angle(np.array(self.capacitance))
        return float(least), float(most)

    def value(self, angles: Array) -> Array:
        capacitance = (np.tan(angles) / Z0 + 1 / (self._omega * self.L1)) / self._omega
        return np.clip(capacitance, *self.capacitance)

    def angle(self, values: Array) -> Array:
        return np.arctan(Z0 * (self._omega * values - 1 / (self._omega * self.L1)))

    def slope(self, angles: Array) -> Array:
        C = self.value(angles)
        scale = Z0 * self._omega * self._omegas
        return -1j / scale / (C * self._series(C) * np.cos(angles)) ** 2

    def grid(self, neighbours: float) -> Array:
        # Capacitances whose reflections are evenly spaced, against what a part is loaded with.
        C = np.geomspace(*self.capacitance, 400)
        reflection = 2 / (1 + Z0 * neighbours**0.5 * self.admittances(C))
        along = np.concatenate([[0], np.cumsum(abs(np.diff(reflection)))])
        return np.interp(np.linspace(0, along[-1], _GRID), along, C)

    @property
    def _omega(self) -> float:
        return 2 * math.pi * self.frequency

    @property
    def _omegas(self) -> Any:
        return vars(self).get("_band", self._omega)

    def _series(self, C: Array) -> Array:
        return self.resistance + 1j * self._omegas * self.L2 + 1 / (1j * self._omegas * C)


@dataclass(frozen=True, init=False)
class States:
    """A part that switches among admittances, in siemens. Its value is an index into `states`.

    Give the admittances, which are lossy if they have a real part, or else their `reflections`.
    Or give `bits`, for 2**bits susceptances whose scale suits the topology. `result.circuit.parts`
    lists the admittances in every case.

    Args:
        states: the admittances.
        reflections: the reflection coefficient of each state against 50 ohms, as on a data sheet.
        bits: from 1 to 8.
        loss: adds a conductance of this share of each state's susceptance, which is 1 / Q.
    """

    states: tuple[complex, ...]
    bits: int | None
    loss: float

    unit: ClassVar[str] = "state"

    def __init__(
        self,
        states: ArrayLike | None = None,
        *,
        reflections: ArrayLike | None = None,
        bits: int | None = None,
        loss: float = 0.0,
    ) -> None:
        if sum(given is not None for given in (states, reflections, bits)) != 1:
            raise InputError(
                "States takes a list of admittances, or else reflections or bits, as in bits=2."
            )
        states = states if reflections is None else _reflecting(reflections)
        loss = non_negative_number("loss", loss)
        if bits is not None and (bits := whole_number("bits", bits)) > MAX_BITS:
            raise InputError(f"bits = {bits} is past the limit of {MAX_BITS}. Use ideal parts.")
        listed = () if states is None else tuple((_passive(states, loss)).tolist())
        for name, value in (("states", listed), ("bits", bits), ("loss", loss * (not listed))):
            object.__setattr__(self, name, value)

    def scaled(self, neighbours: float) -> "States":
        """With its states spelt out, for ports that have this many parts each."""
        return States(1j * _levels(2**self.bits, neighbours), loss=self.loss) if self.bits else self

    def admittances(self, values: Array) -> Array:
        """The admittance of each part, given the number of its state."""
        return np.array(self.states)[values]

    def grid(self, neighbours: float) -> Array:
        return np.arange(len(self.states))


Parts = Ideal | Varactor | States


def tunable(parts: Parts) -> Ideal | Varactor:
    """The parts themselves, or else one that has every value between their states."""
    return Between(states=np.array(parts.states)) if isinstance(parts, States) else parts


def open_value(parts: Parts) -> int | None:
    """The value at which a part is an open circuit, if it has one."""
    if isinstance(parts, States):
        return parts.states.index(0) if 0 in parts.states else None
    return 0 if isinstance(parts, Ideal) else None


def _passive(states: Any, loss: float) -> Array:
    admittances = complex_array("states", states)
    if admittances.ndim != 1 or not 0 < len(admittances) <= 2**MAX_BITS:
        raise InputError(f"states must be a list of 1 to {2**MAX_BITS} admittances in siemens.")
    if (active := admittances.real < -1e-12 * abs(admittances)).any():
        raise InputError(
            f"State {active.argmax()} is {admittances[active.argmax()]:.4g} S. A negative real "
            "part makes it active, and parts must be passive. A susceptance b is written jb."
            + _PERHAPS_REFLECTIONS
            * _look_like_reflections(admittances)
        )
    return admittances + loss * abs(admittances.imag)


def _reflecting(reflections: ArrayLike) -> Array:
    """The admittances that have these reflection coefficients."""
    given = complex_array("reflections", reflections)
    if (size := abs(given)).max(initial=0) > 1 + 1e-9:
        raise InputError(
            f"A reflection coefficient has the size {size.max():.4g}, and a passive part has at "
            "most 1. Write it as a complex number, such as 0.9 * exp(1j * phase_in_radians)."
        )
    distance = np.maximum(abs(1 + given) ** 2, 1e-300)
    absorbed = np.where(size > 1 - 1e-9, 0, 1 - size**2)
    admittances = (absorbed - 2j * np.where(abs(1 - given) < 1e-12, 0, given.imag)) / distance / Z0
    return np.where(abs(1 + given) < 2 / (Z0 * _SHORT), -1j * _SHORT, admittances)


def _look_like_reflections(admittances: Array) -> bool:
    return bool(0.3 < abs(admittances).max() <= 1 + 1e-9)


def warn_unless_steering(parts: Parts, neighbours: float) -> None:
    """Judged by what one part reflects, against the load that the others at its port put on it."""
    admittances = np.unique(parts.admittances(parts.grid(neighbours)))
    reflections = 2 / (1 + Z0 * neighbours**0.5 * admittances) - 1
    widest = abs(reflections[:, None] - reflections).max()
    if len(admittances) == 1 or (span := math.degrees(2 * math.asin(min(widest / 2, 1)))) > 15:
        return
    match parts:
        case Varactor():
            cure = f" Choose L1, L2 and a capacitance that suit {in_hertz(parts.frequency)}."
        case States() if _look_like_reflections(admittances):
            cure = _PERHAPS_REFLECTIONS
        case _:
            cure = f" Their admittances should lie around {1 / Z0 / neighbours**0.5:.2g} S in size."
    warn(f"These parts can hardly steer: their reflections span only {span:.2g}° of phase.{cure}")


def _levels(count: int, neighbours: float) -> Array:
    """Susceptances. Alone at a port they reflect with evenly spaced phases.

    Those of a port's parts add up as random numbers do, so they shrink as it gains neighbours.
    """
    return np.tan(np.pi * ((np.arange(count) + 0.5) / count - 0.5)) / (Z0 * neighbours**0.5)
