"""The solves of a sweep, and statistics over their realisations."""

import csv
import io
import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import one_of
from .._linalg import Array
from .._statistics import estimate
from ..files.writing import write_text
from ..model.units import to_db
from ..solving.result import RATES
from .errors import label
from .folder import Journal, Row
from .study import POWERS, Study

FAILED = "FAILED"
_FURTHER = ("secrecy_rate_", "streams_used", "noise_share", "power_used_dbw")


def column(key: str, value: Any) -> tuple[str, Any]:
    """A varied key and its value as the table shows them: powers in decibels, lists as JSON."""
    if key == "power":
        return "power_dbw", round(to_db(value), 9)
    if key in POWERS:
        return f"{key}_dbm", round(to_db(value) + 30, 9)
    if isinstance(value, dict):
        return key, label(value)
    return key, json.dumps(value) if isinstance(value, list) else value


class Sweep:
    """A sweep's table. `rows` has a dict per solve, as in results.csv; failures have no rates."""

    def __init__(self, study: Study, journal: Journal) -> None:
        self._study, self._journal = study, journal
        self._labels = [dict(column(*item) for item in point.items()) for point in study.points]
        self.rows: list[Row] = [
            {key: value for key, value in row.items() if key != "seconds"} for row in self._solves()
        ]

    @property
    def failed(self) -> int:
        return sum(row["status"] == FAILED for row in self.rows)

    @property
    def not_converged(self) -> int:
        """Solves that ended early with a feasible design. They are part of the means."""
        return sum(not row["converged"] for row in self.rows) - self.failed

    @cached_property
    def further_quantities(self) -> list[str]:
        """The columns that only some studies have, such as each Bob's rate or the power used."""
        keys = dict.fromkeys(key for row in self.rows for key in row)
        return [key for key in keys if key.startswith(_FURTHER)]

    @property
    def headline(self) -> str:
        """The quantity to show. At a target rate, it is the power that tells the schemes apart."""
        targeted = "target_rate" in self._study.fixed | self._study.vary
        return "power_used_dbw" if targeted and self.further_quantities else "secrecy_rate"

    def samples(self, scheme: str, quantity: str = "secrecy_rate") -> Array:
        """A points x realisations array of a rate or of "seconds", NaN where there is none."""
        study = self._study
        one_of("scheme in this sweep:", scheme, study.schemes)
        one_of("quantity", quantity, (*RATES, "seconds", *self.further_quantities))
        values = np.full((len(study.points), len(study.channel_seeds)), np.nan)
        for task, rows in self._journal.items():
            for row in rows:
                if row["scheme"] == scheme and row["status"] != FAILED:
                    values[task] = row.get(quantity, np.nan)
        return values

    def summary(self) -> list[Row]:
        """A dict per point and scheme, as in summary.csv."""
        counts: dict[tuple[int, str], Counter[str]] = defaultdict(Counter)
        for (point, _), rows in self._journal.items():
            for row in rows:
                counts[point, row["scheme"]][row["status"]] += 1
        quantities = (*RATES, *self.further_quantities)
        samples = {
            (s, name): self.samples(s, name) for s in self._study.schemes for name in quantities
        }
        summary = []
        for (point, varied), scheme in product(enumerate(self._labels), self._study.schemes):
            statuses = counts[point, scheme]
            solved = statuses.total() - statuses[FAILED]
            row = varied | {"scheme": scheme, "solved": solved, "failed": statuses[FAILED]}
            row["not_converged"] = solved - statuses["CONVERGED"]
            for rate in quantities:
                mean, margin = estimate(samples[scheme, rate][point])
                for name, value in ((rate, mean), (f"{rate}_ci95", margin)):
                    row[name] = None if math.isnan(value) else value
            summary.append(row)
        return summary

    def _solves(self) -> Iterable[Row]:
        for (point, realization), rows in sorted(self._journal.items()):
            for row in rows:
                yield (
                    self._labels[point]
                    | {"scheme": row["scheme"], "realization": realization}
                    | row
                )

    def write_tables(self, folder: Path) -> None:
        write_csv(folder / "results.csv", self.rows)
        write_csv(folder / "summary.csv", self.summary())
        # Apart from the results, which are the same on every run.
        kept = (*self._labels[0], "scheme", "realization", "seconds")
        write_csv(folder / "timings.csv", [{k: row[k] for k in kept} for row in self._solves()])


def write_csv(path: Path, rows: list[Row]) -> None:
    text = io.StringIO()
    columns = dict.fromkeys(key for row in rows for key in row)
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())
