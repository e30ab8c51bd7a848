"""The search that a solve's settings stand for."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._checks import Infeasible, InputError, warn
from ..circuits.hardware import Hardware
from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.monitor import Monitor
from ..methods.rewritings.selection import Selection
from ..methods.run import Design, Run, Status
from ..model.error_models import with_validation_draws
from ..model.orders import has_order, in_best_order, with_messages
from ..model.problem import Problem
from ..searches.access import in_searched_order, with_contained
from ..searches.ideal import IdealSearch, in_its_unit
from ..searches.power import at_best_power, at_least_power
from ..searches.repair import repaired, rescaled
from ..searches.scored import Scored, better, score
from ..searches.simpler import towards_floors
from .building import built
from .settings import Settings

# Limits that are missed by less than this share can be met only exactly, if at all.
_TOUCHING = 1e-4
_FLAT = (
    "The quantity {!r} had no slope at any design that was tried, so it could not guide the "
    "search. Smooth it, or give a `start` at which it has one."
)


def find(
    method: Method,
    problem: Problem,
    settings: Settings,
    monitor: Monitor,
    start: Design | None = None,
) -> tuple[Scored, Problem]:
    """The best design found, and the problem at the power and in the order that it is for."""
    if problem.is_cascade and not settings.reciprocal:
        problem = replace(problem, reciprocal=False)
    kind = settings.starts, settings.streams == "auto", settings.reciprocal
    search, posed = IdealSearch(method, settings.seed, monitor, *kind), problem
    best = partial(_best, search, settings.hardware, start)
    if (request := problem.request) and isinstance(method, Auto):
        if problem.network.traffic:
            found, problem = _best_decoding(search, method, settings.hardware, start, problem)
        else:
            found = best(problem)
        if problem.csi.errors and (settings.hardware or not found.is_feasible):
            found = _with_status(repaired(found, problem, method, monitor), monitor)
        return _checked(rescaled(found, problem, request), problem), problem
    if settings.power_cap or (settings.target_rate and problem.csi.errors):
        # It takes dozens of solves, which only the default solver can afford.
        quick = replace(
            search, method=Auto(), monitor=monitor.silent() if method.restarts else Monitor()
        )
        given = None if settings.hardware else start
        posed = at_best_power(problem.plain, partial(_best, quick, None, given))
    if not settings.target_rate:
        return best(posed), posed
    target = np.array(settings.target_rate, float).item()
    found = at_least_power(posed.plain, target, best, problem.power)
    return _checked(found.on(problem), problem), problem


def _best_decoding(
    search: IdealSearch,
    method: Auto,
    hardware: Hardware | None,
    start: Design | None,
    problem: Problem,
) -> tuple[Scored, Problem]:
    """The best design where the messages are no broadcast, and the problem in its order."""

    def quietly(other: Problem, design: Design | None, starts: int | None = None) -> Scored:
        starts = None if design else starts or search.starts
        quiet = replace(search, monitor=monitor.silent(), starts=starts)
        if found.is_feasible and not design:  # A rival that misses its limits at first is none.
            quiet.strategy = quiet.strategy._replace(last_moves=())
        return _best(quiet, hardware, design, other)

    monitor = search.monitor
    if start:
        run = Run(start, Status.FEASIBLE, {})
        if len(start.W) == problem.count:
            problem = in_best_order(problem, lambda each: score(each, run).merit)
        return _best(search, hardware, start, problem), problem
    problem, raced = in_searched_order(problem, method, search.seed, monitor.silent())
    found = _best(search, hardware, None, problem)
    if raced and not (hardware or monitor.is_over) and found.is_feasible:
        found = better(found, quietly(problem, raced))
    if has_order(problem) and problem.request and not (found.is_feasible or monitor.is_over):
        # Where every order misses the limits at first, the race says little of which is best.
        floors = towards_floors(problem, problem.request)
        floors, raced = in_searched_order(floors, method, search.seed, monitor.silent())
        reordered = with_messages(problem, floors.network.messages)
        if (other := quietly(reordered, raced)).merit > found.merit:
            found, problem = better(found, other), reordered
    return _with_status(with_contained(problem, found, quietly, monitor), monitor), problem


def _best(
    search: IdealSearch, hardware: Hardware | None, start: Design | None, problem: Problem
) -> Scored:
    """The best design, in the user's order of Bobs. A search that was cut short says so."""
    is_sorted = problem.network.bobs > 1 and not problem.request  # Limits name Bobs by number.
    ordered = Selection.in_order(problem) if is_sorted else None
    posed = in_its_unit(ordered.problem if ordered else problem)
    start = ordered.apply(start) if ordered and start else start
    found = built(search, posed, hardware, start) if hardware else search.best(posed, start)
    if ordered or problem.csi.eve_draws:
        design = ordered.invert(found.run.design) if ordered else None
        found = found.on(with_validation_draws(problem), design)
    return _with_status(found, search.monitor)


def _with_status(found: Scored, monitor: Monitor) -> Scored:
    """The design, marked as cut short if the callback or the clock has ended the search."""
    if not monitor.is_over:
        return found
    return found.with_status(Status.STOPPED if monitor.stopped else Status.TIME_LIMIT)


def _checked(found: Scored, problem: Problem) -> Scored:
    """The design if it meets its limits. Otherwise an error names those that it misses."""
    assert problem.request and found.report
    asked, status = problem.request.asked, found.run.status
    flat = problem.request.still_flat(found.report.quantities)
    if found.is_feasible:
        if asked.aim in flat and status not in (Status.TIME_LIMIT, Status.STOPPED):
            warn(_FLAT.format(asked.aim))
            return found.with_status(Status.STALLED)
        if asked.objective == "fairness" and np.min(found.report.quantities[asked.aim]) < 0:
            raise InputError(
                f'"fairness" is a geometric mean, and {asked.aim} has negative entries in the best '
                'design found. If it is in decibels, their "sum" is what you want.'
            )
        return found
    caps = asked.power if isinstance(asked.power, tuple) else [asked.power]
    cap = " and ".join(getattr(each, "text", f"{each:.6g} W") for each in caps)
    target = np.array(asked.target_rate).tolist()
    what = f"target_rate = {target} is" if target else "The limits are"
    shortfall = problem.request.shortfall(found.report.quantities)
    nearest = f"the nearest design found misses {shortfall}"
    if status in (Status.TIME_LIMIT, Status.STOPPED):
        raise InputError(f"{what} not met yet: {nearest}. {status.message}")
    if found.report.miss < _TOUCHING:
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
