"""Tuning continuous parts until they settle, and rounding them to states."""

import numpy as np

from ..._linalg import Array
from ...circuits.parts import Between, Ideal, Varactor
from ..fast.stages import Stage
from .anneal import Report
from .link import Link

# Steps in one round. A round that gains less than this share of the rate is the last.
_STEPS, _SETTLED = 25, 2e-4
# Rounding fixes this share of the parts that are still free, and tunes the rest for a few steps.
_FIXED, _MENDING = 0.3, 8


def tune(
    link: Link, stage: Stage, parts: Ideal | Varactor, values: Array, rounds: int, report: Report
) -> tuple[Array, bool]:
    """Better values, and whether they have settled."""
    costs: list[float] = []
    flat = False

    def is_over(cost: float) -> bool:
        nonlocal flat
        costs.append(cost)
        if len(costs) % _STEPS:
            return False
        flat = costs[-_STEPS] - cost < _SETTLED * min(abs(cost), 5 * link.wiretap.network.bobs)
        return report() or flat

    values, converged = link.tune(stage, parts, values, rounds * _STEPS, is_over)
    return values, converged or flat


def rounded(link: Link, parts: Between, values: Array, report: Report) -> Array:
    """The state for each part. Those nearest to one go first, and the others make up for them."""
    values, free, levels = values.copy(), np.arange(len(values)), parts.angle(parts.states.imag)
    chosen = np.zeros(len(values), int)
    while free.size:
        distances = abs(parts.angle(values[free])[:, None] - levels)
        chosen[free], order = distances.argmin(axis=1), np.argsort(distances.min(axis=1))
        fixed, free = np.split(free[order], [int(_FIXED * len(free)) + 1 + len(values) // 50])
        values[fixed] = parts.states.imag[chosen[fixed]]
        if free.size and not report():
            values, _ = link.tune(link.last, parts, values, _MENDING, lambda _: False, free)
    return chosen
