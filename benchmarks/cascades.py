"""Stacks against their layers, and other cascades: python benchmarks/cascades.py"""

from functools import partial

import numpy as np
from networks import peak_memory, timed
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris

USERS = {"transmit_antennas": 4, "bobs": 4, "eve_antennas": 0, "rician_factor": 0}
solve = partial(bdris.solve, power="20dBm", noise="-80dBm")


def against_layers(draws: int = 5) -> None:
    """Layers of 100 elements. One start shows the growth, since the number of starts varies."""
    print("| Layers | Diagonal | Groups of 4 | A step, over that of 2 layers | Memory |")
    first = None
    for layers in (2, 4, 6, 8, 10):
        stack = bdris.Scenario(**USERS, layers=layers, elements=100, surface_rows=10)
        each = list(map(stack.draw, range(draws)))
        times = ([timed(partial(solve, c, group_size=n))[0] for c in each] for n in (1, 4))
        cells = " | ".join(f"{np.median(seconds):.2f} s" for seconds in times)
        runs = (timed(partial(solve, c, group_size=1, starts=1)) for c in each)
        step = np.median([np.median(np.diff(r.history["seconds"][::10])) for _, r in runs])
        memory, first = peak_memory(partial(solve, each[0], group_size=1)), first or step
        print(f"| {layers} | {cells} | {step / first:.1f} | {memory:.0f} MB |", flush=True)


def against_elements() -> None:
    print("\n| Elements of each | Diagonal | Fully connected | Diagonal, facing each other |")
    for elements in (32, 100, 320):
        two = {"surface": [(2, 2), (48, 2)], "elements": elements}
        kinds = (("forward", 1), ("forward", elements), ("both", 1))
        each = ((bdris.Scenario(**USERS, **two, hops=hops).draw(), n) for hops, n in kinds)
        times = (timed(partial(solve, c, group_size=n))[0] for c, n in each)
        print(f"| {elements} |", *(f"{seconds:.2f} s |" for seconds in times), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        bdris.warm_up()
        solve(bdris.Scenario(**USERS, layers=2, elements=4).draw())
        against_layers()
        against_elements()
