"""Results as pictures, and as a table in a notebook."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._checks import InputError, dimensions
from .._display import counted, html_table
from ..model.band import ChannelSet, powers_of
from ..plots.data import Blocks, Spectrum, Trace
from .answer import AnswerWithRates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def trace(answer: AnswerWithRates) -> Trace:
    return Trace(answer.history, answer.secrecy_rate, answer._rate_name, answer._is_timed)


def figure(
    answer: AnswerWithRates, note: str, labels: Mapping[str, str] | None, against: str
) -> "Figure":
    from ..plots.design import MOST_ELEMENTS, plot_design  # Loads Matplotlib.

    corners, bound = None, math.nan
    if surface := answer.surface:
        shown = min(surface.elements, MOST_ELEMENTS)
        blocks = (surface @ np.eye(surface.ports, shown)).reshape(surface.sectors, -1, shown)
        corners = Blocks(blocks[:, :shown], answer.sector_shares)
        if shown < surface.elements:
            note += f" The first {shown} of {surface.elements} elements are shown."
    if answer.history:
        bound = (answer.certificate or answer).upper_bound
        note += f" The bound holds for designs{answer._scope}."
    if answer.V.size:
        note += f" Artificial noise has {answer.noise_share:.1%} of the power."
    spectrum = None
    if isinstance(many := answer.channels, ChannelSet):
        powers = answer.powers_by_channel if many.shares_power else None
        spectrum = Spectrum(many.frequencies, answer.rates_by_channel, powers)
    rates = trace(answer), bound, answer.secrecy_rates, spectrum
    return plot_design(*rates, corners, note, labels, against)


def as_html(answer: AnswerWithRates) -> str:
    rates = {answer._rate_name: answer.secrecy_rate}
    if answer.channels.eve_antennas:
        rates |= {"Bob's rate": answer.rate_bob, "Eve's rate": answer.rate_eve}
    rates[f"No design{answer._scope} exceeds"] = answer.upper_bound
    lines = [(name, f"{rate:.4f} bits/s/Hz") for name, rate in rates.items()]
    if answer.certificate:
        lines.append(("Certified", answer.certificate.verdict))
    if len(answer.secrecy_rates) > 1:
        lines.append(("By Bob", ", ".join(f"{rate:.4f}" for rate in answer.secrecy_rates)))
    if isinstance(answer.channels, ChannelSet):
        lowest, highest = answer.rates_by_channel.min(), answer.rates_by_channel.max()
        lines.append((f"By {answer.channels.item}", f"{lowest:.4f} to {highest:.4f}"))
    lines.append(("W", f"{dimensions(answer.W.shape)}, {powers_of(answer.W).mean():.4g} W"))
    if answer.V.size:
        lines.append(("V", f"{dimensions(answer.V.shape)}, {answer.noise_share:.1%} of the power"))
    if surface := answer.surface:
        sizes = counted(surface.elements, "element"), counted(surface.groups, "group")
        lines.append(("Surface", " in ".join(sizes)))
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
        **text: `xlabel`, `ylabel` or `title`.
    """
    from ..plots.convergence import plot_traces  # Loads Matplotlib.

    given = results.values() if isinstance(results, Mapping) else ()
    if not given or not all(isinstance(each, AnswerWithRates) for each in given):
        raise InputError('plot_convergence needs results by their labels, as in {"AO": result}.')
    traces = {label: trace(each) for label, each in results.items()}
    searched = {label: trace for label, trace in traces.items() if trace.history}
    return plot_traces(searched or traces, against, ax, text)
