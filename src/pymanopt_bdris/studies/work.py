"""What a sweep still has to solve, one draw at one point at a time, and the solving of it."""

import math
import warnings
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._checks import Infeasible, InputError, InputWarning
from ..kernels.waiting import PLAIN_SOLVE, expecting
from ..model.band import AnyChannels
from ..model.scenario import Scenario
from ..model.units import to_db
from ..solving.compare import Comparison
from ..solving.judge import OwnNumbers
from ..solving.result import RATES, Outcome
from ..solving.schemes import NESTED_SCHEMES, SOLVE
from ..solving.settings import Settings
from ..solving.solve import solve
from .code import described
from .designs import fetched, packed, unpacked
from .journal import FAILED, OUT_OF_REACH, REPORTED, Row, Solves
from .metrics import measured
from .questions import columns, own_numbers
from .sources import SAME_MARK, mark
from .study import Study

# On this many draws, a sweep looks whether more streams would gain.
_PROBED = 3


class Amendment(NamedTuple):
    """What a solve that was made earlier still lacks."""

    metrics: list[str]
    design: bytes  # as it was kept, if it was


class Task(NamedTuple):
    point: int
    realization: int
    seed: int
    known: dict[str, float]  # the rates of the schemes that are solved already
    mark: float  # of the channels that those were solved on, or NaN
    channels: AnyChannels | None  # if they are stored, so that no worker is sent them all
    amendments: dict[str, Amendment]
    unsolved: list[str]  # the schemes that are still to be solved


class Done(NamedTuple):
    point: int
    realization: int
    rows: list[Row]
    mark: float | None
    new: int  # how many of the rows were lacking
    advice: str = ""


def tasks(solves: Solves, folder: Path) -> Iterator[Task]:
    """A failed row or metric is tried again, since its cause may have passed."""
    study, values = solves.study, solves.values
    finished = {label: solves.finished(label) for label in study.schemes}
    lacking = {label: solves.lacking(label) for label in study.schemes}

    def amendment(label: str, at: tuple[int, int]) -> Amendment:
        place = solves.designs[label][at].tolist() if label in solves.designs else (0, 0)
        metrics = [name for name in study.metrics if math.isnan(values[label][name].item(at))]
        return Amendment(metrics, fetched(folder, *place) if place[1] else b"")

    for draw, point in np.argwhere(np.any(list(lacking.values()), axis=0).T):
        at = point, draw = int(point), int(draw)
        known = {s: values[s]["secrecy_rate"].item(at) for s in study.schemes if finished[s][at]}
        stored = study.source[draw] if isinstance(study.source, list) else None
        amendments = {label: amendment(label, at) for label in known if lacking[label][at]}
        seed, mark = study.channel_seeds.item(draw), solves.marks.item(at)
        unsolved = [label for label in study.schemes if lacking[label][at] and label not in known]
        yield Task(point, draw, seed, known, mark, stored, amendments, unsolved)


def plain_seconds(solves: Solves) -> float:
    """About what the lacking solves would cost before the kernels are compiled."""
    study, total = solves.study, 0.0
    for label in study.schemes:
        is_kept = solves.designs[label][..., 1] > 0 if label in solves.designs else np.False_
        lacking = (solves.lacking(label) & ~is_kept).sum(axis=1)
        for point in np.flatnonzero(lacking):
            schemes, shared = study.comparisons[point]
            if not callable((scheme := schemes[label]).how):
                settings = scheme.settings(shared)
                is_chosen = scheme.how in ("FC", "GC", SOLVE)  # The others ignore `method`.
                total += lacking[point] * (settings._plain_seconds or PLAIN_SOLVE * (not is_chosen))
    return total


@cache
def _get_ready() -> None:
    """Load the solver's modules, once in each process, so that no task is timed meanwhile."""
    solve(Scenario(transmit_antennas=1, elements=1).draw())


def solve_task(study: Study, ahead: float, task: Task) -> Done:
    """Solve one draw at one point. `ahead` is the `plain_seconds` of the whole sweep."""
    _get_ready()
    with expecting(ahead):
        return _done(study, task)


