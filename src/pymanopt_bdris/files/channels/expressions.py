"""What may follow a variable's name in a map: subscripts and transposes, as in MATLAB or NumPy.

    Hd(1,:)   Hd[0]   Hd{2}   Hd{:}(1,:)   users(2).h   hb'   hb.'   hb.H   hb.T

Nothing is evaluated: the text is matched against this small grammar.
"""

import math
import re
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._checks import InputError, dimensions
from ..arrays.variables import Leaf, Variable, each_leaf, leaves

_STEP = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}|\.?'|\.[^\s.'(\[{]+)")
_CONJUGATES = {"'": True, ".H": True, ".'": False, ".T": False}


class Expression(NamedTuple):
    name: str
    steps: tuple[str, ...] = ()


def readings(text: str) -> list[Expression]:
    """What `text` may mean, the most literal first: in sim.H, the H may well be a field."""
    typed = text.strip().replace("’", "'").replace("′", "'")
    name, rest = re.split(r"(?=[.'(\[{])|$", typed, maxsplit=1)
    steps = _STEP.findall(rest)
    if _STEP.sub("", rest):
        return [Expression(text)]
    found = [Expression(text)]
    for end in range(len(steps), -1, -1):  # steps[:end] is the path, and the rest act on its value.
        path, after = steps[:end], steps[end:]
        if any(step[0] == "." and step not in _CONJUGATES for step in after):
            break
        if not path or (_is_field(path[-1]) and all("'" not in step for step in path)):
            # Inside a path, brackets of any kind pick from a struct array or a cell.
            picks = [f"{{{s[1:-1]}}}" if s[0] == "(" else s for s in path if not _is_field(s)]
            fields = "".join(filter(_is_field, path))
            found.append(Expression(name.strip() + fields, (*picks, *after)))
    return found


def _is_field(step: str) -> bool:
    return step[0] == "." and step != ".'"


def apply(steps: tuple[str, ...], variable: Variable) -> Variable:
    for step in steps:
        if step in _CONJUGATES:
            variable = each_leaf(partial(_transposed, _CONJUGATES[step]), variable)
        elif step[0] == "{" or (step[0] == "[" and leaves(variable)[0].places):
            variable = _from_cell(step, variable)
        else:
            variable = each_leaf(partial(_subscripted, step), variable)
    return variable


def _transposed(conjugate: bool, leaf: Leaf) -> Leaf:
    def read() -> Any:
        array = leaf.read()
        array = array.conj() if conjugate and np.iscomplexobj(array) else array
        return array.T if len(leaf.shape) == 2 else array

    if len(leaf.shape) > 2:  # Which two axes those are is known only once the layout is.
        return leaf._replace(read=read, turned=not leaf.turned)
    return leaf._replace(read=read, shape=leaf.shape[::-1], flipped=not leaf.flipped)


def _subscripted(step: str, leaf: Leaf) -> Leaf:
    if leaf.turned:
        raise InputError(f"Write {step} before the transpose.")
    shape = leaf.shape
    if step[0] == "(":  # In MATLAB, any number of axes of length one follows the last.
        shape += (1,) * (step.count(",") + 1 - len(shape))
    index = _index(step, shape)
    picked = np.broadcast_to(0, shape)[index].shape
    if 0 in picked and 0 not in shape:
        raise InputError(f"{step} selects nothing from {dimensions(leaf.shape)}.")
    while step[0] == "(" and len(picked) > 2 and picked[-1] == 1:
        picked = picked[:-1]
    return leaf._replace(
        shape=picked, read=lambda: np.reshape(leaf.read().reshape(shape)[index], picked)
    )


def _from_cell(step: str, variable: Variable) -> Variable:
    items = leaves(variable)
    if not all(leaf.places for leaf in items):
        raise InputError(f"{step} picks from a cell or struct array, and this is a plain array.")

    def chosen(shape: tuple[int, ...]) -> set[int]:
        numbers = np.arange(math.prod(shape))
        if "," in step:
            numbers = numbers.reshape(shape, order="F")
        return set(np.ravel(numbers[_index(step, numbers.shape)]).tolist())

    wanted = {shape: chosen(shape) for shape in {leaf.places[0].shape for leaf in items}}
    kept = [
        leaf._replace(places=leaf.places[1:])
        for leaf in items
        if leaf.places[0].number in wanted[leaf.places[0].shape]
    ]
    if not kept:
        raise InputError(f"{step} selects no array.")
    return kept[0] if len(kept) == 1 and not kept[0].places and ":" not in step else kept


def _index(step: str, shape: tuple[int, ...]) -> tuple[int | slice, ...]:
    parts = [part.strip() for part in step[1:-1].split(",")]
    numpy = step[0] == "["
    if numpy and "..." in parts:
        at = parts.index("...")
        parts[at : at + 1] = [":"] * (len(shape) - len(parts) + 1)
    if len(parts) > len(shape) or (len(parts) < len(shape) and not numpy):
        raise InputError(f"{step} needs one subscript for each axis of {dimensions(shape)}.")
    try:
        return tuple(map(_from_zero if numpy else _from_one, parts, shape))
    except IndexError:
        rule = "[ ] counts from 0" if numpy else "( ) and { } count from 1"
        raise InputError(f"{step} is outside {dimensions(shape)}: {rule}.") from None
    except ValueError:
        raise InputError(
            f"{step} is not understood. A subscript is a whole number, a colon, or a range such "
            "as 1:2."
        ) from None


def _from_zero(part: str, length: int) -> int | slice:
    if ":" not in part:
        return range(length)[int(part)]
    if part.count(":") > 2:
        raise ValueError(part)
    chosen = slice(*(int(bound) if bound.strip() else None for bound in part.split(":")))
    chosen.indices(length)  # It refuses a step of zero.
    return chosen


def _from_one(part: str, length: int) -> slice:
    if part == ":":
        return slice(None)
    bounds = [length if bound.strip() == "end" else int(bound) for bound in part.split(":")]
    if len(bounds) > 3 or (stride := bounds[1] if len(bounds) == 3 else 1) < 1:
        raise ValueError(part)
    if not (1 <= bounds[0] <= length and 1 <= bounds[-1] <= length):
        raise IndexError(part)
    return slice(bounds[0] - 1, bounds[-1], stride)
