"""The general solver for many users: choose whom to serve, design for them, then heed the Eves."""

import math
from itertools import product

import numpy as np

from ...._linalg import Array, Rng, adjoint, complex_normal, gram_function, norm
from ....model.problem import Problem
from ...completion import completed
from ...method import RacingSolver
from ...monitor import Monitor
from ...rewritings.reduction import Reduction
from ...run import Design, Run
from ...stages import Stage
from ..attempt import STEPS_A_ROUND, Attempt, EarlyStop
from ..beamformers.kinds import beamformer_for
from ..beamformers.uplink import OFF, UplinkBeamformer, combiners_for
from ..stages import final_stages, stages_for_eves, uplink_stage
from ..surfaces.kinds import surface_like
from .guesses import Served
from .trials import ROUGH, Trial, Trials, serving

# More groups than this average their luck out, so that few starts are needed.
_MANY_GROUPS = 64
# The winner has settled once its last steps gain a smaller share than this many tolerances.
_CREEP = 100


class CrowdSolver(RacingSolver):
    """Runs starts on one channel with several Bobs. They share what they learn of whom to serve."""

    def __init__(self, problem: Problem, tolerance: float, max_rounds: int) -> None:
        self.problem, self._tolerance, self._trials = problem, tolerance, Trials(problem)
        self._early_stop = EarlyStop(STEPS_A_ROUND * max_rounds)
        self._record = math.inf  # the least cost of a finished run
        # The nats that the Eves took from each choice, with and without an attempt to null them.
        self._leaks: dict[tuple[Served, bool], float] = {}

    @property
    def patience(self) -> float:
        """The evidence needed: more if Bobs are chosen or groups are small, less for many."""
        problem, network, antennas = self.problem, self.problem.network, self.problem.antennas
        streams = min(network.bobs * problem.streams, antennas)
        is_choice = network.bobs * problem.streams > antennas
        is_choice &= not network.takes_minimum or network.eves > 0
        is_rugged = bool(problem.F.any()) and 2 * problem.block_shape[-1] < streams + 2
        is_rugged |= (
            problem.bob_rows > network.bobs * problem.streams
        )  # Each Bob has modes to choose.
        starts = max(1, 8 * (is_choice or is_rugged), 4 * bool(network.eves))
        if problem.groups > _MANY_GROUPS and not is_choice:
            starts = min(starts, 2 + 2 * bool(network.eves))
        starts += 8 * (not network.takes_minimum and network.eves > 0)
        fewer = (8 / max(streams, 8)) ** (1 if is_choice or problem.streams > 1 else 2)
        return max(2 * (int(starts * fewer) - 1), bool(network.eves))

    def start(self, rng: Rng, number: int, monitor: Monitor) -> Run:
        network, trials = self.problem.network, self._trials
        served, is_sum = tuple(range(len(trials.guesses.weights))), not network.takes_minimum
        if is_sum and (len(served) > self.problem.antennas or number % 2):
            served = trials.guesses.greedy(rng, jitter=0.3 * (number > 0))
        trial = trials.of(served, rng, monitor)
        if is_sum:
            trial = trials.best_near(trial, rng, monitor)
        if network.eves:
            return self._against_eves(trial, number, rng, monitor)
        cost = (attempt := trial.attempt).cost
        attempt.abandoned = is_sum and cost > self._record + 20 * ROUGH * min(-cost, 1)
        return self._finished(attempt, [], len(trial.served))

    def resume(self, design: Design, monitor: Monitor) -> Run:
        problem, served = self.problem, served_by(self.problem, design.W)
        attempt = self._like(design, served, monitor, None)
        easier = final_stages(attempt.problem, 0.0)[:-1] if problem.network.eves else []
        W, surface, _ = (run := self._finished(attempt, easier, len(served))).design
        if attempt.surface.surface().ports < problem.elements:  # What is left free stays as it was.
            X = problem.single.A @ W[0][:, W[0].any(axis=0)]
            surface = completed(problem, X, surface @ X, design.surface)
        return run._replace(design=Design(W, surface))

    def _like(self, design: Design, served: Served, monitor: Monitor, rng: Rng | None) -> Attempt:
        """Parts that begin at this design. With `rng`, its empty columns are switched on."""
        selection, columns = serving(self.problem, served, eves=bool(self.problem.network.eves))
        problem, design = selection.problem, selection.apply(design)
        surface = surface_like(reduction := Reduction(problem), design)
        H, W, rewritings = surface.response.H, design.W, (selection, reduction)
        if not problem.network.eves:
            uplink = UplinkBeamformer(problem, columns, combiners_for(problem, H, W)[columns])
            return Attempt(problem, surface, uplink, monitor, rewritings)
        tracking = beamformer_for(problem, with_noise(problem, H, W, rng) if rng else W)
        return Attempt(problem, surface, tracking, monitor, rewritings)

    def _finished(self, attempt: Attempt, easier: list[Stage], streams: int) -> Run:
        last = final_stages(problem := attempt.problem, self._tolerance)[-1]
        last = last if problem.network.eves else uplink_stage(problem, self._tolerance)
        attempt.run(easier, self._early_stop, self._record + ROUGH * streams)
        settling = self._early_stop._replace(flat=_CREEP * self._tolerance)
        attempt.run([last._replace(tolerance=last.tolerance * streams)], settling)
        self._record = self._record if attempt.abandoned else min(self._record, attempt.cost)
        return attempt.finished()

    def _against_eves(self, trial: Trial, number: int, rng: Rng, monitor: Monitor) -> Run:
        served, nulling = self._most_promising() or (trial.served, number % 2 == 1)
        if served != trial.served and not monitor.is_over:
            trial = self._trials.of(served, rng, monitor)
        attempt = self._like(trial.attempt.design(), trial.served, monitor, rng)
        attempt.log = trial.attempt.log
        run = self._finished(attempt, stages_for_eves(attempt.problem, nulling), len(served))
        self._leaks[served, nulling] = min(attempt.cost, 0) - trial.attempt.cost
        # Serving fewer leaves antennas for nulls and for noise.
        if not (self.problem.network.takes_minimum or monitor.is_over):
            fewer = [s for _, s in self._trials.neighbours(trial) if len(s) < len(served)][:2]
            for smaller in (each for each in fewer if each not in self._trials.costs):
                self._trials.of(smaller, rng, monitor.silent())
        return run

    def _most_promising(self) -> tuple[Served, bool] | None:
        """The untried choice and approach that would be best, if it lost as little as its like."""
        least: dict[tuple[int, bool], float] = {}
        for (served, nulling), leak in self._leaks.items():
            least[len(served), nulling] = min(leak, least.get((len(served), nulling), math.inf))
        hopes = {
            (served, nulling): cost + 0.7 * least.get((len(served), nulling), 0.0)
            for (served, cost), nulling in product(self._trials.costs.items(), (False, True))
            if (served, nulling) not in self._leaks
        }
        best = min(hopes, key=hopes.__getitem__, default=None)
        return best if best and hopes[best] < self._record else None


