"""Simpler problems whose answers lead to that of one with limits."""

from dataclasses import replace

import numpy as np

from ..methods.auto import is_crowd
from ..methods.run import Design
from ..model.problem import Problem
from ..model.request import Request
from .scored import Scored

# The weight of a Bob without a floor, when the others' floors are to be reached.
_IGNORED = 1e-3


def without_limits(problem: Problem, request: Request) -> Problem:
    """The problem of the highest secrecy rate, within the amplifiers' budget if there is one.

    A few Bobs keep the general solver, which is far quicker than the compact one until compiled.
    """
    plain, network = problem.plain, problem.network
    is_plain = not (problem.amplifiers or network.traffic or problem.cascade)
    if is_plain and (network.bobs == 1 or plain.is_general or is_crowd(plain)):
        return plain
    aim = request.without_limits(objective=network.objective, weights=network.weights)
    return replace(problem, request=aim)


def towards_floors(problem: Problem, request: Request) -> Problem:
    """The problem without limits in which the Bobs' rates rise in proportion to their floors."""
    bounds = np.zeros(problem.network.users)
    for limit in (
        x for x in request.limits if x.side < 0 and x.name in ("secrecy_rates", "rates_bob")
    ):
        bounds[limit.entry] = max(limit.bound, bounds[limit.entry])
    if bounds.all():
        problem = problem.with_network(weights=tuple(bounds.min() / bounds), objective="min")
    elif bounds.any():
        problem = problem.with_network(
            weights=tuple(np.where(bounds, 1, _IGNORED)), objective="sum"
        )
    return without_limits(problem, request)


def design_for(problem: Problem, simpler: Problem, answer: Scored) -> Design:
    """The answer to a simpler problem, as a design for this one that sends the same watts."""
    W, surface, _ = answer.run.design
    return Design(W * (simpler.power / problem.power) ** 0.5, surface)
