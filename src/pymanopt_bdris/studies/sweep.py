"""Running a study into a folder."""

import dataclasses
import math
import sys
from collections.abc import Collection, Mapping
from contextlib import closing, nullcontext
from functools import partial
from os import PathLike
from tempfile import TemporaryDirectory
from typing import Any

from .._checks import InputError, truth_value, user_path, warn
from ..kernels.waiting import COMPILING
from ..solving.schemes import Schemes
from .code import Parcel
from .designs import stored
from .document import make_study, read_study
from .folder import Claim, claimed, read_record
from .journal import journal_writer, read_journal
from .metrics import Metrics
from .parallel import check_jobs, progress_bar, run_tasks
from .sources import Given
from .study import Study
from .table import Sweep
from .work import plain_seconds, solve_task, tasks


def sweep(
    study: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    *,
    channels: Given | None = None,
    schemes: Schemes = (),
    metrics: Metrics | None = None,
    keep_designs: bool = False,
    redo: Collection[str] = (),
    replace: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Sweep:
    """Run a study, or resume or extend it, and write its tables and plots to a folder.

    Args:
        study: a TOML file, or a dict laid out like one. Any code that it names is run.
        out: the folder. Only what it lacks is solved. Without one, nothing is kept.
        channels: in place of the study's own: a function `draw(seed, **varied)` that returns
            `Channels`, a `Scenario`, a channel file, or a list of `Channels`.
        schemes: more schemes, by label. Each is a function `design(channels, settings)` that
            returns `(W, Theta)`, or settings for our solver such as `{"groups": 2}`.
        metrics: quantities of your own, by name. Each is a function `f(channels, design)` that
            returns a number. The design is like a `Result`.
        keep_designs: whether the folder keeps them, so that a new metric needs no new solve.
        redo: the schemes or metrics to compute afresh, as after a change to one's function.
        replace: whether to discard what the folder holds. It must hold a sweep's files alone.
        jobs: local processes; all cores by default.
        scheduler: the address of a Dask scheduler to use instead.
        progress: whether to show a bar on standard error.

    Returns:
        The table of this study. The folder also keeps the schemes and points of earlier ones.
    """
    if isinstance(study, Mapping):
        checked = make_study(study, channels, schemes, metrics)
    elif isinstance(study, str | PathLike):
        checked = read_study(user_path(study), channels, schemes, metrics)
    else:
        raise InputError(f"study must be a TOML file or a dict, not {study!r}.")
    check_jobs(jobs, scheduler)
    keeps = (truth_value("keep_designs", keep_designs) or checked.keeps_designs) and out is not None
    checked = dataclasses.replace(checked, keeps_designs=keeps)
    again = [redo] if isinstance(redo, str) else redo
    with (
        TemporaryDirectory() if out is None else nullcontext(out) as folder,
        claimed(user_path(folder), checked, again, truth_value("replace", replace)) as claim,
    ):
        table = run_study(claim, jobs, scheduler, "Sweep" if progress else None)
        if out is not None:
            from .overview import plot_folder  # Loads Matplotlib.

            whole = table if claim.is_whole else load_sweep(claim.folder)
            whole.write_tables(claim.folder)
            plot_folder(whole, claim.folder)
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
    total = len(study.solved) * sum(study.realizations.values())
    finished = total - sum(int(solves.lacking(scheme).sum()) for scheme in study.schemes)
    ahead = math.inf if is_timed and finished < total else plain_seconds(solves)
    if scheduler and ahead > COMPILING:
        print(
            "A worker without the compiled solver first takes a minute to compile it.",
            file=sys.stderr,
        )
    advice: dict[tuple[int, int], str] = {}
    lacking = tasks(solves, claim.folder)
    with (
        journal_writer(claim.folder) as append,
        progress_bar(label or "", total, finished, shown=label is not None) as advance,
        closing(run_tasks(_worker(study, ahead), lacking, jobs, scheduler)) as outcomes,
    ):
        for point, realization, rows, mark, new, line in outcomes:
            for row in (row for row in rows if "design" in row):
                row["design"] = stored(claim.folder, row["design"])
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
    light = dataclasses.replace(study, source=function)
    own_code = [function, *study.functions.values()]
    return Parcel(partial(solve_task, light, ahead), own_code)
