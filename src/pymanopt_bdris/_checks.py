"""The package's two exceptions, and the checks that every entry point shares."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from ._linalg import Array


class InputError(ValueError):
    """An argument or file cannot be used. The message gives the cause and the cure."""


class SolverError(RuntimeError):
    """A method produced no finite design."""


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def checked_seed(seed: Any) -> int:
    """Seeds are stored as 64-bit integers."""
    if whole_number("seed", seed, least=0) >= 2**63:
        raise InputError(f"seed must be below 2**63, not {seed}.")
    return int(seed)


def finite_number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise InputError(f"{name} must be a real number, not {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}.")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    if (number := finite_number(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def non_negative_number(name: str, value: Any) -> float:
    if (number := finite_number(name, value)) < 0:
        raise InputError(f"{name} must be zero or positive, not {number:g}.")
    return number


def fraction(name: str, value: Any) -> float:
    if not 0 < (number := finite_number(name, value)) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {number:g}.")
    return number


def group_size(elements: int, groups: Any) -> int:
    if elements % whole_number("groups", groups):
        divisors = (count for count in range(1, elements + 1) if elements % count == 0)
        raise InputError(
            f"groups = {groups} does not divide the {elements} elements. "
            f"Choose from {', '.join(map(str, divisors))}."
        )
    return elements // int(groups)


def one_of(kind: str, name: Any, choices: Collection[str]) -> str:
    """Return `name` if it is among `choices`; otherwise point to the nearest one."""
    if isinstance(name, str) and name in choices:
        return name
    folded = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    raise InputError(f"Unknown {kind} {name!r}.{hint} Choose from {', '.join(choices)}.")


def dimensions(shape: Iterable[int]) -> str:
    """A shape as messages print it: 8x6."""
    return "x".join(map(str, shape)) or "a scalar"


def complex_array(name: str, value: Any) -> Array:
    """A finite complex copy of anything array-like, sparse matrices included."""
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers.") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not values of type {array.dtype}.")
    if not np.isfinite(array).all():
        entry = tuple(int(index) for index in np.argwhere(~np.isfinite(array))[0])
        raise InputError(
            f"{name}{list(entry)} is {array[entry]} (counting from 0): every entry must be finite."
        )
    return array.astype(np.complex128, order="C")
