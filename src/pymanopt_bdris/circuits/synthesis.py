"""Ideal parts that reflect given waves as an ideal design does.

With the port voltages U = X + Z, the condition Theta X = Z reads (I + jb) U = 2 X, which is linear
in the susceptances b. For r streams that carry power, a band or a stem of width 2r - 1 solves it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._linalg import Array, norm
from ..model.surface import REFERENCE_IMPEDANCE as Z0
from .nodal import Wiring

# Dense algebra is the faster up to this many ports, and is used up to this many entries.
_DENSE_PORTS, _DENSE_ENTRIES = 100, 2**26
# The most streams times parts at a port for which the sparse system is quick.
_MOST_FILL = 600
# The most steps towards smaller values. About a dozen are usual.
_STEPS = 30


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

    @property
    def is_large(self) -> bool:
        """Whether so many streams meet so many parts that the equations fill in when factored."""
        return self._voltages.shape[1] * self._wiring.neighbours > _MOST_FILL

    def exact(self) -> Array:
        """The susceptances of least norm that do it, or that come nearest."""
        from scipy.sparse import eye_array

        U, wiring = self._voltages, self._wiring
        missing = self._currents - (wiring.coupling.admittance @ U if wiring.coupling else U)
        size = wiring.elements // wiring.groups
        if self.is_large and 2 * len(wiring.ports) == wiring.elements * (size + 1):
            return _of_full_blocks(wiring, U, -1j * missing) / Z0
        slack = 1e-9 * eye_array(2 * U.size)
        return _least_norm(self._response(U), slack, _real(missing), is_negligible=True) / Z0

    def shrunk(self, values: Array, small: float, spent: Callable[[Array], float]) -> Array:
        """Values down to `small`, as far as they keep `spent`, the share of a loss, under 1.

        A huge value is nearly a short circuit, and a far smaller one is then almost as good. These
        are Gauss-Newton steps on |U - U*|^2 + weight^2 |Z0 b|^2, while the weight seeks the loss.
        """
        wiring, best, b = self._wiring, values, Z0 * values
        is_dense = wiring.coupling or wiring.elements <= _DENSE_PORTS
        is_dense = is_dense and 2 * self._voltages.size * len(b) <= _DENSE_ENTRIES
        weight = 1e-3 * wiring.elements**0.5 / (norm(b) + 1)
        step = 0 * b
        for number in range(_STEPS):
            target, expected = (self._dense_step if is_dense else self._sparse_step)(b, weight)
            # A value acts through its inverse, so long steps overshoot, and then swing back.
            change, swings = norm(target - b) / norm(b), (target - b) @ step < 0
            b = b + (step := (target - b) * min(0.4 / max(change, 0.4), 0.55 if swings else 1))
            if (share := spent(b / Z0)) < 1 and norm(b) < Z0 * norm(best):
                best = b / Z0
                is_late = number >= _STEPS / 2
                if abs(best).max() < small or (share > 0.85 - is_late / 4 and change < 0.04):
                    break
            # Most of what a long step loses is mended by the next, so it says little of the weight.
            missed = norm(wiring.solver(1j * b / Z0)(self._currents) - self._voltages)
            lasting = max(share * (expected / (missed or 1)) ** 2, 1e-6)
            weight *= np.clip((0.92 / lasting) ** 0.3, 1 / 3, 4 if number < _STEPS / 2 else 1)
        return best

    def _dense_step(self, b: Array, weight: float) -> tuple[Array, float]:
        """The next b, and the |U - U*| that it would leave if U were linear in it."""
        from scipy.linalg.lapack import dposv

        wiring = self._wiring
        K = wiring.solver(1j * b / Z0)(np.eye(wiring.elements))
        U = K @ self._currents
        # Row p is how the voltages fall with part p's value, as real and imaginary parts.
        slopes = wiring.across(K)[:, :, None] * (1j * wiring.across(U)[:, None])
        slopes = slopes.reshape(len(b), -1).view(float)
        missed, is_tall = (U - self._voltages).ravel().view(float), len(b) > 2 * U.size
        gram = slopes.T @ slopes if is_tall else slopes @ slopes.T
        gram.flat[:: len(gram) + 1] += weight**2 + 1e-14 * gram.diagonal().max()
        if is_tall:
            step = slopes @ dposv(gram.T, b @ slopes + missed)[1] - b
        else:
            step = dposv(gram.T, slopes @ missed - weight**2 * b)[1]
        return b + step, norm(missed - step @ slopes)

    def _sparse_step(self, b: Array, weight: float) -> tuple[Array, float]:
        """The same without the inverse of the nodal matrix, which would be dense."""
        from scipy.sparse import block_array, csr_array, eye_array, kron

        loaded = csr_array(self._wiring.loaded(1j * b / Z0))
        U = (solve := self._wiring.solver(1j * b / Z0))(self._currents)
        response, each = self._response(U), kron(loaded, eye_array(U.shape[1]))
        slack = weight * block_array([[each.real, -each.imag], [each.imag, each.real]])
        target = _least_norm(response, slack, response @ b + _real(loaded @ (U - self._voltages)))
        real, imaginary = (response @ (target - b)).reshape(2, *U.shape)
        return target, norm(U - self._voltages - solve(real + 1j * imaginary))

    def _response(self, U: Array) -> Any:
        """The sparse map from Z0 b to the currents j Z0 B U, as real and imaginary parts."""
        from scipy.sparse import coo_array, vstack

        ends, streams = self._wiring.incidence.tocoo(), U.shape[1]
        currents = 1j * ends.data[:, None] * self._wiring.across(U)[ends.row]
        where = (streams * ends.col[:, None] + np.arange(streams)).ravel(), ends.row.repeat(streams)
        response = coo_array((currents.ravel(), where), shape=(U.size, ends.shape[0]))
        return vstack([response.real, response.imag]).tocsr()


def _of_full_blocks(wiring: Wiring, U: Array, currents: Array) -> Array:
    """The parts of the least symmetric blocks B with B U = `currents`, in closed form."""
    size = wiring.elements // wiring.groups
    P, Q = (np.hstack([X.real, X.imag]).reshape(wiring.groups, size, -1) for X in (U, currents))
    axes, sigma, Vh = np.linalg.svd(
        np.pad(P, [(0, 0), (0, 0), (0, max(size - P.shape[2], 0))]), False
    )
    half = (axes.mT @ Q @ Vh[..., : P.shape[2]].mT) * sigma[:, None]
    squares = sigma**2 + 1e-20 * sigma.max() ** 2
    B = axes @ ((half + half.mT) / (squares[:, :, None] + squares[:, None])) @ axes.mT
    (group, _), (i, j) = np.divmod(wiring.ports.T, size)
    return np.where(i == j, B.sum(axis=2)[group, i], -B[group, i, j])


def _real(currents: Array) -> Array:
    return np.concatenate([currents.real.ravel(), currents.imag.ravel()])


def _least_norm(A: Any, slack: Any, wanted: Array, is_negligible: bool = False) -> Array:
    """The x of the least |x|^2 + |s|^2 with A x + slack s = wanted. The slack may be negligible."""
    from scipy.sparse import block_array, eye_array
    from scipy.sparse.linalg import splu

    slackness, small, count = slack @ slack.T, 1e-6, A.shape[1]
    if count > 2 * len(wanted):  # With parts to spare, A is well conditioned where it has rank.
        gram = (A @ A.T + slackness).tocsc()
        ridge = 1e-12 * gram.diagonal().max() * eye_array(len(wanted), format="csc")
        solve = splu(gram + ridge).solve
        multipliers = solve(wanted)
        return A.T @ (multipliers + solve(wanted - gram @ multipliers))
    if len(wanted) > 8 * count and is_negligible:  # So it is with many equations for each part.
        ridge = (
            1e-14 * (gram := (A.T @ A).tocsc()).diagonal().max() * eye_array(count, format="csc")
        )
        return splu(gram + ridge).solve(A.T @ wanted)
    # Otherwise the normal equations would square a condition number that is often 1e6.
    system = block_array([[small * eye_array(count), A.T], [A, -slackness / small]]).tocsc()
    return splu(system).solve(np.concatenate([np.zeros(count), wanted]))[:count]
