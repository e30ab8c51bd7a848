"""The best W for one Bob without an Eve, on many channels: water-filling over all their modes."""

import numpy as np

from ..._linalg import Array, adjoint
from ...bounds.singular_values import water_filled
from ...model.wiretaps import Wiretaps
from ..fast.stages import Stage
from .descent import NO_UNKNOWNS, Chart


class Filling:
    """W is at its best for each channel, so its own change adds nothing to the gradient.

    Attributes:
        stage: of which only Bob's noise counts.
    """

    def __init__(self, wiretaps: Wiretaps, stage: Stage) -> None:
        self._wiretaps, self.stage = wiretaps, stage
        self._weight = wiretaps.network.weights[0] / wiretaps.count

    def chart(self, H: Array) -> Chart:
        return Chart(NO_UNKNOWNS)

    def at(self, H: Array, y: Array) -> tuple[float, Array, Array]:
        if is_vector := min(H.shape[1:]) == 1:
            gains = np.vecdot(flat := H.reshape(len(H), 1, -1), flat).real
        else:
            U, sigma, Vh = self._modes(H)
            gains = sigma**2
        powers = self._powers(gains)
        slopes = -2 * self._weight * powers / (1 + gains * powers)
        dH = slopes[..., None] * H if is_vector else (U * (slopes * sigma)[:, None]) @ Vh
        return -self._weight * float(np.log1p(gains * powers).sum()), dH, y

    def move(self, H: Array, y: Array) -> float:
        return 0.0

    def precoder(self, H: Array) -> Array:
        _, sigma, Vh = self._modes(H)
        W = adjoint(Vh) * np.sqrt(self._powers(sigma**2) * self.stage.bob_attenuation)[:, None]
        return np.pad(W, [(0, 0), (0, 0), (0, self._wiretaps.network.noise_columns)])

    def _modes(self, H: Array) -> tuple[Array, Array, Array]:
        (U, sigma, Vh), used = np.linalg.svd(H, full_matrices=False), self._wiretaps.streams
        return U[..., :used], sigma[:, :used], Vh[:, :used]

    def _powers(self, gains: Array) -> Array:
        """Over Bob's noise."""
        each = 1 / self.stage.bob_attenuation
        if self._wiretaps.channels.shares_power:
            return water_filled(gains.ravel(), each * len(gains)).reshape(gains.shape)
        return water_filled(gains, each)
