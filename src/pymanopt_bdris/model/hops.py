"""H_ii, the links from element to element, as a matrix for each hop between two surfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._checks import InputError, complex_array, dimensions, flat_list, warn, whole_number
from .._linalg import Array

# Far above real use.
MAX_SURFACES = 1024
# An H_ii whose zeros show more surfaces than this is taken for the coupling within one.
_MOST_FOUND = 64

# The numbers of the surface that a wave leaves, and of the one at which it arrives.
Hop = tuple[int, int]


@dataclass(frozen=True, eq=False, repr=False)
class Hops(NDArrayOperatorsMixin):
    """H_ii by its blocks that are not zero. It acts as the M x M array, which is built on demand.

    Attributes:
        sizes: the elements of each surface.
        links: for each hop (from, to), a matrix with a row for each element that it arrives at.
            Those of a band or a fading have a first axis for the channels.
    """

    sizes: tuple[int, ...]
    links: dict[Hop, Array]

    @property
    def places(self) -> list[slice]:
        """The elements of each surface."""
        return [slice(*ends) for ends in pairwise(accumulate(self.sizes, initial=0))]

    @property
    def shape(self) -> tuple[int, ...]:
        channels = max((H.shape[:-2] for H in self.links.values()), default=())
        return *channels, sum(self.sizes), sum(self.sizes)

    def of_channels(self, index: int | slice) -> "Hops":
        return Hops(self.sizes, {hop: H[index] for hop, H in self.links.items()})

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        matrix, places = np.zeros(self.shape, dtype or complex), self.places
        for (source, target), H in self.links.items():
            matrix[..., places[target], places[source]] = H
        return matrix

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(x is self for x in options.get("out", ())):  # `H *= 2` makes a new array.
            del options["out"]
        return getattr(ufunc, method)(*(np.array(x) if x is self else x for x in inputs), **options)

    def __getitem__(self, index: Any) -> Any:
        return np.array(self)[index]

    def __len__(self) -> int:
        return self.shape[0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.array(self), name)

    def __repr__(self) -> str:
        return f"Hops(sizes={list(self.sizes)}, links={list(self.links)})"


def checked_surfaces(given: Any, elements: int) -> tuple[int, ...]:
    """The elements of each surface. `given` lists them, or is the number of equal surfaces."""
    if (listed := flat_list("surfaces", given)) is None:
        if elements % (count := whole_number("surfaces", given, most=MAX_SURFACES)):
            raise InputError(
                f"The {elements} elements do not divide among surfaces = {count}. Give a list of "
                "each one's elements."
            )
        return (elements // count,) * count
    sizes = tuple(whole_number("Each entry of surfaces", size) for size in listed)
    if sum(sizes) != elements:
        raise InputError(
            f"surfaces = {list(sizes)} adds up to {sum(sizes)} elements, but H_ai has {elements} "
            "rows."
        )
    whole_number("The number of surfaces", len(sizes), most=MAX_SURFACES)
    return sizes


def checked_hops(H_ii: Any, sizes: tuple[int, ...]) -> Hops | None:
    """From an M x M matrix, or from a matrix for each hop. None if it is empty or all zeros.

    If there is only one of the `sizes`, the zeros of the matrix tell where the surfaces lie.
    """
    elements = sum(sizes)
    is_checked = isinstance(H_ii, Hops) and H_ii.shape == (elements, elements)
    if is_checked and sizes in ((elements,), H_ii.sizes):
        return H_ii
    if isinstance(H_ii, Mapping):
        links = {checked_hop(hop, len(sizes)): H for hop, H in H_ii.items() if H is not None}
        arrays = {id(H): complex_array(f"The hop {hop} of H_ii", H) for hop, H in links.items()}
        links = {hop: _fitted(arrays[id(H)], hop, sizes) for hop, H in links.items()}
    elif not (matrix := complex_array("H_ii", H_ii)).any():
        return None
    elif (matrix := np.atleast_2d(matrix)).shape != (elements,) * 2:
        raise InputError(
            f"H_ii is {dimensions(matrix.shape)}: expected {elements}x{elements}, with a row and a "
            "column for each element of all the surfaces. To give each surface's own links, use "
            "Channels.from_surfaces."
        )
    else:
        places = Hops(sizes := sizes if sizes[1:] else _found_sizes(matrix), {}).places
        pairs = product(enumerate(places), repeat=2)
        links = {(j, k): matrix[to, start].copy() for (j, start), (k, to) in pairs}
    for H in links.values():
        H.setflags(write=False)
    links = {hop: H for hop, H in sorted(links.items()) if H.any()}
    return Hops(sizes, links) if links else None


def checked_hop(hop: Any, count: int) -> Hop:
    if not (isinstance(hop, tuple) and len(hop) == 2 and all(end in range(count) for end in hop)):
        raise InputError(
            f"H_ii names the hop {hop!r}. Give two numbers of surfaces, from 0 to {count - 1}, as "
            "in (0, 1) for the hop from the first surface to the second."
        )
    return int(hop[0]), int(hop[1])


def _fitted(H: Array, hop: Hop, sizes: tuple[int, ...]) -> Array:
    shape = sizes[hop[1]], sizes[hop[0]]
    if H.shape != shape and not (H.ndim < 2 and 1 in shape and H.size == max(shape)):
        raise InputError(
            f"The hop {hop} of H_ii is {dimensions(H.shape)}: expected {dimensions(shape)}, with a "
            f"row for each element of surface {hop[1]}, at which it arrives."
        )
    return H.reshape(shape)


def _found_sizes(H_ii: Array) -> tuple[int, ...]:
    """The lengths of the longest runs of elements that have no links among themselves.

    Links both ways between most neighbours are the coupling within one surface.
    """
    edges, is_linked = [0], np.tril((H_ii != 0) | (H_ii.T != 0))
    most = len(H_ii) // 2 if np.tril(H_ii).any() and np.triu(H_ii).any() else _MOST_FOUND
    for element, row in enumerate(is_linked):
        if row[element] or len(edges) > min(most, _MOST_FOUND):
            return (len(H_ii),)
        edges += [element] * bool(row[edges[-1] :].any())
    return tuple(np.diff([*edges, len(H_ii)]).tolist())


def check_loops(hops: Hops) -> None:
    """Refuse a loop of hops in which some passive surfaces could keep a wave going for ever."""
    if all(source < target for source, target in hops.links):
        return
    from scipy.sparse.csgraph import connected_components

    gains, places = np.zeros((len(hops.sizes),) * 2), hops.places
    for (source, target), H in hops.links.items():
        gains[target, source] = np.linalg.norm(H, 2)
    count, labels = connected_components(gains > 0, connection="strong")
    for loop in (np.flatnonzero(labels == label) for label in range(count)):
        # Either is a bound: the mean gain of a hop around the loop, or the norm of all its hops.
        if (gain := abs(np.linalg.eigvals(gains[np.ix_(loop, loop)])).max()) >= 1:
            elements = np.r_[*(places[number] for number in loop)]
            check_gain(min(gain, float(np.linalg.norm(hops[np.ix_(elements, elements)], 2))))


def check_gain(gain: float, cure: str = "Check the scale of H_ii.") -> None:
    if gain >= 1 - 1e-12:
        raise InputError(
            f"H_ii has a loop with a gain of {gain:.4g} in amplitude for each hop, so a wave could "
            f"ring in it without end. Waves that can return need a gain below 1. {cure}"
        )


def warn_unless_used(hops: Hops, H_ai: Array, outgoing: Array) -> None:
    """Warn if no wave from Alice passes over a hop to a receiver, as when H_ii is transposed."""
    lit, heard = ([bool(H[place].any()) for place in hops.places] for H in (H_ai, outgoing.T))
    reached = [k for k, is_lit in enumerate(lit) if is_lit]
    targets: set[int] = set()
    for number in reached:  # It grows as the waves spread.
        targets |= (onward := {target for source, target in hops.links if source == number})
        reached += onward.difference(reached)
    if any(lit) and not any(heard[number] for number in targets):
        warn(
            "No wave from Alice passes through H_ii to a receiver, so it has no effect. Is it "
            "transposed? Its rows are where a wave arrives, and a hop is written (from, to)."
        )


def stacked_hops(each: Sequence[Hops | None]) -> Hops | None:
    """Those of many channels together. A hop that is the same on them all is kept once."""
    if not (given := [hops for hops in each if hops is not None]):
        return None
    if len({hops.sizes for hops in given}) > 1:
        each = [x if x is None else Hops((len(x),), {(0, 0): np.array(x)}) for x in each]
        return stacked_hops(each)
    links = {}
    for hop, H in sorted({hop: H for hops in given for hop, H in hops.links.items()}.items()):
        own = [
            hops.links[hop] if hops is not None and hop in hops.links else 0 * H for hops in each
        ]
        is_shared = all(x is H or np.array_equal(x, H) for x in own)
        links[hop] = np.broadcast_to(H if is_shared else np.stack(own), (len(own), *H.shape))
    return Hops(given[0].sizes, links)
