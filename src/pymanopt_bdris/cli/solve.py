"""`bdris solve`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from .._checks import InputError, one_of, user_path
from .._writing import check_target
from ..files.channels.reader import load_channels
from ..files.results.reader import load_results, load_surfaces
from ..files.results.writer import check_storable, save_results
from ..methods.registry import make_method
from ..model.amplifiers import amplifiers_from
from ..model.band import AnyChannels
from ..model.channels import RECEIVERS, SENDERS
from ..model.conditions import POWERS, SIDES, check_something_to_draw
from ..model.consumption import consumption_from
from ..model.estimation import with_balls, with_errors
from ..model.messages import message_from
from ..model.scenario import Scenario
from ..model.units import hertz, typed_watts
from ..model.vocabulary import BUILT_IN
from ..solving import showing
from ..solving.advice import advice
from ..solving.settings import SETTINGS, checked_settings
from ..studies.batch import Job, check_all
from ..studies.parallel import check_jobs
from .arguments import Jobs, limit_pairs, literal, numbers, pairs, typed_pairs
from .circuits import CircuitWishes, hardware_of
from .report import as_json, note, shortfall, summary
from .running import Batch, run_batch, until_saved

_LINK, _AIM, _SOLVER = "The link", "What is wanted", "The solver"
_BUILT, _FILE, _OUTPUT = "The hardware", "Reading FILE", "Output"


def _option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, **settings)


def solve(
    file: Annotated[
        Path | None,
        Argument(
            help="A .npz, .mat or HDF5 file, or a folder, with H_ab, H_ae, H_ai, H_ib and H_ie.",
            metavar="FILE",
        ),
    ] = None,
    power: Annotated[
        str, _option(_LINK, "Transmit power, with its unit; or each Alice's, as 30dBm,20dBm.")
    ] = "0dBW",
    power_cap: Annotated[
        bool, _option(_LINK, "Use less than --power where that gains.", "--power-cap")
    ] = False,
    noise: Annotated[str, _option(_LINK, "Noise power at both receivers.")] = "-40dBm",
    noise_bob: Annotated[str | None, _option(_LINK, "Bob's noise power, or each Bob's.")] = None,
    noise_eve: Annotated[str | None, _option(_LINK, "Eve's noise power, if different.")] = None,
    streams: Annotated[
        str | None,
        _option(
            _LINK,
            "Streams for each message, or auto for the best number.",
            show_default="up to 2",
            metavar="N|auto",
        ),
    ] = None,
    groups: Annotated[
        str | None,
        _option(
            _LINK, "Groups: 1 is fully connected, M is diagonal.", show_default="1", metavar="G|2,4"
        ),
    ] = None,
    group_size: Annotated[
        str | None,
        _option(
            _LINK,
            "Elements in each group, in place of --groups; or each surface's.",
            metavar="N|4,1",
        ),
    ] = None,
    surfaces: Annotated[
        str | None,
        _option(
            _FILE, "Surfaces that share the elements, or each one's elements.", metavar="2|32,64"
        ),
    ] = None,
    csi_error: Annotated[
        str,
        _option(
            _LINK, "Uncertainty delta; or per link, a delta or a variance: H_ie=10%,H_ai=1e-9."
        ),
    ] = "0",
    alices: Annotated[
        str | None,
        _option(_LINK, "Alices who share the columns, or each one's columns.", metavar="3|4,1,1"),
    ] = None,
    bobs: Annotated[
        str | None,
        _option(_LINK, "Bobs who share the rows, or each one's rows.", metavar="3|2,1,1"),
    ] = None,
    eves: Annotated[str | None, _option(_LINK, "Likewise Eves, who do not collude.")] = None,
    bob_sectors: Annotated[
        str | None, _option(_LINK, "Each Bob's sector, where Alice's is 0.", metavar="0,0,1")
    ] = None,
    eve_sectors: Annotated[str | None, _option(_LINK, "Each Eve's sector.")] = None,
    alice_sectors: Annotated[str | None, _option(_LINK, "Each Alice's sector.")] = None,
    sectors: Annotated[
        str | None, _option(_LINK, "Their number, if the lists do not show it.", metavar="L")
    ] = None,
    probes: Annotated[
        str | None, _option(_LINK, "Probes that share the rows of H_ip, or each one's rows.")
    ] = None,
    probe_sectors: Annotated[str | None, _option(_LINK, "Each probe's sector.")] = None,
    reciprocal: Annotated[
        bool, _option(_LINK, "Whether Theta must be symmetric.", "--reciprocal/--non-reciprocal")
    ] = True,
    amplifiers: Annotated[
        str | None,
        _option(
            _LINK,
            "An active surface, as noise=-70dBm,power=10dBm. Without a power of its own, it shares "
            "--power. It also takes max_gain=30dB and elements=4.",
            metavar="KEY=VALUE",
        ),
    ] = None,
    messages: Annotated[
        list[str] | None,
        _option(
            _AIM,
            "One message, as senders=0,to=[1,2],after=0,streams=1. Give it once for each.",
            "--message",
            "--messages",
            metavar="KEY=VALUE",
        ),
    ] = None,
    access: Annotated[
        str, _option(_AIM, "How the Bobs decode: linear, sic, noma or rsma.")
    ] = "linear",
    maximize: Annotated[
        str | None, _option(_AIM, f"One of {', '.join(BUILT_IN)}.", show_default="secrecy_rates")
    ] = None,
    minimize: Annotated[str | None, _option(_AIM, "A quantity, such as power.")] = None,
    at_least: Annotated[
        list[str] | None,
        _option(_AIM, "A floor, as rates_bob=2 or rates_bob=3,2,none.", metavar="NAME=VALUE"),
    ] = None,
    at_most: Annotated[
        list[str] | None, _option(_AIM, "A cap, as antenna_powers=20dBm.", metavar="NAME=VALUE")
    ] = None,
    objective: Annotated[
        str, _option(_AIM, "How the entries combine: sum, min, fairness or min_of_means.")
    ] = "sum",
    weights: Annotated[str | None, _option(_AIM, "A weight for each entry, as 2,1,1.")] = None,
    static_power: Annotated[
        str | None,
        _option(
            _AIM,
            "What the circuits draw, for the efficiency: 1W, or as fixed=1W,per_part=2mW. It also "
            "takes per_antenna, per_element and per_amplifier.",
        ),
    ] = None,
    power_efficiency: Annotated[
        str, _option(_AIM, "That of Alice's amplifier, for the efficiency.")
    ] = "1",
    artificial_noise: Annotated[
        str, _option(_AIM, "Columns of artificial noise; or each Alice's, as 0,2.")
    ] = "0",
    eve_draws: Annotated[
        int, _option(_AIM, "Design for this many draws of Eve's --csi-error, such as 200.")
    ] = 0,
    eve_cancels: Annotated[
        bool, _option(_AIM, "Eve removes the other Bobs' messages.", "--eve-cancels")
    ] = False,
    bob_ball: Annotated[
        str | None, _option(_AIM, "Hold for every error on each Bob's links up to this delta.")
    ] = None,
    eve_ball: Annotated[
        str | None, _option(_AIM, "Hold for every error on Eve's links up to this delta, as 1%.")
    ] = None,
    outage: Annotated[
        str | None, _option(_AIM, "Hold on all but this share of draws of --csi-error, as 5%.")
    ] = None,
    secrecy_target: Annotated[
        float | None, _option(_AIM, "The rate for --minimize secrecy_outage.")
    ] = None,
    unknown_eve: Annotated[
        bool, _option(_AIM, "Only the scenario's statistics are known of Eve.", "--unknown-eve")
    ] = False,
    target_rate: Annotated[
        str | None,
        _option(_AIM, "Use the least power that reaches this rate, or one for each Bob, as 1,2,1."),
    ] = None,
    certify: Annotated[
        bool, _option(_AIM, "Prove how far the design can be from the best one.", "--certify")
    ] = False,
    surface: Annotated[
        Path | None, _option(_AIM, "Keep the surface in this file: a result, or a variable Theta.")
    ] = None,
    start: Annotated[
        Path | None, _option(_SOLVER, "Go on from the designs in this result file.")
    ] = None,
    scenario: Annotated[
        list[str] | None,
        _option(_LINK, "Without FILE, change the paper's scenario.", metavar="KEY=VALUE"),
    ] = None,
    topology: Annotated[
        str | None,
        _option(
            _BUILT, "full, tree, band:Q or stem:Q; or pairs of ports from 0, as [[0,0],[0,1]]."
        ),
    ] = None,
    bits: Annotated[
        int | None, _option(_BUILT, "Parts with 2^BITS states, scaled for you.")
    ] = None,
    states: Annotated[
        str | None, _option(_BUILT, "Parts with these admittances in siemens, as -0.003j,0.003j.")
    ] = None,
    reflections: Annotated[
        str | None, _option(_BUILT, "Parts with these reflection coefficients, as 0.9j,-0.9j.")
    ] = None,
    loss: Annotated[
        float | None, _option(_BUILT, "Conductance over susceptance of each state.")
    ] = None,
    varactor: Annotated[
        str | None,
        _option(
            _BUILT,
            "default; or changes to frequency, L1, L2, resistance, capacitance=[A,B].",
            metavar="KEY=VALUE",
        ),
    ] = None,
    largest: Annotated[float | None, _option(_BUILT, "The most siemens of an ideal part.")] = None,
    coupling: Annotated[
        str | None,
        _option(
            _BUILT,
            "A Touchstone file, or one with Z_II or S_II; file=a.s4p,waves=power; dipoles, or "
            "their spacing=0.25.",
        ),
    ] = None,
    frequency: Annotated[
        str | None, _option(_BUILT, "For varactors and Touchstone files, as 2.4GHz.")
    ] = None,
    part_tolerance: Annotated[
        str | None, _option(_BUILT, "Report the rate with parts this far off, as 5%.")
    ] = None,
    bandwidth: Annotated[
        str | None, _option(_BUILT, "Report the varactors' rate across this band, as 100MHz.")
    ] = None,
    method: Annotated[str, _option(_SOLVER, "auto (fast), p-prcgd (the paper's) or ao.")] = "auto",
    starts: Annotated[int | None, _option(_SOLVER, "Take the best of this many starts.")] = None,
    seed: Annotated[int, _option(_SOLVER, "Seeds the starts and the scenario's draw.")] = 0,
    options: Annotated[
        list[str] | None,
        _option(_SOLVER, "A parameter of the method, such as rho=2.", "--set", metavar="KEY=VALUE"),
    ] = None,
    jobs: Jobs = None,
    names: Annotated[
        list[str] | None,
        _option(
            _FILE,
            "What holds a link, as H_ai=G, H_ab=Hd(1,:), H_ib=fb' or H_ae=none.",
            "--map",
            metavar="LINK=NAME",
        ),
    ] = None,
    stack_axis: Annotated[
        str | None, _option(_FILE, "The axis that counts realisations.", metavar="first|last")
    ] = None,
    two_d: Annotated[
        str | None,
        _option(
            _FILE, "A 2-D link is one matrix, or a vector a realisation.", metavar="shared|stacked"
        ),
    ] = None,
    complex_axis: Annotated[
        str | None,
        _option(_FILE, "The axis that holds real and imaginary parts.", metavar="first|last|N"),
    ] = None,
    read_as: Annotated[
        str | None,
        _option(_FILE, "Design one surface for all that FILE holds.", metavar="band|taps|fading"),
    ] = None,
    frequencies: Annotated[
        str | None,
        _option(_FILE, "Of the subcarriers: a variable, a list, or as in 2.39GHz:1MHz:2.41GHz."),
    ] = None,
    carrier_frequency: Annotated[
        str | None, _option(_FILE, "Of taps, as 3.5GHz, or a variable.", show_default="the middle")
    ] = None,
    first_lag: Annotated[
        str | None, _option(_FILE, "The delay of the first tap; or per link, as H_ai=-6.")
    ] = None,
    scale: Annotated[
        str | None, _option(_FILE, "A factor on the links; or per link, as H_ai=22.6.")
    ] = None,
    json: Annotated[bool, _option(_OUTPUT, "Print one JSON object instead.", "--json")] = False,
    out: Annotated[Path | None, _option(_OUTPUT, "Save the results as .npz or .mat.")] = None,
    plot: Annotated[
        Path | None, _option(_OUTPUT, "Draw the design as .png, .pdf, .svg or .eps.")
    ] = None,
    save_circuit: Annotated[
        list[Path] | None,
        _option(_OUTPUT, "Write the parts list (.csv), a Touchstone file (.s32p) or a drawing."),
    ] = None,
) -> None:
    """Solve the channels in FILE, or a draw of the paper's scenario."""
    method_options = typed_pairs("--set", options)
    make_method(method, method_options)
    changes = typed_pairs("--scenario", scenario)
    carrier = None if frequency is None else hertz(frequency, "--frequency")
    keys = {"bits": bits, "loss": loss, "largest": largest, "frequency": carrier}
    hardware = hardware_of(topology, states, reflections, varactor, coupling, keys, changes)
    flags = {name: given for name, given in dict(locals()).items() if name in SETTINGS}
    typed = {name: _typed(name, given) for name, given in flags.items()}
    balls = {"bob_ball": _typed("bob_ball", bob_ball), "eve_ball": _typed("eve_ball", eve_ball)}
    typed["csi_error"] = with_balls(typed["csi_error"], balls)
    settings = checked_settings(**typed, **method_options)
    if unknown_eve and (file or eve_ball or not (settings.outage or eve_draws)):
        raise InputError("--unknown-eve needs --outage or --eve-draws, and no FILE or --eve-ball.")
    if not unknown_eve:
        check_something_to_draw(settings, secrecy_target)
    if certify:
        settings.check_certifiable()
    check_jobs(jobs)
    out, plot = (target and user_path(target) for target in (out, plot))
    receivers: dict[str, Any] = {
        name: counts
        if len(counts := numbers(f"--{name.replace('_', '-')}", text)) > 1
        else counts[0]
        for name, text in zip(
            RECEIVERS + SENDERS,
            (
                bobs,
                eves,
                bob_sectors,
                eve_sectors,
                sectors,
                probes,
                probe_sectors,
                alices,
                alice_sectors,
            ),
            strict=True,
        )
        if text is not None
    }
    reading: dict[str, Any] = {"stack_axis": stack_axis, "two_d": two_d, "read_as": read_as}
    reading |= {"frequencies": frequencies, "carrier_frequency": carrier_frequency}
    for name, text in {
        "complex_axis": complex_axis,
        "first_lag": first_lag,
        "scale": scale,
        "surfaces": surfaces,
    }.items():
        reading[name] = _typed(name, text)
    reading = {name: given for name, given in reading.items() if given is not None}
    if file is None:
        if unused := ["map"] * bool(names) + list(reading):
            raise InputError(f"--{unused[0].replace('_', '-')} needs a FILE, and none is given.")
        source = "the paper's scenario" + (f" with {', '.join(scenario)}" if scenario else "")
        realisations = [_scenario(changes | receivers).draw(seed)]
        if unknown_eve:
            unknown = _scenario(changes | receivers).with_unknown_eve(seed)
            errors = with_errors(settings.csi_error, unknown["csi_error"])
            realisations = [unknown["channels"]]
            settings = dataclasses.replace(settings, csi_error=errors)
    else:
        if scenario:
            raise InputError("--scenario draws the channels, so it cannot go with a FILE.")
        source = str(file)
        realisations = load_channels(file, pairs("--map", names), **reading, **receivers)
        for target in (out, plot):
            if target and target.exists() and target.samefile(user_path(file)):
                raise InputError(f"{target} is the input file, and is not overwritten.")
    if out:
        check_storable(out, realisations)
    if plot:
        check_target(plot, (".png", ".pdf", ".svg", ".eps"))
    paths = list(map(user_path, save_circuit or ()))
    width = None if bandwidth is None else hertz(bandwidth, "--bandwidth")
    wishes = CircuitWishes(paths, part_tolerance, width, carrier)
    wishes.check(hardware, realisations)
    starts_from = _one_each("--start", load_results(start) if start else [None], realisations)
    kept = _one_each("--surface", load_surfaces(surface) if surface else [None], realisations)
    work = [Job(*job, certify) for job in zip(realisations, starts_from, kept, strict=True)]
    check_all(work, settings)

    batch, notes = Batch(len(work)), []
    try:  # Neither a closed pipe nor a full disk should cost the other copy of the results.
        with until_saved():
            batch = run_batch(work, settings, jobs)
            notes = _saved(batch, out)
    finally:
        if batch.results:
            figures = {number: wishes.figures(result) for number, result in batch.results.items()}
            print(as_json(batch, figures) if json else summary(source, batch, figures))
        for line in notes:
            note(line)
    if batch.results:
        _draw(batch, plot)
        wishes.save(batch.results, batch.total)
    advised = [] if start else list(batch.results.values())
    for line in shortfall(batch) or advice(advised, settings, bool(surface or hardware)):
        note(line)
    if batch.exit_status:
        raise Exit(batch.exit_status)


