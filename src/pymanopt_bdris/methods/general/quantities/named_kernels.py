"""The built-in quantities from the rates, W and the probes' signals, with their slopes, as kernels.

They are laid out in the order of `BUILT_IN`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._linalg import Array
from ....kernels.compiler import kernel
from ....kernels.stacks import Reals, Stack, square, times, zeros
from ...objective import RateObjective
from .rate_kernels import mean_rates, rate_slopes

BITS = 1 / math.log(2)


class PowerUnits(NamedTuple):
    """What turns whitened signals into watts."""

    sent: float  # for a squared entry of W
    heard: Reals  # for a squared signal, on each of the probes' rows
    probe_of: Array  # each of those rows
    static_power: float
    power_efficiency: float


@kernel
def spent(units: PowerUnits, total_power: float) -> float:
    return units.static_power + total_power / units.power_efficiency


@kernel
def built_in(
    units: PowerUnits,
    goal: RateObjective,
    rates: Reals,
    W: Stack,
    Y: Stack,
    surface_power: float,
) -> tuple[Reals, Reals, Reals]:
    """Y is what the probes hear, with any amplifiers' noise as its last columns.

    Also returns what `mean_rates` keeps for the slopes.
    """
    (columns, count, antennas), (means, shares, counted) = W.shape, mean_rates(goal, rates)
    power, probes = (
        means.size + antennas,
        units.probe_of[-1] + 1 if units.probe_of.size else 0,
    )
    values = np.zeros(power + probes + 4)
    for i in range(means.size):
        values[i] = BITS * means[i]
    for j in range(len(Y)):
        for n in range(count):
            for i in range(antennas if j < columns else 0):
                values[means.size + i] += units.sent * square(W[j, n, i])
            for i in range(units.probe_of.size):
                values[power + 1 + units.probe_of[i]] += units.heard[i] * square(Y[j, n, i])
    for i in range(means.size, power):
        values[power] += values[i]
    values[-3], values[-2] = surface_power, values[power] + surface_power
    for k in range(goal.weights.size):
        values[-1] += values[k] / spent(units, values[-2])
    return values, shares, counted


@kernel
def built_in_slopes(
    units: PowerUnits,
    goal: RateObjective,
    found: tuple[Reals, Reals, Reals],
    W: Stack,
    Y: Stack,
    slopes: Reals,
) -> tuple[Reals, Stack, Stack, float]:
    """From the slopes in what `built_in` has `found`, to those in its last four arguments."""
    values, shares, counted = found
    columns, count, antennas = W.shape
    bobs = goal.weights.size
    in_means, power = np.zeros(3 * bobs + 1), 3 * bobs + 1 + antennas
    in_secrecy = slopes[values.size - 1] / spent(units, values[-2])
    for i in range(in_means.size):
        in_means[i] = BITS * (slopes[i] + in_secrecy if i < bobs else slopes[i])
    in_total = slopes[values.size - 2] - in_secrecy * values[-1] / units.power_efficiency
    in_power, in_surface = slopes[power] + in_total, slopes[values.size - 3] + in_total
    dW, dY = zeros(*W.shape), zeros(*Y.shape)
    for j in range(len(Y)):
        for n in range(count):
            for i in range(antennas if j < columns else 0):
                dW[j, n, i] = times(
                    2 * units.sent * (slopes[in_means.size + i] + in_power), W[j, n, i]
                )
            for i in range(units.probe_of.size):
                dY[j, n, i] = times(
                    2 * units.heard[i] * slopes[power + 1 + units.probe_of[i]], Y[j, n, i]
                )
    return rate_slopes(goal, shares, counted, in_means), dW, dY, in_surface
