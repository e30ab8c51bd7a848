"""From the named quantities to one cost: the aim, and a multiplier term for each limit.

Everything enters as asinh(value / size). That is linear near zero and a logarithm far from it, so
quantities of any unit and range weigh alike. A limit g <= 0 adds

    (max(0, mu + rho g)^2 - mu^2) / (2 rho)

to the cost, and each update sets its multiplier mu to max(0, mu + rho g). This is the augmented
Lagrangian of Hestenes, Powell and Rockafellar.
"""

import math

import numpy as np

from ..._linalg import Array
from ...model.problem import Problem
from ..fast.stages import Stage
from .aim import Aim
from .parts import Goal

# The search aims inside each limit, so that it ends on the right side. It does so by the first
# share, or by up to the second where that costs under the first share of the value.
_MARGIN, _WIDEST = 1e-6, 5e-5
# A rho far above its multiplier only makes the cost stiff. So it is a factor times the multiplier
# plus a base. A cap is often nearly free, while a weak floor would let its Bob be switched off.
_FACTOR, _CAP, _FLOOR = 5.0, 0.01, 1.0
# The factor grows this much if a miss has not fallen to the second share. It shrinks at the third.
_GROWTH, _SLOW, _FAST = 3.0, 0.4, 0.1
# An update is due when the descent predicts under this share of what the update would change.
_DUE = 0.1
# It waits for a gain below this in any case, or early multipliers would run away.
_EARLY = 3e-3
# The share of a penalty's curvature that the beamformer allows for.
_FIRM = 0.3
# A stage with a finer tolerance than the first ends only within the limits, and only once room
# that is left to those that bind costs under the second share of the value.
_STRICT, _WASTED = 1e-6, 3e-6


class LimitedGoal(Goal):
    """The cost is about the logarithm of the aim, so its tolerances are relative.

    Attributes:
        hopeless: a cost that only multipliers can bring, as they grow on limits out of reach.
    """

    hopeless = 100.0

    def __init__(self, problem: Problem, stage: Stage) -> None:
        assert problem.question
        self.stage, self._question = stage, problem.question
        self._aim, question, limits = Aim(problem), problem.question, problem.question.limits
        self._entries = np.array([question.places[x.name].start + x.entry for x in limits], int)
        self._sides = np.array([limit.side for limit in limits])
        self._sizes = np.array(list(map(question.size, limits)))
        self._bounds = np.array([limit.bound for limit in limits]) / self._sizes
        self._edges = np.arcsinh(self._bounds)
        entries = np.array([question.typical[limit.name].size for limit in limits])
        self._base, self._mu = np.where(self._sides > 0, _CAP, _FLOOR) / entries, 0 * self._sides
        self._factor, self._missed = self._mu + _FACTOR, self._mu + np.inf
        self._rho, self._margins = _FACTOR * self._base, self._mu + _MARGIN
        self._last = np.zeros(max(place.stop for place in question.places.values()))

    def at(self, quantities: Array) -> tuple[float, Array]:
        self._last, (x, _, pull) = quantities, self._limits(quantities)
        slopes = self._by_entry(pull * self._sides / np.hypot(1, x))
        cost, in_aim = self._aim.at(quantities)
        slopes[self._aim.place] += in_aim
        return float(cost + (pull - self._mu) @ ((pull + self._mu) / self._rho) / 2), slopes

    def pause(self, quantities: Array, least_gain: float) -> float:
        change, may_end = self._due(quantities)
        is_due = _DUE * change > least_gain or not may_end
        return max(min(_DUE * change, _EARLY * (1 + self._mu.sum())), _DUE * least_gain) * is_due

    def update(self, quantities: Array) -> None:
        pull = self._limits(quantities)[2]
        missed = abs(pull - self._mu) / self._rho
        is_slow = missed > np.maximum(_SLOW * self._missed, self._margins / 3)
        is_fast = (missed < _FAST * self._missed) & (self._factor > _FACTOR)
        self._factor = np.minimum(self._factor * _GROWTH ** (1.0 * is_slow - is_fast), 1e5)
        wanted = self._factor * (self._base + pull)
        self._rho = np.clip(wanted, self._rho / _GROWTH, self._rho * _GROWTH)
        self._margins = np.clip(_MARGIN / (len(pull) * pull + _MARGIN), _MARGIN, _WIDEST)
        self._mu, self._missed = pull, missed
        self._aim.update(quantities)

    def firmness(self, quantities: Array) -> Array:
        """About the cost's curvature in the amplitude of each quantity, over that quantity."""
        x, outside, pull = self._limits(quantities)
        bend = (
            _FIRM
            * self._rho
            * ((pull > 0) | (outside > -0.3))
            * np.minimum(abs(x), 1 / self._sizes)
        )
        firm = self._by_entry((pull + bend / np.hypot(1, x)) / np.hypot(1, x))
        firm[self._aim.place] += abs(self._aim.at(quantities)[1])
        return firm

    @property
    def prices(self) -> Array:
        """For each limit, the change in the aim's value for a unit of its bound."""
        in_bound = (
            -self._sides * self._limits(self._last)[2] / self._sizes / np.hypot(1, self._bounds)
        )
        # However its entries combine, the value grows in proportion to them all.
        in_scale = self._aim.at(self._last)[1] @ self._last[self._aim.place]
        return in_bound * self._aim.value(self._last) / (in_scale or 1)

    def figures(self, cost: float) -> dict[str, float]:
        """What a history records of the last step."""
        secrecy_rate = max(self._last[self._question.places["secrecy_rate"].start], 0.0)
        miss = (self._sides * (self._last[self._entries] / self._sizes - self._bounds)).max(
            initial=0
        )
        return {"secrecy_rate": secrecy_rate, "value": self._aim.value(self._last), "miss": miss}

    def scale(self, cost: float) -> float:
        """A descent that may not end yet has not settled, however little it gains."""
        return float(self._due(self._last)[1])

    def merit(self, cost: float) -> float:
        """Starts that are hopeless agree with each other, and the nearest of them is the best."""
        return math.exp(-min(cost, self.hopeless + 1e-4 * math.atan(self.figures(cost)["miss"])))

    def _due(self, quantities: Array) -> tuple[float, bool]:
        """How much an update would change the cost, and whether the stage may end here."""
        (_, outside, pull), (change, gap) = (
            self._limits(quantities),
            self._aim.unsettled(quantities),
        )
        change += (pull - self._mu) ** 2 @ (1 / self._rho)
        if self.stage.tolerance > _STRICT:
            return change, True
        wasted = gap + pull @ abs(outside + self._margins)
        return change, bool(outside.max(initial=-1) < -0.2 * _MARGIN and wasted < _WASTED)

    def _limits(self, quantities: Array) -> tuple[Array, Array, Array]:
        """Each limited entry over its size, how far outside it is, and its next multiplier."""
        x = quantities[self._entries] / self._sizes
        outside = self._sides * (np.arcsinh(x) - self._edges)
        return x, outside, np.maximum(self._mu + self._rho * (outside + self._margins), 0)

    def _by_entry(self, by_limit: Array) -> Array:
        return 1.0 * np.bincount(self._entries, by_limit / self._sizes, len(self._last))
