"""Solving every realisation of a channel file."""

import warnings
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple

from numpy.typing import ArrayLike

from .._checks import InputWarning
from ..files.channels.layout import in_realisation
from ..kernels.waiting import expecting
from ..methods.monitor import Callback
from ..model.band import AnyChannels
from ..model.surface import Surface
from ..solving.inputs import GivenDesign
from ..solving.result import Result
from ..solving.settings import Settings
from ..solving.solve import prepare, solve_with
from .parallel import progress_bar, run_tasks

# Up to this many solves by the default solver take less time than starting the workers.
_FEW = 32

# A realisation's number, from 1, with its result or the reason that it has none.
Solved = tuple[int, Result | str]


class Job(NamedTuple):
    """A realisation, with the `start` and `surface` of its solve."""

    channels: AnyChannels
    start: GivenDesign | None = None
    surface: ArrayLike | Surface | None = None
    certify: bool = False


def check_all(realisations: Sequence[Job], settings: Settings) -> None:
    """Refuse now what would be refused in the middle of the work."""
    for number, job in enumerate(realisations):
        with in_realisation(number, len(realisations)):
            prepare(job.channels, settings, job.start, job.surface)


def solve_all(
    realisations: Sequence[Job], settings: Settings, jobs: int | None, callback: Callback | None
) -> Generator[Solved, None, None]:
    """Yield each realisation when finished. `callback` follows a lone one, and a bar several."""
    count = len(realisations)
    if count == 1:
        yield 1, _quietly(realisations[0], settings, callback)
        return
    if jobs is None and count <= _FEW and settings.method == "auto" and not settings.hardware:
        jobs = 1
    ahead = count * settings._plain_seconds
    tasks = list(enumerate(realisations, start=1))
    with (
        progress_bar("Solving", count, 0, shown=True) as advance,
        closing(run_tasks(partial(_solve, settings, ahead), tasks, jobs)) as outcomes,
    ):
        for outcome in outcomes:
            yield outcome
            advance(1)


def _solve(settings: Settings, ahead: float, task: tuple[int, Job]) -> Solved:
    number, job = task
    try:
        with expecting(ahead):
            return number, _quietly(job, settings)
    except Exception as error:  # One realisation must not cost the others.
        return number, f"{type(error).__name__}: {error}"


def _quietly(job: Job, settings: Settings, callback: Callback | None = None) -> Result:
    """`check_all` has given the warnings, once for all realisations."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        result = solve_with(job.channels, settings, callback, job.start, job.surface)
    improved = result.certify().improved if job.certify else None
    # Whoever chose a method, limited it or gave it a start wants to see that method's own design.
    is_free = settings.method == "auto" and not settings.options and job.start is None
    return improved if improved and is_free and result.converged else result
