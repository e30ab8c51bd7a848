"""The quantity that a question maximises or minimises, as a cost."""

import math
from typing import NamedTuple

import numpy as np

from ...._linalg import Array
from ....kernels.compiler import kernel
from ....kernels.stacks import Reals
from ....model.network import combined
from ....model.problem import Problem
from ....model.vocabulary import TOTAL_POWERS

# The first penalty parameter of a minimum's shares, times their number.
_RHO = 10.0
# By how much a term may fall below its typical size and still count by its logarithm. Floors keep
# a least power above zero, but anything else that is minimised may well reach it.
_POWER, _MINIMISED, _FACTOR = 1e40, 1e10, 1e3


class Terms(NamedTuple):
    """An `Aim`'s numbers, for kernels. Updates change the arrays in place."""

    first: int  # where its entries begin among the quantities
    factors: Reals  # each entry times its factor is a term, or a part of the only term
    is_worst: bool
    may_fall: bool  # whether it gains by falling towards zero
    offset: float
    shares: Reals
    rho: Reals  # one number
    anchors: Reals  # NaN until the next evaluation sets them


class Aim:
    """A weighted mean of terms asinh(x): one for a sum, and otherwise one for each entry.

    The worst of several entries is the largest t that meets the limits t <= entry. The weights,
    here called shares, are then the multipliers of those limits.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.question
        question, name = problem.question, problem.question.asked.aim
        objective, weights = question.asked.objective, question.weights
        if name == "secrecy_rate":
            name, weights = "secrecy_rates", np.array(problem.network.weights)
        if name == "secrecy_rates" and objective == "min" and problem.count > 1:
            name, weights = "secrecy_rate", np.ones(1)  # Its minimum comes before the mean.
        self.place, self._weights, self._sign = question.places[name], weights, question.sign
        self._objective = objective if len(weights) > 1 else "sum"
        is_worst, sizes = self._objective.startswith("min"), weights * question.typical[name]
        scale = _FACTOR if self._objective == "fairness" else 1.0
        if question.is_cost:
            scale = _POWER if name in ("antenna_powers", *TOTAL_POWERS) else _MINIMISED
        factors, shares = weights / sizes.sum(), np.ones(1)
        if self._objective != "sum":
            factors = weights / (sizes.min() if is_worst else sizes)
            shares = weights ** (not is_worst)
        self.terms = Terms(
            self.place.start,
            -self._sign * scale * factors,
            is_worst,
            question.is_cost,
            -(math.log(scale) + 20) * question.is_cost,  # Keeps the cost below zero.
            shares / shares.sum(),
            np.full(1, _RHO / len(shares)),
            np.full(len(shares), np.nan),
        )
        self._gap = math.inf

    def value(self, quantities: Array) -> float:
        entries = quantities[self.place]
        entries = entries.clip(0) if self._objective == "fairness" else entries
        return float(combined(entries, self._weights, self._objective, self._sign))

    def slopes(self, quantities: Array) -> Array:
        """Of the cost, in all the quantities."""
        return aim_cost(self.terms, quantities)[1]

    def unsettled(self, quantities: Array) -> tuple[float, float]:
        """How much an update would change the cost, and how far that understates the worst term."""
        if not ((terms := self.terms).may_fall or terms.is_worst):
            return 0.0, 0.0
        x, costs, _, shares = _by_term(terms, quantities)
        if (x < terms.anchors).any():
            return 1.0, 0.0
        if not terms.is_worst:
            return 0.0, 0.0
        return ((shares - terms.shares) ** 2).sum() / terms.rho[0], costs.max() - shares @ costs

    def update(self, quantities: Array) -> None:
        if (terms := self.terms).is_worst:
            gap, terms.shares[:] = self.unsettled(quantities)[1], _by_term(terms, quantities)[3]
            terms.rho[0] = min(terms.rho[0] * (3 if gap > 0.4 * self._gap else 1), 1e5)
            self._gap = gap
        terms.anchors[:] = np.nan


@kernel
def aim_cost(terms: Terms, quantities: Reals) -> tuple[float, Reals]:
    """Also returns its slopes in all the quantities."""
    _, costs, by_term, shares = _by_term(terms, quantities)
    cost, slopes = terms.offset, np.zeros(quantities.size)
    for i in range(shares.size):
        moved = shares[i] - terms.shares[i]
        cost += shares[i] * costs[i] - moved * moved / (2 * terms.rho[0])
    for j in range(terms.factors.size):
        i = j % shares.size
        slopes[terms.first + j] = shares[i] * by_term[i] * terms.factors[j]
    return cost, slopes


@kernel
def _by_term(terms: Terms, quantities: Reals) -> tuple[Reals, Reals, Reals, Reals]:
    """The terms, their costs, the slopes of those, and the next shares."""
    count, anchors, shares = terms.shares.size, terms.anchors, terms.shares.copy()
    x, costs, slopes = np.zeros(count), np.zeros(count), np.zeros(count)
    for j in range(terms.factors.size):
        x[j % count] += terms.factors[j] * quantities[terms.first + j]
    for i in range(count):
        if math.isnan(anchors[i]):
            anchors[i] = x[i] / 2 if terms.may_fall and x[i] > 1 else -math.inf
        # Below its anchor a term goes on in a straight line, so that it cannot outrun the limits.
        bent = max(x[i], anchors[i])
        slopes[i] = 1 / np.sqrt(1 + bent * bent)
        costs[i] = math.asinh(bent) + slopes[i] * (x[i] - bent)
        shares[i] += terms.rho[0] * costs[i] if terms.is_worst else 0.0
    return x, costs, slopes, _on_simplex(shares) if terms.is_worst else shares


@kernel
def _on_simplex(x: Reals) -> Reals:
    """The nearest shares that are not negative and add up to 1, by Michelot's method."""
    top, level, kept, before = -math.inf, -math.inf, x.size + 1, x.size + 2
    for each in x:
        top = max(top, each)
    while 0 < kept < before:
        total, before, kept = -1.0, kept, 0
        for each in x:
            if each - top > level:
                total, kept = total + (each - top), kept + 1
        level = total / max(kept, 1)
    for i in range(x.size):
        x[i] = max(x[i] - top - level, 0.0)
    return x
