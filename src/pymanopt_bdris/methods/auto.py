"""`method="auto"`: the compact solver, and what is built on it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._checks import fraction
from .._linalg import Array
from ..bounds.singular_values import upper_bound
from ..model.rates import Rates
from ..model.wiretap import Wiretap
from .method import Method
from .run import Design, Run

if TYPE_CHECKING:
    from .fast.solver import CompactSolver


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The default solver. It stops when it predicts a gain below `tolerance` nats."""

    tolerance: float = 1e-8
    max_rounds: int = 60

    def __post_init__(self) -> None:
        super().__post_init__()
        fraction("tolerance", self.tolerance)

    def default_starts(self, wiretap: Wiretap, first: Rates) -> int:
        """More than one start only on the kinds of problem where a single one was seen to miss."""
        if first.rate_eve > first.rate_bob / 5:
            return 5
        tiny_groups = wiretap.block_shape[-1] <= 2 and wiretap.F.any()
        if tiny_groups and first.secrecy_rate < 0.97 * upper_bound(wiretap):
            return 5
        eve_antennas = len(wiretap.D) - wiretap.bob_rows
        cannot_null = wiretap.A.shape[1] < eve_antennas + wiretap.streams
        return 3 if cannot_null or wiretap.streams > 2 else 1

    def run(self, wiretap: Wiretap, rng: np.random.Generator, start: int) -> Run:
        solver = self._solver(wiretap)
        run = solver.from_random(rng) if start else solver.from_singular_vectors(rng)
        return self._refined(wiretap, run.design) if wiretap.correlated else run

    def run_from(self, wiretap: Wiretap, design: Design) -> Run:
        """Improve on a feasible design."""
        if wiretap.correlated:
            return self._refined(wiretap, design)
        return self._solver(wiretap).from_design(design)

    def _solver(self, wiretap: Wiretap) -> "CompactSolver":
        from .fast.solver import CompactSolver  # Loads the compiler.

        problem = wiretap.uncorrelated() if wiretap.correlated else wiretap
        return CompactSolver(problem, self.tolerance, self.max_rounds, self.max_time)

    def _refined(self, wiretap: Wiretap, design: Design) -> Run:
        from .correlated import refine  # Loads Pymanopt.

        return refine(wiretap, design, self.tolerance, 100 * self.max_rounds, self.max_time)


def best_beamformer(wiretap: Wiretap, reflected: Array, rng: np.random.Generator) -> Run:
    """Solve for W alone, with Theta A held at `reflected`. The run's surface means nothing."""
    return Auto().run(wiretap.with_fixed_surface(reflected), rng, 0)
