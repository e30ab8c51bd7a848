"""A study: which schemes to solve, on which channels, at which points."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain, product
from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array
from ..circuits.hardware import Hardware
from ..files.circuits import hardware
from ..methods.registry import METHODS, option_names
from ..model.band import AnyChannels
from ..model.conditions import ARGUMENTS, GROUPINGS, NOISE, POWER
from ..model.estimation import BALL_KEYS, with_balls, with_errors
from ..model.messages import message_from
from ..model.places import checked_places, in_space
from ..model.propagation import NODES
from ..model.scenario import Scenario
from ..solving.schemes import SOLVE, Algorithm, Scheme
from .code import name_of
from .errors import from_plain
from .metrics import Metric
from .questions import TABLES, is_dotted, nested
from .sources import Source, words_of

COORDINATES = {f"{node}_{axis}": (node, i) for node in NODES for i, axis in enumerate("xyz")}
SCENARIO_KEYS = (*(each.name for each in dataclasses.fields(Scenario)), *COORDINATES, "unknown_eve")
SOLVER_KEYS = (
    *ARGUMENTS,
    "method",
    "starts",
    "solver_seed",
    *BALL_KEYS,
    "hardware",
    *hardware.CHIEF_KEYS,
)


# A channel function that names one of these keeps it, since it may be older than the solver's key.
# The number is the version of the folder's format from which the solver has had the key.
YIELDED_KEYS = (
    {"group_size": 3, "reciprocal": 3}
    | dict.fromkeys(
        (
            *TABLES,
            "maximize",
            "minimize",
            "static_power",
            "power_efficiency",
            "eve_cancels",
            "outage",
            "eve_ball",
        ),
        4,
    )
    | dict.fromkeys(("messages", "access", "bob_ball", "secrecy_target"), 5)
)
# A scheme of the user's own that names one of these as an argument keeps it, for the same reason.
NEWER_KEYS = {key for key, version in YIELDED_KEYS.items() if version > 4}
NEWER_KEYS |= {"alices", "alice_sectors", "self_interference_db"}
NEWER_KEYS |= {"exponent_ii", "hops", "layers", "layer_spacing"}
# The keys of a labelled scheme that say what it is, and are no settings.
_KINDS = ("scheme", "function", "lossy", "trusting")
# The keys that a scheme's own key replaces, beside itself.
_REPLACED = {"noise": ("noise_bob", "noise_eve")} | dict.fromkeys(GROUPINGS, GROUPINGS)
_ERRORS = {"csi_error", *BALL_KEYS}
# Metres. A grid of positions is rarely exact.
_SAME_PLACE = 1e-6


def solver_keys(methods: Any = tuple(METHODS), built: bool = True) -> tuple[str, ...]:
    """Those not in use, such as another method's `rho`, are left to the user's own model."""
    names = {name for method in METHODS if method in methods for name in option_names(method)}
    names |= set(hardware.KEYS * built) - set(SOLVER_KEYS)
    return *SOLVER_KEYS, *sorted(names - {"inner_optimizer"})


@dataclass(frozen=True)
class Study:
    """`fixed` and `vary` hold the channels' keys and the solver's alike, with powers in watts.

    The fields up to `source` are plain data, which a folder records. A study that was read back
    from there runs no code, and lacks the others.
    """

    realizations: dict[str, int]  # for each scheme
    seed: int
    fixed: dict[str, Any]
    vary: dict[str, list[Any]]
    # For schemes that are not the paper's: "scheme" or "function", and their own settings.
    labelled: dict[str, dict[str, Any]] = field(default_factory=dict)
    channels: str = ""  # where they come from, unless that is `Scenario`
    bound: str = "plain"  # or "none", or "certified"
    metrics: dict[str, str] = field(default_factory=dict)  # the names of their functions
    yielded: list[str] = field(default_factory=list)  # the solver's keys that the source takes
    in_dbm: bool = False  # whether the power was typed so
    parameters: list[str] = field(default_factory=list)  # the keys that only own schemes take
    together: list[list[str]] = field(default_factory=list)  # the varied keys that move in step
    source: Source | None = field(default=None, compare=False)
    algorithms: dict[str, Algorithm] = field(default_factory=dict, compare=False)
    measures: dict[str, Metric] = field(default_factory=dict, compare=False)
    # The user's own quantities, by the label of their scheme and then by their key.
    quantities: dict[str, dict[str, Any]] = field(default_factory=dict, compare=False)
    keeps_designs: bool = field(default=False, compare=False)

    @property
    def schemes(self) -> list[str]:
        return list(self.realizations)

    @property
    def functions(self) -> dict[str, Any]:
        """The user's code behind each scheme and each metric."""
        own = {label: (self.algorithms.get(label), x) for label, x in self.quantities.items() if x}
        return self.algorithms | own | self.measures

    @cached_property
    def axes(self) -> dict[tuple[str, ...], list[tuple[Any, ...]]]:
        """Each varied key, or each set of them that moves together, with its steps."""
        groups = (next((each for each in self.together if key in each), [key]) for key in self.vary)
        in_order = (tuple(key for key in self.vary if key in group) for group in groups)
        return {keys: list(zip(*(self.vary[k] for k in keys), strict=True)) for keys in in_order}

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """Every combination of the steps of the `axes`; the last one changes fastest."""
        keys = list(chain(*self.axes))
        found = (dict(zip(keys, chain(*x), strict=True)) for x in product(*self.axes.values()))
        return [{key: point[key] for key in self.vary} for point in found]

    def index(self, point: Mapping[str, Any]) -> int | None:
        """The place of a point among `points`, if it is one of them."""
        index = 0
        for keys, steps in self.axes.items():
            if (step := tuple(point[key] for key in keys)) not in steps:
                return None
            index = index * len(steps) + steps.index(step)
        return index

    def joined(self, other: "Study") -> "Study":
        """This study, and after its own the schemes, values and metrics that only the other has."""
        vary = dict(self.vary)
        for keys, steps in self.axes.items():
            theirs = zip(*(other.vary[key] for key in keys), strict=True)
            both = zip(*steps, *(step for step in theirs if step not in steps), strict=True)
            vary |= dict(zip(keys, map(list, both), strict=True))
        counts = self.realizations | other.realizations | self.realizations
        plain: dict[str, Any] = self.plain()
        plain |= {"realizations": counts, "vary": vary}
        plain |= {"labelled": other.labelled | self.labelled}
        plain |= {"metrics": other.metrics | self.metrics}
        plain |= {"parameters": sorted({*self.parameters, *other.parameters})}
        return Study(**plain)

    def with_couplings_of(self, other: "Study") -> "Study":
        """With the other's coupling matrices in place of any that differ only by rounding.

        They are computed from a file, and another processor or release may round otherwise.
        """
        held = [keys.get("coupling") for keys in (other.fixed, *other.labelled.values())]
        held += other.vary.get("coupling", [])

        def same(given: Any) -> Any:
            return next((each for each in held if hardware.is_same_matrix(given, each)), given)

        def mended(keys: dict[str, Any]) -> dict[str, Any]:
            return {key: same(v) if key == "coupling" else v for key, v in keys.items()}

        vary = {key: list(map(same, v)) if key == "coupling" else v for key, v in self.vary.items()}
        labelled = {label: mended(entry) for label, entry in self.labelled.items()}
        mine = dataclasses.replace(self, fixed=mended(self.fixed), vary=vary, labelled=labelled)
        return self if mine == self else mine

    @property
    def overrides(self) -> list[str]:
        """A sentence for each scheme that sets a varied key itself, unless to switch it off."""
        return [
            f"{label} sets {own} itself, and so ignores the varied {key}."
            for label, entry in self.labelled.items()
            for own, value in entry.items()
            for key in self.vary
            if key in (own, *_REPLACED.get(own, ())) and value and value != "none"
        ]

    @property
    def draws(self) -> int:
        return max(self.realizations.values())

    @cached_property
    def channel_seeds(self) -> Array:
        """Each realisation's seed, the same at every point and for every scheme."""
        sequences = (np.random.SeedSequence(self.seed, spawn_key=[n]) for n in range(self.draws))
        return np.fromiter((each.generate_state(1, np.uint64)[0] >> 16 for each in sequences), int)

    def plain(self) -> dict[str, Any]:
        always = {name: getattr(self, name) for name in ("realizations", "seed", "fixed", "vary")}
        usual: dict[str, Any] = {"labelled": {}, "channels": "", "bound": "plain"}
        usual |= {"metrics": {}, "yielded": [], "in_dbm": False, "parameters": [], "together": []}
        return always | {name: v for name in usual if (v := getattr(self, name)) != usual[name]}

    @cached_property
    def comparisons(self) -> list[tuple[dict[str, Scheme], dict[str, Any]]]:
        """At each point, the schemes and their shared arguments, as `Comparison` takes them."""
        found = []
        for model, solver in self.settings:
            schemes = {label: self._scheme(label, model, solver) for label in self.schemes}
            # With only labelled schemes, their hardware may be complete in none but themselves.
            is_shared = any("hardware" not in scheme.changes for scheme in schemes.values())
            shared = {k: v for k, v in solver.items() if is_shared or k not in hardware.KEYS}
            shared = {k: v for k, v in shared.items() if not (k in self.parameters or is_dotted(k))}
            found.append((schemes, _arguments(self._with_errors(shared, model), model)))
        return found

    def _scheme(self, label: str, model: Mapping[str, Any], solver: Mapping[str, Any]) -> Scheme:
        """Its own limits and quantities join the study's, name by name."""
        entry = self.labelled.get(label, {"scheme": label})
        own = {key: v for key, v in entry.items() if key not in (*_KINDS, *self.parameters)}
        how, keys = self.algorithms.get(label, entry.get("scheme", SOLVE)), {**solver, **entry}
        if callable(how) and (taken := {*self.parameters} & {*words_of(how)} & keys.keys()):
            how = partial(how, **{key: keys[key] for key in taken})
        named = {key: v for key, v in keys.items() if is_dotted(key)}
        named |= self.quantities.get(label, {})
        if "static_power" in entry:  # Its one number replaces the study's whole table.
            named = {key: v for key, v in named.items() if not key.startswith("static_power.")}
        elif "static_power" in solver and any(key.startswith("static_power.") for key in named):
            named = {"static_power.fixed": solver["static_power"]} | named
        has_own = any(key.startswith("amplifiers.") for key in entry)
        own |= {"amplifiers": keys["amplifiers"]} if "amplifiers" in keys and not has_own else {}
        if own.keys() & _ERRORS:
            own = self._with_errors({k: keys[k] for k in keys.keys() & _ERRORS} | own, model)
        changes = _arguments(_with_hardware_of(solver, own) | named, model)
        return Scheme(how, changes, entry.get("lossy", False), entry.get("trusting", False))

    def _with_errors(self, keys: dict[str, Any], model: Mapping[str, Any]) -> dict[str, Any]:
        """With the `csi_error` that `bob_ball`, `eve_ball` and `unknown_eve` stand for."""
        keys, error = dict(keys), from_plain(keys.get("csi_error", 0.0))
        if model.get("unknown_eve") and not self.channels:
            keys["csi_error"] = with_errors(error, _unknown_eves_errors(model))
        if balls := {key: keys.pop(key) for key in BALL_KEYS if key in keys}:
            keys["csi_error"] = with_balls(error, {key: x for key, x in balls.items() if x})
        return keys

    @cached_property
    def settings(self) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """At each point, the arguments of the channels' source, and the solver's keys."""
        own, settings = (*self.solver_keys, *self.parameters), []
        for point in self.points:
            model: dict[str, Any] = {}
            solver: dict[str, Any] = {"power": POWER, "noise_bob": NOISE, "noise_eve": NOISE}
            # Sorting puts a general key (noise, bob) before the particular one that overrides it.
            for key, value in (*sorted(self.fixed.items()), *sorted(point.items())):
                if key == "noise":
                    solver |= {"noise_bob": value, "noise_eve": value}
                elif key in COORDINATES and not self.channels:
                    _move(model, key, value)
                else:
                    (solver if key in own or is_dotted(key) else model)[key] = value
            settings.append((model, solver))
        return settings

    @property
    def solver_keys(self) -> tuple[str, ...]:
        methods = self.vary.get("method", [self.fixed.get("method", "auto")])
        given = {*self.fixed, *self.vary, *(key for e in self.labelled.values() for key in e)}
        built = not given.isdisjoint(hardware.CHIEF_KEYS)
        keys = solver_keys(methods, built) if self.channels else solver_keys()
        return tuple(key for key in keys if key not in self.yielded)

    @cached_property
    def scenarios(self) -> dict[int, Scenario]:
        """At each point that is solved."""
        return {point: _scenario(self.settings[point][0]) for point in self.solved}

    @cached_property
    def solved(self) -> list[int]:
        """All points, but those of a map that put someone on top of Alice or of the surface."""
        points = range(len(self.points))
        if self.channels or len(self.axes) < 2 or COORDINATES.keys().isdisjoint(self.vary):
            return list(points)
        # If no point is left, `Scenario` says why.
        return [n for n in points if not self.meet(n, NODES[:2], NODES)] or list(points)

    def places(self, point: int) -> dict[str, Array]:
        """Where everyone stands, as rows of (x, y, z)."""
        model = self.settings[point][0]
        places = {
            node: checked_places(node, model.get(node, getattr(Scenario, node))) for node in NODES
        }
        places["eve"] = places["eve"] if model.get("eve_antennas", 1) else ()
        places["surface"] = () if model.get("layers") else places["surface"]
        return {node: in_space(each) for node, each in places.items()}

    def meet(self, point: int, first: Collection[str], second: Collection[str]) -> bool:
        """Whether one of the first nodes stands where another of the second does."""
        places = self.places(point)
        pairs = (product(places[a], places[b]) for a in first for b in second if a != b)
        return any(math.dist(*pair) < _SAME_PLACE for pair in chain(*pairs))

    def draw(self, point: int, realization: int, seed: int) -> AnyChannels:
        if self.source is None and self.settings[point][0].get("unknown_eve"):
            return self.scenarios[point].with_unknown_eve(seed)["channels"]
        if self.source is None:
            return self.scenarios[point].draw(seed)
        if not callable(self.source):
            return self.source[realization]
        channels = self.source(seed, **self.settings[point][0])
        if not isinstance(channels, AnyChannels):
            raise TypeError(
                f"{name_of(self.source)} returned a {type(channels).__name__}. Return "
                "Channels(H_ab, H_ae, H_ai, H_ib, H_ie), or a Band or a Fading of them"
            )
        return channels


