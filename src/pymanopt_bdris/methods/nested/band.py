"""The default solver for many channels: one ideal surface outside, and each channel's W inside."""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._linalg import Array, takagi_factor
from ...model.reduction import Reduction
from ...model.wiretap import Wiretap
from ...model.wiretaps import Wiretaps
from ..fast.stages import Stage
from ..run import Design, Run, is_creeping
from ..watch import Watch
from .beams import Beams, beams_for, first_guess, has_closed_form, is_soft, to_the_end, to_the_race
from .blocks import Blocks, built
from .descent import STEPS_A_ROUND, Ending, Report, Still, descend
from .held import Held
from .log import Log
from .mixing import mixed

# The steps that aim a start's surface.
_AIMS = 2
# A tap with less than this share of the strongest one's promise is no start.
_FAINT_TAP = 0.2
# A start leaves the race if this many times its last three steps would not bring it ahead by the
# second, in nats; or if those steps gained less than the third.
_PACE, _LEVEL, _FLAT = 15, 2e-3, 3e-4
# The winner has settled once this many steps gain a smaller share than this many tolerances.
_CREEPING, _CREEP = 50, 1000
# The amplitude with which every stream is lit again before the finish.
_STIR = 0.03


class _Runner(NamedTuple):
    cost: float
    surface: Blocks | Still
    beams: Beams
    log: Log


