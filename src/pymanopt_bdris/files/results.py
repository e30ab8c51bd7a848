"""Results in .npz and .mat files. docs/files.md specifies the format."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import InputError, InputWarning, user_path
from .._linalg import Array, norm
from ..methods.run import Status
from ..model.channels import LINKS, Channels
from ..model.estimation import Kronecker
from ..model.surface import REFERENCE_IMPEDANCE, Surface
from ..model.wiretap import Wiretap
from ..solving.result import RATES, Result
from ..solving.settings import Settings
from ..solving.solve import prepare
from .certificates import certificate_columns, certificate_from_plain, certificate_to_plain
from .containers import open_variables
from .ownership import check_replaceable, checksum, plain_array, read_record
from .variables import check_size, entries
from .writing import atomic, check_target, library_versions

FORMAT, FORMAT_VERSION = "pymanopt-bdris result file", 2

# Theta and B are stored dense, beside the factors, while they have this many entries in all.
MAX_DENSE_ENTRIES = 2**24
# MATLAB reads variables of up to 2 GiB from a v5 file.
MAX_MAT_BYTES = 2**31

_FACTORS = ("W", "V", "secrecy_rates", "Theta_basis", "Theta_core", *LINKS)
_COUNTS = (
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
    if len({result.surface.groups for result in results}) > 1:
        raise InputError("Results in one file must have the same groups. Save these apart.")
    check_storable(path, [result.channels for result in results])
    streams = max(result.W.shape[1] for result in results) // len(results[0].secrecy_rates)
    noise = max(result.V.shape[1] for result in results)
    rank = max(result.surface.core.shape[-1] for result in results)
    matrices = [_matrices(result, streams, noise, rank) for result in results]
    shapes = {name: matrix.shape for name, matrix in matrices[0].items()}
    notes = _add_dense(results, matrices)

    columns: dict[str, Any] = {name: [each[name] for each in matrices] for name in matrices[0]}
    for name in (*RATES, "converged"):
        columns[name] = [getattr(result, name) for result in results]
    columns |= certificate_columns(results)
    for name in (
        "power",
        "noise_bob",
        "noise_eve",
        "streams",
        "artificial_noise",
        "groups",
        "seed",
    ):
        columns[name] = [getattr(result.settings, name) for result in results]
    arrays: dict[str, Any] = {
        name: np.stack(values, axis=-1) if len(results) > 1 else np.asarray(values[0])
        for name, values in (columns | {"realization": list(numbers)}).items()
    }
    channels = results[0].channels
    arrays |= {"bob_antennas": np.array(channels.antennas_by_bob)}
    arrays |= {"eve_antennas": np.array(channels.antennas_by_eve, int)}
    arrays |= {"Z0": REFERENCE_IMPEDANCE, "format_version": FORMAT_VERSION}
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "versions": library_versions(),
        "shapes": shapes,
        "receivers": {"bobs": channels.bobs, "eves": channels.eves},
        "checksums": {name: checksum(array) for name, array in arrays.items()},
        "results": [_details(item) for item in results],
    }
    _write(path, arrays, json.dumps(record, default=to_json))
    return notes


def _details(result: Result) -> dict[str, Any]:
    problem = result._whitened()
    details = {"status": result.status.name, "settings": vars(result.settings)}
    details |= {"problem": {"streams": problem.streams, "kept_surface": bool(problem.fixed)}}
    if certificate := result.certificate:
        details["certificate"] = certificate_to_plain(certificate)
    return details | {"history": result.history}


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


def check_storable(path: Path, realisations: Sequence[Channels]) -> None:
    """Refuse now, before solving, what `save_results` would refuse afterwards."""
    check_target(path, (".npz", ".mat"))
    if len(set(map(repr, realisations))) > 1:
        raise InputError(
            f"Cannot write {path}: the realisations differ in size, and one file holds one size."
        )
    largest = max(getattr(realisations[0], name).nbytes for name in LINKS) * len(realisations)
    if path.suffix.lower() == ".mat" and largest >= MAX_MAT_BYTES:
        raise InputError(f"Cannot write {path}: a MAT variable is limited to 2 GiB. Use .npz.")
    check_replaceable(path, FORMAT, FORMAT_VERSION)


def load_results(path: str | PathLike[str]) -> list[Result]:
    """Every result in a file that `save_results` or `bdris solve --out` wrote."""
    with open_variables(user_path(path)) as variables:
        record = read_record(variables, FORMAT, FORMAT_VERSION)
        count, shapes = len(record["results"]), record["shapes"]
        check_size("The file", sum(entries(variables[name]) for name in shapes))
        # MATLAB adds and drops axes of length one, so the shapes come from the record.
        arrays = {
            name: plain_array(variables, name).reshape(*shapes.get(name, ()), count)
            for name in (*shapes, *RATES)
        }
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds numbers that are not finite")
        return [
            _result(
                {name: array[..., n].copy() for name, array in arrays.items()},
                details,
                record.get("receivers", {}),
            )
            for n, details in enumerate(record["results"])
        ]


def to_json(value: Any) -> Any:
    """What JSON cannot hold, as something it can. An optimizer given as an option is named."""
    if isinstance(value, Kronecker):
        return {side: [H.real, H.imag] for side, H in vars(value).items() if side[0] != "_"}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _matrices(result: Result, streams: int, noise: int, rank: int) -> dict[str, Array]:
    """The factors, padded to the sizes that all results in the file share."""
    W = result.W.reshape(len(result.W), len(result.secrecy_rates), -1)
    basis, core = result.surface.basis, result.surface.core
    used = core.shape[-1]
    padded = np.tile(np.eye(rank, dtype=complex), (len(core), 1, 1))
    padded[:, :used, :used] = core
    factors = (
        np.pad(W, [(0, 0), (0, 0), (0, streams - W.shape[2])]).reshape(len(W), -1),
        np.pad(result.V, [(0, 0), (0, noise - result.V.shape[1])]),
        result.secrecy_rates,
        np.moveaxis(np.pad(basis, [(0, 0), (0, 0), (0, rank - used)]), 0, -1),
        np.moveaxis(padded, 0, -1),
    )
    links = (getattr(result.channels, name) for name in LINKS)
    return dict(zip(_FACTORS, (*factors, *links), strict=True))


def _add_dense(results: Sequence[Result], matrices: list[dict[str, Array]]) -> list[str]:
    if len(results) * results[0].surface.elements ** 2 > MAX_DENSE_ENTRIES:
        return ["Theta and B are too large to store dense; the file holds Theta's factors."]
    notes = []
    for number, (result, each) in enumerate(zip(results, matrices, strict=True), start=1):
        each["Theta"] = result.surface.dense()
        try:
            each["B"] = result.susceptance()
        except InputError as error:
            each["B"] = np.full(each["Theta"].shape, np.inf)
            notes.append(f"B is stored as Inf for result {number}. {error}")
    return notes


def _result(
    arrays: Mapping[str, Any], details: Mapping[str, Any], receivers: Mapping[str, Any]
) -> Result:
    """Version 1 has one Bob and one Eve, and neither V nor `secrecy_rates`."""
    settings = dict(details["settings"])
    if isinstance(settings["csi_error"], dict):
        settings["csi_error"] = {link: _error(e) for link, e in settings["csi_error"].items()}
    if settings.get("weights"):
        settings["weights"] = tuple(settings["weights"])
    W, by_bob = (
        arrays["W"].astype(complex),
        np.ravel(arrays.get("secrecy_rates", arrays["secrecy_rate"])),
    )
    basis, core = (np.moveaxis(arrays[name], -1, 0) for name in ("Theta_basis", "Theta_core"))
    secrecy_rate, rate_bob, rate_eve, bound = (float(arrays[name]) for name in RATES)
    surface = Surface(basis.astype(float), core.astype(complex))
    channels = Channels(**{name: arrays[name] for name in LINKS}, **receivers)
    power = norm(W) ** 2 + norm(arrays.get("V", 0 * W)) ** 2
    problem = {"streams": settings["streams"], "kept_surface": False} | details.get("problem", {})
    result = Result(
        W=W.reshape(len(W), len(by_bob), -1)[..., : settings["streams"]].reshape(len(W), -1),
        V=arrays.get("V", W)[:, : settings.get("artificial_noise", 0)].astype(complex),
        secrecy_rates=by_bob,
        surface=surface,
        secrecy_rate=secrecy_rate,
        rate_bob=rate_bob,
        rate_eve=rate_eve,
        status=Status[details["status"]],
        history={name: np.array(values, float) for name, values in details["history"].items()},
        settings=(checked := Settings(**settings)),
        channels=channels,
        _bound=bound,
        _problem=partial(_whitened, channels, checked, surface, power, **problem),
    )
    if "certificate" in details:
        result._keep(certificate_from_plain(details["certificate"]))
    return result


def _whitened(
    channels: Channels,
    settings: Settings,
    surface: Surface,
    power: float,
    streams: int,
    kept_surface: bool,
) -> Wiretap:
    """The problem that a stored result was the answer to."""
    kept = surface if kept_surface or not surface.is_lossless else None
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        problem = prepare(
            channels, settings.but(streams=streams, method="auto", options={}), None, kept
        )
    return problem.wiretap.at_power(power) if settings.target_rate else problem.wiretap


def _error(stored: Any) -> float | str | Kronecker:
    if not isinstance(stored, dict):
        return stored
    return Kronecker(
        **{side: np.array(re) + 1j * np.array(im) for side, (re, im) in stored.items()}
    )


def load_surfaces(path: str | PathLike[str]) -> list[Surface] | list[Array]:
    """The surfaces of a result file, or the variable Theta of any other, one to a last index."""
    with open_variables(user_path(path)) as variables:
        if "Theta_core" not in variables:
            if "Theta" not in variables:
                raise InputError("This is no result file, and holds no variable named Theta.")
            return list(np.moveaxis(np.atleast_3d(plain_array(variables, "Theta")), -1, 0))
    return [result.surface for result in load_results(path)]
