"""From the rates to one cost: the weighted sum or minimum of the secrecy rates, in nats."""

import math

import numpy as np

from ...._linalg import Array
from ...objective import mean_cost
from ...run import BITS
from ...stages import Stage
from ..parts import Goal

# The sharpness of a soft minimum that has multipliers: per nat, or per the rate if that is less.
_SHARPNESS = 5.0


class SecrecyGoal(Goal):
    """The secrecy rate as a cost, with minima and maxima as soft as the stage says.

    A stage of infinite sharpness has a minimum that is soft but weighted by multipliers, which are
    updated after each chart. That reaches the kink without making the cost stiff (Bertsekas's
    exponential method of multipliers). It is for one channel without Eves.
    """

    def __init__(self, stage: Stage, unit: float = 1.0) -> None:
        self._bits = BITS * unit
        self.stage, self._shares, self._sharpness = stage, 1 / stage.goal.weights, 0.0

    def at(self, quantities: Array) -> tuple[float, Array]:
        goal = self.stage.goal
        if goal.sharpness == math.inf and goal.minimum:
            level = np.clip(self._weighted(quantities).mean(), 1e-12, goal.weights.mean())
            self._sharpness = self._sharpness or _SHARPNESS / level
            # To weigh a term of a soft minimum is to shift its rate.
            shifts = np.log(self._shares / self._shares.sum()) / (self._sharpness * goal.weights)
            return mean_cost(goal._replace(sharpness=self._sharpness), quantities - shifts)
        return mean_cost(goal, quantities)

    def merit(self, cost: float) -> float:
        return cost * self._bits

    def after_chart(self, quantities: Array) -> float:
        if not (self.stage.goal.sharpness == math.inf and self.stage.goal.minimum):
            return 0.0
        shares = -self.at(quantities)[1][0] / self.stage.goal.weights
        weighted, sharpness, self._sharpness = self._weighted(quantities), self._sharpness, 0.0
        self._shares = np.maximum(shares, 1e-3 * self._shares / self._shares.sum()) + 1e-30
        return float(sharpness * shares @ (weighted - shares @ weighted) ** 2)

    def _weighted(self, rates: Array) -> Array:
        return self.stage.goal.weights * rates[0]
