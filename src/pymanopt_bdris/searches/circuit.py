"""From the best ideal design to the best circuit."""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from .._linalg import Array, side_by_side
from ..circuits.circuit import Circuit
from ..circuits.hardware import Hardware
from ..circuits.parts import Ideal, States
from ..circuits.synthesis import Synthesis
from ..methods.auto import Auto
from ..methods.circuit.attempt import has_few_streams, has_narrow_nulls
from ..methods.circuit.starts import CircuitStart
from ..methods.circuit.surface import with_circuit
from ..methods.run import Design, Run
from ..methods.streams import widened
from ..model.error_models import with_error_model_for, with_white_errors
from ..model.problem import Problem
from ..model.surface import REFERENCE_IMPEDANCE as Z0
from ..model.variants import subsampled, with_surface
from .ideal import IdealSearch
from .race import CLOSE, race
from .scored import SAME, Scored, better, needs_correlated_errors, score

# A circuit within this share of the ideal design ends the race. So do starts that agree so closely.
_AGREED = 0.015
# With more states than this, annealing spends its sweeps on changes too small to matter.
_FEW_STATES = 4
# Of very many channels, the starts see this many. The best circuit is then tuned for them all.
_SEARCHED = 32
# Ideal parts may give up this many bits, for smaller values. That is tried past this Z0 b.
_EXACT, _LARGE = 2e-7, 50.0


