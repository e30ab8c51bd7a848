"""A circuit as the general solver's surface."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._linalg import Array, adjoint, for_each, side_by_side
from ...circuits.circuit import BuiltSurface, Circuit
from ...circuits.nodal import Wiring
from ...circuits.parts import Ideal, Varactor
from ...model.problem import Problem
from ...model.surface import REFERENCE_IMPEDANCE as Z0
from ...model.surface import Surface
from ..general.parts import Chart, Response, SurfacePart
from ..run import Design, Run

# At the very end of its range a phase has no slope, so none begins beyond this.
_NEAR_END = 1.55


def with_circuit(run: Run, circuit: Circuit) -> Run:
    """The run with this circuit, and with its Theta for the links without any coupling."""
    surface = BuiltSurface(circuit.wiring, circuit.admittances, True, circuit)
    return run._replace(design=Design(run.design.W, surface), circuit=circuit)


class CircuitLinks:
    """The channels D + F K A of a circuit, whose parts change only K = (y + Z0 N)^-1.

    Varactors keep their capacitances over the `frequencies`, and so have a K for each.
    """

    def __init__(self, problem: Problem, wiring: Wiring) -> None:
        A, D, F = problem.A, problem.D, problem.F
        if problem.csi.correlated:  # With these links, the channels are Theta itself.
            A = F = np.tile(np.eye(problem.elements, dtype=complex), (problem.count, 1, 1))
        self.wiring, self.D = wiring, -A if problem.csi.correlated else D - F @ A
        self.A, self.F = wiring.rooted(A), 2 * wiring.rooted(F.mT).mT
        self.frequencies = problem.channels.frequencies if problem.count > 1 else None

    def channels(self, admittances: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The channels, and the map from their slope to d. A part's change dy adds Re(d dy).

        The admittances may have a row for each channel, and d always has.
        """
        solve, across = self._solver(admittances), self.wiring.across
        heard = solve(self.F.mT)

        def derivative(dH: Array) -> Array:
            both = across(side_by_side(heard)) * across(side_by_side(solve(self.A @ adjoint(dH))))
            return -Z0 * both.reshape(len(both), len(dH), -1).sum(axis=2).T

        return self.D + heard.mT @ self.A, derivative

    def _solver(self, admittances: Array) -> Callable[[Array], Array]:
        if admittances.ndim == 1:
            solve = self.wiring.solver(admittances)
            return lambda currents: for_each(solve, currents)
        if self.wiring.coupling:
            each = list(map(self.wiring.solver, admittances))
            return lambda currents: np.stack([f(x) for f, x in zip(each, currents, strict=True)])
        solve = self._copies.solver(admittances.ravel())
        return lambda x: solve(x.reshape(-1, x.shape[2])).reshape(x.shape)

    @cached_property
    def _copies(self) -> Wiring:
        """The wiring once for each frequency, as a single sparse circuit."""
        wiring, count = self.wiring, len(self.D)
        ports = wiring.ports + wiring.elements * np.arange(count)[:, None, None]
        return Wiring(ports.reshape(-1, 2), count * wiring.elements, count * wiring.groups, None)


class CircuitSurface(SurfacePart):
    """The unknowns move the `free` parts. A gradient costs one more solve of the circuit.

    A part's angle is a sine of its phase, and so it cannot leave its range.
    """

    def __init__(
        self, links: CircuitLinks, parts: Ideal | Varactor, values: Array, free: Array | None
    ) -> None:
        if isinstance(parts, Varactor) and links.frequencies is not None:
            parts = parts.over(links.frequencies)
        self._links, self._parts, self._free = links, parts, slice(None) if free is None else free
        self._middle, self._swing = np.mean(parts.angles), np.ptp(parts.angles) / 2 + 1e-300
        self._phases = np.arcsin(((parts.angle(values) - self._middle) / self._swing).clip(-1, 1))
        self._phases[self._free] = self._phases[self._free].clip(-_NEAR_END, _NEAR_END)
        self.move(0 * self._phases[self._free])

    def chart(self, slope: Response) -> Chart:
        return Chart(np.full(self._phases[self._free].size, len(self._phases) ** 0.5), 100)

    def at(self, x: Array) -> tuple[Response, Callable[[Response], Array]]:
        parts, phases = self._parts, self._phases.copy()
        phases[self._free] += x
        angles = self._middle + self._swing * np.sin(phases)
        H, derivative = self._links.channels(parts.admittances(parts.value(angles)))

        def back(slope: Response) -> Array:
            in_angles = (derivative(slope.H) * parts.slope(angles)).real.sum(axis=0)
            return (in_angles * self._swing * np.cos(phases))[self._free]

        return Response(H), back

    def move(self, x: Array) -> None:
        self.response = self.at(x)[0]
        self._phases[self._free] += x
        self.values = self._parts.value(self._middle + self._swing * np.sin(self._phases))

    def surface(self) -> Surface:
        return Circuit(self._links.wiring, self._parts, self.values).surface
