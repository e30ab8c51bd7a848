"""Quantities at receivers whose links are uncertain. `model/error_layout.py` has the arrays."""

from collections.abc import Callable

import numpy as np

from ...._linalg import Array, adjoint, as_stack
from ....model.conditions import Conditions
from ....model.error_layout import ErrorLayout, grams
from ....model.problem import Problem
from ...stages import Stage
from ..parts import Differentiated, Goal, Quantities, Response, Stiffness
from .outage import JointQuantiles, Quantile
from .rates import rates_part
from .worst import Statistic, WorstBobByFormula, WorstEveByFormula, WorstFound

# This share of a signal's power is added in every direction, so that its root has a slope.
_FLOOR = 1e-7


def quantities_of(problem: Problem, asked: Conditions | None = None) -> Quantities:
    return RobustRates(problem, asked) if problem.is_robust else rates_part(problem)


class RobustRates(Quantities):
    """The rates on the estimated links, with those of uncertain receivers `UnderErrors`."""

    def __init__(self, problem: Problem, asked: Conditions | None) -> None:
        self._nominal, network = rates_part(problem.nominal), problem.network
        decoded, has_target = int(network.decoders.sum()), bool(asked and asked.secrecy_target)
        if network.outage and ("b" in network.uncertain or has_target):
            names_eve = bool(asked and any(name == "rates_eve" for _, name in asked.named))
            joint = UnderErrors(problem, "be", JointQuantiles(problem, names_eve, has_target))
            self._parts, self._is_whole = [(joint, slice(None))], True
        else:
            rows = {"b": slice(decoded), "e": slice(decoded, None)}
            self._parts = [(UnderErrors(problem, end), rows[end]) for end in network.uncertain]
            self._is_whole = network.uncertain == "b" + "e" * bool(network.eves)

    def at(self, response: Response, W: Array, stage: Stage) -> Differentiated:
        parts = [] if stage.is_trusting else self._parts
        found = [(*part.at(response, W, stage), rows) for part, rows in parts]
        if parts and self._is_whole:
            values = np.hstack([each for each, *_ in found])
        else:
            values, to_exact = self._nominal.at(response, W, stage)
            is_exact = np.ones(values.shape[1])
            for each, _, rows in found:
                values[:, rows], is_exact[rows] = each, 0
            found.append((values, lambda slopes: to_exact(slopes * is_exact), slice(None)))

        def back(slopes: Array) -> tuple[Response, Array]:
            each, in_W = zip(*(to_design(slopes[:, x]) for _, to_design, x in found), strict=True)
            added = [0 * x for x in response.noise], *(x.noise for x in each if x.noise)
            noise = tuple(np.sum(x, axis=0) for x in zip(*added, strict=True))
            return Response(np.sum([x.H for x in each], axis=0), noise), np.sum(in_W, axis=0)

        return values, back

    def add_worst_cases(self, response: Response, W: Array, stage: Stage) -> float:
        parts = () if stage.is_trusting else self._parts
        return sum(part.add_worst_cases(response, W, stage) for part, _ in parts)

    def stiffness(self, response: Response, W: Array, goal: Goal, values: Array) -> Stiffness:
        return self._nominal.stiffness(response, W, goal, values)


class UnderErrors(Quantities):
    """A `Statistic` of the rates at one `end` of the links, as an `ErrorLayout` arranges them."""

    def __init__(self, problem: Problem, end: str, statistic: Statistic | None = None) -> None:
        self._problem, self._end = problem, end
        self._layout: ErrorLayout | None = None
        self._statistic = statistic or _statistic_for(problem, end)

    def at(self, response: Response, W: Array, stage: Stage) -> Differentiated:
        if not self._layout:
            self.add_worst_cases(response, W, stage)
        layout = self._layout
        assert layout
        H, signals = response.H[:, layout.heard], layout.signals(W, response.noise)
        (roots, to_grams), fainter = _roots(grams(signals)), self._fainter(stage)
        values, to_parts = self._statistic.at(fainter * layout.known(H @ W), fainter * roots, stage)

        def back(slopes: Array) -> tuple[Response, Array]:
            in_known, in_roots = to_parts(fainter * slopes.reshape(values.shape))
            dY = ((layout.rows.mT @ in_known).sum(axis=2) @ layout.columns.mT).sum(axis=1)
            (dH := np.zeros_like(response.H))[:, layout.heard] = dY @ adjoint(W)
            dW, noise = adjoint(H) @ dY, tuple(0 * each for each in response.noise)
            by_error = layout.maps(response.noise), signals, to_grams(in_roots)
            for M, S, in_gram in zip(*by_error, strict=True):
                dS = (S @ in_gram @ layout.columns.mT).sum(axis=1)
                dW += dS if M is None else adjoint(as_stack(M)) @ dS
                added = zip(noise, response.noise, strict=True)
                noise = tuple(x + dS @ adjoint(W) if each is M else x for x, each in added)
            return Response(dH, noise), dW

        return values.reshape(len(values), -1), back

    def add_worst_cases(self, response: Response, W: Array, stage: Stage) -> float:
        """Add worse errors, and fix the errors' covariances until the next call."""
        if self._problem.csi.correlated or not self._layout:
            self._layout = ErrorLayout(self._problem, W.shape[2], response.noise, self._end)
        layout, W = self._layout, W * self._fainter(stage)
        roots = _roots(grams(layout.signals(W, response.noise)))[0]
        known = layout.known(response.H[:, layout.heard] @ W)
        overlooked = self._statistic.add_worst_cases(layout, known, roots)
        return float(np.sum(np.maximum(overlooked, 0))) / len(W)

    def _fainter(self, stage: Stage) -> float:
        return {"b": stage.bob_attenuation, "e": stage.attenuation}.get(self._end, 1.0) ** -0.5


def _statistic_for(problem: Problem, end: str) -> Statistic:
    if problem.has_formula(end):
        return WorstBobByFormula() if end == "b" else WorstEveByFormula()
    return WorstFound(problem) if problem.network.bounded else Quantile(problem)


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
