"""A W that is carried along as the channel moves, for any objective, Eves included.

Every move of the surface breaks the nulls of a W that stands still. So the unknown is W0, for the
chart's channel H0, and what is sent is the nearest W that is received much as W0 was there:

    W = argmin |P (H W - H0 W0)|^2 + price |W - W0|^2.

P weighs each row by what interference costs on it. The same matrix preconditions W0.
"""

import numpy as np
from scipy.linalg import block_diag

from ..._linalg import Array, adjoint, gram_function, norm
from ...model.wiretap import Wiretap
from ..fast.goal import secrecy_cost
from ..fast.stacks import matrix, stack
from ..fast.stages import Stage
from .descent import Chart
from .uplink import mean_square_errors, receivers, whitener


class Carried:
    """The unknowns move W0, and mix each Bob's columns, which is far less stiff."""

    def __init__(self, wiretap: Wiretap, stage: Stage, W: Array) -> None:
        self._wiretap, self.stage, self._W = wiretap, stage, W / norm(W)
        owners = np.minimum(np.arange(W.shape[1]) // wiretap.streams, wiretap.network.bobs)
        self._mixed = owners[:, None] == owners

    def chart(self, H: Array) -> Chart:
        wiretap, network, W = self._wiretap, self._wiretap.network, self._W
        white = self._whitening(W)[: len(H)]
        Y, weight = white * (H @ W), np.mean(network.weights)
        if network.objective == "min":
            weight /= network.bobs
        share = weight / np.mean(network.weights)
        bobs = (each * share**0.5 for each in receivers(wiretap, Y))
        eves = (whitener(Y[rows]) * weight**0.5 for rows in network.rows[network.bobs :])
        self._P = block_diag(*bobs, *eves) * white.T
        self._G = self._P @ H
        self._price = max(norm(self._G @ W / np.hypot(1, abs(Y).max())) ** 2, 1e-12 * weight)
        self._price = max(self._price, -np.vdot(W, self._rate(H, W)[2]).real / 2)
        self._soften = gram_function(self._G, lambda gains: (1 + gains / self._price) ** -0.5)
        scales = [(2 * self._price) ** -0.5, 0.5 * weight**-0.5]
        counts = [2 * W.size, 2 * self._mixed.sum()]
        return Chart(np.repeat(scales, counts), 100 if network.has_kinks else 40)

    def at(self, H: Array, y: Array) -> tuple[float, Array, Array]:
        moved, mixture, G, restoring, free = self._carried(H, y)
        W = free / (size := norm(free))
        cost, dH, dW = self._rate(H, W)
        pulled = adjoint(restoring) @ (dW := (dW - np.vdot(W, dW).real * W) / size)
        kept = dW - adjoint(G) @ pulled
        missed = (self._G @ (moved @ mixture) - G @ free) / self._price
        dH += adjoint(self._P) @ (missed @ adjoint(kept) - pulled @ adjoint(free))
        dW0 = kept + adjoint(self._G) @ pulled
        dy = self._soften(dW0 @ adjoint(mixture)), (adjoint(moved) @ dW0)[self._mixed]
        return cost, dH, np.concatenate([dy[0].ravel(), dy[1]]).view(float)

    def move(self, H: Array, y: Array) -> float:
        self._W = (free := self._carried(H, y)[-1]) / norm(free)
        return 0.0

    def precoder(self, H: Array) -> Array:
        return self._W

    def _carried(self, H: Array, y: Array) -> tuple[Array, ...]:
        step, mixing = np.split(y.view(complex), [self._W.size])
        moved = self._W + self._soften(step.reshape(self._W.shape))
        mixture = np.eye(len(self._mixed), dtype=complex)
        mixture[self._mixed] += mixing
        G, W0, root = self._P @ H, moved @ mixture, self._price**0.5
        restoring = adjoint(mean_square_errors(G / root)[1]) / root  # (G^H G + price)^-1 G^H
        return moved, mixture, G, restoring, W0 - restoring @ ((G - self._G) @ W0)

    def _rate(self, H: Array, W: Array) -> tuple[float, Array, Array]:
        """The cost, and its gradients in H and W where neither follows the other."""
        wiretap, bob, white = self._wiretap, self._wiretap.bob_rows, self._whitening(W)
        if (drawn := wiretap.eve_errors) is not None:
            H = np.vstack([H[:bob], *(H[bob:] + drawn)])
        cost, dY, _ = secrecy_cost(self.stage.goal, stack(Y := white * (H @ W)))
        dW = adjoint(H) @ (dH := white * matrix(dY))
        if wiretap.leakage.any():
            leakage = wiretap.leakage / (1 + wiretap.leakage * norm(wiretap.A @ W) ** 2)
            along = (matrix(dY).conj() * Y).real.sum(axis=1)[: len(leakage)]
            dW -= (along @ leakage) * (wiretap.gram @ W)
        if drawn is not None:
            dH = np.vstack([dH[:bob], dH[bob:].reshape(len(drawn), -1, W.shape[1]).sum(axis=0)])
        return cost, dH @ adjoint(W), dW

    def _whitening(self, W: Array) -> Array:
        wiretap, bob = self._wiretap, self._wiretap.bob_rows
        noise = 1 + wiretap.leakage * (norm(wiretap.A @ W) ** 2 if wiretap.errors else 0)
        noise[bob:] *= self.stage.attenuation
        if wiretap.eve_errors is not None:
            noise = np.concatenate([noise[:bob], np.tile(noise[bob:], len(wiretap.eve_errors))])
        return noise[:, None] ** -0.5
