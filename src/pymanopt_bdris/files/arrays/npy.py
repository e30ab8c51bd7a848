"""NumPy's .npy files and .npz archives. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ..._checks import InputError
from ..._linalg import Array
from .foreign import foreign_archive
from .variables import MAX_BYTES, Leaf, Node, check_size

_PICKLED = (
    "holds pickled Python objects, which are never loaded because they can run code; "
    "save a numeric array instead, with numpy.stack for a list"
)


def npy_leaf(name: str, opened: Callable[[], IO[bytes]]) -> Leaf:
    formats = np.lib.format
    with opened() as file:
        first = formats.read_magic(file) == (1, 0)
        header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
        shape, _, dtype = header(file)

    def read() -> Array:
        check_size(name, math.prod(shape) * dtype.itemsize, MAX_BYTES, "bytes")
        with opened() as file:
            return formats.read_array(file, allow_pickle=False)

    return Leaf(shape, read, _PICKLED if dtype.hasobject else "")


@contextmanager
def read_npz(path: Path) -> Iterator[Node]:
    with zipfile.ZipFile(path) as archive:
        if reason := foreign_archive(archive.namelist()):
            raise InputError(reason)
        tree: dict[str, Node] = {}
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            tree[name] = None if name == member else npy_leaf(name, partial(archive.open, member))
        yield tree
