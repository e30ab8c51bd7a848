"""A design in watts, with its rates and the figures that follow from them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, InputWarning, whole_number
from .._linalg import Array, as_stack, norm, side_by_side
from .._statistics import outage
from ..bounds.certificate import Certificate, with_streams
from ..circuits.circuit import Circuit
from ..methods.run import Design, Run, Status
from ..model.band import Band, frequencies_for_varactors, powers_of
from ..model.conditions import MEDIAN
from ..model.draws import OUTAGE_DRAWS
from ..model.error_models import with_error_model_for, with_validation_draws
from ..model.estimation import balls_in
from ..model.messages import Message, Messages
from ..model.network import Network, name_of_rate, network_of
from ..model.orders import with_messages
from ..model.problem import Problem
from ..model.rates import Rates
from ..model.request import ConstraintReport
from ..model.sectors import at_ports
from ..model.surface import REFERENCE_IMPEDANCE, Surface, check_dense
from ..model.trial import build_problem
from ..model.variants import without_surface
from ..model.worst_channels import worst_channels
from ..searches.scored import Scored, score
from .settings import NO_CIRCUIT, Settings


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A feasible design, and why the search for it ended.

    Attributes:
        W: the beamformer, with Nt rows and each message's streams in turn. For a band or a fading,
            W and V have a first axis for the channels.
        V: the precoder of artificial noise, with Nt rows and perhaps no columns.
        surface: Theta in factored form; `surface @ X` applies it without building it.
        status: a `Status`, whose `message` says what to do next.
    """

    W: Array
    surface: Surface | None
    V: Array = field(kw_only=True)
    status: Status = field(kw_only=True)
    _multipliers: Array | None = field(default=None, kw_only=True)

    @property
    def converged(self) -> bool:
        """Whether the search ended as it should."""
        return self.status.is_success

    @property
    def power(self) -> float:
        """The power of W and V together, in watts. It is at most the `power` of `solve`."""
        return float(self.powers_by_channel.mean())

    @property
    def powers_by_channel(self) -> Array:
        """The power on each subcarrier or draw, in watts. `power` is their mean."""
        return powers_of(self.W) + powers_of(self.V)

    @property
    def noise_share(self) -> float:
        """The fraction of `power` that goes to artificial noise."""
        return float(powers_of(self.V).mean()) / (self.power or 1)

    @property
    def gain(self) -> float:
        """The most by which the amplifiers, or a passive surface, multiply the power of a wave."""
        surface = self._surface()
        return float(surface.gains[: surface.active_groups or None].max())

    @cached_property
    def Theta(self) -> Array:
        """The scattering matrix, M x M, built when first read."""
        return self._surface().dense()

    def susceptance(self, reference_impedance: float = REFERENCE_IMPEDANCE) -> Array:
        """The matrix B, in siemens, that realises Theta. See `Surface.susceptance`."""
        return self._surface().susceptance(reference_impedance)

    def _surface(self) -> Surface:
        if self.surface is None:
            raise InputError("This design has no surface.")
        return self.surface


