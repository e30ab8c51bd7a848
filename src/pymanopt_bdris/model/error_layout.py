"""The arrays in which errors act on what some receivers hear.

An error R^(1/2) N on a link that carries the signal S adds R^(1/2) N S to what is heard. Only
S^H S matters of S, so its square root stands in for it. N then has one entry for each of a
receiver's antennas and each column that he faces, however large the surface is.
"""

import math

import numpy as np

from .._linalg import Array, adjoint, as_stack, complex_normal, picking
from .error_noise import Source, square_root, white_sources
from .estimation import probes_errors, squared_radii
from .problem import Problem
from .table import interfering, table_of


class ErrorLayout:
    """Arranges arrays by case and by receiver. Those with fewer antennas get rows of zeros.

    The cases depend on the `end`. At the Eves, "e", they are the messages, and all Eves receive
    each. At the Bobs, "b", they are the rows of the table, and at the probes, "p", the probes. With
    "be" there is one case, in which all the Bobs and Eves together are one receiver.

    Attributes:
        heard: these receivers' rows of Y.
        columns: [case, column of W, column that is faced], with entries 0 and 1. The first
            `streams` that are faced are the message's own, and the rest interfere.
        rows: [case, receiver, his antenna, row among those `heard`], likewise.
        signs: [case, 1, 1]: 1 if it does harm that more is heard, and -1 if less is.
        spreads: [channel, error, row, row]: R^(1/2) for each error.
    """

    def __init__(self, problem: Problem, columns: int, added: tuple[Array, ...], end: str) -> None:
        self._problem, self.end, network = problem, end, problem.network
        table, (bobs, eves) = table_of(network, network.streams_in(columns)), problem.receivers
        own = network.owners(columns) == np.arange(len(table.first) - 1)[:, None]
        self.heard, signs = slice(0, eves.stop), np.ones(1)
        if end == "e":
            others = interfering(table, slice(table.first[-1], None, network.eves), columns)
            self.heard, antennas = eves, network.antennas_of[None, network.bobs :, eves]
        elif end == "b":
            messages, decoders = np.nonzero(network.decoders)
            own, others = own[messages], interfering(table, slice(len(messages)), columns)
            self.heard, antennas, signs = bobs, network.antennas_of[decoders, None, bobs], -signs
        else:
            sizes = [eves.stop]
            if end == "p" and problem.request:
                sizes, signs = [*problem.channels.antennas_by_probe], problem.request.probe_signs
                self.heard = slice(eves.stop, eves.stop + sum(sizes))
            own = np.ones((len(sizes), columns), bool)
            others, antennas = ~own, np.eye(len(sizes), dtype=bool).repeat(sizes, axis=1)[:, None]
        self.streams, self.signs = own.sum(axis=1).max(), signs[:, None, None]
        self.columns = np.concatenate([picking(own), picking(others)], axis=2)
        rows = picking(antennas.reshape(-1, antennas.shape[2])).mT
        self.rows = rows.reshape(*antennas.shape[:2], *rows.shape[1:])
        sources = self._sources(added)
        self._felt = [n for n, each in enumerate(sources) if each.R.any()] or [0]
        self.sources = [sources[n] for n in self._felt]
        each_channel = [each.R * np.ones((problem.count, 1, 1)) for each in self.sources]
        self.spreads = square_root(np.stack(each_channel, axis=1))
        self.radii = self._radii() if network.bounded else np.zeros(0)

    def known(self, Y: Array) -> Array:
        """[channel, case, receiver, antenna, column], from the rows that are `heard`."""
        return self.rows @ (Y[:, None] @ self.columns)[:, :, None]

    def maps(self, added: tuple[Array, ...]) -> list[Array | None]:
        """For each error, the matrix that turns W into S, or None if S is W."""
        if self.end == "p" or not self._problem.csi.correlated:
            return [each.from_W for each in self.sources]
        sources = self._problem.error_sources(added)
        return [sources[n].from_W for n in self._felt]

    def signals(self, W: Array, added: tuple[Array, ...]) -> list[Array]:
        """For each error, S as [channel, case, row, column]."""
        sent = np.broadcast_to(W, (self._problem.count, *W.shape[1:]))[:, None] @ self.columns
        return [sent if M is None else as_stack(M)[:, None] @ sent for M in self.maps(added)]

    def drawn(self, count: int, seed: int = 0) -> Array:
        """[channel, case, draw, receiver, antenna, error, column]: draws of R^(1/2) N."""
        shape = count, *self.spreads.shape[1:3], self.columns.shape[2]
        white = complex_normal(shape, np.random.default_rng(seed))
        spreads = np.einsum("gear,ctrs->cgeats", self.rows, self.spreads)
        return np.einsum("cgeats,dtsj->cgdeatj", spreads, white, optimize=True).copy()

    def _radii(self) -> Array:
        """[channel, case, 1, receiver, antenna, error, 1]: those of the balls, on each antenna."""
        problem, radii = self._problem, np.einsum("ctrr->ctr", self.spreads).real.copy()
        for error, source in enumerate(self.sources * (self.end != "e")):
            link = f"H_{source.start}{self.end}"
            shares = squared_radii({link: 1.0}, problem.channels, link)
            is_all = self.end == "p" or problem.rows is None
            radii[:, error] *= shares[:, slice(None) if is_all else problem.rows[self.heard]] ** 0.5
        return np.einsum("gear,ctr->cgeat", self.rows.real, radii)[:, :, None, ..., None]

    def _sources(self, added: tuple[Array, ...]) -> list[Source]:
        problem, heard = self._problem, self.heard
        if self.end != "p" or not problem.request:
            return [x._replace(R=x.R[:, heard, heard]) for x in problem.error_sources(added)]
        errors = probes_errors(problem.request.asked.csi_error, problem.channels)
        snr = np.full(heard.stop - heard.start, problem.power / problem.noises[0])
        return white_sources(problem.channels, problem.csi.errors | errors, snr, "p")


def grams(signals: list[Array]) -> Array:
    """[channel, case, error, column, column]: S^H S."""
    return np.stack([adjoint(S) @ S for S in signals], axis=2)


def stacked(roots: Array) -> Array:
    """Each case's roots, one below another."""
    return roots.reshape(*roots.shape[:2], -1, roots.shape[-1])


def heard_with(known: Array, roots: Array, errors: Array) -> Array:
    """[channel, case, draw, receiver, antenna, column], for these values of R^(1/2) N."""
    added = errors.reshape(*errors.shape[:2], -1, math.prod(errors.shape[5:])) @ stacked(roots)
    return known[:, :, None] + added.reshape(*known.shape[:2], -1, *known.shape[2:])
