"""One design problem, checked and whitened once, in the form that every method works on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._checks import InputError
from .._linalg import Array, as_stack, norm, norms
from .amplifier_noise import AmplifierNoise
from .amplifiers import Amplifiers
from .band import AnyChannels, checked_links
from .channels import DIRECT_LINKS
from .conditions import Conditions, for_each
from .draws import design_draws
from .error_noise import ErrorNoise, draw_eves_errors
from .estimation import (
    EVES_LINKS,
    Errors,
    felt_errors,
    has_kronecker,
    is_bounded,
)
from .links import BY_ROW, WhitenedLinks
from .network import Network, network_of, stream_count
from .paths import Paths, paths_of
from .request import Request
from .surface import Reflect, Surface
from .whitening import check_amplifiers, incident_gain, whitened_links, with_listeners

# Against an uncertain Eve a design is scored with every wave of noise, up to so many.
_NOISE_IN_FULL = 64


class Csi(NamedTuple):
    """The estimation errors, and how they are modelled."""

    errors: Errors  # of the links that have one
    # Whether their noise depends on Theta. The rows are then whitened for thermal noise alone.
    correlated: bool
    eve_draws: int = 0  # if her errors do not count as her noise: their draws, or starts in a ball
    draw_seed: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(WhitenedLinks):
    """The links, who decodes what, what is not known, what is wanted, and the kind of surface.

    `variants.py` and `error_models.py` derive other problems from one.
    """

    network: Network  # tells the rows of Y and the columns of W apart
    streams: int  # for each message without a number of its own
    csi: Csi
    request: Request | None = None  # unless only the highest sum or minimum is wanted
    groups: int
    fixed: Surface | None = None  # a Theta that is not being designed, and is already in D
    lossy: bool = False  # whether a bound must allow for a Theta that absorbs
    amplifiers: Amplifiers | None = None
    active_share: float = 0.0  # of the elements, from the first on
    reciprocal: bool = True  # Only an active surface heeds it; a passive one is rewritten.
    noise_antennas: int = 0  # that follow Alice's, and stand for the amplifiers' noise

    @property
    def bob_rows(self) -> int:
        return self.network.edges[self.network.bobs]

    @property
    def receivers(self) -> tuple[slice, slice]:
        """The rows of all Bobs, and those of all Eves."""
        return slice(self.bob_rows), slice(self.bob_rows, self.network.edges[-1])

    @property
    def columns(self) -> int:
        return sum(self.network.stream_counts(self.streams)) + self.network.noise_columns

    @property
    def owners(self) -> Array:
        return self.network.owners(self.columns)

    @cached_property
    def alice_of(self) -> Array:
        """The Alice whom each transmit antenna belongs to."""
        antennas = self.network.traffic.antennas if self.network.traffic else [self.antennas]
        return np.repeat(np.arange(len(antennas)), antennas)

    @cached_property
    def caps(self) -> Array:
        """The most that each Alice may send, where all together have unit power."""
        traffic = self.network.traffic
        return np.array(traffic.caps) / self.power if traffic and traffic.caps[1:] else np.ones(1)

    def support(self, columns: int) -> Array:
        """[antenna, column]: where a W with so many columns may be other than zero."""
        return self.network.sources(columns)[self.alice_of]

    def alice_powers(self, W: Array) -> Array:
        """[channel, Alice]: what each sends. Channels that share the power have their one mean."""
        powers = (abs(W) ** 2).sum(axis=2) @ np.eye(len(self.caps))[self.alice_of]
        return powers.mean(axis=0, keepdims=True) if self.channels.shares_power else powers

    def within_caps(self, W: Array) -> Array:
        """W with each column on its senders' antennas alone, and each Alice within her cap."""
        if not self.network.traffic:
            return W
        excess = self.alice_powers(W := W * self.support(W.shape[2])) / self.caps
        return W * (excess.clip(1) ** -0.5)[:, self.alice_of, None]

    @property
    def block_shape(self) -> tuple[int, int, int]:
        size = self.elements // self.groups
        return self.groups, size, size

    @property
    def active_groups(self) -> int:
        return round(self.active_share * self.groups)

    @property
    def extensions(self) -> tuple[str, ...]:
        """What sets this problem apart from the paper's, by name."""
        many = (f"a {type(self.channels).__name__}",) * (self.count > 1)
        if self.amplifiers or (self.request and not self.network.traffic):
            many += ("amplifiers" if self.amplifiers else "limits and other objectives",)
        is_averaged = bool(self.csi.eve_draws) and not self.has_uncertain_eve
        return many + self.network.extensions + ("eve_draws",) * is_averaged

    @property
    def has_uncertain_eve(self) -> bool:
        """Whether Eve's rate is the worst over her errors, or the worst but for an outage."""
        return bool(self.network.bounded or self.network.outage)

    @property
    def is_sampled(self) -> bool:
        """Whether a finite list of Eve's errors has to stand for them all."""
        network = self.network
        counts = network.stream_counts(self.streams)
        faced = max(counts) + network.noise_columns if network.cancels else self.columns
        return bool(network.outage or (network.bounded and faced > 1))

    @cached_property
    def nominal(self) -> "Problem":
        """The problem with Eve's estimated links for her true ones, and no draws."""
        return self.with_network(outage=0.0, bounded=False).with_csi(eve_draws=0)

    @property
    def is_general(self) -> bool:
        """Whether it is more than a broadcast's highest rates, on one channel in white noise."""
        is_asked = bool(self.request or self.network.traffic)
        return self.count > 1 or self.csi.correlated or is_asked or self.has_uncertain_eve

    @property
    def needs_all_of_theta(self) -> bool:
        """Whether more matters of Theta than the channels that it gives."""
        return self.csi.correlated or self.reads_theta

    @property
    def reads_theta(self) -> bool:
        return bool(self.request and self.request.reads_theta)

    @cached_property
    def paths(self) -> Paths:
        return paths_of(self.A, self.F, self.block_shape[-1], lambda: self.gain(slice(None)))

    @cached_property
    def error_noise(self) -> ErrorNoise:
        given = self.channels, self.csi.errors, self.power, self.noises
        return ErrorNoise(*given, self.rows, self.groups, self.noise_antennas)

    @cached_property
    def amplifier_noise(self) -> AmplifierNoise:
        assert self.amplifiers
        F = replace(self, fixed=None).rewhitened(self.csi.correlated).F if self.fixed else self.F
        snr = self.power / self.amplifiers.noise
        unit = incident_gain(as_stack(self.channels.H_ai)) * snr**0.5
        sizes = round(self.active_share * self.elements), self.block_shape[-1]
        return AmplifierNoise(self.A * unit, F / unit, *sizes, self.amplifiers.noise)

    def gain_within_budget(self, W: Array) -> float:
        """The power gain, the same for every wave, that the amplifiers can afford with this W.

        With a shared budget they have half of it.
        """
        if not (amplifiers := self.amplifiers):
            return 1.0
        A, _, ports, _, variance = self.amplifier_noise
        arriving = variance * (norm(A[:, :ports] @ W) ** 2 / self.count + ports)
        return min((amplifiers.power or self.power / 2) / arriving, amplifiers.max_gain or math.inf)

    @cached_property
    def typical_gain(self) -> float:
        """The amplifiers' gain for an isotropic W."""
        return self.gain_within_budget(np.eye(self.antennas) / self.antennas**0.5)

    def with_noise_antennas(self, count: int) -> "Problem":
        """The problem of the rates, once so many waves of the amplifiers' noise have joined W."""
        wider = self.with_network(noise_columns=self.network.noise_columns + count)
        return replace(wider, noise_antennas=count)

    @cached_property
    def eve_errors(self) -> Array:
        """What each draw adds to the Eves' rows of D, on a first axis, while the noise is white."""
        drawn = draw_eves_errors(
            self.channels, self.csi.errors, self.csi.eve_draws, self.csi.draw_seed
        )
        return drawn * (self.power / self.noises[-1]) ** 0.5

    @cached_property
    def eve_gain(self) -> float:
        return self.gain(self.receivers[1])

    @cached_property
    def interference_gain(self) -> float:
        """The power gain to a Bob from the columns that are not his."""
        is_alone = self.columns == self.streams
        return 0.0 if is_alone else self.gain(self.receivers[0]) / self.network.bobs

    def gain(self, rows: slice) -> float:
        """A bound on the power gain to these rows, on average over the channels."""
        size: Any = norm if self.count == 1 else norms
        gain = self.active_share * self.typical_gain if self.amplifiers else 0.0
        through = size(self.F[:, rows]) * (size(self.gram) * (gain + 1 - self.active_share)) ** 0.5
        amplitudes = size(self.D[:, rows]) + through
        return float(np.vdot(amplitudes, amplitudes)) / self.count

    def added_by(self, reflect: Reflect) -> tuple[Array, ...]:
        """The noise that the surface adds, and Theta if the user's own quantities read it."""
        return *self.noise_of(reflect), *([reflect(self.identity)] if self.reads_theta else [])

    def noise_of(self, reflect: Reflect) -> tuple[Array, ...]:
        """The noise that the surface adds: that of correlated errors, and then of amplifiers."""
        if not self.amplifiers:
            return self.error_noise.added_by(reflect) if self.csi.correlated else ()
        if not self.csi.correlated:
            return self.amplifier_noise.added_by(reflect)
        most = _NOISE_IN_FULL * bool(self.csi.draw_seed)
        return self.amplifier_noise.added_with(self.error_noise, reflect, self.power, most)

    @cached_property
    def plain(self) -> "Problem":
        """The problem without its request, and so without the rows that only listen."""
        arrays = {name: getattr(self, name)[:, : self.network.edges[-1]] for name in BY_ROW}
        return replace(self, request=None, listeners=(), **arrays) if self.request else self

    def with_csi(self, **changes: Any) -> "Problem":
        return replace(self, csi=self.csi._replace(**changes))

    def with_network(self, **changes: Any) -> "Problem":
        return replace(self, network=self.network._replace(**changes))

    @cached_property
    def for_any_surface(self) -> "Problem":
        return (
            self if self.csi.errors.keys() <= {*DIRECT_LINKS} else self.rewhitened(correlated=True)
        )

    def rewhitened(
        self, correlated: bool = False, errors: Errors | None = None, **changes: Any
    ) -> "Problem":
        """The same problem with other `errors`, or about other `channels`."""
        errors = self.csi.errors if errors is None else errors
        new = replace(self, csi=self.csi._replace(correlated=correlated, errors=errors), **changes)
        new = new.nominal if new.csi.errors.keys().isdisjoint((*EVES_LINKS, "H_ai")) else new
        white = {} if correlated else new.csi.errors
        links = whitened_links(new.channels, white, new.power, new.noises, bool(new.csi.eve_draws))
        if self.rows is not None:
            links |= {name: links[name].take(self.rows, axis=1) for name in BY_ROW}
        links = with_listeners(links, new.channels, new.listeners, new.power / new.noises[0])
        if self.fixed:
            links["D"] += links["F"] @ self.reflection(self.fixed)(links["A"])
            links["F"] *= 0
        return replace(new, **links)


