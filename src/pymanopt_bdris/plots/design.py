"""The plot of one result: how it converged, and the surface that it found."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from .._checks import InputError, one_of
from ..model.surface import Surface
from ..solving.result import RatedAnswer
from .style import BOUND, RATE, drawn, finished

# A larger surface is shown by this corner of Theta, which costs no dense M x M matrix.
_MOST_ELEMENTS = 256


def plot_design(
    result: RatedAnswer, note: str = "", labels: Mapping[str, str] | None = None
) -> Figure:
    surface, several = result.surface, len(result.secrecy_rates) > 1
    if surface and surface.elements > _MOST_ELEMENTS:
        note += f" The first {_MOST_ELEMENTS} of {surface.elements} elements are shown."
    if result.history:
        note += f" The bound holds for designs{result._scope}."
    if result.V.size:
        note += f" Artificial noise has {result.noise_share:.1%} of the power."
    if not (count := bool(result.history) + several + 2 * bool(surface)):
        raise InputError("This design has neither a history nor a surface to draw.")
    with drawn([], 1, count, note.strip()) as panels:
        if result.history:
            _progress(panels[0], result)
        if several:
            axes = panels[bool(result.history)]
            axes.bar(np.arange(1, len(result.secrecy_rates) + 1), result.secrecy_rates)
            axes.set(xlabel="Bob", title="Secrecy rate of each")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if surface:
            _matrix(panels[-2], panels[-1], surface)
    figure = finished(panels, {})
    texts = [text for text in figure.findobj(Text) if text.get_text()] if labels else []
    for old, new in (labels or {}).items():
        one_of("label in this plot:", old, dict.fromkeys(t.get_text() for t in texts))
        for text in texts:
            if text.get_text() == old:
                text.set_text(new)
    return figure


def _progress(axes: Axes, result: RatedAnswer) -> None:
    rate = result.history["secrecy_rate"]
    weakened = result.history.get("eve_attenuation_db", 0 * rate) > 0
    easier = weakened | (result.history.get("preliminary", 0 * rate) > 0)
    if easier.any():
        what = "against a weaker Eve" if (weakened == easier).all() else "on an easier problem"
        axes.plot(np.where(easier, rate, np.nan), ":", color="C1", label=f"Warm-up {what}")
    label = f"Secrecy rate, ending at {result.secrecy_rate:.4f}"
    axes.plot(np.where(easier, np.nan, rate), ".-", markersize=2, label=label)
    axes.axhline((result.certificate or result).upper_bound, color="k", linestyle="--", label=BOUND)
    step = "Step" if "eve_attenuation_db" in result.history else "Round"
    axes.set(xlabel=step, ylabel=f"Secrecy rate {RATE}", title="Convergence")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))


def _matrix(magnitude: Axes, phase: Axes, surface: Surface) -> None:
    shown = min(surface.elements, _MOST_ELEMENTS)
    Theta = (surface @ np.eye(surface.elements, shown))[:shown]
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
