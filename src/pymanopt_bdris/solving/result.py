"""What `solve`, `compare` and `maximize` hand to the user."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError
from .._linalg import Array, as_stack, norm
from .._threads import single_blas_thread
from ..bounds.certificate import Certificate
from ..circuits.circuit import BuiltSurface, Circuit
from ..methods.run import Design
from ..methods.streams import widened
from ..model.band import Band, ChannelSet
from ..model.pattern import Extent, pattern
from ..model.problem import Problem
from ..model.rates import Rates
from ..model.scenario import Scenario
from ..model.scoring import Simulation, evaluate
from ..model.surface import Surface
from ..model.units import all_hertz
from ..model.variants import with_surface
from ..searches.headroom import gain_of_another_stream
from ..searches.scored import Scored
from . import showing
from .answer import Answer, AnswerWithRates
from .certify import certified
from .settings import NO_CIRCUIT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The figures that every table and file gives for a solve.
RATES = ("secrecy_rate", "rate_bob", "rate_eve", "upper_bound")


@dataclass(frozen=True, eq=False, repr=False)
class RatedAnswer(AnswerWithRates):
    """A design with its rates in bits/s/Hz.

    Attributes:
        secrecy_rate: the weighted sum or minimum of `secrecy_rates`, which has one for each user:
            that is, for each message but a common one.
        messages: as they were solved, in the order of W's columns.
        rate_bob: the Bobs' own rates, added up.
        rate_eve: the best Eve's rate on each message, added up.
        rates_by_channel: the `secrecy_rate` of each subcarrier or draw. The other rates are means.
        value: what was maximised or minimised. By default it is the `secrecy_rate`.
        quantities: each quantity of the design by name, in watts and bits/s/Hz.
        binding: for each limited quantity, whether each entry is at its limit.
        prices: for each limited quantity, the change in `value` for a unit of each entry's limit.
        history: the progress of the best run, as arrays of equal length. Every method records
            "secrecy_rate" and "seconds"; docs/api.md lists the rest.
        circuit: the parts and their values, if the design is for some `hardware`.
        bound_streams: the most streams for each message that `upper_bound` and `certify` allow for.
        settings: the arguments that it was made with, checked and in watts.
        channels: the links that it was made for.
    """

    def certify(self) -> Certificate:
        """Prove how far this design can be from the best one, given its Eve, groups and streams.

        For one Bob with exact channels, this often shows that it is a global optimum. Other
        problems get `upper_bound` back. The bound holds however poor the design is.
        """
        self.settings.check_certifiable()
        if self.certificate is None:
            problem, sent = self._whitened(), np.concatenate([self.W, self.V], axis=-1)
            unit = as_stack(sent) / (norm(sent) or 1)
            surface = None if self.circuit else self.surface  # The proof starts from an ideal one.
            design = Design(unit, surface.renumbered(1), self._multipliers) if surface else None
            certificate, best = certified(problem, design, self.secrecy_rate, self.upper_bound)
            if best and not self.circuit:
                certificate = replace(certificate, improved=self._improved(best, certificate))
            self._keep(certificate)
        return vars(self)["_certificate"]

    def _advice_on_streams(self) -> str:
        """A line for one who left the streams to the default, if more would clearly gain."""
        if self._messages or not (self.converged and self.secrecy_rate and self.settings.is_plain):
            return ""
        problem = self._whitened()
        if self.circuit:  # What an ideal surface would gain says nothing of this one.
            built = BuiltSurface(self.circuit.wiring, self.circuit.admittances, True, self.circuit)
            problem = with_surface(problem, built)
        gain = gain_of_another_stream(problem, self.W, self._surface(), self.secrecy_rate)
        if not gain:
            return ""
        return (
            f"More streams would gain: {problem.streams + 1} give at least {gain:.2g} bits/s/Hz "
            f'more than the default {problem.streams}. With streams="auto" (--streams auto) the '
            f"best number is used. To keep {problem.streams} without this warning, ask for them."
        )

    def _whitened(self) -> Problem:
        return self._problem() if callable(self._problem) else self._problem

    def _keep(self, certificate: Certificate) -> None:
        gap = max(certificate.upper_bound - self.secrecy_rate, 0.0)
        streams, bobs = self.bound_streams, len(self.secrecy_rates)
        vars(self)["_certificate"] = replace(certificate, gap=gap, streams=streams, bobs=bobs)

    def _improved(self, best: Scored, certificate: Certificate) -> Self:
        """This answer with a better design of one stream."""
        problem, idle = self._whitened(), [1] * (self.W.shape[-1] - 1)
        fields = answer_fields(best.with_design(widened(best.run.design, idle)), problem)
        if problem.fixed or self.surface is None:
            fields["surface"] = self.surface
        improved = replace(self, **fields)
        improved._keep(certificate)
        return improved

    def plot(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        against: str = "iterations",
        ax: "Axes | None" = None,
        label: str | None = None,
    ) -> "Figure":
        """How the search went, and the surface that it found, as a Matplotlib figure.

        Args:
            labels: replaces any title, axis label or legend entry, as in `{"Step": "Iteration"}`.
            against: "iterations" or "seconds".
            ax: axes of your own. They get the search alone, and several results can share them.
            label: this result's entry in their legend; by default its method.
        """
        from ..plots.convergence import plot_traces  # Loads Matplotlib.

        if ax is None and label is None:
            return showing.figure(self, "", labels, against)
        name = self.settings.method if label is None else label
        return plot_traces({name: showing.trace(self)}, against, ax, {}, labels)

    def plot_pattern(
        self,
        scenario: Scenario,
        *,
        extent: Extent | None = None,
        channel: int | None = None,
        **text: str,
    ) -> "Figure":
        """Where the design sends its power: against the angle, and over the floor plan.

        Args:
            scenario: the one that the channels were drawn from, with `geometry="exact"`.
            extent: of the floor plan, as (left, right, bottom, top) in metres.
            channel: the number of a subcarrier or draw; by default the middle one.
            **text: a `title`.
        """
        from ..plots.pattern import plot_pattern  # Loads Matplotlib.

        design = self.channels, self.W, self.V, self._surface(), self.messages
        return plot_pattern(pattern(scenario, design, extent, channel), text)

    def _repr_html_(self) -> str:
        return showing.as_html(self)

    def __str__(self) -> str:
        lines = (
            showing.request_lines(self)
            + showing.message_lines(self)
            + showing.assumption_lines(self)
        )
        return repr(self) + "".join(f"\n  {name}: {text}" for name, text in lines)

    def __repr__(self) -> str:
        value = f"value={self.value:.6g}, " * bool(self.settings.maximize or self.settings.minimize)
        return (
            f"{type(self).__name__}({value}secrecy_rate={self.secrecy_rate:.6f}, "
            f"rate_bob={self.rate_bob:.6f}, rate_eve={self.rate_eve:.6f}, "
            f"status={self.status.name})"
        )


def answer_fields(best: Scored, problem: Problem) -> dict[str, Any]:
    """A search's best design in watts, as the fields that every `RatedAnswer` has but its bound."""
    (sent, surface, multipliers), rates = best.run.design, best.rates
    sent, messages = problem.power**0.5 * sent, sent.shape[-1] - problem.network.noise_columns
    sent = sent if isinstance(problem.channels, ChannelSet) else sent[0]
    return rates._asdict() | {
        "W": sent[..., :messages],
        "V": sent[..., messages:],
        "surface": surface.renumbered(problem.sectors),
        "secrecy_rates": np.array(rates.secrecy_rates),
        "rates_by_channel": rates.rates_by_channel,
        "status": best.run.status,
        "history": best.run.history,
        "circuit": best.run.circuit and best.run.circuit.renumbered(problem.sectors),
        "bound_streams": problem.streams,
        "_multipliers": multipliers,
        "_report": best.report,
        "_in_balls": rates if rates._worst else None,
        "_messages": problem.network.traffic and problem.network.messages,
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(RatedAnswer):
    """The answer of `solve`: a design, its rates, and the settings and channels behind them."""

    surface: Surface = field(kw_only=False)

    def under_tolerance(
        self, tolerance: float | str, *, draws: int = 200, seed: int = 0
    ) -> Simulation:
        """The rates of surfaces built from imprecise parts, with W as it was designed.

        Args:
            tolerance: as 0.05 or "5%". Each capacitance, or else admittance, is off by a share that
                is drawn uniformly from within this.
            draws: how many surfaces are built.
            seed: fixes them.
        """
        surfaces = self._circuit().imprecise(tolerance, draws, seed)
        return Simulation.of(map(self._rates_with, surfaces), self._rate_name)

    def across(self, frequencies: ArrayLike) -> Array:
        """The secrecy rate with the varactors at each of these frequencies: hertz, or "2.4GHz".

        The links, the coupling and W stay as they are, so this is the circuit's own bandwidth.
        """
        if isinstance(self.channels, Band):
            raise InputError("This design is for a band already. Read its `rates_by_channel`.")
        circuits = map(self._circuit().at, all_hertz(frequencies).flat)
        rates = [self._rates_with(circuit.surface).secrecy_rate for circuit in circuits]
        return np.reshape(rates, np.shape(frequencies))

    def _circuit(self) -> Circuit:
        if self.circuit is None:
            cure = "Solve with hardware=Hardware(...)." if self.settings.reciprocal else NO_CIRCUIT
            raise InputError(f"This design has no circuit. {cure}")
        return self.circuit

    def _rates_with(self, surface: Surface) -> Rates:
        names = ["noise_bob", "noise_eve", "objective", "weights"]
        names += ["csi_error", "eve_cancels", "outage"]
        given = {name: getattr(self.settings.for_rates(), name) for name in names}
        given["messages"] = self._messages
        if self.settings.access == "rsma":
            given |= {"access": "rsma", "common_rates": self.quantities["common_rates"]}
        with single_blas_thread():
            return evaluate(self.channels, self.W, surface, V=self.V, **given)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome(RatedAnswer):
    """One scheme's answer in `compare`. `surface` is None for WO-RIS.

    `seconds` leaves out any wait for the compiler. It is a fair time only after `warm_up`.
    """

    seconds: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Answer):
    """The answer of `maximize`. `history` is its objective at each iteration."""

    value: float
    history: Array

    def __repr__(self) -> str:
        return f"Optimum(value={self.value:.6g}, status={self.status.name})"
