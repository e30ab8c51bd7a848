"""Choosing each part's state, by simulated annealing with W redesigned between sweeps."""

from copy import copy

import numpy as np

from ..._linalg import Array, adjoint
from ...kernels.stacks import stack
from ...model.surface import REFERENCE_IMPEDANCE as Z0
from ..run import Status
from ..stages import Stage
from .attempt import CircuitAttempt
from .switching import switch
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
# The stages, the number of sweeps, the first heat, and whether W yields.
Plan = tuple[list[Stage], int, float, bool]


def anneal(attempt: CircuitAttempt, states: Array, first: Array | None, plan: Plan) -> Array:
    """The index of each part's admittance among `states`. It has converged if no one change gains.

    It begins at `first`, or else at random. Where W can null Eve, `yielding` counts on that.
    """
    (stages, sweeps, heat, yielding), rng = plan, attempt.rng
    windows, count = windows_of(wiring := attempt.wiring), len(wiring.ports)
    chosen = rng.integers(len(states), size=count) if first is None else first.copy()
    offer = stack((scaled := Z0 * states)[:, None])

    def sweep(stage: Stage, temperature: float) -> tuple[float, float]:
        visits, changes, spread = _VISITS if temperature else 1, 0, 0.0
        direct, F, X = _signals(attempt, stage, yielding and temperature > 0)
        for window, rows, Y in reduced(windows, wiring, scaled, chosen, F, X):
            own = chosen[window.parts]
            signals = np.ascontiguousarray(rows)[:, None], stack(direct + Y)
            # With Gumbel noise, the least cost is a draw from Boltzmann's distribution.
            for jitter in -temperature * rng.gumbel(size=(visits, len(own), len(states))):
                jitter[np.arange(len(own)), own] -= 1e-10  # Rounding must not flip a part for ever.
                changed, differences = switch(stage.goal, *signals, window.ends, offer, own, jitter)
                changes, spread = changes + changed, spread + differences
            chosen[window.parts] = own
        attempt.refit(states[chosen], stage, 1e-4 if temperature else 1e-9)
        return changes / visits, spread / (visits * count)

    attempt.refit(states[chosen], stages[0], 1e-4)
    if len(states) == 1:
        return chosen
    temperature = sweep(stages[0], 0.0)[1] * heat / HOT
    best = (chosen.copy(), copy(attempt.beamformer))
    least = np.inf if first is None else attempt.cost
    for number, share in enumerate(np.geomspace(heat, COLD, sweeps) if sweeps else ()):
        stage = stages[min(number * len(stages) * 5 // (4 * sweeps), len(stages) - 1)]
        changes, _ = sweep(stage, temperature)
        temperature *= np.clip((share * count + 1) / (changes + 1), 0.25, 4) ** 0.3
        if stage is stages[-1] and attempt.cost < least:
            best, least = (chosen.copy(), copy(attempt.beamformer)), attempt.cost
        if attempt.log.step(attempt.cost, stage, is_round=True):
            return chosen
    if least < attempt.cost:
        chosen[:], attempt.beamformer = best
        attempt.refit(states[chosen], stages[-1], 1e-9)
    for _ in range(_QUENCH):
        before, (changes, _) = attempt.cost, sweep(stages[-1], 0.0)
        settled = not changes or (len(states) > FINE and abs(before - attempt.cost) < 1e-4)
        if attempt.log.step(attempt.cost, stages[-1], is_round=True) or settled:
            return chosen
    attempt.ending = attempt.ending._replace(status=Status.ITERATION_LIMIT)
    return chosen


def _signals(attempt: CircuitAttempt, stage: Stage, yielding: bool) -> tuple[Array, Array, Array]:
    """Y0, F and X, for which a change of parts makes the receivers see Y0 + F K X.

    With W held, every change would break its null towards Eve, and none would be made. If
    `yielding`, her rows are bent so that her rate has the same slope, and the far smaller
    curvature that is left once W has restored the null.
    """
    beamformer, links, problem = attempt.redesigned, attempt.links, attempt.problem
    quantities, (W,), network = beamformer.quantities, beamformer.W, problem.network
    (white,) = quantities.whitening(beamformer.W, stage)
    direct, F = white * (quantities.with_draws(links.D)[0] @ W), white * links.F[0, quantities.rows]
    can_null = len(W) > len(direct) - problem.bob_rows and not problem.csi.eve_draws
    for rows in network.rows[network.bobs :] if yielding and can_null else ():
        H = white[rows] * attempt.surface.response.H[0, rows]
        gains, axes = np.linalg.eigh(H @ adjoint(H))
        give = np.sqrt(1 + np.maximum(gains, 0) / max(beamformer.price * network.unit, 1e-2))
        softer, heard = (axes / give) @ adjoint(axes), H @ W
        direct[rows] = (axes * give) @ adjoint(axes) @ heard - softer @ (heard - direct[rows])
        F[rows] = softer @ F[rows]
    return direct, F, links.A[0] @ W
