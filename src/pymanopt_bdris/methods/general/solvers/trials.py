"""Choosing whom to serve, by a rough design without the Eves for each choice."""

import math
from typing import NamedTuple

import numpy as np

from ...._linalg import Array, Rng
from ....model.problem import Problem
from ...monitor import Monitor
from ...rewritings.reduction import Reduction
from ...rewritings.selection import Selection
from ..attempt import Attempt, EarlyStop
from ..beamformers.uplink import UplinkBeamformer
from ..stages import uplink_stage
from ..surfaces.kinds import random_surface
from .guesses import Guesses, Served

# A choice is judged to this many nats.
ROUGH, _TRIAL = 3e-3, EarlyStop(steps=300, window=3, pace=10 / 3)
# A change is tried unless it is guessed to lose this many nats, or this share of the sum.
_HOPELESS, _HOPELESS_SHARE = 1.0, 0.08
# The search ends after this many changes in a row that gained nothing.
_MOST_FAILURES = 16


class Trial(NamedTuple):
    served: Served
    attempt: Attempt
    uplink: UplinkBeamformer


def serving(problem: Problem, served: Served, eves: bool) -> tuple[Selection, Array]:
    """The problem with only the Bobs of these streams, and the streams' columns in it."""
    bobs, places = np.unique(np.array(served) // problem.streams, return_inverse=True)
    columns = places * problem.streams + np.array(served) % problem.streams
    return Selection(problem, bobs.tolist(), eves, jams=True), columns


class Trials:
    """Tries choices of streams. `costs` has the least that each has reached, over all starts."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.guesses = problem, Guesses(problem)
        self.costs: dict[Served, float] = {}

    def of(self, served: Served, rng: Rng, monitor: Monitor, rival: Attempt | None = None) -> Trial:
        selection, columns = serving(self._problem, served, eves=False)
        # Without Eve, the best surface sends nothing where no Bob can hear it.
        reduction = Reduction(problem := selection.problem, spare=0)
        is_kept = not reduction.shrinks
        old = rival.surface.with_links(reduction.paths, problem.D) if rival and is_kept else None
        surface = old or random_surface(reduction, rng)
        V = (self.guesses.combiners * self.guesses.weights[:, None] ** 0.5)[list(served)]
        uplink = UplinkBeamformer(problem, columns, V[:, : np.diff(problem.network.edges).max()])
        attempt = Attempt(problem, surface, uplink, monitor, [selection, reduction])
        attempt.run([uplink_stage(problem, ROUGH)], _TRIAL, rival.cost if rival else math.inf)
        self.costs[served] = min(attempt.cost, self.costs.get(served, math.inf))
        return Trial(served, attempt, uplink)

    def best_near(self, best: Trial, rng: Rng, monitor: Monitor) -> Trial:
        """Change one stream at a time, in the order of the guesses, for as long as that gains."""
        log, stage = best.attempt.log, uplink_stage(self._problem, ROUGH)
        while not log.is_over:
            cost = best.attempt.cost
            worst_loss = min(_HOPELESS * self.guesses.weights.mean(), _HOPELESS_SHARE * -cost)
            enough = cost - ROUGH * min(-cost, 1)
            # The best choice is its own neighbour, and is tried again, if a stream of it went off.
            costs = self.costs | {best.served: -math.inf}
            near = (
                x for gain, x in self.neighbours(best) if gain > -worst_loss * (x != best.served)
            )
            worth_trying = [x for x in near if costs.get(x, -math.inf) < enough - 2 * ROUGH]
            for served in worth_trying[:_MOST_FAILURES]:
                trial = self.of(served, rng, monitor.silent(), best.attempt)
                if trial.attempt.cost < enough:
                    best, trial.attempt.log = trial, log
                if log.step(best.attempt.cost, stage) or best is trial:
                    break
            else:
                break
        return best

    def neighbours(self, trial: Trial) -> list[tuple[float, Served]]:
        """Choices with one change from the streams in use, and their guessed gains."""
        rates, shares = trial.uplink.rates, (abs(trial.uplink.V) ** 2).sum(axis=1)
        is_on = (rates > 1e-2 * min(rates.max(), 1)) | (shares == shares.max())
        rows = trial.uplink.sent_back(trial.attempt.surface.response.H[0])
        served = tuple(np.array(trial.served)[is_on].tolist())
        return self.guesses.neighbours(served, rows[is_on] / shares[is_on, None] ** 0.5)
