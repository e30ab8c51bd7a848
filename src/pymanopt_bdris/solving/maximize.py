"""Any objective: of the beamformer and the surface, or of the received signals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import autograd.numpy as anp
import numpy as np

from .._checks import InputError, checked_seed, checked_starts, fraction, whole_number
from .._linalg import Array
from .._threads import single_blas_thread
from ..methods.general.solvers.own_objective import OwnObjectiveSolver
from ..methods.monitor import Monitor
from ..model.channels import LINKS, Channels, checked_channels
from ..model.conditions import Conditions
from ..model.problem import whiten
from ..model.surface import check_dense, dense_blocks
from ..searches.race import race
from .inputs import GivenDesign, starting_design, unpacked
from .result import Optimum
from .settings import Settings

Objective = Callable[[Array, Array], float]


def maximize(
    objective: Objective,
    *,
    streams: int,
    transmit_antennas: int | None = None,
    elements: int | None = None,
    channels: Channels | None = None,
    groups: int | None = None,
    group_size: int | None = None,
    power: float | str = 1.0,
    start: GivenDesign | None = None,
    starts: int | None = None,
    seed: int = 0,
    tolerance: float = 1e-5,
    max_rounds: int = 2000,
) -> Optimum:
    """Maximise a real function, written with `autograd.numpy`, over W and Theta.

    W has `streams` columns and squared norm `power`. Theta has `groups` symmetric unitary blocks,
    or blocks of `group_size` elements; by default it is one block.

    Given `transmit_antennas` and `elements`, this maximises `objective(W, Theta)`. Given `channels`
    instead, it maximises `objective(Y_bob, Y_eve)`, where Y_r = (H_ar + H_ir Theta H_ai) W. That is
    faster, and linear in M.

    A run has converged when it predicts a gain below `tolerance` squared, relative to the
    objective's scale.

    Args:
        start: an earlier result, or (W, Theta), to go on from.
        starts: how many random starts to make: by default 3, or none beside a `start`.
        max_rounds: the most steps of one run.
    """
    if (channels is None) == (transmit_antennas is None and elements is None):
        raise InputError(
            "Give transmit_antennas and elements for an objective of (W, Theta), or else channels "
            "for an objective of the received signals (Y_bob, Y_eve)."
        )
    sizes = _blank(transmit_antennas, elements) if channels is None else checked_channels(channels)
    if sizes.alices != 1:
        raise InputError(
            "maximize has one power for all the antennas, and does not take several Alices. Give "
            "`solve` your objective among its `quantities`."
        )
    if sizes.sectors:
        raise InputError(
            "maximize does not take channels with sectors. examples/hybrid_on_stiefel.py shows how "
            "to design such a surface for an objective of your own."
        )
    if sizes.surfaces or sizes.H_ii is not None:
        raise InputError(
            "maximize does not take several surfaces, or H_ii. Give `solve` your objective among "
            "its `quantities`."
        )
    # With unit noise, whitening leaves the signals as they are.
    given = Conditions.checked(power=power, noise=1.0, groups=groups, group_size=group_size)
    whole = Channels(*(getattr(sizes, name) for name in LINKS))
    problem = replace(whiten(whole, given), streams=(streams := whole_number("streams", streams)))
    count = (3 * (start is None)) if starts is None else checked_starts(starts)
    limits = fraction("tolerance", tolerance), whole_number("max_rounds", max_rounds)
    beginnings: list[Any] = [np.random.default_rng(checked_seed(seed))] * count
    if start is not None:
        W, V, Theta = unpacked(start)
        whole_start = W if V is None else np.column_stack([W, V]), Theta
        beginnings.append(starting_design(whole_start, problem, Settings(streams=streams)))
    (groups, size, _), amplitude = problem.block_shape, problem.power**0.5
    if channels is None:
        check_dense(sizes.elements)
        dense_blocks(problem.block_shape)

    def of_blocks(W: Array, blocks: Array) -> float:
        spread = anp.reshape(blocks, (groups, size, 1, size)) * np.eye(groups)[:, None, :, None]
        return objective(amplitude * W[0], anp.reshape(spread, (groups * size, groups * size)))

    def of_signals(W: Array, H: Array) -> float:
        return objective((Y := H[0] @ W[0])[: sizes.bob_antennas], Y[sizes.bob_antennas :])

    with single_blas_thread():
        solver = OwnObjectiveSolver(of_signals if channels else of_blocks, problem, not channels)

        def run(number: int, _: object) -> Any:
            return solver.run(beginnings[number], not number, *limits)

        best, _ = race(run, Monitor(), least=len(beginnings))
    W, surface, status = amplitude * best.design.W[0], best.design.surface, best.status
    return Optimum(W, surface, V=W[:, :0], status=status, value=best.merit, history=best.values)


def _blank(antennas: int | None, elements: int | None) -> Channels:
    """Channels that only carry sizes."""
    shape = whole_number("elements", elements), whole_number("transmit_antennas", antennas)
    return Channels(None, None, np.zeros(shape), np.zeros((1, shape[0])), None)
