"""What designing a circuit costs: python benchmarks/circuits.py"""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris

CASES = Path(__file__).parents[1] / "tests" / "data" / "cases" / "circuits"
PARTS = {"ideal": None, "two bits": bdris.States(bits=2), "varactors": bdris.Varactor()}


def timed(channels: bdris.Channels, **settings: Any) -> tuple[float, float]:
    start = time.perf_counter()
    rate = bdris.solve(channels, **settings).secrecy_rate
    return time.perf_counter() - start, rate


def cases() -> None:
    print("| Case | Of the ideal rate | Of the best known, at worst | Time | In ideal solves |")
    print("|---" * 5 + "|")
    for path in sorted(CASES.glob("*.npz")):
        case, (channels,) = dict(np.load(path)), bdris.load_channels(path)
        keys = ("power", "noise_bob", "noise_eve", "groups", "streams")
        settings = {key: case[key].item() for key in keys}
        parts = bdris.States(case["states"]) if "states" in case else bdris.Varactor()
        hardware, runs = bdris.Hardware(case["topology"].item(), parts), []
        for seed in range(5):
            ideal = min(timed(channels, **settings, seed=seed) for _ in range(3))
            runs.append((*ideal, *timed(channels, **settings, seed=seed, hardware=hardware)))
        quick, best, seconds, rate = np.transpose(runs)
        print(
            f"| {path.stem} | {np.mean(rate / best):.1%} "
            f"| {rate.min() / case['best_known_rate']:.1%} "
            f"| {np.median(seconds):.2f} s | {np.median(seconds / quick):.0f} |",
            flush=True,
        )


def sizes() -> None:
    print("\n| Band of width 3 | M = 100 | M = 1,000 | Ratio |\n" + "|---" * 4 + "|")
    for name, parts in PARTS.items():
        hardware, seconds = bdris.Hardware("band:3", parts), []
        for elements in (100, 1000):
            scenario = bdris.Scenario(transmit_antennas=8, elements=elements, rician_factor=0)
            runs = (timed(scenario.draw(seed), power=10, hardware=hardware) for seed in range(5))
            seconds.append(np.median([run[0] for run in runs]))
        small, large = seconds
        print(f"| {name} | {small:.2f} s | {large:.2f} s | {large / small:.1f} |", flush=True)


def coupled() -> None:
    print(
        "\n| Ideal parts, coupled, M = 64 | Tree | Fully connected | Ratio |\n" + "|---" * 4 + "|"
    )
    single = {"transmit_antennas": 1, "bob_antennas": 1, "eve_antennas": 0}
    for name, changes in {"one antenna at each end": single, "the paper's scenario": {}}.items():
        pair = [
            bdris.Hardware(topology, coupling=bdris.Dipoles(0.25)) for topology in ("tree", "full")
        ]
        draws = map(bdris.Scenario(elements=64, **changes).draw, range(9))
        times = [[timed(c, streams=1, hardware=each)[0] for each in pair] for c in draws]
        tree, full = 1e3 * np.median(times, axis=0)
        print(f"| {name} | {tree:.0f} ms | {full:.0f} ms | {tree / full:.1f} |")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "More streams")
    with threadpool_limits(1):
        bdris.warm_up()
        for each in PARTS.values():
            timed(
                bdris.Scenario(elements=4).draw(), power=1e4, hardware=bdris.Hardware("tree", each)
            )
        cases()
        sizes()
        coupled()
