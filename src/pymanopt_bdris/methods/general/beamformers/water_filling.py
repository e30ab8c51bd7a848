"""The best W for one Bob without an Eve, on many channels: water-filling over all their modes."""

import numpy as np

from ...._linalg import Array, adjoint
from ....bounds.singular_values import water_filled
from ....model.problem import Problem
from ..fused.band import FusedBand
from ..parts import NO_UNKNOWNS, Beamformer, Chart, Differentiated, Goal, Response, SurfacePart
from .direct import fused_band


def is_water_filling(problem: Problem) -> bool:
    return problem.network.bobs == 1 and not (
        problem.network.eves or problem.csi.errors or problem.request or problem.network.traffic
    )


class WaterFilling(Beamformer):
    """The best W for each channel. Its own change therefore adds nothing to the gradient."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def fused(self, surface: SurfacePart, goal: Goal) -> FusedBand | None:
        problem = self._problem
        if not (problem.bob_rows == problem.columns == 1 and problem.channels.shares_power):
            return None
        return fused_band(surface, np.zeros((problem.count, problem.antennas, 0)), goal.stage)

    def chart(self, response: Response, goal: Goal) -> Chart:
        return Chart(NO_UNKNOWNS)

    def at(self, response: Response, y: Array) -> Differentiated:
        if is_vector := min((H := response.H).shape[1:]) == 1:
            gains = np.vecdot(flat := H.reshape(len(H), 1, -1), flat).real
        else:
            U, sigma, Vh = self._modes(H)
            gains = sigma**2
        snrs = gains * (powers := self._powers(gains))

        def back(slopes: Array) -> tuple[Response, Array]:
            each = (slopes * 2 * powers / (1 + snrs))[:, None]
            return Response(each * H if is_vector else (U * (each * sigma[:, None])) @ Vh), y

        return np.log1p(snrs).sum(axis=1)[:, None], back

    def move(self, response: Response, y: Array) -> None:
        pass

    def precoder(self, response: Response) -> Array:
        _, sigma, Vh = self._modes(response.H)
        W = adjoint(Vh) * np.sqrt(self._powers(sigma**2))[:, None]
        return np.pad(W, [(0, 0), (0, 0), (0, self._problem.network.noise_columns)])

    def _modes(self, H: Array) -> tuple[Array, Array, Array]:
        (U, sigma, Vh), used = np.linalg.svd(H, full_matrices=False), self._problem.streams
        return U[..., :used], sigma[:, :used], Vh[:, :used]

    def _powers(self, gains: Array) -> Array:
        if self._problem.channels.shares_power:
            return water_filled(gains.ravel(), len(gains)).reshape(gains.shape)
        return water_filled(gains, 1.0)
