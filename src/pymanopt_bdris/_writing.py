"""Writing a file so that a reader sees the old contents or the new, never a part."""

import os
import platform
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO

from . import __version__
from ._checks import InputError


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    target = path.resolve()  # Writing through a symbolic link keeps the link.
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            with suppress(FileNotFoundError):  # Before any data, which may be private.
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def check_target(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse now, before any long computation, a path that could not be written afterwards."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: the name must end in {' or '.join(suffixes)}.")
    folder = next(parent for parent in path.resolve().parents if os.path.lexists(parent))
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"Cannot write {path}: it is read-only, or not an ordinary file.")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: {folder} is not a folder that can be written to.")


def library_versions() -> dict[str, str]:
    libraries = {
        name: version(name) for name in ("pymanopt", "autograd", "numpy", "scipy", "numba")
    }
    return {"pymanopt-bdris": __version__, "python": platform.python_version(), **libraries}


def check_format(record: object, name: str, newest: int) -> None:
    """Check the two fields that every stored record begins with."""
    if not isinstance(record, dict) or record.get("format") != name:
        raise InputError(f"This is not a {name}.")
    if record.get("format_version") not in range(1, newest + 1):
        raise InputError(
            f"This {name} has format version {record.get('format_version')}, and this release "
            f"reads up to version {newest}. Upgrade pymanopt-bdris."
        )