def whiten(channels: AnyChannels, conditions: Conditions) -> Problem:
    """Check a problem's conditions against its channels, and scale the units out of it."""
    network = network_of(checked_links(channels), conditions)
    streams = stream_count(network, channels, conditions)
    conditions, errors = conditions.sized(channels.elements), {}
    if conditions.csi_error:
        drawn = conditions.eve_draws, conditions.outage
        errors = felt_errors(conditions.csi_error, channels, *drawn)
    if channels.alice_sectors and "H_ai" in errors:
        raise InputError(
            "An error on H_ai does not go with alice_sectors. Give csi_error for the other links, "
            'as in {"H_ab": "1%", "H_ib": "1%"}.'
        )
    # What an error adds at a receiver depends on how much the surface sends into his sector.
    correlated = channels.sector_count > 1 and not errors.keys() <= {*DIRECT_LINKS}
    correlated |= has_kronecker(errors) or bool(conditions.amplifiers and errors)
    is_drawn = bool(channels.eve_antennas and errors.keys() & {"H_ae", "H_ai", "H_ie"})
    draws = conditions.eve_draws * is_drawn
    if is_drawn and (conditions.outage or is_bounded(conditions.csi_error)):
        network = network._replace(outage=conditions.outage or 0.0, bounded=not conditions.outage)
        draws = draws or design_draws(network, len(as_stack(channels.H_ai)))
    power = sum(conditions.caps(network.alices))
    noises = *for_each("noise_bob", conditions.noise_bob, network.bobs, "Bob"), conditions.noise_eve
    links = whitened_links(channels, {} if correlated else errors, power, noises, bool(draws))
    links |= {"channels": channels, "power": power, "noises": noises, "groups": conditions.groups}
    if amplifiers := conditions.amplifiers:
        links |= {"amplifiers": amplifiers, "active_share": amplifiers._share_of(channels.elements)}
        links["reciprocal"] = conditions.reciprocal
        check_amplifiers(amplifiers, power, links["F"], channels)
    return Problem(network=network, streams=streams, csi=Csi(errors, correlated, draws), **links)
