"""The best design for a question: a race of starts, helped by the answers to simpler problems.

Such a simpler problem is called a guide. Its solvers can do what one descent cannot, such as choose
whom to serve.
"""

from dataclasses import replace

import numpy as np

from .._linalg import norm
from ..methods.auto import Auto
from ..methods.general.attempt import Attempt
from ..methods.general.goals.limits import NEAR_ENOUGH
from ..methods.general.quantities.leaks import is_sampled
from ..methods.general.solvers.limits import LimitSolver
from ..methods.run import Design
from ..model.problem import Problem
from ..model.question import Limit, Question
from .scored import Scored, better, score
from .sets import SetSearch
from .single import Search
from .starts import Quota, best_of_starts

# A start agrees with the best if it comes within this share of it.
_AGREED = 3e-3
# On many channels, the best surface gets a fresh W while that gains, so many times at most.
_REFRESHED = 3
# A secrecy rate below this share of a random design's rate counts as none.
_SILENT = 1e-6
# A Bob with a floor counts this many times as much when a guide chooses whom to serve.
_PREFERRED = 3.0
# The weight of a Bob without one, when a guide is to reach the others' floors.
_IGNORED = 1e-3
# Less room above a floor than this share of it is within the search's own tolerance.
_ROOM = 1e-5
_RATES = ("secrecy_rates", "rates_bob", "secrecy_rate", "efficiency")


class LimitSearch(Search):
    def _searched(self, problem: Problem) -> Scored:
        sample = problem.with_few_draws()
        solver, rng = self.method.solver(sample), np.random.default_rng(self.seed)
        assert isinstance(solver, LimitSolver)
        given = [self._answer_to(guide) for guide in self._first_guides(problem)]

        def enter(number: int, leader: Attempt | None) -> Attempt:
            self.watch.begin_run()
            if number < len(given):
                return solver.enter_from(given[number], self.watch)
            return solver.enter(rng, number - len(given), self.watch)

        quota = Quota(self.starts + len(given)) if self.starts else self._quota(problem)
        winner, count = best_of_starts(enter, quota, self.watch)
        count = min(count, self.starts or count)  # Guides come on top of the starts asked for.
        best = score(problem, solver.finish(winner))._replace(starts=count)
        best = better(best, *(best.on(problem, design) for design in given))
        if problem.count > 1 and not problem.errors:
            best = self._refreshed(best, solver)
        if sample is not problem:
            best = self._resumed(best.run.design)._replace(starts=count)
        if self.watch.is_over:  # A start that was on its way up to its floors may just need power.
            W, surface, _ = best.run.design
            louder = Design(W * (problem.count**0.5 / (norm(W) or 1) * (1 - 1e-12)), surface)
            return best if best.is_feasible else better(best, best.on(problem, louder))
        is_met = best.run.history["miss"][-1] <= NEAR_ENOUGH
        if is_sampled(problem) and is_met and best.rates.secrecy_rate > _SILENT:
            return best  # Other draws may say that it misses, which `mended` sees to.
        return self._guided(best, problem)

    def _first_guides(self, problem: Problem) -> list[Problem]:
        """Their designs are the first starts, and the result is never worse than one of them."""
        is_led = _begins_free(problem) or _is_one_target(problem)
        return [without_limits(problem)] * is_led + _favouring_probes(problem)

    def _guided(self, best: Scored, problem: Problem) -> Scored:
        guides = filter(None, [guide_to(problem, best), _choosing_users(problem)])
        for guide in {(each.power, each.network): each for each in guides}.values():
            design = self._answer_to(guide)
            is_least_power = best.is_feasible and _has_only_targets(problem)
            if not is_least_power or _has_room(best.on(problem, design), best):
                best = better(best, self.resume(design))
        return best

    def _answer_to(self, guide: Problem) -> Design:
        return from_guide(self._best_for(guide).run.design, guide, self.problem)

    def _best_for(self, guide: Problem) -> Scored:
        plain = SetSearch if guide.count > 1 or guide.has_doubt else Search
        kind = type(self) if guide.question else plain
        return kind(Auto(), guide, self.seed, self.starts, self.watch.silent()).best(guide.streams)

    def _refreshed(self, best: Scored, solver: LimitSolver) -> Scored:
        for _ in range(_REFRESHED):
            if self.watch.is_over or not best.is_feasible:
                break
            self.watch.begin_run()
            fresh = score(solver.problem, solver.with_fresh_W(best.run.design, self.watch))
            gained, best = fresh.merit - best.merit, better(best, fresh)
            if gained < _AGREED * abs(best.merit):
                break
        return best

    def _quota(self, problem: Problem) -> Quota:
        """Several Bobs make many optima, and each of the first few has a start that favours him.

        There are most where they share out a band, or too few antennas.
        """
        if _is_one_target(problem):
            return Quota(1)
        if problem.network.bobs == 1:
            return Quota(2, 4, 2, _AGREED)
        if shares_out_a_band(problem):
            return Quota(16)
        if _is_crowded(problem) and problem.question and problem.question.limits:
            return Quota(16, 32, patience=14)
        return Quota(6, 10, 3, _AGREED, patience=5)


