"""One BLAS thread while a solver runs: on small matrices more threads only add waiting."""

import sys
import threading
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries(has_scipy: bool) -> list[Any]:
    """The BLAS libraries that are loaded. SciPy brings its own, and may be imported late."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _Limit:
    """The limit is process-wide, so the first solver in sets it and the last one out lifts it."""

    def __init__(self) -> None:
        self._lock, self._running = threading.Lock(), 0
        self._previous: dict[Any, int] = {}

    def __enter__(self) -> None:
        with self._lock:
            for library in () if self._running else _libraries("scipy.linalg" in sys.modules):
                if (threads := library.get_num_threads()) != 1:
                    self._previous[library] = threads
                    library.set_num_threads(1)
            self._running += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._running -= 1
            while self._previous and not self._running:
                library, threads = self._previous.popitem()
                library.set_num_threads(threads)


_LIMIT = _Limit()


def single_blas_thread() -> _Limit:
    return _LIMIT
