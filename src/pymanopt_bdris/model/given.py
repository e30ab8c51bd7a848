"""Beamformers and surfaces that the user supplies, checked against the channels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, complex_array, dimensions
from .._linalg import (
    Array,
    adjoint,
    as_stack,
    complex_normal,
    nearest_symmetric_unitary,
    polar_factor,
    symmetric_part,
)
from .amplifiers import Amplifiers
from .band import AnyChannels, ChannelSet
from .channels import Sizes
from .problem import Problem
from .sectors import by_element, reordered
from .surface import Surface

# Single precision, or five printed digits, may leave a passive surface this far above unit gain.
ROUNDING = 1e-4
_POWER_ITERATIONS = 20


def check_beamformer(name: str, shape: tuple[int, ...], channels: Sizes) -> None:
    antennas = channels.transmit_antennas
    if len(shape) not in (1, 2) or shape[0] != antennas or (name == "W" and 0 in shape):
        raise InputError(
            f"{name} is {dimensions(shape)}: expected {antennas} rows, one per transmit antenna, "
            "and a column per stream."
        )


def checked_precoders(
    channels: AnyChannels, W: ArrayLike, V: ArrayLike | None
) -> tuple[Array, Array]:
    """W and V as matrices, with a first axis for many channels. V may have no columns."""
    given = {"W": W, "V": np.zeros((channels.transmit_antennas, 0)) if V is None else V}
    W, V = (_precoder(name, complex_array(name, value), channels) for name, value in given.items())
    return W, V


def _precoder(name: str, array: Array, channels: AnyChannels) -> Array:
    """W or V with a first axis for any set of channels. One matrix may serve them all."""
    count = [len(channels)] if isinstance(channels, ChannelSet) else []
    if (is_stack := array.ndim == 3 and bool(count)) and len(array) != count[0]:
        raise InputError(
            f"{name} is {dimensions(array.shape)}: expected a first axis of {count[0]}, with a "
            "matrix for each channel. To score a surface on other channels, give it to solve as "
            "`surface`."
        )
    check_beamformer(name, array.shape[is_stack:], channels)
    matrices = array[:, None] if array.ndim == 1 else array
    return np.broadcast_to(matrices, (*count, *matrices.shape[-2:]))


def stray_signal(problem: Problem, sent: Array) -> str:
    """Says so if a message comes from an Alice who is not among its senders."""
    if problem.network.alices == 1:
        return ""
    W = as_stack(sent)[..., : sent.shape[-1] - problem.network.noise_columns]
    network = problem.network._replace(noise_columns=0)
    stray = abs(W).max(axis=0) * ~network.sources(W.shape[2])[problem.alice_of]
    if stray.max() <= 1e-9 * abs(W).max():
        return ""
    antenna, column = np.unravel_index(stray.argmax(), stray.shape)
    return (
        f"Column {column} of W is not zero at Alice {problem.alice_of[antenna]}, who is not among "
        f"the senders of message {network.owners(W.shape[2])[column]}."
    )


def checked_surface(channels: Sizes, Theta: Any) -> Array | Surface:
    """With its ports in the methods' order.

    With sectors, Theta may be its blocks from sector 0 alone, if all Alices are there.
    Its other columns are then 0.
    """
    sectors, elements = channels.sector_count, channels.elements
    if isinstance(Theta, Surface) and Theta.sectors == sectors and Theta.elements == elements:
        return Theta.renumbered(1)
    if isinstance(Theta, Surface):
        given = f"{Theta.ports}x{Theta.ports}"
        given += f" in {Theta.sectors} sectors" if Theta.sectors > 1 else ""
    else:
        Theta, ports = complex_array("Theta", Theta), sectors * elements
        is_short = Theta.shape in ((sectors, elements, elements), (ports, elements))
        if sectors > 1 and is_short and not channels.alice_sectors:
            Theta = np.pad(Theta.reshape(ports, elements), [(0, 0), (0, ports - elements)])
        if Theta.shape == (ports, ports):
            return Theta if sectors == 1 else reordered(Theta, by_element(ports, sectors))
        given = dimensions(Theta.shape)
    expected, cure = dimensions((sectors * elements,) * 2), ""
    if sectors > 1 and not channels.alice_sectors:
        blocks = f"{sectors} blocks of {elements}x{elements}"
        expected += f" for {sectors} sectors, or a list of {blocks}"
    if given.count("x") == 2 and isinstance(channels, ChannelSet):
        cure = " One surface serves all the channels; for varactors, give `result.surface`."
    raise InputError(f"Theta is {given}: expected {expected}.{cure}")


def _completed(blocks: Array, sectors: int) -> Array:
    """Unitary blocks with these columns, if only those of Alice's sector were given."""
    given = blocks[..., ::sectors]
    if sectors > 1 and np.count_nonzero(blocks) == np.count_nonzero(given):
        for nearest in (nearest_symmetric_unitary, polar_factor):
            if abs((whole := nearest(blocks))[..., ::sectors] - given).max() <= ROUNDING:
                return whole
    return blocks


