"""The general solver's runs: each start runs only while it may yet win, and the winner is finished.

It takes limits and other aims, sets of channels, amplifiers, and Eves whose links are uncertain.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..._linalg import Array, Rng, norm
from ...model.error_models import with_white_errors
from ...model.problem import Problem
from ...model.rates import rates
from ..method import Entry, RacingSolver
from ..monitor import Monitor
from ..rewritings.reduction import Reduction
from ..run import Design, Run, Status
from ..stages import Stage
from .attempt import STEPS_A_ROUND, Attempt, EarlyStop
from .beamformers.kinds import beamformer_for, first_guess
from .beamformers.water_filling import is_water_filling
from .goals.limits import LimitedGoal, WorstViolation
from .parts import SurfacePart
from .stages import fair_stages, final_stages, noisy_stages, race_stages, wider_nulls
from .starts import Starts, Way, patience
from .surfaces.kinds import surface_like

# When a start has settled or is beaten in the race. In the valleys of limits that takes longer.
_RACE = EarlyStop(0, window=3, flat=1e-3, pace=10.0)
_RACE_WITH_LIMITS = EarlyStop(0, window=8, flat=2e-4, pace=20.0)
# Large blocks can creep on for thousands of steps. The winner has settled once this many steps
# gain a smaller share than this many tolerances. The last share is for wider nulls.
_CREEPING, _CREEP, _CREEP_IF_WIDER = 25, 1000, 1e-4
# The same, where a finite list of errors stands for them all, and so the last digits mean nothing.
_CREEPING_SAMPLED, _SAMPLED = 10, (2e-4, 1e-3)
# A restart has gained if it adds this share to the value, or the second against a list of errors.
# A design gets so many restarts at most.
_RESTART_GAIN, _RESTARTS = (1e-3, 5e-3), 8
# A column or a channel with less than this share of the mean power counts as off.
_OFF = 1e-5
# How much stiffer the penalties begin, where a design that meets its limits is to keep near them.
_CAUTION = 100.0


class GeneralSolver(RacingSolver):
    """Runs starts on one problem. They share the best cost so far, and give up behind it."""

    def __init__(self, problem: Problem, tolerance: float, max_rounds: int) -> None:
        self.problem, self._tolerance, self._record = problem, tolerance, math.inf
        self._steps, self._rng = STEPS_A_ROUND * max_rounds, np.random.default_rng(0)
        self._race = (_RACE_WITH_LIMITS if problem.request else _RACE)._replace(steps=self._steps)

    @property
    def patience(self) -> float:
        return patience(self.problem)

    def on(self, problem: Problem) -> "GeneralSolver":
        """The solver for a problem with the same aim. Its starts give up behind this one's too."""
        other = GeneralSolver(problem, self._tolerance, self._steps // STEPS_A_ROUND)
        other._record = self._record
        return other

    def start(self, rng: Rng, number: int, monitor: Monitor) -> Run:
        if self.problem.csi.correlated:  # White noise leads most of the way, and far more quickly.
            white = GeneralSolver(
                with_white_errors(self.problem), 1e-5, self._steps // STEPS_A_ROUND
            )
            return self.resume(white.start(rng, number, monitor.silent()).design, monitor)
        return self.enter(rng, number, monitor).finish()

    def resume(self, design: Design, monitor: Monitor) -> Run:
        return self.enter_from(design, monitor).finish()

    def enter(self, rng: Rng, number: int, monitor: Monitor) -> Entry:
        problem, turn = self.problem, self._starts.turn(number)
        surface, W = self._starts.at(number, rng)
        stages = race_stages(problem, turn.masks, self._starts.amplitude**2)
        if turn.way is Way.NOISY:
            stages = noisy_stages(problem, stages[0]) + stages
        elif turn.way is Way.FAIR:
            split = self._starts.by_stream
            attempt = Attempt(split, surface, beamformer_for(split, W), monitor.silent(), [])
            attempt.run(fair_stages(split, turn.lap), EarlyStop(self._steps))
            W = attempt.beamformer.precoder(surface.response)
        return self._raced(self._attempt(surface, W, monitor), stages)

    def enter_from(self, design: Design, monitor: Monitor) -> Entry:
        is_guess = len(design.W) not in (1, self.problem.count)
        stages = race_stages(self.problem, 1 if is_guess else None)
        return self._raced(self._attempt_from(design, monitor), stages)

    def nearest_feasible(self, design: Design, monitor: Monitor) -> Run:
        return self._last_stage(self._attempt_from(design, monitor, WorstViolation))

    def refine(self, design: Design, monitor: Monitor) -> Run:
        return self._last_stage(self._warm_attempt(design, monitor))

    def _last_stage(self, attempt: Attempt) -> Run:
        attempt.run(final_stages(self.problem, self._tolerance)[-1:], self._settling)
        return attempt.finished()

    def _warm_attempt(self, design: Design, monitor: Monitor) -> Attempt:
        """An attempt that keeps near the design: by its multipliers, or else by stiff penalties."""
        request, mu = self.problem.request, design.multipliers
        if request and mu is not None and mu.shape == (len(request.limits),):
            return self._attempt_from(design, monitor, partial(LimitedGoal, mu=mu))
        return self._attempt_from(design, monitor, partial(LimitedGoal, stiffness=_CAUTION))

    def _attempt_from(
        self, design: Design, monitor: Monitor, goal: Callable[..., LimitedGoal] = LimitedGoal
    ) -> Attempt:
        surface = surface_like(self._full_reduction, design)
        W = self._completed(design, surface.response.H)
        return self._attempt(surface, W, monitor, self._full_reduction, goal)

    def _attempt(
        self,
        surface: SurfacePart,
        W: Array,
        monitor: Monitor,
        reduction: Reduction | None = None,
        goal: Callable[..., LimitedGoal] = LimitedGoal,
    ) -> Attempt:
        beamformer, rewritings = beamformer_for(self.problem, W), [reduction or self._reduction]
        return Attempt(self.problem, surface, beamformer, monitor, rewritings, goal)

    def _raced(self, attempt: Attempt, stages: list[Stage]) -> Entry:
        early = EarlyStop(self._steps, _CREEPING_SAMPLED, _SAMPLED[0] * self.problem.is_sampled)
        attempt.run(stages[:-1], early)
        attempt.run(stages[-1:], self._race, self._record)
        self._record = min(self._record, attempt.cost)
        return Entry(attempt.merit, partial(self._finished, attempt))

    def _finished(self, attempt: Attempt) -> Run:
        """Finish a start, and restart it with fresh multipliers for as long as that gains.

        On the corpus, no restart gained 0.2% unless the penalties had grown stiff.
        """
        problem, stages = self.problem, final_stages(self.problem, self._tolerance)
        attempt.abandoned = False
        attempt.run(stages, self._settling)
        run = attempt.finished()
        for _ in range(_RESTARTS):
            if attempt.log.is_over or attempt.abandoned or not attempt.goal.is_stiff():
                return run
            gain = _RESTART_GAIN[problem.is_sampled] * min(abs(attempt.cost), 1)
            rival, rows = attempt.cost - gain, attempt.log.rows
            attempt = attempt.restarted(beamformer_for)
            attempt.run(wider_nulls(problem), EarlyStop(self._steps, _CREEPING, _CREEP_IF_WIDER))
            attempt.run(race_stages(problem, None), self._race)
            attempt.run(stages[-1:], self._race, rival)
            if attempt.cost > attempt.goal.divergent_cost:  # Then keep the multipliers.
                attempt = self._warm_attempt(run.design, attempt.monitor)
                attempt.log.rows = rows
                attempt.run(stages[-1:], self._settling)
            if attempt.cost >= rival:
                return run
            attempt.run(stages[-1:], self._settling)
            run = run if attempt.abandoned or attempt.log.is_over else attempt.finished()
        return run._replace(status=Status.ITERATION_LIMIT)

    def _completed(self, design: Design, H: Array) -> Array:
        """The design's W for these channels, with a guess where no descent could switch it on."""
        problem, W = self.problem, design.W
        level = norm(W) / len(W) ** 0.5 or 1.0
        guess = level * first_guess(problem, level * H, self._rng)
        if len(W) not in (1, problem.count):
            return guess
        if len(W) < problem.count:  # On each channel, it must do better than a guess.
            reflect = problem.reflection(design.surface)
            own, guessed = (rates(problem, x, reflect).rates_by_channel for x in (W, guess))
            return np.where((own > guessed)[:, None, None], W, guess)
        powers = (abs(W) ** 2).sum(axis=(0, 1))
        is_off, network = powers <= _OFF * powers.mean(), problem.network
        # A common message can serve every user, and so none needs his own while it is on.
        is_served = network.access == "rsma" and not is_off[problem.owners == network.users].all()
        needy = problem.request.bobs_in_need if problem.request and not is_served else ()
        is_off &= np.isin(problem.owners, needy)
        if is_off.any():
            W = (W := np.where(is_off, guess, W)) * (level * len(W) ** 0.5 / norm(W))
        if problem.channels.shares_power:
            return W
        return np.where(W.any(axis=(1, 2), keepdims=True), W, guess)  # A draw has all the power.

    @property
    def _settling(self) -> EarlyStop:
        if self.problem.is_sampled:
            return EarlyStop(self._steps, _CREEPING_SAMPLED, _SAMPLED[bool(self.problem.request)])
        return EarlyStop(self._steps, _CREEPING, _CREEP * self._tolerance)

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self._reduction)

    @cached_property
    def _full_reduction(self) -> Reduction:
        return Reduction(self.problem)

    @cached_property
    def _reduction(self) -> Reduction:
        """The smaller blocks. A lone Bob needs no directions in which he hears nothing."""
        return (
            Reduction(self.problem, spare=0)
            if is_water_filling(self.problem)
            else self._full_reduction
        )
