"""The paper's experiments as studies, each run once however many figures use it."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._linalg import Array
from ..model.scenario import Scenario
from ..solving.schemes import SCHEMES
from ..solving.solve import solve
from ..studies.document import make_study
from ..studies.folder import claimed
from ..studies.parallel import run_tasks
from ..studies.study import Study
from ..studies.sweep import run_study
from ..studies.table import Sweep

# The ranges are the paper's. It does not give the steps.
SWEEPS: dict[str, dict[str, list[Any]]] = {
    "transmit-antennas": {"transmit_antennas": [*range(16, 97, 16)]},
    "power": {"power": [f"{decibels}dBW" for decibels in range(-6, 7, 2)]},
    "elements": {"elements": [*range(32, 193, 32)]},
    "bob-position": {"bob_x": [*range(10, 71, 10)]},
    "eve-antennas": {"eve_antennas": [*range(2, 15, 2)]},
    "bob-antennas": {"bob_antennas": [*range(2, 15, 2)]},
    "csi-error": {"csi_error": [percent / 100 for percent in range(0, 11, 2)]},
}
RICIAN: dict[str, list[Any]] = {
    "rician_factor": [0, 0.125, 0.25, 0.5, 1, 2, 5, 10],
    "power": ["0dBW", "6dBW"],
}
TUNED: dict[str, Any] = {"method": "p-prcgd", "gradient": "lemma1"}
PRINTED: dict[str, Any] = TUNED | {"tuned": False}
# The tuned method gets half the draws up to this many, however few AO gets.
TUNED_REALIZATIONS = 20
# The printed method is timed for half a second per realisation asked for, up to this many.
TIME_CAP = 15
BEST_OF = 3
_OWN, _AO = ("FC", "GC"), ("AO-FC", "AO-GC")


def _varied(name: str) -> dict[str, list[Any]]:
    return RICIAN if name == "rician" else SWEEPS[name]


def _history(task: tuple[int, int]) -> tuple[int, dict[str, Array]]:
    seed, groups = task
    history = solve(Scenario().draw(seed), groups=groups, seed=seed, **PRINTED).history
    return groups, {key: values for key, values in history.items() if key != "seconds"}


@dataclass
class Experiments:
    folder: Path
    realizations: int
    slow_realizations: int  # for AO and the timings; 0 leaves AO out of the sweeps
    method: str
    seed: int
    jobs: int | None
    scheduler: str | None
    progress: bool
    done: dict[str, tuple[Study, Sweep]] = field(default_factory=dict)
    _bounds: dict[str, Array] = field(default_factory=dict)

    @property
    def slow(self) -> int:
        return max(self.slow_realizations, 1)

    @property
    def time_cap(self) -> float:
        return min(self.realizations / 2, TIME_CAP)

    def sweep(self, name: str) -> tuple[Study, Sweep]:
        """Every scheme, with FC and GC by `method`."""
        schemes = ("FC", "GC", "D-RIS") if name == "rician" else SCHEMES
        counts = {s: self.slow_realizations if s in _AO else self.realizations for s in schemes}
        if self.method == "auto":
            return self._run(name, counts, {}, _varied(name))
        return self._run(name, counts | dict.fromkeys(_OWN, self.slow), TUNED, _varied(name))

    def own_curves(self, name: str) -> tuple[Study, Sweep] | None:
        """FC and GC by P-PRCGD on the first draws of a sweep, unless that used it already."""
        if self.method != "auto":
            return None
        half = (self.realizations + 1) // 2
        count = max(self.slow_realizations, min(half, TUNED_REALIZATIONS))
        return self._run(f"{name}-p-prcgd", dict.fromkeys(_OWN, count), TUNED, _varied(name))

    def certified(self, name: str) -> Array:
        """On each draw of a sweep, a rate that no design with Eve and two streams exceeds."""
        if name not in self._bounds:
            study = f"{name}-certified"
            self._run(study, {"FC": self.realizations}, {"certify": True}, _varied(name))
            self._bounds[name] = self.done.pop(study)[1].samples("FC", "certified_bound")
        return self._bounds[name]

    def histories(self) -> dict[int, dict[str, Array]]:
        """The rounds of the printed method on one draw, by the number of groups."""
        tasks = [(self.seed, groups) for groups in (1, 2, 4, 8)]
        return dict(sorted(run_tasks(_history, tasks, self.jobs, self.scheduler)))

    def starts(self) -> tuple[Study, Sweep]:
        """Many random starts on one draw: the paper's 100, or fewer in a quick run."""
        seeds = [*range(min(max(self.realizations, BEST_OF + 1), 100))]
        return self._run("starts", {"FC": 1, "AO-FC": 1}, PRINTED, {"solver_seed": seeds})

    def times(self) -> dict[str, tuple[Study, Sweep]]:
        """Fully and group connected, by each method on the same draws."""
        methods: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
            "printed": (_OWN, PRINTED | {"max_time": self.time_cap}),
            "tuned": (_OWN, TUNED),
            "ao": (_AO, {}),
            "default": (_OWN, {}),
        }
        return {
            name: self._run(
                f"time-{name}", dict.fromkeys(schemes, self.slow), solver, SWEEPS["elements"]
            )
            for name, (schemes, solver) in methods.items()
        }

    def _run(
        self, name: str, counts: dict[str, int], solver: dict[str, Any], vary: dict[str, list[Any]]
    ) -> tuple[Study, Sweep]:
        if name not in self.done:
            counts = {scheme: count for scheme, count in counts.items() if count}
            document = {"schemes": list(counts), "scheme_realizations": counts, "seed": self.seed}
            study = make_study(document | {"solver": solver, "vary": vary})
            # Named for its settings, so that a quick run does not block a full one.
            digest = hashlib.sha256(json.dumps(study.plain()).encode()).hexdigest()[:8]
            folder = self.folder / "data" / f"{name}-{digest}"
            with claimed(folder, study) as claim:
                label = f"{name:25}" if self.progress else None
                table = run_study(claim, self.jobs, self.scheduler, label, name.startswith("time-"))
                self.done[name] = study, table
                self.done[name][1].write_tables(folder)
        return self.done[name]
