"""The default solver under correlated (Kronecker) errors, which the compact form cannot hold."""

import numpy as np
import pymanopt

from .._linalg import Array
from ..model.rates import by_blocks, log_ratio
from ..model.surface import Surface
from ..model.wiretap import Wiretap
from .on_manifolds import dense_blocks, descend, exact_manifold
from .run import Design, Run


def refine(
    wiretap: Wiretap, design: Design, tolerance: float, max_iterations: int, max_time: float
) -> Run:
    """L-BFGS with autograd, from a design made for i.i.d. errors of the same variances."""
    manifold = exact_manifold(design.W.shape, wiretap.block_shape)

    @pymanopt.function.autograd(manifold)
    def cost(W: Array, Theta: Array) -> float:
        return log_ratio(wiretap, W, by_blocks(Theta))

    point = [design.W, design.surface.blocks().reshape(dense_blocks(wiretap.block_shape))]
    problem = pymanopt.Problem(manifold, cost)
    W, blocks, costs, status = descend(problem, point, tolerance**0.5, max_iterations, max_time)
    surface = Surface.from_blocks(blocks.reshape(wiretap.block_shape))
    return Run(Design(W, surface), status, {"secrecy_rate": np.maximum(-costs / np.log(2), 0)})
