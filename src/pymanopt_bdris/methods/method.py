"""What `solve` needs from a method."""

import abc
import math
from dataclasses import dataclass

import numpy as np

from .._checks import positive_number, whole_number
from ..model.wiretap import Wiretap
from .result import Run


@dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """A method's fields are the keyword options of `solve`. Both limits apply to each start."""

    max_rounds: int
    max_time: float = math.inf

    def __post_init__(self) -> None:
        whole_number("max_rounds", self.max_rounds)
        if self.max_time != math.inf:
            positive_number("max_time", self.max_time)

    def default_starts(self, wiretap: Wiretap) -> int:
        return 1

    @abc.abstractmethod
    def run(self, wiretap: Wiretap, rng: np.random.Generator, start: int) -> Run:
        """Solve once. `start` counts the starts from 0."""
