"""The paper's experiments as studies, each run once however many figures use it."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ..solving.compare import SCHEMES
from ..studies.folder import claimed
from ..studies.study import Study, make_study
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
# P-PRCGD as the paper runs it, with its own gradients.
PAPER_METHOD = {"method": "p-prcgd", "gradient": "lemma1"}
BEST_OF = 3
_AO = ("AO-FC", "AO-GC")


@dataclass
class Experiments:
    folder: Path
    realizations: int
    slow_realizations: int  # for AO and P-PRCGD; 0 leaves AO out of the sweeps
    method: str
    seed: int
    jobs: int | None
    scheduler: str | None
    progress: bool
    done: dict[str, tuple[Study, Sweep]] = field(default_factory=dict)

    @property
    def slow(self) -> int:
        return max(self.slow_realizations, 1)

    def sweep(self, name: str) -> tuple[Study, Sweep]:
        counts = dict.fromkeys(SCHEMES, self.realizations)
        counts |= dict.fromkeys(_AO, self.slow_realizations)
        return self._with_method(name, counts, SWEEPS[name])

    def rician(self) -> tuple[Study, Sweep]:
        counts = dict.fromkeys(("FC", "GC", "D-RIS"), self.realizations)
        return self._with_method("rician", counts, RICIAN)

    def starts(self) -> tuple[Study, Sweep]:
        """Many starts on one draw: the paper's 100, or fewer in a quick run."""
        seeds = [*range(min(max(self.realizations, BEST_OF + 1), 100))]
        return self._run("starts", {"FC": 1, "AO-FC": 1}, PAPER_METHOD, {"solver_seed": seeds})

    def times(self) -> tuple[tuple[Study, Sweep], tuple[Study, Sweep]]:
        """The paper's methods, and the default solver on the same draws."""
        papers = dict.fromkeys(("FC", "GC", *_AO), self.slow)
        ours = dict.fromkeys(("FC", "GC", "D-RIS", "R-FC", "WO-RIS"), self.slow)
        return (
            self._run("time-paper", papers, PAPER_METHOD, SWEEPS["elements"]),
            self._run("time-default", ours, {}, SWEEPS["elements"]),
        )

    def _with_method(
        self, name: str, counts: dict[str, int], vary: dict[str, list[Any]]
    ) -> tuple[Study, Sweep]:
        if self.method == "auto":
            return self._run(name, counts, {}, vary)
        return self._run(name, counts | {"FC": self.slow, "GC": self.slow}, PAPER_METHOD, vary)

    def _run(
        self, name: str, counts: dict[str, int], solver: dict[str, Any], vary: dict[str, list[Any]]
    ) -> tuple[Study, Sweep]:
        if name not in self.done:
            counts = {scheme: count for scheme, count in counts.items() if count}
            document = {"schemes": list(counts), "scheme_realizations": counts, "seed": self.seed}
            study = make_study(document | {"solver": solver, "vary": vary})
            # Named for its settings, so that a quick run does not block a full one.
            digest = hashlib.sha256(json.dumps(asdict(study)).encode()).hexdigest()[:8]
            folder = self.folder / "data" / f"{name}-{digest}"
            with claimed(folder, study):
                label = f"{name:17}" if self.progress else None
                self.done[name] = study, run_study(study, folder, self.jobs, self.scheduler, label)
        return self.done[name]
