"""Running a study into a folder."""

from collections.abc import Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ..model.scenario import Scenario
from ..solving.compare import Comparison
from ..solving.result import RATES
from .folder import Row, claimed, journal_writer, read_journal, read_record
from .parallel import check_jobs, progress_bar, run_tasks, warm_up
from .study import Study, make_study, read_study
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

    checked = make_study(study) if isinstance(study, Mapping) else read_study(Path(study))
    check_jobs(jobs)
    with claimed(Path(out), checked):
        table = run_study(checked, Path(out), jobs, scheduler, "Sweep" if progress else None)
        plot_sweep(checked, table, Path(out) / "secrecy_rate")
    return table


def load_sweep(folder: str | PathLike[str]) -> Sweep:
    """The solves that a sweep's folder holds so far."""
    return Sweep(read_record(Path(folder))[1], read_journal(Path(folder)))


class _Task(NamedTuple):
    """All the schemes on one draw at one point."""

    point: int
    realization: int
    schemes: list[str]
    scenario: Scenario
    solver: dict[str, Any]
    seed: int


def run_study(
    study: Study, folder: Path, jobs: int | None, scheduler: str | None, label: str | None
) -> Sweep:
    """Solve whatever a claimed folder lacks and write its tables. `label` names the bar."""
    journal = read_journal(folder)
    settings = [study.setting(point) for point in range(len(study.points))]
    tasks = [
        _Task(point, draw, [s for s, n in study.realizations.items() if draw < n], *setting, seed)
        for draw, seed in enumerate(study.channel_seeds)
        for point, setting in enumerate(settings)
        if (point, draw) not in journal
    ]
    total = len(study.points) * sum(study.realizations.values())
    done = sum(map(len, journal.values()))
    with (
        journal_writer(folder) as append,
        progress_bar(label or "", total, done, shown=label is not None) as advance,
        closing(run_tasks(_solve, tasks, jobs, scheduler)) as outcomes,
    ):
        for point, draw, rows in outcomes:
            append(point, draw, rows)
            journal[point, draw] = rows
            advance(len(rows))
    table = Sweep(study, journal)
    table.write_tables(folder)
    return table


def _solve(task: _Task) -> tuple[int, int, list[Row]]:
    warm_up()
    solver: dict[str, Any] = {"seed": task.seed} | task.solver
    comparison, rows = None, []
    for scheme in task.schemes:
        row: Row = {"scheme": scheme, "channel_seed": task.seed, "solver_seed": solver["seed"]}
        row |= dict.fromkeys(RATES) | {"converged": False, "status": FAILED}
        row |= {"error": "", "seconds": None}
        try:
            comparison = comparison or Comparison(task.scenario.draw(task.seed), **solver)
            outcome = comparison.solve(scheme)
            row |= {name: getattr(outcome, name) for name in (*RATES, "converged", "seconds")}
            row["status"] = outcome.status.name
        except (
            Exception
        ) as error:  # One bad draw must not cost the sweep; its row says what failed.
            row["error"] = f"{type(error).__name__}: {error}"
        rows.append(row)
    return task.point, task.realization, rows
