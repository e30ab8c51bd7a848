"""What `solve` needs from a method."""

import abc
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import SolverError, positive_number, whole_number
from ..model.rates import Rates, rates
from ..model.wiretap import Wiretap
from .run import Run, Status


class Scored(NamedTuple):
    run: Run
    rates: Rates

    @property
    def merit(self) -> float:
        """Starts that reach one optimum differ by rounding; among those a converged one wins."""
        converged = self.run.status is Status.CONVERGED
        return self.rates.rate_bob - self.rates.rate_eve + 1e-7 * converged


def score(wiretap: Wiretap, run: Run) -> Scored:
    """A run with the rates of its design, recomputed independently of the method."""
    W, surface = run.design
    if not np.isfinite(W.sum() + surface.core.sum()):
        raise SolverError("The method ended on a design that is not finite. Try another seed.")
    return Scored(run, rates(wiretap, W, surface.__matmul__))


@dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """A method's fields are the keyword options of `solve`. Both limits apply to each start."""

    max_rounds: int
    max_time: float = math.inf

    def __post_init__(self) -> None:
        whole_number("max_rounds", self.max_rounds)
        if self.max_time != math.inf:
            positive_number("max_time", self.max_time)

    def default_starts(self, wiretap: Wiretap, first: Rates) -> int:
        """How many starts to make in all, given how the first one ended."""
        return 1

    def best_of(
        self, wiretap: Wiretap, rng: np.random.Generator, starts: int | None
    ) -> tuple[Scored, int]:
        """The best of several starts, and their number."""
        count = None if starts is None else whole_number("starts", starts)
        best = score(wiretap, self.run(wiretap, rng, 0))
        count = count or self.default_starts(wiretap, best.rates)
        for start in range(1, count):
            if (other := score(wiretap, self.run(wiretap, rng, start))).merit > best.merit:
                best = other
        return best, count

    @abc.abstractmethod
    def run(self, wiretap: Wiretap, rng: np.random.Generator, start: int) -> Run:
        """Solve once. `start` counts the starts from 0."""
