"""The beamformer that suits a problem, and a first guess at W."""

from itertools import pairwise

import numpy as np

from ...._linalg import Array, Rng, adjoint, complex_normal, gram_function
from ....model.problem import Problem
from ...stages import FIRST_GAIN
from ..parts import Beamformer
from ..quantities.uncertain import quantities_of
from .capped import CappedBeamformer
from .direct import DirectBeamformer
from .senders import blocks_of
from .tracking import TrackingBeamformer
from .water_filling import WaterFilling, is_water_filling


def has_wide_nulls(problem: Problem) -> bool:
    """Whether the one thing to avoid is one Eve, who is so faint that her null is wide."""
    is_alone = problem.columns == problem.streams and problem.network.eves <= 1
    is_sharp = problem.request or problem.network.bounded
    return is_alone and problem.eve_gain < 3 * FIRST_GAIN and not is_sharp


def beamformer_for(problem: Problem, W: Array) -> Beamformer:
    """The part that starts from this W. Correlated errors are mostly large, and widen the nulls."""
    if problem.request:
        return CappedBeamformer(problem, problem.request, W)
    if is_water_filling(problem):
        return WaterFilling(problem)
    if has_wide_nulls(problem) or problem.has_correlated_noise:
        return DirectBeamformer(quantities_of(problem), W, problem.channels.shares_power)
    return TrackingBeamformer(problem, quantities_of(problem), W)


def first_guess(problem: Problem, H: Array, rng: Rng) -> Array:
    """Beams along the directions that each message's Bobs hear best, and all others least.

    A message is fainter for each that is removed before it. Artificial noise begins faint, and is
    aimed at the Eves in the same way. Every Alice has all her power.
    """
    network, H = problem.network, H[:, : problem.network.edges[-1]]
    if is_water_filling(problem):  # It needs none.
        return np.zeros((*H.shape[::2], problem.columns))
    W, owners = np.zeros((*H.shape[::2], problem.columns), complex), problem.owners
    receivers = np.repeat(np.arange(len(network.rows)), np.diff(network.edges))
    support, depths = problem.support(problem.columns), network.removed.sum(axis=1)
    for first, last in pairwise([*blocks_of(owners, support).tolist(), len(owners)]):
        is_noise = owners[first] == len(depths)
        hears = np.arange(len(network.rows)) >= network.bobs
        if not is_noise:
            hears = np.concatenate([network.decoders[owners[first]], np.zeros(network.eves, bool)])
        links = H[:, :, (antennas := support[:, first])]
        beams = _aimed(links, hears[receivers], last - first, network.users / network.alices, rng)
        W[:, antennas, first:last] = beams * (0.3 if is_noise else 0.5 ** depths[owners[first]])
    powers = problem.alice_powers(W[:1])[0, problem.alice_of, None]
    return W * np.sqrt(problem.caps[problem.alice_of, None] / (powers + 1e-300))


def _aimed(H: Array, wanted: Array, count: int, beams: float, rng: Rng) -> Array:
    """So many unit beams to the `wanted` rows, where so many `beams` share the power."""
    room = gram_function(H[:, ~wanted], lambda gains: (1 + gains / beams) ** -0.5)
    heard = room(adjoint(H[:, wanted]))
    if count > heard.shape[-1]:
        heard = np.concatenate([heard, room(complex_normal((*H.shape[::2], count), rng))], 2)
    aimed = room(np.linalg.svd(heard, full_matrices=False)[0][..., :count])
    return aimed / np.linalg.norm(aimed, axis=1, keepdims=True)
