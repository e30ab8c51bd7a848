"""A study: what to solve, read from a TOML file and checked before anything runs."""

import codecs
import dataclasses
import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import InputError, checked_seed, finite_number, group_size, one_of, whole_number
from ..files.variables import MAX_REALISATIONS
from ..methods.registry import METHODS, option_names
from ..model.conditions import ARGUMENTS, NOISE, POWER
from ..model.scenario import Scenario, checked_places
from ..model.units import watts
from ..solving.compare import GROUPED_SCHEMES, Comparison, checked_schemes, comparison_settings
from ..solving.settings import Settings
from .errors import from_plain, to_plain

FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**20
MAX_SOLVES = 10**7

POWERS = ("power", "noise", "noise_bob", "noise_eve")
_NODES = ("alice", "surface", "bob", "eve")
_COORDINATES = {f"{node}_{axis}": (node, i) for node in _NODES for i, axis in enumerate("xy")}
_SCENARIO_KEYS = (*(field.name for field in dataclasses.fields(Scenario)), *_COORDINATES)
_SOLVER_KEYS = (*ARGUMENTS, "method", "starts", "solver_seed")
# The paper's symbols, which look like none of the keys.
_SYMBOLS = {
    "M": "elements",
    "Nt": "transmit_antennas",
    "Nb": "bob_antennas",
    "Ne": "eve_antennas",
    "Ns": "streams",
    "G": "groups",
    "P": "power",
    "kappa": "rician_factor",
    "delta": "csi_error",
}
_SECTIONS = ("scenario", "solver", "vary", "scheme_realizations")
_TOP_KEYS = ("version", "schemes", "realizations", "seed", *_SECTIONS)


@dataclass(frozen=True)
class Study:
    """`fixed` and `vary` hold scenario and solver keys alike, with powers in watts."""

    realizations: dict[str, int]  # for each scheme
    seed: int
    fixed: dict[str, Any]
    vary: dict[str, list[Any]]

    @property
    def schemes(self) -> list[str]:
        return list(self.realizations)

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """Every combination of the varied values; the last key changes fastest."""
        return [
            dict(zip(self.vary, values, strict=True)) for values in product(*self.vary.values())
        ]

    @cached_property
    def channel_seeds(self) -> list[int]:
        """Each realisation's seed, the same at every point and for every scheme."""
        count = max(self.realizations.values())
        sequences = np.random.SeedSequence(self.seed).spawn(count)
        return [int(sequence.generate_state(1, np.uint64)[0] >> 16) for sequence in sequences]

    def setting(self, point: int) -> tuple[Scenario, dict[str, Any]]:
        """The scenario at one point, and the arguments of `compare` there."""
        scenario: dict[str, Any] = {}
        solver: dict[str, Any] = {"power": POWER, "noise_bob": NOISE, "noise_eve": NOISE}
        # Sorting puts a general key (noise, bob) before the particular one that overrides it.
        for layer in (self.fixed, self.points[point]):
            for key, value in sorted(layer.items()):
                if key in _COORDINATES:
                    node, index = _COORDINATES[key]
                    scenario[node] = list(scenario.get(node, getattr(Scenario, node)))
                    if np.shape(scenario[node]) != (2,):
                        raise InputError(f"{key} moves one {node}, and there is a list of them.")
                    scenario[node][index] = value
                elif key == "noise":
                    solver |= {"noise_bob": value, "noise_eve": value}
                else:
                    (scenario if key in _SCENARIO_KEYS else solver)[key] = value
        if "solver_seed" in solver:
            solver["seed"] = solver.pop("solver_seed")
        return Scenario(**scenario), solver

    def check_limits(self) -> None:
        """Refuse a point whose first draw is too large, or too strong, for one of the schemes."""
        for point, varied in enumerate(self.points):
            scenario, solver = self.setting(point)
            try:
                channels = scenario.draw(self.channel_seeds[0])
                Comparison(channels, self.schemes, solver_settings(solver)).check()
            except InputError as error:
                where = f"At point {point + 1} of the study ({', '.join(varied)}): " * bool(varied)
                raise InputError(f"{where}{error}") from error
            except (MemoryError, ArithmeticError):  # Not the study's fault; its rows will say so.
                continue


def solver_settings(solver: Mapping[str, Any]) -> Settings:
    """The solver's keys of one point, from the plain form in which a study keeps them."""
    return comparison_settings(**{**solver, "csi_error": from_plain(solver.get("csi_error", 0.0))})


