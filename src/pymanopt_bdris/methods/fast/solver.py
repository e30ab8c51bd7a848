"""The default solver's outer loop: starts, rounds, and continuation in Eve's strength."""

import math

import numpy as np

from ..._linalg import Array, adjoint, complex_normal, norm
from ...model.reduction import Reduction
from ...model.surface import Surface
from ...model.wiretap import Wiretap
from ..run import Design, Run, Status
from ..watch import Watch
from .compact import Links
from .completion import complete
from .descent import descend
from .stacks import Stack
from .starts import strongest_modes

# A strong Eve is first turned down to this power gain, then up again by this factor a round.
FIRST_EVE_GAIN = 300.0
EVE_GAIN_GROWTH = 30.0
# Steps are linear in M, so the reduction repays its QR only if it shrinks the blocks this much.
_WORTHWHILE = 4


def stack(array: Array) -> Stack:
    """A matrix as a stack of one group."""
    return np.array(array.T[:, None, :], np.complex128, order="C")


def matrix(stacked: Stack) -> Array:
    return stacked[:, 0].T


class CompactSolver:
    """Runs starts on one problem with i.i.d. errors or none."""

    def __init__(self, wiretap: Wiretap, tolerance: float, max_rounds: int) -> None:
        self.wiretap, self.tolerance, self.max_rounds = wiretap, tolerance, max_rounds
        self.reduction = Reduction(wiretap, least=_WORTHWHILE)
        small = self.reduction.problem
        self.links = Links(
            A=stack(small.A),
            D_adjoint=stack(adjoint(small.D)),
            F_adjoint=stack(adjoint(small.F)),
            floor=np.ones(len(small.D)),
            leakage=wiretap.leakage,
            bob_rows=wiretap.bob_rows,
            groups=wiretap.groups,
        )
        self.eve_gain = small.eve_gain

    def start(self, rng: np.random.Generator, number: int, watch: Watch) -> Run:
        """The first start is on Bob's strongest modes, which is the one least likely to miss."""
        antennas, _, elements = self.links.A.shape
        W = self._noise(antennas, rng)
        if number:
            return self._run(W, self._noise(elements, rng), FIRST_EVE_GAIN, watch)
        W, C = strongest_modes(self.links, W, self._noise(self.links.bob_rows, rng))
        # A group that Bob cannot see would otherwise have C = 0, which defines no surface.
        return self._run(W, _unit(C) + 1e-6 * self._noise(elements, rng), FIRST_EVE_GAIN, watch)

    def resume(self, design: Design, watch: Watch) -> Run:
        """Descend from `design` with Eve at full strength, so that the rate can only rise."""
        Z = self.reduction.reduce(design.surface @ (self.wiretap.A @ design.W))
        return self._run(stack(design.W), _unit(stack(Z)), math.inf, watch)

    def _noise(self, rows: int, rng: np.random.Generator) -> Array:
        return _unit(complex_normal((self.wiretap.streams, 1, rows), rng))

    def _run(self, W: Array, anchor: Array, gain: float, watch: Watch) -> Run:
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
            rate = max(ended.costs[-1] / -math.log(2), 0)
            interruption = watch.round(rate, eve_attenuation_db=attenuations[-1])
            if attenuation == 1 and settled:
                status = Status.CONVERGED if ended.stationary else Status.STALLED
                break
            if interruption:
                status = interruption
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


def _unit(array: Array) -> Array:
    return array * (1 / (norm(array) or 1))
