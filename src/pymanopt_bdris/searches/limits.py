"""The best design for a question: a race of starts, helped by the answers to plain problems."""

import numpy as np

from ..methods.auto import Auto
from ..methods.general.attempt import Attempt
from ..methods.general.sets import SetSolver
from ..model.problem import Problem
from .scored import Scored, better, score
from .sets import SetSearch
from .single import Search
from .starts import Quota, best_of_starts

# A start agrees with the best if it comes within this share of it.
_AGREED = 3e-3
_ONE, _MANY = (2, 4), (3, 8)


class LimitSearch(Search):
    def _searched(self, problem: Problem) -> Scored:
        solver, rng = self.method.solver(problem), np.random.default_rng(self.seed)
        assert isinstance(solver, SetSolver) and problem.question

        def enter(number: int, leader: Attempt | None) -> Attempt:
            self.watch.begin_run()
            return solver.enter(rng, number, self.watch)

        agreeing, most = _ONE if problem.network.bobs == 1 else _MANY
        quota = Quota(self.starts) if self.starts else Quota(1, most, agreeing, _AGREED)
        winner, count = best_of_starts(enter, quota, self.watch)
        best = score(problem, solver.finish(winner))._replace(starts=count)
        if plain := self._guide(problem, best):
            search = Search if problem.count == 1 else SetSearch
            found = search(Auto(), plain, self.seed, self.starts, self.watch.silent()).best(
                problem.streams
            )
            given = found.on(problem)
            onward = (
                [self._resumed(given.run.design)]
                if not given.is_feasible or not best.is_feasible
                else []
            )
            best = better(best, given, *onward)
        return best

    def _guide(self, problem: Problem, best: Scored) -> Problem | None:
        """A plain problem whose solvers may do better, since they choose whom to serve.

        That is the same problem if no limit binds. If floors on the Bobs' rates were missed, it is
        the one that raises them all in proportion.
        """
        assert problem.question and best.standing
        asked, limits = problem.question.asked, problem.question.limits
        if self.watch.is_over:
            return None
        if best.is_feasible:
            is_free = not any(map(np.any, best.standing.binding.values()))
            return (
                problem.plain
                if is_free and asked.wants_secrecy and asked.objective in ("sum", "min")
                else None
            )
        floors = {x.entry: x.bound for x in limits if x.name == "secrecy_rates" and x.side < 0}
        if len(floors) < problem.network.bobs or best.standing.miss > _NEAR:
            return None
        weights = tuple(min(floors.values()) / floors[bob] for bob in range(len(floors)))
        return problem.plain.with_network(weights=weights, objective="min")


_NEAR = 0.1