def _done(study: Study, task: Task) -> Done:
    compared, given = study.comparisons[task.point]
    schemes = {s: v for s, v in compared.items() if task.realization < study.realizations[s]}
    shared = {"seed": task.seed} | given
    lacking = task.unsolved
    done = Done(task.point, task.realization, [], None, len(lacking) + len(task.amendments))
    # Only these give warnings, which came at the start. Silencing them takes time.
    noisy = "csi_error" in shared or "hardware" in shared or study.labelled
    with (
        warnings.catch_warnings(action="ignore", category=InputWarning) if noisy else nullcontext()
    ):
        try:
            channels = task.channels or study.draw(task.point, task.realization, task.seed)
            drawn = mark(channels) if study.channels else None
            if (
                drawn is not None
                and len(lacking) < len(schemes)
                and abs(drawn - task.mark) > SAME_MARK
            ):
                raise ValueError("These are not the channels that the other schemes were given.")
        except (Exception, SystemExit) as error:  # One bad draw must not cost the sweep.
            rows = [_failed(label, shared["seed"], error) for label in lacking]
            rows += [_unmeasured(s, a, described(error)) for s, a in task.amendments.items()]
            return done._replace(rows=rows)
        comparison = Comparison(channels, schemes, shared, task.known)
        solved = [_solved(comparison, label, study) for label in lacking]
        probed = solved if task.realization < _PROBED else []
        advice = next(filter(None, (_advice(comparison, *each) for each in probed)), "")
        rows = [row for row, _ in solved]
        rows += [_amended(comparison, *each, study) for each in task.amendments.items()]
        ordered = task.known and "hardware" not in shared
        overtaken = list(_overtaken(task.known, rows[: len(lacking)])) if ordered else []
        comparison.known = {s: rate for s, rate in task.known.items() if s not in overtaken}
        again = (_solved(comparison, label, study)[0] for label in overtaken)
        rows += [row for row in again if "secrecy_rate" in row]
    return done._replace(rows=rows, mark=drawn, advice=advice)


def _overtaken(known: dict[str, float], rows: list[Row]) -> Iterator[str]:
    """The wider schemes to which one of these rows offers a better design than they have."""
    new, best = {row["scheme"]: row.get("secrecy_rate", 0.0) for row in rows}, -math.inf
    for label in reversed(NESTED_SCHEMES):
        if known.get(label, math.inf) < best:
            yield label
        best = max(best, new.get(label, -math.inf))


def _solved(comparison: Comparison, label: str, study: Study) -> tuple[Row, Outcome | None]:
    settings = comparison.settings[label]
    try:
        outcome = comparison.solve(label)
        names = RATES[:-1] if study.bound == "none" else RATES
        row = {name: getattr(outcome, name) for name in names}
        if study.bound == "certified":
            row["certified_bound"] = outcome.certify().upper_bound
        row = {name: x for name, x in row.items() if x != math.inf}  # There may be no bound.
        row |= {"quantities": own} if (own := columns(outcome)) else {}
        if outcome._is_timed:
            row["seconds"] = outcome.seconds
    except OwnNumbers as given:
        return _reported(label, settings.seed, given), None
    except Infeasible:
        return {"scheme": label, "solver_seed": settings.seed, "status": OUT_OF_REACH}, None
    except (Exception, SystemExit) as error:
        return _failed(label, settings.seed, error), None
    row |= {"scheme": label, "solver_seed": settings.seed, "status": outcome.status.name}
    row |= _further(outcome, settings)
    if study.keeps_designs:
        row["design"] = packed(outcome)
    if study.measures:
        row["metrics"] = measured(study.measures, outcome)
    return row, outcome


def _advice(comparison: Comparison, row: Row, outcome: Outcome | None) -> str:
    with suppress(Exception):  # A hint is not worth a row.
        return comparison.advice(row["scheme"], outcome) if outcome else ""
    return ""


def _amended(comparison: Comparison, label: str, lacking: Amendment, study: Study) -> Row:
    """From the kept design. Without one the solve is made again, and replaces the whole row."""
    with suppress(Exception):  # The file may be damaged.
        design = unpacked(lacking.design, comparison, label)
        metrics = {name: study.measures[name] for name in lacking.metrics}
        return {"scheme": label, "metrics": measured(metrics, design)}
    row = _solved(comparison, label, study)[0]
    return _unmeasured(label, lacking, row["error"]) if "error" in row else row


def _unmeasured(label: str, lacking: Amendment, reason: str) -> Row:
    return {"scheme": label, "metrics": dict.fromkeys(lacking.metrics, reason)}


def _further(outcome: Outcome, settings: Settings) -> Row:
    row: Row = {}
    if settings.streams == "auto":
        row["streams_used"] = outcome.settings.streams
    if len(outcome.secrecy_rates) > 1:
        row |= {f"secrecy_rate_{k}": r for k, r in enumerate(outcome.secrecy_rates.tolist(), 1)}
    if outcome.V.size:
        row["noise_share"] = outcome.noise_share
    if outcome.circuit:
        row["parts"] = len(outcome.circuit.ports)
    if (settings.power_cap or outcome._messages or not settings.is_plain) and outcome.power:
        row["power_used_dbw"] = round(to_db(outcome.power), 9)
    return row


def _reported(label: str, seed: int, given: OwnNumbers) -> Row:
    row = {"scheme": label, "solver_seed": seed, "status": REPORTED, "seconds": given.seconds}
    try:
        return row | own_numbers(given.numbers)
    except InputError as error:
        return _failed(label, seed, error)


def _failed(label: str, seed: int, error: BaseException) -> Row:
    return {"scheme": label, "solver_seed": seed, "status": FAILED, "error": described(error)}
