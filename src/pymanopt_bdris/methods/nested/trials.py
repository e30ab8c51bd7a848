"""Trying parties: a rough design for each, without the Eves, and the search for the best one."""

import math
from typing import NamedTuple

import numpy as np

from ...model.reduction import Reduction
from ...model.wiretap import Wiretap
from .blocks import Blocks
from .descent import Still, descend
from .guesses import Guesses, Served
from .log import Log
from .party import Party
from .uplink import Uplink

# A party is judged to this many nats, in at most this many steps.
ROUGH, _STEPS = 3e-3, 300
# It is given up if this many steps like its last three would not bring it level with the best.
_PACE = 10
# A change of party is tried unless it is guessed to lose this many nats, or this share of the sum.
_HOPELESS, _HOPELESS_SHARE = 1.0, 0.08
# The search ends after this many changes in a row that gained nothing.
_PATIENCE = 16


class Trial(NamedTuple):
    cost: float
    party: Party
    surface: Blocks | Still
    uplink: Uplink

    @property
    def served(self) -> Served:
        return tuple(self.party.served.tolist())


class Trials:
    """`costs` has the least that each party has reached, over all starts."""

    def __init__(self, wiretap: Wiretap) -> None:
        self._wiretap, self.guesses = wiretap, Guesses(wiretap)
        self.costs: dict[Served, float] = {}

    def of(
        self, served: Served, rng: np.random.Generator, log: Log, rival: Trial | None = None
    ) -> Trial:
        """Without a `rival` to beat, its steps go into the log."""
        party, guesses = Party(self._wiretap, np.array(served), eves=False), self.guesses
        surface, costs = self._surface(party, rival, rng), [math.inf] * 3
        uplink = party.uplink((guesses.combiners * guesses.weights[:, None] ** 0.5)[party.served])

        def report(cost: float) -> bool:
            costs.append(cost)
            if not rival:
                return log.step(cost)
            return cost - _PACE * (costs[-4] - cost) / 3 > rival.cost or log.is_late

        cost = descend(surface, uplink, ROUGH, _STEPS, report).cost
        self.costs[served] = min(cost, self.costs.get(served, math.inf))
        return Trial(cost, party, surface, uplink)

    def best_near(self, best: Trial, rng: np.random.Generator, log: Log) -> Trial:
        """Change one stream at a time, in the order of the guesses, for as long as that gains."""
        while not log.interruption:
            hopeless = min(_HOPELESS * self.guesses.weights.mean(), _HOPELESS_SHARE * -best.cost)
            enough = best.cost - ROUGH * min(-best.cost, 1)
            worth_trying = [
                served
                for gain, served in self.neighbours(best)
                if gain > -hopeless and self.costs.get(served, -math.inf) < enough - 2 * ROUGH
            ]
            for served in worth_trying[:_PATIENCE]:
                trial = self.of(served, rng, log, rival=best)
                if log.step(min(trial.cost, best.cost)) or trial.cost < enough:
                    best = min(best, trial, key=lambda each: each.cost)
                    break
            else:
                break
        return best

    def neighbours(self, trial: Trial) -> list[tuple[float, Served]]:
        """Of the streams that carry something."""
        rates, shares = trial.uplink.rates, (abs(trial.uplink.V) ** 2).sum(axis=1)
        is_on = (rates > 1e-2 * min(rates.max(), 1)) | (shares == shares.max())
        rows = trial.uplink.sent_back(trial.surface.channel)[is_on] / shares[is_on, None] ** 0.5
        return self.guesses.neighbours(tuple(trial.party.served[is_on].tolist()), rows)

    def _surface(
        self, party: Party, rival: Trial | None, rng: np.random.Generator
    ) -> Blocks | Still:
        if not self._wiretap.F.any():
            return Still(party.problem.D)
        # Without Eve, the best surface sends nothing where no Bob can hear it.
        reduction, old = Reduction(party.problem, spare=0), rival and rival.surface
        if isinstance(old, Blocks) and not (reduction.shrinks or old.reduction.shrinks):
            return Blocks(reduction, old.Q)
        return Blocks.at_random(reduction, rng)
