"""The worst rate in a ball of errors: by a formula where there is one, or else by cutting sets.

It follows from what is known of a signal, and from the roots on which the errors act.
`model/error_layout.py` explains those arrays.
"""

import abc
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...._linalg import Array
from ....kernels.stacks import by_columns
from ....model.error_layout import ErrorLayout, heard_with
from ....model.masked_eve import highest_sinrs
from ....model.network import Network
from ....model.problem import Problem
from ....model.s_procedure import guaranteed_rates
from ....model.table import table_of
from ....model.worst_case import as_one_antenna, by_rank, first_errors, gradient_ascent
from ...rate_kernel import row_rates, signal_slopes
from ...stages import Stage

# [channel, case, receiver], and the map from a slope in it to those in what is known and the roots.
Rated = tuple[Array, Callable[[Array], tuple[Array, Array]]]
# The same from the signals under a list of errors, with the map to the slope in those.
Weighed = tuple[Array, Callable[[Array], Array]]
# The most steps of a search for a worse error from scratch, and of following one. Either ends after
# so many steps without a gain.
_STEPS, _FOLLOWING, _CALM = 25, 8, 2
# The old errors that a set keeps, and how many of the set climb after the design.
_KEPT, _FOLLOWED = 34, 10
# A set is never exact, so a sharper maximum would gain nothing.
_SHARPEST = 300.0
# The weight of the S-procedure's barrier, times the stage's sharpness.
_BARRIER = 0.3
_LONE_BOB = Network((0, 1), (1.0,))


class Statistic(Protocol):
    """One number that stands for a rate under all the errors."""

    def at(self, known: Array, roots: Array, stage: Stage) -> Rated: ...

    def add_worst_cases(self, layout: ErrorLayout, known: Array, roots: Array) -> Array | float:
        """Get ready for this design. Returns by how many nats each rate's harm was understated."""


class WorstBobByFormula:
    """The worst rate for one stream, by the S-procedure.

    By Danskin's theorem, its slopes are those for multipliers that stand still.
    """

    _multipliers: Array | None = None

    def add_worst_cases(self, layout: ErrorLayout, known: Array, roots: Array) -> float:
        """Note how far the barrier lifts each rate here, so that it can be taken off again."""
        self._radii = layout.radii
        found = guaranteed_rates(known, roots, self._radii, 1, 1e-3, self._multipliers)
        self._lift = 1e3 * (found.smoothed - found.rates).clip(0)
        return 0.0

    def at(self, known: Array, roots: Array, stage: Stage) -> Rated:
        barrier = _BARRIER / stage.goal.sharpness
        found = guaranteed_rates(known, roots, self._radii, 1, barrier, self._multipliers)
        self._multipliers = found.multipliers

        def back(slopes: Array) -> tuple[Array, Array]:
            in_grams = 2 * slopes[..., None, None] * found.in_grams
            return known @ in_grams[:, :, :1], roots @ in_grams[:, :, 1:]

        return (found.smoothed - barrier * self._lift)[..., None], back


class WorstEveByFormula:
    """The highest rate for one stream, whatever masks it, by the S-procedure.

    The best design often nulls what is known, where that has a kink. The stage rounds it off.
    """

    _multipliers: Array | None = None

    def add_worst_cases(self, layout: ErrorLayout, known: Array, roots: Array) -> float:
        self._radii = layout.radii
        return 0.0

    def at(self, known: Array, roots: Array, stage: Stage) -> Rated:
        given = self._radii, stage.goal.sharpness**-2, self._multipliers
        sinrs, self._multipliers, back = highest_sinrs(known, roots, *given)
        return np.log1p(sinrs), lambda slopes: back(slopes / (1 + sinrs))


