"""This checkout against another, in turns: python benchmarks/versus.py OTHER/src [WORD]

It times the problems of the other benchmarks, or only those whose names have the word.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

RAYLEIGH = {"rician_factor": 0}
LOUD = {"power": 1e3, "group_size": 4}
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


def kinds():
    """Each one's scenario, arguments and number of draws."""
    import bands
    import eves
    import limits

    from pymanopt_bdris import Hardware, Scenario, States, Varactor

    for name, (changes, settings) in KINDS.items():
        yield name, Scenario(**changes), settings, 30
    for users, elements, groups, power in [(4, 32, 1, 1e2), (8, 64, 8, 3e3), (32, 128, 8, 1e4)]:
        sizes = dict.fromkeys(("transmit_antennas", "bob_antennas", "bobs"), users)
        scenario = Scenario(**sizes, **RAYLEIGH, elements=elements, eve_antennas=0)
        yield f"{users} users", scenario, {"groups": groups, "power": power}, 10
    for name, (scenario, groups, power) in bands.KINDS.items():
        yield f"band: {name}", scenario, {"groups": groups, "power": power}, 10
    for name, asked in limits.KINDS.items():
        yield f"limits: {name}", Scenario(**limits.USUAL), asked | LOUD, 10
    yield "limits: one target", Scenario(), {"power": 100, "target_rate": 3}, 10
    for name, (changes, columns, eve) in eves.KINDS.items():
        yield f"Eve: {name}", Scenario(**eves.LINK | changes), columns | eve | LOUD, 5
    for parts in (States(bits=2), Varactor()):
        settings = {"hardware": Hardware("band:3", parts)}
        yield f"circuit: {type(parts).__name__}", Scenario(elements=32), settings, 3


def measure(word: str) -> dict[str, list[tuple[float, float]]]:
    import pymanopt_bdris as bdris

    warnings.simplefilter("ignore")
    bdris.warm_up()
    found: dict[str, list[tuple[float, float]]] = {}
    for kind, scenario, settings, draws in (each for each in kinds() if word in each[0]):
        for channels in map(scenario.draw, range(draws)):
            start = time.perf_counter()
            result = bdris.solve(channels, **settings)
            merit = result.value ** (1 if result.settings.wants_secrecy else -1)
            found.setdefault(kind, []).append((time.perf_counter() - start, merit))
    return found


def main(other: str, word: str = "") -> None:
    sources = [str(Path(__file__).parents[1] / "src"), other] * 2
    command = [sys.executable, __file__, "--measure", word]
    runs = [
        json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": source}))
        for source in sources
    ]
    print("| Kind | This | Other | Times faster | Value over the other's |\n" + "|---" * 5 + "|")
    for kind in runs[0]:
        this, that = (np.min([run[kind] for run in runs[n::2]], axis=0) for n in (0, 1))
        print(
            f"| {kind} | {1e3 * np.median(this[:, 0]):.2f} ms "
            f"| {1e3 * np.median(that[:, 0]):.2f} ms "
            f"| {np.median(that[:, 0] / this[:, 0]):.2f} "
            f"| {min(shares := this[:, 1] / that[:, 1]):.4f} to {max(shares):.4f} |"
        )


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[2]))) if sys.argv[1] == "--measure" else main(*sys.argv[1:])
