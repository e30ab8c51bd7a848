"""One start of the search for a circuit: annealed, tuned from random values, or near another."""

import math

import numpy as np

from ..._linalg import Array
from ...circuits.parts import Between, States
from ..fast.stages import Stage
from ..general.crowd import with_noise
from ..general.sets import beamformer_for, first_guess, race_stages
from ..general.stages import final_stages, first_stages, growing_louder, towards_the_eves
from ..general.tracking import TrackingBeamformer
from ..general.uplink import UplinkBeamformer
from ..run import Run
from .anneal import FINE, HOT, WARM, anneal
from .attempt import ROUND, CircuitAttempt, has_few_streams
from .joint import MOST_FOR_MANY, MOST_MOVES, anneal_jointly

# Sweeps of one start, where the states are the answer, and where they only begin the tuning.
SWEEPS, ROUGH_SWEEPS = 75, 15
# The least and the most of an earlier design's parts that a start near it draws anew.
_REDRAWN = 0.1, 0.5
# Random parts give a weak link, on which W would drop streams for good. So a lone Bob begins in
# these shares of his noise.
_QUIETER = (0.03, 0.2)
# Rounding fixes this share of the parts that are still free, and tunes the rest for a few steps.
_FIXED, _MENDING = 0.3, 8


class CircuitStart:
    """Each way to begin leaves the parts' `values`, and a W in the attempt. Then comes `finish`.

    Annealing needs `has_few_streams`. Otherwise any change of a part would break many nulls, and
    states come from rounding.
    """

    def __init__(self, attempt: CircuitAttempt, rng: np.random.Generator) -> None:
        self._attempt, self._rng, self.values = attempt, rng, np.zeros(0)
        self._problem, self._parts, self._continuous = (
            attempt.problem,
            attempt.parts,
            attempt.continuous,
        )
        self._anneals, self._wiring = has_few_streams(self._problem), attempt.links.wiring

    def annealed(self, number: int) -> None:
        """Among the states, or among a few values of a continuous part."""
        if isinstance(self._parts, States):
            self._attempt.stir(self._rng)
            self._switch(None, self._stages(number), SWEEPS, HOT, number % 2 == 0)
        else:
            self.values = self._roughly_annealed(number)

    def rounded(self, number: int, first: Array | None) -> None:
        """States, from the design of a part that has every value between them."""
        self._take(self._settled(self._roughly_annealed(number) if first is None else first, 4))

    def restored(self, near: Array | None) -> None:
        """From random values, while the receivers to be nulled grow from faint to their strength.

        The best designs at a high SNR null them with the parts, which no grid of values shows.
        """
        values, problem = self._drawn(near), self._problem
        self._attempt.stir(self._rng, 3.0)
        first_gain = max(problem.eve_gain, problem.interference_gain) ** self._rng.random()
        self._take(self._attempt.tune(growing_louder(problem, first_gain), values, ROUND))

    def tuned(self, number: int, first: Array | None, near: Array | None) -> None:
        """For many users or channels: from `first`, near another design, or from random values."""
        attempt, grid = self._attempt, self._continuous.grid(self._wiring.neighbours)
        values = self._drawn(near) if near is not None else first
        values = self._rng.choice(grid, len(self._wiring.ports)) if values is None else values
        if self._problem.count > 1:
            self._guess_beamformer(self._continuous.admittances(values))
            stages, rounds = (
                race_stages(self._problem, number),
                4 if isinstance(self._parts, States) else 1,
            )
        else:
            values = attempt.tune([attempt.last], values, 8 * ROUND)
            stages, rounds = self._heed_eves(nulling=number % 4 in (1, 2)), 2
        self._take(attempt.tune(stages, values, rounds * ROUND))

    def resumed(self, values: Array, for_other_channels: bool = False) -> None:
        self.values, attempt, admittances = values, self._attempt, self._parts.admittances(values)
        if self._anneals and isinstance(self._parts, States):
            self._switch(values, [attempt.last], ROUGH_SWEEPS, WARM, yielding=True)
        elif not self._anneals:
            if for_other_channels:
                self._guess_beamformer(admittances)
            attempt.refit(admittances, attempt.last, 1e-9)
            if self._heed_eves(nulling=False):
                attempt.refit(admittances, attempt.last, 1e-9)

    def finish(self, rounds: int, record: float) -> Run:
        """Unless it is far behind the `record` rate of the other starts, for its pace."""
        attempt, parts, rival = self._attempt, self._parts, record / self._attempt.log.bits
        if not isinstance(parts, States):
            return attempt.with_values(self._settled(self.values, rounds, rival))
        moves = len(self.values) * (len(parts.states) - 1)
        is_small = 0 < moves <= (MOST_MOVES if self._anneals else MOST_FOR_MANY)
        if is_small and attempt.cost < rival and not attempt.log.interruption:
            self.values = anneal_jointly(attempt, np.array(parts.states), self.values, self._rng)
        return attempt.with_values(self.values)

    def _stages(self, number: int) -> list[Stage]:
        stages = first_stages(self._problem, number)
        quieter = [stages[0]._replace(bob_attenuation=share) for share in _QUIETER]
        return quieter * (self._problem.network.bobs == 1) + stages

    def _guess_beamformer(self, admittances: Array) -> None:
        self._attempt.put(admittances)
        W = first_guess(self._problem, self._attempt.surface.response.H, self._rng)
        self._attempt.beamformer = beamformer_for(self._problem, W)

    def _heed_eves(self, nulling: bool) -> list[Stage]:
        """Go on from the uplink with a beamformer that knows the Eves. Returns the first stages."""
        attempt, problem, response = self._attempt, self._problem, self._attempt.surface.response
        if not (problem.network.eves and isinstance(attempt.beamformer, UplinkBeamformer)):
            return []
        W = with_noise(problem, response.H, attempt.beamformer.precoder(response), self._rng)
        attempt.beamformer, attempt.last = (
            TrackingBeamformer(problem, W),
            final_stages(problem, 0.0)[-1],
        )
        return towards_the_eves(problem, nulling)

    def _drawn(self, near: Array | None) -> Array:
        """Random values of the continuous part, or some of them among those of another design."""
        parts, rng = self._continuous, self._rng
        values = parts.value(rng.uniform(*parts.angles, len(self._wiring.ports)))
        if near is None:
            return values
        near = parts.states.imag[near] if isinstance(parts, Between) else near
        return np.where(rng.random(len(values)) < rng.uniform(*_REDRAWN), values, near)

    def _settled(self, values: Array, rounds: int, rival: float = math.inf) -> Array:
        """Tuned on the real problem. Any kinks are blunt at first."""
        attempt, is_uplink = self._attempt, isinstance(self._attempt.beamformer, UplinkBeamformer)
        blunt = [] if is_uplink else final_stages(self._problem, 0.0)[:-1][:1]
        return attempt.tune([*blunt, attempt.last], values, rounds * ROUND, rival)

    def _take(self, values: Array) -> None:
        """Values of the continuous part. Those nearest to a state are rounded first, and the others
        make up for them."""
        attempt, parts, self.values = self._attempt, self._continuous, values.copy()
        if not isinstance(parts, Between):
            return
        free, chosen, levels = (
            np.arange(len(values)),
            np.zeros(len(values), int),
            parts.angle(parts.states.imag),
        )
        while free.size:
            distances = abs(parts.angle(self.values[free])[:, None] - levels)
            chosen[free], order = distances.argmin(axis=1), np.argsort(distances.min(axis=1))
            fixed, free = np.split(free[order], [int(_FIXED * len(free)) + 1 + len(values) // 50])
            self.values[fixed] = parts.states.imag[chosen[fixed]]
            if free.size:
                self.values = attempt.tune([attempt.last], self.values, _MENDING, free=free)
        if self._anneals:
            sweeps = ROUGH_SWEEPS * (len(parts.states) <= FINE)
            self._switch(chosen, [attempt.last], sweeps, WARM, yielding=True)
        else:
            self.resumed(chosen)

    def _roughly_annealed(self, number: int) -> Array:
        grid = self._continuous.grid(self._wiring.neighbours)
        self._attempt.stir(self._rng)
        plan = self._stages(number), ROUGH_SWEEPS, HOT, number % 2 == 0
        return grid[
            anneal(self._attempt, self._continuous.admittances(grid), None, *plan, self._rng)
        ]

    def _switch(
        self, first: Array | None, stages: list[Stage], sweeps: int, heat: float, yielding: bool
    ) -> None:
        assert isinstance(self._parts, States)
        states, plan = np.array(self._parts.states), (stages, sweeps, heat, yielding)
        self.values = anneal(self._attempt, states, first, *plan, self._rng)
