"""What the errors on Eve's links can do to each message, and the worst that they can do.

An error R^(1/2) N on a link that carries the signal S adds R^(1/2) N S to what she hears. Only
S^H S matters of S, so its square root stands in for it. N then has one entry for each of her
antennas and each column that she faces, however large the surface is.
"""

import math
from collections.abc import Callable

import numpy as np

from .._linalg import Array, Rng, adjoint, as_stack, complex_normal, picking
from .error_noise import square_root
from .estimation import variances
from .network import Network
from .problem import Problem
from .table import interfering, table_of

# From signals whose first columns are a message's own, to its rates in nats and their slopes.
Leak = Callable[[Array], tuple[Array, Array]]
# The ascent ends when no start has gained this many nats, or this share of a small rate, within so
# many steps.
_SETTLED, _PATIENCE = 1e-7, 15
# A search with more starts may also take more steps: so many for each. A few leading starts then
# take further ones.
_STEPS, _LEADING, _FURTHER_STEPS = 5, 4, 30
# Between these SNRs, I + Y Y^H keeps enough digits, and is far quicker than an SVD.
_EXACT_GRAM = 1e-2, 1e6


class ErrorLayout:
    """Arranges arrays by message and by Eve. Eves with fewer antennas get rows of zeros.

    Attributes:
        columns: [message, column of W, column that an Eve faces], with entries 0 and 1. The
            first `streams` that she faces are the message's own, and the rest mask it.
        rows: [Eve, her antenna, row among all the Eves'], likewise.
        spreads: [channel, error, row, row]: R^(1/2) for each error.
    """

    def __init__(self, problem: Problem, columns: int, added: tuple[Array, ...]) -> None:
        self._problem, network, self._eves = problem, problem.network, problem.receivers[1]
        eves, (own, masking) = network.rows[network.bobs :], _faced(network, columns)
        self.streams = own.sum(axis=1).max()
        self.columns = np.concatenate([picking(own), picking(masking)], axis=2)
        sizes, first = [each.stop - each.start for each in eves], self._eves.start
        self.rows = np.zeros((len(eves), max(sizes), sum(sizes)), complex)
        for eve, each, size in zip(self.rows, eves, sizes, strict=True):
            eve[:size, each.start - first : each.stop - first] = np.eye(size)
        self._white = [] if problem.csi.correlated else _white_sources(problem)
        covariances = [R for R, _ in self._sources(added)]
        self._felt = [n for n, R in enumerate(covariances) if R.any()] or [0]
        each_channel = [covariances[n] * np.ones((problem.count, 1, 1)) for n in self._felt]
        self.spreads = square_root(np.stack(each_channel, axis=1))

    @property
    def radii(self) -> Array:
        """[channel, 1, 1, Eve, antenna, error, 1]: those of the balls, on each antenna."""
        radii = np.einsum("ear,ctrr->ceat", self.rows, self.spreads).real
        return radii[:, None, None, ..., None]

    def is_direct(self, error: int) -> bool:
        """Whether this error of a ball is on H_ae. The others are on H_ie."""
        return error == 0 and "H_ae" in self._problem.csi.errors

    def known(self, Y: Array) -> Array:
        """[channel, message, Eve, antenna, column], from what all receivers hear of W."""
        return self.rows @ (Y[:, None, self._eves] @ self.columns)[:, :, None]

    def maps(self, added: tuple[Array, ...]) -> list[Array | None]:
        """For each error, the matrix that turns W into S, or None if S is W."""
        sources = self._sources(added)
        return [sources[n][1] for n in self._felt]

    def signals(self, W: Array, added: tuple[Array, ...]) -> list[Array]:
        """For each error, S as [channel, message, row, column]."""
        sent = np.broadcast_to(W, (self._problem.count, *W.shape[1:]))[:, None] @ self.columns
        return [sent if M is None else as_stack(M)[:, None] @ sent for M in self.maps(added)]

    def _sources(self, added: tuple[Array, ...]) -> list[tuple[Array, Array | None]]:
        sources = () if self._white else self._problem.error_noise.sources(added)
        return self._white or [(R[:, self._eves, self._eves], M) for R, M in sources]


def _faced(network: Network, columns: int) -> tuple[Array, Array]:
    """[message, column]: whether it is the message's own, and whether it masks it at an Eve."""
    table = table_of(network, network.streams_in(columns))
    own = network.owners(columns) == np.arange(len(table.first) - 1)[:, None]
    return own, interfering(table, slice(table.first[-1], None, network.eves), columns)


def _white_sources(problem: Problem) -> list[tuple[Array, Array | None]]:
    """A unitary Theta leaves S^H S as it is, and so the errors are the same for all of them."""
    c, snr = problem.channels, problem.power / problem.noises[-1]
    direct, arriving, reflected = variances(problem.csi.errors, "H_ae", "H_ai", "H_ie")
    identity, heard = snr * np.eye(c.eve_antennas), as_stack(c.H_ie)
    on_W = (direct + arriving * reflected * c.elements) * identity
    on_W = on_W + snr * arriving * (heard @ adjoint(heard))
    incident = np.asarray(np.linalg.qr(as_stack(c.H_ai), mode="r"))
    return [(on_W, None), (reflected * identity, incident)]


def grams(signals: list[Array]) -> Array:
    """[channel, message, error, column, column]: S^H S."""
    return np.stack([adjoint(S) @ S for S in signals], axis=2)


