"""The default solver for many users: choose whom to serve, design for them, then heed the Eves."""

import math
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._linalg import Array, norm, takagi_factor
from ...model.reduction import Reduction
from ...model.surface import Surface
from ...model.wiretap import Wiretap
from ..run import Design, Run
from ..watch import Watch
from .blocks import Blocks, built
from .descent import STEPS_A_ROUND, Beamformer, Ending, Still, descend
from .guesses import Served
from .log import Log
from .party import Party
from .trials import ROUGH, Trial, Trials


class _State(NamedTuple):
    party: Party
    surface: Blocks | Still
    beamformer: Beamformer
    log: Log
    near: Surface | None = None  # to stay near


class CrowdSolver:
    """Runs starts on one problem with several Bobs. Its starts share what they learn of parties."""

    def __init__(self, wiretap: Wiretap, tolerance: float, max_rounds: int) -> None:
        self.wiretap, self._tolerance, self._steps = wiretap, tolerance, STEPS_A_ROUND * max_rounds
        self._trials = Trials(wiretap)
        self._record = math.inf  # the least cost of a finished run
        # The nats that the Eves took from each party, with and without an attempt to null them.
        self._leaks: dict[tuple[Served, bool], float] = {}

    def start(self, rng: np.random.Generator, number: int, watch: Watch) -> Run:
        network, trials, log = self.wiretap.network, self._trials, Log(watch)
        served, is_sum = tuple(range(len(trials.guesses.weights))), network.objective == "sum"
        if is_sum and (len(served) > self.wiretap.A.shape[1] or number % 2):
            served = trials.guesses.greedy(rng, luck=0.3 * (number > 0))
        trial = trials.of(served, rng, log)
        if is_sum:
            trial = trials.best_near(trial, rng, log)
        if network.eves:
            return self._against_eves(trial, number, rng, log)
        state = _State(trial.party, trial.surface, trial.uplink, log)
        if trial.cost > self._record + 20 * ROUGH * min(-trial.cost, 1) and is_sum:
            return self._run(state, Ending(trial.cost, False))._replace(beaten=True)
        return self._finished(state)

    def resume(self, design: Design, watch: Watch) -> Run:
        wiretap, party = self.wiretap, Party.of(self.wiretap, design.W)
        surface = self._like(design.surface, party, W := party.narrowed(design.W))
        if wiretap.network.eves:
            return self._through_stages(party, surface, W, None, Log(watch), design.surface)
        uplink = party.uplink_like(surface.channel, W)
        return self._finished(_State(party, surface, uplink, Log(watch), design.surface))

    def _against_eves(self, trial: Trial, number: int, rng: np.random.Generator, log: Log) -> Run:
        served, nulling = self._most_promising() or (trial.served, number % 2 == 1)
        if served != trial.served and not log.interruption:
            trial = self._trials.of(served, rng, log)
        party = Party(self.wiretap, trial.party.served, eves=True)
        W = party.narrowed(trial.party.widened(trial.uplink.precoder(trial.surface.channel)))
        surface = self._like(built(self.wiretap, trial.surface), party, W)
        W = party.with_noise(surface.channel, W, rng)
        run = self._through_stages(party, surface, W, nulling, log)
        self._leaks[served, nulling] = -trial.cost - run.history["secrecy_rate"][-1] * math.log(2)
        # A smaller party leaves antennas for nulls and for noise.
        if self.wiretap.network.objective == "sum" and not log.interruption:
            fewer = [s for _, s in self._trials.neighbours(trial) if len(s) < len(served)][:2]
            for smaller in (each for each in fewer if each not in self._trials.costs):
                self._trials.of(smaller, rng, Log(Watch()))
        return run

    def _most_promising(self) -> tuple[Served, bool] | None:
        """The untried party and approach that would be best, if it lost as little as its like."""
        least: dict[tuple[int, bool], float] = {}
        for (served, nulling), leak in self._leaks.items():
            least[len(served), nulling] = min(leak, least.get((len(served), nulling), math.inf))
        hopes = {
            (served, nulling): cost + 0.7 * least.get((len(served), nulling), 0.0)
            for (served, cost), nulling in product(self._trials.costs.items(), (False, True))
            if (served, nulling) not in self._leaks
        }
        return min(
            (key for key in hopes if hopes[key] < self._record), key=hopes.__getitem__, default=None
        )

    def _through_stages(
        self,
        party: Party,
        surface: Blocks | Still,
        W: Array,
        nulling: bool | None,
        log: Log,
        near: Surface | None = None,
    ) -> Run:
        from .carried import Carried  # Loads the compiler.

        *easier, last = party.stages(nulling)
        state = _State(party, surface, carried := Carried(party.problem, last, W), log, near)
        for stage in easier:
            if log.interruption:
                break
            carried.stage, report = stage, partial(log.step, attenuation=stage.attenuation)
            cost = descend(surface, carried, stage.tolerance, self._steps, report).cost
            if cost > self._record + stage.handicap + ROUGH * len(party.served):
                return self._run(state, Ending(cost, False))._replace(beaten=True)
        carried.stage = last
        return self._finished(state, last.tolerance)

    def _finished(self, state: _State, tolerance: float = 0.0) -> Run:
        tolerance = max(tolerance, self._tolerance) * len(state.party.served)
        steps, report = 1 if state.log.interruption else self._steps, state.log.step
        ending = descend(
            state.surface, state.beamformer, tolerance, steps, partial(report, preliminary=False)
        )
        self._record = min(self._record, ending.cost)
        return self._run(state, ending)

    def _run(self, state: _State, ending: Ending) -> Run:
        party, surface, beamformer, log, near = state
        W = party.widened(beamformer.precoder(surface.channel))
        whole = built(self.wiretap, surface)
        if near and isinstance(surface, Blocks) and surface.reduction.shrinks:
            from ..fast.completion import completed  # Loads the compiler.

            X = self.wiretap.A @ W[:, W.any(axis=0)]
            whole = completed(self.wiretap, X, whole @ X, near)
        return Run(Design(W / norm(W), whole), *log.closed(ending))

    def _like(self, surface: Surface, party: Party, W: Array) -> Blocks | Still:
        """Under which the party hears W as it does under this surface."""
        if not self.wiretap.F.any():
            return Still(party.problem.D)
        reduction = Reduction(party.problem)
        return Blocks(reduction, takagi_factor(reduction.blocks(W, surface)))
