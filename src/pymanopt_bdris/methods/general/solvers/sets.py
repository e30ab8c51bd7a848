"""The general solver for a set of channels: one surface for them all, and a W for each.

It also takes a single channel whose noise depends on the surface.
"""

import math
from functools import cached_property

import numpy as np

from ...._linalg import Array, Rng, adjoint, complex_normal, gram_function, norms
from ....model.problem import Problem
from ....model.rates import rates
from ...rewritings.reduction import Reduction
from ...run import Design, Run
from ...stages import FIRST_GAIN, ROUGH, SHARPNESS, Stage
from ...watch import Watch
from ..attempt import STEPS_A_ROUND, Attempt, Patience
from ..beamformers.direct import DirectBeamformer
from ..beamformers.tracking import CappedBeamformer, TrackingBeamformer
from ..beamformers.water_filling import WaterFilling, is_water_filling
from ..parts import Beamformer, SurfacePart
from ..quantities.doubtful import quantities_of
from ..quantities.leaks import is_sampled
from ..stages import final_stages, first_stages, real_goal, towards_the_limits
from ..surfaces.kinds import random_surface, surface_like
from ..surfaces.passive import IdealSurface

# A tap with less than this share of the strongest one's promise is no start.
_FAINT_TAP = 0.2
# Large blocks can creep on for thousands of steps. The winner has settled once this many steps
# gain a smaller share than this many tolerances.
_CREEPING, _CREEP = 25, 1000
# The same, where a finite list of errors stands for them all, and so the last digits mean nothing.
# A question has the larger share, since its W is designed again afterwards.
_CREEPING_SAMPLED, _SAMPLED = 10, (2e-4, 1e-3)
# The amplitude with which every stream is lit again before the finish.
_STIR = 0.03


