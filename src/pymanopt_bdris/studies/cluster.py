"""Running independent tasks on a Dask cluster."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

from .._checks import InputError, SolverError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Seconds between two looks at the cluster's workers.
_PATIENCE = 2.0


def on_cluster(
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
    with client, _watching_for_workers(client, scheduler):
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
def _watching_for_workers(client: Any, scheduler: str) -> Iterator[None]:
    """Say so whenever there is no worker. Waiting is right, since a queue may yet supply some."""
    finished = threading.Event()

    def watch() -> None:
        had_workers = True
        with suppress(Exception):  # A lost scheduler is reported by the tasks.
            while not finished.is_set():
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    print(
                        f"The Dask cluster has no workers, so nothing is being solved. Waiting for "
                        f"one; start it with: dask worker {scheduler}",
                        file=sys.stderr,
                    )
                had_workers = has_workers
                finished.wait(_PATIENCE)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
