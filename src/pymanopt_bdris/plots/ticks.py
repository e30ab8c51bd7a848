"""An axis for the values of a varied key."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Locator

from .._linalg import Array
from .words import ticks

# With more values than this, a linear axis has round ticks of its own.
_FEW = 8


class _Apart(Locator):
    """Those of the ticks whose labels have room. The size of the axes is known only when drawn."""

    def __init__(self, labels: dict[float, str]) -> None:
        self._labels = dict(sorted(labels.items()))

    def __call__(self) -> Sequence[float]:
        axis = cast(Axis, self.axis)
        is_x = axis is axis.axes.xaxis
        size = axis.majorTicks[0].label1.get_fontproperties().get_size_in_points()
        em, places = size * axis.axes.figure.dpi / 72, list(self._labels)
        along = axis.axes.get_xaxis_transform() if is_x else axis.axes.get_yaxis_transform()
        pixels = along.transform(np.column_stack([places, places]))[:, 1 - is_x]
        kept, free = [], -math.inf
        for place, pixel in zip(places, pixels, strict=True):
            half = em * (0.26 * len(self._labels[place]) + 0.2 if is_x else 0.55)
            if pixel - half >= free:
                kept.append(place)
                free = pixel + half
        return kept

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return self()


def are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) and math.isfinite(value) for value in values)


def by_name(axis: Axis, values: Sequence[Any]) -> Array:
    """Evenly spaced, in their order. Text is never left out, and is slanted if it is long."""
    labels = ticks(values)
    if are_numbers(values):
        _label(axis, dict(enumerate(labels)))
    else:
        is_long = axis is axis.axes.xaxis and len(labels) * max(map(len, labels)) > 40
        slant: Any = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
        axis.set_ticks(range(len(labels)), labels, **slant)
    return np.arange(len(values))


def along_x(axes: Axes, values: Sequence[Any]) -> Array:
    """The positions of the values. Those that grow by factors, as 1, 2, 4 do, get a log scale."""
    if not are_numbers(values):
        return by_name(axes.xaxis, values)
    x = np.sort(values)
    is_log = len(x) > 3 and x[-1] >= 16 * x[0] > 0 and _unevenness(np.log(x)) < _unevenness(x) / 2
    if is_log:
        axes.set_xscale("log")
        axes.minorticks_off()
    if is_log or len(x) <= _FEW:
        labels = (label.replace("-", "−") for label in ticks(values))
        _label(axes.xaxis, dict(zip(values, labels, strict=True)))
    return np.array(values)


def _unevenness(x: Array) -> float:
    return float(np.diff(x).max() / np.diff(x).min())


def _label(axis: Axis, labels: dict[float, str]) -> None:
    axis.set_major_locator(_Apart(labels))
    axis.set_major_formatter(lambda place, _: labels.get(place, f"{place:g}"))
