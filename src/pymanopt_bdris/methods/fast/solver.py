"""The default solver's outer loop: where a run starts, and its rounds through the stages."""

import math
from collections.abc import Iterable

import numpy as np

from ..._linalg import Array, complex_normal, norm
from ...model.reduction import Reduction
from ...model.surface import Surface
from ...model.wiretap import Wiretap
from ..run import Design, Run, Status
from ..watch import Watch
from .compact import Links
from .completion import complete
from .descent import Round, descend
from .stacks import Stack
from .stages import (
    ROUGH,
    SHARPNESS,
    Stage,
    final,
    goal_of,
    heats,
    nulls_of,
    sharpening,
    weaker_bobs,
    weaker_eves,
)
from .starts import strongest_modes

# Steps are linear in M, so the reduction repays its QR only if it shrinks the blocks this much.
_WORTHWHILE = 4
# Staying near an earlier surface costs the cube of its rank, so past this one it is not tried.
_MOST_KEPT = 256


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
        small, bob = self.reduction.problem, wiretap.bob_rows
        D, leakage = small.D, small.leakage
        if small.eve_errors is not None:
            D = np.vstack([D[:bob], *(D[bob:] + small.eve_errors)])
            leakage = np.pad(leakage[:bob], (0, len(D) - bob))
        self.links = Links(
            A=stack(small.A),
            D_adjoint=D.conj()[:, None],
            F_adjoint=np.ascontiguousarray(small.F.conj())[:, None],
            floor=np.ones(len(D)),
            leakage=leakage,
            bob_rows=bob,
            groups=wiretap.groups,
        )
        self.goal, self.nulls, self.eve_gain = goal_of(wiretap), nulls_of(wiretap), small.eve_gain
        self._record = math.inf  # the least cost of a finished run
        interfered = wiretap.columns > wiretap.streams
        self.bob_gain = (norm(D[:bob]) + norm(small.F[:bob])) ** 2 * interfered

    def start(self, rng: np.random.Generator, number: int, watch: Watch) -> Run:
        """The first start is on the Bobs' strongest modes, which is the one least likely to miss.

        A sum of rates has many optima, which differ in who is switched off. So with several Bobs,
        the starts take turns: all are served at first, or none is favoured, or one is left out, or
        one is served alone.
        """
        network, goal = self.wiretap.network, self.goal
        choosing = network.bobs > 1 and not goal.minimum
        W, anchor = self._on_modes(rng) if number <= choosing else self._at_random(rng)
        first = goal._replace(sharpness=SHARPNESS[0]) if network.has_kinks else goal
        lap, turn = divmod(number, network.bobs + 3)
        if choosing and turn >= 3:
            served = (np.arange(network.bobs) == turn - 3) == (lap % 3 == 1)
            first = first._replace(weights=goal.weights * served)
            goal = goal._replace(clipped=True)  # The columns of the others may serve as noise.
        elif network.bobs > 1 and not (choosing and turn == 1):
            first = first._replace(fair=True)
        stages = list(weaker_eves(first, self.eve_gain))
        if network.bobs > 1:
            stages.append(Stage(first))
            stages[:0] = weaker_bobs(stages[0], self.bob_gain)
            stages = [stage._replace(tolerance=ROUGH) for stage in stages]
        if number or network.has_kinks:
            stages += heats(goal, network.has_kinks)
        return self._run(W, anchor, stages, watch)

    def resume(self, design: Design, watch: Watch) -> Run:
        """Descend from `design` with Eve at full strength, so that the rate can only rise."""
        Z = self.reduction.reduce(design.surface @ (self.wiretap.A @ design.W))
        goal = final(self.goal, True).goal
        stages = sharpening(goal, first=SHARPNESS[2]) if self.wiretap.network.has_kinks else ()
        return self._run(stack(design.W), _unit(stack(Z)), stages, watch, design.surface)

    def _on_modes(self, rng: np.random.Generator) -> tuple[Stack, Stack]:
        network, (antennas, _, elements) = self.wiretap.network, self.links.A.shape
        parts = []
        for rows in network.rows[: network.bobs]:
            guesses = self._noise(antennas, rng), self._noise(rows.stop - rows.start, rng)
            parts.append(strongest_modes(self.links, rows.start, *guesses))
        W, C = parts[0]
        if self.wiretap.columns > self.wiretap.streams:
            W, C = self._at_random(rng)
            for k, (own_W, own_C) in enumerate(parts):
                own = slice(k * self.wiretap.streams, (k + 1) * self.wiretap.streams)
                # Bobs whose best modes coincide must not start on one beam.
                W[own] = 0.3 * W[own] + own_W * (norm(W[own]) / norm(own_W))
                C[own] = _unit(own_C) * norm(C[own])
        # A group that Bob cannot see would otherwise have C = 0, which defines no surface.
        anchor: Array = _unit(C) + 1e-6 * self._noise(elements, rng, len(C))
        return W, anchor

    def _at_random(self, rng: np.random.Generator) -> tuple[Stack, Stack]:
        """Where columns differ in purpose, each message is aimed at its Bob, and noise at Eve."""
        wiretap, (antennas, _, elements) = self.wiretap, self.links.A.shape
        W, C = (self._noise(rows, rng, wiretap.columns) for rows in (antennas, elements))
        for column in range(wiretap.columns if wiretap.columns > wiretap.streams else 0):
            k = column // wiretap.streams
            rows = wiretap.network.rows[k] if k < wiretap.network.bobs else wiretap.receivers[1]
            towards = self.links.F_adjoint[rows, 0]
            C[column] = 1e-2 * C[column] + _unit(complex_normal((len(towards),), rng) @ towards)
        return W, _unit(C)

    def _noise(self, rows: int, rng: np.random.Generator, columns: int = 0) -> Array:
        return _unit(complex_normal((columns or self.wiretap.streams, 1, rows), rng))

    def _descend(self, stage: Stage, W: Stack, anchor: Stack, tolerance: float) -> Round:
        stiffness = max(self.eve_gain / stage.attenuation, self.bob_gain / stage.bob_attenuation)
        links = self._attenuated(stage)
        return descend(links, stage.goal, self.nulls, W, anchor, stiffness, tolerance)

    def _run(
        self,
        W: Array,
        anchor: Array,
        easier: Iterable[Stage],
        watch: Watch,
        near: Surface | None = None,
    ) -> Run:
        last = final(self.goal, self.wiretap.network.has_kinks)
        stages, status = iter([*easier, last]), Status.ITERATION_LIMIT
        stage, costs, attenuations, preliminary = next(stages), [], [], []
        for number in range(self.max_rounds):
            tolerance = max(stage.tolerance, self.tolerance)
            ended = self._descend(stage, W, anchor, tolerance)
            W, anchor, decibels = ended.W, ended.anchor, 10 * math.log10(stage.attenuation)
            costs.append(ended.costs)
            attenuations += [decibels] * len(ended.costs)
            preliminary += [stage.goal is not self.goal and stage is not last] * len(ended.costs)
            # Only a fresh chart can tell a stationary point from a fold of the last chart.
            gained = ended.costs[0] - ended.costs[-1]
            settled = number > 0 and gained <= 10 * tolerance * min(1, abs(ended.costs[-1]))
            rate = max(ended.costs[-1] / -math.log(2), 0)
            interruption = watch.round(rate, eve_attenuation_db=decibels)
            if stage is last and settled:
                self._record = min(self._record, ended.costs[-1])
                status = Status.CONVERGED if ended.stationary else Status.STALLED
                break
            if interruption:
                status = interruption
                break
            if ended.stationary or settled:
                if ended.costs[-1] > self._record + stage.handicap:
                    break
                stage = next(stages, last)
        X, Z = self.reduction.restore(matrix(ended.X), matrix(ended.Z))
        basis, core = complete(stack(X), stack(Z), *self._nearby(near))
        surface = Surface(basis.real.transpose(1, 2, 0).copy(), core.transpose(1, 2, 0))
        history = {
            "secrecy_rate": np.maximum(np.concatenate(costs) / -math.log(2), 0),
            "eve_attenuation_db": np.array(attenuations),
        }
        if self.wiretap.network.bobs > 1 or self.wiretap.network.has_kinks:
            history["preliminary"] = np.array(preliminary, float)
        return Run(Design(matrix(W).copy(), surface), status, history)

    def _nearby(self, surface: Surface | None) -> tuple[Stack, Stack, float]:
        """The surface to stay near, and how faint a stream must be to be left to it."""
        groups, size, _ = self.wiretap.block_shape
        if surface is None or surface.groups != groups or surface.core.shape[-1] > _MOST_KEPT:
            return np.zeros((0, groups, size), complex), np.zeros((0, groups, 0), complex), 1e-9
        basis, core = (
            np.array(a.transpose(2, 0, 1), complex, order="C")
            for a in (surface.basis, surface.core)
        )
        # An idle stream points anywhere. Leaving it out changes the rate by under 1e-5 nats.
        gain = norm(self.wiretap.D) + norm(self.wiretap.F)
        return basis, core, max(3e-3 / (3 + gain), 1e-9)

    def _attenuated(self, stage: Stage) -> Links:
        if stage.attenuation == stage.bob_attenuation == 1:
            return self.links
        factor = np.full(len(self.links.floor), stage.bob_attenuation)
        factor[self.links.bob_rows :] = stage.attenuation
        return self.links._replace(floor=factor, leakage=factor * self.links.leakage)


def _unit(array: Array) -> Array:
    return array * (1 / (norm(array) or 1))
