"""The best design for one channel: over a method's starts, and over numbers of streams."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._linalg import Rng
from ..bounds.singular_values import upper_bound
from ..methods.auto import FAINT, Auto, advised_starts
from ..methods.method import Method
from ..methods.run import Design, Status
from ..methods.streams import has_idle_stream, narrowed, stream_rates, widened
from ..methods.watch import Watch
from ..model.problem import Problem
from .scored import SAME, Scored, better, score
from .starts import Quota, best_of_starts

# Beside a faint Eve, a stream that carries this many bits is not worth trying to do without.
_SOLID = 0.3
# A design that moving W and Theta together improves by more bits than this is on a plateau.
_PLATEAU = 1e-3


@dataclass
class Search:
    """One method on one problem. `starts=None` leaves their number to `advised_starts`."""

    method: Method
    problem: Problem
    seed: int
    starts: int | None
    watch: Watch
    _found: dict[int, Scored] = field(default_factory=dict)

    def best(self, streams: int) -> Scored:
        """The best design found with this many streams, of which some may carry no power."""
        if streams not in self._found:
            self._found[streams] = self._searched(self._problem(streams))
        return self._found[streams]

    def fewest_best(self) -> Scored:
        """The design with the fewest streams that more streams do not improve on."""
        best = self.best(1)
        for streams in range(2, self.problem.streams + 1):
            # Two more that gained nothing end the search, since Nt and Nb may be large.
            if self.watch.is_over or streams > self._streams(best.run.design) + 2:
                break
            if (wider := self.best(streams)).exceeds(best):
                best = wider
        return best

    def resume(self, design: Design) -> Scored:
        found = self._resumed(design)
        if not self.problem.extensions or design.W.shape != found.run.design.W.shape:
            return found
        # Kinks are rounded off on the way, which can cost the last digits of an optimum.
        return better(found, found.on(self.problem, design))

    def _resumed(self, design: Design) -> Scored:
        self.watch.begin_run()
        solver = self.method.solver(self._problem(self._streams(design)))
        return score(self.problem, solver.resume(design, self.watch))

    def _searched(self, problem: Problem) -> Scored:
        rng, solver = np.random.default_rng(self.seed), self.method.solver(problem)

        def start(number: int, best: Scored | None) -> Scored:
            self.watch.begin_run()
            run = solver.start(rng, number, self.watch)
            return best if best and run.beaten else score(problem, run)

        advised = advised_starts(problem, (first := start(0, None)).run, first.rates)
        quota = Quota(self.starts or (advised if self.method.restarts else 1))
        best, count = first, 1
        if quota.least > 1:
            best, count = best_of_starts(
                lambda n, x: start(n, x) if n else first, quota, self.watch
            )
        if best.run.status is not Status.TIME_LIMIT and not self.watch.is_over:
            best = self._against_fewer(best, problem.streams, rng, doubtful=advised > 1)
        if self.method.alternates and self._is_on_plateau(best, problem):
            best = best.with_status(Status.STALLED)
        return best._replace(starts=count)

    def _streams(self, design: Design) -> int:
        return self.problem.network.streams_in(design.W.shape[-1])

    def _is_on_plateau(self, best: Scored, problem: Problem) -> bool:
        """Small gains prove nothing in a narrow valley, or where a stream has been switched off.

        The default solver tells whether W and Theta together can gain. Its design is not used.
        """
        if best.run.status is not Status.CONVERGED:
            return False
        search = Search(Auto(), problem, seed=0, starts=None, watch=Watch())
        onward = search.resume(best.run.design)
        if has_idle_stream(best.run.design.W):
            onward = better(onward, search.best(problem.streams))
        return onward.rates.advantage - best.rates.advantage > _PLATEAU

    def _against_fewer(self, best: Scored, streams: int, rng: Rng, doubtful: bool) -> Scored:
        """Try the best designs with fewer columns, as they are and with faint ones added."""
        network = self.problem.network
        if network.noise_columns:
            silent = self._problem(streams).with_network(noise_columns=0)
            fewer = Search(self.method, silent, self.seed, self.starts, self.watch).best(streams)
            best = self._from_fewer(best, fewer, [silent.columns] * network.noise_columns, rng)
        if streams == 1:
            return best
        places = [(k + 1) * (streams - 1) for k in range(network.bobs)]
        if self.problem.extensions:
            return self._from_fewer(best, self.best(streams - 1), places, rng)

        # For one Bob and one Eve the streams can be told apart, which often saves the search.
        if not doubtful and best.rates.rate_eve < FAINT:
            return best
        terms, mixtures = stream_rates(self.problem, best.run.design)
        if not doubtful and terms[-1] > -SAME:
            return best
        if best.rates.rate_eve < FAINT and terms[-1] > _SOLID:
            return best
        if terms[-1] > 0 and best.rates.advantage >= upper_bound(self._problem(streams - 1)):
            return best
        without_worst = self.resume(narrowed(best.run.design, mixtures[:, :-1]))
        return self._from_fewer(best, better(self.best(streams - 1), without_worst), places, rng)

    def _from_fewer(self, best: Scored, fewer: Scored, places: list[int], rng: Rng) -> Scored:
        best = better(best, fewer.with_design(widened(fewer.run.design, places)))
        return better(best, self.resume(widened(fewer.run.design, places, rng)))

    def _problem(self, streams: int) -> Problem:
        is_own = streams == self.problem.streams
        return self.problem if is_own else replace(self.problem, streams=streams)
