"""One round of the default solver: preconditioned BFGS in one chart."""

from typing import NamedTuple

import numpy as np

from ...kernels.compiler import kernel
from ...kernels.stacks import Reals, Stack, add, assign, inner, scaled, unit
from ..objective import RateObjective, secrecy_cost
from .curvature import FLATTEST, precondition
from .form import CompactLinks, origin, propagate, propagate_adjoint

# The most steps in one chart. BFGS remembers all of them.
STEPS = 100
# Points have unit scale, and the chart is trusted this far in one step.
MAX_STEP = 0.5
# How much of Z joins the next anchor. It leaves Theta as it is and moves T away from singular.
LIFT = 0.1


class Round(NamedTuple):
    """The design and the costs at the end of a round."""

    W: Stack
    anchor: Stack
    X: Stack
    Z: Stack
    costs: Reals  # at the start and after each step
    stationary: bool  # in this chart
    confirmed: bool  # and in the next one, which was looked into
    price: float  # of power: the nats that one more unit of it would gain
    dY: Stack  # the cost's gradient in the received signals


@kernel
def descend(
    links: CompactLinks,
    goal: RateObjective,
    W: Stack,
    anchor: Stack,
    stiff: Stack,
    stiffness: float,
    tolerance: float,
    confirm: bool,
) -> Round:
    """Step until the predicted gain is under `tolerance` nats, or that fraction of a small rate.

    `stiff` holds the preconditioner's directions. Where `stiffness` calls for some, this takes no
    step and returns no costs, so that their code is compiled only once a problem needs it.
    """
    chart, point, signals = origin(links, W, anchor)
    cost, dY, nu = secrecy_cost(goal, signals.Y)
    gradient, nu = propagate_adjoint(links, chart, signals, dY), max(nu, FLATTEST)
    threshold = max(tolerance * min(nu, 1.0), 1e-15 * (1 + abs(cost)))
    if stiffness > nu and inner(gradient, gradient) > nu * threshold:
        return Round(W, anchor, signals.X, signals.Z, np.zeros(0), False, False, 0.0, dY)

    # BFGS keeps pairs s, y of step and change in gradient, scaled so that <s, y> = 1.
    pairs = np.empty((STEPS, 2, *point.shape), np.complex128)
    weights, costs = np.zeros(STEPS), np.zeros(STEPS + 1)
    costs[0], stored, steps = cost, 0, 0
    stretch, stationary = 1.0, False
    while steps < STEPS:
        direction = scaled(-1.0, gradient)
        for i in range(stored - 1, -1, -1):
            weights[i] = inner(pairs[i, 0], direction)
            add(direction, -weights[i], pairs[i, 1])
        direction = precondition(stiff, nu, direction)
        for i in range(stored):
            add(direction, weights[i] - inner(pairs[i, 1], direction), pairs[i, 0])
        slope = inner(gradient, direction)
        if not -slope > threshold:
            stationary = abs(slope) <= threshold
            break

        length = min(stretch, MAX_STEP / np.sqrt(inner(direction, direction)))
        tries = 0
        while True:
            trial = add(scaled(1.0, point), length, direction)
            trial_signals = propagate(links, chart, trial, signals.reflection.V)
            trial_cost, trial_dY, _ = secrecy_cost(goal, trial_signals.Y)
            tries += 1
            accepted = trial_cost <= cost + 1e-4 * length * slope
            if accepted or tries == 12:
                break
            parabola = -slope * length / (2 * (trial_cost - cost - length * slope))
            length *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        if not accepted:
            break

        trial_gradient = propagate_adjoint(links, chart, trial_signals, trial_dY)
        change = add(scaled(1.0, trial_gradient), -1.0, gradient)
        curvature = length * inner(direction, change)
        if curvature > -1e-3 * length * slope:
            assign(pairs[stored, 0], length / np.sqrt(curvature), direction)
            assign(pairs[stored, 1], 1 / np.sqrt(curvature), change)
            stored, stretch = stored + 1, 1.0
        else:
            stretch = 3 * length  # Near a saddle there is nothing to learn; leave it quickly.
        dY = trial_dY
        point, signals, cost, gradient = trial, trial_signals, trial_cost, trial_gradient
        steps += 1
        costs[steps] = cost

    anchor = unit(add(unit(signals.C), LIFT, unit(signals.Z)))
    W, X, Z, price = signals.W, signals.X, signals.Z, -inner(signals.Y, dY) / 2
    if confirmed := confirm and stationary:
        chart, _, signals = origin(links, W, anchor)
        gradient = propagate_adjoint(links, chart, signals, dY)
        confirmed = inner(gradient, gradient) <= 10 * nu * threshold
    return Round(W, anchor, X, Z, costs[: steps + 1], stationary, confirmed, price, dY)
