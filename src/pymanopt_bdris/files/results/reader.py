"""Reading result files of every version."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from ..._checks import InputError, InputWarning, user_path
from ..._linalg import Array
from ...circuits.hardware import Hardware
from ...methods.run import Status
from ...model.amplifiers import Amplifiers
from ...model.band import AnyChannels, Band, Fading, one_by_one, power_of
from ...model.channels import AXES
from ...model.conditions import SIDES
from ...model.estimation import Bounded, Kronecker
from ...model.hops import Hops
from ...model.messages import Messages, message_from
from ...model.problem import Problem
from ...model.request import ConstraintReport
from ...model.surface import Surface, joined
from ...model.variants import at_power
from ...model.vocabulary import checked_limits
from ...solving.building import idealised
from ...solving.result import RATES, Result
from ...solving.settings import Settings
from ...solving.solve import prepare
from ..arrays.containers import open_variables
from ..arrays.variables import check_size, entries, plain_array
from ..circuits.hardware import circuit_from_plain, circuit_of, stored_hardware
from .certificates import certificate_from_plain
from .ownership import read_record
from .writer import FORMAT, FORMAT_VERSION


def load_results(path: str | PathLike[str]) -> list[Result]:
    """Every result in a file that `save_results` or `bdris solve --out` wrote."""
    with open_variables(user_path(path)) as variables:
        record = read_record(variables, FORMAT, FORMAT_VERSION)
        count, shapes = len(record["results"]), record["shapes"]
        check_size("The file", sum(entries(variables[name]) for name in shapes))
        # MATLAB adds and drops axes of length one, so the shapes come from the record.
        arrays = {
            name: plain_array(variables, name).reshape(*shapes.get(name, ()), count)
            for name in (*shapes, *RATES)
        }
        figures = arrays | {"upper_bound": arrays["upper_bound"].clip(max=0)}  # It may be infinite.
        if not all(np.isfinite(array).all() for array in figures.values()):
            raise ValueError("it holds numbers that are not finite")
        hardware = list(map(stored_hardware, record.get("hardware", ())))
        return [
            _result(
                {name: array[..., n].copy() for name, array in arrays.items()},
                details,
                record,
                hardware,
            )
            for n, details in enumerate(record["results"])
        ]


def _result(
    arrays: Mapping[str, Any],
    details: Mapping[str, Any],
    record: Mapping[str, Any],
    hardware: list[Hardware],
) -> Result:
    """Version 1 has one Bob and one Eve, and neither V nor `secrecy_rates`.

    Before version 6 there are no `column_messages`, and each Bob has as many columns.
    """
    settings = details["settings"] | details.get("as_typed", {})
    settings["power"] = Settings.checked(power=settings["power"]).power
    if isinstance(settings["csi_error"], dict):
        settings["csi_error"] = {link: _error(e) for link, e in settings["csi_error"].items()}
    settings |= {name: tuple(value) for name, value in settings.items() if isinstance(value, list)}
    settings |= {key: checked_limits(key, settings[key]) for key in SIDES if settings.get(key)}
    if settings.get("amplifiers"):
        settings["amplifiers"] = Amplifiers(**settings["amplifiers"])
    settings["messages"] = _messages(settings.get("messages"))
    W, V = (arrays.get(name, arrays["W"][:, :0]).astype(complex) for name in "WV")
    if "set" in record:
        W, V = np.moveaxis(W, -1, 0), np.moveaxis(V, -1, 0)
    by_bob = np.ravel(arrays.get("secrecy_rates", arrays["secrecy_rate"]))
    secrecy_rate, rate_bob, rate_eve, bound = (float(arrays[name]) for name in RATES)
    channels, circuit = _channels(arrays, record), None
    if "kept_circuit" in details:
        surface: Surface = circuit_from_plain(details["kept_circuit"]).surface
    elif settings.get("hardware") is None:
        parts, active = [], details.get("active_groups", 0)
        for end in (name.removeprefix("Theta_core") for name in arrays if "Theta_core" in name):
            basis, core = (np.moveaxis(arrays[f"Theta_{x}{end}"], -1, 0) for x in ("basis", "core"))
            parts.append(Surface(basis.astype(float), core.astype(complex), 1, active))
        surface = joined(parts).renumbered(channels.sector_count)
    else:
        settings["hardware"] = built = hardware[settings["hardware"]]
        groups = int(np.sum(settings["groups"]))
        circuit = circuit_of(built, channels, groups, arrays["circuit_values"])
        surface = circuit.surface
    power = power_of(np.concatenate([W, V], axis=-1), channels)
    is_used = np.arange(W.shape[-1]) % (W.shape[-1] // len(by_bob)) < settings["streams"]
    is_used = arrays["column_messages"] >= 0 if "column_messages" in arrays else is_used
    beams = np.broadcast_to(settings.get("artificial_noise", 0), len(channels.antennas_by_alice))
    problem = {"streams": settings["streams"], "kept_surface": False} | details.get("problem", {})
    result = Result(
        W=W.compress(is_used, axis=-1),
        V=V[..., : beams.sum()],
        rates_by_channel=np.ravel(arrays.get("rates_by_channel", secrecy_rate)),
        secrecy_rates=by_bob,
        surface=surface,
        circuit=circuit,
        secrecy_rate=secrecy_rate,
        rate_bob=rate_bob,
        rate_eve=rate_eve,
        status=Status[details["status"]],
        history={name: np.array(values, float) for name, values in details["history"].items()},
        settings=(checked := Settings(**settings)),
        channels=channels,
        bound_streams=problem["streams"],
        _report=_report(details["standing"]) if "standing" in details else None,
        _messages=_messages(details.get("messages")),
        _bound=bound,
        _problem=partial(_whitened, channels, checked, surface, power, **problem),
    )
    if "certificate" in details:
        result._keep(certificate_from_plain(details["certificate"]))
    return result


def _messages(stored: Any) -> Messages | None:
    return stored and tuple(map(message_from, stored))


def _report(stored: Mapping[str, Any]) -> ConstraintReport:
    """As it was, since the user's own functions are not stored."""
    by_name = (
        {k: np.array(x)[()] for k, x in stored[key].items()}
        for key in ConstraintReport._fields[1:4]
    )
    return ConstraintReport._make([stored["value"], *by_name, stored["miss"], stored["merit"]])


