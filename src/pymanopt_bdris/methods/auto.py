"""`method="auto"`: the compact solver where that suits the problem, and else the general one."""

from dataclasses import dataclass

import numpy as np

from .._checks import fraction, warn
from ..model.estimation import has_kronecker
from ..model.hops import check_gain
from ..model.problem import Problem
from ..model.surface import dense_blocks
from .method import Method, RacingSolver
from .monitor import Callback, Monitor

# Up to this many Bobs the compact solver is as fast, except on sums without an Eve.
FEW_USERS = 4
# So it is up to this many columns, unless the Bobs hear each other with more than this power gain.
_FEW_COLUMNS, _STIFF = 8, 100.0
# Below this many nats, the least of several rates is too stiff for the compact solver.
_TINY = 1e-3


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The default solver. It stops when it predicts a gain below `tolerance` nats.

    Its `max_time` is for all its starts together.
    """

    tolerance: float = 1e-8
    max_rounds: int = 60

    restarts = True

    def __post_init__(self) -> None:
        super().__post_init__()
        fraction("tolerance", self.tolerance)

    def check(self, problem: Problem) -> None:
        if problem.amplifiers:
            problem.check_one_surface("amplifiers")
        if problem.fixed:
            return
        if has_kronecker(problem.csi.errors) or problem.is_cascade:
            dense_blocks(problem.block_shape)
        if problem.amplifiers:
            problem.amplifiers._check_groups(problem.channels.elements, problem.groups)
        if problem.cascade and not problem.cascade.sections(problem.block_shapes):
            sizes = list(problem.cascade.hops.sizes)
            cure = f"If they are separate surfaces, give Channels surfaces={sizes} (--surfaces)."
            joins = "A group joins elements between which H_ii passes waves"
            check_gain(np.linalg.norm(problem.cascade.dense, 2, (-2, -1)).max(), f"{joins}. {cure}")
            warn(f"{joins}, and so they act as one surface. {cure}")

    def monitor(self, callback: Callback | None = None) -> Monitor:
        return Monitor(self.max_time, callback, for_each_run=False)

    def solver(self, problem: Problem) -> RacingSolver:
        if problem.is_general:
            from .general.solver import GeneralSolver

            return GeneralSolver(problem, self.tolerance, self.max_rounds)
        if is_crowd(problem):
            from .general.solvers.crowd import CrowdSolver

            return CrowdSolver(problem, self.tolerance, self.max_rounds)
        from .compact.solver import CompactSolver  # Loads the compiler.

        return CompactSolver(problem, self.tolerance, self.max_rounds)


def is_crowd(problem: Problem) -> bool:
    """Whether the general solver is faster. Its steps cost the cube of a reduced block's order."""
    if (network := problem.network).bobs == 1 or network.traffic:
        return False
    is_sum, is_stiff = not network.takes_minimum, problem.interference_gain > _STIFF
    if not (is_sum or network.eves) and network.unit < _TINY:  # The uplink keeps their digits.
        most = 1
    elif is_sum and problem.bob_rows == network.edges[-1] == network.bobs:  # The plain sum rate.
        most = 2 if problem.block_shape[-1] > 2 else FEW_USERS
    elif is_sum and is_stiff:
        most = FEW_USERS if network.eves else 2
    elif (is_stiff and not network.eves) or problem.columns > _FEW_COLUMNS:
        most = FEW_USERS
    else:
        most = _FEW_COLUMNS
    if network.bobs <= (most if problem.columns <= 2 * _FEW_COLUMNS else 1):
        return False
    antennas = problem.antennas
    rows = problem.bob_rows * min(1, antennas / network.bobs)
    order = min(problem.block_shape[-1], antennas + rows) if problem.F.any() else 0
    return order <= 6 * problem.columns**2
