"""What the plots in a sweep's folder show, and what their notes say."""

from pathlib import Path

import numpy as np

from .._display import counted
from .._linalg import Array
from ..bounds.certificate import with_streams
from ..plots.style import BOUND, RATE, png_and_pdf, save
from ..plots.sweep import MOST_PANELS, plot_overview
from .study import Study
from .table import Sweep

_METHODS = {"auto": "the default solver", "p-prcgd": "P-PRCGD", "ao": "alternating optimisation"}


def provenance(study: Study, table: Sweep) -> str:
    """What a figure has to say about where its numbers come from."""
    most = max(study.realizations.values())
    note = f"Means and 95% confidence bands over {counted(most, 'realisation')}"
    for count in sorted(set(study.realizations.values()) - {most}):
        fewer = [scheme for scheme, n in study.realizations.items() if n == count]
        note += f"; {', '.join(fewer)} over the first {count}"
    note += "."
    if (chosen := [s for s in study.schemes if s in ("FC", "GC")]) and "method" not in study.vary:
        note += f" {' and '.join(chosen)} by {_METHODS[study.fixed.get('method', 'auto')]}."
    note += "".join(f" {', '.join(keys)} move together." for keys in study.axes if keys[1:])
    return note + table.shortfalls()


def _streams_allowed(study: Study) -> str:
    given = {
        scheme.changes.get("streams", shared.get("streams"))
        for schemes, shared in study.comparisons
        for scheme in schemes.values()
    }
    if len(given) > 1:
        return " with the most streams that a scheme has at that point"
    if (streams := given.pop()) is None:
        return " with the default streams, which are at most 2"
    return " with any number of streams" if streams == "auto" else with_streams(streams)


def plot_folder(table: Sweep, folder: Path) -> None:
    study = table.study
    is_map = len(study.axes) == 2 and min(map(len, study.axes.values())) > 1
    most = 4 if is_map and len(study.points) > 4 * MOST_PANELS else MOST_PANELS
    plot_sweep(table, folder / "secrecy_rate", most=most)
    if is_map:
        figure = table.plot_map(labels=table.schemes[:MOST_PANELS])
        save(figure, png_and_pdf(folder / "secrecy_rate_map"))
    for number, metric in enumerate(study.metrics, start=1):
        samples = table._samples(metric)._replace(note=provenance(study, table))
        plot_overview(samples, None, "", folder / f"metric_{number}", most)


def plot_sweep(
    table: Sweep,
    stem: Path,
    more: dict[str, Array] | None = None,
    remark: str = "",
    most: int = MOST_PANELS,
) -> None:
    """`more` adds curves on the same draws, which `remark` explains."""
    study, samples, is_rate = table.study, table._samples(), table.headline == "secrecy_rate"
    values = {**(more or {}), **samples.values}
    is_wanted = is_rate and study.bound != "none" and BOUND not in values
    if is_wanted and not np.isnan(bounds := table._bounds()).all():
        values[BOUND] = bounds
    note = provenance(study, table) + table._differences(table.headline) + remark
    if BOUND in values:
        note += f" The bound holds for designs{_streams_allowed(study)}."
    reference, unit = "FC" if "FC" in values else study.schemes[0], RATE if is_rate else "(dB)"
    unit = "" if table.headline == "value" else unit
    plot_overview(samples._replace(values=values, note=note), reference, unit, stem, most)
