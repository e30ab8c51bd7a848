"""The solves of a sweep, and statistics over their realisations."""

import json
import math
import zlib
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import one_of, warn
from .._linalg import Array
from .._statistics import estimate, outage
from ..files.tables import csv_writer, write_csv
from ..model.conditions import POWERS
from ..model.units import to_db
from ..model.vocabulary import RATE, unit_of
from ..solving.result import RATES
from .errors import label
from .journal import FAILED, OUT_OF_REACH, REPORTED, STATUSES, SUCCESSES, Row, Solves
from .questions import Aim, aim_of, is_dotted, limit_column, power_keys

# What can be plotted of every draw, even of one without a design.
SHARES = {
    "feasible": "Share of draws that are feasible",
    "out_of_reach": "Share of draws out of reach",
}
_EARLY = [status for status in STATUSES if status not in ("", FAILED, OUT_OF_REACH, *SUCCESSES)]


def column(key: str, value: Any, powers: Collection[str] = POWERS) -> tuple[str, Any]:
    """A varied key and its value as the table shows them: powers in decibels, lists as JSON."""
    if key in powers and isinstance(value, list):  # One for each Alice or Bob.
        return key, ", ".join(f"{round(to_db(each) + 30, 9):.12g}dBm" for each in value)
    if key == "power":
        return "power_dbw", round(to_db(value), 9)
    if key in powers:
        return f"{key}_dbm", round(to_db(value) + 30, 9)
    if is_dotted(key) and not isinstance(value, list):
        return limit_column(key, value)
    if isinstance(value, dict) and key == "csi_error":
        return key, label(value)
    if key == "coupling" and isinstance(value, dict) and "impedance" in value:
        return key, f"matrix {zlib.crc32(json.dumps(value).encode()):08x}"
    return key, json.dumps(value) if isinstance(value, list | dict) else value


