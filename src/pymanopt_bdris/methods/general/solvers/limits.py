"""The general solver for a question: an aim and limits, on one channel or on a set."""

import math

import numpy as np

from ...._linalg import Rng, norm
from ....model.band import powers_of
from ....model.problem import Problem
from ...run import Design, Run
from ...stages import Stage
from ...watch import Watch
from ..attempt import Attempt, Patience
from ..goals.aim import Aim
from ..parts import Response
from ..quantities.named import NamedQuantities
from ..stages import real_goal
from ..surfaces.kinds import amplified, random_surface, surface_like
from ..surfaces.passive import IdealSurface
from .sets import SetSolver, beamformer_for, first_guess, race_stages

# Beside a Bob whom a start favours, the other columns begin at this amplitude: on one channel,
# and on many, where each may serve another Bob.
_SLIGHTED = 0.1, 0.3
# A column with less than this share of the power counts as off.
_DARK = 1e-6
# So does a channel with less than this share of the mean power.
_SILENT = 1e-3


class LimitSolver(SetSolver):
    # Limits make valleys, in which a few steps say little.
    _race = Patience(0, window=8, flat=5e-4, pace=10.0)
    _easy = 12
    _level = 0.0  # the amplitude of every start, once it is known

    def __init__(self, problem: Problem, tolerance: float, max_rounds: int) -> None:
        super().__init__(problem, tolerance, max_rounds)
        if problem.amplifiers:  # They learn to jam Eve late.
            self._race = self._race._replace(flat=1e-4, pace=20.0)

    def enter(self, rng: Rng, number: int, watch: Watch) -> Attempt:
        """The optima differ most in who gets what the limits leave over.

        So after a start at random, each Bob in turn has the surface and the power on his side.
        """
        problem, passive = self.problem, random_surface(self._reduction, rng)
        bob, most = number % (problem.network.bobs + 1) - 1, math.inf
        if bob >= 0 and isinstance(passive, IdealSurface):
            wanted, rows = 0 * passive.response.H, problem.network.rows[bob]
            wanted[:, rows] = passive.response.H[:, rows]
            passive.aim(wanted)
        if problem.amplifiers and bob < 0:  # Beside a strong direct link, little gain may be best.
            most = problem.amplifier_noise.quiet_gain(problem.bob_rows)
        surface = amplified(self._reduction, passive, min(problem.typical_gain, most))
        self._level = self._level or self._first_amplitude(surface.response)
        W = first_guess(problem, self._level * surface.response.H, self._rng)
        if bob >= 0 and problem.network.bobs > 1:
            is_his = np.arange(problem.columns) // problem.streams == bob
            W *= np.where(is_his, 1, _SLIGHTED[problem.count > 1])
        W *= self._level / norm(W[0])
        surface = amplified(self._reduction, passive, min(problem.gain_within_budget(W), most))
        stages = race_stages(problem, number, self._level**2)
        return self._raced(surface, self._reduction, W, stages, watch)

    def enter_from(self, design: Design, watch: Watch) -> Attempt:
        """A Bob who is off has no gradient, so one who needs a rate is lit again."""
        problem, W = self.problem, design.W
        powers = (abs(W) ** 2).sum(axis=(0, 1))
        is_lit = np.isin(np.arange(len(powers)) // problem.streams, _needing_rates(problem))
        is_lit &= powers < _DARK * powers.sum()
        if is_lit.any() and len(W) == problem.count:
            level = norm(W) / problem.count**0.5
            H = problem.D + problem.F @ problem.reflection(design.surface)(problem.A)
            W = np.where(is_lit, level * first_guess(problem, level * H, self._rng), W)
            design = Design(W * (level * problem.count**0.5 / norm(W)), design.surface)
        return super().enter_from(design, watch)

    def finish(self, attempt: Attempt) -> Run:
        """A channel falls silent while Eve's lead on it counts. From here on it may serve again."""
        problem, there = self.problem, attempt.surface.response
        powers = powers_of(W := attempt.beamformer.precoder(there))[:, None, None]
        if problem.network.eves and (is_dark := powers < _SILENT * powers.mean()).any():
            level = powers.mean() ** 0.5
            guess = _SLIGHTED[0] * level * first_guess(problem, level * there.H, self._rng)
            attempt.beamformer = beamformer_for(problem, np.where(is_dark, guess, W))
        return super().finish(attempt)

    def with_fresh_W(self, design: Design, watch: Watch) -> Run:
        """Whom each channel serves was settled early on, under another surface than this."""
        problem, self._record = self.problem, math.inf
        surface = surface_like(self._reduction, design)
        level = norm(design.W) / problem.count**0.5
        W = level * first_guess(problem, level * surface.response.H, self._rng)
        stages = race_stages(problem, None)
        return self.finish(self._raced(surface, self._reduction, W, stages, watch))

    def _first_amplitude(self, response: Response) -> float:
        """Where less power is wanted, the best at which a first guess keeps above its floors."""
        problem, question = self.problem, self.problem.question
        assert question
        if not (question.is_cost or question.asked.aim == "efficiency"):
            return 0.5**0.5 if question.asked.shares_budget else 1.0
        named, aim, stage = NamedQuantities(problem), Aim(problem), Stage(real_goal(problem))
        floors = [limit for limit in question.limits if limit.side < 0]
        entries = [question.places[limit.name].start + limit.entry for limit in floors]
        best, level = -math.inf, 1.0
        while level > 1e-15:
            W = first_guess(problem, (level := level / 4) * response.H, self._rng)
            values = named.at(response, level * W, stage)[0]
            merit = question.sign * aim.value(values)
            is_worse = merit <= best or (merit <= 0 and not question.is_cost)
            if is_worse or (values[entries] < [0.7 * limit.bound for limit in floors]).any():
                break
            best = merit
        return 4 * level


def _needing_rates(problem: Problem) -> list[int]:
    """The Bobs who have a floor on a rate, or without whom the aim is zero."""
    question, rates = problem.question, ("secrecy_rates", "rates_bob")
    assert question
    asked = question.asked
    if asked.objective != "sum" and (asked.weighs_bobs or asked.aim in rates):
        return list(range(problem.network.bobs))
    return [limit.entry for limit in question.limits if limit.side < 0 and limit.name in rates]
