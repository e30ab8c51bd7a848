"""Running independent tasks on local cores or a Dask cluster, with a progress bar."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from .._checks import InputError, SolverError, whole_number
from ..model.scenario import Scenario
from ..solving.solve import solve

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@cache
def warm_up() -> None:
    """Compile the default solver or load it, so that no task is timed doing so."""
    solve(Scenario(elements=4).draw())


def run_tasks(
    function: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Generator[Outcome, None, None]:
    """Yield `function(task)` for every task, as each finishes. `jobs=None` is all cores."""
    if not tasks:
        return
    if scheduler:
        yield from _on_cluster(function, tasks, scheduler)
    elif jobs == 1 or len(tasks) == 1:
        yield from map(function, tasks)
    else:
        yield from _on_cores(function, tasks, jobs)


def check_jobs(jobs: int | None) -> None:
    if jobs is not None:
        whole_number("jobs", jobs)


def _on_cores(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], jobs: int | None
) -> Iterator[Outcome]:
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    warm_up()  # Here first, or every worker would compile its own copy.
    parallel = joblib.Parallel(
        min(jobs or joblib.cpu_count(), len(tasks)),
        return_as="generator_unordered",
        initializer=_follow_parent,
        initargs=(os.getpid(),),
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*adjusting the input task iterator", UserWarning)
            with closing(parallel(joblib.delayed(function)(task) for task in tasks)) as outcomes:
                yield from outcomes
    except TerminatedWorkerError as error:
        raise SolverError(
            "A worker process was killed, perhaps for lack of memory. Try again with fewer jobs."
        ) from error


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], scheduler: str
) -> Iterator[Outcome]:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            'A scheduler needs the Dask extra. In a clone, run: pip install ".[dask]"'
        ) from error
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        waiting = (client.submit(function, task, pure=False) for task in tasks)
        running = distributed.as_completed(list(islice(waiting, 4096)), loop=client.loop)
        for future in running:
            try:
                outcome = future.result()
            except Exception as error:  # A lost worker or scheduler, or a missing package there.
                raise SolverError(
                    f"The cluster could not run a task ({error!r}). Check that every worker has "
                    "this version of pymanopt-bdris, then run the same command to resume."
                ) from error
            running.update(islice(waiting, 1))
            yield outcome


@contextmanager
def progress_bar(label: str, total: int, done: int, shown: bool) -> Iterator[Callable[[int], Any]]:
    """A bar on standard error. The block gets a function that advances it."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, disable=not shown, redirect_stdout=False) as progress:
        bar = progress.add_task(label, total=total, completed=done)
        yield lambda steps: progress.advance(bar, steps)
