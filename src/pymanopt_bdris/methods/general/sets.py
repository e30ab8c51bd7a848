"""The general solver for a set of channels: one surface for them all, and a W for each.

It also takes a single channel whose noise depends on the surface.
"""

import math
from functools import cached_property

import numpy as np

from ..._linalg import Array, adjoint, complex_normal, gram_function
from ...model.band import powers_of
from ...model.problem import Problem
from ...model.rates import rates
from ..fast.stages import FIRST_GAIN, ROUGH, SHARPNESS, Stage
from ..rewritings.reduction import Reduction
from ..run import Design, Run
from ..watch import Watch
from .attempt import STEPS_A_ROUND, Attempt, Log, Patience
from .direct import DirectBeamformer
from .parts import Beamformer, SurfacePart
from .quantities import quantities_of
from .stages import final_stages, first_stages, real_goal
from .surfaces import IdealSurface, random_surface, surface_like
from .tracking import TrackingBeamformer
from .water_filling import WaterFilling, is_water_filling

# The steps that aim a start's surface.
_AIMS = 2
# A tap with less than this share of the strongest one's promise is no start.
_FAINT_TAP = 0.2
# A start has to come ahead of the best by this share, or it is given up.
_LEAD, _RACE = 2e-3, Patience(0, window=3, flat=3e-4, pace=15.0)
# Large blocks can creep on for thousands of steps. The winner has settled once this many steps
# gain a smaller share than this many tolerances.
_CREEPING, _CREEP = 50, 1000
# In this share of his noise, Bob is worth serving on nearly every subcarrier.
_QUIET = 0.05
# The amplitude with which every stream is lit again before the finish.
_STIR = 0.03


