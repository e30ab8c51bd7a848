"""How the kernels are compiled: by Numba, on first use, cached where that is possible."""

import gc
import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

from .cache import RecoveringCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No `fastmath`. LLVM optimises a kernel anew inside each caller, and with leave to reorder sums the
# copies round differently. Which copy runs depends on what was compiled and what was loaded.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

# Numba notices edits to a function's own file only, yet its cache holds the callees too.
_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
_FINGERPRINT = hashlib.sha256(b"".join(s for s in _SOURCES if b"\n@" in s)).hexdigest()[:12]


class _Kernel(CPUDispatcher):
    """Other kernels call `inner`, a twin that has no wrapper for Python and no cache of its own.

    Most kernels are never called from Python, so compiling and saving those would be wasted.
    """

    inner: Any

    @property
    def _numba_type_(self) -> Any:
        return self.inner._numba_type_


def kernel(function: Function, inline: str = "never") -> Function:
    """Compile `function` when it is first needed."""
    function.__qualname__ += f"_{_FINGERPRINT}"
    if numba.config.DISABLE_JIT:
        return function
    compiled = _Kernel(function, targetoptions={"nopython": True, "inline": inline, **OPTIONS})
    compiled.inner = numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)
    with suppress(RuntimeError):  # Numba found no folder that it can write to.
        compiled._cache = RecoveringCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A kernel with few callers. On its own, it would have LLVM optimise its callees once more."""
    return kernel(function, inline="always")


class _Compilation(event.Listener):
    """Runs around each kernel that is compiled, and not read from the cache.

    It explains the wait, once, and shortens it: LLVM optimises a kernel again inside each of its
    callers, and above level 1 that takes a quarter longer for code that is no faster. The
    garbage collector would spend another tenth on the compiler's own objects.
    """

    def __init__(self) -> None:
        self.announced = False
        self.before: list[tuple[Any, bool]] = []

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        self.before.append((numba.config.OPT, gc.isenabled()))
        if not str(dispatcher.py_func.__module__).startswith(__package__):
            return
        numba.config.OPT = type(numba.config.OPT)(1)
        gc.disable()
        if not self.announced:
            self.announced = True
            outlook = (
                "Later runs reuse the result."
                if dispatcher.stats.cache_path
                else "No cache folder is writable; set NUMBA_CACHE_DIR to one to keep the result."
            )
            notice = f"Compiling the fast solver, which takes up to half a minute. {outlook}"
            print(notice, file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        if self.before:
            numba.config.OPT, collecting = self.before.pop()
            if collecting:
                gc.enable()


event.register("numba:compile", _Compilation())