class CircuitSearch:
    """The search for a circuit. `problem` has no coupling, and the wiring keeps in `groups`.

    The starts take the errors for white noise. They are scored, and the best is finished, without.
    """

    def __init__(
        self, ideal: IdealSearch, problem: Problem, hardware: Hardware, groups: int
    ) -> None:
        self._problem, self._white = problem, with_white_errors(problem)
        self._monitor = ideal.monitor
        self._asked, self._hardware, self._groups = ideal, hardware, groups
        self._ideal = IdealSearch(Auto(), ideal.seed, ideal.monitor.silent())
        self._wiring = hardware.wiring(problem.elements, groups, problem.sectors)
        self._parts, self._rng = hardware.parts_for(self._wiring), np.random.default_rng(ideal.seed)
        self._least = 2 if isinstance(self._parts, States) else 4  # starts

    def best(self, ideal: Scored, starts: int | None) -> Scored:
        copied, problem = [], self._white
        if isinstance(self._parts, Ideal):
            exact = self._like(ideal)
            if exact.merit > ideal.merit - 5 * _EXACT * (abs(ideal.merit) if ideal.report else 1):
                return exact._replace(starts=ideal.starts)
            copied = [exact]
            for each in self._narrower():
                copied += [] if self._monitor.is_over else [self.continued(self._like(each).run)]
        if problem.count > 2 * _SEARCHED:
            rough = self._for_some_channels(_SEARCHED, starts)
            best, count = self._for_all_channels(rough, ideal.run.design.W), rough.starts
        else:
            ceiling = ideal.merit - _AGREED * abs(ideal.merit)
            patience, closeness = self._stopping_rule()
            rule = (0, starts) if starts else (patience, self._least, ceiling, closeness)
            best, count = race(partial(self._started, ideal), self._monitor, *rule)
        return self.polished(better(best, *copied)._replace(starts=count))

    def continued(self, run: Run) -> Scored:
        """The better of a circuit, in this hardware's nearest values, and what it leads to."""
        assert run.circuit
        W = run.design.W.repeat(self._problem.count // len(run.design.W), axis=0)
        same = self._scored(run, run.circuit.values_for(self._wiring, self._parts), W)
        (start := self._begin(W, same.run.circuit)).resumed()
        onward = self._finished(start, -math.inf if same.report else same.merit + SAME)
        return better(same, onward, same.with_status(onward.run.status))

    def polished(self, found: Scored) -> Scored:
        """The circuit with W designed from scratch, which can also switch a stream or a Bob on."""
        if self._monitor.is_over:
            return found
        fresh = self._ideal.best(with_surface(self._problem, surface := found.run.design.surface))
        design = Design(fresh.run.design.W, surface)
        run = found.run._replace(design=design, prices=fresh.run.prices)
        found = better(found, score(self._problem, run))
        exact = with_error_model_for(self._problem, self._problem.reflection(surface))
        if isinstance(self._parts, States) or not needs_correlated_errors(exact, found):
            return found
        start = self._begin(found.run.design.W, found.run.circuit, exact)
        return better(found, self._finished(start))

    def _stopping_rule(self) -> tuple[float, float]:
        """The patience and closeness for `race`. Narrow nulls and many streams need the most."""
        problem, is_discrete = self._white, isinstance(self._parts, States)
        if not (has_narrow_nulls(problem) if has_few_streams(problem) else not is_discrete):
            return self._least - 1, _AGREED
        # A band has an optimum for each delay. Starts differ less if W has antennas for every null.
        nulls = problem.D.shape[1] - problem.bob_rows + problem.network.bobs * problem.streams
        most = 6 if is_discrete or problem.antennas >= nulls else 80
        most = most if has_few_streams(problem) else 60 if problem.count > 1 else 24
        # Large circuits have so many ways to do well that their starts differ less too.
        return int(np.clip(11 * most // len(self._wiring.ports), 2, most)), CLOSE

    def _like(self, ideal: Scored) -> Scored:
        """Ideal parts that reflect as this design does, as small as that allows."""
        W, synthesis = ideal.run.design.W, self._synthesis(ideal.run.design)
        circuit = Circuit(self._wiring, self._parts, values := synthesis.exact())
        largest = getattr(self._parts, "largest", math.inf)
        if self._problem.request:  # Its limits leave no room to trade for smaller values.
            return self._scored(ideal.run, values.clip(-largest, largest), W)
        attempt = CircuitStart(self._white, circuit, W, self._rng, self._monitor)
        fitted = copy(attempt.beamformer)

        def rate(values: Array) -> float:
            """The rate in bits, once W is designed anew."""
            attempt.beamformer = copy(fitted)
            attempt.refit(1j * values, attempt.last, 1e-12)
            return attempt.merit

        def scored(values: Array) -> Scored:
            rate(values)
            return better(*(self._scored(ideal.run, values, x) for x in (W, attempt.design().W)))

        small, best = min(_LARGE / Z0, largest), scored(values)
        is_exact = best.rates.advantage > ideal.rates.advantage - _EXACT
        if is_exact and abs(values).max() > small and not synthesis.is_large:
            reached = attempt.merit  # Its soft maxima may understate the rate.
            values = synthesis.shrunk(values, small, lambda v: (reached - rate(v)) / _EXACT)
            best = scored(values)
        return best if abs(values).max() <= largest else scored(values.clip(-largest, largest))

    def _narrower(self) -> Iterator[Scored]:
        """The best designs that a narrow topology can copy: diagonal, and with fewer streams."""
        problem = self._white
        if not self._wiring.coupling:
            yield self._ideal.best(replace(problem, groups=problem.elements // problem.sectors))
        streams = math.ceil(len(self._wiring.ports) / problem.elements) // 2
        if problem.columns == problem.streams > streams > 0:
            fewer = self._ideal.best(replace(problem, streams=streams))
            idle = [streams] * (problem.streams - streams)
            yield fewer.with_design(widened(fewer.run.design, idle))

    def _started(self, answer: Scored, number: int, best: Scored | None) -> Scored:
        """Run one start: mostly by annealing, which with narrow nulls takes turns with others."""
        problem, ideal = self._white, answer.run.design
        states = len(getattr(self._parts, "states", ()))
        near = best.run.circuit.values if best and best.run.circuit else None
        is_racing = best and number >= self._least and not problem.request
        record = best.rates.secrecy_rate if best and is_racing else -math.inf
        if problem.count > 1 and number == 1:
            return self._for_all_channels(self._for_some_channels(1, self._least), ideal.W)

        def copied() -> Array | None:
            """Values that copy the ideal design, if there are parts enough to keep them small."""
            is_wide = len(self._wiring.ports) > 3 * ideal.W.shape[-1] * self._wiring.elements
            return self._synthesis(ideal).exact() if is_wide and not number else None

        start = self._begin(ideal.W, None)
        if not has_few_streams(problem):
            start.tuned(number, copied(), near if number > 2 and number % 2 else None)
        elif has_narrow_nulls(problem) and number % 5 >= 2:
            start.restored(near if number > 5 and number % 5 > 2 else None)
        elif states > _FEW_STATES and (number == 0 or (number == 1 and states > 2 * _FEW_STATES)):
            start.rounded(number, copied())
        else:
            start.annealed(number - 3 * (number // 5))
        return self._finished(start, record)

    def _for_some_channels(self, most: int, starts: int | None) -> Scored:
        problem = subsampled(self._white, most)
        asked = replace(self._asked, monitor=self._monitor.silent())
        search = CircuitSearch(asked, problem, self._hardware, self._groups)
        return search.best(self._ideal.best(problem), starts)

    def _for_all_channels(self, some: Scored, W: Array) -> Scored:
        (start := self._begin(W, some.run.circuit)).resumed(for_other_channels=True)
        return self._finished(start)

    def _synthesis(self, ideal: Design) -> Synthesis:
        X = side_by_side(self._white.A @ ideal.W)
        return Synthesis(self._wiring, X, ideal.surface @ X)

    def _begin(
        self, W: Array, circuit: Circuit | None, exact: Problem | None = None
    ) -> CircuitStart:
        self._monitor.begin_run()
        circuit = circuit or Circuit(self._wiring, self._parts, np.zeros(0))
        return CircuitStart(exact or self._white, circuit, W, self._rng, self._monitor)

    def _finished(self, start: CircuitStart, record: float = -math.inf) -> Scored:
        return score(self._problem, start.finish(self._asked.method.max_rounds, record))

    def _scored(self, run: Run, values: Array, W: Array) -> Scored:
        run = run._replace(design=run.design._replace(W=W))
        return score(self._problem, with_circuit(run, Circuit(self._wiring, self._parts, values)))
