"""Choosing each part's state, by simulated annealing with W redesigned between sweeps."""

from collections.abc import Callable

import numpy as np

from ..._linalg import Array
from ...model.surface import REFERENCE_IMPEDANCE as Z0
from ..fast.stacks import stack
from ..fast.stages import Stage
from ..fast.switching import switch
from .link import FewStreams
from .windows import reduced, windows_of

# The temperature is steered so that these shares of the parts change in the first and last sweep.
# From a design that is already good, it begins only warm.
HOT, WARM, COLD = 0.35, 0.03, 0.004
# Reducing the circuit costs more than trying its parts, so a sweep tries each this many times.
_VISITS = 3
# The most sweeps without chance at the end. A handful is usual.
_QUENCH = 50
# More states than this creep on for long, as continuous values would.
FINE = 16

# Is told of each sweep, and may return True to end the search.
Report = Callable[[], bool]


def anneal(
    link: FewStreams,
    states: Array,
    first: Array | None,
    stages: list[Stage],
    sweeps: int,
    heat: float,
    yielding: bool,
    rng: np.random.Generator,
    report: Report,
) -> tuple[Array, bool]:
    """The index of each part's admittance among `states`, and whether no one change improves it.

    It begins at `first`, or else at random. Where W can null Eve, `yielding` counts on that.
    """
    windows, count = windows_of(link.wiring), len(link.wiring.ports)
    chosen = rng.integers(len(states), size=count) if first is None else first.copy()
    offer = stack((scaled := Z0 * states)[:, None])

    def sweep(stage: Stage, temperature: float) -> tuple[float, float]:
        visits = _VISITS if temperature else 1
        (direct, F, X), changes, spread = link.signals(stage, yielding and temperature > 0), 0, 0.0
        for window, rows, Y in reduced(windows, link.wiring, scaled, chosen, F, X):
            own = chosen[window.parts]
            signals = np.ascontiguousarray(rows)[:, None], stack(direct + Y)
            # With Gumbel noise, the least cost is a draw from Boltzmann's distribution.
            for luck in -temperature * rng.gumbel(size=(visits, len(own), len(states))):
                luck[np.arange(len(own)), own] -= 1e-10  # Rounding must not flip a part for ever.
                changed, differences = switch(stage.goal, *signals, window.ends, offer, own, luck)
                changes, spread = changes + changed, spread + differences
            chosen[window.parts] = own
        link.refit(states[chosen], stage, 1e-4 if temperature else 1e-9)
        return changes / visits, spread / (visits * count)

    link.refit(states[chosen], stages[0], 1e-4)
    if len(states) == 1:
        return chosen, True
    temperature = sweep(stages[0], 0.0)[1] * heat / HOT
    best, least = (chosen.copy(), link.saved()), np.inf if first is None else link.cost
    for number, share in enumerate(np.geomspace(heat, COLD, sweeps) if sweeps else ()):
        stage = stages[min(number * len(stages) * 5 // (4 * sweeps), len(stages) - 1)]
        changes, _ = sweep(stage, temperature)
        temperature *= np.clip((share * count + 1) / (changes + 1), 0.25, 4) ** 0.3
        if stage is stages[-1] and link.cost < least:
            best, least = (chosen.copy(), link.saved()), link.cost
        if report():
            return chosen, False
    if least < link.cost:
        chosen[:], link.beamformer = best
        link.refit(states[chosen], stages[-1], 1e-9)
    for _ in range(_QUENCH):
        before, (changes, _) = link.cost, sweep(stages[-1], 0.0)
        settled = not changes or (len(states) > FINE and abs(before - link.cost) < 1e-4)
        if report() or settled:
            return chosen, settled
    return chosen, False
