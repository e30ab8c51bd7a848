"""The beamformer for many channels: its kind, where it begins, and its stages."""

import numpy as np

from ..._linalg import Array, adjoint, complex_normal, gram_function
from ...model.wiretaps import Wiretaps
from ..fast.stages import FIRST_GAIN, ROUGH, Stage, from_scratch, goal_of
from .carried import Carried
from .filling import Filling
from .held import Held

Beams = Filling | Held

# Of the soft maxima and minima, per nat: in the race, and then for the winner.
# The last is followed to this many nats.
_RACING, _SHARPNESS, _AT_KINKS = 30.0, (150.0, 1e3, 1e4), 1e-9
# In this share of his noise, Bob is worth serving on nearly every subcarrier.
_QUIET = 0.05


def has_closed_form(wiretaps: Wiretaps) -> bool:
    return wiretaps.network.bobs == 1 and not (wiretaps.network.eves or wiretaps.errors)


def is_soft(wiretaps: Wiretaps) -> bool:
    """Whether the one thing to avoid is one Eve, who is so faint that her null is wide."""
    return (
        wiretaps.columns == wiretaps.streams
        and wiretaps.network.eves <= 1
        and (wiretaps.eve_gain < 3 * FIRST_GAIN)
    )


def beams_for(wiretaps: Wiretaps, stage: Stage, W: Array) -> Beams:
    kind = Held if is_soft(wiretaps) else Carried
    return Filling(wiretaps, stage) if has_closed_form(wiretaps) else kind(wiretaps, stage, W)


def first_guess(wiretaps: Wiretaps, H: Array, rng: np.random.Generator) -> Array:
    """Equal powers along the directions that each Bob hears best and the others least.

    Artificial noise begins faint, and is aimed at the Eves in the same way.
    """
    network = wiretaps.network

    def aimed(rows: slice, count: int) -> Array:
        others = np.delete(H, rows, axis=1)
        room = gram_function(others, lambda gains: (1 + gains / network.bobs) ** -0.5)
        heard = room(adjoint(H[:, rows]))
        if count > heard.shape[-1]:
            heard = np.concatenate(
                [heard, room(complex_normal((*H.shape[::2], count), rng))], axis=2
            )
        beams = room(np.linalg.svd(heard, full_matrices=False)[0][..., :count])
        return beams / np.linalg.norm(beams, axis=1, keepdims=True)

    columns = [aimed(rows, wiretaps.streams) for rows in network.rows[: network.bobs]]
    if network.noise_columns:
        columns.append(0.3 * aimed(wiretaps.receivers[1], network.noise_columns))
    return np.concatenate(columns, axis=2)


def to_the_race(wiretaps: Wiretaps, number: int | None) -> list[Stage]:
    """The easier problems of start `number`, and last the one on which the starts are compared.

    A design that goes on has no number, and needs no easier ones.
    """
    network = wiretaps.network
    goal = goal_of(network, wiretaps.streams, 0)._replace(sharpness=_RACING)
    given = wiretaps.eve_gain, wiretaps.interference_gain, wiretaps.antennas
    easier = [
        stage._replace(tolerance=ROUGH)
        for stage in ([] if number is None else from_scratch(goal, network, number % 2, *given))
        if stage.attenuation > 1 or stage.bob_attenuation > 1 or stage.goal.fair
    ]
    if not (easier or number is None or has_closed_form(wiretaps)):
        easier = [Stage(goal, tolerance=10 * ROUGH, bob_attenuation=_QUIET)]
    return [*easier, Stage(goal, tolerance=1e-5)]


def to_the_end(wiretaps: Wiretaps, tolerance: float) -> list[Stage]:
    goal = goal_of(wiretaps.network, wiretaps.streams, 0)._replace(clipped=True)
    if not wiretaps.network.has_kinks:
        return [Stage(goal, tolerance=tolerance)]
    return [
        Stage(
            goal._replace(sharpness=each),
            tolerance=max(tolerance, _AT_KINKS * _SHARPNESS[-1] / each),
        )
        for each in _SHARPNESS
    ]
