"""`bdris sweep` and `bdris reproduce`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from .arguments import Jobs, Scheduler
from .report import note

if TYPE_CHECKING:
    from ..studies.table import Sweep

Out = Annotated[Path, Option(metavar="DIR", help="The folder to write to, or to resume in.")]
_MOST_ROWS = 60


def sweep(
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="What to vary, and over what.")],
    out: Out,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a study of your own. Run it again to resume."""
    from ..studies.sweep import sweep

    with _resumable():
        table = sweep(study, out, jobs=jobs, scheduler=scheduler)
    _print_means(table)
    _finish([table], f"Tables and plots are in {out}")


def reproduce(
    out: Out,
    figures: Annotated[
        list[str] | None,
        Argument(
            metavar="[FIGURE]...",
            show_default="all",
            help="convergence, starts, running-time, transmit-antennas, power, elements, "
            "bob-position, eve-antennas, bob-antennas, csi-error, bob-and-eve or rician.",
        ),
    ] = None,
    realizations: Annotated[int, Option(help="Channel draws per point; 2 is a quick run.")] = 200,
    slow_realizations: Annotated[
        int | None,
        Option(help="Draws for AO and the timings; 0 leaves AO out.", show_default="1 in 20"),
    ] = None,
    method: Annotated[
        str, Option(help="p-prcgd leaves out the default solver's FC and GC.")
    ] = "auto",
    seed: Annotated[int, Option(help="Seeds the channels and the starts.")] = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Regenerate the paper's figures. Run it again to resume."""
    from ..paper.reproduce import reproduce

    with _resumable():
        tables = reproduce(
            out,
            figures or (),
            realizations=realizations,
            slow_realizations=slow_realizations,
            method=method,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
        )
    _finish(tables.values(), f"Figures are in {out}")


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        note("Interrupted. Finished solves are kept: run the same command to resume.")
        raise Exit(130) from None


def _print_means(table: "Sweep") -> None:
    """A line per point, a column per scheme."""
    lines: dict[tuple[str, ...], list[str]] = {}
    schemes: dict[str, None] = {}
    for row in table.summary():
        keys = list(row)[: list(row).index("scheme")]
        rate = "failed" if row[table.headline] is None else f"{row[table.headline]:.4f}"
        lines.setdefault(tuple(str(row[key]) for key in keys), []).append(rate)
        schemes[row["scheme"]] = None
    cells = [[*keys, *schemes], *([*point, *rates] for point, rates in lines.items())]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rates = table.headline == "secrecy_rate"
    print("Mean secrecy rate (bits/s/Hz)" if rates else "Mean least power (dBW)")
    for line in cells[: _MOST_ROWS + 1]:
        print("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))
    if len(lines) > _MOST_ROWS:
        print(f"... and {len(lines) - _MOST_ROWS} more in summary.csv")


def _finish(tables: Iterable["Sweep"], where: str) -> None:
    tables = list(tables)
    errors = [row["error"] for table in tables for row in table.rows if row["error"]]
    if tables:
        solves, early = sum(len(t.rows) for t in tables), sum(t.not_converged for t in tables)
        print(f"{solves} solves: {len(errors)} failed, {early} not converged.")
    print(where)
    if errors:
        note(f"Failed solves are in results.csv and in no mean. The first: {errors[0]}")
        raise Exit(1)