def _whitened(
    channels: AnyChannels,
    settings: Settings,
    surface: Surface,
    power: float,
    streams: int,
    kept_surface: bool,
) -> Problem:
    """The problem that a stored result was the answer to."""
    is_designed = settings.hardware or settings.amplifiers or surface.is_unitary
    kept = surface if kept_surface or not is_designed else None
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        given = replace(settings.for_rates(), streams=streams, method="auto", options={})
        _, problem, _, _ = prepare(channels, given, None, kept)
    problem = at_power(problem, power) if settings.target_rate else problem
    return idealised(problem.plain, settings.hardware)


def _channels(arrays: Mapping[str, Any], record: Mapping[str, Any]) -> AnyChannels:
    links = {name: arrays[name] for name in AXES if name in arrays}
    receivers = record.get("receivers", {})
    links = {name: np.moveaxis(np.atleast_3d(H), -1, 0) for name, H in links.items()}
    if stored := record.get("hops"):
        each_hop = {(j, k): np.atleast_3d(arrays[f"H_ii_{j}_{k}"]) for j, k in stored["links"]}
        hops = Hops(
            tuple(stored["sizes"]), {x: np.moveaxis(H + 0j, -1, 0) for x, H in each_hop.items()}
        )
        links["H_ii"] = list(map(hops.of_channels, range(len(links["H_ai"]))))
    each = one_by_one(links, receivers)
    if "set" not in record:
        return each[0]
    return Band(each, arrays.get("frequencies")) if record["set"] == "Band" else Fading(each)


def _error(stored: Any) -> float | str | Kronecker | Bounded:
    if not isinstance(stored, dict):
        return stored
    if "bounded" in stored:
        return Bounded(stored["bounded"])
    return Kronecker(
        **{side: np.array(re) + 1j * np.array(im) for side, (re, im) in stored.items()}
    )


def load_surfaces(path: str | PathLike[str]) -> list[Surface] | list[Array]:
    """The surfaces of a result file, or the variable Theta of any other, one to a last index."""
    with open_variables(user_path(path)) as variables:
        if not {"Theta_core", "circuit_values"} & variables.keys():
            if "Theta" not in variables:
                raise InputError("This is no result file, and holds no variable named Theta.")
            return list(np.moveaxis(np.atleast_3d(plain_array(variables, "Theta")), -1, 0))
    return [result.surface for result in load_results(path)]
