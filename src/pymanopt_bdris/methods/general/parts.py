"""What each part of the general solver has to offer.

A slope has the shape of what it belongs to: a change in a complex H changes the cost by
Re <slope, change>. A part's unknowns are real, and are zero at its present design.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._linalg import Array
from ...model.surface import Surface
from ..stages import Stage

NO_UNKNOWNS = np.zeros(0)


class Response(NamedTuple):
    """What a surface makes of the links."""

    H: Array  # channels x rows x antennas, whitened
    noise: tuple[Array, ...] = ()  # that it adds beyond the whitened noise; see `Problem.added_by`


class Chart(NamedTuple):
    """Coordinates around a part's present design."""

    scales: Array  # of the unknowns: about one over the root of the cost's curvature in each
    steps: int = 0  # after which a new chart serves better than the memory of this one, if any


class Stiffness(NamedTuple):
    """About how much a change in W costs, to second order."""

    P: Array  # a change dY in what is heard costs |P dY|^2
    price: Any  # any change dW costs this times |dW|^2, on each channel or on all
    weight: float  # that of a typical Bob's rate in the cost


# Values, with the map from slopes in them to slopes in the response and in their other input.
Differentiated = tuple[Array, Callable[[Array], tuple[Response, Array]]]


class SurfacePart(Protocol):
    response: Response

    def chart(self, slope: Response) -> Chart:
        """`slope` is the cost's, at the present response."""

    def at(self, x: Array) -> tuple[Response, Callable[[Response], Array]]:
        """The response, and the map from a slope in it to the slope in x."""

    def move(self, x: Array) -> None: ...

    def surface(self) -> Surface:
        """The Theta that it stands for."""


class Goal(Protocol):
    """One without multipliers needs only `stage` and `at`."""

    stage: Stage

    def at(self, quantities: Array) -> tuple[float, Array]:
        """The cost, and its slope in the quantities."""

    def after_chart(self, quantities: Array) -> float:
        """Update multipliers that suit a whole chart. Returns what is to gain as they settle."""
        return 0.0

    def pause(self, quantities: Array, least_gain: float) -> float:
        """The predicted gain at which to pause for an `update`, or 0 if none is due."""
        return 0.0

    def update(self, quantities: Array) -> None:
        """Update multipliers while the descent goes on, with all that it has learnt."""
        return None


class Quantities(Protocol):
    def at(self, response: Response, W: Array, stage: Stage) -> Differentiated: ...

    def review(self, response: Response, W: Array, stage: Stage) -> float:
        """Look for what they overlook at this design, and heed it. Returns its cost in nats."""
        return 0.0


class Beamformer(Protocol):
    """W as a function of the response, and perhaps of unknowns of its own."""

    def chart(self, response: Response, goal: Goal) -> Chart: ...

    def at(self, response: Response, y: Array) -> Differentiated:
        """The quantities. They are those of the stage that the last chart was for."""

    def move(self, response: Response, y: Array) -> None: ...

    def review(self, response: Response) -> float:
        """That of its quantities, at the present design."""
        return 0.0

    def precoder(self, response: Response) -> Array:
        """W of unit norm, for the response of the last move."""
