"""Several Alices and their messages in channel files, result files, flags and studies."""

import json
import shutil

import numpy as np
import pytest
import scipy.io
from support import DATA, gaussian

import pymanopt_bdris as bdris
from pymanopt_bdris import Message

FROZEN = DATA / "format-6"
NO_EVE = {"H_ae": None, "H_ie": None}


def pairs(alices, bobs, seed=0, elements=5):
    rng = np.random.default_rng(seed)
    shapes = {"H_ab": (sum(bobs), sum(alices)), "H_ai": (elements, sum(alices))}
    links = {x: gaussian(rng, *n) for x, n in (shapes | {"H_ib": (sum(bobs), elements)}).items()}
    return bdris.Channels(**links, alices=alices, bobs=bobs)


def in_cells(c):
    """H_ab{receiver, transmitter}, H_ai{transmitter} and H_ib{receiver}."""
    rows, columns = (np.cumsum(x)[:-1] for x in (c.antennas_by_bob, c.antennas_by_alice))
    cuts, cells = {"H_ab": (rows, columns), "H_ai": ([], columns), "H_ib": (rows, [])}, {}
    for name, (down, across) in cuts.items():
        cells[name] = np.empty((len(down) + 1, len(across) + 1), object)
        for r, t in np.ndindex(cells[name].shape):
            cells[name][r, t] = np.hsplit(np.vsplit(getattr(c, name), down)[r], across)[t]
    return cells


def assert_read(loaded, draws):
    assert len(loaded) == len(draws)
    for found, true in zip(loaded, draws, strict=True):
        for name in ("H_ab", "H_ai", "H_ib", "antennas_by_alice", "antennas_by_bob"):
            np.testing.assert_array_equal(getattr(found, name), getattr(true, name))


@pytest.mark.parametrize(
    ("alices", "bobs"), [([2, 2, 2], [2, 2, 2]), ([3, 1], [1, 2, 4]), ([1, 1], [1, 1])]
)
def test_a_cell_by_receiver_and_transmitter(load, alices, bobs):
    assert_read(load(in_cells(c := pairs(alices, bobs)), names=NO_EVE), [c])


def test_a_cell_with_a_blocked_pair_and_no_surface(load):
    cells = in_cells(c := pairs([2, 3], [1, 2]))["H_ab"]
    cells[0, 1] = np.zeros((0, 0))
    (found,) = load({"H": cells}, names={"H_ab": "H", "H_ai": None, "H_ae": None})
    np.testing.assert_array_equal(found.H_ab, c.H_ab * ([[1, 1, 0, 0, 0]] + [[1] * 5] * 2))
    assert not found.has_surface and found.antennas_by_alice == (2, 3)


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize(
    ("suffix", "order"), [(".npz", "NRTrt"), (".mat", "rtRTN"), (".mat", "RTrtN")]
)
def test_arrays_by_receiver_and_transmitter(load, suffix, order, count):
    draws, variables = [pairs([4] * 3, [2] * 3, seed) for seed in range(count)], {}
    for name, axes, shape in [
        ("H_ab", "NRrTt", (3, 2, 3, 4)),
        ("H_ai", "NrTt", (5, 3, 4)),
        ("H_ib", "NRrt", (3, 2, 5)),
    ]:
        stack = np.reshape([getattr(each, name) for each in draws], (count, *shape))
        variables[name] = np.einsum(f"{axes}->{''.join(x for x in order if x in axes)}", stack)
    variables = {name: each.squeeze() for name, each in variables.items()}
    assert_read(load(variables, suffix, names=NO_EVE, alices=3), draws)


