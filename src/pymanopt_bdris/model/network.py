"""Who listens, and how their rates combine into the objective."""

from functools import cached_property
from itertools import accumulate, compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._checks import InputError
from .channels import Sizes
from .conditions import Conditions


class _Fields(NamedTuple):
    edges: tuple[int, ...]
    weights: tuple[float, ...]  # one for each Bob
    noise_columns: int = 0
    objective: str = "sum"
    unit: float = 1.0  # about the objective's size, where that is far from one nat
    cancels: bool = False  # whether an Eve removes the other messages
    outage: float = 0.0  # if her errors are drawn: the share of draws on which she may hear more
    bounded: bool = False  # whether they are the worst in a ball


class Network(_Fields):
    """Receiver r has the rows from `edges[r]` to `edges[r + 1]`. The Bobs come first.

    What is sent has each Bob's streams in turn, and then `noise_columns` of artificial noise.
    """

    @cached_property
    def bobs(self) -> int:
        return len(self.weights)

    @cached_property
    def eves(self) -> int:
        return len(self.edges) - 1 - self.bobs

    @cached_property
    def rows(self) -> tuple[slice, ...]:
        return tuple(slice(*ends) for ends in pairwise(self.edges))

    @cached_property
    def takes_minimum(self) -> bool:
        """Whether the objective is the least of several Bobs' rates. Otherwise it is their sum."""
        return self.objective == "min" and self.bobs > 1

    @cached_property
    def has_kinks(self) -> bool:
        """Whether the objective takes a minimum over Bobs or a maximum over Eves or errors."""
        return self.eves > 1 or self.bounded or self.takes_minimum

    @cached_property
    def extensions(self) -> tuple[str, ...]:
        """What sets it apart from the paper's, by name."""
        names = "several Bobs", "several Eves", "artificial_noise", "weights"
        present = self.bobs > 1, self.eves > 1, self.noise_columns, self.weights[0] != 1
        risks = compress(("outage", "a Bounded error"), (self.outage, self.bounded))
        return *compress(names, present), *risks

    def heard_with(self, message: int, columns: int) -> list[int]:
        """The columns that an Eve faces on one message: its own, and then those that mask it."""
        streams = self.streams_in(columns)
        own = range(message * streams, (message + 1) * streams)
        masking = range(self.bobs * streams * self.cancels, columns)
        return [*own, *(column for column in masking if column not in own)]

    def streams_in(self, columns: int) -> int:
        """Each Bob's streams, if this many columns are sent."""
        return (columns - self.noise_columns) // self.bobs


def network_of(channels: Sizes, conditions: Conditions) -> Network:
    bobs = channels.antennas_by_bob
    weights, objective = conditions.weights, conditions.objective
    if not conditions.weighs_bobs:
        weights, objective = None, "sum"
    for name, given in (("weights", weights), ("target_rate", conditions.target_rate)):
        if isinstance(given, tuple) and len(given) != len(bobs):
            raise InputError(
                f"{name} has {len(given)} entries, but the channels have {len(bobs)} Bobs. Give "
                "one for each, and tell Channels how many there are with `bobs`."
            )
    edges = tuple(accumulate((0, *bobs, *channels.antennas_by_eve)))
    cancels = conditions.eve_cancels and len(bobs) > 1 and channels.eve_antennas > 0
    weights = weights or (1.0,) * len(bobs)
    return Network(edges, weights, conditions.artificial_noise, objective, cancels=cancels)


def combined(values: Any, weights: Any, objective: str, sign: float = 1.0) -> Any:
    """A vector's entries as one value. "min" is the worst entry: the largest if `sign` is -1."""
    weights = np.asarray(weights)
    if objective == "fairness":
        return (values ** (weights / weights.sum())).prod()
    return values @ weights if objective == "sum" else sign * (sign * weights * values).min()
