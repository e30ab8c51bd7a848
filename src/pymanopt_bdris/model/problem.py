"""One design problem, checked and whitened once, in the form that every method works on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._checks import InputError
from .._linalg import Array, as_stack, norm, norms
from .amplifier_noise import AmplifierNoise
from .amplifiers import Amplifiers
from .band import AnyChannels, checked_links
from .cascade import Cascade, one_bounce
from .channels import DIRECT_LINKS
from .conditions import Conditions, for_each
from .draws import design_draws, validation_draws
from .error_noise import ErrorNoise, Source, draw_eves_errors, white_sources
from .estimation import Errors, balls_in, felt_errors, has_kronecker, uncertain_ends
from .links import BY_ROW, WhitenedLinks
from .network import Network, network_of, stream_count
from .paths import Paths, paths_of
from .request import Request
from .surface import BlockShapes, Reflect, Surface
from .vocabulary import POWER, unit_of
from .whitening import check_amplifiers, incident_gain, noise_by_row, whitened_links, with_listeners

# Against errors that are not noise, a design is scored with every wave of noise, up to so many.
_NOISE_IN_FULL = 64


class Csi(NamedTuple):
    """The estimation errors, and how they are modelled."""

    errors: Errors  # of the links that have one
    # Whether their noise depends on Theta. The rows are then whitened for thermal noise alone.
    correlated: bool
    eve_draws: int = 0  # of the errors that do not count as noise; in a ball, the starts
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
    groups: Any  # their number; or each surface's, if the blocks of the surfaces differ in size
    fixed: Surface | None = None  # a Theta that is not being designed, and is already in D
    lossy: bool = False  # whether a bound must allow for a Theta that absorbs
    amplifiers: Amplifiers | None = None
    active_share: float = 0.0  # of the elements, from the first on
    reciprocal: bool = True  # Only amplifiers and cascades heed it; other problems are rewritten.
    noise_antennas: int = 0  # that follow Alice's, and stand for the amplifiers' noise

    @property
    def bob_rows(self) -> int:
        return self.network.edges[self.network.bobs]

    @property
    def receivers(self) -> tuple[slice, slice]:
        """The rows of all Bobs, and those of all Eves."""
        return slice(self.bob_rows), slice(self.bob_rows, self.network.edges[-1])

    @cached_property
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
    def block_shape(self) -> tuple[int, ...]:
        """The shape of Theta's blocks as one stack; or if they differ, that of the largest ones."""
        if isinstance(self.groups, tuple):
            return max(self.block_shapes, key=lambda shape: shape[1])
        size = self.elements // self.groups
        return self.groups, size, size

    @property
    def block_shapes(self) -> BlockShapes:
        if not isinstance(self.groups, tuple):
            return [self.block_shape]
        each = zip(self.channels.elements_by_surface, self.groups, strict=True)
        sizes = [(self.sectors * elements // groups, groups) for elements, groups in each]
        return [(sum(g for _, g in run), n, n) for n, run in groupby(sizes, lambda x: x[0])]

    @property
    def is_cascade(self) -> bool:
        """Whether waves pass between the surfaces, or their blocks differ in size."""
        return bool(self.cascade) or isinstance(self.groups, tuple)

    def check_one_surface(self, what: str) -> None:
        """Refuse what needs blocks of one size, and waves that bounce once."""
        if self.cascade:
            raise InputError(f"H_ii, the link between surfaces, does not go with {what}.")
        if self.is_cascade:
            raise InputError(
                f"With {what}, the groups of all the surfaces must have one size. Give one "
                "group_size for them all."
            )

    @property
    def active_groups(self) -> int:
        return round(self.active_share * self.block_shape[0])

    @property
    def extensions(self) -> tuple[str, ...]:
        """What sets this problem apart from the paper's, by name."""
        many = (f"a {type(self.channels).__name__}",) * (self.count > 1)
        if self.amplifiers or (self.request and not (self.network.traffic or self.cascade)):
            many += ("amplifiers" if self.amplifiers else "limits and other objectives",)
        many += ("H_ii" if self.cascade else "groups of different sizes",) * self.is_cascade
        is_averaged = bool(self.csi.eve_draws) and not self.is_robust
        return many + self.network.extensions + ("eve_draws",) * is_averaged

    @property
    def is_robust(self) -> bool:
        """Whether the rates are the worst over some errors, or the worst but for an outage."""
        return bool(self.network.bounded or self.network.outage)

    @property
    def is_sampled(self) -> bool:
        """Whether a finite list of errors has to stand for them all."""
        return self.is_robust and not all(map(self.has_formula, self.network.uncertain))

    def has_formula(self, end: str) -> bool:
        """Whether the worst case at these receivers has one, as it has for a single stream."""
        streams = max(self.network.stream_counts(self.streams))
        return self.network.bounded and streams == 1 and end != "p"

    @property
    def has_uncertain_limits(self) -> bool:
        """Whether some limit may depend on an error that does not count as noise."""
        ends = self.network.uncertain
        known = {"rates_bob": "b" in ends, "received": "p" in ends}
        limits = self.request.limits if self.request else ()
        return any(known.get(x.name, unit_of(x.name) != POWER) for x in limits)

    @cached_property
    def nominal(self) -> "Problem":
        """The problem in which the estimates stand for the links that are `uncertain`."""
        exact = self.with_network(uncertain="", outage=0.0, bounded=False).with_csi(eve_draws=0)
        ends = self.network.uncertain
        has_none_left = "b" in ends or ("e" in ends and "b" not in uncertain_ends(self.csi.errors))
        return replace(exact, csi=Csi({}, False)) if has_none_left else exact

    @property
    def has_correlated_noise(self) -> bool:
        """Whether errors that depend on Theta count as noise at the Bobs."""
        return (self.nominal if self.is_robust else self).csi.correlated

    @cached_property
    def validation(self) -> "Problem":
        """The problem with other draws of its errors than those that a design was fitted to."""
        count = max(self.csi.eve_draws, validation_draws(self.network, self.count))
        is_same = not self.csi.eve_draws or self.csi[2:] == (count, 1)
        return self if is_same else self.with_csi(eve_draws=count, draw_seed=1)

    def uncertain_at(self, ends: str) -> "Problem":
        """The problem in which at most these kinds of receiver are still `uncertain`."""
        if not self.network.uncertain.strip(ends):
            return self
        kept = "".join(end for end in self.network.uncertain if end in ends)
        return self.with_network(uncertain=kept) if kept else self.nominal

    @property
    def is_general(self) -> bool:
        """Whether it is more than a broadcast's highest rates, on one channel in white noise."""
        is_asked = bool(self.request or self.network.traffic or self.is_cascade)
        return self.count > 1 or self.csi.correlated or is_asked or self.is_robust

    @property
    def has_tied_streams(self) -> bool:
        """Whether W alone may be unable to keep the streams apart, so that some go off early."""
        return bool(self.request and (self.network.traffic or self.cascade))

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
        return ErrorNoise(
            *given, self.rows, 1 if self.is_cascade else self.groups, self.noise_antennas
        )

    def error_sources(self, added: tuple[Array, ...]) -> list[Source]:
        """The errors at the Bobs and the Eves. `added` is the noise that the surface adds."""
        return self.error_noise.sources(added) if self.csi.correlated else self._white_sources

    @cached_property
    def _white_sources(self) -> list[Source]:
        snr, rows = self.power / noise_by_row(self.channels, self.noises), self.rows
        sources = white_sources(self.channels, self.csi.errors, snr, "be")
        return sources if rows is None else [x._replace(R=x.R[:, rows][..., rows]) for x in sources]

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
        if self.cascade:
            through = self.cascade.amplitude(self.A, self.F[:, rows])
        amplitudes = size(self.D[:, rows]) + through
        return float(np.vdot(amplitudes, amplitudes)) / self.count

    def added_by(self, reflect: Reflect) -> tuple[Array, ...]:
        """The noise that the surface adds, and Theta if the user's own quantities read it."""
        Theta = [one_bounce(reflect)(self.identity)] if self.reads_theta else []
        return *self.noise_of(reflect), *Theta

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
        plain = replace(self, request=None, listeners=(), **arrays) if self.request else self
        return plain.uncertain_at("be")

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
        new = new.uncertain_at(uncertain_ends(errors) + "p")
        white, ends = {} if correlated else errors, new.network.uncertain
        links = whitened_links(new.channels, white, new.power, new.noises, ends)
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
    conditions, errors = conditions.sized(channels.elements_by_surface), {}
    if conditions.csi_error:
        drawn = conditions.eve_draws, conditions.outage
        errors = felt_errors(conditions.csi_error, channels, *drawn)
    if channels.alice_sectors and "H_ai" in errors:
        raise InputError(
            "An error on H_ai does not go with alice_sectors. Give csi_error for the other links, "
            'as in {"H_ab": "1%", "H_ib": "1%"}.'
        )
    # What an error adds depends on Theta, if that decides how much leaves in a sector or in all.
    is_steered = channels.sector_count > 1 or channels.H_ii is not None
    correlated = is_steered and not errors.keys() <= {*DIRECT_LINKS}
    correlated |= has_kronecker(errors) or bool(conditions.amplifiers and errors)
    csi = Csi(errors, correlated)
    if errors:
        ends = uncertain_ends(errors, among="be" if network.eves else "b")
        network, csi = with_uncertain(network, csi, channels, conditions, ends)
    power = sum(conditions.caps(network.alices))
    noises = *for_each("noise_bob", conditions.noise_bob, network.bobs, "Bob"), conditions.noise_eve
    links = whitened_links(channels, {} if correlated else errors, power, noises, network.uncertain)
    links |= {"channels": channels, "power": power, "noises": noises}
    links["groups"] = groups_of(channels, conditions)
    if channels.H_ii is not None:
        links["cascade"] = Cascade(channels.H_ii)
    if amplifiers := conditions.amplifiers:
        links |= {"amplifiers": amplifiers, "active_share": amplifiers._share_of(channels.elements)}
        links["reciprocal"] = conditions.reciprocal
        check_amplifiers(amplifiers, power, links["F"], channels)
    return Problem(network=network, streams=streams, csi=csi, **links)


def groups_of(channels: AnyChannels, conditions: Conditions) -> int | tuple[int, ...]:
    """The `groups` of a problem, from conditions that have been `sized`."""
    if not isinstance(groups := conditions.groups, tuple):
        return groups
    sizes = {n // own for n, own in zip(channels.elements_by_surface, groups, strict=True)}
    return groups if len(sizes) > 1 else sum(groups)


def with_uncertain(
    network: Network, csi: Csi, channels: AnyChannels, asked: Conditions, ends: str
) -> tuple[Network, Csi]:
    """The network and the draws, once the errors that reach these `ends` are taken as is asked."""
    balls = uncertain_ends(balls_in(asked.csi_error))
    taken = "bep" if asked.outage else balls or "e" * bool(asked.eve_draws)
    if not (added := "".join(end for end in ends if end in taken)):
        return network, csi
    risk: dict[str, Any] = {"outage": asked.outage or 0.0, "bounded": bool(balls)}
    network = network._replace(uncertain=network.uncertain + added, **risk)
    count = asked.eve_draws or design_draws(
        network, len(as_stack(channels.H_ai)), bool(asked.secrecy_target)
    )
    return network, csi._replace(eve_draws=count)
