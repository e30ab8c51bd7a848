"""Moves between designs with different numbers of streams.

At high SNR a stream that Eve hears better than Bob costs a fixed number of bits at almost any
power, so it has almost no gradient. No descent removes it; these moves do.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from .._linalg import Array, adjoint, complex_normal, norm
from ..model.problem import Problem
from ..model.rates import white_signals
from .run import Design

# A stream is off below this share of the power that a first guess gives it. So many of the faintest
# that are on may make way for another. The rest keep this share of their amplitude.
_OFF, _LEAVING, _KEPT = 1e-4, 3, 0.7


def stream_rates(problem: Problem, design: Design) -> tuple[Array, Array]:
    """R_b - R_e as a sum over streams, in bits, largest first, and the mixtures that carry them.

    The terms are the logarithms of the eigenvalues of the pencil (I + Y_b^H Y_b, I + Y_e^H Y_e).
    """
    identity = np.eye(design.W.shape[2])
    signals = white_signals(problem, design.W, problem.reflection(design.surface))
    bob, eve, *_ = (np.linalg.qr(np.vstack([Y, identity]), "r") for Y in [*signals, 0 * identity])
    inverse = np.linalg.inv(eve)
    _, ratios, Vh = np.linalg.svd(bob @ inverse)
    return 2 * np.log2(ratios), inverse @ Vh.conj().T


def has_idle_stream(W: Array) -> bool:
    modes = np.linalg.svd(W, compute_uv=False)
    return bool(modes.min() < 1e-2 * modes.max())


def narrowed(design: Design, mixtures: Array) -> Design:
    """The design with only these mixtures of its streams, which keep their terms of the rate."""
    W = design.W @ np.linalg.qr(mixtures)[0]
    if not W.any():  # They carried no power.
        W = design.W[..., np.argsort(-np.linalg.norm(design.W[0], axis=0))[: W.shape[2]]]
    return Design(W / np.linalg.norm(W), design.surface)


def widened(design: Design, places: list[int], rng: np.random.Generator | None = None) -> Design:
    """The design with a new column before each of `places`.

    They are zero, or with `rng` point in random directions and share a hundredth of the power.
    """
    new = np.zeros((*design.W.shape[:2], len(places)))
    if rng is not None:
        new = complex_normal(new.shape, rng)
        new *= 0.1 / norm(new)
    W = np.insert(design.W, places, new, axis=2)
    return Design(W / (norm(W) / len(W) ** 0.5), design.surface)


def switched(problem: Problem, W: Array, guess: Array) -> Iterator[Array]:
    """W with each message's next stream taken from the `guess`: alone, and then for a faint one."""
    owners, W, idle, faintest = problem.owners, W.copy(), [], []
    needed = problem.request.bobs_in_need if problem.request else ()
    for message in range(len(problem.network.messages)):
        own = np.flatnonzero(owners == message)
        W[..., own] = W[..., own] @ adjoint(np.linalg.svd(W[..., own], full_matrices=False)[2])
        has, full = ((abs(X[..., own]) ** 2).sum(axis=(0, 1)) for X in (W, guess))
        used = int((has > _OFF * full).sum())
        idle += own[used : used + 1].tolist()
        if used > (message in needed):
            faintest.append((has[used - 1] / full[used - 1], own[used - 1]))
    columns = np.arange(len(owners))
    for old, new in product([-1, *(column for _, column in sorted(faintest)[:_LEAVING])], idle):
        if old < 0 or owners[old] != owners[new]:
            yield np.where(columns == new, guess, _KEPT * W * (columns != old))
