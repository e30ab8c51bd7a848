"""Opening a .npz, .mat or HDF5 file, or a folder. The format is told from the contents."""

import errno
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import cast

from ..._checks import InputError
from .foreign import HDF5, NPY, foreign_file
from .npy import npy_leaf, read_npz
from .variables import Node, Variable, check_size, flatten, unusable

_SUFFIXES = (".npy", ".npz", ".mat")
_MOST_FILES = 1000


@contextmanager
def open_variables(path: Path) -> Iterator[dict[str, Variable]]:
    """The variables by dotted name, readable inside the block. Every error there names the file."""
    with open_tree(path) as tree:
        yield flatten(tree)


@contextmanager
def open_tree(path: Path) -> Iterator[dict[str, Node]]:
    """Likewise, but everything at the top level, whether or not it is of use."""
    try:
        with _folder(path) if path.is_dir() else _reader(path) as tree:
            yield cast(dict[str, Node], tree)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in this computer's memory.") from error
    except Warning:  # The caller has turned warnings into errors.
        raise
    except Exception as error:  # The readers raise a dozen unrelated types on a damaged file.
        raise InputError(_failure(path, error)) from error


def holds_variables(path: Path) -> bool:
    """Whether it begins as a .npz, .mat or HDF5 file does, or cannot be opened to tell."""
    try:
        head = _head(path)
    except OSError:
        return True
    return head.startswith((b"PK", HDF5)) or _begins_as_mat(head)


def _begins_as_mat(head: bytes) -> bool:
    return head.startswith(b"MATLAB") or head[124:128] in (b"\0\1IM", b"\1\0MI")


def is_matlab(path: Path) -> bool:
    return path.is_dir() or not _head(path).startswith((b"PK", HDF5))


def _failure(path: Path, error: Exception) -> str:
    code = error.errno if isinstance(error, OSError) else None
    if code == errno.EAGAIN or "unable to lock" in str(error).lower():
        return f"{path} is locked by another program, such as MATLAB. Close it there, or copy it."
    if isinstance(error, OSError) and code and error.filename:
        return f"Cannot read {error.filename}: {error.strerror}."
    return (
        f"{path} is damaged or cut short ({error or type(error).__name__}). Copy or save it again."
    )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)


def _reader(path: Path) -> AbstractContextManager[Node]:
    head = _head(path)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return read_npz(path)
    if head.startswith(HDF5) or (head.startswith(b"MATLAB") and head[512:516] == HDF5):
        from .hdf5 import read_hdf5

        return read_hdf5(path, is_matlab=head.startswith(b"MATLAB"))
    if _begins_as_mat(head):
        from .mat5 import read_mat5

        return read_mat5(path)
    raise InputError(foreign_file(head))


@contextmanager
def _folder(folder: Path) -> Iterator[Node]:
    """Each file that holds one variable is a variable, named by the file's stem."""
    paths = [p for p in sorted(folder.iterdir()) if p.suffix.lower() in _SUFFIXES and p.is_file()]
    check_size("The folder", len(paths), _MOST_FILES, "files")
    tree: dict[str, Node] = {}
    faulty: dict[str, Node] = {}
    with ExitStack() as files:
        for path in (path for path in paths if not path.name.startswith(".")):
            try:
                nodes = _nodes(path, files)
            except Exception as error:  # It matters only if a link is wanted from this file.
                reason = str(error) if isinstance(error, InputError) else _failure(path, error)
                faulty[path.stem] = unusable(f"cannot be read ({reason.rstrip('.')})")
                continue
            alone = len(nodes) == 1 and len(flatten(nodes[0])) == 1
            if alone and tree.setdefault(path.stem, nodes[0]) is not nodes[0]:
                raise InputError(f"Two files are named {path.stem}. Move one of them.")
        if not tree:
            raise InputError(
                "Cannot read this folder, since no file in it holds a single array. Name a .npz or "
                ".mat file with all the links, or a folder with a .npy or .mat file for each."
            )
        yield faulty | tree


def _nodes(path: Path, files: ExitStack) -> list[Node]:
    if _head(path).startswith(NPY):
        return [npy_leaf(path.stem, lambda: path.open("rb"))]
    return list(cast(dict[str, Node], files.enter_context(_reader(path))).values())
