"""The plot of one result: how it converged, and the surface that it found."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._checks import InputError
from .._linalg import Array
from .convergence import progress
from .data import Trace
from .style import RATE, drawn, finished, relabelled

# A larger surface is shown by this corner of Theta, which costs no dense M x M matrix.
MOST_ELEMENTS = 256


def plot_design(
    trace: Trace,
    bound: float,
    by_bob: Array,
    Theta: Array | None,
    note: str,
    labels: Mapping[str, str] | None,
    against: str,
) -> Figure:
    history, several = trace.history, len(by_bob) > 1
    if not (count := bool(history) + several + 2 * (Theta is not None)):
        raise InputError("This design has neither a history nor a surface to draw.")
    with drawn([], 1, count, note.strip()) as panels:
        if history:
            progress(panels[0], trace, bound, against)
        if several:
            axes = panels[bool(history)]
            axes.bar(np.arange(1, len(by_bob) + 1), by_bob)
            own = trace.rate_name if trace.rate_name == "Secrecy rate" else "Rate"
            axes.set(xlabel="Bob", ylabel=RATE[1:-1], title=f"{own} of each")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if Theta is not None:
            _matrix(panels[-2], panels[-1], Theta)
    figure = finished(panels, {})
    relabelled(figure, labels)
    return figure


def _matrix(magnitude: Axes, phase: Axes, Theta: Array) -> None:
    shown = len(Theta)
    connected = np.where(Theta == 0, np.nan, Theta)
    extent = (0.5, shown + 0.5, shown + 0.5, 0.5)
    images = (
        magnitude.imshow(abs(connected), norm=LogNorm(1e-3, 1), extent=extent),
        phase.imshow(np.angle(connected), "twilight", vmin=-np.pi, vmax=np.pi, extent=extent),
    )
    titles = (r"Magnitude of $\Theta$", r"Phase of $\Theta$ (rad)")
    for axes, image, title in zip((magnitude, phase), images, titles, strict=True):
        image.set_interpolation("nearest")
        axes.set(title=title, xlabel="Element")
        axes.grid(visible=False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True))
        axes.figure.colorbar(image, ax=axes, shrink=0.7)
