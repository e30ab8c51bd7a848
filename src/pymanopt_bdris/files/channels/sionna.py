"""Channels from Sionna RT's responses, without importing it."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import InputError, as_numpy, complex_array, dimensions, warn, whole_number
from ..._linalg import Array
from ...model.band import Band, checked_frequencies
from ...model.channels import Channels
from ...model.units import hertz, in_hertz

_AXES = "receivers x their antennas x transmitters x their antennas x times x frequencies"


def from_sionna(
    direct: Any,
    incident: Any,
    reflected: Any,
    *,
    bob: int | Sequence[int] = 0,
    eve: int | Sequence[int] | None = None,
    surface_rows: int = 1,
    frequencies: Any = None,
    carrier_frequency: float | str | None = None,
) -> list[Any]:
    """A realisation for each time step and frequency of three traces, time step by time step.

    Each trace is a `Paths` object, or what its `cfr` or `cir` returns, in any `out_type`. `Paths`
    and `cir` give the response at the carrier. Call those two methods with
    `normalize_delays=False`, or each link loses its phase against the others. Several transmitters
    in a trace, or several receivers in `incident`, are joined into one array.

    Sionna 0.19 has `cir_to_ofdm_channel` in place of `cfr`, and needs `paths.normalize_delays =
    False`. Its batch axis counts realisations too, and changes slowest.

    Args:
        direct: from Alice to the receivers, or None if all of that is blocked.
        incident: from Alice to a receiver whose array stands for the surface.
        reflected: from a transmitter with that array and place to the receivers.
        bob: which of the receivers is Bob, counted from 0, or a list of several.
        eve: likewise; by default all the others, who do not collude. `[]` is no Eve.
        surface_rows: the `num_rows` of the surface's planar array. Sionna numbers its elements
            column by column. They are then numbered row by row, as `Dipoles` and `Scenario` do.
        frequencies: those of the subcarriers, as for a `Band`; not Sionna's offsets. The list then
            has a `Band` for each time step. `Paths` and `cir` are evaluated at them.
        carrier_frequency: the scene's, for that. `Paths` know it. For what `cir` returns, it is by
            default the middle subcarrier's, as in Sionna's `subcarrier_frequencies`.
    """
    shifts = np.zeros(1)
    if frequencies is not None:
        frequencies = checked_frequencies(as_numpy(frequencies), np.size(as_numpy(frequencies)))
        traces = [trace for trace in (direct, incident, reflected) if trace is not None]
        shifts = frequencies - _carrier(traces, carrier_frequency, frequencies)
    elif carrier_frequency is not None:
        raise InputError("carrier_frequency is for a band. Give its frequencies too.")
    H_ai, H_i = _response("incident", incident, shifts), _response("reflected", reflected, shifts)
    H_a = None if direct is None else _response("direct", direct, shifts)
    (count, antennas), grid = H_i.shape[2:4], H_i.shape[:2]
    for name, H in (("incident", H_ai), ("direct", H_a)):
        if H is not None and H.shape[:2] != grid:
            raise InputError(
                f"{name} has {dimensions(H.shape[:2])} times x frequencies, and reflected has "
                f"{dimensions(grid)}. Take all three at the same ones. If these are the "
                "coefficients of paths, give each with its delays, as `cir` returns them."
            )
    if H_a is not None and H_a.shape[2:4] != (count, antennas):
        raise InputError(
            f"direct has {dimensions(H_a.shape[2:4])} receivers x antennas, and reflected has "
            f"{count}x{antennas}. Trace both to the same receivers."
        )
    bobs = _chosen("bob", bob, count)
    eves = [n for n in range(count) if n not in bobs] if eve is None else _chosen("eve", eve, count)
    if not bobs or len({*bobs, *eves}) < len(bobs) + len(eves):
        raise InputError(f"bob = {bobs} and eve = {eves}: name at least one Bob, and nobody twice.")
    if (elements := H_i.shape[-1]) % whole_number("surface_rows", surface_rows):
        raise InputError(f"The {elements} elements do not fill surface_rows = {surface_rows}.")
    order = np.arange(elements).reshape(-1, surface_rows).T.ravel()
    H_ai, H_i = H_ai.reshape(*grid, -1, 1, H_ai.shape[-1]), H_i[..., order]
    if H_ai.shape[2] == elements:  # Otherwise `Channels` says how they disagree.
        H_ai = H_ai[:, :, order]

    def rows(H: Array | None, at: tuple[int, ...], receivers: Any) -> Any:
        return None if H is None else H[at][receivers].reshape(-1, H.shape[-1])

    each = [
        Channels(
            *(rows(H_a, at, bobs), rows(H_a, at, eves), rows(H_ai, at, slice(None))),
            *(rows(H_i, at, bobs), rows(H_i, at, eves), len(bobs), len(eves)),
        )
        for at in np.ndindex(grid)
    ]
    if frequencies is None:
        return each
    return [
        Band(each[first : first + grid[1]], frequencies) for first in range(0, len(each), grid[1])
    ]


def _carrier(traces: list[Any], given: Any, frequencies: Array) -> float:
    """The frequency at which the paths were traced. Sionna keeps it in single precision."""
    # `Paths` keep it themselves, and in version 0.19 through their scene.
    kept = (
        getattr(each, "_frequency", getattr(getattr(each, "_scene", None), "frequency", None))
        for each in traces
    )
    known = [hertz(each, "The scene's frequency") for each in kept if each is not None]
    if known and max(known) > min(known) * (1 + 1e-6):
        listed = " and ".join(map(in_hertz, sorted(set(known))))
        raise InputError(f"The paths were traced at {listed}. Trace all three at one frequency.")
    if given is not None:
        carrier = hertz(given, "carrier_frequency")
        if not known or math.isclose(carrier, known[0], rel_tol=1e-6):
            return carrier
        warn(
            f"carrier_frequency is {in_hertz(carrier)}, but the paths were traced at "
            f"{in_hertz(known[0])}, which is used."
        )
    if known:
        return known[0]
    middle = float(frequencies[len(frequencies) // 2])
    is_centred = math.isclose(middle, frequencies.mean(), rel_tol=1e-7)
    if not is_centred and any(hasattr(each, "cir") or _has_delays(each) for each in traces):
        warn(
            f"The carrier is taken to be {in_hertz(middle)}, as on the grid of Sionna's "
            "subcarrier_frequencies. On any other grid that gives wrong phases. Give "
            "carrier_frequency=scene.frequency."
        )
    return middle


def _response(name: str, trace: Any, shifts: Array) -> Array:
    """Times x frequencies x receivers x their antennas x all transmitting antennas.

    Paths are added up at these `shifts` from the carrier.
    """
    trace, delays = _impulse_response(trace) if hasattr(trace, "cir") else trace, None
    if _has_delays(trace):
        trace, delays = trace[0], as_numpy(trace[1])
    if _is_pair(trace):  # Dr.Jit's real and imaginary parts.
        trace = as_numpy(trace[0]) + 1j * as_numpy(trace[1])
    if (H := complex_array(name, trace)).ndim not in (6, 7):
        raise InputError(
            f"{name} is {dimensions(H.shape)}. Sionna RT's responses are {_AXES}, after a batch "
            "axis in version 0.19."
        )
    H, batched = (H, True) if H.ndim == 7 else (H[None], False)
    if delays is None:
        _warn_unless_flat(name, H)
        _warn_if_normalised(name, H)
    else:
        H = _added_up(H, delays if batched else delays[None], shifts)
        if (delays == 0).any() and H.any():  # No wave arrives in no time.
            warn(
                f"The delays of {name} were normalised, so the link has lost its phase against the "
                "others. Give normalize_delays=False; in Sionna 0.19, set it on the paths."
            )
    batch, receivers, antennas, senders, own, times, frequencies = H.shape
    shape = batch * times, frequencies, receivers, antennas, senders * own
    return np.moveaxis(H, (5, 6), (1, 2)).reshape(shape)


def _added_up(H: Array, delays: Array, shifts: Array) -> Array:
    if not shifts.any():
        return H.sum(axis=-2)[..., None]
    if delays.ndim == 4:  # A synthetic array has one delay for all its antennas.
        delays = delays[:, :, None, :, None]
    return H.mT @ np.exp(-2j * np.pi * delays.astype(float)[..., None] * shifts)


def _is_pair(trace: Any) -> bool:
    return isinstance(trace, tuple | list) and len(trace) == 2


def _has_delays(trace: Any) -> bool:
    """Whether it is what `cir` returns. The delays have fewer axes than the coefficients."""
    if not _is_pair(trace):
        return False
    return as_numpy(trace[1]).ndim < as_numpy(trace[0][0] if _is_pair(trace[0]) else trace[0]).ndim


def _impulse_response(paths: Any) -> Any:
    if not hasattr(paths, "normalize_delays"):
        return paths.cir(normalize_delays=False, out_type="numpy")
    # Version 0.19, where a scene may have surfaces of its own, which are no part of a link.
    was, paths.normalize_delays = paths.normalize_delays, False
    try:
        return paths.cir(
            **{"ris": False} if "ris" in inspect.signature(paths.cir).parameters else {}
        )
    finally:
        paths.normalize_delays = was


def _warn_unless_flat(name: str, H: Array) -> None:
    """Fading changes the power by a few decibels. Of taps and paths, most are faint or missing."""
    power = (abs(H) ** 2).sum(axis=(0, 2, 3, 4))
    for axis, what, cure in (
        (1, "paths, not time steps", "Give the coefficients with their delays, as `cir` does"),
        (2, "taps, not frequencies", "Give the frequency response, or the sum of the taps"),
    ):
        profiles = [each for each in power.sum(axis=3 - axis) if each.any()]
        if profiles and all(
            np.quantile(p, 0.25, method="lower") < 0.01 * p.max() for p in profiles
        ):
            warn(f"An axis of {name} seems to count {what}: most of it is faint or zero. {cure}.")


def _warn_if_normalised(name: str, H: Array) -> None:
    """Sionna would give each pair of a receiver and a transmitter a mean energy of 1."""
    energies = (abs(H) ** 2).mean(axis=(2, 4, 5, 6))
    if energies.any() and np.allclose(energies[energies > 0], 1, rtol=1e-4):
        warn(
            f"{name} has a mean energy of exactly 1, so it seems to be normalised and to have lost "
            "its path loss. Give normalize=False."
        )


def _chosen(name: str, given: Any, count: int) -> list[int]:
    listed = given if isinstance(given, Sequence | np.ndarray) else [given]
    numbers = [whole_number(name, number, least=0) for number in listed]
    if max(numbers, default=0) >= count:
        raise InputError(f"{name} = {given}, but the traces have receivers 0 to {count - 1}.")
    return numbers
