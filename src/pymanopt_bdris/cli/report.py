"""What `bdris solve` prints."""

import json
import sys
from collections import Counter
from collections.abc import Sequence
from math import inf
from statistics import fmean

from .. import __version__
from ..model.units import to_db
from ..solving.result import RATES, Result

JSON_VERSION = 1
# A longer table would scroll the totals away; --json and --out hold every row.
_MOST_ROWS = 20
# A rate that prints as zero.
_NO_SECRECY = 5e-7


def note(text: str) -> None:
    """Say something on standard error, which leaves standard output to the result."""
    print(text, file=sys.stderr)


def as_json(results: Sequence[Result]) -> str:
    entries = [
        {name: getattr(result, name) for name in (*RATES, "converged")}
        | {"status": result.status.name}
        for result in results
    ]
    settings = vars(results[0].settings)
    # JSON has no infinity, which is how a limit is switched off.
    options = {key: "inf" if value == inf else value for key, value in settings["options"].items()}
    document = {"format_version": JSON_VERSION, "version": __version__}
    return json.dumps(
        document | {"settings": settings | {"options": options}, "results": entries}, indent=2
    )


def summary(source: str, results: Sequence[Result]) -> str:
    body = _one(results[0]) if len(results) == 1 else _many(results)
    return "\n".join([*_header(source, results), "", *body])


def _header(source: str, results: Sequence[Result]) -> list[str]:
    channels, settings = results[0].channels, results[0].settings
    size = channels.elements // settings.groups
    surface = f"{settings.groups} groups of {size}"
    if 1 in (settings.groups, size):
        surface = "diagonal" if size == 1 else "fully connected"
    varied = len({repr(result.channels) for result in results}) > 1
    noise_bob, noise_eve = (to_db(noise) + 30 for noise in (settings.noise_bob, settings.noise_eve))
    return [
        f"Channels  {source}" + " (sizes are those of the first realisation)" * varied,
        f"Antennas  Alice {channels.transmit_antennas}, Bob {channels.bob_antennas}, "
        f"Eve {channels.eve_antennas}; {_count(settings.streams, 'stream')}",
        f"Surface   {_count(channels.elements, 'element')}, {surface}",
        f"Power     {to_db(settings.power):.4g} dBW; noise {noise_bob:.4g} dBm at Bob, "
        f"{noise_eve:.4g} dBm at Eve",
        *([f"CSI error {settings.csi_error}"] if settings.csi_error else []),
        f"Method    {settings.method}, {_count(settings.starts, 'start')}, seed {settings.seed}",
    ]


def _one(result: Result) -> list[str]:
    lines = [
        f"Secrecy rate  {result.secrecy_rate:9.6f} bits/s/Hz",
        f"  Bob's rate  {result.rate_bob:9.6f}",
        f"  Eve's rate  {result.rate_eve:9.6f}",
        f"Upper bound   {result.upper_bound:9.6f}  (no design can gain more than "
        f"{max(result.upper_bound - result.secrecy_rate, 0):.3g})",
        "Converged." if result.converged else f"Not converged. {result.status.message}",
    ]
    if result.secrecy_rate < _NO_SECRECY:
        lines.append(
            "No secrecy is possible with any design found: Eve hears at least as much as Bob."
        )
    return lines


def _many(results: Sequence[Result]) -> list[str]:
    def row(label: object, rates: list[float]) -> str:
        return f"{label:>11}" + "".join(f"{rate:14.6f}" for rate in rates)

    rates = [[getattr(result, name) for name in RATES] for result in results]
    titles = ("Secrecy rate", "Bob's rate", "Eve's rate", "Upper bound")
    lines = ["Realisation" + "".join(f"{title:>14}" for title in titles)]
    lines += [row(number, each) for number, each in enumerate(rates[:_MOST_ROWS], start=1)]
    if len(rates) > _MOST_ROWS:
        lines.append(f"{'...':>11}  and {len(rates) - _MOST_ROWS} more; see --json or --out")
    lines.append(row("Mean", [fmean(column) for column in zip(*rates, strict=True)]) + " bits/s/Hz")
    unfinished = Counter(result.status for result in results if not result.converged)
    lines += [f"{n} of {len(results)} not converged. {s.message}" for s, n in unfinished.items()]
    if not unfinished:
        lines.append(f"All {len(results)} converged.")
    if exposed := sum(result.secrecy_rate < _NO_SECRECY for result in results):
        lines.append(
            f"No secrecy is possible with any design found in {exposed} of {len(results)}."
        )
    return lines


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
