"""Moves that improve on the leader where one descent cannot. Each yields designs to compete."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._linalg import Array
from ..bounds.singular_values import upper_bound
from ..methods.auto import is_crowd
from ..methods.rewritings.selection import Selection
from ..methods.run import Design
from ..methods.streams import switched, widened
from ..model.band import powers_of
from ..model.surface import Surface
from ..model.trial import with_request
from ..model.variants import at_power, in_direct_links, on_channels, with_surface
from .scored import Scored, better, stalled_if_ahead
from .search import Search
from .simpler import towards_floors, without_limits

# A move is repeated while it gains this share of the value, so many times at most.
_WORTHWHILE, _TIMES = 1e-3, 4
# A subcarrier with less than the first share of the mean power is tried again with the second.
_OFF, _ON = 0.1, 0.7
# One Bob alone is searched in full if one start brings him this share of the sum of them all.
_RIVALLING = 0.8
# A simpler design is not worth finishing if the leader has this many times its rate.
_OUTDONE = 1.05
# Tolerances and soft kinks suit an objective of at least this many times its problem's unit.
SMALL = 0.3
# A secrecy rate below this share of a random design's rate counts as none.
_NO_SECRECY = 1e-6
# Limits that are missed by less than this share get three times as many starts again.
_NEAR_MISS = 0.05
# The most changes of the streams in use that are tried.
_SWITCHES = 12


def fewer_columns(search: Search, leader: Scored) -> Iterator[Scored]:
    """The best designs without artificial noise, and with fewer streams for each Bob.

    At a high SNR a harmful column has almost no gradient, so no descent removes it. In a ball it is
    a single stream that competes, since its worst case has a formula.
    """
    problem, network, streams = search.problem, search.problem.network, search.problem.streams
    if problem.is_general and (problem.request or not network.bounded):
        return
    noise, kept = network.noise_columns, 1 if network.bounded else streams - 1
    simpler = [(streams, 0, [network.bobs * streams] * noise)] * (not problem.is_sampled)
    simpler += [(kept, noise, [(n + 1) * kept for n in range(network.bobs)] * (streams - kept))]
    for *columns, places in (each for each in simpler if each[0] and each[2]):
        if not leader.exceeds(fewer := search.with_columns(*columns)) or not network.bounded:
            yield from with_columns_added(search, fewer, places)


def with_columns_added(search: Search, fewer: Scored, places: list[int]) -> Iterator[Scored]:
    """This design with zero columns at these places, and what faint ones there lead to."""
    yield fewer.with_design(widened(fewer.run.design, places))
    yield search.resume(widened(fewer.run.design, places, np.random.default_rng(search.seed)))


def one_bob_alone(search: Search, leader: Scored) -> Iterator[Scored]:
    """Each Bob's own best design, so that a sum is never below one of its terms."""
    problem, network, rate = search.problem, search.problem.network, leader.rates.secrecy_rate
    is_plain_sum = problem.is_general and not (problem.request or network.takes_minimum)
    for bob in range(network.bobs) if is_plain_sum and network.bobs > 1 and problem.F.any() else ():
        one = (alone := Selection(problem, [bob])).problem
        most = one.streams * np.log2(1 + one.gain(one.receivers[0]) / one.streams)
        is_rival = network.weights[bob] * most > rate
        is_rival = is_rival and search.answer_to(one, 1).rates.secrecy_rate > _RIVALLING * rate
        if is_rival and (found := search.answer_to(one)).rates.secrecy_rate > rate:
            yield search.resume(alone.invert(found.run.design))


