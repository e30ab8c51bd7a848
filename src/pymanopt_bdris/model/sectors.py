"""The ports of a surface with L sectors, in the user's order and in that of the methods.

The user numbers them sector by sector: port l M + m is element m in sector l. The methods number
them element by element, m L + l, so that a group's ports lie together however many groups there
are. On links that are padded with zeros, such a surface is then an ordinary one of L M ports.
"""

from collections.abc import Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np

from .._checks import InputError, as_numpy, whole_number
from .._linalg import Array

# Far above real use. A block has this many ports for each element.
MAX_SECTORS = 64


def by_element(ports: int, sectors: int) -> Array:
    """For each port in the methods' order, its number in the user's."""
    return np.arange(ports).reshape(sectors, -1).T.ravel()


def by_sector(ports: int, sectors: int) -> Array:
    """For each port in the user's order, its number in the methods'."""
    return np.arange(ports).reshape(-1, sectors).T.ravel()


def reordered(matrix: Array, order: Array) -> Array:
    return matrix[..., order, :][..., order]


def incident(X: Array, sectors: int, sides: Array | int = 0) -> Array:
    """Waves at the elements, as waves at the ports. `sides` has the sector of each column."""
    if sectors == 1:
        return X
    *stack, elements, columns = anp.shape(X)
    spread = X[..., None, :] * (np.arange(sectors)[:, None] == sides)
    return anp.reshape(spread, (*stack, elements * sectors, columns))


def incoming(channels: Any) -> Array:
    """H_ai as the link to the ports, where each Alice's waves arrive in her own sector."""
    sides = channels._sectors_by_row("alice") if channels.alice_sectors else 0
    return incident(channels.H_ai, channels.sector_count, sides)


def at_ports(channels: Any, sent: Array) -> Array:
    """What arrives at the surface when this is sent, with the ports in the user's order."""
    waves = incoming(channels) @ sent
    return waves[..., by_sector(waves.shape[-2], channels.sector_count), :]


def outgoing(F: Array, channels: Any, *kinds: str) -> Array:
    """A stack of links from the elements to these kinds of receiver, as links from the ports."""
    if (sectors := channels.sector_count) == 1:
        return F
    spread = F[..., None] * np.eye(sectors)[channels._sectors_by_row(*kinds)][:, None]
    return spread.reshape(*F.shape[:2], F.shape[2] * sectors)


def checked_sectors(who: str, given: Any, receivers: int) -> tuple[int, ...]:
    """A sector for everyone of one kind, such as "bob". By default all are in sector 0."""
    name = f"{who}_sectors"
    if given is None:
        return (0,) * receivers
    listed = as_numpy(given).tolist() if hasattr(given, "ndim") else given
    listed = listed if isinstance(listed, Sequence) and not isinstance(listed, str) else [listed]
    if len(listed) != receivers:
        raise InputError(
            f"{name} has {len(listed)} entries, and the number of {who.capitalize()}s is "
            f"{receivers}. Give a sector for each of them, and their number as `{who}s`."
        )
    return tuple(whole_number(f"Each of {name}", each, 0, MAX_SECTORS - 1) for each in listed)
