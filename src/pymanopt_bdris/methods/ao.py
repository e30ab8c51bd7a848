"""The alternating optimisation that the paper compares with."""

import math
from dataclasses import dataclass
from itertools import chain
from typing import ClassVar, NamedTuple

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import ComplexEuclidean

from .._checks import positive_number, truth_value, whole_number
from .._linalg import Array, adjoint, nearest_symmetric_unitary, polar_factor, symmetric_part
from ..manifolds import ComplexSphere, SymmetricUnitary
from ..model.problem import Problem
from ..model.rates import log_ratio, rates
from ..model.surface import Surface, by_blocks, dense_blocks
from ..model.variants import with_surface
from ..optimizers import FletcherReeves, Iterate, StrongWolfe
from .auto import Auto
from .lemma1 import log_ratio_and_gradients
from .method import Method, Solver, check_as_in_paper
from .monitor import Monitor
from .rewritings.reduction import Reduction
from .run import Design, Run, Status

# An extrapolated round is kept if it gains this share of the tolerance.
_LEAST_GAIN = 1e-3
# Steps in Theta before the first in W.
_FIRST_STEPS = 3


@dataclass(frozen=True, kw_only=True)
class AlternatingOptimization(Method):
    """Each round solves for W, takes Euclidean conjugate-gradient steps in Theta, and projects.

    Plain alternation crawls along narrow valleys for thousands of rounds. With `extrapolate`, a
    round begins one more step along the surface's last move, for as long as that gains. The method
    stops when a plain round and the extrapolated ones after it gain less than `tolerance` nats.
    """

    tolerance: float = 1e-6
    max_rounds: int = 2000
    max_inner_iterations: int = 3
    extrapolate: bool = True

    alternates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_number("tolerance", self.tolerance)
        truth_value("extrapolate", self.extrapolate)
        whole_number("max_inner_iterations", self.max_inner_iterations)

    def check(self, problem: Problem) -> None:
        check_as_in_paper("ao", problem)
        dense_blocks(Reduction(problem).block_shape)

    def solver(self, problem: Problem) -> Solver:
        return _Solver(self, Reduction(problem))


class _Point(NamedTuple):
    W: Array
    Theta: Array
    cost: float


class _Solver:
    def __init__(self, method: AlternatingOptimization, reduction: Reduction) -> None:
        self._method, self._reduction, self._problem = method, reduction, reduction.problem

    def start(self, rng: np.random.Generator, number: int, monitor: Monitor) -> Run:
        problem = self._problem
        W = ComplexSphere(problem.antennas, problem.streams).random_point(rng)
        Theta = SymmetricUnitary(problem.block_shape[-1], k=problem.groups).random_point(rng)
        return self._run(W, Theta.reshape(problem.block_shape), rng, monitor)

    def resume(self, design: Design, monitor: Monitor) -> Run:
        (W,), surface, _ = self._reduction.apply(design)
        return self._run(W, surface.core, np.random.default_rng(0), monitor)

    def _run(self, W: Array, Theta: Array, rng: np.random.Generator, monitor: Monitor) -> Run:
        tolerance = self._method.tolerance
        costs, status = [self._cost(W, Theta)], Status.ITERATION_LIMIT
        # A W step on a surface that serves no stream yet would switch the weaker ones off for good.
        for _ in range(_FIRST_STEPS):
            W, Theta, costs[0] = self._surface_step(_Point(W, Theta, costs[0]))
        seconds = [monitor.seconds]
        previous, plain = Theta, 0  # the surface before the last round, and the last plain round
        for number in range(self._method.max_rounds):
            reached = None
            if previous is not Theta:
                reached = self._round(W, _extrapolated(previous, Theta), rng)
            if reached is None or reached.cost > costs[-1] - _LEAST_GAIN * tolerance:
                if number and costs[plain] - costs[-1] < tolerance:
                    status = Status.CONVERGED
                    break
                reached, plain = self._round(W, Theta, rng), number
            previous = Theta if self._method.extrapolate else reached.Theta
            W, Theta, cost = reached
            costs.append(cost)
            seconds.append(monitor.seconds)
            if interruption := monitor.round(max(cost / -math.log(2), 0)):
                status = interruption
                break
        design = self._reduction.invert(Design(W[None], Surface.from_blocks(Theta)))
        reported = np.maximum(np.array(costs) / -math.log(2), 0)
        return Run(design, status, {"secrecy_rate": reported, "seconds": np.array(seconds)})

    def _round(self, W: Array, Theta: Array, rng: np.random.Generator) -> _Point:
        # A fresh start, unlike the last W, can revive a stream that an earlier Theta starved.
        solver = Auto().solver(with_surface(self._problem, Surface.as_given(Theta)))
        beamformers = W, solver.start(rng, 0, Monitor()).design.W[0]
        points = (_Point(W, Theta, self._cost(W, Theta)) for W in beamformers)
        return self._surface_step(min(points, key=lambda point: point.cost))

    def _cost(self, W: Array, Theta: Array) -> float:
        return -math.log(2) * rates(self._problem, W, by_blocks(Theta)).advantage

    def _surface_step(self, best: _Point) -> _Point:
        problem, (W, Theta, cost) = self._problem, best
        path: list[Iterate] = []
        FletcherReeves(
            line_search=StrongWolfe(curvature=0.4),
            callback=path.append,
            max_iterations=self._method.max_inner_iterations,
            verbosity=0,
        ).run(_free_surface(problem, W, cost), initial_point=Theta)

        # Projection can lose what the steps gained. Then fall back on the first step, along the
        # gradient, and shorten it until it helps, so that the rate never falls.
        X = None if problem.csi.correlated else (problem.single.A @ W).reshape(*Theta.shape[:2], -1)
        first = path[min(1, len(path) - 1)].point - Theta
        for step in chain([path[-1].point - Theta], (first / 4**n for n in range(12))):
            projected = project_step(Theta, step, X)
            if (lower := self._cost(W, projected)) < best.cost:
                best = _Point(W, projected, lower)
            elif best.cost < cost:  # Shorter steps will gain less still.
                break
            if cost - best.cost > self._method.tolerance:
                break
        return best


