"""Telling from shapes alone how a file's links divide into realisations."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._checks import InputError
from ..._linalg import Array
from ...model.channels import Shapes, matrix_shapes
from ..arrays.variables import MAX_REALISATIONS, Leaf, Variable, check_size, describe, leaves

AXES = {"first": 0, "last": -1}
TWO_D = ("shared", "stacked")

Links = dict[str, Variable]


class Misfit(InputError):
    """The links fit together in no reading."""


class Layout(NamedTuple):
    """One reading: the axis that counts realisations, and the links that have such an axis."""

    axis: str
    stacked: frozenset[str]
    realisations: int = 1
    as_saved: bool = False  # whether that is the axis of a 2-D link before its map transposed it

    def axis_of(self, leaf: Leaf) -> int:
        """The axis of a stacked link that counts its realisations: 0 or -1."""
        is_flipped = self.as_saved and leaf.flipped and len(leaf.shape) == 2
        return -1 - AXES[self.axis] if is_flipped else AXES[self.axis]

    def shape(self, name: str, leaf: Leaf) -> tuple[int, ...]:
        """The shape of one realisation."""
        if name not in self.stacked:
            return leaf.shape
        shape = leaf.shape[:-1] if self.axis_of(leaf) else leaf.shape[1:]
        return shape[::-1] if leaf.turned else shape

    def read(self, name: str, link: Variable) -> Array | list[Array]:
        """The link, indexed by realisation. One that serves them all has length 1."""
        if isinstance(link, list) or name not in self.stacked:
            return [leaf.read() for leaf in leaves(link)]
        stack = np.moveaxis(link.read(), self.axis_of(link), 0)
        return stack.mT if link.turned else stack


def with_axes(links: Mapping[str, Variable], count: int) -> frozenset[str]:
    """The links that are plain arrays with this many axes, and not empty."""
    return frozenset(
        name
        for name, link in links.items()
        if isinstance(link, Leaf) and len(link.shape) == count and 0 not in link.shape
    )


@contextmanager
def in_realisation(number: int, count: int) -> Iterator[None]:
    """Say which of several realisations an error belongs to."""
    try:
        yield
    except InputError as error:
        if count == 1:
            raise
        raise InputError(f"Realisation {number + 1} of {count}: {error}") from error


def only_layout(
    links: Mapping[str, Variable], axis: str | None, two_d: str | None, counts: str
) -> Layout:
    """The one reading that the options allow and in which the links fit, or else an error.

    The links' `counts` of realisations must be "equal"; or a link with one may be "shared" by all
    the others'; or they may be "any", as those of taps may.
    """
    deep, flat = with_axes(links, 3), with_axes(links, 2)
    axes = [axis] if axis else list(AXES)
    if two_d == "stacked":
        try:
            return _only(links, axes, [deep | flat], counts)
        except Misfit:
            if "H_ai" not in flat:
                raise
        # Alice and the surface stand still, so their link is often saved once.
        return _only(links, axes, [deep | flat - {"H_ai"}], counts)
    if not deep:
        return _only(links, axes[:1], [deep], counts)
    return _only(links, axes, [deep] if two_d else [deep, deep | flat], counts)


def _only(
    links: Mapping[str, Variable], axes: list[str], stacks: list[frozenset[str]], allowed: str
) -> Layout:
    fitting: dict[object, Layout] = {}
    uneven, misshapen = [], []
    # Beside 3-D links, whose transposes act on each realisation, so does that of stacked vectors.
    orders = (True, False) if with_axes(links, 3) else (False,)
    for stacked, as_saved, axis in product(stacks, orders, axes):
        counts, shapes = _split(links, layout := Layout(axis, stacked, as_saved=as_saved))
        where = f"With realisations on the {axis} axis: " if len(axes) > 1 else ""
        different = set(counts.values()) - ({1} if allowed == "shared" else set())
        if len(different) > 1 and allowed != "any":
            found = ", ".join(f"{name} has {count}" for name, count in counts.items())
            uneven.append(f"{where}The links differ in their number of realisations: {found}.")
            continue
        try:
            fitted = [_fitted(each, n, len(shapes)) for n, each in enumerate(shapes)]
        except InputError as error:
            misshapen.append(f"{where}{error}")
            continue
        count = max(counts.values(), default=1)
        total = sum(math.prod(shape) for each in fitted for shape in each.values())
        check_size("The file", count, MAX_REALISATIONS, "realisations")
        check_size("The file", total * count // len(fitted))
        # Two readings are one if they cut the same links in the same way.
        cut = (axis, *counts) if count > 1 else tuple(fitted[0].values())
        fitting.setdefault(cut, layout._replace(realisations=count))

    if not fitting:
        reason = " ".join(dict.fromkeys(misshapen or uneven[: len(axes)]))
        cure = " In --map, NAME' is the conjugate transpose and NAME.' the plain one."
        raise Misfit(reason + cure * ("transposed?" in reason))
    if len(fitting) > 1:
        raise InputError(_ambiguity(links, list(fitting.values())))
    return fitting.popitem()[1]


def _ambiguity(links: Mapping[str, Variable], layouts: list[Layout]) -> str:
    found = ", ".join(f"{name} {describe(link)}" for name, link in links.items())
    if len({layout.axis for layout in layouts}) > 1:
        return (
            f"The shapes ({found}) fit with realisations on the first axis and on the last. "
            "Say which with --stack-axis first or --stack-axis last (in Python, `stack_axis`)."
        )
    return (
        f"The shapes ({found}) fit whether each 2-D link is one matrix for all realisations or "
        "one antenna's vector for each. Say which with --two-d shared or --two-d stacked (in "
        "Python, `two_d`)."
    )


def _split(links: Mapping[str, Variable], layout: Layout) -> tuple[dict[str, int], list[Shapes]]:
    """How many realisations each link has, and their shapes (just one set if all are alike)."""
    counts: dict[str, int] = {}
    shapes: dict[str, list[tuple[int, ...]]] = {}
    for name, link in links.items():
        shapes[name] = [layout.shape(name, leaf) for leaf in leaves(link)]
        if isinstance(link, list):
            counts[name] = len(link)
        elif name in layout.stacked:
            counts[name] = link.shape[layout.axis_of(link)]
    longest = max(map(len, shapes.values()))
    return counts, [{k: each[n % len(each)] for k, each in shapes.items()} for n in range(longest)]


def _fitted(shapes: Shapes, number: int, count: int) -> Shapes:
    with in_realisation(number, count):
        return matrix_shapes(shapes)
