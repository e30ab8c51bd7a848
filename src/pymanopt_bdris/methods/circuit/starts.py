"""One start of the search for a circuit: annealed, tuned from random values, or near another."""

import math

import numpy as np

from ..._linalg import Array
from ...circuits.circuit import Circuit
from ...circuits.parts import Between, States
from ..general.beamformers.kinds import beamformer_for, first_guess
from ..general.solvers.crowd import with_noise
from ..general.stages import (
    final_stages,
    first_stages,
    race_stages,
    stages_for_eves,
    stages_of_rising_gain,
)
from ..run import Run
from ..stages import Stage
from .anneal import FINE, HOT, WARM, anneal
from .attempt import ROUND, CircuitAttempt
from .joint import MOST_FOR_MANY, MOST_MOVES, anneal_jointly
from .surface import with_circuit

# Sweeps of one start, where the states are the answer, and where they only begin the tuning.
SWEEPS, ROUGH_SWEEPS = 75, 15
# The least and the most of an earlier design's parts that a start near it draws anew.
_REDRAWN = 0.1, 0.5
# Random parts give a weak link, on which W would drop streams for good. So a lone Bob begins in
# these shares of his noise.
_QUIETER = (0.03, 0.2)
# Rounding fixes this share of the parts that are still free, and tunes the rest for a few steps.
_FIXED, _RETUNING = 0.3, 8


class CircuitStart(CircuitAttempt):
    """One start for a circuit: call one of its ways to begin, and then `finish`.

    Annealing needs `has_few_streams`. Otherwise any change of a part would break many nulls, and
    states come from rounding.
    """

    def annealed(self, number: int) -> None:
        """Begin by annealing among the states, or among a few values of a continuous part."""
        if isinstance(self.parts, States):
            self.perturb()
            plan = self._stages(number), SWEEPS, HOT, number % 2 == 0
            self.values = anneal(self, np.array(self.parts.states), None, plan)
        else:
            self.values = self._roughly_annealed(number)

    def rounded(self, number: int, first: Array | None) -> None:
        """Begin by rounding to states the design of a part that has every value between them."""
        self.values = self._roughly_annealed(number) if first is None else first
        self._settle(rounds=4)
        self._round()

    def restored(self, near: Array | None) -> None:
        """Begin from random values, while the receivers to be nulled grow to their strength.

        The best designs at a high SNR null them with the parts, which no grid of values shows.
        """
        self.values, problem = self._drawn(near), self.problem
        self.perturb(3.0)
        first_gain = max(problem.eve_gain, problem.interference_gain) ** self.rng.random()
        self.tune(stages_of_rising_gain(problem, first_gain), 2 * ROUND)
        self._round()

    def tuned(self, number: int, first: Array | None, near: Array | None) -> None:
        """Begin by tuning from `first`, from `near` another design, or from random values."""
        if near is not None or first is None:
            grid, count = self.tunable.grid(self.wiring.neighbours), len(self.wiring.ports)
            first = self.rng.choice(grid, count) if near is None else self._drawn(near)
        self.values = first
        if self.problem.count > 1 or self.problem.request:
            self._guess_beamformer(self.tunable.admittances(first))
            rounds = 4 if isinstance(self.parts, States) else 1
            self.tune(race_stages(self.problem, number), rounds * ROUND)
        else:
            self.tune([self.last], 8 * ROUND)
            self.tune(self._include_eves(nulling=number % 4 in (1, 2)), 2 * ROUND)
        self._round()

    def resumed(self, for_other_channels: bool = False, sweeps: int = ROUGH_SWEEPS) -> None:
        """Begin from the present values."""
        parts, admittances = self.parts, self.parts.admittances(self.values)
        if not self.is_redesigned:
            if for_other_channels:
                self._guess_beamformer(admittances)
            self.refit(admittances, self.last, 1e-9)
            if self._include_eves(nulling=False):
                self.refit(admittances, self.last, 1e-9)
        elif isinstance(parts, States):
            plan = [self.last], sweeps, WARM, True
            self.values = anneal(self, np.array(parts.states), self.values, plan)

    def finish(self, rounds: int, record: float) -> Run:
        """Finish the start, unless it is too far behind the `record` rate to catch up."""
        most = MOST_MOVES if self.is_redesigned else MOST_FOR_MANY
        if not isinstance(parts := self.parts, States):
            self._settle(rounds, record / self.goal.merit(1.0) if record > -math.inf else math.inf)
        elif self.merit > record and 0 < len(self.values) * (len(parts.states) - 1) <= most:
            self.values = anneal_jointly(self, np.array(parts.states), self.values)
        return with_circuit(self.finished(), Circuit(self.wiring, parts, self.values))

    def _stages(self, number: int) -> list[Stage]:
        stages = first_stages(self.problem, number)
        quieter = [stages[0]._replace(bob_attenuation=share) for share in _QUIETER]
        return quieter * (self.problem.network.bobs == 1) + stages

    def _guess_beamformer(self, admittances: Array) -> None:
        self.put(admittances)
        W = first_guess(self.problem, self.surface.response.H, self.rng)
        self.beamformer = beamformer_for(self.problem, W)

    def _include_eves(self, nulling: bool) -> list[Stage]:
        """Go on from the uplink with a beamformer that knows the Eves. Returns the first stages."""
        problem, response = self.problem, self.surface.response
        if not (problem.network.eves and self.is_uplink):
            return []
        W = with_noise(problem, response.H, self.beamformer.precoder(response), self.rng)
        self.beamformer, self.last = beamformer_for(problem, W), final_stages(problem, 0.0)[-1]
        return stages_for_eves(problem, nulling)

    def _drawn(self, near: Array | None) -> Array:
        """Random values of the tunable part, or some of them among those of another design."""
        parts, rng = self.tunable, self.rng
        values = parts.value(rng.uniform(*parts.angles, len(self.wiring.ports)))
        if near is None:
            return values
        near = parts.states.imag[near] if isinstance(parts, Between) else near
        return np.where(rng.random(len(values)) < rng.uniform(*_REDRAWN), values, near)

    def _settle(self, rounds: int, rival: float = math.inf) -> None:
        """Tune on the real problem. Any kinks are blunt at first."""
        blunt = [] if self.is_uplink else final_stages(self.problem, 0.0)[:-1][:1]
        self.tune([*blunt, self.last], rounds * ROUND, rival)

    def _round(self) -> None:
        """Round the values to states. The nearest go first, and the rest make up for them."""
        if not isinstance(parts := self.tunable, Between):
            return
        free, levels = np.arange(count := len(self.values)), parts.angle(parts.states.imag)
        self.values, chosen = self.values.copy(), np.zeros(count, int)
        while free.size:
            distances = abs(parts.angle(self.values[free])[:, None] - levels)
            chosen[free], order = distances.argmin(axis=1), np.argsort(distances.min(axis=1))
            fixed, free = np.split(free[order], [int(_FIXED * len(free)) + 1 + count // 50])
            self.values[fixed] = parts.states.imag[chosen[fixed]]
            if free.size:
                self.tune([self.last], _RETUNING, free=free)
        self.values = chosen
        self.resumed(sweeps=ROUGH_SWEEPS * (len(parts.states) <= FINE))

    def _roughly_annealed(self, number: int) -> Array:
        self.perturb()
        grid = self.tunable.grid(self.wiring.neighbours)
        plan = self._stages(number), ROUGH_SWEEPS, HOT, number % 2 == 0
        return grid[anneal(self, self.tunable.admittances(grid), None, plan)]
