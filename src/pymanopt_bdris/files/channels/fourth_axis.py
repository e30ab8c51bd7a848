"""Links with a fourth axis, which counts users, or else snapshots of a band.

That axis comes first or last. A cell array of 3-D arrays stands for it too.
"""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from ..._linalg import Array
from ..arrays.variables import Leaf, Variable
from .layout import AXES, Links

_OWNERS = {"H_ab": "bobs", "H_ib": "bobs", "H_ae": "eves", "H_ie": "eves"}
_OWNERS |= {"H_ap": "probes", "H_ip": "probes"}


def by_user(
    links: Links, outer: str, inner: str, receivers: Mapping[str, Any]
) -> tuple[Links, dict[str, Any]] | None:
    """The links with their users' rows stacked, and each user's number of rows.

    `outer` is the axis that counts users, and `inner` the one that then counts realisations. This
    is None unless there are as many users as `receivers` says, and one link to the surface.
    """
    stacked, rows = {}, {}
    for name, link in links.items():
        if (pages := _pages(link, outer)) is None or len(pages) == 1:
            stacked[name] = pages[0] if pages else link
            continue
        given: Any = receivers[_OWNERS[name]] if name in _OWNERS else 1
        axis = (inner == "first") + pages[0].turned
        others = {tuple(np.delete(page.shape, axis)) for page in pages}
        if len(pages) != (len(given) if np.ndim(given) else given) or len(others) > 1:
            return None
        heights = [page.shape[axis] for page in pages]
        rows[_OWNERS[name]] = given if np.ndim(given) else heights
        shape = (*pages[0].shape[:axis], sum(heights), *pages[0].shape[axis + 1 :])
        stacked[name] = pages[0]._replace(shape=shape, read=partial(_joined, pages, axis))
    return (stacked, rows) if rows else None


def by_snapshot(links: Links, outer: str) -> Iterator[Links]:
    """The links of each snapshot, if they agree on the number. One with none serves them all."""
    pages: dict[str, Any] = {name: _pages(link, outer) or [link] for name, link in links.items()}
    counts = {len(each) for each in pages.values()} - {1}
    for number in range(counts.pop() if len(counts) == 1 else 0):
        yield {name: each[number % len(each)] for name, each in pages.items()}


def _pages(link: Variable, outer: str) -> list[Leaf] | None:
    """The 3-D arrays that a link consists of, if it has a fourth axis."""
    if isinstance(link, list):
        return link if all(len(leaf.shape) == 3 for leaf in link) else None
    if len(link.shape) != 4 or 0 in link.shape:
        return None
    axis, whole = AXES[outer], cache(link.read)

    def page(number: int) -> Array:
        return np.take(whole(), number, axis)

    shape = link.shape[1:] if outer == "first" else link.shape[:-1]
    return [link._replace(shape=shape, read=partial(page, n)) for n in range(link.shape[axis])]


def _joined(pages: list[Leaf], axis: int) -> Array:
    return np.concatenate([page.read() for page in pages], axis)
