"""The search that a solve's settings stand for."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..circuits.hardware import Hardware
from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.rewritings.selection import Selection
from ..methods.run import Design, Status
from ..methods.watch import Watch
from ..model.problem import Problem
from ..searches.ideal import IdealSearch, in_its_unit
from ..searches.power import at_best_power, at_least_power
from ..searches.scored import Scored
from .building import built
from .settings import Settings


def find(
    method: Method, problem: Problem, settings: Settings, watch: Watch, start: Design | None = None
) -> tuple[Scored, Problem]:
    """The best design found, and the problem at the power that it uses."""
    kind = settings.starts, settings.streams == "auto", settings.reciprocal
    search, posed = IdealSearch(method, settings.seed, watch, *kind), problem
    best = partial(_best, search, settings.hardware, start)
    if isinstance(target := settings.target_rate, tuple):
        # All are met once the least of the rates over their targets is 1.
        posed = problem.with_network(weights=tuple(min(target) / np.array(target)), objective="min")
    if settings.power_cap or (target and problem.errors):
        # It takes dozens of solves, which only the default solver can afford.
        quick = replace(search, method=Auto(), watch=watch.silent() if method.restarts else Watch())
        given = None if settings.hardware else start
        posed = at_best_power(posed, partial(_best, quick, None, given))
    if not target:
        return best(posed), posed
    cap = getattr(settings.power, "text", f"{settings.power:.6g} W")
    found, posed = at_least_power(posed, target, best, cap)
    return found.on((used := problem.at_power(posed.power)).with_unseen_eves()), used


def _best(
    search: IdealSearch, hardware: Hardware | None, start: Design | None, problem: Problem
) -> Scored:
    """At this very power. A search that was cut short says so, even if its best run had ended."""
    ordered = Selection.in_order(problem) if problem.network.bobs > 1 else None
    posed = in_its_unit(ordered.problem if ordered else problem)
    start = ordered.apply(start) if ordered and start else start
    found = built(search, posed, hardware, start) if hardware else search.best(posed, start)
    if ordered or problem.eve_draws:
        design = ordered.invert(found.run.design) if ordered else None
        found = found.on(problem.with_unseen_eves(), design)
    if search.watch.is_over:
        return found.with_status(Status.STOPPED if search.watch.stopped else Status.TIME_LIMIT)
    return found
