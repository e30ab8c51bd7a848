"""Running independent tasks on a Dask cluster."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

from .._checks import InputError, SolverError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Seconds between two looks at the cluster's workers.
_PATIENCE = 2.0
# Dask spends milliseconds on a task, so short ones are sent in batches of about this many seconds.
_BATCH_SECONDS = 0.25


def on_cluster(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], scheduler: str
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
        waiting, running, size = iter(tasks), distributed.as_completed(loop=client.loop), 1

        def top_up() -> None:
            """A few batches for each thread of the cluster, which may grow."""
            wanted = 3 * sum(client.nthreads().values()) + 1
            while running.count() < wanted and (batch := list(islice(waiting, size))):
                running.add(client.submit(_run_batch, function, batch, pure=False))

        try:
            top_up()
            for future in running:
                outcomes, seconds = future.result()
                size = max(1, min(2 * size, int(_BATCH_SECONDS * len(outcomes) / seconds)))
                yield from outcomes
                top_up()
        except Exception as error:  # A lost worker or scheduler, or a missing package there.
            raise SolverError(
                f"The cluster could not run a task ({error!r}). Check that every worker has "
                "this version of pymanopt-bdris, then run the same command to resume."
            ) from error


def _run_batch(
    function: Callable[[Task], Outcome], batch: list[Task]
) -> tuple[list[Outcome], float]:
    started = time.perf_counter()
    return list(map(function, batch)), time.perf_counter() - started + 1e-9


@contextmanager
def _watching_for_workers(client: Any, scheduler: str) -> Iterator[None]:
    """Say so whenever there is no worker. Waiting is right, since a queue may yet supply some."""
    finished = threading.Event()

    def monitor() -> None:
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

    threading.Thread(target=monitor, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