def shares_out_a_band(problem: Problem) -> bool:
    return problem.network.bobs > 1 and problem.count > 1 and problem.channels.shares_power


def without_limits(problem: Problem) -> Problem:
    """For the highest secrecy rate. Of all the limits, only the amplifiers' budget is kept."""
    if not (problem.amplifiers and (question := problem.question)):
        return problem.plain
    network = problem.network
    question = question.without_limits(objective=network.objective, weights=network.weights)
    return replace(problem, question=question)


def _favouring_probes(problem: Problem) -> list[Problem]:
    """For the most power at the probes. A harvester's curve may have no slope at lower powers."""
    question = problem.question
    if not (question and question.reads_probes and problem.channels.probes):
        return []
    objectives = ("sum", "min")[: 1 + (len(problem.channels.antennas_by_probe) > 1)]
    aims = (
        question.without_limits(maximize="received", objective=x, weights=None) for x in objectives
    )
    return [replace(problem, question=each) for each in aims]


def _begins_free(problem: Problem) -> bool:
    """Whether the best design without the limits is the first start.

    A limit that this design meets then costs nothing. Where it is slow to find, it is sought only
    if no limit turns out to bind.
    """
    assert problem.question
    is_slow = problem.has_doubt or shares_out_a_band(problem)
    return problem.question.asked.has_plain_aim and problem.question.has_own_limits and not is_slow


def _has_only_targets(problem: Problem) -> bool:
    """Whether it asks for the least power under floors on secrecy, and under no other limits."""
    question = problem.question
    assert question
    is_least_power = question.asked.aim == "power" and question.sign < 0
    return is_least_power and _secrecy_floors(question) == question.limits


def _is_one_target(problem: Problem) -> bool:
    """Whether it is so for a lone Bob on one exact channel, for whom a guide is enough."""
    is_quick = problem.network.bobs == problem.count == 1 and not problem.errors
    return is_quick and _has_only_targets(problem)


def _secrecy_floors(question: Question) -> list[Limit]:
    return [x for x in question.limits if x.side < 0 and x.name.startswith("secrecy_rate")]


def _has_room(guided: Scored, best: Scored) -> bool:
    """Whether, at the same power, it is clearly further above its floors than the best is."""
    assert guided.standing and best.standing
    return guided.standing.miss < best.standing.miss - _ROOM


def _is_crowded(problem: Problem) -> bool:
    return problem.network.bobs * problem.streams > problem.antennas


def guide_to(problem: Problem, best: Scored) -> Problem | None:
    """A guide that may lead to a better design than this one.

    One is needed if the limits were missed, or if none binds. So it is if the search ended with no
    secrecy: while Eve is ahead it gains by sending less, and from nothing there is no way back.
    For the least power under floors on secrecy alone, the guide has the least power found.
    """
    assert problem.question and best.standing
    question, asked = problem.question, problem.question.asked
    if asked.has_plain_aim and not question.has_own_limits:  # It is a guide itself.
        return None
    if best.is_feasible:
        is_silent = best.rates.secrecy_rate < _SILENT * question.typical["secrecy_rate"].item()
        binds = any(best.standing.binding[name].any() for _, name in asked.limited)
        if asked.has_plain_aim:
            is_needed = (is_silent or not binds) and not _begins_free(problem)
            return without_limits(problem) if is_needed else None
        if is_silent and (asked.wants_secrecy or asked.aim == "efficiency"):
            return without_limits(problem)
        if not _has_only_targets(problem):
            return None
        problem = problem.plain.at_power(best.standing.value)
    bounds = np.zeros(problem.network.bobs)
    for limit in (x for x in _secrecy_floors(question) if x.name == "secrecy_rates"):
        bounds[limit.entry] = limit.bound
    if bounds.all():  # They rise in proportion to their floors.
        problem = problem.with_network(weights=tuple(bounds.min() / bounds), objective="min")
    elif bounds.any():
        weights = tuple(np.where(bounds, 1, _IGNORED))
        problem = problem.with_network(weights=weights, objective="sum")
    return without_limits(problem)


def _choosing_users(problem: Problem) -> Problem | None:
    """With too many Bobs to serve, a guide that prefers those who have floors."""
    assert problem.question
    network, question = problem.network, problem.question
    is_sum = question.sign > 0 and question.asked.objective == "sum"
    if not (is_sum and _is_crowded(problem) and question.asked.aim in _RATES) or problem.amplifiers:
        return None
    floored = {x.entry for x in question.limits if x.side < 0 and x.name in _RATES[:2]}
    if len(floored) == network.bobs or (_begins_free(problem) and not floored):
        return None
    weights = [x * _PREFERRED ** (k in floored) for k, x in enumerate(network.weights)]
    return problem.plain.with_network(weights=tuple(weights))


def from_guide(design: Design, guide: Problem, problem: Problem) -> Design:
    """A design for a guide, as one for the real problem. It sends the same watts."""
    return Design(design.W * (guide.power / problem.power) ** 0.5, design.surface)
