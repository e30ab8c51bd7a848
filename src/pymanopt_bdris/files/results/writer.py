"""Writing results to .npz and .mat files. docs/files.md specifies the format."""

import json
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import InputError, user_path
from ..._linalg import Array
from ..._writing import atomic, check_target, library_versions
from ...circuits.hardware import Hardware
from ...model.amplifiers import Amplifiers
from ...model.band import AnyChannels, ChannelSet
from ...model.channels import RECEIVERS
from ...model.conditions import SIDES
from ...model.estimation import Bounded, Kronecker
from ...model.messages import Message
from ...model.surface import REFERENCE_IMPEDANCE
from ...solving.result import RATES, Result
from ..circuits.hardware import circuit_to_plain, hardware_to_plain
from .certificates import certificate_columns, certificate_to_plain
from .ownership import check_replaceable, checksum

FORMAT, FORMAT_VERSION = "pymanopt-bdris result file", 6

# Theta and B are stored dense, beside the factors, while they have this many entries in all.
MAX_DENSE_ENTRIES = 2**24
# MATLAB reads variables of up to 2 GiB from a v5 file.
MAX_MAT_BYTES = 2**31

_SETTINGS = ("power", "noise_bob", "noise_eve", "streams", "artificial_noise", "groups", "seed")
_COUNTS = (
    "alice_antennas",
    "bob_antennas",
    "eve_antennas",
    "artificial_noise",
    "streams",
    "groups",
    "realization",
    "format_version",
)


def save_results(
    path: str | PathLike[str],
    results: Result | Iterable[Result],
    *,
    realizations: Sequence[int] | None = None,
) -> list[str]:
    """Write results, with their channels and settings, to a .npz or .mat file, atomically.

    A result file that is still as it was written is replaced, and any other file is not.
    `realizations` numbers the results, by default from 1. Returns notes for the user on anything
    that the file had to leave out.
    """
    path, results = user_path(path), [results] if isinstance(results, Result) else list(results)
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("save_results needs one or more results of `solve`.")
    numbers = range(1, len(results) + 1) if realizations is None else realizations
    if len(numbers) != len(results):
        raise InputError(f"There are {len(results)} results but {len(numbers)} realizations.")
    if len({tuple(result.surface.block_shapes) for result in results}) > 1:
        raise InputError("Results in one file must have the same groups. Save these apart.")
    kinds = {
        (r.circuit and len(r.circuit.ports), r.W.ndim == 3 and r.surface.is_dispersive)
        for r in results
    }
    if len(kinds) > 1:
        raise InputError(
            "Results in one file must have circuits of one size, or none. Save these apart."
        )
    check_storable(path, [result.channels for result in results])
    if len({len(result.secrecy_rates) for result in results}) > 1:
        raise InputError("Results in one file must have as many users each. Save these apart.")
    columns_of_W = _padded_owners(results)
    noise = max(result.V.shape[-1] for result in results)
    rank = max(0 if r.circuit else x.core.shape[-1] for r in results for x in r.surface.parts)
    matrices = [_matrices(*each, noise, rank) for each in zip(results, columns_of_W, strict=True)]
    _add_hops(results, matrices)
    shapes = {name: matrix.shape for name, matrix in matrices[0].items()}
    notes = _add_dense(results, matrices)

    columns: dict[str, Any] = {name: [each[name] for each in matrices] for name in matrices[0]}
    for name in (*RATES, "value", "converged"):
        columns[name] = [getattr(result, name) for result in results]
    if any(result.settings.amplifiers for result in results):
        columns |= {name: [getattr(x, name) for x in results] for name in ("gain", "surface_power")}
    columns |= certificate_columns(results)
    for name in _SETTINGS:
        given = [getattr(result.settings, name) for result in results]
        columns[name] = np.broadcast_arrays(*given) if any(map(np.ndim, given)) else given
    arrays: dict[str, Any] = {
        name: np.stack(values, axis=-1) if len(results) > 1 else np.asarray(values[0])
        for name, values in (columns | {"realization": list(numbers)}).items()
    }
    channels = results[0].channels
    arrays |= {"bob_antennas": np.array(channels.antennas_by_bob)}
    arrays |= {"eve_antennas": np.array(channels.antennas_by_eve, int)}
    arrays |= {"alice_antennas": np.array(channels.antennas_by_alice)}
    if channels.alice_sectors:
        arrays["alice_sectors"] = np.array(channels.alice_sectors, float)
    if channels.surfaces:
        arrays["surfaces"] = np.array(channels.surfaces, float)
    if channels.sectors:  # As doubles, which MATLAB prefers.
        arrays |= {name: np.array(getattr(channels, name), float) for name in RECEIVERS[2:5]}
    arrays |= {"Z0": REFERENCE_IMPEDANCE, "format_version": FORMAT_VERSION}
    hardware = list(dict.fromkeys(r.settings.hardware for r in results if r.settings.hardware))
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "versions": library_versions(),
        "shapes": shapes,
        "receivers": channels._receivers,
        "checksums": {name: checksum(array) for name, array in arrays.items()},
        "results": [_details(item, hardware) for item in results],
        "hardware": hardware,
    }
    if channels.H_ii is not None:
        record["hops"] = {"sizes": channels.H_ii.sizes, "links": list(channels.H_ii.links)}
    if isinstance(channels, ChannelSet):
        record["set"] = type(channels).__name__
    _write(path, arrays, json.dumps(record, default=to_json))
    return notes


