"""The worst that errors in a ball can do to a rate. `error_layout.py` explains the arrays.

A rate times its case's sign is called its harm. The worst error is the one of the highest harm.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._linalg import Array, Rng, adjoint, complex_normal
from .error_layout import ErrorLayout, grams, heard_with, stacked
from .error_noise import energy, square_root
from .problem import Problem

if TYPE_CHECKING:
    from .s_procedure import Guarantee

# From signals whose first columns are a message's own, to their harm in nats and its slope.
Harm = Callable[[Array], tuple[Array, Array]]
# The ascent ends when no start has gained this many nats, or this share of a small rate, within so
# many steps.
_SETTLED, _PATIENCE = 1e-7, 15
# A search with more starts may also take more steps: so many for each. A few leading starts then
# take further ones.
_STEPS, _LEADING, _FURTHER_STEPS = 5, 3, 100
# Between these SNRs, I + Y Y^H keeps enough digits, and is far quicker than an SVD.
_EXACT_GRAM = 1e-2, 1e6


class Worst(NamedTuple):
    """The worst case at one end of the links."""

    rates: Array  # [channel, case], in nats
    is_proved: bool
    found: tuple[Array, Array] | None = None  # the `worst_errors`, if they were sought


def worst_rates(problem: Problem, Y: Array, W: Array, added: tuple[Array, ...], end: str) -> Worst:
    layout = ErrorLayout(problem, W.shape[-1], added, end)
    heard, (own, masking) = Y[:, layout.heard], _columns_sent(layout, W)
    if own == 1 and end == "b":
        return Worst(_guarantee(layout, *_parts(layout, heard, W, added)).rates, True)
    if own == 1 and masking:
        return Worst(_highest_leaks(layout, *_parts(layout, heard, W, added)).max(axis=2), True)
    found = worst_errors(problem, layout, heard, W, added)
    return Worst(found[0].max(axis=2) * layout.signs[:, 0, 0], own == 1, found)


def worst_received(problem: Problem, Y: Array, W: Array) -> Array:
    """[channel, probe]: the worst energy of their signals Y, in the balls or but for an outage."""
    layout, csi = ErrorLayout(problem, W.shape[-1], (), "p"), problem.csi
    signs = layout.signs[:, 0, 0]
    if problem.network.bounded:
        return np.expm1(signs * worst_errors(problem, layout, Y, W, ())[0][..., 0])
    drawn = heard_with(*_parts(layout, Y, W, ()), layout.drawn(csi.eve_draws, csi.draw_seed))
    harm = signs[:, None] * energy(drawn)[..., 0, 0, 0]
    return signs * np.quantile(harm, 1 - problem.network.outage, axis=2)


def worst_errors(
    problem: Problem, layout: ErrorLayout, Y: Array, W: Array, added: tuple[Array, ...]
) -> tuple[Array, Array]:
    """The highest harm found, as [channel, case, receiver], and the errors N that do it."""
    (known, roots), (own, masking) = _parts(layout, Y, W, added), _columns_sent(layout, W)
    starts = 0 if (own, masking, layout.end) == (1, 0, "e") else problem.csi.eve_draws
    rng = np.random.default_rng(problem.csi.draw_seed)
    errors = first_errors(layout, known, roots, max(starts, 2), rng)
    if own == 1 and layout.end == "b":
        errors[:, :, 2:] = _along(_guarantee(layout, known, roots), known, roots, starts - 2, rng)
    parts = _harm_in(layout), known, roots, layout.radii
    harm, errors = gradient_ascent(*parts, errors, _STEPS * starts, _PATIENCE)
    if starts:
        leading = by_rank(errors, harm, slice(_LEADING))
        finished = _quasi_newton(*parts, leading, _FURTHER_STEPS * starts)
        harm, errors = gradient_ascent(*parts, np.concatenate([leading, finished], axis=2), 0, 0)
    return harm.max(axis=2), by_rank(errors, harm, slice(1))[:, :, 0]


def _parts(
    layout: ErrorLayout, Y: Array, W: Array, added: tuple[Array, ...]
) -> tuple[Array, Array]:
    return layout.known(Y), square_root(grams(layout.signals(W, added)))


def _columns_sent(layout: ErrorLayout, W: Array) -> tuple[int, int]:
    """The most streams that a message sends, which is at least 1, and the most that mask one."""
    is_sent = (abs(W).max(axis=(0, 1)) > 0) @ layout.columns.real
    own, others = (each.sum(axis=1) for each in np.split(is_sent, [layout.streams], axis=1))
    return int(own.max(initial=1)), int((others * (own > 0)).max())


def _highest_leaks(layout: ErrorLayout, known: Array, roots: Array) -> Array:
    """Each Eve's highest rate, where all but one of a message's own columns are zero."""
    from .masked_eve import highest_sinrs  # Loads the compiler.

    merged = np.eye(known.shape[-1])[:, layout.streams - 1 :]
    merged[: layout.streams, 0] = 1
    return np.log1p(highest_sinrs(known @ merged, roots @ merged, layout.radii)[0])


def _guarantee(layout: ErrorLayout, known: Array, roots: Array) -> "Guarantee":
    from .s_procedure import guaranteed_rates  # Loads the compiler.

    return guaranteed_rates(known, roots, layout.radii, layout.streams)


def _along(guarantee: "Guarantee", known: Array, roots: Array, count: int, rng: Rng) -> Array:
    """So many errors that take the most off Y v, each for a v along the guarantee's directions."""
    v = guarantee.directions @ np.exp(2j * np.pi * rng.random((known.shape[-1], count)))
    errors = -np.einsum(
        "cgeak,cgks,cgtjl,cgls->cgseatj", known, v, roots.conj(), v.conj(), optimize=True
    )
    return errors / (_sizes(errors) + 1e-300)


