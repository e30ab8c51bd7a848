"""The quantity that a request maximises or minimises, as a cost."""

import math

import numpy as np

from ...._linalg import Array
from ....model.network import combined
from ....model.problem import Problem
from ....model.request import Request
from ....model.vocabulary import TOTAL_POWERS
from .kernels import Terms, aim_cost, aim_terms

# The first penalty parameter of a minimum's shares, times their number.
_RHO = 10.0
# By how much a term may fall below its typical size and still count by its logarithm. Floors keep
# a least power above zero, but anything else that is minimised may well reach it.
_POWER, _MINIMISED, _FACTOR = 1e40, 1e10, 1e3


class Aim:
    """A weighted mean of terms asinh(x): one for a sum, and otherwise one for each entry.

    The worst of several entries is the largest t that meets the limits t <= entry. The weights,
    here called shares, are then the multipliers of those limits.
    """

    def __init__(self, problem: Problem, request: Request) -> None:
        name, objective, weights = request.asked.aim, request.asked.objective, request.weights
        if name == "secrecy_rate":
            name, weights = "secrecy_rates", np.array(problem.network.weights)
        if name == "secrecy_rates" and objective == "min" and problem.count > 1:
            name, weights = "secrecy_rate", np.ones(1)  # Its minimum comes before the mean.
        self.place, self._weights, self._sign = request.places[name], weights, request.sign
        self._objective = objective if len(weights) > 1 else "sum"
        is_worst, sizes = self._objective.startswith("min"), weights * request.typical[name]
        scale = _FACTOR if self._objective == "fairness" else 1.0
        if request.is_cost:
            scale = _POWER if name in ("antenna_powers", *TOTAL_POWERS) else _MINIMISED
        factors, shares = weights / sizes.sum(), np.ones(1)
        if self._objective != "sum":
            factors = weights / (sizes.min() if is_worst else sizes)
            shares = weights ** (not is_worst)
        self.terms = Terms(
            self.place.start,
            -self._sign * scale * factors,
            is_worst,
            request.is_cost,
            -(math.log(scale) + 20) * request.is_cost,  # Keeps the cost below zero.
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
        """The slopes of the cost in all the quantities."""
        return aim_cost(self.terms, quantities)[1]

    def unsettled(self, quantities: Array) -> tuple[float, float]:
        """How much an update would change the cost, and how far that understates the worst term."""
        if not ((terms := self.terms).may_fall or terms.is_worst):
            return 0.0, 0.0
        x, costs, _, shares = aim_terms(terms, quantities)
        if (x < terms.anchors).any():
            return 1.0, 0.0
        if not terms.is_worst:
            return 0.0, 0.0
        return ((shares - terms.shares) ** 2).sum() / terms.rho[0], costs.max() - shares @ costs

    def update(self, quantities: Array) -> None:
        if (terms := self.terms).is_worst:
            gap, terms.shares[:] = self.unsettled(quantities)[1], aim_terms(terms, quantities)[3]
            terms.rho[0] = min(terms.rho[0] * (3 if gap > 0.4 * self._gap else 1), 1e5)
            self._gap = gap
        terms.anchors[:] = np.nan
