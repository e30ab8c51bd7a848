"""The general solver for many users: choose whom to serve, design for them, then heed the Eves."""

import math
from itertools import product

import numpy as np

from ..._linalg import Array, adjoint, complex_normal, gram_function, norm
from ...model.problem import Problem
from ..fast.completion import completed
from ..fast.stages import Stage
from ..rewritings.reduction import Reduction
from ..run import Design, Run
from ..watch import Watch
from .attempt import STEPS_A_ROUND, Attempt, Log, Patience
from .guesses import Served
from .stages import final_stages, towards_the_eves, uplink_stage
from .surfaces import surface_like
from .tracking import TrackingBeamformer
from .trials import ROUGH, Trial, Trials, serving
from .uplink import OFF, UplinkBeamformer, combiners_for


class CrowdSolver:
    """Runs starts on one channel with several Bobs. They share what they learn of whom to serve."""

    def __init__(self, problem: Problem, tolerance: float, max_rounds: int) -> None:
        self.problem, self._tolerance, self._trials = problem, tolerance, Trials(problem)
        self._patience = Patience(STEPS_A_ROUND * max_rounds)
        self._record = math.inf  # the least cost of a finished run
        # The nats that the Eves took from each choice, with and without an attempt to null them.
        self._leaks: dict[tuple[Served, bool], float] = {}

    def start(self, rng: np.random.Generator, number: int, watch: Watch) -> Run:
        network, trials = self.problem.network, self._trials
        served, is_sum = tuple(range(len(trials.guesses.weights))), not network.takes_minimum
        if is_sum and (len(served) > self.problem.antennas or number % 2):
            served = trials.guesses.greedy(rng, luck=0.3 * (number > 0))
        trial = trials.of(served, rng, Log(watch, network))
        if is_sum:
            trial = trials.best_near(trial, rng, watch)
        if network.eves:
            return self._against_eves(trial, number, rng, watch)
        cost = (attempt := trial.attempt).cost
        attempt.beaten = is_sum and cost > self._record + 20 * ROUGH * min(-cost, 1)
        return self._finished(attempt, [], len(trial.served))

    def resume(self, design: Design, watch: Watch) -> Run:
        problem, served = self.problem, served_by(self.problem, design.W)
        attempt = self._like(design, served, Log(watch, problem.network))
        easier = (
            final_stages(attempt.rewritings[0].problem, 0.0)[:-1] if problem.network.eves else []
        )
        run = self._finished(attempt, easier, len(served))
        if attempt.rewritings[-1].problem.elements == problem.elements or not problem.F.any():
            return run
        # A reduced surface leaves most of Theta free, and that part stays as it was.
        X = problem.single.A @ (W := run.design.W)[0][:, W[0].any(axis=0)]
        return run._replace(
            design=Design(W, completed(problem, X, run.design.surface @ X, design.surface))
        )

    def _like(
        self, design: Design, served: Served, log: Log, rng: np.random.Generator | None = None
    ) -> Attempt:
        """Parts that begin at this design. With `rng`, its empty columns are lit."""
        selection, columns = serving(self.problem, served, eves=bool(self.problem.network.eves))
        problem, design = selection.problem, selection.apply(design)
        surface = surface_like(reduction := Reduction(problem), design)
        H, W, rewritings = surface.response.H, design.W, (selection, reduction)
        if not problem.network.eves:
            uplink = UplinkBeamformer(problem, columns, combiners_for(problem, H, W)[columns])
            return Attempt(surface, uplink, log, rewritings)
        tracking = TrackingBeamformer(problem, with_noise(problem, H, W, rng) if rng else W)
        return Attempt(surface, tracking, log, rewritings)

    def _finished(self, attempt: Attempt, easier: list[Stage], streams: int) -> Run:
        problem = attempt.rewritings[0].problem
        last = final_stages(problem, self._tolerance)[-1]
        last = last if problem.network.eves else uplink_stage(problem, self._tolerance)
        attempt.run(easier, self._patience, self._record + ROUGH * streams)
        attempt.run([last._replace(tolerance=last.tolerance * streams)], self._patience)
        self._record = self._record if attempt.beaten else min(self._record, attempt.cost)
        return attempt.finished()

    def _against_eves(
        self, trial: Trial, number: int, rng: np.random.Generator, watch: Watch
    ) -> Run:
        served, nulling = self._most_promising() or (trial.served, number % 2 == 1)
        network, log = self.problem.network, trial.attempt.log
        if served != trial.served and not log.interruption:
            trial = self._trials.of(served, rng, log)
        attempt = self._like(trial.attempt.design(), trial.served, log, rng)
        stages = towards_the_eves(attempt.rewritings[0].problem, nulling)
        run = self._finished(attempt, stages, len(served))
        self._leaks[served, nulling] = min(attempt.cost, 0) - trial.attempt.cost
        # Serving fewer leaves antennas for nulls and for noise.
        if not (network.takes_minimum or log.interruption):
            fewer = [s for _, s in self._trials.neighbours(trial) if len(s) < len(served)][:2]
            for smaller in (each for each in fewer if each not in self._trials.costs):
                self._trials.of(smaller, rng, Log(watch.silent(), network))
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
        return min(
            (key for key in hopes if hopes[key] < self._record), key=hopes.__getitem__, default=None
        )


def served_by(problem: Problem, W: Array) -> Served:
    """The streams that W gives power. A minimum counts them all."""
    powers = (abs(W[0, :, : problem.network.bobs * problem.streams]) ** 2).sum(axis=0)
    is_on = (powers > OFF) | problem.network.takes_minimum | (powers.max() <= OFF)
    return tuple(np.flatnonzero(is_on).tolist())


def with_noise(problem: Problem, H: Array, W: Array, rng: np.random.Generator) -> Array:
    """W with its empty columns lit: noise aimed past the Bobs, and faint streams."""
    network, W, (bobs, eves) = (
        problem.network,
        W[0].copy(),
        (H[0, rows] for rows in problem.receivers),
    )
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