def _details(result: Result, hardware: list[Hardware]) -> dict[str, Any]:
    problem = result._whitened()
    built = result.settings.hardware
    settings = vars(result.settings) | {"hardware": hardware.index(built) if built else None}
    details: dict[str, Any] = {
        "status": result.status.name,
        "settings": settings | {"quantities": None},
    }
    if result.settings.quantities or result.settings.target_rate or not result.settings.is_plain:
        details["standing"] = result._reported._asdict()
    details |= {"problem": {"streams": problem.streams, "kept_surface": bool(problem.fixed)}}
    details["as_typed"] = {key: _as_typed(settings[key]) for key in ("power", "amplifiers", *SIDES)}
    if result._messages:
        details["messages"] = result._messages
    if active := result.surface.active_groups:
        details["active_groups"] = active
    kept = None if built else getattr(result.surface, "circuit", None)
    if kept and result.surface.is_dispersive:
        details["kept_circuit"] = circuit_to_plain(kept)
    if certificate := result.certificate:
        details["certificate"] = certificate_to_plain(certificate)
    return details | {"history": result.history}


def _as_typed(setting: Any) -> Any:
    """The setting with each power as the text that the user gave, so that it prints alike."""
    if isinstance(setting, Amplifiers | dict):
        entries = setting if isinstance(setting, dict) else vars(setting)
        return {key: _as_typed(each) for key, each in entries.items()}
    if isinstance(setting, tuple):
        return list(map(_as_typed, setting))
    return getattr(setting, "text", setting)


def _write(path: Path, arrays: dict[str, Any], record: str) -> None:
    with atomic(path) as file:
        if path.suffix.lower() == ".npz":
            # As bytes, since text would take four bytes a character.
            np.savez(file, record=np.bytes_(record), **arrays)
        else:
            import scipy.io

            # MATLAB rounds whatever touches an integer. The seed stays one, to keep all its digits.
            doubles = {name: np.asarray(arrays[name], float) for name in _COUNTS}
            scipy.io.savemat(file, arrays | doubles | {"record": record}, oned_as="column")


def check_storable(path: Path, realisations: Sequence[AnyChannels]) -> None:
    """Refuse now, before solving, what `save_results` would refuse afterwards."""
    check_target(path, (".npz", ".mat"))
    if len({(repr(each), getattr(each, "frequencies", None) is None) for each in realisations}) > 1:
        raise InputError(
            f"Cannot write {path}: the realisations differ in size, and one file holds one size."
        )
    largest = max(link.nbytes for link in realisations[0]._links.values()) * len(realisations)
    if path.suffix.lower() == ".mat" and largest >= MAX_MAT_BYTES:
        raise InputError(f"Cannot write {path}: a MAT variable is limited to 2 GiB. Use .npz.")
    check_replaceable(path, FORMAT, FORMAT_VERSION)


