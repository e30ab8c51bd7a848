"""How often the default solve misses the best of 20 starts: python benchmarks/reliability.py"""

import argparse
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import pymanopt_bdris as bdris

RAYLEIGH = {"rician_factor": 0}
# Changes to the paper's scenario, and arguments of `solve`.
KINDS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "paper, fully connected": ({}, {}),
    "paper, 4 groups": ({}, {"groups": 4}),
    "paper, diagonal": ({}, {"groups": 80}),
    "paper, M = 192": ({"elements": 192}, {}),
    "blocked direct links": ({"exponent_ab": 30, "exponent_ae": 30}, {"groups": 2}),
    "Eve with 14 antennas": ({"eve_antennas": 14}, {"groups": 4}),
    "30 dBW": ({}, {"groups": 4, "power": 1e3}),
    "line of sight": ({"elements": 64, "rician_factor": math.inf}, {}),
    "Rayleigh, low SNR": ({"elements": 64, **RAYLEIGH}, {}),
    "Rayleigh, 4 streams": (RAYLEIGH, {"groups": 8, "streams": 4, "power": 100}),
    "Rayleigh, diagonal": ({"elements": 64, **RAYLEIGH}, {"groups": 64, "power": 4}),
    "one stream": (
        {"elements": 32, "bob_antennas": 1, "eve_antennas": 1},
        {"groups": 2, "power": 4},
    ),
    "strong Eve, pairs": (
        {"elements": 16, "transmit_antennas": 4, "bob_antennas": 2, "eve_antennas": 8, **RAYLEIGH},
        {"groups": 8, "power": 1e3},
    ),
    "two antennas": ({"elements": 32, "transmit_antennas": 2, "bob_antennas": 2}, {"power": 1e3}),
    "unequal noise": ({"elements": 48}, {"groups": 3, "power": 2, "noise_eve": 4e-9}),
    "ray-traced, perturbed": ({}, {"noise_bob": 1e-12, "noise_eve": 1e-12}),
}


def perturbed_ray_tracing(seed: int) -> bdris.Channels:
    """The ray-traced links, with a random phase and gain on each of their singular modes."""
    (channels,) = bdris.load_channels(Path(__file__).parents[1] / "examples" / "ray-traced.npz")
    rng, links = np.random.default_rng(seed), {}
    for name, link in vars(channels).items():
        U, sigma, Vh = np.linalg.svd(link, full_matrices=False)
        change = 0.3 * rng.standard_normal(len(sigma)) + 2j * np.pi * rng.random(len(sigma))
        links[name] = (U * sigma * np.exp(change)) @ Vh
    return replace(channels, **links)


def timed(channels: bdris.Channels, **settings: Any) -> tuple[float, float]:
    start = time.perf_counter()
    rate = bdris.solve(channels, **settings).secrecy_rate
    return rate, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50, help="channels of each kind")
    draws = parser.parse_args().draws
    timed(bdris.Scenario().draw())
    print("| Kind | Within 1e-4 bit | Worst gap | Median time | Time at δ = 0.05 / time at δ = 0 |")
    print("|---|---|---|---|---|")
    hits = 0
    for kind, (changes, settings) in KINDS.items():
        draw = perturbed_ray_tracing if "ray-traced" in kind else bdris.Scenario(**changes).draw
        rows = []
        for channels in map(draw, range(1000, 1000 + draws)):
            rate, seconds = timed(channels, **settings)
            uncertain = timed(channels, csi_error=0.05, **settings)[1]
            rows.append(
                (timed(channels, starts=20, seed=1, **settings)[0] - rate, seconds, uncertain)
            )
        gaps, seconds, uncertain = np.array(rows).T
        hits += (within := np.sum(gaps <= 1e-4))
        print(
            f"| {kind} | {within}/{draws} | {max(gaps.max(), 0):.0e} "
            f"| {1e3 * np.median(seconds):.1f} ms | {np.median(uncertain / seconds):.1f} |",
            flush=True,
        )
    print(f"| all | {hits}/{draws * len(KINDS)} | | | |")


if __name__ == "__main__":
    main()