def blocks_of(Theta: Array, problem: Problem) -> list[Array]:
    """Theta as the stacks of blocks that this problem has."""
    stacks, first = [], 0
    for groups, size, _ in problem.block_shapes:
        own, index = slice(first, first := first + groups * size), np.arange(groups)
        stacks.append(Theta[own, own].reshape(groups, size, groups, size)[index, :, index])
    inside = sum(np.count_nonzero(abs(blocks) > ROUNDING) for blocks in stacks)
    if inside != np.count_nonzero(abs(Theta) > ROUNDING):
        surfaces = problem.channels.surfaces
        fitting = "their groups" if surfaces else f"groups = {problem.groups}"
        raise InputError(
            f"Theta connects elements of different groups{' or surfaces' * bool(surfaces)}, so it "
            f"does not fit {fitting}."
        )
    return [_completed(blocks, problem.sectors) for blocks in stacks]


def nearest_active(blocks: Array, active: int, max_gain: float | None, reciprocal: bool) -> Array:
    """The nearest blocks, if the first so many keep to `max_gain` and the rest are unitary."""
    blocks = symmetric_part(blocks) if reciprocal else blocks.astype(complex)
    blocks[active:] = (nearest_symmetric_unitary if reciprocal else polar_factor)(blocks[active:])
    if max_gain:
        U, values, Vh = np.linalg.svd(blocks[:active])
        blocks[:active] = U * values.clip(max=max_gain**0.5)[:, None] @ Vh
    return blocks


def activity(
    Theta: Array | Surface, incident: Array, amplifiers: Amplifiers | None, sectors: int
) -> str:
    """Says so if Theta amplifies some wave, such as `incident`, by more than it may."""
    most = np.ones(Theta.ports if isinstance(Theta, Surface) else len(Theta))
    if amplifiers:
        most[: (amplifiers.elements or len(most)) * sectors] = amplifiers.max_gain or np.inf
    if not isinstance(Theta, Surface):
        excess = _largest_gain(Theta * most**-0.5 if amplifiers else Theta, incident)
    else:
        is_active = Theta.active_groups > 0
        excess = is_active and (Theta.gains / most.reshape(Theta.groups, -1).min(1)).max() ** 0.5
    if excess <= 1 + ROUNDING:
        return ""
    if amplifiers:
        return (
            f"Theta gives some waves {excess**2:.4g} times the power that max_gain allows, or that "
            "an element without an amplifier can."
        )
    return (
        f"Theta is not passive: it amplifies some waves by a factor of {excess:.4g} or more, "
        "which no surface without amplifiers can."
    )


def _largest_gain(Theta: Array, incident: Array) -> float:
    """Power iteration never overstates it, and costs M^2 where an SVD costs M^3."""
    noise = complex_normal((len(Theta), 1), np.random.default_rng(0))
    probes = np.column_stack([incident, noise]) if len(incident) == len(Theta) else noise
    for _ in range(_POWER_ITERATIONS):
        reflected = Theta @ (probes / (np.linalg.norm(probes, axis=0) + 1e-300))
        gains = np.linalg.norm(reflected, axis=0)
        if abs(gains[-1] - 1) < 1e-13:  # It keeps the norm of a random vector, so it is unitary.
            break
        probes = adjoint(adjoint(reflected) @ Theta)
    return float(gains.max())
