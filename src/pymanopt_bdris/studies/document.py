"""From a study's TOML file, or a dict laid out like one, to a checked `Study`."""

import io
import json
import math
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import (
    InputError,
    checked_seed,
    finite_number,
    one_of,
    positive_number,
    share,
    truth_value,
    warn,
    whole_number,
)
from ..circuits.hardware import Hardware
from ..circuits.parts import Varactor
from ..files.arrays.variables import MAX_REALISATIONS
from ..files.circuits.hardware import (
    coupling_from_plain,
    coupling_to_plain,
    frequency_of,
    hardware_to_plain,
    states_from_plain,
)
from ..files.plain import complex_to_plain
from ..files.text import decoded
from ..model.conditions import POWERS
from ..model.consumption import Consumption
from ..model.places import checked_places
from ..model.propagation import NODES, Propagation
from ..model.scenario import UNITS, Scenario
from ..model.units import hertz, watts
from ..solving.schemes import SCHEMES, SOLVE, Scheme, Schemes, checked_schemes
from ..solving.settings import Settings
from .code import Loader, name_of
from .errors import to_plain
from .hints import SECTIONS, check_keys, syntax_hint
from .metrics import OUTAGE, Metrics, check_names, checked_metrics, secrecy_outage
from .questions import dotted, in_one_unit, is_dotted, plain_limit, plain_messages, power_keys
from .sources import Given, Source, check_arguments, checked_source, words_of
from .study import COORDINATES, NEWER_KEYS, SCENARIO_KEYS, YIELDED_KEYS, Study, solver_keys

FORMAT_VERSION = 5
MAX_FILE_BYTES = 2**20
MAX_SOLVES = 10**7

Plain = Callable[..., Any]


