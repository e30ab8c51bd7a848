"""The means of a sweep over two varied keys, as colours."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._checks import InputError
from .._statistics import estimate
from .data import Places, Samples
from .floor import mark
from .style import finished, panels_for
from .sweep import MOST_PANELS, Labels, alike, legend_names, without
from .ticks import are_numbers, by_name
from .words import described, key_title


def plot_map(
    samples: Samples,
    keys: tuple[str, str],
    places: Mapping[int, Places],
    labels: Labels,
    ax: Axes | None,
    text: Mapping[str, str],
) -> Figure:
    """A panel for each scheme and each combination of the other keys, all on one scale.

    If the keys are coordinates on the floor, `places` has those who stand still at each point.
    """
    names, points = legend_names(list(samples.values), labels), samples.points
    views = list(product(alike(points, *keys), names))
    if len(views) > MOST_PANELS:
        raise InputError(
            f"This map would have {len(views)} panels. Choose some with `at` or `labels`."
        )
    x, y = (_values([point[key] for point in points.values()]) for key in keys)
    grids = np.full((len(views), len(y), len(x)), np.nan)
    for grid, (rows, scheme) in zip(grids, views, strict=True):
        for row in rows:
            cell = y.index(points[row][keys[1]]), x.index(points[row][keys[0]])
            grid[cell] = estimate(samples.values[scheme][row]).mean
    known = grids[~np.isnan(grids)]
    scale = Normalize(*((known.min(), known.max()) if known.size else (0, 1)))

    with panels_for(ax, len(views), samples.note) as panels:
        for axes, grid, (rows, scheme) in zip(panels, grids, views, strict=True):
            cells = (x, y) if places else (by_name(axes.xaxis, x), by_name(axes.yaxis, y))
            # As an image, or a PDF would show a seam around each cell.
            mesh = axes.pcolormesh(*cells, np.ma.masked_invalid(grid), norm=scale, rasterized=True)
            others = described(without(points[rows[0]], *keys))
            xlabel, ylabel = (key_title(key, samples) for key in keys)
            axes.set(
                xlabel=xlabel, ylabel=ylabel, title=", ".join(filter(None, [names[scheme], others]))
            )
            axes.grid(visible=False)
            if places:
                mark(axes, places[rows[0]])
        panels[0].figure.colorbar(mesh, ax=panels, label=samples.title, shrink=0.85, aspect=25)
    return finished(panels, text)


def _values(repeated: list[Any]) -> list[Any]:
    values = list(dict.fromkeys(repeated))
    return sorted(values) if are_numbers(values) else values
