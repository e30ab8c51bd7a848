"""A W that is carried along as the channel moves, for any objective, Eves included.

Every move of the surface breaks the nulls of a W that stands still. So the unknown is W0, for the
chart's channel H0, and what is sent is the nearest W that is received much as W0 was there:

    W = argmin |P (H W - H0 W0)|^2 + price |W - W0|^2.

P weighs each row by what interference costs on it. The same matrix preconditions W0.
"""

import numpy as np

from ..._linalg import Array, adjoint, gram_function
from ...model.wiretap import Wiretap
from ..fast.stages import Stage
from .descent import Chart
from .held import Held
from .uplink import filters, receivers, whitener


class Carried(Held):
    """The unknowns move W0, and mix each Bob's columns, which is far less stiff."""

    def __init__(self, wiretap: Wiretap, stage: Stage, W: Array) -> None:
        super().__init__(wiretap, stage, W)
        owners = np.minimum(np.arange(W.shape[-1]) // wiretap.streams, wiretap.network.bobs)
        self._mixed = np.broadcast_to(owners[:, None] == owners, (*W.shape[:-2], *owners.shape * 2))
        self._identity = np.eye(len(owners), dtype=complex) * self._mixed

    def chart(self, H: Array) -> Chart:
        wiretap, network, W = self._wiretap, self._wiretap.network, self._W
        white = self._whitening(W)[..., : H.shape[-2], :]
        Y, weight = white * (H @ W), self._weight
        share = weight / np.mean(network.weights)
        bobs = (each * share**0.5 for each in receivers(wiretap, Y))
        eves = (whitener(Y[..., rows, :]) * weight**0.5 for rows in network.rows[network.bobs :])
        self._P = _block_diagonal([*bobs, *eves]) * white.mT
        self._G = self._P @ H
        heard = self._G @ W / np.hypot(1, abs(Y).max(axis=(-2, -1), keepdims=True))
        self._price = price = np.maximum(self._inner(heard, heard), self._price_at(H))
        self._soften = gram_function(self._G, lambda gains: (1 + gains / price) ** -0.5)
        moving = np.broadcast_to((2 * price) ** -0.5, W.shape)
        scales = np.append(moving, np.full(self._mixed.sum(), 0.5 * weight**-0.5))
        return Chart(np.repeat(scales, 2) * self._count**0.5, 100 if network.has_kinks else 40)

    def at(self, H: Array, y: Array) -> tuple[float, Array, Array]:
        moved, mixture, W0, G, restoring, free = self._carried(H, y)
        W = free / (size := self._inner(free, free) ** 0.5)
        costs, dH, dW = self._rate(H, W)
        pulled = adjoint(restoring) @ (dW := (dW - self._inner(W, dW) * W) / size)
        kept = dW - adjoint(G) @ pulled
        missed = (self._G @ W0 - G @ free) / self._price
        dH += adjoint(self._P) @ (missed @ adjoint(kept) - pulled @ adjoint(free))
        dW0 = kept + adjoint(self._G) @ pulled
        dy = self._soften(dW0 @ adjoint(mixture)), (adjoint(moved) @ dW0)[self._mixed]
        gradient = np.concatenate([dy[0].ravel(), dy[1]]).view(float)
        return float(costs.sum()) / self._count, dH / self._count, gradient / self._count

    def move(self, H: Array, y: Array) -> float:
        self._W = (free := self._carried(H, y)[-1]) / self._inner(free, free) ** 0.5
        return 0.0

    def _carried(self, H: Array, y: Array) -> tuple[Array, ...]:
        step, mixing = y.view(complex)[: self._W.size], y.view(complex)[self._W.size :]
        moved = self._W + self._soften(step.reshape(self._W.shape))
        mixture = self._identity.copy()
        mixture[self._mixed] += mixing
        G, W0, root = self._P @ H, moved @ mixture, self._price**0.5
        restoring = adjoint(filters(G / root)) / root  # (G^H G + price)^-1 G^H
        return moved, mixture, W0, G, restoring, W0 - restoring @ ((G - self._G) @ W0)


def _block_diagonal(blocks: list[Array]) -> Array:
    rows, columns = (np.cumsum([0, *(each.shape[k] for each in blocks)]) for k in (-2, -1))
    whole = np.zeros((*blocks[0].shape[:-2], rows[-1], columns[-1]), complex)
    for k, block in enumerate(blocks):
        whole[..., rows[k] : rows[k + 1], columns[k] : columns[k + 1]] = block
    return whole
