"""Surfaces for the general solver: ideal blocks, and a fixed Theta."""

from collections.abc import Callable

import numpy as np

from ...._linalg import Array, takagi_factor
from ....kernels.stacks import by_columns
from ....model.paths import Paths
from ....model.problem import Problem
from ....model.surface import Surface, joined
from ..fused.band import PassiveChart
from ..fused.cascade import lone_surface
from ..fused.request import FusedSurface
from ..parts import NO_UNKNOWNS, Chart, Response, SurfacePart

_Back = Callable[[Response], Array]
# On larger blocks than this, BLAS is quicker than a kernel.
_LARGEST = 32


class FixedSurface(SurfacePart):
    """A surface that does not move."""

    def __init__(self, response: Response, surface: Surface) -> None:
        self.response, self._surface = response, surface

    @classmethod
    def of(cls, problem: Problem) -> "FixedSurface":
        """The part for a Theta that is given. Where nobody hears the surface, it is the identity.

        Amplifiers are then switched off.
        """
        idle, active = [], problem.active_groups
        for groups, size, _ in problem.block_shapes:
            core = (np.arange(groups) >= active).astype(complex)[:, None, None]
            idle.append(Surface(np.zeros((groups, size, 1)), core, active_groups=active))
        kept = problem.fixed or joined(idle)
        return cls(Response(problem.D, problem.added_by(problem.reflection(kept))), kept)

    def chart(self, slope: Response) -> Chart:
        return Chart(NO_UNKNOWNS, 60)

    def at(self, x: Array) -> tuple[Response, _Back]:
        return self.response, lambda slope: NO_UNKNOWNS

    def move(self, x: Array) -> None:
        pass

    def surface(self) -> Surface:
        return self._surface

    def fused(self, row_factors: Array | float = 1.0) -> FusedSurface | None:
        """A surface without elements, in whose direct links this one is."""
        if self.response.noise:
            return None
        (count, rows, antennas), none = self.response.H.shape, np.zeros((1, 0, 1))
        f, a = np.zeros((1, count * rows, 1)), np.zeros((count, 1, antennas))
        arrays = none, none.mT, f, a, row_factors * self.response.H, none, f.mT
        return FusedSurface(PassiveChart._make(map(by_columns, arrays)))


class IdealSurface(SurfacePart):
    """Blocks Q (I + jB) (I - jB)^-1 Q^T, whose unknowns are the real and symmetric B.

    A move folds B into the unitary Q, so that Theta = Q Q^T. D is the direct links.
    """

    def __init__(self, paths: Paths, D: Array, Q: Array) -> None:
        self.paths, self._D, self._identity = paths, D, np.eye(Q.shape[-1])
        # The links at the ports of B, by groups: Q^T A, and Q^T F^T.
        self.A, self.F = (link.reshape(*Q.shape[:2], -1) for link in (paths.A, paths.F.T))
        self.Q: Array = self._identity
        self._turn(Q)

    def chart(self, slope: Response) -> Chart:
        """Coordinates scaled by the curvature of turning against the pull Re <slope, F Theta A>.

        In the real eigenvectors of that pull, it is the sum of two eigenvalues for each entry of B.
        """
        half = (self._pulled(slope.H) @ self.A.mT).real
        pulls, axes = eigh(half + half.mT)
        self._turn(axes, changes=False)
        pulls = abs(pulls)
        floor = 0.2 * pulls.sum() / pulls.size or 1.0
        return Chart(((pulls[:, :, None] + pulls[:, None] + floor) ** -0.5).ravel(), 40)

    def at(self, x: Array) -> tuple[Response, _Back]:
        K = self._inverse(x.reshape(self.Q.shape)) if x.any() else None
        voltages = self.A if K is None else K @ self.A

        def back(slope: Response) -> Array:
            half = self._pulled(slope.H) @ voltages.mT
            half = (half if K is None else K @ half).imag
            return -(half + half.mT).ravel()

        return Response(self.bare + 2 * self.paths.heard(self._outgoing, _whole(voltages))), back

    def move(self, x: Array) -> None:
        if x.any():
            values, axes = eigh(x.reshape(self.Q.shape))
            self._turn(axes * np.exp(1j * np.arctan(values))[:, None])

    def surface(self) -> Surface:
        return Surface.as_given(self.Q @ self.Q.mT)

    def fused(self, row_factors: Array | float = 1.0) -> FusedSurface | None:
        if self.Q.shape[2] > _LARGEST:
            return None
        if not (ends := self.paths.ends()):  # Each channel has links of its own, as in a cascade.
            A, F = Paths(_whole(self.A), self._outgoing, self.paths.count).links()
            A, F, D = map(by_columns, (A, row_factors * F, row_factors * self._D))
            return FusedSurface(cascade=lone_surface(len(self.Q), self.Q.shape[1], A, F, D))
        F, f = (x.reshape(1, -1, len(self.paths.F)) for x in (self.F, row_factors * ends[0]))
        arrays = self.A, F.mT, f, ends[1], row_factors * self.bare, F.conj(), f.conj().mT
        return FusedSurface(PassiveChart._make(map(by_columns, arrays)))

    def with_links(self, paths: Paths, D: Array) -> "IdealSurface | None":
        return IdealSurface(paths, D, self.Q) if len(paths.A) == len(self.paths.A) else None

    def aim(self, wanted: Array) -> None:
        """Go to the surface with the largest Re <wanted, H>. What that leaves free stays."""
        half = (self._pulled(wanted) @ self.A.mT).conj()
        staying = 1e-3 * abs(half).max() * self._identity + 1e-300
        self._turn(takagi(half + half.mT + staying))

    def _inverse(self, B: Array) -> Array:
        """(I - jB)^-1, through a real inverse, which takes a third of the time."""
        if B.shape[-1] == 1:
            return 1 / (1 - 1j * B)
        K = np.empty(B.shape, complex)
        K.real = real = np.linalg.inv(B @ B + self._identity)
        K.imag = B @ real
        return K

    def _pulled(self, dH: Array) -> Array:
        return self.paths.pulled(self._outgoing, dH).reshape(self.A.shape)

    def _turn(self, R: Array, changes: bool = True) -> None:
        """Multiply Q by R. A real R `changes` only the coordinates, and not Theta."""
        times = np.matmul if R.shape[2] > 1 else np.multiply
        self.Q, self.A, self.F = times(self.Q, R), times(R.mT, self.A), times(R.mT, self.F)
        self._outgoing = np.ascontiguousarray(_whole(self.F).T)
        if changes:
            reflected = self.paths.heard(self._outgoing, _whole(self.A))
            self.response, self.bare = Response(self._D + reflected), self._D - reflected


def _whole(grouped: Array) -> Array:
    return grouped.reshape(-1, grouped.shape[-1])


def takagi(stack: Array) -> Array:
    """The Takagi factor of each block. A diagonal surface needs no LAPACK for it."""
    return takagi_factor(stack) if stack.shape[-1] > 1 else np.exp(0.5j * np.angle(stack))


def eigh(stack: Array) -> tuple[Array, Array]:
    return np.linalg.eigh(stack) if stack.shape[-1] > 1 else (stack[:, 0], np.ones(stack.shape))
