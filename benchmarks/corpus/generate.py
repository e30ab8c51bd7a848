"""Write the corpus's problems, without their best values: python benchmarks/corpus/generate.py

Limits are set at 50% to 99% of what a design for another aim achieves, so they can always be met.
"""

import json
import warnings

import numpy as np
from problems import PATH, solved

PROBES = [[48, -1], [53, 4]]


class Draw:
    """The scenario and the arguments of one problem, to which features are added at random."""

    def __init__(self, seed, bobs, eves=(0, 1, 1, 2), powers=(2, 3, 4, 6)):
        self.rng, pick = np.random.default_rng(seed), self.pick
        self.bobs, self.eves, elements = pick(bobs), pick(eves), pick([8, 16, 32])
        self.scenario = {
            "transmit_antennas": pick([4, 8, 16] if self.bobs > 6 else [1, 2, 4, 4, 4, 6, 8]),
            "bobs": self.bobs,
            "bob_antennas": self.bobs * (pick([1, 2, 3]) if self.bobs == 1 else pick([1, 1, 1, 2])),
            "eve_antennas": self.eves * pick([1, 1, 2]),
            "elements": elements,
            "rician_factor": pick([0, 0, 5]),
        } | ({"eves": self.eves} if self.eves else {})
        self.solve = {"power": 10.0 ** pick(powers), "group_size": pick([1, 4, 4, elements])}
        if self.eves and self.chance(0.25):
            self.solve["artificial_noise"] = 1
        if self.eves and self.bobs > 1 and self.chance(0.3):
            self.solve["eve_cancels"] = True
        if self.bobs > 1 and self.chance(0.3):
            self.solve["objective"] = "min"
        if self.chance(0.15):
            self.scenario |= {"sectors": 2, "bob_sectors": [k % 2 for k in range(self.bobs)]}
            self.scenario |= {"eve_sectors": [1] * self.eves} if self.eves else {}
            self.scenario["elements"], self.solve["group_size"] = 8, pick([1, 4])

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def other_models(self):
        if self.chance(0.15):
            self.solve["reciprocal"] = False
        if self.chance(0.15) and "sectors" not in self.scenario:
            self.solve |= {"csi_error": 1e-3} | ({"eve_draws": 8} if self.chance(0.4) else {})
        return self

    def channels(self, kind):
        self.scenario[kind] = self.pick([4, 8, 16])
        return self

    def uncertain(self, links=("H_ae", "H_ie")):
        error = self.pick([0.001, 0.01, 0.05])
        self.solve |= {"streams": 1} | ({"outage": 0.1} if self.chance(0.4) else {})
        error = f"{error:.1%}" if "outage" in self.solve else {"bounded": error}
        self.solve["csi_error"] = dict.fromkeys(links, error)
        return self

    def amplifiers(self, noises=(1e-10, 1e-7)):
        own = self.pick([None, 0.01 * self.solve["power"]])
        few = 4 if self.solve["group_size"] <= 4 and self.chance(0.25) else None
        self.solve["amplifiers"] = [self.pick(noises), own, self.pick([None, 1e2, 1e4]), few]
        return self

    def hardware(self):
        self.scenario["elements"], self.solve["group_size"] = 8, self.pick([1, 4, 8])
        self.solve["hardware"] = ["tree", self.pick([0, 1, 2, "varactor"])]
        return self

    def network(self, kind):
        """Alices and Bobs at random places near the surface, in place of the paper's two."""
        bobs, pick = self.bobs, self.pick
        alices = {"pairs": bobs, "uplinks": bobs, "cells": pick([2, 3]), "jammers": 2}.get(kind, 1)
        receivers = 1 if kind == "uplinks" else bobs
        for node, count, left in (("alice", alices, 30), ("bob", receivers, 52)):
            self.scenario[node] = (
                self.rng.uniform([left, -12], [left + 14, 0], (count, 2)).round(1).tolist()
            )
        antennas = {"uplinks": [2, 3, 4], "pairs": [1, 2, 3]}.get(kind, [1, 1, 2])
        self.scenario |= {"bobs": receivers, "bob_antennas": pick(antennas)}
        self.scenario["transmit_antennas"] = pick([1, 2, 3] if alices > 1 else [1, 2, 4])
        if "sectors" in self.scenario:
            self.scenario["bob_sectors"] = [k % 2 for k in range(receivers)]
            self.scenario["alice_sectors"] = [k % 2 for k in range(alices)]
        if kind == "cells":  # Each Bob is served by one Alice, or by two together.
            senders = [[k % alices, (k + self.chance(0.3)) % alices] for k in range(bobs)]
            self.solve["messages"] = [[each, k] for k, each in enumerate(senders)]
        elif kind == "jammers":
            self.solve |= {"messages": [[0, k] for k in range(bobs)], "artificial_noise": [0, 1]}
        elif kind == "multicast":
            self.bobs = pick([1, 2])
            self.solve["messages"] = [
                [0, list(range(k, bobs, self.bobs))] for k in range(self.bobs)
            ]
        elif kind != "pairs":
            self.solve["access"] = pick(["linear", "sic", "sic"]) if kind == "uplinks" else kind
        return self

    def cascade(self, is_stack):
        """A stack in front of Alice, or a surface at each end of the way with a strong hop."""
        for key in ("sectors", "bob_sectors", "eve_sectors"):
            self.scenario.pop(key, None)
        self.solve["group_size"] = self.pick([1, 1, 4, 16])
        if is_stack:
            self.scenario |= {"elements": 16, "surface_rows": 4, "layers": self.pick([2, 3, 4, 8])}
        else:
            self.scenario |= {"surface": [[2, 2], [48, 2]], "elements": [16, self.pick([16, 32])]}
            self.scenario |= {"exponent_ii": 0.2, "hops": self.pick(["forward", "forward", "both"])}
        return self

    def limits(self, seed, few=False):
        """With `few`, the design known is for a sum, so only some Bobs have floors."""
        self.scenario["probe"] = PROBES
        self.scenario |= {"probe_sectors": [0, 0]} if "sectors" in self.scenario else {}
        weights = self.rng.uniform(1, 2, self.bobs).round(2).tolist()
        aim = {"objective": self.pick(["min", "min", "sum"]), "weights": weights}
        aim["objective"] = "sum" if few else aim["objective"]
        known = solved({"scenario": self.scenario, "seed": seed, "solve": self.solve | aim})
        share, limits = (
            self.pick([0.5, 0.9] if few else [0.9, 0.99]),
            {"at_least": {}, "at_most": {}},
        )
        floor = self.pick(["secrecy_rates", "rates_bob"])
        for key, name, chance in [
            ("at_least", floor, 1.0),
            ("at_least", "received", 0.25),
            ("at_most", "rates_eve", 0.4 * bool(self.eves)),
            ("at_most", "antenna_powers", 0.2),
            ("at_most", "received", 0.15 * ("received" not in limits["at_least"])),
        ]:
            has, least = known.quantities[name], 1e-4 * ("rate" in name)
            bounds = has * share if key == "at_least" else np.maximum(has / share, least)
            if self.chance(chance):
                limits[key][name] = [
                    float(f"{x:.5g}") if x >= least and x else None for x in bounds
                ]
        if not any(limits["at_least"][floor]):
            return None
        aims = [{}, {}, {"minimize": "power"}, {"maximize": "rates_bob"}, {"maximize": "received"}]
        aims.append({"maximize": "efficiency", "static_power": 0.1 * self.solve["power"]})
        self.solve |= self.pick(aims) | {key: each for key, each in limits.items() if each}
        return self


