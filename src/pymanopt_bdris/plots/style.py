"""One look for every figure: journal sizes, and curves told apart in grey or where they meet."""

import io
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, cycle
from pathlib import Path
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from .._checks import InputError, one_of
from .._statistics import Interval
from .._writing import atomic

RATE = "(bits/s/Hz)"
BY_P_PRCGD = " by P-PRCGD"
BOUND = "Proven bound"
# One column of an IEEE journal, and both, in inches.
COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.16
_TINT = 0.12  # of a band
# Texts that match one of these answer to each other in `labels`, and a plot need not have any of
# them. Which one it has depends on the search, so a program that names one must not fail on it.
_RATE_NAME = r"(Secrecy |(Weighted )?([Ss]um |[Mm]inimum |[Gg]eometric mean )?)[Rr]ate"
_SYNONYMS = (
    "Step|Round",
    "Warm-up (against a weaker Eve|on an easier problem)",
    rf"{_RATE_NAME} \(bits/s/Hz\)",
    rf"{_RATE_NAME}, ending at \S+",
    f"{_RATE_NAME} of each",
    BOUND,
    r"(The first \d+ of|The bound holds|Artificial noise has) .*",
)
# Tags a curve that belongs in the legend even without a point, since marks in its colour are drawn.
MARKED = "marked"
_TEXTS = ("xlabel", "ylabel", "title", "yscale")

_SETTINGS: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.columnspacing": 1.2,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "lines.markerfacecolor": "none",
    "lines.markeredgewidth": 0.8,
    # Publishers reject Matplotlib's default Type 3 fonts.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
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
    BOUND: ("#000000", "", 0.0, (0, (1, 1.5))),
}
_SPARE = ("FC", "GC", "D-RIS", "R-FC", "AO-GC", "AO-FC", "WO-RIS", "UPPER-FC")


def look(scheme: str | int) -> dict[str, Any]:
    """The line style of a scheme, or the nth of them for curves that are not schemes."""
    chosen = _LOOKS[scheme if isinstance(scheme, str) else _SPARE[scheme % len(_SPARE)]]
    return dict(zip(("color", "marker", "markersize", "linestyle"), chosen, strict=True))


