"""What each part of the general solver has to offer.

A slope has the shape of what it belongs to: a change in a complex H changes the cost by
Re <slope, change>. A part's unknowns are real, and are zero at its present design.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._linalg import Array
from ...model.paths import Paths
from ...model.surface import Surface
from ..stages import Stage
from .fused.band import FusedBand
from .fused.request import FusedRequest, FusedSurface
from .goals.kernels import Penalties, Terms

NO_UNKNOWNS = np.zeros(0)


class Response(NamedTuple):
    """What a surface makes of the links."""

    H: Array  # channels x rows x antennas, whitened
    noise: tuple[Array, ...] = ()  # that it adds beyond the whitened noise; see `Problem.added_by`


class Chart(NamedTuple):
    """Coordinates around a part's present design."""

    scales: Array  # of the unknowns: about one over the root of the cost's curvature in each
    steps: int = 0  # after which a new chart serves better than the memory of this one, if any
    is_partial: bool = False  # whether it leaves out directions that have no slope yet
    slope: Response | None = None  # about the cost's, if a beamformer has found that on the way


class Stiffness(NamedTuple):
    """About how much a change in W costs, to second order."""

    P: Array  # a change dY in what is heard costs |P dY|^2
    price: Any  # any change dW costs this times |dW|^2, on each channel or on all
    weight: float  # that of a typical Bob's rate in the cost
    spared: Array = np.zeros((0, 0), bool)  # for P's first rows, the columns that do not interfere


# Values, with the map from slopes in them to slopes in the response and in their other input.
Differentiated = tuple[Array, Callable[[Array], tuple[Response, Array]]]


class SurfacePart(Protocol):
    """Turns its unknowns into a response. `response` is that at the present design."""

    response: Response

    def chart(self, slope: Response) -> Chart:
        """New coordinates around the present design, at which the cost has this `slope`."""

    def at(self, x: Array) -> tuple[Response, Callable[[Response], Array]]:
        """The response, and the map from a slope in it to the slope in x."""

    def move(self, x: Array) -> None:
        """Make the design at x the present one."""

    def surface(self) -> Surface:
        """The present Theta."""

    def with_links(self, paths: Paths, D: Array) -> "SurfacePart | None":
        """The same blocks between other links, if they can be carried over."""
        return None

    def with_gain(self, gain: float) -> "SurfacePart":
        """The same surface with this power gain in its amplifiers, if it has any."""
        return self

    def fused(self, row_factors: Array | float = 1.0) -> FusedSurface | None:
        """The present chart for a kernel, with its rows scaled. None if it has no such form."""
        return None


class Goal(Protocol):
    """Turns the quantities into a cost. One without multipliers needs only `stage` and `at`."""

    stage: Stage
    # A cost that only multipliers can bring, as they grow on limits that are out of reach.
    divergent_cost: float = math.inf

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

    def curvatures(self, quantities: Array) -> Array:
        """About the cost's curvature in the amplitude of each quantity, over that quantity."""
        return abs(self.at(quantities)[1])

    def merit(self, cost: float) -> float:
        """The number by which starts are compared. It is proportional to the aim's value."""
        return -cost

    def figures(self, cost: float) -> dict[str, float]:
        """What a history records of the last step."""
        return {"secrecy_rate": max(0.0, self.merit(cost))}

    def scale(self, cost: float) -> float:
        """What a gain is compared with, to tell whether the descent has settled."""
        return abs(cost)

    def is_stiff(self) -> bool:
        """Whether its penalties have grown so steep that a descent may have stopped short."""
        return False

    def stiff_slopes(self, quantities: Array) -> Array:
        """Rows v such that the steepest penalties add the sum of v v^T to the cost's Hessian."""
        return np.zeros((0, len(quantities)))

    def multipliers(self) -> Array | None:
        """The Lagrange multipliers of its limits, from which a later run can go on."""
        return None

    def prices(self) -> Array | None:
        """For each limit, the change in the aim's value for a unit of its bound."""
        return None

    def fused(self) -> tuple[Terms, Penalties] | None:
        """Its aim and limits for a kernel, if it has any."""
        return None


class Quantities(Protocol):
    """Turns a response and W into the numbers that a goal judges."""

    # Whether they are the rates in white noise, or follow from those alone, as kernels assume.
    can_fuse: bool = False

    def at(self, response: Response, W: Array, stage: Stage) -> Differentiated:
        """Their values, and the map from slopes in them to slopes in the response and in W."""

    def stiffness(self, response: Response, W: Array, goal: Goal, values: Array) -> Stiffness:
        """What a change in W costs here. By default, nothing is known of that."""
        return Stiffness(0 * response.H[:, :, :1].mT, 0.0, 0.0)

    def add_worst_cases(self, response: Response, W: Array, stage: Stage) -> float:
        """Look for errors that do more harm than those known, and return that harm in nats."""
        return 0.0


class Beamformer(Protocol):
    """W as a function of the response, and perhaps of unknowns of its own."""

    def chart(self, response: Response, goal: Goal) -> Chart:
        """New coordinates around the present W."""

    def at(self, response: Response, y: Array) -> Differentiated:
        """The quantities, in the stage that the last chart was for."""

    def move(self, response: Response, y: Array) -> None:
        """Make the W at y the present one."""

    def precoder(self, response: Response) -> Array:
        """W of at most unit norm, for the response of the last move."""

    def add_worst_cases(self, response: Response) -> float:
        """Have the quantities `add_worst_cases` at the present design."""
        return 0.0

    def fused(self, surface: SurfacePart, goal: Goal) -> FusedBand | FusedRequest | None:
        """The present chart of all the parts for one kernel. None if they have no such form."""
        return None
