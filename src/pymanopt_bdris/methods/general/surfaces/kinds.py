"""The part that stands for a problem's surface, as a start needs it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._linalg import Array, Rng, complex_normal, q_factor, takagi_factor
from ....model.problem import Problem
from ....model.surface import by_stack
from ...rewritings.reduction import Reduction
from ...run import Design
from ..parts import SurfacePart
from .active import ActiveSurface
from .blocks import UnitaryBlocks
from .composed import CascadeSurface, NoisySurface
from .passive import FixedSurface, IdealSurface

# From the channels under a random surface, to the channels that it should be turned towards.
Wanted = Callable[[Array], Array]


def surface_like(reduction: Reduction, design: Design) -> SurfacePart:
    """The part for this problem's surface, under which W is received as it is in this design."""
    if not reduction.original.F.any():
        return FixedSurface.of(reduction.original)
    if (problem := reduction.original).is_cascade:
        stacks = design.surface.stacks(problem.block_shapes)
        return CascadeSurface(problem, *(UnitaryBlocks.of(x, *_kind(problem)) for x in stacks))
    blocks = reduction.apply(design).surface.core
    if reduction.original.amplifiers:
        return ActiveSurface(reduction.problem, blocks)
    return _ideal(reduction, takagi_factor(blocks))


def random_surface(
    reduction: Reduction, rng: Rng, wanted: Wanted | None = None, gain: float = 1.0
) -> SurfacePart:
    """A random surface, turned towards what is `wanted`. Any amplifiers have this power gain."""
    problem = reduction.original
    if not problem.F.any():
        return FixedSurface.of(problem)
    if problem.is_cascade:
        return _random_cascade(problem, rng)
    Q = q_factor(complex_normal(reduction.block_shape, rng))
    passive = IdealSurface(reduction.paths, problem.D, Q)
    if wanted:
        passive.aim(wanted(passive.response.H))
    if not problem.amplifiers:
        return _ideal(reduction, passive.Q) if problem.needs_all_of_theta else passive
    blocks = passive.surface().core
    blocks[: problem.active_groups] *= gain**0.5
    return ActiveSurface(reduction.problem, blocks)


def _random_cascade(problem: Problem, rng: Rng) -> SurfacePart:
    """Random surfaces. Turning them towards what is wanted gained nothing in trials.

    Behind many random layers, one wave is far stronger than all others, and few streams survive. So
    the deeper a stack is, the more of its starts have Theta = I where only hops arrive and leave.
    """
    is_outer: Any = problem.A.any(axis=(0, 2)) | problem.F.any(axis=(0, 1))
    is_random = is_outer | (rng.random() < is_outer.mean())
    parts = []
    for marks in by_stack(is_random[:, None], problem.block_shapes):
        Q = q_factor(complex_normal((*marks.shape[:2], marks.shape[1]), rng))
        Q[~marks[:, 0, 0]] = np.eye(Q.shape[1])
        parts.append(UnitaryBlocks(Q, Q.mT, *_kind(problem)))
    return CascadeSurface(problem, *parts)


def _kind(problem: Problem) -> tuple[bool, int]:
    """Whether a cascade's blocks are reciprocal, and the rank of their slopes if that is known."""
    rank = problem.count * min(problem.antennas, problem.F.shape[1])
    return problem.reciprocal, 0 if problem.needs_all_of_theta else rank


def _ideal(reduction: Reduction, Q: Array) -> SurfacePart:
    if (problem := reduction.original).needs_all_of_theta:
        return NoisySurface(problem, UnitaryBlocks(Q, Q.mT))
    return IdealSurface(reduction.paths, problem.D, Q)
