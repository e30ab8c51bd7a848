"""A sweep's solves: in memory as arrays, and on disk as a journal that lets a run resume."""

import json
import math
import re
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array
from ..methods.run import Status
from ..solving.result import RATES
from .metrics import COLUMNS, FURTHER
from .study import Study

JOURNAL = "journal.jsonl"
# A scheme that is `REPORTED` gave its own numbers, and no design.
FAILED, OUT_OF_REACH, REPORTED = "FAILED", "OUT_OF_REACH", "REPORTED"
# The codes in `Solves.status`. 0 is a solve that is still to be made.
STATUSES = ("", FAILED, OUT_OF_REACH, REPORTED, *Status.__members__)
SUCCESSES = [REPORTED, *(status.name for status in Status if status.is_success)]

Row = dict[str, Any]
_AT_RISK = 0.1
_is_number = cache(re.compile("|".join((*RATES, "seconds", *FURTHER))).fullmatch)
# Folders before version 4 hold a target that was out of reach as a failure with this reason.
_was_out_of_reach = re.compile(r"target_rate = .* is out of reach: .* raising it may help").search
# A solve that is made again keeps its metrics if its rates are this close to what they were.
_SAME = 1e-9


class Solves:
    """For each scheme, arrays of points x realisations. A solve takes about 50 bytes."""

    def __init__(self, study: Study) -> None:
        self.study, shape = study, (len(study.points), study.draws)
        empty = partial(np.full, shape, np.nan)
        self.status = {label: np.zeros(shape, np.int8) for label in study.schemes}
        self.values: dict[str, dict[str, Array]] = {s: defaultdict(empty) for s in study.schemes}
        self.quantities: set[str] = set()  # the names of their columns
        self.marks = empty()  # of the user's own channels
        self._seeds = {label: np.zeros(shape, np.int64) for label in study.schemes}
        self.errors: dict[str, dict[tuple[int, int], str]] = {s: {} for s in study.schemes}
        # Why a metric has no value, by its name, the scheme, the point and the realisation.
        self.unmeasured: dict[tuple[str, str, int, int], str] = {}
        # Where each kept design begins in its file, and its length.
        self.designs: dict[str, Array] = defaultdict(partial(np.zeros, (*shape, 2), np.int64))

    def add(self, point: int, realization: int, rows: list[Row], mark: float | None) -> None:
        """A row without a status only adds metrics to an earlier one."""
        at = point, realization
        if mark is not None:
            self.marks[at] = mark
        for row in rows:
            label = row["scheme"]
            if "status" in row:
                self._put(label, at, row)
            for name, value in row.get("metrics", {}).items():
                if name in self.study.metrics and isinstance(value, str):
                    self.unmeasured[name, label, *at] = sys.intern(value)
                elif name in self.study.metrics:
                    self.unmeasured.pop((name, label, *at), None)
                    self.values[label][name][at] = value

    def _put(self, label: str, at: tuple[int, int], row: Row) -> None:
        values = self.values[label]
        if self.status[label].item(at):  # The earlier row may have had other columns.
            self.errors[label].pop(at, None)
            is_same = all(abs(values[k][at] - row.get(k, np.nan)) < _SAME for k in RATES[:2])
            for name, array in values.items():
                if not (is_same and name in self.study.metrics):
                    array[at] = np.nan
            if label in self.designs and not is_same:
                self.designs[label][at] = 0
        status = OUT_OF_REACH if _was_out_of_reach(row.get("error", "")) else row["status"]
        self.status[label][at] = STATUSES.index(status)
        self._seeds[label][at] = row["solver_seed"]
        if status == FAILED:
            self.errors[label][at] = sys.intern(row["error"])
        if "design" in row:
            self.designs[label][at] = row["design"]
        for name, value in row.items():
            if value is not None and _is_number(name):
                values[name][at] = value
        for name, value in row.get("quantities", {}).items():
            if name not in (*self.study.metrics, *COLUMNS):
                values[name][at] = value
                self.quantities.add(name)

    def forget(self, name: str) -> None:
        """All of a scheme, or of a metric."""
        self.unmeasured = {key: why for key, why in self.unmeasured.items() if name not in key[:2]}
        for values in self.values.values() if name in self.study.metrics else ():
            values.pop(name, None)
        if name in self.status:
            self.status[name][:] = 0
            self.values[name].clear()
            self.errors[name].clear()
            self.designs.pop(name, None)

    def count(self, label: str, *statuses: str) -> Array:
        """At each point, how many solves of this scheme ended in one of these ways."""
        return np.isin(self.status[label], list(map(STATUSES.index, statuses))).sum(axis=1)

    def finished(self, label: str) -> Array:
        """Where the solve gave a design, or numbers."""
        return self.status[label] > STATUSES.index(OUT_OF_REACH)

    def out_of_reach(self, label: str) -> Array:
        """Where it showed that no design meets the limits. That is an outcome, and is kept."""
        return self.status[label] == STATUSES.index(OUT_OF_REACH)

    def has_values(self, name: str) -> bool:
        """Whether the scheme or the metric of this name has any result."""
        if name in self.status:
            return bool((self.finished(name) | self.out_of_reach(name)).any())
        return not all(np.isnan(values[name]).all() for values in self.values.values())

    def lacking(self, label: str) -> Array:
        """Where the study asks for a solve, a metric or a design that is not yet here."""
        study, whole = self.study, self.finished(label)
        for name in study.metrics:
            whole &= ~np.isnan(self.values[label][name])
        if study.keeps_designs:
            whole &= self.designs[label][..., 1] > 0
        wanted = np.zeros_like(whole)
        wanted[study.solved, : study.realizations[label]] = True
        is_final = np.isin(self.status[label], list(map(STATUSES.index, (OUT_OF_REACH, REPORTED))))
        return wanted & ~whole & ~is_final

    @property
    def further(self) -> list[str]:
        names = {name for values in self.values.values() for name in values}
        by_length = sorted(names, key=lambda name: (len(name), name))
        own = [name for kind in FURTHER for name in by_length if re.fullmatch(kind, name)]
        asked = sorted(names.intersection(self.quantities) - {*own}, key=_in_order)
        return [*own, *asked, *self.study.metrics]

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each solve with its point, in the order of the tables."""
        further, seeds = self.further, self.study.channel_seeds
        for at in np.ndindex(self.marks.shape):
            for label, values in self.values.items():
                if not (status := STATUSES[self.status[label].item(at)]):
                    continue
                known = {k: x for k, a in values.items() if not math.isnan(x := a.item(at))}
                known |= {k: int(known[k]) for k in ("streams_used", "parts") if k in known}
                row = {"scheme": label, "realization": at[1], "channel_seed": seeds.item(at[1])}
                row["solver_seed"] = self._seeds[label].item(at)
                row |= {name: known.get(name) for name in RATES}
                row |= {"converged": status in SUCCESSES, "status": status}
                row |= {"error": self.errors[label].get(at, ""), "seconds": known.get("seconds")}
                yield at[0], row | {name: known[name] for name in further if name in known}


def _in_order(name: str) -> tuple[bool, str, int]:
    """The value comes first, and each vector's entries follow their sum."""
    stem, _, last = name.rpartition("_")
    return (name != "value", stem, int(last)) if last.isdigit() else (name != "value", name, 0)


