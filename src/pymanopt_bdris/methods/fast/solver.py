"""The default solver's outer loop: starts, rounds, and continuation in Eve's strength."""

import math
import time

import numpy as np

from ..._linalg import Array, adjoint, complex_normal
from ...model.reduction import Reduction
from ...model.surface import Surface
from ...model.wiretap import Wiretap
from ..run import Design, Run, Status
from .compact import Links
from .completion import complete
from .descent import descend
from .stacks import Stack
from .starts import strongest_modes

# A strong Eve is first turned down to this power gain, then up again by this factor a round.
FIRST_EVE_GAIN = 300.0
EVE_GAIN_GROWTH = 30.0


def stack(array: Array) -> Stack:
    """A matrix as a stack of one group."""
    return np.array(array.T[:, None, :], np.complex128, order="C")


def matrix(stacked: Stack) -> Array:
    return stacked[:, 0].T


class CompactSolver:
    """Runs starts on one problem with i.i.d. errors or none."""

    def __init__(
        self, wiretap: Wiretap, tolerance: float, max_rounds: int, max_time: float
    ) -> None:
        self.wiretap, self.tolerance, self.max_rounds = wiretap, tolerance, max_rounds
        self.deadline = time.monotonic() + max_time
        self.reduction = Reduction(wiretap)
        A, D, F = self.reduction.A, wiretap.D, self.reduction.F
        self.links = Links(
            A=stack(A),
            D_adjoint=stack(adjoint(D)),
            F_adjoint=stack(adjoint(F)),
            floor=np.ones(len(D)),
            leakage=wiretap.leakage,
            bob_rows=wiretap.bob_rows,
            groups=wiretap.groups,
        )
        # Eve's largest power gain, roughly: the norm of A^H A is near the squared spectral norm.
        eve = wiretap.receivers[1]
        self.eve_gain = (_norm(D[eve]) + _norm(F[eve]) * _norm(adjoint(A) @ A) ** 0.5) ** 2

    def from_singular_vectors(self, rng: np.random.Generator) -> Run:
        """Descend from Bob's strongest modes, which is the start least likely to miss."""
        antennas, _, elements = self.links.A.shape
        guesses = self._noise(antennas, rng), self._noise(self.links.bob_rows, rng)
        W, C = strongest_modes(self.links, *guesses)
        # A group that Bob cannot see would otherwise have C = 0, which defines no surface.
        return self._run(W, _unit(C) + 1e-6 * self._noise(elements, rng), FIRST_EVE_GAIN)

    def from_random(self, rng: np.random.Generator) -> Run:
        antennas, _, elements = self.links.A.shape
        return self._run(self._noise(antennas, rng), self._noise(elements, rng), FIRST_EVE_GAIN)

    def from_design(self, design: Design) -> Run:
        """Descend from `design` with Eve at full strength, so that the rate can only rise."""
        Z = self.reduction.reduce(design.surface @ (self.wiretap.A @ design.W))
        return self._run(stack(design.W), _unit(stack(Z)), math.inf)

    def _noise(self, rows: int, rng: np.random.Generator) -> Array:
        return _unit(complex_normal((self.wiretap.streams, 1, rows), rng))

    def _run(self, W: Array, anchor: Array, gain: float) -> Run:
        costs, attenuations, status = [], [], Status.ITERATION_LIMIT
        for number in range(self.max_rounds):
            attenuation = self.eve_gain / gain if self.eve_gain > 3 * gain else 1.0
            ended = descend(
                self._attenuated(attenuation),
                W,
                anchor,
                self.eve_gain / attenuation,
                self.tolerance,
            )
            W, anchor = ended.W, ended.anchor
            costs.append(ended.costs)
            attenuations += [10 * math.log10(attenuation)] * len(ended.costs)
            # Only a fresh chart can tell a stationary point from a fold of the last chart.
            gained = ended.costs[0] - ended.costs[-1]
            settled = number > 0 and gained <= 10 * self.tolerance * min(1, abs(ended.costs[-1]))
            if attenuation == 1 and settled:
                status = Status.CONVERGED if ended.stationary else Status.STALLED
                break
            if time.monotonic() > self.deadline:
                status = Status.TIME_LIMIT
                break
            if ended.stationary or settled:
                gain *= EVE_GAIN_GROWTH
        X, Z = self.reduction.restore(matrix(ended.X), matrix(ended.Z))
        basis, core = complete(stack(X), stack(Z), self.wiretap.groups)
        surface = Surface(basis.real.transpose(1, 2, 0).copy(), core.transpose(1, 2, 0))
        history = {
            "secrecy_rate": np.maximum(np.concatenate(costs) / -math.log(2), 0),
            "eve_attenuation_db": np.array(attenuations),
        }
        return Run(Design(matrix(W).copy(), surface), status, history)

    def _attenuated(self, attenuation: float) -> Links:
        if attenuation == 1:
            return self.links
        factor = np.ones(len(self.links.floor))
        factor[self.links.bob_rows :] = attenuation
        return self.links._replace(floor=factor, leakage=factor * self.links.leakage)


def _norm(array: Array) -> float:
    return math.sqrt(np.vdot(array, array).real)


def _unit(array: Array) -> Array:
    return array * (1 / (_norm(array) or 1))
