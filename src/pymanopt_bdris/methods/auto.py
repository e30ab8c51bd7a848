"""`method="auto"`: the compact solver, refined where the errors are correlated."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from .._checks import fraction
from ..model.surface import dense_blocks
from ..model.wiretap import Wiretap
from .method import Method, Solver

if TYPE_CHECKING:
    from .fast.solver import CompactSolver


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The default solver. It stops when it predicts a gain below `tolerance` nats."""

    tolerance: float = 1e-8
    max_rounds: int = 60

    restarts = True

    def __post_init__(self) -> None:
        super().__post_init__()
        fraction("tolerance", self.tolerance)

    def check(self, wiretap: Wiretap) -> None:
        if wiretap.correlated:
            dense_blocks(wiretap.block_shape)

    def solver(self, wiretap: Wiretap) -> Solver:
        if not wiretap.correlated:
            return _compact_solver()(wiretap, self.tolerance, self.max_rounds)
        from .correlated import CorrelatedSolver  # Loads Pymanopt.

        white = _compact_solver()(wiretap.uncorrelated(), self.tolerance, self.max_rounds)
        return CorrelatedSolver(wiretap, white, self.tolerance, 100 * self.max_rounds)


@cache
def _compact_solver() -> type["CompactSolver"]:
    from .fast.solver import CompactSolver  # Loads the compiler.

    return CompactSolver
