"""Kernels run as plain Python until they are compiled, and give the same bits either way.

Each is compiled only once it is called. That happens in the `background`, unless the work ahead
repays `waiting`.
"""

import gc
import hashlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from .._clock import CLOCK
from .._signals import uninterrupted
from . import instructions
from .cache import RecoveringCache, cache_of
from .waiting import COMPILING, THREAD

if TYPE_CHECKING:
    from .background import Background

Function = TypeVar("Function", bound=Callable[..., Any])
Signature = tuple[Any, ...]

# No `fastmath`. LLVM optimises a kernel anew inside each caller, and with leave to reorder sums the
# copies round differently. Which copy runs depends on what was compiled and what was loaded.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

_PACKAGE = __name__.partition(".")[0]
# A process asks for the compiler once its kernels have taken this many seconds as plain Python.
# Loading compiled ones takes about as long.
_NOTICEABLE = 0.5
# Seconds between a plain kernel's looks into the cache.
_POLL = 0.25


class Kernel:
    """A function that is compiled, loaded from the cache, or run as it is.

    To Numba, this is a twin that has no wrapper for Python and no cache of its own. Most kernels
    are never called from Python, so compiling and saving those would be wasted.
    """

    def __init__(self, function: Callable[..., Any], inline: str) -> None:
        update_wrapper(self, function)
        self.py_func, self.plain, self.targetoptions = function, function, {"inline": inline}
        self.is_urgent = False  # whether one call would take longer than compiling it
        self._kinds: set[type] = set()  # of the first argument, for which it is loaded
        self._next_look = -math.inf

    def __call__(self, *arguments: Any) -> Any:
        if THREAD.is_interpreting:
            return self.plain(*arguments)
        if type(arguments[0]) in self._kinds or self._load(arguments):
            return uninterrupted(self.compiled, arguments)
        with as_plain_python(), CLOCK.interpreting(_BACKLOG.add):
            return self.plain(*arguments)

    @cached_property
    def compiled(self) -> Any:
        # Numba notices edits to a function's own file only, yet its cache holds the callees too.
        self.py_func.__qualname__ += f"_{fingerprint(self.py_func)}"
        compiled = numba.njit(**OPTIONS)(self.py_func)
        compiled._cache = cache_of(self.py_func) or compiled._cache
        return compiled

    @cached_property
    def _twin(self) -> Any:
        return numba.njit(no_cpython_wrapper=True, **OPTIONS)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_

    def is_cached(self, signature: Signature) -> bool:
        kept = self.compiled._cache
        return isinstance(kept, RecoveringCache) and kept.holds_code(signature)

    def compile(self, signature: Signature) -> None:
        """Compile it, or load it. Of several processes, one compiles and the others wait for it."""
        with CLOCK.waiting(), ExitStack() as stack:
            if not self.is_cached(signature) and (folder := _folder()):
                _take_turn(stack, folder)
            self.compiled.compile(signature)

    def _load(self, arguments: tuple[Any, ...]) -> bool:
        """Return whether it can now run compiled. If not, it joins the backlog."""
        is_needed = THREAD.compiles_at_once or self.is_urgent
        if numba.config.DISABLE_JIT or not (is_needed or time.monotonic() > self._next_look):
            return False
        signature = tuple(map(numba.typeof, arguments))
        if not (is_needed or self.is_cached(signature) or _BACKLOG.must_wait(self, signature)):
            self._next_look = time.monotonic() + _POLL
            return False
        self.compile(signature)
        self._kinds.add(type(arguments[0]))
        return True


class _Backlog:
    """The kernels that this process has run as plain Python, and the seconds that they took."""

    def __init__(self) -> None:
        self._is_requested: dict[tuple[Kernel, Signature], bool] = {}
        self._seconds = 0.0

    def add(self, seconds: float) -> None:
        before, self._seconds = self._seconds, self._seconds + seconds
        if before <= _NOTICEABLE < self._seconds and self._is_requested:
            self._is_served()

    def must_wait(self, kernel: Kernel, signature: Signature) -> bool:
        """Note a kernel. With no compiler in the background, it waits once that would have paid."""
        self._is_requested.setdefault((kernel, signature), False)
        return self._seconds > _NOTICEABLE and not self._is_served() and self._seconds > COMPILING

    def _is_served(self) -> bool:
        for (kernel, signature), is_requested in list(self._is_requested.items()):
            if not is_requested:
                self._is_requested[kernel, signature] = True
                _background().request(kernel.py_func.__module__, kernel.py_func.__name__, signature)
        return _background().is_working()


