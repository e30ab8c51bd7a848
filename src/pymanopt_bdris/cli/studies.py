"""`bdris sweep` and `bdris reproduce`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from .arguments import Jobs, Scheduler
from .report import note

if TYPE_CHECKING:
    from ..studies.table import Sweep

Out = Annotated[Path, Option(metavar="DIR", help="The folder to write to, or to resume in.")]


def sweep(
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="What to vary, and over what.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder to write to, or to resume in.", show_default="none"),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    keep_designs: Annotated[
        bool, Option("--keep-designs", help="Keep them, so that a new metric needs no new solve.")
    ] = False,
    replace: Annotated[
        bool, Option("--replace", help="Discard the sweep that the folder holds.")
    ] = False,
    redo: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Compute this scheme or metric afresh, as after an edit."),
    ] = None,
) -> None:
    """Run a study of your own, and any code that it names. Run it again to resume."""
    from ..studies.sweep import sweep

    with _resumable() if out else nullcontext():
        table = sweep(
            study,
            out,
            keep_designs=keep_designs,
            redo=redo or (),
            replace=replace,
            jobs=jobs,
            scheduler=scheduler,
        )
    print(table)
    _finish([table], f"Tables and plots are in {out}" if out else "To keep them, give --out DIR.")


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


def _finish(tables: Iterable["Sweep"], where: str) -> None:
    tables = list(tables)
    if tables:
        missed = sum(sum(table._counts("OUT_OF_REACH").values()) for table in tables)
        solves = sum(row["solved"] + row["failed"] for table in tables for row in table.summary())
        failed, early = sum(t.failed for t in tables), sum(t.not_converged for t in tables)
        unmet = f", {missed} out of reach" if missed else ""
        print(f"{solves + missed} solves: {failed} failed, {early} not converged{unmet}.")
    print(where)
    if first := next((error for table in tables for error in table.errors), None):
        note(f"What failed is in no mean. The first reason: {first}")
        raise Exit(1)
