"""Who sends what to whom, who else listens, and how the rates combine into the objective."""

from dataclasses import replace
from functools import cached_property
from itertools import accumulate, compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._checks import InputError
from .._display import counted, rate_name
from .._linalg import Array
from .channels import Sizes
from .conditions import Conditions, for_each
from .messages import Message, Messages, fitted_messages, in_order, removed_before


class Traffic(NamedTuple):
    """The Alices and their messages, unless there is one Alice with a message for each Bob."""

    messages: Messages
    bobs: int
    antennas: tuple[int, ...]  # of each Alice
    caps: tuple[float, ...]  # on each one's power, in watts
    beams: tuple[int, ...]  # each one's columns of artificial noise
    access: str = "linear"
    shares: tuple[float, ...] = ()  # of the common message, unless the best ones are to be found


class _Fields(NamedTuple):
    edges: tuple[int, ...]
    weights: tuple[float, ...]  # one for each user
    noise_columns: int = 0
    objective: str = "sum"
    unit: float = 1.0  # about the objective's size, where that is far from one nat
    cancels: bool = False  # whether an Eve removes the other messages
    # Whose errors do not count as noise: "b" for the Bobs', "e" for the Eves', "p" for the probes'.
    uncertain: str = ""
    outage: float = 0.0  # if they are drawn: the share of the draws on which a rate may be worse
    bounded: bool = False  # whether they are the worst in a ball
    traffic: Traffic | None = None


