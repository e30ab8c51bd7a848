"""Results in .npz and .mat files. docs/files.md specifies the format."""

import json
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array
from ..methods.run import Status
from ..model.channels import LINKS, Channels
from ..model.estimation import Kronecker
from ..model.surface import REFERENCE_IMPEDANCE, Surface
from ..solving.result import RATES, Result, Settings
from .containers import open_variables
from .variables import Leaf, Variable, check_size, entries
from .writing import atomic, check_format, check_target, library_versions

FORMAT, FORMAT_VERSION = "pymanopt-bdris result file", 1

# Theta and B are stored dense, beside the factors, while they have this many entries in all.
MAX_DENSE_ENTRIES = 2**24
# MATLAB reads variables of up to 2 GiB from a v5 file.
MAX_MAT_BYTES = 2**31

_FACTORS = ("W", "Theta_basis", "Theta_core", *LINKS)


def save_results(path: str | PathLike[str], results: Result | Iterable[Result]) -> list[str]:
    """Write results, with their channels and settings, to a .npz or .mat file, atomically.

    An earlier result file is replaced; a file that holds other arrays is not. Returns notes for
    the user on anything that the file had to leave out.
    """
    path, results = Path(path), [results] if isinstance(results, Result) else list(results)
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("save_results needs one or more results of `solve`.")
    check_storable(path, [result.channels for result in results])
    matrices = [_matrices(result) for result in results]
    shapes = [{name: matrix.shape for name, matrix in each.items()} for each in matrices]
    if any(each != shapes[0] for each in shapes):
        raise InputError(
            "Results in one file must have the same streams, groups and method. Save these apart."
        )
    notes = _add_dense(results, matrices)

    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "versions": library_versions(),
        "shapes": shapes[0],
        "results": [
            {"status": item.status.name, "settings": vars(item.settings), "history": item.history}
            for item in results
        ],
    }
    arrays: dict[str, Any] = {name: [each[name] for each in matrices] for name in matrices[0]}
    for name in (*RATES, "converged"):
        arrays[name] = [getattr(result, name) for result in results]
    for name in ("power", "noise_bob", "noise_eve", "streams", "groups", "seed"):
        arrays[name] = [getattr(result.settings, name) for result in results]
    arrays = {
        name: np.stack(values, axis=-1) if len(results) > 1 else np.asarray(values[0])
        for name, values in arrays.items()
    }
    arrays |= {"Z0": REFERENCE_IMPEDANCE, "format_version": FORMAT_VERSION}
    # As bytes in a .npz, where text would take four bytes a character.
    text = json.dumps(record, default=to_json)
    with atomic(path) as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, record=np.bytes_(text), **arrays)
        else:
            import scipy.io

            scipy.io.savemat(file, arrays | {"record": text}, oned_as="column")
    return notes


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
    try:
        with open_variables(path) as variables:
            foreign = not {"record", "format_version", "Theta_core"} <= variables.keys()
    except InputError:
        return
    if foreign:
        raise InputError(
            f"{path} holds other data than results, and is not overwritten. Choose another name."
        )


def load_results(path: str | PathLike[str]) -> list[Result]:
    """Every result in a file that `save_results` or `bdris solve --out` wrote."""
    with open_variables(Path(path)) as variables:
        text = _read(variables, "record").item() if "record" in variables else "null"
        record = json.loads(text)
        check_format(record, FORMAT, FORMAT_VERSION)
        check_size("The file", sum(entries(variables[name]) for name in _FACTORS))
        count, shapes = len(record["results"]), record["shapes"]
        # MATLAB adds and drops axes of length one, so the shapes come from the record.
        arrays = {
            name: _read(variables, name).reshape(*shapes.get(name, ()), count)
            for name in (*_FACTORS, *RATES)
        }
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds numbers that are not finite")
        return [
            _result({name: array[..., n].copy() for name, array in arrays.items()}, details)
            for n, details in enumerate(record["results"])
        ]


def to_json(value: Any) -> Any:
    """What JSON cannot hold, as something it can. An optimizer given as an option is named."""
    if isinstance(value, Kronecker):
        return {side: [H.real, H.imag] for side, H in vars(value).items() if side[0] != "_"}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _matrices(result: Result) -> dict[str, Array]:
    factors = (np.moveaxis(array, 0, -1) for array in (result.surface.basis, result.surface.core))
    links = (getattr(result.channels, name) for name in LINKS)
    return dict(zip(_FACTORS, (result.W, *factors, *links), strict=True))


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


def _read(variables: Mapping[str, Variable], name: str) -> Array:
    variable = variables[name]
    if not isinstance(variable, Leaf) or variable.fault:
        raise ValueError(f"{name} is not a plain array")
    return variable.read()


def _result(arrays: Mapping[str, Array], details: Mapping[str, Any]) -> Result:
    settings = dict(details["settings"])
    if isinstance(settings["csi_error"], dict):
        settings["csi_error"] = {link: _error(e) for link, e in settings["csi_error"].items()}
    basis, core = (np.moveaxis(arrays[name], -1, 0) for name in ("Theta_basis", "Theta_core"))
    secrecy_rate, rate_bob, rate_eve, bound = (float(arrays[name]) for name in RATES)
    return Result(
        W=arrays["W"].astype(complex),
        surface=Surface(basis.astype(float), core.astype(complex)),
        secrecy_rate=secrecy_rate,
        rate_bob=rate_bob,
        rate_eve=rate_eve,
        status=Status[details["status"]],
        history={name: np.array(values, float) for name, values in details["history"].items()},
        settings=Settings(**settings),
        channels=Channels(**{name: arrays[name] for name in LINKS}),
        _bound=bound,
    )


def _error(stored: Any) -> float | Kronecker:
    if not isinstance(stored, dict):
        return stored
    return Kronecker(
        **{side: np.array(re) + 1j * np.array(im) for side, (re, im) in stored.items()}
    )
