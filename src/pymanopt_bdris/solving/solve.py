"""The one entry point: check, whiten, search, and scale the best design back."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._checks import InputError, warn, whole_number
from .._clock import CLOCK
from .._signals import GATE
from .._threads import single_blas_thread
from ..bounds.singular_values import upper_bound
from ..circuits.hardware import Hardware
from ..methods.method import Method
from ..methods.monitor import Callback
from ..methods.registry import make_method
from ..methods.run import Design
from ..model.amplifiers import Amplifiers
from ..model.band import AnyChannels
from ..model.conditions import (
    LOSSLESS,
    POWER,
    Grouping,
    Power,
    Powers,
    Streams,
    check_something_to_draw,
)
from ..model.consumption import Consumption
from ..model.estimation import CsiError
from ..model.messages import Message
from ..model.network import stream_count
from ..model.orders import with_messages
from ..model.problem import Problem
from ..model.surface import Surface
from ..model.trial import build_problem
from ..model.vocabulary import Limits, OwnQuantities
from ..searches.power import less_power_gains
from .building import bounded, check_hardware, idealised
from .finding import find
from .inputs import GivenDesign, fixed_surface, starting_design
from .progress import is_terminal, print_round, progress_line
from .result import Result, answer_fields
from .settings import SETTINGS, Settings, checked_settings

LESS_POWER = (
    "Less power would give a higher secrecy rate here, since the estimation error grows with it. "
    "With power_cap=True (--power-cap) the best power up to the given one is used."
)


def solve(
    channels: AnyChannels,
    power: Powers = POWER,
    noise_bob: Powers | None = None,
    noise_eve: Power | None = None,
    *,
    noise: Power | None = None,
    streams: Streams = None,
    groups: Grouping = None,
    group_size: Grouping = None,
    reciprocal: bool = True,
    csi_error: CsiError = 0.0,
    eve_draws: int = 0,
    eve_cancels: bool = False,
    outage: float | str | None = None,
    secrecy_target: float | None = None,
    artificial_noise: int | Sequence[int] = 0,
    messages: Sequence[Message] | None = None,
    access: str = "linear",
    objective: str = "sum",
    weights: Sequence[float] | None = None,
    power_cap: bool = False,
    target_rate: float | Sequence[float | None] | None = None,
    maximize: str | None = None,
    minimize: str | None = None,
    at_least: Limits | None = None,
    at_most: Limits | None = None,
    quantities: OwnQuantities | None = None,
    static_power: Power | Consumption | None = None,
    power_efficiency: float | str = LOSSLESS,
    amplifiers: Amplifiers | None = None,
    hardware: Hardware | None = None,
    surface: ArrayLike | Surface | None = None,
    start: GivenDesign | None = None,
    method: str = "auto",
    starts: int | None = None,
    seed: int | None = 0,
    verbosity: int = 0,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Design the beamformer W and the surface Theta for the highest secrecy rate, or as asked.

    Args:
        channels: the five links, or their estimates if there is a `csi_error`. A `Band` or a
            `Fading` of them gets one surface, and a W for each channel.
        power: watts, or text such as "20dBW". The default is the paper's 0 dBW. With several
            Alices it caps each, and may be a list with a cap for each.
        noise: the noise power at both receivers, likewise; by default the paper's -40 dBm.
        noise_bob, noise_eve: one receiver's noise power, in place of `noise`. `noise_bob` may be
            a list with one for each Bob.
        streams: Ns for each message, at most min(Nt, Nb); by default 2 if the antennas allow.
            "auto" finds the best number.
        groups: G, which divides M. 1 is fully connected, and is the default. M is diagonal.
        group_size: the elements in each group, M / G, in place of `groups`. With several surfaces,
            either is for each surface, and may be a list with an entry for each.
        reciprocal: False allows unitary blocks that are not symmetric.
        csi_error: the uncertainty delta (error variance over mean entry power), or a mapping from
            link names to error variances, deltas such as "10%", `Kronecker` covariances, or a
            `Bounded` error, against the worst of which each rate then holds.
        eve_draws: design for Eve's mean rate over this many draws of her `csi_error`, where by
            default that error counts as noise that hinders her.
        eve_cancels: whether Eve removes the other Bobs' messages, so that they do not mask one.
        outage: design for rates that each hold except with this probability, over draws of all the
            `csi_error`. `eve_draws` is then their number, and has a default that suits it.
        secrecy_target: "secrecy_outage" is the probability of a `secrecy_rate` below this. The
            rates beside it are those at the `outage`, and by default the medians.
        artificial_noise: the columns of V, which sends noise with whatever power is best. Each
            Alice has so many, or her own entry of a list.
        messages: a list of `Message`. By default one Alice sends one to each Bob, as many Alices as
            Bobs make pairs, and one Bob gets one from each Alice.
        access: "linear", where a Bob removes only what `after` says; "sic", where he removes each
            message that he wants once he has it; "noma", where all form one chain; or "rsma",
            which adds a common message. The order and the shares are optimised.
        objective: how a vector's entries combine, each with one of the `weights`: their "sum",
            their "min", "fairness" (the geometric mean), or "min_of_means" on a band or a fading.
        power_cap: whether less than `power` may be used, which can gain with a `csi_error`.
        target_rate: use the least power, up to `power`, that reaches this secrecy rate; or a list
            with a rate or None for each user.
        maximize, minimize: the name of a quantity, in place of "secrecy_rates". The others are
            "secrecy_rate", "rates_bob", "rates_eve", "common_rates", "power", "alice_powers",
            "antenna_powers", "received", "surface_power", "total_power", "efficiency",
            "secrecy_outage", and those of `quantities`.
        at_least, at_most: limits by name, as in `{"rates_bob": [3, 2, None]}`. One number holds
            for every entry, None leaves an entry free, and a power may be text such as "20dBm".
        quantities: functions of a design by name, which are written with `autograd.numpy`.
        static_power, power_efficiency: "efficiency" is the sum of the secrecy rates, over
            static_power + total_power / power_efficiency. The static power may be a `Consumption`,
            which counts the antennas, elements, tunable parts and amplifiers.
        amplifiers: make the surface active. Unless they have a budget of their own, `power` is for
            them and Alice together.
        hardware: the connections, parts and coupling to design for, in place of an ideal surface.
        surface: a Theta to keep, so that only W and V are designed.
        start: an earlier result, (W, Theta) or (W, V, Theta) to go on from. No other start is then
            made, unless `starts` asks for it, or there is `hardware` and the start has no circuit.
        method: "auto" (fast), "p-prcgd" (the paper's) or "ao" (its baseline).
        starts: how many starts to take the best of. By default the method chooses.
        seed: fixes the result. `None` draws a seed and records it in `result.settings`.
        verbosity: 1 prints how the solve ended on standard error, and 2 every round as well.
        callback: is given a `Progress` after every round, and may return True to stop.
        **options: the method's own parameters, listed in docs/methods.md.

    Raises:
        InputError: an argument cannot be used; the message says why.
        Infeasible: no design was found that meets the limits.
        SolverError: the method ended on a design that is not finite.
    """
    given = dict(locals())
    settings = checked_settings(**{name: given[name] for name in SETTINGS}, **options)
    check_something_to_draw(settings, secrecy_target)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")
    if whole_number("verbosity", verbosity, least=0) > 1:
        callback = partial(print_round, callback)
    with progress_line(shown=not (callback or verbosity) and is_terminal()) as follow:
        result = solve_with(channels, settings, callback or follow, start, surface)
    if streams is None and start is None and (line := result._advice_on_streams()):
        warn(line)
    if verbosity:
        print(f"{result.secrecy_rate:.6f} bits/s/Hz. {result.status.message}", file=sys.stderr)
    return result


