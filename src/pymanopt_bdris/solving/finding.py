"""The search that a solve's settings stand for."""

from dataclasses import replace

import numpy as np

from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.rewritings.selection import Selection
from ..methods.run import Design, Status
from ..methods.watch import Watch
from ..model.problem import Problem
from ..model.units import as_typed
from ..searches.ideal import IdealSearch, in_its_unit
from ..searches.power import at_best_power, at_least_power
from ..searches.scored import Scored
from .building import built
from .settings import Settings


def find(
    method: Method, problem: Problem, settings: Settings, watch: Watch, start: Design | None = None
) -> tuple[Scored, Problem]:
    """The best design found, and the problem at the power that it uses."""
    any_streams, posed = settings.streams == "auto", problem
    search = IdealSearch(
        method, settings.seed, watch, settings.starts, any_streams, settings.reciprocal
    )
    if isinstance(target := settings.target_rate, tuple):
        # All are met once the least of the rates over their targets is 1.
        posed = problem.with_network(weights=tuple(min(target) / np.array(target)), objective="min")
    if settings.power_cap or (target and problem.errors):
        # It takes dozens of solves, which only the default solver can afford.
        quick = replace(search, method=Auto(), watch=watch.silent() if method.restarts else Watch())
        posed = at_best_power(
            posed, lambda at: _best(quick, at, replace(settings, hardware=None), start)
        )
    if target:
        cap = as_typed(settings.power)
        found, posed = at_least_power(
            posed, target, lambda at: _best(search, at, settings, start), cap
        )
    else:
        found = _best(search, posed, settings, start)
    if isinstance(target, tuple):
        posed = problem.at_power(posed.power)
        found = found.on(posed.with_unseen_eves())
    return found, posed


def _best(
    search: IdealSearch, problem: Problem, settings: Settings, start: Design | None
) -> Scored:
    """At this very power. A search that was cut short says so, even if its best run had ended."""
    ordered = Selection.in_order(problem) if problem.network.bobs > 1 else None
    posed, start = (
        (ordered.problem, start and ordered.apply(start)) if ordered else (problem, start)
    )
    if settings.hardware:
        found = built(search, in_its_unit(posed), settings.hardware, start)
    else:
        found = search.best(in_its_unit(posed), start)
    if ordered or problem.eve_draws:
        found = found.on(
            problem.with_unseen_eves(), ordered.invert(found.run.design) if ordered else None
        )
    if search.watch.is_over:
        return found.with_status(Status.STOPPED if search.watch.stopped else Status.TIME_LIMIT)
    return found
