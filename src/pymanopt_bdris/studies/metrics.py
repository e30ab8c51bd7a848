"""The user's own quantities, computed from each design of a sweep."""

import re
from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._autograd import check_signature
from .._checks import InputError, as_numpy, finite_number
from ..model.band import AnyChannels
from ..model.surface import Surface
from ..solving.result import RATES, Outcome
from .code import Loader, described

Metric = Callable[[AnyChannels, Outcome], float]
# Functions by name, or where to find them, as in "mine.py:per_watt".
Metrics = Mapping[str, Metric | str]

OUTAGE = "Secrecy outage probability"
# The tables of every study have these columns.
COLUMNS = (
    *RATES,
    "scheme",
    "realization",
    "channel_seed",
    "converged",
    "status",
    "error",
    "seconds",
)
# And some have these, in this order.
FURTHER = (
    "streams_used",
    r"secrecy_rate_\d+",
    "noise_share",
    "power_used_dbw",
    "certified_bound",
    "parts",
)
_OTHERS = ("solver_seed", "solved", "failed", "not_converged", ".*_ci95", "(power|noise.*)_db[wm]")


def secrecy_outage(target: float, channels: AnyChannels, design: Outcome) -> float:
    """The metric that a study's `secrecy_target` stands for."""
    return design.secrecy_outage(target)


def checked_metrics(given: Any, load: Loader) -> dict[str, Metric]:
    if not isinstance(given, Mapping):
        raise InputError(
            f'metrics must have a name for each function, as in {{"Per watt": f}}, not {given!r}.'
        )
    metrics = {}
    for name, function in given.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"A metric's name must be one line of text, not {name!r}.")
        metrics[name] = function = load(function) if isinstance(function, str) else function
        if not callable(function):
            raise InputError(f"The metric {name!r} is {function!r}: not a function.")
        check_signature(f"The metric {name!r}", function, "channels", "design")
    return metrics


def check_names(metrics: Collection[str], schemes: Collection[str], keys: Collection[str]) -> None:
    """A metric is a column of the tables, and `redo` names it as it does a scheme."""
    for name in metrics:
        is_column = name in keys or re.fullmatch("|".join((*COLUMNS, *FURTHER, *_OTHERS)), name)
        if is_column or name in schemes:
            owner = "a column of the tables" if is_column else "a scheme"
            raise InputError(f"The metric {name!r} has the name of {owner}. Choose another.")


def measured(metrics: Mapping[str, Metric], design: Outcome) -> dict[str, float | str]:
    """Each metric's value, or else the reason that it has none."""
    if design.surface is None:  # So that one formula serves WO-RIS too.
        elements, sectors = design.channels.elements, design.channels.sector_count
        nothing = Surface.as_given(np.zeros((elements, sectors, sectors), complex))
        design = replace(design, surface=nothing.renumbered(sectors))
    found: dict[str, float | str] = {}
    for name, metric in metrics.items():
        try:
            found[name] = _number(metric(design.channels, _with_own_arrays(design)))
        except (Exception, SystemExit) as error:  # It must not cost the solve.
            found[name] = described(error)
    return found


def _with_own_arrays(design: Outcome) -> Outcome:
    """A copy whose arrays a metric may change, without changing what the next one sees."""
    own = copy(design)
    vars(own).update({k: x.copy() for k, x in vars(design).items() if isinstance(x, np.ndarray)})
    return own


def _number(value: Any) -> float:
    """True and false count as 1 and 0, so that their mean is a probability."""
    array = as_numpy(value)
    if array.size != 1:
        raise InputError(f"A metric must return one number, not {array.size}.")
    return finite_number(
        "A metric's value", 1 * item if type(item := array.item()) is bool else item
    )