class OverErrors(abc.ABC):
    """The rates under a list of errors, which are weighed into one."""

    _errors = np.zeros(0)  # until `add_worst_cases` is first called
    _layout: ErrorLayout

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def at(self, known: Array, roots: Array, stage: Stage) -> Rated:
        values, to_heard = self._weighed(heard_with(known, roots, errors := self._errors), stage)

        def back(slopes: Array) -> tuple[Array, Array]:
            dY = to_heard(slopes)
            flat = errors.reshape(*errors.shape[:2], -1, math.prod(errors.shape[5:]))
            in_roots = (flat.mT @ dY.conj().reshape(*dY.shape[:2], -1, dY.shape[-1])).conj()
            return dY.sum(axis=2), in_roots.reshape(roots.shape)

        return values, back

    @abc.abstractmethod
    def _weighed(self, Y: Array, stage: Stage) -> Weighed: ...

    def _harm(self, Y: Array) -> tuple[Array, Array]:
        """The harm of each signal and its slope. The kernel takes each for a lone Bob's channel."""
        layout, each = self._layout, as_one_antenna(self._layout, Y)
        streams = each.shape[-1] if layout.end == "p" else int(layout.streams)
        table, edges = table_of(_LONE_BOB, streams), np.array([0, each.shape[-2]])
        rates, gradients = row_rates(table, edges, by_columns(each.reshape(-1, *each.shape[-2:])))
        signs = layout.signs * np.ones(Y.shape[:-2])
        slopes = signal_slopes(table, edges, gradients, signs.reshape(rates.shape))
        return signs * rates.reshape(signs.shape), slopes.transpose(1, 2, 0).reshape(Y.shape)


class WorstFound(OverErrors):
    """A soft maximum over the worst errors found so far: Mutapcic and Boyd's cutting sets.

    That is quick, and good enough for a race. But a design can slip past any finite set. So after
    the race, the worst errors climb after it at every evaluation. By Danskin's theorem, the slopes
    are still those for errors that stand still.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._rng, self._follows = np.random.default_rng(0), False
        self._set: Array | None = None  # for balls of radius 1

    def at(self, known: Array, roots: Array, stage: Stage) -> Rated:
        self._follows = stage.tolerance < 1e-5
        self._errors = self._layout.radii * self._present(known, roots)
        return super().at(known, roots, stage)

    def add_worst_cases(self, layout: ErrorLayout, known: Array, roots: Array) -> Array:
        self._layout, radii = layout, layout.radii
        fresh = first_errors(layout, known, roots, self._problem.csi.eve_draws, self._rng)
        old = fresh if self._set is None else self._present(known, roots)
        before = self._harm(heard_with(known, roots, radii * old))[0]
        kept = by_rank(old, before, slice(_KEPT))
        starts = np.concatenate([kept[:, :, :2], fresh], axis=2)
        rates, found = gradient_ascent(self._harm, known, roots, radii, starts, _STEPS, _CALM)
        found = by_rank(found, rates, slice(0, 7, 3))
        overlooked = rates.max(axis=(2, 3)) - before.max(axis=(2, 3))
        # Where a signal is nulled, an error does as much harm with any phase.
        turned = [found[:, :, :1] * turn for turn in (1j, -1, -1j)]
        self._set = np.concatenate([found, *turned, kept], axis=2)
        return overlooked

    def _present(self, known: Array, roots: Array) -> Array:
        """The worst errors for this design. Ascents begin at the set, so it has one cost."""
        assert self._set is not None
        if not self._follows:
            return self._set
        parts = self._harm, known, roots, self._layout.radii
        return gradient_ascent(*parts, self._set[:, :, :_FOLLOWED], _FOLLOWING, _CALM)[1]

    def _weighed(self, Y: Array, stage: Stage) -> Weighed:
        """A p-norm, which errs by a share of the rate however small that is."""
        (harm, in_heard), signs = self._harm(Y), self._layout.signs
        rates, p = (signs * harm).clip(1e-150), signs * min(stage.goal.sharpness, _SHARPEST)
        top = signs * (signs * rates).max(axis=2, keepdims=True)
        total = ((ratios := rates / top) ** p).sum(axis=2, keepdims=True)
        in_heard *= (signs * ratios ** (p - 1) * total ** (1 / p - 1))[..., None, None]
        return (top * total ** (1 / p))[:, :, 0], lambda x: in_heard * x[:, :, None, :, None, None]
