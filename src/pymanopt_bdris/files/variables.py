"""What every file format is read into: named arrays, whose shapes are known before their data."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._checks import InputError, dimensions
from .._linalg import Array

# Limits, far above real use. 2**28 complex entries are 4 GiB.
MAX_ENTRIES = 2**28
MAX_BYTES = 2**32
MAX_REALISATIONS = 10**6
MAX_DEPTH = 32


class Leaf(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[], Array]
    fault: str = ""  # why it cannot be used, to follow its name


# A struct is a dict; a cell array or struct array is a list; None is anything of no use here.
Node: TypeAlias = "Leaf | dict[str, Node] | list[Node] | None"
# One array, or one for each realisation.
Variable = Leaf | list[Leaf]


def loaded(array: Any) -> Leaf:
    """A leaf for an array that is in memory. A sparse one is made dense only when read."""
    return Leaf(tuple(array.shape), getattr(array, "toarray", lambda: array))


EMPTY = loaded(np.zeros((0, 0)))


def check_size(what: str, count: int, limit: int = MAX_ENTRIES, unit: str = "entries") -> None:
    if count > limit:
        raise InputError(
            f"{what} holds {count:,} {unit}, past the limit of {limit:,}. "
            "Save only the five links, or split the realisations over several files."
        )


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"Structs and cells are nested more than {MAX_DEPTH} deep.")


def flatten(node: Node, path: str = "") -> dict[str, Variable]:
    """Variables by dotted path. Field f of a struct array s becomes the list `s.f`."""
    if node is None:
        return {}
    if isinstance(node, Leaf):
        return {path: node}
    if isinstance(node, dict):
        children = (flatten(child, f"{path}.{name}".lstrip(".")) for name, child in node.items())
        return {name: variable for child in children for name, variable in child.items()}
    series: dict[str, list[Leaf]] = {}
    for item in node:
        for name, variable in flatten(item, path).items():
            series.setdefault(name, []).extend(leaves(variable))
    if not node:
        return {path: EMPTY}
    return dict(series)


def leaves(variable: Variable) -> list[Leaf]:
    return [variable] if isinstance(variable, Leaf) else variable


def entries(variable: Variable) -> int:
    return sum(math.prod(leaf.shape) for leaf in leaves(variable))


def describe(variable: Variable) -> str:
    if isinstance(variable, Leaf):
        return variable.fault or dimensions(variable.shape)
    return f"{len(variable)} of {dimensions(variable[0].shape)}"
