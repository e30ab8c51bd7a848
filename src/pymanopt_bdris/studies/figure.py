"""Plots of a sweep: each scheme's mean against the first varied key."""

import math
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from .._linalg import Array
from .._statistics import estimate
from ..plots.style import RATE, band, drawn, look, png_and_pdf
from .study import Study
from .table import Sweep, column

_LABELS = {
    "transmit_antennas": "Transmit antennas $N_t$",
    "bob_antennas": "Bob's antennas $N_b$",
    "eve_antennas": "Eve's antennas $N_e$",
    "elements": "Surface elements $M$",
    "groups": "Groups $G$",
    "streams": "Streams $N_s$",
    "power_dbw": "Transmit power $P$ (dBW)",
    "noise_dbm": "Noise power (dBm)",
    "noise_bob_dbm": "Bob's noise power (dBm)",
    "noise_eve_dbm": "Eve's noise power (dBm)",
    "bob_x": "Bob's position $x_b$ (m)",
    "csi_error": r"Channel uncertainty $\delta$",
    "artificial_noise": "Columns of artificial noise",
    "target_rate": f"Target secrecy rate {RATE}",
    "rician_factor": r"Rician factor $\kappa$",
}
_METHODS = {"auto": "the default solver", "p-prcgd": "P-PRCGD", "ao": "alternating optimisation"}
# A plot of more combinations than this would be unreadable; the tables have them all.
_MOST_PANELS = 24


def x_axis(axes: Axes, study: Study) -> Array:
    """Label the axis with the first varied key and return the positions of its values."""
    if not study.vary:
        axes.set_xticks([])
        return np.zeros(1)
    key, values = next(iter(study.vary.items()))
    names, shown = zip(*(column(key, value) for value in values), strict=True)
    unit = " (m)" if key.endswith(("_x", "_y")) else ""
    axes.set_xlabel(_LABELS.get(names[0], names[0].replace("_", " ").capitalize() + unit))
    if all(type(value) in (int, float) and math.isfinite(value) for value in shown):
        if len(shown) <= 8:
            axes.set_xticks(shown)
        return np.array(shown)
    axes.set_xticks(range(len(shown)), [str(value) for value in shown])
    return np.arange(len(shown))


def curves(axes: Axes, study: Study, samples: dict[str, Array], label: str) -> None:
    """One band per scheme, from arrays with a row of realisations per value of the first key."""
    x = x_axis(axes, study)
    order = np.argsort(x)
    for scheme, values in samples.items():
        name = "Proven bound" if scheme == "Bound" else scheme
        band(axes, list(x[order]), [estimate(row) for row in values[order]], name, **look(scheme))
    axes.set_ylabel(label)


def provenance(study: Study, table: Sweep) -> str:
    """What a figure has to say about where its numbers come from."""
    most = max(study.realizations.values())
    note = f"Means and 95% confidence bands over {draws(most)}"
    for count in sorted(set(study.realizations.values()) - {most}):
        fewer = [scheme for scheme, n in study.realizations.items() if n == count]
        note += f"; {', '.join(fewer)} over the first {count}"
    note += "."
    if (chosen := [s for s in study.schemes if s in ("FC", "GC")]) and "method" not in study.vary:
        note += f" {' and '.join(chosen)} by {_METHODS[study.fixed.get('method', 'auto')]}."
    return note + shortfalls(table)


def shortfalls(table: Sweep, suffix: str = "") -> str:
    """The solves of each scheme that failed or stopped early."""
    note = ""
    for failed, what in ((True, "Failed and left out"), (False, "Stopped before converging")):
        rows = (row for row in table.rows if not row["converged"] and bool(row["error"]) == failed)
        if counts := Counter(row["scheme"] + suffix for row in rows):
            note += f" {what}: {', '.join(f'{n} of {name}' for name, n in sorted(counts.items()))}."
    return note


def draws(count: int) -> str:
    return f"{count} realisation{'s' * (count != 1)}"


def plot_sweep(
    study: Study, table: Sweep, stem: Path, more: dict[str, Array] | None = None, remark: str = ""
) -> None:
    """A row of panels for each combination of the other keys.

    Optimised schemes often differ by less than a line's width. So where two or more are close, a
    second panel shows their difference from one of them, draw by draw. `more` adds curves on the
    same draws, which `remark` explains.
    """
    quantity = table.headline
    targeted = quantity != "secrecy_rate"
    title, unit = ("Least power (dBW)", "(dB)") if targeted else (f"Secrecy rate {RATE}", RATE)
    samples = (more or {}) | {scheme: table.samples(scheme, quantity) for scheme in study.schemes}
    if not targeted:
        samples["Bound"] = np.fmax.reduce([table.samples(s, "upper_bound") for s in study.schemes])
    reference = "FC" if "FC" in samples else study.schemes[0]
    differences = {name: values - samples[reference] for name, values in samples.items()}
    level = 10 if targeted else estimate(samples[reference].ravel()).mean
    close = {s: d for s, d in differences.items() if abs(estimate(d.ravel()).mean) < 0.25 * level}

    combinations = len(study.points) // len(next(iter(study.vary.values()), [None]))
    rows, columns = min(combinations, _MOST_PANELS), 1 + (len(close) > 1)
    note = provenance(study, table) + remark
    if rows < combinations:
        note += f" Only the first {rows} of {combinations} combinations are drawn."
    with drawn(png_and_pdf(stem), rows, columns, note) as panels:
        views = [(samples, title), (close, f"Difference from {reference} {unit}")]
        for index, axes in enumerate(panels):
            row, (values, label) = index // columns, views[index % columns]
            curves(axes, study, {s: v[row::combinations] for s, v in values.items()}, label)
            others = [column(*item) for item in study.points[row].items()][1:]
            axes.set_title(", ".join(f"{key} = {value}" for key, value in others))
