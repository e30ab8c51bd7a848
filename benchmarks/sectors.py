"""Sectors and non-reciprocity, against a plain surface: python benchmarks/sectors.py"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from networks import crowd, timed
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris

LINK = bdris.Scenario(transmit_antennas=4, elements=32, rician_factor=0)
USERS = crowd(4, 4, elements=32)
# A scenario, and the arguments of `solve`.
KINDS = {
    "One Bob and an Eve, fully connected": (LINK, {"power": 100}),
    "The same with 4 streams, groups of 4": (LINK, {"power": 1000, "streams": 4, "group_size": 4}),
    "4 users, diagonal or STAR": (USERS, {"power": 1000, "group_size": 1}),
    "4 users, groups of 4": (USERS, {"power": 1000, "group_size": 4}),
    "4 users, fully connected": (USERS, {"power": 1000}),
    "8 users, M = 64, groups of 8": (crowd(), {"power": 1000, "group_size": 8}),
    "2 users and an Eve, groups of 4": (replace(LINK, bobs=2), {"power": 1000, "group_size": 4}),
}


def times(scenario: bdris.Scenario, options: dict, draws: int) -> np.ndarray:
    """Of a plain solve, one with two sectors and one without reciprocity, on each draw in turn."""
    bobs, eves = scenario.bobs or 1, [1] * bool(scenario.eve_antennas)
    hybrid = replace(scenario, bob_sectors=[k % 2 for k in range(bobs)], eve_sectors=eves)
    solve, rows = partial(bdris.solve, **options), []
    for seed in range(draws):
        plain, both = scenario.draw(seed), hybrid.draw(seed)
        solves = (
            partial(solve, plain),
            partial(solve, both),
            partial(solve, plain, reciprocal=False),
        )
        rows.append([min(timed(each)[0] for _ in range(2)) for each in solves])
    return np.array(rows)


def main() -> None:
    print("| Problem | Reflecting and reciprocal | Two sectors | Not reciprocal |")
    for name, kind in KINDS.items():
        seconds = times(*kind, draws=9)
        ratios = " | ".join(f"{r:.1f} times" for r in np.median(seconds[:, 1:] / seconds[:, :1], 0))
        print(f"| {name} | {1e3 * np.median(seconds[:, 0]):.1f} ms | {ratios} |")
    print("| 4 users | M | Reflecting and reciprocal | Two sectors | Not reciprocal |")
    for name, size in (("Fully connected", None), ("Groups of 4", 4), ("Diagonal or STAR", 1)):
        for elements in (256, 1024, 4096):
            options = {"group_size": size, "power": 1000 * (32 / elements) ** 2}  # at one SNR
            seconds = np.median(times(replace(USERS, elements=elements), options, draws=3), 0)
            print(f"| {name} | {elements} |", " | ".join(f"{1e3 * s:.0f} ms" for s in seconds), "|")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bdris.InputWarning)
    bdris.warm_up()
    with threadpool_limits(1):
        main()
