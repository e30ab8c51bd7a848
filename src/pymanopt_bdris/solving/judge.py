"""Checking and scoring a design that the user's own algorithm made."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array, adjoint, as_stack, norm
from ..methods.run import Design, Run, Status
from ..model.band import power_of
from ..model.error_models import with_validation_draws
from ..model.given import (
    ROUNDING,
    activity,
    blocks_of,
    checked_precoders,
    checked_surface,
    stray_signal,
)
from ..model.orders import in_best_order, in_likely_order, with_messages
from ..model.problem import Problem
from ..model.surface import Surface, joined
from ..model.variants import at_power
from ..searches.scored import Scored, score
from .answer import Answer
from .inputs import unpacked
from .result import RatedAnswer
from .schemes import Scheme
from .settings import Settings


class InfeasibleDesign(InputError):
    """A design breaks a constraint that the other schemes keep."""


class OwnNumbers(InputError):
    """A scheme returned numbers by name, in place of a design. Only a study can use those."""

    def __init__(self, numbers: Mapping[str, Any], seconds: float) -> None:
        super().__init__("A scheme may return numbers in a sweep. Here it must return a design.")
        self.numbers, self.seconds = numbers, seconds


def judged(
    design: Any, problem: Problem, settings: Settings, scheme: Scheme
) -> tuple[Scored, Problem]:
    """The design with its rates, and the problem at the power that it uses."""
    try:
        W, V, Theta = unpacked(design, "The design")
        W, V = checked_precoders(problem.channels, W, V)
        sent = np.concatenate([W, V], axis=-1)
        _check_signal(sent, W.shape[-1], power := power_of(sent, problem.channels), problem)
        Theta = checked_surface(problem.channels, Theta)
        surface = _allowed(Theta, problem, settings, scheme)
    except InputError as error:
        raise InfeasibleDesign(str(error)) from error

    used = at_power(problem, power) if power > 1e-30 * problem.power else problem
    used = used.with_network(noise_columns=V.shape[-1])
    status = design.status if isinstance(design, Answer) else Status.FEASIBLE
    history = design.history if isinstance(design, RatedAnswer) else {}
    run = Run(Design(as_stack(sent) / used.power**0.5, surface), status, history)
    used = with_messages(in_likely_order(used), getattr(design, "_messages", None))
    used = in_best_order(used, lambda each: score(each, run).merit)
    scored = score(with_validation_draws(used), run)
    if used.request and scored.report and scored.report.miss > ROUNDING:
        target = f"target_rate = {settings.target_rate}: " * bool(settings.target_rate)
        raise InfeasibleDesign(
            f"It misses {target}{used.request.shortfall(scored.report.quantities)}."
        )
    return scored, used


def _check_signal(sent: Array, columns: int, power: float, problem: Problem) -> None:
    """Refuse what the Alices cannot send. Its first so many `columns` are W."""
    network = problem.network._replace(noise_columns=sent.shape[-1] - columns)
    network.check_columns(columns)
    if network.alices > 1:
        _check_alices(
            as_stack(sent), replace(problem, network=network), problem.network.noise_columns
        )
    if power > problem.power * (1 + ROUNDING):
        raise InputError(f"It sends {power:.6g} W, and the power is {problem.power:.6g} W.")
    if (streams := network.streams_in(sent.shape[-1])) > problem.streams:
        raise InputError(
            f"W has {streams} columns for each {'message' if network.traffic else 'Bob'}, and "
            f"streams is {problem.streams}. Return fewer, or raise streams."
        )


def _check_alices(sent: Array, problem: Problem, beams: int) -> None:
    if fault := stray_signal(problem, sent):
        raise InputError(fault)
    columns = sent.shape[2]
    if problem.network.noise_columns not in (0, beams) or norm(
        sent * ~problem.support(columns)
    ) > ROUNDING * norm(sent):
        raise InputError(
            f"V must have the {beams} columns of artificial_noise, Alice by Alice. Each must be "
            "zero on the other Alices' antennas."
        )
    powers, caps = problem.alice_powers(sent).max(axis=0), problem.caps * problem.power
    if powers[worst := np.argmax(powers / caps)] > caps[worst] * (1 + ROUNDING):
        raise InputError(
            f"Alice {worst} sends {powers[worst]:.6g} W, over her {caps[worst]:.6g} W."
        )


def _allowed(
    Theta: Array | Surface, problem: Problem, settings: Settings, scheme: Scheme
) -> Surface:
    if problem.amplifiers:
        problem.amplifiers._check_groups(problem.channels.elements, problem.groups)
        if fault := activity(Theta, np.zeros(0), problem.amplifiers, problem.sectors):
            raise InputError(fault)
    if isinstance(Theta, Surface):
        is_right = Theta.is_ideal if settings.reciprocal else Theta.is_unitary
        is_right |= Theta.is_dispersive and scheme.lossy
        if is_right and Theta.fits(problem.block_shapes):
            return Theta
        Theta = Theta.dense()
    try:
        stacks = blocks_of(Theta, problem)
    except InputError as error:
        if scheme.sets_groups:
            raise
        raise InputError(
            f"{error} The study's {'group_size' if settings.group_size else 'groups'} applies to "
            "your own schemes as well as to GC. If this one is fully connected, give it its own: "
            '{"function": ..., "groups": 1}.'
        ) from error
    return joined([_allowed_blocks(blocks, problem, settings, scheme) for blocks in stacks])


def _allowed_blocks(blocks: Array, problem: Problem, settings: Settings, scheme: Scheme) -> Surface:
    sectors, active = problem.sectors, problem.active_groups
    gram, size = adjoint(blocks) @ blocks, max(abs(blocks).max(), 1)
    gram[:active] = np.eye(len(gram[0]))
    if scheme.lossy:
        if (gain := np.linalg.eigvalsh(gram).max() ** 0.5) > 1 + ROUNDING:
            raise InputError(f"Theta is not passive: it amplifies some waves {gain:.6g} times.")
        return Surface.as_given(blocks, active)
    if not (worst := abs(gram - np.eye(len(gram[0]))).max()) <= ROUNDING:
        what = f"an entry of Theta^H Theta - I has size {worst:.2g}"
        if sectors > 1 and not blocks[..., 1::sectors].any():
            what = "the sum of Theta_l^H Theta_l over its blocks must be I"
        raise InputError(
            f"Theta is not unitary: {what}. To allow any passive Theta, mark the scheme: "
            '{"function": ..., "lossy": True}.'
        )
    if settings.reciprocal and (worst := abs(blocks - blocks.mT).max()) > ROUNDING * size:
        raise InputError(
            f"Theta is not symmetric: an entry of Theta - Theta^T has size {worst:.2g}. To allow "
            'that, mark the scheme: {"function": ..., "reciprocal": False}.'
        )
    return Surface.as_given(blocks, active)
