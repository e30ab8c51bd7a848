"""Telling cheaply that one more stream would clearly raise a design's rate."""

from dataclasses import replace

import numpy as np

from .._linalg import Array, adjoint
from .._threads import single_blas_thread
from ..bounds.singular_values import water_filling
from ..methods.auto import Auto
from ..methods.monitor import Monitor
from ..model.error_models import with_validation_draws, with_white_errors
from ..model.problem import Problem
from ..model.surface import Surface
from ..model.variants import subsampled, with_surface
from .scored import score

# A clear gain is at least this many bits, and this share of the rate.
_BITS, _SHARE = 0.2, 0.02


def gain_of_another_stream(problem: Problem, W: Array, surface: Surface, rate: float) -> float:
    """Bits that one more stream for each Bob is sure to add to `rate`, or 0 unless that is clear.

    The gain is that of a real design, from one rough start. Most problems are spared even that.
    """
    network, streams, antennas = problem.network, problem.streams, problem.channels.antennas_by_bob
    used, clear = network.bobs * streams, max(_BITS, _SHARE * rate)
    has_room = streams < min(antennas) and used < W.shape[-2]
    if not (has_room and W[..., streams - 1 : used : streams].any()):
        return 0.0
    # A further stream is weaker than those in use, and pays only if they are strong.
    if (
        rate < 1.5 * streams * min(network.weights)
        or _promise(subsampled(problem, 1), used) < clear
    ):
        return 0.0
    if problem.count > 1 and not problem.fixed:  # A new surface would take too long.
        problem = with_surface(problem, surface)
    wider = replace(problem.nominal, streams=streams + 1)
    with single_blas_thread():
        solver = Auto(tolerance=0.05).solver(with_white_errors(wider))
        run = solver.start(np.random.default_rng(0), 0, Monitor())
        gain = score(with_validation_draws(problem), run).rates.secrecy_rate - rate
    return gain if gain > clear else 0.0


def _promise(problem: Problem, used: int) -> float:
    """An estimate of the gain, from the Bobs' modes if the surface could align them all."""
    bobs, network = problem.receivers[0], problem.network
    links = problem.D[0, bobs], problem.F[0, bobs], problem.A[0]
    direct, outgoing, incident = (_singular_values(link, used + network.bobs) for link in links)
    gains = ((direct + outgoing * incident) ** 2).tolist()
    return max(network.weights) * (water_filling(gains) - water_filling(gains[:used]))


def _singular_values(link: Array, count: int) -> Array:
    gram = link @ adjoint(link) if len(link) < link.shape[1] else adjoint(link) @ link
    values, found = np.zeros(count), np.linalg.eigvalsh(gram)[: -count - 1 : -1]
    values[: len(found)] = np.sqrt(np.maximum(found, 0))
    return values