class SetSolver:
    """Starts enter a race, in which each runs only while it may yet win. The winner is finished."""

    _race = Patience(0, window=3, flat=1e-3, pace=10.0)
    _easy = -1  # After an easier problem of at most so many steps, the next one is left out.

    def __init__(self, problem: Problem, tolerance: float, max_rounds: int) -> None:
        self.problem, self._tolerance, self._record = problem, tolerance, math.inf
        self._steps, self._rng = STEPS_A_ROUND * max_rounds, np.random.default_rng(0)

    def start(self, rng: Rng, number: int, watch: Watch) -> Run:
        if self.problem.correlated:  # White noise leads most of the way, and far more quickly.
            white = type(self)(self.problem.with_white_errors(), 1e-5, self._steps // STEPS_A_ROUND)
            return self.resume(white.start(rng, number, watch.silent()).design, watch)
        return self.finish(self.enter(rng, number, watch))

    def resume(self, design: Design, watch: Watch) -> Run:
        self._record = math.inf
        return self.finish(self.enter_from(design, watch))

    def enter(self, rng: Rng, number: int, watch: Watch) -> Attempt:
        """Start 0 aims at the Bobs' total gain (Demir and Björnson), and the next ones at one tap
        each (Björnson and others). Both are convex in Theta, so the best of a tangent plane gains.
        """
        surface = random_surface(self._reduction, rng)
        if isinstance(surface, IdealSurface) and number <= len(self._taps):
            wanted, tap = surface.response.H.copy(), self._taps[number - 1]
            wanted[:, self.problem.bob_rows :] = 0
            surface.aim(tap.conj()[:, None, None] * (wanted.T @ tap).T if number else wanted)
        W = first_guess(self.problem, surface.response.H, self._rng)
        return self._raced(surface, self._reduction, W, race_stages(self.problem, number), watch)

    def enter_from(self, design: Design, watch: Watch) -> Attempt:
        """Its W is used if it has a matrix for each of these channels, or one for them all."""
        problem, W = self.problem, design.W
        surface = surface_like(reduction := Reduction(problem), design)
        guess = first_guess(problem, surface.response.H, self._rng)
        if len(W) not in (1, problem.count):
            return self._raced(surface, reduction, guess, race_stages(problem, 1), watch)
        if len(W) < problem.count:  # On each channel, it must do better than a guess.
            reflect = problem.reflection(design.surface)
            own, guessed = (rates(problem, x, reflect).rates_by_channel for x in (W, guess))
            W = np.where((own > guessed)[:, None, None], W, guess)
        elif not problem.channels.shares_power:  # A draw has all the power, even if it had none.
            W = np.where(W.any(axis=(1, 2), keepdims=True), W, guess)
        return self._raced(surface, reduction, W, race_stages(problem, None), watch)

    def finish(self, attempt: Attempt) -> Run:
        problem, there, attempt.beaten = self.problem, attempt.surface.response, False
        if has_wide_nulls(problem) and problem.count > 1 and not attempt.log.is_over:
            # A stream that went dark under an earlier surface has no gradient to come back by.
            W, guess = attempt.beamformer.precoder(there), first_guess(problem, there.H, self._rng)
            attempt.beamformer = beamformer_for(problem, W + _STIR * guess)
        patience = Patience(self._steps, _CREEPING, _CREEP * self._tolerance)
        if is_sampled(problem):
            patience = Patience(self._steps, _CREEPING_SAMPLED, _SAMPLED[bool(problem.question)])
        attempt.run(final_stages(problem, self._tolerance), patience)
        return attempt.finished()

    def _raced(
        self,
        surface: SurfacePart,
        reduction: Reduction,
        W: Array,
        stages: list[Stage],
        watch: Watch,
    ) -> Attempt:
        problem, (*easier, racing) = self.problem, stages
        attempt = Attempt(problem, surface, beamformer_for(problem, W), watch, [reduction])
        patience = Patience(self._steps, _CREEPING_SAMPLED, _SAMPLED[0] * is_sampled(problem))
        for stage in (ahead := iter(easier)):
            attempt.run([stage], patience)
            if attempt.steps <= self._easy:
                next(ahead, None)
        attempt.run([racing], self._race._replace(steps=self._steps), self._record)
        self._record = min(self._record, attempt.cost)
        return attempt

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
        links = channels.H_ai[order], channels.H_ib[order]
        inward, outward = (norms(np.fft.ifft(link, axis=0)) for link in links)
        promise = np.fft.ifft(np.fft.fft(inward) * np.fft.fft(outward)).real
        delays = np.argsort(-promise)[: max((promise > _FAINT_TAP * promise.max()).sum(), 1)]
        return list(np.exp(2j * np.pi / count * np.outer(delays, np.argsort(order))))


def has_wide_nulls(problem: Problem) -> bool:
    """Whether the one thing to avoid is one Eve, who is so faint that her null is wide."""
    is_alone = problem.columns == problem.streams and problem.network.eves <= 1
    is_sharp = problem.question or problem.network.bounded
    return is_alone and problem.eve_gain < 3 * FIRST_GAIN and not is_sharp


def beamformer_for(problem: Problem, W: Array) -> Beamformer:
    """Errors that are correlated are mostly large, and then no null is narrow."""
    if problem.question:
        return CappedBeamformer(problem, W)
    if is_water_filling(problem):
        return WaterFilling(problem)
    if has_wide_nulls(problem) or problem.correlated:
        return DirectBeamformer(quantities_of(problem), W, problem.channels.shares_power)
    return TrackingBeamformer(problem, W)


def first_guess(problem: Problem, H: Array, rng: Rng) -> Array:
    """Equal powers along the directions that each Bob hears best and the others least.

    Artificial noise begins faint, and is aimed at the Eves in the same way.
    """
    network, H = problem.network, H[:, : problem.network.edges[-1]]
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


def race_stages(problem: Problem, number: int | None, share: float = 1.0) -> list[Stage]:
    """The easier problems of start `number`, and last the one on which the starts are compared.

    A design that goes on has no number, and needs no easier ones. A start for a question may begin
    with only a `share` of the power.
    """
    last = Stage(real_goal(problem)._replace(sharpness=SHARPNESS[1]), 1.0, 1e-5, handicap=0.0)
    if number is None or problem.question:
        return [*([] if number is None else towards_the_limits(problem, number, share)), last]
    stages = (stage._replace(tolerance=ROUGH) for stage in first_stages(problem, number % 2))
    return [*(s for s in stages if max(s.attenuation, s.bob_attenuation) > 1 or s.goal.fair), last]
