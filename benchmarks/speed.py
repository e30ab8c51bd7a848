"""Time and rate of every solver against M and G, in one run: python benchmarks/speed.py"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from stock import solve_stock
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris
from pymanopt_bdris.plots.style import drawn, look


class Timing(NamedTuple):
    seconds: float
    rate: float
    finished: bool


def solve_ours(
    channels: bdris.Channels, groups: int, seed: int, max_time: float, **options: Any
) -> tuple[float, bool]:
    result = bdris.solve(channels, groups=groups, seed=seed, max_time=max_time, **options)
    return result.secrecy_rate, result.status is not bdris.Status.TIME_LIMIT


SOLVERS = {
    "Default": solve_ours,
    "P-PRCGD, tuned": partial(solve_ours, method="p-prcgd"),
    "P-PRCGD as printed": partial(solve_ours, method="p-prcgd", tuned=False),
    "Stock Pymanopt": solve_stock,
}


def measure(solver: Callable[[int], tuple[float, bool]]) -> Timing:
    """The run of median time among five seeds, or among as many as begin within two seconds."""
    runs: list[Timing] = []
    while len(runs) < 5 and sum(run.seconds for run in runs) < 2:
        start = time.perf_counter()
        rate, finished = solver(len(runs))
        runs.append(Timing(time.perf_counter() - start, rate, finished))
    return sorted(runs)[(len(runs) - 1) // 2]


def cell(timing: Timing) -> str:
    seconds = timing.seconds
    shown = f"{1e3 * seconds:.1f} ms" if seconds < 0.1 else f"{seconds:.2f} s"
    return f"{'' if timing.finished else '> '}{shown}, {timing.rate:.4f}"


def plot(path: Path, sizes: list[int], timings: dict[tuple[str, str], list[Timing]]) -> None:
    note = "One core. Filled markers were stopped at the time cap."
    with drawn([path], 1, 3, note) as panels:
        for axes, groups in zip(panels, ("1", "4", "M"), strict=True):
            for index, name in enumerate(SOLVERS):
                seconds, _, finished = np.array(timings[groups, name]).T
                line = look((0, 1, 2, 5)[index])
                axes.loglog(sizes, seconds, label=name, **line)
                line |= {"linestyle": "none", "markerfacecolor": line["color"]}
                axes.loglog(sizes, np.where(finished, np.nan, seconds), **line)
            axes.set(title=f"$G = {groups}$", xlabel="Surface elements $M$", ylim=(3e-4, 300))
            axes.set_xticks(sizes, map(str, sizes))
            axes.minorticks_off()
        panels[0].set_ylabel("Time per solve (s)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[32, 64, 128, 256, 512, 1024])
    parser.add_argument("--cap", type=float, default=15.0, help="seconds allowed per solve")
    parser.add_argument("--plot", type=Path, help="a .png or .pdf to write")
    arguments = parser.parse_args()

    bdris.warm_up()
    for solver in SOLVERS.values():  # Imports are not part of a solve.
        solver(bdris.Scenario(elements=4).draw(), 1, 0, 0.1)
    print(f"| G | M | {' | '.join(SOLVERS)} | Stock / default |\n{'|---' * 7}|")
    timings: dict[tuple[str, str], list[Timing]] = {}
    for label in ("1", "4", "M"):
        for elements in arguments.sizes:
            channels = bdris.Scenario(elements=elements).draw(seed=0)
            groups = elements if label == "M" else int(label)
            row = [
                measure(partial(solver, channels, groups, max_time=arguments.cap))
                for solver in SOLVERS.values()
            ]
            ratio = f"{'' if row[-1].finished else '> '}{row[-1].seconds / row[0].seconds:.0f}"
            print(f"| {label} | {elements} | {' | '.join(map(cell, row))} | {ratio} |", flush=True)
            for name, timing in zip(SOLVERS, row, strict=True):
                timings.setdefault((label, name), []).append(timing)
    if arguments.plot:
        plot(arguments.plot, arguments.sizes, timings)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
