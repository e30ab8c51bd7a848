"""The plot of one result: how it converged, and the surface that it found."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._checks import InputError
from .._linalg import Array
from .convergence import progress
from .data import Blocks, Spectrum, Trace, Use
from .distribution import cdf
from .style import RATE, drawn, finished, literal, look, relabelled

# A larger surface is shown by this corner of Theta, which costs no dense M x M matrix.
MOST_ELEMENTS = 256
_MOST_NAMED = 12


def plot_design(
    trace: Trace,
    bound: float,
    rate_name: str,
    by_bob: Array,
    spectrum: Spectrum | None,
    uses: list[Use],
    blocks: Blocks | None,
    note: str,
    labels: Mapping[str, str] | None,
    against: str,
) -> Figure:
    history, several = trace.history, len(by_bob) > 1
    spectra = 0 if spectrum is None else 1 + (spectrum.powers is not None)
    pictures = 0 if blocks is None else max(len(blocks.shares), 2)
    if not (count := bool(history) + spectra + several + bool(uses) + pictures):
        raise InputError("This design has neither a history nor a surface to draw.")
    rows = 1 if count <= (3 if spectra else 4) else -(-count // 3)
    with drawn([], rows, -(-count // rows), note.strip()) as panels:
        for unused in panels[count:]:
            unused.set_visible(False)
        ahead = iter(panels := panels[:count])
        if history:
            progress(next(ahead), trace, bound, against)
        if spectrum:
            _spectrum(ahead, spectrum, f"{rate_name} {RATE}")
        if several:
            (axes := next(ahead)).bar(np.arange(1, len(by_bob) + 1), by_bob)
            own = rate_name if rate_name == "Secrecy rate" else "Rate"
            axes.set(xlabel="Bob", ylabel=RATE[1:-1], title=f"{own} of each")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if uses:
            _limits(next(ahead), uses)
        if blocks:
            _blocks(list(ahead), blocks)
    figure = finished(panels, {})
    relabelled(figure, labels)
    return figure


def _limits(axes: Axes, uses: list[Use]) -> None:
    places, shares = np.arange(len(uses)), np.array([use.share for use in uses])
    axes.barh(places, shares, 0.7, color=["#f0a8a0" if use.binds else "0.8" for use in uses])
    for place in places[:: -(-len(uses) // _MOST_NAMED)]:
        name = literal(uses[place].limit.replace(" bits/s/Hz", ""))
        where = axes.get_yaxis_transform()
        axes.text(0.02, place, name, transform=where, size="x-small", va="center", clip_on=True)
    axes.set_yticks([])
    axes.axvline(1, color="k", linewidth=0.8)
    axes.set(
        title="Limits (red: binds)", xlabel="Quantity over its limit", ylim=(len(uses) - 0.4, -0.6)
    )


def _spectrum(panels: Iterator[Axes], spectrum: Spectrum, name: str) -> None:
    frequencies, rates, powers = spectrum
    if powers is None:
        cdf(axes := next(panels), rates, color=look(0)["color"])
        axes.set(xlabel=name, title="Over the draws")
        return
    x = np.arange(len(rates)) if frequencies is None else frequencies / 1e9
    order, along = np.argsort(x), "Subcarrier" if frequencies is None else "Frequency (GHz)"
    for values, label in ((rates, name), (powers, "Power (W)")):
        (axes := next(panels)).plot(x[order], values[order], ".-", markersize=2 * (len(x) <= 64))
        axes.set(
            xlabel=along, ylabel=label, title="By subcarrier", ylim=(0, 1.08 * values.max() or 1)
        )
        axes.xaxis.set_major_locator(MaxNLocator(3, integer=frequencies is None))
        axes.ticklabel_format(useOffset=False)


def _blocks(panels: list[Axes], blocks: Blocks) -> None:
    """The magnitude and the phase of one block, or the magnitude of each of several."""
    shown = len(blocks.matrices[0])
    connected = np.where(blocks.matrices == 0, np.nan, blocks.matrices)
    top = max(abs(blocks.matrices).max(), 1)  # Amplifiers go beyond 1.
    extent, scale = (0.5, shown + 0.5, shown + 0.5, 0.5), LogNorm(min(1e-3 * top, 0.1), top)
    images = [
        a.imshow(abs(m), norm=scale, extent=extent) for a, m in zip(panels, connected, strict=False)
    ]
    titles = [
        rf"$|\Theta_{{{n}}}|$: {share:.0%} of the energy" for n, share in enumerate(blocks.shares)
    ]
    if len(connected) == 1:
        phases = np.angle(connected[0])
        images.append(panels[1].imshow(phases, "twilight", vmin=-np.pi, vmax=np.pi, extent=extent))
        titles = [r"Magnitude of $\Theta$", r"Phase of $\Theta$ (rad)"]
    for axes, image, title in zip(panels, images, titles, strict=True):
        image.set_interpolation("nearest")
        axes.set(title=title, xlabel="Element")
        axes.grid(visible=False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True))
        axes.figure.colorbar(image, ax=axes, shrink=0.7)