def read_study(
    path: Path, channels: Given | None = None, schemes: Schemes = (), metrics: Metrics | None = None
) -> Study:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"A study file is limited to {MAX_FILE_BYTES:,} bytes.")
        text = decoded(io.BytesIO(data)).read().replace("\N{NO-BREAK SPACE}", " ")
        return make_study(tomllib.loads(text), channels, schemes, metrics, path.parent)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{syntax_hint(text, error)}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def make_study(
    document: Mapping[str, Any],
    channels: Given | None = None,
    schemes: Schemes = (),
    metrics: Metrics | None = None,
    folder: Path = Path(),
) -> Study:
    """`channels` replaces the document's own, and `schemes` and `metrics` join its own.

    Files that the document names are found from `folder`.
    """
    if not document and channels is None and not schemes:
        raise InputError("The study is empty. Give at least schemes or a [vary] table.")
    if whole_number("version", document.get("version", 1)) > FORMAT_VERSION:
        raise InputError(
            f"This release reads studies up to version {FORMAT_VERSION}. Upgrade pymanopt-bdris."
        )
    sections = {name: document.get(name, {}) for name in SECTIONS}
    for name, section in sections.items():
        if not isinstance(section, Mapping):
            raise InputError(f"{name} must be a table: write [{name}] and its keys below it.")
    # It is a flag of `bdris solve`, so it may stand with the others.
    sections["solver"] = {k: v for k, v in dotted(sections["solver"]).items() if k != "certify"}
    sections["vary"] = dotted(sections["vary"])
    loader, here = Loader(folder), Loader(Path())
    given, finder = (document.get("channels"), loader) if channels is None else (channels, here)
    own = given is not None and type(given) is not Scenario
    source, fixed = checked_source(given, finder) if own else None, {}
    taken = {*sections["scenario"], *(sections["vary"].keys() & words_of(source))}
    yielded = [key for key in YIELDED_KEYS if key in taken and callable(source)]
    added = checked_schemes(schemes, here)
    compared = checked_schemes(document.get("schemes", ("FC", "GC", "D-RIS")), loader, added)
    compared = {
        label: s._replace(changes=dotted(s.changes)) for label, s in (compared | added).items()
    }
    parameters = _parameters(compared, sections, words_of(source) if own else ())
    check_keys(document, sections, own, yielded, parameters)
    if type(given) is Scenario:
        fixed = {k: v for k, v in vars(given).items() if v != getattr(Scenario, k)}
    fixed |= {**sections["scenario"], **_spelt_out(sections["solver"])}
    # A coupling is recorded by its values, so that a change to its file is noticed.
    kept = [*yielded, *parameters]
    plain = partial(_value, coupling=partial(_coupling, fixed, folder), yielded=kept)
    measures = checked_metrics(sections["metrics"], loader)
    measures |= {} if metrics is None else checked_metrics(metrics, here)
    if "secrecy_target" in document:
        target = positive_number("secrecy_target", document["secrecy_target"])
        measures[OUTAGE] = partial(secrecy_outage, target)
        keys, name = [fixed, *(each.changes for each in compared.values())], "secrecy_outage"
        is_named = any(x.get("minimize") == name or f"at_most.{name}" in x for x in keys)
        if is_named and not any(f"quantities.{name}" in each for each in keys):
            fixed.setdefault("secrecy_target", target)
    vary = {
        key: _values(key, values, partial(plain, own_channels=own))
        for key, values in sections["vary"].items()
    }
    study = Study(
        _realizations(document, list(compared), source),
        checked_seed(document.get("seed", 0)),
        fixed={key: plain(key, value, own) for key, value in fixed.items()},
        vary=vary,
        together=_together(document.get("together", []), vary),
        labelled={
            label: _entry(label, s, plain, parameters)
            for label, s in compared.items()
            if label not in SCHEMES
        },
        bound=_bound(document),
        metrics={name: name_of(function) for name, function in measures.items()},
        yielded=yielded,
        parameters=parameters,
        quantities={
            label: _quantities(fixed, loader)
            | _quantities(s.changes, here if label in added else loader)
            for label, s in compared.items()
        },
        in_dbm="dbm" in str(sections["vary"].get("power", fixed.get("power"))).lower(),
        measures=measures,
        keeps_designs=truth_value("keep_designs", document.get("keep_designs", False)),
        algorithms={label: s.how for label, s in compared.items() if callable(s.how)},
    )
    if source is not None:
        named = f"the function {name_of(source)}" if callable(source) else "stored realisations"
        study = replace(study, source=source, channels=named)
    _check(study)
    return study


def _parameters(
    schemes: Mapping[str, Scheme], sections: Mapping[str, Any], taken: Collection[str]
) -> list[str]:
    """The keys that the user's own schemes name as arguments, unless something else takes them."""
    named = {word for each in schemes.values() if callable(each.how) for word in words_of(each.how)}
    keys = {
        *sections["solver"],
        *sections["vary"],
        *(k for s in schemes.values() for k in s.changes),
    }
    return sorted((keys & named) - {*taken} - ({*solver_keys(), *SCENARIO_KEYS} - NEWER_KEYS))


def _quantities(keys: Mapping[str, Any], load: Loader) -> dict[str, Any]:
    own = {key: each for key, each in keys.items() if key.startswith("quantities.")}
    return {key: load(each) if isinstance(each, str) else each for key, each in own.items()}


def _bound(document: Mapping[str, Any]) -> str:
    plain = truth_value("upper_bound", document.get("upper_bound", True))
    certify = document.get("solver", {}).get("certify", document.get("certify", False))
    return "certified" if truth_value("certify", certify) else "plain" if plain else "none"


def _realizations(
    document: Mapping[str, Any], schemes: list[str], source: Source | None
) -> dict[str, int]:
    if not schemes:
        raise InputError('schemes is empty. Name at least one, as in schemes = ["FC"].')
    stored = len(source) if isinstance(source, list) else None
    usual = whole_number("realizations", document.get("realizations", stored or 20))
    counts = dict.fromkeys(schemes, usual)
    for scheme, count in document.get("scheme_realizations", {}).items():
        one_of("scheme in [scheme_realizations]:", scheme, schemes)
        counts[scheme] = whole_number(f"scheme_realizations.{scheme}", count)
    if stored and (most := max(counts.values())) > stored:
        raise InputError(f"The study asks for {most} realizations, and its channels hold {stored}.")
    return counts


