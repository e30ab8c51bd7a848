"""`Hardware` as plain keys, the same in flags, study files and result files."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import InputError, one_of, user_path, whole_number
from ..._linalg import Array
from ...circuits.circuit import Circuit
from ...circuits.coupling import Coupling, Dipoles
from ...circuits.hardware import Hardware
from ...circuits.parts import Ideal, Parts, States, Varactor
from ...model.channels import Sizes
from ...model.units import hertz
from ..plain import complex_from_plain, complex_to_plain
from .export import load_coupling

KINDS = ("states", "bits", "varactor")
# Any of these asks for hardware. The others only change it.
CHIEF_KEYS = ("topology", *KINDS, "coupling")
KEYS = (*CHIEF_KEYS, "width", "loss", "resistance", "largest", "frequency")
# The kinds of part that each of these keys applies to.
OWNERS = {"loss": ("states", "bits"), "resistance": ("varactor",), "largest": ("ideal parts",)}


def hardware_to_plain(hardware: Hardware) -> dict[str, Any]:
    keys: dict[str, Any] = {"topology": np.array(hardware.topology).tolist()}
    match hardware.parts:
        case Varactor() as varactor:
            keys["varactor"] = vars(varactor) | {"capacitance": list(varactor.capacitance)}
        case States(bits=None) as listed:
            keys["states"] = complex_to_plain(listed.states)
        case States(bits=bits, loss=loss):
            keys |= {"bits": bits, "loss": loss}
        case Ideal(largest=largest) if largest < math.inf:
            keys["largest"] = largest
    return keys | ({"coupling": coupling_to_plain(hardware.coupling)} if hardware.coupling else {})


def coupling_to_plain(coupling: Coupling | Dipoles) -> dict[str, Any]:
    if isinstance(coupling, Dipoles):
        return dict(vars(coupling))
    return {"impedance": complex_to_plain(coupling.impedance)}


def is_same_matrix(*couplings: Any) -> bool:
    """Whether two plain couplings are impedance matrices that agree up to rounding."""
    if not all(isinstance(each, Mapping) and "impedance" in each for each in couplings):
        return False
    first, second = (complex_from_plain("impedance", each["impedance"]) for each in couplings)
    return first.shape == second.shape and abs(first - second).max() < 1e-9 * abs(first).max()


def hardware_from_plain(
    keys: Mapping[str, Any], array: Mapping[str, Any] | None = None
) -> Hardware:
    """`array` has the channel model's keys, whose spacing and rows the dipoles take by default."""
    topology = keys.get("topology", "full")
    if "width" in keys:
        if (kind := str(topology).partition(":")[0]) not in ("band", "stem"):
            raise InputError('width needs the topology "band" or "stem".')
        topology = f"{kind}:{whole_number('width', keys['width'], least=0)}"
    parts = _parts(keys)
    coupling = coupling_from_plain(keys.get("coupling"), frequency_of(keys), array or {})
    return Hardware(topology, parts, coupling)


def frequency_of(keys: Mapping[str, Any]) -> float | None:
    given = keys.get("frequency")
    return getattr(_parts(keys), "frequency", None if given is None else hertz(given))


def kind_of(keys: Mapping[str, Any]) -> str:
    kinds = [kind for kind in KINDS if keys.get(kind, False) is not False]
    if len(kinds) > 1:
        raise InputError(f"{' and '.join(kinds)} are different kinds of part. Give one.")
    return kinds[0] if kinds else "ideal parts"


def _parts(keys: Mapping[str, Any]) -> Parts:
    kind = kind_of(keys)
    for key, allowed in OWNERS.items():
        if key in keys and kind not in allowed:
            raise InputError(f"{key} applies to {' and '.join(allowed)}, and not to {kind}.")
    if kind == "varactor":
        own = {key: keys[key] for key in ("resistance", "frequency") if key in keys}
        return Varactor(**_fields(Varactor, keys[kind]) | own)
    if kind == "states":
        return states_from_plain(keys[kind], keys.get("loss", 0.0))
    if kind == "bits":
        return States(bits=keys[kind], loss=keys.get("loss", 0.0))
    return Ideal(keys.get("largest", math.inf))


