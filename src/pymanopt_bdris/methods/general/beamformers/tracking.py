"""A beamformer that tracks the channel, so that it keeps its nulls while the surface moves.

The unknown is W0, for the chart's channel H0. What is sent is the nearest W that is received much
as W0 was there:

    W = argmin |P (H W - H0 W0)|^2 + price |W - W0|^2.

P weighs each row by what interference costs on it. The same matrix preconditions W0. Outside a
broadcast this is done for each message apart, as `senders.py` lays out.
"""

import numpy as np

from ...._linalg import Array, adjoint, gram_function
from ....model.problem import Problem
from ..fused.request import FusedRequest
from ..parts import Chart, Goal, Quantities, Response, SurfacePart
from ..quantities.mmse import filters
from .direct import Back, DirectBeamformer
from .senders import Picking, Senders


class TrackingBeamformer(DirectBeamformer):
    """A W that follows the channel. Its unknowns move W0, and mix each message's columns."""

    def __init__(self, problem: Problem, quantities: Quantities, W: Array) -> None:
        self._problem, network = problem, problem.network
        super().__init__(quantities, W, problem.channels.shares_power)
        self._senders = Senders(problem, W.shape[2]) if network.traffic else None
        self._blocks = self._heard = Picking()
        if self._senders:
            self._blocks, is_real = self._senders.W, self._senders.W.factor[:, :1] > 0
            self._mixed = is_real & is_real.mT
        else:
            owners = network.owners(W.shape[2])
            self._mixed = np.broadcast_to(owners[:, None] == owners, (len(W), *owners.shape * 2))
        self._identity = np.eye(self._mixed.shape[2], dtype=complex) * self._mixed

    def chart(self, response: Response, goal: Goal) -> Chart:
        network, count = self._problem.network, len(self._W)
        least, sent = self._price_at(response, goal), self.precoder(response)
        P, price, weight, spared = self._quantities.stiffness(response, sent, goal, self._values)
        if self._senders:  # Each Alice's W has unit norm, and so she has a part of the price.
            self._P, self._heard = P, self._senders.channels(P.shape[1], spared, self._amplitude)
            price = np.maximum(price / network.alices, least.mean(axis=1, keepdims=True))
            price = price.repeat(len(self._mixed) // count, axis=0) if price.size > 1 else price
        else:
            self._P, price = P * self._amplitude, np.maximum(price, least)
        self._price, self._W0 = price, self._blocks.of(self._W)
        self._G = self._heard.of(self._P @ response.H)
        self._soften = gram_function(self._G, lambda gains: (1 + gains / price) ** -0.5)
        moving = np.broadcast_to((2 * price) ** -0.5, self._W0.shape)
        mixing = np.full(self._mixed.sum(), 0.5 * min(weight or np.inf, np.mean(price)) ** -0.5)
        scales = np.repeat(np.append(moving, mixing), 2) * count**0.5
        return Chart(scales, 100 if network.has_kinks else 40, slope=self._in_response)

    def fused(self, surface: SurfacePart, goal: Goal) -> FusedRequest | None:
        return None

    def _moved(self, response: Response, y: Array) -> tuple[Array, Back]:
        step, mixing = y.view(complex)[: self._W0.size], y.view(complex)[self._W0.size :]
        moved = self._W0 + self._soften(step.reshape(self._W0.shape))
        (mixture := self._identity.copy())[self._mixed] += mixing
        G, W0, root = self._heard.of(self._P @ response.H), moved @ mixture, self._price**0.5
        restoring = adjoint(filters(G / root)) / root  # (G^H G + price)^-1 G^H
        free = W0 - restoring @ ((G - self._G) @ W0)

        def back(slope: Response, dW: Array) -> tuple[Response, Array]:
            dW = self._blocks.of(dW)
            kept = dW - adjoint(G) @ (pulled := adjoint(restoring) @ dW)
            missed = (self._G @ W0 - G @ free) / self._price
            dG = self._heard.back(missed @ adjoint(kept) - pulled @ adjoint(free))
            dH, dW0 = slope.H + adjoint(self._P) @ dG, kept + adjoint(self._G) @ pulled
            dy = self._soften(dW0 @ adjoint(mixture)).ravel(), (adjoint(moved) @ dW0)[self._mixed]
            return Response(dH, slope.noise), np.concatenate(dy).view(float)

        return self._blocks.back(free), back
