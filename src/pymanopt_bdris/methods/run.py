"""What a method hands back."""

import math
from enum import Enum
from typing import NamedTuple

from .._linalg import Array
from ..circuits.circuit import Circuit
from ..model.surface import Surface

# From a cost in nats to a rate in bits.
BITS = -1 / math.log(2)


class Status(Enum):
    """Why a method stopped. The design is feasible and its rate exact in every case."""

    CONVERGED = "The design is stationary to the method's tolerance."
    ITERATION_LIMIT = "The method ran out of rounds before it converged. Raise max_rounds."
    TIME_LIMIT = "The method ran out of time before it converged. Raise max_time."
    STALLED = (
        "The method could make no more progress, short of a stationary point. "
        "Try more starts, or another method."
    )
    STOPPED = "The callback stopped the method before it converged."
    FEASIBLE = "Your own algorithm made this design, which meets every constraint."

    @property
    def is_success(self) -> bool:
        return self in (Status.CONVERGED, Status.FEASIBLE)

    @property
    def message(self) -> str:
        return self.value


class Design(NamedTuple):
    """A beamformer of at most unit norm, with a first axis for the channels, and a surface."""

    W: Array
    surface: Surface
    multipliers: Array | None = None  # with which the default solver found it, to go on from


class Run(NamedTuple):
    """The end of one start of one method."""

    design: Design
    status: Status
    history: dict[str, Array]
    gains: tuple[float, ...] = ()  # of Bob's best modes under the best surface for each, if known
    abandoned: bool = False  # given up, because an earlier start had already done better
    circuit: Circuit | None = None  # that makes the surface
    prices: Array | None = None  # of a request's limits
