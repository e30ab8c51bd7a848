"""Whom to serve for the highest sum: a quick guess at what each change of choice would gain.

Each stream is a row g of the uplink. Adding one raises the others' errors, and removing one lowers
them, both by a rank-one formula. A newcomer's row is a guess, since the surface has yet to be aimed
at him: his direct link, and what his link from the surface can add in the freest direction.
"""

from collections.abc import Iterator

import numpy as np

from ...._linalg import Array, Rng, adjoint, gram_function
from ....model.problem import Problem
from ..beamformers.uplink import strongest_combiners
from ..quantities.mmse import mean_square_errors

# Streams to serve, in rising order.
Served = tuple[int, ...]
# The most streams that are thought of for removal, and the most newcomers for each.
_LEAVING, _JOINING = 12, 24
# Steps of the power method, to find where most reaches the surface and least those who are served.
_ITERATIONS = 4


class Guesses:
    """Guesses whom to serve. Each Bob offers a stream along each of his strongest combiners."""

    def __init__(self, problem: Problem) -> None:
        network, self.combiners = problem.network, strongest_combiners(problem)
        bobs = np.arange(len(self.combiners)) // problem.streams
        rows = np.array(network.edges)[bobs, None] + np.arange(self.combiners.shape[1])
        rows = np.minimum(rows, len(problem.single.D) - 1)
        links = problem.D[0, rows].mT, problem.F[0, rows].mT
        self._D, F = (np.vecdot(self.combiners[:, None], link) for link in links)
        self._outgoing = np.linalg.norm(F.reshape(len(F), problem.groups, -1), axis=2)
        self._generic = np.exp(1j * np.arange(problem.antennas) ** 2)  # lines up with nothing
        self._problem, self.weights = problem, np.array(network.weights)[bobs] / network.unit

    def greedy(self, rng: Rng, jitter: float) -> Served:
        """Add the best newcomer in turn. `jitter` blurs each choice, in nats."""
        served: list[int] = []
        rows, reached = self._D[:0], -np.inf
        while len(served) < min(self._D.shape):
            sums, guessed = self._joined(served, rows)
            newcomer = int(np.argmax(sums + jitter * self.weights * rng.gumbel(size=len(sums))))
            if sums.max() <= reached:
                break
            served, reached = [*served, newcomer], sums[newcomer]
            rows = np.vstack([rows, guessed[newcomer]])
        return tuple(sorted(served))

    def neighbours(self, served: Served, rows: Array) -> list[tuple[float, Served]]:
        """Choices with one stream more, fewer or exchanged, by their guessed gain in nats.

        `rows` are those of the served streams, at unit power.
        """
        here, found = self._sum(list(served), rows), list(self._with_newcomers(list(served), rows))
        count = len(served)
        weights = self.weights[list(served)]
        if count > 1:
            powers = weights / (weights.sum() - weights.mean())
            E = _errors(rows * powers[:, None] ** 0.5)
            errors = E.diagonal().real
            after = errors[:, None] - abs(E) ** 2 / errors + np.eye(count)  # Row s without column k
            sums = -weights @ np.log(np.maximum(after, 1e-30))
        for k in np.argsort(-sums)[:_LEAVING] if count > 1 else [0]:
            rest = [*served[:k], *served[k + 1 :]]
            found += [(sums[k], tuple(rest))] if rest else []
            if count < len(self._D):
                found += self._with_newcomers(rest, np.delete(rows, k, axis=0))
        return sorted([(total - here, x) for total, x in found if x != served], reverse=True)

    def _with_newcomers(self, served: list[int], rows: Array) -> Iterator[tuple[float, Served]]:
        if len(served) < min(self._D.shape):
            sums = self._joined(served, rows)[0]
            for newcomer in np.argsort(-sums)[: min(_JOINING, len(sums) - len(served))].tolist():
                yield sums[newcomer], tuple(sorted([*served, newcomer]))

    def _sum(self, served: list[int], rows: Array) -> float:
        weights = self.weights[served]
        E = _errors(rows * (weights / weights.sum())[:, None] ** 0.5)
        return float(-weights @ np.log(E.diagonal().real))

    def _joined(self, served: list[int], rows: Array) -> tuple[Array, Array]:
        """For each stream, the sum in nats if it joined, and its row. Power goes by weight."""
        weights, A, count = self.weights[served], self._problem.single.A, len(served) + 1
        G = rows * (weights / (weights.sum() or 1) * (1 - 1 / count))[:, None] ** 0.5
        room = gram_function(G, lambda gains: (1 + gains) ** -0.5)  # that those served leave
        freest = self._generic
        for _ in range(_ITERATIONS):
            freest = room(room(adjoint(A) @ (A @ freest) + 1e-30 * self._generic))
            freest /= np.linalg.norm(freest)
        incident = np.linalg.norm((A @ freest).reshape(self._problem.groups, -1), axis=1)
        # A group serves as many streams as half its elements without loss.
        reach = min(1.0, (1 + self._problem.block_shape[-1] / 2) / (1 + count)) ** 0.5
        aimed = reach * (self._outgoing @ incident) * np.exp(1j * np.angle(self._D @ freest))
        guessed = self._D + np.outer(aimed, freest.conj())
        own = adjoint(room(adjoint(guessed))) / count**0.5
        sinr = (abs(own) ** 2).sum(axis=1)
        errors = _errors(G).diagonal().real + abs(own @ room(adjoint(G))) ** 2 / (1 + sinr[:, None])
        sums = self.weights * np.log1p(sinr) - np.log(errors) @ weights
        sums[served] = -np.inf
        return sums, guessed


def _errors(G: Array) -> Array:
    return mean_square_errors(G)[2](np.eye(len(G))) if len(G) else np.eye(0)
