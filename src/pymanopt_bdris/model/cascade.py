"""Waves that pass between surfaces. What leaves the elements is (I - Theta H_ii)^-1 Theta H_ai.

Where the hops only lead forward, one sweep through the surfaces finds that, at a cost that is
linear in their number. A loop may take a system of M equations. Autograd can follow both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from .._linalg import Array, adjoint, as_stack, norms, unit
from .hops import Hops
from .surface import BlockShapes, Reflect, by_blocks, check_dense, times_blocks

# Steps of the power method, for a hop's largest singular value.
_ITERATIONS = 6
# With fewer ports for each wave than this, a loop's system is solved at once.
_ECHOES = 40


@dataclass(frozen=True, eq=False)
class Cascade:
    """The surfaces and the hops between them. Theta is given as stacks of equal blocks, in turn."""

    hops: Hops

    @cached_property
    def places(self) -> list[slice]:
        return self.hops.places

    @cached_property
    def sources(self) -> list[dict[int, Array]]:
        """For each surface, the hops that arrive at it, by the surface that they leave."""
        found: list[dict[int, Array]] = [{} for _ in self.places]
        for (source, target), H in self.hops.links.items():
            found[target][source] = H
        return found

    @cached_property
    def order(self) -> list[int]:
        """The surfaces in an order in which every hop leads forward. Empty if there is a loop."""
        try:
            return list(TopologicalSorter(dict(enumerate(self.sources))).static_order())
        except CycleError:
            return []

    @cached_property
    def reversed(self) -> "Cascade":
        """The cascade of the transposed H_ii, which carries slopes back."""
        links = {(target, source): H.mT for (source, target), H in self.hops.links.items()}
        return Cascade(Hops(self.hops.sizes, links))

    @cached_property
    def dense(self) -> Array:
        check_dense(sum(self.hops.sizes))
        return np.array(self.hops)

    @cached_property
    def _zeros(self) -> Array:
        """Adding these gives waves an axis for each channel that the hops have."""
        return np.zeros((*self.hops.shape[:-2], 1, 1))

    def sections(self, shapes: BlockShapes) -> list[tuple[int, slice]]:
        """For each surface, its stack and its blocks there. Empty if a block joins two surfaces."""
        firsts, found = list(accumulate((g * n for g, n, _ in shapes), initial=0)), []
        for place in self.places:
            stack = sum(first <= place.start for first in firsts) - 1
            start, stop, size = (
                place.start - firsts[stack],
                place.stop - firsts[stack],
                shapes[stack][1],
            )
            if start % size or stop % size or place.stop > firsts[stack + 1]:
                return []
            found.append((stack, slice(start // size, stop // size)))
        return found

    def waves(self, stacks: Sequence[Array], X: Array) -> tuple[Array, Array]:
        """All that arrives at the elements and all that leaves them, if X arrives from outside."""
        if not (self.order and (sections := self.sections([x.shape[-3:] for x in stacks]))):
            leaving = self._around_loops(by_blocks(*stacks), X)
            return X + self.dense @ leaving, leaving
        X = X + self._zeros
        arrived, left = [X[..., place, :] for place in self.places], [X] * len(sections)
        for number in self.order:
            for source, H in self.sources[number].items():
                arrived[number] = arrived[number] + H @ left[source]
            stack, groups = sections[number]
            left[number] = times_blocks(stacks[stack][..., groups, :, :], arrived[number])
        return anp.concatenate(arrived, axis=-2), anp.concatenate(left, axis=-2)

    def _around_loops(self, reflect: Reflect, X: Array) -> Array:
        """What leaves the elements. Echoes that fade quickly are added up one by one."""
        leaving = echo = reflect(X) + self._zeros
        first, (ports, waves) = leaving, X.shape[-2:]
        for _ in range(ports // (4 * waves) * (ports > _ECHOES * waves)):  # A solve costs as much.
            leaving = leaving + (echo := reflect(self.dense @ echo))
            if (abs(getval(echo)) <= 1e-15 * abs(getval(leaving))).all():
                return leaving
        return anp.linalg.solve(np.eye(ports) - reflect(as_stack(self.dense)), first)

    def amplitude(self, A: Array, F: Array) -> Array:
        """On each channel, about the most that the norm of what is heard through them can be."""
        lit, heard = (np.array([norms(H[:, x]) for x in self.places]) for H in (A, F.mT))
        for number in self.order or [*range(len(lit))] * 2:  # A loop is followed twice.
            lit[number] += sum(self._gains[j, number] * lit[j] for j in self.sources[number])
        return (lit * heard).sum(axis=0)

    @cached_property
    def _gains(self) -> dict[tuple[int, int], float]:
        """About each hop's largest singular value, on the first channel."""
        gains = {}
        for hop, H in self.hops.links.items():
            wave = np.exp(1j * np.arange((H := as_stack(H)[0]).shape[1])[:, None] ** 2)
            for _ in range(_ITERATIONS):
                wave = unit(adjoint(adjoint(unit(H @ wave)) @ H))
            gains[hop] = float(np.linalg.norm(H @ wave))
        return gains


@dataclass(frozen=True)
class Cascaded:
    """X -> (I - Theta H_ii)^-1 Theta X, which takes the place of Theta in every formula."""

    cascade: Cascade
    stacks: Sequence[Array]

    def __call__(self, X: Array) -> Array:
        return self.cascade.waves(self.stacks, X)[1]


def one_bounce(reflect: Reflect) -> Reflect:
    """X -> Theta X, without any hops."""
    return by_blocks(*reflect.stacks) if isinstance(reflect, Cascaded) else reflect
