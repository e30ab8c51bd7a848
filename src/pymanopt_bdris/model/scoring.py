"""Scoring any design: on given channels, or over drawn estimation errors."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, Any

import autograd.numpy as anp
import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    InputError,
    checked_draws,
    checked_seed,
    complex_array,
    dimensions,
    flat_list,
    non_negative_number,
    warn,
)
from .._display import counted, html_table
from .._linalg import Array, as_stack
from .._statistics import outage
from .._threads import single_blas_thread
from .amplifiers import Amplifiers, checked_amplifiers
from .band import AnyChannels, ChannelSet, checked_links, power_of
from .channels import Channels, checked_channels
from .conditions import Conditions, Power, Powers, check_something_to_draw, conditions_among
from .error_models import with_error_model_for, with_validation_draws
from .estimation import (
    CsiError,
    balls_in,
    draw_error,
    felt_errors,
    link_errors,
)
from .given import (
    ROUNDING,
    activity,
    check_beamformer,
    checked_precoders,
    checked_surface,
    stray_signal,
)
from .messages import Message
from .network import name_of_rate
from .orders import in_best_order, in_likely_order
from .problem import Problem, whiten
from .rates import Rates, rates, traced_rates
from .sectors import by_element, reordered
from .surface import Surface

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Simulation:
    """The rates of one design on each draw, in bits/s/Hz.

    `secrecy_rates` has a column for each user.
    """

    secrecy_rate: Array
    rate_bob: Array
    rate_eve: Array
    secrecy_rates: Array
    _rate_name: str = field(default="Secrecy rate", repr=False)

    @classmethod
    def of(cls, scores: Iterable[Rates], rate_name: str) -> "Simulation":
        rows = ((*each, *each.secrecy_rates) for each in scores)
        first = next(rows)
        table = np.fromiter(chain([first], rows), (float, len(first)))
        return cls(table[:, 0], table[:, 1], table[:, 2], table[:, 3:], rate_name)

    @property
    def mean(self) -> float:
        """The mean secrecy rate."""
        return float(self.secrecy_rate.mean())

    def outage(self, target: ArrayLike) -> Any:
        """The fraction of draws whose secrecy rate is below `target`, or below each of an array."""
        shares = outage(self.secrecy_rate, target)
        return shares if shares.ndim else float(shares)

    def plot(self, *, ax: "Axes | None" = None, **text: str) -> "Figure":
        """The CDF of the secrecy rate, which is the outage probability at each target.

        Args:
            ax: axes to draw on, in place of a new figure.
            **text: `xlabel`, `ylabel` or `title`; and `yscale="log"`.
        """
        from ..plots.distribution import plot_distribution

        return plot_distribution(self.secrecy_rate, self._rate_name, ax, text)

    def _repr_html_(self) -> str:
        low, median = np.quantile(self.secrecy_rate, [0.05, 0.5])
        figures = {"Mean": self.mean, "Median": median, "Reached in 95% of draws": low}
        caption = f"{self._rate_name} (bits/s/Hz) over {counted(len(self.secrecy_rate), 'draw')}"
        return html_table(caption, [(name, f"{rate:.4f}") for name, rate in figures.items()])


def evaluate(
    channels: AnyChannels,
    W: ArrayLike,
    Theta: ArrayLike | Surface,
    *,
    V: ArrayLike | None = None,
    noise: Power | None = None,
    noise_bob: Powers | None = None,
    noise_eve: Power | None = None,
    csi_error: CsiError = 0.0,
    objective: str = "sum",
    weights: Sequence[float] | None = None,
    eve_cancels: bool = False,
    outage: float | str | None = None,
    eve_draws: int = 0,
    amplifiers: Amplifiers | None = None,
    messages: Sequence[Message] | None = None,
    access: str = "linear",
    common_rates: Sequence[float] | None = None,
) -> Rates:
    """The rates of any design on `channels`, the true ones for instance.

    W and the artificial noise V carry the power. Theta is taken as it is, with a warning if it is
    not passive. The noise has no default: give `noise`, or each receiver's own. With `csi_error`
    these are the rates of the paper's model, in which the error is noise at every receiver. A
    `Bounded` error, `outage`, `eve_draws` and `eve_cancels` mean what they do in `solve`.
    With `amplifiers`, Theta may amplify, and their noise is counted.

    `messages` and `access` are as in `solve`. The order of decoding and the shares of a common
    message are the best ones for this design. To keep a result's order, give its `messages` in
    place of `access`. To keep its shares, give its `common_rates`, which count as proportions.

    On a `Band` or a `Fading`, each of W, V and Theta is one matrix for all the channels, or has a
    first axis for them. The rates are then means.

    Returns:
        The `secrecy_rate`, `rate_bob` and `rate_eve`; `secrecy_rates`, with one for each user;
        any `common_rates`; `rates_by_channel`; and the `surface_power` that amplifiers send.
    """
    sent, noise_columns, surface = _design(channels, W, V, Theta, amplifiers)
    conditions = _conditions(locals(), power=power_of(sent, channels) or 1.0)
    check_something_to_draw(conditions)
    with single_blas_thread():
        problem = with_validation_draws(_whitened(channels, conditions, sent, noise_columns))
        found = _rates(_decoding(problem, sent, surface, common_rates), sent, surface)
    if amplifiers and amplifiers.power and found.surface_power > amplifiers.power * (1 + ROUNDING):
        warn(
            f"The amplifiers send {found.surface_power:.6g} W, and their budget is "
            f"{amplifiers.power:.6g} W. The design is scored as it is."
        )
    return found


def differentiable_rates(
    channels: Channels,
    W: Array,
    Theta: Array,
    *,
    V: Array | None = None,
    noise: Power | None = None,
    noise_bob: Powers | None = None,
    noise_eve: Power | None = None,
    csi_error: CsiError = 0.0,
    objective: str = "sum",
    weights: Sequence[float] | None = None,
    eve_cancels: bool = False,
    amplifiers: Amplifiers | None = None,
    messages: Sequence[Message] | None = None,
) -> Rates:
    """`evaluate` for a cost of your own: autograd can differentiate it in W, V and Theta.

    Theta is M x M, or the stack of its blocks, and is not checked for passivity. The `secrecy_rate`
    has no gradient where it is zero, so maximise the `advantage`.
    """
    elements, antennas = checked_channels(channels).H_ai.shape
    check_beamformer("W", anp.shape(W), channels)
    sent = W = anp.reshape(W, (antennas, -1))
    if V is not None and anp.size(V):
        check_beamformer("V", anp.shape(V), channels)
        sent = anp.concatenate([W, anp.reshape(V, (antennas, -1))], axis=1)
    shape, elements = anp.shape(Theta), elements * channels.sector_count
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or math.prod(shape[:-1]) != elements:
        raise InputError(
            f"Theta is {dimensions(shape)}: expected {elements}x{elements}, or a stack of square "
            f"blocks with {elements} rows in all."
        )
    if channels.sectors and len(shape) == 2:
        Theta = reordered(Theta, by_element(elements, channels.sectors))
    problem = _whitened(channels, _conditions(locals()), sent, sent.shape[1] - W.shape[1])
    if problem.is_robust:
        raise InputError("Autograd cannot follow the worst case of a Bounded error. Use `solve`.")
    reflect = problem.reflection_by(Theta if len(shape) == 3 else Theta[None])
    return traced_rates(problem.for_any_surface, sent / problem.power**0.5, reflect)


def simulate(
    channels: AnyChannels,
    W: ArrayLike,
    Theta: ArrayLike | Surface,
    *,
    V: ArrayLike | None = None,
    noise: Power | None = None,
    noise_bob: Powers | None = None,
    noise_eve: Power | None = None,
    csi_error: CsiError,
    objective: str = "sum",
    weights: Sequence[float] | None = None,
    eve_cancels: bool = False,
    amplifiers: Amplifiers | None = None,
    messages: Sequence[Message] | None = None,
    access: str = "linear",
    common_rates: Sequence[float] | None = None,
    draws: int = 1000,
    seed: int = 0,
) -> Simulation:
    """Score a design on `draws` true channels, each the estimate `channels` plus a drawn error.

    Here every receiver knows its true channel, so what leaks to Eve through the error helps her. A
    `Bounded` error is drawn evenly from the edge of its ball, which is seldom near the worst. Any
    order of decoding and shares of a common message are chosen once, for the estimate.

    Returns:
        The rates of `evaluate` on every draw, with their `mean`, `outage` and `plot`.
    """
    sent, noise_columns, surface = _design(channels, W, V, Theta, amplifiers)
    conditions = _conditions(locals(), power=power_of(sent, channels) or 1.0)
    exact, rng = replace(conditions, csi_error=0.0), np.random.default_rng(checked_seed(seed))
    felt_errors(conditions.csi_error, channels)  # For its warnings.
    balls = balls_in(conditions.csi_error)

    def true(estimate: Channels) -> Channels:
        links, errors = vars(estimate), link_errors(conditions.csi_error, estimate)
        drawn = {k: draw_error(errors, estimate, k, rng, k in balls) for k in errors}
        return Channels(**links | {k: links[k] + error for k, error in drawn.items()})

    def score() -> Rates:
        problem = replace(whiten(channels._each(true), exact), network=network)
        return _rates(problem, sent, surface)

    with single_blas_thread():
        estimated = _whitened(channels, exact, sent, noise_columns)
        network = _decoding(estimated, sent, surface, common_rates).network
        scores = (score() for _ in range(checked_draws(draws)))
        return Simulation.of(scores, name_of_rate(channels, conditions))


def _conditions(arguments: Mapping[str, Any], power: float = 1.0) -> Conditions:
    """The conditions among these arguments. Here the noise has no default."""
    needed = ["noise_bob", "noise_eve"][: 1 + bool(arguments["channels"].eve_antennas)]
    if arguments["noise"] is None and any(arguments[name] is None for name in needed):
        raise InputError('Give the noise power: noise="-40dBm", or noise_bob and noise_eve.')
    return conditions_among({**arguments, "power": power})


def _rates(problem: Problem, sent: Array, surface: Array | Surface) -> Rates:
    if isinstance(surface, Surface):
        reflect = problem.reflection(surface)
    else:
        reflect = problem.reflection_by(surface[..., None, :, :])
    return rates(
        with_error_model_for(problem, reflect), as_stack(sent) / problem.power**0.5, reflect
    )


def _whitened(channels: AnyChannels, conditions: Conditions, sent: Array, noise: int) -> Problem:
    """The problem for scoring, which takes more columns of `noise` than `solve` would design."""
    problem = whiten(channels, conditions)
    problem.network.check_columns(sent.shape[-1] - noise)
    return problem.with_network(noise_columns=noise) if noise else problem


def _decoding(problem: Problem, sent: Array, surface: Array | Surface, shares: Any) -> Problem:
    """The problem with the order and the shares that this design is to be scored with."""
    network = problem.network
    if fault := stray_signal(problem, sent):
        warn(f"{fault} It is scored as it is.")
    if network.access != "rsma":
        if shares is not None:
            raise InputError('common_rates needs access="rsma", which adds a common message.')
        return in_best_order(
            in_likely_order(problem), lambda each: _rates(each, sent, surface).advantage
        )
    shares = _rates(problem, sent, surface)._shares if shares is None else shares
    listed = [
        non_negative_number("Each common rate", x) for x in flat_list("common_rates", shares) or ()
    ]
    if len(listed) != network.users:
        raise InputError(f"common_rates must be a list of {network.users}, one for each user.")
    fractions = tuple(each / (sum(listed) or 1) for each in listed)
    return replace(problem, network=network.with_traffic(shares=fractions))


def _design(
    channels: AnyChannels,
    W: ArrayLike,
    V: ArrayLike | None,
    Theta: ArrayLike | Surface,
    amplifiers: Amplifiers | None,
) -> tuple[Array, int, Array | Surface]:
    """All that is sent, how many of its columns are noise, and Theta."""
    messages, noise = checked_precoders(checked_links(channels), W, V)
    sent, incident = np.concatenate([messages, noise], axis=-1), channels.H_ai @ messages
    stack = len(incident), (ports := channels.sector_count * channels.elements), ports
    surface = Theta if isinstance(Theta, Surface) else complex_array("Theta", Theta)
    kind = amplifiers and checked_amplifiers("amplifiers", amplifiers), channels.sector_count
    if isinstance(channels, ChannelSet) and getattr(surface, "shape", ()) == stack:
        surface = reordered(np.asarray(surface), by_element(ports, channels.sector_count))
        fault = next(
            filter(None, (activity(*each, *kind) for each in zip(surface, incident, strict=True))),
            "",
        )
    else:
        surface, waves = checked_surface(channels, surface), as_stack(incident)[0]
        fault = activity(surface, waves, *kind)
    if fault:
        cure = "" if amplifiers else ", with no noise of its own unless you give `amplifiers`"
        warn(f"{fault} It is scored as it is{cure}.")
    return sent, noise.shape[-1], surface