def _extrapolated(previous: Array, Theta: Array) -> Array:
    """The geodesic from `previous` through Theta, followed for as far again."""
    ahead = Theta @ adjoint(previous) @ Theta
    # One Newton-Schulz step, or the rounding error would double in every round.
    return symmetric_part(1.5 * ahead - 0.5 * ahead @ adjoint(ahead) @ ahead)


def _free_surface(problem: Problem, W: Array, cost: float) -> pymanopt.Problem:
    """The determinant ratio over its present value, as a function of unconstrained blocks."""
    space = ComplexEuclidean(*problem.block_shape)
    if problem.csi.correlated:

        @pymanopt.function.autograd(space)
        def traced(free: Array) -> float:
            return anp.exp(log_ratio(problem, W, by_blocks(free)) - cost)

        return pymanopt.Problem(space, traced)

    last: list[Array] = []  # The line search asks for a gradient only where it just costed.

    def ratio(free: Array) -> float:
        value, _, dTheta = log_ratio_and_gradients(problem, W, free)
        last[:] = [np.exp(value - cost) * dTheta]
        return np.exp(value - cost)

    on_space = pymanopt.function.numpy(space)
    return pymanopt.Problem(space, on_space(ratio), euclidean_gradient=on_space(lambda _: last[0]))


def project_step(Theta: Array, step: Array, X: Array | None) -> Array:
    """The polar factor of Theta + sym(step).

    Without correlated errors every gradient in Theta, and so the step, has the form C X^H. The sum
    is then Theta (I + E), where E acts only on a subspace of dimension 4 Ns. Decomposing it there
    gives the same matrix as a full SVD of each block, at a small part of the cost.
    """
    if X is None:
        return nearest_symmetric_unitary(Theta + step)
    C, inverse = step @ X, adjoint(Theta)
    span = np.concatenate([X, C.conj(), inverse @ C, inverse @ X.conj()], axis=-1)
    basis = np.linalg.qr(span)[0]
    image, identity = Theta @ basis, np.eye(basis.shape[-1])
    turn = polar_factor(identity + adjoint(image) @ (symmetric_part(step) @ basis))
    return symmetric_part(Theta + image @ (turn - identity) @ adjoint(basis))
