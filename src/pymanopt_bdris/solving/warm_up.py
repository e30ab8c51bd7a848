"""Compiling every kernel ahead of time, by solving tiny problems that call them all."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..circuits.hardware import Hardware
from ..circuits.parts import States
from ..kernels.waiting import expecting
from ..model.amplifiers import Amplifiers
from ..model.estimation import Bounded
from ..model.scenario import Scenario
from .solve import solve

# Changes to a tiny scenario, and arguments of `solve`.
_PROBLEMS: list[tuple[dict[str, Any], dict[str, Any]]] = [
    ({}, {}),
    ({}, {"power": 1e12}),
    ({}, {"hardware": Hardware("band:0", States(bits=1))}),
    ({"subcarriers": 16, "paths": 1, "elements": 8}, {}),
    ({"fading_draws": 2}, {"surface": np.eye(2)}),
    ({}, {"maximize": "rates_bob"}),
    ({"bobs": 2}, {"maximize": "rates_bob", "surface": np.eye(2), "objective": "min"}),
    ({"bob_antennas": 1}, {"csi_error": dict.fromkeys(("H_ab", "H_ae"), Bounded(0.01))}),
    ({}, {"amplifiers": Amplifiers(1e-7)}),
    ({}, {"amplifiers": Amplifiers(1e-7), "csi_error": 0.01}),
]


def warm_up() -> None:
    """Compile the whole solver now, or load it if an earlier run compiled it.

    Otherwise it runs as plain Python while it is compiled in the background, with the same results.
    Call this before you time a solve, or while you build a container image.
    """
    with expecting(math.inf), warnings.catch_warnings(action="ignore"):
        for changes, options in _PROBLEMS:
            channels = replace(Scenario(transmit_antennas=2, elements=2), **changes).draw()
            solve(channels, **options, starts=1, max_rounds=1, tolerance=0.1)
