"""One start of the search for a circuit: annealed, tuned from random values, or near another."""

from typing import Generic, TypeVar

import numpy as np

from ..._linalg import Array
from ...circuits.parts import Between, Parts, States
from ..fast.stages import Stage
from ..run import Status
from ..watch import Watch
from .anneal import FINE, HOT, WARM, Report, anneal
from .joint import MOST_FOR_MANY, MOST_MOVES, anneal_jointly
from .link import FewStreams, Following, Link
from .tune import rounded, tune

# Sweeps of one start, where the states are the answer, and where they only begin the tuning.
SWEEPS, ROUGH_SWEEPS = 75, 15
# The least and the most of an earlier design's parts that a start near it draws anew.
_REDRAWN = 0.1, 0.5
# A start is given up if this many rounds like its last would not bring it level with the best.
_PACE = 10

AnyLink = TypeVar("AnyLink", bound=Link)


class Start(Generic[AnyLink]):
    """Each way to begin leaves the parts' `values`, and their W in `link`. Then comes `finish`."""

    _most_moves: int

    def __init__(self, link: AnyLink, parts: Parts, rng: np.random.Generator, watch: Watch) -> None:
        self.link, self._parts, self._rng, self._watch = link, parts, rng, watch
        self._continuous = (
            Between(states=np.array(parts.states)) if isinstance(parts, States) else parts
        )
        self.values, self._settled = np.zeros(0), False
        self._rates: list[float] = []
        self._seconds: list[float] = []
        self._interruption: Status | None = None
        watch.begin_run()

    @property
    def status(self) -> Status:
        return self._interruption or (Status.CONVERGED if self._settled else Status.ITERATION_LIMIT)

    @property
    def history(self) -> dict[str, Array]:
        return {
            "secrecy_rate": np.array([*self._rates, self.link.rate]),
            "seconds": np.array([*self._seconds, self._watch.seconds]),
        }

    def finish(self, rounds: int, record: float) -> None:
        """Unless it is far behind the `record` rate of the other starts, for its pace."""
        link, parts, began = self.link, self._parts, len(self._rates)

        def is_over() -> bool:
            stop, (*_, before, now) = self._report(), [-np.inf, *self._rates[began:]]
            return stop or now + _PACE * (now - before) < record

        if not isinstance(parts, States):
            self.values = self._tuned(self.values, rounds, is_over)
            return
        is_small = 0 < len(self.values) * (len(parts.states) - 1) <= self._most_moves
        if is_small and link.rate > record and not self._interruption:
            states, plan = np.array(parts.states), (self._rng, self._report)
            self.values = anneal_jointly(link, link.last, states, self.values, *plan)
            self._settled = True

    def _drawn(self, near: Array | None) -> Array:
        """Random values of the continuous part, or some of them among those of another design."""
        parts, rng = self._continuous, self._rng
        values = parts.value(rng.uniform(*parts.angles, len(self.link.wiring.ports)))
        if near is None:
            return values
        near = parts.states.imag[near] if isinstance(parts, Between) else near
        return np.where(rng.random(len(values)) < rng.uniform(*_REDRAWN), values, near)

    def _through(self, stages: list[Stage], values: Array, rounds: int, report: Report) -> Array:
        for number, stage in enumerate(stages):
            if not (number and self._interruption):
                plan = 1 if self._interruption else rounds, report
                values, self._settled = tune(self.link, stage, self._continuous, values, *plan)
        return values

    def _tuned(self, values: Array, rounds: int, report: Report) -> Array:
        last = self.link.last
        blunt = last._replace(goal=last.goal._replace(sharpness=100.0))
        return self._through(
            [blunt] * self.link.wiretap.network.has_kinks + [last], values, rounds, report
        )

    def _report(self) -> bool:
        self._rates.append(self.link.rate)
        self._seconds.append(self._watch.seconds)
        self._interruption = self._interruption or self._watch.round(self._rates[-1])
        return bool(self._interruption)


class StartForFew(Start[FewStreams]):
    _most_moves = MOST_MOVES

    def annealed(self, number: int) -> None:
        """Among the states, or among a few values of a continuous part."""
        if isinstance(self._parts, States):
            self.link.stir(self._rng)
            self._switch(None, self.link.stages(number), SWEEPS, HOT, number % 2 == 0)
        else:
            self.values = self._roughly_annealed(number)

    def rounded(self, number: int, first: Array | None) -> None:
        """States, from the design of a part that has every value between them."""
        values = self._roughly_annealed(number) if first is None else first
        self._take(self._tuned(values, 4, self._report))

    def restored(self, near: Array | None) -> None:
        """From random values, while the receivers to be nulled grow from faint to their strength.

        The best designs at a high SNR null them with the parts, which no grid of values shows.
        """
        values, link = self._drawn(near), self.link
        link.stir(self._rng, 3.0)
        stages = link.restoring(link.loudest ** self._rng.random())
        self._take(self._through(stages, values, 1, self._report))

    def resumed(self, values: Array) -> None:
        self.values = values
        if isinstance(self._parts, States):
            self._switch(values, [self.link.last], ROUGH_SWEEPS, WARM, yielding=True)

    def _take(self, values: Array) -> None:
        self.values = values
        if isinstance(self._continuous, Between):
            chosen = rounded(self.link, self._continuous, values, self._report)
            sweeps = ROUGH_SWEEPS * (len(self._continuous.states) <= FINE)
            self._switch(chosen, [self.link.last], sweeps, WARM, yielding=True)

    def _roughly_annealed(self, number: int) -> Array:
        link, parts = self.link, self._continuous
        grid = parts.grid(link.wiring.neighbours)
        link.stir(self._rng)
        plan = link.stages(number), ROUGH_SWEEPS, HOT, number % 2 == 0
        return grid[anneal(link, parts.admittances(grid), None, *plan, self._rng, self._report)[0]]

    def _switch(
        self, first: Array | None, stages: list[Stage], sweeps: int, heat: float, yielding: bool
    ) -> None:
        assert isinstance(self._parts, States)
        states, plan = np.array(self._parts.states), (stages, sweeps, heat, yielding)
        self.values, self._settled = anneal(
            self.link, states, first, *plan, self._rng, self._report
        )


class StartForMany(Start[Following]):
    """With W held, any change of a part would break many nulls. So states come from rounding."""

    _most_moves = MOST_FOR_MANY

    def tuned(self, number: int, first: Array | None, near: Array | None) -> None:
        values = self._through([self.link.last], self._first(first, near), 8, self._report)
        stages = self.link.heed_eves(number % 4 in (1, 2), self._rng)
        self._chosen(self._through(stages, values, 2, self._report))

    def _first(self, first: Array | None, near: Array | None) -> Array:
        if near is not None:
            return self._drawn(near)
        wiring = self.link.wiring
        grid = self._continuous.grid(wiring.neighbours)
        return self._rng.choice(grid, len(wiring.ports)) if first is None else first

    def _chosen(self, values: Array) -> None:
        self.values = values
        if isinstance(self._continuous, Between):
            self._switched(rounded(self.link, self._continuous, values, self._report))

    def resumed(self, values: Array) -> None:
        self._switched(values)
        if self.link.heed_eves(False, self._rng):
            self._switched(values)

    def _switched(self, values: Array) -> None:
        self.link.refit(self._parts.admittances(values), self.link.last, 1e-9)
        self.values, self._settled = values, True
