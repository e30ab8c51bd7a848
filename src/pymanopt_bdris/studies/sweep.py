"""Running a study into a folder."""

import math
import sys
from collections.abc import Collection, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

from .._checks import InputError, user_path, warn
from ..methods.acceleration import PLAIN_CIRCUIT, expect
from ..solving.schemes import Schemes
from .code import Parcel
from .document import make_study, read_study
from .folder import Claim, claimed, read_record
from .journal import journal_writer, read_journal
from .parallel import check_jobs, progress_bar, run_tasks
from .sources import Given
from .study import Study
from .table import Sweep
from .work import plain_seconds, solve_task, tasks


def sweep(
    study: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    *,
    channels: Given | None = None,
    schemes: Schemes = (),
    redo: Collection[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Sweep:
    """Run a study, or resume or extend it, and write its tables and plots to a folder.

    Args:
        study: a TOML file, or a dict laid out like one. Any code that it names is run.
        out: the folder. Only what it lacks is solved.
        channels: in place of the study's own: a function `draw(seed, **varied)` that returns
            `Channels`, a `Scenario`, a channel file, or a list of `Channels`.
        schemes: more schemes, by label. Each is a function `design(channels, settings)` that
            returns `(W, Theta)`, or settings for our solver such as `{"groups": 2}`.
        redo: labels of schemes to solve afresh, as after a change to one's function.
        jobs: local processes; all cores by default.
        scheduler: the address of a Dask scheduler to use instead.
        progress: whether to show a bar on standard error.

    Returns:
        The table of this study. The folder also keeps the schemes and points of earlier ones.
    """
    from .overview import plot_sweep  # Loads Matplotlib.

    if isinstance(study, Mapping):
        checked = make_study(study, channels, schemes)
    elif isinstance(study, str | PathLike):
        checked = read_study(user_path(study), channels, schemes)
    else:
        raise InputError(f"study must be a TOML file or a dict, not {study!r}.")
    check_jobs(jobs, scheduler)
    with claimed(user_path(out), checked, [redo] if isinstance(redo, str) else redo) as claim:
        table = run_study(claim, jobs, scheduler, "Sweep" if progress else None)
        whole = table if claim.is_whole else load_sweep(claim.folder)
        whole.write_tables(claim.folder)
        plot_sweep(whole, claim.folder / "secrecy_rate")
    return table


def load_sweep(folder: str | PathLike[str]) -> Sweep:
    """The solves that a sweep's folder holds so far. None of the study's code is run."""
    record, study = read_record(user_path(folder))
    return Sweep(read_journal(user_path(folder), study, record["points"]))


def run_study(
    claim: Claim, jobs: int | None, scheduler: str | None, label: str | None, is_timed: bool = False
) -> Sweep:
    """Solve whatever a claimed folder lacks. `label` names the bar.

    With `is_timed` the kernels are compiled however little there is to do, so every row has a time.
    """
    solves, study = claim.solves, claim.solves.study
    total = len(study.points) * sum(study.realizations.values())
    finished = sum(int(solves.finished(scheme).sum()) for scheme in study.schemes)
    ahead = math.inf if is_timed and finished < total else plain_seconds(solves)
    if not scheduler:
        expect(ahead)  # Here, where the notice is seen, and not in a worker.
    elif ahead > PLAIN_CIRCUIT:
        print(
            "A worker without the compiled solver first takes a minute to compile it.",
            file=sys.stderr,
        )
    advice: dict[tuple[int, int], str] = {}
    with (
        journal_writer(claim.folder) as append,
        progress_bar(label or "", total, finished, shown=label is not None) as advance,
        closing(run_tasks(_worker(study, ahead), tasks(solves), jobs, scheduler)) as outcomes,
    ):
        for point, realization, rows, mark, new, line in outcomes:
            entry = {"point": claim.numbers[point], "realization": realization, "rows": rows}
            append(entry if mark is None else entry | {"mark": mark})
            solves.add(point, realization, rows, mark)
            advance(new)
            if line:
                advice[point, realization] = line
    if advice:
        warn(f"{advice[max(advice)]} This was seen on a draw of the sweep.")
    return Sweep(solves)


def _worker(study: Study, ahead: float) -> Parcel:
    """Stored channels travel with their tasks, and so stay out of it."""
    function = study.source if callable(study.source) else None
    light = replace(study, source=function)
    return Parcel(partial(solve_task, light, ahead), [function, *study.algorithms.values()])
