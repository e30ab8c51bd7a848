"""Every number that the paper's text quotes, beside the one measured here."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._linalg import Array
from .._statistics import estimate, gain
from ..studies.table import Sweep
from .experiments import Experiments
from .figures import trials


class Quoted(NamedTuple):
    quantity: str
    paper: str
    measured: str
    bound: str = ""  # what no design can exceed, where that is known


# The sweep, the index of the point, and how the paper names it.
_NT_32 = ("transmit-antennas", 1, "Nt = 32")
_0_DBW = ("power", 3, "P = 0 dBW")
_M_64 = ("elements", 1, "M = 64")

_RATES = {_NT_32: "4.86", _0_DBW: "4.86", _M_64: "4.54"}
_GAINS = {
    _NT_32: {("FC", "D-RIS"): "34.7", ("FC", "AO-FC"): "8.3"},
    _0_DBW: {("FC", "D-RIS"): "34.7", ("FC", "AO-FC"): "8.3"},
    _M_64: {
        ("FC", "AO-FC"): "9.5",
        ("FC", "D-RIS"): "34.1",
        ("FC", "R-FC"): "66.1",
        ("GC", "AO-GC"): "7.9",
    },
}
_GAINS_THROUGHOUT = {
    ("FC", "D-RIS"): "about 32",
    ("GC", "D-RIS"): "22 to 23",
    ("FC", "AO-FC"): "7 to 10",
    ("GC", "AO-GC"): "7 to 10",
}
_POSITION_GAINS = {"FC": "34.2", "GC": "29.9", "AO-FC": "28.3", "AO-GC": "25.1", "D-RIS": "12.8"}
_CSI_LOSSES = {
    "FC": "15.13",
    "GC": "19.80",
    "AO-FC": "19.80",
    "AO-GC": "27.18",
    "D-RIS": "27.18",
    "R-FC": "39.95",
    "WO-RIS": "45.26",
}
_RMSE = {("FC", "P-PRCGD"): ("0.103", "0.027"), ("AO-FC", "AO-FC"): ("0.540", "0.287")}


def quoted_table(experiments: Experiments) -> str:
    """A Markdown table of the numbers that the experiments run so far can answer, if any."""
    rows = "".join(f"| {' | '.join(row)} |\n" for row in _rows(experiments))
    return rows and f"| Quantity | Paper | Here | No design exceeds |\n|---|---|---|---|\n{rows}"


def _rows(experiments: Experiments) -> Iterator[Quoted]:
    def table(name: str, *schemes: str) -> Sweep | None:
        study, found = experiments.done.get(name, (None, None))
        return found if study and set(schemes) <= set(study.schemes) else None

    def against(name: str, scheme: str, other: str) -> tuple[Array, Array, Array]:
        found = experiments.done[name][1]
        return found.samples(scheme), experiments.certified(name), found.samples(other)

    for (scheme, name), quotes in _RMSE.items():
        if found := table("starts"):
            kinds = ("one start", "best of three")
            for kind, paper, rates in zip(kinds, quotes, trials(found, scheme), strict=True):
                yield Quoted(f"RMSE of {name}, {kind}", paper, f"{np.nanstd(rates):.1e}")

    for (name, point, where), paper in _RATES.items():
        if found := table(name):
            bound = experiments.certified(name)[point]
            limit = f"{np.nanmean(bound):.2f} (best draw {np.nanmax(bound):.2f})"
            rate = _with_margin(*estimate(found.samples("FC")[point]))
            yield Quoted(f"FC rate, {where}", paper, rate, limit)
        for (scheme, other), paper in _GAINS[name, point, where].items():
            if table(name, other):
                rates, bounds, baseline = (array[point] for array in against(name, scheme, other))
                measured = _with_margin(*gain(rates, baseline))
                limit = f"{gain(bounds, baseline).mean:.2f}"
                yield Quoted(f"{scheme} over {other}, {where} (%)", paper, measured, limit)

    for scheme, paper in _POSITION_GAINS.items():
        if found := table("bob-position", scheme):
            at_40, at_50 = found.samples(scheme)[3:5]
            quantity = f"{scheme} gain from x_b = 40 m to 50 m (%)"
            yield Quoted(quantity, paper, _with_margin(*gain(at_50, at_40)))

    for name, symbol in (("eve-antennas", "Ne"), ("bob-antennas", "Nb")):
        for (scheme, other), paper in _GAINS_THROUGHOUT.items():
            if table(name, other):
                rates, bounds, baseline = against(name, scheme, other)
                quantity = f"{scheme} over {other}, {symbol} = 2 to 14 (%)"
                yield Quoted(quantity, paper, _range(rates, baseline), _range(bounds, baseline))

    for scheme, paper in _CSI_LOSSES.items():
        if found := table("csi-error", scheme):
            rates = found.samples(scheme)
            change, margin = gain(rates[-1], rates[0])
            yield Quoted(
                f"{scheme} loss from δ = 0 to 0.1 (%)", paper, _with_margin(-change, margin)
            )


def _with_margin(mean: float, margin: float) -> str:
    return f"{mean:.2f}" if math.isnan(margin) else f"{mean:.2f} ± {margin:.2f}"


def _range(samples: Array, baseline: Array) -> str:
    gains = [gain(*pair).mean for pair in zip(samples, baseline, strict=True)]
    return f"{min(gains):z.2f} to {max(gains):z.2f}"
