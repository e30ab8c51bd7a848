"""Studies with limits or hard Eves, and schemes with parameters or numbers of their own."""

import runpy
import shutil

import numpy as np
import pytest
from support import DATA

import pymanopt_bdris as bdris

FROZEN = DATA / "format-5"
OURS = ["FC", "D-RIS", "R-FC", "WO-RIS"]
SCENARIO = {"transmit_antennas": 4, "bob_antennas": 1, "eve_antennas": 1, "elements": 8}
STUDY = {"realizations": 2, "scenario": SCENARIO | {"probe": [48, -1]}}
matched = runpy.run_path(str(FROZEN / "model.py"))["matched"]


def sweep(**study):
    return bdris.sweep(STUDY | study, jobs=1, progress=False)


@pytest.mark.parametrize("is_frozen", [False, True])
def test_every_baseline_solves_the_same_problem(tmp_path, solved, is_frozen):
    if is_frozen:
        shutil.copytree(FROZEN / "sweep", tmp_path, dirs_exist_ok=True)
    table = bdris.sweep(FROZEN / "study.toml", tmp_path, jobs=1, progress=False)
    assert not table.failed and bool(set(solved) & set(OURS)) != is_frozen
    assert [point["at_least.received_dbm"] for point in table.points] == [-30, -17]
    floors = [[bdris.watts("-30dBm")], [bdris.watts("-17dBm")]]
    for scheme in OURS:
        assert not (table.samples(scheme, "received") < floors).any()
        assert not (table.samples(scheme, "antenna_powers_1") > bdris.watts("61dBm")).any()
        assert not (table.samples(scheme) > table.samples("FC") + 1e-9).any()
        assert (table.out_of_reach(scheme) == np.isnan(table.samples(scheme)).mean(axis=1)).all()
    assert table.out_of_reach("FC")[1] < table.out_of_reach("WO-RIS")[1]
    assert (table.samples("FC", "peak")[0] > 0.25).all()
    assert (table.samples("Quoted", "slots") == 3).all() and "own numbers" in str(table)
    assert bdris.load_sweep(tmp_path).rows == table.rows

    (axes,) = table.plot("received", labels=["FC"], yscale="log").axes
    assert (axes.get_yscale(), list(axes.get_xticks())) == ("log", [-30, -17])
    assert axes.get_xlabel() == "Floor on received power (dBm)"


def test_what_is_optimised_is_what_is_shown():
    solver = {"power": "90dBm", "minimize": "power"}
    least = sweep(schemes=["FC", "D-RIS"], solver=solver, vary={"at_least": {"rates_bob": [1, 3]}})
    assert "least power (dBm)" in str(least)
    assert (least.samples("FC", "value") <= least.samples("D-RIS", "value")).all()
    solver, vary = {"maximize": "efficiency"}, {"static_power": ["30dBm", "40dBm"]}
    table = sweep(schemes=["FC"], solver=solver, vary=vary)
    assert table.points == [{"static_power_dbm": 30}, {"static_power_dbm": 40}]
    assert "efficiency" in table.plot().axes[0].get_ylabel()


def test_own_schemes_take_their_parameters_and_are_held_to_the_limits():
    solver = {"power": "1W", "at_most.power": "0.6W"}
    table = sweep(schemes={"Mine": matched}, solver=solver, vary={"backoff": [0.25, 0.5, 1]})
    expected = np.outer([0.25, 0.5, np.nan], [1, 1])
    np.testing.assert_allclose(table.samples("Mine", "power"), expected)
    assert "It misses power <= 0.6 W, where it has 1 W" in table.errors[0]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"at_least.rate_bob": [1]}, "Did you mean 'rates_bob'"),
        ({"at_least.received": [1e-9]}, "without a unit"),
        ({"at_least.rates_bob": [[1, 2]]}, "2 entries"),
        ({"backoff": [1]}, "backoff"),
        ({"unknown_eve": [True]}, "needs an outage"),
        ({"eve_ball": [-1]}, "eve_ball"),
    ],
)
def test_a_mistake_is_found_before_any_solve(vary, message, solved):
    with pytest.raises(bdris.InputError, match=message):
        sweep(vary=vary)
    assert not solved


def test_a_trusting_design_is_scored_against_the_hard_eve(tmp_path):
    schemes = {"Robust": {"scheme": "FC"}, "Trusting": {"trusting": True}, "Exact": {"eve_ball": 0}}
    study = STUDY | {
        "schemes": schemes,
        "solver": {"power": "60dBm"},
        "vary": {"eve_ball": [0, "5%"]},
    }
    table = bdris.sweep(study, tmp_path, jobs=1, progress=False)
    robust, trusting, exact = map(table.samples, schemes)
    np.testing.assert_allclose([robust[0], trusting[0], exact[1]], [exact[0]] * 3, rtol=1e-6)
    assert (trusting[1] < robust[1]).all() and (robust[1] < exact[1]).all()
    assert bdris.load_sweep(tmp_path).points == [{"eve_ball": 0}, {"eve_ball": 0.05}]


def test_the_true_secrecy_outage_of_an_unknown_eve(tmp_path):
    study = STUDY | {"schemes": ["FC", "WO-RIS"], "secrecy_target": 1, "realizations": 1}
    study |= {"scenario": SCENARIO | {"unknown_eve": True}, "vary": {"power": ["65dBm", "75dBm"]}}
    study["solver"] = {"outage": "10%", "artificial_noise": 3, "starts": 1}
    table, name = bdris.sweep(study, tmp_path, jobs=1, progress=False), "Secrecy outage probability"
    for scheme in table.schemes:
        assert ((table.samples(scheme) > 1) == (table.samples(scheme, name) < 0.1)).all()
    assert not table.errors and table.plot(name, yscale="log").axes[0].get_yscale() == "log"
    with pytest.raises(bdris.InputError, match=name):
        bdris.sweep(study | {"secrecy_target": 2}, tmp_path, jobs=1, progress=False)