def read_journal(folder: Path, study: Study, points: list[dict[str, Any]]) -> Solves:
    """The solves of this study. The last row of each counts, and a line cut short is passed over.

    The journal numbers `points` in the order in which they were added to the folder.
    """
    solves, places = Solves(study), list(map(study.index, points))
    with suppress(FileNotFoundError), (folder / JOURNAL).open("rb") as file:
        for line in file:
            with suppress(ValueError, LookupError, TypeError):
                entry = json.loads(line)
                if "forget" in entry:
                    solves.forget(entry["forget"])
                elif (point := places[entry["point"]]) is not None:
                    rows = [row for row in entry["rows"] if row["scheme"] in solves.status]
                    solves.add(point, entry["realization"], rows, entry.get("mark"))
    return solves


@contextmanager
def journal_writer(folder: Path) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Entries are held back only while a kill would lose under `_AT_RISK` seconds of solving."""
    held: list[dict[str, Any]] = []
    seconds, written = 0.0, time.monotonic()

    def write() -> None:
        nonlocal seconds, written
        # The newline comes first, to close a line that an earlier run left unfinished.
        text = "".join(f"\n{json.dumps(entry)}" for entry in held)
        held.clear()
        seconds, written = 0.0, time.monotonic()
        try:
            with (folder / JOURNAL).open("ab") as file:
                file.write(text.encode())
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Mend that, then run the same "
                "command to resume."
            ) from error

    def append(entry: dict[str, Any]) -> None:
        nonlocal seconds
        held.append(entry)
        seconds += sum(row.get("seconds", 0.0) for row in entry.get("rows", ()))
        if max(seconds, time.monotonic() - written) > _AT_RISK:
            write()

    try:
        yield append
    finally:
        if held:
            write()
