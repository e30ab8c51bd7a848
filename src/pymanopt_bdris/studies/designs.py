"""The designs that a sweep keeps: .npz archives, end to end in one file that only grows."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array
from ..circuits.circuit import BuiltSurface
from ..files.circuits.hardware import circuit_from_plain, circuit_of, circuit_to_plain
from ..methods.run import Status
from ..model.messages import message_from
from ..model.surface import Surface, joined
from ..solving.compare import Comparison
from ..solving.result import RATES, Outcome

DESIGNS = "designs.bin"
_ARRAYS = ("W", "V", "secrecy_rates", "rates_by_channel")


def packed(design: Outcome) -> bytes:
    """Without the channels and the settings, which the study gives again."""
    arrays: dict[str, Any] = {f"history_{key}": array for key, array in design.history.items()}
    arrays |= {name: getattr(design, name) for name in _ARRAYS}
    arrays["figures"] = [*(getattr(design, name) for name in RATES[:-1]), design.seconds]
    if design.circuit:
        arrays["values"] = design.circuit.values
    elif isinstance(design.surface, BuiltSurface) and design.surface.circuit:
        arrays["circuit"] = json.dumps(circuit_to_plain(design.surface.circuit))
    elif design.surface:
        for number, part in enumerate(design.surface.parts):
            arrays |= {f"basis{number or ''}": part.basis, f"core{number or ''}": part.core}
        arrays |= {"active": active} if (active := design.surface.active_groups) else {}
    if design._messages:
        arrays["messages"] = json.dumps(list(map(vars, design._messages)))
    np.savez_compressed(file := io.BytesIO(), status=design.status.name, **arrays)
    return file.getvalue()


def unpacked(data: bytes, comparison: Comparison, label: str) -> Outcome:
    with np.load(io.BytesIO(data)) as archive:
        arrays: dict[str, Array] = dict(archive)
    fields: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
    fields |= zip((*RATES[:-1], "seconds"), arrays["figures"].tolist(), strict=True)
    fields["history"] = {k[8:]: array for k, array in arrays.items() if k.startswith("history_")}
    fields |= {"status": Status[arrays["status"].item()], "surface": None}
    if "messages" in arrays:
        fields["_messages"] = tuple(map(message_from, json.loads(arrays["messages"].item())))
    if hardware := comparison.settings[label].hardware:
        groups = comparison.problem(label).groups
        fields["circuit"] = circuit_of(hardware, comparison.channels, groups, arrays["values"])
        fields["surface"] = fields["circuit"].surface
    elif "circuit" in arrays:
        fields["surface"] = circuit_from_plain(json.loads(arrays["circuit"].item())).surface
    elif "core" in arrays:
        ends, active = [name[4:] for name in arrays if name[:4] == "core"], arrays.get("active", 0)
        parts = [Surface(arrays[f"basis{x}"], arrays[f"core{x}"], 1, int(active)) for x in ends]
        fields["surface"] = joined(parts).renumbered(comparison.channels.sector_count)
    return comparison.outcome(label, fields)


def stored(folder: Path, data: bytes) -> list[int]:
    """Returns where it begins, and its length."""
    try:
        with (folder / DESIGNS).open("ab") as file:
            file.write(data)
            return [file.tell() - len(data), len(data)]
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Mend that, then run the same command to "
            "resume."
        ) from error


def fetched(folder: Path, place: int, length: int) -> bytes:
    """Nothing, if the file has gone."""
    try:
        with (folder / DESIGNS).open("rb") as file:
            file.seek(place)
            return file.read(length)
    except OSError:
        return b""
