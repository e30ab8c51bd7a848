"""The one entry point: check, whiten, run the starts, and scale the best back."""

import dataclasses
import importlib
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._checks import InputError, checked_seed, one_of
from .._threads import single_blas_thread
from ..bounds.singular_values import upper_bound
from ..methods.method import Method
from ..model.channels import Channels
from ..model.estimation import CsiError, checked_error
from ..model.wiretap import NOISE, POWER, whiten
from .result import Result, Settings

# Imported when chosen, so that the default solver does not wait for Pymanopt to load.
METHODS = {
    "auto": ("..methods.auto", "Auto"),
    "p-prcgd": ("..methods.pprcgd", "PPRCGD"),
    "ao": ("..methods.ao", "AlternatingOptimization"),
}
_ARGUMENTS = [field.name for field in dataclasses.fields(Settings) if field.name != "options"]


def solve(
    channels: Channels,
    power: float | str = POWER,
    noise_bob: float | str = NOISE,
    noise_eve: float | str = NOISE,
    *,
    streams: int | None = None,
    groups: int = 1,
    csi_error: CsiError = 0.0,
    method: str = "auto",
    starts: int | None = None,
    seed: int | None = 0,
    **options: Any,
) -> Result:
    """Design the beamformer W and the surface Theta for the highest secrecy rate.

    Args:
        channels: the five links, or their estimates if there is a `csi_error`.
        power, noise_bob, noise_eve: watts, or text such as "-40dBm". The defaults are the paper's.
        streams: Ns, at most min(Nt, Nb); by default min(2, Nt, Nb).
        groups: G, which divides M. 1 is fully connected and M is diagonal.
        csi_error: the uncertainty delta (error variance over mean entry power), or a mapping from
            link names to error variances or `Kronecker` covariances.
        method: "auto" (fast), "p-prcgd" (the paper's) or "ao" (its baseline).
        starts: how many starts to take the best of. By default the method chooses.
        seed: fixes the result. `None` draws a seed and records it in `result.settings`.
        **options: the method's own parameters, listed in docs/methods.md.

    Raises:
        InputError: an argument cannot be used; the message says why.
        SolverError: the method ended on a design that is not finite.
    """
    algorithm = make_method(method, options)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**53))
    rng = np.random.default_rng(checked_seed(seed))
    with single_blas_thread():
        wiretap = whiten(channels, power, noise_bob, noise_eve, streams, groups, csi_error)
        (run, scores), count = algorithm.best_of(wiretap, rng, starts)
    settings = Settings(
        wiretap.power,
        *wiretap.noises,
        streams=wiretap.streams,
        groups=wiretap.groups,
        csi_error=checked_error(csi_error),
        method=method,
        starts=count,
        seed=int(seed),
        options=options,
    )
    return Result(
        math.sqrt(wiretap.power) * run.design.W,
        run.design.surface,
        *scores,
        status=run.status,
        history=run.history,
        settings=settings,
        channels=channels,
        _bound=partial(upper_bound, wiretap),
    )


def _method_class(method: str) -> type[Method]:
    module, name = METHODS[one_of("method", method, METHODS)]
    return getattr(importlib.import_module(module, __package__), name)


def option_names(method: str) -> list[str]:
    return [field.name for field in dataclasses.fields(_method_class(method))]


def make_method(method: str, options: Mapping[str, Any]) -> Method:
    for option in options:
        if option in _ARGUMENTS:
            raise InputError(f"{option} is an argument of its own, not an option of a method.")
        # The arguments are offered too, since a misspelt one arrives here as an option.
        one_of(f"option for method {method!r}:", option, [*option_names(method), *_ARGUMENTS])
    return _method_class(method)(**options)
