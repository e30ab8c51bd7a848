"""Ideal parts that reflect given waves as an ideal design does.

With the port voltages U = X + Z, the condition Theta X = Z reads (I + jb) U = 2 X, which is linear
in the susceptances b. For r streams that carry power, a band or a stem of width 2r - 1 solves it.
"""

from typing import Any

import numpy as np

from .._linalg import Array, norm
from ..model.surface import REFERENCE_IMPEDANCE as Z0
from .nodal import Wiring


class Synthesis:
    """X and Z are waves of the decoupled problem, with a column for each stream."""

    def __init__(self, wiring: Wiring, X: Array, Z: Array) -> None:
        self._wiring, scale = wiring, len(X) ** 0.5 / (norm(X) or 1)
        # Mixtures of the streams that hardly reach the surface are left to chance.
        _, sizes, mixtures = np.linalg.svd(X, full_matrices=False)
        kept = scale * mixtures[sizes >= 1e-6 * sizes[0]].conj().T
        self._currents, self._voltages = 2 * wiring.rooted(X @ kept), (X + Z) @ kept
        if wiring.coupling:
            self._voltages = np.linalg.solve(wiring.coupling.root, self._voltages)

    def exact(self) -> Array:
        """The susceptances of least norm that do it, or that come nearest."""
        from scipy.sparse import eye_array

        U, wiring = self._voltages, self._wiring
        missing = self._currents - (wiring.coupling.admittance @ U if wiring.coupling else U)
        slack = 1e-9 * eye_array(2 * U.size)
        return _least_norm(self._response(U), slack, _real(missing)) / Z0

    def smaller(self, values: Array, weight: float) -> Array:
        """A Gauss-Newton step on |U - U*|^2 + weight^2 |Z0 b|^2.

        A huge value is nearly a short circuit, and a far smaller one is then almost as good.
        """
        from scipy.sparse import block_array, csr_array, eye_array, kron

        loaded = csr_array(self._wiring.loaded(1j * values))
        U = self._wiring.solver(1j * values)(self._currents)
        response, each = self._response(U), kron(loaded, eye_array(U.shape[1]))
        slack = weight * block_array([[each.real, -each.imag], [each.imag, each.real]])
        wanted = response @ (Z0 * values) + _real(loaded @ (U - self._voltages))
        return _least_norm(response, slack, wanted) / Z0

    def _response(self, U: Array) -> Any:
        """The sparse map from Z0 b to the currents j Z0 B U, as real and imaginary parts."""
        from scipy.sparse import coo_array, vstack

        ends, streams = self._wiring.incidence.tocoo(), U.shape[1]
        currents = 1j * ends.data[:, None] * self._wiring.across(U)[ends.row]
        where = (streams * ends.col[:, None] + np.arange(streams)).ravel(), ends.row.repeat(streams)
        response = coo_array((currents.ravel(), where), shape=(U.size, ends.shape[0]))
        return vstack([response.real, response.imag]).tocsr()


def _real(currents: Array) -> Array:
    return np.concatenate([currents.real.ravel(), currents.imag.ravel()])


def _least_norm(A: Any, slack: Any, wanted: Array) -> Array:
    """The x of the least |x|^2 + |s|^2 with A x + slack s = wanted."""
    from scipy.sparse import block_array, eye_array
    from scipy.sparse.linalg import splu

    slackness, small, count = slack @ slack.T, 1e-6, A.shape[1]
    if count > 2 * len(wanted):  # With parts to spare, A is well conditioned where it has rank.
        gram = (A @ A.T + slackness).tocsc()
        ridge = 1e-12 * gram.diagonal().max() * eye_array(len(wanted), format="csc")
        solve = splu(gram + ridge).solve
        multipliers = solve(wanted)
        return A.T @ (multipliers + solve(wanted - gram @ multipliers))
    # Otherwise the normal equations would square a condition number that is often 1e6.
    system = block_array([[small * eye_array(count), A.T], [A, -slackness / small]]).tocsc()
    return splu(system).solve(np.concatenate([np.zeros(count), wanted]))[:count]
