"""Plots of a sweep."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._checks import InputError, one_of
from .._display import counted
from .._linalg import Array
from .._statistics import estimate, outage
from ..bounds.certificate import with_streams
from ..model.units import watts
from ..plots.distribution import cdf
from ..plots.style import (
    BOUND,
    RATE,
    band,
    drawn,
    finished,
    literal,
    looks,
    panels_for,
    png_and_pdf,
)
from .study import COORDINATES, POWERS, Study
from .table import Labels, Sweep, column

_LABELS = {
    "transmit_antennas": "Transmit antennas $N_t$",
    "bob_antennas": "Bob's antennas $N_b$",
    "eve_antennas": "Eve's antennas $N_e$",
    "elements": "Surface elements $M$",
    "groups": "Groups $G$",
    "streams": "Streams $N_s$",
    "power_dbw": "Transmit power $P$ (dBW)",
    "noise_dbm": "Noise power (dBm)",
    "noise_bob_dbm": "Bob's noise power (dBm)",
    "noise_eve_dbm": "Eve's noise power (dBm)",
    "bob_x": "Bob's position $x_b$ (m)",
    "csi_error": r"Channel uncertainty $\delta$",
    "artificial_noise": "Columns of artificial noise",
    "target_rate": f"Target secrecy rate {RATE}",
    "rician_factor": r"Rician factor $\kappa$",
    "secrecy_rate": f"Secrecy rate {RATE}",
    "rate_bob": f"Bob's rate {RATE}",
    "rate_eve": f"Eve's rate {RATE}",
    "upper_bound": f"{BOUND} {RATE}",
    "certified_bound": f"Certified bound {RATE}",
    "bits": "Bits per part",
    "width": "Width $q$",
    "loss": "Loss $1/Q$",
    "resistance": "Resistance $R$ (ohm)",
    "surface_spacing": "Element spacing $d$ (wavelengths)",
    "seconds": "Time per solve (s)",
    "power_used_dbw": "Least power (dBW)",
}
_METHODS = {"auto": "the default solver", "p-prcgd": "P-PRCGD", "ao": "alternating optimisation"}
# A plot of more combinations than this would be unreadable; the tables have them all.
_MOST_PANELS = 24


def _title(key: str) -> str:
    words = key.replace("_", " ").capitalize() if key.islower() and len(key) > 1 else key
    return _LABELS.get(key, literal(words) + " (m)" * (key in COORDINATES))


def _described(point: Mapping[str, Any]) -> str:
    """By the paper's symbols where the keys have one."""

    def item(key: str, value: Any) -> str:
        symbol = re.search(r"(\$.*\$)(?: \((\w+)\))?", _LABELS.get(key, ""))
        name, unit = symbol.groups("") if symbol else (literal(key), "")
        return f"{name} = {literal(f'{value:g}' if type(value) is float else value)} {unit}".strip()

    return ", ".join(item(key, value) for key, value in point.items())


def _positions(axes: Axes, key: str | None, shown: list[Any]) -> Array:
    """Label the axis with a varied key and return the positions of its values."""
    if key is None:
        axes.set_xticks([])
        return np.zeros(1)
    axes.set_xlabel(_title(key))
    if all(type(value) in (int, float) and math.isfinite(value) for value in shown):
        if len(shown) <= 8:
            axes.set_xticks(shown)
        return np.array(shown)
    axes.set_xticks(range(len(shown)), list(map(literal, shown)))
    return np.arange(len(shown))


def x_axis(axes: Axes, study: Study) -> Array:
    """`_positions` for the first varied key."""
    key, values = next(iter(study.vary.items()), ("", []))
    shown = [column(key, value) for value in values]
    return _positions(axes, shown[0][0] if shown else None, [value for _, value in shown])


def curves(
    axes: Axes,
    study: Study,
    samples: dict[str, Array],
    label: str,
    styles: Mapping[str, dict[str, Any]] | None = None,
) -> None:
    """One band per scheme, from arrays with a row of realisations per value of the first key."""
    x, styles = x_axis(axes, study), styles or looks(samples)
    for scheme, values in samples.items():
        _band(axes, x, values, literal(scheme), styles[scheme])
    axes.set_ylabel(label)


