"""This checkout against another, in turns: python benchmarks/versus.py OTHER/src"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

RAYLEIGH = {"rician_factor": 0}
SQUARE = RAYLEIGH | {"transmit_antennas": 4, "exponent_ae": 30, "exponent_ie": 30, "elements": 64}
# Changes to the paper's scenario, and arguments of `solve`.
KINDS = {
    "paper, fully connected": ({}, {}),
    "paper, 4 groups": ({}, {"groups": 4}),
    "paper, diagonal": ({}, {"groups": 80}),
    "Rayleigh, diagonal": (RAYLEIGH | {"elements": 64}, {"groups": 64, "power": 4}),
    "Rayleigh, 4 streams, 8 groups": (RAYLEIGH, {"groups": 8, "streams": 4, "power": 100}),
    "4 x 4, no Eve in earshot": (SQUARE, {"streams": 4, "power": 1e3}),
}


def measure() -> dict[str, list[tuple[float, float]]]:
    import pymanopt_bdris as bdris

    getattr(bdris, "warm_up", lambda: None)()  # The other checkout may lack it.
    bdris.solve(bdris.Scenario(elements=4).draw())
    found: dict[str, list[tuple[float, float]]] = {}
    for kind, (changes, settings) in KINDS.items():
        for channels in map(bdris.Scenario(**changes).draw, range(30)):
            start = time.perf_counter()
            rate = bdris.solve(channels, **settings).secrecy_rate
            found.setdefault(kind, []).append((time.perf_counter() - start, rate))
    return found


def main(other: str) -> None:
    sources = [str(Path(__file__).parents[1] / "src"), other] * 3
    runs = [
        json.loads(
            subprocess.check_output([sys.executable, __file__], env=os.environ | {"PYTHONPATH": s})
        )
        for s in sources
    ]
    print("| Kind | This | Other | Times faster | Worst loss of rate |\n" + "|---" * 5 + "|")
    for kind in KINDS:
        this, that = (np.min([run[kind] for run in runs[n::2]], axis=0) for n in (0, 1))
        print(
            f"| {kind} | {1e3 * np.median(this[:, 0]):.2f} ms "
            f"| {1e3 * np.median(that[:, 0]):.2f} ms "
            f"| {np.median(that[:, 0] / this[:, 0]):.1f} | {max(that[:, 1] - this[:, 1]):.0e} |"
        )


if __name__ == "__main__":
    main(sys.argv[1]) if sys.argv[1:] else print(json.dumps(measure()))