class SetSolver:
    """Starts enter a race, in which each runs only while it may yet win. The winner is finished."""

    def __init__(self, problem: Problem, tolerance: float, max_rounds: int) -> None:
        self.problem, self._tolerance, self._record = problem, tolerance, math.inf
        self._steps, self._rng = STEPS_A_ROUND * max_rounds, np.random.default_rng(0)

    def start(self, rng: np.random.Generator, number: int, watch: Watch) -> Run:
        if self.problem.correlated:  # White noise leads most of the way, and far more quickly.
            white = SetSolver(self.problem.with_white_errors(), 1e-5, self._steps // STEPS_A_ROUND)
            return self.resume(white.start(rng, number, watch.silent()).design, watch)
        return self.finish(self.enter(rng, number, watch))

    def resume(self, design: Design, watch: Watch) -> Run:
        self._record = math.inf
        return self.finish(self.enter_from(design, watch))

    def enter(self, rng: np.random.Generator, number: int, watch: Watch) -> Attempt:
        """Start 0 aims at all taps, and the next ones at one each."""
        surface = random_surface(self._reduction, rng)
        if isinstance(surface, IdealSurface) and number <= len(self._taps):
            self._aim(surface, self._taps[number - 1] if number else None)
        W = first_guess(self.problem, surface.response.H, self._rng)
        return self._raced(surface, self._reduction, W, number, watch)

    def enter_from(self, design: Design, watch: Watch) -> Attempt:
        """Its W is used if it has a matrix for each of these channels, or one for them all."""
        problem, W = self.problem, design.W
        surface = surface_like(reduction := Reduction(problem), design)
        guess, is_given = first_guess(problem, surface.response.H, self._rng), powers_of(W) > 0
        if len(W) not in (1, problem.count):
            return self._raced(surface, reduction, guess, 1, watch)
        if len(W) < problem.count:  # On each channel, it must do better than a guess.
            W, reflect = np.broadcast_to(W, guess.shape), problem.reflection(design.surface)
            is_given = np.greater(
                *(rates(problem, x, reflect).rates_by_channel for x in (W, guess))
            )
        elif problem.channels.shares_power:  # A subcarrier may stay dark, but a draw may not.
            is_given[:] = True
        return self._raced(
            surface, reduction, np.where(is_given[:, None, None], W, guess), None, watch
        )

    def finish(self, attempt: Attempt) -> Run:
        problem, response, attempt.beaten = self.problem, attempt.surface.response, False
        if has_wide_nulls(problem) and problem.count > 1 and not attempt.log.interruption:
            # A stream that went dark under an earlier surface has no gradient to come back by.
            stirred = _STIR * first_guess(problem, response.H, self._rng)
            attempt.beamformer = beamformer_for(
                problem, attempt.beamformer.precoder(response) + stirred
            )
        patience = Patience(self._steps, _CREEPING, _CREEP * self._tolerance)
        attempt.run(final_stages(problem, self._tolerance), patience)
        return attempt.finished()

    def _raced(
        self, surface: SurfacePart, reduction: Reduction, W: Array, number: int | None, watch: Watch
    ) -> Attempt:
        problem, (*easier, racing) = self.problem, race_stages(self.problem, number)
        log = Log(watch, problem.network)
        attempt = Attempt(surface, beamformer_for(problem, W), log, [reduction])
        attempt.run(easier, Patience(self._steps))
        rival = self._record * (1 - math.copysign(_LEAD, self._record))
        attempt.run([racing], _RACE._replace(steps=self._steps), rival)
        self._record = min(self._record, attempt.cost)
        return attempt

    def _aim(self, surface: IdealSurface, weights: Array | None) -> None:
        """For the Bobs' total gain (Demir and Björnson), or for one tap's (Björnson and others).

        Either is convex in Theta, so each step to the best of its tangent plane gains.
        """
        for _ in range(_AIMS):
            wanted = surface.response.H.copy()
            if weights is not None:
                wanted = np.multiply.outer(weights.conj(), np.tensordot(weights, wanted, 1))
            wanted[:, self.problem.bob_rows :] = 0
            surface.aim(wanted)

    @cached_property
    def _reduction(self) -> Reduction:
        """A lone Bob gains nothing from waves that are sent where he cannot hear them."""
        return Reduction(self.problem, spare=0 if is_water_filling(self.problem) else None)

    @cached_property
    def _taps(self) -> list[Array]:
        """The weights that take one tap out of a band, or one draw out of a fading.

        Taps are in the order of what could arrive, over all pairs of a delay in and a delay out.
        """
        channels, count = self.problem.channels, self.problem.count
        if count == 1 or not channels.shares_power:
            return [np.eye(1, count, n)[0] for n in range(min(count, 16))]
        order = np.argsort(range(count) if channels.frequencies is None else channels.frequencies)
        profiles = (
            np.fft.fft(np.linalg.norm(np.fft.ifft(link[order], axis=0), axis=(1, 2)))
            for link in (channels.H_ai, channels.H_ib)
        )
        promise = np.fft.ifft(next(profiles) * next(profiles)).real
        delays = np.argsort(-promise)[: max((promise > _FAINT_TAP * promise.max()).sum(), 1)]
        return list(np.exp(2j * np.pi / count * np.outer(delays, np.argsort(order))))


def has_wide_nulls(problem: Problem) -> bool:
    """Whether the one thing to avoid is one Eve, who is so faint that her null is wide."""
    is_alone = problem.columns == problem.streams and problem.network.eves <= 1
    return is_alone and problem.eve_gain < 3 * FIRST_GAIN


def beamformer_for(problem: Problem, W: Array) -> Beamformer:
    """Errors that are correlated are mostly large, and then no null is narrow."""
    if is_water_filling(problem):
        return WaterFilling(problem)
    if has_wide_nulls(problem) or problem.correlated:
        return DirectBeamformer(quantities_of(problem), W, problem.channels.shares_power)
    return TrackingBeamformer(problem, W)


def first_guess(problem: Problem, H: Array, rng: np.random.Generator) -> Array:
    """Equal powers along the directions that each Bob hears best and the others least.

    Artificial noise begins faint, and is aimed at the Eves in the same way.
    """
    network = problem.network
    if is_water_filling(problem):  # It needs none.
        return np.zeros((*H.shape[::2], problem.columns))

    def aimed(rows: slice, count: int) -> Array:
        others = np.delete(H, rows, axis=1)
        room = gram_function(others, lambda gains: (1 + gains / network.bobs) ** -0.5)
        heard = room(adjoint(H[:, rows]))
        if count > heard.shape[-1]:
            heard = np.concatenate([heard, room(complex_normal((*H.shape[::2], count), rng))], 2)
        beams = room(np.linalg.svd(heard, full_matrices=False)[0][..., :count])
        return beams / np.linalg.norm(beams, axis=1, keepdims=True)

    columns = [aimed(rows, problem.streams) for rows in network.rows[: network.bobs]]
    if network.noise_columns:
        columns.append(0.3 * aimed(problem.receivers[1], network.noise_columns))
    return (W := np.concatenate(columns, axis=2)) / np.linalg.norm(W[0])


def race_stages(problem: Problem, number: int | None) -> list[Stage]:
    """The easier problems of start `number`, and last the one on which the starts are compared.

    A design that goes on has no number, and needs no easier ones.
    """
    goal = real_goal(problem)._replace(sharpness=SHARPNESS[1])
    easier = [
        stage._replace(tolerance=ROUGH)
        for stage in ([] if number is None else first_stages(problem, number % 2))
        if stage.attenuation > 1 or stage.bob_attenuation > 1 or stage.goal.fair
    ]
    if not (easier or number is None or is_water_filling(problem)):
        easier = [Stage(goal, tolerance=10 * ROUGH, bob_attenuation=_QUIET)]
    return [*easier, Stage(goal, tolerance=1e-5, handicap=0.0)]
