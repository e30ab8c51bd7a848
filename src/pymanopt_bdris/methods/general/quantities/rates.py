"""The rate in each row of the table of who hears what, in nats, as an array [channel, row]."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.builtins import tuple as traced_tuple

from ...._linalg import Array, adjoint, norms
from ....kernels.stacks import by_columns
from ....model import rates
from ....model.problem import Problem
from ....model.table import interfering
from ...rate_kernel import row_rates, signal_slopes
from ...stages import Stage
from ..parts import Differentiated, Goal, Quantities, Response, Stiffness
from .mmse import receivers, whitener


def rates_part(problem: Problem) -> Quantities:
    return (RatesInCorrelatedNoise if problem.csi.correlated else RatesInWhiteNoise)(problem)


class RatesInWhiteNoise(Quantities):
    """The rates for exact channels or i.i.d. errors. A drawn Eve has rows for each draw."""

    def __init__(self, problem: Problem) -> None:
        self._problem, bob, rows = problem, problem.bob_rows, np.arange(problem.D.shape[1])
        self.can_fuse = not problem.csi.errors
        self.rows = np.concatenate([rows[:bob], np.tile(rows[bob:], problem.csi.eve_draws or 1)])
        self._is_bob = self.rows[None, :, None] < bob

    def at(self, response: Response, W: Array, stage: Stage) -> Differentiated:
        problem, white = self._problem, self.whitening(W, stage)
        Y = (H := self.with_draws(response.H) * white) @ W
        values, gradients = row_rates(stage.goal.table, stage.goal.edges, by_columns(Y))

        def back(slopes: Array) -> tuple[Response, Array]:
            dY = signal_slopes(stage.goal.table, stage.goal.edges, gradients, slopes)
            dY = dY.transpose(1, 2, 0)
            dW, dH = adjoint(H) @ dY, (white * dY) @ adjoint(W)
            if problem.csi.errors:  # Their noise grows with |W|^2 and with |A W|^2.
                along = np.vecdot(dY, Y).real[..., None] * white**2 * louder(stage, self._is_bob)
                along = self._pooled(along)
                dW -= (1 - problem.thermal[:, None]) @ along * W
                dW -= problem.leakage[:, None] @ along * (adjoint(problem.A) @ (problem.A @ W))
            return Response(self._pooled(dH)), dW

        return values, back

    def stiffness(self, response: Response, W: Array, goal: Goal, values: Array) -> Stiffness:
        network = self._problem.network
        weights = goal.stage.goal.weights / network.bobs**network.takes_minimum
        return self.weighted_stiffness(response.H, W, goal.stage, weights, weights.mean())

    def weighted_stiffness(
        self, H: Array, W: Array, stage: Stage, own: Array, leaks: float
    ) -> Stiffness:
        """The stiffness if each message's `own` rate and the Eves' `leaks` have these weights."""
        problem, white = self._problem, self.whitening(W, stage)[:, : H.shape[1]]
        network, table, Y = problem.network, stage.goal.table, white * (H @ W)
        counts, (bobs, eves) = np.diff(table.first), problem.receivers
        P = receivers(problem, Y) * ((own / counts) ** 0.5).repeat(counts)[:, None, None]
        spared = ~interfering(table, slice(P.shape[1]), W.shape[2]).repeat(P.shape[2], axis=0)
        at_eves = np.zeros((len(Y), eves.stop - bobs.stop, Y.shape[1]), complex)
        masks = np.arange(W.shape[2]) >= network.cancels * table.sets.shape[1]
        for rows in network.rows[network.bobs :]:
            hers = slice(rows.start - bobs.stop, rows.stop - bobs.stop)
            at_eves[:, hers, rows] = whitener(Y[:, rows] * masks) * leaks**0.5
        P = np.concatenate([P.reshape(len(Y), -1, Y.shape[1]), at_eves], axis=1)
        prices = (norms(P @ Y) ** 2 / (1 + abs(Y).max(axis=(1, 2)) ** 2))[:, None, None]
        price = prices.mean() if problem.channels.shares_power else prices
        return Stiffness(P * white.mT, price, own.mean(), spared)

    def with_draws(self, H: Array) -> Array:
        if not self._problem.csi.eve_draws:
            return H
        bobs, eves = self._problem.receivers
        return np.concatenate([H[:, bobs], *(H[:, eves] + self._problem.eve_errors)], axis=1)

    def whitening(self, W: Array, stage: Stage) -> Array:
        """What each row is multiplied by, in this stage and with this W."""
        noise = (
            rates.white_noise(self._problem, W)[:, self.rows] if self._problem.csi.errors else 1.0
        )
        return (noise * louder(stage, self._is_bob)) ** -0.5

    def _pooled(self, by_row: Array) -> Array:
        """Each Eve's row, added up over the draws."""
        if not (draws := self._problem.csi.eve_draws):
            return by_row
        bobs, eves = np.split(by_row, [self._problem.bob_rows], axis=1)
        return np.concatenate([bobs, eves.reshape(len(eves), draws, -1, eves.shape[2]).sum(1)], 1)


class RatesInCorrelatedNoise(Quantities):
    """The rates in noise that depends on the surface, as autograd finds them from the model."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def at(self, response: Response, W: Array, stage: Stage) -> Differentiated:
        problem, decoded = self._problem, int(stage.goal.table.first[-1])
        fainter = louder(stage, np.arange(response.H.shape[1])[:, None] < problem.bob_rows) ** -0.5

        def by_row(W: Array, H: Array, *noise: Array) -> Array:
            heard = rates.signals(problem, fainter * (H @ W), W, noise)
            each = rates.row_rates(problem.network, heard, rates.traced_capacity)
            own = anp.reshape(anp.array(each[:decoded]), (decoded, problem.count))
            messages, draws = len(problem.network.decoders), problem.csi.eve_draws or 1
            shape = messages, problem.network.eves, draws, problem.count
            leaks = anp.swapaxes(anp.reshape(anp.array(each[decoded:]), shape), 1, 2)
            return anp.transpose(anp.concatenate([own, anp.reshape(leaks, (-1, problem.count))]))

        return differentiated(by_row, response, W)


def louder(stage: Stage, is_bob: Array) -> Array:
    """By how much each row's noise is raised in this stage."""
    return np.where(is_bob, stage.bob_attenuation, stage.attenuation)


def differentiated(function: Callable[..., Array], response: Response, W: Array) -> Differentiated:
    """Quantities from a `function(W, H, *noise)` that is written with `autograd.numpy`."""
    values, pull = with_slopes(function, W, response.H, *response.noise)

    def back(slopes: Array) -> tuple[Response, Array]:
        dW, dH, *noise = pull(slopes)
        return Response(dH, tuple(noise)), dW

    return np.ascontiguousarray(values), back


def with_slopes(function: Callable[..., Any], *arrays: Array) -> tuple[Any, Callable[..., Any]]:
    """A function's value, and the map from a slope in that to slopes in its arguments.

    Autograd's gradients are the conjugates of these slopes.
    """

    def traced(given: Any) -> Any:
        return traced_tuple(value) if type(value := function(*given)) is tuple else value

    def back(slope: Any) -> list[Array]:
        gradients = vjp(tuple(map(np.conj, slope)) if isinstance(slope, tuple) else np.conj(slope))
        return list(map(np.conj, gradients))

    vjp, value = make_vjp(traced)(arrays)
    return value, back
