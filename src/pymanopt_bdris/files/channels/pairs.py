"""Links that are saved pair by pair, as those of an interference channel are.

Each link is then a cell array or an array with an index for its receiver and one for its
transmitter, either of which is missing at the surface. One more index may count realisations.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from ..._checks import InputError, complex_array
from ..._linalg import Array
from ...model.channels import matrix_shapes
from ..arrays.variables import Leaf, Variable, entries, loaded
from .layout import Links

# What the axes count: R the receivers and T the transmitters, r and t their antennas, and N the
# realisations. NumPy's usual order is first, and MATLAB's second.
ORDERS = ("NRTrt", "rtRTN", "RTrtN", "NrtRT", "NRrTt", "RrTtN")
_NODES = {"a": "alices", "b": "bobs", "e": "eves", "p": "probes"}


class _Joined(NamedTuple):
    """One reading of a link."""

    H: Array  # [realisation, row, column]
    antennas: dict[str, list[int]]  # of each node, for the kinds of node that have an index


def is_grid(link: Variable) -> bool:
    """Whether it is a cell array with two indices or more."""
    return isinstance(link, list) and len(_index(link[0])) > 1


def by_pair(
    links: Links, given: Mapping[str, Any], usual: str
) -> tuple[Links, dict[str, Any]] | None:
    """The links with all antennas side by side and realisations first, and each node's antennas.

    This is None unless they fit with several Alices, in the numbers that are `given`. Where they
    fit in several orders, the `usual` one is taken.
    """
    present = {name: link for name, link in links.items() if entries(link)}
    found: list[tuple[dict[str, Array], dict[str, Any]]] = []
    for order in sorted(ORDERS, key=lambda each: each != usual):
        for choice in product(*(_readings(*each, order) for each in present.items())):
            chosen = dict(zip(present, choice, strict=True))
            H = {name: each.H for name, each in chosen.items()}
            is_new = not any(all(np.array_equal(H[x], old[x]) for x in H) for old, _ in found)
            if is_new and (antennas := _agreed(chosen, links, given)):
                found.append((H, antennas))
        if found and order == usual:
            break
    # An index that can count the nodes is not taken to count realisations.
    fewest = min((max(map(len, H.values())) for H, _ in found), default=0)
    found = [each for each in found if max(map(len, each[0].values())) == fewest]
    if found[1:]:
        raise InputError(
            "The links fit pair by pair in more than one way. Give both --alices and --bobs (in "
            "Python, `alices` and `bobs`), or save each link as a cell array or as one matrix."
        )
    return (links | {x: loaded(H) for x, H in found[0][0].items()}, found[0][1]) if found else None


def _agreed(
    chosen: Mapping[str, _Joined], links: Links, given: Mapping[str, Any]
) -> dict[str, Any]:
    """Each node's antennas, or nothing unless these readings agree with each other and the user."""
    antennas: dict[str, Any] = {}
    for node, sizes in (item for each in chosen.values() for item in each.antennas.items()):
        is_asked = np.ravel(given[node]).tolist() in ([None], [1], [len(sizes)], sizes)
        if antennas.setdefault(node, sizes) != sizes or not is_asked:
            return {}
    counts, first = {len(each.H) for each in chosen.values()}, next(iter(chosen.values()))
    if "alices" in first.antennas and counts <= {1, len(first.H)}:
        with suppress(InputError):
            matrix_shapes({x: chosen[x].H.shape[1:] if x in chosen else (0,) for x in links})
            return antennas
    return {}


def _readings(name: str, link: Variable, order: str) -> Iterator[_Joined]:
    """Every way in which this link's axes may count what `order` says."""
    nodes = {role: _NODES[end] for role, end in zip("TR", name[2:], strict=True) if end != "i"}
    roles = [role for role in order if role in nodes or role not in "RT"]
    for blocks in (
        _of_cell(link, roles) if isinstance(link, list) else _of_array(link.read(), roles)
    ):
        heights = [max(block.shape[1] for block in row) for row in blocks]
        widths = [max(block.shape[2] for block in column) for column in zip(*blocks, strict=True)]
        count, sizes = max(len(x) for row in blocks for x in row), {"R": heights, "T": widths}
        with suppress(ValueError):  # The blocks may not fit each other. An empty one is blocked.
            whole = np.block(
                [
                    [
                        x if x.size else np.zeros((count, height, width))
                        for x, width in zip(row, widths, strict=True)
                    ]
                    for row, height in zip(blocks, heights, strict=True)
                ]
            )
            if whole.shape[1:] == (sum(heights), sum(widths)):
                yield _Joined(
                    whole, {x: sizes[role] for role, x in nodes.items() if sizes[role][1:]}
                )


def _of_array(array: Array, roles: list[str]) -> Iterator[Any]:
    """An array as [R][T] of [N, r, t]. A missing axis has length 1. A matrix is as it stands."""
    lengths = [length for length in array.shape if length != 1]
    for kept in combinations(roles, len(lengths)) if array.ndim != 2 else [()]:
        size = dict(
            zip(kept, lengths, strict=True) if kept else zip("rt", array.shape, strict=False)
        )
        every = [*roles, *(role for role in "RT" if role not in roles)]
        shaped = array.reshape([size.get(role, 1) for role in every])
        yield shaped.transpose([every.index(role) for role in "RTNrt"])


def _of_cell(link: list[Leaf], roles: list[str]) -> Iterator[Any]:
    """A cell array as [R][T] of [N, r, t]. Realisations are its last index, or in its items."""
    indices, counted = list(map(_index, link)), [role for role in "RTN" if role in roles]
    items = [complex_array("A link", leaf.read()) for leaf in link]
    is_last = roles[-1] == "N"
    for kept in combinations(counted, len(indices[0])):
        places = (dict(zip(kept, index, strict=False)) for index in indices)
        grid: dict[tuple[int, int], list[Array]] = {}
        for place, item in zip(places, items, strict=True):
            stack = np.moveaxis(item, -is_last, 0) if item.ndim == 3 else np.atleast_2d(item)[None]
            grid.setdefault((place.get("R", 0), place.get("T", 0)), []).append(stack)
        rows, columns = np.max(list(grid), axis=0) + 1
        with suppress(ValueError, KeyError):
            yield [[np.concatenate(grid[R, T]) for T in range(columns)] for R in range(rows)]


def _index(leaf: Leaf) -> list[int]:
    """Where an item lies in the cells that hold it, without the axes of length one."""
    each = (
        zip(np.unravel_index(x.number, x.shape, "F"), x.shape, strict=True) for x in leaf.places
    )
    return [int(number) for place in each for number, length in place if length > 1]
