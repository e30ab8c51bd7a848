import codecs
import csv
import shutil
import signal
import subprocess
import sys
import time
import tomllib

import numpy as np
import pytest
import scipy.stats
from support import DATA

import pymanopt_bdris as bdris
from pymanopt_bdris.studies.document import read_study

STUDY = """# Größe
schemes = ["FC", "D-RIS", "WO-RIS"]
realizations = 4
[scenario]
transmit_antennas = 4
elements = 8
[solver]
noise = "-50dBm"
[vary]
power = ["0dBW", "10dBW"]
bob_x = [50, 60]
"""


def write(path, text=STUDY):
    path.write_text(text, "utf-8")
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def table(folder):
    return (folder / "results.csv").read_bytes()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    root = tmp_path_factory.mktemp("sweep")
    bdris.sweep(write(root / "study.toml"), root / "out", jobs=1, progress=False)
    return root / "study.toml", root / "out"


def test_a_row_can_be_reproduced_from_its_seeds(finished):
    rows = list(csv.DictReader(table(finished[1]).decode().splitlines()))
    assert len(rows) == 48
    row = rows[-3]
    assert (row["power_dbw"], row["bob_x"], row["scheme"], row["realization"]) == (
        "10.0",
        "60.0",
        "FC",
        "3",
    )
    scenario = bdris.Scenario(transmit_antennas=4, elements=8, bob=(60, 0))
    channels = scenario.draw(int(row["channel_seed"]))
    result = bdris.solve(channels, 10, "-50dBm", "-50dBm", seed=int(row["solver_seed"]))
    assert float(row["secrecy_rate"]) == result.secrecy_rate


def test_the_summary_and_plots(finished):
    sweep = bdris.load_sweep(finished[1])
    samples, first = sweep.samples("FC")[0], sweep.summary()[0]
    low, high = scipy.stats.ttest_1samp(samples, 0).confidence_interval()
    assert (first["secrecy_rate"], first["secrecy_rate_ci95"]) == pytest.approx(
        (samples.mean(), (high - low) / 2)
    )
    files = contents(finished[1])
    assert (files["secrecy_rate.png"][1:4], files["secrecy_rate.pdf"][1:4]) == (b"PNG", b"PDF")
    assert b'"numba"' in files["study.json"]


def test_worker_count_does_not_matter(finished, tmp_path, cli):
    status, output, errors = cli("sweep", finished[0], "--out", tmp_path, "--jobs", 2)
    assert status == 0
    assert "48 solves: 0 failed" in output
    assert "48/48" in errors
    assert table(tmp_path) == table(finished[1])


def test_a_dask_cluster_gives_the_same_table(finished, tmp_path, cli):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        status, *_ = cli(
            "sweep", finished[0], "--out", tmp_path, "--scheduler", cluster.scheduler_address
        )
    assert status == 0
    assert table(tmp_path) == table(finished[1])


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_interrupted_runs_resume_and_a_running_one_is_left_alone(tmp_path):
    study = write(tmp_path / "study.toml", STUDY.replace("realizations = 4", "realizations = 60"))
    out = tmp_path / "out"
    command = [sys.executable, "-m", "pymanopt_bdris", "sweep", study, "--out", out, "--jobs", "2"]
    journal, size = out / "journal.jsonl", 0
    for stop in (signal.SIGINT, signal.SIGKILL):
        with subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            text=True,
            # A test run in the background inherits an ignored Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            while not journal.exists() or journal.stat().st_size <= size:
                assert process.poll() is None
                time.sleep(0.005)
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(bdris.InputError, match="in use by another run"):
                bdris.sweep(study, out)
            process.send_signal(stop)
            process.send_signal(signal.SIGCONT)
            errors = process.communicate(timeout=60)[1]  # Ends only when the workers have, too.
        if stop == signal.SIGINT:
            assert (process.returncode, "resume" in errors, "Traceback" in errors) == (
                130,
                True,
                False,
            )
        journal.write_bytes(journal.read_bytes()[:-9])
        size = journal.stat().st_size
    assert len(bdris.load_sweep(out).rows) < 720
    for folder in (out, tmp_path / "straight"):
        bdris.sweep(study, folder, jobs=1, progress=False)
    assert table(out) == table(tmp_path / "straight")


def test_other_settings_and_other_peoples_files_are_left_intact(finished, tmp_path):
    before = contents(finished[1])
    with pytest.raises(bdris.InputError, match=r"different settings \(noise\)"):
        bdris.sweep(write(tmp_path / "other.toml", STUDY.replace("-50", "-51")), finished[1])
    assert contents(finished[1]) == before
    write(tmp_path / "results.csv", "mine")
    with pytest.raises(bdris.InputError, match="not a sweep's folder"):
        bdris.sweep(finished[0], tmp_path)
    assert table(tmp_path) == b"mine"