def states_from_plain(given: Any, loss: float = 0.0) -> States:
    """From a list of admittances, or {reflections = [...]}."""
    if not isinstance(given, Mapping):
        return States(complex_from_plain("states", given), loss=loss)
    if set(given) != {"reflections"}:
        raise InputError("states is a list of admittances, or { reflections = [...] }.")
    return States(reflections=complex_from_plain("reflections", given["reflections"]), loss=loss)


def coupling_from_plain(
    given: Any, frequency: float | None, array: Mapping[str, Any], folder: Path = Path()
) -> Coupling | Dipoles | None:
    """From "none", "dipoles", a file, or a table: of dipoles, an `impedance`, or a `file`."""
    if isinstance(given, Coupling | Dipoles | None) or given is False:
        return given or None
    if isinstance(given, str | Path) and given not in ("none", "dipoles"):
        return load_coupling(folder / user_path(given), frequency)
    if isinstance(given, Mapping) and "file" in given:
        for key in given:
            one_of("key of a coupling file:", key, ("file", "waves"))
        path = folder / user_path(str(given["file"]))
        return load_coupling(path, frequency, waves=given.get("waves"))
    if isinstance(given, str):
        return coupling_from_plain({} if given == "dipoles" else None, frequency, array)
    if not isinstance(given, Mapping) or set(given) == {"impedance"}:
        matrix = given["impedance"] if isinstance(given, Mapping) else given
        return Coupling(complex_from_plain("The coupling matrix", matrix))
    usual = {
        key: array[f"surface_{key}"] for key in ("spacing", "rows") if f"surface_{key}" in array
    }
    return Dipoles(**usual | _fields(Dipoles, given))


def _fields(kind: type[Varactor | Dipoles], given: Any) -> dict[str, Any]:
    name = kind.__name__.lower()
    if not (given is True or isinstance(given, Mapping)):
        raise InputError(f"{name} must be true, or a table of its values, not {given!r}.")
    known = [field.name for field in dataclasses.fields(kind)]
    table = {} if given is True else given
    return {one_of(f"key of the {name}:", key, known): value for key, value in table.items()}


def circuit_to_plain(circuit: Circuit) -> dict[str, Any]:
    """For a surface that no `Hardware` in the settings describes, such as one that was kept."""
    wiring = circuit.wiring
    hardware = hardware_to_plain(Hardware(wiring.ports, circuit.parts, wiring.coupling))
    sizes = [wiring.elements, wiring.groups, wiring.sectors]
    return {"hardware": hardware, "sizes": sizes, "values": circuit.values.tolist()}


def circuit_from_plain(plain: Mapping[str, Any]) -> Circuit:
    hardware = stored_hardware(plain["hardware"])
    wiring = hardware.wiring(*plain["sizes"]).renumbered(plain["sizes"][2])
    return Circuit(wiring, hardware.parts, np.array(plain["values"]))


def circuit_of(hardware: Hardware, channels: Sizes, groups: int, values: Array) -> Circuit:
    """That of a stored design."""
    sectors = channels.sector_count
    wiring = hardware.wiring(sectors * channels.elements, groups, sectors)
    parts = hardware.parts_for(wiring)
    values = values.astype(int if isinstance(parts, States) else float)
    return Circuit(wiring, parts, values).renumbered(sectors)


def stored_hardware(plain: Mapping[str, Any]) -> Hardware:
    coupling = plain.get("coupling", {})
    if not isinstance(coupling, Mapping) or "file" in coupling:  # It must not name other files.
        raise ValueError("its coupling is not a table")
    return hardware_from_plain(plain)
