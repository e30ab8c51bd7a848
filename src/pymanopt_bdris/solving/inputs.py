"""The designs that `solve` can be given: one to go on from, or a surface to keep."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, warn
from .._linalg import Array, as_stack, polar_factor, side_by_side
from ..methods.run import Design
from ..model.band import ChannelSet, power_of
from ..model.given import (
    ROUNDING,
    activity,
    blocks_of,
    checked_precoders,
    checked_surface,
    nearest_active,
)
from ..model.problem import Problem
from ..model.surface import Surface, joined
from ..model.variants import with_surface
from .answer import Answer
from .result import RatedAnswer
from .settings import Settings

# An earlier answer, (W, Theta) or (W, V, Theta).
GivenDesign = Answer | tuple[Any, ...]


def unpacked(start: GivenDesign, name: str = "start") -> tuple[Any, Any, Any]:
    if isinstance(start, Answer):
        return start.W, start.V, start.surface
    if not isinstance(start, tuple | list) or len(start) not in (2, 3):
        raise InputError(
            f"{name} must be an earlier result, (W, Theta) or (W, V, Theta), not a "
            f"{type(start).__name__}."
        )
    return start[0], start[1] if len(start) == 3 else None, start[-1]


def starting_design(start: GivenDesign, problem: Problem, settings: Settings) -> Design:
    """The feasible design nearest to `start`. Without V, the noise starts faint."""
    W, V, Theta = unpacked(start)
    noise_columns = problem.network.noise_columns
    bobs_columns = problem.columns - noise_columns if isinstance(settings.streams, int) else None
    channels = checked = problem.channels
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
    problem.network.check_columns(W.shape[-1])
    if not W.any():
        raise InputError("The W of start is zero, which gives no direction to go on from.")
    if V.shape[-1] < noise_columns:
        faint = 0.03 * np.linalg.norm(W, axis=(-2, -1), keepdims=True)
        V = faint * _first_antennas(problem.support(W.shape[-1] + noise_columns)[:, W.shape[-1] :])
    sent = np.concatenate([W, V], axis=-1)
    power = power_of(sent, channels)  # Only an answer to a request may use less than there is.
    unit = as_stack(sent) / (max(power, problem.power) if problem.request else power) ** 0.5
    surface, multipliers = checked_surface(channels, Theta), getattr(start, "_multipliers", None)
    if settings.hardware and isinstance(surface, Surface) and getattr(surface, "circuit", None):
        return Design(unit, surface)
    if problem.amplifiers:
        return Design(unit, _nearest_active(surface, problem))
    if multipliers is None or Theta.block_shapes != problem.block_shapes:  # Or the solver made it.
        return Design(unit, _nearest_ideal(surface, problem, settings.reciprocal))
    return Design(unit, Theta.renumbered(1), multipliers)


def _first_antennas(support: Array) -> Array:
    """Columns that each use one antenna of their own, among those that they may."""
    earlier = np.tril(support.T @ support, -1).sum(axis=1)  # columns of the same Alice
    return support & (support.cumsum(axis=0) == earlier + 1)


def _nearest_ideal(Theta: Any, problem: Problem, reciprocal: bool) -> Surface:
    if isinstance(Theta, Surface):
        is_right = Theta.is_ideal if reciprocal else Theta.is_unitary
        if is_right and Theta.block_shapes == problem.block_shapes:
            return Theta
        Theta = Theta.dense()
    stacks = blocks_of(Theta, problem)
    parts = [
        Surface.from_blocks(x) if reciprocal else Surface.as_given(polar_factor(x)) for x in stacks
    ]
    if any(abs(part.core - x).max() > ROUNDING for part, x in zip(parts, stacks, strict=True)):
        kind = "symmetric and unitary" if reciprocal else "unitary"
        warn(f"The Theta of start is not {kind}. The nearest such matrix is used.")
    return joined([part.compressed() if reciprocal else part for part in parts])


def _nearest_active(Theta: Any, problem: Problem) -> Surface:
    """A passive surface will do, and gets its gain as the search goes on."""
    assert problem.amplifiers
    is_factored = (
        isinstance(Theta, Surface) and len(Theta.parts) == 1 and Theta.fits(problem.block_shapes)
    )
    if not (is_factored and Theta.active_groups / Theta.groups == problem.active_share):
        dense = Theta.dense() if isinstance(Theta, Surface) else Theta
        Theta = Surface.as_given(blocks_of(dense, problem)[0], problem.active_groups)
    kind = Theta.active_groups, problem.amplifiers.max_gain, problem.reciprocal
    return replace(Theta, core=nearest_active(Theta.core, *kind))


def fixed_surface(Theta: ArrayLike | Surface, problem: Problem) -> tuple[Surface, Problem]:
    """The surface as it will be returned, and the problem in W that it leaves."""
    surface = checked_surface(problem.channels, Theta)
    if isinstance(surface, Surface) and not surface.fits(problem.block_shapes):
        blocks_of(dense := surface.dense(), problem)
        surface = surface if surface.is_dispersive else dense
    incident = side_by_side(problem.A)[:, : problem.antennas]
    if fault := activity(surface, incident, problem.amplifiers, problem.sectors):
        raise InputError(
            fault + " Give a passive surface, or its amplifiers." * (not problem.amplifiers)
        )
    if not isinstance(surface, Surface):
        active = math.ceil(problem.active_share * problem.block_shape[0] - 1e-9)
        surface = joined([Surface.as_given(x, active) for x in blocks_of(surface, problem)])
    return surface, with_surface(problem, surface)
