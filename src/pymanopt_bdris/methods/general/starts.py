"""Where the general solver's starts begin, and how many of them a problem deserves.

The local optima differ in which Bob is favoured, in which delay of a band the surface serves, and
in how much the amplifiers amplify. So the starts take turns at each of these choices. In a network
or a cascade they differ most in which streams are on, so there the starts take turns at a `Way`.
"""

import math
from dataclasses import replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._linalg import Array, Rng, norm, norms
from ...model.network import Traffic
from ...model.problem import Problem
from ...model.trial import request_for
from ..rewritings.reduction import Reduction
from ..stages import Stage
from .beamformers.kinds import first_guess
from .goals.aim import Aim
from .parts import Response, SurfacePart
from .quantities.named import NamedQuantities
from .stages import real_goal
from .surfaces.kinds import random_surface

# Beside a Bob whom a start favours, the other columns begin at this amplitude.
FAINT = 0.2
# Alices who may gain by sending less begin at this amplitude at most. At a cap there is no slope.
_BELOW_CAPS = 0.95
# A tap with less than this share of the strongest one's amplitude gets no start.
_FAINT_TAP = 0.2
# Against a list of Eve's errors each start is dear, so patience x Bobs x Eves is at most this.
_SAMPLED = 27


class Way(Enum):
    PLAIN = "straight to the problem"
    NOISY = "in more noise at first"
    FAIR = "with every stream kept on at first, while the surface makes room for it"


# The ways in one lap. The last two also favour a message.
_WAYS = Way.FAIR, Way.PLAIN, Way.NOISY, Way.FAIR


class Turn(NamedTuple):
    """What sets one start apart."""

    favoured: int  # the message, or -1 for none
    masks: int  # 1 if the messages may mask each other at an Eve, and 0 if they begin in her nulls
    lap: int
    way: Way = Way.PLAIN


def patience(problem: Problem) -> float:
    """The evidence after which the search for this problem may stop. See `searches/race.py`."""
    network, request, amplifiers = problem.network, problem.request, problem.amplifiers
    if not (problem.F.any() or request or problem.is_robust):
        return 0
    if request and request.asked.secrecy_target:  # It begins from the design for a quantile.
        return 0
    is_one_link = network.bobs == problem.count == 1 and not (problem.csi.errors or network.traffic)
    if is_one_link and request and request.has_only_targets:  # It begins from the plain design.
        return 0
    # Each Bob adds optima, but among many Bobs they differ less.
    users = max(network.bobs, network.users, network.alices)
    users = max(users, problem.columns - network.noise_columns) if problem.cascade else users
    needed = 3.0 + min(2 * users, 48 / users) * (users > 1)
    if problem.count > 1 and problem.channels.shares_power:  # A band has an optimum for each delay.
        needed = max(needed, 6) if amplifiers else needed * (2 if request else 3)
    elif amplifiers and (amplifiers.max_gain or problem.active_share < 1):  # Phases make optima.
        needed *= 2
    return min(needed, _SAMPLED / users / max(network.eves, 1)) if problem.is_sampled else needed


