"""Calling once, on a tiny problem, every kernel that Python calls."""

import numpy as np

from ..._linalg import norm
from ...model.conditions import Conditions
from ...model.scenario import Scenario
from ...model.wiretap import whiten
from ..watch import Watch
from .curvature import directions_at
from .goal import secrecy_cost, secrecy_costs
from .idle import is_idle
from .own_goal import OwnGoalSolver
from .pair import pair_costs
from .solver import CompactSolver
from .stacks import stack
from .stages import nulls_of
from .switching import switch


def rehearse() -> None:
    wiretap, rng = whiten(Scenario(elements=4).draw(), Conditions()), np.random.default_rng(0)
    solver = CompactSolver(wiretap, 1e-3, 1)
    solver.start(rng, 0, Watch())
    links, goal, W = solver.links, solver.goal, stack(np.eye(wiretap.A.shape[1], 2))
    Z, Y = stack(wiretap.A[:, :2]), stack(wiretap.D[:, :2])
    directions_at(links, goal, W, Z, *nulls_of(wiretap.network, 2), 0.0)
    is_idle(links, stack(wiretap.gram), W, Z, 1.0)
    secrecy_cost(goal, Y)
    secrecy_costs(goal, Y[None].copy())
    pair_costs(wiretap.D[None].copy(), W.transpose(1, 2, 0).copy(), 1, False)
    no_parts = np.zeros((0, 2), int), Y, np.zeros(0, int), np.zeros((0, 2))
    switch(goal, Z, Y, *no_parts)
    OwnGoalSolver(wiretap, lambda Y: (-(norm(Y) ** 2), -2 * Y), 1e-3, 2).start(rng, 1, Watch())
