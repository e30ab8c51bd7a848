"""Nodal analysis. A part of admittance y between ports i and j adds y u u^T, with u = e_i - e_j."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg import Array
from ..model.sectors import by_element, by_sector
from ..model.surface import REFERENCE_IMPEDANCE as Z0
from .coupling import Coupling

# Up to this order, or past this share of entries, a dense factorisation is the faster.
_SMALL, _FULL = 56, 0.3


def stamped(ports: Array, admittances: Array, order: int) -> Array:
    """The dense nodal matrix of these parts."""
    (i, j), N = ports.T, np.zeros((order, order), complex)
    N[i, j] = N[j, i] = -admittances
    N.flat[:: order + 1] = -N.sum(axis=1)
    return N


@dataclass(frozen=True, eq=False)
class Wiring:
    """The places for parts behind an array, whose admittance matrix over Y0 is y, or else I."""

    ports: Array
    elements: int
    groups: int
    coupling: Coupling | None
    sectors: int = 1  # by which the ports are numbered; `elements` counts the ports

    def renumbered(self, sectors: int) -> "Wiring":
        if sectors == self.sectors:
            return self
        ports = by_sector(self.elements, self.sectors)[self.ports]
        ports = by_element(self.elements, sectors)[ports]
        return replace(self, ports=np.sort(ports), sectors=sectors)

    @property
    def neighbours(self) -> float:
        """The parts at a port, on average."""
        return max(abs(self.incidence).sum() / self.elements, 1.0)

    @cached_property
    def incidence(self) -> Any:
        """Sparse, with the row u for each part."""
        from scipy.sparse import csr_array

        (i, j), part = self.ports.T, np.arange(len(self.ports))
        signs = np.concatenate([np.ones(len(i)), -1.0 * (i != j)])
        return csr_array((signs, (np.tile(part, 2), np.r_[i, j])), shape=(len(i), self.elements))

    def across(self, voltages: Array) -> Array:
        """What lies across each part."""
        return self.incidence @ voltages

    def rooted(self, waves: Array) -> Array:
        return waves if self.coupling is None else self.coupling.root @ waves

    def loaded(self, admittances: Array) -> Any:
        """y + Z0 N, sparse if that is worth it."""
        M = self.elements
        if self.coupling or M <= _SMALL or 2 * len(self.ports) > _FULL * M * M:
            y = self.coupling.admittance if self.coupling else np.eye(M)
            return y + stamped(self.ports, Z0 * admittances, M)
        pattern, scatter = self._pattern
        matrix = copy(pattern)  # Shares the indices, which SciPy's own copy would check anew.
        matrix.data = pattern.data + scatter @ (Z0 * admittances)
        return matrix

    def solver(self, admittances: Array) -> Callable[[Array], Array]:
        """From currents into the ports to their voltages. The matrix is never singular."""
        from scipy.linalg.lapack import zgetrf, zgetrs  # `lu_solve` would double the time.
        from scipy.sparse.linalg import splu

        if isinstance(matrix := self.loaded(admittances), np.ndarray):
            lu, pivots, _ = zgetrf(matrix)
            return lambda currents: zgetrs(lu, pivots, currents)[0]
        # Pivots on the diagonal keep a stem sparse, and are safe since its real part is definite.
        factors = splu(matrix, permc_spec="COLAMD", diag_pivot_thresh=0.0)
        return lambda currents: factors.solve(currents.astype(complex))

    @cached_property
    def _pattern(self) -> tuple[Any, Any]:
        """The identity with room for N, and the map from admittances to those entries."""
        from scipy.sparse import csc_array, csr_array

        (i, j), M = self.ports.T, self.elements
        keys = np.concatenate([i * M + i, j * M + j, i * M + j, j * M + i, np.arange(M) * (M + 1)])
        entries, places = np.unique(keys, return_inverse=True)
        pattern = csc_array(((entries % (M + 1) == 0) + 0j, np.divmod(entries, M)[::-1]))
        signs = np.concatenate([np.ones(len(i)), *np.outer([1, -1, -1], i != j)])
        where = places[:-M], np.tile(np.arange(len(i)), 4)
        return pattern, csr_array((signs, where), shape=(len(entries), len(i)))
