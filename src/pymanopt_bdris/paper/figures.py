"""The paper's eleven data figures, and a twelfth on the Rician factor."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from .._display import counted
from .._linalg import Array
from .._statistics import estimate, gain
from ..files.tables import write_csv
from ..plots.style import BOUND, BY_P_PRCGD, RATE, band, drawn, look, png_and_pdf
from ..plots.sweep import curves, x_axis
from ..studies.overview import plot_sweep, provenance
from ..studies.study import Study
from ..studies.table import Sweep
from .experiments import BEST_OF, RICIAN, SWEEPS, Experiments

# The methods that are timed, each with the scheme whose line style it borrows.
_METHODS = {
    "P-PRCGD as printed": "GC",
    "P-PRCGD, tuned": "FC",
    "AO": "D-RIS",
    "Default solver": "UPPER-FC",
}


def convergence(experiments: Experiments, stem: Path) -> None:
    note = "P-PRCGD as printed, on one realisation. The rate is that of the feasible design "
    note += "nearest to each iterate, and need not rise in every round."
    rows = []
    with drawn(png_and_pdf(stem), 1, 3, note) as (rate, distance, violation):
        for index, (groups, history) in enumerate(experiments.histories().items()):
            rounds = np.arange(len(history["rho"]))
            label = f"GC, $G$ = {groups}" if groups > 1 else "FC"
            # Round 0, the random start, lies far below and would flatten the rest.
            rate.plot(rounds[1:], history["secrecy_rate"][1:], label=label, **look(index))
            remaining = abs(history["secrecy_rate"] - history["secrecy_rate"][-1])
            distance.semilogy(rounds[1:-1], remaining[1:-1], **look(index))
            violation.semilogy(rounds[1:], history["violation"][1:], **look(index))
            rows += [
                {"groups": groups, "round": n} | {key: values[n] for key, values in history.items()}
                for n in rounds
            ]
        rate.set(xlabel="Outer round", ylabel=f"Secrecy rate {RATE}")
        violation.set(xlabel="Outer round", ylabel=r"Constraint violation $\eta$")
        distance.set(xlabel="Outer round", ylabel=f"Distance from the final rate {RATE}")
        for axes in (rate, distance, violation):
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    write_csv(experiments.folder / "data" / "convergence.csv", rows)


def trials(table: Sweep, scheme: str) -> tuple[Array, Array]:
    """Each start's rate, and the best of it and the next two."""
    rates = table.samples(scheme)[:, 0]
    return rates, np.fmax.reduce([np.roll(rates, -shift) for shift in range(BEST_OF)])


def starts(experiments: Experiments, stem: Path) -> None:
    table = experiments.starts()[1]
    count = len(trials(table, "FC")[0])
    best = np.nanmax([table.samples(scheme) for scheme in ("FC", "AO-FC")])
    note = f"{count} random starts on one realisation, fully connected; P-PRCGD as printed. "
    note += "Best of three takes each start with the next two. The best rate found is "
    note += f"{best:.6f} bits/s/Hz. RMSE is about each curve's own mean, in bits/s/Hz."
    with drawn(png_and_pdf(stem), 1, 2, note + table.shortfalls()) as (rate, gap):
        for scheme, name in (("FC", "P-PRCGD"), ("AO-FC", "AO-FC")):
            styles = ("FC", "D-RIS") if scheme == "FC" else ("GC", "AO-GC")
            kinds = ("one start", "best of three")
            for values, kind, style in zip(trials(table, scheme), kinds, styles, strict=True):
                line = look(style)
                line.update(linestyle="none", markersize=0.65 * line["markersize"])
                label = f"{name}, {kind}: RMSE {np.nanstd(values):.1e}"
                rate.plot(np.arange(1, count + 1), values, label=label, **line)
                gap.semilogy(np.arange(1, count + 1), np.maximum(best - values, 1e-12), **line)
        rate.set(xlabel="Start", ylabel=f"Secrecy rate {RATE}")
        rate.ticklabel_format(useOffset=False)
        gap.set(xlabel="Start", ylabel=f"Shortfall from the best {RATE}")


def running_time(experiments: Experiments, stem: Path) -> None:
    times = experiments.times()
    stopped = sum(row["status"] == "TIME_LIMIT" for row in times["printed"][1].rows)
    note = f"Geometric means and 95% bands over {counted(experiments.slow, 'realisation')}, "
    note += "each solve on one core. "
    note += f"The printed method was stopped at {experiments.time_cap:g} s in {stopped} of "
    note += f"{len(times['printed'][1].rows)} solves, so its curve understates its time."
    note += "".join(times[name][1].shortfalls() for name in ("tuned", "ao", "default"))
    with drawn(png_and_pdf(stem), 1, 2, note) as panels:
        for index, axes in enumerate(panels):
            for (study, table), (label, style) in zip(
                times.values(), _METHODS.items(), strict=True
            ):
                # Times are too skewed for a band about their plain mean.
                decades = np.log10(table.samples(study.schemes[index], "seconds"))
                band(
                    axes,
                    list(x_axis(axes, table.points)),
                    [estimate(each).interval() for each in decades],
                    label,
                    **look(style),
                )
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
            axes.yaxis.set_major_formatter(lambda decade, _: f"{10**decade:g}")
            axes.set(ylabel="Time per solve (s)", title=("Fully connected", "Four groups")[index])
        panels[1].sharey(panels[0])
        panels[0].autoscale()


