"""One look for every figure: journal sizes, and curves told apart in grey or where they meet."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._statistics import Estimate
from ..files.writing import atomic

RATE = "(bits/s/Hz)"
BY_P_PRCGD = " by P-PRCGD"
# The two columns of an IEEE journal, in inches.
PAGE_WIDTH = 7.16

_SETTINGS: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "lines.markerfacecolor": "none",
    "lines.markeredgewidth": 0.8,
    "pdf.fonttype": 42,  # Publishers reject Matplotlib's default Type 3 fonts.
}

# Okabe and Ito's colours. Markers are hollow and of different sizes, so they nest.
_LOOKS = {
    "FC": ("#0072B2", "o", 7.5, "-"),
    "GC": ("#D55E00", "s", 4.0, "--"),
    "D-RIS": ("#009E73", "D", 4.0, "-."),
    "AO-FC": ("#56B4E9", "+", 6.5, ":"),
    "AO-GC": ("#E69F00", "x", 5.0, ":"),
    "UPPER-FC": ("#000000", "^", 5.0, "--"),
    "R-FC": ("#CC79A7", "v", 6.0, "-"),
    "WO-RIS": ("#666666", "*", 5.0, "-."),
    f"FC{BY_P_PRCGD}": ("#003B5C", ".", 5.0, "-"),
    f"GC{BY_P_PRCGD}": ("#7A2E00", "1", 8.0, "--"),
    "Bound": ("#000000", "", 0.0, (0, (1, 1.5))),
}


def look(scheme: str | int) -> dict[str, Any]:
    """The line style of a scheme, or the nth of them for curves that are not schemes."""
    chosen = _LOOKS[scheme] if isinstance(scheme, str) else list(_LOOKS.values())[scheme % 8]
    return dict(zip(("color", "marker", "markersize", "linestyle"), chosen, strict=True))


def band(
    axes: Axes, x: Sequence[float], points: Sequence[Estimate], label: str, **line: Any
) -> None:
    """Means with their confidence band; a single point gets a bar."""
    mean, margin = np.array(points).T
    axes.plot(x, mean, label=label, **line)
    if len(x) == 1:
        axes.errorbar(x, mean, margin, color=line["color"], capsize=3)
    else:
        axes.fill_between(x, mean - margin, mean + margin, color=line["color"], alpha=0.12, lw=0)


@contextmanager
def drawn(
    paths: Sequence[Path], rows: int, columns: int, note: str = "", legend: bool = True
) -> Iterator[list[Axes]]:
    """A page-wide figure with a legend above its panels and a note below, saved on leaving."""
    with matplotlib.rc_context(_SETTINGS):
        figure = Figure(figsize=(PAGE_WIDTH, 0.8 + 2.45 * rows), layout="constrained")
        panels = list(figure.subplots(rows, columns, squeeze=False).flat)
        yield panels
        if legend:
            entries = {
                label: handle
                for panel in panels
                for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
            }
            width = min(5, 175 // (max(map(len, entries)) + 9))
            figure.legend(entries.values(), entries, loc="outside upper center", ncols=width)
        if note:
            figure.supxlabel(textwrap.fill(note, 145), fontsize=7.5, color="0.25")
        for path in paths:
            kind = path.suffix[1:].lower()
            undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
            with atomic(path) as file:
                figure.savefig(file, format=kind, dpi=200, metadata=undated)
            figure.set_layout_engine("none")  # It costs a drawing, and would come out the same.


def png_and_pdf(stem: Path) -> list[Path]:
    return [stem.with_suffix(".png"), stem.with_suffix(".pdf")]
