"""A circuit as the surface of a nested descent."""

from collections.abc import Callable

import numpy as np

from ..._linalg import Array, adjoint
from ...circuits.nodal import Wiring
from ...circuits.parts import Ideal, Varactor
from ...model.surface import REFERENCE_IMPEDANCE as Z0
from ...model.wiretap import Wiretap
from ..nested.descent import Chart


class Wired:
    """The channel is D + F K A, where K = (y + Z0 N)^-1 is all that the parts change."""

    def __init__(self, wiretap: Wiretap, wiring: Wiring) -> None:
        self.wiring, self.D = wiring, wiretap.D - wiretap.F @ wiretap.A
        self.A, self.F = wiring.rooted(wiretap.A), 2 * wiring.rooted(wiretap.F.T).T

    def channel(self, admittances: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Also the map from dH to d, for which a part's change dy adds Re(d dy) to the cost."""
        solve, across = self.wiring.solver(admittances), self.wiring.across
        heard = solve(self.F.T)

        def derivative(dH: Array) -> Array:
            return -Z0 * np.einsum("pr,pr->p", across(heard), across(solve(self.A @ adjoint(dH))))

        return np.ascontiguousarray(self.D + heard.T @ self.A), derivative


class Tuning:
    """The unknowns turn the angles of the `free` parts. A gradient costs one more solve."""

    def __init__(
        self, wired: Wired, parts: Ideal | Varactor, values: Array, free: Array | slice
    ) -> None:
        self._wired, self._parts, self._free = wired, parts, free
        self._angles = np.clip(parts.angle(values), *parts.angles)
        self.move(0 * self._angles[free])

    def chart(self, pull: Callable[[], Array]) -> Chart:
        bounds = np.array(self._parts.angles) - self._angles[self._free, None]
        return Chart(np.full(len(bounds), len(self._angles) ** 0.5), bounds=bounds)

    def at(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        parts, angles = self._parts, self._turned(x)
        H, derivative = self._wired.channel(parts.admittances(parts.value(angles)))

        def gradient(dH: Array) -> Array:
            by_channel = np.atleast_2d((derivative(dH) * parts.slope(angles)).real)
            return by_channel.sum(axis=0)[self._free]

        return H, gradient

    def move(self, x: Array) -> None:
        self.channel, self._angles = self.at(x)[0], np.clip(self._turned(x), *self._parts.angles)
        self.values = self._parts.value(self._angles)

    def _turned(self, x: Array) -> Array:
        angles = self._angles.copy()
        angles[self._free] += x
        return angles
