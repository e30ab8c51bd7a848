"""Choosing the power: the best one below a cap, or the least that reaches a rate.

With exact channels full power is never worse. With estimation error it can be: the error grows with
the power until it hides thermal noise, and with it any advantage that Bob had in that noise.
"""

from collections.abc import Callable
from functools import cache

from ..bounds.singular_values import upper_bound
from ..methods.run import Design, Status
from ..model.error_models import with_error_model_for, with_validation_draws
from ..model.problem import Problem
from ..model.rates import rates
from ..model.units import from_db
from ..model.variants import at_power
from .scored import SAME, Scored

Solve = Callable[[Problem], Scored]

# The rate need not have one peak in the power, so a grid of this step finds where to look closely.
_STEP_DB = 5.0
# A gain, in bits, that is worth a warning.
_NOTICEABLE = 1e-3


def at_best_power(problem: Problem, solve: Solve) -> Problem:
    """The problem at the power, up to its own, at which `solve` finds the highest rate."""
    if not problem.csi.errors:
        return problem
    from scipy.optimize import minimize_scalar

    @cache
    def quieter(backoff: float) -> Problem:
        return at_power(problem, problem.power / from_db(backoff)) if backoff else problem

    @cache
    def rate(backoff: float) -> float:
        return solve(quieter(backoff)).rates.secrecy_rate

    best, backoff = 0.0, _STEP_DB
    # The bound falls with the power, so nothing is missed below where this ends.
    while upper_bound(quieter(backoff)) > rate(best) + SAME:
        if rate(backoff) > rate(best) + SAME:
            best = backoff
        backoff += _STEP_DB
    if best == 0 and rate(0.1) <= rate(0.0):
        return problem
    bounds = max(best - _STEP_DB, 0), best + _STEP_DB
    peak = minimize_scalar(lambda x: -rate(float(x)), bounds=bounds, options={"xatol": 0.01})
    return quieter(float(peak.x) if -peak.fun > rate(best) + SAME else best)


def at_least_power(problem: Problem, target: float, solve: Solve, unit: float) -> Scored:
    """What a method that takes no limits finds at the least power that reaches `target`.

    That is its design at the problem's own power if none does. Its W is for the power `unit`.
    """
    from scipy.optimize import brentq

    @cache
    def found(backoff: float) -> Scored:
        tried.append(backoff)
        return solve(at_power(problem, problem.power / from_db(backoff)))

    def surplus(backoff: float) -> float:
        return found(backoff).rates.secrecy_rate - target * (1 + 1e-9)

    tried: list[float] = []
    if surplus(0.0) >= 0:
        enough, backoff = 0.0, 2 * _STEP_DB
        while surplus(backoff) >= 0:
            enough, backoff = backoff, 2 * backoff
        brentq(surplus, enough, backoff, xtol=1e-5)
    best = found(backoff := max((each for each in tried if surplus(each) >= 0), default=0.0))
    W = best.run.design.W * (problem.power / from_db(backoff) / unit) ** 0.5
    best = best.with_design(Design(W, best.run.design.surface))
    # If the last solve was cut short, less power might have done.
    last = found(tried[-1]).run.status
    return best.with_status(last) if last in (Status.STOPPED, Status.TIME_LIMIT) else best


def less_power_gains(problem: Problem, design: Design, secrecy_rate: float) -> bool:
    """Whether this very design does noticeably better when turned down."""
    if not problem.csi.errors:
        return False
    reflect = problem.reflection(design.surface)
    problem = with_validation_draws(
        problem if problem.fixed else with_error_model_for(problem, reflect)
    )
    for backoff in (1, 3, 10, 20, 30, 40, 60):
        quieter = at_power(problem, problem.power / from_db(backoff))
        gain = rates(quieter, design.W, reflect).secrecy_rate - secrecy_rate
        if not 0 <= gain <= _NOTICEABLE:
            return gain > 0
    return False
