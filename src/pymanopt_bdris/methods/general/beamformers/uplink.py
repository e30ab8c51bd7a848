"""The best W for Bobs without an Eve, in closed form, by uplink-downlink duality.

Let each stream be sent back to Alice along its Bob's vector v, with |V| = 1 over all streams. With
the rows v^H H stacked in G, her MMSE receiver errs by E = (I + G G^H)^-1, and stream s carries
-log E_ss. The downlink reaches the same rates with the same power, and no higher ones. So only V is
left to search, which for single antennas is a power for each Bob. It has no nulls to keep.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._linalg import Array, adjoint, norm
from ....model.problem import Problem
from ....model.rates import white_noise
from ..parts import Beamformer, Chart, Differentiated, Goal, Response
from ..quantities.mmse import mean_square_errors, receivers

# A stream with a smaller share of the power is off.
OFF = 1e-12


class UplinkBeamformer(Beamformer):
    """The best W on one channel, by duality. Its quantities are the Bobs' rates alone.

    Attributes:
        V: a row for each of the `columns` of W that are served, over its Bob's antennas and padded
            with zeros.
        rates: of those streams, in nats, after the last move.
    """

    def __init__(self, problem: Problem, columns: Array, V: Array) -> None:
        network, self._problem, self.columns = problem.network, problem, columns
        self._bobs, edges = columns // problem.streams, np.array(network.edges)
        rows = edges[self._bobs, None] + np.arange(V.shape[1])
        self._is_real = rows < edges[self._bobs + 1, None]
        self._rows, self.V = np.where(self._is_real, rows, 0), V / norm(V)
        self._weights, self.rates = np.array(network.weights) / network.unit, np.zeros(len(columns))
        self._is_plain = V.shape[1] == 1 and np.array_equal(rows[:, 0], np.arange(edges[-1]))
        self._leakage = problem.single.leakage[self._rows] if problem.leakage.any() else None
        if self._leakage is not None:
            _, sigma, Vh = np.linalg.svd(problem.single.A, full_matrices=False)
            self._incident = sigma**2, adjoint(Vh)

    def chart(self, response: Response, goal: Goal) -> Chart:
        # Weights are all large only where the rates are small, and those then curve less.
        count, weight = len(self.V), self._weights.mean() / max(self._weights.min(), 1)
        if self._problem.network.takes_minimum:
            self._balance(response.H[0])
            weight *= 6 / count  # The soft minimum curves five times as much as a rate.
        return Chart(np.full(2 * self.V.size, 0.35 / (count * weight) ** 0.5), 20)

    def at(self, response: Response, y: Array) -> Differentiated:
        V, H = self.V + y.view(complex).reshape(self.V.shape), response.H[0]
        V, heard = V * (shrink := 1 / norm(V)), H[:, None] if self._is_plain else H[self._rows]
        G, unwhiten = self._white(V, heard)
        errors, P, times_E = mean_square_errors(G)

        def back(slopes: Array) -> tuple[Response, Array]:
            by_stream = 2 * slopes[0, self._bobs] / errors
            dG, dV = unwhiten(times_E(P * by_stream[:, None]))
            dV = dV + np.vecdot(dG[:, None], heard)
            if self._is_plain:
                dH = V * dG
            else:
                np.add.at(dH := np.zeros_like(H), self._rows, V[:, :, None] * dG[:, None])
                dV *= self._is_real
            return Response(dH[None]), ((dV - np.vdot(V, dV).real * V) * shrink).ravel().view(float)

        return self._by_bob(_rates(G, errors, P))[None], back

    def move(self, response: Response, y: Array) -> None:
        V = self.V + y.view(complex).reshape(self.V.shape)
        self.V = V / norm(V)
        G = self.sent_back(response.H[0])
        self.rates = _rates(G, *mean_square_errors(G)[:2])
        if self._problem.network.takes_minimum:
            self._balance(response.H[0])

    def _balance(self, H: Array) -> None:
        """Share the power so that all weighted rates are equal, by Newton's method in its logs."""
        count, least, best = len(self._weights), -np.inf, (self.V, self.rates)
        owners = self._bobs[:, None] == np.arange(count)
        for _ in range(30):
            errors, P, times_E = mean_square_errors(G := self.sent_back(H))
            weighted = self._weights * self._by_bob(rates := _rates(G, errors, P))
            if weighted.min() > least:
                least, best = weighted.min(), (self.V, rates)
            if not 0 < weighted.min() < weighted.max() * (1 - 1e-9):
                break
            slopes = -(abs(times_E(np.eye(len(rates)))) ** 2) / errors[:, None]
            np.fill_diagonal(slopes, -np.expm1(-rates))
            system = np.ones((count + 1, count + 1))
            system[:-1, :-1] = (self._weights / weighted)[:, None] * (owners.T @ slopes @ owners)
            system[-1] = *(abs(self.V) ** 2).sum(axis=1) @ owners, 0
            step = np.linalg.solve(system, np.append(-np.log(weighted), 0))[self._bobs, None]
            V = self.V * np.exp(step / max(2, abs(step).max() / 2))
            self.V = V / norm(V)
        self.V, self.rates = best

    def sent_back(self, H: Array) -> Array:
        """G, the channel of the uplink, in white noise."""
        return self._white(self.V, H[self._rows])[0]

    def precoder(self, response: Response) -> Array:
        """Alice's uplink receivers, with the powers that give every stream its uplink SINR."""
        problem, shares = self._problem, (abs(self.V) ** 2).sum(axis=1)
        W = np.zeros((1, problem.antennas, problem.columns), complex)
        errors, P, _ = mean_square_errors(G := self.sent_back(response.H[0]))
        crossed = abs(G @ (beams := adjoint(P))) ** 2
        if not (on := (shares > OFF) & (crossed.diagonal() > 1e-200)).any():
            W[0, 0, 0] = 1  # Nobody hears anything.
            return W
        system = -crossed
        np.fill_diagonal(system, errors * np.sqrt(crossed.diagonal()))
        if self._leakage is not None:
            beams = adjoint(self._quietened(adjoint(beams), self._quieting(self.V)))
            leaked = (self._leakage * abs(self.V) ** 2).sum(axis=1)
            system -= np.outer(leaked, (abs(problem.single.A @ beams) ** 2).sum(axis=0))
        powers = np.linalg.solve(system[on][:, on] / shares[on, None], np.ones(on.sum()))
        W[0][:, self.columns[on]] = beams[:, on] * np.sqrt(abs(powers))
        return W / norm(W)

    def _white(self, V: Array, heard: Array) -> tuple[Array, Callable[[Array], tuple[Array, Any]]]:
        """G, and the map from its gradient to those in v^H H and, through the noise, in V.

        An error in the Bobs' links from the surface is noise that grows with |A W|. In the uplink
        it becomes noise at Alice, along A^H A.
        """
        G = V.conj() * heard[:, 0] if V.shape[1] == 1 else np.vecdot(V[:, None], heard.mT)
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

    def _by_bob(self, rates: Array) -> Array:
        return np.bincount(self._bobs, rates, len(self._weights))


