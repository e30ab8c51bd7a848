"""From the named quantities to one cost: the aim, and a multiplier term for each limit.

Everything enters as asinh(value / size). That is linear near zero and a logarithm far from it, so
quantities of any unit and range weigh alike. A limit g <= 0 adds

    (max(0, mu + rho g)^2 - mu^2) / (2 rho)

to the cost, and each update sets its multiplier mu to max(0, mu + rho g). This is the augmented
Lagrangian of Hestenes, Powell and Rockafellar.
"""

import math

import numpy as np

from ...._linalg import Array
from ....model.problem import Problem
from ....model.request import Request
from ...stages import Stage
from ..parts import Goal
from .aim import Aim
from .kernels import Penalties, Terms, limit_terms, limited_cost

# The search aims inside each limit, so that it ends on the right side. It does so by the first
# share, or by up to the second where that costs under the first share of the value.
_MARGIN, _WIDEST = 1e-6, 5e-5
# A rho far above its multiplier only makes the cost stiff. So it is a factor times the multiplier
# plus a base. A cap is often nearly free, while a weak floor would let its Bob be switched off.
_FACTOR, _CAP, _FLOOR = 5.0, 0.01, 1.0
# A budget for amplifiers or for several Alices nearly always binds, so its multiplier begins here.
_BUDGET = 0.2
# A floor is measured against at most this many times its quantity's typical size. Otherwise one
# that is far out of reach would hardly pull, and the nearest design would not be found.
_FAR = 100.0
# The factor grows this much if a miss has not fallen to the second share. It shrinks at the third.
_GROWTH, _SLOW, _FAST = 3.0, 0.4, 0.1
# Beyond this factor a descent can no longer move along the limits.
_STIFFEST = 1e4
# Once it has grown this much, the margins widen with its root, or the descent would only creep.
_LAX = 9.0
# An update is due when the descent predicts under this share of what the update would change.
_DUE = 0.1
# It waits for a gain below this in any case, or early multipliers would run away.
_EARLY = 1e-2
# The share of a penalty's curvature that the beamformer allows for: at first, and once stiff.
_FIRM = 0.3, 0.03
# Stiff penalties are made known to BFGS: at most so many, of limits that are within this share.
_STEEPEST, _CLOSE = 12, 0.003
# A stage with a finer tolerance than the first ends only within the limits, and only once room
# that is left to those that bind costs under the second share of the value.
_STRICT, _WASTED = 1e-6, 3e-6
# A rougher stage may miss by this share. With more, its cost would flatter it in a race.
_ROUGH_MISS = 0.02
# Against a sample of the errors a miss of this share will do, since the limits are moved later.
NEAR_ENOUGH = 2e-4
# A probability is known from the draws only so many times less finely than a rate is.
_PROBABILITY = 15.0
# The penalty parameter with which the worst violation is lowered.
_MINIMAX_RHO = 3.0


