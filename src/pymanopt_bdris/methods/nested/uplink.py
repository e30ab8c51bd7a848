"""The best W for Bobs without an Eve, in closed form, by uplink-downlink duality.

Let each stream be sent back to Alice along its Bob's vector v, with |V| = 1 over all streams. With
the rows v^H H stacked in G, her MMSE receiver errs by E = (I + G G^H)^-1, and stream s carries
-log E_ss. The downlink reaches the same rates with the same power, and no higher ones. So only V is
left to search, which for single antennas is a power for each Bob. It has no nulls to keep.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import zposv

from ..._linalg import Array, adjoint, norm
from ...model.wiretap import Wiretap
from .descent import Chart

# Past this sum of SNRs, forming G G^H would cost too many digits.
_LOUD = 1e9
# Of the soft minimum, per nat or per that share of a lower rate.
_SHARPNESS = 5.0
# A stream with a smaller share of the power is off.
OFF = 1e-12


class Uplink:
    """`V` has a row for each of `columns`, over its Bob's antennas and padded with zeros.

    A minimum over Bobs is soft, and weighted by multipliers which each move brings up to date. That
    reaches the kink without making the cost stiff (Bertsekas's exponential method of multipliers).
    """

    def __init__(self, wiretap: Wiretap, columns: Array, V: Array) -> None:
        network, self._wiretap, self.columns = wiretap.network, wiretap, columns
        self._bobs, edges = columns // wiretap.streams, np.array(network.edges)
        rows = edges[self._bobs, None] + np.arange(V.shape[1])
        self._is_real = rows < edges[self._bobs + 1, None]
        self._rows, self.V = np.where(self._is_real, rows, 0), V / norm(V)
        self._weights = np.array(network.weights)
        self._is_plain = V.shape[1] == 1 and np.array_equal(rows[:, 0], np.arange(len(wiretap.D)))
        self._leakage = wiretap.leakage[self._rows] if wiretap.leakage.any() else None
        if self._leakage is not None:
            _, sigma, Vh = np.linalg.svd(wiretap.A, full_matrices=False)
            self._incident = sigma**2, adjoint(Vh)
        self._is_fair = network.objective == "min" and network.bobs > 1
        self._log_shares = np.log(1 / self._weights / (1 / self._weights).sum())
        self._sharpness = 1.0
        self.rates = np.zeros(len(columns))  # in nats, where the cost was last asked for

    def chart(self, H: Array) -> Chart:
        count, weight = len(self.V), self._weights.mean()
        if self._is_fair:
            self._balance(H)
            level = np.clip(self._by_bob(self.rates).mean(), 1e-12, weight)
            self._sharpness = _SHARPNESS / level
            weight *= (1 + _SHARPNESS) / count
        return Chart(np.full(2 * self.V.size, 0.5 / (count * weight) ** 0.5), 20)

    def at(self, H: Array, y: Array) -> tuple[float, Array, Array]:
        V = self.V + y.view(complex).reshape(self.V.shape)
        V, heard = V * (shrink := 1 / norm(V)), H[:, None] if self._is_plain else H[self._rows]
        G, unwhiten = self._white(V, heard)
        errors, P, times_E = mean_square_errors(G)
        self.rates = -np.log(errors)
        cost, weights = self._cost(self.rates)
        dG, dV = unwhiten(times_E(P * (-2 * weights / errors)[:, None]))
        dV = dV + np.vecdot(dG[:, None], heard)
        if self._is_plain:
            dH = V * dG
        else:
            np.add.at(dH := np.zeros_like(H), self._rows, V[:, :, None] * dG[:, None])
            dV *= self._is_real
        return cost, dH, ((dV - np.vdot(V, dV).real * V) * shrink).ravel().view(float)

    def move(self, H: Array, y: Array) -> float:
        V = self.V + y.view(complex).reshape(self.V.shape)
        self.V = V / norm(V)
        self.rates = -np.log(mean_square_errors(self.sent_back(H))[0])
        if not self._is_fair:
            return 0.0
        weighted, before = self._by_bob(self.rates), self._log_shares
        shares = self._shares(weighted)[1]
        self._log_shares = np.log(np.maximum(shares, 1e-3 * np.exp(before)) + 1e-30)
        self._balance(H)
        return float(self._sharpness * shares @ (weighted - shares @ weighted) ** 2)

    def _balance(self, H: Array) -> None:
        """Share the power so that all weighted rates are equal, by Newton's method in its logs."""
        count, least, best = len(self._weights), -np.inf, (self.V, self.rates)
        owners = self._bobs[:, None] == np.arange(count)
        for _ in range(30):
            errors, _, times_E = mean_square_errors(self.sent_back(H))
            weighted = self._by_bob(rates := -np.log(errors))
            if weighted.min() > least:
                least, best = weighted.min(), (self.V, rates)
            if not 0 < weighted.min() < weighted.max() * (1 - 1e-9):
                break
            slopes = np.eye(len(rates)) - abs(times_E(np.eye(len(rates)))) ** 2 / errors[:, None]
            system = np.ones((count + 1, count + 1))
            system[:-1, :-1] = (self._weights / weighted)[:, None] * (owners.T @ slopes @ owners)
            system[-1] = *(abs(self.V) ** 2).sum(axis=1) @ owners, 0
            step = np.linalg.solve(system, np.append(-np.log(weighted), 0))[self._bobs, None]
            V = self.V * np.exp(step / max(2, abs(step).max() / 2))
            self.V = V / norm(V)
        self.V, self.rates = best

    def sent_back(self, H: Array) -> Array:
        """G, in white noise."""
        return self._white(self.V, H[self._rows])[0]

    def precoder(self, H: Array) -> Array:
        """Alice's uplink receivers, with the powers that give every stream its uplink SINR."""
        wiretap, shares = self._wiretap, (abs(self.V) ** 2).sum(axis=1)
        W = np.zeros((H.shape[1], wiretap.columns), complex)
        G = self.sent_back(H)
        errors, P, _ = mean_square_errors(G)
        crossed = abs(G @ (beams := adjoint(P))) ** 2
        if not (on := (shares > OFF) & (crossed.diagonal() > 1e-200)).any():
            W[0, 0] = 1  # Nobody hears anything.
            return W
        system = -crossed
        np.fill_diagonal(system, errors * np.sqrt(crossed.diagonal()))
        if self._leakage is not None:
            beams = adjoint(self._quietened(adjoint(beams), self._quieting(self.V)))
            leaked = (self._leakage * abs(self.V) ** 2).sum(axis=1)
            system -= np.outer(leaked, (abs(wiretap.A @ beams) ** 2).sum(axis=0))
        powers = np.linalg.solve(system[on][:, on] / shares[on, None], np.ones(on.sum()))
        W[:, self.columns[on]] = beams[:, on] * np.sqrt(abs(powers))
        return W / norm(W)

    def _white(
        self, V: Array, heard: Array
    ) -> tuple[Array, Callable[[Array], tuple[Array, Array | float]]]:
        """G, and the map from its gradient to those in v^H H and, through the noise, in V.

        An error in the Bobs' links from the surface is noise that grows with |A W|. In the uplink
        it becomes noise at Alice, along A^H A.
        """
        G = (
            V.conj() * heard[:, 0]
            if V.shape[1] == 1
            else (V.conj()[:, :, None] * heard).sum(axis=1)
        )
        if (leakage := self._leakage) is None:
            return G, lambda dG: (dG, 0.0)
        (gains, axes), quieter = self._incident, self._quieting(V)
        G = self._quietened(G, quieter)

        def unwhiten(dG: Array) -> tuple[Array, Array]:
            louder = ((dG @ axes).conj() * (G @ axes)).real.sum(axis=0) @ (gains * quieter**2)
            return self._quietened(dG, quieter), -louder * leakage * V

        return G, unwhiten

    def _quietened(self, G: Array, quieter: Array) -> Array:
        axes = self._incident[1]
        return G + (G @ axes * (quieter - 1)) @ adjoint(axes)

    def _quieting(self, V: Array) -> Array:
        return (1 + (self._leakage * abs(V) ** 2).sum() * self._incident[0]) ** -0.5

    def _cost(self, rates: Array) -> tuple[float, Array]:
        """Also returns how fast it falls with each stream's rate."""
        weights = self._weights[self._bobs]
        if not self._is_fair:
            return -float(weights @ rates), weights
        least, shares = self._shares(self._by_bob(rates))
        return -least, weights * shares[self._bobs]

    def _by_bob(self, rates: Array) -> Array:
        return self._weights * np.bincount(self._bobs, rates, len(self._weights))

    def _shares(self, weighted: Array) -> tuple[float, Array]:
        """The soft minimum, and its gradient."""
        exponents = self._log_shares - self._sharpness * weighted
        shares = np.exp(exponents - (top := exponents.max()))
        excess = top + np.log(shares.sum() / np.exp(self._log_shares).sum())
        return float(-excess / self._sharpness), shares / shares.sum()


def mean_square_errors(G: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
    """The diagonal of E, the product E G, and the product of E with anything."""
    streams, antennas = G.shape
    if streams <= antennas and norm(G) ** 2 < _LOUD:
        identity = np.eye(streams, dtype=complex)
        E = zposv(G @ adjoint(G) + identity, identity)[1]  # Twice as fast as NumPy's inverse.
        return E.diagonal().real, E @ G, E.__matmul__
    U, sigma, Vh = np.linalg.svd(G, full_matrices=False)
    left, is_wide = 1 / (1 + sigma**2), streams <= antennas

    def times_E(X: Array) -> Array:
        inside = adjoint(U) @ X
        return (U * left) @ inside + (0 if is_wide else X - U @ inside)

    outside = 0 if is_wide else np.maximum(1 - (abs(U) ** 2).sum(axis=1), 0)
    return abs(U) ** 2 @ left + outside, (U * (sigma * left)) @ Vh, times_E


def filters(G: Array) -> Array:
    """E G, for one matrix or for a stack."""
    if G.ndim == 2:
        return mean_square_errors(G)[1]
    if norm(G) ** 2 < _LOUD:
        return np.linalg.solve(G @ adjoint(G) + np.eye(G.shape[1]), G)
    U, sigma, Vh = np.linalg.svd(G, full_matrices=False)
    return (U * (sigma / (1 + sigma**2))[:, None]) @ Vh


def receivers(wiretap: Wiretap, Y: Array) -> list[Array]:
    """For each Bob, the matrix P for which |P dY|^2 is about what a little more interference costs.

    Its rows are his MMSE receivers, over the root of their error. Y is what all hear, whitened.
    """
    network, streams, found = wiretap.network, wiretap.streams, []
    for k, rows in enumerate(network.rows[: network.bobs]):
        own, others = slice(k * streams, (k + 1) * streams), Y[..., rows, :].copy()
        others[..., own] = 0
        quieter = whitener(others)
        U, sigma, _ = np.linalg.svd(quieter @ Y[..., rows, own], full_matrices=False)
        useful = (sigma / np.hypot(1, sigma))[..., None, :]
        found.append(adjoint(U * useful) @ quieter * network.weights[k] ** 0.5)
    return found


def whitener(Y: Array) -> Array:
    """A matrix P with P^H P = (I + Y Y^H)^-1."""
    if (rows := Y.shape[-2]) == 1:
        return (1 + np.vecdot(Y, Y).real[..., None]) ** -0.5
    noise = np.broadcast_to(np.eye(rows), (*Y.shape[:-1], rows))
    U, sigma, _ = np.linalg.svd(np.concatenate([Y, noise], axis=-1), full_matrices=False)
    return adjoint(U / sigma[..., None, :])
