"""What is tried before a study runs, so that a mistake costs no hours and mixes no results."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from .._checks import InputError, warn
from .._linalg import Array
from ..model.band import AnyChannels
from ..solving.compare import Comparison
from ..solving.judge import OwnNumbers
from .code import described
from .fingerprint import Reach
from .journal import Solves
from .metrics import measured
from .sources import SAME_MARK, mark
from .study import Study

# A function that fails on this many seeds at every point is taken to be broken.
_TRIES = 3
# A scheme is taken to be unchanged if it repeats these rates to within this many bits.
_COMPARED, _SAME_RATE = ("secrecy_rate", "rate_bob"), 1e-5


def check_new(study: Study, points: Collection[int]) -> None:
    """Refuse a point whose first draw is too large, or too strong, for one of the schemes."""
    for label, function in study.algorithms.items() if points else ():
        if Reach(function).has_generator:
            warn(
                f"The scheme {label!r} draws from a random generator that outlives the call. Every "
                "worker gets a copy of it, so draws may repeat, and the rows depend on the order "
                "of the work. Draw from numpy.random.default_rng(settings.seed)."
            )
    failures = []
    for point in points:
        if isinstance(first := _first_draw(study, point), BaseException):
            failures.append(first)
            continue
        try:
            Comparison(first, *study.comparisons[point]).check()
        except InputError as error:
            where = f"At point {point + 1} of the study ({', '.join(study.vary)}): "
            raise InputError(where * bool(study.vary) + str(error)) from error
        except (MemoryError, ArithmeticError):  # Not the study's fault; its rows will say so.
            continue
    if len(failures) == len(study.solved) and study.channels:
        reason = described(failures[0])
        raise InputError(f"No channels come from {study.channels}. {reason}") from failures[0]


def _first_draw(study: Study, point: int) -> AnyChannels | BaseException:
    for realization, seed in enumerate(study.channel_seeds[:_TRIES].tolist()):
        try:
            channels = study.draw(point, realization, seed)
            again = (
                channels if point or not study.channels else study.draw(point, realization, seed)
            )
        except (Exception, SystemExit) as error:
            if isinstance(error, InputError) and not study.channels:
                raise
            failure = error
            continue
        if again is not channels and abs(mark(again) - mark(channels)) > SAME_MARK:
            warn(
                f"One seed gives different channels from {study.channels}, so this sweep cannot be "
                "repeated or resumed. Draw from numpy.random.default_rng(seed)."
            )
        elif not point and callable(study.source) and _is_constant(study, realization, channels):
            warn(
                f"Different seeds give the same channels from {study.channels}, so every "
                "realization is the same. Draw from numpy.random.default_rng(seed)."
            )
        return channels
    return failure


def _is_constant(study: Study, realization: int, channels: AnyChannels) -> bool:
    """Whether the next seeds give these channels too. Two could, by picking from a short list."""
    later = list(enumerate(study.channel_seeds[: realization + 5].tolist()))[realization + 1 :]
    with suppress(Exception, SystemExit):
        return bool(later) and all(mark(study.draw(0, *each)) == mark(channels) for each in later)
    return False


def changed_draw(solves: Solves, everywhere: bool) -> str:
    """Says where the user's channels are no longer those that were solved, if anywhere.

    Unless `everywhere`, only the first draw of each point is made again.
    """
    study = solves.study
    for point, marks in enumerate(solves.marks):
        for realization in map(int, np.flatnonzero(~np.isnan(marks))[: None if everywhere else 1]):
            where = f"realization {realization}" + f" at point {point + 1}" * bool(study.vary)
            try:
                channels = study.draw(point, realization, study.channel_seeds.item(realization))
            except (Exception, SystemExit) as error:
                return f"{where} now fails with {described(error)}"
            if abs(mark(channels) - marks[realization]) > SAME_MARK:
                return f"{where} differs"
    return ""


def repeats_its_answer(solves: Solves, name: str) -> bool:
    """Whether a scheme or a metric still has its values at each point, on its best draw there."""
    study, is_metric = solves.study, name in solves.study.metrics
    compared = (name, *_COMPARED) if is_metric else _COMPARED
    has_it = (s for s in study.schemes if not np.isnan(solves.values[s][compared[0]]).all())
    label = next(has_it, study.schemes[0]) if is_metric else name
    stored = solves.values[label]

    def values(point: int, realization: int) -> Array:
        (schemes, shared), seed = study.comparisons[point], study.channel_seeds.item(realization)
        channels = study.draw(point, realization, seed)
        outcome = Comparison(channels, schemes, {"seed": seed} | shared).solve(label)
        own = measured({name: study.measures[name]}, outcome).values() if is_metric else ()
        return np.array([*own, *(getattr(outcome, key) for key in _COMPARED)], float)

    for point in np.flatnonzero(~np.isnan(stored[compared[0]]).all(axis=1)).tolist():
        at = point, int(np.nanargmax(stored[compared[0]][point]))
        before = np.array([stored[key][at] for key in compared])
        allowed = _SAME_RATE * np.array([abs(before[0])] * is_metric + [1.0] * len(_COMPARED))
        try:
            is_same = abs((now := values(*at)) - before) <= allowed
            if is_same.all() or (is_metric and not is_same[1:].all()):  # Another design is no test.
                continue
            if (abs(now - values(*at)) <= allowed / 10).all():
                return False
        except OwnNumbers as given:
            return all(
                abs(given.numbers.get(k, 0) - np.nan_to_num(stored[k][at])) <= _SAME_RATE
                for k in compared
            )
        except (Exception, SystemExit):
            return False
        what = "metric" if is_metric else "scheme", "value" if is_metric else "design"
        warn(
            f"The {what[0]} {name!r} gives another {what[1]} each time, so its rows are kept "
            f"unchecked. If it has changed, give redo=[{name!r}] (--redo)."
        )
        break
    return True
