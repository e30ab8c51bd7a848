"""Running independent tasks on local cores or a Dask cluster, with a progress bar."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, islice
from typing import Any, TypeVar

from .._checks import SolverError, warn, whole_number
from .._signals import signals_held
from .code import Parcel

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def run_tasks(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Generator[Outcome, None, None]:
    """Yield `function(task)` for every task, as each finishes. `jobs=None` is all cores."""
    waiting = iter(tasks)
    if not (first := list(islice(waiting, jobs or os.cpu_count() or 1))):
        return
    tasks, alone = chain(first, waiting), len(first) == 1 and not scheduler
    if isinstance(function, Parcel) and not alone:
        function.pack()  # Here, where its refusal is not wrapped in a worker pool's own error.
    if scheduler:
        from .cluster import on_cluster

        yield from on_cluster(function, tasks, scheduler)
    elif alone:
        yield from map(function, tasks)
    else:
        yield from _on_cores(function, tasks, jobs, len(first))


def check_jobs(jobs: int | None, scheduler: str | None = None) -> None:
    if jobs is not None:
        whole_number("jobs", jobs)
        if scheduler:
            warn("jobs counts local processes, so it has no effect beside a scheduler.")


def _on_cores(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], jobs: int | None, most: int
) -> Iterator[Outcome]:
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # A backend that the user has chosen is kept, if it can hand over each result as it comes.
    can_stream = joblib.parallel.get_active_backend()[0].supports_return_generator
    parallel = joblib.Parallel(
        min(jobs or joblib.cpu_count(), most),
        backend=None if can_stream else "loky",
        return_as="generator_unordered",
        initializer=_follow_parent,
        initargs=(os.getpid(),),
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*adjusting the input task iterator", UserWarning)
            with ExitStack() as stack:
                with _interrupt_deferred():
                    calls = (joblib.delayed(function)(task) for task in tasks)
                    outcomes = stack.enter_context(closing(parallel(calls)))
                yield from outcomes
    except TerminatedWorkerError as error:
        raise SolverError(
            "A worker process was killed, perhaps for lack of memory. Try again with fewer jobs."
        ) from error


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back while workers are spawned, and have them born deaf to it.

    A worker inherits the blocked signal, which covers its imports until `_follow_parent` runs.
    """
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    with signals_held():
        for tracker in (resource_tracker, loky_tracker):
            tracker.ensure_running()  # Now, since starting one unblocks the signal.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def progress_bar(label: str, total: int, done: int, shown: bool) -> Iterator[Callable[[int], Any]]:
    """A bar on standard error. The block gets a function that advances it."""
    if not shown:
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True)
    if console.is_jupyter:
        with _notebook_line(label, total, done) as advance:
            yield advance
        return
    with Progress(*columns, console=console, redirect_stdout=False) as progress:
        bar = progress.add_task(label, total=total, completed=done)
        yield lambda steps: progress.advance(bar, steps)


@contextmanager
def _notebook_line(label: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
    """Rich would ask for ipywidgets. A notebook can rewrite a line of plain text without them."""
    began, first, due = time.monotonic(), done, 0.0

    def advance(steps: int) -> None:
        nonlocal done, due
        done += steps
        if (seconds := time.monotonic() - began) >= due or done == total:
            due, full = seconds + 0.2, 30 * done // total
            left = f", {seconds * (total - done) / (done - first):.0f} s left" if steps else ""
            line = f"{label} {'█' * full}{'░' * (30 - full)} {done}/{total}{left * (done < total)}"
            print(f"\r{line:72}", end="", file=sys.stderr, flush=True)

    advance(0)
    try:
        yield advance
    finally:
        print(file=sys.stderr)
