"""A problem as a function of the parts alone, with W kept at its best for them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._linalg import Array, norm
from ...circuits.nodal import Wiring
from ...model.surface import REFERENCE_IMPEDANCE as Z0
from ...model.wiretap import Wiretap
from ..fast.curvature import NO_DIRECTIONS
from ..fast.descent import descend
from ..fast.solver import CompactSolver
from ..fast.stacks import matrix, stack
from ..fast.stages import Stage, from_scratch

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
        self.wiring, self.W, self.cost = wiring, W, np.inf
        self.A, self.F = wiring.rooted(wiretap.A), 2 * wiring.rooted(wiretap.F.T).T
        self.D = wiretap.D - wiretap.F @ wiretap.A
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

    def whitening(self, stage: Stage) -> Array:
        """What each row is multiplied by, in this stage and with this W."""
        links = self._attenuated(stage)
        return (links.floor + links.leakage * norm(self.wiretap.A @ self.W) ** 2)[:, None] ** -0.5

    def refit(self, admittances: Array, stage: Stage, tolerance: float) -> Callable[[], Array]:
        """Design W for these parts. Returns a function for the cost's derivative in each.

        A change dy of a part changes the cost by the real part of its derivative times dy.
        """
        solve = self.wiring.solver(admittances)
        heard = solve(self.F.T)
        self.links = self.links._replace(D_adjoint=stack((self.D + heard.T @ self.A).conj().T))
        ended = self._descend(stage, stack(self.W), self._anchor, tolerance, confirm=False)
        self.W, self.cost = matrix(ended.W), float(ended.costs[-1])

        def derivative() -> Array:
            # W is at its best, so its own change adds nothing.
            pull = heard @ (matrix(ended.dY) * self.whitening(stage)).conj()
            across = self.wiring.across
            return -Z0 * (across(pull) * across(solve(self.A @ self.W))).sum(axis=1)

        return derivative