def _entry(label: str, scheme: Scheme, plain: Plain, parameters: list[str]) -> dict[str, Any]:
    if "\N{REPLACEMENT CHARACTER}" in label:
        raise InputError(f"A letter of the label {label!r} cannot be read. Save the file as UTF-8.")
    entry = {key: plain(key, value) for key, value in _spelt_out(scheme.changes).items()}
    for key in (key for key in entry if not is_dotted(key)):
        one_of(f"key of the scheme {label!r}:", key, (*solver_keys(), *parameters))
    entry |= {"trusting": True} if scheme.trusting else {}
    if callable(scheme.how):
        return entry | {"function": name_of(scheme.how)} | ({"lossy": True} if scheme.lossy else {})
    return entry if scheme.how == SOLVE else entry | {"scheme": scheme.how}


def _values(key: str, values: Any, plain: Plain) -> list[Any]:
    if isinstance(values, range | np.ndarray):
        values = np.asarray(values).tolist()
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f"{key} in [vary] must be a list of values, not {values!r}.")
    if key.startswith("quantities."):
        raise InputError(f"{key} cannot be varied. Give each function to a scheme of its own.")
    checked = in_one_unit(key, [plain(key, value) for value in values])
    if key in POWERS and len(set(map(type, checked))) > 1:
        raise InputError(f"{key} in [vary] mixes lists with single powers. Make each a list.")
    return checked


def _together(given: Any, vary: Mapping[str, list[Any]]) -> list[list[str]]:
    """The sets of keys that move together, from one list of keys or from a list of such lists."""
    is_one = isinstance(given, list | tuple) and all(isinstance(key, str) for key in given)
    groups = [given] * bool(given) if is_one else given
    if not isinstance(groups, list | tuple) or not all(isinstance(x, list | tuple) for x in groups):
        raise InputError(
            f'together lists varied keys, as in ["elements", "groups"], not {given!r}.'
        )
    keys = [one_of("varied key in together:", key, vary) for group in groups for key in group]
    if len(set(keys)) < len(keys) or any(len(group) < 2 for group in groups):
        raise InputError("Each list in together needs two or more keys, and a key can be in one.")
    for group in (each for each in groups if len({len(vary[key]) for key in each}) > 1):
        counts = ", ".join(f"{key} has {len(vary[key])}" for key in group)
        raise InputError(f"Keys that move together need as many values each, but {counts}.")
    return sorted(map(sorted, groups))


def _spelt_out(keys: Mapping[str, Any]) -> dict[str, Any]:
    """With the keys of a `Hardware` object in place of it."""
    if not isinstance(given := keys.get("hardware"), Hardware):
        return dict(keys)
    others = {key: value for key, value in keys.items() if key != "hardware"}
    return {"bits": False} | hardware_to_plain(given) | others


def _coupling(fixed: Mapping[str, Any], folder: Path, given: Any) -> Any:
    is_dipoles = isinstance(given, Mapping) and given.keys().isdisjoint({"impedance", "file"})
    if is_dipoles or (isinstance(given, str) and given in ("none", "dipoles")):
        return given
    frequency = frequency_of({key: fixed[key] for key in ("varactor", "frequency") if key in fixed})
    coupling = coupling_from_plain(given, frequency, {}, folder)
    return coupling_to_plain(coupling) if coupling else "none"


