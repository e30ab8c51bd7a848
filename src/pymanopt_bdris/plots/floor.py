"""Marking who stands where on a floor plan."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .data import Places

_MARKS = {
    "alice": ("Alice", "^", "white"),
    "surface": ("Surface", "s", "0.75"),
    "bob": ("Bob", "o", "#56B4E9"),
    "eve": ("Eve", "X", "#D55E00"),
    "probe": ("Probe", "D", "#009E73"),
}


def mark_of(node: str) -> dict[str, Any]:
    name, marker, colour = _MARKS[node]
    return {"label": name, "marker": marker, "mfc": colour, "mec": "k", "ms": 7, "ls": "none"}


def mark(axes: Axes, places: Places) -> None:
    """Whoever is beyond the axes' limits gets an arrow at the nearest edge."""
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim(), aspect="equal")
    axes.grid(visible=False)
    axes.locator_params(nbins=7, steps=[1, 2, 5, 10])
    for node, rows in places.items():
        points, style = rows[:, :2], mark_of(node)
        inside = ((low <= points) & (points <= high)).all(axis=1)
        if inside.any():
            axes.plot(*points[inside].T, clip_on=False, zorder=4, **style)
        for point in points[~inside]:
            edge = point.clip(low + 0.03 * max(high - low), high - 0.03 * max(high - low))
            turn = math.degrees(math.atan2(*(point - point.clip(low, high))[::-1]))
            where = f"at ({point[0]:g}, {point[1]:g})" if len(points) == 1 else "off the map"
            arrow = mark_of(node)
            arrow.update(marker=(3, 0, turn - 90), ms=9, label=f"{style['label']}, {where}")
            axes.plot(*edge, zorder=4, **arrow)
