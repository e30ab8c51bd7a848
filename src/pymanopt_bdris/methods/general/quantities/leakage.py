"""Eve's rate on each message: the worst in a ball of errors, or the worst but for an outage.

It follows from what is known of her signal, and from the roots on which her errors act.
`model/worst_case.py` explains those arrays.
"""

import abc
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...._linalg import Array, complex_normal
from ....kernels.stacks import by_columns
from ....model.network import Network
from ....model.problem import Problem
from ....model.table import table_of
from ....model.worst_case import ErrorLayout, by_rank, first_errors, gradient_ascent, heard_with
from ...rate_kernel import row_rates, signal_slopes
from ...stages import Stage

# [channel, message, Eve], and the map from a slope in that to those in what is known and the roots.
Rated = tuple[Array, Callable[[Array], tuple[Array, Array]]]
# The most steps of a search for a worse error from scratch, and of following one. Either ends after
# so many steps without a gain.
_STEPS, _FOLLOWING, _CALM = 25, 8, 2
# The old errors that a set keeps, before and after it begins to climb. It does so once it has so
# often missed by so many nats, or by this share of a small rate.
_KEPT, _FOLLOWED, _SLIPS, _SLIP = 34, 4, 5, 0.03
# A set is never exact, so a sharper maximum would gain nothing.
_SHARPEST = 300.0
# Stands for the rate of an Eve who does not count.
_IGNORED = -1e4


class Leakage(Protocol):
    def at(self, known: Array, roots: Array, stage: Stage) -> Rated: ...

    def add_worst_cases(self, layout: ErrorLayout, known: Array, roots: Array) -> Array | float:
        """Get ready for this design. Returns by how many nats each rate was understated."""


def leakage_of(problem: Problem) -> Leakage:
    if not problem.is_sampled:
        return WorstByFormula()
    return WorstFound(problem) if problem.network.bounded else Quantile(problem)


class WorstByFormula:
    """The worst rate for one unmasked stream: each error adds its length to her amplitude.

    The best design often nulls what is known, where that has a kink. The stage rounds it off.
    """

    def add_worst_cases(self, layout: ErrorLayout, known: Array, roots: Array) -> float:
        self._radii = layout.radii[:, :, 0, :, 0, :, 0]
        return 0.0

    def at(self, known: Array, roots: Array, stage: Stage) -> Rated:
        added = (self._radii * roots[:, :, None, :, 0, 0].real).sum(axis=3)
        blur = 2 / stage.goal.sharpness  # as a share of what the errors add
        heard = np.sqrt((abs(known) ** 2).sum(axis=(3, 4)) + (blur * added) ** 2 + 1e-200)
        amplitude = heard + added

        def back(slopes: Array) -> tuple[Array, Array]:
            slopes = slopes * 2 * amplitude / (1 + amplitude**2)
            in_added = slopes * (1 + blur**2 * added / heard)
            in_roots = (in_added[..., None] * self._radii).sum(axis=2)[..., None, None]
            return (slopes / heard)[..., None, None] * known, in_roots

        return np.log1p(amplitude**2), back


class OverErrors(abc.ABC):
    """Her rates under a list of errors, which are weighed into one."""

    _errors = np.zeros(0)  # until the first review

    def __init__(self, problem: Problem) -> None:
        self._problem, streams = problem, max(problem.network.stream_counts(problem.streams))
        self._alone = table_of(Network((0, 1), (1.0,)), streams)

    def at(self, known: Array, roots: Array, stage: Stage) -> Rated:
        rates, in_heard = self._leak(heard_with(known, roots, errors := self._errors))
        leaks, to_rates = self._weighed(rates, stage)

        def back(slopes: Array) -> tuple[Array, Array]:
            dY = in_heard * to_rates(slopes)[..., None, None]
            flat = errors.reshape(*errors.shape[:2], -1, math.prod(errors.shape[5:]))
            in_roots = (flat.mT @ dY.conj().reshape(*dY.shape[:2], -1, dY.shape[-1])).conj()
            return dY.sum(axis=2), in_roots.reshape(roots.shape)

        return leaks, back

    @abc.abstractmethod
    def _weighed(self, rates: Array, stage: Stage) -> tuple[Array, Callable[[Array], Array]]:
        """The leaks, and the map from slopes in them to slopes in the rates."""

    def _leak(self, Y: Array) -> tuple[Array, Array]:
        """The rate of each signal and its slope. The kernel takes each for a lone Bob's channel."""
        table, edges = self._alone, np.array([0, Y.shape[-2]])
        rates, gradients = row_rates(table, edges, by_columns(Y.reshape(-1, *Y.shape[-2:])))
        slopes = signal_slopes(table, edges, gradients, np.ones(rates.shape))
        return rates.reshape(Y.shape[:-2]), slopes.transpose(1, 2, 0).reshape(Y.shape)


