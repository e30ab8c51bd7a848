"""The methods by name."""

import dataclasses
import importlib
from collections.abc import Mapping
from functools import cache
from typing import Any

from .._checks import InputError, one_of
from ..model import conditions
from .method import Method

# Imported when chosen, so that the default solver does not wait for Pymanopt to load.
METHODS = {
    "auto": (".auto", "Auto"),
    "p-prcgd": (".pprcgd.method", "PPRCGD"),
    "ao": (".ao", "AlternatingOptimization"),
}
_ONLY_IN_SOLVE = ("verbosity", "callback", "start", "surface")
_ARGUMENTS = (*conditions.ARGUMENTS, "method", "starts", "seed", "hardware", *_ONLY_IN_SOLVE)


@cache
def _by_default(method: str) -> Method:
    module, name = METHODS[method]
    return getattr(importlib.import_module(module, __package__), name)()


def option_names(method: str) -> list[str]:
    return [field.name for field in dataclasses.fields(_by_default(method))]


def make_method(method: str, options: Mapping[str, Any]) -> Method:
    one_of("method", method, METHODS)
    for option in options:
        if option in _ONLY_IN_SOLVE:
            raise InputError(f"{option} is an argument of solve, and does not apply here.")
        if option in _ARGUMENTS:
            raise InputError(f"{option} is an argument of its own, not an option of a method.")
        # The arguments are offered too, since a misspelt one arrives here as an option.
        one_of(f"option for method {method!r}:", option, [*option_names(method), *_ARGUMENTS])
    return type(_by_default(method))(**options) if options else _by_default(method)