def read_study(path: Path) -> Study:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"A study file is limited to {MAX_FILE_BYTES:,} bytes.")
        return make_study(tomllib.loads(_decode(data)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Text needs straight quotes, as in power = "0dBW".'
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _decode(data: bytes) -> str:
    """TOML is UTF-8, but Windows editors also write UTF-16, with or without a byte-order mark."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    # Keys and values are ASCII, so a letter from a legacy code page can only spoil a comment.
    text = data.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def make_study(document: Mapping[str, Any]) -> Study:
    """Check a study laid out as its TOML file is."""
    if not document:
        raise InputError("The study is empty. Give at least schemes or a [vary] table.")
    sections = {name: document.get(name, {}) for name in _SECTIONS}
    for name, section in sections.items():
        if not isinstance(section, Mapping):
            raise InputError(f"{name} must be a table: write [{name}] and its keys below it.")
    _check_keys(document, sections)
    if whole_number("version", document.get("version", 1)) > FORMAT_VERSION:
        raise InputError(
            f"This release reads studies up to version {FORMAT_VERSION}. Upgrade pymanopt-bdris."
        )

    schemes = checked_schemes(document.get("schemes", ("FC", "GC", "D-RIS")))
    if not schemes:
        raise InputError('schemes is empty. Name at least one, as in schemes = ["FC"].')
    realizations = dict.fromkeys(
        schemes, whole_number("realizations", document.get("realizations", 20))
    )
    for scheme, count in sections["scheme_realizations"].items():
        one_of("scheme in [scheme_realizations]:", scheme, schemes)
        realizations[scheme] = whole_number(f"scheme_realizations.{scheme}", count)

    given = {**sections["scenario"], **sections["solver"]}
    study = Study(
        realizations,
        checked_seed(document.get("seed", 0)),
        fixed={key: _value(key, value) for key, value in given.items()},
        vary={key: _values(key, values) for key, values in sections["vary"].items()},
    )
    solves = math.prod(map(len, study.vary.values())) * sum(realizations.values())
    if solves > MAX_SOLVES or max(realizations.values()) > MAX_REALISATIONS:
        raise InputError(
            f"The study has {solves:,} solves; the limits are {MAX_SOLVES:,} solves and "
            f"{MAX_REALISATIONS:,} realizations."
        )
    for point in range(len(study.points)):
        _check_point(study, point)
    return study


def _check_keys(document: Mapping[str, Any], sections: Mapping[str, Mapping[str, Any]]) -> None:
    options = {name for method in METHODS for name in option_names(method)} - {"inner_optimizer"}
    solver_keys = (*_SOLVER_KEYS, *sorted(options))
    homes = {
        "at the top of the file": _TOP_KEYS,
        "in [scenario]": _SCENARIO_KEYS,
        "in [solver]": solver_keys,
    }
    places = {
        "at the top of the file": document,
        "in [scenario]": sections["scenario"],
        "in [solver]": sections["solver"],
        "in [vary]": sections["vary"],
    }
    for place, keys in places.items():
        allowed = homes.get(place, (*_SCENARIO_KEYS, *solver_keys))
        for key in keys:
            home = next((name for name, known in homes.items() if key in known), None)
            if key not in allowed and home:
                raise InputError(f"{key} belongs {home}, not {place}.")
            if key in _SYMBOLS:
                raise InputError(f"Unknown key {place}: {key!r}. Did you mean {_SYMBOLS[key]!r}?")
            one_of(f"key {place}:", key, allowed)


def _values(key: str, values: Any) -> list[Any]:
    if isinstance(values, range | np.ndarray):
        values = np.asarray(values).tolist()
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f"{key} in [vary] must be a list of values, not {values!r}.")
    checked = [_value(key, value) for value in values]
    if any(value in checked[:index] for index, value in enumerate(checked)):
        raise InputError(f"{key} in [vary] lists a value twice.")
    return checked


def _value(key: str, value: Any) -> Any:
    """A value in the plain form that is recorded and compared on resuming."""
    if key in POWERS:
        return watts(str(value), key)  # As text, so that a bare number is refused as ambiguous.
    if key == "csi_error":
        return to_plain(value)
    if key in _COORDINATES:
        return finite_number(key, value)
    if key in _NODES:
        return np.array(checked_places(key, value)).tolist()
    if isinstance(value, tuple | np.ndarray):
        return np.asarray(value).tolist()
    return value.item() if isinstance(value, np.generic) else value


def _check_point(study: Study, point: int) -> None:
    scenario, solver = study.setting(point)
    settings = solver_settings(solver)
    if any(scheme in GROUPED_SCHEMES for scheme in study.schemes):
        group_size(scenario.elements, settings.groups)
