"""The default solver under correlated (Kronecker) errors, which the compact form cannot hold.

Errors with sectors are such, since each receiver's noise depends on his own block of Theta.
"""

from dataclasses import dataclass

import numpy as np
import pymanopt

from .._linalg import Array
from ..model.rates import traced_rates
from ..model.surface import Surface, by_blocks, dense_blocks
from ..model.wiretap import Wiretap
from .method import Solver
from .on_manifolds import descend, exact_manifold
from .run import Design, Run, Status, is_creeping
from .watch import Watch

# Of soft minima and maxima, per bit, stage by stage.
_SHARPNESS = (20.0, 200.0, 2000.0)
# Sectors leave long flat valleys. A descent ends once so many steps gain under this share.
_PATIENCE, _CREEP = 30, 3e-4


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

        def problem(sharpness: float) -> pymanopt.Problem:
            @pymanopt.function.autograd(manifold)
            def cost(W: Array, Theta: Array) -> float:
                traced = traced_rates(wiretap, W, by_blocks(Theta), sharpness=sharpness)
                return -np.log(2) * traced.advantage

            return pymanopt.Problem(manifold, cost)

        def rate(cost: float | Array) -> Array:
            return np.maximum(-cost / np.log(2), 0)

        def after_step(cost: float) -> Status | None:
            recent.append(cost)
            is_flat = wiretap.sectors > 1 and is_creeping(recent, _PATIENCE, _CREEP)
            return watch.round(float(rate(cost))) or (Status.CONVERGED if is_flat else None)

        recent: list[float] = []
        W, Theta, rates, seconds = design.W, blocks.reshape(dense_blocks(blocks.shape)), [], []
        for sharpness in _SHARPNESS if wiretap.network.has_kinks else [np.inf]:
            began = watch.seconds
            recent.clear()
            W, Theta, costs, status = descend(
                problem(sharpness),
                [W, Theta],
                max(self.tolerance**0.5, 1 / sharpness),
                self.max_iterations,
                after_step,
            )
            rates.append(rate(costs))
            seconds += watch.since(began, len(costs))
            if status in (Status.TIME_LIMIT, Status.STOPPED):
                break
        surface = design.surface
        if wiretap.fixed is None:
            surface = Surface.from_blocks(Theta.reshape(blocks.shape))
        history = {"secrecy_rate": np.concatenate(rates), "seconds": np.array(seconds)}
        return Run(Design(W, surface), status, history)
