"""The compact form for any objective of the received signals."""

from collections.abc import Callable

import numpy as np

from ..._linalg import Array, norm
from ...model.problem import Problem
from ..run import Design, Run
from ..watch import Watch
from .curvature import NO_DIRECTIONS
from .descent import Round, descend
from .solver import CompactSolver
from .stacks import Stack, matrix, stack
from .stages import Stage
from .starts import Start, at_random, unit

# From Y to a cost and its gradient.
Cost = Callable[[Array], tuple[float, Array]]


class OwnGoalSolver(CompactSolver):
    """The descent runs as plain Python here, so that it can call back. Its parts stay compiled."""

    def __init__(self, problem: Problem, cost: Cost, tolerance: float, max_rounds: int) -> None:
        super().__init__(problem, tolerance, max_rounds)
        self._cost = cost
        self.costs: list[Array] = []  # of every round, since the history holds rates

    def start(self, rng: np.random.Generator, number: int, watch: Watch) -> Run:
        W, C, _ = at_random(self.problem, self.links, rng)
        if not number:  # Nothing says who is to hear what, so try column k on receiver k's rows.
            heard = self.links.F_adjoint[np.arange(len(C)) % self.problem.bob_rows]
            C = 1e-2 * C + heard / (norm(heard) or 1)
        return self._run(Start(W, unit(C)), [Stage(self.goal)], watch)[0]

    def resume(self, design: Design, watch: Watch) -> Run:
        start = self._start_at(design, design.W.shape[2])
        return self._run(start, [Stage(self.goal)], watch, design.surface)[0]

    def _descend(
        self, stage: Stage, W: Stack, anchor: Stack, tolerance: float, confirm: bool
    ) -> Round:
        def goal(Y: Stack) -> tuple[float, Stack, float]:
            value, gradient = self._cost(matrix(Y))
            return value, stack(gradient), norm(gradient) * norm(Y)

        plain: Callable[..., Round] = descend.py_func  # type: ignore[attr-defined]
        ended = plain(self.links, goal, W, anchor, NO_DIRECTIONS, 0.0, tolerance, confirm)
        self.costs.append(ended.costs)
        return ended
