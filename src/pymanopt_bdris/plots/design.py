"""The plot of one result: how it converged, and the surface that it found."""

from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from ..solving.result import Result
from .style import RATE, drawn

# A larger surface is shown by this corner of Theta, which costs no dense M x M matrix.
_MOST_ELEMENTS = 256


def plot_result(result: Result, path: Path, note: str = "") -> None:
    elements = result.surface.elements
    shown = min(elements, _MOST_ELEMENTS)
    Theta = (result.surface @ np.eye(elements, shown))[:shown]
    if shown < elements:
        note += f" The first {shown} of {elements} elements are shown."
    several = len(result.secrecy_rates) > 1
    if result.V.size:
        note += f" Artificial noise has {result.noise_share:.1%} of the power."
    with drawn([path], 1, 3 + several, note.strip()) as (progress, *bobs, magnitude, phase):
        for axes in bobs:
            numbers = np.arange(1, len(result.secrecy_rates) + 1)
            axes.bar(numbers, result.secrecy_rates)
            axes.set(xlabel="Bob", title="Secrecy rate of each")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        rate = result.history["secrecy_rate"]
        softened = result.history.get("eve_attenuation_db", 0 * rate) > 0
        softened |= result.history.get("preliminary", 0 * rate) > 0
        if softened.any():
            label = "On an easier problem, solved first"
            progress.plot(np.where(softened, rate, np.nan), ":", color="C1", label=label)
        label = f"Secrecy rate, ending at {result.secrecy_rate:.4f}"
        progress.plot(np.where(softened, np.nan, rate), ".-", markersize=2, label=label)
        progress.axhline(result.upper_bound, color="k", linestyle="--", label="Proven bound")
        step = "Step" if result.settings.method == "auto" else "Round"
        progress.set(xlabel=step, ylabel=f"Secrecy rate {RATE}", title="Convergence")
        progress.xaxis.set_major_locator(MaxNLocator(4, integer=True))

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
