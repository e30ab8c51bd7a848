"""Waiting for the compiler on purpose, before work that would take longer without it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

# About the seconds that compiling takes for one kind of problem.
COMPILING = 20.0
# About the seconds of a solve in plain Python: for an ideal surface, and for one of real parts.
PLAIN_SOLVE, PLAIN_CIRCUIT = 0.2, 15.0


class _Thread(threading.local):
    is_interpreting = False  # Kernels that other kernels call are then plain Python too.
    compiles_at_once = False
    has_announced = False


THREAD = _Thread()


@contextmanager
def expecting(seconds: float) -> Iterator[None]:
    """If the block would take too many `seconds` as plain Python, compile each kernel it calls."""
    before = THREAD.compiles_at_once
    THREAD.compiles_at_once = before or seconds > COMPILING
    try:
        yield
    finally:
        THREAD.compiles_at_once = before
