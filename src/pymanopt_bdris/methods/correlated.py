"""The default solver under correlated (Kronecker) errors, which the compact form cannot hold."""

from dataclasses import dataclass

import numpy as np
import pymanopt

from .._linalg import Array
from ..model.rates import log_ratio
from ..model.surface import Surface, by_blocks, dense_blocks
from ..model.wiretap import Wiretap
from .method import Solver
from .on_manifolds import descend, exact_manifold
from .run import Design, Run
from .watch import Watch


@dataclass
class CorrelatedSolver:
    """L-BFGS with autograd, from a design that `white` makes for i.i.d. errors of like variance."""

    wiretap: Wiretap
    white: Solver
    tolerance: float
    max_iterations: int

    def start(self, rng: np.random.Generator, number: int, watch: Watch) -> Run:
        return self.resume(self.white.start(rng, number, Watch(watch.time_left)).design, watch)

    def resume(self, design: Design, watch: Watch) -> Run:
        wiretap = self.wiretap
        # The cost does not read a surface that is fixed, so one element stands in for it.
        blocks = design.surface.blocks() if wiretap.fixed is None else np.ones((1, 1, 1), complex)
        manifold = exact_manifold(design.W.shape, blocks.shape)

        @pymanopt.function.autograd(manifold)
        def cost(W: Array, Theta: Array) -> float:
            return log_ratio(wiretap, W, by_blocks(Theta))

        def rate(cost: float | Array) -> Array:
            return np.maximum(-cost / np.log(2), 0)

        W, Theta, costs, status = descend(
            pymanopt.Problem(manifold, cost),
            [design.W, blocks.reshape(dense_blocks(blocks.shape))],
            self.tolerance**0.5,
            self.max_iterations,
            lambda cost: watch.round(float(rate(cost))),
        )
        surface = design.surface
        if wiretap.fixed is None:
            surface = Surface.from_blocks(Theta.reshape(blocks.shape))
        return Run(Design(W, surface), status, {"secrecy_rate": rate(costs)})
