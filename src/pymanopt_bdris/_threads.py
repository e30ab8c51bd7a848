"""One BLAS thread while a solver runs: on small matrices more threads only add waiting."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_running = 0
_previous: list[tuple[Any, int]] = []


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """The limit is process-wide, so the first solver in sets it and the last one out lifts it."""
    global _running
    with _lock:
        if not _running:
            counts = ((library, library.get_num_threads()) for library in _libraries())
            _previous[:] = [(library, threads) for library, threads in counts if threads != 1]
            for library, _ in _previous:
                library.set_num_threads(1)
        _running += 1
    try:
        yield
    finally:
        with _lock:
            _running -= 1
            if not _running:
                for library, threads in _previous:
                    library.set_num_threads(threads)
