"""Compiling in a second process, while the first goes on in plain Python.

A request is a file in the cache folder. The compiler takes them in turn, and ends when none is left
or its result cannot be kept. It holds a lock meanwhile, so a machine runs one at most.
"""

import importlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import filelock

SWITCH = "BDRIS_BACKGROUND_COMPILE"


def _lock(name: str) -> filelock.BaseFileLock:
    return filelock.FileLock(Path(tempfile.gettempdir(), f"pymanopt-bdris-{name}.lock"), mode=0o666)


class Background:
    """This process's side: it leaves requests in `folder`, and starts the compiler for them."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = None if os.environ.get(SWITCH) == "0" else folder
        self._needs_start = self._has_announced = False

    def request(self, module: str, name: str, signature: Any) -> None:
        """Ask for a kernel to be compiled. On a full disk, nothing more is asked for."""
        if self._folder:
            path = self._folder / f"{time.time_ns()}-{os.getpid()}.partial"
            try:
                path.write_bytes(pickle.dumps((module, name, signature)))
                path.replace(path.with_suffix(".request"))
                self._needs_start = True
            except OSError:
                self._folder = None
                path.unlink(missing_ok=True)

    def is_working(self) -> bool:
        """Whether a compiler runs. If there are new requests and none does, one is started."""
        if not self._folder:
            return False
        try:
            with _lock("starting").acquire(timeout=0):
                with _lock("compiling").acquire(timeout=0):
                    if not self._needs_start:
                        return False
                self._start(self._folder)
        except filelock.Timeout:
            pass
        except (OSError, NotImplementedError):  # There are no locks or no interpreter here.
            self._folder = None
        return bool(self._folder)

    def _start(self, folder: Path) -> None:
        """Return once the new process holds its lock. It shares no stream and no Ctrl-C."""
        self._needs_start, nowhere = False, subprocess.DEVNULL
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, str(folder)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            cwd=folder,
            stdin=nowhere,
            stdout=subprocess.PIPE,
            stderr=nowhere,
            start_new_session=True,
        )
        assert process.stdout
        with process.stdout:
            process.stdout.readline()
        threading.Thread(target=process.wait, daemon=True).start()
        if not self._has_announced:
            self._has_announced = True
            print(
                f"Compiling the solver in the background (process {process.pid}), so that later "
                f"solves are quicker. This one does not wait. {SWITCH}=0 switches that off.",
                file=sys.stderr,
                flush=True,
            )


def _serve(folder: Path) -> None:
    with _lock("compiling").acquire(timeout=0):
        print(flush=True)
        with suppress(AttributeError):  # Windows has no `nice`.
            os.nice(5)
        while requests := sorted(folder.glob("*.request")):
            data = requests[0].read_bytes()
            requests[0].unlink()  # First, so that a damaged one is tried only once.
            module, name, signature = pickle.loads(data)
            (kernel := getattr(importlib.import_module(module), name)).compile(signature)
            if not kernel.is_cached(signature):
                return


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
