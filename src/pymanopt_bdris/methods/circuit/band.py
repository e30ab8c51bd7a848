"""A circuit that serves many channels. Varactors keep their capacitances, at each frequency."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._linalg import Array, adjoint
from ...circuits.nodal import Wiring
from ...circuits.parts import Between, Ideal, Varactor
from ...model.surface import REFERENCE_IMPEDANCE as Z0
from ...model.wiretaps import Wiretaps, for_each, side_by_side
from ..fast.stages import Stage
from ..nested.beams import beams_for, first_guess, to_the_end, to_the_race
from ..run import Run
from .link import Following
from .reflector import Wired
from .starts import StartForMany


class WiredForMany(Wired):
    """The admittances may have a row for each channel. The derivative always has."""

    def __init__(self, wiretaps: Wiretaps, wiring: Wiring) -> None:
        self.wiring, self.D = wiring, wiretaps.D - wiretaps.F @ wiretaps.A
        self.A, self.F = wiring.rooted(wiretaps.A), 2 * wiring.rooted(wiretaps.F.mT).mT

    def channel(self, admittances: Array) -> tuple[Array, Callable[[Array], Array]]:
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
        """One for each frequency, as a single sparse circuit."""
        wiring, count = self.wiring, len(self.D)
        ports = wiring.ports + wiring.elements * np.arange(count)[:, None, None]
        return Wiring(ports.reshape(-1, 2), count * wiring.elements, count * wiring.groups, None)


class ManyChannels(Following):
    def __init__(self, wiretaps: Wiretaps, wiring: Wiring, W: Array) -> None:
        super().__init__(wiretaps, WiredForMany(wiretaps, wiring))
        self._wiretaps, self.last = wiretaps, to_the_end(wiretaps, 0.0)[-1]
        self.beamformer = beams_for(wiretaps, self.last, W)

    def begin(self, admittances: Array, number: int, rng: np.random.Generator) -> list[Stage]:
        """With a new W for these parts. Returns the stages before `last`."""
        wiretaps, self.H = self._wiretaps, self.wired.channel(admittances)[0]
        self.beamformer = beams_for(wiretaps, self.last, first_guess(wiretaps, self.H, rng))
        return to_the_race(wiretaps, number)

    def _in_use(self, parts: Ideal | Varactor) -> Ideal | Varactor:
        frequencies = self._wiretaps.channels.frequencies
        if isinstance(parts, Varactor) and frequencies is not None:
            return parts.over(frequencies)
        return parts


class StartForBand(StartForMany):
    link: ManyChannels

    def tuned(self, number: int, first: Array | None, near: Array | None) -> None:
        parts, values = self._continuous, self._first(first, near)
        stages = self.link.begin(parts.admittances(values), number, self._rng)
        is_rounded = isinstance(parts, Between)
        self._chosen(self._through(stages, values, 4 if is_rounded else 1, self._report))

    def like(self, other: Run) -> None:
        """From a circuit that was designed for other channels."""
        assert other.circuit
        self.link.begin(other.circuit.admittances, 1, self._rng)
        self._switched(other.circuit.values)
