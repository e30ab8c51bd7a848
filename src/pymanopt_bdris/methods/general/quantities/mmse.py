"""MMSE receivers, in forms that keep their digits at any SNR."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import zposv

from ...._linalg import Array, adjoint, norm, picking
from ....model.network import Network
from ....model.problem import Problem
from ....model.table import interfering, table_of

# Past this sum of SNRs, forming G G^H would cost too many digits.
LOUD = 1e9


def mean_square_errors(G: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
    """For E = (I + G G^H)^-1: its diagonal, the product E G, and the product of E with anything."""
    streams, antennas = G.shape
    if streams <= antennas and norm(G) ** 2 < LOUD:
        identity = np.eye(streams, dtype=complex)
        E = zposv(G @ adjoint(G) + identity, identity)[1]  # Twice as fast as NumPy's inverse.
        return E.diagonal().real, E @ G, E.__matmul__
    U, sigma, Vh = np.linalg.svd(G, full_matrices=False)
    left, is_wide = 1 / (1 + sigma**2), streams <= antennas

    def times_E(X: Array) -> Array:
        inside = adjoint(U) @ X
        return (U * left) @ inside + (0 if is_wide else X - U @ inside)

    outside = 0 if is_wide else np.maximum(1 - (abs(U) ** 2).sum(axis=1), 0)
    return abs(U) ** 2 @ left + outside, (U * (sigma * left)) @ Vh, times_E


def filters(G: Array) -> Array:
    """(I + G G^H)^-1 G, for a stack."""
    if len(G) == 1:
        return mean_square_errors(G[0])[1][None]
    if norm(G) ** 2 < LOUD:
        if G.shape[1] > G.shape[2]:
            return G @ np.linalg.inv(adjoint(G) @ G + np.eye(G.shape[2]))
        return np.linalg.solve(G @ adjoint(G) + np.eye(G.shape[1]), G)
    U, sigma, Vh = np.linalg.svd(G, full_matrices=False)
    return (U * (sigma / (1 + sigma**2))[:, None]) @ Vh


def receivers(problem: Problem, Y: Array) -> Array:
    """[channel, row of the table, stream, row of Y]: P, for which interference dY costs |P dY|^2.

    Those are the Bobs' MMSE receivers, over the root of their error. Y is what all hear, whitened.
    """
    antennas, streams, others = _selections(problem.network, problem.streams, Y.shape[-1])
    heard = antennas @ Y[:, None, : antennas.shape[2]]
    quieter = whitener(heard * others)
    own = adjoint(quieter @ heard[..., : streams.shape[1]] @ streams)
    return whitener(own) @ own @ quieter @ antennas


@lru_cache(maxsize=4)
def _selections(network: Network, streams: int, columns: int) -> tuple[Array, Array, Array]:
    """For each Bob's row of the table: his antennas, his streams, and what interferes."""
    (messages, bobs), table = np.nonzero(network.decoders), table_of(network, streams)
    owners = network.owners(sum(network.stream_counts(streams)) + network.noise_columns)
    antennas, own = picking(network.antennas_of[bobs]).mT, picking(owners == messages[:, None])
    return antennas, own, interfering(table, slice(len(bobs)), columns)[:, None]


def whitener(Y: Array) -> Array:
    """A matrix P with P^H P = (I + Y Y^H)^-1."""
    if (rows := Y.shape[-2]) == 1:
        return (1 + np.vecdot(Y, Y).real[..., None]) ** -0.5
    noise = np.broadcast_to(np.eye(rows), (*Y.shape[:-1], rows))
    U, sigma, _ = np.linalg.svd(np.concatenate([Y, noise], axis=-1), full_matrices=False)
    return adjoint(U / sigma[..., None, :])
