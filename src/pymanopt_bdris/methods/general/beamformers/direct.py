"""A beamformer whose unknowns are the entries of W itself."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._linalg import Array
from ....kernels.stacks import by_columns
from ...stages import Stage
from ..fused.band import FusedBand
from ..fused.request import FusedRequest
from ..parts import Chart, Differentiated, Goal, Quantities, Response, SurfacePart

# From the slopes in the response and in W, to those in the response and in the unknowns.
Back = Callable[[Response, Array], tuple[Response, Array]]


class DirectBeamformer:
    """W stays where it is when the surface moves, which is quick, and enough while nulls are wide.

    Unless the channels share the power, each one's W has unit norm.
    """

    def __init__(self, quantities: Quantities, W: Array, shares_power: bool = True) -> None:
        self._quantities, self._shares_power = quantities, shares_power
        self._W, self._amplitude = W / self._inner(W, W) ** 0.5, np.ones(())

    def fused(self, surface: SurfacePart, goal: Goal) -> FusedBand | FusedRequest | None:
        can_fuse = self._shares_power and self._quantities.can_fuse
        return fused_band(surface, self._W, goal.stage) if can_fuse else None

    def chart(self, response: Response, goal: Goal) -> Chart:
        """Coordinates for W, with short steps, so that no stream is switched off too early."""
        scales = (len(self._W) / (14 * self._price_at(response, goal))) ** 0.5
        return Chart(
            np.repeat(np.broadcast_to(scales, self._W.shape), 2), 40, slope=self._in_response
        )

    def at(self, response: Response, y: Array) -> Differentiated:
        free, to_unknowns = self._moved(response, y)
        W = free * (shrink := self._inner(free, free) ** -0.5)
        values, to_signals = self._quantities.at(response, W, self._stage)

        def back(slopes: Array) -> tuple[Response, Array]:
            slope, dW = to_signals(slopes)
            return to_unknowns(slope, (dW - self._inner(W, dW) * W) * shrink)

        return values, back

    def move(self, response: Response, y: Array) -> None:
        self._W = (free := self._moved(response, y)[0]) / self._inner(free, free) ** 0.5

    def add_worst_cases(self, response: Response) -> float:
        return self._quantities.add_worst_cases(response, self.precoder(response), self._stage)

    def precoder(self, response: Response) -> Array:
        return self._W * self._amplitude

    def _moved(self, response: Response, y: Array) -> tuple[Array, Back]:
        """W, before it is scaled to the power."""
        free = self._W + y.view(complex).reshape(self._W.shape)
        return free, lambda slope, dW: (slope, dW.ravel().view(float))

    def _price_at(self, response: Response, goal: Goal) -> Any:
        """The price of power, in nats, as this stage begins. Each draw of a fading has its own."""
        self._stage = goal.stage
        self._values, back = self._quantities.at(response, self.precoder(response), goal.stage)
        self._in_response, dW = back(goal.at(self._values)[1])
        self._slope = dW = dW * (len(self._W) * self._amplitude)
        price = np.maximum(abs(self._inner(self._W, dW)), 0.1 * self._inner(dW, dW) ** 0.5) / 2
        return np.maximum(price, 1e-2 * np.mean(price) + 1e-12)

    def _inner(self, first: Array, second: Array) -> Any:
        """The inner product for which each power constraint reads <W, W> = 1."""
        if self._shares_power:
            return np.vdot(first, second).real / len(first)
        return (first.conj() * second).real.sum(axis=(1, 2), keepdims=True)


def fused_band(surface: SurfacePart, W: Array, stage: Stage) -> FusedBand | None:
    """A band's parts for their kernel, which takes one ideal surface and no added noise."""
    if len(W) == 1 or stage.attenuation * stage.bob_attenuation != 1:
        return None
    is_passive = (form := surface.fused()) and form.passive.bare.size
    return FusedBand(form.passive, by_columns(W), stage.goal) if form and is_passive else None
