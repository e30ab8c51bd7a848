"""The quantities that a question can name, as one vector in the user's units."""

import math
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy.linalg import block_diag

from ..._linalg import Array, adjoint
from ...model.problem import Problem
from ...model.quantities import Candidate
from ...model.vocabulary import BUILT_IN
from ..fast.stages import Stage
from .kernels import mean_rates, rate_slopes
from .parts import Differentiated, Response, Stiffness
from .quantities import RatesInWhiteNoise, quantities_of, with_slopes

_BITS = 1 / math.log(2)
# The share of a power's weight in the cost that counts as the price of any change in W.
_POWERS = 0.3


class NamedQuantities:
    """The rates come from the problem's usual part. `Question.places` has the vector's layout."""

    def __init__(self, problem: Problem) -> None:
        assert problem.question
        self._problem, self._question = problem, problem.question
        self._rates, self._places = quantities_of(problem.plain), problem.question.places
        antennas, self._first = problem.channels.antennas_by_probe, problem.network.edges[-1]
        self._probe_of = np.repeat(np.arange(len(antennas)), antennas or 0)
        capped = [x.entry for x in problem.question.limits if x.name == "received" and x.side > 0]
        self._is_capped = np.isin(self._probe_of, capped)
        self._probes = slice(self._first, self._first + sum(antennas))

    def at(self, response: Response, W: Array, stage: Stage) -> Differentiated:
        values, back = self._built_in(response, W, stage)
        if not self._question.own:
            return values, back
        with np.errstate(all="ignore"):  # A step to where they are not finite is refused.
            Theta = response.noise[-1:] * self._question.reads_theta
            own, to_design = with_slopes(self._own, W, response.H[:, self._first :], values, *Theta)

        def through_own(slopes: Array) -> tuple[Response, Array]:
            dW, dH, in_values, *dTheta = to_design(slopes[len(values) :])
            slope, in_W = back(slopes[: len(values)] + in_values)
            slope.H[:, self._first :] += dH
            return Response(slope.H, (*slope.noise, *dTheta)), dW + in_W

        return np.concatenate([values, own]), through_own

    def stiffness(self, response: Response, W: Array, goal: Any) -> Stiffness:
        """Each receiver weighs as much as the aim and his limits make him."""
        problem, places, stage = self._problem, self._places, goal.stage
        firm = goal.firmness(values := self.at(response, W, stage)[0])
        bobs, rest = problem.network.bobs, slice(places["antenna_powers"].start, None)
        powers, own = firm[rest] @ abs(values[rest]), slice(places["efficiency"].stop, None)
        if not isinstance(self._rates, RatesInWhiteNoise):
            return Stiffness(0 * response.H[:, :, :1].mT, powers, firm.sum())
        secrecy = firm[:bobs] + firm[3 * bobs] * stage.goal.weights / bobs**stage.goal.minimum
        secrecy += firm[places["efficiency"]] / self._spent(values[places["power"].start])
        secrecy += firm[own] @ abs(values[own]) / (bobs + values[places["rates_bob"]].sum())
        heard, leaks = (_BITS * (secrecy + firm[places[x]]) for x in ("rates_bob", "rates_eve"))
        rows = self._rates.weighted_stiffness(
            response.H[:, : self._first], W, stage, heard, leaks.mean()
        )
        probes = firm[places["received"]][self._probe_of] * self._heard(stage) * problem.count
        quiet = np.eye(response.H.shape[1] - self._first)[: len(probes)] * probes[:, None] ** 0.5
        P = block_diag(rows.P, quiet[None, self._is_capped])
        return Stiffness(P, rows.price + _POWERS * powers, rows.weight + _POWERS * powers / bobs)

    def _built_in(self, response: Response, W: Array, stage: Stage) -> Differentiated:
        problem, places, H, goal = self._problem, self._places, response.H, stage.goal
        noise = response.noise[: len(response.noise) - self._question.reads_theta]
        rates, to_signals = self._rates.at(Response(H[:, : self._first], noise), W, stage)
        means, shares, counted = mean_rates(goal, rates)
        values = np.empty(places["efficiency"].stop)
        values[: len(means)] = _BITS * means
        watts, heard = problem.power / problem.count, self._heard(stage)
        values[places["antenna_powers"]] = by_antenna = watts * np.vecdot(W, W).real.sum(axis=0)
        values[places["power"]] = power = by_antenna.sum()
        if has_probes := len(self._probe_of):
            Y = H[:, self._probes] @ W
            values[places["received"]] = np.bincount(
                self._probe_of, heard * np.vecdot(Y, Y).real.sum(axis=0)
            )
        spent = self._spent(power)
        values[-1] = efficiency = values[places["secrecy_rates"]].sum() / spent

        def back(slopes: Array) -> tuple[Response, Array]:
            in_means = _BITS * slopes[: len(means)]
            in_means[places["secrecy_rates"]] += _BITS * slopes[-1] / spent
            slope, dW = to_signals(rate_slopes(goal, shares, counted, in_means))
            in_power = slopes[places["power"].start]
            in_power -= slopes[-1] * efficiency / (spent * self._question.asked.power_efficiency)
            dW += (2 * watts * (slopes[places["antenna_powers"]] + in_power))[:, None] * W
            if H.shape[1] == self._first:
                return slope, dW
            (dH := np.zeros_like(H))[:, : self._first] = slope.H
            if has_probes:
                dY = (2 * heard * slopes[places["received"]][self._probe_of])[:, None] * Y
                dH[:, self._probes] = dY @ adjoint(W)
                dW += adjoint(H[:, self._probes]) @ dY
            return Response(dH, slope.noise), dW

        return values, back

    def _heard(self, stage: Stage) -> Array:
        """From a probe's squared signal to watts. One with a cap is turned down as Eve is."""
        return self._problem.noises[0] / self._problem.count / stage.attenuation**self._is_capped

    def _spent(self, power: float) -> float:
        asked = self._question.asked
        return (asked.static_power or 1.0) + power / asked.power_efficiency

    def _own(self, W: Array, H: Array, values: Array, Theta: Any = None) -> Array:
        named = _Named(self._places, values)
        design, functions = (
            Candidate(self._problem, W, H, named, lambda: Theta),
            self._question.asked.quantities or {},
        )
        return anp.concatenate(
            [anp.ravel(anp.array(functions[name](design))) for name in self._question.own]
        )


class _Named(dict[str, Any]):
    """The built-in quantities, each cut from their vector only when it is asked for."""

    def __init__(self, places: dict[str, slice], values: Array) -> None:
        self._places, self._values = places, values

    def __missing__(self, name: str) -> Any:
        place = self._places[name]
        return self._values[place if BUILT_IN[name].entries else place.start]
