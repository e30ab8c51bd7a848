"""What is tried before a study runs, so that a mistake costs no hours and mixes no results."""

from collections.abc import Collection

import numpy as np

from .._checks import InputError, warn
from ..model.channels import Channels
from ..solving.compare import Comparison
from .code import described
from .journal import Solves
from .sources import SAME_MARK, mark
from .study import Study

# A function that fails on this many seeds at every point is taken to be broken.
_TRIES = 3


def check_new(study: Study, points: Collection[int]) -> None:
    """Refuse a point whose first draw is too large, or too strong, for one of the schemes."""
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
    if len(failures) == len(study.points) and study.channels:
        reason = described(failures[0])
        raise InputError(f"No channels come from {study.channels}. {reason}") from failures[0]


def _first_draw(study: Study, point: int) -> Channels | BaseException:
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
        return channels
    return failure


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


def repeats_its_answer(solves: Solves, label: str) -> bool:
    """Whether a scheme still has its rate on its best draw so far, if there is one."""
    if not solves.finished(label).any():
        return True
    study, rates = solves.study, solves.values[label]["secrecy_rate"]
    point, realization = divmod(int(np.nanargmax(rates)), study.draws)
    seed = study.channel_seeds.item(realization)
    schemes, shared = study.comparisons[point]
    try:
        comparison = Comparison(
            study.draw(point, realization, seed), schemes, {"seed": seed} | shared
        )
        return bool(abs(comparison.solve(label).secrecy_rate - rates[point, realization]) < 1e-4)
    except (Exception, SystemExit):
        return False
