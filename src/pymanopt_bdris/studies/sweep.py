"""Running a study into a folder."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from .._checks import InputWarning, user_path
from ..model.scenario import Scenario
from ..model.units import to_db
from ..solving.compare import NESTED_SCHEMES, Comparison
from ..solving.result import RATES
from .folder import Journal, Row, claimed, journal_writer, read_journal, read_record
from .parallel import check_jobs, progress_bar, run_tasks, warm_up
from .study import Study, make_study, read_study, solver_settings
from .table import FAILED, Sweep


def sweep(
    study: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Sweep:
    """Run a study, or resume it, and write its tables and plots to the folder `out`.

    Args:
        study: a TOML file, or a dict laid out like one. docs/studies.md lists the keys.
        jobs: local processes; all cores by default.
        scheduler: the address of a Dask scheduler to use instead.
        progress: whether to show a bar on standard error.
    """
    from .figure import plot_sweep

    checked = make_study(study) if isinstance(study, Mapping) else read_study(user_path(study))
    check_jobs(jobs, scheduler)
    with claimed(folder := user_path(out), checked):
        table = run_study(checked, folder, jobs, scheduler, "Sweep" if progress else None)
        plot_sweep(checked, table, folder / "secrecy_rate")
    return table


def load_sweep(folder: str | PathLike[str]) -> Sweep:
    """The solves that a sweep's folder holds so far."""
    return Sweep(read_record(user_path(folder))[1], read_journal(user_path(folder)))


class _Task(NamedTuple):
    """The schemes of one draw at one point. `kept` has the rows that need not be solved again."""

    point: int
    realization: int
    schemes: list[str]
    kept: dict[str, Row]
    scenario: Scenario
    solver: dict[str, Any]
    seed: int


def run_study(
    study: Study, folder: Path, jobs: int | None, scheduler: str | None, label: str | None
) -> Sweep:
    """Solve whatever a claimed folder lacks and write its tables. `label` names the bar."""
    journal = read_journal(folder)
    tasks = list(_tasks(study, journal))
    lacking = {task[:2]: len(task.schemes) - len(task.kept) for task in tasks}
    total = len(study.points) * sum(study.realizations.values())
    done = total - sum(lacking.values())
    with (
        journal_writer(folder) as append,
        progress_bar(label or "", total, done, shown=label is not None) as advance,
        closing(run_tasks(_solve, tasks, jobs, scheduler)) as outcomes,
    ):
        for point, draw, rows in outcomes:
            append(point, draw, rows)
            journal[point, draw] = rows
            advance(lacking[point, draw])
    table = Sweep(study, journal)
    table.write_tables(folder)
    return table


def _tasks(study: Study, journal: Journal) -> Iterator[_Task]:
    """A failed row is tried again, since its cause may have passed."""
    settings = [study.setting(point) for point in range(len(study.points))]
    for draw, seed in enumerate(study.channel_seeds):
        schemes = [scheme for scheme, count in study.realizations.items() if draw < count]
        for point, setting in enumerate(settings):
            rows = journal.get((point, draw), ())
            kept = {row["scheme"]: row for row in rows if row["status"] != FAILED}
            # A scheme that this draw lacks may offer the wider ones a better design.
            for place, scheme in enumerate(NESTED_SCHEMES):
                if scheme in schemes and scheme not in kept:
                    kept = {s: row for s, row in kept.items() if s not in NESTED_SCHEMES[:place]}
            if len(kept) < len(schemes):
                yield _Task(point, draw, schemes, kept, *setting, seed)


def _solve(task: _Task) -> tuple[int, int, list[Row]]:
    warm_up()
    settings = solver_settings({"seed": task.seed} | task.solver)

    @cache
    def comparison() -> Comparison:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # Given at the start.
            return Comparison(task.scenario.draw(task.seed), task.schemes, settings)

    def solved(scheme: str) -> Row:
        row: Row = {"scheme": scheme, "channel_seed": task.seed, "solver_seed": settings.seed}
        row |= dict.fromkeys(RATES) | {"converged": False, "status": FAILED}
        row |= {"error": "", "seconds": None}
        try:
            outcome = comparison().solve(scheme)
            row |= {name: getattr(outcome, name) for name in (*RATES, "converged", "seconds")}
        except Exception as error:  # One bad draw must not cost the sweep.
            return row | {"error": f"{type(error).__name__}: {error}"}
        if settings.streams == "auto":
            row["streams_used"] = outcome.W.shape[1] // len(outcome.secrecy_rates)
        if len(outcome.secrecy_rates) > 1:
            row |= {f"secrecy_rate_{k}": r for k, r in enumerate(outcome.secrecy_rates.tolist(), 1)}
        if settings.artificial_noise:
            row["noise_share"] = outcome.noise_share
        if settings.power_cap or settings.target_rate:
            row["power_used_dbw"] = round(to_db(outcome.power), 9)
        return row | {"status": outcome.status.name}

    return task.point, task.realization, [task.kept.get(s) or solved(s) for s in task.schemes]