def _scenario(model: Mapping[str, Any]) -> Scenario:
    return Scenario(**{key: value for key, value in model.items() if key != "unknown_eve"})


def _unknown_eves_errors(model: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return _scenario(model).with_unknown_eve()["csi_error"]
    except InputError:  # A point of a map may be left out. At any other, its draw says why.
        return {}


def _arguments(keys: Mapping[str, Any], model: Mapping[str, Any]) -> dict[str, Any]:
    """The solver's keys as `solve` takes them."""
    built = {key: value for key, value in keys.items() if key in hardware.KEYS}
    solver = {"seed" if k == "solver_seed" else k: v for k, v in keys.items() if k not in built}
    solver = nested(solver)
    if "csi_error" in solver:
        solver["csi_error"] = from_plain(solver["csi_error"])
    if solver.get("messages"):
        solver["messages"] = list(map(message_from, solver["messages"]))
    if built and solver.get("hardware") is not False:
        solver["hardware"] = hardware.hardware_from_plain(built, model)
    elif solver.get("hardware") is True:
        solver["hardware"] = Hardware()
    return solver


def _with_hardware_of(shared: Mapping[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A scheme's keys, with those of the shared hardware that go with its own."""
    if not any(key in own for key in hardware.KEYS):
        return own
    taken = {key: shared[key] for key in hardware.KEYS if key in shared}
    if own.keys() & hardware.KINDS:
        taken = {key: value for key, value in taken.items() if key not in hardware.KINDS}
    if "topology" in own and own["topology"] not in ("band", "stem"):
        taken.pop("width", None)
    kind = hardware.kind_of(taken | own)
    return {k: v for k, v in taken.items() if kind in hardware.OWNERS.get(k, [kind])} | own


def _move(scenario: dict[str, Any], key: str, value: float) -> None:
    node, index = COORDINATES[key]
    place = list(scenario.get(node, getattr(Scenario, node)))
    if not place or not all(map(np.isscalar, place)):
        raise InputError(f"{key} moves one {node}, and there is a list of them, or none.")
    scenario[node] = [*place[:index], value, *place[index + 1 :]]
