"""Descent on the exact manifolds, sphere x symmetric unitary^G, for any autograd cost."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymanopt

from .._linalg import Array
from ..manifolds import ComplexSphere, SymmetricUnitary
from ..manifolds.product import SeededProduct
from ..model.surface import dense_blocks
from ..optimizers import LBFGS, Iterate, Stop
from .run import Status


def status_of(stop: Stop, interruption: Status | None) -> Status:
    """An optimizer's reason to stop as a method's. `interruption` is why its callback asked to."""
    return {
        Stop.CONVERGED: Status.CONVERGED,
        Stop.MAX_ITERATIONS: Status.ITERATION_LIMIT,
        Stop.MAX_TIME: Status.TIME_LIMIT,
        Stop.CALLBACK: interruption or Status.STOPPED,
    }.get(stop, Status.STALLED)


def exact_manifold(W_shape: tuple[int, ...], block_shape: tuple[int, ...]) -> SeededProduct:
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
    after_step: Callable[[float], Status | None] = lambda cost: None,
) -> Descent:
    """L-BFGS. `after_step` is told each new cost, and may answer with a reason to stop."""
    costs: list[float] = []
    interruption = None

    def record(iterate: Iterate) -> bool:
        nonlocal interruption
        costs.append(iterate.cost)
        interruption = after_step(iterate.cost) if iterate.iteration else None
        return interruption is not None

    solution = LBFGS(
        callback=record,
        min_gradient_norm=min_gradient_norm,
        max_iterations=max_iterations,
        max_time=math.inf,
        max_cost_evaluations=math.inf,
        min_step_size=0,
        verbosity=0,
    ).run(problem, initial_point=point)
    W, blocks = solution.point
    return Descent(W, blocks, np.array(costs), status_of(solution.stop, interruption))
