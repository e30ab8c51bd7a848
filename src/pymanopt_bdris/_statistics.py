"""Means over random draws, with their confidence intervals.

NaN is no sample. An infinite one marks a draw on which the target was out of reach.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._checks import InputError, as_numpy
from ._linalg import Array

# A normal variable lies within so many standard deviations with a probability of 95%.
_Z = 1.959964


class Estimate(NamedTuple):
    """A mean and the half-width of its 95% confidence interval; NaN where samples are too few."""

    mean: float
    margin: float

    def interval(self, least: float = -math.inf) -> "Interval":
        """The same with its two ends, for a quantity that is never below `least`."""
        mean, margin = self
        return Interval(mean, np.maximum(mean - margin, least), mean + margin)


class Interval(NamedTuple):
    """A mean and the ends of its 95% confidence interval."""

    mean: float
    low: float
    high: float


def estimate(samples: Array) -> Estimate:
    """Student's t interval over the samples that are finite."""
    from scipy.special import stdtrit  # Not above, where every solve would wait for it.

    samples = samples[np.isfinite(samples)]
    if (count := len(samples)) < 2:
        return Estimate(float(samples[0]) if count else math.nan, math.nan)
    margin = stdtrit(count - 1, 0.975) * samples.std(ddof=1) / math.sqrt(count)
    return Estimate(float(samples.mean()), float(margin))


def probability(samples: Array, trials: int) -> Interval:
    """Wilson's interval for the mean of probabilities, each of which comes from so many `trials`.

    It lies between 0 and 1, and bounds the probability of what was never seen. The samples count as
    the number of trials that would give their mean its spread, after Korn and Graubard (1998).
    """
    (mean, margin), count = estimate(samples), int(np.isfinite(samples).sum())
    if not count:
        return Interval(mean, math.nan, math.nan)
    spread = _Z**2 / (count * trials)
    if trials > 1 and margin > 0:
        spread = max(spread, margin**2 / (mean * (1 - mean)))
    root = math.sqrt(spread * mean * (1 - mean) + spread**2 / 4)
    low, high = ((mean + spread / 2 + side * root) / (1 + spread) for side in (-1, 1))
    return Interval(mean, min(low, mean), max(high, mean))


def unreached(samples: Array) -> float:
    """The share of the draws on which the target was out of reach."""
    return float(np.isinf(samples).sum() / max((~np.isnan(samples)).sum(), 1))


def gain(samples: Array, baseline: Array) -> Estimate:
    """The ratio of two means less one, in percent, over the draws that both have."""
    both = ~np.isnan(samples + baseline)
    if not (base := baseline[both].sum()):
        return Estimate(math.nan, math.nan)
    ratio = samples[both].sum() / base
    # The delta method: the ratio varies as the mean of these residuals does.
    residuals = (samples - ratio * baseline)[both] / (base / both.sum())
    return Estimate(100 * float(ratio - 1), 100 * estimate(residuals).margin)


def outage(samples: Array, target: ArrayLike) -> Array:
    """The share of the samples on the last axis that are below each target."""
    targets = as_numpy(target)
    if targets.dtype.kind not in "iuf" or not np.isfinite(targets).all():
        raise InputError(
            f"target must be a finite real number or an array of them, not {target!r}."
        )
    rows = (np.sort(row[~np.isnan(row)]) for row in np.atleast_2d(samples))
    shares = [np.searchsorted(row, targets) / (len(row) or math.nan) for row in rows]
    return np.reshape(shares, samples.shape[:-1] + targets.shape)