class Starts:
    """Makes the surface and the W of each numbered start."""

    def __init__(self, reduction: Reduction) -> None:
        self._reduction, self._problem = reduction, reduction.original
        self.amplitude = 0.0  # of every start's W, once the first has been made

    def turn(self, number: int) -> Turn:
        """The choices of this start. Each has masking in one lap, and none in the next."""
        request, network = self._problem.request, self._problem.network
        if not (request and self._problem.has_tied_streams):
            lap, place = divmod(number, network.bobs + 1)
            return Turn(place - 1, (lap + place) % 2, lap)
        (lap, place), count = divmod(number, len(_WAYS)), len(network.messages)
        favoured = -1 if place < 2 else (2 * lap + place - 2 + 2 * lap // count) % count
        # More noise would put a floor out of reach.
        is_free = request.asked.wants_secrecy and all(x.side > 0 for x in request.limits)
        way = _WAYS[place] if is_free and not request.own else Way.PLAIN
        if way is Way.FAIR and network.objective != "sum" and self._problem.streams == 1:
            way = Way.PLAIN  # Such an objective keeps every stream on by itself.
        return Turn(favoured, (lap + place) % 2, lap, way)

    def at(self, number: int, rng: Rng) -> tuple[SurfacePart, Array]:
        """Make a start. The first aims at the Bobs' total gain (Demir and Björnson).

        The next ones aim at one tap each (Björnson and others), and at one Bob each.
        """
        problem, network = self._problem, self._problem.network
        messages, tap = len(network.decoders), self._taps[number - 1 : number]
        bob = (
            -1 if tap and number <= messages and not problem.request else self.turn(number).favoured
        )
        hears = network.decoders[bob] | (bob < 0)
        rows = np.flatnonzero(hears.repeat(np.diff(network.edges)[: network.bobs]))
        antennas = problem.support(problem.columns)[:, problem.owners == bob].any(axis=1) | (
            bob < 0
        )

        def wanted(H: Array) -> Array:
            (heard := np.zeros_like(H))[:, rows] = H[:, rows] * antennas
            return tap[0].conj()[:, None, None] * (heard.T @ tap[0]).T if tap else heard

        is_aimed = bool(tap or not number or (bob >= 0 and (messages > 1 or problem.count == 1)))
        # Beside a strong direct link, little gain may be best.
        is_quiet = problem.amplifiers and bob < 0
        most = problem.amplifier_noise.quiet_gain(problem.bob_rows) if is_quiet else math.inf
        gain = min(problem.typical_gain, most)
        surface = random_surface(self._reduction, rng, wanted if is_aimed else None, gain)
        self.amplitude = self.amplitude or self._first_amplitude(surface.response, rng)
        W = first_guess(problem, self.amplitude * surface.response.H, rng)
        if bob >= 0 and messages > 1:
            W *= np.where(problem.owners == bob, 1, FAINT)
        W *= self.amplitude * (_BELOW_CAPS if network.alices > 1 else 1 / (norm(W[0]) or 1))
        return surface.with_gain(min(problem.gain_within_budget(W), most)), W

    def _first_amplitude(self, response: Response, rng: Rng) -> float:
        """The amplitude of W. If less power is wanted, the least that keeps near the floors."""
        problem, request = self._problem, self._problem.request
        if not (request and (request.is_cost or request.asked.aim == "efficiency")):
            return 0.5**0.5 if request and request.asked.shares_budget else 1.0
        named, aim = NamedQuantities(problem, request), Aim(problem, request)
        floors = [limit for limit in request.limits if limit.side < 0]
        entries = [request.places[limit.name].start + limit.entry for limit in floors]
        best, level, stage = -math.inf, 1.0, Stage(real_goal(problem))
        while level > 1e-15:
            W = first_guess(problem, (level := level / 4) * response.H, rng)
            values = named.at(response, level * W, stage)[0]
            merit = request.sign * aim.value(values)
            is_worse = merit <= best or (merit <= 0 and not request.is_cost)
            if is_worse or (values[entries] < [0.7 * limit.bound for limit in floors]).any():
                break
            best = merit
        return min(4 * level, _BELOW_CAPS)

    @cached_property
    def by_stream(self) -> Problem:
        """The problem of the highest sum, in which each stream is a message of its own."""
        problem, request = self._problem.nominal, self._problem.request
        assert request
        network = problem.network
        owners = problem.owners[: problem.columns - network.noise_columns].tolist()
        afters = (np.flatnonzero(network.removed[m, owners]).tolist() for m in owners)
        each = zip(owners, afters, strict=True)
        messages = tuple(replace(network.messages[m], after=x, streams=None) for m, x in each)
        alone = (problem.antennas,), (problem.power,), (network.noise_columns,)
        traffic = network.traffic or Traffic(messages, network.bobs, *alone)
        network = network._replace(traffic=traffic._replace(messages=messages, access="linear"))
        network = network._replace(weights=(1.0,) * len(messages), objective="sum")
        split = replace(problem, network=network, streams=1, request=None)
        asked = replace(request.asked.for_rates(), objective="sum", weights=None, access="linear")
        return replace(split, request=request_for(split, asked))

    @cached_property
    def _taps(self) -> list[Array]:
        """The weights that take one tap out of a band, or one draw out of a fading.

        Taps are in the order of what could arrive, over all pairs of a delay in and a delay out.
        """
        channels, count = self._problem.channels, self._problem.count
        if count == 1 or not channels.shares_power:
            return list(np.eye(min(count, 16) * (count > 1), count))
        order = np.argsort(range(count) if channels.frequencies is None else channels.frequencies)
        links = channels.H_ai[order], channels.H_ib[order]
        inward, outward = (norms(np.fft.ifft(link, axis=0)) for link in links)
        strength = np.fft.ifft(np.fft.fft(inward) * np.fft.fft(outward)).real
        delays = np.argsort(-strength)[: max((strength > _FAINT_TAP * strength.max()).sum(), 1)]
        return list(np.exp(2j * np.pi / count * np.outer(delays, np.argsort(order))))