def looks(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The paper's schemes keep their styles, and others take those that are left."""
    labels = list(labels)
    left = [look(name) for name in _SPARE if name not in labels]
    dashes = ((0, (5, 1, 1, 1, 1, 1)), (0, (1, 1)), (0, (7, 3)))
    spare = chain(left, cycle(look(n) | {"linestyle": dash} for dash in dashes for n in range(8)))
    return {label: look(label) if label in _LOOKS else next(spare) for label in labels}


def literal(text: object) -> str:
    """The user's text, so that Matplotlib takes none of it for mathematics."""
    return str(text).replace("$", r"\$")


def band(
    axes: Axes,
    x: Sequence[float],
    points: Sequence[Interval],
    label: str,
    is_shaded: bool = True,
    **line: Any,
) -> Line2D:
    """The curve of the means, with a confidence band, or a bar for one point."""
    mean, low, high = np.array(points).T
    (curve,) = axes.plot(x, mean, label=label, **line)
    if is_shaded and len(x) == 1:
        axes.errorbar(x, mean, np.array([mean - low, high - mean]), color=line["color"], capsize=3)
    elif is_shaded:
        axes.fill_between(x, low, high, color=line["color"], alpha=_TINT, lw=0, gid="band")
    return curve


@contextmanager
def _opaque(figure: Figure, is_postscript: bool) -> Iterator[None]:
    """PostScript knows no transparency. There the bands are mixed with white, under the grid."""
    bands = figure.findobj(lambda artist: is_postscript and artist.get_gid() == "band")
    colours = {each: each.get_facecolor()[0][:3] for each in cast(list[Any], bands)}
    for each, colour in colours.items():
        each.set(alpha=None, facecolor=1 - _TINT * (1 - colour), edgecolor="none", zorder=0)
    try:
        yield
    finally:
        for each, colour in colours.items():
            each.set(facecolor=colour, alpha=_TINT, zorder=1)


class Plot(Figure):
    """A figure that keeps the style when it is saved, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        name = options.get("format") or str(next(iter(arguments), options.get("fname")))
        with matplotlib.rc_context(_SETTINGS), _opaque(self, name.lower().endswith("ps")):
            super().savefig(*arguments, **options)

    def show(self, warn: bool = True) -> None:
        """Open a window, and wait until it is closed unless the session is interactive."""
        from matplotlib import pyplot

        window = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
        window.figure = self
        self.set_canvas(window)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=130)
        return image.getvalue()


@contextmanager
def drawn(
    paths: Sequence[Path], rows: int, columns: int, note: str = "", width: float = PAGE_WIDTH
) -> Iterator[list[Axes]]:
    """A figure with a legend above its panels and a note below, saved to `paths` on leaving."""
    with matplotlib.rc_context(_SETTINGS):
        figure = Plot(figsize=(width, 0.8 + 2.45 * rows), layout="constrained")
        panels = list(figure.subplots(rows, columns, squeeze=False).flat)
        yield panels
        if entries := legend_entries(panels):
            _add_legend(figure, entries)
        if note:
            lines = textwrap.fill(note, int(145 * width / PAGE_WIDTH))
            figure.supxlabel(literal(lines), fontsize=7.5, color="0.25")
    save(figure, paths)


def _add_legend(figure: Figure, entries: dict[str, Line2D]) -> None:
    """In as few rows as fit, and with those evenly filled."""
    widths = (-(-len(entries) // rows) for rows in range(1, len(entries) + 1))
    for across in dict.fromkeys(width for width in widths if width <= 6):
        legend = figure.legend(entries.values(), entries, loc="outside upper center", ncols=across)
        if across == 1 or legend.get_window_extent().width < 0.98 * figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + 0.16 * max(len(entries) // across - 2, 0))


def legend_entries(panels: Iterable[Axes]) -> dict[str, Line2D]:
    """The curves that have data. Matplotlib would leave out a label that begins with "_"."""
    drawn = (line for panel in panels for line in panel.lines)
    lines = ((str(line.get_label()), line) for line in drawn if _has_data(line))
    return {
        f" {label}" if label[:1] == "_" else label: line
        for label, line in lines
        if not re.fullmatch(r"_child\d+|_nolegend_", label)
    }


def _has_data(line: Line2D) -> bool:
    return line.get_gid() == MARKED or bool(np.isfinite(line.get_ydata(orig=False)).any())


@contextmanager
def panels_for(ax: Axes | None, count: int, note: str = "") -> Iterator[list[Axes]]:
    """The user's axes, or else a figure one journal column wide, or two for several panels."""
    if ax is not None:
        if count > 1:
            raise InputError(
                f"This plot has {count} panels, and ax is one. Choose one with `at`, or for a map "
                "with `labels`."
            )
        yield [ax]
        if entries := legend_entries([ax]):
            ax.legend(entries.values(), entries)
        return
    columns = min(count, 2 if count == 4 else 3)
    width = PAGE_WIDTH if count > 1 else COLUMN_WIDTH
    with drawn([], -(-count // columns), columns, note, width) as panels:
        for unused in panels[count:]:
            unused.set_visible(False)
        yield panels[:count]


def finished(panels: Sequence[Axes], text: Mapping[str, str]) -> Figure:
    """The figure of these panels, with the user's own `xlabel`, `ylabel`, `title` or `yscale`."""
    figure = panels[0].figure.figure
    with matplotlib.rc_context(_SETTINGS if isinstance(figure, Plot) else {}):
        for key, value in text.items():
            if one_of("argument of a plot:", key, _TEXTS) == "title" and len(panels) > 1:
                # A title of the figure would cover its legend.
                (figure.legends[0].set_title if figure.legends else figure.suptitle)(value)
            elif key == "yscale":
                for axes in panels if one_of("yscale", value, ("linear", "log")) == "log" else ():
                    logarithmic(axes)
            else:
                for axes in panels:
                    axes.set(**{key: value})
    return figure


def logarithmic(axes: Axes) -> None:
    """The curves set its range, since a confidence band may reach down to zero."""
    y = np.array([each for line in axes.lines for each in np.ravel(line.get_ydata())], float)
    if not (positive := y[y > 0]).size:
        raise InputError('yscale="log" needs positive values, and this plot has none.')
    for line in axes.lines:  # A band is cut off at the foot of the axes, but a curve is broken.
        line.set_ydata(np.where((own := np.array(line.get_ydata(), float)) > 0, own, np.nan))
    axes.set_yscale("log")
    margin = max(positive.max() / positive.min(), 4) ** (0.14 if axes.texts else 0.06)  # for marks
    axes.set_ylim(positive.min() / margin, positive.max() * margin)


def relabelled(owner: Axes | Figure, labels: Mapping[str, str] | None) -> None:
    """Replace each of these texts, or else its synonyms."""
    texts = [text for text in owner.findobj(Text) if text.get_text()] if labels else []
    named = [(text.get_text(), text) for text in texts]
    for old, new in (labels or {}).items():
        pattern = next((each for each in _SYNONYMS if re.fullmatch(each, str(old))), None)
        if old in dict(named) or not pattern:
            pattern = re.escape(one_of("label in this plot:", old, dict(named)))
        for text in (text for name, text in named if re.fullmatch(pattern, name)):
            text.set_text(new)


def save(figure: Figure, paths: Sequence[Path]) -> None:
    for path in paths:
        kind = path.suffix[1:].lower()
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
        with atomic(path) as file:
            figure.savefig(file, format=kind, dpi=200, metadata=undated)
        figure.set_layout_engine("none")  # It costs a drawing, and would come out the same.


def png_and_pdf(stem: Path) -> list[Path]:
    return [stem.with_suffix(".png"), stem.with_suffix(".pdf")]
