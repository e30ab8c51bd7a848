"""Redraws the figures that are not the paper's: python docs/figures/draw.py [gallery]"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib
from matplotlib.patches import Rectangle

import pymanopt_bdris as bdris
from pymanopt_bdris._statistics import estimate
from pymanopt_bdris.plots.style import RATE, band, drawn, look, looks, save

HERE = Path(__file__).resolve().parent


def system() -> None:
    places = {"a": (1, 1.2), "i": (5.6, 3.6), "b": (10, 2.0), "e": (8.2, 0.1)}
    people = {
        "a": "Alice\n$N_t$ antennas, $W$",
        "b": "Bob\n$N_b$ antennas",
        "e": "Eve\n$N_e$ antennas",
    }
    colours = {"a": "0.2", "i": "0.2", "b": look("FC")["color"], "e": look("GC")["color"]}
    with drawn([HERE / "system.png"], 1, 1, width=6) as (axes,):
        axes.set(xlim=(-0.3, 11.2), ylim=(-0.6, 5.2), aspect="equal")
        axes.axis("off")
        for key, name in people.items():
            box = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": colours[key]}
            axes.text(*places[key], name, ha="center", va="center", bbox=box, fontsize=10)
        for element in range(8):
            x = 3.65 + 0.5 * element
            axes.add_patch(Rectangle((x, 3.75), 0.4, 0.3, color="0.45"))
            axes.plot([x + 0.2] * 2, [4.05, 4.3], color="0.45")
        for first in (3.85, 5.85):
            axes.plot([first, first + 1.5], [4.3, 4.3], color="0.45")
        title = r"Surface $\Theta$: $M$ = 8 elements, wired in $G$ = 2 groups"
        axes.text(5.6, 4.6, title, ha="center", fontsize=10)
        for start, end in ("ab", "ae", "ai", "ib", "ie"):
            (x, y), (u, v) = places[start], places[end]
            arrow = {"arrowstyle": "-|>", "color": colours[end]}
            gaps = {"shrinkA": 50 if start == "a" else 8, "shrinkB": {"i": 8, "e": 40}.get(end, 42)}
            axes.annotate("", (u, v), (x, y), arrowprops=arrow | gaps)
            share, white = 0.35 if start == "i" else 0.5, {"color": "white", "pad": 1}
            middle, text = (x + share * (u - x), y + share * (v - y)), f"$H_{{{start}{end}}}$"
            axes.text(*middle, text, ha="center", va="center", bbox=white, fontsize=11)


def gallery() -> None:
    """Runs the page, keeps the pictures that it saves, and writes in what it prints."""
    page, names = HERE.parent / "gallery.md", {"__name__": "__main__"}

    def run(match: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(match[2], names)
        return match[1] + (f"\n\n```text\n{printed.getvalue()}```" if match[3] else "")

    with matplotlib.rc_context({"savefig.dpi": 150}):
        block = r"(```python\n(.*?)```)(\n\n```text\n.*?```)?"
        page.write_text(re.sub(block, run, page.read_text("utf-8"), flags=re.S), "utf-8")
    for picture in Path().glob("*.png"):
        shutil.move(picture, HERE / "gallery" / picture.name)


def hardware() -> None:
    kinds = {
        "Ideal": {},
        "Varactors": {"varactor": True},
        "Two bits": {"bits": 2},
        "One bit": {"bits": 1},
    }
    scenario = {"transmit_antennas": 4, "elements": 32, "rician_factor": 0}
    study = {
        "schemes": {label: {"topology": "band", **keys} for label, keys in kinds.items()},
        "realizations": 20,
        "scenario": scenario,
        "solver": {"power": "20dBW"},
        "vary": {"width": [0, 1, 2, 3, 5, 9, 31]},
    }
    table = bdris.sweep(study, "parts")
    print(table)
    note = "Four antennas at Alice and Bob, two at Eve, Rayleigh fading, 20 dBW, 20 draws."
    with drawn([HERE / "parts.png"], 1, 1, note, width=4.6) as (axes,):
        for label, style in looks(kinds).items():
            parts = table.samples(label, "parts")[:, 0]
            means = [estimate(row).interval() for row in table.samples(label)]
            band(axes, parts, means, label, **style)
        axes.set(xscale="log", xlabel="Parts", ylabel=f"Secrecy rate {RATE}")
        axes.set_xticks(parts, [f"{count:.0f}" for count in parts])
        axes.minorticks_off()
    channels = bdris.Scenario(**scenario | {"elements": 16}).draw(seed=0)
    result = bdris.solve(channels, "20dBW", hardware=bdris.Hardware("band:3", bdris.Varactor()))
    save(result.circuit.plot(), [HERE / "circuit.png"])


def tutorial() -> None:
    names = {"__name__": "__main__"}
    for code in re.findall(r"```python\n(.*?)```", (HERE.parent / "tutorial.md").read_text(), re.S):
        exec(code, names)
    table, labels = names["table"], names["labels"]
    save(names["result"].plot(), [HERE / "tutorial-design.png"])
    save(table.plot(labels=labels), [HERE / "tutorial-rate.png"])
    save(table.plot_cdf(labels=labels, at={"elements": 32}), [HERE / "tutorial-cdf.png"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(HERE.parents[1] / "examples", "examples")
        for draw in (system, gallery, hardware, tutorial):
            if draw.__name__ in sys.argv or len(sys.argv) == 1:
                draw()
