"""How often the default solve misses a better design: python benchmarks/reliability.py"""

import argparse
import math
import time
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from peer import circuit_peer_rate, peer_rate, wmmse_rate
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris

RAYLEIGH = {"rician_factor": 0}
# A high SNR, against an Eve whom W cannot null.
PLATEAU, LOUD = {"elements": 16}, {"power": 10, "noise_bob": 1e-12, "noise_eve": 1e-12}
# Changes to the paper's scenario, and arguments of `solve`.
KINDS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "paper, fully connected": ({}, {}),
    "paper, 4 groups": ({}, {"groups": 4}),
    "paper, diagonal": ({}, {"groups": 80}),
    "paper, M = 192": ({"elements": 192}, {}),
    "blocked direct links": ({"exponent_ab": 30, "exponent_ae": 30}, {"groups": 2}),
    "Eve with 14 antennas": ({"eve_antennas": 14}, {"groups": 4}),
    "30 dBW": ({}, {"groups": 4, "power": 1e3}),
    "second stream barely pays": ({}, {"power": 4}),
    "the same, weak line of sight": ({"rician_factor": 0.25}, {}),
    "Bob far from the surface": ({"bob": (30, 0)}, {"groups": 4}),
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
    "plateau, two antennas": (PLATEAU | {"transmit_antennas": 2, "eve_antennas": 4}, LOUD),
    "plateau, four antennas": (PLATEAU | {"transmit_antennas": 4, "eve_antennas": 8}, LOUD),
    "plateau, four groups": (
        PLATEAU | {"transmit_antennas": 4, "eve_antennas": 8},
        LOUD | {"groups": 4},
    ),
    "unequal noise": ({"elements": 48}, {"groups": 3, "power": 2, "noise_eve": 4e-9}),
    "ray-traced, perturbed": ({}, {"noise_bob": 1e-12, "noise_eve": 1e-12}),
}

