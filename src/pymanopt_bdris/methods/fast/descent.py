"""One round of the default solver: preconditioned BFGS in one chart."""

from typing import NamedTuple

import numpy as np

from .compact import Links, chart_at, first_guess, propagate, propagate_adjoint
from .compiler import kernel
from .curvature import Nulls, null_count, precondition, stiff_directions, whitened_entries
from .goal import Goal, evaluate
from .stacks import Reals, Stack, above, add, assign, inner, scaled, unit, zeros

# The most steps in one chart. BFGS remembers all of them.
STEPS = 100
# Points have unit scale, and the chart is trusted this far in one step.
MAX_STEP = 0.5
# A null's curvature costs a gradient for each real entry, and repays it once the gain over nu
# passes five times their number.
# Past this ratio it is computed whatever it costs.
STIFF = 100.0
# How much of Z joins the next anchor. It leaves Theta as it is and moves T away from singular.
LIFT = 0.1


class Round(NamedTuple):
    """Where a round ended."""

    W: Stack
    anchor: Stack
    X: Stack
    Z: Stack
    costs: Reals  # at the start and after each step
    stationary: bool  # in this chart
    price: float  # of power: the nats that one more unit of it would gain


@kernel
def descend(
    links: Links,
    goal: Goal,
    nulls: Nulls,
    W: Stack,
    anchor: Stack,
    stiffness: float,
    tolerance: float,
) -> Round:
    """Step until the predicted gain is under `tolerance` nats, or that fraction of a small rate.

    `stiffness` is the largest power gain of a receiver among the `nulls`.
    """
    streams = W.shape[0]
    chart = chart_at(links, anchor)
    point = above(W, zeros(streams, 1, chart.basis.shape[0]))
    signals = propagate(links, chart, point, first_guess(links, streams))
    cost, dY, nu = evaluate(goal, signals.Y)
    gradient = propagate_adjoint(links, chart, signals, dY)

    nu, price = max(nu, 1e-8), -inner(signals.Y, dY) / 2
    threshold = max(tolerance * min(nu, 1.0), 1e-15 * (1 + abs(cost)))
    stiff = zeros(0, 1, 0)
    worthwhile = min(5 * null_count(nulls), STIFF)
    if stiffness > worthwhile * nu and inner(gradient, gradient) > nu * threshold:
        stiff = stiff_directions(links, whitened_entries(nulls, signals.Y), chart, signals, nu)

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
            trial_cost, dY, _ = evaluate(goal, trial_signals.Y)
            tries += 1
            accepted = trial_cost <= cost + 1e-4 * length * slope
            if accepted or tries == 12:
                break
            parabola = -slope * length / (2 * (trial_cost - cost - length * slope))
            length *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        if not accepted:
            break

        trial_gradient = propagate_adjoint(links, chart, trial_signals, dY)
        change = add(scaled(1.0, trial_gradient), -1.0, gradient)
        curvature = length * inner(direction, change)
        if curvature > -1e-3 * length * slope:
            assign(pairs[stored, 0], length / np.sqrt(curvature), direction)
            assign(pairs[stored, 1], 1 / np.sqrt(curvature), change)
            stored, stretch = stored + 1, 1.0
        else:
            stretch = 3 * length  # Near a saddle there is nothing to learn; leave it quickly.
        price = -inner(trial_signals.Y, dY) / 2
        point, signals, cost, gradient = trial, trial_signals, trial_cost, trial_gradient
        steps += 1
        costs[steps] = cost

    anchor = unit(add(unit(signals.C), LIFT, unit(signals.Z)))
    return Round(signals.W, anchor, signals.X, signals.Z, costs[: steps + 1], stationary, price)
