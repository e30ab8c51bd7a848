"""Settings that would have given a higher rate."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from .._checks import InputWarning
from .._linalg import as_stack
from ..methods.run import Design
from ..methods.streams import has_idle_stream
from ..model.problem import whiten
from ..searches.power import less_power_gains
from .result import Result
from .settings import Settings
from .solve import LESS_POWER, solve_with

# Trying more streams costs a few solves, so it is done on this many realisations at most.
_PROBES = 5
# A gain, in bits, that is worth a line.
_WORTHWHILE = 0.01


def advice(results: Sequence[Result], asked: Settings, is_constrained: bool) -> list[str]:
    """Lines of advice. With a given surface or a circuit (`is_constrained`) nothing is solved."""
    if is_constrained or not asked.is_plain or any(each._messages for each in results):
        return _quickly(results, asked)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        lines = [] if asked.streams == "auto" else _on_streams(results, asked)
        is_free = asked.csi_error and not asked.power_cap
        return lines + [LESS_POWER] * bool(is_free and any(map(_too_loud, results)))


def _too_loud(result: Result) -> bool:
    sent = as_stack(np.concatenate([result.W, result.V], -1))
    design = Design(sent / result.power**0.5, result.surface)
    return less_power_gains(whiten(result.channels, result.settings), design, result.secrecy_rate)


def _quickly(results: Sequence[Result], asked: Settings) -> list[str]:
    hints = (result._advice_on_streams() for result in results[:_PROBES] if not asked.streams)
    return list(islice(filter(None, hints), 1))


def _on_streams(results: Sequence[Result], asked: Settings) -> list[str]:
    if any(result.W.ndim == 3 for result in results):
        return _quickly(results, asked)
    best, gain = None, _WORTHWHILE
    for result in [result for result in results if _uses_all_it_may(result)][:_PROBES]:
        # Both by the default solver, so that the gain is not that of a change of method.
        same = replace(result.settings, method="auto", options={}, starts=None)
        wider = solve_with(result.channels, replace(same, streams="auto"))
        reached = result.secrecy_rate
        if result.settings.method != "auto" or result.settings.options:
            reached = max(reached, solve_with(result.channels, same).secrecy_rate)
        if wider.W.shape[1] > result.W.shape[1] and wider.secrecy_rate - reached > gain:
            best, gain = wider, wider.secrecy_rate - reached
    if best is None:
        return []
    where = " on one of the realisations tried" if len(results) > 1 else ""
    return [
        f"More streams would gain: {best.settings.streams} give {gain:.3g} bits/s/Hz more{where}. "
        "With --streams auto the best number is used."
    ]


def _uses_all_it_may(result: Result) -> bool:
    """Whether there is room for another stream, and none of the present ones is idle."""
    bobs = result.channels.antennas_by_bob
    has_room = result.settings.streams != min(result.channels.transmit_antennas, *bobs)
    return has_room and not all(map(has_idle_stream, np.hsplit(result.W, len(bobs))))
