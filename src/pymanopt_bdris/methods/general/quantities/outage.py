"""Rates that hold on all but an `outage` of the draws, and the probability of missing a target.

Each quantile is a weighted mean over the draws of about its rank, which is far smoother than one
of them.
"""

from typing import Any

import numpy as np

from ...._linalg import Array
from ....kernels.stacks import by_columns
from ....model.error_layout import ErrorLayout, heard_with
from ....model.error_noise import energy
from ....model.problem import Problem
from ...rate_kernel import row_rates, signal_slopes
from ...stages import Stage
from .mean_kernels import SHARPER
from .rates import louder
from .worst import OverErrors, Rated, Weighed

# Stands for the rate of a Bob who does not count, and with a minus for that of such an Eve.
_IGNORED = 1e4
# A draw counts as an outage by degrees, over this share of the rate's standard deviation. Without
# draws it does so over the second share of the target.
_BLUR, _BLUR_IF_EXACT = 0.1, 0.2
# Beside the draws that have weight and the worse ones, this share more is kept, if that makes over
# so many. They are picked anew once the signals on the first few draws move by the last share.
_SPARE, _FEW, _PROBED, _MOVED = 0.3, 50, 8, 0.1


class Quantile(OverErrors):
    """The harm at a case's worst receiver that only an `outage` of the draws exceed."""

    _picks = True  # whether the harmless draws may be left out

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        count, outage = problem.csi.eve_draws, problem.network.outage
        width = max(0.7 * min(outage, 1 - outage), 1 / count)
        weights = (1 - (((np.arange(count) + 0.5) / count - 1 + outage) / width) ** 2).clip(0) ** 2
        self._weights = weights / weights.sum()

    def add_worst_cases(self, layout: ErrorLayout, known: Array, roots: Array) -> float:
        if self._problem.csi.correlated or not self._errors.size:
            self._layout, self._ranked_at = layout, np.zeros(0)
            self._errors = self._all = layout.drawn(self._problem.csi.eve_draws)
        return 0.0

    def at(self, known: Array, roots: Array, stage: Stage) -> Rated:
        """Only the most harmful draws count. They are picked anew once the signals have changed."""
        kept = np.count_nonzero(self._weights.cumsum()) * (1 + _SPARE)
        if self._picks and _FEW < kept < len(self._weights) / 2:
            here = heard_with(known, roots, self._all[:, :, :_PROBED])
            last = self._ranked_at if self._ranked_at.size else 0 * here
            if (energy(here - last).sum(2) > _MOVED**2 * energy(here).sum(2)).any():
                harm = self._harm(heard_with(known, roots, self._all))[0].max(axis=3)
                order = np.argpartition(-harm, int(kept))[..., : int(kept), None, None, None, None]
                self._errors, self._ranked_at = np.take_along_axis(self._all, order, axis=2), here
        return super().at(known, roots, stage)

    def _weighed(self, Y: Array, stage: Stage) -> Weighed:
        """The first receiver stands for them all."""
        (harm, in_heard), signs = self._harm(Y), self._layout.signs
        shares = signs * self._shares(worst := harm.max(axis=3))[..., None]
        values = np.full((*harm.shape[:2], harm.shape[3]), -_IGNORED)
        values[..., 0] = np.vecdot(shares[..., 0], worst)
        in_heard *= (shares * (harm == worst[..., None]))[..., None, None]
        return values, lambda slopes: in_heard * slopes[:, :, None, :1, None, None]

    def _shares(self, harm: Array) -> Array:
        """The weight of each draw. They are on the last axis."""
        shares, weights = np.empty(harm.shape), self._weights[-harm.shape[-1] :]
        np.put_along_axis(shares, harm.argsort(), weights, axis=-1)
        return shares