def heard_with(known: Array, roots: Array, errors: Array) -> Array:
    """[channel, message, draw, Eve, antenna, column], for these values of R^(1/2) N."""
    added = errors.reshape(*errors.shape[:2], -1, math.prod(errors.shape[5:])) @ _stacked(roots)
    return known[:, :, None] + added.reshape(*known.shape[:2], -1, *known.shape[2:])


def has_formula(problem: Problem, W: Array) -> bool:
    """Whether each message has at most one stream, and nothing masks it."""
    is_sent = abs(W).max(axis=(0, 1)) > 0
    own, masking = ((each & is_sent).sum(axis=1) for each in _faced(problem.network, len(is_sent)))
    return bool(((own == 0) | (own + masking == 1)).all())


def worst_case(problem: Problem, Y: Array, W: Array, added: tuple[Array, ...]) -> tuple[Array, ...]:
    """Each Eve's worst rates, as [channel, message, Eve], and the errors N that give them."""
    layout = ErrorLayout(problem, W.shape[-1], added)
    rng = np.random.default_rng(problem.csi.draw_seed)
    known, roots = layout.known(Y), square_root(grams(layout.signals(W, added)))
    starts = 0 if has_formula(problem, W) else problem.csi.eve_draws
    errors = first_errors(known, roots, layout.streams, max(starts, 2), rng)
    parts = _leak_of(layout.streams), known, roots, layout.radii
    rates, errors = gradient_ascent(*parts, errors, _STEPS * starts, _PATIENCE)
    leading = by_rank(errors, rates, slice(_LEADING))
    rates, errors = gradient_ascent(*parts, leading, _FURTHER_STEPS * starts, 5 * _PATIENCE)
    return rates.max(axis=2), by_rank(errors, rates, slice(1))[:, :, 0]


def first_errors(known: Array, roots: Array, streams: int, count: int, rng: Rng) -> Array:
    """[channel, message, start, Eve, antenna, error, column], in balls of radius 1.

    The first start makes the message louder along the direction in which it is heard. That is the
    worst error if it has one stream and nothing masks it. The second also turns the masking down.
    """
    shape = *known.shape[:2], count, *known.shape[2:4], *roots.shape[2:4]
    errors, is_own = complex_normal(shape, rng), np.arange(shape[-1]) < streams
    known = known + 1e-60 * np.eye(shape[4], 1)  # If nothing is heard, any antenna will do.
    for start, signs in enumerate([is_own, np.where(is_own, 1, -1)]):
        along = (known * signs)[:, :, :, None] @ roots[:, :, None]
        errors[:, :, start] = along.swapaxes(3, 4) + 1e-120 * errors[:, :, start]
    return errors / _sizes(errors)


def gradient_ascent(
    leak: Leak, known: Array, roots: Array, radii: Array, errors: Array, steps: int, patience: int
) -> tuple[Array, Array]:
    """The highest rate reached from each of these `errors`, and the errors that give it.

    This is projected gradient ascent, with the step lengths of Barzilai and Borwein. It ends early
    after `patience` steps without a gain.
    """

    def at(errors: Array) -> tuple[Array, Array]:
        rates, slope = leak(heard_with(known, roots, radii * errors))
        in_errors = slope.reshape(*slope.shape[:2], -1, slope.shape[-1]) @ pulling
        return rates[..., None, None, None], radii * in_errors.reshape(errors.shape)

    pulling, calm = adjoint(_stacked(roots)), 0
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
        calm = calm + 1 if (gains <= _SETTLED * best.clip(max=1)).all() else 0
        if calm >= patience:
            break
    return best[..., 0, 0, 0], worst


def by_rank(errors: Array, rates: Array, ranks: slice) -> Array:
    """Those of the errors that have these ranks, where the one with the highest rate has 0."""
    order = np.argsort(-rates, axis=2)[:, :, ranks, :, None, None, None]
    return np.take_along_axis(errors, order, axis=2)


def _leak_of(streams: int) -> Leak:
    def capacity(Y: Array) -> tuple[Array, Array]:
        if 1 in Y.shape[-2:]:
            energy = (Y.real**2 + Y.imag**2).sum(axis=(-2, -1))
            return np.log1p(energy), Y * (2 / (1 + energy))[..., None, None]
        if _EXACT_GRAM[0] < abs(gram := Y @ adjoint(Y)).max() < _EXACT_GRAM[1]:
            gram += np.eye(Y.shape[-2])
            return np.linalg.slogdet(gram)[1], 2 * np.linalg.solve(gram, Y)
        U, sigma, Vh = np.linalg.svd(Y, full_matrices=False)
        return np.log1p(sigma**2).sum(-1), (U * (2 * sigma / (1 + sigma**2))[..., None, :]) @ Vh

    def leak(Y: Array) -> tuple[Array, Array]:
        rate, slope = capacity(Y)
        if Y.shape[-1] > streams:
            masked, in_masking = capacity(Y[..., streams:])
            rate, slope[..., streams:] = rate - masked, slope[..., streams:] - in_masking
        return rate, slope

    return leak


def _stacked(roots: Array) -> Array:
    return roots.reshape(*roots.shape[:2], -1, roots.shape[-1])


def _sizes(errors: Array) -> Array:
    return np.sqrt((errors.real**2 + errors.imag**2).sum(axis=(-3, -1), keepdims=True))


def _inner(first: Array, second: Array) -> Array:
    return (first.conj() * second).real.sum(axis=(-3, -2, -1), keepdims=True)
