"""Channels from Sionna RT's responses, without importing it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import InputError, as_numpy, complex_array, dimensions, whole_number
from .._linalg import Array
from ..model.channels import Channels

_AXES = "receivers x their antennas x transmitters x their antennas x times x frequencies"


def from_sionna(
    direct: Any,
    incident: Any,
    reflected: Any,
    *,
    bob: int | Sequence[int] = 0,
    eve: int | Sequence[int] | None = None,
) -> list[Channels]:
    """A realisation for each time step and frequency of three traces, time step by time step.

    Each trace is a `Paths` object, or what its `cfr` or `cir` returns, in any `out_type`. `Paths`
    and `cir` give the response at the carrier. Call those two methods with
    `normalize_delays=False`, or each link loses its phase against the others. Several transmitters
    in a trace, or several receivers in `incident`, are joined into one array.

    Args:
        direct: from Alice to the receivers, or None if all of that is blocked.
        incident: from Alice to a receiver whose array stands for the surface.
        reflected: from a transmitter with that array and place to the receivers.
        bob: which of the receivers is Bob, counted from 0, or a list of several.
        eve: likewise; by default all the others, who do not collude. `[]` is no Eve.
    """
    H_ai, H_i = _response("incident", incident), _response("reflected", reflected)
    H_a = None if direct is None else _response("direct", direct)
    (count, antennas), grid = H_i.shape[2:4], H_i.shape[:2]
    for name, H in (("incident", H_ai), ("direct", H_a)):
        if H is not None and H.shape[:2] != grid:
            raise InputError(
                f"{name} has {dimensions(H.shape[:2])} times x frequencies, and reflected has "
                f"{dimensions(grid)}. Take all three at the same ones."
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

    def rows(H: Array | None, at: tuple[int, ...], receivers: Any) -> Any:
        return None if H is None else H[at][receivers].reshape(-1, H.shape[-1])

    return [
        Channels(
            *(rows(H_a, at, bobs), rows(H_a, at, eves), rows(H_ai, at, slice(None))),
            *(rows(H_i, at, bobs), rows(H_i, at, eves), len(bobs), len(eves)),
        )
        for at in np.ndindex(grid)
    ]


def _response(name: str, trace: Any) -> Array:
    """Times x frequencies x receivers x their antennas x all transmitting antennas."""
    if hasattr(trace, "cir"):
        trace = trace.cir(normalize_delays=False, out_type="numpy")
    is_pair = isinstance(trace, tuple | list) and len(trace) == 2
    has_delays = is_pair and as_numpy(trace[1]).ndim in (3, 5)
    if has_delays:
        trace = trace[0]
    if isinstance(trace, tuple | list) and len(trace) == 2:  # Dr.Jit's real and imaginary parts.
        trace = as_numpy(trace[0]) + 1j * as_numpy(trace[1])
    if (H := complex_array(name, trace)).ndim != 6:
        raise InputError(f"{name} is {dimensions(H.shape)}. Sionna RT's responses are {_AXES}.")
    if has_delays:
        H = H.sum(axis=4)[..., None]
    return np.moveaxis(H, (4, 5), (0, 1)).reshape(*H.shape[4:], *H.shape[:2], -1)


def _chosen(name: str, given: Any, count: int) -> list[int]:
    listed = given if isinstance(given, Sequence | np.ndarray) else [given]
    numbers = [whole_number(name, number, least=0) for number in listed]
    if max(numbers, default=0) >= count:
        raise InputError(f"{name} = {given}, but the traces have receivers 0 to {count - 1}.")
    return numbers
