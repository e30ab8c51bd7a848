"""The default solver's outer loop: a run's rounds, stage by stage."""

import math

import numpy as np

from ..._linalg import Array, norm
from ...model.reduction import Reduction
from ...model.surface import Surface
from ...model.wiretap import Wiretap
from ..run import Design, Run, Status
from ..watch import Watch
from .compact import Links
from .completion import complete
from .curvature import NO_DIRECTIONS, directions_at
from .descent import Round, descend
from .idle import MOST_ANTENNAS, is_idle
from .stacks import Stack, matrix, stack
from .stages import Stage, from_design, from_scratch, goal_of, nulls_of
from .starts import Start, at_random, on_modes, unit

# Steps are linear in M, so the reduction repays its QR only if it shrinks the blocks this much.
_WORTHWHILE = 4
# Past this ratio of a null's gain to nu, its curvature is computed whatever it costs.
_STIFF = 100.0
# Staying near an earlier surface costs the cube of its rank, so past this one it is not tried.
_MOST_KEPT = 256
# Reflected signals that differ by less than this share are taken for the same design.
_NEAR = 0.3
# A stream that barely pays is first aimed in this share of Bob's noise, to this many nats.
_QUIETER, _AIMED = 0.5, 1e-5
# From a cost in nats to a rate.
_BITS = -1 / math.log(2)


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
        draws = 0 if small.eve_errors is None else len(small.eve_errors)
        self.goal, self.eve_gain = goal_of(wiretap.network, wiretap.streams, draws), small.eve_gain
        self._was_stiff = False
        self._record = math.inf  # the least cost of a finished run
        interfered = wiretap.columns > wiretap.streams
        self.bob_gain = small.gain(slice(bob)) / wiretap.network.bobs if interfered else 0.0

    def start(self, rng: np.random.Generator, number: int, watch: Watch) -> Run:
        """The first start is on the Bobs' strongest modes, which is the one least likely to miss.

        It goes without the streams that look idle, and goes back for them unless they prove so.
        """
        network = self.wiretap.network
        informed = number == 0 or (number == 1 and network.bobs > 1 and not self.goal.minimum)
        start = (on_modes if informed else at_random)(self.wiretap, self.links, rng)
        stages = from_scratch(self.goal, network, number, self.eve_gain, self.bob_gain)
        if (used := start.useful_columns) < len(start.W):
            fewer = Start(start.W[:used], unit(start.anchor[:used]), start.gains)
            run, ended = self._run(fewer, stages, watch)
            if self._needs_no_more(run, ended):
                return run
        if start.has_marginal_mode:
            # A stream that fades before it is aimed well has no gradient left to be aimed by.
            quieter = stages[0]._replace(bob_attenuation=_QUIETER)
            aimed = self._descend(quieter, start.W, start.anchor, _AIMED, confirm=False)
            start = Start(aimed.W, aimed.anchor, start.gains)
        return self._run(start, stages, watch)[0]

    def resume(self, design: Design, watch: Watch) -> Run:
        """No descent lights a stream that is off, so a first start competes once one might pay."""
        W, wiretap = design.W, self.wiretap
        used = len(W.T) if wiretap.extensions else int(np.flatnonzero(W.any(axis=0))[-1]) + 1
        stages = from_design(self.goal, wiretap.network)
        run, ended = self._run(self._start_at(design, used), stages, watch, design.surface)
        if used < len(W.T) and not self._needs_no_more(run, ended):
            fresh = self.start(np.random.default_rng(0), 0, watch)
            if fresh.history["secrecy_rate"][-1] > run.history["secrecy_rate"][-1] + 1e-5:
                return fresh
        return run

    def steer(self, W: Array, Z: Array, watch: Watch) -> Run:
        """Begin with W, and with the surface that comes nearest to reflecting it as Z."""
        start = Start(unit(stack(W)), unit(stack(self.reduction.reduce(Z))))
        return self._run(start, from_design(self.goal, self.wiretap.network), watch)[0]

    def _start_at(self, design: Design, columns: int) -> Start:
        """Z itself is an anchor that gives the same design, but a poor one to step from.

        At an optimum, the direction in which the rate pulls Z usually gives that design too. It
        is F^H times a few multipliers, so it also follows F at once where the channels moved.
        """
        Z = self.reduction.reduce(design.surface @ (self.wiretap.A @ design.W))
        W, Z, dY = stack(design.W[:, :columns]), stack(Z[:, :columns]), design.multipliers
        if dY is not None and dY.shape == (columns, 1, len(self.links.F_adjoint)):
            pull = (dY[:, 0] @ self.links.F_adjoint[:, 0])[:, None]
            anchor = unit(1e-2 * unit(Z) - unit(pull))
            there = descend(self.links, self.goal, W, anchor, NO_DIRECTIONS, 0.0, math.inf, False)
            if norm(there.Z - Z) < _NEAR * norm(Z):
                return Start(W, anchor)
        return Start(W, unit(Z))

    def _needs_no_more(self, run: Run, ended: Round) -> bool:
        """Whether a run without some of the streams is the answer for them all."""
        if run.status in (Status.TIME_LIMIT, Status.STOPPED):
            return True
        if ended.price <= 0 or ended.W.shape[2] > MOST_ANTENNAS:
            return False
        return is_idle(
            self.links, stack(self.reduction.problem.gram), ended.W, ended.Z, ended.price
        )

    def _descend(
        self, stage: Stage, W: Stack, anchor: Stack, tolerance: float, confirm: bool
    ) -> Round:
        nulls, count = nulls_of(self.wiretap.network, len(W))
        gain = max(self.eve_gain / stage.attenuation, self.bob_gain / stage.bob_attenuation)
        # Curvature costs a gradient for each real entry of the nulls, and repays it once their
        # gain over nu passes five times that number.
        stiffness = gain / min(5 * count, _STIFF) if count else 0.0
        here = self._attenuated(stage), stage.goal, W, anchor
        if not self._was_stiff:
            ended = descend(*here, NO_DIRECTIONS, stiffness, tolerance, confirm)
            if ended.costs.size:
                return ended
        stiff = directions_at(*here, nulls, count, stiffness)
        ended = descend(*here, stiff, 0.0, tolerance, confirm)
        # A round that follows the last stage's is mostly over at once, and needs no curvature.
        self._was_stiff = bool(stiff.size) and not confirm
        return ended

    def _run(
        self, start: Start, stages: list[Stage], watch: Watch, near: Surface | None = None
    ) -> tuple[Run, Round]:
        W, anchor, last, status = start.W, start.anchor, stages[-1], Status.ITERATION_LIMIT
        stage, ahead, beaten = stages[0], iter(stages[1:]), False
        rates, attenuations, preliminary = [], [], []
        for number in range(self.max_rounds):
            tolerance = max(stage.tolerance, self.tolerance)
            confirm = stage is last and number + 1 < self.max_rounds  # It stands for a round.
            ended = self._descend(stage, W, anchor, tolerance, confirm)
            W, anchor, costs = ended.W, ended.anchor, ended.costs.tolist()
            rates += [cost * _BITS if cost < 0 else 0.0 for cost in costs]
            attenuations += [10 * math.log10(stage.attenuation)] * len(costs)
            preliminary += [stage is not last] * len(costs)
            cost = costs[-1]
            # Only a fresh chart can tell a stationary point from a fold of the last chart.
            settled = number > 0 and costs[0] - cost <= 10 * tolerance * min(1, abs(cost))
            interruption = watch.round(rates[-1], eve_attenuation_db=attenuations[-1])
            if (stage is last and settled) or (ended.confirmed and not interruption):
                self._record = min(self._record, cost)
                status = Status.CONVERGED if ended.stationary else Status.STALLED
                break
            if interruption:
                status = interruption
                break
            if ended.stationary or settled:
                if beaten := cost > self._record + stage.handicap:
                    break
                stage = next(ahead, last)
        history = {"secrecy_rate": np.array(rates), "eve_attenuation_db": np.array(attenuations)}
        if self.wiretap.network.bobs > 1 or self.wiretap.network.has_kinks:
            history["preliminary"] = np.array(preliminary, float)
        design = self._design(ended, near, status is Status.CONVERGED)
        return Run(design, status, history, start.gains, beaten), ended

    def _design(self, ended: Round, near: Surface | None, converged: bool) -> Design:
        X, Z = ended.X, ended.Z
        if self.reduction.shrinks:
            X, Z = map(stack, self.reduction.restore(matrix(X), matrix(Z)))
        basis, core = complete(X, Z, *self._nearby(near))
        W = np.zeros((ended.W.shape[2], self.wiretap.columns), complex)
        W[:, : len(ended.W)] = matrix(ended.W)
        surface = Surface(basis.real.transpose(1, 2, 0).copy(), core.transpose(1, 2, 0))
        # Estimation errors turn the rows of Y, and differently for every channel.
        return Design(W, surface, ended.dY if converged and not self.wiretap.errors else None)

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