class Network(_Fields):
    """Receiver r has the rows from `edges[r]` to `edges[r + 1]`. The Bobs come first.

    What is sent has each message's streams in turn, and then `noise_columns` of artificial noise.
    Without `traffic` it is a broadcast, in which message k is for Bob k.
    """

    @cached_property
    def bobs(self) -> int:
        return self.traffic.bobs if self.traffic else len(self.weights)

    @cached_property
    def eves(self) -> int:
        return len(self.edges) - 1 - self.bobs

    @property
    def alices(self) -> int:
        return len(self.traffic.antennas) if self.traffic else 1

    @property
    def users(self) -> int:
        """The number of rates in the objective: one for each message but a common one."""
        return len(self.weights)

    @property
    def access(self) -> str:
        return self.traffic.access if self.traffic else "linear"

    @cached_property
    def rows(self) -> tuple[slice, ...]:
        return tuple(slice(*ends) for ends in pairwise(self.edges))

    @cached_property
    def antennas_of(self) -> Array:
        """[receiver, row]: whether that antenna is his."""
        return np.eye(len(self.rows), dtype=bool).repeat(np.diff(self.edges), axis=1)

    @cached_property
    def messages(self) -> Messages:
        return self.traffic.messages if self.traffic else broadcast(self.bobs)

    @cached_property
    def removed(self) -> Array:
        """[message, message]: whether the second is removed before the first is decoded."""
        each = removed_before(self.traffic.messages) if self.traffic else [set()] * self.bobs
        return _marked(each, len(each))

    @cached_property
    def decoders(self) -> Array:
        """[message, Bob]: whether he must decode it, because he wants it or removes it."""
        if not self.traffic:
            return np.eye(self.bobs, dtype=bool)
        wanted = _marked([each.to for each in self.messages], self.bobs)
        return wanted | (self.removed.T @ wanted)

    @cached_property
    def has_shared_messages(self) -> bool:
        """Whether some message's rate is the least among several Bobs."""
        return bool(self.traffic and self.decoders.sum() > len(self.decoders))

    @cached_property
    def takes_minimum(self) -> bool:
        """Whether the objective is the least of several rates. Otherwise it is their sum."""
        return self.objective == "min" and self.users > 1

    @cached_property
    def has_kinks(self) -> bool:
        """Whether the objective takes a minimum over Bobs or a maximum over Eves or errors."""
        return self.eves > 1 or self.bounded or self.takes_minimum or self.has_shared_messages

    @cached_property
    def extensions(self) -> tuple[str, ...]:
        """What sets it apart from the paper's, by name."""
        names = "several Bobs", "several Eves", "artificial_noise", "weights"
        present = self.bobs > 1, self.eves > 1, self.noise_columns, self.weights[0] != 1
        risks = compress(("outage", "a Bounded error"), (self.outage, self.bounded))
        sent = ["several Alices" if self.alices > 1 else "messages"] * bool(self.traffic)
        return *sent, *compress(names, present), *risks

    def stream_counts(self, streams: int) -> list[int]:
        """Each message's columns, if those without a number of their own have `streams`."""
        if not self.traffic:
            return [streams] * self.bobs
        return [each.streams or streams for each in self.messages]

    def streams_in(self, columns: int) -> int:
        """The `streams` with which this many columns are sent."""
        if not self.traffic:
            return (columns - self.noise_columns) // self.bobs
        own = self.stream_counts(0)
        return (columns - self.noise_columns - sum(own)) // own.count(0) if 0 in own else 1

    def owners(self, columns: int) -> Array:
        """The message of each of so many columns. Noise has the number after the last message's."""
        counts = self.stream_counts(self.streams_in(columns))
        return np.repeat(np.arange(len(counts) + 1), [*counts, self.noise_columns])

    def sources(self, columns: int) -> Array:
        """[Alice, column]: whether she may send it. Each has her own beams of noise."""
        if self.alices == 1 or not self.traffic:
            return np.ones((1, columns), bool)
        senders = _marked([each.senders for each in self.messages], self.alices)
        jammers = np.eye(self.alices, dtype=bool).repeat(self.traffic.beams, axis=0)
        owners = self.owners(columns)[: columns - self.noise_columns]
        return np.vstack([senders[owners], jammers[: self.noise_columns]]).T

    def check_columns(self, columns: int) -> None:
        """Refuse a W whose columns cannot be those of the messages."""
        streams = self.streams_in(columns + self.noise_columns)
        if streams < 1 or sum(self.stream_counts(streams)) != columns:
            whom = f"{len(self.messages)} messages" if self.traffic else f"{self.bobs} Bobs"
            last = " The common message's come last." * (self.access == "rsma")
            raise InputError(
                f"W has {counted(columns, 'column')}, which do not divide among the {whom}. Give "
                "each the same number in turn, unless a Message has its own `streams`, and any "
                f"artificial noise as V.{last}"
            )

    def as_solved(self, columns: int) -> list[Message]:
        """The messages, each with its number of streams."""
        counts = self.stream_counts(self.streams_in(columns))
        return [replace(x, streams=n) for x, n in zip(self.messages, counts, strict=True)]

    def with_traffic(self, **changes: Any) -> "Network":
        assert self.traffic
        return self._replace(traffic=self.traffic._replace(**changes))


def broadcast(bobs: int) -> Messages:
    return tuple(Message(0, k) for k in range(bobs))


def _marked(members: Any, count: int) -> Array:
    """A row for each collection of numbers below `count`, which is true at those numbers."""
    marks = np.zeros((len(members), count), bool)
    for row, numbers in zip(marks, members, strict=True):
        row[list(numbers)] = True
    return marks


def network_of(channels: Sizes, conditions: Conditions) -> Network:
    bobs, alices = channels.antennas_by_bob, channels.antennas_by_alice
    beams = for_each("artificial_noise", conditions.artificial_noise, len(alices), "Alice")
    for number, (columns, antennas) in enumerate(zip(beams, alices, strict=True)):
        if columns > antennas:
            raise InputError(
                f"artificial_noise = {columns} counts columns of V, and more than Nt = {antennas} "
                f"add nothing{f' at Alice {number}' * (len(alices) > 1)}. Its power is chosen for "
                "you."
            )
    traffic = _traffic(channels, conditions, beams)
    users = len(traffic.messages) - (traffic.access == "rsma") if traffic else len(bobs)
    weights, objective = conditions.weights, conditions.objective
    if not conditions.weighs_bobs:
        weights, objective = None, "sum"
    for name, given in (("weights", weights), ("target_rate", conditions.target_rate)):
        if isinstance(given, tuple) and len(given) != users:
            raise InputError(
                f"{name} has {len(given)} entries, but "
                + (
                    f"there are {users} messages. Give one for each."
                    if traffic
                    else f"the channels have {users} Bobs. Give one for each, and tell Channels "
                    "how many there are with `bobs`."
                )
            )
    edges = tuple(accumulate((0, *bobs, *channels.antennas_by_eve)))
    cancels = conditions.eve_cancels and bool(traffic or users > 1) and channels.eve_antennas > 0
    weights = weights or (1.0,) * users
    return Network(edges, weights, sum(beams), objective, cancels=cancels, traffic=traffic)


