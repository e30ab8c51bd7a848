"""The paper's comparison schemes, solved on one channel realisation."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import InputError, SolverError, group_size, one_of
from .._linalg import complex_normal, q_factor
from .._threads import single_blas_thread
from ..bounds.singular_values import upper_bound
from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.registry import make_method
from ..methods.run import Design
from ..methods.search import Scored, Search, better, score
from ..methods.watch import Watch
from ..model.channels import Channels
from ..model.surface import Surface, by_blocks, check_dense
from ..model.wiretap import Wiretap, whiten
from .result import Outcome, answer_fields
from .settings import Settings, checked_settings, find, unflattered

SCHEMES = ("UPPER-FC", "FC", "GC", "AO-FC", "AO-GC", "D-RIS", "R-FC", "WO-RIS")
GROUPED_SCHEMES = ("GC", "AO-GC")
# A design for any of these is one for those before it too.
NESTED_SCHEMES = ("UPPER-FC", "FC", "GC", "D-RIS")
# The paper's number of groups in the group-connected schemes.
GROUPS = 4


def compare(
    channels: Channels, schemes: Iterable[str] = SCHEMES, **settings: Any
) -> dict[str, Outcome]:
    """Solve the paper's schemes on one realisation; docs/methods.md defines them.

    `settings` are the arguments of `solve`. `groups` (4 by default) applies to GC and AO-GC, and
    `method` with its options to FC and GC. Beyond the paper's problem, the default leaves AO out.
    """
    checked = comparison_settings(**settings)
    if schemes is SCHEMES and whiten(channels, replace(checked, groups=1)).extensions:
        schemes = [name for name in SCHEMES if not name.startswith("AO")]
    comparison = Comparison(channels, checked_schemes(schemes), checked)
    comparison.check()
    return {name: comparison.solve(name) for name in comparison.schemes}


def comparison_settings(**settings: Any) -> Settings:
    return checked_settings(**{"groups": GROUPS, **settings})


def checked_schemes(schemes: Iterable[str]) -> tuple[str, ...]:
    if isinstance(schemes, str | Mapping) or not isinstance(schemes, Iterable):
        raise InputError(f'schemes must be a list such as ["FC", "GC"], not {schemes!r}.')
    return tuple(dict.fromkeys(one_of("scheme", name, SCHEMES) for name in schemes))


class _Solved(NamedTuple):
    best: Scored
    wiretap: Wiretap  # at the power that was used
    seconds: float


class Comparison:
    """Solves `schemes` on demand, and no others.

    Where the default solver ends below the next of the nested schemes that was asked for, it goes
    on from that scheme's design, so their rates are ordered on every draw.
    """

    def __init__(self, channels: Channels, schemes: Iterable[str], settings: Settings) -> None:
        self.schemes, self._settings = tuple(schemes), settings
        self._wiretap = whiten(channels, replace(settings, groups=1))
        self._solved: dict[str, _Solved] = {}

    def check(self) -> None:
        """Refuse, before any scheme is solved, what one of them cannot take."""
        for scheme in self.schemes:
            self._method(scheme).check(self._problem(scheme))

    def solve(self, scheme: str) -> Outcome:
        with single_blas_thread():
            best, used, seconds = self._run(scheme)
        fields = answer_fields(best, used)
        if scheme == "WO-RIS":
            fields["surface"] = None
        whole = self._wiretap.at_power(used.power) if self._settings.target_rate else self._wiretap
        return Outcome(**fields, seconds=seconds, _bound=partial(upper_bound, whole))

    def _run(self, scheme: str) -> _Solved:
        if scheme in self._solved:
            return self._solved[scheme]
        method, problem = self._method(scheme), self._problem(scheme)
        if scheme == "R-FC":
            # Q Q^T with Haar-distributed Q is uniform on the symmetric unitary matrices.
            rng = np.random.default_rng(self._settings.seed)
            Q = q_factor(complex_normal(problem.block_shape, rng))
            problem = problem.with_fixed_surface(by_blocks(drawn := Q @ Q.mT))
        # At a target rate the schemes differ in power, and their rates have no order.
        ordered = isinstance(method, Auto) and not self._settings.target_rate
        narrower = self._narrower(scheme) if ordered else None

        started, watch = time.perf_counter(), Watch(method.max_time)
        best, used = find(method, problem, self._settings, watch)
        if narrower:
            best, used = self._at_least(narrower, method, problem, watch, best, used)
        if problem.fixed is not None:
            surface = Surface.as_given(drawn)
            best = best.with_design(Design(best.run.design.W, surface))
        self._solved[scheme] = _Solved(best, used, time.perf_counter() - started)
        return self._solved[scheme]

    def _at_least(
        self,
        narrower: _Solved,
        method: Method,
        problem: Wiretap,
        watch: Watch,
        best: Scored,
        used: Wiretap,
    ) -> tuple[Scored, Wiretap]:
        """`best` and its problem, unless going on from the narrower scheme's design does better."""
        there = problem.at_power(narrower.wiretap.power)
        if unflattered(there, score(there, narrower.best.run)).merit <= best.merit:
            return best, used
        onward = Search(method, there, self._settings.seed, 1, watch).resume(
            narrower.best.run.design
        )
        improved = better(best, unflattered(there, onward))
        return improved, used if improved is best else there

    def _method(self, scheme: str) -> Method:
        if scheme in ("FC", "GC"):
            return make_method(self._settings.method, self._settings.options)
        return make_method("ao" if scheme.startswith("AO") else "auto", {})

    def _problem(self, scheme: str) -> Wiretap:
        wiretap, elements = self._wiretap, len(self._wiretap.A)
        match scheme:
            case "GC" | "AO-GC":
                group_size(elements, self._settings.groups)
                return replace(wiretap, groups=self._settings.groups)
            case "D-RIS":
                return replace(wiretap, groups=elements)
            case "UPPER-FC":
                return wiretap.without_eve()
            case "WO-RIS":
                return wiretap.without_surface()
            case "R-FC":
                check_dense(elements)
        return wiretap

    def _narrower(self, scheme: str) -> _Solved | None:
        nested = [name for name in NESTED_SCHEMES if name in self.schemes]
        if scheme not in nested[:-1]:
            return None
        try:
            return self._run(nested[nested.index(scheme) + 1])
        except (InputError, SolverError, MemoryError):  # It fails again in its own turn.
            return None
