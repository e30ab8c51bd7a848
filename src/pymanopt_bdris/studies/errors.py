"""`csi_error` in a form that TOML and JSON can hold, for a study.

A `Kronecker` is the table {receive = [[...]], transmit = [[...]]}, with complex entries as text.
A `Bounded` is the table {bounded = 0.01}.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

from .._checks import InputError
from ..files.plain import complex_from_plain, complex_to_plain
from ..model.estimation import Bounded, CsiError, Kronecker, checked_error

_SIDES = ("receive", "transmit")


def from_plain(csi_error: Any) -> CsiError:
    if isinstance(csi_error, Mapping):
        csi_error = {
            link: _from_table(link, error) if isinstance(error, Mapping) else error
            for link, error in csi_error.items()
        }
    return checked_error(csi_error)


def to_plain(csi_error: Any) -> Any:
    """Checked, and written in one way only, so that two studies can be compared."""
    if not isinstance(checked := from_plain(csi_error), Mapping):
        return checked
    return {
        link: _table(e) if isinstance(e, Kronecker | Bounded) else e for link, e in checked.items()
    }


def label(csi_error: Mapping[str, Any]) -> str:
    """For a table's cell or an axis, where a checksum has to stand for two matrices."""
    return json.dumps(
        {
            link: f"Kronecker {zlib.crc32(json.dumps(e).encode()):08x}"
            if isinstance(e, dict) and "bounded" not in e
            else e
            for link, e in csi_error.items()
        }
    )


def _table(error: Kronecker | Bounded) -> dict[str, Any]:
    if isinstance(error, Bounded):
        return {"bounded": error.delta}
    return {side: complex_to_plain(getattr(error, side)) for side in _SIDES}


def _from_table(link: str, table: Mapping[str, Any]) -> Kronecker | Bounded:
    if set(table) == {"bounded"}:
        return Bounded(table["bounded"])
    if set(table) != set(_SIDES):
        raise InputError(
            f"The error of {link} needs the keys receive and transmit, or the key bounded."
        )
    name = f"The covariances of {link}"
    return Kronecker(*(complex_from_plain(name, table[side]) for side in _SIDES))
