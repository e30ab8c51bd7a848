"""The problem with only some of the Bobs, or with all of them in another order."""

from collections.abc import Sequence

import numpy as np

from ..._linalg import Array
from ...model.problem import Problem
from ...model.variants import with_receivers
from ..run import Design


class Selection:
    """A `Rewriting` that keeps these `bobs`, in this order. Without `eves` it sends no noise.

    With `jams`, the column of a Bob who is left out serves as artificial noise if there is none.
    """

    def __init__(
        self, original: Problem, bobs: Sequence[int], eves: bool = True, jams: bool = False
    ) -> None:
        self._network, self._bobs = original.network, np.array(bobs)
        # Each column of noise, as the Bob at whose first column it lies, and its place after that.
        self._noise = [(self._network.bobs, n) for n in range(self._network.noise_columns * eves)]
        if jams and eves and self._network.eves and not self._noise:
            self._noise = [(k, 0) for k in range(self._network.bobs) if k not in bobs][:1]
        self.problem = with_receivers(original, bobs, range(self._network.eves * eves))
        if len(self._noise) != self._network.noise_columns:
            self.problem = self.problem.with_network(noise_columns=len(self._noise))

    @classmethod
    def in_order(cls, original: Problem) -> "Selection":
        """All Bobs, by weight and then by strength, so that their numbers cannot sway a search."""
        network = original.network
        links = np.concatenate([original.D, original.F], axis=2)[:, : original.bob_rows]
        # Bobs in line of sight may be equally strong, and then their directions tell them apart.
        chirp = np.exp(1j * np.arange(links.shape[2]) ** 2)
        by_row = ((abs(links) ** 2).sum(axis=2) + 0.01 * abs(links @ chirp) ** 2).sum(axis=0)
        strengths = np.add.reduceat(by_row, network.edges[: network.bobs])
        return cls(original, np.lexsort([-strengths, np.negative(network.weights)]).tolist())

    def apply(self, design: Design) -> Design:
        columns = self._columns(self._network.streams_in(design.W.shape[2]))
        return design._replace(W=design.W.take(columns, axis=2))

    def invert(self, design: Design) -> Design:
        network, streams = self._network, self.problem.network.streams_in(design.W.shape[2])
        W = np.zeros((*design.W.shape[:2], network.bobs * streams + network.noise_columns), complex)
        W[..., self._columns(streams)] = design.W
        return design._replace(W=W)

    def _columns(self, streams: int) -> Array:
        messages = (self._bobs[:, None] * streams + np.arange(streams)).ravel()
        return np.array([*messages.tolist(), *(k * streams + n for k, n in self._noise)])
