"""Which ports are joined by a part. A pair (i, i) joins port i to ground."""

import re
from typing import Any

import numpy as np

from .._checks import InputError, as_numpy, block_size
from .._linalg import Array
from ..model.sectors import by_sector

# Far above what is built; keeps a fully connected surface of thousands from exhausting memory.
MAX_PARTS = 200_000

Topology = str | tuple[tuple[int, int], ...]


def checked_topology(topology: Any) -> Topology:
    if isinstance(topology, str):
        name = "".join(topology.lower().split())
        if not re.fullmatch(r"full|tree|(band|stem):\d+", name):
            raise InputError(
                f'Unknown topology {topology!r}. Choose "full", "tree", "band:q" or "stem:q", '
                'with a width as in "band:3", or list the pairs of ports.'
            )
        return name
    try:
        pairs = as_numpy(topology)
    except ValueError:
        pairs = np.zeros(0)
    are_pairs = pairs.dtype.kind in "iuf" and pairs.shape[1:] == (2,) and pairs.size
    if not (are_pairs and np.isfinite(pairs).all() and (pairs % 1 == 0).all()):
        raise InputError(
            "A topology of your own is a list of one or more pairs of ports, counted from 0, such "
            "as [(0, 0), (0, 1)]. The pair (i, i) joins port i to ground."
        )
    joined = [(int(i), int(j)) for i, j in np.sort(pairs)]
    if len(set(joined)) < len(joined):
        twice = next(pair for n, pair in enumerate(joined) if pair in joined[:n])
        raise InputError(f"The topology lists the connection {twice} twice.")
    return tuple(joined)


def ports_of(topology: Topology, elements: int, groups: int, sectors: int = 1) -> Array:
    """The two ports of each part, the lower first."""
    size = block_size(elements, groups)
    if not isinstance(topology, str):
        return _own_ports(np.array(topology), elements, size, sectors)
    (kind, width), port = _kind_and_width(topology, size), np.arange(size)
    # How many later ports each is joined to.
    later = np.minimum(size - 1 - port, width if kind == "band" else size * (port < width))
    if (count := groups * int(size + later.sum())) > MAX_PARTS:
        raise InputError(
            f"The topology {topology!r} would have {count:,} parts, past the limit of "
            f"{MAX_PARTS:,}. Use a band or a stem, or more groups."
        )
    first = np.repeat(port, later + 1)
    second = first + np.arange(len(first)) - np.searchsorted(first, first)
    offsets = size * np.arange(groups)[:, None, None]
    return (np.column_stack([first, second]) + offsets).reshape(-1, 2)


def _own_ports(ports: Array, elements: int, size: int, sectors: int) -> Array:
    i, j = ports.T
    renumbered = np.sort(by_sector(elements, sectors)[ports.clip(0, elements - 1)])
    faults = {
        f"lies outside the surface, whose ports are 0 to {elements - 1}": (i < 0) | (j >= elements),
        "joins different groups": np.ptp(renumbered // size, axis=1) > 0,
    }
    for fault, where in faults.items():
        if where.any():
            raise InputError(f"The connection {tuple(ports[where.argmax()].tolist())} {fault}.")
    return renumbered


def narrower(topology: Topology, elements: int, groups: int) -> Topology | None:
    """The next topology within this one, on the way down to a part from each port to ground.

    Widths fall one by one up to 4, and by powers of two above that.
    """
    if not isinstance(topology, str):
        grounded = tuple(pair for pair in topology if pair[0] == pair[1])
        return grounded if 0 < len(grounded) < len(topology) else None
    kind, width = _kind_and_width(topology, block_size(elements, groups))
    if not width:
        return None
    return f"{kind}:{width - 1 if width <= 4 else 2 ** ((width - 1).bit_length() - 1)}"


def _kind_and_width(topology: str, size: int) -> tuple[str, int]:
    aliases = {"tree": "band:1", "full": f"band:{size}"}
    kind, width = aliases.get(topology, topology).split(":")
    return kind, min(int(width), size - 1)
