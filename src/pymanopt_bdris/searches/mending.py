"""Making a design meet its limits after all.

It was made under a simpler model of the errors; or for a finite list of Eve's errors, on which it
does too well; or its search was cut short.
"""

from dataclasses import replace

import numpy as np

from ..methods.run import Design
from ..model.problem import Problem
from ..model.question import Question
from .ideal import IdealSearch
from .scored import Scored, better, score

# Limits that depend on Eve's draws are moved so many times at most. They are aimed this share
# inside at first, and after each miss by so many times more.
_ROUNDS, _MARGIN, _GROWTH = 7, 2e-4, 3.0
# Once it is this many times that margin inside its tightest limit, a design is good enough.
_CLOSE = 4.0
# A design that misses a limit by more than this share, twice, is beyond mending.
_HOPELESS = 0.3


def within_budget(found: Scored, problem: Problem) -> Scored:
    """Amplifiers that send too much are turned down, and so is Alice if they share her power."""
    if found.is_feasible or problem.fixed or not problem.amplifiers:
        return found
    assert problem.question and found.standing
    (W, surface, _), (name, budget) = found.run.design, problem.question.asked.budget
    if (used := found.standing.quantities[name]) <= budget:
        return found
    share = (budget / used * (1 - 1e-12)) ** 0.5
    quieter = Design(W * share**problem.question.asked.shares_budget, surface.amplified(share))
    return found.on(problem.with_unseen_eves(), quieter)


def mended(found: Scored, problem: Problem, search: IdealSearch) -> Scored:
    """W is designed again. If that is not enough, an ideal surface is too."""
    found, moved = _with_new_W(found, problem, search)
    is_stuck = problem.fixed or found.run.circuit or search.watch.is_over
    if found.is_feasible or is_stuck or not any(moved.shifts):
        return found
    again = replace(search, starts=None).best(replace(problem, question=moved), found.run.design)
    return better(found, _with_new_W(again.on(problem.with_unseen_eves()), problem, search)[0])


def _with_new_W(found: Scored, problem: Problem, search: IdealSearch) -> tuple[Scored, Question]:
    """For limits that are moved by what they miss. Also returns the question with those.

    So the unseen draws, on which every design here is scored, sway only one number for each limit.
    """
    question = problem.question
    assert question
    real, design = problem.with_unseen_eves(), found.run.design
    kept = problem if problem.fixed else problem.with_surface(design.surface)
    streams = problem.network.streams_in(design.W.shape[2])
    sizes = np.array([limit.side * question.size(limit) for limit in question.limits])
    inward, margin, last = np.zeros(len(sizes)), _MARGIN, found
    for _ in range(_ROUNDS if problem.eve_draws and len(sizes) else 1):
        moved = replace(question, shifts=tuple(-inward * sizes))
        search.watch.begin_run()
        solver = search.method.solver(replace(kept, question=moved, streams=streams))
        again = solver.resume(last.run.design, search.watch)
        run = found.run._replace(design=design._replace(W=again.design.W), status=again.status)
        last = score(real, run._replace(prices=again.prices))
        assert last.standing
        misses = question.misses(last.standing.quantities)
        found, is_pressing = better(found, last), (misses > 0) | (inward != 0)
        is_pressing |= False if again.prices is None else again.prices != 0
        is_close = last.is_feasible and (misses[is_pressing] > -_CLOSE * margin).all()
        if is_close or search.watch.is_over or (inward.any() and misses.max() > _HOPELESS):
            break
        margin *= _GROWTH if inward.any() and not last.is_feasible else 1
        is_off = is_pressing & ((misses > 0) | (misses < -_CLOSE * margin))
        inward = (inward + is_off * (misses + margin)).clip(-0.9, 0.9)
    return found, moved
