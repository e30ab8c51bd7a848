"""Descent on the exact manifolds, sphere x symmetric unitary^G, for any autograd cost."""

import math
from typing import NamedTuple

import numpy as np
import pymanopt

from .._checks import InputError
from .._linalg import Array
from ..manifolds import ComplexSphere, SymmetricUnitary
from ..manifolds.product import SeededProduct
from ..optimizers import LBFGS, Stop
from .run import Status

# The most entries in the G dense blocks, of which these methods hold dozens of copies.
MAX_BLOCK_ENTRIES = 4096**2


def dense_blocks(block_shape: tuple[int, int, int]) -> tuple[int, ...]:
    """The shape of the blocks as a point of a manifold, which has no first axis when G = 1."""
    groups, size, _ = block_shape
    if math.prod(block_shape) > MAX_BLOCK_ENTRIES:
        raise InputError(
            f"This method keeps Theta's blocks dense, and {groups} of {size}x{size} are past its "
            f"limit of {MAX_BLOCK_ENTRIES:,} entries. Use more groups, or the default solver."
        )
    return block_shape if groups > 1 else block_shape[1:]


def status_of(stop: Stop) -> Status:
    return {
        Stop.CONVERGED: Status.CONVERGED,
        Stop.MAX_ITERATIONS: Status.ITERATION_LIMIT,
        Stop.MAX_TIME: Status.TIME_LIMIT,
    }.get(stop, Status.STALLED)


def exact_manifold(W_shape: tuple[int, ...], block_shape: tuple[int, int, int]) -> SeededProduct:
    dense_blocks(block_shape)
    groups, size, _ = block_shape
    return SeededProduct([ComplexSphere(*W_shape), SymmetricUnitary(size, k=groups)])


class Descent(NamedTuple):
    W: Array
    blocks: Array
    costs: Array
    status: Status


def descend(
    problem: pymanopt.Problem,
    point: list[Array],
    min_gradient_norm: float,
    max_iterations: int,
    max_time: float = math.inf,
) -> Descent:
    costs: list[float] = []
    solution = LBFGS(
        callback=lambda iterate: costs.append(iterate.cost),
        min_gradient_norm=min_gradient_norm,
        max_iterations=max_iterations,
        max_time=max_time,
        max_cost_evaluations=math.inf,
        min_step_size=0,
        verbosity=0,
    ).run(problem, initial_point=point)
    W, blocks = solution.point
    return Descent(W, blocks, np.array(costs), status_of(solution.stop))
