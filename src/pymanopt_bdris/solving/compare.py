"""Several schemes, solved on one channel realisation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import Infeasible, InputError, SolverError, warn
from .._clock import CLOCK
from .._linalg import complex_normal, q_factor
from .._signals import GATE
from .._threads import single_blas_thread
from ..bounds.singular_values import upper_bound
from ..methods.auto import Auto
from ..methods.method import Method, beyond_the_paper
from ..methods.registry import make_method
from ..methods.run import Design
from ..model.band import AnyChannels, checked_links
from ..model.conditions import ARGUMENTS, GROUPINGS
from ..model.error_models import trusting, with_validation_draws
from ..model.orders import with_messages
from ..model.problem import Problem, groups_of
from ..model.surface import Surface, check_dense, joined
from ..model.trial import build_problem
from ..model.variants import at_power, with_receivers, with_surface, without_surface
from ..searches.scored import Scored, better
from .building import bounded, check_hardware, idealised
from .finding import find
from .judge import OwnNumbers, judged
from .result import Outcome, answer_fields
from .schemes import NESTED_SCHEMES, SCHEMES, SOLVE, Algorithm, Scheme, Schemes, checked_schemes
from .settings import Settings, checked_settings

# Schemes that agree in these share their whitened problem, and its bound.
_WHITENED = frozenset(ARGUMENTS) - {*GROUPINGS, "reciprocal"}
_WITHOUT_AO = tuple(name for name in SCHEMES if not name.startswith("AO"))


def compare(
    channels: AnyChannels, schemes: Schemes = SCHEMES, **settings: Any
) -> dict[str, Outcome]:
    """Solve several schemes on one realisation, and return each one's outcome by its label.

    Args:
        channels: the five links, or a `Band` or a `Fading` of them.
        schemes: names of the paper's schemes, or labelled ones as in `sweep`. Beyond the paper's
            problem, the default leaves AO out.
        **settings: the arguments of `solve`. `groups` or `group_size` applies to GC and AO-GC,
            which have 4 groups by default, and to labelled schemes. `method` applies to FC, GC
            and labelled ones, and `hardware` to D-RIS as well.
    """
    shared = checked_settings(**settings)
    settings["seed"] = shared.seed
    if schemes is SCHEMES and not shared.reciprocal:
        schemes = _WITHOUT_AO
    comparison = Comparison(channels, checked_schemes(schemes), settings)
    if schemes is SCHEMES and beyond_the_paper(comparison.whitened("FC")):
        comparison.schemes = checked_schemes(_WITHOUT_AO)
    comparison.check()
    outcomes = {label: comparison.solve(label) for label in comparison.schemes}
    if line := next(filter(None, map(comparison.advice, outcomes, outcomes.values())), ""):
        warn(line)
    return outcomes


def _as_used(problem: Problem, used: Problem) -> Problem:
    """The problem at the power and in the order of decoding that were used for another."""
    traffic = used.network.traffic
    return with_messages(at_power(problem, used.power), traffic and traffic.messages)


class _Solved(NamedTuple):
    best: Scored
    problem: Problem  # at the power that was used
    seconds: float


@dataclass(eq=False)
class Comparison:
    """Solves `schemes` on demand, and no others.

    Where the default solver ends below the next of the nested schemes that was asked for, it goes
    on from that scheme's design, so their rates are ordered on every draw. `known` has the rates of
    schemes that were solved earlier, which mostly spares solving them again for that.
    """

    channels: AnyChannels
    schemes: dict[str, Scheme]
    shared: Mapping[str, Any]
    known: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checked_links(self.channels)
        self.settings = {label: self._tuned(each) for label, each in self.schemes.items()}
        self._whitened: dict[str, Problem] = {}
        self._grouped: dict[tuple[Problem, Any], Problem] = {}
        self._interpreted = CLOCK.interpreted
        self._solved: dict[str, _Solved] = {}

    def _tuned(self, scheme: Scheme) -> Settings:
        """The scheme's settings for these channels, with the groups that it has."""
        settings = scheme.settings(self.shared)
        if not scheme.has_groups:
            groups = self.channels.elements_by_surface if scheme.how == "D-RIS" else 1
            settings = replace(settings, groups=groups, group_size=None)
        return settings.tuned_to(self.channels, has_surface=scheme.how != "WO-RIS")

    def check(self) -> None:
        """Refuse, before any scheme is solved, what one of them cannot take."""
        for label, scheme in self.schemes.items():
            problem = check_hardware(self.problem(label), self.settings[label].hardware)
            if not callable(scheme.how):
                self._method(label).check(problem)

    def whitened(self, label: str) -> Problem:
        key = next(s for s in self.schemes if self._posing(s) == self._posing(label))
        if key not in self._whitened:
            whole = replace(self.settings[label], groups=1, group_size=None)
            self._whitened[key] = build_problem(self.channels, whole)
        return self._whitened[key]

    def _posing(self, label: str) -> dict[str, Any]:
        keys = _WHITENED | {"reciprocal"} if self.settings[label].amplifiers else _WHITENED
        changed = keys.intersection(self.schemes[label].changes)
        keys = keys if changed else frozenset({"static_power"})  # It may depend on the groups.
        return {key: getattr(self.settings[label], key, None) for key in keys}

    def solve(self, label: str) -> Outcome:
        how = self.schemes[label].how
        best, used, seconds = self._ask(label, how) if callable(how) else self._run(label)
        fields = answer_fields(best, used) | ({"surface": None} if how == "WO-RIS" else {})
        fields |= {"seconds": seconds, "_is_timed": CLOCK.interpreted == self._interpreted}
        return self.outcome(label, fields)

    def outcome(self, label: str, fields: dict[str, Any]) -> Outcome:
        """A design and its rates, joined to the problem that they answer and to its bound."""
        scheme, settings, W, V = self.schemes[label], self.settings[label], fields["W"], fields["V"]
        # Where they can, schemes share their problem, and so its certificate.
        whole, problem = (
            bounded(x, settings, W, V) for x in (self.whitened(label), self.problem(label))
        )
        if scheme.how == "R-FC":
            problem = with_surface(problem, fields["surface"])
        if V.shape[-1] > problem.network.noise_columns:  # Your own design may send it unasked.
            problem = problem.with_network(noise_columns=V.shape[-1])
        if scheme.lossy:
            problem = replace(problem, lossy=True)
        if hardware := settings.hardware:
            problem = idealised(problem, hardware)
            whole = problem if hardware.coupling else whole
        whole = replace(whole, lossy=True) if problem.lossy and whole.csi.errors else whole
        streams = problem.network.streams_in(W.shape[-1] + problem.network.noise_columns)
        fields["bound_streams"] = problem.streams
        fields |= {"_bound": partial(upper_bound, whole), "_problem": problem}
        used = replace(self._settings_used(label), streams=streams)
        return Outcome(**fields, settings=used, channels=self.channels)

    def advice(self, label: str, outcome: Outcome) -> str:
        """Says so if more streams would clearly gain, unless they were chosen."""
        is_ours = self.schemes[label].how in ("FC", "GC", "D-RIS", SOLVE)
        return outcome._advice_on_streams() if is_ours and not self.settings[label].streams else ""

    def _settings_used(self, label: str) -> Settings:
        return self.settings[label].sized(self.channels.elements_by_surface)

    def _ask(self, label: str, algorithm: Algorithm) -> _Solved:
        problem = self.problem(label)
        settings = replace(self._settings_used(label), streams=problem.streams)
        started = CLOCK.now()
        design = algorithm(self.channels, settings)
        seconds = CLOCK.now() - started
        if isinstance(design, Mapping):
            raise OwnNumbers(design, seconds)
        return _Solved(*judged(design, problem, settings, self.schemes[label]), seconds)

    def _run(self, label: str) -> _Solved:
        if label not in self._solved:
            with single_blas_thread(), GATE:
                self._solved[label] = self._ordered(label, self._alone(label))
        return self._solved[label]

    def _alone(self, label: str) -> _Solved:
        method, problem, settings = self._method(label), self.problem(label), self.settings[label]
        if self.schemes[label].how == "R-FC":
            # Q Q^T with Haar-distributed Q is uniform on the symmetric unitary matrices.
            rng, gain = np.random.default_rng(settings.seed), problem.typical_gain
            factors = (q_factor(complex_normal(shape, rng)) for shape in problem.block_shapes)
            stacks = ((Q @ Q.mT if settings.reciprocal else Q) * gain**0.5 for Q in factors)
            drawn = joined([Surface.as_given(blocks, problem.active_groups) for blocks in stacks])
            problem = with_surface(problem, drawn)
        started = CLOCK.now()
        is_trusting = self.schemes[label].trusting
        best, used = find(
            method, trusting(problem) if is_trusting else problem, settings, method.monitor()
        )
        if is_trusting:
            best = best.on(with_validation_draws(used := _as_used(problem, used)))
            if not best.is_feasible:
                raise Infeasible(
                    "The trusting design misses its limits under these errors or Eves."
                )
        if problem.fixed is not None:
            best = best.with_design(Design(best.run.design.W, drawn))
        return _Solved(best, used, CLOCK.now() - started)

    def _ordered(self, label: str, alone: _Solved) -> _Solved:
        """The better of `alone` and what the narrower scheme's design leads to."""
        best, method, settings = alone.best, self._method(label), self.settings[label]
        ordered = isinstance(method, Auto) and not settings.hardware  # No circuit holds another.
        if not (narrower := self._narrower(label, best) if ordered else None):
            return alone
        started, there = CLOCK.now(), _as_used(self.problem(label), narrower.problem)
        if narrower.best.on(with_validation_draws(there)).merit <= best.merit:
            return alone
        given = replace(settings, starts=None, power_cap=False), method.monitor()
        onward, there = find(method, there, *given, narrower.best.run.design)
        used = there if onward.merit > best.merit else alone.problem
        return _Solved(better(best, onward), used, alone.seconds + CLOCK.now() - started)

    def _narrower(self, label: str, best: Scored) -> _Solved | None:
        """The next of the nested schemes, if it might be ahead."""
        nested = [name for name in NESTED_SCHEMES if name in self.schemes]
        if label not in nested[:-1]:
            return None
        following = nested[nested.index(label) + 1]
        # Without Eve that design scores more than its own rate, so that rate tells nothing.
        ceiling = self.known.get(following, np.inf) if label != "UPPER-FC" else np.inf
        if ceiling < best.rates.secrecy_rate and self.settings[label].wants_secrecy:
            return None
        try:
            return self._run(following)
        except (InputError, SolverError, MemoryError):  # It fails again in its own turn.
            return None

    def _method(self, label: str) -> Method:
        how, settings = self.schemes[label].how, self.settings[label]
        if how in ("FC", "GC", SOLVE):
            return make_method(settings.method, settings.options)
        return make_method("ao" if how in ("AO-FC", "AO-GC") else "auto", {})

    def problem(self, label: str) -> Problem:
        scheme, problem = self.schemes[label], self.whitened(label)
        match scheme.how:
            case "UPPER-FC":
                return with_receivers(problem, range(problem.network.bobs), ())
            case "WO-RIS":
                return without_surface(problem)
            case "R-FC":
                check_dense(problem.block_shape[-1])
        groups = groups_of(self.channels, self._settings_used(label))
        if groups != problem.groups and (problem, groups) not in self._grouped:
            self._grouped[problem, groups] = replace(problem, groups=groups)
        return self._grouped.get((problem, groups), problem)
