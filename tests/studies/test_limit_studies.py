"""Studies of problems with limits, and schemes with parameters or numbers of their own."""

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
    ],
)
def test_a_mistake_is_found_before_any_solve(vary, message, solved):
    with pytest.raises(bdris.InputError, match=message):
        sweep(vary=vary)
    assert not solved
