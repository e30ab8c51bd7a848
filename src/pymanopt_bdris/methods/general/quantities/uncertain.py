"""The rates against Eves whose links are uncertain. `model/worst_case.py` explains the arrays."""

from collections.abc import Callable

import numpy as np

from ...._linalg import Array, adjoint, as_stack
from ....model.problem import Problem
from ....model.worst_case import ErrorLayout, grams
from ...stages import Stage
from ..parts import Differentiated, Goal, Quantities, Response, Stiffness
from .leakage import leakage_of
from .rates import rates_part

# This share of a signal's power is added in every direction, so that its root has a slope.
_FLOOR = 1e-7


def quantities_of(problem: Problem) -> Quantities:
    return RatesWithUncertainEve(problem) if problem.has_uncertain_eve else rates_part(problem)


class RatesWithUncertainEve(Quantities):
    """The rates on the estimated links, with the Eves' replaced by their `Leakage`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._leaks = problem, leakage_of(problem)
        self._nominal = rates_part(problem.nominal)
        self._layout: ErrorLayout | None = None

    def at(self, response: Response, W: Array, stage: Stage) -> Differentiated:
        if not self._layout:
            self.add_worst_cases(response, W, stage)
        assert self._layout
        layout, eves, decoded = self._layout, self._problem.receivers[1], stage.goal.table.first[-1]
        signals, fainter = layout.signals(W, response.noise), stage.attenuation**-0.5
        roots, to_grams = _roots(grams(signals))
        values, to_signals = self._nominal.at(response, W, stage)
        known = layout.known(response.H @ W)
        leaks, to_parts = self._leaks.at(fainter * known, fainter * roots, stage)
        values[:, decoded:] = leaks.reshape(len(leaks), -1)

        def back(slopes: Array) -> tuple[Response, Array]:
            slope, dW = to_signals(slopes * (np.arange(slopes.shape[1]) < decoded))
            in_leaks = slopes[:, decoded:].reshape(leaks.shape)
            in_known, in_roots = (fainter * each for each in to_parts(in_leaks))
            dY = ((layout.rows.mT @ in_known).sum(axis=2) @ layout.columns.mT).sum(axis=1)
            slope.H[:, eves] += dY @ adjoint(W)
            dW, noise = dW + adjoint(response.H[:, eves]) @ dY, slope.noise
            by_error = layout.maps(response.noise), signals, to_grams(in_roots)
            for M, S, in_gram in zip(*by_error, strict=True):
                dS = (S @ in_gram @ layout.columns.mT).sum(axis=1)
                dW += dS if M is None else adjoint(as_stack(M)) @ dS
                added = zip(noise, response.noise, strict=True)
                noise = tuple(x + dS @ adjoint(W) if each is M else x for x, each in added)
            return Response(slope.H, noise), dW

        return values, back

    def add_worst_cases(self, response: Response, W: Array, stage: Stage) -> float:
        """Add worse errors, and fix the errors' covariances until the next call."""
        if self._problem.csi.correlated or not self._layout:
            self._layout = ErrorLayout(self._problem, W.shape[2], response.noise)
        layout, W = self._layout, W / stage.attenuation**0.5
        roots = _roots(grams(layout.signals(W, response.noise)))[0]
        overlooked = self._leaks.add_worst_cases(layout, layout.known(response.H @ W), roots)
        return float(np.sum(np.maximum(overlooked, 0))) / len(W)

    def stiffness(self, response: Response, W: Array, goal: Goal, values: Array) -> Stiffness:
        return self._nominal.stiffness(response, W, goal, values)


def _roots(grams: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The Gram matrices' roots, and the map from their slopes to twice those of the matrices."""
    values, U = np.linalg.eigh(grams)
    values = np.sqrt(values.clip(0) + _FLOOR * values.sum(-1, keepdims=True) + 1e-200)

    def back(in_roots: Array) -> Array:
        """The slopes in the Gram matrices G. A root changes by the dR with dR R + R dR = dG."""
        inner = adjoint(U) @ (in_roots + adjoint(in_roots)) @ U
        inner /= values[..., None] + values[..., None, :]
        floor = _FLOOR * np.einsum("...ii->...", inner)[..., None, None] * np.eye(U.shape[-1])
        return np.moveaxis(U @ inner @ adjoint(U) + floor, 2, 0)

    return (U * values[..., None, :]) @ adjoint(U), back
