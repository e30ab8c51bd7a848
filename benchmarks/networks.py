"""Networks against stock Pymanopt, and against their size: python benchmarks/networks.py"""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from stock import solve_stock
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris

# Users and as many antennas, elements, groups, and the power in watts.
SUM_RATES = [(4, 32, 1, 1e2), (4, 64, 8, 1e2), (4, 16, 1, 1e5), (4, 64, 1, 1e4)]
SUM_RATES += [(8, 64, 8, 3e3), (16, 64, 1, 3e3), (32, 128, 8, 1e4)]
# Changes to a scenario of 8 users, 8 antennas and 64 elements, and arguments of `solve`.
LARGE: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "64 users, 64 antennas, M = 256": ({"users": 64, "antennas": 64, "elements": 256}, {}),
    "The same in 16 groups": ({"users": 64, "antennas": 64, "elements": 256}, {"groups": 16}),
    "500 users, 8 antennas, M = 64": ({"users": 500}, {}),
    "8 users, 2 Eves, noise, M = 8": (
        {"elements": 8, "eve_antennas": 2, "eves": 2},
        {"artificial_noise": 2},
    ),
    "8 users, the least rate": ({}, {"objective": "min"}),
    "8 users, a tree of varactors": ({}, {"hardware": bdris.Hardware("tree", bdris.Varactor())}),
}
NETWORK = {
    "transmit_antennas": 6,
    "bob": [(55, 0), (52, 5), (47, -3)],
    "bob_antennas": 1,
    "eve": [(45, 0), (48, 6)],
}


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    value = function()
    return time.perf_counter() - start, value


def crowd(users: int = 8, antennas: int = 8, **changes: Any) -> bdris.Scenario:
    sizes = {"transmit_antennas": antennas, "bob_antennas": users, "bobs": users, "elements": 64}
    return bdris.Scenario(**sizes | {"eve_antennas": 0, "rician_factor": 0} | changes)


def peak_memory(function: Callable[[], Any]) -> float:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def against_stock(draws: int = 5) -> float:
    """Returns stock Pymanopt's time for sixteen users."""
    print("| Users | M | G | Power | Default | Stock, one start | Ratio | Stock ends lower by |")
    print("|---" * 8 + "|")
    stock = {}
    for users, elements, groups, power in SUM_RATES:
        rows = []
        for seed in range(draws):
            channels = crowd(users, users, elements=elements).draw(seed)
            theirs, (rate, _) = timed(partial(solve_stock, channels, groups, seed, 15, 1e7 * power))
            ours, result = timed(partial(bdris.solve, channels, power, groups=groups))
            rows.append((ours, theirs, theirs / ours, result.secrecy_rate - rate))
        ours, stock[users], ratio, _ = np.median(rows, axis=0)
        gaps = [row[-1] for row in rows]
        print(
            f"| {users} | {elements} | {groups} | {10 * np.log10(power):.0f} dBW "
            f"| {1e3 * ours:.0f} ms | {stock[users]:.2f} s | {ratio:.0f} "
            f"| {min(gaps):z.2f} to {max(gaps):z.2f} |",
            flush=True,
        )
    return stock[16]


def large(yardstick: float) -> None:
    print("\n| Problem | Time | Over stock's for 16 users | Memory |\n" + "|---" * 4 + "|")
    for name, (changes, settings) in LARGE.items():
        solve = partial(bdris.solve, crowd(**changes).draw(0), 1e4, **settings)
        seconds, memory = timed(solve)[0], peak_memory(solve)
        print(
            f"| {name} | {seconds:.2f} s | {seconds / yardstick:.2f} | {memory:.0f} MB |",
            flush=True,
        )


def against_size() -> None:
    print("\n| Receivers | M | G = 1 | G = 4 | G = M | Memory at G = M |\n" + "|---" * 6 + "|")
    kinds = {
        "3 Bobs, 2 Eves": (bdris.Scenario(**NETWORK, rician_factor=0), 1),
        "8 users": (crowd(), 0),
    }
    for (name, (scenario, noise)), elements in product(kinds.items(), (100, 1000, 10_000)):
        channels = replace(scenario, elements=elements).draw(0)
        # The power falls as the surface's gain grows, so that every size poses a like problem.
        power = (1e6 if noise else 1e8) / elements**2
        solve = partial(bdris.solve, channels, power, artificial_noise=noise)
        cells = [f"{timed(partial(solve, groups=g))[0]:.2f} s" for g in (1, 4, elements)]
        memory = peak_memory(partial(solve, groups=elements, starts=1))
        print(f"| {name} | {elements:,} | {' | '.join(cells)} | {memory:.1f} MB |", flush=True)


def against_pairs() -> None:
    """Pairs of one antenna each, at a power that keeps the interference at each Bob the same."""
    print("\n| Pairs | Time | Steps | Time over the square of the pairs |\n" + "|---" * 4 + "|")
    for pairs in (3, 6, 12, 25, 50, 100):
        scenario = crowd(pairs, pairs, alices=pairs)
        solves = (partial(bdris.solve, scenario.draw(seed), 1e4 / pairs) for seed in range(3))
        seconds, steps = np.median([(t, len(r.history["value"])) for t, r in map(timed, solves)], 0)
        print(f"| {pairs} | {seconds:.2f} s | {steps:.0f} | {1e3 * seconds / pairs**2:.2f} ms |")


if __name__ == "__main__":
    with threadpool_limits(1):
        bdris.warm_up()
        bdris.solve(crowd(eve_antennas=1).draw(), 1e4, starts=1)  # Imports are no part of a solve.
        large(against_stock())
        against_size()
        against_pairs()