FEW, MANY = [1, 2, 2, 3, 3, 4], ["subcarriers", "fading_draws"]
LOW, DECODING = (0, 1, 2, 3), ["noma", "rsma", "multicast"]
HIS = "H_ab", "H_ib"
NETWORKS = ["pairs", "cells", "uplinks", *DECODING]
# The number of problems of each kind, and how one is drawn from a seed.
KINDS = {
    "one Bob": (30, lambda s: Draw(s, [1], [1, 2, 3]).other_models()),
    "users": (50, lambda s: Draw(s, [2, 3, 4, 4, 6]).other_models()),
    "crowds": (25, lambda s: Draw(s, [8, 12, 16], [0, 0, 1])),
    "bands": (35, lambda s: Draw(s, [1, 1, 1, 2, 3], [0, 1, 1], (2, 3, 4)).channels(MANY[0])),
    "fadings": (12, lambda s: Draw(s, [1, 1, 2], [0, 1], (2, 3, 4)).channels(MANY[1])),
    "uncertain Eves": (16, lambda s: Draw(s, [1, 1, 2], [1, 1, 2]).uncertain()),
    "limits": (80, lambda s: Draw(s, [*FEW, 4, 6]).limits(s)),
    "limits on sets": (
        12,
        lambda s: Draw(s, FEW[:3], [0, 1], (2, 3)).channels(MANY[s % 2]).limits(s),
    ),
    "limits, uncertain": (14, lambda s: Draw(s, FEW[:3], [1]).uncertain().limits(s)),
    "active": (30, lambda s: Draw(s, FEW, powers=(0, 2, 3)).amplifiers()),
    "active bands": (8, lambda s: Draw(s, [1, 2], [0, 1], (0, 2)).channels(MANY[0]).amplifiers()),
    "active limits": (24, lambda s: Draw(s, FEW, powers=(0, 2, 3)).amplifiers().limits(s)),
    "circuits": (14, lambda s: Draw(s, [1, 1, 2], [0, 1], (2, 3, 4)).hardware()),
    "crowded limits": (20, lambda s: Draw(s, [6, 8, 12], [0, 0, 1], (3, 4)).limits(s, few=True)),
    "users on bands": (16, lambda s: Draw(s, [2, 3, 4], [0, 1], (2, 3, 4)).channels(MANY[0])),
    "limits on bands": (
        16,
        lambda s: Draw(s, [2, 3], [0, 1], (3, 4)).channels(MANY[0]).limits(s, few=s % 2),
    ),
    "tiny rates": (16, lambda s: Draw(s, [2, 3, 4], [0, 1, 2], (-3, -1))),
    "tiny limits": (12, lambda s: Draw(s, [2, 3, 4], [0, 1, 2], (-2, 0)).limits(s)),
    "noisy amplifiers": (10, lambda s: Draw(s, FEW, powers=(2, 3)).amplifiers(noises=[1e-3, 0.1])),
    "pairs": (30, lambda s: Draw(s, [2, 3, 4, 6, 8], [0, 0, 1], LOW).network("pairs")),
    "cells": (20, lambda s: Draw(s, [3, 4, 6], [0, 0, 1], LOW).network("cells")),
    "uplinks": (16, lambda s: Draw(s, [2, 3, 4, 6], [0, 0, 1], LOW).network("uplinks")),
    "jammers": (12, lambda s: Draw(s, [1, 1, 2], [1, 2], LOW).network("jammers")),
    "decoding": (30, lambda s: Draw(s, [2, 3, 4, 5], [0, 0, 1], LOW).network(DECODING[s % 3])),
    "network limits": (
        30,
        lambda s: Draw(s, [2, 3, 4], [0, 0, 1], LOW).network(NETWORKS[s % 6]).limits(s),
    ),
    "uncertain users": (24, lambda s: Draw(s, [*FEW, 6], [0, 0, 1]).uncertain(HIS)),
    "uncertain users, limits": (12, lambda s: Draw(s, FEW, [0]).uncertain(HIS).limits(s)),
    "double surfaces": (20, lambda s: Draw(s, FEW, powers=LOW).cascade(False).other_models()),
    "stacks": (20, lambda s: Draw(s, [*FEW, 4, 6], [0, 0, 1]).cascade(True)),
    "cascade limits": (16, lambda s: Draw(s, FEW, [0, 1], LOW).cascade(s % 2).limits(s)),
}


def problems():
    for number, (kind, (count, draw)) in enumerate(KINDS.items()):
        seeds = range(1000 * number, 1000 * (number + 1))
        drawn = ((seed, each) for seed in seeds if (each := draw(seed)))
        for _, (seed, each) in zip(range(count), drawn, strict=False):
            yield {"kind": kind, "seed": seed, "scenario": each.scenario, "solve": each.solve}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    PATH.write_text("".join(json.dumps(each | {"best": None}) + "\n" for each in problems()))
