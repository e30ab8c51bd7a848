"""Several searches on one plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from .._checks import InputError
from .result import RatedAnswer
from .showing import trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_convergence(
    results: Mapping[str, RatedAnswer],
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
    if not given or not all(isinstance(each, RatedAnswer) for each in given):
        raise InputError('plot_convergence needs results by their labels, as in {"AO": result}.')
    traces = {label: trace(each) for label, each in results.items()}
    searched = {label: trace for label, trace in traces.items() if trace.history}
    return plot_traces(searched or traces, against, ax, text)