def first_errors(layout: ErrorLayout, known: Array, roots: Array, count: int, rng: Rng) -> Array:
    """[channel, case, start, receiver, antenna, error, column], in balls of radius 1.

    The first start acts along the direction in which the message is heard. That is the worst error
    at an Eve, for one stream that nothing masks. The second also acts on the interference.
    """
    shape = *known.shape[:2], count, *known.shape[2:4], *roots.shape[2:4]
    errors, is_own = complex_normal(shape, rng), np.arange(shape[-1]) < layout.streams
    # If nothing is heard, any antenna will do.
    known = (known + 1e-60 * np.eye(shape[4], 1)) * layout.signs[..., None]
    for start, signs in enumerate([is_own, np.where(is_own, 1, -1)]):
        along = (known * signs)[:, :, :, None] @ roots[:, :, None]
        errors[:, :, start] = along.swapaxes(3, 4) + 1e-120 * errors[:, :, start]
    return errors / _sizes(errors)


def gradient_ascent(
    harm: Harm, known: Array, roots: Array, radii: Array, errors: Array, steps: int, patience: int
) -> tuple[Array, Array]:
    """The highest harm reached from each of these `errors`, and the errors that give it.

    This is projected gradient ascent, with the step lengths of Barzilai and Borwein. It ends early
    after `patience` steps without a gain.
    """
    at, calm = partial(_with_slope, harm, known, roots, radii), 0
    best, slope = at(worst := errors)
    length = 1 / np.sqrt(_inner(slope, slope) + 1e-200)
    for _ in range(steps):
        trial = errors + length * slope
        trial /= np.maximum(_sizes(trial), 1)
        rates, new_slope = at(trial)
        step, is_kept, gains = trial - errors, rates > best - 0.01 * abs(best), rates - best
        bend, moved = _inner(step, slope - new_slope), _inner(step, step)
        longer = moved / np.maximum(bend, moved / (3 * length) + 1e-300)
        length = np.where(is_kept, longer + 1e-9 * length, length / 5).clip(1e-100, 1e100)
        errors, slope = np.where(is_kept, trial, errors), np.where(is_kept, new_slope, slope)
        worst, best = np.where(gains > 0, trial, worst), np.maximum(rates, best)
        calm = calm + 1 if (gains <= _SETTLED * abs(best).clip(max=1)).all() else 0
        if calm >= patience:
            break
    return best[..., 0, 0, 0], worst


