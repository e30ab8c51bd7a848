"""Any objective of the beamformer and the surface."""

from collections.abc import Callable

import autograd.numpy as anp
import numpy as np
import pymanopt

from .._checks import InputError, checked_seed, fraction, group_size, whole_number
from .._linalg import Array
from .._threads import single_blas_thread
from ..methods.on_manifolds import Descent, descend, exact_manifold
from ..model.surface import Surface, check_dense
from ..model.units import watts
from ..optimizers.start import first_gradient
from .result import Optimum


def maximize(
    objective: Callable[[Array, Array], float],
    *,
    transmit_antennas: int,
    streams: int,
    elements: int,
    groups: int = 1,
    power: float | str = 1.0,
    starts: int = 3,
    seed: int = 0,
    tolerance: float = 1e-5,
    max_rounds: int = 2000,
) -> Optimum:
    """Maximise `objective(W, Theta)` by L-BFGS on the exact manifolds, from random starts.

    The objective returns a real number and is written with `autograd.numpy`. W is
    `transmit_antennas` x `streams` with squared norm `power`. Theta is `elements` x `elements`,
    with `groups` symmetric unitary blocks. A start has converged when its gradient norm has fallen
    to `tolerance` times its first value, and stops after `max_rounds` iterations in any case.
    """
    shape = whole_number("transmit_antennas", transmit_antennas), whole_number("streams", streams)
    size = group_size(whole_number("elements", elements), groups)
    check_dense(elements)
    amplitude, tolerance = watts(power) ** 0.5, fraction("tolerance", tolerance)
    manifold = exact_manifold(shape, (groups, size, size))
    rng = np.random.default_rng(checked_seed(seed))

    def design(W: Array, blocks: Array) -> tuple[Array, Array]:
        spread = anp.reshape(blocks, (groups, size, 1, size)) * np.eye(groups)[:, None, :, None]
        return amplitude * W, anp.reshape(spread, (elements, elements))

    @pymanopt.function.autograd(manifold)
    def cost(W: Array, blocks: Array) -> float:
        return -objective(*design(W, blocks))

    def run(point: list[Array]) -> Descent:
        problem = pymanopt.Problem(manifold, cost)
        _check_value(objective(*design(*point)))
        slope = manifold.norm(point, _gradient(problem, point))
        if not np.isfinite(slope):
            raise InputError(
                "The objective's gradient is not finite at a random design. Autograd gives NaN "
                "for norm(X) and sqrt(x) at zero; write sum(real(X * conj(X))) for |X|^2."
            )
        return descend(problem, point, tolerance * slope, whole_number("max_rounds", max_rounds))

    with single_blas_thread():
        runs = [run(manifold.random_point(rng)) for _ in range(whole_number("starts", starts))]
    W, blocks, costs, status = min(runs, key=lambda ended: ended.costs[-1])
    surface = Surface.from_blocks(blocks.reshape(groups, size, size))
    return Optimum(amplitude * W, surface, status=status, value=float(-costs[-1]), history=-costs)


def _check_value(value: object) -> None:
    array = np.asarray(value)
    if array.shape or array.dtype.kind not in "fiu" or not np.isfinite(array):
        raise InputError(
            f"The objective must return one finite real number, not {value!r}. "
            "If it is real only up to rounding, take autograd.numpy.real of it."
        )


def _gradient(problem: pymanopt.Problem, point: list[Array]) -> list[Array]:
    try:
        return first_gradient(problem, point)
    except InputError:
        raise
    except (TypeError, AttributeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"Autograd cannot differentiate the objective ({error}). Write it with "
            "autograd.numpy, and do not assign into arrays."
        ) from error
