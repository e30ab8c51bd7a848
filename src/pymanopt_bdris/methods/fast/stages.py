"""The easier problems that a run solves on its way to the real one."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.wiretap import Wiretap
from .curvature import Nulls
from .goal import Goal

# A strong Eve is first turned down to this power gain, then up again by this factor a round.
FIRST_EVE_GAIN = 300.0
EVE_GAIN_GROWTH = 30.0
# Likewise the Bobs, if there are several.
FIRST_BOB_GAIN = 3000.0
# The sharpness, per nat, of soft minima and maxima. The last errs by 3e-5 nats times log(count).
SHARPNESS = (3.0, 30.0, 300.0, 3e3, 3e4)
# The tolerance, in nats, of a stage that only leads on to another.
ROUGH = 1e-2


class Stage(NamedTuple):
    goal: Goal
    attenuation: float = 1.0  # of Eve's power
    tolerance: float = 0.0  # the solver's own holds if that is larger
    # A start is given up if it ends this stage more than this many nats behind the best so far.
    handicap: float = math.inf
    bob_attenuation: float = 1.0


def goal_of(wiretap: Wiretap) -> Goal:
    network, edges = wiretap.network, wiretap.network.edges
    if wiretap.eve_errors is not None:
        draws, height, _ = wiretap.eve_errors.shape
        eves = edges[network.bobs + 1 :]
        edges += tuple(edge + n * height for n in range(1, draws) for edge in eves)
    return Goal(
        np.array(edges),
        network.eves,
        wiretap.streams,
        np.array(network.weights),
        network.objective == "min",
        SHARPNESS[-1],
    )


def nulls_of(wiretap: Wiretap) -> Nulls:
    """Each Bob would rather not hear the other columns, and no Eve should hear the messages.

    The first draw of a drawn Eve stands for them all.
    """
    network, message = wiretap.network, [c // wiretap.streams for c in range(wiretap.columns)]
    nulls = [
        (
            rows.start,
            rows.stop,
            *(k != r if r < network.bobs else k < network.bobs for k in message),
        )
        for r, rows in enumerate(network.rows)
        if r >= network.bobs or len(message) > wiretap.streams
    ]
    return np.array(nulls, np.int64).reshape(len(nulls), 2 + wiretap.columns)


def weaker_eves(goal: Goal, eve_gain: float) -> Iterator[Stage]:
    """The long way along Eve's valley is walked while it is still wide."""
    gain = FIRST_EVE_GAIN
    while eve_gain > 3 * gain:
        yield Stage(goal, eve_gain / gain)
        gain *= EVE_GAIN_GROWTH


def weaker_bobs(stage: Stage, bob_gain: float) -> Iterator[Stage]:
    """What a Bob hears of the others makes such a valley too, so they begin in more noise."""
    gain = FIRST_BOB_GAIN
    while bob_gain > 3 * gain:
        yield stage._replace(bob_attenuation=bob_gain / gain)
        gain *= EVE_GAIN_GROWTH


def sharpening(goal: Goal, first: float = 0.0) -> Iterator[Stage]:
    for sharpness in SHARPNESS[:-1]:
        if sharpness >= first:
            yield Stage(goal._replace(sharpness=sharpness), tolerance=1e-3 / sharpness)


def heats(goal: Goal, has_kinks: bool) -> list[Stage]:
    """Most later starts end at a worse optimum or a known one, and need not be finished."""
    if not has_kinks:
        return [Stage(goal, tolerance=1e-3, handicap=0.03), Stage(goal, tolerance=1e-5, handicap=0)]
    # A soft maximum over Eves and a soft minimum over Bobs each understate the rate this much.
    blur = float(goal.weights.sum()) * math.log(max(goal.eves, 1)) + math.log(goal.weights.size)
    return [
        s._replace(handicap=blur / s.goal.sharpness + 100 * s.tolerance) for s in sharpening(goal)
    ]


def final(goal: Goal, has_kinks: bool) -> Stage:
    """Where kinks are rounded off, a tolerance far below that error would be wasted."""
    return Stage(goal._replace(clipped=goal.weights.size > 1), tolerance=1e-7 * has_kinks)
