"""An ideal surface: blocks Q (I + jB) (I - jB)^-1 Q^T, with B real and symmetric."""

from collections.abc import Callable

import numpy as np

from ..._linalg import Array, complex_normal, q_factor, takagi_factor
from ...model.reduction import Reduction
from ...model.surface import Surface
from ...model.wiretap import Wiretap
from .descent import Chart
from .mixing import Mixing


class Blocks:
    """The unknowns are B. A move folds them into the unitary `Q`, so that Theta = Q Q^T."""

    def __init__(self, reduction: Reduction, Q: Array, mixing: Mixing | None = None) -> None:
        self.reduction, self.Q, self._D = reduction, Q, reduction.problem.D
        self._mixing = mixing or Mixing()
        # The links at the ports of B, by groups: Q^T A, and Q^T F^T.
        A, F = reduction.problem.A, reduction.problem.F
        self._A, self._F = (Q.mT @ link.reshape(*Q.shape[:2], -1) for link in (A, F.T))
        self._identity = np.eye(Q.shape[-1])
        self._turn(None)

    @classmethod
    def at_random(
        cls, reduction: Reduction, rng: np.random.Generator, mixing: Mixing | None = None
    ) -> "Blocks":
        return cls(reduction, q_factor(complex_normal(reduction.block_shape, rng)), mixing)

    @property
    def surface(self) -> Surface:
        Theta = self.Q @ self.Q.mT
        return self.reduction.surface(Theta) if self.reduction.shrinks else Surface.as_given(Theta)

    def chart(self, pull: Callable[[], Array]) -> Chart:
        """Most of the curvature is that of turning against the pull Re <dH, F Theta A>.

        In the real eigenvectors of that pull, it is the sum of two eigenvalues for each entry of B.
        """
        half = (self._pulled(pull()) @ self._A.mT).real
        pulls, axes = _eigh(half + half.mT)
        self._turn(axes)
        pulls = abs(pulls)
        floor = 0.1 * pulls.mean() or 1.0
        return Chart(((pulls[:, :, None] + pulls[:, None] + floor) ** -0.5).ravel(), 40)

    def at(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        K = self._inverse(x.reshape(self.Q.shape)) if x.any() else None
        voltages = self._A if K is None else K @ self._A

        def gradient(dH: Array) -> Array:
            half = self._pulled(dH) @ voltages.mT
            half = (half if K is None else K @ half).imag
            return -(half + half.mT).ravel()

        return self._bare + 2 * self._mixing.heard(self._outgoing, _whole(voltages)), gradient

    def move(self, x: Array) -> None:
        if x.any():
            values, axes = _eigh(x.reshape(self.Q.shape))
            self._turn(axes * np.exp(1j * np.arctan(values))[:, None])

    def aim(self, wanted: Array) -> None:
        """Go to the surface with the largest Re <wanted, H>. What that leaves free stays."""
        half = (self._pulled(wanted) @ self._A.mT).conj()
        staying = 1e-3 * abs(half).max() * self._identity + 1e-300
        both = half + half.mT + staying
        self._turn(takagi_factor(both) if both.shape[-1] > 1 else np.exp(0.5j * np.angle(both)))

    def _inverse(self, B: Array) -> Array:
        """Of I - jB, through a real inverse, which takes a third of the time."""
        if B.shape[-1] == 1:
            return 1 / (1 - 1j * B)
        K = np.empty(B.shape, complex)
        K.real = real = np.linalg.inv(B @ B + self._identity)
        K.imag = B @ real
        return K

    def _pulled(self, dH: Array) -> Array:
        return self._mixing.pulled(self._outgoing, dH).reshape(self._A.shape)

    def _turn(self, R: Array | None) -> None:
        if R is not None:
            self.Q, self._A, self._F = self.Q @ R, R.mT @ self._A, R.mT @ self._F
        self._outgoing = _whole(self._F).T
        reflected = self._mixing.heard(self._outgoing, _whole(self._A))
        self.channel, self._bare = self._D + reflected, self._D - reflected


def built(wiretap: Wiretap, surface: object) -> Surface:
    """That of these `Blocks`. Where nobody hears the surface, it is the identity."""
    if isinstance(surface, Blocks):
        return surface.surface
    groups, size, _ = wiretap.block_shape
    return Surface(np.zeros((groups, size, 1)), np.ones((groups, 1, 1), complex))


def _whole(grouped: Array) -> Array:
    return grouped.reshape(-1, grouped.shape[-1])


def _eigh(stack: Array) -> tuple[Array, Array]:
    return np.linalg.eigh(stack) if stack.shape[-1] > 1 else (stack[:, 0], np.ones(stack.shape))
