"""The rate of one or more searches, against their steps or their time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._checks import InputError, one_of, warn
from .._linalg import Array
from .data import Trace
from .style import BOUND, finished, literal, look, panels_for, relabelled

# A step that misses a limit by more than this share is drawn as part of the warm-up.
_OUTSIDE = 0.01


def progress(axes: Axes, trace: Trace, bound: float, against: str) -> None:
    """One search, with its bound."""
    x, rate, easier = _steps(trace, against)
    if easier.any():
        weakened = trace.history.get("eve_attenuation_db", 0 * rate) > 0
        what = "against a weaker Eve" if (weakened == easier).all() else "on an easier problem"
        axes.plot(x, np.where(easier, rate, np.nan), ":", color="C1", label=f"Warm-up {what}")
    digits = ".4f" if trace.key == "secrecy_rate" else ".5g"
    label = f"{literal(trace.rate_name)}, ending at {trace.rate:{digits}}"
    axes.plot(x, np.where(easier, np.nan, rate), ".-", markersize=2, label=label)
    if np.isfinite(bound):
        axes.axhline(bound, color="k", linestyle="--", label=BOUND)
    if trace.key == "value" and 0 < 30 * rate.min() < rate.max():
        axes.set_yscale("log")
    axes.set(ylabel=_axis_label(trace), title="Convergence", xlabel="Time (s)")
    if against == "iterations":
        axes.set_xlabel("Step" if "eve_attenuation_db" in trace.history else "Round")
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=against == "iterations"))


def plot_traces(
    traces: Mapping[str, Trace],
    against: str,
    ax: Axes | None,
    text: Mapping[str, str],
    labels: Mapping[str, str] | None = None,
) -> Figure:
    """On a log scale, since methods differ by orders of magnitude."""
    steps = {label: _steps(trace, against) for label, trace in traces.items()}
    dotted = any(easier.any() for *_, easier in steps.values())
    with panels_for(ax, 1, "Dotted: a warm-up on an easier problem." * dotted) as (axes,):
        for label, (x, rate, easier) in steps.items():
            style = look(sum(line.get_gid() == "trace" for line in axes.lines))
            style |= {"markevery": [len(x) - 1], "gid": "trace"}
            x = x + (against == "iterations")
            if easier.any():
                leading = np.where(easier | np.roll(easier, 1), rate, np.nan)
                axes.plot(x, leading, ":", color=style["color"])
            axes.plot(x, np.where(easier, np.nan, rate), label=literal(label), **style)
            axes.set_ylabel(_axis_label(traces[label]))
        axes.set(xscale="log", xlabel="Iteration" if against == "iterations" else "Time (s)")
    relabelled(axes, labels)
    return finished([axes], text)


def _axis_label(trace: Trace) -> str:
    return literal(trace.rate_name) + f" ({trace.unit})" * bool(trace.unit)


def _steps(trace: Trace, against: str) -> tuple[Array, Array, Array]:
    """Where each step is drawn, its rate, and whether that is the rate of an easier problem."""
    history = trace.history
    if not history:
        raise InputError("This design has no history, since a function of your own made it.")
    rate = history[trace.key]
    easier = sum(history.get(key, 0 * rate) for key in ("eve_attenuation_db", "preliminary")) > 0
    easier |= history.get("miss", 0 * rate) > _OUTSIDE
    if one_of("value of against:", against, ("iterations", "seconds")) == "iterations":
        return np.arange(len(rate)), rate, np.asarray(easier)
    if "seconds" not in history:
        raise InputError("This result was stored without its times. Solve it again.")
    if not trace.is_timed:
        warn(
            "A solve ran before the solver was compiled, so its times are far too long. Call "
            "warm_up() and solve again."
        )
    return history["seconds"], rate, np.asarray(easier)
