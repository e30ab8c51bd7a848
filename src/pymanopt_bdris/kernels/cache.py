"""Numba's cache of compiled kernels, made safe to lose: whatever goes wrong costs a compilation."""

import os
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, config, serialize
from numba.core.registry import cpu_target


class _Checksummed(caching.CompileResultCacheImpl):
    """LLVM aborts the process on damaged machine code, so it must never be shown any."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        data = serialize.dumps(super().reduce(compiled))
        return zlib.crc32(data), data

    def rebuild(self, context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, data = payload
        if zlib.crc32(data) != checksum:
            raise ValueError("the checksum does not match")
        return super().rebuild(context, pickle.loads(data))


class RecoveringCache(caching.FunctionCache):
    _impl_class = _Checksummed

    def holds_code(self, signature: Any = None) -> bool:
        """Whether any was saved from this source for this processor, or any for this signature."""
        try:
            processor = cpu_target.target_context.codegen().magic_tuple()
            return any(
                key[1] == processor and signature in (None, key[0])
                for key in self._cache_file._load_index()
            )
        except Exception:  # A damaged index holds none.
            return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Damaged bytes can make unpickling raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # A full disk, or a damaged index that could not be flushed.
            _say_once(
                f"Cannot keep the compiled solver in {self.cache_path}, so the next run compiles "
                "it again. Set NUMBA_CACHE_DIR to a folder that can be written to."
            )


class _Installed:
    """Finds the folder that Numba would choose first, even if it cannot be written to."""

    @staticmethod
    def from_function(function: Callable[..., Any], file: str) -> Any:
        # Numba 0.62 took the underscore off these names.
        name = "UserProvidedCacheLocator" if config.CACHE_DIR else "InTreeCacheLocator"
        return (getattr(caching, name, None) or getattr(caching, f"_{name}"))(function, file)


class _InstalledCode(_Checksummed):
    _locator_classes = (_Installed,)


class _InstalledCache(RecoveringCache):
    _impl_class = _InstalledCode


def cache_of(function: Callable[..., Any]) -> RecoveringCache | None:
    """The cache that already holds this kernel, or else one that can be written to.

    Numba passes over a folder that it cannot write to, such as that of a container's image.
    """
    if (installed := _InstalledCache(function)).holds_code():
        return installed
    writable = None
    with suppress(RuntimeError):
        writable = RecoveringCache(function)
    folder, is_served = installed.cache_path, writable and writable.holds_code()
    if not (is_served or os.access(folder, os.W_OK)) and any(Path(folder).glob("*.nbi")):
        _say_once(
            f"The compiled solver in {folder} is not used: it cannot be read, or is for another "
            "processor or version. Run `bdris warm-up` on this machine."
        )
    return writable


@cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr)
