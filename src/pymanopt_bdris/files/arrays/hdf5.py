"""HDF5 files, read on demand. A MAT-file v7.3 is one, with every array's axes reversed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from ..._checks import InputError
from ..._linalg import Array
from .foreign import OCTAVE
from .variables import (
    EMPTY,
    MAX_BYTES,
    MAX_REALISATIONS,
    Cell,
    Leaf,
    Node,
    check_depth,
    check_size,
    matlab_object,
)


@contextmanager
def read_hdf5(path: Path, is_matlab: bool) -> Iterator[Node]:
    with h5py.File(path, "r") as file:
        visited = count(1)

        def node(item: Any, depth: int) -> Node:
            check_depth(depth)
            check_size("The file", next(visited), 10 * MAX_REALISATIONS, "arrays")
            if isinstance(item, h5py.Group):
                if "MATLAB_sparse" in item.attrs:
                    shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
                    return Leaf(shape, partial(_read_sparse, item, shape))
                if not is_matlab and "OCTAVE_NEW_FORMAT" in item.attrs:
                    raise InputError(OCTAVE)
                # A struct array is a struct of cells, which flattens to the same variables.
                return {name: node(item[name], depth + 1) for name in _fields(item)}
            if not isinstance(item, h5py.Dataset) or item.shape is None:
                return None
            if "MATLAB_object_decode" in item.attrs:
                return matlab_object(_class(item) or "object")
            if item.attrs.get("MATLAB_empty"):
                return EMPTY
            if h5py.check_ref_dtype(item.dtype):
                check_size(f"The cell array {item.name}", item.size, MAX_REALISATIONS, "items")
                references = _read(item)
                items = [node(file[reference], depth + 1) for reference in references.ravel("F")]
                return Cell(references.shape, items)
            if _class(item) == "char":
                return Leaf((1,), partial(_read_text, item))
            if not is_matlab:
                return Leaf(item.shape, lambda: _read(item).T)
            return Leaf(item.shape[::-1], partial(_read, item))

        yield node(file, 0)


def _class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _fields(group: Any) -> list[str]:
    """Members other than MATLAB's own bookkeeping and links, which could lead to other files."""
    return [
        name
        for name in group
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
    ]


def _read(dataset: Any) -> Array:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} keeps its data in another file")
    check_size(dataset.name, math.prod(dataset.shape) * dataset.dtype.itemsize, MAX_BYTES, "bytes")
    if not dataset.dtype.names:
        return np.asarray(dataset[()]).T
    # HDF5 writes out of bounds if a damaged header makes the two parts overlap.
    part = dataset.dtype[0]
    if dataset.dtype != np.dtype([("real", part), ("imag", part)]):
        raise ValueError(f"{dataset.name} is neither real nor complex")
    parts = np.asarray(dataset[()]).T
    array = parts["real"].astype(complex)
    array.imag = parts["imag"]
    return array


def _read_text(dataset: Any) -> Array:
    return np.array([_read(dataset).astype("<u2").tobytes().decode("utf-16-le", "replace")])


def _read_sparse(group: Any, shape: tuple[int, int]) -> Array:
    if "data" not in group:
        return np.zeros(shape)
    values, rows, starts = (_read(group[name]).ravel() for name in ("data", "ir", "jc"))
    matrix = scipy.sparse.csc_array((values, rows.astype(int), starts.astype(int)), shape=shape)
    matrix.check_format(full_check=True)
    return matrix.toarray()
