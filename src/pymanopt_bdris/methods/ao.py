"""The alternating optimisation that the paper compares with."""

import math
import time
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pymanopt
from pymanopt.manifolds import ComplexEuclidean

from .._checks import InputError, positive_number, whole_number
from .._linalg import Array, adjoint, polar_factor, symmetric_part
from ..model.rates import by_blocks, log_ratio
from ..model.surface import Surface
from ..model.wiretap import Wiretap
from ..optimizers import FletcherReeves, Iterate, StrongWolfe
from .auto import best_beamformer
from .lemma1 import log_ratio_and_gradients
from .method import Method
from .on_manifolds import exact_manifold
from .run import Design, Run, Status


@dataclass(frozen=True, kw_only=True)
class AlternatingOptimization(Method):
    """Each round solves for W, takes Euclidean conjugate-gradient steps in Theta, and projects.

    The method has converged when a round gains less than `tolerance` nats.
    """

    tolerance: float = 1e-6
    max_rounds: int = 2000
    max_inner_iterations: int = 3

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
            if costs[-2] - cost < self.tolerance:
                status = Status.CONVERGED
                break
            if time.monotonic() > deadline:
                status = Status.TIME_LIMIT
                break
        history = {"secrecy_rate": np.maximum(np.array(costs) / -math.log(2), 0)}
        return Run(Design(W, Surface.from_blocks(Theta)), status, history)

    def _surface_step(self, wiretap: Wiretap, W: Array, Theta: Array) -> tuple[Array, float]:
        space, cost = ComplexEuclidean(*Theta.shape), log_ratio(wiretap, W, by_blocks(Theta))

        last: list[Array] = []  # The line search asks for a gradient only where it just costed.

        @pymanopt.function.numpy(space)
        def ratio(free: Array) -> float:
            value, _, dTheta = log_ratio_and_gradients(wiretap, W, free)
            last[:] = [np.exp(value - cost) * dTheta]
            return np.exp(value - cost)

        @pymanopt.function.numpy(space)
        def gradient(free: Array) -> Array:
            return last[0]

        path: list[Iterate] = []
        FletcherReeves(
            line_search=StrongWolfe(curvature=0.4),
            callback=path.append,
            max_iterations=self.max_inner_iterations,
            verbosity=0,
        ).run(pymanopt.Problem(space, ratio, euclidean_gradient=gradient), initial_point=Theta)

        # Projection can lose what the steps gained. Then fall back on the first step, along the
        # gradient, and shorten it until it helps, so that the rate never falls.
        X = (wiretap.A @ W).reshape(*Theta.shape[:2], -1)
        first, best = path[min(1, len(path) - 1)].point - Theta, (Theta, cost)
        for step in chain([path[-1].point - Theta], (first / 4**n for n in range(12))):
            projected = project_step(Theta, step, X)
            if (lower := log_ratio(wiretap, W, by_blocks(projected))) < best[1]:
                best = projected, lower
            if cost - best[1] > self.tolerance:
                break
        return best


def project_step(Theta: Array, step: Array, X: Array) -> Array:
    """The polar factor of Theta + sym(step), for a step C X^H, as every gradient in Theta is.

    That sum is Theta (I + E), where E acts only on a subspace of dimension 4 Ns. Decomposing it
    there gives the same matrix as a full SVD of each block, at a small part of the cost.
    """
    C, inverse = step @ X, adjoint(Theta)
    span = np.concatenate([X, C.conj(), inverse @ C, inverse @ X.conj()], axis=-1)
    basis = np.linalg.qr(span)[0]
    image, identity = Theta @ basis, np.eye(basis.shape[-1])
    turn = polar_factor(identity + adjoint(image) @ (symmetric_part(step) @ basis))
    return symmetric_part(Theta + image @ (turn - identity) @ adjoint(basis))
