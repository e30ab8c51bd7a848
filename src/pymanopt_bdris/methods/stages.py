"""The easier problems that a run solves on its way to the real one."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model.network import Network
from ..model.table import table_of
from .objective import RateObjective

# A strong receiver is first turned down to this power gain, then up again by this factor a round.
FIRST_GAIN = 300.0
GAIN_GROWTH = 30.0
# The sharpness, per nat, of soft minima and maxima. The last errs by 3e-5 nats times log(count).
SHARPNESS = (3.0, 30.0, 300.0, 3e3, 3e4)
# The tolerance, in nats, of a stage that only leads on to another.
ROUGH = 1e-2


class Stage(NamedTuple):
    goal: RateObjective
    attenuation: float = 1.0  # of Eve's power
    tolerance: float = 0.0  # the solver's own holds if that is larger
    # A start is given up if it ends this stage more than this many nats behind the best so far.
    allowed_gap: float = math.inf
    bob_attenuation: float = 1.0
    is_trusting: bool = False  # whether the estimates stand for links that are uncertain


@lru_cache(maxsize=64)
def objective_of(network: Network, streams: int, draws: int) -> RateObjective:
    """The network's objective for kernels, with the Eves repeated for each of any `draws`."""
    edges, bobs = network.edges, network.bobs
    height = edges[-1] - edges[bobs]
    edges += tuple(edge + n * height for n in range(1, draws) for edge in edges[bobs + 1 :])
    weights, minimum = np.array(network.weights) / network.unit, network.objective == "min"
    table = table_of(network, streams, draws)
    return RateObjective(np.array(edges), table, network.eves, weights, minimum, SHARPNESS[-1])


def from_scratch(
    goal: RateObjective,
    network: Network,
    number: int,
    eve_gain: float,
    bob_gain: float,
    antennas: int,
) -> list[Stage]:
    """The stages of start `number`.

    A sum of rates has many optima, which differ in who is switched off. So there the starts take
    turns: at first all Bobs are served, or none is favoured, or one is left out, or one is alone.
    One antenna serves one Bob best, so there being alone comes before being left out.
    """
    choosing, (lap, turn) = network.bobs > 1 and not goal.minimum, divmod(number, network.bobs + 3)
    first = goal._replace(sharpness=SHARPNESS[0]) if network.has_kinks else goal
    if choosing and turn >= 3:
        is_alone = lap % 3 == (0 if antennas == 1 else 1)
        served = (np.arange(network.bobs) == turn - 3) == is_alone
        first = first._replace(weights=goal.weights * served)
        goal = goal._replace(clipped=True)  # The columns of the others may serve as noise.
    elif network.bobs > 1 and not (choosing and turn == 1):
        first = first._replace(fair=True, weights=goal.weights / max(goal.weights.min(), 1))
    # The long way along Eve's valley is walked while it is still wide.
    # Where the messages mask each other, no gradient leads into it. So later laps begin fainter.
    is_nulling = choosing and lap > 0 and turn == 0
    faint = attenuations(eve_gain, 1.0, 10.0) if is_nulling else attenuations(eve_gain)
    stages = [Stage(first, attenuation) for attenuation in faint]
    if network.bobs > 1:
        stages.append(Stage(first))
        # What a Bob hears of the others makes such a valley too, so they begin in more noise.
        noisier = [stages[0]._replace(bob_attenuation=a) for a in attenuations(bob_gain)]
        stages = [s._replace(tolerance=ROUGH) for s in (*noisier, *stages)]
    if number or network.has_kinks:
        stages += screening_stages(goal, network.has_kinks)
    return [*stages, _final(goal, network.has_kinks)]


def from_design(goal: RateObjective, network: Network) -> list[Stage]:
    """The stages after a given design. Nobody is turned down, so the rate can only rise."""
    last = _final(goal, network.has_kinks)
    return [*(_sharpening(last.goal, first=SHARPNESS[2]) if network.has_kinks else ()), last]


def attenuations(
    gain: float, level: float = FIRST_GAIN, growth: float = GAIN_GROWTH
) -> Iterator[float]:
    """By how much a receiver with this power gain is turned down, round by round."""
    while gain > 3 * level:
        yield gain / level
        level *= growth


def _sharpening(goal: RateObjective, first: float = 0.0) -> Iterator[Stage]:
    for sharpness in SHARPNESS[:-1]:
        if sharpness >= first:
            yield Stage(goal._replace(sharpness=sharpness), tolerance=1e-3 / sharpness)


def screening_stages(goal: RateObjective, has_kinks: bool) -> list[Stage]:
    """Rough stages after which a start that is behind the best one is given up."""
    if not has_kinks:
        return [
            Stage(goal, tolerance=1e-3, allowed_gap=0.03),
            Stage(goal, tolerance=1e-5, allowed_gap=0),
        ]
    # A soft maximum over Eves and a soft minimum over Bobs each understate the rate this much.
    blur = float(goal.weights.clip(max=1).sum()) * math.log(max(goal.eves, 1)) + math.log(
        goal.weights.size
    )
    return [
        s._replace(allowed_gap=blur / s.goal.sharpness + 100 * s.tolerance)
        for s in _sharpening(goal)
    ]


def _final(goal: RateObjective, has_kinks: bool) -> Stage:
    """The last stage. With kinks, a tolerance far below their rounding would be wasted."""
    clipped = goal._replace(clipped=True) if goal.weights.size > 1 else goal
    return Stage(clipped, tolerance=1e-7 * has_kinks)
