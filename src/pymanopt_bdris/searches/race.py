"""The race of starts, and the one rule for ending it.

Each start since the leader was found is evidence that there is no better optimum. One that reaches
the leader's value again, unless that is zero, is stronger evidence.
The race ends when it adds up to the `patience`, which the solver sets for each problem.
"""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from ..methods.monitor import Monitor

# A start agrees with the leader if it comes within this share of it, and then counts so many times.
CLOSE, _AGREEING = 2e-3, 3


class _HasMerit(Protocol):
    @property
    def merit(self) -> float: ...


Found = TypeVar("Found", bound=_HasMerit)


def race(
    start: Callable[[int, Found | None], Found],
    monitor: Monitor,
    patience: float = 0,
    least: int = 1,
    ceiling: float = math.inf,
    closeness: float = CLOSE,
) -> tuple[Found, int]:
    """Return the best of at `least` so many starts, and how many ran.

    `start` is given its number and the leader. A leader at the `ceiling` cannot be beaten.
    """
    merits = [(leader := start(0, None)).merit]
    while not monitor.is_over:
        is_decided = evidence(merits, closeness) >= patience or leader.merit >= ceiling
        if len(merits) >= least and is_decided:
            break
        merits.append((found := start(len(merits), leader)).merit)
        leader = found if merits[-1] > leader.merit else leader
    return leader, len(merits)


def evidence(merits: list[float], closeness: float = CLOSE) -> int:
    """The weight of the starts that came after the first to reach the best merit."""
    close = (best := max(merits)) - closeness * abs(best)
    first = next((n for n, merit in enumerate(merits) if merit >= close), 0)
    return sum(_AGREEING if merit >= close and best > 0 else 1 for merit in merits[first + 1 :])
