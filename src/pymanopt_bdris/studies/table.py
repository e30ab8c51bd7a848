"""The solves of a sweep, and statistics over their realisations."""

import json
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, one_of, warn
from .._display import counted, html_table, text_table
from .._linalg import Array
from .._statistics import estimate, outage
from ..files.tables import csv_writer, write_csv
from ..model.conditions import POWERS
from ..model.units import to_db, watts
from ..solving.result import RATES
from .errors import label
from .journal import FAILED, STATUSES, SUCCESSES, Row, Solves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..plots.sweep import View

_EARLY = [status for status in STATUSES if status not in ("", FAILED, *SUCCESSES)]
_MOST_SHOWN = 60

Labels = Mapping[str, str] | Sequence[str] | None


def column(key: str, value: Any) -> tuple[str, Any]:
    """A varied key and its value as the table shows them: powers in decibels, lists as JSON."""
    if key == "power":
        return "power_dbw", round(to_db(value), 9)
    if key in POWERS:
        return f"{key}_dbm", round(to_db(value) + 30, 9)
    if isinstance(value, dict) and key == "csi_error":
        return key, label(value)
    if key == "coupling" and isinstance(value, dict) and "impedance" in value:
        return key, f"matrix {zlib.crc32(json.dumps(value).encode()):08x}"
    return key, json.dumps(value) if isinstance(value, list | dict) else value


