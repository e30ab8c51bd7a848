"""Where a design sends its power: against the angle, and over the floor plan."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from .._linalg import Array
from .data import Pattern
from .floor import mark, mark_of
from .style import drawn, finished, look

# The decibels below the peak that are shown.
_RANGE = 50


def plot_pattern(pattern: Pattern, text: Mapping[str, str]) -> Figure:
    note = (
        "The power that one antenna would receive by line of sight; scattered waves are left out. "
    )
    note += "The floor plan is at Bob's height, and has the waves from the surface"
    note += " and from Alice." if pattern.has_direct else " alone."
    with drawn([], 1, 2, note) as (angle, floor):
        top = max(_dbm(cut.watts).max() for cut in pattern.cuts)
        for number, cut in enumerate(pattern.cuts):
            style = look(number)
            style |= {"marker": "", "linestyle": "-", "zorder": 3 - number / 100}
            angle.plot(pattern.angles, _dbm(cut.watts), label=cut.label, lw=0.8, **style)
        for node, bearings in pattern.bearings.items():
            if not len(bearings):
                continue
            style = mark_of(node)
            style |= {"label": "_nolegend_", "clip_on": False, "zorder": 4}
            angle.vlines(bearings, top - _RANGE - 10, top + 5, style["mfc"], ":", lw=0.8)
            angle.plot(bearings, np.full(len(bearings), top + 5), **style)
        most = round(pattern.angles[-1])
        angle.set(
            xlim=(-most, most),
            xticks=range(-most, most + 1, most // 3),
            ylim=(top - _RANGE - 10, top + 5),
        )
        angle.set(
            xlabel="Angle from the surface's normal (degrees)",
            ylabel="Power from the surface (dBm)",
        )

        levels, (x, y) = _dbm(pattern.floor), (pattern.x, pattern.y)
        top = float(np.quantile(levels, 0.998))  # Not the few pixels next to an element.
        image = floor.imshow(
            levels,
            "magma",
            vmin=top - _RANGE,
            vmax=top,
            origin="lower",
            extent=(x[0], x[-1], y[0], y[-1]),
        )
        floor.figure.colorbar(image, ax=floor, shrink=0.85, label="Signal power (dBm)")
        mark(floor, pattern.places)
        floor.plot(*pattern.elements[:, :2].T, color=mark_of("surface")["mfc"], lw=2)
        floor.set(xlabel="$x$ (m)", ylabel="$y$ (m)")
    return finished([angle, floor], text)


def _dbm(watts: Array) -> Array:
    return 10 * np.log10(np.maximum(watts, 1e-300)) + 30
