"""A clock for timing solves, which stands still while code is compiled or loaded."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Clock(threading.local):
    """`interpreted` adds up the seconds that this thread's kernels ran as plain Python."""

    interpreted = 0.0
    _waited = 0.0

    def now(self) -> float:
        return time.perf_counter() - self._waited

    @contextmanager
    def waiting(self) -> Iterator[None]:
        began = self.now()
        try:
            yield
        finally:
            self._waited = time.perf_counter() - began

    @contextmanager
    def interpreting(self, report: Callable[[float], None]) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.interpreted += (seconds := time.perf_counter() - began)
            report(seconds)


CLOCK = _Clock()