def _typed(name: str, given: Any) -> Any:
    """A setting from its flag, where that is text that stands for something else."""
    flag = f"--{name.replace('_', '-')}"
    if name in SIDES:
        return limit_pairs(flag, given) or None
    if name == "messages":
        return [message_from(typed_pairs("--message", [each])) for each in given or ()] or None
    if not isinstance(given, str):
        return given
    if name in ("power", "noise_bob") and "," in given:
        return [typed_watts(flag, each.strip("[]\"' ")) for each in given.split(",")]
    if name == "static_power" and "=" in given:
        return consumption_from(pairs(flag, [given]))
    if name in (*POWERS, "static_power"):
        return typed_watts(flag, given)
    if name == "amplifiers":  # Powers stay text, so that a bare number is refused as ambiguous.
        keys = pairs(flag, [given]).items()
        return amplifiers_from({k: text if k in POWERS else literal(text) for k, text in keys})
    if "=" in given:
        return typed_pairs(flag, [given])
    return numbers(flag, given) if "," in given or name == "weights" else literal(given)


def _one_each(flag: str, items: Sequence[Any], realisations: Sequence[AnyChannels]) -> list[Any]:
    if len(items) not in (1, len(realisations)):
        raise InputError(
            f"{flag} holds {len(items)} designs, and there are {len(realisations)} realisations. "
            "Give one for each, or one for all."
        )
    return list(items) * (len(realisations) // len(items))


def _saved(batch: Batch, out: Path | None) -> list[str]:
    """Save the results, and return the notes to print about that."""
    if not (out and batch.results):
        return []
    target = batch.target(out)
    notes = save_results(target, batch.results.values(), realizations=list(batch.results))
    return [*notes, f"Saved {target}"]


def _draw(batch: Batch, plot: Path | None) -> None:
    if plot:
        from ..plots.style import save

        number, result = next(iter(batch.results.items()))
        which = f"Realisation {number} of {batch.total}." * (batch.total > 1)
        save(showing.figure(result, which, None, "iterations"), [plot])
        note(f"Saved {plot}")


def _scenario(changes: dict[str, Any]) -> Scenario:
    for key in changes:
        one_of("key for --scenario:", key, [field.name for field in dataclasses.fields(Scenario)])
    return Scenario(**changes)
