"""From a method's single runs to the best design: over starts, and over numbers of streams."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._checks import SolverError
from .._linalg import Array, norm
from ..bounds.singular_values import upper_bound
from ..methods.auto import FAINT, Auto, advised_starts
from ..methods.method import Method, Solver
from ..methods.run import Design, Run, Status
from ..methods.streams import has_idle_stream, narrowed, stream_rates, widened
from ..methods.watch import Watch
from ..model.rates import Rates, rates
from ..model.wiretap import Wiretap

# Rates this close, in bits, are one optimum reached twice.
SAME = 1e-6
# Beside a faint Eve, a stream that carries this many bits is not worth trying to do without.
_SOLID = 0.3
# A design that moving W and Theta together improves by more bits than this is on a plateau.
_PLATEAU = 1e-3


class Scored(NamedTuple):
    """A run with the rates of its design, recomputed independently of the method."""

    run: Run
    rates: Rates
    starts: int = 1

    @property
    def merit(self) -> float:
        """Runs that reach one optimum differ by rounding; among those a converged one wins."""
        return self.rates.advantage + 1e-7 * (self.run.status is Status.CONVERGED)

    def with_design(self, design: Design) -> "Scored":
        return self._replace(run=self.run._replace(design=design))


def score(wiretap: Wiretap, run: Run) -> Scored:
    W, surface, _ = run.design

    product = wiretap.reflection(surface)

    def reflect(X: Array, **channel: int) -> Array:
        return _finite(product(X, **channel))

    return Scored(run, rates(wiretap, _finite(W), reflect))


def _finite(signal: Array) -> Array:
    if not math.isfinite(norm(signal)):
        raise SolverError("The method ended on a design that is not finite. Try another seed.")
    return signal


def better(first: Scored, second: Scored) -> Scored:
    return second._replace(starts=first.starts) if second.merit > first.merit else first


@dataclass
class Search:
    """One method on one problem. `starts=None` leaves their number to `advised_starts`."""

    method: Method
    wiretap: Wiretap
    seed: int
    starts: int | None
    watch: Watch
    _problems: dict[int, Wiretap] = field(default_factory=dict)
    _solvers: dict[int, Solver] = field(default_factory=dict)
    _found: dict[int, Scored] = field(default_factory=dict)

    def best(self, streams: int) -> Scored:
        """The best design found with this many streams, of which some may carry no power."""
        if streams not in self._found:
            rng = np.random.default_rng(self.seed)
            best = score(self.wiretap, self._start(streams, rng, 0))
            advised = advised_starts(self._problem(streams), best.run, best.rates)
            best = best._replace(starts=self.starts or (advised if self.method.restarts else 1))
            for number in range(1, best.starts):
                if not self.watch.is_over and not (run := self._start(streams, rng, number)).beaten:
                    best = better(best, score(self.wiretap, run))
            if self._may_revisit(best):
                best = self._against_fewer(best, streams, rng, doubtful=advised > 1)
            if self.method.alternates and self._is_on_plateau(best, streams):
                best = best._replace(run=best.run._replace(status=Status.STALLED))
            self._found[streams] = best
        return self._found[streams]

    def fewest_best(self) -> Scored:
        """The design with the fewest streams that more streams do not improve on."""
        best = self.best(1)
        for streams in range(2, self.wiretap.streams + 1):
            # Two more that gained nothing end the search, since Nt and Nb may be large.
            if self.watch.is_over or streams > self._streams(best.run.design) + 2:
                break
            if (wider := self.best(streams)).merit > best.merit + SAME:
                best = wider
        return best

    def resume(self, design: Design) -> Scored:
        self.watch.begin_run()
        found = score(self.wiretap, self._solver(self._streams(design)).resume(design, self.watch))
        if not self.wiretap.extensions:
            return found
        # Kinks are rounded off on the way, which can cost the last digits of an optimum.
        return better(found, score(self.wiretap, found.run._replace(design=design)))

    def _streams(self, design: Design) -> int:
        return self.wiretap.network.streams_in(design.W.shape[-1])

    def _start(self, streams: int, rng: np.random.Generator, number: int) -> Run:
        self.watch.begin_run()
        return self._solver(streams).start(rng, number, self.watch)

    def _is_on_plateau(self, best: Scored, streams: int) -> bool:
        """Small gains prove nothing in a narrow valley, or where a stream has been switched off.

        The default solver tells whether W and Theta together can gain. Its design is not used.
        """
        if best.run.status is not Status.CONVERGED:
            return False
        search = Search(Auto(), self._problem(streams), seed=0, starts=None, watch=Watch())
        onward = search.resume(best.run.design)
        if has_idle_stream(best.run.design.W):
            onward = better(onward, search.best(streams))
        return onward.rates.advantage - best.rates.advantage > _PLATEAU

    def _may_revisit(self, best: Scored) -> bool:
        return best.run.status is not Status.TIME_LIMIT and not self.watch.is_over

    def _against_fewer(
        self, best: Scored, streams: int, rng: np.random.Generator, doubtful: bool
    ) -> Scored:
        """Try the best designs with fewer columns, as they are and with faint ones added."""
        network = self.wiretap.network
        if network.noise_columns:
            silent = replace(self._problem(streams), network=network._replace(noise_columns=0))
            fewer = Search(self.method, silent, self.seed, self.starts, self.watch).best(streams)
            best = self._from_fewer(best, fewer, [silent.columns] * network.noise_columns, rng)
        if streams == 1:
            return best
        places = [(k + 1) * (streams - 1) for k in range(network.bobs)]
        if self.wiretap.extensions:
            return self._from_fewer(best, self.best(streams - 1), places, rng)

        # For one Bob and one Eve the streams can be told apart, which often saves the search.
        if not doubtful and best.rates.rate_eve < FAINT:
            return best
        terms, mixtures = stream_rates(self.wiretap, best.run.design)
        if not doubtful and terms[-1] > -SAME:
            return best
        if best.rates.rate_eve < FAINT and terms[-1] > _SOLID:
            return best
        if terms[-1] > 0 and best.rates.advantage >= upper_bound(self._problem(streams - 1)):
            return best
        without_worst = self.resume(narrowed(best.run.design, mixtures[:, :-1]))
        return self._from_fewer(best, better(self.best(streams - 1), without_worst), places, rng)

    def _from_fewer(
        self, best: Scored, fewer: Scored, places: list[int], rng: np.random.Generator
    ) -> Scored:
        best = better(best, fewer.with_design(widened(fewer.run.design, places)))
        return better(best, self.resume(widened(fewer.run.design, places, rng)))

    def _problem(self, streams: int) -> Wiretap:
        if streams == self.wiretap.streams:
            return self.wiretap
        if streams not in self._problems:
            self._problems[streams] = replace(self.wiretap, streams=streams)
        return self._problems[streams]

    def _solver(self, streams: int) -> Solver:
        if streams not in self._solvers:
            self._solvers[streams] = self.method.solver(self._problem(streams))
        return self._solvers[streams]
