"""Showing a long solve's progress on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..methods.monitor import Callback, Progress

# Seconds before a solve counts as long.
_PATIENCE = 1.0


def is_terminal() -> bool:
    return bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def progress_line(shown: bool = True, at_once: bool = False) -> Iterator[Callback | None]:
    """One line that is rewritten at a terminal, and a line every few seconds in a log."""
    terminal, due, width = shown and is_terminal(), 0.0 if at_once else None, 0

    def show(progress: Progress) -> None:
        nonlocal due, width
        if due is None:  # Counted from the first round, since compiling may have come before it.
            due = progress.seconds + _PATIENCE
        if progress.seconds >= due:
            due = progress.seconds + (0.1 if terminal else 5.0)
            line = (
                f"Run {progress.run + 1}, round {progress.round}: "
                f"{progress.secrecy_rate:.6f} bits/s/Hz after {progress.seconds:.1f} s"
            )
            print(line.ljust(width), end="\r" if terminal else "\n", file=sys.stderr, flush=True)
            width = len(line) * terminal

    try:
        yield show if shown else None
    finally:
        if width:
            print(" " * width, end="\r", file=sys.stderr, flush=True)


def print_round(callback: Callback | None, now: Progress) -> bool | None:
    """Print all that is known of a round, and pass it on to the user's callback."""
    details = "".join(f"  {name} {value:<8.3g}" for name, value in now.details.items())
    place = f"run {now.run}  round {now.round:<3}  {now.seconds:7.3f} s"
    print(f"{place}  secrecy_rate {now.secrecy_rate:.6f}{details}".rstrip(), file=sys.stderr)
    return callback(now) if callback else None
