"""Curves of a sweep: means, distributions and outage."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path as Outline
from numpy.typing import ArrayLike

from .._checks import InputError, one_of
from .._linalg import Array
from .._statistics import Interval, estimate, outage, probability, unreached
from .data import Point, Samples
from .distribution import cdf
from .style import (
    BOUND,
    MARKED,
    band,
    drawn,
    finished,
    literal,
    logarithmic,
    look,
    looks,
    panels_for,
    png_and_pdf,
)
from .ticks import along_x
from .words import described, key_title, title

Labels = Mapping[str, str] | Sequence[str] | None

# A plot of more combinations than this would be unreadable; the tables have them all.
MOST_PANELS = 24
# On a linear axis, means that are this many times smaller than the largest look like zero.
_WIDE = 100
# A bar with an arrow below it, which is the usual sign of an upper bound.
_ARROW = Outline([(-2, 0), (2, 0), (0, 0), (0, -6), (-1.5, -4), (0, -6), (1.5, -4)])
_NEVER = "Never seen: upper bound"


def x_axis(axes: Axes, points: Sequence[Point], samples: Samples | None = None) -> Array:
    """The positions of the first varied key, at points where the others are the same."""
    if (key := next(iter(points[0]), None)) is None:
        axes.set_xticks([])
        return np.zeros(1)
    axes.set_xlabel(key_title(key, samples))
    return along_x(axes, [point[key] for point in points])


def curves(axes: Axes, points: Sequence[Point], samples: dict[str, Array], label: str) -> None:
    """One band per scheme, from arrays with a row of realisations per point."""
    x = x_axis(axes, points)
    for scheme, style in looks(samples).items():
        _means(axes, x, _Curve(literal(scheme), samples[scheme], style))
    axes.set_ylabel(label)


class _Curve(NamedTuple):
    label: str
    values: Array
    style: dict[str, Any]


def _means(
    axes: Axes,
    x: Array,
    curve: _Curve,
    bands: bool = True,
    is_log: bool = False,
    trials: int = 0,
    least: float = 0,
) -> None:
    """Draw the means. The band ends at `least`, unless some values are negative.

    With `trials` the values are probabilities, each from so many. A logarithmic axis has no 0.
    There a probability is drawn as its upper bound, and any other quantity is marked at the foot.
    """
    least = -np.inf if (curve.values[np.isfinite(curve.values)] < 0).any() else least
    x, rows, colour = np.sort(x), curve.values[np.argsort(x)], curve.style["color"]
    points = [probability(row, trials) if trials else estimate(row).interval(least) for row in rows]
    shown = [Interval(*[np.nan] * 3) if is_log and each.mean <= 0 else each for each in points]
    line = band(axes, list(x), shown, curve.label, bands, **curve.style)
    for place, (mean, _, high), point, row in zip(x, points, shown, rows, strict=True):
        marks = [f"{share:.0%}"] if (share := unreached(row)) else []
        if is_log and mean <= 0 and trials:
            _upper_bound(axes, line, place, high)
        elif is_log and mean <= 0:
            marks.append(f"{mean:.3g}")
        for text in marks:
            _mark(axes, text, (place, point.mean), colour)
            line.set_gid(MARKED)


def _upper_bound(axes: Axes, curve: Line2D, x: float, y: float) -> None:
    """Draw an arrow that points down from the most that a probability of 0 may truly be."""
    style: dict[str, Any] = {"marker": _ARROW, "markersize": 18, "linestyle": ""}
    if not any(line.get_label() == _NEVER for line in axes.lines):
        axes.plot([], [], label=_NEVER, color="k", gid=MARKED, **style)
    axes.plot([x], [y], color=curve.get_color(), **style)
    curve.set_gid(MARKED)


def _mark(axes: Axes, text: str, point: tuple[float, float], colour: Any) -> None:
    """Above the point. Those that have no mean are stacked at the foot of the axes."""
    style: dict[str, Any] = {"c": colour, "ha": "center", "fontsize": "x-small"}
    x, y = point
    if np.isnan(y):
        y = 0.06 * sum(each.get_gid() == f"foot {x}" for each in axes.texts)
        axes.update_datalim([(x, 0)], updatey=False)
        axes.autoscale_view()
        style |= {"xycoords": axes.get_xaxis_transform(), "gid": f"foot {x}"}
    axes.annotate(text, (x, y), (0, 6), textcoords="offset points", **style)


def legend_names(schemes: list[str], labels: Labels) -> dict[str, str]:
    """The schemes to draw, with their entries. Those that are given may hold mathematics."""
    names = {scheme: literal(scheme) for scheme in schemes}
    chosen = [labels] if isinstance(labels, str) else labels or ()
    for scheme in chosen:
        one_of("scheme in this sweep:", scheme, schemes)
    if isinstance(chosen, Mapping):
        return {scheme: name for scheme, name in (names | dict(chosen)).items() if name}
    return {scheme: names[scheme] for scheme in chosen} or names


def alike(points: Mapping[int, Point], *keys: str | None) -> list[list[int]]:
    """The points, in groups within which they differ in these keys alone."""
    groups: dict[str, list[int]] = {}
    for number, point in points.items():
        groups.setdefault(repr(without(point, *keys)), []).append(number)
    return list(groups.values())


def without(point: Point, *keys: str | None) -> Point:
    return {key: value for key, value in point.items() if key not in keys}


class View:
    """A curve for each scheme; or for each scheme and each value of the key `by`."""

    def __init__(
        self,
        samples: Samples,
        labels: Labels,
        by: str | None,
        ax: Axes | None,
        text: Mapping[str, str],
    ) -> None:
        self._samples, self._points, self._ax, self._text = samples, samples.points, ax, text
        names, styles = legend_names(list(samples.values), labels), looks(samples.values)
        self._curves = [_Curve(names[s], samples.values[s], styles[s]) for s in names]
        self._is_log = text.get("yscale") == "log"
        if by:
            self._split(by)

    def _split(self, key: str) -> None:
        """The key's value gives the colour, and the scheme the line and its marker.

        A scheme that the key does not change, as `groups` does not change FC, stays one curve.
        """
        rows = np.array(alike(self._points, key))
        names = [described({key: self._points[number][key]}) for number in rows[0]]
        self._points = {n: without(self._points[first], key) for n, first in enumerate(rows[:, 0])}
        whole, self._curves = self._curves, []
        for label, values, style in whole:
            parts = list(values[rows.T])
            if len(whole) > 1 and all(np.array_equal(p, parts[0], equal_nan=True) for p in parts):
                self._curves.append(_Curve(label, parts[0], style | {"color": "k"}))
                continue
            for number, (name, part) in enumerate(zip(names, parts, strict=True)):
                own = look(number)
                if len(whole) > 1:
                    name, own = f"{label}, {name}", style | {"color": own["color"]}
                self._curves.append(_Curve(name, part, own))

    def means(self, bands: bool) -> Figure:
        with self._panels(along_first=True) as panels:
            for axes, (x, found) in panels.items():
                for curve in found:
                    _means(axes, x, curve, bands, self._is_log, self._samples.trials)
                axes.set_ylabel(self._samples.title)
        return finished(list(panels), self._text)

    def distributions(self) -> Figure:
        with self._panels(along_first=False) as panels:
            for axes, (_, found) in panels.items():
                for label, (values,), style in found:
                    cdf(axes, values, label=label, **style)
                axes.set_xlabel(self._samples.title)
        return finished(list(panels), self._text)

    def outages(self, target: ArrayLike, of_means: bool) -> Figure:
        outage(np.zeros(1), target)  # Checks it.
        targets, rate = np.ravel(target), self._samples.rate_name
        what = "mean " * of_means + rate.lower()
        with self._panels(along_first=not np.ndim(target)) as panels:
            for axes, (x, found) in panels.items():
                if np.ndim(target):
                    x = targets
                    name = f"Probability of a lower {what}" if of_means else "Outage probability"
                    axes.set(xlabel=title("target_rate", rate), ylabel=name)
                else:
                    axes.set_ylabel(f"Probability of a {what} below {targets[0]:g}")
                order, every = np.argsort(x), max(len(x) // 10, 1)
                for label, values, style in found:
                    y = outage(values, target).ravel()[order]
                    (line,) = axes.plot(x[order], y, label=label, markevery=every, **style)
                    # The bound at the highest such target holds for the lower ones too.
                    never = order[(y == 0) & self._is_log][-1 if np.ndim(target) else 0 :]
                    for n in never:
                        unseen = np.zeros((~np.isnan(values[n % len(values)])).sum())
                        _upper_bound(axes, line, x[n], probability(unseen, 1).high)
                axes.set_ylim(-0.03, 1.03)
        return finished(list(panels), self._text)

    @contextmanager
    def _panels(self, along_first: bool) -> Iterator[dict[Axes, tuple[Array, list[_Curve]]]]:
        """Each panel with its x values and its curves. It has one point unless `along_first`."""
        first = next(iter(next(iter(self._points.values()))), None) if along_first else None
        groups = alike(self._points, first)
        if len(groups) > MOST_PANELS:
            raise InputError(f"This plot would have {len(groups)} panels. Choose some with `at`.")
        with panels_for(self._ax, len(groups), self._samples.note) as panels:
            found = {}
            for axes, rows in zip(panels, groups, strict=True):
                points = [self._points[number] for number in rows]
                axes.set_title(described(without(points[0], first)) or axes.get_title())
                x = x_axis(axes, points, self._samples) if along_first else np.zeros(1)
                found[axes] = x, [each._replace(values=each.values[rows]) for each in self._curves]
            yield found


def plot_overview(
    samples: Samples, reference: str | None, unit: str, stem: Path, most: int = MOST_PANELS
) -> None:
    """A row of panels for each combination of the keys after the first.

    Optimised schemes often differ by less than a line's width. So where two or more are close, a
    second panel shows their difference from the `reference`, draw by draw, in this `unit`.
    Without a unit, means that lie orders of magnitude apart get a logarithmic axis instead.
    """
    values = dict(sorted(samples.values.items(), key=lambda item: item[0] == BOUND))
    views, styles = [(values, samples.title)], looks(values)
    means = [estimate(row).mean for each in values.values() for row in each]
    means = [mean for mean in means if mean or not samples.trials] or [0.0]
    is_wide = not unit and 0 < _WIDE * np.fmin.reduce(means) < np.fmax.reduce(means)
    if reference and not is_wide:
        level = 10 if unit == "(dB)" else estimate(values[reference].ravel()).mean
        known = {name: np.where(np.isinf(each), np.nan, each) for name, each in values.items()}
        gaps = {name: each - known[reference] for name, each in known.items()}
        close = {s: gap for s, gap in gaps.items() if abs(estimate(gap.ravel()).mean) < level / 4}
        views += [(close, f"Difference from {literal(reference)} {unit}")] * (len(close) > 1)

    first = next(iter(samples.points[0]), None)
    groups, note = alike(samples.points, first), samples.note
    if len(groups) > most:
        note += f" Only {most} of the {len(groups)} combinations are drawn."
        groups = [groups[n] for n in np.linspace(0, len(groups) - 1, most).round().astype(int)]
    with drawn(png_and_pdf(stem), len(groups), len(views), note) as panels:
        for index, axes in enumerate(panels):
            rows, (shown, label) = groups[index // len(views)], views[index % len(views)]
            points = [samples.points[number] for number in rows]
            x = x_axis(axes, points, samples)
            for scheme, each in shown.items():
                trials, least = (samples.trials, 0) if shown is values else (0, -np.inf)
                curve = _Curve(literal(scheme), each[rows], styles[scheme])
                _means(axes, x, curve, is_log=is_wide, trials=trials, least=least)
            axes.set(ylabel=label, title=described(without(points[0], first)))
            if is_wide and any(np.isfinite(each[rows]).any() for each in values.values()):
                logarithmic(axes)