def switched_streams(search: Search, leader: Scored) -> Iterator[Scored]:
    """The leader with a stream switched on, perhaps in place of another, for as long as that gains.

    Switching one off by itself gained nothing on the corpus, since a descent does that.
    """
    from ..methods.general.beamformers.kinds import first_guess

    problem, design, monitor = search.problem, leader.run.design, search.monitor.silent()
    if not (problem.has_tied_streams and problem.network.objective == "sum" and leader.is_feasible):
        return
    solver, rng = search.solver_for(design), np.random.default_rng(search.seed)

    def neighbours(design: Design) -> Iterator[Design]:
        H = problem.D + problem.F @ problem.reflection(design.surface)(problem.A)
        each = switched(problem, design.W, first_guess(problem, H, rng))
        return (Design(W, design.surface) for W in each)

    untried, record = neighbours(design), None
    for _ in range(_SWITCHES):
        if monitor.is_over or not (near := next(untried, None)):
            return
        record = record or solver.enter_from(design, monitor).merit
        if (entry := solver.enter_from(near, monitor)).merit > record * (1 + _WORTHWHILE):
            yield (found := search.checked(entry.finish()))
            untried, record = neighbours(found.run.design), entry.merit


def each_channel_anew(search: Search, leader: Scored) -> Iterator[Scored]:
    """The narrow-band solver's W on each channel, since one descent cannot choose whom to serve."""
    from ..methods.general.beamformers.kinds import has_wide_nulls
    from ..methods.general.beamformers.water_filling import is_water_filling

    problem = replace(
        search.problem, streams=search.problem.network.streams_in(leader.run.design.W.shape[2])
    )
    is_shared, is_heard = problem.channels.shares_power, problem.F.any()
    if problem.count == 1 or problem.request or problem.is_robust or problem.csi.correlated:
        return
    if is_water_filling(problem) or (has_wide_nulls(problem) and is_shared and is_heard):
        return
    for _ in range(_TIMES):
        W = _each_best(search.on(problem), leader)
        yield (fresh := leader.on(problem, leader.run.design._replace(W=W)))
        gained = abs(fresh.rates.advantage - leader.rates.advantage)
        if gained <= 0.1 * _WORTHWHILE * abs(leader.merit) or not (is_shared or is_heard):
            return
        yield (onward := search.resume(fresh.run.design))
        if onward.merit <= max(leader.merit, fresh.merit):
            return
        leader = onward


def _each_best(search: Search, found: Scored) -> Array:
    """Each channel's best W at its present power, where that gains."""
    problem, (W, surface, _), rates = search.problem, found.run.design, found.rates.rates_by_channel
    direct = in_direct_links(problem if problem.fixed else with_surface(problem, surface))
    idle = Surface.as_given(np.ones((direct.elements, 1, 1), complex))
    W, powers = W.copy(), powers_of(W)
    louder = found.on(problem, Design(W * 1.0005, surface))
    price = (louder.rates.secrecy_rate - found.rates.secrecy_rate) / 1e-3  # of power, in bits
    quiet = replace(search, starts=None, monitor=search.monitor.silent())
    for n in range(problem.count):
        if search.monitor.is_over:
            break
        power = powers[n] if powers[n] > _OFF else _ON
        alone = quiet.on(at_power(on_channels(direct, slice(n, n + 1)), direct.power * power))
        own = alone.best()
        if problem.network.has_kinks and power == powers[n]:
            own = better(own, alone.resume(Design(W[n : n + 1] / power**0.5, idle)))
        if own.rates.secrecy_rate - rates[n] > price * (power - powers[n]):
            W[n] = own.run.design.W[0] * power**0.5
    return W / np.sqrt(powers_of(W).mean())


def no_limit_binds(search: Search, leader: Scored) -> Iterator[Scored]:
    """The design without the limits, if none binds or there is no secrecy at all.

    While Eve is ahead a search gains by sending less, and from nothing there is no way back.
    """
    request, report = search.problem.request, leader.report
    if not (request and report and leader.is_feasible):
        return
    asked = request.asked
    is_silent = leader.rates.secrecy_rate < _NO_SECRECY * request.typical["secrecy_rate"].item()
    is_free = asked.has_plain_aim and not any(
        report.binding[name].any() for _, name in asked.limited
    )
    if asked.wants_secrecy and not request.has_own_limits:  # It is that problem already.
        return
    if is_free or (is_silent and (asked.wants_secrecy or asked.aim == "efficiency")):
        yield search.resume(search.design_without_limits)


