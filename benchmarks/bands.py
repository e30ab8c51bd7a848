"""One surface for many channels: python benchmarks/bands.py [stock] [designs] [growth]"""

import resource
import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from networks import timed
from scipy.linalg import polar
from stock import solve_stock
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris

WIDE = {"rician_factor": 0, "bandwidth": "300MHz", "delay_spread": "5ns"}
SINGLE = {"transmit_antennas": 1, "bob_antennas": 1, "eve_antennas": 0, "elements": 64}
SINGLE_LINK = bdris.Scenario(**WIDE, **SINGLE, subcarriers=64)
SECRET = bdris.Scenario(
    **WIDE, transmit_antennas=4, bob_antennas=2, elements=32, subcarriers=32, paths=4
)
# A scenario, its groups and its power in watts.
KINDS = {
    "One antenna, diagonal": (SINGLE_LINK, 64, 300),
    "One antenna, fully connected": (SINGLE_LINK, 1, 300),
    "With an Eve, 4 groups": (replace(SECRET, transmit_antennas=2), 4, 1000),
    "With an Eve, fully connected": (SECRET, 1, 100),
}


def stock(draws: int = 5) -> None:
    print("| Band | Ours | Stock | Stock / ours | Stock's rate | Of 40 starts, at worst |")
    for name, (scenario, groups, power) in KINDS.items():
        rows = []
        for seed in range(draws):
            band = scenario.draw(seed)
            solve = partial(bdris.solve, band, power, groups=groups)
            ours, result = timed(solve)
            theirs, (rate, _) = timed(partial(solve_stock, band, groups, seed, 60, 1e7 * power))
            best = max(solve(starts=40, seed=1).secrecy_rate, result.secrecy_rate, rate)
            rows.append([ours, theirs, theirs / ours, rate / best, result.secrecy_rate / best])
        (ours, theirs, ratio, *_), (*_, lowest, worst) = np.median(rows, 0), np.min(rows, 0)
        print(
            f"| {name} | {1e3 * ours:.0f} ms | {theirs:.2f} s | {ratio:.0f} | "
            f"{lowest:.1%} to {np.max(rows, 0)[3]:.1%} | {worst:.1%} |"
        )


def strongest(band: bdris.Band, groups: int, by_tap: bool) -> np.ndarray:
    """The surface with the most total gain, or with the most in one tap, by the power method."""
    size, count, best = band.elements // groups, len(band), (0.0, np.eye(band.elements))
    blocks = np.kron(np.eye(groups), np.ones((size, size)))
    taps = np.exp(2j * np.pi / count * np.outer(range(count), range(count)))
    for keep in (
        [np.outer(tap.conj(), tap) / count for tap in taps[:20]] if by_tap else [np.eye(count)]
    ):
        Theta = np.eye(band.elements)
        for _ in range(8 if by_tap else 40):
            H = np.tensordot(keep, band.H_ab + band.H_ib @ Theta @ band.H_ai, 1)
            pull = (band.H_ib.conj().mT @ H @ band.H_ai.conj().mT).sum(axis=0) * blocks
            Theta = polar(pull + pull.T + 1e-6 * abs(pull).max() * Theta)[0] * blocks
        best = max(best, (np.linalg.norm(H), Theta), key=lambda each: each[0])
    return best[1]


def designs(draws: int = 3) -> None:
    print("| Band | Joint | Middle subcarrier | Total gain | Strongest tap | Each its own |")
    for name, (scenario, groups, power) in KINDS.items():
        rows, solve = [], partial(bdris.solve, power=power, groups=groups)
        for band in map(scenario.draw, range(draws)):
            kept = [solve(band[len(band) // 2]).surface]
            kept += [strongest(band, groups, by_tap) for by_tap in (False, True)]
            rates = [solve(band, surface=each).secrecy_rate for each in (None, *kept)]
            rows.append([*rates, np.mean([solve(one).secrecy_rate for one in band])])
        joint, *others = np.mean(rows, axis=0)
        print(f"| {name} | {joint:.2f} |", " | ".join(f"{x / joint:.0%}" for x in others), "|")
    gains, built = [], {"power": 1000, "hardware": bdris.Hardware("tree", bdris.Varactor())}
    for band in map(replace(SINGLE_LINK, elements=24, subcarriers=32).draw, range(draws)):
        blind = bdris.solve(bdris.Band(band, [2.4e9] * 32), **built).surface
        rates = bdris.solve(band, **built), bdris.solve(band, 1000, surface=blind)
        gains.append(rates[0].secrecy_rate / rates[1].secrecy_rate - 1)
    print("Varactors, designed for each frequency:", ", ".join(f"{gain:+.1%}" for gain in gains))


def growth() -> None:
    print("| Subcarriers | M | One antenna | With an Eve | The same, diagonal | Peak memory |")
    for count, elements in ((64, 64), (256, 64), (1024, 64), (64, 256), (64, 1024), (1024, 1024)):
        cells, sizes = [], {"subcarriers": count, "elements": elements}
        for scenario, groups in ((SINGLE_LINK, 1), (SECRET, 1), (SECRET, elements)):
            # The power falls as the surface grows, so that the SNR stays the same.
            band, power = replace(scenario, **sizes).draw(), 100 * (64 / elements) ** 2
            cells.append(timed(partial(bdris.solve, band, power, groups=groups))[0])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"| {count} | {elements} |",
            " | ".join(f"{s:.2f} s" for s in cells),
            f"| {peak:.0f} MB |",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bdris.InputWarning)
    bdris.warm_up()
    bdris.solve(SECRET.draw())
    with threadpool_limits(1):
        for table in (growth, stock, designs):
            if table.__name__ in sys.argv or len(sys.argv) == 1:
                table()
