"""A beamformer that tracks the channel, so that it keeps its nulls while the surface moves.

The unknown is W0, for the chart's channel H0. What is sent is the nearest W that is received much
as W0 was there:

    W = argmin |P (H W - H0 W0)|^2 + price |W - W0|^2.

P weighs each row by what interference costs on it. The same matrix preconditions W0.
"""

import numpy as np
from scipy.linalg import block_diag

from ..._linalg import Array, adjoint, gram_function
from ...model.problem import Problem
from .direct import Back, DirectBeamformer
from .mmse import filters, receivers, whitener
from .parts import Chart, Goal, Response
from .quantities import RatesInWhiteNoise


class TrackingBeamformer(DirectBeamformer):
    """The unknowns move W0, and mix each Bob's columns, which is far less stiff."""

    _quantities: RatesInWhiteNoise

    def __init__(self, problem: Problem, W: Array) -> None:
        super().__init__(RatesInWhiteNoise(problem), W, problem.channels.shares_power)
        owners = np.minimum(np.arange(W.shape[2]) // problem.streams, problem.network.bobs)
        self._mixed = np.broadcast_to(owners[:, None] == owners, (len(W), *owners.shape * 2))
        self._problem, self._identity = problem, np.eye(len(owners), dtype=complex) * self._mixed

    def chart(self, response: Response, goal: Goal) -> Chart:
        network, W, H = self._problem.network, self._W, response.H
        white = self._quantities.whitening(W, goal.stage)[:, : H.shape[1]]
        weights = np.array(network.weights) / (network.unit * network.bobs**network.takes_minimum)
        Y, weight = white * (H @ W), weights.mean()
        bobs = (P * w**0.5 for P, w in zip(receivers(self._problem, Y), weights, strict=True))
        eves = (whitener(Y[:, rows]) * weight**0.5 for rows in network.rows[network.bobs :])
        self._P = block_diag(*bobs, *eves) * white.mT
        self._G = self._P @ H
        heard = self._G @ W / np.hypot(1, abs(Y).max(axis=(1, 2), keepdims=True))
        self._price = price = np.maximum(self._inner(heard, heard), self._price_at(response, goal))
        self._soften = gram_function(self._G, lambda gains: (1 + gains / price) ** -0.5)
        moving = np.broadcast_to((2 * price) ** -0.5, W.shape)
        mixing = np.full(self._mixed.sum(), 0.5 * min(weight, np.mean(price)) ** -0.5)
        scales = np.repeat(np.append(moving, mixing), 2) * len(W) ** 0.5
        return Chart(scales, 100 if network.has_kinks else 40)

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
            return Response(dH), np.concatenate(dy).view(float)

        return free, back
