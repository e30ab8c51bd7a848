"""`bdris solve`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .._checks import InputError, one_of
from ..files.channels import load_channels
from ..files.results import check_storable, save_results
from ..files.writing import check_target
from ..model.scenario import Scenario
from ..model.units import watts
from ..solving.solve import make_method
from ..studies.batch import solve_all
from .arguments import Jobs, literal, pairs, typed_pairs
from .report import as_json, note, summary

_LINK, _SOLVER, _FILE, _OUTPUT = "The link", "The solver", "Reading FILE", "Output"


def _option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, **settings)


def solve(
    file: Annotated[
        Path | None,
        Argument(help="A .npz or .mat file with H_ab, H_ae, H_ai, H_ib and H_ie.", metavar="FILE"),
    ] = None,
    power: Annotated[str, _option(_LINK, "Transmit power, with its unit.")] = "0dBW",
    noise: Annotated[str, _option(_LINK, "Noise power at both receivers.")] = "-40dBm",
    noise_bob: Annotated[str | None, _option(_LINK, "Bob's noise power, if different.")] = None,
    noise_eve: Annotated[str | None, _option(_LINK, "Eve's noise power, if different.")] = None,
    streams: Annotated[int | None, _option(_LINK, "Streams.", show_default="up to 2")] = None,
    groups: Annotated[int, _option(_LINK, "Groups: 1 is fully connected, M is diagonal.")] = 1,
    csi_error: Annotated[
        str, _option(_LINK, "Uncertainty delta, or variances as H_ai=1e-9,H_ib=2e-7.")
    ] = "0",
    scenario: Annotated[
        list[str] | None,
        _option(_LINK, "Without FILE, change the paper's scenario.", metavar="KEY=VALUE"),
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
        _option(_FILE, "The variable that holds a link, as H_ai=G.", "--map", metavar="LINK=NAME"),
    ] = None,
    stack_axis: Annotated[
        str | None, _option(_FILE, "The axis that counts realisations.", metavar="first|last")
    ] = None,
    two_d: Annotated[
        str | None, _option(_FILE, "What 2-D links beside 3-D ones are.", metavar="shared|stacked")
    ] = None,
    json: Annotated[bool, _option(_OUTPUT, "Print one JSON object instead.", "--json")] = False,
    out: Annotated[Path | None, _option(_OUTPUT, "Save the results as .npz or .mat.")] = None,
    plot: Annotated[
        Path | None, _option(_OUTPUT, "Draw the convergence and surface as .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Solve the channels in FILE, or a draw of the paper's scenario."""
    method_options = typed_pairs("--set", options)
    make_method(method, method_options)
    watts(noise, "--noise")
    settings = {
        "power": watts(power, "--power"),
        "noise_bob": watts(noise_bob or noise, "--noise-bob"),
        "noise_eve": watts(noise_eve or noise, "--noise-eve"),
        "streams": streams,
        "groups": groups,
        "csi_error": (
            typed_pairs("--csi-error", [csi_error]) if "=" in csi_error else literal(csi_error)
        ),
        "method": method,
        "starts": starts,
        "seed": seed,
    }
    if file is None:
        if names or stack_axis or two_d:
            raise InputError("--map, --stack-axis and --two-d describe a FILE, and none is given.")
        source = "the paper's scenario" + (f" with {', '.join(scenario)}" if scenario else "")
        realisations = [_scenario(typed_pairs("--scenario", scenario)).draw(seed)]
    else:
        if scenario:
            raise InputError("--scenario draws the channels, so it cannot go with a FILE.")
        source, mapping = str(file), pairs("--map", names)
        realisations = load_channels(file, mapping, stack_axis=stack_axis, two_d=two_d)
        for target in (out, plot):
            if target and target.exists() and target.samefile(file):
                raise InputError(f"{target} is the input file, and is not overwritten.")
    if out:
        check_storable(out, realisations)
    if plot:
        check_target(plot, (".png", ".pdf", ".svg"))

    results = solve_all(realisations, settings | method_options, jobs)
    try:  # Neither a closed pipe nor a full disk should cost the other copy of the results.
        notes = [*save_results(out, results), f"Saved {out}"] if out else []
    finally:
        print(as_json(results) if json else summary(source, results))
    for line in notes:
        note(line)
    if plot:
        from ..plots.design import plot_result

        which = f"Realisation 1 of {len(results)}." if len(results) > 1 else ""
        plot_result(results[0], plot, which)
        note(f"Saved {plot}")


def _scenario(changes: dict[str, Any]) -> Scenario:
    for key in changes:
        one_of("key for --scenario:", key, [field.name for field in dataclasses.fields(Scenario)])
    return Scenario(**changes)
