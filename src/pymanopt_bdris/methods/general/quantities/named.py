"""The quantities that a request can name, as one vector in the user's units."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np

from ...._linalg import Array, adjoint, block_diagonal
from ....kernels.stacks import by_columns
from ....model.problem import Problem
from ....model.quantities import Candidate
from ....model.rates import objective_by_draw
from ....model.request import Request
from ....model.splitting import best_shares
from ....model.vocabulary import BUILT_IN
from ...stages import Stage
from ..parts import Differentiated, Goal, Quantities, Response, Stiffness
from .named_kernels import BITS, PowerUnits, built_in, built_in_slopes, spent
from .noise_antennas import widened
from .outage import smooth_outage
from .rates import RatesInWhiteNoise, with_slopes
from .uncertain import UnderErrors, quantities_of

# The share of a power's weight in the cost that counts as the price of any change in W.
_POWERS = 0.3

_Back = Callable[[Array], tuple[Response, Array, Array]]
_WithShares = tuple[Array, _Back]


class NamedQuantities(Quantities):
    """Every quantity by name, as one vector. `Request.places` has its layout.

    Attributes:
        shares: each user's fraction of the common message, or none without rate splitting.
    """

    def __init__(self, problem: Problem, request: Request) -> None:
        self._problem, self._request = problem, request
        plain = problem.plain
        if problem.amplifiers and problem.csi.correlated:
            plain = plain.with_noise_antennas(problem.D.shape[1] + 1)
        self.rates, self._places = quantities_of(plain, request.asked), request.places
        self._at_probes = UnderErrors(problem, "p") if "p" in problem.network.uncertain else None
        self._usual = RatesInWhiteNoise(plain.nominal if plain.is_robust else plain)
        is_exact = not (problem.csi.errors or problem.csi.eve_draws)
        self.can_fuse = is_exact and not (request.own or request.asked.secrecy_target)
        users = problem.network.users
        self.shares = np.full(users * (problem.network.access == "rsma"), 1 / users)
        antennas, self._first = problem.channels.antennas_by_probe, problem.network.edges[-1]
        self._probe_of = np.repeat(np.arange(len(antennas)), antennas or 0)
        self._is_capped = request.limited_probes(1)[self._probe_of]
        self._probes = slice(self._first, self._first + sum(antennas))

    def at(self, response: Response, W: Array, stage: Stage) -> Differentiated:
        values, back = self.at_shares(response, W, self.shares, stage)
        return values, lambda slopes: back(slopes)[:2]

    def at_shares(self, response: Response, W: Array, shares: Array, stage: Stage) -> _WithShares:
        """The values for these shares of a common message. The map has the slope in them too."""
        values, back = self._built_in(response, W, shares, stage)
        if self._at_probes and not stage.is_trusting:
            values, back = self._with_worst_received(values, back, response, W, stage)
        if not self._request.own:
            return values, back
        with np.errstate(all="ignore"):  # A step to where they are not finite is refused.
            Theta = response.noise[-1:] * self._request.reads_theta
            own, to_design = with_slopes(self._own, W, response.H[:, self._first :], values, *Theta)

        def through_own(slopes: Array) -> tuple[Response, Array, Array]:
            dW, dH, in_values, *dTheta = to_design(slopes[len(values) :])
            slope, in_W, in_shares = back(slopes[: len(values)] + in_values)
            slope.H[:, self._first :] += dH
            return Response(slope.H, (*slope.noise, *dTheta)), dW + in_W, in_shares

        return np.concatenate([values, own]), through_own

    def best_shares(self, response: Response, W: Array, stage: Stage) -> Array:
        """The shares of the common message that suit this design."""
        none, whole = (self._built_in(response, W, self.shares**0 * x, stage)[0] for x in (0, 1))
        places = {name: self._places[name] for name in ("secrecy_rates", "rates_bob", "rates_eve")}
        rates = {x: np.append(none[at], (whole - none)[at.start]) for x, at in places.items()}
        return best_shares(self._problem, rates)

    def add_worst_cases(self, response: Response, W: Array, stage: Stage) -> float:
        if not self._problem.is_robust:
            return 0.0
        at_probes = self._at_probes.add_worst_cases(response, W, stage) if self._at_probes else 0.0
        response, W, _, _ = widened(self._problem, response, W)
        return at_probes + self.rates.add_worst_cases(self._of_receivers(response), W, stage)

    def stiffness(self, response: Response, W: Array, goal: Goal, values: Array) -> Stiffness:
        """What a change in W costs, with each receiver weighted by the aim and by his limits."""
        problem, places, stage = self._problem, self._places, goal.stage
        firm = goal.curvatures(values)
        units = self.units(stage)
        bobs, rest = problem.network.users, slice(places["antenna_powers"].start, None)
        powers, own = firm[rest] @ abs(values[rest]), slice(places["efficiency"].stop, None)
        if problem.has_correlated_noise:
            return Stiffness(0 * response.H[:, :, :1].mT, powers, firm.sum())
        secrecy = firm[:bobs] + firm[3 * bobs] * stage.goal.weights / bobs**stage.goal.minimum
        secrecy += firm[places["efficiency"]] / spent(units, values[places["total_power"].start])
        secrecy += firm[own] @ abs(values[own]) / (bobs + values[places["rates_bob"]].sum())
        heard, leaks = (BITS * (secrecy + firm[places[x]]) for x in ("rates_bob", "rates_eve"))
        if self.shares.size:
            heard = np.append(heard, self.shares @ (heard + BITS * firm[3 * bobs + 1 :][:bobs]))
        (H, _), W, _, _ = widened(problem, response, W)
        rows = self._usual.weighted_stiffness(H[:, : self._first], W, stage, heard, leaks.mean())
        probes = firm[places["received"]][self._probe_of] * units.heard * problem.count
        quiet = np.eye(response.H.shape[1] - self._first)[: len(probes)] * probes[:, None] ** 0.5
        P = block_diagonal(rows.P, quiet[None, self._is_capped]) if quiet.shape[1] else rows.P
        price, weight = rows.price + _POWERS * powers, rows.weight + _POWERS * powers / bobs
        return Stiffness(P, price, weight, rows.spared)

    def units(self, stage: Stage) -> PowerUnits:
        """The factors that give watts. A capped probe is turned down as Eve is."""
        problem, asked = self._problem, self._request.asked
        heard = problem.noises[0] / problem.count / stage.attenuation**self._is_capped
        costs = asked.static_watts, float(asked.power_efficiency)
        return PowerUnits(
            problem.power / problem.count, problem.alice_of, heard, self._probe_of, *costs
        )

    def _of_receivers(self, response: Response) -> Response:
        return Response(response.H[:, : self._first], response.noise)

    def _built_in(self, response: Response, W: Array, shares: Array, stage: Stage) -> _WithShares:
        response, sent, surface_power, to_design = widened(self._problem, response, W)
        H, goal, units = response.H, stage.goal, self.units(stage)
        rates, to_signals = self.rates.at(self._of_receivers(response), sent, stage)
        rows = len(goal.table.rows)
        rates, by_draw = np.ascontiguousarray(rates[:, :rows]), rates[:, rows:]
        signals = by_columns(W), by_columns(H[:, self._probes] @ sent)
        found = built_in(units, goal, rates, shares, *signals, surface_power)
        values, to_rates = found[0], None
        if target := self._request.asked.secrecy_target:
            drawn, to_rates = with_slopes(self._by_draw, values, by_draw, shares)
            outage, in_drawn = smooth_outage(drawn, target)
            values = np.append(values, outage)

        def back(slopes: Array) -> tuple[Response, Array, Array]:
            if to_rates:
                in_values, in_draws, by_outage = to_rates(slopes[-1] * in_drawn)
                slopes = slopes[:-1] + in_values
            in_rates, in_shares, *in_signals, in_power = built_in_slopes(
                units, goal, found, shares, *signals, slopes
            )
            if to_rates:
                in_rates, in_shares = np.hstack([in_rates, in_draws]), in_shares + by_outage
            slope, dW = to_signals(in_rates)
            in_W, dY = (x.transpose(1, 2, 0) for x in in_signals)
            dH = np.zeros_like(H)
            dH[:, : self._first], dH[:, self._probes] = slope.H, dY @ adjoint(sent)
            dW = dW + adjoint(H[:, self._probes]) @ dY
            slope, dW = to_design(Response(dH, slope.noise), dW, in_power)
            return slope, dW + in_W, in_shares

        return values, back

    def _by_draw(self, values: Array, by_draw: Array, shares: Array) -> Any:
        """The `secrecy_rate` on each draw. Without draws, the one rate stands for them."""
        if not by_draw.size:
            return values[self._places["secrecy_rate"]]
        network = self._problem.network
        margins = anp.reshape(by_draw, (len(by_draw), len(network.decoders), -1))
        return objective_by_draw(network, anp.swapaxes(margins, 0, 1), shares)

    def _with_worst_received(
        self, values: Array, back: _Back, response: Response, W: Array, stage: Stage
    ) -> _WithShares:
        """The values with the probes' powers under their errors, in place of the estimated ones."""
        assert self._at_probes
        rates, to_design = self._at_probes.at(Response(response.H), W, stage)
        place, firsts = self._places["received"], np.diff(self._probe_of, prepend=-1) > 0
        watts, values = self.units(stage).heard[firsts], values.copy()
        values[place] = watts * np.expm1(rates).sum(axis=0)

        def through_probes(slopes: Array) -> tuple[Response, Array, Array]:
            at_probes, in_W = to_design(slopes[place] * watts * np.exp(rates))
            (others := slopes.copy())[place] = 0
            slope, dW, in_shares = back(others)
            return slope._replace(H=slope.H + at_probes.H), dW + in_W, in_shares

        return values, through_probes

    def _own(self, W: Array, H: Array, values: Array, Theta: Any = None) -> Array:
        named = _Named(self._places, values)
        design = Candidate(self._problem, W, H, named, lambda: Theta)
        functions = self._request.asked.quantities or {}
        return anp.concatenate(
            [anp.ravel(anp.array(functions[name](design))) for name in self._request.own]
        )


class _Named(dict[str, Any]):
    """The built-in quantities, each cut from their vector only when it is asked for."""

    def __init__(self, places: dict[str, slice], values: Array) -> None:
        self._places, self._values = places, values

    def __missing__(self, name: str) -> Any:
        place = self._places[name]
        return self._values[place if BUILT_IN[name].entries else place.start]
