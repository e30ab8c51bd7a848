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
from .mean_kernels import mean_rates, rate_slopes

BITS = 1 / math.log(2)


class PowerUnits(NamedTuple):
    """What turns whitened signals into watts."""

    sent: float  # for a squared entry of W
    alice_of: Array  # each transmit antenna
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
    shares: Reals,
    W: Stack,
    Y: Stack,
    surface_power: float,
) -> tuple[Reals, Reals, Reals]:
    """The built-in quantities, and what `mean_rates` keeps for the slopes.

    Y is what the probes hear, with any amplifiers' noise as its last columns.
    """
    (columns, count, antennas), (means, weights, each) = W.shape, mean_rates(goal, rates, shares)
    alices, probes = means.size + antennas, units.probe_of[-1] + 1 if units.probe_of.size else 0
    power = alices + units.alice_of[-1] + 1
    values = np.zeros(power + probes + 4)
    for i in range(means.size):
        values[i] = BITS * means[i]
    for j in range(len(Y)):
        for n in range(count):
            for i in range(antennas if j < columns else 0):
                values[means.size + i] += units.sent * square(W[j, n, i])
            for i in range(units.probe_of.size):
                values[power + 1 + units.probe_of[i]] += units.heard[i] * square(Y[j, n, i])
    for i in range(antennas):
        values[alices + units.alice_of[i]] += values[means.size + i]
        values[power] += values[means.size + i]
    values[-3], values[-2] = surface_power, values[power] + surface_power
    for k in range(goal.weights.size):
        values[-1] += values[k] / spent(units, values[-2])
    return values, weights, each


@kernel
def built_in_slopes(
    units: PowerUnits,
    goal: RateObjective,
    found: tuple[Reals, Reals, Reals],
    shares: Reals,
    W: Stack,
    Y: Stack,
    slopes: Reals,
) -> tuple[Reals, Reals, Stack, Stack, float]:
    """From the slopes in what `built_in` has `found`, to those in its last five arguments."""
    (values, weights, each), (columns, count, antennas), users = found, W.shape, goal.weights.size
    in_means = np.zeros(3 * users + 1 + shares.size)
    alices = in_means.size + antennas
    power = alices + units.alice_of[-1] + 1
    in_secrecy = slopes[values.size - 1] / spent(units, values[-2])
    for i in range(in_means.size):
        in_means[i] = BITS * (slopes[i] + in_secrecy if i < users else slopes[i])
    in_total = slopes[values.size - 2] - in_secrecy * values[-1] / units.power_efficiency
    in_power, in_surface = slopes[power] + in_total, slopes[values.size - 3] + in_total
    dW, dY = zeros(*W.shape), zeros(*Y.shape)
    for j in range(len(Y)):
        for n in range(count):
            for i in range(antennas if j < columns else 0):
                slope = slopes[in_means.size + i] + slopes[alices + units.alice_of[i]] + in_power
                dW[j, n, i] = times(2 * units.sent * slope, W[j, n, i])
            for i in range(units.probe_of.size):
                dY[j, n, i] = times(
                    2 * units.heard[i] * slopes[power + 1 + units.probe_of[i]], Y[j, n, i]
                )
    in_rates, in_shares = rate_slopes(goal, shares, weights, each, in_means)
    return in_rates, in_shares, dW, dY, in_surface
