"""Everything that `solve` and `compare` are told, checked, and the search that it stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import checked_seed, whole_number
from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.power import at_best_power
from ..methods.registry import make_method
from ..methods.search import Scored, Search
from ..methods.watch import Watch
from ..model.channels import Channels
from ..model.conditions import ARGUMENTS, Conditions, checked_conditions
from ..model.wiretap import Wiretap, whiten


@dataclass(frozen=True, kw_only=True)
class Settings(Conditions):
    """The arguments of `solve`, with powers in watts. With the channels they fix the result.

    In a result, `streams` and `starts` are the numbers that were used.
    """

    method: str
    starts: int | None
    seed: int
    options: Mapping[str, Any]


def checked_settings(
    *, method: str = "auto", starts: int | None = None, seed: int | None = 0, **others: Any
) -> Settings:
    options = {key: value for key, value in others.items() if key not in ARGUMENTS}
    make_method(method, options)
    conditions = checked_conditions(**{key: others[key] for key in others.keys() - options})
    return Settings(
        **vars(conditions),
        method=method,
        starts=None if starts is None else whole_number("starts", starts),
        seed=int(np.random.default_rng().integers(2**53)) if seed is None else checked_seed(seed),
        options=options,
    )


def prepare(channels: Channels, settings: Settings) -> tuple[Method, Wiretap]:
    """All of a solve that can refuse its input."""
    method, wiretap = make_method(settings.method, settings.options), whiten(channels, settings)
    method.check(wiretap)
    return method, wiretap


def find(
    method: Method, wiretap: Wiretap, settings: Settings, watch: Watch
) -> tuple[Scored, Wiretap]:
    """The best design found, and the problem at the power that it uses."""

    def best(method: Method, wiretap: Wiretap, watch: Watch) -> Scored:
        search = Search(method, wiretap, settings.seed, settings.starts, watch)
        return search.fewest_best() if settings.streams == "auto" else search.best(wiretap.streams)

    if settings.power_cap:  # It takes dozens of solves, which only the default solver can afford.
        wiretap = at_best_power(wiretap, lambda problem: best(Auto(), problem, Watch()))
    return best(method, wiretap, watch), wiretap
