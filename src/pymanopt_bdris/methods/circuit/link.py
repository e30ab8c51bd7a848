"""A problem as a function of the parts alone, with W kept at its best for them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._linalg import Array, adjoint, complex_normal, norm
from ...circuits.nodal import Wiring
from ...model.surface import REFERENCE_IMPEDANCE as Z0
from ...model.wiretap import Wiretap
from ..fast.curvature import NO_DIRECTIONS
from ..fast.descent import descend
from ..fast.solver import CompactSolver
from ..fast.stacks import matrix, stack
from ..fast.stages import FIRST_GAIN, Stage, from_scratch
from ..fast.starts import unit

_QUIETER = (0.03, 0.2)


class Link(CompactSolver):
    """The receivers see (D + F K A) W, where K = (y + Z0 N)^-1 is all that the parts change.

    Attributes:
        W: the beamformer for the parts that were last given.
        cost: in nats, there.
    """

    def __init__(self, wiretap: Wiretap, wiring: Wiring, W: Array) -> None:
        # Without a surface, the compact form needs A only for the estimation error's leakage.
        A = np.asarray(np.linalg.qr(wiretap.A, mode="r")) if wiretap.errors else 0 * wiretap.A[:1]
        bare = replace(wiretap, A=A, F=np.zeros((len(wiretap.F), len(A)), complex), groups=len(A))
        super().__init__(bare, tolerance=0.0, max_rounds=1)
        self.eve_gain, network = wiretap.eve_gain, wiretap.network
        if wiretap.columns > wiretap.streams:
            self.bob_gain = wiretap.gain(wiretap.receivers[0]) / network.bobs
        self.wiring, self.W, self.cost, self._price = wiring, W, np.inf, 1.0
        self.A, self.F = wiring.rooted(wiretap.A), 2 * wiring.rooted(wiretap.F.T).T
        self.D = self._H = wiretap.D - wiretap.F @ wiretap.A
        self._anchor = np.zeros((W.shape[1], 1, len(A)), complex)

    @property
    def rate(self) -> float:
        """In bits, on the real problem, whichever stage W was designed for."""
        goal, W = self.goal._replace(clipped=True), stack(self.W)
        here = descend(self.links, goal, W, self._anchor, NO_DIRECTIONS, 0.0, math.inf, False)
        return max(here.costs[0] / -math.log(2), 0.0)

    def stages(self, number: int) -> list[Stage]:
        """Random parts give a weak link, on which W would drop streams for good. So a lone Bob
        begins in less noise."""
        network = self.wiretap.network
        stages = from_scratch(self.goal, network, number, self.eve_gain, self.bob_gain)
        quieter = [stages[0]._replace(bob_attenuation=share) for share in _QUIETER]
        return quieter * (network.bobs == 1) + stages

    @property
    def can_null(self) -> bool:
        return len(self.W) > len(self.D) - self.wiretap.bob_rows

    @property
    def loudest(self) -> float:
        """The power gain, over the noise, of what a receiver should not hear."""
        return max(self.eve_gain, self.bob_gain, 1.0)

    @property
    def is_stiff(self) -> bool:
        return self.loudest > 10 * FIRST_GAIN

    def restoring(self, first_gain: float) -> list[Stage]:
        """Stages in which those who hear too much grow tenfold, from this gain to their own."""
        first, steps = self.stages(0)[-1], math.log10(self.loudest / first_gain)
        first = first._replace(goal=first.goal._replace(sharpness=30.0))
        return [
            first._replace(
                attenuation=max(self.eve_gain / gain, 1),
                bob_attenuation=max(self.bob_gain / gain, 1),
            )
            for gain in first_gain * 10.0 ** np.arange(steps)
        ]

    def stir(self, rng: np.random.Generator, size: float = 0.1) -> None:
        """Move W, since no descent lights a stream that is off."""
        if self.W.shape[1] > 1:
            self.W = unit(self.W + size * unit(complex_normal(self.W.shape, rng)))

    def whitening(self, stage: Stage) -> Array:
        """What each row is multiplied by, in this stage and with this W."""
        links = self._attenuated(stage)
        return (links.floor + links.leakage * norm(self.wiretap.A @ self.W) ** 2)[:, None] ** -0.5

    def signals(self, stage: Stage, yielding: bool) -> tuple[Array, Array, Array]:
        """Y0, F and X, for which a change of parts makes the receivers see Y0 + F K X.

        With W held, every change would break its null towards Eve, and none would be made. If
        `yielding`, her rows are bent so that her rate has the same slope, and the far smaller
        curvature that is left once W has restored the null.
        """
        white = self.whitening(stage)
        direct, F = white * (self.D @ self.W), white * self.F
        network = self.wiretap.network
        for rows in network.rows[network.bobs :] if yielding else ():
            H = white[rows] * self._H[rows]
            gains, axes = np.linalg.eigh(H @ adjoint(H))
            give = np.sqrt(1 + np.maximum(gains, 0) / max(self._price, 1e-2))
            softer, heard = (axes / give) @ adjoint(axes), H @ self.W
            direct[rows] = (axes * give) @ adjoint(axes) @ heard - softer @ (heard - direct[rows])
            F[rows] = softer @ F[rows]
        return direct, F, self.A @ self.W

    def refit(self, admittances: Array, stage: Stage, tolerance: float) -> Callable[[], Array]:
        """Design W for these parts. Returns a function for the cost's derivative in each.

        A change dy of a part changes the cost by the real part of its derivative times dy.
        """
        solve = self.wiring.solver(admittances)
        heard = solve(self.F.T)
        self._H = self.D + heard.T @ self.A
        self.links = self.links._replace(D_adjoint=stack(self._H.conj().T))
        ended = self._descend(stage, stack(self.W), self._anchor, tolerance, confirm=False)
        self.W, self.cost, self._price = matrix(ended.W), float(ended.costs[-1]), ended.price

        def derivative() -> Array:
            # W is at its best, so its own change adds nothing.
            pull = heard @ (matrix(ended.dY) * self.whitening(stage)).conj()
            across = self.wiring.across
            return -Z0 * (across(pull) * across(solve(self.A @ self.W))).sum(axis=1)

        return derivative
