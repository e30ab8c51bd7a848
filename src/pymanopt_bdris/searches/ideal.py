"""The best design for an ideal surface, reciprocal or not, with any number of streams."""

from dataclasses import dataclass, replace

import numpy as np

from .._linalg import norms
from ..methods.method import Method
from ..methods.monitor import Monitor
from ..methods.rewritings.non_reciprocal import NonReciprocal, gains_without_reciprocity
from ..methods.run import Design
from ..model.error_models import with_white_errors
from ..model.problem import Problem
from .moves import SMALL
from .scored import Scored, better
from .search import Search, Strategy
from .strategy import STRATEGY

# Tolerances and soft kinks suit an objective of at most this many times its problem's unit.
_LARGE = 10.0
# A reciprocal design is a rival if so few starts bring it this share of the non-reciprocal value.
_FEW_STARTS, _RIVALLING = 2, 0.9


@dataclass
class IdealSearch:
    """The search with its settings. With `any_streams` it finds the best number of streams."""

    method: Method
    seed: int
    monitor: Monitor
    starts: int | None = None
    any_streams: bool = False
    reciprocal: bool = True
    strategy: Strategy = STRATEGY

    def best(self, problem: Problem, start: Design | None = None) -> Scored:
        """The best design from `start`; and from scratch if there is none, or if `starts` says so.

        A non-reciprocal design goes on from the reciprocal one, and so is never below it.
        """
        is_fresh = not start or bool(self.starts)
        is_free = not (self.reciprocal or problem.fixed or problem.amplifiers or problem.is_cascade)
        asymmetric = [start] if start and is_free and not start.surface.is_ideal else []
        if is_free and not start and problem.network.traffic and gains_without_reciprocity(problem):
            return self._mostly_non_reciprocal(problem)
        found = [self._reciprocal(problem, None)] if is_fresh else []
        found += [self._reciprocal(problem, start)] if start and not asymmetric else []
        can_gain = is_free and gains_without_reciprocity(problem) and not self.monitor.is_over
        if asymmetric or can_gain:
            designs: list[Design | None] = [*(each.run.design for each in found), *asymmetric]
            designs += [None] * bool(is_fresh and (self.starts or _has_a_choice(problem)))
            found += [self._non_reciprocal(problem, design) for design in designs]
        if asymmetric and len(asymmetric[0].W) == problem.count:
            found.append(found[0].on(problem, start))  # A simpler problem may lead away from it.
        best = better(*found) if found[1:] else found[0]
        if is_fresh or best.is_feasible or self.monitor.is_over:
            return best
        return better(self.best(problem), best)  # The limits may be within reach from elsewhere.

    def _mostly_non_reciprocal(self, problem: Problem) -> Scored:
        """The best design for a network. The reciprocal one is sought in full only as a rival."""
        found = self._non_reciprocal(problem, None)
        hasty = replace(self, starts=_FEW_STARTS, strategy=STRATEGY._replace(moves=()))
        quick = hasty._reciprocal(problem, None)
        if self.monitor.is_over or (found.is_feasible and quick.merit < _RIVALLING * found.merit):
            return better(found, quick)
        rival = better(self._reciprocal(problem, None), quick)
        return better(found, rival, self._non_reciprocal(problem, rival.run.design))

    def _non_reciprocal(self, problem: Problem, start: Design | None) -> Scored:
        """The best non-reciprocal design. One that gains by reflecting to Alice is run again."""
        larger = NonReciprocal(white := with_white_errors(problem))
        there = self._reciprocal(larger.problem, start and larger.apply(start))
        found = there.on(problem, design := larger.invert(there.run.design))
        if start or not there.exceeds(found.on(white)):
            return found
        return better(found, self._non_reciprocal(problem, design))

    def _reciprocal(self, problem: Problem, start: Design | None) -> Scored:
        search = Search(self.strategy, self.method, problem, self.seed, self.starts, self.monitor)
        if start or not self.any_streams:
            return search.onward(start) if start else search.best()
        best = search.with_columns(1, noise := problem.network.noise_columns)
        for streams in range(2, problem.streams + 1):
            # Two more that gained nothing end the search, since Nt and Nb may be large.
            used = problem.network.streams_in(best.run.design.W.shape[2])
            if self.monitor.is_over or streams > used + 2:
                break
            if (wider := search.with_columns(streams, noise)).exceeds(best):
                best = wider
        return best


def in_its_unit(problem: Problem) -> Problem:
    """The problem with the objective's likely size as its unit, if that is far from a nat."""
    if not (network := problem.network).extensions or problem.request:
        return problem
    amplitudes = sum(norms(x[:, : problem.bob_rows].swapaxes(0, 1)) for x in (problem.D, problem.F))
    gains = np.add.reduceat(amplitudes**2, network.edges[: network.bobs]) / problem.count
    sizes = np.array(network.weights) * np.minimum(gains, 1)
    unit = float(sizes.min() if network.takes_minimum else sizes.max())
    return problem if SMALL < unit < _LARGE or not unit else problem.with_network(unit=unit)


def _has_a_choice(problem: Problem) -> bool:
    """Whether it must be chosen whom to serve, in which the reciprocal design may mislead."""
    network, request = problem.network, problem.request
    if request and request.asked.aims_at_outage:  # It may be far from the target.
        return True
    return network.users > 1 and (network.eves > 0 or problem.columns > problem.antennas)
