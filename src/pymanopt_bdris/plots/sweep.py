"""Plots of a sweep, from its points and its arrays of points x realisations."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._checks import InputError, one_of
from .._linalg import Array
from .._statistics import estimate, outage
from .distribution import cdf
from .style import BOUND, RATE, band, drawn, finished, literal, looks, panels_for, png_and_pdf

# The varied keys and their values at each point, as the tables name them.
Points = Sequence[Mapping[str, Any]]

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
# A plot of more combinations than this would be unreadable; the tables have them all.
_MOST_PANELS = 24


def _title(key: str) -> str:
    words = key.replace("_", " ").capitalize() if key.islower() and len(key) > 1 else key
    is_place = re.fullmatch("(alice|surface|bob|eve)_[xyz]", key)
    return _LABELS.get(key, literal(words) + " (m)" * bool(is_place))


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


def x_axis(axes: Axes, points: Points) -> Array:
    """`_positions` for the first varied key, at points where the others are the same."""
    key = next(iter(points[0]), None)
    return _positions(axes, key, [point.get(key or "") for point in points])


def curves(
    axes: Axes,
    points: Points,
    samples: dict[str, Array],
    label: str,
    styles: Mapping[str, dict[str, Any]] | None = None,
) -> None:
    """One band per scheme, from arrays with a row of realisations per point."""
    x, styles = x_axis(axes, points), styles or looks(samples)
    for scheme, values in samples.items():
        _band(axes, x, values, literal(scheme), styles[scheme])
    axes.set_ylabel(label)


def _band(axes: Axes, x: Array, values: Array, label: str, style: dict[str, Any]) -> None:
    order = np.argsort(x)
    band(axes, list(x[order]), [estimate(row) for row in values[order]], label, **style)


class View:
    """Each scheme's `samples` at some `points`, by their numbers, under the user's labels."""

    def __init__(
        self,
        samples: dict[str, Array],
        points: dict[int, dict[str, Any]],
        note: str,
        labels: Mapping[str, str] | Sequence[str] | None,
        ax: Axes | None,
        text: Mapping[str, str],
    ) -> None:
        self._samples, self._points, self._note = samples, points, note
        self._styles, self._names = looks(samples), _legend(list(samples), labels)
        self._ax, self._text = ax, text

    def means(self, quantity: str) -> Figure:
        with self._panels(along_first=True) as panels:
            for axes, (x, points) in panels.items():
                for scheme, name in self._names.items():
                    _band(axes, x, self._samples[scheme][points], name, self._styles[scheme])
                axes.set_ylabel(_title(quantity))
        return finished(list(panels), self._text)

    def distributions(self, quantity: str) -> Figure:
        with self._panels(along_first=False) as panels:
            for axes, (_, (point,)) in panels.items():
                for scheme, name in self._names.items():
                    cdf(axes, self._samples[scheme][point], label=name, **self._styles[scheme])
                axes.set_xlabel(_title(quantity))
        return finished(list(panels), self._text)

    def outages(self, target: ArrayLike) -> Figure:
        shares = {scheme: outage(self._samples[scheme], target) for scheme in self._names}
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
        with panels_for(self._ax, len(groups), self._note) as panels:
            found = {}
            for axes, (title, points) in zip(panels, groups.items(), strict=True):
                axes.set_title(title or axes.get_title())
                shown = [self._points[number].get(first or "") for number in points]
                found[axes] = _positions(axes, first, shown) if along_first else np.zeros(1), points
            yield found


def _legend(schemes: list[str], labels: Mapping[str, str] | Sequence[str] | None) -> dict[str, str]:
    """The schemes to draw, with their entries. Those that are given may hold mathematics."""
    names = {scheme: literal(scheme) for scheme in schemes}
    chosen = [labels] if isinstance(labels, str) else labels or ()
    for scheme in chosen:
        one_of("scheme in this sweep:", scheme, schemes)
    if isinstance(chosen, Mapping):
        return {scheme: name for scheme, name in (names | dict(chosen)).items() if name}
    return {scheme: names[scheme] for scheme in chosen} or names


def plot_overview(
    points: Points, samples: dict[str, Array], quantity: str, reference: str, note: str, stem: Path
) -> None:
    """A row of panels for each combination of the keys after the first.

    Optimised schemes often differ by less than a line's width. So where two or more are close, a
    second panel shows their difference from the `reference`, draw by draw.
    """
    is_rate = quantity == "secrecy_rate"
    samples = dict(sorted(samples.items(), key=lambda item: item[0] == BOUND))
    differences = {name: values - samples[reference] for name, values in samples.items()}
    level = estimate(samples[reference].ravel()).mean if is_rate else 10
    close = {s: d for s, d in differences.items() if abs(estimate(d.ravel()).mean) < 0.25 * level}

    first = [next(iter(point.values()), None) for point in points]
    combinations = first.count(first[0])
    rows, columns = min(combinations, _MOST_PANELS), 1 + (len(close) > 1)
    if rows < combinations:
        note += f" Only the first {rows} of {combinations} combinations are drawn."
    difference = f"Difference from {literal(reference)} {RATE if is_rate else '(dB)'}"
    with drawn(png_and_pdf(stem), rows, columns, note) as panels:
        views = [(samples, _title(quantity)), (close, difference)]
        for index, axes in enumerate(panels):
            row, (values, label) = index // columns, views[index % columns]
            chosen = {s: v[row::combinations] for s, v in values.items()}
            curves(axes, points[row::combinations], chosen, label, looks(samples))
            axes.set_title(_described(dict(list(points[row].items())[1:])))
