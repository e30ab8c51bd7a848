"""The user's own functions: loading one by name, and sending it to a worker."""

import io
import pickle
import re
import sys
import traceback
import types
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from .._checks import InputError, one_of, user_path
from .fingerprint import Reach, is_users

BACKSLASH = (
    " In double quotes, a backslash begins a special character. Write the path with / or in "
    "single quotes."
)


class Loader:
    """Finds functions named as in "mymodel.py:draw", running each file once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path, types.ModuleType] = {}

    def path(self, name: str) -> Path:
        path = self._folder / user_path(name)
        if re.search("[\b\t\n\f\r]", name) and not path.exists():  # As in "data\new.mat".
            raise InputError(f"There is no file {name!r}.{BACKSLASH}")
        return path

    def __call__(self, text: str) -> Callable[..., Any]:
        file, _, name = (part.strip() for part in text.rpartition(":"))
        if not file.endswith(".py") or not name.isidentifier():
            raise InputError(f'{text!r} does not name a function. Write it as "mymodel.py:draw".')
        if (path := self.path(file).resolve()) not in self._modules:
            self._modules[path] = _run(path)
        names = {key: value for key, value in vars(self._modules[path]).items() if callable(value)}
        return names[one_of(f"function in {file}:", name, names)]


def _run(path: Path) -> types.ModuleType:
    """As an import would, but always from the present source, and under a name of its own."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    module = types.ModuleType(f"_bdris_study_{path.stem.replace('.', '_')}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:  # It may import its neighbours, now or when it is called.
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"Running {path} failed with {described(error)}") from error
    return module


def name_of(function: Any) -> str:
    inner = function.func if isinstance(function, partial) else function
    return getattr(inner, "__name__", type(inner).__name__)


def described(error: BaseException) -> str:
    """An error in one line, with the last place in the user's own code that it passed through."""
    text = f"{type(error).__name__}: {' '.join(str(error).split())}"
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if is_users(frame.f_globals.get("__name__")):
            text += f" (in {frame.f_code.co_name}, line {line})"
            break
    if "2**32" in text:
        text += ". Seeds have 48 bits: use numpy.random.default_rng(seed), or seed % 2**32."
    return text


class Parcel:
    """A function that is pickled once, with the user's modules inside it.

    So a worker needs neither their files nor a restart after they were edited.
    """

    def __init__(self, function: Callable[..., Any], own_code: list[Any]) -> None:
        self._function, self._own_code, self._bytes = function, own_code, b""

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        # It stays packed until it is called, since a scheduler on the way would pack it anew.
        return partial, (_call, self.pack())

    def pack(self) -> bytes:
        import cloudpickle

        if not self._bytes:
            modules = Reach(self._own_code).modules - cloudpickle.list_registry_pickle_by_value()
            # A module may hold something that cannot travel. Then workers have to import it.
            with ExitStack() as stack, suppress(Exception):
                for module in filter(None, map(sys.modules.get, modules)):
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
                self._bytes = _pickled(self._function)
        try:
            self._bytes = self._bytes or _pickled(self._function)
        except Exception as error:
            raise InputError(
                f"Your function holds something that cannot be sent to a worker ({error}). Create "
                "that inside the function, or use one process with jobs=1 (--jobs 1)."
            ) from error
        return self._bytes


def _pickled(function: Any) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            # A cached function would travel by name alone, which a worker cannot import.
            if isinstance(value, type(_unpacked)) and is_users(value.__module__):
                return _cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    Pickler(file := io.BytesIO()).dump(function)
    return file.getvalue()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _call(data: bytes, *arguments: Any) -> Any:
    return _unpacked(data)(*arguments)


@lru_cache(maxsize=1)
def _unpacked(data: bytes) -> Any:
    try:
        return pickle.loads(data)
    except Exception as error:
        raise InputError(
            f"A worker cannot rebuild something that your function refers to ({described(error)}). "
            "Create that inside the function, or use one process with jobs=1 (--jobs 1)."
        ) from error
