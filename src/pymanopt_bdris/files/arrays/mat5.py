"""MAT-files v5 to v7, read by SciPy once their declared sizes have been checked."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from .variables import (
    MAX_BYTES,
    MAX_ENTRIES,
    Cell,
    Node,
    check_depth,
    check_size,
    loaded,
    matlab_object,
    unusable,
)

# Element types and array classes, from MathWorks' "MAT-File Format".
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _OPAQUE = 1, 2, 3, 5, 17
_SCIPYS = ("__header__", "__version__", "__globals__")


@contextmanager
def read_mat5(path: Path) -> Iterator[Node]:
    check_size("The file", path.stat().st_size, MAX_BYTES, "bytes")
    data = memoryview(path.read_bytes())
    if len(data) < 128:
        raise ValueError("the header is incomplete")
    header = bytes(data[:128])
    order = "<" if header.endswith(b"IM") else ">"
    tree: dict[str, Node] = {}
    for body in _variables(data[128:], order):
        tree |= _load(header, body, order)
    yield tree


def _load(header: bytes, body: memoryview, order: str) -> dict[str, Node]:
    """One variable at a time, so that an unreadable one in a workspace does not hide the rest."""
    try:
        _check_element(_MATRIX, body, order, depth=0)
        parts = [bytes(part[:64]) for _, part in islice(_elements(body, order), 4)]
        if parts and struct.unpack_from(f"{order}I", parts[0])[0] & 0xFF == _OPAQUE:
            return {parts[1].decode("latin-1"): matlab_object(parts[-1].decode("latin-1"))}
        alone = io.BytesIO(b"".join([header, struct.pack(f"{order}II", _MATRIX, len(body)), body]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About parts of a workspace that are of no use here.
            variables = scipy.io.loadmat(alone, spmatrix=False)  # Sparse ones stay as stored.
        return {name: _node(value) for name, value in variables.items() if name not in _SCIPYS}
    except (ValueError, TypeError) as error:
        name = bytes(list(_elements(body, order))[2][1]).decode("latin-1")
        return {name: unusable(f"cannot be read ({str(error).rstrip('.')})")}


def _node(value: Any) -> Node:
    if scipy.sparse.issparse(value):
        value.check_format(full_check=True)
        return loaded(value)
    if isinstance(value, MatlabOpaque):
        kind = value.ravel()[0][-2]  # The class comes just before the data.
        return matlab_object(kind.decode("latin-1") if isinstance(kind, bytes) else str(kind))
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction):
        return None
    if value.dtype.names:
        structs: list[Node] = [
            {name: _node(item[name]) for name in value.dtype.names} for item in value.ravel("F")
        ]
        return structs[0] if len(structs) == 1 else Cell(value.shape, structs)
    if value.dtype.hasobject:
        return Cell(value.shape, [_node(item) for item in value.ravel("F")])
    return loaded(value)


def _variables(data: memoryview, order: str) -> Iterator[memoryview]:
    """The body of each variable, unpacked only if its declared size is within the limit."""
    total = 0
    for kind, body in _elements(data, order):
        size = len(body) + 8
        if kind == _COMPRESSED:
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))[1] + 8
        total += size
        check_size("Unpacked, the file", total, MAX_BYTES, "bytes")
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked = memoryview(stream.decompress(body, size + 8))
            if not stream.eof:  # Only at its end has the checksum been verified.
                raise ValueError("a compressed variable does not end where it should")
            kind, body = next(_elements(unpacked, order))
        if kind != _MATRIX:
            raise ValueError(f"unknown element type {kind}")
        yield body


def _check_element(kind: int, body: memoryview, order: str, depth: int) -> None:
    """SciPy allocates whatever is declared and crashes on an unknown type, so look first."""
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
