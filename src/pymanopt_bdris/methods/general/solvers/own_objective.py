"""The general solver for a user's own function, which autograd differentiates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._autograd import check_gradient
from ...._checks import InputError
from ...._linalg import Array, Rng, complex_normal, norm, q_factor, takagi_factor, unit
from ....model.problem import Problem
from ...rewritings.reduction import Reduction
from ...run import Design, Status
from ..beamformers.direct import DirectBeamformer
from ..descent import minimise
from ..parts import Differentiated, Goal, Quantities, Response, SurfacePart
from ..quantities.rates import differentiated
from ..surfaces.blocks import UnitaryBlocks
from ..surfaces.passive import IdealSurface

_Function = Callable[[Array, Array], Any]


class Ascent(NamedTuple):
    """One start, with the function's value at each step."""

    design: Design
    status: Status
    values: Array

    @property
    def merit(self) -> float:
        return float(self.values[-1])


class _Value(Quantities):
    """The one quantity: the value of `function(W, H)`."""

    def __init__(self, function: _Function) -> None:
        self.function = function

    def at(self, response: Response, W: Array, stage: Any = None) -> Differentiated:
        with np.errstate(all="ignore"):  # A step to where it is not finite is refused.
            return differentiated(self.function, response, W)


class _Largest(Goal):
    """The goal of maximising one quantity, in units of this `size`."""

    stage: Any = None

    def __init__(self, size: float) -> None:
        self.size = size

    def at(self, quantities: Array) -> tuple[float, Array]:
        return -quantities.item() / self.size, np.array(-1 / self.size)


class OwnObjectiveSolver:
    """Maximises `function(W, H)`. With `of_blocks`, H is Theta's blocks in place of the channel."""

    def __init__(self, function: _Function, problem: Problem, of_blocks: bool) -> None:
        self._value, self._problem = _Value(function), problem
        self._reduction = Reduction(problem, np.inf if of_blocks else 1.0)
        self._of_blocks = of_blocks
        self._goal = _Largest(self._scale(*self._at_random(np.random.default_rng(0))))

    def run(self, start: Any, is_first: bool, tolerance: float, steps: int) -> Ascent:
        """Run one start, from a design or from a random generator."""
        if isinstance(start, Design):
            W, blocks, _ = self._reduction.apply(start)
            surface = self._surface(takagi_factor(blocks.core))
        else:
            surface, W = self._at_random(start)
            if is_first and not self._of_blocks:  # Column k may well be meant for Bob's antenna k.
                beams = np.linalg.pinv(surface.response.H[:, : self._problem.bob_rows])
                W = 0.01 * W + unit(beams[..., np.arange(W.shape[2]) % beams.shape[2]])
        beamformer = DirectBeamformer(self._value, W)
        costs = [self._goal.at(self._value.at(surface.response, unit(W))[0])[0]]
        ending = minimise((surface, beamformer, self._goal), tolerance**2, steps, costs.append)
        _check_value(ending.cost)
        W, values = beamformer.precoder(surface.response), -self._goal.size * np.array(costs)
        status = Status.STALLED if values[-1] == self._flat_value else ending.status
        return Ascent(self._reduction.invert(Design(W, surface.surface())), status, values)

    def _at_random(self, rng: Rng) -> tuple[SurfacePart, Array]:
        W = complex_normal((1, self._problem.antennas, self._problem.streams), rng)
        Q = q_factor(complex_normal(self._reduction.block_shape, rng))
        return self._surface(Q), unit(W)

    def _surface(self, Q: Array) -> SurfacePart:
        if self._of_blocks:
            return UnitaryBlocks(Q, Q.mT)
        return IdealSurface(self._reduction.paths, self._problem.D, Q)

    def _scale(self, surface: SurfacePart, W: Array) -> float:
        """How much the function changes with the design, which makes the tolerance relative."""
        _check_value(self._value.function(W, H := surface.response.H))
        has_slope = check_gradient("the objective", self._value.function, (W, H))
        self._flat_value = None if has_slope else self._value.function(W, H)
        slope, dW = self._value.at(surface.response, W)[1](np.array(1.0))
        return norm(dW) + norm(slope.H) * norm(H) / H.size**0.5 or 1.0


def _check_value(value: object) -> None:
    array = np.asarray(value)
    if array.shape or array.dtype.kind not in "fiu" or not np.isfinite(array):
        raise InputError(
            f"The objective must return one finite real number, not {value!r}. "
            "If it is real only up to rounding, take autograd.numpy.real of it."
        )
