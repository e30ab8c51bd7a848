"""The best design for many channels: a race of starts, and then each channel's own best W."""

from dataclasses import replace

import numpy as np

from .._linalg import Array
from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.run import Design
from ..methods.watch import Watch
from ..model.surface import Surface
from ..model.wiretap import Wiretap
from ..model.wiretaps import Wiretaps
from .starts import SAME, Scored, Search, better, score

# The starts race on at most this many of the channels. The winner goes on with them all.
_RACED = 128
# A start agrees with the best if it comes within this share of it.
_AGREED = 4e-3
# The start that begins with the narrow-band design for the middle channel.
_MIDDLE = 2
# The surface is designed again while new beamformers gain this share of the rate, so many times.
_WORTHWHILE, _TIMES = 1e-4, 4
# A subcarrier with less than the first share of the mean power is tried again with the second.
_DARK, _RELIT = 0.1, 0.7


def search_for(
    method: Method, wiretap: Wiretap, seed: int, starts: int | None, watch: Watch
) -> Search:
    kind = BandSearch if isinstance(wiretap, Wiretaps) else Search
    return kind(method, wiretap, seed, starts, watch)


class BandSearch(Search):
    wiretap: Wiretaps

    def best(self, streams: int) -> Scored:
        if streams not in self._found:
            problem = replace(self.wiretap, streams=streams)
            sample = problem.thinned(_RACED) if problem.F.any() else problem
            best = self._raced(sample)
            if sample is not problem:
                self.watch.begin_run()
                whole = self._solver(streams).resume(best.run.design, self.watch)
                best = score(problem, whole)._replace(starts=best.starts)
            self._found[streams] = self._polished(best)
        return self._found[streams]

    def resume(self, design: Design) -> Scored:
        found = self._resumed(design)
        if design.W.shape == found.run.design.W.shape:
            found = better(found, score(self.wiretap, found.run._replace(design=design)))
        return self._polished(found)

    def _resumed(self, design: Design) -> Scored:
        self.watch.begin_run()
        solver = self.method.solver(self._problem(self._streams(design)))
        return score(self.wiretap, solver.resume(design, self.watch))

    def _raced(self, problem: Wiretaps) -> Scored:
        from ..methods.nested.band import BandSolver

        solver, rng = self.method.solver(problem), np.random.default_rng(self.seed)
        assert isinstance(solver, BandSolver)
        enough, most = (self.starts,) * 2 if self.starts else _advised_starts(problem)
        costs: list[float] = []
        floors: list[Scored] = []
        while len(costs) < most and not (costs and self.watch.is_over):
            least = min(costs, default=0.0)
            if sum(cost - least <= _AGREED * abs(least) for cost in costs) >= enough:
                break
            self.watch.begin_run()
            if len(costs) == _MIDDLE:
                middle = self._alone(problem[problem.count // 2]).best(problem.streams)
                costs.append(solver.enter_from(middle.run.design, self.watch))
                W, surface, _ = middle.run.design
                everywhere = Design(np.repeat(W[None], problem.count, axis=0), surface)
                floors.append(score(problem, middle.run._replace(design=everywhere)))
            else:
                costs.append(solver.enter(rng, len(costs), self.watch))
        best = max([score(problem, solver.finish()), *floors], key=lambda each: each.merit)
        return best._replace(starts=len(costs))

    def _alone(self, problem: Wiretap) -> Search:
        return Search(Auto(), problem, self.seed, None, self.watch.silent())

    def _polished(self, best: Scored) -> Scored:
        """One descent cannot choose whom to serve on each channel, or reach each one's kinks."""
        from ..methods.nested.beams import has_closed_form, is_soft

        problem = replace(self.wiretap, streams=self._streams(best.run.design))
        is_shared = problem.channels.shares_power
        if has_closed_form(problem) or (is_soft(problem) and is_shared and problem.F.any()):
            return best
        for _ in range(_TIMES):
            if self.watch.is_over:
                break
            design = best.run.design._replace(W=self._each_best(problem, best))
            fresh = score(problem, best.run._replace(design=design))
            gained = fresh.rates.advantage - best.rates.advantage
            best = better(best, fresh)
            if abs(gained) <= _WORTHWHILE * abs(best.rates.advantage) + SAME:
                break
            if not (is_shared or problem.F.any()):
                break
            if (onward := self._resumed(design)).merit <= best.merit:
                break
            best = onward._replace(starts=best.starts)
        return best

    def _each_best(self, problem: Wiretaps, found: Scored) -> Array:
        """The narrow-band solver's W for each channel at its present power, where that gains."""
        (W, surface, _), rates = found.run.design, found.rates.rates_by_channel
        H = problem.D + (0 if problem.fixed else problem.F @ problem.reflection(surface)(problem.A))
        W, powers = W.copy(), (abs(W) ** 2).sum(axis=(1, 2))
        louder = score(problem, found.run._replace(design=Design(W * 1.0005, surface)))
        price = (louder.rates.secrecy_rate - found.rates.secrecy_rate) / 1e-3  # of power, in bits
        for n in range(problem.count):
            if self.watch.is_over:
                break
            power = powers[n] if powers[n] > _DARK else _RELIT
            bare = problem[n].bare(H[n])
            search = self._alone(bare.at_power(bare.power * power))
            own = search.best(problem.streams)
            if problem.network.has_kinks and power == powers[n]:
                idle = Surface.as_given(np.ones((bare.elements, 1, 1), complex))
                own = better(own, search.resume(Design(W[n] / power**0.5, idle)))
            if own.rates.secrecy_rate - rates[n] > price * (power - powers[n]):
                W[n] = own.run.design.W * power**0.5
        return W / np.sqrt((abs(W) ** 2).sum() / len(W))


def _advised_starts(problem: Wiretaps) -> tuple[int, int]:
    """How many must agree with the best, and the most. A band has an optimum for most delays."""
    if not problem.F.any():
        return 1, 1
    if not problem.channels.shares_power:
        return 3, 6
    if problem.network.bobs + problem.network.eves > 1:
        return 4, 12
    return (4 if problem.groups == problem.elements else 6), 16
