"""One design problem, checked and whitened once, in the form that every method works on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._checks import InputError
from .._linalg import Array, adjoint, as_stack, norm, norms
from .amplifier_noise import AmplifierNoise
from .amplifiers import Amplifiers
from .band import AnyChannels, ChannelSet, checked_links
from .channels import DIRECT_LINKS, Channels
from .conditions import Conditions
from .draws import ROUGH_OUTAGE, seen_draws, unseen_draws
from .error_noise import ErrorNoise, draw_eves_errors
from .estimation import (
    EVES_LINKS,
    FEWEST_LEAKS,
    Errors,
    felt_errors,
    has_kronecker,
    is_bounded,
    mean_variance,
)
from .network import Network, network_of
from .paths import Paths, paths_of
from .question import Question
from .surface import Reflect, Surface, keeps_energy, reflection
from .whitening import check_amplifiers, incident_gain, whitened_links, with_listeners

_BY_ROW = ("D", "F", "leakage", "thermal")
# A design is scored against an Eve in doubt with every wave of noise, if there are at most so many.
_NOISE_IN_FULL = 64


class OneChannel(NamedTuple):
    """The arrays of a `Problem` without their first axis, for methods that take one channel."""

    A: Array
    D: Array
    F: Array
    leakage: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """On each channel the receivers see Y = (D + F Theta A) W, in noise of unit variance.

    Every array has a first axis for the channels, and a single channel is a set of one. W is all
    that is sent, artificial noise included. It has unit norm, which in a band is the root mean
    square over the subcarriers. `network` tells the rows of Y and the columns of W apart.

    Estimation errors add noise. If they are i.i.d. and Theta is unitary, that noise is white: row k
    has the variance thermal[k] + (1 - thermal[k]) |W|^2 + leakage[k] |A W|^2. This is the paper's
    J_r, diagonalised. Otherwise the problem is `correlated`: its rows are whitened for thermal
    noise alone, and `error_noise` has the rest. Amplifiers add their `amplifier_noise`.
    """

    network: Network
    streams: int  # for each Bob
    groups: int
    power: float
    noises: tuple[float, float]  # in watts, at the Bobs and at the Eves
    channels: AnyChannels
    errors: Errors  # of the links that have one
    correlated: bool
    A: Array
    D: Array
    F: Array
    leakage: Array
    thermal: Array
    eve_draws: int = 0  # if her errors do not count as her noise: their draws, or starts in a ball
    draw_seed: int = 0
    rows: Any = None  # the antennas of `channels` that are kept, unless all are
    fixed: Surface | None = None  # a Theta that is not being designed, and is already in D
    question: Question | None = None  # unless only the highest sum or minimum is wanted
    listeners: tuple[str, ...] = ()  # the kinds of receiver whose rows follow the Eves', for it
    lossy: bool = False  # whether a bound must allow for a Theta that absorbs
    amplifiers: Amplifiers | None = None
    active_share: float = 0.0  # of the elements, from the first on
    reciprocal: bool = True  # Only an active surface heeds it; a passive one is rewritten.
    noise_antennas: int = 0  # that follow Alice's, and stand for the amplifiers' noise

    @property
    def count(self) -> int:
        """The number of channels."""
        return len(self.A)

    @property
    def elements(self) -> int:
        """With sectors, their ports: `sectors.py` says how the links are padded."""
        return self.A.shape[1]

    @property
    def antennas(self) -> int:
        return self.A.shape[2]

    @property
    def sectors(self) -> int:
        return self.channels.sector_count

    @property
    def bob_rows(self) -> int:
        return self.network.edges[self.network.bobs]

    @property
    def receivers(self) -> tuple[slice, slice]:
        """The rows of all Bobs, and those of all Eves."""
        return slice(self.bob_rows), slice(self.bob_rows, self.network.edges[-1])

    @property
    def columns(self) -> int:
        return self.network.bobs * self.streams + self.network.noise_columns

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
        if self.amplifiers or self.question:
            many += ("amplifiers" if self.amplifiers else "limits and other objectives",)
        is_averaged = bool(self.eve_draws) and not self.has_doubt
        return many + self.network.extensions + ("eve_draws",) * is_averaged

    @property
    def has_doubt(self) -> bool:
        """Whether Eve's rate is the worst over her errors, or the worst but for an outage."""
        return bool(self.network.bounded or self.network.outage)

    @cached_property
    def trusting(self) -> "Problem":
        """With her estimated links taken for the true ones, if they are drawn or in a ball."""
        return replace(self.with_network(outage=0.0, bounded=False), eve_draws=0)

    @property
    def with_usual_eve(self) -> "Problem":
        """With an Eve whose own links are as estimated, and who cancels nothing."""
        errors = {name: e for name, e in self.errors.items() if name not in EVES_LINKS}
        trusting = self.trusting.with_network(cancels=False)
        return trusting.rewhitened(self.correlated and bool(errors), errors=errors)

    @property
    def is_general(self) -> bool:
        """Whether it is more than the highest rates on one channel in white noise."""
        return self.count > 1 or self.correlated or bool(self.question) or self.has_doubt

    @property
    def needs_all_of_theta(self) -> bool:
        """Whether more matters of Theta than the channels that it gives."""
        return self.correlated or self.reads_theta

    @property
    def reads_theta(self) -> bool:
        return bool(self.question and self.question.reads_theta)

    @property
    def identity(self) -> Array:
        """A wave into each port, as a stack of one."""
        return np.eye(self.elements)[None]

    @cached_property
    def single(self) -> OneChannel:
        (A,), (D,), (F,), (leakage,) = self.A, self.D, self.F, self.leakage
        return OneChannel(A, D, F, leakage)

    @cached_property
    def paths(self) -> Paths:
        return paths_of(self.A, self.F, self.block_shape[-1], lambda: self.gain(slice(None)))

    @cached_property
    def error_noise(self) -> ErrorNoise:
        given = self.channels, self.errors, self.power, self.noises
        return ErrorNoise(*given, self.rows, self.groups, self.noise_antennas)

    @cached_property
    def amplifier_noise(self) -> AmplifierNoise:
        assert self.amplifiers
        F = replace(self, fixed=None).rewhitened(self.correlated).F if self.fixed else self.F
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
        """That for a W that sends alike in all directions."""
        return self.gain_within_budget(np.eye(self.antennas) / self.antennas**0.5)

    def with_noise_antennas(self, count: int) -> "Problem":
        """For the rates alone, once so many waves of the amplifiers' noise have joined W."""
        wider = self.with_network(noise_columns=self.network.noise_columns + count)
        return replace(wider, noise_antennas=count)

    @cached_property
    def eve_errors(self) -> Array:
        """What each draw adds to the Eves' rows of D, on a first axis, while the noise is white."""
        drawn = draw_eves_errors(self.channels, self.errors, self.eve_draws, self.draw_seed)
        return drawn * (self.power / self.noises[1]) ** 0.5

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

    @cached_property
    def gram(self) -> Array:
        """A^H A. For more antennas than `fast/idle.py` takes, it is A A^H if that is smaller."""
        A = self.A
        return A @ adjoint(A) if self.antennas > max(self.elements, 128) else adjoint(A) @ A

    def reflection(self, surface: Surface) -> Reflect:
        return reflection(surface, self.channels)

    def added_by(self, reflect: Reflect) -> tuple[Array, ...]:
        """What else a surface brings: its `noise_of`, and then Theta if that is read."""
        return *self.noise_of(reflect), *([reflect(self.identity)] if self.reads_theta else [])

    def noise_of(self, reflect: Reflect) -> tuple[Array, ...]:
        """That of correlated errors, and then what is `Amplified`."""
        if not self.amplifiers:
            return self.error_noise.added_by(reflect) if self.correlated else ()
        if not self.correlated:
            return self.amplifier_noise.added_by(reflect)
        most = _NOISE_IN_FULL * bool(self.draw_seed)
        return self.amplifier_noise.added_with(self.error_noise, reflect, self.power, most)

    @cached_property
    def plain(self) -> "Problem":
        """Without its question, and so without the rows that only listen."""
        arrays = {name: getattr(self, name)[:, : self.network.edges[-1]] for name in _BY_ROW}
        return replace(self, question=None, listeners=(), **arrays) if self.question else self

    def with_network(self, **changes: Any) -> "Problem":
        return replace(self, network=self.network._replace(**changes))

    def on_channels(self, kept: slice) -> "Problem":
        """The problem on only some of a set's channels."""
        assert isinstance(self.channels, ChannelSet)
        arrays = {name: getattr(self, name)[kept] for name in ("A", *_BY_ROW)}
        errors = {k: e[kept] if isinstance(e, np.ndarray) else e for k, e in self.errors.items()}
        return replace(self, channels=self.channels[kept], errors=errors, **arrays)

    def thinned(self, most: int) -> "Problem":
        """With at most this many of the channels, evenly spread. One is the middle one."""
        step = math.ceil(self.count / most)
        return self if step == 1 else self.on_channels(slice(step // 2, None, step))

    def among(self, bobs: Sequence[int], eves: Sequence[int]) -> "Problem":
        """The problem with only these receivers, in this order."""
        network = self.network
        kept = [network.rows[k] for k in (*bobs, *(network.bobs + eve for eve in eves))]
        rows = np.array([row for each in kept for row in range(each.start, each.stop)])
        edges = tuple(accumulate((each.stop - each.start for each in kept), initial=0))
        listening = np.append(rows, np.arange(network.edges[-1], self.D.shape[1]))
        arrays = {name: getattr(self, name).take(listening, axis=1) for name in _BY_ROW}
        fewer = network._replace(edges=edges, weights=tuple(network.weights[k] for k in bobs))
        fewer = fewer if eves else fewer._replace(outage=0.0, bounded=False)
        rows, draws = rows if self.rows is None else self.rows[rows], self.eve_draws * bool(eves)
        return replace(self, network=fewer, rows=rows, eve_draws=draws, **arrays)

    def without_surface(self) -> "Problem":
        """The direct links alone. The error that would arrive through the surface goes too."""

        def bare(c: Channels) -> Channels:
            cut: dict[str, Any] = {k: 0 * H[:, :1] for k, H in c._links.items() if k[2] == "i"}
            return replace(c, H_ai=0 * c.H_ai[:1], **cut)

        passive = replace(self, groups=1, amplifiers=None, active_share=0.0)
        return replace(passive, channels=self.channels._each(bare)).with_direct_errors()

    def with_surface(self, surface: Surface) -> "Problem":
        """The problem in W alone, with this Theta folded into the direct links."""
        problem = self.suited_to(reflect := self.reflection(surface))
        D, F = problem.D + problem.F @ reflect(problem.A), np.zeros_like(self.F)
        return replace(problem, D=D, F=F, groups=1, fixed=surface)

    def in_direct_links(self) -> "Problem":
        """As `with_surface` left it, but with a small stand-in for a surface that nobody hears."""
        A = np.asarray(np.linalg.qr(self.A, mode="r")) if self.errors else 0 * self.A[:, :1]
        F = np.zeros((*self.D.shape[:2], A.shape[1]), complex)
        return replace(self, A=A, F=F, groups=A.shape[1], fixed=None)

    def attenuated(self, factor: float) -> "Problem":
        """The problem in which all of Eve's noise is this many times stronger."""
        gain = np.where(np.arange(self.D.shape[1])[:, None] < self.bob_rows, 1.0, factor**-0.5)
        return replace(self, D=self.D * gain, F=self.F * gain)

    def at_power(self, power: float) -> "Problem":
        thermal = self.thermal * (self.power / power)
        gain = 1 / np.sqrt(floor := 1 - self.thermal + thermal)[..., None]
        louder = replace(self, D=self.D * gain, F=self.F * gain, power=power)
        return replace(louder, leakage=self.leakage / floor, thermal=thermal / floor)

    def with_unseen_eves(self) -> "Problem":
        """With other draws of Eve's errors. A design does too well on those it was made for."""
        if not self.eve_draws:
            return self
        count = unseen_draws(self.network, self.count)
        return replace(self, eve_draws=max(self.eve_draws, count), draw_seed=1)

    def with_few_draws(self) -> "Problem":
        """For comparing starts. A small outage needs many draws, so it becomes a larger one."""
        outage = max(self.network.outage, ROUGH_OUTAGE)
        if not self.network.outage or self.eve_draws <= (few := int(2 * FEWEST_LEAKS / outage)):
            return self
        return replace(self.with_network(outage=outage), eve_draws=max(few, 100))

    def suited_to(self, reflect: Reflect) -> "Problem":
        """The problem whose errors are right for this Theta. White noise needs a unitary one."""
        is_white = not self.errors or self.correlated or keeps_energy(reflect, self.elements)
        return self if is_white else self.for_any_surface

    @cached_property
    def for_any_surface(self) -> "Problem":
        return self if self.errors.keys() <= {*DIRECT_LINKS} else self.rewhitened(correlated=True)

    def with_white_errors(self) -> "Problem":
        """With i.i.d. errors of the same mean variances, as if each sector got all the energy.

        No error is white behind amplifiers, so there they are left out.
        """
        if not self.correlated:
            return self
        if self.amplifiers:
            return self.rewhitened(errors={})
        return self.rewhitened(errors={name: mean_variance(e) for name, e in self.errors.items()})

    def with_direct_errors(self) -> "Problem":
        errors = {name: e for name, e in self.errors.items() if name in DIRECT_LINKS}
        return self.rewhitened(has_kronecker(errors), errors=errors)

    def rewhitened(self, correlated: bool = False, **changes: Any) -> "Problem":
        """The same question, about other `channels` or with other `errors`."""
        new = replace(self, correlated=correlated, **changes)
        new = new.trusting if new.errors.keys().isdisjoint((*EVES_LINKS, "H_ai")) else new
        white = {} if correlated else new.errors
        links = whitened_links(new.channels, white, new.power, new.noises, bool(new.eve_draws))
        if self.rows is not None:
            links |= {name: links[name].take(self.rows, axis=1) for name in _BY_ROW}
        links = with_listeners(links, new.channels, new.listeners, new.power / new.noises[0])
        if self.fixed:
            links["D"] += links["F"] @ self.reflection(self.fixed)(links["A"])
            links["F"] *= 0
        return replace(new, **links)


def whiten(channels: AnyChannels, conditions: Conditions) -> Problem:
    """Check a problem's conditions against its channels, and scale the units out of it."""
    streams = conditions.stream_count(checked_links(channels))
    conditions, errors = conditions.sized(channels.elements), {}
    if conditions.csi_error:
        drawn = conditions.eve_draws, conditions.outage
        errors = felt_errors(conditions.csi_error, channels, *drawn)
    if conditions.artificial_noise > channels.transmit_antennas:
        raise InputError(
            f"artificial_noise = {conditions.artificial_noise} counts columns of V, and more than "
            f"Nt = {channels.transmit_antennas} add nothing. Its power is chosen for you."
        )
    # What an error adds at a receiver depends on how much the surface sends into his sector.
    correlated = channels.sector_count > 1 and not errors.keys() <= {*DIRECT_LINKS}
    correlated |= has_kronecker(errors) or bool(conditions.amplifiers and errors)
    is_drawn = bool(channels.eve_antennas and errors.keys() & {"H_ae", "H_ai", "H_ie"})
    network, draws = network_of(channels, conditions), conditions.eve_draws * is_drawn
    if is_drawn and (conditions.outage or is_bounded(conditions.csi_error)):
        network = network._replace(outage=conditions.outage or 0.0, bounded=not conditions.outage)
        draws = draws or seen_draws(network, len(as_stack(channels.H_ai)))
    power, noises = conditions.power, (conditions.noise_bob, conditions.noise_eve)
    links = whitened_links(channels, {} if correlated else errors, power, noises, bool(draws))
    sizes = network, streams, conditions.groups
    if amplifiers := conditions.amplifiers:
        links |= {"amplifiers": amplifiers, "active_share": amplifiers._share_of(channels.elements)}
        links["reciprocal"] = conditions.reciprocal
        check_amplifiers(amplifiers, power, links["F"], channels)
    return Problem(*sizes, power, noises, channels, errors, correlated, eve_draws=draws, **links)
