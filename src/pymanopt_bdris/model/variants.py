"""Problems that are derived from another: with fewer channels or receivers, or at another power."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from .band import ChannelSet
from .cascade import Cascade
from .channels import Channels
from .error_models import with_direct_errors, with_error_model_for
from .links import BY_ROW
from .problem import Problem
from .surface import Surface


def on_channels(problem: Problem, kept: slice) -> Problem:
    """The problem on only some of a set's channels."""
    assert isinstance(problem.channels, ChannelSet)
    arrays = {name: getattr(problem, name)[kept] for name in ("A", *BY_ROW)}
    errors = {k: e[kept] if isinstance(e, np.ndarray) else e for k, e in problem.csi.errors.items()}
    channels = problem.channels[kept]
    cascade = problem.cascade and Cascade(channels.H_ii)
    return replace(problem, channels=channels, cascade=cascade, **arrays).with_csi(errors=errors)


def subsampled(problem: Problem, most: int) -> Problem:
    """The problem on at most this many of the channels, evenly spread. One is the middle one."""
    step = math.ceil(problem.count / most)
    return problem if step == 1 else on_channels(problem, slice(step // 2, None, step))


def with_receivers(problem: Problem, bobs: Sequence[int], eves: Sequence[int]) -> Problem:
    """The problem with only these receivers, in this order. Only a broadcast may lose Bobs."""
    network = problem.network
    kept = [network.rows[k] for k in (*bobs, *(network.bobs + eve for eve in eves))]
    rows = np.array([row for each in kept for row in range(each.start, each.stop)])
    edges = tuple(accumulate((each.stop - each.start for each in kept), initial=0))
    listening = np.append(rows, np.arange(network.edges[-1], problem.D.shape[1]))
    arrays = {name: getattr(problem, name).take(listening, axis=1) for name in BY_ROW}
    weights = network.weights if network.traffic else tuple(network.weights[k] for k in bobs)
    fewer = network._replace(edges=edges, weights=weights)
    rows = rows if problem.rows is None else problem.rows[rows]
    return replace(problem, network=fewer, rows=rows, **arrays).uncertain_at(
        "bp" + "e" * bool(eves)
    )


def without_surface(problem: Problem) -> Problem:
    """The direct links alone. The error that would arrive through the surface goes too."""

    def bare(c: Channels) -> Channels:
        cut: dict[str, Any] = {k: 0 * H[:, :1] for k, H in c._links.items() if k[2] == "i"}
        return replace(c, H_ai=0 * c.H_ai[:1], H_ii=None, surfaces=None, **cut)

    passive = replace(problem, groups=1, cascade=None, amplifiers=None, active_share=0.0)
    return with_direct_errors(replace(passive, channels=problem.channels._each(bare)))


def with_surface(problem: Problem, surface: Surface) -> Problem:
    """The problem in W alone, with this Theta folded into the direct links."""
    problem = with_error_model_for(problem, reflect := problem.reflection(surface))
    D, F = problem.D + problem.F @ reflect(problem.A), np.zeros_like(problem.F)
    return replace(problem, D=D, F=F, groups=1, fixed=surface)


def in_direct_links(problem: Problem) -> Problem:
    """The problem that `with_surface` left, with a small stand-in for the unheard surface."""
    A = (
        np.asarray(np.linalg.qr(problem.A, mode="r"))
        if problem.csi.errors
        else 0 * problem.A[:, :1]
    )
    F = np.zeros((*problem.D.shape[:2], A.shape[1]), complex)
    return replace(problem, A=A, F=F, groups=A.shape[1], fixed=None, cascade=None)


def attenuated(problem: Problem, factor: float) -> Problem:
    """The problem in which all of Eve's noise is this many times stronger."""
    gain = np.where(np.arange(problem.D.shape[1])[:, None] < problem.bob_rows, 1.0, factor**-0.5)
    return replace(problem, D=problem.D * gain, F=problem.F * gain)


def at_power(problem: Problem, power: float) -> Problem:
    thermal = problem.thermal * (problem.power / power)
    gain = 1 / np.sqrt(floor := 1 - problem.thermal + thermal)[..., None]
    louder = replace(problem, D=problem.D * gain, F=problem.F * gain, power=power)
    return replace(louder, leakage=problem.leakage / floor, thermal=thermal / floor)
