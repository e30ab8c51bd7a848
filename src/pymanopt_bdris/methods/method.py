"""What `solve` needs from a method."""

import abc
import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from .._checks import InputError, positive_number, whole_number
from ..model.problem import Problem
from .run import Design, Run
from .watch import Callback, Watch


class Solver(Protocol):
    """A method set up for one problem, so that its runs share that work."""

    def start(self, rng: np.random.Generator, number: int, watch: Watch) -> Run:
        """Solve from scratch. `number` counts the starts from 0."""

    def resume(self, design: Design, watch: Watch) -> Run:
        """Go on from a feasible design."""


@dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """A method's fields are the keyword options of `solve`. The limits apply to each run."""

    max_rounds: int
    max_time: float = math.inf

    # Whether its runs are cheap enough to make several unasked.
    restarts: ClassVar[bool] = False
    # Whether it moves W and Theta in turn, so that its own test may pass on a plateau.
    alternates: ClassVar[bool] = False

    def __post_init__(self) -> None:
        whole_number("max_rounds", self.max_rounds)
        if self.max_time != math.inf:
            positive_number("max_time", self.max_time)

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Refuse, without solving, a problem that this method cannot take."""

    def watch(self, callback: Callback | None = None) -> Watch:
        return Watch(self.max_time, callback)

    @abc.abstractmethod
    def solver(self, problem: Problem) -> Solver: ...


def beyond_the_paper(problem: Problem) -> tuple[str, ...]:
    """What its methods cannot take. They reach a `target_rate` by trying powers."""
    asked = problem.question.asked if problem.question else None
    posed = problem.plain if asked and asked.target_rate and not asked.named else problem
    return posed.extensions + ("a fixed surface",) * bool(problem.fixed)


def check_as_in_paper(method: str, problem: Problem) -> None:
    """The paper's methods design W and Theta together, for one Bob and at most one Eve."""
    if beyond := beyond_the_paper(problem):
        raise InputError(
            f"{method} solves the paper's problem, and does not take {' or '.join(beyond)}. "
            'Use method="auto".'
        )
