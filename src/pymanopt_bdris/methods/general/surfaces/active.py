"""An active surface for the general solver. Its budget is one of the request's limits."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...._linalg import Array, adjoint, hermitian_part, norms, symmetric_part
from ....kernels.stacks import Stack, by_columns
from ....model.amplifier_noise import Amplified, heard_waves
from ....model.given import nearest_active
from ....model.problem import Problem
from ....model.surface import Surface
from ..fused.request import FusedSurface
from ..parts import Chart, Response, SurfacePart
from .active_errors import LetThrough, has_white_errors_alone, let_through
from .active_kernels import ActiveLinks, Blocks, blocks_at, blocks_gradient, through, through_slope
from .composed import responding
from .passive import eigh, takagi

# A block that is given starts this share under the cap, where its gain still has a slope.
_UNDER_CAP = 1e-4
# The least curvature in a block's entry, as a share of what the mean pull on the blocks gives.
_FLOOR = 0.1


class ActiveSurface(SurfacePart):
    """Blocks L S R, for the S of `active_kernels.py`. L and R are the unitary axes of a chart.

    It starts from the nearest surface of the problem's kind to these `blocks`.
    """

    def __init__(self, problem: Problem, blocks: Array) -> None:
        assert problem.amplifiers
        self._problem, self._cap = problem, problem.amplifiers.max_gain or math.inf
        links, self._active = problem.amplifier_noise, problem.active_groups
        self._A, self._F_adjoint = self._grouped(links.A), self._grouped(adjoint(links.F))
        self._links = self._links_for(self._A, self._F_adjoint)
        if (max_gain := problem.amplifiers.max_gain) or self._active < len(blocks):
            below = max_gain and max_gain * (1 - _UNDER_CAP)
            blocks = nearest_active(blocks, self._active, below, problem.reciprocal)
        self._P = blocks.copy()
        if max_gain:  # Undo what the cap does to the singular values.
            U, values, Vh = np.linalg.svd(blocks[: self._active])
            values *= 2 / (1 + (1 - values**2 / max_gain) ** 0.5)
            self._P[: self._active] = U * values[:, None] @ Vh
        self._go_to(blocks)

    def chart(self, slope: Response) -> Chart:
        """Entry (i, j) has about the curvature c_i + c_j, in the eigenvectors of a matrix C."""
        pull = self._back(slope)
        kinds = [self._active_axes(slope, pull[: self._active])]
        kinds += [self._passive_axes(pull[self._active :])] if self._active < len(pull) else []
        self._L, self._R, stiff = map(np.concatenate, zip(*kinds, strict=True))
        curvature, origin = stiff[:, :, None] + stiff[:, None], self._local(self._P)
        # A step of one unit costs as much as a whole typical block.
        weight = (curvature * abs(origin) ** 2)[: self._active].sum() / self._active or 1e-200
        units = np.minimum(weight / curvature, 4 * self._cap) ** 0.5
        units[self._active :], origin[self._active :] = 1.0, np.eye(origin.shape[1])
        units, curvature = (np.ascontiguousarray(x.transpose(2, 0, 1)) for x in (units, curvature))
        kind = self._active, 1 / (4 * self._cap), self._problem.reciprocal
        self._blocks = Blocks(by_columns(origin), units, *kind)
        return Chart(np.repeat(curvature**-0.5 / units, 2), 100)

    def at(self, x: Array) -> tuple[Response, Callable[[Response], Array]]:
        found = blocks_at(self._blocks, x)
        response, back = (
            self._through(self._whole(found[0])) if x.any() else (self.response, self._back)
        )

        def to_unknowns(slope: Response) -> Array:
            return blocks_gradient(self._blocks, found, by_columns(self._local(back(slope))))

        return response, to_unknowns

    def move(self, x: Array) -> None:
        Theta, self._P = map(self._whole, blocks_at(self._blocks, x)[:2])
        self._P[self._active :] = Theta[self._active :]
        self._go_to(Theta)

    def surface(self) -> Surface:
        Theta = symmetric_part(self._Theta) if self._problem.reciprocal else self._Theta
        return Surface.as_given(Theta, self._active)

    def with_gain(self, gain: float) -> "ActiveSurface":
        blocks = self._Theta.copy()
        blocks[: self._active] *= (gain * blocks.shape[1]) ** 0.5 / norms(
            blocks[: self._active]
        ).max()
        return ActiveSurface(self._problem, blocks)

    def fused(self, row_factors: Array | float = 1.0) -> FusedSurface:
        by_column = np.repeat(row_factors, self._problem.count)
        F_adjoint = adjoint(self._L) @ self._F_adjoint * by_column
        links = self._links_for(self._R @ self._A, F_adjoint, row_factors)
        return FusedSurface(blocks=self._blocks, links=links)

    def _active_axes(self, slope: Response, pull: Array) -> tuple[Array, Array, Array]:
        """The axes and curvatures of active blocks, whose power and noise cost Theta C Theta^H.

        To that comes the curvature of turning against any `pull` that the cap holds.
        """
        problem, links, active = self._problem, self._problem.amplifier_noise, self._active
        heard, in_heard = (
            Amplified.among(each.noise[: len(each.noise) - problem.reads_theta])
            for each in (self.response, slope)
        )
        A_adjoint, F_adjoint = adjoint(self._A[:active]), self._F_adjoint[:active]
        C = self._grouped(links.A @ in_heard.signal_power)[:active] @ A_adjoint / problem.count
        C = links.variance * (C + in_heard.noise_power * np.eye(links.block))
        harm, energy = (np.vecdot(x.noise, heard.noise).real.T.ravel() for x in (in_heard, heard))
        C += (F_adjoint * (abs(harm) / (2 * energy + 1e-200)) @ adjoint(F_adjoint)).conj()
        sizes = norms(self._Theta[:active])
        typical = np.mean(sizes**2) ** 0.5 + 1e-100
        turning = 2 * norms(pull) * np.maximum(sizes, typical) + 1e-300
        values, axes = eigh(C + adjoint(pull) @ pull / turning[:, None, None])
        wanted = self._grouped(adjoint(links.F) @ slope.H)[:active] @ A_adjoint
        floor = _FLOOR * norms(wanted).mean() / typical + 1e-9 * abs(values).max()
        return axes.conj(), adjoint(axes), abs(values) + (floor or 1.0)

    def _passive_axes(self, pull: Array) -> tuple[Array, Array, Array]:
        """The axes in which a passive block is I, and its curvatures as in `IdealSurface.chart`."""
        Theta, reciprocal = self._Theta[self._active :], self._problem.reciprocal
        L = takagi(Theta) if reciprocal else Theta
        turning = hermitian_part(adjoint(L) @ pull @ adjoint(R := adjoint(L) @ Theta))
        pulls, axes = eigh(symmetric_part(turning.real) if reciprocal else turning)
        pulls = 2 * abs(pulls)
        L = L @ axes
        return L, L.mT if reciprocal else adjoint(axes) @ R, pulls + (0.1 * pulls.mean() or 1.0)

    def _go_to(self, Theta: Array) -> None:
        self._Theta, (self.response, self._back) = Theta, self._through(Theta)

    def _through(self, Theta: Array) -> tuple[Response, Callable[[Response], Array]]:
        problem = self._problem
        if problem.needs_all_of_theta and not has_white_errors_alone(problem):
            response, to_stacks = responding(problem, Theta)
            return response, lambda slope: to_stacks(slope)[0]
        H, noise, signal, power, leaving = through(self._links, stack := by_columns(Theta))
        if problem.csi.correlated:
            added, to_heard = let_through(problem, Theta, _matrices(noise))
        else:
            added, to_heard = _in_heard_waves(_matrices(noise))

        def back(slope: Response) -> Array:
            *in_added, in_signal, in_power = slope.noise
            in_Theta, in_noise = to_heard(in_added)
            slopes: Any = *map(by_columns, (slope.H, in_noise, in_signal)), float(in_power)
            return in_Theta + _matrices(through_slope(self._links, stack, leaving, slopes))

        return Response(_matrices(H), (*added, _matrices(signal), np.array(power))), back

    def _links_for(self, A: Array, F_adjoint: Array, white: Array | float = 1.0) -> ActiveLinks:
        stacks = map(by_columns, (A, F_adjoint, white * self._problem.D))
        links = self._problem.amplifier_noise
        return ActiveLinks._make([*stacks, links.ports, float(links.variance)])

    def _grouped(self, waves: Array) -> Array:
        """A matrix for each group, as in `ActiveLinks`, from [channel, port, wave]."""
        return waves.transpose(1, 2, 0).reshape(*self._problem.block_shape[:2], -1)

    def _local(self, blocks: Array) -> Array:
        return adjoint(self._L) @ blocks @ adjoint(self._R)

    def _whole(self, local: Stack) -> Array:
        return self._L @ _matrices(local) @ self._R


def _in_heard_waves(heard: Array) -> LetThrough:
    """Like `let_through`, for exact links. To first order, the waves may be held fixed."""
    waves = heard_waves(heard)
    return [heard @ waves], lambda slopes: (np.zeros(()), slopes[0] @ adjoint(waves))


def _matrices(stack: Stack) -> Array:
    return stack.transpose(1, 2, 0)
