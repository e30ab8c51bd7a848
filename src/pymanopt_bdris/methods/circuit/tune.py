"""Tuning continuous parts by L-BFGS-B. A gradient costs one more solve of the same circuit."""

import numpy as np
from scipy.optimize import minimize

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
    link: Link,
    stage: Stage,
    parts: Ideal | Varactor,
    values: Array,
    rounds: float,
    report: Report,
    free: Array | slice = slice(None),
) -> tuple[Array, bool]:
    """Better values for the `free` parts, and whether they have settled."""
    costs: list[float] = []
    settled, angles = True, np.clip(parts.angle(values), *parts.angles)

    def cost(tried: Array) -> tuple[float, Array]:
        angles[free] = tried
        derivative = link.refit(parts.admittances(parts.value(angles)), stage, 1e-12)
        return len(angles) * link.cost, len(angles) * (derivative() * parts.slope(angles)).real[
            free
        ]

    def watch(tried: Array) -> None:
        nonlocal settled
        costs.append(link.cost)
        if len(costs) % _STEPS == 0 or len(costs) >= rounds * _STEPS:
            flat = costs[-_STEPS:][0] - costs[-1] < _SETTLED * min(abs(costs[-1]), 5)
            if report() or flat or len(costs) >= rounds * _STEPS:
                settled = flat
                raise StopIteration

    if parts.angles[0] < parts.angles[1] and (first := angles[free].copy()).size:
        # Nulls make a few directions very stiff, which a long memory learns.
        options = {"ftol": 1e-10, "gtol": 1e-8, "maxiter": np.inf, "maxfun": np.inf}
        options["maxcor"] = 30 if link.is_stiff else 10
        limits = [parts.angles] * len(first)
        ended = minimize(cost, first, jac=True, bounds=limits, callback=watch, options=options)
        angles[free] = ended.x
        values = parts.value(angles)
    link.refit(parts.admittances(values), stage, 1e-12)
    return values, settled


def rounded(link: Link, stage: Stage, parts: Between, values: Array, report: Report) -> Array:
    """The state for each part. Those nearest to one go first, and the others make up for them."""
    values, free, levels = values.copy(), np.arange(len(values)), parts.angle(parts.states.imag)
    chosen = np.zeros(len(values), int)
    while free.size:
        distances = abs(parts.angle(values[free])[:, None] - levels)
        chosen[free], order = distances.argmin(axis=1), np.argsort(distances.min(axis=1))
        fixed, free = np.split(free[order], [int(_FIXED * len(free)) + 1 + len(values) // 50])
        values[fixed] = parts.states.imag[chosen[fixed]]
        values, _ = tune(link, stage, parts, values, _MENDING / _STEPS, report, free)
    return chosen
