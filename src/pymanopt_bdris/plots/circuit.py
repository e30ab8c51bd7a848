"""The drawing of a circuit: what is joined to what, and with which value."""

from typing import cast

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._linalg import Array
from .style import drawn, finished

# A larger circuit is shown by its first ports.
_MOST_PORTS = 64


def plot_circuit(
    ports: Array, elements: int, values: Array, kind: str, span: tuple[float, float]
) -> Figure:
    """`kind` is the values' column in the parts list. They lie in `span`, unless they are ideal."""
    count = min(elements, _MOST_PORTS)
    shown = ports[:, 1] < count
    values, colours, label = _scale(values, kind, span)
    (i, j), values = ports[shown].T + 1, values[shown]
    note = f"{len(ports):,} parts. Ports count from 1, as in the parts list."
    note += f" The first {count} of {elements} are shown." * (not shown.all())
    with drawn([], 1, 2, note) as (wires, table):
        spec = wires.get_subplotspec()
        assert spec
        spec.get_gridspec().set_width_ratios([2, 1])
        # An arc joins two ports, and a stub below a port goes to ground.
        turn = np.linspace(0, np.pi, 25)
        x = (i + j)[:, None] / 2 + (j - i)[:, None] / 2 * np.cos(turn)
        height = np.sqrt((j - i) / max((j - i).max(initial=1), 1))[:, None]
        y = np.where((i == j)[:, None], -0.3 * turn / np.pi, height * np.sin(turn))
        width = np.where(i == j, 2.0, np.clip(12 / np.sqrt(len(i) + 1), 0.25, 1.3))
        segments = list(np.stack([x, y], axis=-1))
        wires.add_collection(LineCollection(segments, colors=colours.to_rgba(values), lw=width))
        wires.plot(np.arange(1, count + 1), np.zeros(count), "o", color="k", ms=2.5, mfc="k")
        wires.axhline(-0.3, color="0.4", lw=1.5)
        wires.set(xlabel="Port", title="Connections", xlim=(0, count + 1), ylim=(-0.4, 1.1))
        wires.set_yticks([-0.3, 0], ["Ground", "Ports"])

        grid = np.full((count, count), np.nan)
        grid[i - 1, j - 1] = grid[j - 1, i - 1] = values
        extent = (0.5, count + 0.5, count + 0.5, 0.5)
        table.imshow(
            colours.to_rgba(np.ma.masked_invalid(grid)), interpolation="nearest", extent=extent
        )
        table.set(xlabel="Port", title="Values (diagonal: to ground)")
        for axes in (wires, table):
            axes.grid(visible=False)
        for axis in (wires.xaxis, table.xaxis, table.yaxis):
            axis.set_major_locator(MaxNLocator(4 if axis.axes is table else 8, integer=True))
        bar = cast(Figure, table.figure).colorbar(colours, ax=table, shrink=0.75, label=label)
        if kind == "state":
            bar.set_ticks(MaxNLocator(8, integer=True))
            bar.minorticks_off()
    return finished([wires], {})


def _scale(
    values: Array, kind: str, span: tuple[float, float]
) -> tuple[Array, ScalarMappable, str]:
    if kind == "state":
        steps = BoundaryNorm(np.arange(span[1] + 2) - 0.5, 256)
        return values, ScalarMappable(steps, colormaps["viridis"]), "State"
    if kind == "capacitance_F":
        picofarads = Normalize(*(1e12 * np.array(span)))
        return 1e12 * values, ScalarMappable(picofarads, colormaps["viridis"]), "Capacitance (pF)"
    most = max(1e3 * abs(values).max(), 1e-3)
    signed = SymLogNorm(10 ** np.floor(np.log10(most) - 1.5), vmin=-most, vmax=most)
    return 1e3 * values, ScalarMappable(signed, colormaps["viridis"]), "Susceptance (mS)"
