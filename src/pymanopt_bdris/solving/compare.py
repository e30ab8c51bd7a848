"""The paper's comparison schemes, solved on one channel realisation."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import InputError, checked_seed, group_size, one_of, whole_number
from .._linalg import Array, complex_normal, q_factor
from .._threads import single_blas_thread
from ..bounds.singular_values import upper_bound
from ..methods.auto import Auto
from ..methods.method import Method, Scored, score
from ..methods.run import Design, Status
from ..model.channels import Channels
from ..model.estimation import CsiError
from ..model.surface import Surface, check_dense
from ..model.wiretap import NOISE, POWER, Wiretap, whiten
from .solve import make_method

SCHEMES = ("UPPER-FC", "FC", "GC", "AO-FC", "AO-GC", "D-RIS", "R-FC", "WO-RIS")
GROUPED_SCHEMES = ("GC", "AO-GC")
# The paper's number of groups in the group-connected schemes.
GROUPS = 4


@dataclass(frozen=True, eq=False)
class Outcome:
    """One scheme's design and rates. `surface` is None for WO-RIS; `seconds` is its own solve's."""

    W: Array
    surface: Surface | None
    secrecy_rate: float
    rate_bob: float
    rate_eve: float
    upper_bound: float
    status: Status
    seconds: float

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED


def compare(
    channels: Channels, schemes: Iterable[str] = SCHEMES, **settings: Any
) -> dict[str, Outcome]:
    """Solve the paper's schemes on one realisation; docs/methods.md defines them.

    `settings` are the arguments of `solve`. `groups` (4 by default) applies to GC and AO-GC, and
    `method` with its options to FC and GC.
    """
    comparison = Comparison(channels, **settings)
    return {name: comparison.solve(name) for name in checked_schemes(schemes)}


def checked_schemes(schemes: Iterable[str]) -> tuple[str, ...]:
    if isinstance(schemes, str | Mapping) or not isinstance(schemes, Iterable):
        raise InputError(f'schemes must be a list such as ["FC", "GC"], not {schemes!r}.')
    return tuple(dict.fromkeys(one_of("scheme", name, SCHEMES) for name in schemes))


class Comparison:
    """Solves schemes on demand. A scheme's result does not depend on which others are asked for.

    A design for D-RIS is also one for GC, a design for GC one for FC, and so on up to UPPER-FC.
    Where the default solver ends below the narrower scheme, it goes on from that scheme's design,
    so the rates are ordered on every draw.
    """

    def __init__(
        self,
        channels: Channels,
        *,
        power: float | str = POWER,
        noise_bob: float | str = NOISE,
        noise_eve: float | str = NOISE,
        streams: int | None = None,
        groups: int = GROUPS,
        csi_error: CsiError = 0.0,
        method: str = "auto",
        starts: int | None = None,
        seed: int = 0,
        **options: Any,
    ) -> None:
        self._wiretap = whiten(channels, power, noise_bob, noise_eve, streams, 1, csi_error)
        self._method = make_method(method, options)
        self._groups, self._starts = whole_number("groups", groups), starts
        self._seed = checked_seed(seed)
        self._solved: dict[str, tuple[Scored, float]] = {}
        with single_blas_thread():
            self._bound = upper_bound(self._wiretap)

    def solve(self, scheme: str) -> Outcome:
        with single_blas_thread():
            (run, scores), seconds = self._run(scheme)
        surface = None if scheme == "WO-RIS" else run.design.surface
        W = self._wiretap.power**0.5 * run.design.W
        return Outcome(W, surface, *scores, self._bound, run.status, seconds)

    def _run(self, scheme: str) -> tuple[Scored, float]:
        if scheme in self._solved:
            return self._solved[scheme]
        rng = np.random.default_rng(self._seed)
        wiretap, method, fixed = self._problem(scheme, rng)
        started = time.perf_counter()
        best, _ = method.best_of(wiretap, rng, self._starts)
        seconds = time.perf_counter() - started
        if fixed:
            best = best._replace(run=best.run._replace(design=Design(best.run.design.W, fixed)))

        if isinstance(method, Auto) and (narrower := self._narrower(scheme)):
            other = self._run(narrower)[0].run
            if score(wiretap, other).merit > best.merit:
                started = time.perf_counter()
                improved = score(wiretap, method.run_from(wiretap, other.design))
                best = max(best, improved, key=lambda scored: scored.merit)
                seconds += time.perf_counter() - started
        self._solved[scheme] = best, seconds
        return best, seconds

    def _problem(
        self, scheme: str, rng: np.random.Generator
    ) -> tuple[Wiretap, Method, Surface | None]:
        """A scheme's problem, its method, and its surface if that is not optimised."""
        wiretap, elements = self._wiretap, len(self._wiretap.A)
        if scheme in GROUPED_SCHEMES:
            group_size(elements, self._groups)
            wiretap = replace(wiretap, groups=self._groups)
        match scheme:
            case "FC" | "GC":
                return wiretap, self._method, None
            case "AO-FC" | "AO-GC":
                return wiretap, make_method("ao", {}), None
            case "UPPER-FC":
                return wiretap.without_eve(), Auto(), None
            case "D-RIS":
                return replace(wiretap, groups=elements), Auto(), None
        if wiretap.correlated:
            raise InputError(f"{scheme} covers i.i.d. errors only, not Kronecker ones.")
        if scheme == "WO-RIS":
            return wiretap.without_surface(), Auto(), None
        check_dense(elements)
        # Q Q^T with Haar-distributed Q is uniform on the symmetric unitary matrices.
        Q = q_factor(complex_normal((1, elements, elements), rng))
        surface = Surface(np.eye(elements)[None], Q @ Q.mT)
        return wiretap.with_fixed_surface(surface @ wiretap.A), Auto(), surface

    def _narrower(self, scheme: str) -> str | None:
        if scheme == "UPPER-FC":
            return "FC"
        if scheme == "FC" and len(self._wiretap.A) % self._groups == 0:
            return "GC"
        return "D-RIS" if scheme in ("FC", "GC") else None
