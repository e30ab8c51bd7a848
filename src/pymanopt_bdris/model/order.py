"""The Bobs in an order that their channels fix, so that their numbers cannot sway a search."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._linalg import Array
from .estimation import Kronecker
from .wiretap import Wiretap


class Ordering:
    """`problem` is the given one, with its Bobs by weight and then by strength."""

    def __init__(self, wiretap: Wiretap) -> None:
        network, c = wiretap.network, wiretap.channels
        links = np.hstack([wiretap.D, wiretap.F])[: wiretap.bob_rows]
        # Bobs in line of sight may be equally strong, and then their directions tell them apart.
        chirp = np.exp(1j * np.arange(links.shape[1]) ** 2)
        by_row = (abs(links) ** 2).sum(axis=1) + 0.01 * abs(links @ chirp) ** 2
        strengths = np.add.reduceat(by_row, network.edges[: network.bobs])
        self._order, self._noise = (
            np.lexsort([-strengths, np.negative(network.weights)]),
            network.noise_columns,
        )
        problem = wiretap.among(self._order.tolist(), range(network.eves))
        rows = np.concatenate([np.arange(wiretap.bob_rows)[network.rows[k]] for k in self._order])
        bobs = np.diff(problem.network.edges[: network.bobs + 1])
        errors = {
            name: Kronecker(e.receive[rows][:, rows], e.transmit)
            if name.endswith("b") and isinstance(e, Kronecker)
            else e
            for name, e in wiretap.errors.items()
        }
        sectors = c.bob_sectors and tuple(c.bob_sectors[k] for k in self._order)
        moved: dict[str, Any] = {"H_ab": c.H_ab[rows], "H_ib": c.H_ib[rows], "bob_sectors": sectors}
        channels = replace(c, **moved, bobs=tuple(bobs.tolist()))
        self.problem = replace(problem, channels=channels, errors=errors)

    def sorted(self, W: Array) -> Array:
        return W[:, self._columns(W)]

    def restored(self, W: Array) -> Array:
        return W[:, np.argsort(self._columns(W))]

    def _columns(self, W: Array) -> Array:
        columns = np.arange(W.shape[1])
        messages, noise = np.split(columns, [len(columns) - self._noise])
        return np.concatenate([messages.reshape(len(self._order), -1)[self._order].ravel(), noise])
