"""A circuit with its beamformer, so that the cost is a function of the parts alone."""

import math
from copy import copy
from typing import Any

import numpy as np

from ..._linalg import Array, adjoint, complex_normal
from ...circuits.nodal import Wiring
from ...circuits.parts import Ideal, Varactor
from ...model.wiretap import Wiretap
from ..fast.stages import FIRST_GAIN, Stage, from_scratch, goal_of
from ..fast.starts import unit
from ..nested.carried import Carried
from ..nested.descending import Descending
from ..nested.descent import NO_UNKNOWNS, Beamformer, Report, Still, descend
from ..nested.filling import Filling
from ..nested.held import Held
from ..nested.party import Party, strongest_combiners
from ..run import BITS
from .reflector import Tuning, Wired

_QUIETER = (0.03, 0.2)


class Link:
    """What the searches for parts work on.

    Attributes:
        H: the channel of the parts that were last given, to which `beamformer` is fitted.
        cost: in nats, there.
        last: the stage that is the real problem.
    """

    beamformer: Beamformer
    last: Stage

    def __init__(self, wiretap: Wiretap, wired: Wired) -> None:
        self.wiretap, self.wiring, self.wired = wiretap, wired.wiring, wired
        self.H, self.cost = self.wired.D, math.inf

    @property
    def W(self) -> Array:
        return self.beamformer.precoder(self.H)

    @property
    def rate(self) -> float:
        return max(self.cost * BITS, 0.0)

    def saved(self) -> Any:
        """The beamformer as it is now, to come back to."""
        return copy(self.beamformer)

    def refit(self, admittances: Array, stage: Stage, tolerance: float) -> None:
        """Design W for these parts."""
        self.H = self.wired.channel(admittances)[0]
        self._aim(stage, tolerance)
        self.cost = descend(Still(self.H), self.beamformer, tolerance, 500, lambda _: False).cost

    def tune(
        self,
        stage: Stage,
        parts: Ideal | Varactor,
        values: Array,
        steps: int,
        report: Report,
        free: Array | slice = slice(None),
    ) -> tuple[Array, bool]:
        """Better values for the `free` parts, and whether they have converged."""
        surface = Tuning(self.wired, self._in_use(parts), values, free)
        self._aim(stage, 1e-12)

        def told(cost: float) -> bool:
            self.cost = cost
            return report(cost)

        ending = descend(surface, self.beamformer, 1e-10, steps, told)
        self.H, self.cost = surface.channel, ending.cost
        return surface.values, ending.converged

    def stir(self, rng: np.random.Generator, size: float = 0.1) -> None:
        """Move W, since no descent lights a stream that is off."""

    def _in_use(self, parts: Ideal | Varactor) -> Ideal | Varactor:
        """At the frequencies of the channels."""
        return parts

    def _aim(self, stage: Stage, tolerance: float) -> None:
        if isinstance(self.beamformer, Held | Filling | Descending):
            self.beamformer.stage = stage
        if isinstance(self.beamformer, Descending):
            self.beamformer.tolerance = tolerance


