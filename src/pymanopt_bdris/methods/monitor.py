"""Following a solve from outside: its time limit, and reports of its progress."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from .._clock import CLOCK
from .run import Status


@dataclass(frozen=True)
class Progress:
    """What the `callback` of `solve` sees after each round.

    Attributes:
        run: counts the starts, and the continuations from other designs, from 0.
        round: counts the rounds of this run, from 1.
        seconds: since the solve began.
        secrecy_rate: at this round's design, in bits/s/Hz.
        details: the round's other entries in `Result.history`.
    """

    run: int
    round: int
    seconds: float
    secrecy_rate: float
    details: Mapping[str, float]


Callback = Callable[[Progress], bool | None]


@dataclass
class Monitor:
    """One solve's clock. A method calls `round` after each of its rounds, and obeys the answer."""

    max_time: float = math.inf
    callback: Callback | None = None
    for_each_run: bool = True  # Otherwise the time limit is for all the runs together.

    def __post_init__(self) -> None:
        self._run, self._round, self.stopped, self._reserved = -1, 0, False, 0.0
        self.count_from(CLOCK.now())

    def count_from(self, began: float) -> None:
        self._began, self._deadline = began, began + self.max_time

    def begin_run(self) -> None:
        if self.for_each_run:
            self._deadline = CLOCK.now() + self.max_time
        self._run, self._round = self._run + 1, 0

    def silent(self) -> "Monitor":
        """A monitor with the time that is left, for work that the callback does not hear of."""
        silent = Monitor(self.time_left, for_each_run=False)
        silent._began = self._began
        return silent

    @property
    def seconds(self) -> float:
        """Since the solve began."""
        return CLOCK.now() - self._began

    @property
    def is_over(self) -> bool:
        """Whether no further run should begin."""
        return self.stopped or (not self.for_each_run and self.time_left < 0)

    @property
    def time_left(self) -> float:
        return self._deadline - self._reserved - CLOCK.now()

    def reserve(self, seconds: float) -> None:
        """End the search so much earlier, since scoring its last design may take as long."""
        self._reserved = max(self._reserved, seconds)

    def since(self, began: float, steps: int) -> list[float]:
        """The `seconds` of steps that were not timed one by one, and are taken to be equal."""
        each = (self.seconds - began) / max(steps, 1)
        return [began + each * step for step in range(1, steps + 1)]

    def round(self, secrecy_rate: float, **details: float) -> Status | None:
        """Report a round. Returns the reason to stop here, if there is one."""
        self._round += 1
        if self.callback:
            progress = Progress(self._run, self._round, self.seconds, secrecy_rate, details)
            self.stopped |= bool(self.callback(progress))
        if self.stopped:
            return Status.STOPPED
        return Status.TIME_LIMIT if self.time_left < 0 else None
