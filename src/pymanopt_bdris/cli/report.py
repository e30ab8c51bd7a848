"""What `bdris solve` prints."""

import json
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import starmap
from math import inf
from statistics import fmean
from typing import Any

import numpy as np

from .. import __version__
from .._display import counted
from ..files.results.certificates import certificate_to_plain
from ..files.results.writer import to_json
from ..model.band import ChannelSet
from ..model.estimation import Bounded, Kronecker
from ..model.units import in_hertz, to_db
from ..model.vocabulary import RATE, unit_of
from ..solving.result import RATES, Result
from ..solving.showing import assumption_lines, message_lines, request_lines
from .running import Batch

JSON_VERSION = 1
# A longer table would scroll the totals away; --json and --out hold every row.
_MOST_ROWS = 20
# A rate that prints as zero.
_NO_SECRECY = 5e-7

_COMBINED = {
    "sum": "sum",
    "min": "minimum",
    "fairness": "geometric mean",
    "min_of_means": "least mean",
}

# For each realisation, how its circuit holds up.
Figures = Mapping[int, Mapping[str, Any]]


def note(text: str) -> None:
    """Say something on standard error, which leaves standard output to the result."""
    print(text, file=sys.stderr)


def as_json(batch: Batch, figures: Figures) -> str:
    results = list(batch.results.values())
    entries = [
        {name: getattr(result, name) for name in (*RATES, "converged")}
        | ({"upper_bound": None} if result.upper_bound == inf else {})
        | {"status": result.status.name, "realization": number}
        | {"streams": result.settings.streams, "power": result.power}
        | {"bound_streams": result.bound_streams}
        | {"secrecy_rates": result.secrecy_rates.tolist(), "noise_share": result.noise_share}
        | _certified(result)
        | ({"parts": len(result.circuit.ports)} if result.circuit else {})
        | _further(result)
        | dict(figures[number])
        for number, result in batch.results.items()
    ]
    failed = [{"realization": n, "error": error} for n, error in sorted(batch.failures.items())]
    settings = vars(results[0].settings)
    # JSON has no infinity, which is how a limit is switched off.
    options = {key: "inf" if value == inf else value for key, value in settings["options"].items()}
    document: dict[str, object] = {"format_version": JSON_VERSION, "version": __version__}
    document |= {"settings": settings | {"options": options}, "results": entries}
    return json.dumps(
        document | {"realizations": batch.total, "failed": failed}, indent=2, default=to_json
    )


def _further(result: Result) -> dict[str, object]:
    names = ["sector_shares"] if result.channels.sectors else []
    if not result.settings.is_plain:
        names += ["value", "quantities", "binding", "prices"]
    elif result._messages:
        names += ["quantities"]
    names += ["messages"] * bool(result._messages)
    names += ["gain", "surface_power"] * bool(result.settings.amplifiers)
    names += ["sampling_error"] * bool(result.settings.outage)
    names += ["is_proved"] * (result.is_proved is not None)
    if isinstance(result.channels, ChannelSet):
        names += ["rates_by_channel", "powers_by_channel"]
    return {name: getattr(result, name) for name in names}


def _certified(result: Result) -> dict[str, object]:
    if not (certificate := result.certificate):
        return {}
    plain = certificate_to_plain(certificate) | {"optimal": certificate.optimal}
    if certificate.upper_bound == inf:
        plain |= {"upper_bound": None, "gap": None}
    return {"certified_bound": plain["upper_bound"], "certificate": plain}


def summary(source: str, batch: Batch, figures: Figures) -> str:
    results = list(batch.results.values())
    body = _one(results[0]) if batch.total == 1 else _many(batch.results)
    return "\n".join([*_header(source, results), "", *body, *_holding_up(list(figures.values()))])


def _holding_up(figures: Sequence[Mapping[str, Any]]) -> list[str]:
    lines, averaged = [], " (means over the realisations)" * (len(figures) > 1)
    if "tolerance" in figures[0]:
        mean, low = np.mean([list(each["tolerance"].values()) for each in figures], axis=0)
        lines.append(
            f"With imprecise parts: {mean:.4f} on average, {low:.4f} in 95% of builds{averaged}."
        )
    if "band" in figures[0]:
        rates = np.mean([each["band"]["secrecy_rates"] for each in figures], axis=0)
        low, high = figures[0]["band"]["frequencies"][[0, -1]] / 1e9
        lines.append(
            f"From {low:.4g} to {high:.4g} GHz: {rates.mean():.4f} on average, and "
            f"{rates.min():.4f} at worst{averaged}."
        )
    return lines


def shortfall(batch: Batch) -> list[str]:
    """Why some realisations have no result."""
    failures = sorted(batch.failures.items())
    lines = [f"Realisation {number} failed: {error}" for number, error in failures[:_MOST_ROWS]]
    if batch.exit_status:
        finished = f"{len(batch.results)} of {counted(batch.total, 'realisation')} solved."
        lines.append(f"{batch.cut_short} {finished}".strip())
    return lines


