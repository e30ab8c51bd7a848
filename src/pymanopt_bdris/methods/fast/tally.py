"""The time lost to kernels that ran as plain Python, over all processes that share a cache."""

import atexit
import sys
import timeit
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# The share of one compilation's time that may be lost before the compiler is called. The rest
# leaves room for a last call, which cannot be cut short, and for a misjudged processor.
ALLOWANCE = 0.65
# Compiling takes about as long as this many runs of `_yardstick`, and this many seconds where the
# estimates of work ahead were measured.
_YARDSTICKS, _USUAL = 58_000, 35.0
# The file is brought up to date after this many more seconds, and when the process ends.
_UNWRITTEN = 0.2


def _yardstick() -> int:
    return sum(i * i for i in range(10_000))


class Tally:
    """In shares of a compilation, so that it holds on any processor.

    The file has a line for each contribution, so that processes can add to it at once.
    """

    def __init__(self, folder: Path | None, name: str) -> None:
        self.folder, self._file = folder, folder and folder / f"uncompiled-{name}.txt"
        self._compilation = _YARDSTICKS * min(timeit.repeat(_yardstick, number=1, repeat=5))
        self._own = self._unwritten = self._shared = 0.0
        self._is_settled = False
        self._update()
        atexit.register(self._update)

    @property
    def is_spent(self) -> bool:
        return not self.can_afford(0.0)

    def can_afford(self, seconds: float) -> bool:
        """Whether work of so many seconds, on a usual processor, can do without the compiler."""
        lost = max(self._shared + self._unwritten, self._own)
        return lost + seconds / _USUAL < ALLOWANCE and not self._is_settled

    def add(self, seconds: float) -> None:
        share = seconds / self._compilation
        self._own, self._unwritten = self._own + share, self._unwritten + share
        if self._unwritten > _UNWRITTEN / self._compilation:
            self._update()

    @contextmanager
    def settled(self) -> Iterator[None]:
        """Hold the cache for compiling. Should that cache be lost, the count begins anew."""
        with ExitStack() as stack:
            if self._file:
                import filelock

                lock = filelock.FileLock(self._file.with_suffix(".lock"))
                with suppress(OSError, NotImplementedError):  # Without locks, each compiles.
                    try:
                        stack.enter_context(lock.acquire(timeout=3))  # Loading is quicker.
                    except filelock.Timeout:
                        print(
                            "Waiting while another process compiles the fast solver.",
                            file=sys.stderr,
                        )
                        stack.enter_context(lock.acquire())
            yield
        self._is_settled, self._unwritten = True, 0.0
        if self._file:
            with suppress(OSError):
                self._file.unlink()

    def _update(self) -> None:
        unwritten, self._unwritten = self._unwritten, 0.0
        if not self._file or self._is_settled:
            return
        with suppress(OSError):
            if unwritten:
                with self._file.open("a") as file:
                    file.write(f"{unwritten:.6f}\n")
            lines = self._file.read_bytes().split()
            self._shared = sum(
                float(line) for line in lines if line.replace(b".", b"", 1).isdigit()
            )
