"""Kernels run as plain Python until compiling them pays, and give the same bits either way."""

import gc
import hashlib
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from ..._clock import CLOCK
from ..._signals import uninterrupted
from ..._threads import single_blas_thread
from . import instructions  # noqa: F401
from .cache import RecoveringCache, cache_of
from .tally import Tally

Function = TypeVar("Function", bound=Callable[..., Any])

# No `fastmath`. LLVM optimises a kernel anew inside each caller, and with leave to reorder sums the
# copies round differently. Which copy runs depends on what was compiled and what was loaded.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

_has_kernels = re.compile(rb"^@(kernel|inlined|plainly|overload)", re.MULTILINE).search
# Numba notices edits to a function's own file only, yet its cache holds the callees too.
_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parents[1].glob("[fg]*/**/*.py"))]
_FINGERPRINT = hashlib.sha256(b"".join(filter(_has_kernels, _SOURCES))).hexdigest()[:12]
# Fewer seconds of work than this are left to the tally, which calls the compiler in its time.
_NEGLIGIBLE = 0.5

REHEARSALS: list[Callable[[], None]] = []


class _Thread(threading.local):
    is_interpreting = False
    is_compiling_all = False
    has_announced = False


_THREAD = _Thread()


class Kernel:
    """To Numba, this is a twin that has no wrapper for Python and no cache of its own.

    Most kernels are never called from Python, so compiling and saving those would be wasted.
    """

    def __init__(self, function: Callable[..., Any], inline: str) -> None:
        function.__qualname__ += f"_{_FINGERPRINT}"
        update_wrapper(self, function)
        self.py_func, self.plain, self.targetoptions = function, function, {"inline": inline}
        self.is_loaded = False
        self._kinds: set[type] = set()  # of the first argument, for which it is loaded

    def __call__(self, *arguments: Any) -> Any:
        if _THREAD.is_interpreting:
            return self.plain(*arguments)
        if type(arguments[0]) not in self._kinds:
            if not self._is_worth_loading():
                return self._interpreted(arguments)
            with CLOCK.waiting():
                self.compiled.compile(tuple(map(numba.typeof, arguments)))
            self.is_loaded = True
            self._kinds.add(type(arguments[0]))
        return uninterrupted(self.compiled, arguments)

    @cached_property
    def compiled(self) -> Any:
        compiled = numba.njit(**OPTIONS)(self.py_func)
        compiled._cache = cache_of(self.py_func) or compiled._cache
        return compiled

    @cached_property
    def _twin(self) -> Any:
        return numba.njit(no_cpython_wrapper=True, **OPTIONS)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_

    @property
    def is_ready(self) -> bool:
        """Whether it can run compiled without a wait for the compiler."""
        kept = None if numba.config.DISABLE_JIT else self.compiled._cache
        return self.is_loaded or (isinstance(kept, RecoveringCache) and kept.holds_code())

    def _is_worth_loading(self) -> bool:
        if numba.config.DISABLE_JIT:
            return False
        if _THREAD.is_compiling_all or self.is_ready:
            return True
        if tally().is_spent:
            compile_all()
        return tally().is_spent

    def _interpreted(self, arguments: tuple[Any, ...]) -> Any:
        with as_plain_python(), CLOCK.interpreting(tally().add):
            return self.plain(*arguments)


def kernel(function: Function, inline: str = "never") -> Function:
    """A function of numbers and arrays that can be compiled.

    To round alike either way, it multiplies complex numbers with `by`, takes logarithms and
    exponentials from `math`, and neither raises to a power nor does arithmetic on whole arrays.
    """
    return cast(Function, Kernel(function, inline))


def inlined(function: Function) -> Function:
    """A kernel with few callers. On its own, it would have LLVM optimise its callees once more."""
    return kernel(function, inline="always")


def plainly(quicker: Callable[..., Any]) -> Callable[[Function], Function]:
    """A kernel whose loops are left to NumPy until it is compiled. `quicker` rounds as they do."""

    def decorate(function: Function) -> Function:
        (made := Kernel(function, "never")).plain = quicker
        return cast(Function, made)

    return decorate


@contextmanager
def as_plain_python() -> Iterator[None]:
    before, _THREAD.is_interpreting = _THREAD.is_interpreting, True
    try:
        with np.errstate(all="ignore"):  # As in compiled code, what is not finite passes no test.
            yield
    finally:
        _THREAD.is_interpreting = before


@cache
def tally() -> Tally:
    try:
        return Tally(Path(RecoveringCache(kernel).cache_path), _FINGERPRINT)
    except RuntimeError:
        return Tally(None, _FINGERPRINT)


def rehearsal(function: Callable[[], None]) -> Callable[[], None]:
    """Marks a function that calls some kernels once, so that they are compiled with the others."""
    REHEARSALS.append(function)
    return function


def expect(seconds: float, needed: Any) -> None:
    """Compile now if this kernel's work would take too many `seconds` as plain Python."""
    if seconds > _NEGLIGIBLE and not (needed.is_ready or tally().can_afford(seconds)):
        compile_all()


def compile_all() -> None:
    """Or load all. Of several processes, one compiles and the others wait for it."""
    if numba.config.DISABLE_JIT or _THREAD.is_compiling_all or _THREAD.is_interpreting:
        return
    _THREAD.is_compiling_all = True
    try:
        with CLOCK.waiting(), tally().settled(), single_blas_thread():
            for rehearse in REHEARSALS:
                rehearse()
    finally:
        _THREAD.is_compiling_all = _THREAD.has_announced = False


class _Compilation(event.Listener):
    """Runs around each kernel that is compiled, and not read from the cache.

    It explains the wait, once, and shortens it: LLVM optimises a kernel again inside each of its
    callers, and above level 1 that takes a quarter longer for code that is no faster. The
    garbage collector would spend another tenth on the compiler's own objects.
    """

    def __init__(self) -> None:
        self.before: list[tuple[Any, bool]] = []

    def on_start(self, started: event.Event) -> None:
        self.before.append((numba.config.OPT, gc.isenabled()))
        if not str(started.data["dispatcher"].py_func.__module__).startswith(
            __name__.partition(".")[0]
        ):
            return
        numba.config.OPT = type(numba.config.OPT)(1)
        gc.disable()
        if not _THREAD.has_announced:
            _THREAD.has_announced = True
            outlook = (
                "Later runs reuse the result."
                if tally().folder
                else "No cache folder is writable; set NUMBA_CACHE_DIR to one to keep the result."
            )
            notice = f"Compiling the fast solver, which can take a minute. {outlook}"
            print(notice, file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        if self.before:
            numba.config.OPT, collecting = self.before.pop()
            if collecting:
                gc.enable()
        if not (self.before or _THREAD.is_compiling_all):
            _THREAD.has_announced = False


event.register("numba:compile", _Compilation())