def _traffic(channels: Sizes, asked: Conditions, beams: tuple[int, ...]) -> Traffic | None:
    """Who sends what, or None if that comes down to a broadcast."""
    alices, bobs, access = channels.antennas_by_alice, len(channels.antennas_by_bob), asked.access
    if len(alices) == 1 and not asked.messages and access in ("linear", "sic"):
        return None
    messages = fitted_messages(asked.messages, access, len(alices), bobs)
    if len(alices) == 1 and messages == broadcast(bobs) and (access != "noma" or bobs == 1):
        return None
    if access in ("sic", "noma"):  # Any order will do until `orders.py` has chosen one.
        messages = in_order(messages, range(len(messages)), access)
    if len(alices) > 1 and asked.shares_budget:
        raise InputError(
            "With several Alices, `power` caps each of them, and the amplifiers cannot share it. "
            'Give them a power of their own. To cap it all, add at_most={"total_power": ...}.'
        )
    if access == "rsma" and asked.objective == "min" and channels.H_ai.ndim > 2:
        raise InputError(
            'access="rsma" shares the common message out once for all the channels, and so does '
            'not go with objective="min", which is taken on each. Use "min_of_means".'
        )
    return Traffic(messages, bobs, alices, asked.caps(len(alices)), beams, access)


def stream_count(network: Network, channels: Sizes, asked: Conditions) -> int:
    """The most streams that a design may have for each message without a number of its own."""
    antennas, bobs = channels.transmit_antennas, channels.antennas_by_bob
    usual, ends = max(min(antennas, sum(bobs)) // network.users, 1), [(antennas, min(bobs))]
    if not (network.traffic or asked.streams):
        return min(2, usual, *bobs)
    if network.traffic:
        sizes = np.array(network.traffic.antennas), np.array(bobs)
        ends = [(sizes[0][[*x.senders]].sum(), sizes[1][[*x.to]].min()) for x in network.messages]
    own = network.stream_counts(0) if network.traffic else [0]
    wanted = asked.streams if isinstance(asked.streams, int) else 1
    for number, (count, (sending, receiving)) in enumerate(zip(own, ends, strict=True)):
        if (count := count or wanted) > min(sending, receiving):
            whose = " for the Bob with fewest antennas" * (len(bobs) > 1)
            raise InputError(
                f"streams = {count} is more than min(Nt, Nb) = min({sending}, {receiving})"
                f"{f' for message {number}' if network.traffic else whose}. Use at most "
                f"{min(sending, receiving)}"
                + ", or give each Message its own `streams`" * (len(set(ends)) > 1)
                + "."
            )
    most = int(min((min(end) for end, n in zip(ends, own, strict=True) if not n), default=1))
    return most if asked.streams == "auto" else min(most, asked.streams or min(2, usual))


def combined(values: Any, weights: Any, objective: str, sign: float = 1.0) -> Any:
    """A vector's entries as one value. "min" is the worst entry: the largest if `sign` is -1."""
    weights = np.asarray(weights)
    if objective == "fairness":
        return (values ** (weights / weights.sum())).prod()
    return values @ weights if objective == "sum" else sign * (sign * weights * values).min()


def name_of_rate(channels: Sizes, asked: Conditions) -> str:
    """What the field calls the `secrecy_rate` of this problem."""
    users, own = network_of(channels, asked).users, asked.for_rates()
    return rate_name(users, bool(channels.eve_antennas), own.objective, bool(own.weights))
