"""A W that is searched beside the surface, for any objective, on one channel or on many."""

from typing import Any

import numpy as np

from ..._linalg import Array, adjoint, norm
from ...model.rates import noise_of_each
from ...model.wiretap import Wiretap
from ...model.wiretaps import Wiretaps
from ..fast.goal import secrecy_costs
from ..fast.pair import pair_costs
from ..fast.stages import Stage
from .descent import Chart

# Past this sum of SNRs on one channel, forming Y^H Y would cost too many digits.
_LOUD = 1e5


class Held:
    """W stays where it is when the surface moves, which is quick, and enough while nulls are soft.

    With many channels, H and W have a first axis for them, and the cost is the mean of theirs.
    """

    def __init__(self, wiretap: Wiretap, stage: Stage, W: Array) -> None:
        self._wiretap, self.stage, self._count = wiretap, stage, len(W) if W.ndim == 3 else 1
        self._is_shared = not isinstance(wiretap, Wiretaps) or wiretap.channels.shares_power
        self._W, network = W / self._inner(W, W) ** 0.5, wiretap.network
        sharing = network.bobs if network.objective == "min" else 1
        self._weight = np.mean(network.weights) / sharing
        self._is_pair = network.weights == (1,) and network.eves == 1 and W.ndim == 3
        self._is_pair &= W.shape[-1] == wiretap.streams <= 2
        drawn = 0 if wiretap.eve_errors is None else len(wiretap.eve_errors) - 1
        rows = network.edges[-1]
        self._ones = np.ones((rows + drawn * (rows - wiretap.bob_rows), 1))

    def chart(self, H: Array) -> Chart:
        scales = np.broadcast_to((self._count / (3 * self._price_at(H))) ** 0.5, self._W.shape)
        return Chart(np.repeat(scales, 2), 40)

    def at(self, H: Array, y: Array) -> tuple[float, Array, Array]:
        free = self._W + y.view(complex).reshape(self._W.shape)
        W = free * (shrink := self._inner(free, free) ** -0.5)
        costs, dH, dW = self._rate(H, W)
        dy = (dW - self._inner(W, dW) * W) * (shrink / self._count)
        return float(costs.sum()) / self._count, dH * (1 / self._count), dy.ravel().view(float)

    def move(self, H: Array, y: Array) -> float:
        free = self._W + y.view(complex).reshape(self._W.shape)
        self._W = free / self._inner(free, free) ** 0.5
        return 0.0

    def precoder(self, H: Array) -> Array:
        return self._W

    def costs(self, H: Array, W: Array) -> Array:
        """Of each channel, for any W."""
        return self._rate(H, W)[0]

    def _price_at(self, H: Array) -> Any:
        """Of power, in nats. Each draw of a fading has its own."""
        slope = abs(self._inner(self._W, self._rate(H, self._W)[2])) / 2
        return np.maximum(slope, 1e-2 * np.mean(slope) + 1e-12 * self._weight)

    def _inner(self, first: Array, second: Array) -> Any:
        """That for which each power constraint reads <W, W> = 1."""
        if self._is_shared:
            return np.vdot(first, second).real / self._count
        return (first.conj() * second).real.sum(axis=(1, 2), keepdims=True)

    def _rate(self, H: Array, W: Array) -> tuple[Array, Array, Array]:
        """Each channel's cost, and its gradients in H and W where neither follows the other."""
        wiretap, bob, white = self._wiretap, self._wiretap.bob_rows, self._whitening(W)
        if self._is_pair and white is self._ones and norm(H) ** 2 < _LOUD * len(H):
            arrays = np.ascontiguousarray(H), np.array(W, order="C")
            return pair_costs(*arrays, bob, self.stage.goal.clipped)
        if (drawn := wiretap.eve_errors) is not None:
            H = np.vstack([H[:bob], *(H[bob:] + drawn)])
        Y = white * (H @ W)
        stacks = np.ascontiguousarray(Y.mT).reshape(self._count, Y.shape[-1], 1, -1)
        costs, dY = secrecy_costs(self.stage.goal, stacks)
        dW = adjoint(H) @ (dH := white * (dY := dY.reshape(Y.mT.shape).mT))
        if wiretap.errors:
            along = (dY.conj() * Y).real.sum(axis=-1)[..., : wiretap.leakage.shape[-1]]
            along = along / noise_of_each(wiretap, W)[..., 0]
            dW -= np.vecdot(along, wiretap.leakage)[..., None, None] * wiretap.gram_times(W)
            if W.ndim == 3:  # A subcarrier's noise grows with its share of the power.
                dW -= np.vecdot(along, 1 - wiretap.thermal)[:, None, None] * W
        if drawn is not None:
            dH = np.vstack([dH[:bob], dH[bob:].reshape(len(drawn), -1, W.shape[1]).sum(axis=0)])
        return costs, dH @ adjoint(W), dW

    def _whitening(self, W: Array) -> Array:
        wiretap, bob = self._wiretap, self._wiretap.bob_rows
        if self.stage.attenuation == self.stage.bob_attenuation == 1 and not wiretap.errors:
            return self._ones
        noise = noise_of_each(wiretap, W) if wiretap.errors else np.ones((wiretap.D.shape[-2], 1))
        noise[..., :bob, :] *= self.stage.bob_attenuation
        noise[..., bob:, :] *= self.stage.attenuation
        if wiretap.eve_errors is not None:
            noise = np.vstack([noise[:bob], np.tile(noise[bob:], (len(wiretap.eve_errors), 1))])
        return noise**-0.5