_BACKLOG = _Backlog()


def kernel(function: Function, inline: str = "never") -> Function:
    """Mark a function of numbers and arrays as one that can be compiled.

    To round alike either way, it multiplies complex numbers with `complex_multiply`, and takes
    logarithms and exponentials from `math`. It has no powers, and no arithmetic on whole arrays.
    """
    return cast(Function, Kernel(function, inline))


def inlined(function: Function) -> Function:
    """Mark a kernel with few callers. On its own, it would have LLVM optimise its callees again."""
    return kernel(function, inline="always")


def with_numpy_fallback(quicker: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a kernel whose loops are left to NumPy until it is compiled. Both must round alike."""

    def decorate(function: Function) -> Function:
        (made := Kernel(function, "never")).plain = quicker
        return cast(Function, made)

    return decorate


def expect(seconds: float, *kernels: Any) -> None:
    """Wait for these kernels to compile, if as plain Python they would take too many `seconds`."""
    for each in kernels if seconds > COMPILING else ():
        each.is_urgent = True


@contextmanager
def as_plain_python() -> Iterator[None]:
    before, THREAD.is_interpreting = THREAD.is_interpreting, True
    try:
        with np.errstate(all="ignore"):  # As in compiled code, what is not finite passes no test.
            yield
    finally:
        THREAD.is_interpreting = before


def fingerprint(function: Callable[..., Any]) -> str:
    """A hash of the files of all that a function calls, and of the numbers that it reads."""
    seen = {function}
    numbers: set[str] = set()

    def visit(caller: Any) -> None:
        names = caller.__code__.co_names
        found = [caller.__globals__.get(name) for name in names]
        for each in found:  # The list grows as modules and tables are opened.
            if isinstance(each, ModuleType) and each.__name__.startswith(_PACKAGE):
                found += [getattr(each, name, None) for name in names]
            found += each.values() if isinstance(each, dict) else ()
            numbers.update([repr(each)] if isinstance(each, int | float) else ())
            callee = each.py_func if isinstance(each, Kernel) else each
            is_ours = isinstance(callee, FunctionType) and callee.__module__.startswith(_PACKAGE)
            if is_ours and callee not in seen:
                seen.add(callee)
                visit(callee)

    visit(function)
    files = sorted({instructions.__file__, *(x.__code__.co_filename for x in seen)})
    sources = b"".join(Path(file).read_bytes() for file in files)
    return hashlib.sha256(sources + repr((sorted(numbers), OPTIONS)).encode()).hexdigest()[:12]


@cache
def _folder() -> Path | None:
    """The folder of the cache, if there is one that can be written to."""
    try:
        return Path(RecoveringCache(kernel).cache_path).resolve()
    except RuntimeError:
        return None


@cache
def _background() -> "Background":
    from .background import Background

    return Background(_folder())


def _take_turn(stack: ExitStack, folder: Path) -> None:
    """Hold the cache for compiling until the `stack` closes. Without locks, each one compiles."""
    import filelock

    lock = filelock.FileLock(folder / "compiling.lock")
    with suppress(OSError, NotImplementedError):
        try:
            stack.enter_context(lock.acquire(timeout=3))
        except filelock.Timeout:
            _announce("Waiting while another process compiles the solver.")
            stack.enter_context(lock.acquire())


def _announce(notice: str) -> None:
    if not THREAD.has_announced:
        THREAD.has_announced = True
        print(notice, file=sys.stderr, flush=True)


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
        if str(started.data["dispatcher"].py_func.__module__).startswith(_PACKAGE):
            numba.config.OPT = type(numba.config.OPT)(1)
            gc.disable()
            outlook = (
                "Later runs reuse the result."
                if _folder()
                else "No cache folder is writable; set NUMBA_CACHE_DIR to one to keep the result."
            )
            _announce(f"Compiling the solver, which can take a minute. {outlook}")

    def on_end(self, ended: event.Event) -> None:
        if self.before:
            numba.config.OPT, collecting = self.before.pop()
            if collecting:
                gc.enable()


event.register("numba:compile", _Compilation())
