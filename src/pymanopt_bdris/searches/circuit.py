"""From the best ideal design to the best circuit."""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import cast

import numpy as np

from .._linalg import Array
from ..circuits.circuit import BuiltSurface, Circuit
from ..circuits.hardware import Hardware
from ..circuits.parts import Ideal, States
from ..circuits.synthesis import Synthesis
from ..methods.acceleration import expect
from ..methods.auto import FEW_USERS, Auto
from ..methods.circuit.band import ManyChannels, StartForBand
from ..methods.circuit.link import FewStreams, ManyUsers
from ..methods.circuit.starts import StartForFew, StartForMany
from ..methods.method import Method
from ..methods.run import Design, Run, Status
from ..methods.watch import Watch
from ..model.surface import REFERENCE_IMPEDANCE as Z0
from ..model.wiretap import Wiretap
from ..model.wiretaps import Wiretaps, side_by_side
from .band import search_for
from .starts import SAME, Scored, better, score

# Starts agree if all come within this share of the best. A gain under the second is none.
_AGREED, _NEGLIGIBLE = 0.015, 2e-3
# With more states than this, annealing spends its sweeps on changes too small to matter.
_FEW_STATES = 4
# The most starts in a row that may gain nothing on a band, which has an optimum for each delay.
_FOR_A_BAND = 60
# Of very many channels, the starts see this many. The best circuit is then tuned for them all.
_SEARCHED = 32
# About the seconds that a search takes as plain Python, for each state of each part.
_PLAIN_PART = 0.05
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
        self._hardware, self._groups = hardware, groups
        self._wiring = hardware.wiring(wiretap.elements, groups, wiretap.sectors)
        self._parts = hardware.parts_for(self._wiring)
        self._least = 2 if isinstance(self._parts, States) else 4  # starts
        self._rng = np.random.default_rng(seed)

    def best(self, ideal: Scored, starts: int | None) -> Scored:
        copied = []
        if isinstance(self._parts, Ideal):
            exact = self._like(ideal)
            if exact.rates.advantage > ideal.rates.advantage - 5 * _EXACT:
                return exact._replace(starts=ideal.starts)
            copied = [exact]
            for each in self._narrower():
                copied += [] if self._watch.is_over else [self.continued(self._like(each))]
        if isinstance(self._wiretap, Wiretaps) and self._wiretap.count > 2 * _SEARCHED:
            start = self._begin(ideal.run.design.W)
            assert isinstance(start, StartForBand)
            rough = self._for_a_part(self._wiretap.thinned(_SEARCHED), starts)
            start.like(rough.run)
            best = max([*copied, self._finished(start)], key=lambda each: each.merit)
            return self._with_best_beamformer(best)._replace(starts=rough.starts)
        found: list[Scored] = []
        if self._wiretap.network.bobs <= FEW_USERS and not isinstance(self._wiretap, Wiretaps):
            expect(_PLAIN_PART * len(self._wiring.ports) * len(self._parts.grid(1.0)))
        while not (self._watch.is_over and (found or copied)):
            found.append(self._started(ideal.run.design, found))
            if len(found) == starts or not (starts or self._is_in_doubt(found, ideal)):
                break
        best = max([*copied, *found], key=lambda each: each.merit)
        return self._with_best_beamformer(best)._replace(starts=starts or len(found) or 1)

    def continued(self, found: Scored) -> Scored:
        """The better of a circuit and what it leads to. Parts that it lacks begin open."""
        assert found.run.circuit
        values, W = found.run.circuit.values_in(self._wiring), found.run.design.W
        same = score(self._wiretap, self._run(values, W, found.run.status, found.run.history))
        start = self._begin(W)
        start.resumed(values)
        return better(same, self._finished(start, same.rates.secrecy_rate + SAME))

    def _is_in_doubt(self, found: list[Scored], ideal: Scored) -> bool:
        """Whether to start again: while the starts disagree, until many in a row gain nothing."""
        if len(found) < self._least:
            return True
        rates = np.array([each.rates.advantage for each in found])
        best, scale = rates.max(), max(abs(rates.max()), 1.0)
        enough = best - _AGREED * scale
        if ideal.rates.advantage - _AGREED * scale < best:
            return False
        link, is_discrete = self._link(ideal.run.design.W), isinstance(self._parts, States)
        if not (link.is_stiff if isinstance(link, FewStreams) else not is_discrete):
            return len(found) < 1.5 * self._least and rates.min() < enough
        # Large circuits have so many ways to do well that their starts differ less.
        # So do those whose W has the antennas for every null.
        wiretap = self._wiretap
        nulls = (
            wiretap.network.edges[-1] - wiretap.bob_rows + wiretap.network.bobs * wiretap.streams
        )
        most = 6 if is_discrete or wiretap.antennas >= nulls else 80
        most = 24 if isinstance(link, ManyUsers) else most
        most = _FOR_A_BAND if isinstance(link, ManyChannels) else most
        patience = np.clip(11 * most // len(self._wiring.ports), 2, most)
        if rates.min() > enough and len(found) > patience / 6:
            return False
        gained_last = np.argmax(rates > best - _NEGLIGIBLE * scale)
        return bool(len(found) <= min(gained_last + patience, 2 * patience + self._least))

    def _like(self, ideal: Scored) -> Scored:
        """Ideal parts that reflect as this design does, as small as that allows."""
        link, synthesis = self._link(W := ideal.run.design.W), self._synthesis(ideal.run.design)
        fitted = link.saved()

        def lost(values: Array) -> float:
            """Bits, once W is designed anew."""
            link.beamformer = copy(fitted)
            link.refit(1j * values, link.last, 1e-12)
            return reached - link.rate

        def scored(values: Array) -> Scored:
            lost(values)
            status, history = ideal.run.status, ideal.run.history
            runs = (self._run(values, each, status, history) for each in (W, link.W))
            return better(*(score(self._wiretap, run) for run in runs))

        largest, values = getattr(self._parts, "largest", math.inf), synthesis.exact()
        small, reached = min(_LARGE / Z0, largest), 0.0
        best = scored(values)
        if (
            best.rates.advantage > ideal.rates.advantage - _EXACT
            and abs(values).max() > small
            and not synthesis.is_large
        ):
            reached = link.rate  # Its soft maxima may understate the rate.
            best = scored(values := synthesis.shrunk(values, small, lambda v: lost(v) / _EXACT))
        return best if abs(values).max() <= largest else scored(values.clip(-largest, largest))

    def _narrower(self) -> Iterator[Scored]:
        """The best designs that a narrow topology can copy: diagonal, and with fewer streams."""
        wiretap, ports = self._wiretap, self._wiring.ports
        if not self._wiring.coupling:
            yield self._ideal(replace(wiretap, groups=wiretap.elements // wiretap.sectors))
        streams = math.ceil(len(ports) / wiretap.elements) // 2
        if wiretap.columns == wiretap.streams > streams > 0:
            fewer = self._ideal(replace(wiretap, streams=streams))
            W = np.insert(fewer.run.design.W, [streams] * (wiretap.streams - streams), 0, axis=-1)
            yield fewer.with_design(Design(W, fewer.run.design.surface))

    def _ideal(self, problem: Wiretap) -> Scored:
        search = search_for(Auto(), problem, self._seed, None, self._watch.silent())
        return search.best(problem.streams)

    def _started(self, ideal: Design, earlier: list[Scored]) -> Scored:
        """Annealing serves most problems. Where nulls are stiff, it takes turns with the others."""
        start, number = self._begin(ideal.W), len(earlier)
        states = len(getattr(self._parts, "states", ()))
        leader = max(earlier, key=lambda each: each.merit).run.circuit if earlier else None
        best = leader.values if leader else None

        def copied() -> Array | None:
            """With parts to spare, the ideal design has a copy whose values are all small."""
            is_wide = len(self._wiring.ports) > 3 * ideal.W.shape[-1] * self._wiring.elements
            return self._synthesis(ideal).exact() if is_wide and not number else None

        if isinstance(start, StartForBand) and number == 1:
            many = cast(Wiretaps, self._wiretap)
            start.like(self._for_a_part(many[many.count // 2], self._least).run)
        elif isinstance(start, StartForMany):
            start.tuned(number, copied(), best if number > 2 and number % 2 else None)
        elif start.link.is_stiff and number % 5 >= 2:
            start.restored(best if number > 5 and number % 5 > 2 else None)
        elif states > _FEW_STATES and (number == 0 or (number == 1 and states > 2 * _FEW_STATES)):
            start.rounded(number, copied())
        else:
            start.annealed(number - 3 * (number // 5))
        rates = [each.rates.secrecy_rate for each in earlier]
        return self._finished(start, max(rates) if number >= self._least else -math.inf)

    def _for_a_part(self, problem: Wiretap, starts: int | None) -> Scored:
        """The circuit for one of many channels, or for a few."""
        given = self._hardware, self._groups, self._seed, self._watch.silent()
        search = CircuitSearch(self._method, problem, *given)
        return search.best(search._ideal(problem), starts)

    def _synthesis(self, ideal: Design) -> Synthesis:
        X = side_by_side(self._wiretap.A @ ideal.W)
        return Synthesis(self._wiring, X, ideal.surface @ X)

    def _link(self, W: Array) -> FewStreams | ManyUsers | ManyChannels:
        if isinstance(self._wiretap, Wiretaps):
            return ManyChannels(self._wiretap, self._wiring, W)
        is_crowd = self._wiretap.network.bobs > FEW_USERS
        return (ManyUsers if is_crowd else FewStreams)(self._wiretap, self._wiring, W)

    def _begin(self, W: Array) -> StartForFew | StartForMany:
        link, given = self._link(W), (self._parts, self._rng, self._watch)
        if isinstance(link, FewStreams):
            return StartForFew(link, *given)
        return (StartForMany if isinstance(link, ManyUsers) else StartForBand)(link, *given)

    def _finished(self, start: StartForFew | StartForMany, record: float = -math.inf) -> Scored:
        start.finish(self._method.max_rounds, record)
        run = self._run(start.values, start.link.W, start.status, start.history)
        return score(self._wiretap, run)

    def _run(self, values: Array, W: Array, status: Status, history: dict[str, Array]) -> Run:
        circuit = Circuit(self._wiring, self._parts, values)
        surface = BuiltSurface(self._wiring, circuit.admittances, True, circuit)
        return Run(Design(W, surface), status, history, circuit=circuit)

    def _with_best_beamformer(self, found: Scored) -> Scored:
        """With all the default solver's starts, which can also light a stream or a Bob."""
        if self._watch.is_over:
            return found
        surface = found.run.design.surface
        fresh = self._ideal(self._wiretap.with_surface(surface))
        design = Design(fresh.run.design.W, surface)
        return better(found, score(self._wiretap, found.run._replace(design=design)))