class Rows:
    """The numbers of a sweep."""

    def __init__(self, solves: Solves) -> None:
        self._solves, self.study = solves, solves.study
        self.schemes = solves.study.schemes
        self._powers = powers = power_keys(solves.study.yielded)
        self.points = [dict(column(*x, powers) for x in p.items()) for p in solves.study.points]

    @cached_property
    def rows(self) -> list[Row]:
        """A dict for each solve, as in results.csv. Failures have no rates."""
        return [{k: v for k, v in row.items() if k != "seconds"} for row in self._rows()]

    @property
    def failed(self) -> int:
        """Solves that raised an error or gave an infeasible design. They are in no mean."""
        return sum(self._counts(FAILED).values())

    @property
    def errors(self) -> list[str]:
        """Why solves or metrics failed, each reason once."""
        return list(dict.fromkeys(reason for _, reason in self._failures()))

    def _failures(self) -> Iterator[tuple[str, str]]:
        for scheme, errors in self._solves.errors.items():
            yield from ((scheme, reason) for _, reason in sorted(errors.items()))
        for (metric, *_), reason in sorted(self._solves.unmeasured.items()):
            yield f"The metric {metric!r}", reason

    @property
    def not_converged(self) -> int:
        """Solves that ended early with a feasible design. They are part of the means."""
        return sum(self._counts(*_EARLY).values())

    @property
    def further_quantities(self) -> list[str]:
        """The columns that only some studies have, such as each Bob's rate or your metrics."""
        return self._solves.further

    @property
    def headline(self) -> str:
        """The quantity to show: what the schemes optimise. A least power is in decibels.

        If they optimise different things it is the secrecy rate, unless that is a sum in some of
        them only because their `objective` is for other rates.
        """
        aims = set().union(*self._aims.values())
        names = {aim.name for aim in aims}
        name = "power_used_dbw" if names == {"power"} else "value"
        is_shown = len(names) == 1 and names != {"secrecy_rates"}
        if len({aim.of_value for aim in aims}) == 1 < len({aim.of_rate for aim in aims}):
            is_shown = all(unit_of(aim.name) in (RATE, "") and aim.is_maximised for aim in aims)
        return name if is_shown and name in self.further_quantities else "secrecy_rate"

    @cached_property
    def _aims(self) -> dict[str, set[Aim]]:
        """What each scheme optimises, at one point or another."""
        study = self.study
        return {
            scheme: {aim_of(keys | study.labelled.get(scheme, {})) for _, keys in study.settings}
            for scheme in self.schemes
        }

    @property
    def _has_target(self) -> bool:
        keys = (*self.study.fixed, *self.study.vary)
        return any(
            key == "target_rate" or key.startswith(("at_least.", "at_most.")) for key in keys
        )

    def samples(self, scheme: str, quantity: str = "secrecy_rate") -> Array:
        """A points x realisations array of a column or of "seconds", NaN where there is none.

        "feasible" is 1 where a design meets the limits and 0 where none does, and "out_of_reach"
        is the reverse.
        """
        values = self._solves.values[one_of("scheme in this sweep:", scheme, self.schemes)]
        one_of("quantity", quantity, (*RATES, "seconds", *self.further_quantities, *SHARES))
        if self._is_share(quantity):
            missed, met = self._solves.out_of_reach(scheme), self._solves.finished(scheme)
            return np.where(missed | met, missed == (quantity == "out_of_reach"), np.nan)
        is_rate = {aim.name for aim in self._aims[scheme]} == {"secrecy_rates"}
        if quantity == "value" and is_rate and quantity not in self.study.metrics:
            quantity = "secrecy_rate"  # A plain scheme stores no value beside it.
        samples = values[quantity].copy() if quantity in values else np.nan * self._solves.marks
        if quantity == "seconds" and np.isnan(samples[self._solves.finished(scheme)]).any():
            warn(
                f"Some solves of {scheme!r} have no time, since they ran before the solver was "
                f"compiled. Call warm_up() (bdris warm-up), and sweep with redo=[{scheme!r}]."
            )
        return samples

    def outage(self, scheme: str, target: ArrayLike) -> Array:
        """At each point, the share of realisations whose secrecy rate is below `target`.

        An array of targets adds its axes after that of the points. A realisation on which the
        limits are out of reach counts as below.

        With `eve_draws`, or on a fading, each realisation's rate is a mean over many draws. This is
        then the share of low means, and not the secrecy outage probability. It warns of that.
        """
        self._warn_if_means([scheme])
        return outage(self._marked(scheme, "secrecy_rate"), target)

    def out_of_reach(self, scheme: str) -> Array:
        """At each point, the share of realisations on which no design meets the limits.

        They have no samples, so a mean is over the others.
        """
        one_of("scheme in this sweep:", scheme, self.schemes)
        missed = self._solves.count(scheme, OUT_OF_REACH)
        tried = missed + self._solves.finished(scheme).sum(axis=1)
        return missed / np.where(tried, tried, np.nan)

    def _is_share(self, quantity: str) -> bool:
        """Whether it is one of the `SHARES`. A metric of the user's may have the same name."""
        return quantity in SHARES and quantity not in self.further_quantities

    def _marked(self, scheme: str, quantity: str) -> Array:
        """The `samples`, with minus infinity where the target is out of reach."""
        samples = self.samples(scheme, quantity)
        missed = self._solves.out_of_reach(scheme) & (not self._is_share(quantity))
        return np.where(missed, -np.inf, samples)

    def _warn_if_means(self, schemes: Collection[str]) -> bool:
        """Returns whether some of these rates are means over draws."""
        for (model, solver), scheme in product(self.study.settings, schemes):
            keys = model | solver | self.study.labelled.get(scheme, {})
            is_fading = keys.get("fading_draws") or keys.get("read_as") == "fading"
            if is_fading or (keys.get("eve_draws") and keys.get("csi_error")):
                warn(
                    f"Each rate of {scheme!r} is a mean over "
                    + ("the draws of a fading" if is_fading else "Eve's draws (eve_draws)")
                    + ". This is the share of realisations with a low mean, not the secrecy outage "
                    "probability. For that, give the study a secrecy_target."
                )
                return True
        return False

    def summary(self) -> list[Row]:
        """A dict for each point and scheme, as in summary.csv."""
        quantities, count, summary = (*RATES, *self.further_quantities), self._solves.count, []
        counts = {
            s: np.transpose([count(s, *SUCCESSES, *_EARLY), count(s, FAILED), count(s, *_EARLY)])
            for s in self.schemes
        }
        missed = {s: self.out_of_reach(s).tolist() for s in self.schemes}
        shows_missed = self._has_target or any(self._counts(OUT_OF_REACH).values())
        for (point, varied), scheme in product(enumerate(self.points), self.schemes):
            solved, failed, early = counts[scheme][point].tolist()
            row = varied | {"scheme": scheme, "solved": solved, "failed": failed}
            row["not_converged"], values = early, self._solves.values[scheme]
            if shows_missed:
                row["out_of_reach"] = None if math.isnan(share := missed[scheme][point]) else share
            for name in quantities:
                mean, margin = estimate(values[name][point] if name in values else np.zeros(0))
                for key, value in ((name, mean), (f"{name}_ci95", margin)):
                    row[key] = None if math.isnan(value) else value
            summary.append(row)
        return summary

    def to_pandas(self, *, summary: bool = False) -> Any:
        """Every solve with its `seconds`, or else the summary, as a pandas data frame."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError(
                "to_pandas needs pandas: pip install pandas. Without it, use `rows` or `summary()`."
            ) from error
        frame = pandas.DataFrame(self.summary() if summary else self._rows())
        return frame.astype({name: float for name in RATES if name in frame})

    def _counts(self, *statuses: str) -> dict[str, int]:
        return {s: int(self._solves.count(s, *statuses).sum()) for s in self.schemes}

    def shortfalls(self, suffix: str = "", marks: bool = True) -> str:
        """The solves of each scheme that gave no design, or stopped early.

        Without `marks`, those out of reach are what is plotted, and need no mention.
        """
        note = ""
        for what, kinds in {
            "Failed and left out": [FAILED],
            "Out of reach, and in no mean": [OUT_OF_REACH] * marks,
            "A scheme's own numbers, not checked": [REPORTED],
            "Stopped before converging": _EARLY,
        }.items():
            counts = sorted(self._counts(*kinds).items())
            if listed := ", ".join(f"{n} of {name}{suffix}" for name, n in counts if n):
                note += f" {what}: {listed}."
                note += " Percentages give their share at a point." * (kinds == [OUT_OF_REACH])
        return note

    def _rows(self) -> Iterator[Row]:
        return (self.points[point] | row for point, row in self._solves.rows())

    def write_tables(self, folder: Path) -> None:
        """Write results.csv, summary.csv and timings.csv."""
        leading = (*self.points[0], "scheme", "realization")
        columns = (*leading, "channel_seed", "solver_seed", *RATES, "converged", "status", "error")
        with (
            csv_writer(folder / "results.csv", (*columns, *self.further_quantities)) as result,
            # Apart from the results, which are the same on every run.
            csv_writer(folder / "timings.csv", (*leading, "seconds")) as timing,
        ):
            for row in self._rows():
                result(row)
                timing(row)
        write_csv(folder / "summary.csv", self.summary())