def test_a_failed_solve_is_counted_and_in_no_mean(finished, tmp_path, cli, monkeypatch):
    sweep, draw = bdris.load_sweep(finished[1]), bdris.Scenario.draw

    def fail_once(scenario, seed=0):
        if seed == sweep.rows[0]["channel_seed"]:
            raise ArithmeticError("unlucky")
        return draw(scenario, seed)

    monkeypatch.setattr(bdris.Scenario, "draw", fail_once)
    status, output, errors = cli("sweep", finished[0], "--out", tmp_path, "--jobs", 1)
    assert (status, "12 failed" in output, "unlucky" in errors) == (1, True, True)
    first = bdris.load_sweep(tmp_path).summary()[0]
    assert (first["solved"], first["failed"]) == (3, 1)
    assert first["secrecy_rate"] == pytest.approx(sweep.samples("FC")[0, 1:].mean())


@pytest.mark.parametrize(
    "vary",
    [{}, {"method": ["auto", "ao"]}, {"rician_factor": [np.inf, 0]}, {"bob": [(55, 0), (60, 1)]},
     {"streams": [1, "auto"]}, {"csi_error": [0, {"H_ie": "10%"}], "power_cap": [False, True]}],
)  # fmt: skip
def test_any_kind_of_axis_is_plotted_and_resumed(tmp_path, vary):
    scenario = {"elements": 2, "transmit_antennas": 2}
    study = {"schemes": ["FC"], "realizations": 1, "scenario": scenario, "vary": vary}
    sweep = bdris.sweep(study, tmp_path, jobs=1, progress=False)
    assert not sweep.failed
    assert bdris.sweep(study, tmp_path, progress=False).rows == sweep.rows


@pytest.mark.parametrize(
    "data",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + STUDY.encode("utf-16-be"),
        STUDY.encode("utf-16-le"),
        STUDY.replace("\n", "\r\n").encode("cp1252"),
    ],
)
def test_encodings_read_the_same(finished, tmp_path, data):
    (tmp_path / "study.toml").write_bytes(data)
    assert read_study(tmp_path / "study.toml") == read_study(finished[0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("realizations", "realisations", "Did you mean 'realizations'"),
        ("elements", "elemnts", "Did you mean 'elements'"),
        ("elements", "M", "Did you mean 'elements'"),
        ("[vary]", "[varry]", "Did you mean 'vary'"),
        ("D-RIS", "dris", "Did you mean 'D-RIS'"),
        ("[solver]\n", "", r"noise belongs in \[solver\]"),
        ('"-50dBm"', "-50", "ambiguous"),
        ('"-50dBm"', "-50dBm", "not valid TOML.*line 8"),
        ("[50, 60]", "50", "must be a list"),
        ("[50, 60]", "[50, 50]", "twice"),
        ('"FC"', '"GC"]\nversion = 6 #', "Upgrade"),
        ("[solver]", "[solver]\nstreams = 5", "streams = 5"),
        ("[solver]", "[solver]\nrho = 2", "option for method 'auto'"),
        ("= 4\n[scenario]", "= 1000000000\n[scenario]", "limits"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(tmp_path, old, new, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.sweep(write(tmp_path / "study.toml", STUDY.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_frozen_version_1_folder_opens_and_resumes(tmp_path):
    frozen = DATA / "format-1"
    folder = shutil.copytree(frozen / "sweep", tmp_path / "sweep")
    stored = bdris.load_sweep(folder).rows
    rates = [
        float(row["secrecy_rate"]) for row in csv.DictReader(table(folder).decode().splitlines())
    ]
    assert [row["secrecy_rate"] for row in stored] == rates
    lines = (folder / "journal.jsonl").read_bytes().splitlines()
    (folder / "journal.jsonl").write_bytes(b"\n".join(lines[:-1]))
    resumed = bdris.sweep(frozen / "study.toml", folder, progress=False).rows
    assert [row["secrecy_rate"] for row in resumed] == pytest.approx(rates, abs=1e-5)


def test_kronecker_errors_from_a_file_and_from_python_are_one_study(tmp_path):
    text = """schemes = ["GC", "WO-RIS"]
realizations = 1
[scenario]
transmit_antennas = 2
elements = 4
[solver.csi_error.H_ae]
receive = [[2e-10, "1e-10j"], ["-1e-10i", 2e-10]]
transmit = [[1, 0], [0, 1]]
"""
    rows = bdris.sweep(write(tmp_path / "s.toml", text), tmp_path / "out", progress=False).rows
    errors = {"H_ae": bdris.Kronecker(1e-10 * np.array([[2, 1j], [-1j, 2]]), np.eye(2))}
    study = tomllib.loads(text) | {"solver": {"csi_error": errors}}
    assert bdris.sweep(study, tmp_path / "out", progress=False).rows == rows
    channels = bdris.Scenario(**study["scenario"]).draw(rows[0]["channel_seed"])
    result = bdris.solve(channels, groups=4, csi_error=errors, seed=rows[0]["solver_seed"])
    assert (rows[0]["secrecy_rate"], rows[1]["error"]) == (result.secrecy_rate, "")