def _value(
    key: str, value: Any, own_channels: bool = False, *, coupling: Plain, yielded: Collection[str]
) -> Any:
    """A value in the plain form that is recorded and compared on resuming."""
    if is_dotted(key):  # A function counts by its fingerprint, and may be renamed.
        return "function" if key.startswith("quantities.") else plain_limit(key, value)
    if key in ("power", "noise_bob") and isinstance(value, list | tuple):
        return [watts(str(each), key) for each in value]
    if key == "messages" and key not in yielded:
        return plain_messages(value)
    if key in power_keys(yielded):
        if key == "static_power" and isinstance(value, Consumption | Mapping):
            raise InputError(f'Vary one key of {key} at a time, as in "{key}.per_part".')
        return watts(str(value), key)  # As text, so that a bare number is refused as ambiguous.
    if key == "unknown_eve" and not own_channels:
        return truth_value(key, value)
    if key in ("outage", "bob_ball", "eve_ball") and key not in yielded:
        return None if value in (None, "none") else share(key, value)
    if key == "csi_error":
        return to_plain(value)
    if key == "coupling":
        value = coupling(value)
    if key in ("frequency", *UNITS) and isinstance(value, str) and not own_channels:
        return UNITS.get(key, hertz)(value, key)
    if key == "states":
        value = complex_to_plain(states_from_plain(value).states)
    if key == "varactor" and isinstance(value, Varactor):
        value = vars(value)
    if key == "hardware" and not isinstance(value, bool):
        raise InputError(
            "hardware is true or false here. Vary its keys instead, such as topology or bits."
        )
    if key == "amplifiers" and key not in yielded and not isinstance(value, bool | None):
        raise InputError(
            'amplifiers is a table such as {noise = "-70dBm", power = "10dBm"}, or false. Vary one '
            'of its keys at a time, as in "amplifiers.power".'
        )
    if key in COORDINATES and not own_channels:
        return finite_number(key, value)
    if key in NODES and not own_channels:
        value = checked_places(key, value)
    try:
        text = json.dumps(value, default=lambda array: array.tolist())
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"{key} = {value!r} cannot be recorded. A study holds real numbers, text, and lists of "
            "them; let a name stand for anything else."
        ) from error
    if (plain := json.loads(text)) != plain:
        raise InputError(f"{key} must be finite, not {value}.")
    return plain


def _check(study: Study) -> None:
    solves = math.prod(map(len, study.axes.values())) * sum(study.realizations.values())
    if solves > MAX_SOLVES or study.draws > MAX_REALISATIONS:
        raise InputError(
            f"The study has {solves:,} solves; the limits are {MAX_SOLVES:,} solves and "
            f"{MAX_REALISATIONS:,} realizations."
        )
    for keys, steps in study.axes.items():
        if any(step in steps[:index] for index, step in enumerate(steps)):
            raise InputError(f"{' with '.join(keys)} in [vary] lists a value twice.")
    if study.source is not None:
        check_arguments(study.source, study.settings[0][0], study.solver_keys)
    for sentence in study.overrides:
        warn(f"{sentence} Unless it is meant as a flat baseline, take the key out of the scheme.")
    if "group_size" in study.yielded and "GC" in study.schemes:
        warn(
            f"group_size goes to {study.channels}, which names it, and not to GC. To set the "
            "groups of GC, give your function's key another name."
        )
    check_names(study.metrics, study.schemes, study.vary)
    for point in study.solved:
        schemes, shared = study.comparisons[point]
        surfaces = Propagation(study.scenarios[point]).surfaces if study.source is None else ()
        elements = tuple(own.grid("surface").size for own in surfaces)
        for label, scheme in schemes.items():
            try:
                settings = scheme.settings(shared)
                _check_eve_is_drawn(study, point, settings)
                if study.bound == "certified":
                    settings.check_certifiable()
                if any(elements) and scheme.has_groups:
                    settings.sized(elements)
            except InputError as error:
                raise InputError(
                    f"Scheme {label!r}: " * bool(scheme.changes) + str(error)
                ) from error


def _check_eve_is_drawn(study: Study, point: int, settings: Settings) -> None:
    is_unknown = study.settings[point][0].get("unknown_eve") and not study.channels
    if is_unknown and not (settings.outage or settings.eve_draws):
        raise InputError(
            "unknown_eve needs an outage, such as 0.05, or eve_draws for her mean rate. Otherwise "
            "her fading would count as noise that hinders her."
        )
