"""The part that stands for a problem's surface, as a start needs it."""

from ...._linalg import Array, Rng, complex_normal, q_factor, takagi_factor
from ....model.paths import BlockPaths
from ...rewritings.reduction import Reduction
from ...run import Design
from ..parts import SurfacePart
from .active import ActiveSurface
from .passive import FixedSurface, IdealSurface, NoisySurface


def surface_like(reduction: Reduction, design: Design) -> SurfacePart:
    """The part for this problem's surface, under which W is received as it is in this design."""
    if not reduction.original.F.any():
        return FixedSurface.of(reduction.original)
    blocks = reduction.apply(design).surface.core
    if reduction.original.amplifiers:
        return ActiveSurface(reduction.problem, blocks)
    return _ideal(reduction, takagi_factor(blocks))


def random_surface(reduction: Reduction, rng: Rng) -> SurfacePart:
    """A passive one."""
    if not reduction.original.F.any():
        return FixedSurface.of(reduction.original)
    return _ideal(reduction, q_factor(complex_normal(reduction.block_shape, rng)))


def amplified(reduction: Reduction, passive: SurfacePart, gain: float) -> SurfacePart:
    """With this power gain in the groups that have amplifiers, if any do."""
    if not (reduction.original.amplifiers and isinstance(passive, IdealSurface)):
        return passive
    blocks = passive.surface().core
    blocks[: reduction.original.active_groups] *= gain**0.5
    return ActiveSurface(reduction.problem, blocks)


def _ideal(reduction: Reduction, Q: Array) -> SurfacePart:
    if (problem := reduction.original).needs_all_of_theta and not problem.amplifiers:
        return NoisySurface(problem, IdealSurface(BlockPaths.of(*Q.shape[:2]), 0.0, Q))
    return IdealSurface(reduction.paths, problem.D, Q)
