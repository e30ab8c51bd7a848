"""Reading an array's coupling, and writing a circuit for those who build or simulate it."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import InputError, user_path
from ..._writing import check_target
from ...circuits.circuit import Circuit
from ...circuits.coupling import Coupling
from ...circuits.parts import Ideal, Parts, Varactor
from ...model.units import all_hertz, hertz
from ..arrays.containers import holds_variables, open_variables
from ..arrays.variables import fold, plain_array
from ..tables import csv_writer
from .touchstone import is_touchstone, read_scattering, scikit_rf, write_scattering


def load_coupling(
    path: str | PathLike[str], frequency: float | str | None = None, *, waves: str | None = None
) -> Coupling:
    """The coupling of an array, from a Touchstone file or from a .mat or .npz file.

    Args:
        path: a Touchstone file, or one with the variable Z_II in ohms or S_II against 50 ohms.
        frequency: hertz, or text such as "2.4GHz". A Touchstone file with several needs it.
        waves: "traveling", "power" or "pseudo": how S is defined, where a Touchstone file has
            complex port impedances. By default it is as the file says, or as HFSS defines it.
    """
    path, frequency = user_path(path), None if frequency is None else hertz(frequency)
    if is_touchstone(path):
        S = read_scattering(path, frequency, waves)
        try:
            return Coupling(scattering=S)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
    if waves is not None:
        raise InputError(f"waves applies to Touchstone files, and {path} is not one.")
    if path.is_file() and not holds_variables(path):
        raise InputError(
            f"{path} is not a coupling file. Export a Touchstone file, such as array.s4p. Or read "
            "the matrix yourself, and save it in a .mat or .npz file as Z_II (in ohms) or S_II."
        )
    with open_variables(path) as variables:
        found = [name for name in variables if fold(name) in ("zii", "sii")]
        if len(found) != 1:
            raise InputError(
                "Expected either Z_II, the array's impedance matrix, or S_II, its scattering "
                f"matrix. The file holds {', '.join(list(variables)[:20]) or 'no arrays'}."
            )
        matrix = plain_array(variables, found[0])
        return Coupling(matrix) if fold(found[0]) == "zii" else Coupling(scattering=matrix)


def save_circuit(
    path: str | PathLike[str], circuit: Circuit, frequencies: ArrayLike | None = None
) -> None:
    """Write a parts list to a .csv file, or the scattering matrix to a Touchstone file.

    Args:
        path: such as "parts.csv", or "surface.s32p" for 32 elements.
        circuit: `result.circuit`.
        frequencies: hertz or text such as "2.4GHz", for a Touchstone file. Varactors take any
            number, and by default their own. Other parts need one.
    """
    if not isinstance(circuit, Circuit):
        raise InputError("save_circuit needs result.circuit, of a solve with some hardware.")
    path = user_path(path)
    band = checked_target(path, circuit.wiring.elements, circuit.parts, frequencies)
    if not is_touchstone(path):
        return _write_parts(path, circuit)
    circuits = map(circuit.at, band) if isinstance(circuit.parts, Varactor) else [circuit]
    write_scattering(path, np.array(band), [each.scattering() for each in circuits])


def checked_target(
    path: Path, elements: int, parts: Parts, frequencies: ArrayLike | None
) -> list[float]:
    """Refuse now what `save_circuit` would refuse. Returns the frequencies to write."""
    check_target(path, (".csv", f".s{elements}p"))
    if not is_touchstone(path):
        return []
    scikit_rf()
    if frequencies is None and isinstance(parts, Varactor):
        return [parts.frequency]
    band = np.unique(all_hertz(() if frequencies is None else frequencies)).tolist()
    if not band or (len(band) > 1 and not isinstance(parts, Varactor)):
        raise InputError(
            "A Touchstone file needs the one frequency (--frequency) at which these parts have "
            "their admittances. Only varactors have a model across a band."
        )
    return band


def _write_parts(path: Path, circuit: Circuit) -> None:
    """Ports count from 1, as in Touchstone files and circuit simulators."""
    own = () if isinstance(circuit.parts, Ideal) else (circuit.parts.unit,)
    columns = ("part", "from_port", "to_port", *own, "conductance_S", "susceptance_S")
    listed = circuit.ports.tolist(), circuit.values.tolist(), circuit.admittances.tolist()
    with csv_writer(path, columns) as write:
        for number, ((i, j), value, y) in enumerate(zip(*listed, strict=True), start=1):
            ends = i + 1, "ground" if i == j else j + 1
            cells = number, *ends, *[value] * len(own), y.real + 0, y.imag
            write(dict(zip(columns, cells, strict=True)))