class Sweep:
    """The table of a sweep. Printed, or in a notebook, it shows the means.

    Attributes:
        schemes: their labels.
        points: the varied keys at each point, as the tables name them.
    """

    def __init__(self, solves: Solves) -> None:
        self._solves, self.study = solves, solves.study
        self.schemes = solves.study.schemes
        self.points = [dict(column(*item) for item in p.items()) for p in solves.study.points]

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
        """Why solves failed, each reason once."""
        by_scheme = (sorted(errors.items()) for errors in self._solves.errors.values())
        return list(dict.fromkeys(error for errors in by_scheme for _, error in errors))

    @property
    def not_converged(self) -> int:
        """Solves that ended early with a feasible design. They are part of the means."""
        return sum(self._counts(*_EARLY).values())

    @property
    def further_quantities(self) -> list[str]:
        """The columns that only some studies have, such as each Bob's rate or the power used."""
        return self._solves.further

    @property
    def headline(self) -> str:
        """The quantity to show. At a target rate, it is the power that tells the schemes apart."""
        targeted = "target_rate" in self.study.fixed | self.study.vary
        return (
            "power_used_dbw"
            if targeted and "power_used_dbw" in self.further_quantities
            else "secrecy_rate"
        )

    def samples(self, scheme: str, quantity: str = "secrecy_rate") -> Array:
        """A points x realisations array of a column or of "seconds", NaN where there is none."""
        values = self._solves.values[one_of("scheme in this sweep:", scheme, self.schemes)]
        one_of("quantity", quantity, (*RATES, "seconds", *self.further_quantities))
        samples = values[quantity].copy() if quantity in values else np.nan * self._solves.marks
        if quantity == "seconds" and np.isnan(samples[self._solves.finished(scheme)]).any():
            warn(
                f"Some solves of {scheme!r} have no time, since they ran before the solver was "
                f"compiled. Call warm_up() (bdris warm-up), and sweep with redo=[{scheme!r}]."
            )
        return samples

    def outage(self, scheme: str, target: ArrayLike) -> Array:
        """At each point, the share of realisations whose secrecy rate is below `target`.

        An array of targets adds its axes after that of the points.
        """
        return outage(self.samples(scheme), target)

    def summary(self) -> list[Row]:
        """A dict for each point and scheme, as in summary.csv."""
        quantities, count, summary = (*RATES, *self.further_quantities), self._solves.count, []
        counts = {
            s: np.transpose([count(s, *SUCCESSES, *_EARLY), count(s, FAILED), count(s, *_EARLY)])
            for s in self.schemes
        }
        for (point, varied), scheme in product(enumerate(self.points), self.schemes):
            solved, failed, early = counts[scheme][point].tolist()
            row = varied | {"scheme": scheme, "solved": solved, "failed": failed}
            row["not_converged"], values = early, self._solves.values[scheme]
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

    def plot(
        self,
        quantity: str | None = None,
        *,
        labels: Labels = None,
        at: Mapping[str, Any] | None = None,
        ax: "Axes | None" = None,
        **text: str,
    ) -> "Figure":
        """Each scheme's mean and its 95% band against the first varied key, as a figure.

        Args:
            quantity: any that `samples` takes; by default the secrecy rate.
            labels: new legend entries, as in `{"FC": "Proposed"}`; or a list of the only schemes
                to draw. A scheme whose entry is `""` is left out.
            at: keeps only the points with these values, as in `{"power": "0dBW"}`. Otherwise each
                combination of the remaining keys has a panel.
            ax: axes to draw on, in place of a new figure.
            **text: `xlabel`, `ylabel` or `title`.
        """
        quantity = quantity or self.headline
        return self._view(quantity, labels, at, ax, text).means(quantity)

    def plot_cdf(
        self,
        quantity: str | None = None,
        *,
        labels: Labels = None,
        at: Mapping[str, Any] | None = None,
        ax: "Axes | None" = None,
        **text: str,
    ) -> "Figure":
        """Each scheme's distribution over the realisations, a panel a point. See `plot`."""
        quantity = quantity or self.headline
        return self._view(quantity, labels, at, ax, text).distributions(quantity)

    def plot_outage(
        self,
        target: ArrayLike,
        *,
        labels: Labels = None,
        at: Mapping[str, Any] | None = None,
        ax: "Axes | None" = None,
        **text: str,
    ) -> "Figure":
        """The probability of a secrecy rate below `target`, against the first varied key.

        With an array of targets it is drawn against those, a panel a point. See `plot`.
        """
        return self._view("secrecy_rate", labels, at, ax, text).outages(target)

    def _view(
        self,
        quantity: str,
        labels: Labels,
        at: Mapping[str, Any] | None,
        ax: "Axes | None",
        text: Mapping[str, str],
    ) -> "View":
        from ..plots.sweep import View  # Loads Matplotlib.

        points = dict(enumerate(self.points))
        for key, value in (at or {}).items():
            key, value = column(key, watts(value, key)) if key in POWERS else column(key, value)
            one_of("varied key in `at`:", key, next(iter(points.values())))
            there = {n: point for n, point in points.items() if point[key] == value}
            if not there:
                known = dict.fromkeys(str(point[key]) for point in points.values())
                raise InputError(f"No point has {key} = {value}. Choose from {', '.join(known)}.")
            points = {n: {k: v for k, v in p.items() if k != key} for n, p in there.items()}
        samples = {scheme: self.samples(scheme, quantity) for scheme in self.schemes}
        return View(samples, points, self.shortfalls().strip(), labels, ax, text)

    def __repr__(self) -> str:
        caption, cells = self._means(margins=False)
        return f"{caption}\n{text_table(cells)}"

    def _repr_html_(self) -> str:
        caption, cells = self._means(margins=True)
        return html_table(f"{caption} ± 95% interval.{self.shortfalls()}", cells, header=True)

    def _means(self, margins: bool) -> tuple[str, list[list[Any]]]:
        """A line for each point, and a column for each scheme."""
        samples = [self.samples(scheme, self.headline) for scheme in self.schemes]

        def cell(values: Array) -> str:
            mean, margin = estimate(values)
            interval = f" ± {margin:.4f}" * (margins and not math.isnan(margin))
            return "none" if math.isnan(mean) else f"{mean:.4f}{interval}"

        cells: list[list[Any]] = [[*self.points[0], *self.schemes]]
        for point, varied in enumerate(self.points[:_MOST_SHOWN]):
            cells.append([*varied.values(), *(cell(values[point]) for values in samples)])
        rates = self.headline == "secrecy_rate"
        caption = "Mean secrecy rate (bits/s/Hz)" if rates else "Mean least power (dBW)"
        if len(self.points) > _MOST_SHOWN:
            caption += f" at the first {_MOST_SHOWN} of {counted(len(self.points), 'point')}"
        return caption, cells

    def _counts(self, *statuses: str) -> dict[str, int]:
        return {s: int(self._solves.count(s, *statuses).sum()) for s in self.schemes}

    def shortfalls(self, suffix: str = "") -> str:
        """The solves of each scheme that failed or stopped early."""
        note = ""
        for what, kinds in {
            "Failed and left out": [FAILED],
            "Stopped before converging": _EARLY,
        }.items():
            counts = sorted(self._counts(*kinds).items())
            if listed := ", ".join(f"{n} of {name}{suffix}" for name, n in counts if n):
                note += f" {what}: {listed}."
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
