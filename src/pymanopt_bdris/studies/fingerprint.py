"""Telling whether a function of the user's still is what it was in an earlier run."""

import dis
import hashlib
import random
import re
import site
import sys
import sysconfig
import types
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise
from pathlib import Path, PurePath
from typing import Any

import numpy as np

# Fingerprints compare only if they begin alike: bytecode differs from one Python to the next. Raise
# the number with any change to what is hashed.
METHOD = f"2 {sys.implementation.cache_tag}"
_PACKAGE = __name__.partition(".")[0]
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, PurePath, np.generic)
# Objects nested deeper than this count by their type alone.
_DEEPEST = 40
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_DRAWS = {name for kind in _GENERATORS[1:] for name in dir(kind) if name[0] != "_"}
# The names of functions that read files.
_READS = re.compile("load|read|genfromtxt|fromfile")


@cache
def _libraries() -> list[Path]:
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [Path(folder).resolve() for folder in installed]


def is_users(module: str | None) -> bool:
    """Whether a module is a script, a notebook or a file of the user's, and not installed."""
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return bool(file) and module.partition(".")[0] != _PACKAGE and _is_outside(str(file))


@cache
def _is_outside(file: str) -> bool:
    return not any(map(Path(file).resolve().is_relative_to, _libraries()))


class Reach:
    """All that a value depends on: the user's code, and the data that this code refers to.

    Comments, docstrings, line numbers and unrelated code in the same file are no part of it.
    Installed libraries count by name, and files that the code reads do not count.

    Attributes:
        modules: those of the user's that were reached.
        words: the names of variables, and the texts, that were reached.
        is_complete: false if a file or the inside of a library's object may matter too.
        has_generator: whether it reaches a random generator that outlives a call.
    """

    def __init__(self, value: Any) -> None:
        self.modules: set[str] = set()
        self.words: set[str] = set()
        self.is_complete, self.has_generator = True, False
        self._hash = hashlib.sha256()
        self._open: list[int] = []
        self._seen: set[types.FunctionType] = set()
        self._visit(value)

    @property
    def fingerprint(self) -> str:
        return f"{METHOD} {self._hash.hexdigest()[:16]}"

    def _add(self, *parts: Any) -> None:
        self._hash.update(repr(parts).encode())

    def _visit(self, value: Any, names: tuple[str, ...] = ()) -> None:
        """`names` are the attributes that the code at hand may read from a module."""
        if isinstance(value, _PLAIN):
            self._add(value)
            self.words |= {value} if isinstance(value, str) else set()
        elif len(self._open) >= _DEEPEST:
            self.is_complete = False
        elif id(value) not in self._open:
            self._open.append(id(value))
            for part in self._parts(value, names):
                self._visit(part, names)
            self._open.pop()

    def _parts(self, value: Any, names: tuple[str, ...]) -> list[Any]:
        match value:
            case np.ndarray() if value.dtype != object:
                self._hash.update(value.tobytes())
                return [value.shape, value.dtype.str]
            case list() | tuple() | np.ndarray():
                return [len(items := list(getattr(value, "flat", value))), *items]
            case set() | frozenset():
                items = [Reach(item) for item in value]
                self.is_complete &= all(item.is_complete for item in items)
                return sorted(item.fingerprint for item in items)
            case dict():
                return [len(value), *value, *value.values()]
            case partial():
                return [value.func, value.args, value.keywords]
            case types.MethodType():
                return [value.__func__, value.__self__]
            case staticmethod() | classmethod():
                return [value.__func__]
            case property():
                return [value.fget]
            case types.FunctionType() if self._owns(value.__globals__.get("__name__")):
                return self._function(value)
            case types.CodeType():
                return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
            case types.ModuleType() if self._owns(value.__name__):
                return [_picked(vars(value), names)]
            case type() if self._owns(value.__module__):
                members = vars(value).items()
                return [value.__bases__, [v for k, v in members if callable(v) or k[0] != "_"]]
            case type() | types.ModuleType() | types.BuiltinFunctionType() | np.ufunc():
                owner = getattr(value, "__self__", None)
                self.has_generator |= isinstance(owner, _GENERATORS)
                if isinstance(value, np.ufunc):  # One made by `frompyfunc` hides a function.
                    self.is_complete &= value.__name__.isidentifier()
                self.is_complete &= isinstance(owner, types.ModuleType | None)
                return [value.__name__]
            case types.FunctionType():  # A library's, which may be a wrapper around the user's.
                self.is_complete &= not value.__closure__
                return [value.__name__, getattr(value, "__wrapped__", None)]
        return [type(value), self._state(value)]

    def _owns(self, module: str | None) -> bool:
        if owned := is_users(module):
            self.modules.add(module or "")
        return owned

    def _function(self, function: types.FunctionType) -> list[Any]:
        if function in self._seen:
            return [function.__name__]
        self._seen.add(function)
        code, cells = function.__code__, []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # It is not yet assigned.
                cells.append(cell.cell_contents)
        names = _names(code, {"LOAD_GLOBAL", "LOAD_NAME"})
        attributes = _names(code, {"LOAD_ATTR", "LOAD_METHOD"})
        self.is_complete &= not any(map(_READS.match, names + attributes))
        self.has_generator |= _draws_unseeded(code)
        self._visit([cells, _picked(function.__globals__, names)], attributes)
        constants = [None if c is function.__doc__ else c for c in code.co_consts]
        code = code.replace(co_consts=tuple(constants))
        return [code, function.__defaults__, function.__kwdefaults__]

    def _state(self, value: Any) -> Any:
        """Describe an object of any other kind. The insides of a library's are too changeable."""
        self.has_generator |= isinstance(value, _GENERATORS)
        with suppress(Exception):
            if hasattr(value, "__wrapped__"):
                self.is_complete &= hasattr(value, "cache_info")  # Others have options as well.
                return value.__wrapped__
            if self._owns(module := type(value).__module__):
                return object.__getstate__(value)
            if module.startswith(_PACKAGE):  # A field that a later release adds changes nothing.
                fields = vars(value).items()
                return {k: v for k, v in fields if not _is_default(type(value), k, v)}
            if isinstance(value, types.SimpleNamespace) or module == "argparse":
                return vars(value)
            # Even those that show their numbers may hold more, such as a table's column names.
            self.is_complete = False
            if hasattr(value, "state_dict"):  # A PyTorch network.
                return {key: item.cpu().numpy() for key, item in value.state_dict().items()}
            if hasattr(value, "__array__"):
                return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        self.is_complete = False
        return None


def _is_default(kind: type, name: str, value: Any) -> bool:
    return isinstance(value, _PLAIN) and bool(value == getattr(kind, name, ...))


def _draws_unseeded(code: types.CodeType) -> bool:
    """Whether it calls the likes of `numpy.random.randn`, and never `numpy.random.seed`."""
    steps = pairwise(step.argval for step in dis.get_instructions(code))
    called = {name for before, name in steps if before == "random" and isinstance(name, str)}
    inner = (c for c in code.co_consts if isinstance(c, types.CodeType))
    return "seed" not in called and (bool(called & _DRAWS) or any(map(_draws_unseeded, inner)))


def _names(code: types.CodeType, operations: set[str]) -> tuple[str, ...]:
    """The names that these operations read, in this code and in the functions inside it."""
    own = tuple(step.argval for step in dis.get_instructions(code) if step.opname in operations)
    return sum((_names(c, operations) for c in code.co_consts if isinstance(c, type(code))), own)


def _picked(namespace: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace and name[:2] != "__"}