def other_users(search: Search, leader: Scored) -> Iterator[Scored]:
    """The choice of Bobs that is best without the limits, where a crowd is too large to serve."""
    problem, request, network = search.problem, search.problem.request, search.problem.network
    if not request or problem.amplifiers or network.bobs * problem.streams <= problem.antennas:
        return
    if (
        request.asked.has_plain_aim
        and is_crowd(problem)
        and len(set(request.bobs_in_need)) < network.bobs
    ):
        yield search.resume(search.answer_to(problem.plain).run.design)


def amplifiers_off(search: Search, leader: Scored) -> Iterator[Scored]:
    """The passive design, since noisy amplifiers may be of no use, and what faint gains add."""
    problem, request, rate = search.problem, search.problem.request, leader.rates.secrecy_rate
    if not (request and problem.amplifiers and request.asked.has_plain_aim):
        return
    if problem.fixed or problem.csi.errors:
        return
    links, rate = problem.amplifier_noise, rate * leader.is_feasible
    heard = problem.F * (np.arange(problem.elements) >= links.ports)
    passive = replace(problem, F=heard, amplifiers=None, active_share=0.0).plain
    if problem.network.traffic:
        passive = with_request(passive, replace(request.asked.for_rates(), amplifiers=None))
    if rate > _OUTDONE * upper_bound(passive):
        return
    W, surface, _ = (found := search.answer_to(passive)).run.design
    surface = replace(surface, active_groups=round(problem.active_share * surface.groups))
    yield (off := found.on(problem, Design(W * (1 - 1e-12), surface.amplified(0.0))))
    if rate <= _OUTDONE * off.rates.secrecy_rate:
        # Where the noise is all but unheard, the gains have a slope again.
        faint = min(0.01 * links.quiet_gain(problem.bob_rows), problem.gain_within_budget(W))
        yield search.resume(Design(W, surface.amplified(faint**0.5)))


def finer_unit(search: Search, leader: Scored) -> Iterator[Scored]:
    """A design with its kinks rounded off more finely, if its rate is far below their unit."""
    nats, network = leader.rates.secrecy_rate * math.log(2), search.problem.network
    if network.has_kinks and 0 < nats < SMALL * network.unit and not search.problem.request:
        yield search.on(search.problem.with_network(unit=nats)).onward(leader.run.design)


def within_limits(search: Search, leader: Scored) -> Iterator[Scored]:
    """A design that meets the limits and goes on from there, if the leader does not.

    The worst violation is lowered from the leader, and then from the answers to simpler problems.
    """
    problem, request, monitor = search.problem, search.problem.request, search.monitor
    is_done = leader.is_feasible and leader.run.status.is_success
    if is_done or not (request and request.has_own_limits):
        return

    def origins() -> Iterator[Scored]:
        yield leader
        simpler = towards_floors(problem, request), without_limits(problem, request)
        for each in {each.network: each for each in simpler}.values():
            yield search.scored(answer := search.answer_to(each), answer.run.design)
        if nearest.report and nearest.report.miss < _NEAR_MISS:
            more = replace(search, seed=search.seed + 1, starts=3 * leader.starts)
            yield search.scored(answer := more.answer_to(simpler[0]), answer.run.design)
            yield more.raced()

    nearest = leader
    for found in origins():
        if not found.is_feasible:
            run = search.solver_for(design := found.run.design).nearest_feasible(design, monitor)
            found = better(found, search.checked(run))
        if found.is_feasible:
            run = search.solver_for(design := found.run.design).refine(design, monitor)
            onward = better(refined := search.checked(run), search.resume(refined.run.design))
            yield better(onward, stalled_if_ahead(found, onward))
            return
        yield (nearest := better(nearest, found))