def _connections(elements: int, groups: int) -> str:
    if 1 in (groups, size := elements // groups):
        return "diagonal" if size == 1 else "fully connected"
    return f"{groups} groups of {size}"


def _header(source: str, results: Sequence[Result]) -> list[str]:
    channels, settings = results[0].channels, results[0].settings
    each = zip(channels.elements_by_surface, np.atleast_1d(settings.groups), strict=True)
    surface = " and ".join(dict.fromkeys(starmap(_connections, each)))
    if circuit := results[0].circuit:
        within = f" in {circuit.wiring.groups} groups" * (circuit.wiring.groups > 1)
        surface = f"{counted(len(circuit.ports), 'part')}{within}: {settings.hardware}"
    if channels.surfaces:
        surface += f", on surfaces of {' + '.join(map(str, channels.surfaces))}"
    surface += ", with H_ii" * (channels.H_ii is not None)
    surface += f", {channels.sectors} sectors" * bool(channels.sectors)
    surface += ", not reciprocal" * (not settings.reciprocal)
    if amplifiers := settings.amplifiers:
        noise = f"with a noise of {to_db(amplifiers.noise) + 30:.4g} dBm"
        surface += f"; {counted(amplifiers.elements or channels.elements, 'amplifier')} {noise}"
    varied = len({repr(result.channels) for result in results}) > 1
    noise_bob, noise_eve = _decibels(settings.noise_bob, 30), _decibels(settings.noise_eve, 30)
    alice = _receivers("Alice", channels.antennas_by_alice)
    bob = _receivers("Bob", channels.antennas_by_bob)
    eve = _receivers("Eve", channels.antennas_by_eve)
    users, is_network = len(results[0].secrecy_rates), bool(results[0]._messages)
    aim = "weighted " * bool(settings.weights) + _COMBINED[settings.objective]
    drawn = f"; designed for {settings.eve_draws} draws" * bool(settings.eve_draws)
    drawn += f"; an outage of {settings.outage}" if settings.outage else " of Eve" * bool(drawn)
    rates = "secrecy rates" if channels.eve_antennas else "rates"
    is_combined = settings.wants_secrecy or isinstance(settings.target_rate, float)
    probes = f", {_receivers('probe', channels.antennas_by_probe)}" * bool(channels.probes)
    starts = counted(settings.starts or 1, "start")
    streams = [each.streams or 0 for result in results for each in result.messages]
    power = f"{_span([round(to_db(result.power), 6) + 0 for result in results])} dBW"
    return [
        f"Channels  {source}" + " (sizes are those of the first realisation)" * varied,
        *_set_lines(channels),
        f"Antennas  {alice}, {bob}, {eve}{probes}; "
        f"{_span(streams)} stream{'s' * (max(streams) > 1)}{' each' * (users > 1)}",
        *([f"Objective the {aim} of the {rates}"] if users > 1 and is_combined else []),
        *[f"Access    {settings.access}"] * (settings.access != "linear"),
        "Surface   "
        + (
            f"{counted(channels.elements, 'element')}, {surface}"
            if channels.has_surface
            else "none"
        ),
        f"Power     {power}"
        + f" of at most {_decibels(settings.power)}"
        * (settings.power_cap or is_network or not settings.is_plain)
        + " from each Alice" * (channels.alices != 1)
        + f"; noise {noise_bob} dBm at Bob"
        + f", {noise_eve} dBm at Eve" * bool(channels.eve_antennas),
        *([f"CSI error {_errors(settings.csi_error)}{drawn}"] if settings.csi_error else []),
        *["Eve       cancels the other messages"] * settings.eve_cancels,
        f"Method    {settings.method}, {starts}, seed {settings.seed}",
    ]


def _decibels(powers: Any, above_dbw: float = 0) -> str:
    return ", ".join(f"{to_db(each) + above_dbw:.4g}" for each in np.ravel(powers))


def _errors(error: object) -> str:
    """Matrices are only named."""
    if isinstance(error, Mapping):
        return ", ".join(f"{link}={_errors(each)}" for link, each in error.items())
    if isinstance(error, Bounded):
        return f"a ball of {error.delta:.4g}"
    if isinstance(error, Kronecker):
        return "correlated"
    return f"{error:.4g}" if isinstance(error, float) else str(error)


def _set_lines(channels: object) -> list[str]:
    if not isinstance(channels, ChannelSet):
        return []
    line = f"{type(channels).__name__:9} one surface for {counted(len(channels), channels.item)}"
    if (frequencies := channels.frequencies) is not None:
        line += f", from {in_hertz(frequencies.min())} to {in_hertz(frequencies.max())}"
    return [f"{line}; rates are means"]


def _receivers(name: str, antennas: Sequence[int]) -> str:
    if not antennas:
        return f"no {name}"
    if len(antennas) > 1 and len(set(antennas)) == 1:
        return f"{len(antennas)} {name}s with {antennas[0]} each"
    return f"{name}{'s' * (len(antennas) > 1)} {' + '.join(map(str, antennas))}"


def _is_bounded(result: Result) -> bool:
    """Whether it has an `upper_bound` that bears on its aim."""
    is_for_rate = result.settings.wants_secrecy or bool(result.settings.target_rate)
    return is_for_rate and result.upper_bound < inf


def _one(result: Result) -> list[str]:
    by_bob = "".join(f"{rate:10.6f}" for rate in result.secrecy_rates)
    has_eve = bool(result.channels.eve_antennas)
    parts = [f"  Bob's rate  {result.rate_bob:9.6f}", f"  Eve's rate  {result.rate_eve:9.6f}"]
    bound = (
        f"Upper bound   {result.upper_bound:9.6f}  (no design{result._scope} can gain more "
        f"than {max(result.upper_bound - result.secrecy_rate, 0):.3g})"
    )
    lines = [
        *(f"{name}: {text}" for name, text in request_lines(result)),
        f"{result._rate_name:13} {result.secrecy_rate:9.6f} bits/s/Hz",
        *parts * has_eve,
        *(f"  {name}: {text}" for name, text in message_lines(result) if result._messages),
        *[f"  By Bob     {by_bob}"] * (len(result.secrecy_rates) > 1 and not result._messages),
        *(f"  {name}: {text}." for name, text in assumption_lines(result)),
        *_spread(result),
        *_by_sector(result),
        *([f"  Noise       {result.noise_share:9.2%} of the power"] if result.V.size else []),
        *[bound] * _is_bounded(result),
        *_certificate_lines(result),
        "Converged." if result.converged else f"Not converged. {result.status.message}",
    ]
    if has_eve and result.settings.is_plain and result.secrecy_rate < _NO_SECRECY:
        lines.append(
            "No secrecy is possible with any design found: Eve hears at least as much as Bob."
        )
    return lines


def _by_sector(result: Result) -> list[str]:
    if not result.channels.sectors:
        return []
    shares = "".join(f"{share:10.2%}" for share in result.sector_shares)
    return [f"  By sector  {shares} of the energy"]


def _spread(result: Result) -> list[str]:
    if not isinstance(result.channels, ChannelSet):
        return []
    rates, item = result.rates_by_channel, result.channels.item
    return [f"  Lowest      {rates.min():9.6f}  of any {item}; the highest is {rates.max():.6f}"]


def _certificate_lines(result: Result) -> list[str]:
    if not (certificate := result.certificate):
        return []
    lines = [f"Certified     {certificate.upper_bound:9.6f}  {certificate.verdict}"]
    if certificate.gamma is None:
        lines.append(
            "  Only one link on one exact channel has a tighter proof than the upper bound."
        )
    if better := certificate.improved:
        lines.append(f"  The default solver reaches {better.secrecy_rate:.6f}.")
    return lines


def _many(numbered: Mapping[int, Result]) -> list[str]:
    def row(label: object, rates: list[float]) -> str:
        return f"{label:>11}" + "".join(
            f"{x:{width}.6{'g' if 0 < x < 1e-3 and is_aimed else 'f'}}" for x in rates
        )

    results = list(numbered.values())
    overheard = [result for result in results if result.channels.eve_antennas]
    columns = {"secrecy_rate": (overheard or results)[0]._rate_name}
    columns |= {"rate_bob": "Bob's rate", "rate_eve": "Eve's rate"} if overheard else {}
    is_aimed = not (asked := results[0].settings).wants_secrecy and not asked.target_rate
    columns |= {"value": asked.aim} if is_aimed else {}
    columns |= {"upper_bound": "Upper bound"} if all(map(_is_bounded, results)) else {}
    rates = [[getattr(result, name) for name in columns] for result in results]
    titles, width = list(columns.values()), max(14, len(columns["secrecy_rate"]) + 2)
    if certificates := [result.certificate for result in results if result.certificate]:
        titles.append("Certified")
        rates = [[*each, c.upper_bound] for each, c in zip(rates, certificates, strict=True)]
    lines = ["Realisation" + "".join(f"{title:>{width}}" for title in titles)]
    lines += [row(number, each) for number, each in zip(numbered, rates[:_MOST_ROWS], strict=False)]
    if len(rates) > _MOST_ROWS:
        lines.append(f"{'...':>11}  and {len(rates) - _MOST_ROWS} more; see --json or --out")
    lines.append(
        row("Mean", [fmean(column) for column in zip(*rates, strict=True)])
        + f" {unit_of(asked.aim) if is_aimed else RATE}"
    )
    scopes = {result._scope for result in results}
    scope = scopes.pop() if len(scopes) == 1 else " with as many streams as were allowed"
    lines += [f"The bounds hold for designs{scope}."] * ("upper_bound" in columns)
    unfinished = Counter(result.status for result in results if not result.converged)
    lines += [f"{n} of {len(results)} not converged. {s.message}" for s, n in unfinished.items()]
    if not unfinished:
        lines.append(f"All {len(results)} converged.")
    if certificates:
        optimal = sum(certificate.optimal for certificate in certificates)
        lines.append(
            f"{optimal} of {len(results)} are proved to be global optima, within 1e-4 bit."
        )
    if exposed := sum(result.secrecy_rate < _NO_SECRECY for result in overheard if asked.is_plain):
        lines.append(
            f"No secrecy is possible with any design found in {exposed} of {len(results)}."
        )
    return lines


def _span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in (min(values), max(values))))
