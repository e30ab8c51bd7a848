"""Calling once, on a tiny problem, every kernel that Python calls."""

import numpy as np

from ...model.conditions import Conditions
from ...model.problem import whiten
from ...model.scenario import Scenario
from ..watch import Watch
from .compiler import rehearsal
from .curvature import directions_at
from .idle import is_idle
from .solver import CompactSolver
from .stacks import stack
from .stages import nulls_of
from .switching import switch


@rehearsal
def _rehearse() -> None:
    problem, rng = whiten(Scenario(elements=4).draw(), Conditions()), np.random.default_rng(0)
    solver = CompactSolver(problem, 1e-3, 1)
    solver.start(rng, 0, Watch())
    links, goal, W = solver.links, solver.goal, stack(np.eye(problem.antennas, 2))
    A, D, *_ = problem.single
    Z, Y = stack(A[:, :2]), stack(D[:, :2])
    directions_at(links, goal, W, Z, *nulls_of(problem.network, 2), 0.0)
    is_idle(links, stack(A.conj().T @ A), W, Z, 1.0)
    no_parts = np.zeros((0, 2), int), Y, np.zeros(0, int), np.zeros((0, 2))
    switch(goal, Z, Y, *no_parts)
