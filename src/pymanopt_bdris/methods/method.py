"""What `solve` needs from a method."""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from .._checks import InputError, positive_number, whole_number
from ..model.problem import Problem
from .monitor import Callback, Monitor
from .run import Design, Run, Status


class Solver(Protocol):
    """A method set up for one problem, so that its runs share that work."""

    def start(self, rng: np.random.Generator, number: int, monitor: Monitor) -> Run:
        """Solve from scratch. `number` counts the starts from 0."""

    def resume(self, design: Design, monitor: Monitor) -> Run:
        """Go on from a feasible design."""


class Entry(NamedTuple):
    """A start that has run far enough to be compared with the others."""

    merit: float
    finish: Callable[[], Run]


class RacingSolver(Solver, Protocol):
    """What the search needs from the default method. Its starts may be left unfinished."""

    @property
    def patience(self) -> float:
        """The evidence after which the search may stop. See `searches/race.py`."""

    def enter(self, rng: np.random.Generator, number: int, monitor: Monitor) -> Entry:
        """Begin start `number`. By default it is finished at once."""
        return _entry(self.start(rng, number, monitor))

    def enter_from(self, design: Design, monitor: Monitor) -> Entry:
        """Begin a start from this design."""
        return _entry(self.resume(design, monitor))

    def nearest_feasible(self, design: Design, monitor: Monitor) -> Run:
        """Go on by lowering the worst violation of a limit, until there is none."""
        return self.resume(design, monitor)

    def refine(self, design: Design, monitor: Monitor) -> Run:
        """Go on from a design that about meets its limits, without straying far from them."""
        return self.resume(design, monitor)


def _entry(run: Run) -> Entry:
    """A finished run as an entry. One cut short counts for nothing, since its rate may flatter."""
    share = 1.0 if run.status is Status.CONVERGED else 1 - 1e-6
    is_cut = run.status in (Status.STOPPED, Status.TIME_LIMIT)
    return Entry(0.0 if is_cut else share * run.history["secrecy_rate"][-1], lambda: run)


@dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """A method, whose fields are the keyword options of `solve`. The limits apply to each run."""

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

    def monitor(self, callback: Callback | None = None) -> Monitor:
        return Monitor(self.max_time, callback)

    @abc.abstractmethod
    def solver(self, problem: Problem) -> Solver: ...


def beyond_the_paper(problem: Problem) -> tuple[str, ...]:
    """What its methods cannot take. They reach a `target_rate` by trying powers."""
    asked = problem.request.asked if problem.request else None
    posed = problem.plain if asked and asked.target_rate and not asked.named else problem
    return posed.extensions + ("a fixed surface",) * bool(problem.fixed)


def check_as_in_paper(method: str, problem: Problem) -> None:
    """The paper's methods design W and Theta together, for one Bob and at most one Eve."""
    if beyond := beyond_the_paper(problem):
        raise InputError(
            f"{method} solves the paper's problem, and does not take {' or '.join(beyond)}. "
            'Use method="auto".'
        )
