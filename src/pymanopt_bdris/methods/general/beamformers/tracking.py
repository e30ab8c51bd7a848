"""A beamformer that tracks the channel, so that it keeps its nulls while the surface moves.

The unknown is W0, for the chart's channel H0. What is sent is the nearest W that is received much
as W0 was there:

    W = argmin |P (H W - H0 W0)|^2 + price |W - W0|^2.

P weighs each row by what interference costs on it. The same matrix preconditions W0.
"""

import numpy as np

from ...._linalg import Array, adjoint, gram_function, norm
from ....kernels.stacks import by_columns
from ....model.problem import Problem
from ....model.request import Request
from ..fused.request import FusedRequest, Tracking
from ..parts import Chart, Differentiated, Goal, Quantities, Response, SurfacePart
from ..quantities.mmse import LOUD, filters
from ..quantities.named import NamedQuantities
from .direct import Back, DirectBeamformer

# A `CappedBeamformer` whose b is below the first is at its ceiling. It leaves that for the second.
_CEILING, _OFF = 0.05, 0.5
# With more rows, antennas or columns than this, BLAS is quicker than a kernel's loops.
_COMPACT = 32


class TrackingBeamformer(DirectBeamformer):
    """A W that follows the channel. Its unknowns move W0, and mix each Bob's columns."""

    def __init__(self, problem: Problem, quantities: Quantities, W: Array) -> None:
        super().__init__(quantities, W, problem.channels.shares_power)
        owners = np.minimum(np.arange(W.shape[2]) // problem.streams, problem.network.bobs)
        self._mixed = np.broadcast_to(owners[:, None] == owners, (len(W), *owners.shape * 2))
        self._problem, self._identity = problem, np.eye(len(owners), dtype=complex) * self._mixed

    def chart(self, response: Response, goal: Goal) -> Chart:
        network, W, H = self._problem.network, self._W, response.H
        least, sent = self._price_at(response, goal), self.precoder(response)
        P, price, weight = self._quantities.stiffness(response, sent, goal, self._values)
        self._price = price = np.maximum(price, least)
        self._P = P * self._amplitude
        self._G = self._P @ H
        self._soften = gram_function(self._G, lambda gains: (1 + gains / price) ** -0.5)
        moving = np.broadcast_to((2 * price) ** -0.5, W.shape)
        mixing = np.full(self._mixed.sum(), 0.5 * min(weight or np.inf, np.mean(price)) ** -0.5)
        scales = np.repeat(np.append(moving, mixing), 2) * len(W) ** 0.5
        return Chart(scales, 100 if network.has_kinks else 40)

    def fused(self, surface: SurfacePart, goal: Goal) -> FusedRequest | None:
        return None

    def _moved(self, response: Response, y: Array) -> tuple[Array, Back]:
        step, mixing = y.view(complex)[: self._W.size], y.view(complex)[self._W.size :]
        moved, mixture = self._W + self._soften(step.reshape(self._W.shape)), self._identity.copy()
        mixture[self._mixed] += mixing
        G, W0, root = self._P @ response.H, moved @ mixture, self._price**0.5
        restoring = adjoint(filters(G / root)) / root  # (G^H G + price)^-1 G^H
        free = W0 - restoring @ ((G - self._G) @ W0)

        def back(slope: Response, dW: Array) -> tuple[Response, Array]:
            kept = dW - adjoint(G) @ (pulled := adjoint(restoring) @ dW)
            missed = (self._G @ W0 - G @ free) / self._price
            dH = slope.H + adjoint(self._P) @ (missed @ adjoint(kept) - pulled @ adjoint(free))
            dW0 = kept + adjoint(self._G) @ pulled
            dy = self._soften(dW0 @ adjoint(mixture)).ravel(), (adjoint(moved) @ dW0)[self._mixed]
            return Response(dH, slope.noise), np.concatenate(dy).view(float)

        return free, back


class CappedBeamformer(TrackingBeamformer):
    """A tracking W with the amplitude 1 / cosh b, so that it may use less than all the power.

    A band has one b, and a fading one for each draw. If the power is among the limits, that limit
    caps it, and the amplitude has room beyond.
    """

    def __init__(self, problem: Problem, request: Request, W: Array) -> None:
        self._named = NamedQuantities(problem, request)
        super().__init__(problem, self._named, W)
        self._ceiling = 2.0 if request.has_power_among_limits else 1.0
        amplitudes = np.reshape(self._inner(W, W), (-1, 1, 1)) ** 0.5
        self._turn_to(np.arccosh(self._ceiling / amplitudes.clip(1e-100, 1)))

    def chart(self, response: Response, goal: Goal) -> Chart:
        scales, _ = super().chart(response, goal)
        # At the ceiling b has no slope. So it is moved off if less power would gain.
        is_stuck = (abs(self._backoff) < _CEILING) & (self._inner(self._W, self._slope) > 0)
        self._turn_to(np.where(is_stuck, _OFF, self._backoff))
        along = (0.3 * len(self._backoff) / self._price) ** 0.5 + 0 * self._backoff
        return Chart(np.append(scales, along), 100)

    def at(self, response: Response, y: Array) -> Differentiated:
        split = -len(self._backoff)
        amplitude = self._ceiling / np.cosh(backoff := self._backoff + y[split:, None, None])
        free, to_unknowns = self._moved(response, y[:split])
        W = free * (shrink := self._inner(free, free) ** -0.5)
        values, to_signals = self._quantities.at(response, W * amplitude, self._stage)

        def back(slopes: Array) -> tuple[Response, Array]:
            slope, dW = to_signals(slopes)
            along = self._inner(W, dW := dW * amplitude)
            slope, dy = to_unknowns(slope, (dW - along * W) * shrink)
            return slope, np.concatenate([dy, (along * len(W) / split * np.tanh(backoff)).ravel()])

        return values, back

    def move(self, response: Response, y: Array) -> None:
        super().move(response, y[: (split := -len(self._backoff))])
        self._turn_to(self._backoff + y[split:, None, None])

    def fused(self, surface: SurfacePart, goal: Goal) -> FusedRequest | None:
        G, W, root = self._G / self._price**0.5, self._W, self._price**0.5
        is_small = max(*self._P.shape[1:], *W.shape[1:]) <= _COMPACT and norm(G) ** 2 < LOUD / 100
        if not (is_small and self._named.can_fuse and len(self._backoff) == 1):
            return None
        white = np.ones((self._P.shape[2], 1))
        white[self._problem.receivers[1]] = self._stage.attenuation**-0.5
        if not ((form := surface.fused(white)) and (aim := goal.fused())):
            return None
        arrays = W, self._soften(np.eye(W.shape[1])), self._P / (root * white.T), G
        level, mixed = (
            (self._ceiling, self._backoff.item()),
            np.ascontiguousarray(np.argwhere(self._mixed)),
        )
        tracking = Tracking._make([*map(by_columns, arrays), mixed, *level])
        return FusedRequest(form, tracking, self._named.units(self._stage), self._stage.goal, *aim)

    def _turn_to(self, backoff: Array) -> None:
        self._backoff, self._amplitude = backoff, self._ceiling / np.cosh(backoff)
