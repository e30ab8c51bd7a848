"""A target that is out of reach is an outcome of a sweep, and no failure."""

import shutil

import numpy as np
import pytest
from support import DATA

import pymanopt_bdris as bdris
from pymanopt_bdris.plots import style

FROZEN = DATA / "format-4-sweep"


def test_the_error_is_in_the_unit_that_was_typed(small):
    with pytest.raises(bdris.Infeasible, match=r"out of reach.*20dBm"):
        bdris.solve(small, "20dBm", target_rate=50)


@pytest.mark.parametrize("version", ["version-3", "sweep", None])
def test_its_share_is_shown_and_it_is_not_solved_again(tmp_path, solved, version):
    if version:
        shutil.copytree(FROZEN / version, tmp_path, dirs_exist_ok=True)
    table = bdris.sweep(FROZEN / "study.toml", tmp_path, jobs=1, progress=False)
    assert (len(solved), table.failed) == (0 if version else 16, 0)
    assert table.out_of_reach("WO-RIS").tolist() == [0, 0.5]
    assert np.isnan(table.samples("WO-RIS")).sum() == 2
    assert table.outage("WO-RIS", 0.1).tolist() == [0, 0.5]
    assert [row["out_of_reach"] for row in table.summary()] == [0, 0, 0, 0.5]
    assert "46.68" in str(table) and "(50% out of reach)" in str(table)
    assert "50%" in [text.get_text() for text in table.plot().axes[0].texts]


def test_a_point_that_is_never_reached_stays_in_the_plot():
    study = {"schemes": ["FC", "WO-RIS"], "realizations": 2, "vary": {"target_rate": [0.1, 40]}}
    (axes,) = bdris.sweep(study, jobs=1, progress=False).plot().axes
    assert [text.get_text() for text in axes.texts] == ["100%"] * 2 and axes.get_xlim()[1] > 40


def test_a_folders_plot_shows_powers_of_any_size_and_names_who_reaches_none(
    tmp_path, monkeypatch, folder_plots
):
    figures = []
    monkeypatch.setattr(style, "save", lambda figure, paths: figures.append(figure))
    study = {"schemes": ["FC", {"Capped": {"power": "-60dBm"}}], "realizations": 1}
    study |= {
        "solver": {"power": "70dBm", "minimize": "antenna_powers"},
        "scenario": {"elements": 4},
    }
    study["vary"] = {"at_least.rates_bob": [0.001, 4]}
    bdris.sweep(study, tmp_path, jobs=1, progress=False)
    ((axes,),), (legend,) = (figure.axes for figure in figures), figures[0].legends
    assert (axes.get_yscale(), [x.get_text() for x in legend.texts]) == ("log", ["FC", "Capped"])


@pytest.mark.parametrize(
    "keys", [{"solver": {"csi_error": 0.1, "eve_draws": 2}}, {"scenario": {"fading_draws": 2}}]
)
def test_an_outage_of_mean_rates_says_what_it_is(keys):
    table = bdris.sweep({"schemes": ["WO-RIS"], "realizations": 1} | keys, progress=False)
    with pytest.warns(bdris.InputWarning, match="not the secrecy outage probability"):
        assert table.outage("WO-RIS", 100) == 1
    with pytest.warns(bdris.InputWarning):
        assert "mean" in table.plot_outage([1, 2]).axes[0].get_ylabel()
