"""The designs that `solve` can be given: one to go on from, or a surface to keep."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, warn
from .._linalg import polar_factor
from ..methods.run import Design
from ..model.band import AnyChannels, ChannelSet
from ..model.given import ROUNDING, activity, blocks_of, checked_precoders, checked_surface
from ..model.surface import Surface
from ..model.wiretap import Wiretap
from ..model.wiretaps import power_of, side_by_side
from .result import Answer, RatedAnswer

# An earlier answer, (W, Theta) or (W, V, Theta).
Start = Answer | tuple[Any, ...]


def unpacked(start: Start, name: str = "start") -> tuple[Any, Any, Any]:
    if isinstance(start, Answer):
        return start.W, start.V, start.surface
    if not isinstance(start, tuple | list) or len(start) not in (2, 3):
        raise InputError(
            f"{name} must be an earlier result, (W, Theta) or (W, V, Theta), not a "
            f"{type(start).__name__}."
        )
    return start[0], start[1] if len(start) == 3 else None, start[-1]


def starting_design(
    start: Start,
    channels: AnyChannels,
    groups: int,
    bobs_columns: int | None,
    noise_columns: int,
    reciprocal: bool = True,
) -> Design:
    """The feasible design nearest to `start`. Without V, the noise starts faint."""
    W, V, Theta = unpacked(start)
    checked = channels
    if isinstance(channels, ChannelSet):  # A result for other channels still has its surface.
        is_other = isinstance(start, RatedAnswer) and W.ndim == 3 and len(W) != len(channels)
        checked = channels[0] if is_other or np.ndim(W) < 3 else channels
        W, V = (W[len(W) // 2], V[len(W) // 2]) if is_other else (W, V)
    W, V = checked_precoders(checked, W, V)
    if bobs_columns not in (None, W.shape[-1]) or V.shape[-1] not in (0, noise_columns):
        raise InputError(
            f"start has {W.shape[-1]} columns in W and {V.shape[-1]} in V, but this problem has "
            f"{bobs_columns or W.shape[-1]} and {noise_columns}. Give the same streams and "
            "artificial_noise as before."
        )
    if not W.any():
        raise InputError("The W of start is zero, which gives no direction to go on from.")
    if V.shape[-1] < noise_columns:
        faint = 0.03 * np.linalg.norm(W, axis=(-2, -1), keepdims=True)
        V = faint * np.eye(W.shape[-2], noise_columns)
    sent = np.concatenate([W, V], axis=-1)
    unit = sent / power_of(sent, channels) ** 0.5
    surface, multipliers = checked_surface(channels, Theta), getattr(start, "_multipliers", None)
    if multipliers is None or Theta.groups != groups:  # Otherwise the default solver made it.
        return Design(unit, _lossless(surface, groups, channels.sector_count, reciprocal))
    return Design(unit, Theta.renumbered(1), multipliers)


def _lossless(Theta: Any, groups: int, sectors: int, reciprocal: bool) -> Surface:
    if isinstance(Theta, Surface):
        if Theta.groups == groups and (Theta.is_lossless if reciprocal else Theta.is_unitary):
            return Theta
        Theta = Theta.dense()
    blocks = blocks_of(Theta, groups, sectors)
    nearest = Surface.from_blocks(blocks) if reciprocal else Surface.as_given(polar_factor(blocks))
    if abs(nearest.core - blocks).max() > ROUNDING:
        kind = "symmetric and unitary" if reciprocal else "unitary"
        warn(f"The Theta of start is not {kind}. The nearest such matrix is used.")
    return nearest.compressed() if reciprocal else nearest


def fixed_surface(Theta: ArrayLike | Surface, wiretap: Wiretap) -> tuple[Surface, Wiretap]:
    """The surface as it will be returned, and the problem in W that it leaves."""
    surface = checked_surface(wiretap.channels, Theta)
    if isinstance(surface, Surface) and surface.groups % wiretap.groups:
        blocks_of(dense := surface.dense(), wiretap.groups)
        surface = surface if surface.is_dispersive else dense
    if not isinstance(surface, Surface):
        if fault := activity(surface, side_by_side(wiretap.A)[:, : wiretap.antennas]):
            raise InputError(f"{fault} Give a passive surface.")
        surface = Surface.as_given(blocks_of(surface, wiretap.groups, wiretap.sectors))
    return surface, wiretap.with_surface(surface)
