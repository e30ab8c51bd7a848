"""Several receivers: against stock Pymanopt, and against M: python benchmarks/networks.py"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from stock import solve_stock
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris

USERS = {"transmit_antennas": 4, "bob_antennas": 4, "bobs": 4, "eve_antennas": 0}
# Elements, groups, and the power in watts.
SUM_RATES = [(32, 1, 1e2), (64, 8, 1e2), (16, 1, 1e5), (64, 1, 1e4)]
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


def against_stock(draws: int = 5) -> None:
    print("| M | G | Power | Default | Stock, one start | Ratio | Stock ends lower by |")
    print("|---" * 7 + "|")
    for elements, groups, power in SUM_RATES:
        rows = []
        for seed in range(draws):
            channels = bdris.Scenario(**USERS, elements=elements, rician_factor=0).draw(seed)
            theirs, (rate, _) = timed(partial(solve_stock, channels, groups, seed, 15, 1e7 * power))
            ours, result = timed(partial(bdris.solve, channels, power, groups=groups))
            rows.append((ours, theirs, theirs / ours, result.secrecy_rate - rate))
        ours, theirs, ratio, _ = np.median(rows, axis=0)
        gaps = [row[-1] for row in rows]
        print(
            f"| {elements} | {groups} | {10 * np.log10(power):.0f} dBW | {1e3 * ours:.0f} ms "
            f"| {theirs:.2f} s | {ratio:.0f} | {min(gaps):z.2f} to {max(gaps):z.2f} |",
            flush=True,
        )


def against_size() -> None:
    print("\n| M | G = 1 | G = 4 | G = M | Memory at G = M |\n" + "|---" * 5 + "|")
    for elements in (100, 1000, 10_000):
        channels = bdris.Scenario(**NETWORK, elements=elements, rician_factor=0).draw(0)
        # The power falls as the surface's gain grows, so that every size poses a like problem.
        solve = partial(bdris.solve, channels, 1e6 / elements**2, artificial_noise=1)
        cells = [f"{timed(partial(solve, groups=g))[0]:.2f} s" for g in (1, 4, elements)]
        tracemalloc.start()
        solve(groups=elements, starts=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {elements:,} | {' | '.join(cells)} | {peak / 1e6:.1f} MB |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        bdris.solve(bdris.Scenario(elements=4).draw())  # Compilation is not part of a solve.
        against_stock()
        against_size()
