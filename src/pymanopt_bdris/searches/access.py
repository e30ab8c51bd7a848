"""The search over ways to decode: the best order, and the simpler schemes that one contains."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._linalg import complex_normal, norm
from ..methods.auto import Auto
from ..methods.monitor import Monitor
from ..methods.run import Design
from ..model.conditions import Conditions
from ..model.error_models import with_few_draws, with_white_errors
from ..model.network import network_of
from ..model.orders import has_order, in_best_order, in_likely_order, with_messages, with_order
from ..model.problem import Problem
from ..model.trial import with_request
from ..model.variants import subsampled
from .scored import Scored, better

# The best design for a problem: from scratch or on from a given design, perhaps by so many starts.
Best = Callable[[Problem, Design | None, int | None], Scored]

# Each order is judged by so many starts, on at most so many channels. The orders that are tried
# times their messages are at most the last.
_STARTS, _CHANNELS, _EFFORT = 2, 16, 120
# A simpler problem's answer is followed up if it comes within this share of the leader.
_RIVALLING = 0.05


def in_searched_order(
    problem: Problem, method: Auto, seed: int, monitor: Monitor
) -> tuple[Problem, Design | None]:
    """The problem in the order whose starts do best, and the design that showed it."""
    from ..methods.general.solver import GeneralSolver

    if not has_order(problem) or _has_known_order(problem := in_likely_order(problem)):
        return problem, None
    sample = with_few_draws(subsampled(with_white_errors(problem), _CHANNELS))
    solver = GeneralSolver(sample, method.tolerance, method.max_rounds)
    rng = np.random.default_rng(seed)
    leaders: dict[float, Design] = {}  # by their merit

    def merit(ordered: Problem) -> float:
        nonlocal solver
        if leaders and monitor.is_over:
            return 0.0
        solver, highest = solver.on(ordered), max(leaders, default=0.0)
        entries = [solver.enter(rng, number, monitor) for number in range(_STARTS)]
        entries += [solver.enter_from(leaders[highest], monitor)] if leaders else []
        if (best := max(entries, key=lambda each: each.merit)).merit > highest:
            leaders[best.merit] = best.finish().design
        return best.merit

    best = in_best_order(sample, merit, max(_EFFORT // problem.network.users, 2))
    return with_messages(problem, best.network.messages), leaders[max(leaders)]


def _has_known_order(problem: Problem) -> bool:
    """Whether it asks for one Bob's weighted sum, for which the heaviest is best decoded last."""
    request, network = problem.request, problem.network
    assert request
    is_sum = request.asked.wants_secrecy and network.objective == "sum"
    return is_sum and len(network.rows) == 1 and not (request.own or request.limits_rates)


def with_contained(problem: Problem, found: Scored, best: Best, monitor: Monitor) -> Scored:
    """The best of this design, the answers to the problems it contains, and what those lead to."""

    def is_rival(other: Scored) -> bool:
        return other.is_feasible and other.merit >= found.merit - _RIVALLING * abs(found.merit)

    rng = np.random.default_rng(0)
    for simpler, places in _contained(problem):
        is_worthwhile = simpler.network.access != "noma" or is_rival(best(simpler, None, 1))
        if monitor.is_over or not (is_worthwhile and is_rival(answer := best(simpler, None, None))):
            continue
        (W, surface, _), network = answer.run.design, problem.network
        streams = simpler.network.streams_in(W.shape[2])
        owners = network.owners(sum(network.stream_counts(streams)) + network.noise_columns)
        wider = np.zeros((*W.shape[:2], len(owners)), complex)
        for message, place in enumerate(places):
            wider[..., owners == place] = W[..., simpler.network.owners(W.shape[2]) == message]
        same = answer._replace(run=answer.run._replace(prices=None)).on(
            problem, Design(wider, surface)
        )
        faint = complex_normal(wider.shape, rng) * ~np.isin(owners, places)
        onward = best(problem, Design(wider + 0.1 * norm(W) / norm(faint) * faint, surface), None)
        found = better(found, onward, same)
    return found


def _contained(problem: Problem) -> Iterator[tuple[Problem, list[int]]]:
    """Simpler problems, and for each of their messages and their noise its number in this one.

    Rate splitting contains linear precoding and, for two users, NOMA. Jamming contains silence.
    """
    assert problem.request
    asked, network, count = problem.request.asked, problem.network, len(problem.network.messages)
    if network.alices > 1 and network.noise_columns:
        silent = _with_conditions(problem, replace(asked, artificial_noise=0))
        yield with_messages(silent, network.messages), list(range(count))
    is_added = len(asked.messages or ()) < count
    if network.access == "rsma" and is_added and all(x != "common_rates" for _, x in asked.named):
        noise = [count] * bool(network.noise_columns)
        yield (
            _with_conditions(problem, replace(asked, access="linear")),
            [*range(count - 1), *noise],
        )
        if network.users == 2 and not asked.messages:
            noma = _with_conditions(problem, replace(asked, access="noma"))
            yield with_order(noma, (0, 1)), [2, 1, *noise]
            yield with_order(noma, (1, 0)), [0, 2, *noise]


def _with_conditions(problem: Problem, asked: Conditions) -> Problem:
    """The problem with the messages and the artificial noise of these conditions."""
    other = network_of(problem.channels, asked)
    network = problem.plain.network._replace(
        traffic=other.traffic, noise_columns=other.noise_columns
    )
    network = network if network.traffic or network.bobs > 1 else network._replace(cancels=False)
    return with_request(replace(problem.plain, network=network), asked)
