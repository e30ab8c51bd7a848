"""The search for the paper's own problem: one Bob, at most one Eve, and one channel.

It is the one special case, since it takes about a millisecond and mostly needs a single start. It
also serves the paper's methods.
"""

from dataclasses import replace

import numpy as np

from ..bounds.singular_values import upper_bound, water_filling
from ..methods.auto import Auto
from ..methods.monitor import Monitor
from ..methods.run import Run, Status
from ..methods.streams import has_idle_stream, narrowed, stream_rates
from ..model.problem import Problem
from ..model.rates import Rates
from .moves import with_columns_added
from .race import race
from .scored import SAME, Scored, better, score
from .search import Search

# An Eve with a lower rate than this is far from saturation, where the plateaus are.
_FAINT = 0.1
# Beside a faint Eve, a stream that carries this many bits is not worth trying to do without.
_SOLID = 0.3
# A design that moving W and Theta together improves by more bits than this is on a plateau.
_PLATEAU = 1e-3


def single_link(search: Search) -> Scored:
    """The best of the starts, or a design with fewer streams if that is better."""
    problem, method, monitor = search.problem, search.method, search.monitor
    rng, solver = np.random.default_rng(search.seed), method.solver(problem)

    def start(number: int, leader: Scored | None) -> Scored:
        monitor.begin_run()
        run = solver.start(rng, number, monitor)
        return leader if leader and run.abandoned else score(problem, run)

    advised = _advised_starts(problem, (first := start(0, None)).run, first.rates)
    best, count = first, search.starts or (advised if method.restarts else 1)
    if count > 1:
        best, count = race(lambda n, x: start(n, x) if n else first, monitor, least=count)
    if problem.streams > 1 and best.run.status is not Status.TIME_LIMIT and not monitor.is_over:
        best = _against_fewer_streams(search, best, is_hard=advised > 1)
    if method.alternates and _is_on_plateau(search, best):
        best = best.with_status(Status.STALLED)
    return best._replace(starts=count)


def _advised_starts(problem: Problem, run: Run, first: Rates) -> int:
    """The number of starts: more than one only where a single one was seen to miss."""
    size, streams = problem.block_shape[-1], problem.streams
    if first.rate_eve > first.rate_bob / 5:
        return 5
    if size <= 2 and problem.F.any() and _is_far_from_ideal(problem, run, first):
        return 5
    cannot_null = problem.antennas < problem.network.edges[-1] - problem.bob_rows + streams
    cannot_null = cannot_null and problem.eve_gain > _FAINT
    return 3 if cannot_null or (streams > 2 and size < 2 * streams) else 1


def _is_far_from_ideal(problem: Problem, run: Run, first: Rates) -> bool:
    """Whether it is over 3% below the bound, which costs as much as a start and is often spared.

    The promise of the modes is below the bound, and close to it if they stand out so clearly that
    a stream was left out.
    """
    enough, promise = first.secrecy_rate / 0.97, water_filling(run.gains)
    if run.gains and (promise > enough or not run.design.W[..., -1].any()):
        return promise > enough
    return upper_bound(problem) > enough


def _against_fewer_streams(search: Search, best: Scored, is_hard: bool) -> Scored:
    """The better of this design and one with a stream less, if some stream may do harm."""
    problem, is_faint = search.problem, best.rates.rate_eve < _FAINT
    if is_faint and not is_hard:
        return best
    (terms, mixtures), fewer = stream_rates(problem, best.run.design), problem.streams - 1
    if (not is_hard and terms[-1] > -SAME) or (is_faint and terms[-1] > _SOLID):
        return best
    if terms[-1] > 0 and best.rates.advantage >= upper_bound(replace(problem, streams=fewer)):
        return best
    without_worst = search.resume(narrowed(best.run.design, mixtures[:, :-1]))
    found = better(search.with_columns(fewer, 0), without_worst)
    return better(best, *with_columns_added(search, found, [fewer]))


def _is_on_plateau(search: Search, best: Scored) -> bool:
    """Whether the default solver can gain by moving W and Theta together. Its design is not used.

    Small gains prove nothing in a narrow valley, or where a stream has been switched off.
    """
    if best.run.status is not Status.CONVERGED:
        return False
    joint = Search(search.strategy, Auto(), search.problem, 0, None, Monitor())
    onward = joint.resume(best.run.design)
    if has_idle_stream(best.run.design.W):
        onward = better(onward, joint.best())
    return onward.rates.advantage - best.rates.advantage > _PLATEAU