# Users, their antennas, transmit antennas, elements, groups, and the power in watts.
CROWDS = {
    "8 users, low SNR": (8, 1, 8, 32, 4, 30),
    "8 users, diagonal": (8, 1, 8, 32, 32, 3e3),
    "16 users": (16, 1, 16, 64, 1, 3e3),
    "32 users, 8 groups": (32, 1, 32, 128, 8, 1e4),
    "8 users with 2 antennas": (8, 2, 16, 32, 4, 3e3),
    "16 users on 4 antennas": (16, 1, 4, 16, 4, 3e4),
    "32 users on 8 antennas": (32, 1, 8, 32, 4, 1e4),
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


def many_starts(channels: bdris.Channels, **settings: Any) -> float:
    """The best of 20 starts with each number of streams up to the one asked for."""
    most = bdris.solve(channels, **settings).settings.streams
    return max(
        timed(channels, **settings | {"streams": streams}, starts=20, seed=1)[0]
        for streams in range(1, most + 1)
    )


def proved_optimum(channels: bdris.Channels, **settings: Any) -> float:
    """The certified bound, if some design is known to reach it, and otherwise NaN."""
    certificate = bdris.solve(channels, **settings).certify()
    reached = certificate.optimal or (
        certificate.improved and certificate.improved.certificate.optimal
    )
    return certificate.upper_bound if reached else math.nan


def draws_of(kind: str, count: int) -> list[bdris.Channels]:
    draw = perturbed_ray_tracing if "ray-traced" in kind else bdris.Scenario(**KINDS[kind][0]).draw
    return [draw(seed) for seed in range(1000, 1000 + count)]


def tally(gaps: np.ndarray) -> str:
    return f"{np.sum(gaps <= 1e-4)}/{len(gaps)}"


def crowds(count: int) -> None:
    print(
        "\n| Users | Within 0.1% of 30 starts | Worst | Reaches WMMSE | WMMSE reaches it | Time |"
    )
    print("|---" * 6 + "|")
    for kind, (users, each, antennas, elements, groups, power) in CROWDS.items():
        sizes = {"transmit_antennas": antennas, "bob_antennas": users * each, "elements": elements}
        scenario, rows = bdris.Scenario(**sizes, bobs=users, eve_antennas=0, **RAYLEIGH), []
        for c in map(scenario.draw, range(1000, 1000 + count)):
            start, result = time.perf_counter(), bdris.solve(c, power, groups=groups)
            seconds, rate = time.perf_counter() - start, result.secrecy_rate
            H = (c.H_ab + c.H_ib @ result.Theta @ c.H_ai) * (power / 1e-7) ** 0.5
            most = bdris.solve(c, power, groups=groups, starts=30, seed=1).secrecy_rate
            peer = wmmse_rate(H, users, result.settings.streams)
            rows.append((min(rate / most, 1), peer - rate, seconds))
        own, peer, seconds = np.transpose(rows)
        print(
            f"| {kind} | {np.sum(own > 0.999)}/{count} | {own.min():.2%} | {tally(peer)} "
            f"| {np.sum(peer > -1e-2)}/{count} | {1e3 * np.median(seconds):.0f} ms |",
            flush=True,
        )


def small_link(seed: int) -> bdris.Channels:
    """Six elements, two to four antennas at each node, and entries of unit variance."""
    rng = np.random.default_rng(seed)
    Nt, Nb, Ne = rng.integers(2, [5, 4, 4])
    shapes = [(Nb, Nt), (Ne, Nt), (6, Nt), (Nb, 6), (Ne, 6)]
    return bdris.Channels(
        *(rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5 for shape in shapes)
    )


def circuits(count: int) -> None:
    print(
        "\n| Varactors | Within 3% of three seeds | Worst | Within 3% of the peer | Worst | Time |"
    )
    print("|---" * 6 + "|")
    for decibels in (0, 20, 40, 60):
        rows = []
        for seed in range(1000, 1000 + count):
            channels, power = small_link(seed), 10 ** (decibels / 10)
            hardware = bdris.Hardware(f"band:{seed % 3}", bdris.Varactor())
            given = {"power": power, "noise": 1, "hardware": hardware}
            (rate, seconds), *others = (timed(channels, **given, seed=n) for n in range(3))
            peer = circuit_peer_rate(channels, power, hardware.wiring(6, 1).ports)
            rows.append((rate / max(rate, *(each[0] for each in others)), rate / peer, seconds))
        own, peer, seconds = np.transpose(rows)
        shares = (f"{np.sum(each > 0.97)}/{count} | {each.min():.1%}" for each in (own, peer))
        print(f"| {decibels} dB | {' | '.join(shares)} | {np.median(seconds):.1f} s |", flush=True)


def ladders(count: int) -> None:
    print(
        "\n| Hardware, in rising order | Power | Mean rates | Draws in order |\n" + "|---" * 4 + "|"
    )
    switch = bdris.States([0, 0.02j, -0.02j, 1j])
    orders = {
        "1, 2, 3, 4, 6 bits": [
            bdris.Hardware("full", bdris.States(bits=b)) for b in (1, 2, 3, 4, 6)
        ],
        "diagonal, tree, full; one state is open": [
            bdris.Hardware(topology, switch) for topology in ("band:0", "tree", "full")
        ],
    }
    scenario = bdris.Scenario(transmit_antennas=4, elements=16, **RAYLEIGH)
    for (name, ladder), power in product(orders.items(), ("20dBW", "60dBW")):
        draws = map(scenario.draw, range(count))
        rates = np.array([[timed(c, power=power, hardware=h)[0] for h in ladder] for c in draws])
        means, ordered = rates.mean(axis=0), np.sum(np.diff(rates).min(axis=1) > -1e-6)
        print(f"| {name} | {power} | {', '.join(f'{m:.3f}' for m in means)} | {ordered}/{count} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50, help="channels of each kind")
    parser.add_argument("--peer-draws", type=int, default=10, help="of those, for the peer too")
    parser.add_argument(
        "--only", default="", help="the kinds whose names contain this; or crowds, or circuits"
    )
    parser.add_argument("--circuit-draws", type=int, default=8, help="channels for each circuit")
    arguments = parser.parse_args()
    bdris.warm_up()
    timed(bdris.Scenario().draw())
    if any(arguments.only in kind for kind in KINDS):
        links(arguments)
    if arguments.only in "crowds":
        crowds(arguments.peer_draws)
    if arguments.only in "circuits":
        circuits(arguments.circuit_draws)
        ladders(arguments.circuit_draws)


def links(arguments: argparse.Namespace) -> None:
    print(
        "| Kind | Reaches 20 starts | Reaches the peer | Worst gap | Peer reaches it "
        "| Optimum proved | Worst distance from it | Median time | Time at δ = 0.05, as a ratio |"
    )
    print("|---" * 9 + "|")
    own_gaps, peer_gaps, proved = [], [], 0
    for kind, (_, settings) in KINDS.items():
        if arguments.only not in kind:
            continue
        draws = draws_of(kind, arguments.draws)
        rates, seconds = np.array([timed(channels, **settings) for channels in draws]).T
        uncertain = [timed(channels, csi_error=0.05, **settings)[1] for channels in draws]
        own = [many_starts(channels, **settings) for channels in draws] - rates
        peers = [peer_rate(channels, **settings) for channels in draws[: arguments.peer_draws]]
        peer = peers - rates[: len(peers)]
        distances = [proved_optimum(channels, **settings) for channels in draws] - rates
        distances = distances[~np.isnan(distances)]
        worst = f"{distances.max():.0e}" if distances.size else ""
        proved += len(distances)
        own_gaps += list(own)
        peer_gaps += list(peer)
        print(
            f"| {kind} | {tally(own)} | {tally(peer)} | {max(*own, *peer, 0):.0e} | {tally(-peer)} "
            f"| {len(distances)} | {worst} "
            f"| {1e3 * np.median(seconds):.1f} ms | {np.median(uncertain / seconds):.1f} |",
            flush=True,
        )
    own, peer = np.array(own_gaps), np.array(peer_gaps)
    print(f"| all | {tally(own)} | {tally(peer)} | | {tally(-peer)} | {proved} | | | |")


if __name__ == "__main__":
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore", category=bdris.InputWarning),
    ):
        main()
