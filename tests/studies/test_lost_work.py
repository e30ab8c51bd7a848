"""What is finished is kept, whatever happens to the rest."""

import json
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from support import random_links, stacked

import pymanopt_bdris as bdris
from pymanopt_bdris.solving.compare import Comparison
from pymanopt_bdris.studies import batch

DRAWS = [random_links(seed) for seed in range(5)]
STUDY = {
    "schemes": ["FC", "D-RIS", "WO-RIS"],
    "realizations": 3,
    "scenario": {"transmit_antennas": 3, "elements": 4},
    "vary": {"power": ["0dBW", "30dBW"]},
}
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def sweep(folder, **changes):
    return bdris.sweep(STUDY | changes, folder, jobs=1, progress=False)


@pytest.fixture
def solve_file(tmp_path, cli, monkeypatch):
    """Solve five realisations, with `mishap` in place of the third."""

    def run(mishap, draws=DRAWS):
        calls, solve = [], batch.solve_with

        def solve_with(*arguments):
            calls.append(arguments)
            return mishap() if len(calls) == 3 else solve(*arguments)

        np.savez(tmp_path / "c.npz", **stacked(draws, 0))
        with monkeypatch.context() as patch:
            patch.setattr(batch, "solve_with", solve_with)
            flags = ("--noise", "1W", "--streams", 3, "--json", "--out", tmp_path / "r.npz")
            return *cli("solve", tmp_path / "c.npz", *flags), len(calls)

    return run


def interrupt():
    raise KeyboardInterrupt


def exhaust():
    raise MemoryError("for now")


@pytest.mark.parametrize(
    "mishap", [interrupt, pytest.param(lambda: signal.raise_signal(signal.SIGTERM), marks=posix)]
)
def test_an_interrupted_file_keeps_what_is_finished(solve_file, tmp_path, mishap):
    status, output, errors, _ = solve_file(mishap)
    assert (status, "Interrupted. 2 of 5 realisations solved." in errors) == (130, True)
    saved = [result.secrecy_rate for result in bdris.load_results(tmp_path / "r.npz")]
    assert [entry["secrecy_rate"] for entry in json.loads(output)["results"]] == saved
    assert len(saved) == 2


def test_a_failed_realisation_costs_no_other_and_no_earlier_file(solve_file, tmp_path):
    status, output, errors, _ = solve_file(exhaust)
    assert (status, "Realisation 3 failed: MemoryError: for now" in errors) == (1, True)
    assert json.loads(output)["failed"] == [{"realization": 3, "error": "MemoryError: for now"}]
    assert "r.partial.npz" in solve_file(interrupt)[2]
    assert list(np.load(tmp_path / "r.npz")["realization"]) == [1, 2, 4, 5]
    assert list(np.load(tmp_path / "r.partial.npz")["realization"]) == [1, 2]


def test_the_last_realisation_is_refused_before_the_first_is_solved(solve_file):
    too_strong = DRAWS[4] | {"H_ab": 1e20 * DRAWS[4]["H_ab"]}
    status, _, errors, solves = solve_file(interrupt, [*DRAWS[:4], too_strong])
    assert (status, solves, "Realisation 5 of 5" in errors) == (2, 0, True)


def test_failed_rows_are_tried_again_and_no_others(tmp_path, monkeypatch):
    solve, asked = Comparison.solve, []

    def flaky(comparison, scheme):
        asked.append(scheme)
        return exhaust() if len(asked) in (3, 4) else solve(comparison, scheme)

    monkeypatch.setattr(Comparison, "solve", flaky)
    assert sweep(tmp_path).failed == 2
    resumed = sweep(tmp_path)
    assert asked[18:] == ["WO-RIS", "FC"]
    assert resumed.rows == bdris.load_sweep(tmp_path).rows == sweep(tmp_path / "straight").rows


def test_realizations_may_grow_but_not_shrink(tmp_path):
    first = sweep(tmp_path, realizations=2, scheme_realizations={"D-RIS": 1})
    grown = sweep(tmp_path)
    assert grown.samples("FC", "seconds")[0, 0] == first.samples("FC", "seconds")[0, 0]
    assert grown.rows == bdris.load_sweep(tmp_path).rows == sweep(tmp_path / "straight").rows
    with pytest.raises(bdris.InputError, match="may grow but not shrink"):
        sweep(tmp_path, realizations=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": {"power": ["0dBW", "400dBW"]}}, "point 2 .* above 240 dB"),
        ({"schemes": ["R-FC"], "vary": {"elements": [8, 20_000]}}, "point 2 .* past the limit"),
        ({"solver": {"method": "p-prcgd", "tuned": False}, "vary": {"elements": [5000]}}, "limit"),
    ],
)
def test_limits_are_checked_before_a_study_starts(tmp_path, changes, message):
    with pytest.raises(bdris.InputError, match=message):
        sweep(tmp_path / "out", **changes)
    assert not (tmp_path / "out").exists()


def test_a_cluster_without_workers_says_so_and_goes_on_when_one_comes(tmp_path, monkeypatch):
    from distributed import LocalCluster

    from pymanopt_bdris.studies import cluster as module

    said = []

    def hear(text, file):
        said.append(text)
        threading.Thread(target=cluster.scale, args=[1]).start()

    monkeypatch.setattr(module, "print", hear, raising=False)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as cluster:
        table = bdris.sweep(STUDY, tmp_path, scheduler=cluster.scheduler_address, progress=False)
    assert (len(table.rows), len(said), "has no workers" in said[0]) == (18, 1, True)


@posix
def test_ctrl_c_while_workers_start_is_quiet(tmp_path):
    """The first worker presses Ctrl-C for all of them as soon as its interpreter is up."""
    (tmp_path / "sitecustomize.py").write_text(
        "import os, signal, sys\n"
        "if any('LokyProcess-1' in word for word in sys.orig_argv):\n"
        "    os.killpg(0, signal.SIGINT)\n"
    )
    (tmp_path / "study.toml").write_text("realizations = 50")
    command = [sys.executable, "-m", "pymanopt_bdris", "sweep", "study.toml", "--out", "out"]
    ended = subprocess.run(
        [*command, "--jobs", "2"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        start_new_session=True,
        # A test run in the background inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        timeout=120,
    )
    assert (ended.returncode, "resume" in ended.stderr) == (130, True)
    assert "Traceback" not in ended.stderr
