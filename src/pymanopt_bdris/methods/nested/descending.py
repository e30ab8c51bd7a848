"""The best W for a few streams, by the compiled descent from the last one."""

import math

import numpy as np

from ..._linalg import Array, adjoint, norm
from ...model.wiretap import Wiretap
from ..fast.curvature import NO_DIRECTIONS
from ..fast.descent import descend
from ..fast.rounds import Rounds
from ..fast.stacks import matrix, stack
from ..fast.stages import Stage
from .descent import NO_UNKNOWNS, Chart


class Descending:
    """W is at its best for each channel, so its own change adds nothing to the gradient.

    Attributes:
        stage: the problem that W is designed for, to `tolerance` nats.
        price: of power, at the last W.
    """

    def __init__(self, wiretap: Wiretap, W: Array) -> None:
        A = (bare := wiretap.bare(wiretap.D)).A
        self._rounds, self._A, self.W, self.price = Rounds(bare), A, W, 1.0
        self._rounds.eve_gain, self._rounds.bob_gain = wiretap.eve_gain, wiretap.interference_gain
        self._anchor = np.zeros((W.shape[1], 1, len(A)), complex)
        self.stage, self.tolerance = Stage(self._rounds.goal), 1e-12

    def chart(self, H: Array) -> Chart:
        return Chart(NO_UNKNOWNS)

    def at(self, H: Array, y: Array) -> tuple[float, Array, Array]:
        rounds = self._on(H)
        ended = rounds.descend(self.stage, stack(self.W), self._anchor, self.tolerance, False)
        self.W, self.price = matrix(ended.W), ended.price
        return float(ended.costs[-1]), self.whitening() * matrix(ended.dY) @ adjoint(self.W), y

    def move(self, H: Array, y: Array) -> float:
        self.at(H, y)
        return 0.0

    def precoder(self, H: Array) -> Array:
        return self.W

    def real_cost(self, H: Array) -> float:
        """Of the present W, whichever stage it was designed for."""
        rounds = self._on(H)
        here = rounds.links, rounds.goal._replace(clipped=True), stack(self.W), self._anchor
        return float(descend(*here, NO_DIRECTIONS, 0.0, math.inf, False).costs[0])

    def whitening(self) -> Array:
        """What each row is multiplied by, in this stage and with this W."""
        links = self._rounds.attenuated(self.stage)
        return (links.floor + links.leakage * norm(self._A @ self.W) ** 2)[:, None] ** -0.5

    def _on(self, H: Array) -> Rounds:
        self._rounds.links = self._rounds.links._replace(D_adjoint=H.conj()[:, None])
        return self._rounds