class FewStreams(Link):
    """W is designed anew for every change of parts, which makes annealing possible."""

    beamformer: Descending

    def __init__(self, wiretap: Wiretap, wiring: Wiring, W: Array) -> None:
        super().__init__(wiretap, Wired(wiretap, wiring))
        self.beamformer = Descending(wiretap, W)
        self._gains = wiretap.eve_gain, wiretap.interference_gain
        self.loudest = max(*self._gains, 1.0)  # over the noise, of what should not be heard
        self.last = self.stages(0)[-1]

    @property
    def rate(self) -> float:
        """On the real problem, whichever stage W was designed for."""
        is_real = self.beamformer.stage is self.last
        return max((self.cost if is_real else self.beamformer.real_cost(self.H)) * BITS, 0.0)

    @property
    def is_stiff(self) -> bool:
        return self.loudest > 10 * FIRST_GAIN

    def stages(self, number: int) -> list[Stage]:
        """Random parts give a weak link, on which W would drop streams for good. So a lone Bob
        begins in less noise."""
        network = self.wiretap.network
        goal = goal_of(network, self.wiretap.streams, 0)
        stages = from_scratch(goal, network, number, *self._gains, self.wiretap.antennas)
        quieter = [stages[0]._replace(bob_attenuation=share) for share in _QUIETER]
        return quieter * (network.bobs == 1) + stages

    def restoring(self, first_gain: float) -> list[Stage]:
        """Stages in which those who hear too much grow tenfold, from this gain to their own."""
        blunt = self.last.goal._replace(sharpness=30.0)
        gains = first_gain * 10.0 ** np.arange(math.log10(self.loudest / first_gain))
        turned_down = (np.maximum(np.divide(self._gains, gain), 1).tolist() for gain in gains)
        return [Stage(blunt, eve, bob_attenuation=bob) for eve, bob in turned_down]

    def refit(self, admittances: Array, stage: Stage, tolerance: float) -> None:
        self.H = self.wired.channel(admittances)[0]
        self._aim(stage, tolerance)
        self.cost = self.beamformer.at(self.H, NO_UNKNOWNS)[0]

    def stir(self, rng: np.random.Generator, size: float = 0.1) -> None:
        if (W := self.W).shape[1] > 1:
            self.beamformer.W = unit(W + size * unit(complex_normal(W.shape, rng)))

    def signals(self, stage: Stage, yielding: bool) -> tuple[Array, Array, Array]:
        """Y0, F and X, for which a change of parts makes the receivers see Y0 + F K X.

        With W held, every change would break its null towards Eve, and none would be made. If
        `yielding`, her rows are bent so that her rate has the same slope, and the far smaller
        curvature that is left once W has restored the null.
        """
        self.beamformer.stage, network, W = stage, self.wiretap.network, self.W
        white = self.beamformer.whitening()
        direct, F = white * (self.wired.D @ W), white * self.wired.F
        can_null = len(W) > len(direct) - self.wiretap.bob_rows
        for rows in network.rows[network.bobs :] if yielding and can_null else ():
            H = white[rows] * self.H[rows]
            gains, axes = np.linalg.eigh(H @ adjoint(H))
            give = np.sqrt(1 + np.maximum(gains, 0) / max(self.beamformer.price, 1e-2))
            softer, heard = (axes / give) @ adjoint(axes), H @ W
            direct[rows] = (axes * give) @ adjoint(axes) @ heard - softer @ (heard - direct[rows])
            F[rows] = softer @ F[rows]
        return direct, F, self.wired.A @ W


class Following(Link):
    """W follows the channel without a search, which is near enough to judge one change by."""

    _unmoved = NO_UNKNOWNS

    def refit(self, admittances: Array, stage: Stage, tolerance: float) -> None:
        if tolerance < 1e-6:
            super().refit(admittances, stage, tolerance)
            self._unmoved = 0 * self.beamformer.chart(self.H).scales
        else:
            self.H = self.wired.channel(admittances)[0]
            self.cost = self.beamformer.at(self.H, self._unmoved)[0]

    def heed_eves(self, nulling: bool, rng: np.random.Generator) -> list[Stage]:
        """Go on with a beamformer that knows the Eves. Returns the stages before `last`."""
        return []


class ManyUsers(Following):
    """Serves those whom `W` does. It begins in the uplink, and so without the Eves."""

    def __init__(self, wiretap: Wiretap, wiring: Wiring, W: Array) -> None:
        self._party = party = Party.of(wiretap, W)
        super().__init__(party.problem, Wired(party.problem, wiring))
        self.beamformer = party.uplink(strongest_combiners(wiretap)[party.served])
        self.last = party.stages(None)[-1]

    @property
    def W(self) -> Array:
        return self._party.widened(super().W)

    def heed_eves(self, nulling: bool, rng: np.random.Generator) -> list[Stage]:
        if not self.wiretap.network.eves:
            return []
        W = self._party.with_noise(self.H, super().W, rng)
        self.beamformer = Carried(self.wiretap, self.last, W)
        return self._party.stages(nulling)[:-1]
