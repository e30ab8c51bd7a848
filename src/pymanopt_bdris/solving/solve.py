"""The one entry point: check, whiten, search, and scale the best design back."""

import math
import sys
from dataclasses import replace
from functools import partial
from typing import Any

from .._checks import InputError, warn, whole_number
from .._threads import single_blas_thread
from ..bounds.singular_values import upper_bound
from ..methods.power import less_power_gains
from ..methods.watch import Callback, Progress, Watch
from ..model.channels import Channels
from ..model.conditions import POWER, Power, Streams
from ..model.estimation import CsiError
from .result import Result
from .settings import Settings, checked_settings, find, prepare

LESS_POWER = (
    "Less power would give a higher secrecy rate here, since the estimation error grows with it. "
    "With power_cap=True (--power-cap) the best power up to the given one is used."
)


def solve(
    channels: Channels,
    power: Power = POWER,
    noise_bob: Power | None = None,
    noise_eve: Power | None = None,
    *,
    noise: Power | None = None,
    streams: Streams = None,
    groups: int = 1,
    csi_error: CsiError = 0.0,
    power_cap: bool = False,
    method: str = "auto",
    starts: int | None = None,
    seed: int | None = 0,
    verbosity: int = 0,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Design the beamformer W and the surface Theta for the highest secrecy rate.

    Args:
        channels: the five links, or their estimates if there is a `csi_error`.
        power: watts, or text such as "20dBW". The default is the paper's 0 dBW.
        noise: the noise power at both receivers, likewise; by default the paper's -40 dBm.
        noise_bob, noise_eve: one receiver's noise power, in place of `noise`.
        streams: Ns, at most min(Nt, Nb); by default min(2, Nt, Nb). "auto" finds the best number.
        groups: G, which divides M. 1 is fully connected and M is diagonal.
        csi_error: the uncertainty delta (error variance over mean entry power), or a mapping from
            link names to error variances, deltas such as "10%", or `Kronecker` covariances.
        power_cap: whether less than `power` may be used, which can gain with a `csi_error`.
        method: "auto" (fast), "p-prcgd" (the paper's) or "ao" (its baseline).
        starts: how many starts to take the best of. By default the method chooses.
        seed: fixes the result. `None` draws a seed and records it in `result.settings`.
        verbosity: 1 prints how the solve ended on standard error, and 2 every round as well.
        callback: is given a `Progress` after every round, and may return True to stop.
        **options: the method's own parameters, listed in docs/methods.md.

    Raises:
        InputError: an argument cannot be used; the message says why.
        SolverError: the method ended on a design that is not finite.
    """
    settings = checked_settings(
        power=power,
        noise=noise,
        noise_bob=noise_bob,
        noise_eve=noise_eve,
        streams=streams,
        groups=groups,
        csi_error=csi_error,
        power_cap=power_cap,
        method=method,
        starts=starts,
        seed=seed,
        **options,
    )
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")
    if whole_number("verbosity", verbosity, least=0) > 1:
        callback = partial(_print_round, callback)
    result = solve_with(channels, settings, callback)
    if verbosity:
        print(f"{result.secrecy_rate:.6f} bits/s/Hz. {result.status.message}", file=sys.stderr)
    return result


def solve_with(channels: Channels, settings: Settings, callback: Callback | None = None) -> Result:
    with single_blas_thread():
        method, wiretap = prepare(channels, settings)
        best, used = find(method, wiretap, settings, Watch(method.max_time, callback))
        (W, surface), rates = best.run.design, best.rates
        if not settings.power_cap and less_power_gains(used, best.run.design, rates.secrecy_rate):
            warn(LESS_POWER)
    return Result(
        math.sqrt(used.power) * W,
        surface,
        *rates,
        status=best.run.status,
        history=best.run.history,
        settings=replace(settings, streams=W.shape[1], starts=best.starts),
        channels=channels,
        _bound=partial(upper_bound, wiretap),
    )


def _print_round(callback: Callback | None, progress: Progress) -> bool | None:
    details = "".join(f"  {name} {value:<8.3g}" for name, value in progress.details.items())
    print(
        f"run {progress.run}  round {progress.round:<3}  {progress.seconds:7.3f} s  "
        f"secrecy_rate {progress.secrecy_rate:.6f}{details}".rstrip(),
        file=sys.stderr,
    )
    return callback(progress) if callback else None
