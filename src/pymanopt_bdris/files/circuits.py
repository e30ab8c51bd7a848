"""Reading an array's coupling, and writing a circuit for those who build or simulate it."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, positive_number, user_path
from ..circuits.circuit import Circuit
from ..circuits.coupling import Coupling
from ..circuits.parts import Ideal, Parts, Varactor
from .containers import open_variables
from .names import fold
from .ownership import plain_array
from .tables import csv_writer
from .touchstone import is_touchstone, read_scattering, scikit_rf, write_scattering
from .writing import check_target


def load_coupling(path: str | PathLike[str], frequency: float | None = None) -> Coupling:
    """The coupling of an array, from a Touchstone file or from a .mat or .npz file.

    Args:
        path: a Touchstone file, or one with the variable Z_II in ohms or S_II against 50 ohms.
        frequency: in hertz, if a Touchstone file has several.
    """
    path = user_path(path)
    if is_touchstone(path):
        hertz = None if frequency is None else positive_number("frequency", frequency)
        S = read_scattering(path, hertz)
        try:
            return Coupling(scattering=S)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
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
        frequencies: in hertz, for a Touchstone file. Varactors take any number, and by default
            their own. Other parts need one.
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
    given = () if frequencies is None else np.ravel(frequencies)
    band = sorted({positive_number("Each frequency", each) for each in given})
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
