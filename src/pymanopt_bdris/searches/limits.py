"""The best design for a question: a race of starts, helped by the answers to plain problems."""

import numpy as np

from .._linalg import norm
from ..methods.auto import Auto
from ..methods.general.attempt import Attempt
from ..methods.general.leaks import is_sampled
from ..methods.general.limited import LimitSolver
from ..methods.general.limits import NEAR_ENOUGH
from ..methods.run import Design
from ..model.problem import Problem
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
_RATES = ("secrecy_rates", "rates_bob", "secrecy_rate", "efficiency")


class LimitSearch(Search):
    def _searched(self, problem: Problem) -> Scored:
        sample = problem.with_few_draws()
        solver, rng = self.method.solver(sample), np.random.default_rng(self.seed)
        assert isinstance(solver, LimitSolver)

        def enter(number: int, leader: Attempt | None) -> Attempt:
            self.watch.begin_run()
            return solver.enter(rng, number, self.watch)

        quota = Quota(self.starts) if self.starts else self._quota(problem)
        winner, count = best_of_starts(enter, quota, self.watch)
        best = score(problem, solver.finish(winner))._replace(starts=count)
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

    def _guided(self, best: Scored, problem: Problem) -> Scored:
        has_plain_aim = bool(problem.question and problem.question.asked.has_plain_aim)
        guides = filter(None, [guide_to(problem, best), _choosing_users(problem)])
        for plain in {(each.power, each.network): each for each in guides}.values():
            search = SetSearch if problem.count > 1 or problem.has_doubt else Search
            guide = search(Auto(), plain, self.seed, self.starts, self.watch.silent())
            given = from_guide(guide.best(problem.streams), plain, problem)
            is_final = given.is_feasible and plain.network == problem.network and has_plain_aim
            best = better(best, given, *([] if is_final else [self._resumed(given.run.design)]))
        return best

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
        if problem.network.bobs == 1:
            return Quota(2, 4, 2, _AGREED)
        if problem.count > 1 and problem.channels.shares_power:
            return Quota(16)
        if _is_crowded(problem) and problem.question and problem.question.limits:
            return Quota(16, 32, patience=14)
        return Quota(6, 10, 3, _AGREED, patience=5)


def _is_crowded(problem: Problem) -> bool:
    return problem.network.bobs * problem.streams > problem.antennas


def guide_to(problem: Problem, best: Scored) -> Problem | None:
    """A plain problem whose solvers may do better, since they choose whom to serve.

    One is needed if the limits were missed, or if none binds. So it is if the search ended with no
    secrecy: while Eve is ahead it gains by sending less, and from nothing there is no way back.
    For the least power under floors on secrecy alone, the guide has the least power found.
    """
    assert problem.question and best.standing
    question, asked, plain = problem.question, problem.question.asked, problem.plain
    floors = [x for x in question.limits if x.side < 0 and x.name.startswith("secrecy_rate")]
    if best.is_feasible:
        is_silent = best.rates.secrecy_rate < _SILENT * question.typical["secrecy_rate"].item()
        is_free = asked.has_plain_aim and not any(map(np.any, best.standing.binding.values()))
        if is_free or (is_silent and (asked.wants_secrecy or asked.aim == "efficiency")):
            return plain
        if asked.aim != "power" or question.sign > 0 or floors != question.limits:
            return None
        plain = plain.at_power(best.standing.value)
    bounds = np.zeros(problem.network.bobs)
    for limit in (x for x in floors if x.name == "secrecy_rates"):
        bounds[limit.entry] = limit.bound
    if bounds.all():  # They rise in proportion to their floors.
        return plain.with_network(weights=tuple(bounds.min() / bounds), objective="min")
    if bounds.any():
        return plain.with_network(weights=tuple(np.where(bounds, 1, _IGNORED)), objective="sum")
    return plain


def _choosing_users(problem: Problem) -> Problem | None:
    """With too many Bobs to serve, a plain problem that prefers those who have floors."""
    assert problem.question
    network, question = problem.network, problem.question
    is_sum = question.sign > 0 and question.asked.objective == "sum"
    if not (is_sum and _is_crowded(problem) and question.asked.aim in _RATES):
        return None
    floored = {x.entry for x in question.limits if x.side < 0 and x.name in _RATES[:2]}
    weights = [x * _PREFERRED ** (k in floored) for k, x in enumerate(network.weights)]
    has_choice = len(floored) < network.bobs
    return problem.plain.with_network(weights=tuple(weights)) if has_choice else None


def from_guide(found: Scored, plain: Problem, problem: Problem) -> Scored:
    """A design for the guiding problem, as one for the real one. It sends the same watts."""
    W, surface, _ = found.run.design
    return found.on(problem, Design(W * (plain.power / problem.power) ** 0.5, surface))
