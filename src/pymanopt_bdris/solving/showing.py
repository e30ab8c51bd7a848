"""Results as pictures, and as a table in a notebook."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from typing import TYPE_CHECKING

import numpy as np

from .._checks import InputError, dimensions
from .._display import counted, html_table
from .._linalg import as_stack
from ..model.band import ChannelSet, powers_of
from ..model.request import NEAR, Limit, in_unit
from ..model.units import to_db
from ..model.vocabulary import BUILT_IN, POWER, unit_of
from ..plots.data import Blocks, Spectrum, Trace, Use
from .answer import AnswerWithRates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LIMITS = _MOST_MESSAGES = 12


def trace(answer: AnswerWithRates) -> Trace:
    if answer.settings.wants_secrecy or "value" not in answer.history:
        return Trace(answer.history, answer.secrecy_rate, answer._rate_name, answer._is_timed)
    title = BUILT_IN[aim].title if (aim := answer.settings.aim) in BUILT_IN else aim
    return Trace(answer.history, answer.value, title, answer._is_timed, "value", unit_of(aim))


def limits(answer: AnswerWithRates) -> Iterator[Use]:
    """Each limited entry of each quantity, with what the design has there."""
    for key, name, bounds in answer.settings.limits:
        values, binding = (np.ravel(x[name]) for x in (answer.quantities, answer.binding))
        prices = np.ravel(answer.prices.get(name, np.nan * values))
        each = bounds if isinstance(bounds, tuple) else [bounds] * len(values)
        for entry, (value, bound) in enumerate(zip(values, each, strict=True)):
            if bound is not None:
                described = Limit(name, entry, bound, 1 if key == "at_most" else -1).described(
                    len(values)
                )
                has, share = in_unit(name, value, bound), value / (bound or math.nan)
                is_at = abs(value - bound) <= 2 * NEAR * abs(bound or value)
                price = _price(prices[entry], answer.settings.aim, name)
                yield Use(described, has, share, bool(binding[entry] and is_at), price)


def _price(price: float, aim: str, limited: str) -> str:
    per = f" per {unit_of(limited)}" if unit_of(limited) else ""
    return f"{price:.4g} {unit_of(aim)}".strip() + per if math.isfinite(price) else ""


def request_lines(answer: AnswerWithRates) -> list[tuple[str, str]]:
    """The aim, unless it is the secrecy rate, and the limits. Those that bind come first."""
    settings, uses = answer.settings, sorted(limits(answer), key=lambda use: not use.binds)
    aim, lines = settings.aim, []
    if not settings.wants_secrecy:
        verb = "Least" if settings.minimize or settings.target_rate else "Highest"
        like = _typed_power(answer) if unit_of(aim) == POWER else 0.0
        lines.append((f"{verb} {aim}", in_unit(aim, answer.value, like)))
    for use in uses[:_MOST_LIMITS]:
        price = f", at a price of {use.price}" if use.price else ""
        lines.append((use.limit, f"binds{price}" if use.binds else f"has {use.has}"))
    if more := uses[_MOST_LIMITS:]:
        lines.append((f"{len(more)} more limits", f"{sum(use.binds for use in more)} bind"))
    return lines


def message_lines(answer: AnswerWithRates) -> list[tuple[str, str]]:
    """Each message's senders, Bobs, rate and power, unless one Alice sends one to one Bob."""
    network, messages, lines = answer._network, answer.messages, []
    if not (network.traffic or messages[1:]):
        return []
    by_column = (abs(as_stack(answer.W)) ** 2).sum(axis=1).mean(axis=0)
    powers = np.bincount(
        network.owners(len(by_column) + network.noise_columns)[: len(by_column)], by_column
    )
    is_split, rates = network.access == "rsma", answer.secrecy_rates
    if is_split:
        parts = answer.quantities["common_rates"]
        rates = np.append(rates - parts, parts.sum())
    for number, (senders, to, after, _) in enumerate(map(astuple, messages[:_MOST_MESSAGES])):
        text = f"from {_listed('Alice', senders)} to {_listed('Bob', to)}"
        text += f", after {_listed('message', after)}" * bool(after)
        if others := [bob for bob in np.flatnonzero(network.decoders[number]) if bob not in to]:
            text += f", and decoded by {_listed('Bob', others)} too"
        text += f"; {rates[number]:.4f} bits/s/Hz"
        if is_split and number < network.users:
            text += f" and {parts[number]:.4f} of the common message's"
        power = in_unit("power", powers[number], _typed_power(answer))
        is_off = powers[number] <= 1e-9 * powers.max() and rates[number] < 5e-5
        name = f"Message {number}" + " (common)" * (number == network.users)
        lines.append((name, f"{text}; {'switched off' if is_off else power}"))
    if more := rates[_MOST_MESSAGES:].tolist():
        lines.append((counted(len(more), "more message"), f"{sum(more):.4f} bits/s/Hz in all"))
    return lines


def _listed(noun: str, numbers: Sequence[int]) -> str:
    if len(numbers) > 3 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"{noun}s {numbers[0]} to {numbers[-1]}"
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def _typed_power(answer: AnswerWithRates) -> float:
    """A power as the user gave it, whose unit others are shown in."""
    return answer.settings.caps(answer._network.alices)[0]


