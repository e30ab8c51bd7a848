"""`method="p-prcgd"`: Algorithms 1 and 2, as printed or tuned."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymanopt
from pymanopt.optimizers.optimizer import Optimizer

from ..._checks import InputError, one_of, positive_number, truth_value, warn, whole_number
from ..._linalg import Array
from ...model.error_models import with_white_errors
from ...model.problem import Problem
from ...model.rates import rates
from ...model.surface import Surface, by_blocks, dense_blocks
from ...model.variants import attenuated
from ...optimizers import AugmentedLagrangian, FletcherReeves, Iterate, Stop, StrongWolfe
from ..method import Method, Solver, check_as_in_paper
from ..monitor import Monitor
from ..rewritings.reduction import Reduction
from ..run import Design, Run, Status
from . import subproblem
from .preconditioner import Preconditioner
from .start import beside_eve
from .subproblem import COST_LEVEL, constraint, lagrangian, split_manifold

# The defaults that depend on `tuned`.
_PRINTED = {"rho": 1.0, "tolerance": 1e-2, "tolerance_factor": 0.5, "curvature": 0.1}
_TUNED = {"rho": 0.1, "tolerance": 2.5e-4, "tolerance_factor": 0.25, "curvature": 0.4}
# The preconditioner copes with an Eve up to this power gain, and with this much more at a time.
_FIRST_EVE_GAIN, _EVE_GAIN_GROWTH = 1e4, 100.0
# The parameters of the default inner optimizer.
_INNER = "sufficient_decrease", "curvature", "restart_threshold", "max_inner_iterations"
_STATUSES = {
    Stop.CONVERGED: Status.CONVERGED,
    Stop.MAX_ITERATIONS: Status.ITERATION_LIMIT,
    Stop.MAX_TIME: Status.TIME_LIMIT,
}


@dataclass(frozen=True, kw_only=True)
class PPRCGD(Method):
    """The parameters of `method="p-prcgd"`; docs/methods.md gives the paper's symbol for each."""

    tuned: bool = True
    gradient: str | None = None
    rho: float | None = None
    rho_factor: float = 0.5
    tolerance: float | None = None
    tolerance_factor: float | None = None
    required_progress: float = 0.8
    min_gradient_norm: float = 1e-6
    min_violation: float = 1e-5
    sufficient_decrease: float = 1e-4
    curvature: float | None = None
    restart_threshold: float = 0.2
    retraction: str = "qr"
    rescale: bool = True
    max_rounds: int = 60
    max_inner_iterations: int = 1000
    inner_optimizer: Optimizer | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gradient is not None:
            one_of("gradient", self.gradient, subproblem.GRADIENTS)
        one_of("retraction", self.retraction, ("qr", "polar"))
        positive_number("min_gradient_norm", self.min_gradient_norm)
        whole_number("max_inner_iterations", self.max_inner_iterations)
        truth_value("tuned", self.tuned)
        truth_value("rescale", self.rescale)
        if not isinstance(self.inner_optimizer, Optimizer | None):
            raise InputError("inner_optimizer must be a Pymanopt optimizer, such as LBFGS().")
        self.optimizer(min_violation=self.min_violation)  # It checks the remaining parameters.

    def check(self, problem: Problem) -> None:
        check_as_in_paper("p-prcgd", problem)
        subproblem.chosen_gradient(self.gradient, problem)
        dense_blocks(self.reduction(problem).block_shape)
        for name in _INNER if self.inner_optimizer else ():
            if getattr(self, name) != getattr(PPRCGD, name):
                warn(f"{name} has no effect, since inner_optimizer brings its own. Set it there.")

    def solver(self, problem: Problem) -> Solver:
        return _Solver(self, self.reduction(problem))

    def reduction(self, problem: Problem) -> Reduction:
        return Reduction(problem, least=1 if self.tuned else math.inf)

    def optimizer(self, **arguments: Any) -> AugmentedLagrangian:
        inner = self.inner_optimizer or FletcherReeves(
            line_search=StrongWolfe(self.sufficient_decrease, self._value("curvature")),
            restart_threshold=self.restart_threshold,
            max_iterations=self.max_inner_iterations,
            max_cost_evaluations=math.inf,
            max_time=math.inf,
            verbosity=0,
        )
        return AugmentedLagrangian(
            constraint,
            inner_optimizer=inner,
            rho=self._value("rho"),
            rho_factor=self.rho_factor,
            tolerance=self._value("tolerance"),
            tolerance_factor=self._value("tolerance_factor"),
            required_progress=self.required_progress,
            min_gradient_norm=self.min_gradient_norm,
            preconditioned_norm=self.tuned,
            max_iterations=self.max_rounds,
            verbosity=0,
            **arguments,
        )

    def _value(self, name: str) -> float:
        given = getattr(self, name)
        return (_TUNED if self.tuned else _PRINTED)[name] if given is None else given


