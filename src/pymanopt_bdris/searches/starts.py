"""The loop over starts, and the rule that says when there have been enough."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

from ..methods.watch import Watch

# A start that gains less than this share of the best has gained nothing.
_NEGLIGIBLE = 2e-3


class _HasMerit(Protocol):
    @property
    def merit(self) -> float: ...


Found = TypeVar("Found", bound=_HasMerit)


class Quota(NamedTuple):
    """Between the `least` and the `most` starts, any of the other conditions ends the search."""

    least: int
    most: int = 0
    agreeing: float = math.inf  # so many are within `closeness` of the best, as a share of it
    closeness: float = 0.0
    unanimous: bool = False  # they agree only if all of them do
    patience: float = math.inf  # so many in a row have gained nothing
    ceiling: float = math.inf  # the best is that close to a merit that none can pass

    def is_met(self, merits: list[float]) -> bool:
        if not self.least <= len(merits) < self.most:
            return len(merits) >= self.least
        margin = self.closeness * abs(best := max(merits))
        gained = next(n for n, each in enumerate(merits) if each >= best - _NEGLIGIBLE * abs(best))
        close = [each >= best - margin for each in merits]
        agreeing = sum(close) if all(close) or not self.unanimous else 0
        is_stuck = len(merits) > gained + self.patience
        return agreeing >= self.agreeing or is_stuck or best + margin > self.ceiling


def best_of_starts(
    start: Callable[[int, Found | None], Found], quota: Quota, watch: Watch
) -> tuple[Found, int]:
    """The best of the starts, and how many ran.

    `start` is given its number and the best so far.
    """
    merits = [(best := start(0, None)).merit]
    while not (watch.is_over or quota.is_met(merits)):
        merits.append((found := start(len(merits), best)).merit)
        best = found if merits[-1] > best.merit else best
    return best, len(merits)
