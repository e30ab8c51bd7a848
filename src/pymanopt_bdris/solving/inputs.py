"""The designs that `solve` can be given: one to go on from, or a surface to keep."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, warn
from .._linalg import norm
from ..methods.run import Design
from ..model.channels import Channels
from ..model.given import ROUNDING, activity, blocks_of, checked_precoders, checked_surface
from ..model.surface import Surface, by_blocks
from ..model.wiretap import Wiretap
from .result import Answer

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
    start: Start, channels: Channels, groups: int, bobs_columns: int | None, noise_columns: int
) -> Design:
    """The feasible design nearest to `start`. Without V, the noise starts faint."""
    W, V, Theta = unpacked(start)
    W, V = checked_precoders(channels, W, V)
    if bobs_columns not in (None, W.shape[1]) or V.shape[1] not in (0, noise_columns):
        raise InputError(
            f"start has {W.shape[1]} columns in W and {V.shape[1]} in V, but this problem has "
            f"{bobs_columns or W.shape[1]} and {noise_columns}. Give the same streams and "
            "artificial_noise as before."
        )
    if not W.any():
        raise InputError("The W of start is zero, which gives no direction to go on from.")
    if V.shape[1] < noise_columns:
        V = 0.03 * norm(W) * np.eye(len(W), noise_columns)
    sent = np.hstack([W, V])
    surface, multipliers = checked_surface(channels, Theta), getattr(start, "_multipliers", None)
    if multipliers is None or Theta.groups != groups:  # Otherwise the default solver made it.
        return Design(sent / norm(sent), _lossless(surface, groups))
    return Design(sent / norm(sent), Theta, multipliers)


def _lossless(Theta: Any, groups: int) -> Surface:
    if isinstance(Theta, Surface):
        if Theta.groups == groups and Theta.is_lossless:
            return Theta
        Theta = Theta.dense()
    blocks = blocks_of(Theta, groups)
    nearest = Surface.from_blocks(blocks)
    if abs(nearest.core - blocks).max() > ROUNDING:
        warn("The Theta of start is not symmetric and unitary. The nearest such matrix is used.")
    return nearest.compressed()


def fixed_surface(Theta: ArrayLike | Surface, wiretap: Wiretap) -> tuple[Surface, Wiretap]:
    """The surface as it will be returned, and the problem in W that it leaves."""
    surface = checked_surface(wiretap.channels, Theta)
    if isinstance(surface, Surface) and surface.groups % wiretap.groups:
        surface = surface.dense()
    if not isinstance(surface, Surface):
        if fault := activity(surface, wiretap.A):
            raise InputError(f"{fault} Give a passive surface.")
        surface = Surface.as_given(blocks_of(surface, wiretap.groups))
    # Correlated errors go through autograd, which needs plain blocks.
    reflect = by_blocks(surface.blocks()) if wiretap.correlated else surface.__matmul__
    return surface, wiretap.with_fixed_surface(reflect)
