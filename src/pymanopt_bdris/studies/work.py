"""What a sweep still has to solve, one draw at one point at a time, and the solving of it."""

import math
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from functools import cache
from typing import NamedTuple

import numpy as np

from .._checks import InputWarning
from ..methods.acceleration import PLAIN_SOLVE, expect
from ..model.channels import Channels
from ..model.scenario import Scenario
from ..model.units import to_db
from ..solving.compare import Comparison
from ..solving.result import RATES, Outcome
from ..solving.schemes import NESTED_SCHEMES, SOLVE
from ..solving.settings import Settings
from ..solving.solve import solve
from .code import described
from .journal import FAILED, Row, Solves
from .sources import SAME_MARK, mark
from .study import Study

# On this many draws, a sweep looks whether more streams would gain.
_PROBED = 3


class Task(NamedTuple):
    point: int
    realization: int
    seed: int
    known: dict[str, float]  # the rates of the schemes that are solved already
    mark: float  # of the channels that those were solved on, or NaN
    channels: Channels | None  # if they are stored, so that no worker is sent them all


class Done(NamedTuple):
    point: int
    realization: int
    rows: list[Row]
    mark: float | None
    new: int  # how many of the rows were lacking
    advice: str = ""


def tasks(solves: Solves) -> Iterator[Task]:
    """A failed row is tried again, since its cause may have passed."""
    study = solves.study
    finished = {label: solves.finished(label) for label in study.schemes}
    for draw, seed in enumerate(map(int, study.channel_seeds)):
        wanted = [label for label, count in study.realizations.items() if draw < count]
        stored = study.source[draw] if isinstance(study.source, list) else None
        for point in range(len(study.points)):
            at = point, draw
            known = {
                s: solves.values[s]["secrecy_rate"].item(at) for s in wanted if finished[s][at]
            }
            if len(known) < len(wanted):
                yield Task(point, draw, seed, known, solves.marks.item(at), stored)


def plain_seconds(solves: Solves) -> float:
    """About what the lacking solves would cost before the kernels are compiled."""
    study, total = solves.study, 0.0
    for label, count in study.realizations.items():
        lacking = count - solves.finished(label).sum(axis=1)
        for point in np.flatnonzero(lacking):
            schemes, shared = study.comparisons[point]
            if not callable((scheme := schemes[label]).how):
                settings = scheme.settings(shared)
                is_chosen = scheme.how in ("FC", "GC", SOLVE)  # The others ignore `method`.
                total += lacking[point] * (settings._plain_seconds or PLAIN_SOLVE * (not is_chosen))
    return total


@cache
def _get_ready(ahead: float) -> None:
    """Once in each process, so that no task is timed while modules load or kernels compile."""
    expect(ahead)
    solve(Scenario(elements=4).draw())


def solve_task(study: Study, ahead: float, task: Task) -> Done:
    """`ahead` is the `plain_seconds` of the whole sweep."""
    _get_ready(ahead)
    compared, given = study.comparisons[task.point]
    schemes = {s: v for s, v in compared.items() if task.realization < study.realizations[s]}
    shared = {"seed": task.seed} | given
    lacking = [label for label in schemes if label not in task.known]
    # Only these give warnings, which came at the start. Silencing them takes time.
    noisy = "csi_error" in shared or "hardware" in shared or study.labelled
    with (
        warnings.catch_warnings(action="ignore", category=InputWarning) if noisy else nullcontext()
    ):
        try:
            channels = task.channels or study.draw(task.point, task.realization, task.seed)
            drawn = mark(channels) if study.channels else None
            if drawn is not None and task.known and abs(drawn - task.mark) > SAME_MARK:
                raise ValueError("These are not the channels that the other schemes were given.")
        except (Exception, SystemExit) as error:  # One bad draw must not cost the sweep.
            rows = [_failed(label, shared["seed"], error) for label in lacking]
            return Done(task.point, task.realization, rows, None, len(lacking))
        comparison = Comparison(channels, schemes, shared, task.known)
        advice: list[str] | None = [] if task.realization < _PROBED else None
        rows = [_row(comparison, label, study.bound, advice) for label in lacking]
        ordered = task.known and "hardware" not in shared
        overtaken = list(_overtaken(task.known, rows)) if ordered else []
        comparison.known = {s: rate for s, rate in task.known.items() if s not in overtaken}
        again = (_row(comparison, label, study.bound) for label in overtaken)
        rows += [row for row in again if row["status"] != FAILED]
    return Done(task.point, task.realization, rows, drawn, len(lacking), *(advice or ()))


def _overtaken(known: dict[str, float], rows: list[Row]) -> Iterator[str]:
    """The wider schemes to which one of these rows offers a better design than they have."""
    new, best = {row["scheme"]: row.get("secrecy_rate", 0.0) for row in rows}, -math.inf
    for label in reversed(NESTED_SCHEMES):
        if known.get(label, math.inf) < best:
            yield label
        best = max(best, new.get(label, -math.inf))


def _row(comparison: Comparison, label: str, bound: str, advice: list[str] | None = None) -> Row:
    """An empty `advice` is given a line, if there is any to give."""
    settings = comparison.settings[label]
    try:
        outcome = comparison.solve(label)
        names = RATES[:-1] if bound == "none" else RATES
        row = {name: getattr(outcome, name) for name in names}
        if outcome._is_timed:
            row["seconds"] = outcome.seconds
        if advice == [] and (line := comparison.advice(label, outcome)):
            advice.append(line)
        if bound == "certified":
            row["certified_bound"] = outcome.certify().upper_bound
    except (Exception, SystemExit) as error:
        return _failed(label, settings.seed, error)
    row |= {"scheme": label, "solver_seed": settings.seed, "status": outcome.status.name}
    return row | _further(outcome, settings)


def _further(outcome: Outcome, settings: Settings) -> Row:
    row: Row = {}
    if settings.streams == "auto":
        row["streams_used"] = outcome.W.shape[1] // len(outcome.secrecy_rates)
    if len(outcome.secrecy_rates) > 1:
        row |= {f"secrecy_rate_{k}": r for k, r in enumerate(outcome.secrecy_rates.tolist(), 1)}
    if outcome.V.size:
        row["noise_share"] = outcome.noise_share
    if outcome.circuit:
        row["parts"] = len(outcome.circuit.ports)
    if (settings.power_cap or settings.target_rate) and outcome.power:
        row["power_used_dbw"] = round(to_db(outcome.power), 9)
    return row


def _failed(label: str, seed: int, error: BaseException) -> Row:
    return {"scheme": label, "solver_seed": seed, "status": FAILED, "error": described(error)}