class LimitedGoal(Goal):
    """The augmented Lagrangian. It is about the aim's logarithm, so tolerances are relative."""

    divergent_cost = 100.0

    def __init__(
        self,
        problem: Problem,
        request: Request,
        stage: Stage,
        stiffness: float = 1.0,
        mu: Array | None = None,
    ) -> None:
        self.stage, self._request, limits = stage, request, request.limits
        self.aim = Aim(problem, request)
        entries = np.array([request.places[x.name].start + x.entry for x in limits], np.int64)
        sides = np.array([limit.side for limit in limits])
        far = [_FAR * request.typical[x.name][x.entry] if x.side < 0 else np.inf for x in limits]
        sizes = np.minimum(list(map(request.size, limits)), far)
        self._bounds = np.array([limit.bound for limit in limits]) / sizes
        fellows = np.array([request.typical[limit.name].size for limit in limits])
        self._base, zeros = np.where(sides > 0, _CAP, _FLOOR) / fellows, np.zeros(len(limits))
        self._factor, self._missed = zeros + stiffness * _FACTOR, zeros + np.inf
        budgets = "surface_power", "total_power", *["power"] * (problem.network.alices > 1)
        is_budget = [x.name in budgets and x.side > 0 for x in limits]
        mu = _BUDGET * np.array(is_budget, float) if mu is None else mu.copy()
        self._least_factor = stiffness * _FACTOR
        changing = mu, self._factor * (self._base + mu), zeros + _MARGIN
        # A cap that the others imply is moved out of the way, or it would share their price.
        edges = np.arcsinh(self._bounds) + np.array(request.is_implied)
        self.penalties = Penalties(entries, sides, sizes, edges, *changing, False)
        self._last = np.zeros(max(place.stop for place in request.places.values()))
        self._coarsest = _PROBABILITY if request.asked.aims_at_outage else 1.0
        self._near = NEAR_ENOUGH * problem.is_sampled
        if self._near and not problem.has_uncertain_limits:  # Aim so far in that none needs repair.
            edges -= sides * self._near
            self._near = 1e-300
        self._may_end, self._figures = False, {"secrecy_rate": 0.0, "value": 0.0, "miss": 1.0}

    def at(self, quantities: Array) -> tuple[float, Array]:
        return limited_cost(self.aim.terms, self.penalties, quantities)

    def pause(self, quantities: Array, least_gain: float) -> float:
        _, sides, _, _, mu, rho, margins, _ = self.penalties
        x, outside, pull = limit_terms(self.penalties, quantities)
        change, gap = self.aim.unsettled(quantities)
        change += float((pull - mu) ** 2 @ (1 / rho))
        self._last = quantities
        self._may_end = self.stage.tolerance > _STRICT or bool(
            outside.max(initial=-1) < -0.2 * _MARGIN
            and gap + pull @ abs(outside + margins) < _WASTED * self._laxity
        )
        self._figures = {
            "secrecy_rate": max(quantities[self._request.places["secrecy_rate"].start], 0.0),
            "value": self.aim.value(quantities),
            "miss": (sides * (x - self._bounds)).max(initial=0),
        }
        is_due = _DUE * change > least_gain or not self._may_end
        # The stiffer the penalties have grown, the further the descent must settle first.
        early = _EARLY * (1 + mu.sum()) / self._growth
        return max(min(_DUE * change, early), _DUE * least_gain) * is_due

    def update(self, quantities: Array) -> None:
        (*_, mu, rho, margins, _), pull = self.penalties, limit_terms(self.penalties, quantities)[2]
        missed = abs(pull - mu) / rho
        is_slow = missed > np.maximum(_SLOW * self._missed, margins / 3)
        is_fast = (missed < _FAST * self._missed) & (self._factor > _FACTOR)
        self._factor = np.minimum(self._factor * _GROWTH ** (1.0 * is_slow - is_fast), _STIFFEST)
        rho[:] = (self._factor * (self._base + pull)).clip(rho / _GROWTH, rho * _GROWTH)
        margins[:] = (_MARGIN / (len(pull) * pull + _MARGIN)).clip(_MARGIN * self._laxity, _WIDEST)
        mu[:], self._missed = pull, missed
        self.aim.update(quantities)

    def curvatures(self, quantities: Array) -> Array:
        entries, _, sizes, _, _, rho, *_ = self.penalties
        x, outside, pull = limit_terms(self.penalties, quantities)
        is_near, share = (pull > 0) | (outside > -0.3), _FIRM[self.is_stiff()]
        bend = share * rho * is_near * np.minimum(abs(x), 1 / sizes) / np.hypot(1, x)
        firm = np.bincount(entries, (pull + bend) / np.hypot(1, x) / sizes, len(quantities))
        return firm + abs(self.aim.slopes(quantities))

    def stiff_slopes(self, quantities: Array) -> Array:
        entries, _, sizes, _, _, rho, *_ = self.penalties
        x, outside, pull = limit_terms(self.penalties, quantities)
        near = np.flatnonzero((pull > 0) | (outside > -_CLOSE))
        near = near[np.argsort(-rho[near])[:_STEEPEST]]
        slopes = rho**0.5 / np.hypot(1, x) / sizes
        return slopes[near, None] * (entries[near, None] == np.arange(len(quantities)))

    def multipliers(self) -> Array | None:
        return limit_terms(self.penalties, self._last)[2]

    def fused(self) -> tuple[Terms, Penalties]:
        return self.aim.terms, self.penalties

    def prices(self) -> Array | None:
        (_, sides, sizes, *_), pull = self.penalties, limit_terms(self.penalties, self._last)[2]
        in_bound = -sides * pull / sizes / np.hypot(1, self._bounds)
        # However its entries combine, the value grows in proportion to them all.
        in_scale = self.aim.slopes(self._last) @ self._last
        return in_bound * self.aim.value(self._last) / (in_scale or 1)

    def figures(self, cost: float) -> dict[str, float]:
        """What a history records. Like the prices, they are those at the last `pause`."""
        return dict(self._figures)

    def scale(self, cost: float) -> float:
        """What a gain is compared with. It is 0 while limits are missed.

        Far below its typical size, the aim no longer enters as a logarithm, but as it is.
        """
        miss = self._figures["miss"]
        is_settled = miss < (_ROUGH_MISS if self._may_end else self._near)
        return min(abs(cost), self._coarsest) if is_settled else 0.0

    def is_stiff(self) -> bool:
        return bool(self._growth > _GROWTH)

    @property
    def _laxity(self) -> float:
        """The factor on the least margin, and on the room that may be left to a limit."""
        return max(1.0, self._growth / _LAX) ** 0.5

    @property
    def _growth(self) -> float:
        return self._factor.max(initial=self._least_factor) / self._least_factor

    def merit(self, cost: float) -> float:
        """About the aim's value. Starts that diverged agree, and the nearest is the best."""
        return math.exp(-min(cost, self.divergent_cost + 1e-4 * math.atan(self._figures["miss"])))


class WorstViolation(LimitedGoal):
    """Has no aim, and lowers the largest violation of a limit until all are met with some room."""

    def __init__(self, problem: Problem, request: Request, stage: Stage) -> None:
        super().__init__(problem, request, stage)
        nothing = 0 * self.aim.terms.factors
        self.aim.terms = self.aim.terms._replace(factors=nothing, offset=-2.0, is_worst=False)
        self.penalties = self.penalties._replace(is_minimax=True)
        self.penalties.mu[:], self.penalties.rho[:] = 1 / len(request.limits), _MINIMAX_RHO

    def update(self, quantities: Array) -> None:
        self.penalties.mu[:] = limit_terms(self.penalties, quantities)[2]

    def scale(self, cost: float) -> float:
        return math.inf if self._figures["miss"] <= 0 else self._figures["miss"]

    def prices(self) -> None:
        return None

    def multipliers(self) -> None:
        return None
