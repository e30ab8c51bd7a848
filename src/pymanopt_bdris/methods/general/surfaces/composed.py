"""Surfaces whose response is a function of Theta's blocks: noisy ones, and cascades."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ...._linalg import Array, side_by_side
from ....kernels.stacks import by_columns
from ....model.cascade import Cascade
from ....model.hops import Hops
from ....model.problem import Problem
from ....model.surface import Surface, by_stack, joined
from ..fused.cascade import CascadeChart
from ..fused.request import FusedSurface
from ..parts import Chart, Response, SurfacePart
from ..quantities.rates import with_slopes
from .blocks import UnitaryBlocks

# A response, with the map from a slope in it to the slope in each stack of blocks.
Responding = tuple[Response, Callable[[Response], list[Array]]]

# With larger blocks than this, or more products in a sweep over the hops, BLAS beats a kernel.
_LARGEST, _MOST_PRODUCTS = 16, 10**6


def responding(problem: Problem, *stacks: Array) -> Responding:
    """The channels and what the problem says is `added_by` the surface, by autograd."""

    def respond(*blocks: Array) -> tuple[Array, ...]:
        reflect = problem.reflection_by(*blocks)
        return problem.D + problem.F @ reflect(problem.A), *problem.added_by(reflect)

    (H, *noise), back = with_slopes(respond, *stacks)
    return Response(H, tuple(noise)), lambda slope: back((slope.H, *slope.noise))


class NoisySurface(SurfacePart):
    """Any surface, with what it adds to the channels, such as the noise of correlated errors.

    That depends on all of Theta. So the response of each of the `parts` is a stack of Theta's
    blocks, or else the whole Theta `by_channel`.
    """

    def __init__(self, problem: Problem, *parts: SurfacePart, by_channel: bool = False) -> None:
        self._problem, self._parts, self._by_channel = problem, parts, by_channel
        self.response, self._back = self._through([part.response.H for part in parts])

    def chart(self, slope: Response) -> Chart:
        slopes = zip(self._parts, self._back(slope), strict=True)
        scales, steps, partial, _ = zip(
            *(part.chart(Response(x)) for part, x in slopes), strict=True
        )
        self._places = [slice(*x) for x in pairwise(accumulate(map(len, scales), initial=0))]
        return Chart(np.concatenate(scales), max(steps), any(partial))

    def at(self, x: Array) -> tuple[Response, Callable[[Response], Array]]:
        found = [part.at(x[own]) for part, own in zip(self._parts, self._places, strict=True)]
        response, back = self.response, self._back
        if x.any():
            response, back = self._through([blocks.H for blocks, _ in found])

        def to_unknowns(slope: Response) -> Array:
            slopes = zip(found, back(slope), strict=True)
            return np.concatenate([to_own(Response(each)) for (_, to_own), each in slopes])

        return response, to_unknowns

    def move(self, x: Array) -> None:
        for part, own in zip(self._parts, self._places, strict=True):
            part.move(x[own])
        self.response, self._back = self._through([part.response.H for part in self._parts])

    def surface(self) -> Surface:
        return joined([part.surface() for part in self._parts])

    def _through(self, stacks: Sequence[Array]) -> Responding:
        if not self._by_channel:
            return responding(self._problem, *stacks)
        response, back = responding(self._problem, stacks[0][:, None])
        return response, lambda slope: [back(slope)[0][:, 0]]


class CascadeSurface(NoisySurface):
    """Several surfaces, whose blocks may differ in size, and between which waves may pass.

    A change in Theta changes H by P^T (change) X. X is what arrives at the elements. P is what
    would arrive there if the receivers sent, and all the links were transposed.
    """

    _parts: tuple[UnitaryBlocks, ...]

    def fused(self, row_factors: Array | float = 1.0) -> FusedSurface | None:
        problem, hops = self._problem, self._cascade.hops
        products = sum(H.size for H in hops.links.values()) * problem.antennas
        is_small = problem.block_shape[-1] <= _LARGEST and products <= _MOST_PRODUCTS
        if not (is_small and self._sections and self._cascade.order) or self.response.noise:
            return None
        own = [(self._parts[stack], groups) for stack, groups in self._sections]
        axes = [by_columns(x[groups]) for part, groups in own for x in (part.left, part.right)]
        A, F, D = map(by_columns, (problem.A, row_factors * problem.F, row_factors * problem.D))
        chart = CascadeChart(_flat(axes), *self._tables, A, F, D, problem.reciprocal)
        return FusedSurface(cascade=chart)

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array, Array]:
        """The fields of a `CascadeChart` that follow its axes, and that no chart changes."""
        cascade, shapes = self._cascade, self._problem.block_shapes
        sizes = [(groups.stop - groups.start, shapes[stack][1]) for stack, groups in self._sections]
        unknowns = accumulate((groups * size**2 for groups, size in sizes), initial=0)
        rows = zip(cascade.places, sizes, unknowns, strict=False)
        surfaces = [(place.start, *size, first) for place, size, first in rows]
        ends = [(source, k) for k in cascade.order for source in cascade.sources[k]]
        count = self._problem.count
        links = [by_columns(np.ones((count, 1, 1)) * cascade.hops.links[hop]) for hop in ends]
        firsts = accumulate((H.size for H in links), initial=0)
        hops = [(*hop, first) for hop, first in zip(ends, firsts, strict=False)]
        tables = surfaces, cascade.order, np.reshape(hops, (-1, 3))
        return np.array(tables[0]), np.array(tables[1]), np.array(tables[2], int), _flat(links)

    @cached_property
    def _cascade(self) -> Cascade:
        sizes = tuple(groups * size for groups, size, _ in self._problem.block_shapes)
        return self._problem.cascade or Cascade(Hops(sizes, {}))

    @cached_property
    def _sections(self) -> list[tuple[int, slice]]:
        return self._cascade.sections(self._problem.block_shapes)

    def _through(self, stacks: Sequence[Array]) -> Responding:
        if (problem := self._problem).needs_all_of_theta:
            return responding(problem, *stacks)
        arriving, leaving = self._cascade.waves(stacks, problem.A)

        def back(slope: Response) -> list[Array]:
            sent = problem.F.mT @ slope.H.conj()
            pulled = self._cascade.reversed.waves([blocks.mT for blocks in stacks], sent)[0]
            both = (by_stack(side_by_side(x), problem.block_shapes) for x in (pulled, arriving))
            return [(P @ X.mT).conj() for P, X in zip(*both, strict=True)]

        return Response(problem.D + problem.F @ leaving), back


def _flat(arrays: Sequence[Array]) -> Array:
    return np.concatenate([np.zeros(0, complex), *(each.ravel() for each in arrays)])
