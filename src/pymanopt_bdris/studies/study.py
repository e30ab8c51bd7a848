"""A study: which schemes to solve, on which channels, at which points."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array
from ..methods.registry import METHODS, option_names
from ..model.channels import Channels
from ..model.conditions import ARGUMENTS, NOISE, POWER
from ..model.scenario import Scenario
from ..solving.schemes import SOLVE, Algorithm, Scheme
from .code import name_of
from .errors import from_plain
from .sources import Source

POWERS = ("power", "noise", "noise_bob", "noise_eve")
NODES = ("alice", "surface", "bob", "eve")
COORDINATES = {f"{node}_{axis}": (node, i) for node in NODES for i, axis in enumerate("xyz")}
SCENARIO_KEYS = (*(each.name for each in dataclasses.fields(Scenario)), *COORDINATES)
SOLVER_KEYS = (*ARGUMENTS, "method", "starts", "solver_seed")


def solver_keys(methods: Any = tuple(METHODS)) -> tuple[str, ...]:
    """With the options of these methods. Another's `rho` may then be a key of the user's model."""
    names = {name for method in METHODS if method in methods for name in option_names(method)}
    return *SOLVER_KEYS, *sorted(names - {"inner_optimizer"})


@dataclass(frozen=True)
class Study:
    """`fixed` and `vary` hold the channels' keys and the solver's alike, with powers in watts.

    All but the last two fields are plain data, which a folder records. A study that was read back
    from there runs no code, and lacks them.
    """

    realizations: dict[str, int]  # for each scheme
    seed: int
    fixed: dict[str, Any]
    vary: dict[str, list[Any]]
    # For schemes that are not the paper's: "scheme" or "function", and their own settings.
    labelled: dict[str, dict[str, Any]] = field(default_factory=dict)
    channels: str = ""  # where they come from, unless that is `Scenario`
    bound: str = "plain"  # or "none", or "certified"
    source: Source | None = field(default=None, compare=False)
    algorithms: dict[str, Algorithm] = field(default_factory=dict, compare=False)

    @property
    def schemes(self) -> list[str]:
        return list(self.realizations)

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """Every combination of the varied values; the last key changes fastest."""
        return [
            dict(zip(self.vary, values, strict=True)) for values in product(*self.vary.values())
        ]

    def index(self, point: Mapping[str, Any]) -> int | None:
        """The place of a point among `points`, if it is one of them."""
        index = 0
        for key, values in self.vary.items():
            if point[key] not in values:
                return None
            index = index * len(values) + values.index(point[key])
        return index

    def joined(self, other: "Study") -> "Study":
        """This study, with the schemes and values that only the other has after its own."""
        vary = {k: [*v, *(x for x in other.vary[k] if x not in v)] for k, v in self.vary.items()}
        counts = self.realizations | other.realizations | self.realizations
        labelled = other.labelled | self.labelled
        return Study(counts, self.seed, self.fixed, vary, labelled, self.channels, self.bound)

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
        usual = {"labelled": {}, "channels": "", "bound": "plain"}
        return always | {name: v for name in usual if (v := getattr(self, name)) != usual[name]}

    @cached_property
    def comparands(self) -> dict[str, Scheme]:
        """The schemes as `Comparison` takes them."""
        schemes = {label: Scheme(label) for label in self.schemes}
        for label, entry in self.labelled.items():
            changes = {key: v for key, v in entry.items() if key not in ("scheme", "function")}
            how = self.algorithms.get(label, entry.get("scheme", SOLVE))
            schemes[label] = Scheme(how, _arguments(changes))
        return schemes

    @cached_property
    def settings(self) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """At each point, the arguments of the channels' source and those of `compare`."""
        own, settings = self.solver_keys, []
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
                    (solver if key in own else model)[key] = value
            settings.append((model, _arguments(solver)))
        return settings

    @property
    def solver_keys(self) -> tuple[str, ...]:
        methods = self.vary.get("method", [self.fixed.get("method", "auto")])
        return solver_keys(methods) if self.channels else solver_keys()

    @cached_property
    def scenarios(self) -> list[Scenario]:
        return [Scenario(**model) for model, _ in self.settings]

    def draw(self, point: int, realization: int, seed: int) -> Channels:
        if self.source is None:
            return self.scenarios[point].draw(seed)
        if not callable(self.source):
            return self.source[realization]
        channels = self.source(seed, **self.settings[point][0])
        if not isinstance(channels, Channels):
            raise TypeError(
                f"{name_of(self.source)} returned a {type(channels).__name__}. Return "
                "Channels(H_ab, H_ae, H_ai, H_ib, H_ie)"
            )
        return channels


def _arguments(solver: dict[str, Any]) -> dict[str, Any]:
    """The solver's keys as `solve` takes them."""
    if "csi_error" in solver:
        solver["csi_error"] = from_plain(solver["csi_error"])
    return {"seed" if key == "solver_seed" else key: value for key, value in solver.items()}


def _move(scenario: dict[str, Any], key: str, value: float) -> None:
    node, index = COORDINATES[key]
    place = list(scenario.get(node, getattr(Scenario, node)))
    if not place or not all(map(np.isscalar, place)):
        raise InputError(f"{key} moves one {node}, and there is a list of them.")
    scenario[node] = [*place[:index], value, *place[index + 1 :]]