class _Solver:
    def __init__(self, method: PPRCGD, reduction: Reduction) -> None:
        self._method, self._reduction, self._problem = method, reduction, reduction.problem
        # The start and the preconditioner need only be roughly right.
        self._white = with_white_errors(self._problem)
        self._manifold = split_manifold(self._problem, method.retraction)
        self._ratio = pymanopt.Problem(**lagrangian(self._problem, self._manifold, method.gradient))

    def start(self, rng: np.random.Generator, number: int, monitor: Monitor) -> Run:
        if not self._method.tuned:
            return self._run(self._manifold.random_point(rng), monitor)
        informed = None if number else self._point(*beside_eve(self._white, rng))
        point = informed or self._manifold.random_point(rng)
        return self._run(self._past_weaker_eves(point, monitor), monitor)

    def resume(self, design: Design, monitor: Monitor) -> Run:
        (W,), surface, _ = self._reduction.apply(design)
        return self._run(self._point(W, surface.core), monitor)

    def _past_weaker_eves(self, point: list[Array], monitor: Monitor) -> list[Array]:
        """A few rounds against ever stronger Eves, to walk her valley while it is still wide."""
        method, gain = self._method, _FIRST_EVE_GAIN
        steps = min(method.max_inner_iterations, 100)
        brief = replace(method, max_rounds=min(method.max_rounds, 3), max_inner_iterations=steps)
        while (attenuation := self._white.eve_gain / gain) > 3 and monitor.time_left > 0:
            stage = _Solver(brief, Reduction(attenuated(self._white, attenuation), math.inf))
            (W,), surface, _ = stage._run(point, Monitor(monitor.time_left)).design
            point, gain = self._point(W, surface.blocks()), gain * _EVE_GAIN_GROWTH
        return point

    def _point(self, W: Array, blocks: Array) -> list[Array]:
        Theta = blocks.reshape(dense_blocks(blocks.shape))
        return [W, Theta, Theta]

    def _subproblem(self, rho: float, Phi: Array, scale: float) -> pymanopt.Problem:
        method = self._method
        stiffness = Preconditioner(self._white, rho, scale) if method.tuned else None
        arguments = lagrangian(self._problem, self._manifold, method.gradient, rho, Phi, scale)
        return pymanopt.Problem(**arguments, preconditioner=stiffness)

    def _run(self, point: list[Array], monitor: Monitor) -> Run:
        method, problem = self._method, self._problem
        history: dict[str, list[float]] = {}
        interruption = None

        def record(iterate: Iterate) -> bool:
            nonlocal interruption
            W, Theta, _ = iterate.point
            nearest = Surface.from_blocks(Theta.reshape(problem.block_shape))
            values = {
                "secrecy_rate": rates(problem, W, by_blocks(nearest.core)).secrecy_rate,
                "relaxed_rate": max(0.0, -math.log2(iterate.cost)),
                "gradient_norm": iterate.gradient_norm,
                **iterate.details,
            }
            for name, value in (values | {"seconds": monitor.seconds}).items():
                history.setdefault(name, []).append(value)
            interruption = monitor.round(**values) if iterate.iteration else None
            return interruption is not None

        solution = method.optimizer(
            callback=record,
            # The ratio is 2^-rate. Unscaled, its gradient meets any tolerance at high SNR.
            cost_scale=(lambda at: self._ratio.cost(at) / COST_LEVEL) if method.rescale else None,
            subproblem=self._subproblem,
            # Rounding Theta to a feasible one must not undo the null that keeps a strong Eve out.
            min_violation=method.min_violation / max(1, 1e-2 * math.sqrt(problem.eve_gain)),
            max_time=monitor.time_left,
        ).run(self._ratio, initial_point=point)
        W, Theta, _ = solution.point
        design = Design(W[None], Surface.from_blocks(Theta.reshape(problem.block_shape)))
        status = interruption or _STATUSES.get(solution.stop, Status.STALLED)
        arrays = {name: np.array(values, float) for name, values in history.items()}
        return Run(self._reduction.invert(design), status, arrays)
