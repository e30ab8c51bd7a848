"""A list of parts with their values, and the surface that it makes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._checks import InputError, checked_draws, checked_seed, positive_number, share
from .._display import counted, html_table
from .._linalg import Array
from ..model.surface import REFERENCE_IMPEDANCE as Z0
from ..model.surface import Surface, check_dense
from ..model.units import hertz
from .nodal import Wiring, stamped
from .parts import Ideal, Parts, Varactor

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """The parts behind a surface. `save_circuit` writes them as a list or as a Touchstone file.

    Attributes:
        parts: their kind.
        values: for each part, farads for a varactor, an index into the states, or the susceptance
            in siemens for an ideal one.
    """

    wiring: Wiring
    parts: Parts
    values: Array

    @property
    def ports(self) -> Array:
        """The two ports of each part, counted from 0. (i, i) joins port i to ground."""
        return self.wiring.ports

    @property
    def admittances(self) -> Array:
        """The admittance of each part, in siemens."""
        return self.parts.admittances(self.values)

    @property
    def surface(self) -> "BuiltSurface":
        return BuiltSurface(self.wiring, self.admittances, circuit=self)

    def renumbered(self, sectors: int) -> "Circuit":
        wiring = self.wiring.renumbered(sectors)
        return self if wiring is self.wiring else replace(self, wiring=wiring)

    def values_for(self, wiring: Wiring, parts: Parts) -> Array:
        """The nearest values in other hardware. A part that this circuit lacks is open."""
        own, theirs = (np.sort(each) @ [wiring.elements, 1] for each in (self.ports, wiring.ports))
        _, here, there = np.intersect1d(own, theirs, return_indices=True)
        wanted = np.zeros(len(theirs), complex)
        wanted[there] = self.admittances[here]
        if isinstance(parts, Ideal):
            return wanted.imag.clip(-parts.largest, parts.largest)
        is_tuned = isinstance(parts, Varactor)
        choices = (
            np.geomspace(*parts.capacitance, 256)
            if isinstance(parts, Varactor)
            else parts.grid(1.0)
        )
        reflections = 1 / (1 + Z0 * parts.admittances(choices))
        values = choices[abs(1 / (1 + Z0 * wanted[:, None]) - reflections).argmin(axis=1)]
        if is_tuned and isinstance(self.parts, Varactor):
            values[there] = self.values[here].clip(choices[0], choices[-1])
        return values

    def imprecise(self, tolerance: float | str, draws: int, seed: int) -> Iterator["BuiltSurface"]:
        most, rng = checked_tolerance(tolerance), np.random.default_rng(checked_seed(seed))
        for _ in range(checked_draws(draws)):
            factors = 1 + rng.uniform(-most, most, len(self.values))
            if isinstance(self.parts, Varactor):
                yield replace(self, values=factors * self.values).surface
            else:
                yield BuiltSurface(self.wiring, factors * self.admittances)

    def at(self, frequency: float | str) -> "Circuit":
        """The same varactors at another frequency: hertz, or text such as "2.4GHz"."""
        if not isinstance(self.parts, Varactor):
            raise InputError("Only varactors have a model of how they change with frequency.")
        parts = replace(self.parts, frequency=hertz(frequency))
        return replace(self, parts=parts)

    def scattering(self) -> Array:
        """The M x M scattering matrix of the circuit alone, against 50 ohms."""
        check_dense(elements := self.wiring.elements)
        identity, nodal = np.eye(elements), stamped(self.ports, self.admittances, elements)
        return 2 * np.linalg.inv(identity + Z0 * nodal) - identity

    def plot(self) -> "Figure":
        """The connections and their values, as a Matplotlib figure."""
        from ..plots.circuit import plot_circuit  # Loads Matplotlib.

        parts = self.parts
        span = getattr(parts, "capacitance", (0, len(getattr(parts, "states", ())) - 1))
        return plot_circuit(self.ports, self.wiring.elements, self.values, parts.unit, span)

    def __repr__(self) -> str:
        sizes = counted(len(self.ports), "part"), counted(self.wiring.elements, "port")
        return f"Circuit({' at '.join(sizes)})"

    def _repr_html_(self) -> str:
        first = zip(self.ports[:10].tolist(), self.values, strict=False)
        lines = [(i, "ground" if i == j else j, f"{value:.4g}") for (i, j), value in first]
        return html_table(repr(self), [("from", "to", self.parts.unit), *lines], header=True)


def checked_tolerance(tolerance: float | str) -> float:
    if (most := share("The parts' tolerance", tolerance)) >= 1:
        raise InputError(f'A tolerance of {tolerance} is 100% or more. Write 0.05 or "5%".')
    return most


class BuiltSurface(Surface):
    """Theta for these admittances, applied by solving the circuit and made dense only if read.

    With coupling it is what stands for Theta in H_ab + H_ib Theta H_ai; or in those formulas on the
    `decoupled` links.
    """

    wiring: Wiring
    admittances: Array
    decoupled: bool
    circuit: Circuit | None

    def __init__(
        self,
        wiring: Wiring,
        admittances: Array,
        decoupled: bool = False,
        circuit: Circuit | None = None,
    ) -> None:
        vars(self).update(wiring=wiring, admittances=admittances, decoupled=decoupled)
        vars(self).update(circuit=circuit, sectors=wiring.sectors)

    @property
    def is_dispersive(self) -> bool:
        return bool(self.circuit and isinstance(self.circuit.parts, Varactor))

    def at(self, frequency: float) -> "BuiltSurface":
        if not (self.circuit and self.is_dispersive):
            return self
        return BuiltSurface(self.wiring, self.circuit.at(frequency).admittances, self.decoupled)

    @property
    def groups(self) -> int:
        return 1 if self.wiring.coupling else self.wiring.groups

    @property
    def ports(self) -> int:
        return self.wiring.elements

    def renumbered(self, sectors: int) -> "BuiltSurface":
        if sectors == self.sectors:
            return self
        circuit = self.circuit and self.circuit.renumbered(sectors)
        wiring = circuit.wiring if circuit else self.wiring.renumbered(sectors)
        return BuiltSurface(wiring, self.admittances, self.decoupled, circuit)

    @cached_property
    def core(self) -> Array:
        check_dense(size := self.ports // self.groups)
        columns = self.renumbered(1) @ np.tile(np.eye(size), (self.groups, 1))
        return columns.reshape(self.groups, size, size)

    @property
    def basis(self) -> Array:
        return Surface.as_given(self.core).basis

    def blocks(self) -> Array:
        return self.core.copy()

    def _applied(self, X: Array) -> Array:
        wiring, solve = self.wiring, self.wiring.solver(self.admittances)
        if wiring.coupling is None or self.decoupled:
            return 2 * wiring.rooted(solve(wiring.rooted(X))) - X
        y = wiring.coupling.admittance
        return X - 2 * y @ (X - solve(y @ X))

    def susceptance(self, reference_impedance: float = Z0) -> Array:
        if self.admittances.real.any():
            raise InputError("These parts are lossy, so no susceptances stand for them.")
        check_dense(self.ports)
        scale = Z0 / positive_number("reference_impedance", reference_impedance)
        return scale * stamped(self.wiring.ports, self.admittances, self.ports).imag
