"""The package's exceptions and its warning, and the checks that every entry point shares."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ._linalg import Array, norm

# Far above real use. They keep a mistyped number from taking all the time or memory there is.
MAX_STARTS = 10**5
MAX_DRAWS = 10**7


class InputError(ValueError):
    """An argument or file cannot be used. The message gives the cause and the cure."""


class Infeasible(InputError):
    """No design was found that meets what was asked, such as a `target_rate`."""


class SolverError(RuntimeError):
    """A method produced no finite design."""


class InputWarning(UserWarning):
    """The input was used as given, but is probably not what was meant."""


def warn(message: str) -> None:
    """Issue an `InputWarning` at the line that called the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def truth_value(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if value > most:
        raise InputError(f"{name} = {value} is past the limit of {most:,}.")
    return int(value)


def checked_starts(starts: Any) -> int:
    return whole_number("starts", starts, most=MAX_STARTS)


def checked_draws(draws: Any) -> int:
    return whole_number("draws", draws, most=MAX_DRAWS)


def checked_seed(seed: Any) -> int:
    """Seeds are stored as 64-bit integers."""
    if whole_number("seed", seed, least=0) >= 2**63:
        raise InputError(f"seed must be below 2**63, not {seed}.")
    return int(seed)


def finite_number(name: str, value: Any) -> float:
    if getattr(value, "shape", None) in ((), (1, 1)):  # MAT-files hold a number as a matrix.
        value = as_numpy(value).item()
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


def flat_list(name: str, value: Any) -> list[Any] | None:
    """The entries of a list, a row or a column. None for a lone value, even a 1 x 1 array."""
    if not (isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0):
        return None
    entries = np.array(value if isinstance(value, list | tuple) else as_numpy(value), object)
    if entries.size not in entries.shape or any(map(np.ndim, entries.flat)):
        raise InputError(f"{name} must be one number, or a flat list with one for each entry.")
    return None if entries.shape == (1, 1) else entries.ravel().tolist()


def share(name: str, value: Any) -> float:
    """A number that may be written as a percentage."""
    if isinstance(value, str) and value.strip().endswith("%"):
        with suppress(ValueError):
            value = float(value.strip()[:-1]) / 100
    return non_negative_number(name, value)


def fraction(name: str, value: Any) -> float:
    if not 0 < (number := finite_number(name, value)) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {number:g}.")
    return number


def block_size(elements: int, groups: Any, name: str = "groups", whose: str = "") -> int:
    """The elements over `groups`, which has to divide them."""
    if elements % whole_number(name, groups):
        divisors = (count for count in range(1, elements + 1) if elements % count == 0)
        raise InputError(
            f"{name} = {groups} does not divide the {elements} elements{whose}. "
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


def user_path(path: str | PathLike[str]) -> Path:
    """A path with `~` expanded, which no shell does in Python, or after `--out=`."""
    try:
        return Path(path).expanduser()
    except RuntimeError:  # No such user: the name merely begins with a tilde.
        return Path(path)


def as_numpy(value: Any) -> Array:
    """The values of anything array-like: sparse, a PyTorch tensor, a JAX array, or a list."""
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    # An array of either library can exist only if its user has imported it.
    torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
    if torch and isinstance(value, torch.Tensor):
        dense = value.detach().to_dense().cpu()
        return (dense.double() if dense.is_floating_point() else dense).numpy(force=True)
    if jax and isinstance(value, jax.Array):
        values = np.asarray(jax.lax.stop_gradient(value))
        return values.astype(float) if values.dtype.kind == "V" else values  # As bfloat16 is.
    if (torch or jax) and isinstance(value, list | tuple):
        return np.asarray([as_numpy(item) for item in value])
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def complex_array(name: str, value: Any) -> Array:
    """A finite complex copy of anything array-like."""
    try:
        array = as_numpy(value)
    except (TypeError, ValueError, RuntimeError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise InputError(f"{name} is not a rectangular array of numbers ({reason}).") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not values of type {array.dtype}.")
    copy = array.astype(np.complex128, order="C")
    # The norm is the quicker test, but it may overflow.
    if not math.isfinite(norm(copy)) and not np.isfinite(copy).all():
        entry = tuple(int(index) for index in np.argwhere(~np.isfinite(copy))[0])
        raise InputError(
            f"{name}{list(entry)} is {array[entry]} (counting from 0): every entry must be finite."
        )
    return copy
