"""Harder eavesdroppers, and how their cost grows: python benchmarks/eves.py"""

import warnings
from functools import partial
from typing import Any

import numpy as np
from networks import timed
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris

LINK = {"transmit_antennas": 4, "bob_antennas": 2, "elements": 32, "rician_factor": 0}
USERS = {"bob_antennas": 3, "bobs": 3, "eve_antennas": 1}
BALL = dict.fromkeys(("H_ae", "H_ie"), bdris.Bounded(0.01))
RANDOM = dict.fromkeys(("H_ae", "H_ie"), "10%")
# Changes to the scenario, the design's columns, and the Eve.
KINDS: dict[str, tuple[dict[str, Any], ...]] = {
    "She cancels; 4 Bobs": (USERS | {"bob_antennas": 4, "bobs": 4}, {}, {"eve_cancels": True}),
    "A ball; one stream": ({}, {"streams": 1}, {"csi_error": BALL}),
    "A ball; two streams and noise": ({}, {"artificial_noise": 2}, {"csi_error": BALL}),
    "A ball; 3 Bobs who mask each other": (USERS, {}, {"csi_error": BALL}),
    "An outage of 10%, with noise": (
        {},
        {"artificial_noise": 2},
        {"csi_error": RANDOM, "outage": 0.1},
    ),
    "An outage of 1%, with noise": (
        {},
        {"artificial_noise": 2},
        {"csi_error": RANDOM, "outage": 0.01},
    ),
}


def kinds(draws: int = 5) -> None:
    print("| Eve | Time | Over the usual Eve's | Rate | Trusting | Of 24 starts, at worst |")
    for name, (changes, columns, eve) in KINDS.items():
        rows = []
        for channels in map(bdris.Scenario(**LINK | changes).draw, range(draws)):
            solve = partial(bdris.solve, channels, 1000, group_size=4, **columns)
            (seconds, hard), (usual, kind) = timed(partial(solve, **eve)), timed(solve)
            kept = bdris.evaluate(channels, kind.W, kind.surface, V=kind.V, noise=1e-7, **eve)
            best = max(solve(**eve, starts=24, seed=1).secrecy_rate, rate := hard.secrecy_rate)
            rows.append([seconds, seconds / usual, rate, kept.secrecy_rate, rate / best])
        (seconds, ratio, *_), (*_, rate, kept, _) = np.median(rows, 0), np.mean(rows, 0)
        worst = np.min(rows, 0)[4]
        print(f"| {name} | {seconds:.2f} s | {ratio:.1f} | {rate:.2f} | {kept:.2f} | {worst:.1%} |")


def growth() -> None:
    """The power falls as the surface grows, so that the SNR stays about the same."""
    print("| M | 2,000 draws | 20,000 draws | A ball |")
    for elements in (32, 320, 3200):
        eves = [{"csi_error": RANDOM, "outage": 0.1, "eve_draws": n} for n in (2000, 20_000)]
        seconds = []
        for channels in map(bdris.Scenario(**LINK | {"elements": elements}).draw, range(3)):
            solve = partial(bdris.solve, channels, 1000 * (32 / elements) ** 2, artificial_noise=2)
            seconds.append([timed(partial(solve, **x))[0] for x in (*eves, {"csi_error": BALL})])
        print(f"| {elements} |", " | ".join(f"{x:.2f} s" for x in np.median(seconds, axis=0)), "|")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bdris.InputWarning)
    bdris.warm_up()
    bdris.solve(bdris.Scenario(**LINK).draw(), 1000, csi_error=BALL)
    with threadpool_limits(1):
        kinds()
        growth()
