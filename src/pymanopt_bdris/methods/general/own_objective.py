"""The general solver for a user's own function of W and Theta, which autograd differentiates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._linalg import Array, norm, takagi_factor
from ...model.paths import BlockPaths
from ..run import Design, Run
from .descent import minimise
from .direct import DirectBeamformer
from .parts import Differentiated, Response
from .quantities import differentiated
from .surfaces import IdealSurface


class _Value:
    """The one quantity is the function's value, and the surface's response is Theta's blocks."""

    def __init__(self, function: Callable[[Array, Array], Any]) -> None:
        self._function = function

    def at(self, response: Response, W: Array, stage: Any) -> Differentiated:
        with np.errstate(all="ignore"):  # A step to where it is not finite is refused.
            return differentiated(self._function, response, W)


class _Largest:
    """The goal of maximising one quantity, in units of this `scale`."""

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self.stage: Any = None

    def at(self, quantities: Array) -> tuple[float, Array]:
        return -quantities.item() / self._scale, np.array(-1 / self._scale)

    def move(self, quantities: Array) -> float:
        return 0.0


class OwnObjectiveSolver:
    """`slope` is the norm of the function's gradient at a `typical` design, and sets its units."""

    def __init__(self, function: Callable[[Array, Array], Any], typical: Design) -> None:
        self._value, self._shape = _Value(function), typical.surface.core.shape
        slope, dW = self._value.at(Response(typical.surface.core), typical.W, None)[1](
            np.array(1.0)
        )
        self.slope = float(np.hypot(norm(slope.H), norm(dW))) or 1.0

    def resume(self, design: Design, tolerance: float, steps: int) -> Run:
        surface = IdealSurface(
            BlockPaths.of(*self._shape[:2]), 0.0, takagi_factor(design.surface.blocks())
        )
        beamformer = DirectBeamformer(self._value, design.W)
        costs: list[float] = []
        ending = minimise(
            surface, beamformer, _Largest(self.slope), tolerance**2, steps, costs.append
        )
        design = Design(beamformer.precoder(surface.response), surface.surface())
        return Run(design, ending.status, {"value": -self.slope * np.array([*costs, ending.cost])})
