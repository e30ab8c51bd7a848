"""The search that a solve's settings stand for."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._checks import Infeasible, InputError, warn
from ..circuits.hardware import Hardware
from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.rewritings.selection import Selection
from ..methods.run import Design, Status
from ..methods.watch import Watch
from ..model.problem import Problem
from ..searches.ideal import IdealSearch, in_its_unit
from ..searches.mending import mended, within_budget
from ..searches.power import at_best_power, at_least_power
from ..searches.scored import Scored
from .building import built
from .settings import Settings

# Limits that are missed by less than this share can be met only exactly, if at all.
_TOUCHING = 1e-4
_FLAT = (
    "The quantity {!r} had no slope at any design that was tried, so it could not guide the "
    "search. Smooth it, or give a `start` at which it has one."
)


def find(
    method: Method, problem: Problem, settings: Settings, watch: Watch, start: Design | None = None
) -> tuple[Scored, Problem]:
    """The best design found, and the problem at the power to which that design is relative."""
    kind = settings.starts, settings.streams == "auto", settings.reciprocal
    search, posed = IdealSearch(method, settings.seed, watch, *kind), problem
    best = partial(_best, search, settings.hardware, start)
    if problem.question and isinstance(method, Auto):
        found = best(problem)
        has_only_budget = problem.amplifiers and not problem.question.has_own_limits
        if problem.errors and not (watch.is_over or has_only_budget):
            found = _as_watched(mended(found, problem, search), watch)
        return _checked(within_budget(found, problem), problem), problem
    if settings.power_cap or (settings.target_rate and problem.errors):
        # It takes dozens of solves, which only the default solver can afford.
        quick = replace(search, method=Auto(), watch=watch.silent() if method.restarts else Watch())
        given = None if settings.hardware else start
        posed = at_best_power(problem.plain, partial(_best, quick, None, given))
    if not settings.target_rate:
        return best(posed), posed
    target = np.array(settings.target_rate, float).item()
    found = at_least_power(posed.plain, target, best, problem.power)
    return _checked(found.on(problem), problem), problem


def _best(
    search: IdealSearch, hardware: Hardware | None, start: Design | None, problem: Problem
) -> Scored:
    """A search that was cut short says so, even if its best run had ended."""
    is_sorted = problem.network.bobs > 1 and not problem.question  # Limits name Bobs by number.
    ordered = Selection.in_order(problem) if is_sorted else None
    posed = in_its_unit(ordered.problem if ordered else problem)
    start = ordered.apply(start) if ordered and start else start
    found = built(search, posed, hardware, start) if hardware else search.best(posed, start)
    if ordered or problem.eve_draws:
        design = ordered.invert(found.run.design) if ordered else None
        found = found.on(problem.with_unseen_eves(), design)
    return _as_watched(found, search.watch)


def _as_watched(found: Scored, watch: Watch) -> Scored:
    if not watch.is_over:
        return found
    return found.with_status(Status.STOPPED if watch.stopped else Status.TIME_LIMIT)


def _checked(found: Scored, problem: Problem) -> Scored:
    """No design outside its limits is ever returned."""
    assert problem.question and found.standing
    asked, status = problem.question.asked, found.run.status
    flat = problem.question.still_flat(found.standing.quantities)
    if found.is_feasible:
        if asked.aim in flat and status is Status.CONVERGED:
            warn(_FLAT.format(asked.aim))
            return found.with_status(Status.STALLED)
        if asked.objective == "fairness" and np.min(found.standing.quantities[asked.aim]) < 0:
            raise InputError(
                f'"fairness" is a geometric mean, and {asked.aim} has negative entries in the best '
                'design found. If it is in decibels, their "sum" is what you want.'
            )
        return found
    cap = getattr(asked.power, "text", f"{asked.power:.6g} W")
    target = np.array(asked.target_rate).tolist()
    what = f"target_rate = {target} is" if target else "The limits are"
    shortfall = problem.question.shortfall(found.standing.quantities)
    nearest = f"the nearest design found misses {shortfall}"
    if status in (Status.TIME_LIMIT, Status.STOPPED):
        raise InputError(f"{what} not met yet: {nearest}. {status.message}")
    if found.standing.miss < _TOUCHING:
        raise Infeasible(
            f"{what} at the very edge of what a power of up to {cap} allows: {nearest}. A search "
            "needs some room inside its limits, so loosen one a little. A cap of 0 on what is "
            "never negative has none."
        )
    raise Infeasible(
        f"{what} out of reach with a power of up to {cap}: {nearest}. The search is local, so "
        "this is no proof. Loosen a limit, or try more power or more starts."
        + "".join(f" {_FLAT.format(name)}" for name in flat)
    )