class BandSolver:
    """Starts enter a race, in which each runs only while it may yet win. The winner is finished."""

    def __init__(self, wiretaps: Wiretaps, tolerance: float, max_rounds: int) -> None:
        self.wiretaps, self._tolerance = wiretaps, tolerance
        self._steps, self._rng = STEPS_A_ROUND * max_rounds, np.random.default_rng(0)
        self._seen: Wiretap | None = None  # as the surface sees it, if anyone hears that
        if wiretaps.F.any():
            self._seen, self._mixing = mixed(wiretaps)
        self._reductions: dict[bool, Reduction] = {}
        self._leader: _Runner | None = None

    def start(self, rng: np.random.Generator, number: int, watch: Watch) -> Run:
        self.enter(rng, number, watch)
        return self.finish()

    def resume(self, design: Design, watch: Watch) -> Run:
        self.enter_from(design, watch)
        return self.finish()

    def enter(self, rng: np.random.Generator, number: int, watch: Watch) -> float:
        """Returns the cost that it reached. Start 0 aims at all taps, and the next at one each."""
        surface: Blocks | Still = Still(self.wiretaps.D)
        if self._seen:
            reduction = self._reduction(is_exact=not has_closed_form(self.wiretaps))
            surface = Blocks.at_random(reduction, rng, self._mixing)
            if number <= len(self._taps):
                self._aim(surface, self._taps[number - 1] if number else None)
        return self._race(surface, None, number, watch)

    def enter_from(self, design: Design, watch: Watch) -> float:
        """Its W is used if it has a matrix for each of these channels, or one for them all."""
        surface: Blocks | Still = Still(self.wiretaps.D)
        if self._seen:
            reduction = self._reduction(is_exact=True)
            blocks = reduction.blocks(np.eye(self._seen.antennas), design.surface)
            surface = Blocks(reduction, takagi_factor(blocks), self._mixing)
        is_own = design.W.ndim == 3 and len(design.W) == self.wiretaps.count
        given = design.W if is_own or design.W.ndim == 2 else None
        return self._race(surface, given, 1 if given is None else None, watch)

    def finish(self) -> Run:
        assert self._leader
        wiretaps, (cost, surface, beams, log), self._leader = self.wiretaps, self._leader, None
        ending, stages = Ending(cost, False), to_the_end(wiretaps, self._tolerance)
        if is_soft(wiretaps) and not (has_closed_form(wiretaps) or log.interruption):
            # A stream that went dark under an earlier surface has no gradient to come back by.
            H = surface.channel
            stirred = beams.precoder(H) + _STIR * first_guess(wiretaps, H, self._rng)
            beams = beams_for(wiretaps, stages[0], stirred)
        for beams.stage in stages:
            ending = ending if log.interruption else self._settled(surface, beams, log)
        design = Design(beams.precoder(surface.channel), built(wiretaps, surface))
        return Run(design, *log.closed(ending))

    def _settled(self, surface: Blocks | Still, beams: Beams, log: Log) -> Ending:
        """Large blocks can creep on for thousands of steps, and gain nothing that matters."""
        costs: list[float] = []
        is_flat = False

        def is_over(cost: float) -> bool:
            nonlocal is_flat
            costs.append(cost)
            is_flat = is_creeping(costs, _CREEPING, _CREEP * self._tolerance)
            return log.step(cost, preliminary=False) or is_flat

        ending = descend(surface, beams, beams.stage.tolerance, self._steps, is_over)
        return ending._replace(converged=ending.converged or is_flat)

    def _aim(self, surface: Blocks, weights: Array | None) -> None:
        """For the Bobs' total gain (Demir and Björnson), or for one tap's (Björnson and others).

        Either is convex in Theta, so each step to the best of its tangent plane gains.
        """
        for _ in range(_AIMS):
            wanted = surface.channel.copy()
            if weights is not None:
                wanted = np.multiply.outer(weights.conj(), np.tensordot(weights, wanted, 1))
            wanted[:, self.wiretaps.bob_rows :] = 0
            surface.aim(wanted)

    def _race(
        self, surface: Blocks | Still, W: Array | None, number: int | None, watch: Watch
    ) -> float:
        *easier, racing = stages = to_the_race(self.wiretaps, number)
        beams = beams_for(self.wiretaps, stages[0], self._first(surface.channel, W, stages[0]))
        log, costs = Log(watch), [math.inf] * 3
        record = self._leader.cost if self._leader else math.inf
        for beams.stage in easier:
            if not log.interruption:
                report: Report = partial(log.step, attenuation=beams.stage.attenuation)
                if beams.stage.bob_attenuation < 1:  # Its rates would be far too high to show.
                    report = log.unrecorded
                descend(surface, beams, beams.stage.tolerance, self._steps, report)

        def is_over(cost: float) -> bool:
            costs.append(cost)
            gained, scale = costs[-4] - cost, min(abs(cost), self.wiretaps.network.bobs)
            is_lost = cost - _PACE * gained > record - _LEVEL * scale
            return log.step(cost, preliminary=False) or is_lost or gained < _FLAT * scale

        beams.stage = racing
        cost = descend(surface, beams, racing.tolerance, self._steps, is_over).cost
        if not self._leader or cost < record:
            self._leader = _Runner(cost, surface, beams, log)
        return cost

    def _first(self, H: Array, given: Array | None, stage: Stage) -> Array:
        """On each channel, one matrix that is given for them all must do better than a guess."""
        wiretaps = self.wiretaps
        if has_closed_form(wiretaps):
            return np.zeros(0)
        if given is not None and given.ndim == 3 and wiretaps.channels.shares_power:
            return given
        guess = first_guess(wiretaps, H, self._rng)
        if given is None:
            return guess
        if given.ndim == 3:  # A draw has all the power, even if it was given none.
            return np.where(given.any(axis=(1, 2), keepdims=True), given, guess)
        held, given = Held(wiretaps, stage, guess), np.broadcast_to(given, guess.shape)
        is_better = held.costs(H, given) < held.costs(H, guess := held.precoder(H))
        return np.where(is_better[:, None, None], given, guess)

    def _reduction(self, is_exact: bool) -> Reduction:
        """A lone Bob gains nothing from waves that are sent where he cannot hear them."""
        assert self._seen
        if is_exact not in self._reductions:
            self._reductions[is_exact] = Reduction(self._seen, spare=self._seen.antennas * is_exact)
        return self._reductions[is_exact]

    @cached_property
    def _taps(self) -> list[Array]:
        """The weights that take one tap out of a band, or one draw out of a fading.

        Taps are in the order of what could arrive, over all pairs of a delay in and a delay out.
        """
        channels, count = self.wiretaps.channels, self.wiretaps.count
        if not channels.shares_power:
            return [np.eye(1, count, n)[0] for n in range(min(count, 16))]
        order = np.argsort(range(count) if channels.frequencies is None else channels.frequencies)
        profiles = (
            np.fft.fft(np.linalg.norm(np.fft.ifft(link[order], axis=0), axis=(1, 2)))
            for link in (channels.H_ai, channels.H_ib)
        )
        promise = np.fft.ifft(next(profiles) * next(profiles)).real
        delays = np.argsort(-promise)[: max((promise > _FAINT_TAP * promise.max()).sum(), 1)]
        return list(np.exp(2j * np.pi / count * np.outer(delays, np.argsort(order))))
