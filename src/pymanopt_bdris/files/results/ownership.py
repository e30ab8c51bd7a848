"""Telling a result file, as it was written, from anything that holds a user's own data."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import InputError
from ..._writing import check_format
from ..arrays.containers import open_tree
from ..arrays.variables import Leaf, Node, plain_array

# Version 1 has no checksums, so it is known by these names alone.
_VERSION_1 = """W Theta B Theta_basis Theta_core H_ab H_ae H_ai H_ib H_ie secrecy_rate rate_bob
rate_eve upper_bound converged power noise_bob noise_eve streams groups seed format_version Z0"""


def checksum(array: Any) -> int:
    """A checksum of the values alone, since a MAT-file changes types and adds spare axes."""
    return zlib.crc32(np.ascontiguousarray(array, complex).ravel().data)


def read_record(variables: Mapping[str, Any], format_name: str, newest: int) -> dict[str, Any]:
    try:
        record = json.loads(plain_array(variables, "record").item())
    except (KeyError, TypeError):
        record = None
    check_format(record, format_name, newest)
    return record


def check_replaceable(path: Path, format_name: str, newest: int) -> None:
    if not path.exists() or not path.stat().st_size:
        return
    try:
        with open_tree(path) as tree:
            foreign = (
                _foreign(tree, read_record(tree, format_name, newest)) if "record" in tree else None
            )
        reason = "holds other data than results"
    except InputError as error:
        locked = "is locked" in str(error)
        foreign, reason = None, "is locked" if locked else "cannot be read as a result file"
    if foreign:
        reason = f"holds results, but also variables that were added or changed ({foreign})"
    if foreign != "":
        raise InputError(f"{path} {reason}, and is not overwritten. Choose another name.")


def _foreign(tree: Mapping[str, Node], record: Mapping[str, Any]) -> str:
    written = record.get("checksums") or dict.fromkeys(_VERSION_1.split())

    def as_written(name: str) -> bool:
        if name not in written or not isinstance(tree[name], Leaf):
            return name == "record"
        return written[name] is None or written[name] == checksum(plain_array(tree, name))

    return ", ".join(name for name in tree if not as_written(name))
