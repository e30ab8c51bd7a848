"""The quantity that a question maximises or minimises, as a cost."""

import numpy as np

from ..._linalg import Array
from ...model.network import combined
from ...model.problem import Problem
from ..fast.stages import Stage

# The penalty parameter of a minimum's shares, times their number.
_RHO = 10.0


class Aim:
    """A weighted mean of terms asinh(x): one for a sum, and otherwise one for each entry.

    The worst of several entries is the largest t that meets the limits t <= entry. The weights,
    here called shares, are then the multipliers of those limits.
    """

    def __init__(self, problem: Problem) -> None:
        question = problem.question
        assert question
        name, objective, weights = question.asked.aim, question.asked.objective, question.weights
        if name == "secrecy_rate":
            name, weights = "secrecy_rates", np.array(problem.network.weights)
        if name == "secrecy_rates" and objective == "min" and problem.count > 1:
            name, weights = "secrecy_rate", np.ones(1)  # Its minimum comes before the mean.
        self.place, self._weights, self._sign = question.places[name], weights, question.sign
        self._objective = objective if len(weights) > 1 or objective == "fairness" else "sum"
        self._is_worst = self._objective.startswith("min")
        sizes, self._shares = weights * question.typical[name], np.ones(1)
        # What is minimised may fall by many orders of magnitude, and so may one of a product.
        scale = -self._sign * (1e9 if self._sign < 0 else 1e3 if objective == "fairness" else 1)
        self._fair = 1e3 * scale * np.diag(weights / sizes), weights / weights.sum()
        self._terms = scale * (weights[None] / sizes.sum())
        if self._objective != "sum":
            self._terms = scale * np.diag(weights / (sizes.min() if self._is_worst else sizes))
            self._shares = (each := weights ** (not self._is_worst)) / each.sum()
        self._anchor: Array | None = None

    def value(self, quantities: Array) -> float:
        entries = quantities[self.place]
        entries = entries.clip(0) if self._objective == "fairness" else entries
        return float(combined(entries, self._weights, self._objective, self._sign))

    def at(self, quantities: Array, stage: Stage) -> tuple[float, Array, Array]:
        """The cost, its slopes in the entries, and the next shares."""
        is_fair = (
            stage.goal.fair and self._objective == "sum"
        )  # So that no entry is given up early.
        terms, shares = self._fair if is_fair else (self._terms, self._shares)
        x, proximal = terms @ quantities[self.place], 0.0
        if self._anchor is None:
            self._anchor = self._anchored(quantities)
        # Below its anchor a term goes on in a straight line, so that it cannot outrun the limits.
        slopes = 1 / np.hypot(1, bent := np.maximum(x, self._anchor))
        costs = np.arcsinh(bent) + slopes * (x - bent)
        if self._is_worst:
            shares = _on_simplex(shares + _RHO / len(shares) * costs)
            proximal = ((shares - self._shares) ** 2).sum() * len(shares) / (2 * _RHO)
        return shares @ costs - proximal, (shares * slopes) @ terms, shares

    def change(self, quantities: Array, stage: Stage) -> float:
        """About how much an update would change the cost."""
        if self._sign < 0 and (self._terms @ quantities[self.place] < self._anchor).any():
            return 1.0
        if not self._is_worst:
            return 0.0
        return (
            ((self.at(quantities, stage)[2] - self._shares) ** 2).mean()
            * len(self._shares) ** 2
            / _RHO
        )

    def update(self, quantities: Array, stage: Stage) -> None:
        if self._is_worst:
            self._shares = self.at(quantities, stage)[2]
        self._anchor = self._anchored(quantities)

    def _anchored(self, quantities: Array) -> Array:
        x = self._terms @ quantities[self.place]
        return np.where(x > 1, x / 2, -np.inf) if self._sign < 0 else np.array(-np.inf)


def _on_simplex(x: Array) -> Array:
    """The nearest shares that are not negative and add up to 1."""
    levels = (np.cumsum(np.sort(x)[::-1]) - 1) / np.arange(1, len(x) + 1)
    return np.maximum(x - levels.max(), 0)
