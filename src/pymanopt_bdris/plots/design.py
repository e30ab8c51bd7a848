"""The plot of one result: how it converged, and the surface that it found."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from .._checks import InputError, one_of
from .._linalg import Array
from .style import BOUND, RATE, drawn, finished

# A larger surface is shown by this corner of Theta, which costs no dense M x M matrix.
MOST_ELEMENTS = 256


def plot_design(
    history: Mapping[str, Array],
    rate: float,
    bound: float,
    by_bob: Array,
    Theta: Array | None,
    note: str,
    labels: Mapping[str, str] | None,
) -> Figure:
    several = len(by_bob) > 1
    if not (count := bool(history) + several + 2 * (Theta is not None)):
        raise InputError("This design has neither a history nor a surface to draw.")
    with drawn([], 1, count, note.strip()) as panels:
        if history:
            _progress(panels[0], history, rate, bound)
        if several:
            axes = panels[bool(history)]
            axes.bar(np.arange(1, len(by_bob) + 1), by_bob)
            axes.set(xlabel="Bob", title="Secrecy rate of each")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if Theta is not None:
            _matrix(panels[-2], panels[-1], Theta)
    figure = finished(panels, {})
    texts = [text for text in figure.findobj(Text) if text.get_text()] if labels else []
    for old, new in (labels or {}).items():
        one_of("label in this plot:", old, dict.fromkeys(t.get_text() for t in texts))
        for text in texts:
            if text.get_text() == old:
                text.set_text(new)
    return figure


def _progress(axes: Axes, history: Mapping[str, Array], end: float, bound: float) -> None:
    rate = history["secrecy_rate"]
    weakened = history.get("eve_attenuation_db", 0 * rate) > 0
    easier = weakened | (history.get("preliminary", 0 * rate) > 0)
    if easier.any():
        what = "against a weaker Eve" if (weakened == easier).all() else "on an easier problem"
        axes.plot(np.where(easier, rate, np.nan), ":", color="C1", label=f"Warm-up {what}")
    label = f"Secrecy rate, ending at {end:.4f}"
    axes.plot(np.where(easier, np.nan, rate), ".-", markersize=2, label=label)
    axes.axhline(bound, color="k", linestyle="--", label=BOUND)
    step = "Step" if "eve_attenuation_db" in history else "Round"
    axes.set(xlabel=step, ylabel=f"Secrecy rate {RATE}", title="Convergence")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))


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