def _band(axes: Axes, x: Array, values: Array, label: str, style: dict[str, Any]) -> None:
    order = np.argsort(x)
    band(axes, list(x[order]), [estimate(row) for row in values[order]], label, **style)


class View:
    """Some schemes of a table, at some of its points, under the user's labels."""

    def __init__(
        self,
        table: Sweep,
        labels: Labels,
        at: Mapping[str, Any] | None,
        ax: Axes | None,
        text: Mapping[str, str],
    ) -> None:
        self._table, self._ax, self._text = table, ax, text
        self._styles, self._names = looks(table.schemes), _legend(table.schemes, labels)
        self._points = dict(enumerate(table.points))
        for key, value in (at or {}).items():
            key, value = column(key, watts(value, key)) if key in POWERS else column(key, value)
            one_of("varied key in `at`:", key, next(iter(self._points.values())))
            there = {n: point for n, point in self._points.items() if point[key] == value}
            if not there:
                known = dict.fromkeys(str(point[key]) for point in self._points.values())
                raise InputError(f"No point has {key} = {value}. Choose from {', '.join(known)}.")
            self._points = {n: {k: v for k, v in p.items() if k != key} for n, p in there.items()}

    def means(self, quantity: str) -> Figure:
        samples = {scheme: self._table.samples(scheme, quantity) for scheme in self._names}
        with self._panels(along_first=True) as panels:
            for axes, (x, points) in panels.items():
                for scheme, name in self._names.items():
                    _band(axes, x, samples[scheme][points], name, self._styles[scheme])
                axes.set_ylabel(_title(quantity))
        return finished(list(panels), self._text)

    def distributions(self, quantity: str) -> Figure:
        samples = {scheme: self._table.samples(scheme, quantity) for scheme in self._names}
        with self._panels(along_first=False) as panels:
            for axes, (_, (point,)) in panels.items():
                for scheme, name in self._names.items():
                    cdf(axes, samples[scheme][point], label=name, **self._styles[scheme])
                axes.set_xlabel(_title(quantity))
        return finished(list(panels), self._text)

    def outages(self, target: ArrayLike) -> Figure:
        shares = {scheme: outage(self._table.samples(scheme), target) for scheme in self._names}
        targets = np.ravel(target)
        with self._panels(along_first=not np.ndim(target)) as panels:
            for axes, (x, points) in panels.items():
                if np.ndim(target):
                    x = targets
                    axes.set(xlabel=_title("target_rate"), ylabel="Outage probability")
                else:
                    axes.set_ylabel(f"Probability of a secrecy rate below {targets[0]:g}")
                order, every = np.argsort(x), max(len(x) // 10, 1)
                for scheme, name in self._names.items():
                    y = shares[scheme][points].ravel()[order]
                    axes.plot(x[order], y, label=name, markevery=every, **self._styles[scheme])
                axes.set_ylim(-0.03, 1.03)
        return finished(list(panels), self._text)

    @contextmanager
    def _panels(self, along_first: bool) -> Iterator[dict[Axes, tuple[Array, list[int]]]]:
        """Each panel with its x values and their points. It has one point unless `along_first`."""
        first = next(iter(next(iter(self._points.values()))), None) if along_first else None
        groups: dict[str, list[int]] = {}
        for number, point in self._points.items():
            title = _described({key: value for key, value in point.items() if key != first})
            groups.setdefault(title, []).append(number)
        if len(groups) > _MOST_PANELS:
            raise InputError(f"This plot would have {len(groups)} panels. Choose some with `at`.")
        with panels_for(self._ax, len(groups), self._table.shortfalls().strip()) as panels:
            found = {}
            for axes, (title, points) in zip(panels, groups.items(), strict=True):
                axes.set_title(title or axes.get_title())
                shown = [self._points[number].get(first or "") for number in points]
                found[axes] = _positions(axes, first, shown) if along_first else np.zeros(1), points
            yield found


def _legend(schemes: list[str], labels: Labels) -> dict[str, str]:
    """The schemes to draw, with their entries. Those that are given may hold mathematics."""
    names = {scheme: literal(scheme) for scheme in schemes}
    chosen = [labels] if isinstance(labels, str) else labels or ()
    for scheme in chosen:
        one_of("scheme in this sweep:", scheme, schemes)
    if isinstance(chosen, Mapping):
        return {scheme: name for scheme, name in (names | dict(chosen)).items() if name}
    return {scheme: names[scheme] for scheme in chosen} or names


def provenance(study: Study, table: Sweep) -> str:
    """What a figure has to say about where its numbers come from."""
    most = max(study.realizations.values())
    note = f"Means and 95% confidence bands over {counted(most, 'realisation')}"
    for count in sorted(set(study.realizations.values()) - {most}):
        fewer = [scheme for scheme, n in study.realizations.items() if n == count]
        note += f"; {', '.join(fewer)} over the first {count}"
    note += "."
    if (chosen := [s for s in study.schemes if s in ("FC", "GC")]) and "method" not in study.vary:
        note += f" {' and '.join(chosen)} by {_METHODS[study.fixed.get('method', 'auto')]}."
    return note + table.shortfalls()


def _streams_allowed(study: Study) -> str:
    given = {
        scheme.changes.get("streams", shared.get("streams"))
        for schemes, shared in study.comparisons
        for scheme in schemes.values()
    }
    if len(given) > 1:
        return " with the most streams that a scheme has at that point"
    if (streams := given.pop()) is None:
        return " with the default streams, which are at most 2"
    return " with any number of streams" if streams == "auto" else with_streams(streams)


def plot_sweep(
    table: Sweep, stem: Path, more: dict[str, Array] | None = None, remark: str = ""
) -> None:
    """A row of panels for each combination of the other keys.

    Optimised schemes often differ by less than a line's width. So where two or more are close, a
    second panel shows their difference from one of them, draw by draw. `more` adds curves on the
    same draws, which `remark` explains.
    """
    study, quantity = table.study, table.headline
    targeted = quantity != "secrecy_rate"
    title, unit = ("Least power (dBW)", "(dB)") if targeted else (f"Secrecy rate {RATE}", RATE)
    samples = (more or {}) | {scheme: table.samples(scheme, quantity) for scheme in study.schemes}
    samples = dict(sorted(samples.items(), key=lambda item: item[0] == BOUND))
    if not targeted and study.bound != "none" and BOUND not in samples:
        bound = (
            "certified_bound" if "certified_bound" in table.further_quantities else "upper_bound"
        )
        samples[BOUND] = np.fmax.reduce([table.samples(s, bound) for s in study.schemes])
    reference = "FC" if "FC" in samples else study.schemes[0]
    differences = {name: values - samples[reference] for name, values in samples.items()}
    level = 10 if targeted else estimate(samples[reference].ravel()).mean
    close = {s: d for s, d in differences.items() if abs(estimate(d.ravel()).mean) < 0.25 * level}

    combinations = len(study.points) // len(next(iter(study.vary.values()), [None]))
    rows, columns = min(combinations, _MOST_PANELS), 1 + (len(close) > 1)
    note = provenance(study, table) + remark
    if BOUND in samples:
        note += f" The bound holds for designs{_streams_allowed(study)}."
    if rows < combinations:
        note += f" Only the first {rows} of {combinations} combinations are drawn."
    with drawn(png_and_pdf(stem), rows, columns, note) as panels:
        views = [(samples, title), (close, f"Difference from {literal(reference)} {unit}")]
        for index, axes in enumerate(panels):
            row, (values, label) = index // columns, views[index % columns]
            chosen = {s: v[row::combinations] for s, v in values.items()}
            curves(axes, study, chosen, label, looks(samples))
            axes.set_title(_described(dict(list(table.points[row].items())[1:])))
