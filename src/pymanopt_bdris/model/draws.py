"""How many errors a design sees, and on how many others it is scored.

In a ball they are no draws, but the starts of a search for the worst error.
"""

import numpy as np

from .estimation import FEWEST_LEAKS, MAX_EVE_DRAWS
from .network import Network

# Eve's mean rate is scored on this many draws. Of very many channels, each has fewer.
_MEAN, _FEWEST, _IN_ALL = 2000, 250, 200_000
# A design for an outage sees the first many leaks. It is scored on the second many, and on at least
# the third many draws. The channels of a set share those out.
_LEAKS, _VALIDATION_LEAKS, VALIDATION_DRAWS = 200, 1000, 40_000
# Starts are compared at an outage of at least this.
ROUGH_OUTAGE = 0.05
# The probability of an outage is estimated from so many draws, unless the user chooses.
OUTAGE_DRAWS = 100_000
_BALL_STARTS, _VALIDATION_STARTS = 6, 40


def design_draws(network: Network, channels: int, has_target: bool) -> int:
    """The draws that a design for an outage, a target or a ball sees, unless the user chooses."""
    if network.bounded:
        return _BALL_STARTS
    leaks = max(_LEAKS / channels, 2 * FEWEST_LEAKS)
    return min(int(leaks / min(network.outage, ROUGH_OUTAGE if has_target else 0.1)), MAX_EVE_DRAWS)


def validation_draws(network: Network, channels: int) -> int:
    if network.bounded:
        return _VALIDATION_STARTS
    if not (outage := network.outage):
        return int(np.clip(_IN_ALL // channels, _FEWEST, _MEAN))
    shared = max(VALIDATION_DRAWS, _VALIDATION_LEAKS / outage) / channels
    return int(np.clip(shared, 4 * FEWEST_LEAKS / outage, 10 * MAX_EVE_DRAWS))
