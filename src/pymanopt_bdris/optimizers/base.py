"""What the optimizers share: their reasons to stop, their result, and their reporting."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from pymanopt import Problem
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult
from pymanopt.tools.printer import ColumnPrinter


class Stop(Enum):
    """Why an optimizer stopped, and what to do about it."""

    CONVERGED = "Converged: the gradient norm is below min_gradient_norm."
    MAX_ITERATIONS = "Stopped at max_iterations. Raise it to go on."
    MAX_TIME = "Stopped at max_time. Raise it to go on."
    MAX_COST_EVALUATIONS = "Stopped at max_cost_evaluations. Raise it to go on."
    MIN_STEP_SIZE = "Stopped: the last step was shorter than min_step_size."
    LINE_SEARCH_FAILED = (
        "Stopped: no step meets the Wolfe conditions. Either the cost is flat to rounding error, "
        "or the gradient is wrong; check_gradient tells which."
    )
    INNER_STALLED = (
        "Stopped: the inner optimizer cannot reach the gradient norm that is asked of it. "
        "Give it more iterations, loosen min_gradient_norm, or use another."
    )
    NOT_FINITE = "Stopped: the cost or its gradient is not finite. Try another initial point."
    CALLBACK = "Stopped by the callback."


@dataclass(frozen=True)
class Iterate:
    """What a callback sees. `details` holds what is particular to the optimizer."""

    iteration: int
    point: Any
    cost: float
    gradient_norm: float
    details: Mapping[str, float] = field(default_factory=dict)


Callback = Callable[[Iterate], bool | None]


@dataclass(kw_only=True)
class Solution(OptimizerResult):
    """Pymanopt's `OptimizerResult`, with the reason to stop as an enumeration.

    `violation` and the multipliers are set by `AugmentedLagrangian`.
    """

    stop: Stop
    violation: float | None = None
    multipliers: Any = None
    inequality_multipliers: Any = None

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED


class ReportingOptimizer(Optimizer):
    """Takes Pymanopt's options and a `callback`, which sees the initial point and every iterate
    and may return True to stop.

    With `preconditioned_norm` the gradient norm is sqrt(<g, P g>) for the problem's preconditioner
    P. On a stiff problem this still tells what is left to gain, where |g| is lost in rounding.
    """

    def __init__(
        self, *, callback: Callback | None = None, preconditioned_norm: bool = False, **options: Any
    ) -> None:
        super().__init__(**options)
        self._callback, self._preconditioned_norm = callback, preconditioned_norm

    def _norm(self, problem: Problem, point: Any, gradient: Any) -> float:
        dual = problem.preconditioner(point, gradient) if self._preconditioned_norm else gradient
        return math.sqrt(abs(problem.manifold.inner_product(point, gradient, dual).real))

    def _begin(self, **parameters: Any) -> None:
        self._start_time = time.time()
        self._initialize_log(optimizer_parameters=parameters)
        if self._verbosity >= 1:
            print("Optimizing...")

    def _report(self, iterate: Iterate) -> bool:
        """Print and log an iterate, and return whether the callback wants to stop."""
        values = {"cost": iterate.cost, "gradient_norm": iterate.gradient_norm, **iterate.details}
        self._add_log_entry(iteration=iterate.iteration, point=iterate.point, **values)
        if self._verbosity >= 2:
            columns = [(name.replace("_", " ").capitalize(), "+.9e") for name in values]
            printer = ColumnPrinter(columns=[("Iteration", "9d"), *columns])
            if iterate.iteration == 0:
                printer.print_header()
            printer.print_row([iterate.iteration, *values.values()])
        return bool(self._callback and self._callback(iterate))

    def _reason_to_stop(self, iterate: Iterate, converged: bool, evaluations: int) -> Stop | None:
        """Report an iterate and test the criteria that every optimizer has."""
        interrupted = self._report(iterate)
        reasons = {
            Stop.NOT_FINITE: not math.isfinite(iterate.cost + iterate.gradient_norm),
            Stop.CONVERGED: converged,
            Stop.CALLBACK: interrupted,
            Stop.MAX_TIME: self._time_left() <= 0,
            Stop.MAX_ITERATIONS: iterate.iteration >= self._max_iterations,
            Stop.MAX_COST_EVALUATIONS: evaluations >= self._max_cost_evaluations,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def _time_left(self) -> float:
        return self._start_time + self._max_time - time.time()

    def _finish(self, stop: Stop, iterate: Iterate, **fields: Any) -> Solution:
        if self._verbosity >= 1:
            print(f"{stop.value}\n")
        return Solution(
            point=iterate.point,
            cost=iterate.cost,
            iterations=iterate.iteration,
            gradient_norm=iterate.gradient_norm,
            stopping_criterion=stop.value,
            stop=stop,
            time=time.time() - self._start_time,
            log=self._log,
            **fields,
        )
