"""An active surface, as a part of the general solver. Its budget is one of the question's limits."""

import math
from collections.abc import Callable

import numpy as np

from ..._linalg import Array, adjoint, hermitian_part, norms, polar_factor, symmetric_part
from ...model.amplifier_noise import Amplified, with_noise_antennas
from ...model.problem import Problem
from ...model.surface import Surface
from ..fast.stacks import Stack, by_columns
from .active_kernels import Blocks, Links, blocks_at, blocks_gradient, through, through_slope
from .parts import Chart, Response
from .surfaces import eigh, responding, takagi

# A block that is given starts this share under the cap, where its gain still has a slope.
_UNDER_CAP = 1e-4
# The least curvature in a block's entry, as a share of what the mean pull on the blocks gives.
_FLOOR = 0.02


class ActiveSurface:
    """Blocks L S R, for the S of `active_kernels.py`. L and R are the unitary axes of a chart.

    It starts from the nearest surface of the problem's kind to these `blocks`.
    """

    def __init__(self, problem: Problem, blocks: Array) -> None:
        assert problem.amplifiers
        self._problem, self._cap = problem, problem.amplifiers.max_gain or math.inf
        A, F, ports, size, self._variance = problem.amplifier_noise
        self._active, self._A, self._F_adjoint = ports // size, *(
            X.transpose(1, 2, 0).reshape(len(blocks), size, -1) for X in (A, adjoint(F))
        )
        self._links = self._links_for(self._A, self._F_adjoint)
        blocks = symmetric_part(blocks) if problem.reciprocal else blocks
        active, passive = blocks[: self._active], blocks[self._active :]
        if len(passive):
            passive = (Q := takagi(passive)) @ Q.mT if problem.reciprocal else polar_factor(passive)
        self._P = np.concatenate([active, passive])
        if self._cap < math.inf:
            U, values, Vh = np.linalg.svd(active)
            values = values.clip(max=(self._cap * (1 - _UNDER_CAP)) ** 0.5)[:, None]
            self._P[: self._active] = U * (2 * values / (1 + (1 - values**2 / self._cap) ** 0.5)) @ Vh
            active = U * values @ Vh
        self._go_to(np.concatenate([active, passive]))

    def chart(self, slope: Response) -> Chart:
        """Entry (i, j) has the curvature c_i + c_j, in the axes of a Hermitian matrix for each block."""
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
        response, back = self._through(self._whole(found[0])) if x.any() else (self.response, self._back)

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

    def compact(self, white: Array) -> tuple[Blocks, Links]:
        """The present chart for a kernel, with each row multiplied by `white`."""
        F_adjoint = adjoint(self._L) @ self._F_adjoint * np.repeat(white, self._problem.count)
        return self._blocks, self._links_for(self._R @ self._A, F_adjoint, white)

    def _active_axes(self, slope: Response, pull: Array) -> tuple[Array, Array, Array]:
        """The curvature is that of the power that is sent, of the noise that is heard, and of
        turning against the pull that the cap holds.
        """
        problem, active = self._problem, self._active
        noise, in_amplified = (Amplified(*x.noise[problem.amplified_place]) for x in (self.response, slope))
        A, F_adjoint = self._A[:active], self._F_adjoint[:active]
        priced = problem.amplifier_noise.A @ in_amplified.signal_power / problem.count
        C = priced.transpose(1, 2, 0).reshape(self._A.shape)[:active] @ adjoint(A)
        C = self._variance * (C + in_amplified.noise_power * np.eye(A.shape[1]))
        sizes = (np.linalg.norm(x.noise, axis=2).T.ravel() for x in (in_amplified, noise))
        C += (F_adjoint * (next(sizes) / (2 * next(sizes) + 1e-200)) @ adjoint(F_adjoint)).conj()
        size = norms(self._Theta[:active])
        typical = np.mean(size**2) ** 0.5 + 1e-100
        C += adjoint(pull) @ pull / (2 * norms(pull) * np.maximum(size, typical) + 1e-300)[:, None, None]
        values, axes = eigh(C)
        wanted = (problem.amplifier_noise.F.conj().mT @ slope.H).transpose(1, 2, 0)
        floor = _FLOOR * norms(wanted.reshape(self._A.shape)[:active] @ adjoint(A)).mean() / typical
        values = abs(values)
        return axes.conj(), adjoint(axes), values + (floor + 1e-9 * values.max() or 1.0)

    def _passive_axes(self, pull: Array) -> tuple[Array, Array, Array]:
        """Those in which the block is I, and otherwise as `IdealSurface.chart` has them."""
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
        if self._problem.needs_all_of_theta:
            return responding(self._problem, Theta)
        H, noise, signal, power, leaving = through(self._links, stack := by_columns(Theta))

        def back(slope: Response) -> Array:
            slopes = *map(by_columns, (slope.H, *slope.noise[:2])), float(slope.noise[2])
            return _matrices(through_slope(self._links, stack, leaving, slopes))

        return Response(_matrices(H), (_matrices(noise), _matrices(signal), power)), back

    def _links_for(self, A: Array, F_adjoint: Array, white: Array | float = 1.0) -> Links:
        stacks = map(by_columns, (A, F_adjoint, white * self._problem.D))
        return Links._make([*stacks, self._active * A.shape[1], float(self._variance)])

    def _local(self, blocks: Array) -> Array:
        return adjoint(self._L) @ blocks @ adjoint(self._R)

    def _whole(self, local: Stack) -> Array:
        return self._L @ _matrices(local) @ self._R


def _matrices(stack: Stack) -> Array:
    return stack.transpose(1, 2, 0)


def as_antennas(
    problem: Problem, response: Response, W: Array
) -> tuple[Response, Array, float, Callable[[Response, Array, float], tuple[Response, Array]]]:
    """The response and W with antennas for the amplifiers' noise, and the power that they send.

    Also returns the map from slopes in those three to slopes in the response and in W.
    """
    if not problem.amplifiers:
        is_read = bool(problem.question and problem.question.reads_theta)
        noise = response.noise[: len(response.noise) - is_read]
        return Response(response.H, noise), W, 0.0, lambda slope, dW, _: (slope, dW)
    place, (_, antennas, columns) = problem.amplified_place, W.shape
    amplified, axes = Amplified(*response.noise[place]), None
    if not problem.correlated:  # Only as many waves matter as there are rows.
        axes, triangle = np.linalg.qr(adjoint(amplified.noise))
    noise = amplified.noise if axes is None else adjoint(triangle)

    def back(slope: Response, dW: Array, in_power: float) -> tuple[Response, Array]:
        dH, in_noise = np.split(slope.H, [antennas], axis=2)
        in_noise = in_noise if axes is None else in_noise @ adjoint(axes)
        dW = dW[:, :antennas, :columns] + 2 * in_power * amplified.signal_power @ W
        return Response(dH, (*slope.noise, in_noise, in_power * W @ adjoint(W), in_power)), dW

    wider = Response(np.concatenate([response.H, noise], axis=2), response.noise[: place.start])
    power = np.vdot(W, amplified.signal_power @ W).real + amplified.noise_power
    return wider, with_noise_antennas(W, noise.shape[2]), float(power), back
