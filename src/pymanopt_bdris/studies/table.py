"""What `sweep` returns: its rows, as printed means and as plots."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, one_of, truth_value, warn
from .._display import counted, html_table, rate_name, rounded, text_table
from .._linalg import Array
from .._statistics import estimate, unreached
from ..model.draws import OUTAGE_DRAWS, VALIDATION_DRAWS
from ..model.propagation import NODES
from ..model.scenario import UNITS
from ..model.units import watts
from ..model.vocabulary import title_of
from ..plots.data import Point, Samples
from .journal import REPORTED
from .metrics import OUTAGE
from .questions import Aim, is_dotted
from .rows import SHARES, Rows, column

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..plots.sweep import Labels, View

_MOST_SHOWN, _MOST_REASONS = 60, 5
_SHOWN_IN = {
    "carrier_frequency": ("ghz", 1e9),
    "bandwidth": ("mhz", 1e6),
    "delay_spread": ("ns", 1e-9),
}


class Sweep(Rows):
    """The table of a sweep. Printed, or in a notebook, it shows the means and why rows failed.

    Attributes:
        schemes: their labels.
        points: the varied keys at each point, as the tables name them.
    """

    def plot(
        self,
        quantity: str | None = None,
        *,
        labels: "Labels" = None,
        at: Mapping[str, Any] | None = None,
        curves: str | None = None,
        bands: bool = True,
        bound: bool = False,
        ax: "Axes | None" = None,
        **text: str,
    ) -> "Figure":
        """Each scheme's mean against the first varied key, as a figure.

        Args:
            quantity: any that `samples` takes; by default what was optimised.
            labels: new legend entries, as in `{"FC": "Proposed"}`; or a list of the only schemes
                to draw. A scheme whose entry is `""` is left out.
            at: keeps only the points with these values, as in `{"power": "0dBW"}`. Otherwise each
                combination of the remaining keys has a panel.
            curves: a varied key whose values get a curve each, and not a panel each.
            bands: whether to shade the 95% confidence intervals.
            bound: whether to draw the proven bound on the rate too.
            ax: axes to draw on, in place of a new figure.
            **text: `xlabel`, `ylabel` or `title`; and `yscale="log"`.
        """
        view = self._view(quantity, labels, at, curves, ax, text, truth_value("bound", bound))
        return view.means(truth_value("bands", bands))

    def plot_cdf(
        self,
        quantity: str | None = None,
        *,
        labels: "Labels" = None,
        at: Mapping[str, Any] | None = None,
        curves: str | None = None,
        ax: "Axes | None" = None,
        **text: str,
    ) -> "Figure":
        """Each scheme's distribution over the realisations, a panel a point. See `plot`."""
        return self._view(quantity, labels, at, curves, ax, text).distributions()

    def plot_outage(
        self,
        target: ArrayLike,
        *,
        labels: "Labels" = None,
        at: Mapping[str, Any] | None = None,
        curves: str | None = None,
        ax: "Axes | None" = None,
        **text: str,
    ) -> "Figure":
        """The probability of a secrecy rate below `target`, against the first varied key.

        With an array of targets it is drawn against those, a panel a point. See `plot`, and
        `outage` for what this is where each rate is a mean over draws.
        """
        view = self._view("secrecy_rate", labels, at, curves, ax, text)
        return view.outages(target, of_means=self._warn_if_means(self.schemes))

    def plot_map(
        self,
        quantity: str | None = None,
        *,
        labels: "Labels" = None,
        at: Mapping[str, Any] | None = None,
        ax: "Axes | None" = None,
        **text: str,
    ) -> "Figure":
        """Each scheme's mean over two varied keys, as a heat map. See `plot`.

        Over a position, such as `eve_x` and `eve_y`, it is a floor plan with the others marked.
        """
        from ..plots.heat_map import plot_map  # Loads Matplotlib.

        samples = self._samples(quantity, at)
        keys = list(next(iter(samples.points.values())))
        if len(keys) < 2:
            raise InputError(
                f"A map needs two varied keys, and {counted(len(keys), 'key')} would be left. "
                "Vary two, such as eve_x and eve_y."
            )
        if not (node := next((n for n in NODES if {f"{n}_x", f"{n}_y"} <= set(keys)), None)):
            return plot_map(samples, (keys[0], keys[1]), {}, labels, ax, text)
        study, others = self.study, [other for other in NODES if other != node]
        places: dict[int, dict[str, Array]] = {n: {} for n in samples.points}
        for n in () if study.channels else samples.points:
            places[n] = {other: study.places(n)[other] for other in others}
            for values in samples.values.values() if study.meet(n, [node], others) else ():
                values[n] = np.nan
        return plot_map(samples, (f"{node}_x", f"{node}_y"), places, labels, ax, text)

    def _view(
        self,
        quantity: str | None,
        labels: "Labels",
        at: Mapping[str, Any] | None,
        curves: str | None,
        ax: "Axes | None",
        text: Mapping[str, str],
        bound: bool = False,
    ) -> "View":
        from ..plots.style import BOUND  # Loads Matplotlib.
        from ..plots.sweep import View

        samples = self._samples(quantity, at)
        if bound:
            if (quantity or self.headline) != "secrecy_rate" or self.study.bound == "none":
                raise InputError("bound is for the rate, in a study that has its upper_bound.")
            if np.isnan(bounds := self._bounds()).all():
                warn("These designs have no upper_bound to draw.")
            samples = samples._replace(values={**samples.values, BOUND: bounds})
            labels = [*labels, BOUND] if isinstance(labels, list | tuple) else labels
        if curves is not None:
            name = column(curves, 1.0, self._powers)[0] if curves in self._powers else curves
            keys = next(iter(samples.points.values()))
            curves = one_of("varied key in `curves`:", self._as_typed(name, 0)[0], keys)
        return View(samples, labels, curves, ax, text)

    def _samples(self, quantity: str | None = None, at: Mapping[str, Any] | None = None) -> Samples:
        from ..plots.style import literal
        from ..plots.words import title

        points: dict[int, Point] = dict(enumerate(self._typed_points))
        for key, value in (at or {}).items():
            if key in self._powers or (key in UNITS and not self.study.channels):
                unit = watts if key in self._powers else UNITS[key]
                is_list = isinstance(value, list | tuple)
                value = [unit(each, key) for each in value] if is_list else unit(value, key)
            key, value = self._as_typed(*column(key, value, self._powers))
            one_of("varied key in `at`:", key, next(iter(points.values())))
            there = {n: point for n, point in points.items() if point[key] == value}
            there = there or {n: p for n, p in points.items() if rounded(p[key]) == rounded(value)}
            if not there:
                known = dict.fromkeys(rounded(point[key]) for point in points.values())
                raise InputError(f"No point has {key} = {value}. Choose from {', '.join(known)}.")
            points = {n: {k: v for k, v in p.items() if k != key} for n, p in there.items()}
        quantity = quantity or self.headline
        name, offset = self._as_typed(quantity, 0)
        values = {scheme: self._marked(scheme, quantity) + offset for scheme in self.schemes}
        own = self._own_title(name)
        words = literal(own) if own else title(name, self._rate_name)
        keys = {key: literal(title_of(key)) for key in self._typed_points[0] if is_dotted(key)}
        points, followers = self._one_key_an_axis(points)
        shortfalls = self.shortfalls(marks=not self._is_share(quantity))
        note = (followers + self._differences(quantity) + shortfalls).strip()
        trials = self._trials(quantity, np.array([*values.values()]))
        return Samples(points, values, words, self._rate_name, note, keys, trials)

    def _one_key_an_axis(self, points: dict[int, Point]) -> tuple[dict[int, Point], str]:
        """The points with one key for all that move together, and sentences that say so.

        It is the first key that tells their steps apart, or else a text with all their values.
        """
        names, note = dict(zip(self.study.vary, self._typed_points[0], strict=True)), ""
        for axis in (each for each in self.study.axes if each[1:]):
            keys = [names[key] for key in axis if names[key] in next(iter(points.values()))]
            steps = {n: ", ".join(rounded(p[key]) for key in keys) for n, p in points.items()}
            count = len(set(steps.values()))
            telling = (k for k in keys if len({str(p[k]) for p in points.values()}) == count)
            lead = next(telling, ", ".join(keys)) if count > 1 or keys[len(axis) - 1 :] else None
            if lead in keys and keys[1:]:
                note += f" {', '.join(keys)} move together."
            renamed = dict.fromkeys(keys, lead)
            points = {
                n: {x: p.get(x, steps[n]) for key in p if (x := renamed.get(key, key))}
                for n, p in points.items()
            }
        return points, note

    def _trials(self, quantity: str, values: Array) -> int:
        """The least number of trials behind each sample if they are probabilities, or else 0."""
        known = values[np.isfinite(values)]
        if self._own_title(quantity) == OUTAGE and ((known >= 0) & (known <= 1)).all():
            return OUTAGE_DRAWS if quantity == OUTAGE else VALIDATION_DRAWS
        is_counted = self._is_share(quantity) or quantity in self.study.metrics
        return int(is_counted and np.isin(known, (0, 1)).all())

    def _own_title(self, name: str) -> str:
        """For a metric, a quantity or the value. The other columns have theirs in the plots."""
        if self._is_share(name):
            return SHARES[name]
        if name == "value" and name not in self.study.metrics:
            names = {aim.name for aims in self._aims.values() for aim in aims}
            if len(names) > 1:
                return "What each scheme optimises"
            return title_of(name := names.pop()) or name
        if name in self._solves.quantities:
            return title_of(name) or name
        return name * (name in self.study.metrics)

    def _bounds(self) -> Array:
        """On each draw, the one that holds for all the schemes, or NaN if some have none."""
        kind = "certified_bound" if "certified_bound" in self.further_quantities else "upper_bound"
        bounds = np.fmax.reduce([self.samples(scheme, kind) for scheme in self.schemes])
        for scheme in (each for each in self.schemes if each not in self.study.algorithms):
            bounds[np.isnan(self.samples(scheme, kind)) & np.isfinite(self.samples(scheme))] = (
                np.nan
            )
        return bounds

    def _as_typed(self, name: str, value: Any) -> tuple[str, Any]:
        """A column and its value, in dBm if the study's power is, and in the units of the axes."""
        if self.study.in_dbm and name in ("power_dbw", "power_used_dbw"):
            return name.replace("dbw", "dbm"), round(value + 30, 9)
        if name in _SHOWN_IN and not self.study.channels:
            unit, size = _SHOWN_IN[name]
            return f"{name}_{unit}", round(value / size, 9)
        return name, value

    @cached_property
    def _typed_points(self) -> list[dict[str, Any]]:
        return [dict(self._as_typed(*item) for item in point.items()) for point in self.points]

    def __repr__(self) -> str:
        tables = (f"{caption}\n{text_table(cells)}" for caption, cells in self._means(False))
        counts = self._counts(REPORTED)
        own = [f"{s} gave its own numbers, which were not checked." for s in counts if counts[s]]
        own += filter(None, [self._differences(self.headline).strip()])
        return "\n".join(["\n\n".join(tables), *own, *self._reasons()])

    def _repr_html_(self) -> str:
        notes = self._differences(self.headline) + self.shortfalls()
        tables = (
            html_table(f"{caption} ± 95% interval.{notes}", cells, header=True)
            for caption, cells in self._means(margins=True)
        )
        reasons = [[reason] for reason in self._reasons()]
        return "".join(tables) + html_table("Why", reasons) * bool(reasons)

    def _means(self, margins: bool) -> Iterator[tuple[str, list[list[Any]]]]:
        """For the headline and each metric: a line for each point, and a column for each scheme."""
        points, (name, offset) = self._typed_points, self._as_typed(self.headline, 0)
        words = f"{self._rate_name.lower()} (bits/s/Hz)"
        if name != "secrecy_rate":
            words = f"least power ({'dBm' if offset else 'dBW'})"
        shown = {self.headline: (f"Mean {words}", offset, ".4f")}
        if name == "value":
            shown = {name: (f"Mean value: {self._own_title(name)}", 0, ".5g")}
        shown |= {metric: (f"Mean of {metric}", 0, ".5g") for metric in self.study.metrics}
        is_told_apart = len({tuple(map(rounded, each.values())) for each in points}) == len(points)
        text = rounded if is_told_apart else str
        for quantity, (caption, shift, digits) in shown.items():
            samples = [self._marked(scheme, quantity) + shift for scheme in self.schemes]
            cells: list[list[Any]] = [[*points[0], *self.schemes]]
            for point, varied in enumerate(points[:_MOST_SHOWN]):
                means = (_cell(values[point], digits, margins) for values in samples)
                cells.append([*map(text, varied.values()), *means])
            if len(points) > _MOST_SHOWN:
                caption += f" at the first {_MOST_SHOWN} of {counted(len(points), 'point')}"
            yield caption, cells

    def _reasons(self) -> list[str]:
        """For each scheme or metric that failed, how often, and the commonest reason."""
        reasons: dict[str, Counter[str]] = {}
        for whose, reason in self._failures():
            reasons.setdefault(whose, Counter())[reason] += 1
        return [
            f"{whose} failed {counted(counts.total(), 'time')}"
            + (f", for {len(counts)} reasons such as this" if len(counts) > 1 else "")
            + f". {counts.most_common(1)[0][0]}"
            for whose, counts in list(reasons.items())[:_MOST_REASONS]
        ] + ["`errors` has the other reasons."] * (len(reasons) > _MOST_REASONS)

    def _differences(self, quantity: str) -> str:
        """Sentences that say where this column means different things for different schemes."""

        def meaning(aim: Aim) -> str:
            objective, is_weighted = aim.of_value if quantity == "value" else aim.of_rate
            words = rate_name(2, False, objective, is_weighted).lower().removesuffix(" rate")
            return f"the {words}" + f" of {aim.name}" * (quantity == "value")

        by_scheme = {s: " or ".join(sorted(set(map(meaning, x)))) for s, x in self._aims.items()}
        is_combined = quantity == "secrecy_rate" and "secrecy_rate_2" in self.further_quantities
        note = "".join(f" {sentence}" for sentence in self.study.overrides)
        if (is_combined or quantity == "value") and len(set(by_scheme.values())) > 1:
            note += f" Shown is {', '.join(f'{x} for {s}' for s, x in by_scheme.items())}."
        return note

    @cached_property
    def _rate_name(self) -> str:
        """The rates tell whether there is an Eve, even where the channels are not at hand."""
        leaks = np.array([values["rate_eve"] for values in self._solves.values.values()])
        aims = {aim.of_rate for each in self._aims.values() for aim in each}
        bobs = 1 + ("secrecy_rate_2" in self.further_quantities)
        has_eve = bool((leaks > 0).any() or np.isnan(leaks).all())
        objective, is_weighted = aims.pop() if len(aims) == 1 else ("", False)
        return rate_name(bobs, has_eve, objective, is_weighted)


def _cell(values: Array, digits: str, with_margin: bool) -> str:
    mean, margin = estimate(values)
    interval = f" ± {margin:{digits}}" * (with_margin and not math.isnan(margin))
    missed = f" ({share:.0%} out of reach)" if (share := unreached(values)) else ""
    return ("none" if math.isnan(mean) else f"{mean:{digits}}{interval}") + missed
