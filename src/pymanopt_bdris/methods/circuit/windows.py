"""A sweep over a large sparse circuit, a few ports at a time, in time linear in M.

All that lies before a window, and all that lies after it, is reduced exactly to the few ports that
it shares with the window. The links travel along as a border of the nodal matrix: eliminating every
port from [[y + Z0 N, X], [F, 0]] leaves -F K X.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._linalg import Array
from ...circuits.nodal import Wiring, stamped

# The ports that join a window.
_NEW_PORTS = 32

Places = range | tuple[int, ...]


class Window(NamedTuple):
    ports: Array  # those shared with earlier windows come first, and then its own
    shared: int
    onward: Places  # the places of those that later windows need
    parts: Array  # those whose later port is its own
    ends: Array  # of those parts, as places among `ports`


def windows_of(wiring: Wiring) -> list[Window]:
    (i, j), port = wiring.ports.T, np.arange(wiring.elements)
    home = port // (wiring.elements if wiring.coupling else _NEW_PORTS)
    last = home.copy()
    np.maximum.at(last, i, home[j])
    order = np.argsort(home[j], kind="stable")
    firsts = np.searchsorted(home[j][order], range(1, home[-1] + 1))
    windows, ports = [], port[:0]
    for number, parts in enumerate(np.split(order, firsts)):
        shared = ports[last[ports] >= number]
        ports = np.concatenate([shared, port[home == number]])
        ends = np.searchsorted(ports, wiring.ports[parts])
        onward = tuple(np.flatnonzero(last[ports] > number).tolist())
        windows.append(Window(ports, len(shared), onward, parts, ends))
    return windows


def reduced(
    windows: list[Window], wiring: Wiring, states: Array, chosen: Array, F: Array, X: Array
) -> Iterator[tuple[Window, Array, Array]]:
    """Each window with its rows of [K, (F K)^T, K X], and F K X, for the states then `chosen`.

    The caller may change those of a window before it asks for the next.
    """
    height, columns = len(F), X.shape[1]

    def bordered(window: Window) -> Array:
        order, own = len(window.ports), window.ports[window.shared :]
        G = np.zeros((order + height, order + columns), complex)
        G[:order, :order] = stamped(window.ends, states[chosen[window.parts]], order)
        inside = slice(window.shared, order)
        G[inside, inside] += wiring.coupling.admittance if wiring.coupling else np.eye(len(own))
        G[inside, order:], G[order:, inside] = X[own], F[:, own]
        return G

    def joined(G: Array, places: Places, outside: Array | None) -> Array:
        if outside is not None:
            G[_split(places, G.shape, height)[:2]] += outside
        return G

    def eliminated(G: Array, kept: Places) -> Array:
        rows, columns, gone = _split(kept, G.shape, height)
        inner = np.linalg.solve(G[gone[:, None], gone], G[gone[:, None], columns])
        return G[rows, columns] - G[rows, gone] @ inner

    # Backwards, each window takes in all that lies after it. Forwards, it takes in the rest.
    waiting, later = [], None
    for window in reversed(windows):
        waiting.append(joined(bordered(window), window.onward, later))
        later = None if window is windows[0] else eliminated(waiting[-1], range(window.shared))
    earlier = None
    for window in windows:
        G, order = joined(waiting.pop(), range(window.shared), earlier), len(window.ports)
        K = np.linalg.inv(G[:order, :order])
        heard, sent = G[order:, :order] @ K, K @ G[:order, order:]
        yield window, np.hstack([K, heard.T, sent]), heard @ G[:order, order:] - G[order:, order:]
        if waiting:
            changed = joined(bordered(window), range(window.shared), earlier)
            earlier = eliminated(changed, window.onward)


@lru_cache(maxsize=64)
def _split(kept: Places, shape: tuple[int, int], height: int) -> tuple[Array, Array, Array]:
    """The rows and the columns of the kept ports and the border, and the other ports."""
    order = shape[0] - height
    rows, columns = (np.array([*kept, *range(order, size)]) for size in shape)
    return rows[:, None], columns, np.setdiff1d(range(order), rows)
