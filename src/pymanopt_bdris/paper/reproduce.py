"""Regenerating the paper's figures."""

import math
from collections.abc import Iterable
from os import PathLike

from .._checks import InputError, checked_seed, one_of, user_path, whole_number
from .._writing import check_target, write_text
from ..studies.parallel import check_jobs
from ..studies.table import Sweep
from .experiments import Experiments
from .figures import FIGURES
from .quoted import quoted_table


def reproduce(
    out: str | PathLike[str],
    figures: Iterable[str] = (),
    *,
    realizations: int = 200,
    slow_realizations: int | None = None,
    method: str = "auto",
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> dict[str, Sweep]:
    """Write the named figures, or all twelve, to `out`, and return the sweeps behind them.

    Each figure is a PNG and a PDF. The sweeps are kept under `out/data`, where a second run
    resumes them, and `paper-numbers.md` sets the paper's quoted numbers beside the measured ones.

    Args:
        slow_realizations: for AO and the running times; by default a twentieth of `realizations`.
            With 0 the sweeps leave AO out. P-PRCGD's curves get at least this many too.
        method: "auto" draws FC and GC by the default solver as well as by P-PRCGD. "p-prcgd"
            draws them by that alone, on `slow_realizations`.
        jobs, scheduler, progress: as in `sweep`.
    """
    names = [figures] if isinstance(figures, str) else list(figures) or list(FIGURES)
    for name in names:
        one_of("figure", name, FIGURES)
    whole_number("realizations", realizations)
    slow = math.ceil(realizations / 20) if slow_realizations is None else slow_realizations
    if whole_number("slow_realizations", slow, least=0) > realizations:
        raise InputError(f"slow_realizations = {slow} is more than realizations = {realizations}.")
    one_of("method", method, ("auto", "p-prcgd"))
    check_jobs(jobs, scheduler)
    folder = user_path(out)
    numbers = folder / "paper-numbers.md"
    check_target(numbers, (".md",))

    experiments = Experiments(
        folder, realizations, slow, method, checked_seed(seed), jobs, scheduler, progress
    )
    for name in dict.fromkeys(names):
        FIGURES[name](experiments, folder / name)
    if text := quoted_table(experiments):
        write_text(numbers, text)
    return {name: table for name, (_, table) in experiments.done.items()}
