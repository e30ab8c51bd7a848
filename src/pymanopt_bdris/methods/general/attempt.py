"""One start of the general solver: its way through the stages, its history, and when it stops."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._linalg import Array
from ...model.problem import Problem
from ..monitor import Monitor
from ..rewritings import Rewriting
from ..run import Design, Run, Status
from ..stages import Stage
from .descent import Ending, minimise
from .goals.limits import LimitedGoal
from .goals.secrecy import SecrecyGoal
from .parts import Beamformer, Goal, SurfacePart
from .stages import is_preliminary, real_goal

# The steps that count as one of `max_rounds`. The monitor hears of every so many.
STEPS_A_ROUND, _REPORTED = 100, 10
# A stage is repeated while the quantities overlook more nats than this for each Bob, or this
# share of a small rate, at most so many times. A stage that only leads on to another has fewer.
_OVERLOOKED, _REVIEWS, _ROUGH_REVIEWS = 4e-3, 30, 3


class EarlyStop(NamedTuple):
    """When a stage ends before it has converged. It is judged by its last `window` steps."""

    steps: int
    window: int = 10
    flat: float = 0.0  # It has settled if they gain less than this share of the cost.
    pace: float = 30.0  # It is beaten if so many times their gain would not reach its rival.


class Log:
    """A start's history, and the monitor's reason to stop it if there is one."""

    def __init__(self, monitor: Monitor, goal: Goal) -> None:
        self._monitor, self._goal = monitor, goal
        self.rows: list[dict[str, float]] = []
        self.interruption: Status | None = None

    @property
    def is_over(self) -> bool:
        return bool(self.interruption) or self._monitor.time_left < 0

    def step(self, cost: float, stage: Stage, is_round: bool = False) -> bool:
        """Returns whether to stop. In less noise than the real one, a rate is too high to show."""
        if (is_late := self._monitor.time_left < 0) or stage.bob_attenuation >= 1:
            row = self._goal.figures(cost)
            row["eve_attenuation_db"] = 10 * math.log10(stage.attenuation)
            more = {"preliminary": float(is_preliminary(stage)), "seconds": self._monitor.seconds}
            self.rows.append(row | more)
            if not self.interruption and (is_round or is_late or len(self.rows) % _REPORTED == 0):
                self.interruption = self._monitor.round(**row)
        return bool(self.interruption)

    @property
    def history(self) -> dict[str, Array]:
        return {name: np.array([row[name] for row in self.rows]) for name in self.rows[0]}


@dataclass(eq=False)
class Attempt:
    """Parts on their way to a design for `problem`, which may stem from some `rewritings`."""

    problem: Problem
    surface: SurfacePart
    beamformer: Beamformer
    monitor: Monitor
    rewritings: Sequence[Rewriting]
    limited: Callable[..., LimitedGoal] = LimitedGoal  # makes the goal, if there is a request

    def __post_init__(self) -> None:
        problem, stage = self.problem, Stage(real_goal(self.problem))
        self.goal: Goal = SecrecyGoal(stage, problem.network.unit)
        if problem.request:  # Either goal keeps its multipliers from stage to stage.
            self.goal = self.limited(problem, problem.request, stage)
        self.log, self.ending = Log(self.monitor, self.goal), Ending(math.inf)
        self.abandoned = False
        self.steps = 0  # of its last descent

    @property
    def cost(self) -> float:
        return self.ending.cost

    @property
    def merit(self) -> float:
        return self.goal.merit(self.cost)

    def run(self, stages: Iterable[Stage], early_stop: EarlyStop, rival: float = math.inf) -> None:
        """Descend in each stage in turn, unless it falls behind the `rival` cost or is stopped."""
        for stage in stages:
            for _ in range(_REVIEWS if stage.tolerance < 1e-5 else _ROUGH_REVIEWS):
                if self.abandoned or self.log.is_over:
                    return
                self._descend(
                    stage, early_stop, min(rival + stage.allowed_gap, self.goal.divergent_cost)
                )
                size = min(self.goal.figures(self.cost)["secrecy_rate"], len(stage.goal.weights))
                allowed = (size or 1) * max(_OVERLOOKED, 1 / stage.goal.sharpness)
                if self.beamformer.add_worst_cases(self.surface.response) <= allowed:
                    break
            else:
                self.ending = self.ending._replace(status=Status.ITERATION_LIMIT)

    def _descend(self, stage: Stage, early_stop: EarlyStop, rival: float) -> None:
        costs, is_flat = [math.inf] * early_stop.window, False
        drops = deque([math.inf] * (early_stop.window - 1), early_stop.window)

        def is_over(cost: float) -> bool:
            nonlocal is_flat
            gained = costs[-early_stop.window] - cost
            drops.append(max(costs[-1] - cost, 0))  # A new multiplier may raise the cost.
            costs.append(cost)
            is_flat |= abs(gained) < early_stop.flat * self.goal.scale(cost)
            is_beaten = cost - early_stop.pace * sum(drops) > rival
            return self.log.step(cost, stage) or is_flat or is_beaten

        self.goal.stage, parts = stage, (self.surface, self.beamformer, self.goal)
        ending = minimise(parts, stage.tolerance, early_stop.steps, is_over)
        # The worst case has kinks that no stage rounds off. A descent ends at one by stalling.
        is_at_kink = self.problem.network.bounded and ending.status is Status.STALLED
        self.ending = Ending(ending.cost) if is_flat or is_at_kink else ending
        self.abandoned, self.steps = ending.cost > rival, len(costs) - early_stop.window

    def restarted(self, beamformer_for: Callable[[Problem, Array], Beamformer]) -> "Attempt":
        """A new attempt from the present design, with fresh multipliers and the same history."""
        beamformer = beamformer_for(self.problem, self.beamformer.precoder(self.surface.response))
        again = replace(self, beamformer=beamformer)
        again.log.rows = list(self.log.rows)
        return again

    def design(self) -> Design:
        """The present design, for the original problem."""
        design = Design(self.beamformer.precoder(self.surface.response), self.surface.surface())
        for rewriting in reversed(self.rewritings):
            design = rewriting.invert(design)
        return design

    def finished(self) -> Run:
        self.log.step(self.cost, self.goal.stage._replace(bob_attenuation=1.0), is_round=True)
        status = self.log.interruption or self.ending.status
        prices = None if self.log.interruption else self.goal.prices()  # They are not settled yet.
        design = self.design()._replace(
            multipliers=None if self.abandoned else self.goal.multipliers()
        )
        return Run(design, status, self.log.history, abandoned=self.abandoned, prices=prices)
