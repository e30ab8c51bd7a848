"""MAT-files v5 to v7, read by SciPy once their declared sizes have been checked."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from .variables import MAX_BYTES, MAX_ENTRIES, Node, check_depth, check_size, loaded

# Element types and array classes, from MathWorks' "MAT-File Format".
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _OPAQUE = 1, 2, 3, 5, 17


@contextmanager
def read_mat5(path: Path) -> Iterator[Node]:
    check_size("The file", path.stat().st_size, MAX_BYTES, "bytes")
    _check_layout(memoryview(path.read_bytes()))
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About parts of a workspace that are of no use here.
        variables = scipy.io.loadmat(file)
    yield {name: _node(value) for name, value in variables.items() if not name.startswith("__")}


def _node(value: Any) -> Node:
    if scipy.sparse.issparse(value):
        value.check_format(full_check=True)
        return loaded(value)
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction | MatlabOpaque):
        return None
    if value.dtype.names:
        structs: list[Node] = [
            {name: _node(item[name]) for name in value.dtype.names} for item in value.ravel("F")
        ]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.hasobject:
        return [_node(item) for item in value.ravel("F")]
    return loaded(value)


def _check_layout(data: memoryview) -> None:
    """SciPy allocates whatever a file declares, and crashes on an unknown element type. So the
    tags are walked first, and a variable is unpacked only if its declared size is in bounds."""
    order, total = "<" if bytes(data[126:128]) == b"IM" else ">", 0
    if len(data) < 128:
        raise ValueError("the header is incomplete")
    for kind, body in _elements(data[128:], order):
        size = len(body) + 8
        if kind == _COMPRESSED:
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))[1] + 8
        total += size
        check_size("Unpacked, the file", total, MAX_BYTES, "bytes")
        if kind == _COMPRESSED:
            unpacked = memoryview(zlib.decompressobj().decompress(body, size))
            kind, body = next(_elements(unpacked, order))
        _check_element(kind, body, order, depth=0)


def _check_element(kind: int, body: memoryview, order: str, depth: int) -> None:
    check_depth(depth)
    if kind != _MATRIX:
        if kind not in _DATA_TYPES:
            raise ValueError(f"unknown element type {kind}")
        return
    parts = list(_elements(body, order))
    if not parts:
        return
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    array_class, is_complex = flags & 0xFF, bool(flags & 0x800)
    if array_class not in (_SPARSE, _OPAQUE):
        count = math.prod(map(abs, np.frombuffer(parts[1][1], f"{order}i4").tolist()))
        check_size("A variable", count, MAX_ENTRIES)
        if array_class in (_CELL, _STRUCT, _OBJECT) and count > len(body):
            raise ValueError("a cell or struct array declares more items than it holds")
    if 4 <= array_class <= 15:  # Text and numbers: flags, size, name, [indices,] real, imaginary.
        expected = 4 + is_complex + 2 * (array_class == _SPARSE)
        if len(parts) < expected or any(part[0] == _MATRIX for part in parts):
            raise ValueError("an array lacks its data")
    for part in parts:
        _check_element(*part, order, depth + 1)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # Up to four bytes share the tag's own eight.
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
        elif at + 8 + size > len(data):
            raise ValueError("an element runs past the end of its data")
        else:
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
