"""The table of who hears what, from which every rate is computed.

Write L(r, S) = log det(I + Y_rS Y_rS^H) for receiver r's rows and the columns S of what is sent. A
row of the table is one receiver's rate on one message:

    L(r, the message's columns and those that interfere) - L(r, those that interfere).

At a Bob, all columns interfere but those that he has removed. At an Eve all do, or if she cancels,
none of the other messages. Noise, be it artificial or from amplifiers, interferes everywhere.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._linalg import Array
from .network import Network


class Table(NamedTuple):
    """The rows of the Bobs who decode each message in turn, and then for each all the Eves'."""

    rows: Array  # [row, 2]: the term that is added, and the term that is taken off
    terms: Array  # [term, 2]: r, and the number of S. Rows share them where they can.
    sets: Array  # [S, column]: whether it is in S. Any further columns are noise, and are in all.
    first: Array  # [message + 1]: where each one's Bobs begin, and last where the Eves do


def table_of(network: Network, streams: int, draws: int = 0) -> Table:
    """The network's table, with the Eves repeated for each of any `draws`."""
    return _table(_structure(network), streams, network.eves * (draws or 1))


@lru_cache(maxsize=64)
def _structure(network: Network) -> Network:
    """The network without what has no bearing on its table, so that many share one."""
    count = network.users
    return Network((), (1.0,) * count, cancels=network.cancels, traffic=network.traffic)


@lru_cache(maxsize=64)
def _table(network: Network, streams: int, eves: int) -> Table:
    sets: dict[bytes, int] = {}
    terms: dict[tuple[int, int], int] = {}

    def row(receiver: int, heard: Array, message: int) -> list[int]:
        both = heard | own[message], heard & ~own[message]
        numbers = (sets.setdefault(each.tobytes(), len(sets)) for each in both)
        return [terms.setdefault((receiver, number), len(terms)) for number in numbers]

    own, bob = np.eye(len(network.decoders), dtype=bool), network.bobs
    decoded = [row(r, ~network.removed[m], m) for m, r in np.argwhere(network.decoders).tolist()]
    known, at_eve = len(terms), np.full(len(own), not network.cancels)
    leaked = np.array([row(bob, at_eve, m) for m in range(len(own) * bool(eves))], np.int64)
    # The other Eves have the terms of the first.
    listed, later = np.array(list(terms), np.int64), np.arange(eves)[:, None]
    hers = listed[known:] + later[:, None] * [1, 0]
    leaked = leaked.reshape(-1, 1, 2) + later * (len(terms) - known)
    by_message = np.frombuffer(b"".join(sets), bool).reshape(len(sets), -1)
    return Table(
        np.vstack([decoded, leaked.reshape(-1, 2)]),
        np.vstack([listed[:known], hers.reshape(-1, 2)]),
        by_message.repeat(network.stream_counts(streams), axis=1),
        np.append(0, network.decoders.sum(axis=1).cumsum()),
    )


@lru_cache(maxsize=64)
def as_lists(network: Network, columns: int) -> tuple[list[Any], list[Any], list[int]]:
    """The table's `terms`, `rows` and `first`, for plain Python.

    Each term has its receiver, and whether all of so many columns are in it, or none, or which.
    """
    table = table_of(network, network.streams_in(columns))
    sets = np.pad(table.sets, [(0, 0), (0, columns - table.sets.shape[1])], constant_values=True)
    marks = [each if each.any() != each.all() else bool(each[0]) for each in sets]
    terms = [(receiver, marks[S]) for receiver, S in table.terms.tolist()]
    return terms, table.rows.tolist(), table.first.tolist()


def interfering(table: Table, rows: Array | slice, columns: int) -> Array:
    """[row, column]: whether each of so many columns interferes in these rows."""
    messages = table.sets[table.terms[table.rows[rows, 1], 1]]
    return np.hstack([messages, np.ones((len(messages), columns - messages.shape[1]), bool)])
