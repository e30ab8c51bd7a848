"""From the best ideal design to the best circuit."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._linalg import Array, norm
from ...circuits.circuit import BuiltSurface, Circuit
from ...circuits.hardware import Hardware
from ...circuits.parts import Ideal, States
from ...circuits.synthesis import Synthesis
from ...model.surface import REFERENCE_IMPEDANCE as Z0
from ...model.wiretap import Wiretap
from ..auto import Auto
from ..method import Method
from ..run import Design, Run, Status
from ..search import Scored, Search, better, score
from ..watch import Watch
from .anneal import anneal
from .joint import MOST_MOVES, anneal_jointly
from .link import Link
from .tune import tune

# Sweeps of one start, where the states are the answer, and where they only begin the tuning.
SWEEPS, ROUGH_SWEEPS = 75, 15
# Ideal parts may give up this many bits, for smaller values. That is tried past this Z0 b.
_EXACT, _LARGE = 2e-7, 50.0


class CircuitSearch:
    """`wiretap` is the decoupled problem. The wiring keeps within `groups`."""

    def __init__(
        self,
        method: Method,
        wiretap: Wiretap,
        hardware: Hardware,
        groups: int,
        seed: int,
        watch: Watch,
    ) -> None:
        self._method, self._wiretap, self._seed, self._watch = method, wiretap, seed, watch
        self._wiring = hardware.wiring(len(wiretap.A), groups)
        self._parts = hardware.parts_for(self._wiring)
        self._history: list[float] = []
        self._interruption: Status | None = None

    def best(self, ideal: Scored, starts: int | None) -> tuple[Scored, Circuit]:
        rng, found = np.random.default_rng(self._seed), []
        if isinstance(self._parts, Ideal):
            exact = self._like(ideal)
            if exact.rates.advantage > ideal.rates.advantage - 5 * _EXACT:
                return _with_circuit(exact._replace(starts=ideal.starts))
            found = [exact, *(self._tuned(self._like(each)) for each in self._narrower())]
        count = starts or (2 if isinstance(self._parts, States) else 4)
        for number in range(count):
            if not (found and self._watch.stopped):
                found.append(self._searched(ideal.run.design.W, number, rng))
        best = max(found, key=lambda each: each.merit)
        return _with_circuit(self._with_best_beamformer(best)._replace(starts=count))

    def _like(self, ideal: Scored) -> Scored:
        """Ideal parts that reflect as this design does, as small as that allows."""
        W, surface = ideal.run.design[:2]
        X, link = self._wiretap.A @ W, Link(self._wiretap, self._wiring, W)
        synthesis, stage = Synthesis(self._wiring, X, surface @ X), link.stages(0)[-1]

        def scored(values: Array) -> Scored:
            link.W = W
            link.refit(1j * values, stage, 1e-12)
            status, history = ideal.run.status, ideal.run.history
            runs = (self._run(values, each, status, history) for each in (W, link.W))
            return better(*(score(self._wiretap, run) for run in runs))

        largest = getattr(self._parts, "largest", math.inf)
        best = scored(values := synthesis.exact())
        floor = ideal.rates.advantage - _EXACT
        weight = 1e-3 * len(X) ** 0.5 / (Z0 * norm(values) + 1)
        for _ in range(16 if best.rates.advantage > floor else 0):
            if abs(values).max() < min(_LARGE / Z0, largest):
                break
            # At most a part of the step, since a value acts through its inverse.
            step = synthesis.smaller(values, weight) - values
            trial = values + step * min(1.0, 0.4 * norm(values) / (norm(step) or 1))
            if (found := scored(trial)).rates.advantage > floor and norm(trial) < norm(values):
                best, values, weight = found, trial, 2 * weight
            else:
                weight /= 3
        return best if abs(values).max() <= largest else scored(values.clip(-largest, largest))

    def _narrower(self) -> Iterator[Scored]:
        """The best designs that a narrow topology can copy: diagonal, and with fewer streams."""
        wiretap, ports = self._wiretap, self._wiring.ports
        if not self._wiring.coupling:
            yield self._ideal(replace(wiretap, groups=len(wiretap.A)))
        streams = math.ceil(len(ports) / len(wiretap.A)) // 2
        if wiretap.columns == wiretap.streams > streams > 0:
            fewer = self._ideal(replace(wiretap, streams=streams))
            W = np.pad(fewer.run.design.W, [(0, 0), (0, wiretap.streams - streams)])
            yield fewer.with_design(Design(W, fewer.run.design.surface))

    def _ideal(self, problem: Wiretap) -> Scored:
        return Search(Auto(), problem, self._seed, None, Watch()).best(problem.streams)

    def _searched(self, W: Array, number: int, rng: np.random.Generator) -> Scored:
        """One start: annealing among the states, or among a few values which are then tuned."""
        link, parts, wiretap = self._begin(W), self._parts, self._wiretap
        link.stir(rng)
        grid, stages = parts.grid(self._wiring.neighbours), link.stages(number)
        states, is_discrete = parts.admittances(grid), isinstance(parts, States)
        sweeps = SWEEPS if is_discrete else ROUGH_SWEEPS
        # Where W can null Eve, every other start counts on it.
        yielding = number % 2 == 0 and len(W) > len(wiretap.D) - wiretap.bob_rows
        chosen, settled = anneal(link, stages, states, sweeps, yielding, rng, self._report)
        is_small = 0 < len(chosen) * (len(states) - 1) <= MOST_MOVES
        if is_discrete and is_small and not self._interruption:
            chosen = anneal_jointly(link, stages[-1], states, chosen, rng, self._report)
            settled = not self._interruption
        return self._finished(grid[chosen], settled)

    def _tuned(self, found: Scored) -> Scored:
        self._begin(found.run.design.W)
        return better(found, self._finished(_with_circuit(found)[1].values, settled=True))

    def _begin(self, W: Array) -> Link:
        self._watch.begin_run()
        self._link = Link(self._wiretap, self._wiring, W)
        self._history, self._interruption = [], None
        self._last = self._link.stages(0)[-1]
        return self._link

    def _finished(self, values: Array, settled: bool) -> Scored:
        link, parts = self._link, self._parts
        if not (isinstance(parts, States) or self._interruption):
            blunt = self._last._replace(goal=self._last.goal._replace(sharpness=100.0))
            for stage in [blunt] * link.wiretap.network.has_kinks + [self._last]:
                values, settled = tune(
                    link, stage, parts, values, self._method.max_rounds, self._report
                )
        status = Status.CONVERGED if settled else self._interruption or Status.ITERATION_LIMIT
        history = {"secrecy_rate": np.array([*self._history, link.rate])}
        return score(self._wiretap, self._run(values, link.W, status, history))

    def _report(self) -> bool:
        self._history.append(self._link.rate)
        self._interruption = self._interruption or self._watch.round(self._history[-1])
        return bool(self._interruption)

    def _run(self, values: Array, W: Array, status: Status, history: dict[str, Array]) -> Run:
        circuit = Circuit(self._wiring, self._parts, values)
        surface = BuiltSurface(self._wiring, circuit.admittances, decoupled=True)
        return Run(Design(W, surface), status, history, circuit=circuit)

    def _with_best_beamformer(self, found: Scored) -> Scored:
        """With all the default solver's starts, which can also light a stream or a Bob."""
        surface = found.run.design.surface
        fresh = self._ideal(self._wiretap.with_fixed_surface(surface.__matmul__))
        design = Design(fresh.run.design.W, surface)
        return better(found, score(self._wiretap, found.run._replace(design=design)))


def _with_circuit(found: Scored) -> tuple[Scored, Circuit]:
    assert found.run.circuit
    return found, found.run.circuit
