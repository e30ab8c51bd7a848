"""Checking that autograd can differentiate a user's function, and that it does so correctly."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from ._checks import InputError
from ._linalg import Array, complex_normal

# What to write in place of the methods and functions that autograd lacks.
_REPLACEMENTS = {
    "X.conj": "anp.conj(X)",
    "X.conjugate": "anp.conj(X)",
    "X.real": "anp.real(X)",
    "X.imag": "anp.imag(X)",
    "X.dot": "X @ Y",
    "vdot": "anp.sum(anp.conj(x) * y)",
    "eigvalsh": "anp.linalg.eigh(X)[0]",
}
# A gradient is right if a finite difference with one of these steps comes within this share of it.
_STEPS, _AGREEMENT = (1e-4, 1e-6, 1e-8, 1e-2), 1e-3


@contextmanager
def explained(what: str = "") -> Iterator[None]:
    """Turn autograd's errors for the commonest mistakes into ones that name the cure."""
    try:
        yield
    except (AttributeError, TypeError, NotImplementedError) as error:
        if reason := _reason(str(error)):
            where = f" in {what}" if what else ""
            raise InputError(f"Autograd cannot differentiate {reason.format(where)}") from error
        raise


def _reason(message: str) -> str:
    """The rest of the sentence in `explained`, or nothing if the mistake is not a known one."""
    imported = ", after: import autograd.numpy as anp"
    if method := re.search(r"ArrayBox.* has no (?:attribute '|callable )(\w+)", message):
        cure = _REPLACEMENTS.get(written := f"X.{method[1]}")
        return f"{written}{{}}. Write {cure}{imported}" if cure else ""
    if function := re.match(r"VJP of (\w+) ", message):
        cure = _REPLACEMENTS.get(function[1], "it with simpler functions")
        return f"{function[1]}{{}}, for which it has no derivative. Write {cure}."
    if re.search(r"real number, not '?ArrayBox", message):
        return f"float() or a function of `math`{{}}. Leave out float(), or write anp.log{imported}"
    return ""


def check_signature(what: str, function: Callable[..., Any], *arguments: str) -> None:
    """Refuse a function that cannot be called with these arguments."""
    try:
        with suppress(ValueError):  # A compiled function may have no signature.
            inspect.signature(function).bind(*arguments)
    except TypeError as error:
        call = f"{getattr(function, '__name__', 'f').replace('<lambda>', 'f')}"
        raise InputError(
            f"{what} cannot be called as {call}({', '.join(arguments)}): {error}."
        ) from error


def check_gradient(what: str, function: Callable[..., Any], arguments: Sequence[Array]) -> bool:
    """Return whether a real function of these arrays has a slope there.

    It is refused if its gradient is missing or wrong.
    """
    value, rng = np.asarray(function(*arguments), float), np.random.default_rng(0)
    weights = rng.uniform(1, 2, value.shape) / np.where(value, abs(value), 1.0)
    gradients = _gradients(what, function, arguments, value, weights)
    directions = [_direction(each, rng) for each in arguments]
    terms = [(g * d).real for g, d in zip(gradients, directions, strict=True)]
    slope, size = sum(map(np.sum, terms)), sum(np.sum(each**2) for each in terms) ** 0.5

    def moved(step: float) -> float:
        there = (x + step * d for x, d in zip(arguments, directions, strict=True))
        return float(np.sum(weights * np.asarray(function(*there), float)))

    with np.errstate(all="ignore"):
        for step in _STEPS:
            difference = (moved(step) - moved(-step)) / (2 * step)
            if not abs(difference - slope) > _AGREEMENT * size + 1e-14 * value.size / step:
                return bool(size)
    raise InputError(
        f"Autograd's gradient of {what} is wrong: along a random direction it gives the slope "
        f"{slope:.4g}, and a finite difference {difference:.4g}. It is known to err on complex "
        "matrices in cholesky and in a pinv that is not square. Use slogdet, solve or inv instead."
    )


def _gradients(
    what: str, function: Callable[..., Any], arguments: Sequence[Array], value: Array, weights: Any
) -> Sequence[Array]:
    """The gradient in each argument of the weighted sum of the function's entries."""
    try:
        with (
            explained(what),
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="error", category=UserWarning),
        ):
            back, traced = make_vjp(lambda given: anp.array(function(*given)))(tuple(arguments))
            if np.asarray(traced).dtype.kind != "f" or not np.allclose(traced, value, atol=0):
                raise TypeError("it calls a function of plain NumPy")
            gradients = back(weights)
    except InputError:
        raise
    except (TypeError, AttributeError, ValueError, NotImplementedError, UserWarning) as error:
        raise InputError(
            f"Autograd cannot differentiate {what} ({error}). Write it with autograd.numpy in "
            "place of numpy, and do not assign into arrays."
        ) from error
    if not all(np.isfinite(each).all() for each in gradients):
        raise InputError(
            f"The gradient of {what} is not finite at a random design. Autograd gives NaN for "
            "norm(X) and sqrt(x) at zero; write sum(real(X * conj(X))) for |X|^2."
        )
    return gradients


def _direction(x: Array, rng: np.random.Generator) -> Array:
    """A random change of about the size of x: entry by entry if it is real, else row by row."""
    if np.iscomplexobj(x) and x.size:
        return complex_normal(x.shape, rng) * abs(x).max(axis=-1, keepdims=True)
    return rng.standard_normal(np.shape(x)) * x