def _rates(G: Array, errors: Array, P: Array) -> Array:
    """-log E_ss. Where that is tiny, its digits are in 1 - E_ss = (E G G^H)_ss."""
    return np.log1p(np.vecdot(G, P).real / errors)


def strongest_combiners(problem: Problem) -> Array:
    """For each message column, a unit vector over its Bob's antennas: his modes in turn."""
    network, streams = problem.network, problem.streams
    widest = np.diff(network.edges[: network.bobs + 1]).max()
    V = np.zeros((network.bobs, streams, widest), complex)
    V[..., 0] = 1
    for k, rows in enumerate(network.rows[: network.bobs] if widest > 1 else ()):
        D, F = problem.single.D[rows], problem.single.F[rows]
        axes = np.linalg.eigh(D @ adjoint(D) + F @ adjoint(F))[1]
        V[k, :, : len(D)] = axes[:, : -streams - 1 : -1].T
    return V.reshape(-1, widest)


def combiners_for(problem: Problem, H: Array, W: Array) -> Array:
    """The receivers that the Bobs would use for W. At an optimum, the uplink gives W again."""
    white, usual = white_noise(problem, W) ** -0.5, strongest_combiners(problem)
    V, network = np.zeros_like(usual), problem.network
    for k, P in enumerate(receivers(problem, white * (H @ W))[0]):
        P = (P.conj() * white[0].T[:, : P.shape[1]])[:, network.rows[k]] * network.weights[k] ** 0.5
        V[k * problem.streams :][: len(P), : P.shape[1]] = P
    return V + 1e-7 * (norm(V) or 1) * usual
