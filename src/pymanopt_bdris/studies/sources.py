"""Channels of the user's own for a study: from a function, or from stored realisations."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from math import log
from os import PathLike
from typing import Any, cast

import numpy as np

from .._checks import InputError, one_of
from .._linalg import Array
from ..files.channels.reader import load_channels
from ..model.band import AnyChannels, ChannelSet, checked_links
from ..model.channels import RECEIVERS, SENDERS
from ..model.scenario import Scenario
from .code import Loader, name_of
from .fingerprint import Reach

Draw = Callable[..., AnyChannels]
Source = Draw | list[AnyChannels]
# Whatever `sweep` takes as its channels.
Given = (
    Draw | Scenario | Sequence[AnyChannels] | AnyChannels | str | PathLike[str] | Mapping[str, Any]
)

_FILE_KEYS: tuple[str, ...] = ("file", "map", "stack_axis", "two_d", "complex_axis", *RECEIVERS)
_FILE_KEYS += ("read_as", "frequencies", "carrier_frequency", "first_lag", "scale", *SENDERS)
_FILE_KEYS += ("surfaces",)
# Marks this close come from the same channels, up to another machine's rounding.
SAME_MARK = 1e-6


def checked_source(given: Any, loader: Loader) -> Source:
    if isinstance(given, Scenario):  # A subclass, with a model of its own.
        return partial(_from_scenario, given)
    if callable(given):
        return given
    if isinstance(given, str | PathLike):
        is_code = str(given).endswith(".py") or ".py:" in str(given)
        given = {"function" if is_code else "file": str(given)}
    if isinstance(given, Mapping):
        return _from_table(dict(given), loader)
    if isinstance(given, AnyChannels) or (isinstance(given, Sequence) and given):
        return [checked_links(c) for c in (given if isinstance(given, Sequence) else [given])]
    raise InputError(
        "channels must be a function draw(seed, **varied), a Scenario, a file, or a list of one or "
        f"more Channels, not {given!r}."
    )


def _from_scenario(scenario: Scenario, seed: int, **changes: Any) -> AnyChannels:
    return replace(scenario, **changes).draw(seed)


def _from_table(table: dict[str, Any], loader: Loader) -> Source:
    if "function" in table:
        if others := table.keys() - {"function"}:
            raise InputError(
                f"[channels] names a function, so it takes no {', '.join(sorted(others))}. The "
                "function's fixed arguments belong in [scenario]."
            )
        return table["function"] if callable(table["function"]) else loader(str(table["function"]))
    for key in table:
        one_of("key in [channels]:", key, (*_FILE_KEYS, "function"))
    if "file" not in table or not isinstance(names := table.pop("map", {}), Mapping):
        raise InputError(
            '[channels] needs function = "mymodel.py:draw", or file = "channels.mat" and perhaps '
            'map = {H_ai = "G"}.'
        )
    return load_channels(loader.path(str(table.pop("file"))), names, **table)


def words_of(source: Source | None) -> Collection[str]:
    """The keys that a channel function names: as parameters, or in the code behind its **keys."""
    if isinstance(source, partial) and source.func is _from_scenario:
        return vars(source.args[0])
    with suppress(ValueError, TypeError):  # A list has no signature, nor may a compiled function.
        given = inspect.signature(cast(Draw, source)).parameters
        is_open = any(each.kind is each.VAR_KEYWORD for each in given.values())
        return {*given, *(Reach(source).words if is_open else ())}
    return ()


def check_arguments(source: Source, keys: Collection[str], solver_keys: Collection[str]) -> None:
    """Refuse keys that are not the solver's and that the source has no use for."""
    if not callable(source):
        for key in keys:
            one_of(
                "key (stored channels cannot change, so only the solver's apply):", key, solver_keys
            )
        return
    try:
        signature = inspect.signature(source)
    except ValueError:  # A compiled function may have none.
        return
    names = list(signature.parameters)[1:]
    try:
        signature.bind(0, **dict.fromkeys(keys))
    except TypeError as error:
        kinds = [parameter.kind for parameter in signature.parameters.values()]
        for key in () if inspect.Parameter.VAR_KEYWORD in kinds else keys:
            one_of(
                f"key, which neither {name_of(source)} nor the solver takes:",
                key,
                [*names, *solver_keys],
            )
        call = f"{name_of(source)}({', '.join(['seed', *(f'{key}=...' for key in keys)])})"
        kept = [name for name in names if name in solver_keys]
        raise InputError(
            f"The study cannot call {call}: {error}."
            + f" The solver keeps {', '.join(kept)} to itself." * bool(kept)
        ) from error


def mark(channels: AnyChannels) -> float:
    """A number that changes with any entry of the links, but by little if they are only rounded."""
    total = len(channels.antennas_by_bob) + 0.1 * len(channels.antennas_by_eve)
    total += 0.01 * len(channels.antennas_by_probe)
    total += 1e-3 * (len(channels.antennas_by_alice) - 1 + sum(channels.alice_sectors or ()) / 7)
    total += 1e-4 * sum(np.log(np.cumsum(channels.surfaces or ())))
    hops = [] if channels.H_ii is None else channels.H_ii.links.values()
    for weight, H in enumerate([*channels._links.values(), *hops], start=2):
        if sample := complex(np.vdot(_chirp(H.size), H)):
            total += weight**0.5 * (log(abs(sample)) + (sample.real + sample.imag) / abs(sample))
    if channels.sectors:
        rows = channels._sectors_by_row("bob", "eve", "probe")
        total += np.sqrt(np.arange(len(rows)) + 2) @ rows + channels.sectors
    if isinstance(channels, ChannelSet):
        frequencies = 0.0 if channels.frequencies is None else np.log(channels.frequencies).mean()
        total += 0.3 * channels.shares_power + 1e3 * frequencies
    return total


@lru_cache(maxsize=16)
def _chirp(length: int) -> Array:
    return np.exp(1j * np.arange(1.0, length + 1) ** 2)