class WorstFound(OverErrors):
    """A soft maximum over the worst errors found so far: Mutapcic and Boyd's cutting sets.

    That is quick where Eve is nulled. Elsewhere a design can slip past any finite set. Once it has
    done so a few times, the worst errors climb after it at every evaluation. By Danskin's theorem,
    the slopes are still those for errors that stand still.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._rng, self._slips, self._follows = np.random.default_rng(0), 0, False
        self._set: Array | None = None  # for balls of radius 1

    def at(self, known: Array, roots: Array, stage: Stage) -> Rated:
        self._follows = self._slips >= _SLIPS and stage.tolerance < 1e-5  # Not in a race.
        self._errors = self._radii * self._present(known, roots)
        return super().at(known, roots, stage)

    def add_worst_cases(self, layout: ErrorLayout, known: Array, roots: Array) -> Array:
        self._radii, is_first = layout.radii, self._set is None
        fresh = first_errors(known, roots, layout.streams, self._problem.csi.eve_draws, self._rng)
        old = fresh if is_first else self._present(known, roots)
        before = self._leak(heard_with(known, roots, self._radii * old))[0]
        kept = by_rank(old, before, slice(_KEPT))
        starts = np.concatenate([kept[:, :, :2], fresh], axis=2)
        rates, found = gradient_ascent(self._leak, known, roots, self._radii, starts, _STEPS, _CALM)
        found = by_rank(found, rates, slice(0, 7, 3))
        overlooked = rates.max(axis=(2, 3)) - before.max(axis=(2, 3))
        self._slips += not is_first and overlooked.mean() > _SLIP * min(rates.max(), 1)
        # Where she is nulled, an error does as much harm with any phase.
        turned = [found[:, :, :1] * turn for turn in (1j, -1, -1j)]
        kept = kept[:, :, :_FOLLOWED] if self._follows else kept
        self._set = np.concatenate([found, *turned, kept], axis=2)
        return overlooked

    def _present(self, known: Array, roots: Array) -> Array:
        """The worst errors for this design. Ascents begin at the set, so it has one cost."""
        assert self._set is not None
        if not self._follows:
            return self._set
        parts = self._leak, known, roots, self._radii
        return gradient_ascent(*parts, self._set, _FOLLOWING, _CALM)[1]

    def _weighed(self, rates: Array, stage: Stage) -> tuple[Array, Callable[[Array], Array]]:
        """A p-norm, which errs by a share of the rate however small that is."""
        p, top = min(stage.goal.sharpness, _SHARPEST), rates.max(axis=2, keepdims=True).clip(1e-300)
        total = ((ratios := (rates / top).clip(1e-300)) ** p).sum(axis=2, keepdims=True) + 1e-300
        shares = ratios ** (p - 1) * total ** (1 / p - 1)
        return (top * total ** (1 / p))[:, :, 0], lambda slopes: shares * slopes[:, :, None]


class Quantile(OverErrors):
    """The best Eve's rate that only an `outage` of the draws exceed. It stands for the first Eve's.

    It is a weighted mean over the draws of about that rank, which is far smoother than one of them.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        count, outage = problem.csi.eve_draws, problem.network.outage
        width = max(0.7 * min(outage, 1 - outage), 1 / count)
        weights = (1 - (((np.arange(count) + 0.5) / count - 1 + outage) / width) ** 2).clip(0) ** 2
        self._weights = weights / weights.sum()

    def add_worst_cases(self, layout: ErrorLayout, known: Array, roots: Array) -> float:
        if self._problem.csi.correlated or not self._errors.size:
            shape = self._problem.csi.eve_draws, *layout.spreads.shape[1:3], known.shape[-1]
            white = complex_normal(shape, np.random.default_rng(0))
            spreads = np.einsum("ear,ctrs->ceats", layout.rows, layout.spreads)
            self._errors = np.einsum("ceats,dtsj->cdeatj", spreads, white, order="C")[:, None]
        return 0.0

    def _weighed(self, rates: Array, stage: Stage) -> tuple[Array, Callable[[Array], Array]]:
        best, shares = rates.max(axis=3, keepdims=True), np.empty((*rates.shape[:3], 1))
        np.put_along_axis(shares, best.argsort(axis=2), self._weights[:, None], axis=2)
        leaks = np.full((*rates.shape[:2], rates.shape[3]), _IGNORED)
        leaks[..., :1] = (shares * best).sum(axis=2)
        return leaks, lambda slopes: shares * (rates == best) * slopes[:, :, None, :1]
