"""How tight and how dear the certificates are: python benchmarks/certificates.py"""

import time
import tracemalloc
import warnings
from typing import Any

import numpy as np
from reliability import KINDS, draws_of, tally
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris

DRAWS = 50


def measured(channels: bdris.Channels, **settings: Any) -> tuple[float, float, float, float]:
    """The gaps to the plain bound and the certified one, and the seconds to solve and certify."""
    start = time.perf_counter()
    result = bdris.solve(channels, **settings)
    solved = time.perf_counter()
    gap = result.certify().gap
    seconds = time.perf_counter() - solved
    return result.upper_bound - result.secrecy_rate, gap, solved - start, seconds


def by_kind() -> None:
    print(
        "| Kind | One stream: within 1e-4 bit | Worst gap | Cost in solves "
        "| Own streams: plain gap | Certified gap | Time |\n" + "|---" * 7 + "|"
    )
    gaps = []
    for kind, (_, settings) in KINDS.items():
        draws = draws_of(kind, DRAWS)
        _, gap, solve, certify = np.array(
            [measured(c, **settings | {"streams": 1}) for c in draws]
        ).T
        plain, certified, _, seconds = np.mean([measured(c, **settings) for c in draws], axis=0)
        gaps += list(gap)
        print(
            f"| {kind} | {tally(gap)} | {gap.max():.0e} | {np.median(certify / solve):.1f} "
            f"| {plain:.3f} | {certified:.3f} | {1e3 * seconds:.0f} ms |",
            flush=True,
        )
    print(f"| all | {tally(np.array(gaps))} | | | | | |")


def by_size() -> None:
    print("\n| M | G = 1 | G = 4 | G = M | Memory at G = M |\n" + "|---" * 5 + "|")
    for elements in (100, 1000, 10_000):
        draws, cells = [bdris.Scenario(elements=elements).draw(seed) for seed in range(5)], []
        for groups in (1, 4, elements):
            runs = np.array([measured(channels, streams=1, groups=groups) for channels in draws])
            _, _, solve, certify = np.median(runs, axis=0)
            assert runs[:, 1].max() < 1e-4
            cells.append(f"{1e3 * certify:.1f} ms, {certify / solve:.1f} solves")
        result = bdris.solve(draws[0], streams=1, groups=elements)
        tracemalloc.start()
        result.certify()
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {elements:,} | {' | '.join(cells)} | {megabytes:.1f} MB |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bdris.InputWarning)  # Some kinds would gain by more streams.
    bdris.warm_up()
    bdris.solve(bdris.Scenario().draw(), streams=1).certify()  # Imports are no part of it.
    with threadpool_limits(1):
        by_kind()
        by_size()
