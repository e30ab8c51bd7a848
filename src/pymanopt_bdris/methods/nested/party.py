"""The streams that are served, and the smaller problem that has only their Bobs."""

from dataclasses import replace

import numpy as np

from ..._linalg import Array, adjoint, complex_normal, gram_function, norm
from ...model.wiretap import Wiretap
from ..fast.stages import Stage, for_a_crowd, goal_of
from .uplink import OFF, Uplink, receivers


class Party:
    """`served` lists columns of the whole W. Without `eves`, the `problem` leaves them out too."""

    def __init__(self, wiretap: Wiretap, served: Array, eves: bool) -> None:
        network, streams = wiretap.network, wiretap.streams
        self.wiretap, self.served = wiretap, served
        self._bobs, places = np.unique(served // streams, return_inverse=True)
        self._own = places * streams + served % streams
        self._columns = (self._bobs[:, None] * streams + np.arange(streams)).ravel()
        noise = np.arange(network.bobs * streams, wiretap.columns if eves else 0)
        if eves and not noise.size:  # The column of a Bob who is not served can jam.
            noise = np.setdiff1d(np.arange(network.bobs), self._bobs)[:1] * streams
        self._columns = np.concatenate([self._columns, noise])
        problem = wiretap.among(self._bobs.tolist(), range(network.eves * eves))
        self.problem = replace(problem, network=problem.network._replace(noise_columns=len(noise)))

    @classmethod
    def of(cls, wiretap: Wiretap, W: Array) -> "Party":
        """Those whom W serves. A minimum counts everybody."""
        network = wiretap.network
        powers = (abs(W[:, : network.bobs * wiretap.streams]) ** 2).sum(axis=0)
        is_on = (powers > OFF) | (network.objective == "min") | (powers.max() <= OFF)
        return cls(wiretap, np.flatnonzero(is_on), bool(network.eves))

    def narrowed(self, W: Array) -> Array:
        return W[:, self._columns]

    def widened(self, W: Array) -> Array:
        whole = np.zeros((len(W), self.wiretap.columns), complex)
        whole[:, self._columns] = W
        return whole

    def uplink(self, V: Array) -> Uplink:
        return Uplink(self.problem, self._own, V)

    def uplink_like(self, H: Array, W: Array) -> Uplink:
        """With the receivers that the Bobs would use for W. At an optimum, those give W again."""
        problem = self.problem
        white = (1 + problem.leakage * norm(problem.A @ W) ** 2)[:, None] ** -0.5
        rows, V = problem.network.rows, np.zeros((problem.columns, _widest(problem)), complex)
        for k, P in enumerate(receivers(problem, white * (H @ W))):
            V[k * problem.streams :][: len(P), : P.shape[1]] = P.conj() * white[rows[k]].T
        V, usual = V[self._own], strongest_combiners(problem)[self._own]
        return self.uplink(V + 1e-7 * (norm(V) or 1) * usual)

    def stages(self, nulling: bool | None) -> list[Stage]:
        """For the Eves. With `nulling` they begin faint, which leads to nulls. None resumes."""
        problem = self.problem
        draws = 0 if problem.eve_errors is None else len(problem.eve_errors)
        goal = goal_of(problem.network, problem.streams, draws)
        return for_a_crowd(goal, problem.network, problem.eve_gain, nulling)

    def with_noise(self, H: Array, W: Array, rng: np.random.Generator) -> Array:
        """W with its empty columns lit: noise aimed past the Bobs, and faint streams."""
        problem, W = self.problem, W.copy()
        bobs, eves = (H[rows] for rows in problem.receivers)
        noise = slice(problem.network.bobs * problem.streams, None)
        aimed = adjoint(eves) @ complex_normal((len(eves), W[:, noise].shape[1]), rng)
        # What the Bobs already hear of each other, they can bear to hear of the noise too.
        heard, owners = abs(bobs @ W) ** 2, np.arange(W.shape[1]) // problem.streams
        rows = np.repeat(
            range(problem.network.bobs), np.diff(problem.network.edges)[: problem.network.bobs]
        )
        bearable = 1 + heard[rows[:, None] != owners].sum() / len(heard)
        aimed = gram_function(bobs, lambda gains: 1 / (bearable + gains / len(W.T)))(aimed)
        loudness = max(norm(aimed) * len(W.T) ** 0.5, norm(bobs @ aimed) / bearable**0.5)
        W[:, noise] = aimed / (loudness or 1)
        faint = 0.01 * complex_normal(W.shape, rng) / max(norm(bobs), 1)
        return np.where(W.any(axis=0), W, faint)


def strongest_combiners(wiretap: Wiretap) -> Array:
    """For each message column, a unit vector over its Bob's antennas: his modes in turn."""
    network, streams = wiretap.network, wiretap.streams
    V = np.zeros((network.bobs, streams, _widest(wiretap)), complex)
    V[..., 0] = 1
    for k, rows in enumerate(network.rows[: network.bobs] if V.shape[2] > 1 else ()):
        D, F = wiretap.D[rows], wiretap.F[rows]
        axes = np.linalg.eigh(D @ adjoint(D) + F @ adjoint(F))[1]
        V[k, :, : len(D)] = axes[:, : -streams - 1 : -1].T
    return V.reshape(-1, V.shape[2])


def _widest(wiretap: Wiretap) -> int:
    return int(np.diff(wiretap.network.edges[: wiretap.network.bobs + 1]).max())
