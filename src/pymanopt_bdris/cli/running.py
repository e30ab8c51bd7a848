"""Following a solve at the terminal, and keeping what is finished when it is cut short."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from .._checks import SolverError
from .._signals import signals_held
from ..solving.progress import progress_line
from ..solving.result import Result
from ..solving.settings import Settings
from ..studies.batch import Job, solve_all


@dataclass
class Batch:
    """What became of a file's realisations, by their numbers from 1."""

    total: int
    results: dict[int, Result] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    cut_short: str = ""  # why the rest were not tried
    exit_status: int = 0

    def target(self, out: Path) -> Path:
        """Where to save. A part of the results never replaces an earlier file."""
        if len(self.results) == self.total or not out.exists():
            return out
        names = (f"{out.stem}.partial{n if n > 1 else ''}{out.suffix}" for n in count(1))
        return next(path for path in map(out.with_name, names) if not path.exists())


def run_batch(realisations: Sequence[Job], settings: Settings, jobs: int | None) -> Batch:
    """Solve until all are done or a signal comes. Call it within `until_saved`."""
    batch = Batch(len(realisations))
    try:
        with (
            signals_held(False),
            progress_line(at_once=settings.method != "auto") as callback,
            closing(solve_all(realisations, settings, jobs, callback)) as outcomes,
        ):
            for number, outcome in outcomes:
                if isinstance(outcome, str):
                    batch.failures[number], batch.exit_status = outcome, 1
                else:
                    batch.results[number] = outcome
    except KeyboardInterrupt:
        batch.cut_short, batch.exit_status = "Interrupted.", 130
    except SolverError as error:
        if not batch.results:
            raise
        batch.cut_short, batch.exit_status = str(error), 1
    batch.results = dict(sorted(batch.results.items()))
    return batch


@contextmanager
def until_saved() -> Iterator[None]:
    """A signal may end the solving, but waits for the save. SIGTERM counts as Ctrl-C.

    That is how a cluster's queue ends a job.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with signals_held():
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)
