"""Joining each surface's own links into the block matrices of `Channels`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import InputError, complex_array, dimensions
from .._linalg import Array
from .hops import MAX_SURFACES, checked_hop


def joined_links(links: Mapping[str, Any], H_ii: Any) -> dict[str, Any]:
    """The arguments of `Channels`, from those of `Channels.from_surfaces`."""
    if not isinstance(H_ii, Mapping):
        chain = H_ii if isinstance(H_ii, list | tuple) else [H_ii] * (H_ii is not None)
        H_ii = {(number, number + 1): H for number, H in enumerate(chain)}
    lengths = {name: len(H) for name, H in links.items() if isinstance(H, list | tuple)}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"Give an entry for each surface, or None for no link, but {found}.")
    ends = [end for hop in H_ii for end in checked_hop(hop, MAX_SURFACES)]
    count = max(lengths.values(), default=1 + max(ends, default=0))
    sizes: dict[int, int] = {}
    for hop, H in H_ii.items():
        sizes |= dict(zip(checked_hop(hop, count), np.shape(H)[::-1], strict=False))
    by_surface = {name: _by_surface(name, given, count) for name, given in links.items()}
    for own in reversed(by_surface.values()):  # Where they disagree, H_ai is believed.
        sizes |= {number: len(H) for number, H in own.items()}
    if missing := set(range(count)) - sizes.keys():
        raise InputError(f"Surface {min(missing)} has no link at all, so its size is not known.")
    surfaces = [sizes[number] for number in range(count)]
    whole = {name: _whole(name, own, surfaces) for name, own in by_surface.items() if own}
    return whole | {"H_ii": H_ii, "surfaces": surfaces}


def _by_surface(name: str, given: Any, count: int) -> dict[int, Array]:
    """The links that are not blocked, each turned so that it has a row for each element."""
    lone = [(0 if name == "H_ai" else count - 1, given)]
    each = enumerate(given) if isinstance(given, list | tuple) else lone
    arrays = {k: complex_array(f"{name}[{k}]", H) for k, H in each if H is not None}
    return {k: np.atleast_2d(H.T if name == "H_ai" else H).T for k, H in arrays.items() if H.size}


def _whole(name: str, own: Mapping[int, Array], sizes: list[int]) -> Array:
    widths = [H.shape[-1] for number, H in own.items() if len(H) == sizes[number]]
    antennas, order = (widths or [1])[0], 1 if name == "H_ai" else -1
    for number, H in own.items():
        if H.shape != (shape := (sizes[number], antennas)):
            raise InputError(
                f"{name}[{number}] is {dimensions(H.shape[::order])}, but the other links need "
                f"{dimensions(shape[::order])}. Each is receiver x transmitter."
            )
    whole = np.vstack([own.get(k, np.zeros((size, antennas))) for k, size in enumerate(sizes)])
    return whole if name == "H_ai" else whole.T
