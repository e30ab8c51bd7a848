"""Everything that `solve` and `compare` are told, checked, and the search that it stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._checks import InputError, checked_seed, checked_starts
from ..circuits.hardware import Hardware
from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.power import at_best_power, at_least_power
from ..methods.registry import make_method
from ..methods.run import Design
from ..methods.search import Scored, Search, score
from ..methods.watch import Watch
from ..model.conditions import ARGUMENTS, Conditions, checked_conditions
from ..model.wiretap import Wiretap
from .building import built

_IMMUTABLE = frozenset({int, float, bool, str, type(None)})


@dataclass(frozen=True, kw_only=True)
class Settings(Conditions):
    """The arguments of `solve`, with powers in watts. With the channels they fix the result.

    In a result, `streams` and `starts` are the numbers that were used.
    """

    method: str
    starts: int | None
    seed: int
    options: Mapping[str, Any]
    hardware: Hardware | None = None

    def but(self, **changes: Any) -> "Settings":
        """`dataclasses.replace`, in a fifth of its time."""
        changed = object.__new__(Settings)
        vars(changed).update(vars(self), **changes)
        return changed


def checked_settings(*, seed: int | None = 0, **others: Any) -> Settings:
    """A loop over realisations repeats all but the seed, so the rest is checked once if it can."""
    plain = _IMMUTABLE.issuperset(map(type, others.values()))
    seed = int(np.random.default_rng().integers(2**53)) if seed is None else checked_seed(seed)
    return (_checked if plain else _checked.__wrapped__)(**others).but(seed=seed)


@lru_cache(maxsize=64, typed=True)
def _checked(
    *, method: str = "auto", starts: int | None = None, hardware: Any = None, **others: Any
) -> Settings:
    options = {key: value for key, value in others.items() if key not in ARGUMENTS}
    make_method(method, options)
    conditions = checked_conditions(**{key: others[key] for key in others.keys() - options})
    starts = None if starts is None else checked_starts(starts)
    if not isinstance(hardware, Hardware | None):
        raise InputError(
            f'hardware must be such as Hardware("tree", States(bits=2)), not {hardware!r}.'
        )
    if hardware and method != "auto":
        raise InputError(
            f'{method} designs an ideal surface, and takes no hardware. Use method="auto".'
        )
    chosen: dict[str, Any] = {
        "method": method,
        "starts": starts,
        "options": options,
        "hardware": hardware,
    }
    return Settings(**vars(conditions), **chosen, seed=0)


def check_something_to_draw(settings: Settings) -> None:
    """For a lone solve. A study may well vary `csi_error` from zero."""
    if settings.eve_draws and not settings.csi_error:
        raise InputError(
            "eve_draws needs a csi_error (--eve-draws needs a --csi-error), from which Eve's "
            "channel is drawn."
        )


def find(
    method: Method, wiretap: Wiretap, settings: Settings, watch: Watch, start: Design | None = None
) -> tuple[Scored, Wiretap]:
    """The best design found, and the problem at the power that it uses."""

    def best(problem: Wiretap) -> Scored:
        if not (hardware := settings.hardware):
            return ideal(problem, method, watch)
        return built(method, problem, hardware, unwatched, settings.starts, settings.seed, watch)

    def unwatched(problem: Wiretap) -> Scored:
        return ideal(problem, Auto(), Watch())

    def ideal(problem: Wiretap, method: Method, watch: Watch) -> Scored:
        search = Search(method, problem, settings.seed, settings.starts, watch)
        found = [search.resume(start)] if start else []
        if not start or settings.starts:
            auto = settings.streams == "auto"
            found.append(search.fewest_best() if auto else search.best(problem.streams))
        return unflattered(problem, max(found, key=lambda each: each.merit))

    if settings.power_cap or (settings.target_rate and wiretap.errors):
        # It takes dozens of solves, which only the default solver can afford.
        wiretap = at_best_power(wiretap, unwatched)
    if settings.target_rate:
        return at_least_power(wiretap, settings.target_rate, best)
    return best(wiretap), wiretap


def unflattered(wiretap: Wiretap, found: Scored) -> Scored:
    """A design for drawn Eves, with its rates on other draws."""
    if wiretap.eve_errors is None:
        return found
    return found._replace(rates=score(wiretap.with_unseen_eves(), found.run).rates)
