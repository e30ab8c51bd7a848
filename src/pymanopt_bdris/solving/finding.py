"""The search that a solve's settings stand for."""

from dataclasses import replace

import numpy as np

from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.run import Design, Status
from ..methods.watch import Watch
from ..model.order import Ordering
from ..model.units import as_typed
from ..model.wiretap import Wiretap
from ..model.wiretaps import Wiretaps
from ..searches.band import search_for
from ..searches.errors import needs_exact_errors, nudged
from ..searches.one_way import OneWay, can_gain, has_a_choice
from ..searches.power import at_best_power, at_least_power
from ..searches.starts import Scored, better, score
from .building import built
from .settings import Settings


def find(
    method: Method, wiretap: Wiretap, settings: Settings, watch: Watch, start: Design | None = None
) -> tuple[Scored, Wiretap]:
    """The best design found, and the problem at the power that it uses."""
    problem, target = wiretap, settings.target_rate
    if isinstance(target, tuple):  # All are met once the least of the rates over them is 1.
        weights = tuple((min(target) / np.array(target)).tolist())
        problem = replace(
            wiretap, network=wiretap.network._replace(weights=weights, objective="min")
        )
    if isinstance(wiretap, Wiretaps) or problem.network.bobs == 1:
        found, used = _find(method, problem, settings, watch, start)
        if problem is wiretap:
            return found, used
        used = wiretap.at_power(used.power)
        return unflattered(used, found, rescore=True), used
    ordering = Ordering(problem)
    start = start and start._replace(W=ordering.sorted(start.W))
    found, used = _find(method, ordering.problem, settings, watch, start)
    design = found.run.design._replace(W=ordering.restored(found.run.design.W))
    used = wiretap if used.power == wiretap.power else wiretap.at_power(used.power)
    return unflattered(used, found.with_design(design), rescore=True), used


def _find(
    method: Method, wiretap: Wiretap, settings: Settings, watch: Watch, start: Design | None
) -> tuple[Scored, Wiretap]:
    def best(problem: Wiretap) -> Scored:
        if not (hardware := settings.hardware):
            return ideal(problem, method, watch)
        return built(method, problem, hardware, unwatched, settings.starts, settings.seed, watch)

    def unwatched(problem: Wiretap) -> Scored:
        return ideal(problem, Auto(), watch.silent() if isinstance(method, Auto) else Watch())

    def ideal(problem: Wiretap, method: Method, watch: Watch) -> Scored:
        return best_ideal(method, problem, settings, watch, start)

    if settings.power_cap or (settings.target_rate and wiretap.errors):
        # It takes dozens of solves, which only the default solver can afford.
        wiretap = at_best_power(wiretap, unwatched)
    if not settings.target_rate:
        return best(wiretap), wiretap
    found, used = at_least_power(wiretap, settings.target_rate, best, as_typed(settings.power))
    if watch.is_over:  # It meets the target, but less power might have done.
        status = Status.STOPPED if watch.stopped else Status.TIME_LIMIT
        found = found._replace(run=found.run._replace(status=status))
    return found, used


def best_ideal(
    method: Method, wiretap: Wiretap, settings: Settings, watch: Watch, start: Design | None
) -> Scored:
    """From `start`; and from scratch if there is none, or if `starts` asks for that.

    A non-reciprocal design goes on from the reciprocal one, and so is never below it.
    """
    is_fresh = not start or bool(settings.starts)

    def solve(problem: Wiretap, design: Design | None) -> Scored:
        search = search_for(method, problem, settings.seed, settings.starts, watch)
        if design:
            return search.resume(design)
        return search.fewest_best() if settings.streams == "auto" else search.best(problem.streams)

    def reciprocal(design: Design | None) -> Scored:
        if not (wiretap.correlated and wiretap.sectors > 1 and isinstance(method, Auto)):
            return solve(wiretap, design)
        rough = solve(wiretap.uncorrelated(), design)
        if watch.is_over or not needs_exact_errors(wiretap, rough):
            return rescored(rough)
        near = rough.run.design if wiretap.fixed else nudged(rough.run.design, settings.seed)
        return better(rescored(rough), solve(wiretap, near))

    def rescored(found: Scored) -> Scored:
        return found._replace(rates=score(wiretap, found.run).rates)

    is_free = not (settings.reciprocal or wiretap.fixed)
    lopsided = start if start and is_free and not start.surface.is_lossless else None
    found = [reciprocal(start)] if start and not lopsided else []
    found += [reciprocal(None)] if is_fresh else []
    if lopsided or (is_free and can_gain(wiretap) and not watch.is_over):
        one_way = OneWay(wiretap.uncorrelated() if wiretap.correlated else wiretap, solve)
        designs = [*(each.run.design for each in found), *([lopsided] if lopsided else [])]
        found += [rescored(one_way.onward(design)) for design in designs]
        if is_fresh and (settings.starts or has_a_choice(wiretap)) and not watch.is_over:
            found.append(rescored(one_way.afresh()))
    if start and wiretap.correlated and start.W.shape == found[0].run.design.W.shape:
        # A simpler model of the errors may have led away from it.
        found.append(rescored(found[0].with_design(start)))
    return unflattered(wiretap, max(found, key=lambda each: each.merit))


def unflattered(wiretap: Wiretap, found: Scored, rescore: bool = False) -> Scored:
    """A design for drawn Eves, with its rates on other draws."""
    if wiretap.eve_errors is None and not rescore:
        return found
    return found._replace(rates=score(wiretap.with_unseen_eves(), found.run).rates)