def _quasi_newton(
    harm: Harm, known: Array, roots: Array, radii: Array, errors: Array, steps: int
) -> Array:
    """The errors that L-BFGS reaches from these, as X sin|X| / |X| so that they stay in the balls.

    At a high SNR the worst error nulls what masks a message. That peak is too sharp for a gradient.
    """
    from scipy.optimize import minimize  # It takes half a second to import.

    def folded(x: Array) -> tuple[Array, Array]:
        size = _sizes(X := x.view(complex).reshape(errors.shape)) + 1e-100
        return X / size, size

    def cost(x: Array) -> tuple[float, Array]:
        unit, size = folded(x)
        rates, slope = at(unit * np.sin(size))
        along = unit * (unit.conj() * slope).real.sum(axis=(-3, -1), keepdims=True)
        slope = (slope - along) * np.sin(size) / size + along * np.cos(size)
        return rates.sum() / scale, slope.ravel().view(float) / scale

    at, size = partial(_with_slope, harm, known, roots, radii), _sizes(errors) + 1e-100
    scale = -min(abs(at(errors)[0]).max(), 1) - 1e-100
    start = (errors * np.arcsin(size.clip(max=1 - 1e-6)) / size).ravel().view(float)
    options = {"maxiter": steps, "maxcor": 30, "ftol": 1e-12, "gtol": 0.0}
    unit, size = folded(minimize(cost, start, jac=True, method="L-BFGS-B", options=options).x)
    return unit * np.sin(size)


def _with_slope(
    harm: Harm, known: Array, roots: Array, radii: Array, errors: Array
) -> tuple[Array, Array]:
    rates, slope = harm(heard_with(known, roots, radii * errors))
    in_errors = slope.reshape(*slope.shape[:2], -1, slope.shape[-1]) @ adjoint(stacked(roots))
    return rates[..., None, None, None], radii * in_errors.reshape(errors.shape)


def by_rank(errors: Array, harm: Array, ranks: slice) -> Array:
    """Those of the errors that have these ranks, where the one with the highest harm has 0."""
    order = np.argsort(-harm, axis=2)[:, :, ranks, :, None, None, None]
    return np.take_along_axis(errors, order, axis=2)


def as_one_antenna(layout: ErrorLayout, Y: Array) -> Array:
    """A probe's signals as one row, so that its rate is log(1 + the power that it receives)."""
    return Y.reshape(*Y.shape[:-2], 1, -1) if layout.end == "p" else Y


def _harm_in(layout: ErrorLayout) -> Harm:
    def capacity(Y: Array) -> tuple[Array, Array]:
        if 1 in Y.shape[-2:]:
            energy = (Y.real**2 + Y.imag**2).sum(axis=(-2, -1))
            return np.log1p(energy), Y * (2 / (1 + energy))[..., None, None]
        if _EXACT_GRAM[0] < abs(gram := Y @ adjoint(Y)).max() < _EXACT_GRAM[1]:
            gram += np.eye(Y.shape[-2])
            return np.linalg.slogdet(gram)[1], 2 * np.linalg.solve(gram, Y)
        U, sigma, Vh = np.linalg.svd(Y, full_matrices=False)
        return np.log1p(sigma**2).sum(-1), (U * (2 * sigma / (1 + sigma**2))[..., None, :]) @ Vh

    def harm(Y: Array) -> tuple[Array, Array]:
        (rate, slope), streams = capacity(as_one_antenna(layout, Y)), layout.streams
        if Y.shape[-1] > streams:
            masked, in_masking = capacity(Y[..., streams:])
            rate, slope[..., streams:] = rate - masked, slope[..., streams:] - in_masking
        return layout.signs * rate, layout.signs[..., None, None] * slope.reshape(Y.shape)

    return harm


def _sizes(errors: Array) -> Array:
    return np.sqrt((errors.real**2 + errors.imag**2).sum(axis=(-3, -1), keepdims=True))


def _inner(first: Array, second: Array) -> Array:
    return (first.conj() * second).real.sum(axis=(-3, -2, -1), keepdims=True)
