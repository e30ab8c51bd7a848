"""Rate splitting: the best way to share the common message out among the users.

For a given W and Theta that is a small linear or concave problem, which water-filling solves. So
the shares follow from a design, and are no part of it.
"""

from collections.abc import Mapping

import numpy as np

from .._linalg import Array
from .problem import Problem

# A share is chosen for a bound this much tighter, so that rounding cannot break the real one.
_ROOM = 1e-12


def best_shares(problem: Problem, rates: Mapping[str, Array]) -> Array:
    """Each user's fraction of the common message: what his limits need, and then what gains most.

    `rates` has each named rate of each message, with the common one last.
    """
    network, request = problem.network, problem.request
    if network.traffic and network.traffic.shares:
        return np.array(network.traffic.shares)
    rates = {
        **rates,
        "common_rates": np.append(np.zeros(network.users), rates["secrecy_rates"][-1]),
    }
    least, most = np.zeros(network.users), np.ones(network.users)
    for name, user, bound, side in request.limits if request else ():
        if name in rates and rates[name][-1] > 0:
            needed = (bound * (1 - side * _ROOM) - rates[name][user]) / rates[name][-1]
            least[user] = max(least[user], needed) if side < 0 else least[user]
            most[user] = min(most[user], needed) if side > 0 else most[user]
    aim, weights, objective = "secrecy_rates", np.array(network.weights), network.objective
    if request and request.asked.aim in rates and request.sign > 0:
        aim, weights, objective = request.asked.aim, request.weights, request.asked.objective
    if least.sum() >= 1:
        return least / least.sum()
    own = rates[aim][:-1] / max(rates[aim][-1], 1e-9 * rates[aim].max(), 1e-300)
    if objective == "sum":  # The heaviest come first, and among equals the poorest.
        rank = np.unique(-weights, return_inverse=True)[1]
        return _filled(weights**0, own + (own.max() + 1) * rank, least, np.maximum(most, least))
    slopes = weights if objective == "fairness" else 1 / weights
    return _filled(slopes, own, least, np.maximum(most, least))


def _filled(slopes: Array, floors: Array, least: Array, most: Array) -> Array:
    """The fractions `level * slopes - floors`, within their bounds, that add up to 1."""
    levels = np.sort(np.concatenate([(floors + least) / slopes, (floors + most) / slopes]))
    totals = (levels[:, None] * slopes - floors).clip(least, most).sum(axis=1)
    return (np.interp(1, totals, levels) * slopes - floors).clip(least, most)
