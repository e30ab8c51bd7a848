"""The paper's eleven data figures, and a twelfth on the Rician factor."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import FixedLocator, MaxNLocator

from .._linalg import Array
from .._statistics import estimate, gain
from ..model.scenario import Scenario
from ..plots.style import RATE, band, drawn, look, png_and_pdf
from ..solving.solve import solve
from ..studies.figure import curves, plot_sweep, provenance, shortfalls, x_axis
from ..studies.table import Sweep, write_csv
from .experiments import BEST_OF, PAPER_METHOD, RICIAN, SWEEPS, Experiments


def convergence(experiments: Experiments, stem: Path) -> None:
    channels = Scenario().draw(experiments.seed)
    settings: dict[str, Any] = {"seed": experiments.seed, **PAPER_METHOD}
    note = "P-PRCGD on one realisation. The rate is that of the feasible design nearest to each "
    note += "iterate, and need not rise in every round."
    rows = []
    with drawn(png_and_pdf(stem), 1, 3, note) as (rate, distance, violation):
        for index, groups in enumerate((1, 2, 4, 8)):
            history = solve(channels, groups=groups, **settings).history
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
    note = f"{count} starts on one realisation, fully connected. Best of three takes each start "
    note += "with the next two. The best rate found is "
    note += f"{best:.6f} bits/s/Hz. RMSE is about each curve's own mean, in bits/s/Hz."
    with drawn(png_and_pdf(stem), 1, 2, note + shortfalls(table)) as (rate, gap):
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
    titles = ("The paper's algorithms (FC and GC by P-PRCGD)", "The default solver")
    note = f"Geometric means and 95% bands over {experiments.slow} realisations, each solve on one "
    note += "core. P-PRCGD uses the gradients of Lemma 1."
    note += "".join(shortfalls(table) for _, table in experiments.times())
    with drawn(png_and_pdf(stem), 1, 2, note) as panels:
        for axes, (study, table), title in zip(panels, experiments.times(), titles, strict=True):
            # Times are too skewed for a band about their plain mean.
            decades = {name: np.log10(table.samples(name, "seconds")) for name in study.schemes}
            curves(axes, study, decades, "Time per solve (s)")
            axes.yaxis.set_major_locator(
                FixedLocator(np.log10(np.outer(10.0 ** np.arange(-4, 4), [1, 3])).ravel().tolist())
            )
            axes.yaxis.set_major_formatter(lambda decade, _: f"{10**decade:g}")
            axes.set_title(title)


def csi_error(experiments: Experiments, stem: Path) -> None:
    study, table = experiments.sweep("csi-error")
    with drawn(png_and_pdf(stem), 1, 2, provenance(study, table)) as (rate, loss):
        samples = {scheme: table.samples(scheme) for scheme in study.schemes}
        curves(rate, study, samples, f"Secrecy rate {RATE}")
        lost = {s: 100 * (v[0] - v) / estimate(v[0]).mean for s, v in samples.items()}
        curves(loss, study, lost, r"Loss of secrecy rate from $\delta = 0$ (%)")


def secrecy_rate(name: str, experiments: Experiments, stem: Path) -> None:
    plot_sweep(*experiments.sweep(name), stem)


def bob_and_eve(experiments: Experiments, stem: Path) -> None:
    study, table = experiments.sweep("elements")
    note = provenance(study, table) + " UPPER-FC has no Eve."
    with drawn(png_and_pdf(stem), 1, 2, note) as (bob, eve):
        samples = {scheme: table.samples(scheme, "rate_bob") for scheme in study.schemes}
        curves(bob, study, samples, f"Bob's rate {RATE}")
        samples = {s: table.samples(s, "rate_eve") for s in study.schemes if s != "UPPER-FC"}
        curves(eve, study, samples, f"Eve's rate {RATE}")
        # Fitted to the means, since a band may reach below zero.
        means = np.array([line.get_ydata() for line in eve.lines])
        eve.set(ylim=(np.nanmin(means) / 2, np.nanmax(means) * 2), yscale="log")


def rician(experiments: Experiments, stem: Path) -> None:
    study, table = experiments.rician()
    factors, powers = RICIAN["rician_factor"], RICIAN["power"]
    with drawn(png_and_pdf(stem), 1, 2, provenance(study, table)) as panels:
        for index, (axes, power) in enumerate(zip(panels, powers, strict=True)):
            x = list(x_axis(axes, study))
            diagonal = table.samples("D-RIS")[index :: len(powers)]
            for scheme in ("FC", "GC"):
                rates = table.samples(scheme)[index :: len(powers)]
                band(axes, x, list(map(gain, rates, diagonal)), scheme, **look(scheme))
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
