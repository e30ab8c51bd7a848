"""The default solver's outer loop: a run's rounds, stage by stage."""

import math

import numpy as np

from ..._linalg import Array, norm, unit
from ...kernels.compiler import expect
from ...kernels.stacks import matrix, stack
from ...model.problem import Problem
from ...model.surface import Surface
from ..completion import completed
from ..method import RacingSolver
from ..monitor import Monitor
from ..rewritings.reduction import Reduction
from ..run import BITS, Design, Run, Status
from ..stages import Stage, from_design, from_scratch
from .curvature import NO_DIRECTIONS, directions_at
from .descent import Round, descend
from .idle import MOST_ANTENNAS, is_idle
from .rounds import Rounds
from .starts import Start, at_random, on_modes

# Steps are linear in M, so the reduction repays its QR only if it shrinks the blocks this much.
_WORTHWHILE = 4
# Reflected signals that differ by less than this share are taken for the same design.
_NEAR = 0.3
# A stream that barely pays is first aimed in this share of Bob's noise, to this many nats.
_QUIETER, _AIMED = 0.5, 1e-5


class CompactSolver(RacingSolver):
    """Runs starts on one problem with i.i.d. errors or none."""

    def __init__(self, problem: Problem, tolerance: float, max_rounds: int) -> None:
        self.problem, self.tolerance, self.max_rounds = problem, tolerance, max_rounds
        self.reduction = Reduction(problem, least=_WORTHWHILE)
        self.rounds = Rounds(self.reduction.problem)
        expect(_plain_seconds(self.reduction.problem, problem.elements), descend, directions_at)
        self.links, self.goal = self.rounds.links, self.rounds.goal
        self._record = math.inf  # the least cost of a finished run

    @property
    def patience(self) -> float:
        """The evidence needed. A sum has an optimum for each choice of Bobs, and more with Eves."""
        network = self.problem.network
        if network.bobs > 1 and not network.takes_minimum:
            return (2 + min(network.bobs, 8)) * (4 if network.eves else 2)
        return 1 if self.problem.csi.eve_draws else 6

    def start(self, rng: np.random.Generator, number: int, monitor: Monitor) -> Run:
        """Run a start. The first is on the Bobs' strongest modes, which is least likely to miss.

        It goes without the streams that look idle, and goes back for them unless they prove so.
        """
        network = self.problem.network
        informed = number == 0 or (number == 1 and network.bobs > 1 and not self.goal.minimum)
        start = (on_modes if informed else at_random)(self.problem, self.links, rng)
        gains = self.rounds.eve_gain, self.rounds.bob_gain
        stages = from_scratch(self.goal, network, number, *gains, self.problem.antennas)
        if (used := start.useful_columns) < len(start.W):
            fewer = Start(start.W[:used], unit(start.anchor[:used]), start.gains)
            run, ended = self._run(fewer, stages, monitor)
            if self._needs_no_more(run, ended):
                return run
        if start.has_marginal_mode:
            # A stream that fades before it is aimed well has no gradient left to be aimed by.
            quieter = stages[0]._replace(bob_attenuation=_QUIETER)
            aimed = self.rounds.descend(quieter, start.W, start.anchor, _AIMED, confirm=False)
            start = Start(aimed.W, aimed.anchor, start.gains)
        return self._run(start, stages, monitor)[0]

    def resume(self, design: Design, monitor: Monitor) -> Run:
        """Go on from a design. A first start competes if a stream that is off might pay."""
        (W,), problem = design.W, self.problem
        used = len(W.T) if problem.extensions else int(np.flatnonzero(W.any(axis=0))[-1]) + 1
        stages = from_design(self.goal, problem.network)
        run, ended = self._run(self._start_at(design, used), stages, monitor, design.surface)
        if used < len(W.T) and not self._needs_no_more(run, ended):
            fresh = self.start(np.random.default_rng(0), 0, monitor)
            if fresh.history["secrecy_rate"][-1] > run.history["secrecy_rate"][-1] + 1e-5:
                return fresh
        return run

    def steer(self, W: Array, Z: Array, monitor: Monitor) -> Run:
        """Begin with W, and with the surface that comes nearest to reflecting it as Z."""
        start = Start(unit(stack(W)), unit(stack(self.reduction.reduced_signal(Z))))
        return self._run(start, from_design(self.goal, self.problem.network), monitor)[0]

    def _start_at(self, design: Design, columns: int) -> Start:
        """Z itself is an anchor that gives the same design, but a poor one to step from.

        At an optimum, the direction in which the rate pulls Z usually gives that design too. It
        is F^H times a few multipliers, so it also follows F at once where the channels moved.
        """
        Z = self.reduction.reduced_signal(design.surface @ (self.problem.single.A @ design.W[0]))
        W, Z, dY = stack(design.W[0, :, :columns]), stack(Z[:, :columns]), design.multipliers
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
        gram = stack(self.reduction.problem.gram[0])
        return is_idle(self.links, gram, ended.W, ended.Z, ended.price)

    def _run(
        self, start: Start, stages: list[Stage], monitor: Monitor, near: Surface | None = None
    ) -> tuple[Run, Round]:
        W, anchor, last, status = start.W, start.anchor, stages[-1], Status.ITERATION_LIMIT
        stage, ahead, abandoned = stages[0], iter(stages[1:]), False
        rates, attenuations, preliminary, seconds = [], [], [], []
        bits = BITS * self.problem.network.unit
        for number in range(self.max_rounds):
            tolerance = max(stage.tolerance, self.tolerance)
            confirm = stage is last and number + 1 < self.max_rounds  # It stands for a round.
            began = monitor.seconds
            ended = self.rounds.descend(stage, W, anchor, tolerance, confirm)
            W, anchor, costs = ended.W, ended.anchor, ended.costs.tolist()
            rates += [cost * bits if cost < 0 else 0.0 for cost in costs]
            attenuations += [10 * math.log10(stage.attenuation)] * len(costs)
            seconds += monitor.since(began, len(costs))
            preliminary += [stage is not last] * len(costs)
            cost = costs[-1]
            # Only a fresh chart can tell a stationary point from a fold of the last chart.
            settled = number > 0 and costs[0] - cost <= 10 * tolerance * min(1, abs(cost))
            interruption = monitor.round(rates[-1], eve_attenuation_db=attenuations[-1])
            if (stage is last and settled) or (ended.confirmed and not interruption):
                self._record = min(self._record, cost)
                status = Status.CONVERGED if ended.stationary else Status.STALLED
                break
            if interruption:
                status = interruption
                break
            if ended.stationary or settled:
                if abandoned := cost > self._record + stage.allowed_gap:
                    break
                stage = next(ahead, last)
        history = {"secrecy_rate": np.array(rates), "eve_attenuation_db": np.array(attenuations)}
        history["seconds"] = np.array(seconds)
        if self.problem.network.bobs > 1 or self.problem.network.has_kinks:
            history["preliminary"] = np.array(preliminary, float)
        design = self._design(ended, near, status is Status.CONVERGED)
        return Run(design, status, history, start.gains, abandoned), ended

    def _design(self, ended: Round, near: Surface | None, converged: bool) -> Design:
        X, Z = matrix(ended.X), matrix(ended.Z)
        if self.reduction.shrinks:
            X, Z = self.reduction.restored_signals(X, Z)
        W = np.zeros((1, ended.W.shape[2], self.problem.columns), complex)
        W[0, :, : len(ended.W)] = matrix(ended.W)
        # Estimation errors turn the rows of Y, and differently for every channel.
        multipliers = ended.dY if converged and not self.problem.csi.errors else None
        return Design(W, completed(self.problem, X, Z, near), multipliers)


def _plain_seconds(problem: Problem, elements: int) -> float:
    """Roughly what a run of forty steps takes as plain Python, with the completion of Theta."""
    (groups, size, _), columns = problem.block_shape, problem.columns
    each_group = 1e-5 * columns if 1 in (size, columns) else 2e-5 * min(2 * columns, size) ** 3
    heard = (rows := problem.network.edges[-1]) * (problem.csi.eve_draws or 1)
    entries = columns * problem.elements * (problem.antennas + rows)
    step = groups * each_group + 5e-5 * heard * columns + 1e-7 * entries
    return 40 * step + columns**2 * (5e-4 * groups + 1e-5 * elements)
