"""The beamformer that suits a problem, and a first guess at W."""

import numpy as np

from ...._linalg import Array, Rng, adjoint, complex_normal, gram_function
from ....model.problem import Problem
from ...stages import FIRST_GAIN
from ..parts import Beamformer
from ..quantities.uncertain import quantities_of
from .direct import DirectBeamformer
from .tracking import CappedBeamformer, TrackingBeamformer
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
    if has_wide_nulls(problem) or problem.csi.correlated:
        return DirectBeamformer(quantities_of(problem), W, problem.channels.shares_power)
    return TrackingBeamformer(problem, quantities_of(problem), W)


def first_guess(problem: Problem, H: Array, rng: Rng) -> Array:
    """Equal powers along the directions that each Bob hears best and the others least.

    Artificial noise begins faint, and is aimed at the Eves in the same way.
    """
    network, H = problem.network, H[:, : problem.network.edges[-1]]
    if is_water_filling(problem):  # It needs none.
        return np.zeros((*H.shape[::2], problem.columns))

    def aimed(rows: slice, count: int) -> Array:
        others = np.delete(H, rows, axis=1)
        room = gram_function(others, lambda gains: (1 + gains / network.bobs) ** -0.5)
        heard = room(adjoint(H[:, rows]))
        if count > heard.shape[-1]:
            heard = np.concatenate([heard, room(complex_normal((*H.shape[::2], count), rng))], 2)
        beams = room(np.linalg.svd(heard, full_matrices=False)[0][..., :count])
        return beams / np.linalg.norm(beams, axis=1, keepdims=True)

    columns = [aimed(rows, problem.streams) for rows in network.rows[: network.bobs]]
    if network.noise_columns:
        columns.append(0.3 * aimed(problem.receivers[1], network.noise_columns))
    return (W := np.concatenate(columns, axis=2)) / np.linalg.norm(W[0])
