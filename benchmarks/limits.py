"""Problems with limits or amplifiers: python benchmarks/limits.py [slsqp] [fadings] ..."""

import sys
import tracemalloc
import warnings
from functools import partial
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
from networks import timed
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import pymanopt_bdris as bdris

NOISE = 1e-7
USUAL = {"transmit_antennas": 4, "bob_antennas": 3, "bobs": 3, "eve_antennas": 1, "elements": 32}
USUAL |= {"rician_factor": 0, "probe": [(48, -1), (53, 4)]}
KINDS: dict[str, dict[str, Any]] = {
    "A secrecy rate for each Bob": {"at_least": {"secrecy_rates": 3.6}},
    "A cap on each antenna": {"at_most": {"antenna_powers": 250.0}},
    "Energy for two harvesters": {"at_least": {"received": 4e-6}},
    "Two protected receivers": {"at_most": {"received": 1e-8}},
    "Least power, capped leakage": {
        "minimize": "power",
        "at_least": {"rates_bob": 2.0},
        "at_most": {"rates_eve": 0.05},
    },
    "An active surface": {"amplifiers": bdris.Amplifiers(NOISE, 1.0)},
}


def by_slsqp(c: bdris.Channels, asked: dict[str, Any], power: float, seed: int) -> float:
    """One start of SciPy's SLSQP, for groups of 4 and one antenna at each receiver.

    It returns the sum of the secrecy rates or one over the power, and 0 if it misses a limit.
    """
    rng, groups, bobs = np.random.default_rng(seed), c.elements // 4, len(c.H_ib)
    Q = np.linalg.qr(rng.standard_normal((groups, 4, 4, 2)) @ [1, 1j])[0]
    rows, columns = np.triu_indices(4)
    entry, split = np.zeros((4, 4), int), 2 * c.transmit_antennas * bobs
    entry[rows, columns] = entry[columns, rows] = range(10)
    direct, reflected = np.vstack([c.H_ab, c.H_ae, c.H_ap]), np.vstack([c.H_ib, c.H_ie, c.H_ip])
    by_group = reflected.reshape(-1, groups, 4).swapaxes(0, 1)
    if amplifiers := asked.get("amplifiers"):
        gain = (amplifiers.power / power) ** 0.5 / np.linalg.norm(c.H_ai)

    def quantities(x: Any) -> dict[str, Any]:
        W = power**0.5 * anp.reshape(x[:split:2] + 1j * x[1:split:2], (-1, bobs))
        B, noise = anp.reshape(x[split:], (-1, groups, 10))[:, :, entry], NOISE
        if amplifiers:
            blocks = gain * (Q @ Q.mT + B[0] + 1j * B[1])
            noise += (
                amplifiers.noise * anp.sum(anp.abs(by_group @ blocks) ** 2, axis=(0, 2))[:, None]
            )
        else:
            blocks = Q @ (2 * anp.linalg.inv(np.eye(4) - 1j * B[0]) - np.eye(4)) @ Q.mT
        leaving = anp.reshape(blocks @ anp.reshape(c.H_ai @ W, (groups, 4, bobs)), (-1, bobs))
        heard, sent = anp.abs(direct @ W + reflected @ leaving) ** 2, anp.abs(W) ** 2
        total = anp.sum(heard, axis=1, keepdims=True)
        rates = anp.log2((noise + total) / (noise + total - heard))
        bob, eve = anp.diag(rates[:bobs]), rates[bobs]
        found = {"rates_bob": bob, "rates_eve": eve, "secrecy_rates": bob - eve}
        found |= {"antenna_powers": anp.sum(sent, axis=1), "power": anp.sum(sent)}
        if amplifiers:
            own = amplifiers.noise * anp.sum(anp.abs(blocks) ** 2)
            found["surface_power"] = anp.sum(anp.abs(leaving) ** 2) + own
        return found | {"received": total[bobs + 1 :, 0]}

    def cost(x: Any) -> Any:
        found = quantities(x)
        return anp.log(found["power"]) if "minimize" in asked else -anp.sum(found["secrecy_rates"])

    def room(x: Any) -> Any:
        found, caps = quantities(x), asked.get("at_most", {}) | {"power": power}
        caps |= {"surface_power": amplifiers.power} if amplifiers else {}
        each = [found[name] / bound - 1 for name, bound in asked.get("at_least", {}).items()]
        return anp.hstack(each + [1 - found[name] / bound for name, bound in caps.items()])

    x = np.append(
        rng.standard_normal(split) / (2 * split) ** 0.5,
        np.zeros(10 * groups * (2 if amplifiers else 1)),
    )
    limits = {"type": "ineq", "fun": room, "jac": autograd.jacobian(room)}
    options = {"method": "SLSQP", "options": {"maxiter": 500, "ftol": 1e-8}}
    x = minimize(autograd.value_and_grad(cost), x, jac=True, constraints=limits, **options).x
    return (np.exp(-cost(x)) if "minimize" in asked else -cost(x)) * (room(x).min() > -1e-3)


