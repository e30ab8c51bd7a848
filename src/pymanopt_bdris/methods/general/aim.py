"""The quantity that a question maximises or minimises, as a cost."""

import math

import numpy as np

from ..._linalg import Array
from ...model.network import combined
from ...model.problem import Problem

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
        self._is_worst, sizes = self._objective.startswith("min"), weights * question.typical[name]
        scale = _FACTOR if self._objective == "fairness" else 1.0
        if self._sign < 0:
            scale = _POWER if name in ("power", "antenna_powers") else _MINIMISED
        self._terms, self._shares = -self._sign * scale * weights[None] / sizes.sum(), np.ones(1)
        if self._objective != "sum":
            each = weights / (sizes.min() if self._is_worst else sizes)
            self._terms = np.diag(-self._sign * scale * each)
            self._shares = (shares := weights ** (not self._is_worst)) / shares.sum()
        self._offset = -(math.log(scale) + 20) * (self._sign < 0)  # Keeps the cost below zero.
        self._rho, self._gap = _RHO / len(self._shares), math.inf
        self._anchor: Array | None = None

    def value(self, quantities: Array) -> float:
        entries = quantities[self.place]
        entries = entries.clip(0) if self._objective == "fairness" else entries
        return float(combined(entries, self._weights, self._objective, self._sign))

    def at(self, quantities: Array) -> tuple[float, Array]:
        """The cost, and its slopes in the entries."""
        costs, slopes, shares = self._by_term(quantities)
        moved = shares - self._shares
        cost = shares @ costs - moved @ moved / (2 * self._rho) + self._offset
        return cost, (shares * slopes) @ self._terms

    def unsettled(self, quantities: Array) -> tuple[float, float]:
        """How much an update would change the cost, and how far that understates the worst term."""
        if self._sign < 0 and (self._terms @ quantities[self.place] < self._anchor).any():
            return 1.0, 0.0
        if not self._is_worst:
            return 0.0, 0.0
        costs, _, shares = self._by_term(quantities)
        return ((shares - self._shares) ** 2).sum() / self._rho, costs.max() - shares @ costs

    def update(self, quantities: Array) -> None:
        gap, self._shares = self.unsettled(quantities)[1], self._by_term(quantities)[2]
        self._rho, self._gap = min(self._rho * (3 if gap > 0.4 * self._gap else 1), 1e5), gap
        self._anchor = None

    def _by_term(self, quantities: Array) -> tuple[Array, Array, Array]:
        """The costs, their slopes, and the next shares."""
        x = self._terms @ quantities[self.place]
        if self._anchor is None:
            self._anchor = np.where((x > 1) & (self._sign < 0), x / 2, -np.inf)
        # Below its anchor a term goes on in a straight line, so that it cannot outrun the limits.
        slopes = 1 / np.hypot(1, bent := np.maximum(x, self._anchor))
        costs = np.arcsinh(bent) + slopes * (x - bent)
        shares = _on_simplex(self._shares + self._rho * costs) if self._is_worst else self._shares
        return costs, slopes, shares


def _on_simplex(x: Array) -> Array:
    """The nearest shares that are not negative and add up to 1."""
    levels = (np.cumsum(np.sort(x := x - x.max())[::-1]) - 1) / np.arange(1, len(x) + 1)
    return np.maximum(x - levels.max(), 0)