def assumption_lines(answer: AnswerWithRates) -> list[tuple[str, str]]:
    """What any amplifiers do, and what is assumed of the links and of Eve."""
    settings, lines, has_balls = answer.settings, [], answer.is_proved is not None
    if used := _amplifiers_used(answer):
        lines.append(("Amplifiers", used))
    if answer.channels.eve_antennas and len(answer._network.decoders) > 1:
        other = replace(settings.for_rates(), eve_cancels=not settings.eve_cancels)
        left = f"{answer._scored(other).rates.secrecy_rate:.4f} bits/s/Hz"
        does = f"cancels the other messages. Against one who does not, the rate is {left}"
        does_not = f"hears the other messages as noise. If she cancels them, {left} are left"
        lines.append(("Eve", does if settings.eve_cancels else does_not))
    for end, worst in answer._uncertain_rates._worst.items() if has_balls else ():
        how = "proved" if worst.is_proved else "the worst found by a search, and not proved"
        lines.append(("Worst Eve in the ball" if end == "e" else "Each Bob's worst channel", how))
    if settings.outage:
        sure = f"{answer.secrecy_rate:.4f} +- {answer.sampling_error:.2g} bits/s/Hz"
        what = "Secret" if answer.channels.eve_antennas else "Reached"
        sure += ", from rates that each hold so often" * (len(answer.secrecy_rates) > 1)
        lines.append((f"{what} {100 - 100 * settings.outage:.6g}% of the time", sure))
    return lines


def _amplifiers_used(answer: AnswerWithRates) -> str:
    if not (answer.settings.amplifiers and answer.surface):
        return ""
    if not answer.gain:
        return "are switched off"
    power = in_unit("power", answer.surface_power, answer.settings.budget[1])
    return f"send {power}, with a gain of up to {to_db(answer.gain):.1f} dB"


def figure(
    answer: AnswerWithRates, note: str, labels: Mapping[str, str] | None, against: str
) -> "Figure":
    from ..plots.design import MOST_ELEMENTS, plot_design  # Loads Matplotlib.

    corners, bound = None, math.nan
    if (surface := answer.surface) and answer.channels.has_surface:
        shown = min(surface.elements, MOST_ELEMENTS)
        blocks = (surface @ np.eye(surface.ports, shown)).reshape(surface.sectors, -1, shown)
        corners = Blocks(blocks[:, :shown], answer.sector_shares)
        if shown < surface.elements:
            note += f" The first {shown} of {surface.elements} elements are shown."
    if answer.history and answer.settings.wants_secrecy and answer.upper_bound < math.inf:
        bound = (answer.certificate or answer).upper_bound
        limited = ", with or without the limits" if answer.settings.limited else ""
        note += f" The bound holds for designs{answer._scope}{limited}."
    if answer.V.size:
        note += f" Artificial noise has {answer.noise_share:.1%} of the power."
    if used := _amplifiers_used(answer):
        note += f" The amplifiers {used}."
    spectrum = None
    if isinstance(many := answer.channels, ChannelSet):
        powers = answer.powers_by_channel if many.shares_power else None
        spectrum = Spectrum(many.frequencies, answer.rates_by_channel, powers)
    rates = trace(answer), bound, answer._rate_name, answer.secrecy_rates, spectrum
    return plot_design(*rates, list(limits(answer)), corners, note, labels, against)


def as_html(answer: AnswerWithRates) -> str:
    rates = {answer._rate_name: answer.secrecy_rate}
    if answer.channels.eve_antennas:
        rates |= {"Bob's rate": answer.rate_bob, "Eve's rate": answer.rate_eve}
    if answer.settings.wants_secrecy and answer.upper_bound < math.inf:
        rates[f"No design{answer._scope} exceeds"] = answer.upper_bound
    lines = request_lines(answer) + message_lines(answer) + assumption_lines(answer)
    lines += [(name, f"{rate:.4f} bits/s/Hz") for name, rate in rates.items()]
    if answer.certificate:
        lines.append(("Certified", answer.certificate.verdict))
    if isinstance(answer.channels, ChannelSet):
        lowest, highest = answer.rates_by_channel.min(), answer.rates_by_channel.max()
        lines.append((f"By {answer.channels.item}", f"{lowest:.4f} to {highest:.4f}"))
    lines.append(("W", f"{dimensions(answer.W.shape)}, {powers_of(answer.W).mean():.4g} W"))
    if answer.V.size:
        lines.append(("V", f"{dimensions(answer.V.shape)}, {answer.noise_share:.1%} of the power"))
    if (surface := answer.surface) and answer.channels.has_surface:
        sizes = counted(surface.elements, "element"), counted(surface.groups, "group")
        several = f", on {len(answer.channels.elements_by_surface)} surfaces"
        lines.append(("Surface", " in ".join(sizes) + several * bool(answer.channels.surfaces)))
        if surface.sectors > 1:
            lines.append(("By sector", ", ".join(f"{each:.1%}" for each in answer.sector_shares)))
    if answer.circuit:
        lines.append(("Circuit", counted(len(answer.circuit.ports), "part")))
    return html_table(answer.status.message, lines)


def plot_convergence(
    results: Mapping[str, AnswerWithRates],
    *,
    against: str = "iterations",
    ax: "Axes | None" = None,
    **text: str,
) -> "Figure":
    """The rate of each search as it went on, as a Matplotlib figure.

    Args:
        results: of `solve` by their labels, or what `compare` returned.
        against: "iterations" or "seconds". Call `warm_up` before the solves that you time.
        ax: axes to draw on, in place of a new figure.
        **text: `xlabel`, `ylabel` or `title`; and `yscale="log"`.
    """
    from ..plots.convergence import plot_traces  # Loads Matplotlib.

    given = results.values() if isinstance(results, Mapping) else ()
    if not given or not all(isinstance(each, AnswerWithRates) for each in given):
        raise InputError('plot_convergence needs results by their labels, as in {"AO": result}.')
    traces = {label: trace(each) for label, each in results.items()}
    searched = {label: trace for label, trace in traces.items() if trace.history}
    return plot_traces(searched or traces, against, ax, text)
