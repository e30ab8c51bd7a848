"""The best design for many channels: a race of starts, and then each channel's own best W."""

from dataclasses import replace

import numpy as np

from .._linalg import Array
from ..methods.auto import Auto
from ..methods.general.attempt import Attempt
from ..methods.general.beamformers.water_filling import is_water_filling
from ..methods.general.solvers.sets import SetSolver, has_wide_nulls
from ..methods.rewritings.selection import Selection
from ..methods.run import Design
from ..model.band import powers_of
from ..model.problem import Problem
from ..model.surface import Surface
from .scored import SAME, Scored, better, score
from .single import Search
from .starts import Quota, best_of_starts

# The starts race on at most this many of the channels. The winner goes on with them all.
_RACED = 128
# A start agrees with the best if it comes within this share of it.
_AGREED = 0.01
# The start that begins with the narrow-band design for the middle channel.
_MIDDLE = 2
# The surface is designed again while new beamformers gain this share of the rate, so many times.
_WORTHWHILE, _TIMES = 1e-4, 4
# A subcarrier with less than the first share of the mean power is tried again with the second.
_DARK, _RELIT = 0.1, 0.7
# One Bob alone is searched in full if one start brings him this share of the sum of them all.
_RIVALLING = 0.8


class SetSearch(Search):
    def _searched(self, problem: Problem) -> Scored:
        sample = (problem.thinned(_RACED) if problem.F.any() else problem).with_few_draws()
        best = self._raced(sample)
        if sample is not problem:
            best = self._resumed(best.run.design)._replace(starts=best.starts)
        best = self._polished(best)
        if problem.network.bounded and problem.columns > problem.network.bobs:
            best = self._against_simplest(best, problem)
        if problem.F.any() and problem.network.bobs > 1 and not problem.network.takes_minimum:
            for bob in range(problem.network.bobs):
                best = self._against_one(best, Selection(problem, [bob]))
        return best

    def resume(self, design: Design) -> Scored:
        return self._polished(super().resume(design))

    def _raced(self, problem: Problem) -> Scored:
        solver, rng, floors = self.method.solver(problem), np.random.default_rng(self.seed), []
        assert isinstance(solver, SetSolver)

        def enter(number: int, leader: Attempt | None) -> Attempt:
            self.watch.begin_run()
            if number != _MIDDLE:
                return solver.enter(rng, number, self.watch)
            starts = 1 if has_wide_nulls(problem) else None
            middle = self._alone(problem.thinned(1).trusting, starts).best(problem.streams)
            W, surface, _ = middle.run.design
            floors.append(middle.on(problem, Design(W.repeat(problem.count, axis=0), surface)))
            return solver.enter_from(middle.run.design, self.watch)

        quota = Quota(self.starts) if self.starts else _quota(problem)
        winner, count = best_of_starts(enter, quota, self.watch)
        best = score(problem, solver.finish(winner))._replace(starts=count)
        return better(best, *floors)

    def _against_one(self, best: Scored, alone: Selection) -> Scored:
        """More Bobs never have a lower sum than one of them, but no start need serve him alone."""
        one, rate = alone.problem, best.rates.secrecy_rate
        most = one.streams * np.log2(1 + one.gain(one.receivers[0]) / one.streams)
        if self.watch.is_over or one.network.weights[0] * most < rate:
            return best
        for starts, share in ((1, _RIVALLING), (self.starts, 1.0)):
            found = SetSearch(Auto(), one, self.seed, starts, self.watch.silent()).best(one.streams)
            if found.rates.secrecy_rate <= share * rate:
                return best
        return better(best, self.resume(alone.invert(found.run.design)))

    def _against_simplest(self, best: Scored, problem: Problem) -> Scored:
        """One stream for each Bob and no noise: the worst case may then have a formula."""
        network = problem.network
        simplest = replace(problem, streams=1).with_network(noise_columns=0)
        if self.watch.is_over:
            return best
        found = SetSearch(Auto(), simplest, self.seed, self.starts, self.watch.silent()).best(1)
        if best.exceeds(found):
            return best
        places = [k + 1 for k in range(network.bobs)] * (problem.streams - 1)
        places += [network.bobs] * network.noise_columns
        return self._from_fewer(best, found, places, np.random.default_rng(self.seed))

    def _alone(self, problem: Problem, starts: int | None = None) -> Search:
        return Search(Auto(), problem, self.seed, starts, self.watch.silent())

    def _polished(self, best: Scored) -> Scored:
        """One descent cannot choose whom to serve on each channel, or reach each one's kinks."""
        problem = self._problem(self._streams(best.run.design))
        is_shared, is_heard = problem.channels.shares_power, problem.F.any()
        if problem.has_doubt:
            return best
        if is_water_filling(problem) or (has_wide_nulls(problem) and is_shared and is_heard):
            return best
        for _ in range(_TIMES):
            if self.watch.is_over:
                break
            fresh = best.on(problem, best.run.design._replace(W=self._each_best(problem, best)))
            gained, best = fresh.rates.advantage - best.rates.advantage, better(best, fresh)
            if abs(gained) <= (_WORTHWHILE + SAME) * abs(best.merit) or not (is_shared or is_heard):
                break
            if (onward := self._resumed(fresh.run.design)).merit <= best.merit:
                break
            best = better(best, onward)
        return best

    def _each_best(self, problem: Problem, found: Scored) -> Array:
        """The narrow-band solver's W for each channel at its present power, where that gains."""
        (W, surface, _), rates = found.run.design, found.rates.rates_by_channel
        direct = (problem if problem.fixed else problem.with_surface(surface)).in_direct_links()
        idle = Surface.as_given(np.ones((direct.elements, 1, 1), complex))
        W, powers = W.copy(), powers_of(W)
        louder = found.on(problem, Design(W * 1.0005, surface))
        price = (louder.rates.secrecy_rate - found.rates.secrecy_rate) / 1e-3  # of power, in bits
        for n in range(problem.count):
            if self.watch.is_over:
                break
            power = powers[n] if powers[n] > _DARK else _RELIT
            search = self._alone(direct.on_channels(slice(n, n + 1)).at_power(direct.power * power))
            own = search.best(problem.streams)
            if problem.network.has_kinks and power == powers[n]:
                own = better(own, search.resume(Design(W[n : n + 1] / power**0.5, idle)))
            if own.rates.secrecy_rate - rates[n] > price * (power - powers[n]):
                W[n] = own.run.design.W[0] * power**0.5
        return W / np.sqrt(powers_of(W).mean())


def _quota(problem: Problem) -> Quota:
    """A band has an optimum for most delays, and a fading has few.

    For a Bob alone the strongest taps come first, so a run of starts that gain nothing ends it.
    """
    if not (problem.F.any() or problem.has_doubt):
        return Quota(1)
    if not problem.channels.shares_power or (problem.count, problem.network.bobs) == (1, 1):
        return Quota(1, 6, 3, _AGREED)
    if problem.network.bobs + problem.network.eves > 1:
        return Quota(1, 12, 4, _AGREED)
    return Quota(1, 16, 4 if problem.groups == problem.elements else 6, _AGREED, patience=7)
