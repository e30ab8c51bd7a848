"""The alternating optimisation that the paper compares with."""

import math
import time
from dataclasses import dataclass

import numpy as np
import pymanopt
from pymanopt.manifolds import ComplexEuclidean

from .._checks import InputError, positive_number, whole_number
from .._linalg import Array, nearest_symmetric_unitary
from ..model.rates import by_blocks, log_ratio
from ..model.surface import Surface
from ..model.wiretap import Wiretap
from ..optimizers import FletcherReeves, Iterate
from .auto import best_beamformer
from .lemma1 import log_ratio_and_gradients
from .method import Method
from .on_manifolds import exact_manifold
from .result import Design, Run, Status


@dataclass(frozen=True, kw_only=True)
class AlternatingOptimization(Method):
    """Each round solves for W, takes Euclidean conjugate-gradient steps in Theta, and projects.

    The method has converged when a round gains less than `tolerance` bits.
    """

    tolerance: float = 1e-6
    max_rounds: int = 2000
    max_inner_iterations: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_number("tolerance", self.tolerance)
        whole_number("max_inner_iterations", self.max_inner_iterations)

    def run(self, wiretap: Wiretap, rng: np.random.Generator, start: int) -> Run:
        if wiretap.correlated:
            raise InputError('method="ao" covers i.i.d. errors only. Use "auto" or "p-prcgd".')
        deadline = time.monotonic() + self.max_time
        shape = wiretap.A.shape[1], wiretap.streams
        W, Theta = exact_manifold(shape, wiretap.block_shape).random_point(rng)
        Theta = Theta.reshape(wiretap.block_shape)
        costs, status = [log_ratio(wiretap, W, by_blocks(Theta))], Status.ITERATION_LIMIT
        for _ in range(self.max_rounds):
            # A fresh start, unlike the last W, can revive a stream that an earlier Theta starved.
            fresh = best_beamformer(wiretap, by_blocks(Theta)(wiretap.A), rng).design.W
            if log_ratio(wiretap, fresh, by_blocks(Theta)) < costs[-1]:
                W = fresh
            Theta, cost = self._surface_step(wiretap, W, Theta)
            costs.append(cost)
            if costs[-2] - cost < self.tolerance * math.log(2):
                status = Status.CONVERGED
                break
            if time.monotonic() > deadline:
                status = Status.TIME_LIMIT
                break
        history = {"secrecy_rate": np.maximum(np.array(costs) / -math.log(2), 0)}
        return Run(Design(W, Surface.from_blocks(Theta)), status, history)

    def _surface_step(self, wiretap: Wiretap, W: Array, Theta: Array) -> tuple[Array, float]:
        space, cost = ComplexEuclidean(*Theta.shape), log_ratio(wiretap, W, by_blocks(Theta))

        @pymanopt.function.numpy(space)
        def ratio(free: Array) -> float:
            return np.exp(log_ratio(wiretap, W, by_blocks(free)) - cost)

        @pymanopt.function.numpy(space)
        def gradient(free: Array) -> Array:
            value, _, dTheta = log_ratio_and_gradients(wiretap, W, free)
            return np.exp(value - cost) * dTheta

        path: list[Iterate] = []
        FletcherReeves(
            callback=path.append, max_iterations=self.max_inner_iterations, verbosity=0
        ).run(pymanopt.Problem(space, ratio, euclidean_gradient=gradient), initial_point=Theta)

        # Projection can lose more than the steps gained. Then fall back on the first step, along
        # the gradient, and shorten it until it helps, so that the rate never falls.
        first = path[min(1, len(path) - 1)].point - Theta
        for step in (path[-1].point - Theta, *(first / 4**n for n in range(12))):
            projected = nearest_symmetric_unitary(Theta + step)
            if (lower := log_ratio(wiretap, W, by_blocks(projected))) < cost:
                return projected, lower
        return Theta, cost