def to_json(value: Any) -> Any:
    """What JSON cannot hold, as something it can. An optimizer given as an option is named."""
    if isinstance(value, Hardware):
        return hardware_to_plain(value)
    if isinstance(value, Amplifiers | Message):
        return vars(value)
    if isinstance(value, Bounded):
        return {"bounded": value.delta}
    if isinstance(value, Kronecker):
        return {side: [H.real, H.imag] for side, H in vars(value).items() if side[0] != "_"}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _padded_owners(results: Sequence[Result]) -> list[Array]:
    """For each result, the message of each column of W as it is stored, or -1 for padding.

    Each message gets as many columns as it has in any result.
    """
    counts = [[message.streams or 0 for message in result.messages] for result in results]
    widest = list(map(max, zip_longest(*counts, fillvalue=0)))
    owners = np.repeat(range(len(widest)), widest)
    places = np.concatenate(list(map(np.arange, widest)))
    padded = (np.pad(each, (0, len(widest) - len(each))) for each in map(np.array, counts))
    return [np.where(places < each[owners], owners, -1) for each in padded]


def _matrices(result: Result, owners: Array, noise: int, rank: int) -> dict[str, Array]:
    """The factors, padded to the sizes that all results in the file share."""
    W, kept = np.zeros((*result.W.shape[:-1], len(owners)), complex), [(0, 0)] * (result.W.ndim - 1)
    W[..., owners >= 0] = result.W
    matrices = {
        "W": W,
        "V": np.pad(result.V, [*kept, (0, noise - result.V.shape[-1])]),
        **result.channels._links,
    }
    matrices = {name: _channels_last(matrix) for name, matrix in matrices.items()}
    matrices |= {"column_messages": 1.0 * owners, "secrecy_rates": result.secrecy_rates}
    if isinstance(result.channels, ChannelSet):
        matrices["rates_by_channel"] = result.rates_by_channel
        if result.channels.frequencies is not None:
            matrices["frequencies"] = result.channels.frequencies
    if circuit := result.circuit:
        matrices |= {"circuit_ports": 1.0 * circuit.ports, "circuit_values": 1.0 * circuit.values}
        return matrices | {"circuit_admittances": circuit.admittances}
    for number, part in enumerate(result.surface.parts):
        used, end = part.core.shape[-1], f"_{number}" if number else ""
        width = min(rank, part.basis.shape[1]) if result.surface.parts[1:] else rank
        core = np.tile(np.eye(width, dtype=complex), (part.groups, 1, 1))
        core[: part.active_groups], core[:, :used, :used] = 0, part.core
        basis = np.pad(part.basis, [(0, 0), (0, 0), (0, width - used)])
        matrices[f"Theta_basis{end}"] = _channels_last(basis)
        matrices[f"Theta_core{end}"] = _channels_last(core)
    return matrices


def _add_hops(results: Sequence[Result], matrices: list[dict[str, Array]]) -> None:
    """Each hop of H_ii as a variable of its own, such as H_ii_0_1."""
    hops = [result.channels.H_ii for result in results]
    if len({x is not None and (x.sizes, *x.links) for x in hops}) > 1:
        raise InputError("Results in one file must have the same hops in H_ii. Save these apart.")
    for own, each in zip(hops, matrices, strict=True):
        for (source, target), H in () if own is None else own.links.items():
            each[f"H_ii_{source}_{target}"] = _channels_last(H)


def _channels_last(matrix: Array) -> Array:
    """As MATLAB has its pages."""
    return matrix if matrix.ndim == 2 else np.moveaxis(matrix, 0, -1)


def _add_dense(results: Sequence[Result], matrices: list[dict[str, Array]]) -> list[str]:
    first = results[0]
    count = len(first.rates_by_channel) if first.surface.is_dispersive else 1
    hops = first.channels.H_ii
    if hops is not None and len(results) * prod(hops.shape) <= MAX_DENSE_ENTRIES:
        for result, each in zip(results, matrices, strict=True):
            each["H_ii"] = _channels_last(np.array(result.channels.H_ii))
    if len(results) * count * first.surface.ports**2 > MAX_DENSE_ENTRIES:
        return [
            "Theta and B are too large to store dense; the file holds Theta's factors or parts."
        ]
    notes = []
    for number, (result, each) in enumerate(zip(results, matrices, strict=True), start=1):
        each["Theta"] = Theta = result.surface.dense()
        if result.surface.is_dispersive:
            each["Theta"] = _channels_last(result.Theta)
        if result.circuit:  # Its admittances say the same, and may be lossy.
            continue
        if all(other.surface.active_groups for other in results):  # No susceptances amplify.
            continue
        try:
            each["B"] = result.susceptance()
        except InputError as error:
            each["B"] = np.full(Theta.shape, np.inf)
            notes.append(f"B is stored as Inf for result {number}. {error}")
    return notes
