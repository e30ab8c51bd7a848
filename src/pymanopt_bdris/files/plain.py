"""Complex numbers in TOML and JSON, which have none: as text, such as "1-2j"."""

from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array


def complex_to_plain(values: Any) -> Any:
    if np.ndim(values):
        return [complex_to_plain(value) for value in values]
    return str(number) if (number := complex(values)).imag else number.real


def complex_from_plain(name: str, plain: Any) -> Array:
    def parsed(entry: Any) -> Any:
        if isinstance(entry, list | tuple | np.ndarray):
            return [parsed(each) for each in entry]
        return complex(
            entry.replace(" ", "").replace("i", "j") if isinstance(entry, str) else entry
        )

    try:
        return np.array(parsed(plain))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be numbers, in rows of equal length if there are rows. Write a complex "
            'one as text, such as "1-2j".'
        ) from error
