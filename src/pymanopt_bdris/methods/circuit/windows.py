"""A sweep over a large sparse circuit, a few ports at a time, in time linear in M.

All that lies before a window, and all that lies after it, is reduced exactly to the few ports that
it shares with the window. The links travel along as a border of the nodal matrix: eliminating every
port from [[y + Z0 N, X], [F, 0]] leaves -F K X.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._linalg import Array
from ...circuits.nodal import Wiring, stamped

# The ports that join a window.
_NEW_PORTS = 32


class Window(NamedTuple):
    ports: Array  # those shared with earlier windows come first, and then its own
    shared: int
    onward: Array  # which of them later windows need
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
        windows.append(Window(ports, len(shared), last[ports] > number, parts, ends))
    return windows


def reduced(
    windows: list[Window], wiring: Wiring, states: Array, chosen: Array, F: Array, X: Array
) -> Iterator[tuple[Window, Array, Array]]:
    """Each window with its rows of [K, (F K)^T, K X], and F K X, for the states then `chosen`.

    The caller may change those of a window before it asks for the next.
    """
    height, columns = len(F), X.shape[1]

    def bordered(window: Window, before: Array | None, after: Array | None) -> Array:
        order, own = len(window.ports), window.ports[window.shared :]
        G = np.zeros((order + height, order + columns), complex)
        G[:order, :order] = stamped(window.ends, states[chosen[window.parts]], order)
        inside = slice(window.shared, order)
        G[inside, inside] += wiring.coupling.admittance if wiring.coupling else np.eye(len(own))
        G[inside, order:], G[order:, inside] = X[own], F[:, own]
        for outside, where in ((before, np.arange(order) < window.shared), (after, window.onward)):
            if outside is not None:
                G[_with_border(where, G)] += outside
        return G

    later: list[Array | None] = [None]
    for window in windows[:0:-1]:
        shared = np.arange(len(window.ports)) < window.shared
        later.append(_eliminated(bordered(window, None, later[-1]), shared))
    earlier = None
    for window in windows:
        G, order = bordered(window, earlier, later.pop()), len(window.ports)
        K = np.linalg.inv(G[:order, :order])
        heard, sent = G[order:, :order] @ K, K @ G[:order, order:]
        yield window, np.hstack([K, heard.T, sent]), heard @ G[:order, order:] - G[order:, order:]
        if later:
            earlier = _eliminated(bordered(window, earlier, None), window.onward)


def _with_border(ports: Array, G: Array) -> tuple[Array, Array]:
    chosen, order = np.flatnonzero(ports), len(ports)
    rows, columns = (np.concatenate([chosen, np.arange(order, size)]) for size in G.shape)
    return rows[:, None], columns


def _eliminated(G: Array, kept: Array) -> Array:
    (rows, columns), gone = _with_border(kept, G), np.flatnonzero(~kept)
    inner = np.linalg.solve(G[gone[:, None], gone], G[gone[:, None], columns])
    return G[rows, columns] - G[rows, gone] @ inner
