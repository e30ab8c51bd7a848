"""Tuning continuous parts by L-BFGS-B. A gradient costs one more solve of the same circuit."""

import numpy as np
from scipy.optimize import minimize

from ..._linalg import Array
from ...circuits.parts import Ideal, Varactor
from ..fast.stages import Stage
from .anneal import Report
from .link import Link

# Steps in one round. A round that gains less than this share of the rate is the last.
_STEPS, _SETTLED = 25, 2e-4


def tune(
    link: Link, stage: Stage, parts: Ideal | Varactor, values: Array, rounds: int, report: Report
) -> tuple[Array, bool]:
    """Better values, and whether they have settled."""
    costs: list[float] = []
    settled = True

    def cost(angles: Array) -> tuple[float, Array]:
        derivative = link.refit(parts.admittances(parts.value(angles)), stage, 1e-12)
        return len(angles) * link.cost, len(angles) * (derivative() * parts.slope(angles)).real

    def watch(angles: Array) -> None:
        nonlocal settled
        costs.append(link.cost)
        if len(costs) % _STEPS == 0:
            flat = costs[-_STEPS] - costs[-1] < _SETTLED * min(abs(costs[-1]), 5)
            if report() or flat or len(costs) >= rounds * _STEPS:
                settled = flat
                raise StopIteration

    first, limits = np.clip(parts.angle(values), *parts.angles), [parts.angles] * len(values)
    if limits[0][0] < limits[0][1]:
        options = {"ftol": 1e-10, "gtol": 1e-8, "maxiter": np.inf, "maxfun": np.inf}
        ended = minimize(cost, first, jac=True, bounds=limits, callback=watch, options=options)
        values = parts.value(ended.x)
    link.refit(parts.admittances(values), stage, 1e-12)
    return values, settled
