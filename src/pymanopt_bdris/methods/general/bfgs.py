"""Steps of BFGS. The loop is compiled if the parts are, and otherwise runs as plain Python."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ...kernels.columns import add_column, dot
from ...kernels.compiler import OPTIONS, kernel
from ...kernels.stacks import Reals, Stack, zeros
from .fused.band import FusedBand, band_cost
from .fused.request import FusedRequest, request_cost

# Unknowns are of the order of radians. A step moves none further than the first of these, and a
# chart is trusted up to the second.
_STEP, _REACH = 0.5, 3.0
# A few stiff directions must not shorten the steps in all the others at once. So where there are
# some, a step keeps this share of its length from the one before.
_KEPT = 0.7
GOING, CONVERGED, ENDED = range(3)


class Point(NamedTuple):
    unknowns: Reals
    cost: float
    gradient: Reals
    quantities: Reals


class Memory(NamedTuple):
    """Every step s and change in gradient y, scaled so that <s, y> = 1.

    Before them, the inverse Hessian is `stretch` times the diagonal `metric`.
    """

    pairs: Stack  # as columns of complex numbers, so that vector instructions apply
    metric: Reals
    stored: int = 0
    stretch: float = 1.0
    kept: float = 0.0  # the least share of itself that `stretch` keeps from step to step


def first_memory(scales: Reals, steps: int, stiff: Sequence[Reals] = ()) -> Memory:
    """A memory with room for so many steps, in unknowns of these scales.

    Each of the `stiff` vectors a adds a a^T to its Hessian, as if a step along it had shown that.
    """
    pairs = np.zeros((2 * (steps + len(stiff)), 1, len(scales) // 2 + 1), complex)
    rows, taken_off = pairs[:, 0].view(float)[:, : len(scales)], np.zeros((0, len(scales)))
    for a in stiff:
        s = scales**2 * a - (taken_off @ a) @ taken_off  # by Sherman and Morrison's formula
        if (size := s @ a) > 1:  # Otherwise the metric allows for it.
            n, root = 2 * len(taken_off), (1 + size) ** 0.5
            rows[n : n + 2] = np.array([s / root, a * root]) / size**0.5
            taken_off = np.vstack([taken_off, s / root])
    return Memory(pairs, scales**2, len(taken_off), 1.0, _KEPT * bool(stiff))


def unevaluated(parts: Any, size: int) -> Point:
    """The origin of a chart, with the types that `advance` gives a point of these parts."""
    zeros = np.zeros(size)
    return Point(zeros, 0.0, zeros, zeros[None] if isinstance(parts, FusedBand) else zeros)


_KERNELS: dict[type, Any] = {FusedBand: band_cost, FusedRequest: request_cost}


def evaluate(parts: Any, unknowns: Reals) -> tuple[float, Reals, Reals]:
    """The cost, its gradient and the quantities. `parts` are a function, or else are fused."""
    return parts(unknowns) if callable(parts) else _KERNELS[type(parts)](parts, unknowns)


@overload(evaluate, jit_options=OPTIONS, strict=False)
def _compiled(parts: Any, unknowns: Any) -> Any:
    return _KERNELS[parts.instance_class].py_func


@kernel
def advance(
    parts: Any, here: Point, memory: Memory, least_gain: float, costs: Reals
) -> tuple[Point, Memory, int, int]:
    """Take a step for each entry of `costs`. Returns also how many were taken, and the outcome.

    Without entries it evaluates the point again, as is needed after the cost has changed.
    """
    if not costs.size:
        cost, gradient, quantities = evaluate(parts, here.unknowns)
        return Point(here.unknowns, cost, gradient, quantities), memory, 0, GOING
    for step in range(costs.size):
        direction, slope, length = _direction(memory, here.gradient)
        if not -slope > least_gain:
            return here, memory, step, CONVERGED if slope <= 0 else ENDED
        for tries in range(16):
            unknowns = here.unknowns + length * direction
            cost, gradient, quantities = evaluate(parts, unknowns)
            if cost <= here.cost + 1e-4 * length * slope:
                break
            if tries == 15:
                return here, memory, step, ENDED
            parabola = -slope * length / (2 * (cost - here.cost - length * slope))
            length *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        trial, costs[step] = Point(unknowns, cost, gradient, quantities), cost
        (memory, reach), here = _remembered(memory, here, trial, length * slope), trial
        if reach > _REACH:
            return here, memory, step + 1, ENDED
    return here, memory, costs.size, GOING


@kernel
def _direction(memory: Memory, gradient: Reals) -> tuple[Reals, float, float]:
    """The BFGS direction, the cost's slope along it, and the share of it to try."""
    pairs, metric, stored, stretch, _ = memory
    q, weights = zeros(1, 1, pairs.shape[2]), np.zeros(stored)
    direction = q[0, 0].view(np.float64)[: gradient.size]
    for j in range(gradient.size):
        direction[j] = -gradient[j]
    for i in range(stored - 1, -1, -1):
        weights[i] = dot(pairs, 2 * i, q, 0, 0).real
        add_column(q, 0, complex(-weights[i]), pairs, 2 * i + 1, 0)
    for j in range(gradient.size):
        direction[j] *= stretch * metric[j]
    for i in range(stored):
        add_column(q, 0, complex(weights[i] - dot(pairs, 2 * i + 1, q, 0, 0).real), pairs, 2 * i, 0)
    slope, clipped, longest = 0.0, 0.0, _STEP
    for j in range(gradient.size):
        slope, longest = slope + gradient[j] * direction[j], max(longest, abs(direction[j]))
        clipped += gradient[j] * min(max(direction[j], -_STEP), _STEP)
    if not clipped < slope * _STEP / longest:
        return direction, slope, _STEP / longest
    for j in range(gradient.size):  # One group that would go far need not hold the others back.
        direction[j] = min(max(direction[j], -_STEP), _STEP)
    return direction, clipped, 1.0


@kernel
def _remembered(memory: Memory, last: Point, new: Point, promised: float) -> tuple[Memory, float]:
    """The memory with one more step, and the largest of the new unknowns."""
    pairs, metric, stored, stretch, kept = memory
    s, y = pairs[2 * stored, 0].view(np.float64), pairs[2 * stored + 1, 0].view(np.float64)
    curvature, size, reach = 0.0, 0.0, 0.0
    for j in range(metric.size):
        s[j], y[j] = new.unknowns[j] - last.unknowns[j], new.gradient[j] - last.gradient[j]
        curvature, size = curvature + s[j] * y[j], size + metric[j] * y[j] * y[j]
        reach = max(reach, abs(new.unknowns[j]))
    if not curvature > -1e-3 * promised:  # Near a saddle there is nothing to learn; leave quickly.
        return Memory(pairs, metric, stored, 3 * stretch, kept), reach
    shrink = 1 / np.sqrt(curvature)
    for j in range(metric.size):
        s[j], y[j] = shrink * s[j], shrink * y[j]
    stretch = max(curvature / size, kept * stretch if stored else 0.0)
    return Memory(pairs, metric, stored + 1, stretch, kept), reach
