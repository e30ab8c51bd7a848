"""Touchstone files, through scikit-rf."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array
from ..model.surface import REFERENCE_IMPEDANCE
from .writing import write_text


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.([syz]\d+p|ts)", path.suffix.lower()))


def scikit_rf() -> Any:
    try:
        import skrf
    except ImportError as error:
        raise InputError(
            'Touchstone files need scikit-rf. In a clone, run: pip install ".[touchstone]"'
        ) from error
    return skrf


def read_scattering(path: Path, frequency: float | None) -> Array:
    """Against 50 ohms, interpolated linearly to `frequency`."""
    network = scikit_rf().Network()
    try:
        network.read_touchstone(str(path))  # Not Network(path), which would first try to unpickle.
        network.renormalize(REFERENCE_IMPEDANCE)
        first, last = network.f[[0, -1]]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # The reader raises many unrelated types on a damaged file.
        raise InputError(f"{path} is not a valid Touchstone file ({error}).") from error
    covered = f"{path} covers {first:.6g} to {last:.6g} Hz"
    if frequency is None and len(network.f) > 1:
        raise InputError(f"{covered}. Say which frequency to use.")
    if not first * (1 - 1e-9) <= (frequency := frequency or first) <= last * (1 + 1e-9):
        raise InputError(f"{covered}, and not the frequency {frequency:.6g} Hz.")
    shares = [np.interp(frequency, network.f, unit) for unit in np.eye(len(network.f))]
    return np.tensordot(shares, network.s, 1)


def write_scattering(path: Path, frequencies: Array, matrices: list[Array]) -> None:
    skrf = scikit_rf()
    axis = skrf.Frequency.from_f(frequencies, unit="Hz")
    network = skrf.Network(
        frequency=axis, s=np.array(matrices), z0=REFERENCE_IMPEDANCE, name="surface"
    )
    write_text(path, network.write_touchstone(return_string=True, skrf_comment=False))