@dataclass(frozen=True, eq=False, repr=False)
class AnswerWithRates(Answer):
    """The figures of a `RatedAnswer`, which explains them and adds the means to show them."""

    secrecy_rate: float
    rate_bob: float
    rate_eve: float
    secrecy_rates: Array = field(kw_only=True)
    rates_by_channel: Array = field(kw_only=True)
    history: dict[str, Array] = field(kw_only=True)
    circuit: Circuit | None = field(default=None, kw_only=True)
    bound_streams: int = field(kw_only=True)
    settings: Settings = field(kw_only=True)
    channels: Any = field(kw_only=True)
    # False if kernels ran as plain Python, so that its times say nothing of the method.
    _is_timed: bool = field(default=True, kw_only=True)
    _report: ConstraintReport | None = field(default=None, kw_only=True)  # if a request was posed
    _messages: Messages | None = field(default=None, kw_only=True)  # unless they are a broadcast
    _in_balls: Rates | None = field(default=None, kw_only=True)  # as the search found them
    _bound: float | Callable[[], float] = field(kw_only=True)
    _problem: Problem | Callable[[], Problem] = field(kw_only=True)

    @cached_property
    def Theta(self) -> Array:
        """The scattering matrix: M x M, or L M x L M for L sectors.

        Varactors on a band have one for each subcarrier.
        """
        surface = self._surface()
        if not (isinstance(self.channels, Band) and surface.is_dispersive):
            return surface.dense()
        check_dense(int(surface.ports * len(self.channels) ** 0.5))
        return np.stack([surface.at(f).dense() for f in frequencies_for_varactors(self.channels)])

    def susceptance(self, reference_impedance: float = REFERENCE_IMPEDANCE) -> Array:
        """The matrix B, in siemens, that realises Theta. See `Surface.susceptance`."""
        if not self.settings.reciprocal:
            raise InputError(f"This design has reciprocal=False. {NO_CIRCUIT}")
        return super().susceptance(reference_impedance)

    @property
    def messages(self) -> list[Message]:
        """The messages in the order of W's columns, with their streams and order of decoding."""
        return self._network.as_solved(self.W.shape[-1] + self.V.shape[-1])

    @cached_property
    def _network(self) -> Network:
        network = network_of(self.channels, self.settings)._replace(noise_columns=self.V.shape[-1])
        return network.with_traffic(messages=self._messages) if self._messages else network

    @property
    def value(self) -> float:
        """What was maximised or minimised."""
        return self.secrecy_rate if self.settings.wants_secrecy else self._reported.value

    @property
    def quantities(self) -> dict[str, Any]:
        """Each quantity of the design by name, in watts and bits/s/Hz."""
        return self._reported.quantities

    @property
    def surface_power(self) -> float:
        """What the amplifiers send out, signal and noise together, in watts."""
        return float(self.quantities["surface_power"]) if self.settings.amplifiers else 0.0

    @property
    def binding(self) -> dict[str, Any]:
        """For each limited quantity, whether each entry is at its limit."""
        return self._reported.binding

    @property
    def prices(self) -> dict[str, Any]:
        """For each limited quantity, the change in `value` for a unit of each entry's limit."""
        return self._reported.prices

    @cached_property
    def _reported(self) -> ConstraintReport:
        if self._report:
            return self._report
        found = self._scored().report
        assert found
        return found

    @property
    def sampling_error(self) -> float:
        """With an `outage`, the standard error of `secrecy_rate`. Otherwise 0."""
        return self._uncertain_rates.sampling_error if self.settings.outage else 0.0

    @property
    def is_proved(self) -> bool | None:
        """With a `Bounded` error: whether the rates are proved to hold, or are the worst found."""
        return self._uncertain_rates.is_proved if balls_in(self.settings.csi_error) else None

    @cached_property
    def worst_channels(self) -> list[Any]:
        """With a `Bounded` error: for each message, the channels on which it does worst."""
        if not balls_in(self.settings.csi_error):
            raise InputError("Only a design for a Bounded error has worst channels.")
        problem, (W, surface, _) = self._as_design_for(self.settings.for_rates())
        if not (problem := problem.plain).is_robust:
            return [self.channels] * len(self.messages)
        problem = with_error_model_for(problem, reflect := problem.reflection(surface))
        return worst_channels(problem, W, reflect, self._uncertain_rates._worst)

    def secrecy_outage(self, target: ArrayLike, draws: int = OUTAGE_DRAWS) -> Any:
        """The probability of a `secrecy_rate` below `target`, over draws of all of `csi_error`.

        `target` may be an array. The channels of a band or a fading share the `draws` out.
        """
        each = -(-whole_number("draws", draws, most=10**7) // len(as_stack(self.W)))
        settings = replace(self.settings.for_rates(), outage=MEDIAN, eve_draws=each)
        problem, design = self._as_design_for(settings)
        if balls_in(settings.csi_error) or not problem.csi.eve_draws:
            raise InputError("A secrecy outage needs a random csi_error, and no Bounded one.")
        if problem.network.access == "rsma":
            network = problem.network.with_traffic(shares=self._scored().rates._shares)
            problem = replace(problem, network=network)
        drawn = score(problem.with_csi(eve_draws=each), Run(design, self.status, {})).rates._by_draw
        shares = outage(drawn.ravel(), target)
        return shares if shares.ndim else float(shares)

    @cached_property
    def _uncertain_rates(self) -> Rates:
        return self._in_balls or self._scored(self.settings.for_rates()).rates

    def _scored(self, settings: Settings | None = None) -> Scored:
        problem, design = self._as_design_for(settings or self.settings, in_full=settings is None)
        return score(problem, Run(design, self.status, {}))

    def _as_design_for(self, settings: Settings, in_full: bool = False) -> tuple[Problem, Design]:
        """The problem with these settings and with validation draws, and this design for it."""
        if self._network.alices == 1:
            settings = replace(settings, artificial_noise=self.V.shape[-1])
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            problem = with_messages(build_problem(self.channels, settings, in_full), self._messages)
        if self.surface is None:
            problem = without_surface(problem)
        W = as_stack(np.concatenate([self.W, self.V], axis=-1)) / problem.power**0.5
        surface = self.surface or Surface.as_given(np.ones((problem.elements, 1, 1)))
        return with_validation_draws(problem), Design(W, surface)

    @cached_property
    def upper_bound(self) -> float:
        """No design with up to `bound_streams` has a higher secrecy rate. It is found when read.

        It is infinite if none is known, as for an `outage` with errors on the Bobs' links.
        """
        return self._bound() if callable(self._bound) else self._bound

    @property
    def sector_shares(self) -> Array:
        """The share of the energy at the surface that leaves it in each sector.

        With amplifiers, it is the share of all the signal that leaves.
        """
        surface, sent = self._surface(), np.concatenate([self.W, self.V], axis=-1)
        Z = surface @ (X := side_by_side(at_ports(self.channels, sent)))
        whole = norm(Z if surface.active_groups else X) ** 2
        return (abs(Z.reshape(surface.sectors, -1)) ** 2).sum(axis=1) / (whole or 1)

    @property
    def certificate(self) -> Certificate | None:
        """What `certify` returned, or what a result file kept. None until then."""
        return vars(self).get("_certificate")

    @property
    def _rate_name(self) -> str:
        return name_of_rate(self.channels, self.settings)

    @property
    def _scope(self) -> str:
        return with_streams(self.bound_streams, len(self.secrecy_rates))
