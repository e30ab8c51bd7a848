"""The one search: beginnings, a race, and moves that improve the leader.

    beginnings --> race (with the solver's own starts) --> finish --> moves --> last moves

A beginning offers designs to start from, such as the answer to a simpler problem. A move offers
designs that may beat the leader. Each offers nothing where it does not apply, so any mixture of
features gets all that suit it. A `Strategy` lists them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from .._linalg import complex_normal
from ..methods.auto import Auto
from ..methods.method import Entry, Method, RacingSolver
from ..methods.monitor import Monitor
from ..methods.run import Design, Run
from ..model.draws import ROUGH_OUTAGE
from ..model.error_models import with_few_draws, with_validation_draws, with_white_errors
from ..model.problem import Problem
from ..model.surface import Surface, joined
from ..model.variants import subsampled
from .race import race
from .repair import repaired
from .scored import Scored, better, needs_correlated_errors, score, stalled_if_ahead
from .simpler import without_limits

Beginning = Callable[["Search"], Iterable[Design]]
Move = Callable[["Search", Scored], Iterable[Scored]]

# The starts race on at most this many of the channels. The winner goes on with them all.
_RACED = 128


class Strategy(NamedTuple):
    single_link: Callable[["Search"], Scored]  # the whole search for the paper's own problem
    beginnings: Sequence[Beginning]
    moves: Sequence[Move]  # for a search from scratch, in white noise
    last_moves: Sequence[Move]  # for every search, under the exact model of the errors


@dataclass
class Search:
    """One method on one problem. `starts=None` leaves their number to the rule of `race.py`."""

    strategy: Strategy
    method: Method
    problem: Problem
    seed: int
    starts: int | None
    monitor: Monitor
    _by_columns: dict[tuple[int, int], Scored] = field(default_factory=dict)

    def best(self) -> Scored:
        """The best design found from scratch."""
        problem = self.problem
        if not (isinstance(self.method, Auto) and (problem.extensions or problem.is_general)):
            return self.strategy.single_link(self)
        if problem.csi.correlated:
            return self._refined(self.on(with_white_errors(problem)).best())
        return self._improved(self.raced(), *self.strategy.moves, *self.strategy.last_moves)

    def onward(self, design: Design) -> Scored:
        """The best design found from this one."""
        if self.problem.csi.correlated and isinstance(self.method, Auto):
            return self._refined(self.on(with_white_errors(self.problem)).onward(design), design)
        return self._improved(self.resume(design), *self.strategy.last_moves)

    def on(self, problem: Problem) -> "Search":
        """The same search on another problem."""
        return replace(self, problem=problem, _by_columns={})

    def answer_to(self, simpler: Problem, starts: int | None = None) -> Scored:
        """The default method's best design for a simpler problem. The callback hears nothing."""
        quiet = replace(self.on(simpler), method=Auto(), monitor=self.monitor.silent())
        return replace(quiet, starts=starts or self.starts).best()

    @cached_property
    def design_without_limits(self) -> Design:
        """The best design for the problem without its limits. It is sought only once."""
        assert self.problem.request
        design = self.answer_to(without_limits(self.problem, self.problem.request)).run.design
        return design._replace(W=design.W * (1 - 1e-12))  # Rounding must not pass a cap on power.

    def with_columns(self, streams: int, noise_columns: int) -> Scored:
        """The best design with so many streams and columns of noise. It is sought only once."""
        if (key := (streams, noise_columns)) not in self._by_columns:
            problem = self.problem.with_network(noise_columns=noise_columns)
            self._by_columns[key] = replace(self, problem=replace(problem, streams=streams)).best()
        return self._by_columns[key]

    def resume(self, design: Design) -> Scored:
        """One run from this design, or the design itself if that is no worse."""
        found = self.checked(self.solver_for(design).resume(design, self.monitor))
        if design.W.shape != found.run.design.W.shape or not self.problem.extensions:
            return found
        # Kinks are rounded off on the way, which can cost the last digits of an optimum.
        return better(found, stalled_if_ahead(self.scored(found, design), found))

    def solver_for(self, design: Design) -> RacingSolver:
        """The solver for a new run, with as many streams as this design has."""
        streams, problem = self.problem.network.streams_in(design.W.shape[-1]), self.problem
        self.monitor.begin_run()
        is_same = streams == problem.streams
        return self._auto.solver(problem if is_same else replace(problem, streams=streams))

    def checked(self, run: Run) -> Scored:
        """A run with its score. Limits that depend on Eve's draws are first made to hold."""
        found = self._timed(partial(score, self._judged_on, run))
        is_drawn = self.problem.request and self.problem.csi.eve_draws
        return repaired(found, self.problem, self._auto, self.monitor) if is_drawn else found

    def scored(self, found: Scored, design: Design | None = None) -> Scored:
        """This run, or the same with another design, as the search judges it."""
        return self._timed(partial(found.on, self._judged_on, design))

    def _timed(self, scoring: Callable[[], Scored]) -> Scored:
        """Score a design. On many draws that takes long, and `max_time` must leave room for it."""
        began, found = self.monitor.seconds, scoring()
        self.monitor.reserve((self.monitor.seconds - began) * self.problem.is_robust)
        return found

    @property
    def _auto(self) -> Auto:
        """The method. The paper's get no further than `single_link` and `resume`."""
        return cast(Auto, self.method)

    @cached_property
    def _judged_on(self) -> Problem:
        """The problem that designs are scored on. Limits must hold on fresh draws of Eve."""
        return with_validation_draws(self.problem) if self.problem.request else self.problem

    def raced(self) -> Scored:
        """The finished winner of a race among the beginnings and the solver's own starts."""
        problem, rng = self.problem, np.random.default_rng(self.seed)
        sample = with_few_draws(subsampled(problem, _RACED) if problem.F.any() else problem)
        solver = self._auto.solver(sample)
        given = [design for offer in self.strategy.beginnings for design in offer(self)]

        def enter(number: int, leader: Entry | None) -> Entry:
            self.monitor.begin_run()
            if number < len(given):
                return solver.enter_from(given[number], self.monitor)
            return solver.enter(rng, number - len(given), self.monitor)

        rule = (0, len(given) + self.starts) if self.starts else (solver.patience, len(given))
        winner, count = race(enter, self.monitor, *rule)
        run = winner.finish()
        leader = self.checked(run) if sample is problem else self._on_all(run.design)
        others = (self.scored(leader, x) for x in given if x.W.shape == leader.run.design.W.shape)
        return better(leader, *others)._replace(starts=min(count, self.starts or count))

    def _on_all(self, design: Design) -> Scored:
        """Go on with all the draws and channels, from a design for a sample of them."""
        problem, solver = self.problem, self.solver_for(design)
        is_close = len(design.W) == problem.count and problem.network.outage >= ROUGH_OUTAGE
        return self.checked((solver.refine if is_close else solver.resume)(design, self.monitor))

    def _improved(self, leader: Scored, *moves: Move) -> Scored:
        for move in moves:
            for found in () if self.monitor.is_over else move(self, leader):
                leader = better(leader, found)
                if self.monitor.is_over:
                    break
        return leader

    def _refined(self, rough: Scored, start: Design | None = None) -> Scored:
        """From the design for white errors to one for the exact model, if that is worthwhile."""
        problem, found = self.problem, self.scored(rough)
        if start and len(start.W) == problem.count:
            found = better(found, self.scored(found, start))
        if self.monitor.is_over or not needs_correlated_errors(problem, rough):
            return found
        W, surface, _ = design = found.run.design
        if problem.sectors > 1 and not (problem.fixed or problem.amplifiers):
            # Less energy in a sector may gain, but not to first order while that sector has it all.
            rng, stacks = np.random.default_rng(self.seed), (x.blocks() for x in surface.parts)
            moved = (x + 0.05 * complex_normal(x.shape, rng) / x.shape[-1] ** 0.5 for x in stacks)
            design = Design(W, joined(list(map(Surface.from_blocks, moved))))
        if (sample := with_few_draws(problem)) is problem:
            refined = self.resume(design)
        else:
            refined = self._on_all(
                self.on(sample).solver_for(design).resume(design, self.monitor).design
            )
        return self._improved(better(found, refined), *self.strategy.last_moves)