class JointQuantiles(Quantile):
    """Every row of the table, where the errors of the Bobs and the Eves are drawn together.

    A message's first Bob has the quantile of its rate. The first Eve has what then leaves the
    quantile of its secrecy rate, or her own quantile if that is asked about. With a
    `secrecy_target`, each message's secrecy rate on each draw follows the rows.
    """

    _picks = False

    def __init__(self, problem: Problem, names_eve: bool, has_target: bool) -> None:
        super().__init__(problem)
        self._names_eve, self._has_target = names_eve, has_target

    def _weighed(self, Y: Array, stage: Stage) -> Weighed:
        (table, edges), (count, _, draws, *_) = (stage.goal.table, stage.goal.edges), Y.shape
        first, eves, sharpness = table.first, stage.goal.eves, stage.goal.sharpness
        white = louder(stage, np.arange(edges[-1]) < self._problem.bob_rows) ** -0.5
        (signals := by_columns(Y.reshape(-1, *Y.shape[-2:])))[:] *= white
        rates, gradients = row_rates(table, edges, signals)
        rates = np.ascontiguousarray(rates.reshape(count, draws, -1).mT)
        own, in_bobs = _soft(rates[:, : first[-1]], counts := np.diff(first), -SHARPER * sharpness)
        leak, in_eves = _soft(rates[:, first[-1] :], np.full(len(counts), eves), sharpness)
        for_own = self._shares(-own)
        for_leak = self._shares(leak if self._names_eve else leak - own) if eves else for_own
        mixed = 0 if self._names_eve else for_own - for_leak  # the Bobs' weights in the Eve's row
        first_eves = first[-1] + eves * np.arange(len(counts) * bool(eves))
        values = np.full(rates.shape[:2], -_IGNORED)
        values[:, : first[-1]], values[:, first[:-1]] = _IGNORED, np.vecdot(for_own, own)
        values[:, first_eves] = (for_leak * leak + mixed * own).sum(axis=2)[:, : len(first_eves)]

        def back(slopes: Array) -> Array:
            in_leaks = slopes[:, first_eves, None] if eves else 0.0
            by_draw = slopes[:, rates.shape[1] :].reshape(own.shape) if self._has_target else 0.0
            in_own = slopes[:, first[:-1], None] * for_own + in_leaks * mixed + by_draw
            at_eves = in_eves * (in_leaks * for_leak - by_draw).repeat(eves, axis=1)
            in_rates = np.concatenate([in_bobs * in_own.repeat(counts, axis=1), at_eves], axis=1)
            in_rates = np.ascontiguousarray(in_rates.mT).reshape(count * draws, -1)
            dY = white * signal_slopes(table, edges, gradients, in_rates)
            return dY.transpose(1, 2, 0).reshape(Y.shape)

        return np.hstack([values, *[(own - leak).reshape(count, -1)] * self._has_target]), back


def _soft(rates: Array, counts: Array, p: float) -> tuple[Array, Any]:
    """The p-norm of each message's so many rows, and its slopes. It is 0 if there are none."""
    if counts.max() <= 1:
        return rates if rates.size else np.zeros((len(rates), len(counts), 1)), 1.0
    rates, starts = rates.clip(1e-150), counts.cumsum() - counts
    top = (np.maximum if p > 0 else np.minimum).reduceat(rates, starts, axis=1)
    logs = np.log(rates / top.repeat(counts, axis=1))
    total = np.add.reduceat(np.exp((p * logs).clip(-100)), starts, axis=1)
    slopes = np.exp(((p - 1) * logs).clip(-100)) * (total ** (1 / p - 1)).repeat(counts, axis=1)
    return top * total ** (1 / p), slopes


def smooth_outage(rates: Array, target: float) -> tuple[float, Array]:
    """About the share of these rates that are below the target, and its slopes in them.

    Above a half it grows without bound, so that it has a slope however far off the target is.
    """
    blur = _BLUR * rates.std() + target * (_BLUR_IF_EXACT if rates.size == 1 else 1e-6)
    margins = (rates - target) / blur
    below, above = -np.logaddexp(0, margins), -np.logaddexp(0, -margins)  # as logarithms
    side = 1 if np.exp(below).mean() < 0.5 else -1  # The smaller share keeps its digits.
    logs, others = (below, above)[::side]
    terms = np.exp(logs - logs.max())
    share = logs.max() + np.log(terms.mean())
    value = np.exp(share) if side > 0 else (1 - np.log(2) - share) / 2
    slopes = -(value if side > 0 else 0.5) * terms / terms.sum() * np.exp(others) / blur
    in_blur = _BLUR * (rates - rates.mean()) / (rates.size * rates.std() + 1e-300)
    return value, slopes - np.vdot(slopes, margins) * in_blur
