"""A circuit with its beamformer, so that the cost is a function of the parts alone."""

import math
from typing import cast

from ..._linalg import Array, Rng, complex_normal, unit
from ...circuits.circuit import BuiltSurface, Circuit
from ...circuits.parts import tunable
from ...model.problem import Problem
from ..auto import FEW_USERS
from ..general.attempt import Attempt, EarlyStop
from ..general.beamformers.kinds import beamformer_for
from ..general.beamformers.uplink import UplinkBeamformer, strongest_combiners
from ..general.descent import Ending, minimise
from ..general.parts import NO_UNKNOWNS, Beamformer, Response
from ..general.solvers.crowd import served_by
from ..general.solvers.trials import serving
from ..general.stages import final_stages, uplink_stage
from ..general.surfaces.composed import NoisySurface
from ..general.surfaces.passive import FixedSurface
from ..monitor import Monitor
from ..stages import FIRST_GAIN, Stage
from .redesigned import RedesignedBeamformer
from .surface import CircuitLinks, CircuitSurface

# The steps of one round of tuning, and when tuning has settled or is beaten.
ROUND, _EARLY_STOP = 25, EarlyStop(0, window=12, flat=3e-5, pace=20.0)
# It ends by that rule, and so its own tolerance in nats is fine. That of an easier problem is not.
_TUNED, _ROUGH = 1e-9, 1e-4


def has_few_streams(problem: Problem) -> bool:
    """Whether W can be designed anew for every change of parts, which annealing needs."""
    return not problem.is_general and problem.network.bobs <= FEW_USERS


def has_narrow_nulls(problem: Problem) -> bool:
    return max(problem.eve_gain, problem.interference_gain) > 10 * FIRST_GAIN


class CircuitAttempt(Attempt):
    """An attempt on a circuit. A crowd begins in the uplink, with the Bobs that `W` serves.

    Attributes:
        last: the stage that is the real problem, as far as the beamformer knows it.
        values: of the parts; while they are tuned, of the `tunable` ones.
        tunable: the parts, or else a part that has every value between their states.
    """

    def __init__(
        self, problem: Problem, circuit: Circuit, W: Array, rng: Rng, monitor: Monitor
    ) -> None:
        self.last, self.rng, rewritings = final_stages(problem, 0.0)[-1], rng, []
        self.is_redesigned = has_few_streams(problem)
        if self.is_redesigned:
            beamformer: Beamformer = RedesignedBeamformer(problem, W)
        elif problem.is_general:
            beamformer = beamformer_for(problem, W)
        else:
            selection, columns = serving(problem, served := served_by(problem, W), eves=True)
            V, rewritings = strongest_combiners(problem)[list(served)], [selection]
            beamformer = UplinkBeamformer(problem := selection.problem, columns, V)
            self.last = uplink_stage(problem, 0.0)
        super().__init__(problem, FixedSurface.of(problem), beamformer, monitor, rewritings)
        self.wiring, self.parts, self.values = circuit.wiring, circuit.parts, circuit.values
        self.links, self._unmoved = CircuitLinks(problem, self.wiring), NO_UNKNOWNS
        self.tunable = tunable(self.parts)

    @property
    def redesigned(self) -> RedesignedBeamformer:
        """The beamformer, where it `is_redesigned`."""
        return cast(RedesignedBeamformer, self.beamformer)

    @property
    def is_uplink(self) -> bool:
        return self.last.goal.sharpness == math.inf

    def put(self, admittances: Array) -> None:
        """Keep the surface at these parts."""
        response = Response(self.links.channels(admittances)[0])
        self.surface = FixedSurface(response, BuiltSurface(self.wiring, admittances, True))

    def refit(self, admittances: Array, stage: Stage, tolerance: float) -> None:
        """Design W for these parts. To a rough tolerance, it only follows them without a search."""
        self.put(admittances)
        goal, response = self.goal, self.surface.response
        goal.stage = stage._replace(tolerance=tolerance)
        if tolerance < 1e-6 and not self.is_redesigned:
            parts = self.surface, self.beamformer, goal
            minimise(parts, tolerance, 500, lambda _: self.log.is_over)
        if tolerance < 1e-6 or self.is_redesigned:
            self._unmoved = 0 * self.beamformer.chart(response, goal).scales
        self.ending = Ending(goal.at(self.beamformer.at(response, self._unmoved)[0])[0])

    def tune(
        self, stages: list[Stage], steps: int, rival: float = math.inf, free: Array | None = None
    ) -> None:
        """Improve the `values` of the tunable parts, or of those that are `free`."""
        self.surface = surface = CircuitSurface(self.links, self.tunable, self.values, free)
        if self.problem.csi.correlated:
            self.surface = NoisySurface(self.problem, surface, by_channel=True)
        for stage in stages:
            is_easier = max(stage.attenuation, stage.bob_attenuation) > 1
            stage = stage._replace(tolerance=_ROUGH if is_easier else _TUNED, allowed_gap=0.0)
            self.run([stage], _EARLY_STOP._replace(steps=steps), rival)
        self.values = surface.values

    def perturb(self, size: float = 0.1) -> None:
        """Move a W that is redesigned, since no descent switches on a stream that is off."""
        if self.is_redesigned and (part := self.redesigned).W.shape[2] > 1:
            part.W = unit(part.W + size * unit(complex_normal(part.W.shape, self.rng)))
