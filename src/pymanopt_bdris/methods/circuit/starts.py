"""One start of the search for a circuit: annealed, tuned from random values, or near another."""

import numpy as np

from ..._linalg import Array
from ...circuits.parts import Between, Ideal, Parts, States, Varactor
from ..fast.stages import Stage
from ..run import Status
from ..watch import Watch
from .anneal import HOT, WARM, Report, anneal
from .joint import MOST_MOVES, anneal_jointly
from .link import Link
from .tune import rounded, tune

# Sweeps of one start, where the states are the answer, and where they only begin the tuning.
SWEEPS, ROUGH_SWEEPS = 75, 15
# The least and the most of an earlier design's parts that a start near it draws anew.
_REDRAWN = 0.1, 0.5
# A start is given up if this many rounds like its last would not bring it level with the best.
_PACE = 10


class Start:
    """Each method leaves the parts' `values`, and their W in `link`."""

    def __init__(self, link: Link, parts: Parts, rng: np.random.Generator, watch: Watch) -> None:
        self.link, self._parts, self._rng, self._watch = link, parts, rng, watch
        self._last = link.stages(0)[-1]
        self.values, self._settled = np.zeros(0), False
        self.history: list[float] = []
        self._interruption: Status | None = None
        watch.begin_run()

    @property
    def status(self) -> Status:
        return Status.CONVERGED if self._settled else self._interruption or Status.ITERATION_LIMIT

    def annealed(self, number: int) -> None:
        """Among the states, or among a few values of a continuous part."""
        if isinstance(self._parts, States):
            self._switch(None, self.link.stages(number), SWEEPS, HOT, number % 2 == 0)
        else:
            self.values = self._roughly_annealed(self._parts, number)

    def rounded(self, number: int, first: Array | None) -> None:
        """States, from the design of a part that has every value between them."""
        parts = self._continuous()
        values = self._roughly_annealed(parts, number) if first is None else first
        self._take(parts, self._tuned(parts, values, 4, self._report))

    def restored(self, near: Array | None) -> None:
        """From random values, while the receivers to be nulled grow from faint to their strength.

        The best designs at a high SNR null them with the parts, which no grid of values shows.
        """
        parts, rng, link = self._continuous(), self._rng, self.link
        values = parts.value(rng.uniform(*parts.angles, len(link.wiring.ports)))
        if near is not None:
            near = parts.states.imag[near] if isinstance(parts, Between) else near
            values = np.where(rng.random(len(values)) < rng.uniform(*_REDRAWN), values, near)
        link.stir(rng, 3.0)
        for stage in link.restoring(link.loudest ** rng.random()):
            if not self._interruption:
                values, _ = tune(link, stage, parts, values, 1, self._report)
        self._take(parts, values)

    def resumed(self, values: Array) -> None:
        self.values = values
        if isinstance(self._parts, States):
            self._switch(values, [self._last], ROUGH_SWEEPS, WARM, yielding=True)

    def finish(self, rounds: int, record: float) -> None:
        """Unless it is far behind the `record` rate of the other starts, for its pace."""
        link, parts, began = self.link, self._parts, len(self.history)

        def is_over() -> bool:
            stop, (*_, before, now) = self._report(), [-np.inf, *self.history[began:]]
            return stop or now + _PACE * (now - before) < record

        if not isinstance(parts, States):
            self.values = self._tuned(parts, self.values, rounds, is_over)
            return
        is_small = 0 < len(self.values) * (len(parts.states) - 1) <= MOST_MOVES
        if is_small and link.rate > record and not self._interruption:
            states, plan = np.array(parts.states), (self._rng, self._report)
            self.values = anneal_jointly(link, self._last, states, self.values, *plan)
            self._settled = not self._interruption

    def _continuous(self) -> Ideal | Varactor:
        parts = self._parts
        return Between(states=np.array(parts.states)) if isinstance(parts, States) else parts

    def _take(self, parts: Ideal | Varactor, values: Array) -> None:
        if isinstance(parts, Between):
            chosen = rounded(self.link, self._last, parts, values, self._report)
            self._switch(chosen, [self._last], 0, 0.0, yielding=False)
        else:
            self.values = values

    def _roughly_annealed(self, parts: Ideal | Varactor, number: int) -> Array:
        link, grid = self.link, parts.grid(self.link.wiring.neighbours)
        link.stir(self._rng)
        plan = link.stages(number), ROUGH_SWEEPS, HOT, number % 2 == 0
        return grid[anneal(link, parts.admittances(grid), None, *plan, self._rng, self._report)[0]]

    def _switch(
        self, first: Array | None, stages: list[Stage], sweeps: int, heat: float, yielding: bool
    ) -> None:
        assert isinstance(self._parts, States)
        link, rng, states = self.link, self._rng, np.array(self._parts.states)
        if first is None:
            link.stir(rng)
        plan = stages, sweeps, heat, yielding
        self.values, self._settled = anneal(link, states, first, *plan, rng, self._report)

    def _tuned(self, parts: Ideal | Varactor, values: Array, rounds: int, report: Report) -> Array:
        blunt = self._last._replace(goal=self._last.goal._replace(sharpness=100.0))
        for stage in [blunt] * self.link.wiretap.network.has_kinks + [self._last]:
            if not self._interruption:
                values, self._settled = tune(self.link, stage, parts, values, rounds, report)
        return values

    def _report(self) -> bool:
        self.history.append(self.link.rate)
        self._interruption = self._interruption or self._watch.round(self.history[-1])
        return bool(self._interruption)