class _Curves(NamedTuple):
    """A sweep, with P-PRCGD's own curves beside those of the default solver."""

    study: Study
    table: Sweep
    own: tuple[Study, Sweep] | None

    def own_samples(self, quantity: str = "secrecy_rate") -> dict[str, Array]:
        if self.own is None:
            return {}
        study, table = self.own
        missing = self.study.draws - study.draws
        return {
            f"{scheme}{BY_P_PRCGD}": np.pad(
                table.samples(scheme, quantity), [(0, 0), (0, missing)], constant_values=np.nan
            )
            for scheme in study.schemes
        }

    def samples(self, quantity: str = "secrecy_rate") -> dict[str, Array]:
        others = {scheme: self.table.samples(scheme, quantity) for scheme in self.study.schemes}
        return self.own_samples(quantity) | others

    @property
    def own_note(self) -> str:
        if self.own is None:
            return ""
        study, table = self.own
        note = f" P-PRCGD, tuned, over the first {counted(study.draws, 'realisation')}."
        return note + table.shortfalls(BY_P_PRCGD)

    @property
    def note(self) -> str:
        return provenance(self.study, self.table) + self.own_note


def _curves(experiments: Experiments, name: str) -> _Curves:
    return _Curves(*experiments.sweep(name), experiments.own_curves(name))


def csi_error(experiments: Experiments, stem: Path) -> None:
    found = _curves(experiments, "csi-error")
    with drawn(png_and_pdf(stem), 1, 2, found.note) as (rate, loss):
        samples = found.samples()
        curves(rate, found.table.points, samples, f"Secrecy rate {RATE}")
        lost = {s: 100 * (v[0] - v) / estimate(v[0]).mean for s, v in samples.items()}
        curves(loss, found.table.points, lost, r"Loss of secrecy rate from $\delta = 0$ (%)")


def secrecy_rate(name: str, experiments: Experiments, stem: Path) -> None:
    found = _curves(experiments, name)
    more = found.own_samples() | {BOUND: experiments.certified(name)}
    remark = " The bound counts Eve, so UPPER-FC may pass it."
    plot_sweep(found.table, stem, more, found.own_note + remark)


def bob_and_eve(experiments: Experiments, stem: Path) -> None:
    found = _curves(experiments, "elements")
    with drawn(png_and_pdf(stem), 1, 2, found.note + " UPPER-FC has no Eve.") as (bob, eve):
        curves(bob, found.table.points, found.samples("rate_bob"), f"Bob's rate {RATE}")
        samples = {s: rates for s, rates in found.samples("rate_eve").items() if s != "UPPER-FC"}
        curves(eve, found.table.points, samples, f"Eve's rate {RATE}")
        # Fitted to the means, since a band may reach below zero.
        means = np.array([line.get_ydata() for line in eve.lines])
        eve.set(ylim=(np.nanmin(means) / 2, np.nanmax(means) * 2), yscale="log")


def rician(experiments: Experiments, stem: Path) -> None:
    found = _curves(experiments, "rician")
    factors, powers = RICIAN["rician_factor"], RICIAN["power"]
    with drawn(png_and_pdf(stem), 1, 2, found.note) as panels:
        for index, (axes, power) in enumerate(zip(panels, powers, strict=True)):
            x = list(x_axis(axes, found.table.points[index :: len(powers)]))
            samples = {s: rates[index :: len(powers)] for s, rates in found.samples().items()}
            diagonal = samples.pop("D-RIS")
            for scheme, rates in samples.items():
                gains = [each.interval() for each in map(gain, rates, diagonal)]
                band(axes, x, gains, scheme, **look(scheme))
            axes.set_xscale("symlog", linthresh=0.125, linscale=0.3)
            axes.set_xticks(x, [f"{factor:g}" for factor in factors])
            axes.minorticks_off()
            title = f"$P$ = {power.replace('dBW', ' dBW')}"
            axes.set(ylabel="Secrecy-rate gain over D-RIS (%)", title=title, xlim=(-0.02, 12))
            axes.set_ylim(bottom=0)


FIGURES: dict[str, Callable[[Experiments, Path], None]] = {
    "convergence": convergence,
    "starts": starts,
    "running-time": running_time,
    **{name: partial(secrecy_rate, name) for name in SWEEPS},
    "csi-error": csi_error,
    "bob-and-eve": bob_and_eve,
    "rician": rician,
}
