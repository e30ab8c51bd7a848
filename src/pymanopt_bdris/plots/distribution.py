"""Empirical distributions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._linalg import Array
from .._statistics import unreached
from .style import RATE, finished, look, panels_for


def cdf(axes: Axes, samples: Array, **line: Any) -> None:
    """A staircase with a few markers. It ends below 1 if the target was sometimes out of reach."""
    x, top = np.sort(samples[np.isfinite(samples)]), 1 - unreached(samples)
    x, y = np.concatenate([x[:1], x]), np.linspace(0, top, len(x) + bool(len(x)))
    axes.plot(x, y, drawstyle="steps-post", markevery=0.12, **line)
    axes.set(ylim=(0, 1), ylabel="CDF")


def plot_distribution(rates: Array, name: str, ax: Axes | None, text: Mapping[str, str]) -> Figure:
    with panels_for(ax, 1) as (axes,):
        cdf(axes, rates, color=look(0)["color"])
        axes.set(xlabel=f"{name} {RATE}", ylabel="CDF (outage probability)")
    return finished([axes], text)