def slsqp(draws: int = 5, power: float = 1000.0) -> None:
    print("| Problem | Ours | SLSQP | Ratio | SLSQP's value | Ours, at worst |")
    for name, asked in KINDS.items():
        rows = []
        for seed in range(draws):
            channels = bdris.Scenario(**USUAL).draw(seed)
            ours, result = timed(partial(bdris.solve, channels, power, group_size=4, **asked))
            theirs, value = timed(partial(by_slsqp, channels, asked, power, seed))
            best = max(own := result.value ** (-1 if "minimize" in asked else 1), value)
            rows.append([ours, theirs, theirs / ours, value / best, own / best])
        (ours, theirs, ratio, *_), (*_, lowest, worst) = np.median(rows, 0), np.min(rows, 0)
        print(
            f"| {name} | {1e3 * ours:.0f} ms | {theirs:.1f} s | {ratio:.0f} | "
            f"{lowest:.1%} to {np.max(rows, 0)[3]:.1%} | {worst:.1%} |"
        )


def fadings(draws: int = 3) -> None:
    """Each Bob must get 99% of the rate that all can get, which binds."""
    print("| Draws of the fading | Without limits | With floors | Ratio |")
    for count in (8, 32, 128):
        rows = []
        for fading in map(bdris.Scenario(**USUAL, fading_draws=count).draw, range(draws)):
            solve = partial(bdris.solve, fading, 1000, group_size=4)
            floors = {"secrecy_rates": 0.99 * solve(objective="min_of_means").value}
            free, limited = (timed(partial(solve, **x))[0] for x in ({}, {"at_least": floors}))
            rows.append([free, limited, limited / free])
        print("| {} | {:.2f} s | {:.2f} s | {:.1f} |".format(count, *np.median(rows, axis=0)))


def growth() -> None:
    """Each Bob must get 0.5 bit, and each probe 80% of the most that all can get beside that."""
    ring = [(50 + 5 * np.cos(angle), 5 * np.sin(angle) - 4) for angle in np.linspace(3, 6, 20)]
    sizes: dict[str, dict[str, Any]] = {
        "The usual size": {},
        "30 Bobs and 40 antennas": {"bob_antennas": 30, "bobs": 30, "transmit_antennas": 40},
        "20 probes": {"probe": ring},
        "8 subcarriers": {"subcarriers": 8},
        "80 subcarriers": {"subcarriers": 80},
    } | {f"M = {elements}": {"elements": elements} for elements in (320, 3200)}
    print("| Size | Groups of 4 | Over the usual size | Fully connected | Limits that bind |")
    usual = None
    for name, changes in sizes.items():
        rows = []
        for channels in map(bdris.Scenario(**USUAL | changes).draw, range(3)):
            solve = partial(bdris.solve, channels, 1000 * (32 / channels.elements) ** 2)
            floors = {"secrecy_rates": 0.5}
            most = solve(group_size=4, maximize="received", objective="min", at_least=floors).value
            floors["received"] = 0.8 * most
            small, result = timed(partial(solve, group_size=4, at_least=floors))
            binding = sum(each.sum() for each in result.binding.values())
            rows.append([small, timed(partial(solve, at_least=floors))[0], binding])
        small, full, binding = np.median(rows, axis=0)
        usual = usual or small
        print(f"| {name} | {small:.2f} s | {small / usual:.1f} | {full:.2f} s | {binding:.0f} |")


def active() -> None:
    """Memory is the most that NumPy held at once, in a solve of its own."""
    print("| M | Diagonal | Groups of 4 | Fully connected | Memory, at most |")
    for elements in (64, 256, 1024, 4096):
        draws = list(map(bdris.Scenario(**USUAL | {"elements": elements}).draw, range(3)))
        seconds, peak = [], 0
        for size in (1, 4, elements):
            solve = partial(bdris.solve, power=10.0, group_size=size, **KINDS["An active surface"])
            seconds.append(np.median([timed(partial(solve, each))[0] for each in draws]))
            tracemalloc.start()
            assert solve(draws[0]).converged
            peak = max(peak, tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        print(f"| {elements} |", *(f"{each:.2f} s |" for each in seconds), f"{peak / 1e6:.0f} MB |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    bdris.warm_up()
    bdris.solve(bdris.Scenario(**USUAL).draw(), 1000, **KINDS["A cap on each antenna"])
    with threadpool_limits(1):
        for table in (slsqp, fadings, growth, active):
            if table.__name__ in sys.argv or len(sys.argv) == 1:
                table()
