"""The best design for a question: a race of starts, helped by the answers to plain problems."""

import numpy as np

from .._linalg import norm
from ..methods.auto import Auto
from ..methods.general.attempt import Attempt
from ..methods.general.limited import LimitSolver
from ..methods.run import Design
from ..model.problem import Problem
from .scored import Scored, better, score
from .sets import SetSearch
from .single import Search
from .starts import Quota, best_of_starts

# A start agrees with the best if it comes within this share of it.
_AGREED = 3e-3
# Beside other limits, floors that were missed by more than this share are not tried in another way.
_NEAR = 0.1
# A Bob with a floor counts this many times as much when a guide chooses whom to serve.
_PREFERRED = 3.0
_RATES = ("secrecy_rates", "rates_bob", "secrecy_rate", "efficiency")


class LimitSearch(Search):
    def _searched(self, problem: Problem) -> Scored:
        solver, rng = self.method.solver(problem), np.random.default_rng(self.seed)
        assert isinstance(solver, LimitSolver)

        def enter(number: int, leader: Attempt | None) -> Attempt:
            self.watch.begin_run()
            return solver.enter(rng, number, self.watch)

        quota = Quota(self.starts) if self.starts else _quota(problem)
        winner, count = best_of_starts(enter, quota, self.watch)
        best = score(problem, solver.finish(winner))._replace(starts=count)
        if self.watch.is_over:  # A start that was on its way up to its floors may just need power.
            W, surface, _ = best.run.design
            louder = Design(W * (problem.count**0.5 / norm(W) * (1 - 1e-12)), surface)
            return (
                best if best.is_feasible or not W.any() else better(best, best.on(problem, louder))
            )
        guides = filter(None, [guide_to(problem, best), _choosing_users(problem)])
        for plain in {(each.power, each.network): each for each in guides}.values():
            search = Search if problem.count == 1 else SetSearch
            guide = search(Auto(), plain, self.seed, self.starts, self.watch.silent())
            given = from_guide(guide.best(problem.streams), plain, problem)
            is_final = given.is_feasible and plain.network == problem.network and best.is_feasible
            is_final &= plain.power == problem.power
            best = better(best, given, *([] if is_final else [self._resumed(given.run.design)]))
        return best


def _quota(problem: Problem) -> Quota:
    """Several Bobs make many optima, and each of the first few has a start that favours him."""
    if problem.network.bobs == 1:
        return Quota(2, 4, 2, _AGREED)
    if (
        problem.count > 1 and problem.channels.shares_power
    ):  # They can share out a band in many ways.
        return Quota(16)
    return Quota(6, 10, 3, _AGREED, patience=5)


def guide_to(problem: Problem, best: Scored) -> Problem | None:
    """A plain problem whose solvers may do better, since they choose whom to serve.

    That is the same problem if no limit binds. For floors on the secrecy rates, it is the one that
    raises those in proportion: at the least power found, or at full power if they were missed.
    """
    assert problem.question and best.standing
    asked, limits, standing = problem.question.asked, problem.question.limits, best.standing
    if best.is_feasible and asked.has_plain_aim:
        return None if any(map(np.any, standing.binding.values())) else problem.plain
    floors = [limit for limit in limits if limit.side < 0 and limit.name.startswith("secrecy_rate")]
    is_all = len(floors) == len(limits)
    if not (
        is_all and asked.aim == "power" if best.is_feasible else is_all or standing.miss < _NEAR
    ):
        return None
    plain = problem.plain.at_power(standing.value) if best.is_feasible else problem.plain
    if [limit.name for limit in floors] == ["secrecy_rates"] * problem.network.bobs:
        bounds = np.array([limit.bound for limit in floors])
        return plain.with_network(weights=tuple(bounds.min() / bounds), objective="min")
    is_whole = [limit.name for limit in floors] == ["secrecy_rate"]
    return plain if is_whole and asked.objective in ("sum", "min") else None


def _choosing_users(problem: Problem) -> Problem | None:
    """With too many Bobs to serve, a plain problem that prefers those who have floors."""
    assert problem.question
    network, question = problem.network, problem.question
    is_sum = question.sign > 0 and question.asked.objective == "sum"
    is_crowded = network.bobs * problem.streams > problem.antennas
    if not (is_sum and is_crowded and question.asked.aim in _RATES):
        return None
    floored = {x.entry for x in question.limits if x.side < 0 and x.name in _RATES[:2]}
    weights = [x * _PREFERRED ** (k in floored) for k, x in enumerate(network.weights)]
    return problem.plain.with_network(weights=tuple(weights))


def from_guide(found: Scored, plain: Problem, problem: Problem) -> Scored:
    """A design for the guiding problem, as one for the real one. It sends the same watts."""
    W, surface, _ = found.run.design
    return found.on(problem, Design(W * (plain.power / problem.power) ** 0.5, surface))
