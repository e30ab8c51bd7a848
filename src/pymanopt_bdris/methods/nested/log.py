"""One run's history, step by step, and the reason to stop it if there is one."""

import math

import numpy as np

from ..._linalg import Array
from ..run import BITS, Status
from ..watch import Watch
from .descent import Ending

# The watch hears of every so many steps.
_REPORTED = 10


class Log:
    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._rows: list[tuple[float, float, bool, float]] = []
        self.interruption: Status | None = None

    @property
    def is_late(self) -> bool:
        return self._watch.time_left < 0

    def step(self, cost: float, attenuation: float = 1.0, preliminary: bool = True) -> bool:
        """Returns whether to stop."""
        decibels = 10 * math.log10(attenuation)
        self._rows.append((max(0.0, cost * BITS), decibels, preliminary, self._watch.seconds))
        if len(self._rows) % _REPORTED == 0 or self.is_late:
            self._report()
        return bool(self.interruption)

    def unrecorded(self, cost: float) -> bool:
        return self.is_late

    def closed(self, ending: Ending) -> tuple[Status, dict[str, Array]]:
        self._rows.append((max(0.0, ending.cost * BITS), 0.0, False, self._watch.seconds))
        short = self.interruption or (Status.STALLED if ending.stalled else Status.ITERATION_LIMIT)
        self._report()
        names = "secrecy_rate", "eve_attenuation_db", "preliminary", "seconds"
        history = dict(zip(names, np.array(self._rows).T, strict=True))
        return Status.CONVERGED if ending.converged else short, history

    def _report(self) -> None:
        if not self.interruption:
            rate, decibels, *_ = self._rows[-1]
            self.interruption = self._watch.round(rate, eve_attenuation_db=decibels)
