"""The order of decoding, where `access` leaves it to be chosen."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from .._linalg import norms
from .messages import Messages, in_order
from .problem import Problem

# The messages' numbers, from the first that is decoded to the last.
Order = tuple[int, ...]

# Of up to this many messages every order is tried. A change of order must gain this share.
_FEW, _GAIN = 3, 1e-3


def has_order(problem: Problem) -> bool:
    return problem.network.access in ("sic", "noma") and bool(problem.network.removed.any())


def with_messages(problem: Problem, messages: Messages | None) -> Problem:
    """The problem in the order that an answer to it, or to one like it, was decoded in."""
    if not (messages and has_order(problem) and len(messages) == problem.network.users):
        return problem
    return with_order(problem, tuple(np.argsort([len(each.after) for each in messages]).tolist()))


def with_order(problem: Problem, order: Order) -> Problem:
    network = problem.network
    messages = in_order(network.messages, order, network.access)
    return replace(problem, network=network.with_traffic(messages=messages))


def in_likely_order(problem: Problem) -> Problem:
    """The problem in the order that is best in the textbook's cases.

    One Bob decodes the lightest weight first, and among equals the strongest sender. In a downlink
    the weakest Bob's message comes first.
    """
    if not has_order(problem):
        return problem
    network = problem.network

    def strength(number: int) -> float:
        rows = np.r_[*(network.rows[bob] for bob in network.messages[number].to)]
        antennas = np.isin(problem.alice_of, network.messages[number].senders)
        amplitudes = problem.caps[problem.alice_of[antennas]] ** 0.5
        D, A = (amplitudes * link[..., antennas] for link in (problem.D, problem.A))
        return float((norms(D[:, rows]) + norms(problem.F[:, rows]) * norms(A)).mean())

    strengths = np.array(list(map(strength, range(network.users))))
    is_uplink = network.access == "sic" or network.bobs == 1
    keys = np.array([-strengths, network.weights] if is_uplink else [strengths])
    return with_order(problem, tuple(np.lexsort(keys).tolist()))


def in_best_order(problem: Problem, merit: Callable[[Problem], float], most: int = 200) -> Problem:
    """The problem in the order with the highest `merit`, as far as `most` tries can tell.

    It begins with the problem's own order, and moves to a neighbour for as long as that gains.
    """
    if not has_order(problem):
        return problem
    order = tuple(np.argsort(problem.network.removed.sum(axis=1), kind="stable").tolist())
    highest, tried = merit(problem), {problem.network.messages}
    untried = _neighbours(order)
    while len(tried) < most and (near := next(untried, None)):
        if (other := with_order(problem, near)).network.messages not in tried:
            tried.add(other.network.messages)
            if (found := merit(other)) > highest + _GAIN * abs(highest):
                problem, highest, untried = other, found, _neighbours(near)
    return problem


def _neighbours(order: Order) -> Iterator[Order]:
    """The orders in which one message has moved, by one place at first and then by more."""
    for distance in range(1, len(order)):
        for place in range(len(order) - distance):
            for start, end in ((place, place + distance), (place + distance, place)):
                rest = order[:start] + order[start + 1 :]
                yield (*rest[:end], order[start], *rest[end:])
    yield from permutations(order) if len(order) <= _FEW else ()
