import numpy as np
import pytest

import pymanopt_bdris as bdris
from pymanopt_bdris._statistics import gain
from pymanopt_bdris.paper import experiments, figures


@pytest.fixture
def miniature(monkeypatch):
    """The slow methods stop after two rounds, and the sweeps are shorter."""
    from pymanopt_bdris.solving import compare as schemes

    make_method = schemes.make_method
    monkeypatch.setattr(
        schemes,
        "make_method",
        lambda name, options: make_method(
            name, {**options, "max_rounds": 2} if name == "ao" else options
        ),
    )
    for method in (experiments.PRINTED, experiments.TUNED):
        monkeypatch.setitem(method, "max_rounds", 2)
    for name, vary in experiments.SWEEPS.items():
        if name != "bob-position":
            monkeypatch.setitem(experiments.SWEEPS, name, {k: v[:4] for k, v in vary.items()})
    monkeypatch.setitem(experiments.RICIAN, "rician_factor", [0, 5])
    monkeypatch.setitem(experiments.SWEEPS, "elements", {"elements": [32, 64]})


def test_every_figure_and_quoted_number(miniature, tmp_path):
    sweeps = bdris.reproduce(tmp_path, realizations=2, jobs=1, progress=False)
    for suffix in ("png", "pdf"):
        assert {path.stem for path in tmp_path.glob(f"*.{suffix}")} == set(figures.FIGURES)
    assert len(figures.FIGURES) == 12
    assert not any(sweep.failed for sweep in sweeps.values())
    for name in experiments.SWEEPS:
        rates = [sweeps[name].samples(scheme) for scheme in ("UPPER-FC", "FC", "GC", "D-RIS")]
        assert np.diff([sweeps[name].samples("FC", "upper_bound"), *rates], axis=0).max() <= 1e-6
        own = sweeps[f"{name}-p-prcgd"]
        assert own.rows[0]["channel_seed"] == sweeps[name].rows[0]["channel_seed"]
        assert own.samples("FC")[:, 0] == pytest.approx(rates[1][:, 0], rel=0.05)

    lines = (tmp_path / "paper-numbers.md").read_text("utf-8").splitlines()
    assert len(lines) == 2 + 35
    (line,) = (line for line in lines if line.startswith("| FC rate, M = 64 | 4.54 |"))
    assert f"| {sweeps['elements'].samples('FC')[1].mean():.2f} ±" in line


def test_the_papers_method_in_a_sweep_without_ao(miniature, tmp_path, cli):
    flags = ("--method", "p-prcgd", "--realizations", 1, "--slow-realizations", 0, "--jobs", 1)
    status, output, _ = cli("reproduce", "bob-and-eve", "--out", tmp_path, *flags)
    assert (status, "12 solves: 0 failed, 4 not converged" in output) == (0, True)
    assert [path.name for path in tmp_path.glob("*.png")] == ["bob-and-eve.png"]


def test_the_interval_of_a_gain_covers_the_truth_95_percent_of_the_time():
    rng = np.random.default_rng(0)
    baselines = 2 + 0.3 * rng.standard_normal((2000, 20))
    rates = baselines + 1 + 0.1 * rng.standard_normal(baselines.shape)
    covered = [abs(mean - 50) <= margin for mean, margin in map(gain, rates, baselines)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)
