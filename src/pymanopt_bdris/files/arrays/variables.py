"""What every file format is read into: named arrays, whose shapes are known before their data."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._checks import InputError, dimensions
from ..._linalg import Array

# Limits, far above real use. 2**28 complex entries are 4 GiB.
MAX_ENTRIES = 2**28
MAX_BYTES = 2**32
MAX_REALISATIONS = 10**6
MAX_DEPTH = 32


class Place(NamedTuple):
    """One item of a cell or struct array of this shape, in MATLAB's linear order."""

    shape: tuple[int, ...]
    number: int


class Leaf(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[], Array]
    fault: str = ""  # why it cannot be used, to follow its name
    places: tuple[Place, ...] = ()  # the cells that hold it, outermost first
    turned: bool = False  # in a 3-D array: whether each realisation is to be transposed
    flipped: bool = False  # for a 2-D array: whether a map has transposed it as a whole


class Cell(NamedTuple):
    """A cell array or a struct array."""

    shape: tuple[int, ...]
    items: "list[Node]"


# A struct is a dict, and None is anything of no use here.
Node: TypeAlias = "Leaf | Cell | dict[str, Node] | None"
# One array, or one for each realisation.
Variable = Leaf | list[Leaf]


def loaded(array: Any) -> Leaf:
    """A leaf for an array that is in memory. A sparse one is made dense only when read."""
    return Leaf(tuple(array.shape), getattr(array, "toarray", lambda: array))


EMPTY = loaded(np.zeros((0, 0)))


def unusable(fault: str) -> Leaf:
    return EMPTY._replace(fault=fault)


def matlab_object(kind: str) -> Leaf:
    cure = {"table": "table2array", "timetable": "table2array", "gpuArray": "gather"}.get(kind)
    return unusable(
        f"is a MATLAB {kind}, which only MATLAB can read; save it as a plain matrix"
        + (f", with {cure}" if cure else "")
    )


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
    for number, item in enumerate(node.items):
        for name, variable in flatten(item, path).items():
            series.setdefault(name, []).extend(
                leaf._replace(places=(Place(node.shape, number), *leaf.places))
                for leaf in leaves(variable)
            )
    return dict(series) if node.items else {path: EMPTY}


def plain_array(variables: Mapping[str, Any], name: str) -> Array:
    variable = variables[name]
    if not isinstance(variable, Leaf) or variable.fault:
        raise ValueError(f"{name} is not a plain array")
    return variable.read()


def fold(name: str) -> str:
    """A name without its case and underscores."""
    return name.lower().replace("_", "")


def leaves(variable: Variable) -> list[Leaf]:
    return [variable] if isinstance(variable, Leaf) else variable


def each_leaf(change: Callable[[Leaf], Leaf], variable: Variable) -> Variable:
    return change(variable) if isinstance(variable, Leaf) else list(map(change, variable))


def entries(variable: Variable) -> int:
    return sum(math.prod(leaf.shape) for leaf in leaves(variable))


def describe(variable: Variable) -> str:
    if isinstance(variable, Leaf):
        return variable.fault or dimensions(variable.shape)
    return f"{len(variable)} of {dimensions(variable[0].shape)}"
