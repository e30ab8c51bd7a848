"""Solving every realisation of a channel file."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from ..files.layout import in_realisation
from ..model.channels import Channels
from ..solving.result import Result
from ..solving.solve import solve
from .parallel import check_jobs, progress_bar, run_tasks

# Up to this many solves by the default solver take less time than starting the workers.
_FEW = 32


def solve_all(
    realisations: Sequence[Channels], settings: Mapping[str, Any], jobs: int | None
) -> list[Result]:
    """`solve(channels, **settings)` for each, in order, with a progress bar for several."""
    check_jobs(jobs)
    count = len(realisations)
    if count == 1:
        return [solve(realisations[0], **settings)]
    if jobs is None and count <= _FEW and settings.get("method", "auto") == "auto":
        jobs = 1
    results = {}
    function = partial(_solve, settings, count)
    with (
        progress_bar("Solving", count, 0, shown=True) as advance,
        closing(run_tasks(function, list(enumerate(realisations)), jobs)) as outcomes,
    ):
        for number, result in outcomes:
            results[number] = result
            advance(1)
    return [results[number] for number in range(count)]


def _solve(
    settings: Mapping[str, Any], count: int, task: tuple[int, Channels]
) -> tuple[int, Result]:
    number, channels = task
    with in_realisation(number, count):
        return number, solve(channels, **settings)
