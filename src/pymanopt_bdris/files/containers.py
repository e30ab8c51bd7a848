"""Opening a .npz or .mat file. The format is told from the contents, not from the name."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from .._checks import InputError
from .._linalg import Array
from .variables import MAX_BYTES, Leaf, Node, Variable, check_size, flatten

_HDF5 = b"\x89HDF"
_PICKLED = (
    "holds pickled Python objects, which are never loaded because they can run code; "
    "save a numeric array instead, with numpy.stack for a list"
)


@contextmanager
def open_variables(path: Path) -> Iterator[dict[str, Variable]]:
    """The file's variables, readable inside the block. Every error raised there names the file."""
    try:
        with path.open("rb") as file:
            head = file.read(1024)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with _reader(path, head) as tree:
            yield flatten(tree)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in this computer's memory.") from error
    except Exception as error:  # The readers raise a dozen unrelated types on a damaged file.
        raise InputError(
            f"{path} is damaged or cut short ({error or type(error).__name__}). "
            "Copy or save it again."
        ) from error


def _reader(path: Path, head: bytes) -> AbstractContextManager[Node]:
    if head.startswith(b"PK"):
        return _npz(path)
    if head.startswith(b"MATLAB") and head[512:516] == _HDF5:
        from .mat73 import read_mat73

        return read_mat73(path)
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        from .mat5 import read_mat5

        return read_mat5(path)
    if not head:
        raise InputError("The file is empty.")
    if head.startswith((b"#", b"Octave-1-", b"\x1f\x8b", _HDF5)):
        raise InputError(
            "This looks like one of Octave's own formats or plain HDF5, not a MAT-file. "
            "In Octave or MATLAB, save it again with: save -v7 channels.mat"
        )
    raise InputError(
        "This is neither a .npz archive nor a MAT-file (v5 to v7.3), or it is damaged. Save the "
        "five links with numpy.savez, or with: save -v7 channels.mat"
    )


@contextmanager
def _npz(path: Path) -> Iterator[Node]:
    with zipfile.ZipFile(path) as archive:

        def read(member: str, size: int) -> Array:
            check_size(member.removesuffix(".npy"), size, MAX_BYTES, "bytes")
            with archive.open(member) as file:
                return np.lib.format.read_array(file, allow_pickle=False)

        def leaf(member: str) -> Leaf:
            with archive.open(member) as file:
                first = np.lib.format.read_magic(file) == (1, 0)
                formats = np.lib.format
                header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
                shape, _, dtype = header(file)
            size = math.prod(shape) * dtype.itemsize
            return Leaf(shape, partial(read, member, size), _PICKLED if dtype.hasobject else "")

        members = (name for name in archive.namelist() if name.endswith(".npy"))
        yield {member.removesuffix(".npy"): leaf(member) for member in members}
