"""Telling from shapes alone how a file's links divide into realisations."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import NamedTuple

import numpy as np

from .._checks import InputError
from .._linalg import Array
from ..model.channels import Shapes, matrix_shapes
from .variables import MAX_REALISATIONS, Leaf, Variable, check_size, describe, leaves

AXES = {"first": 0, "last": -1}
TWO_D = ("shared", "stacked")


class Layout(NamedTuple):
    """One reading: the axis that counts realisations, and what 2-D links beside 3-D ones are."""

    axis: str = "first"
    two_d: str = "shared"
    realisations: int = 1

    def stacks(self, link: Variable) -> bool:
        lowest = 2 if self.two_d == "stacked" else 3
        return isinstance(link, Leaf) and len(link.shape) >= lowest and 0 not in link.shape

    def read(self, link: Variable) -> Array | list[Array]:
        """The link, indexed by realisation."""
        if isinstance(link, list):
            return [leaf.read() for leaf in link]
        if self.stacks(link):
            return np.moveaxis(link.read(), AXES[self.axis], 0)
        return [link.read()] * self.realisations


@contextmanager
def in_realisation(number: int, count: int) -> Iterator[None]:
    """Say which of several realisations an error belongs to."""
    try:
        yield
    except InputError as error:
        if count == 1:
            raise
        raise InputError(f"Realisation {number + 1} of {count}: {error}") from error


def only_layout(links: Mapping[str, Variable], axes: list[str], roles: list[str]) -> Layout:
    """The one reading in which the links fit together. Anything else is an error."""
    if not any(map(Layout().stacks, links.values())):
        axes, roles = axes[:1], ["shared"]
    fitting: dict[object, Layout] = {}
    uneven, misshapen = [], []
    for role, axis in product(roles, axes):
        counts, shapes = _split(links, Layout(axis, role))
        where = f"With realisations on the {axis} axis: " if len(axes) > 1 else ""
        if len(set(counts.values())) > 1:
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
        fitting.setdefault(cut, Layout(axis, role, count))

    if not fitting:
        raise InputError(" ".join(dict.fromkeys(misshapen or uneven[: len(axes)])))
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
        shapes[name] = [leaf.shape for leaf in leaves(link)]
        if isinstance(link, list):
            counts[name] = len(link)
        elif layout.stacks(link):
            counts[name] = link.shape[AXES[layout.axis]]
            shapes[name] = [link.shape[1:] if layout.axis == "first" else link.shape[:-1]]
    longest = max(map(len, shapes.values()))
    return counts, [{k: each[n % len(each)] for k, each in shapes.items()} for n in range(longest)]


def _fitted(shapes: Shapes, number: int, count: int) -> Shapes:
    with in_realisation(number, count):
        return matrix_shapes(shapes)
