"""Where a run begins: on the Bobs' strongest modes, or at random."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..._linalg import Array, complex_normal, norm, unit
from ...model.problem import Problem
from .form import CompactLinks
from .idle import MOST_ANTENNAS
from .modes import strongest_modes

# A mode is left out at first if its gain seems below this share of the price of power.
_LIKELY_IDLE = 0.4
# Below this share, it may or may not pay.
_MARGINAL = 1.5


class Start(NamedTuple):
    W: Array
    anchor: Array
    gains: tuple[float, ...] = ()  # of the columns' modes, for one Bob without artificial noise

    @property
    def worths(self) -> list[float]:
        """Each mode's gain over the price of power in water-filling on those before it."""
        worths, spent = [], 1.0
        for used, gain in enumerate(self.gains):
            worths.append(gain * spent / used if used else math.inf)
            spent += 1 / max(gain, 1e-300)
        return worths

    @property
    def useful_columns(self) -> int:
        """How many of the modes water-filling would use, or nearly so."""
        worths = self.worths if self.W.shape[2] <= MOST_ANTENNAS else ()
        return next((n for n, worth in enumerate(worths) if worth < _LIKELY_IDLE), len(self.W))

    @property
    def has_marginal_mode(self) -> bool:
        return any(worth < _MARGINAL for worth in self.worths)


def on_modes(problem: Problem, links: CompactLinks, rng: np.random.Generator) -> Start:
    network, streams, (antennas, _, elements) = problem.network, problem.streams, links.A.shape
    # Drawing is a tenth of a quick solve, and matters only where small groups have many optima.
    modes, guess = [], _generic if problem.block_shape[-1] > 2 else partial(_noise, rng=rng)
    for rows in network.rows[: network.bobs]:
        W, U = guess(streams, antennas), guess(streams, rows.stop - rows.start)
        modes.append(strongest_modes(links, rows.start, W, U))
    W, C, gains = modes[0]
    if problem.columns > streams:
        W, C, _ = at_random(problem, links, rng)
        for k, (own_W, own_C, _) in enumerate(modes):
            own = slice(k * streams, (k + 1) * streams)
            # Bobs whose best modes coincide must not start on one beam.
            W[own] = 0.3 * W[own] + own_W * (norm(W[own]) / norm(own_W))
            C[own] = own_C * norm(C[own])
    # A group that Bob cannot see would otherwise have C = 0, which defines no surface.
    anchor = C + 1e-6 * guess(len(C), elements)
    return Start(W, anchor, () if problem.extensions else tuple(gains.tolist()))


def at_random(problem: Problem, links: CompactLinks, rng: np.random.Generator) -> Start:
    """A random start. With several kinds of column, each is aimed at its Bob or at Eve."""
    network, (antennas, _, elements) = problem.network, links.A.shape
    W, C = (_noise(problem.columns, rows, rng) for rows in (antennas, elements))
    for column in range(problem.columns if problem.columns > problem.streams else 0):
        k = column // problem.streams
        towards = links.F_adjoint[network.rows[k] if k < network.bobs else problem.receivers[1], 0]
        C[column] = 1e-2 * C[column] + unit(complex_normal((len(towards),), rng) @ towards)
    return Start(W, unit(C))


@lru_cache(maxsize=16)
def _generic(columns: int, rows: int) -> Array:
    """Columns that line up with nothing. They need not differ from one solve to the next."""
    return _noise(columns, rows, np.random.default_rng([columns, rows]))


def _noise(columns: int, rows: int, rng: np.random.Generator) -> Array:
    return unit(complex_normal((columns, 1, rows), rng))