def test_the_command_line_states_a_network(cli, tmp_path):
    scipy.io.savemat(path := tmp_path / "cells.mat", in_cells(c := pairs([2, 2], [1, 1, 1])))
    flags = ["--map", "H_ae=none,H_ie=none", "--power", "30dBm,0.5W", "--noise-bob", "1W,2W,1W"]
    flags += ["--message", "senders=0,to=0,after=1", "--message", "senders=[0,1],to=[1,2]"]
    status, out, _ = cli("solve", path, *flags, "--json", "--out", tmp_path / "r.mat")
    sent = [Message(0, 0, after=1), Message([0, 1], [1, 2])]
    same = bdris.solve(c, [1, 0.5], [1, 2, 1], messages=sent)
    assert status == 0 and json.loads(out)["results"][0]["secrecy_rate"] == same.secrecy_rate
    assert bdris.load_results(tmp_path / "r.mat")[0].messages == same.messages
    assert "from Alices 0, 1 to Bobs 1, 2" in cli("solve", path, *flags)[1]
    status, _, error = cli("solve", path, *flags[:2])
    assert status == 2 and "not clear who sends to whom" in error


def stored():
    """The results in the frozen samples."""
    cells, users = pairs([2, 1], [1, 2]), [pairs([2], [1, 1, 1], seed) for seed in (1, 2)]
    sent = [Message(0, 0, after=1), Message([0, 1], 1, streams=2)]
    return {
        "cells": [bdris.solve(cells, [4, 2], [1, 3], messages=sent, artificial_noise=[1, 0])],
        "noma": [bdris.solve(c, 9, noise=1, access="noma", objective="min") for c in users],
        "rsma": [bdris.solve(c, 9, noise=1, access="rsma", objective="min") for c in users],
    }


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_results_come_back_whole_and_the_frozen_ones_too(tmp_path, suffix):
    for name, results in stored().items():
        bdris.save_results(path := tmp_path / f"{name}{suffix}", results)
        loaded = map(bdris.load_results, (path, FROZEN / path.name))
        for result, back, old in zip(results, *loaded, strict=True):
            assert back.messages == result.messages == old.messages and str(back) == str(result)
            assert back.settings == result.settings and np.array_equal(back.W, result.W)
            s = old.settings
            asked = {"noise_bob": s.noise_bob, "objective": s.objective, "access": s.access}
            found = bdris.evaluate(
                old.channels, old.W, old.Theta, V=old.V, **asked, messages=s.messages
            )
            assert found.secrecy_rates == pytest.approx(old.secrecy_rates, abs=1e-9)
            assert old.value == pytest.approx(result.value, rel=1e-2)


@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_study_tells_schemes_apart_by_access(tmp_path, solved, is_frozen):
    if is_frozen:
        shutil.copytree(FROZEN / "sweep", tmp_path, dirs_exist_ok=True)
    table = bdris.sweep(FROZEN / "study.toml", tmp_path, jobs=1, progress=False)
    assert not table.failed and bool(solved) != is_frozen
    assert (table.samples("Cancelling") > table.samples("Linear")).all()
    assert (table.samples("Linear", "alice_powers_2") <= bdris.watts("40dBm") * (1 + 1e-12)).all()
    assert bdris.load_sweep(tmp_path).rows == table.rows
    metrics = {"Removed": lambda _, design: sum(len(each.after) for each in design.messages)}
    solved.clear()
    table = bdris.sweep(FROZEN / "study.toml", tmp_path, metrics=metrics, jobs=1, progress=False)
    assert not solved and (table.samples("Cancelling", "Removed") == 1).all()


def test_a_study_varies_the_caps_and_an_alices_place():
    scenario = {"alice": [[0, 0], [90, 0]], "bob": [[30, 0], [60, 0]], "elements": 0}
    scenario |= {"transmit_antennas": 1, "bob_antennas": 1, "eve_antennas": 0}
    vary = {"power": [["60dBm", "30dBm"], ["60dBm", "60dBm"]]}
    study = {
        "schemes": ["FC"],
        "realizations": 2,
        "scenario": scenario,
        "solver": {"objective": "min"},
    }
    table = bdris.sweep(study | {"vary": vary}, jobs=1, progress=False)
    assert (np.diff(table.samples("FC"), axis=0) > 0).all() and table.plot().axes
    places = {"alice": [[[0, 0], [x, 0]] for x in (300, 70)]}
    table = bdris.sweep(study | {"vary": places}, jobs=1, progress=False)
    assert (np.diff(table.samples("FC"), axis=0) > 0).all() and table.plot().axes