def served_by(problem: Problem, W: Array) -> Served:
    """The streams that W gives power. A minimum counts them all."""
    powers = (abs(W[0, :, : problem.network.bobs * problem.streams]) ** 2).sum(axis=0)
    is_on = (powers > OFF) | problem.network.takes_minimum | (powers.max() <= OFF)
    return tuple(np.flatnonzero(is_on).tolist())


def with_noise(problem: Problem, H: Array, W: Array, rng: Rng) -> Array:
    """W with its empty columns switched on: noise aimed past the Bobs, and faint streams."""
    network, W, (bobs, eves) = problem.network, W[0].copy(), np.split(H[0], [problem.bob_rows])
    noise = slice(network.bobs * problem.streams, None)
    aimed = adjoint(eves) @ complex_normal((len(eves), W[:, noise].shape[1]), rng)
    # What the Bobs already hear of each other, they can bear to hear of the noise too.
    heard, owners = abs(bobs @ W) ** 2, np.arange(W.shape[1]) // problem.streams
    rows = np.repeat(range(network.bobs), np.diff(network.edges)[: network.bobs])
    bearable = 1 + heard[rows[:, None] != owners].sum() / len(heard)
    aimed = gram_function(bobs, lambda gains: 1 / (bearable + gains / len(W.T)))(aimed)
    loudness = max(norm(aimed) * len(W.T) ** 0.5, norm(bobs @ aimed) / bearable**0.5)
    W[:, noise] = aimed / (loudness or 1)
    faint = 0.01 * complex_normal(W.shape, rng) / max(norm(bobs), 1)
    return np.where(W.any(axis=0), W, faint)[None]
