"""Holding back Ctrl-C and its kin while an exception would crash Python or lose finished work.

Numba runs Python code as it hands a kernel's result back, and crashes if that code raises. A
signal's handler raises in whatever Python code is running, so it has to wait for the kernel.
"""

import _signal  # type: ignore[import-not-found]  # `signal` spends ten times as long on its enums.
import ctypes
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

# Those for which programs install handlers that raise: to stop, or to time a call out.
_NAMES = ("SIGINT", "SIGTERM", "SIGALRM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")
_NUMBERS = [int(getattr(signal, name)) for name in _NAMES if hasattr(signal, name)]

_sigaction = ctypes.CDLL(None).sigaction if os.name == "posix" else lambda *arguments: 0
_Action = ctypes.c_int64 * 64  # larger than any system's `struct sigaction`


def _set_python_handler(number: int, handler: Callable[..., Any]) -> None:
    """Change the Python function that a signal calls, and nothing else.

    `signal.signal` alone would also drop a handler in C, such as `faulthandler`'s, and its flags.
    """
    _sigaction(number, None, action := _Action())
    _signal.signal(number, handler)
    _sigaction(number, action, None)


class _Gate(threading.local):
    """As a context, it stands in front of the signals' handlers. They wait while it is shut.

    Standing in takes system calls, so a solve enters it once for all its kernels. Python runs
    handlers in the main thread alone, and so in other threads this does nothing.
    """

    def __init__(self) -> None:
        self.is_shut, self._depth = False, 0
        self._handlers: dict[int, Callable[..., Any]] = {}
        self._waiting: list[int] = []

    def __enter__(self) -> None:
        if not self._depth and threading.current_thread() is threading.main_thread():
            for number in _NUMBERS:
                if callable(handler := _signal.getsignal(number)) and handler != self._receive:
                    self._handlers[number] = handler
                    _set_python_handler(number, self._receive)
        self._depth += 1

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        for number, handler in () if self._depth else self._handlers.items():
            if _signal.getsignal(number) == self._receive:  # A callback may have put in its own.
                _set_python_handler(number, handler)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if not self.is_shut:
            self._handlers[number](number, frame)
        elif number not in self._waiting:
            self._waiting.append(number)

    def set(self, is_shut: bool) -> None:
        self.is_shut = is_shut
        while self._waiting and not is_shut:
            self._receive(self._waiting.pop(0), None)


GATE = _Gate()


def uninterrupted(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call a function with the signals held, in a third of the time that `signals_held` takes."""
    if not GATE._depth:
        with GATE:
            return uninterrupted(function, arguments)
    before = GATE.is_shut
    try:
        GATE.is_shut = True
        return function(*arguments)
    finally:
        GATE.set(before)


@contextmanager
def signals_held(are_held: bool = True) -> Iterator[None]:
    """A signal takes effect when the block ends. Within it, `signals_held(False)` lets them in."""
    with GATE:
        before = GATE.is_shut
        try:
            GATE.set(are_held)
            yield
        finally:
            GATE.set(before)