def prepare(
    channels: AnyChannels,
    settings: Settings,
    start: GivenDesign | None = None,
    surface: ArrayLike | Surface | None = None,
) -> tuple[Method, Problem, Design | None, Surface | None]:
    """All of a solve that can refuse its input. It returns the start and the surface checked."""
    method, settings = make_method(settings.method, settings.options), settings.tuned_to(channels)
    problem = build_problem(channels, settings)
    design, kept, network = None, None, problem.network
    if settings.hardware and surface is not None:
        raise InputError("hardware does not go with surface, which leaves no parts to design.")
    check_hardware(problem, settings.hardware)
    if start is not None:
        design = starting_design(start, problem, settings)
        problem = with_messages(problem, getattr(start, "_messages", None))
        if settings.streams != "auto":  # By default, as many as the start has.
            given = replace(settings, streams=network.streams_in(design.W.shape[-1]))
            problem = replace(problem, streams=stream_count(network, channels, given))
    if surface is not None:
        kept, problem = fixed_surface(surface, problem)
    method.check(problem)
    return method, problem, design, kept


def solve_with(
    channels: AnyChannels,
    settings: Settings,
    callback: Callback | None = None,
    start: GivenDesign | None = None,
    surface: ArrayLike | Surface | None = None,
) -> Result:
    interpreted, settings = CLOCK.interpreted, settings.tuned_to(channels)
    with single_blas_thread(), GATE:
        began = CLOCK.now()
        method, problem, design, kept = prepare(channels, settings, start, surface)
        (monitor := method.monitor(callback)).count_from(began)
        best, used = find(method, problem, settings, monitor, design)
        if kept:
            best = best.with_design(Design(best.run.design.W, kept))
        chosen = settings.power_cap or problem.request or problem.is_robust
        if not chosen and less_power_gains(used, best.run.design, best.rates.secrecy_rate):
            warn(LESS_POWER)
    streams = used.network.streams_in(best.run.design.W.shape[-1])
    fields = answer_fields(best, used)
    bounding = idealised(bounded(problem, settings, fields["W"], fields["V"]), settings.hardware)
    return Result(
        **fields,
        settings=settings.sized(channels.elements_by_surface).with_counts(
            streams=streams, starts=best.starts
        ),
        channels=channels,
        _is_timed=CLOCK.interpreted == interpreted,
        _bound=partial(upper_bound, bounding),
        _problem=bounding,
    )
