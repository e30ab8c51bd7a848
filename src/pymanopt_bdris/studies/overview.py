"""What the plot in a sweep's folder shows, and what its note says."""

from pathlib import Path

import numpy as np

from .._display import counted
from .._linalg import Array
from ..bounds.certificate import with_streams
from ..plots.style import BOUND
from ..plots.sweep import plot_overview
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


def plot_sweep(
    table: Sweep, stem: Path, more: dict[str, Array] | None = None, remark: str = ""
) -> None:
    """`more` adds curves on the same draws, which `remark` explains."""
    study, quantity = table.study, table.headline
    samples = (more or {}) | {scheme: table.samples(scheme, quantity) for scheme in study.schemes}
    if quantity == "secrecy_rate" and study.bound != "none" and BOUND not in samples:
        is_certified = "certified_bound" in table.further_quantities
        bound = "certified_bound" if is_certified else "upper_bound"
        samples[BOUND] = np.fmax.reduce([table.samples(s, bound) for s in study.schemes])
    note = provenance(study, table) + remark
    if BOUND in samples:
        note += f" The bound holds for designs{_streams_allowed(study)}."
    reference = "FC" if "FC" in samples else study.schemes[0]
    plot_overview(table.points, samples, quantity, reference, note, stem)
