"""Several surfaces and their hops in channel files, result files, studies and commands."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from support import DATA, LINKS, assert_within_limits, cell

import pymanopt_bdris as bdris
from pymanopt_bdris import InputError, Scenario
from pymanopt_bdris.files.results import writer

FROZEN = DATA / "format-6"
TWO = {"surface": [(2, 2), (48, 2)], "elements": [2, 4], "exponent_ii": 0.5, "transmit_antennas": 3}
DRAWS = [Scenario(**TWO).draw(seed) for seed in range(5)]
ASKED = {"power": "50dBm", "group_size": [2, 1], "streams": 1}


def assert_same(loaded, draws):
    assert [c.surfaces for c in loaded] == [c.surfaces for c in draws]
    for found, true in zip(loaded, draws, strict=True):
        for name in (*LINKS, "H_ii"):
            np.testing.assert_array_equal(getattr(found, name), getattr(true, name))


def links(join):
    return {name: join([np.array(getattr(c, name)) for c in DRAWS]) for name in (*LINKS, "H_ii")}


def test_channel_files(tmp_path):
    np.savez(path := tmp_path / "first.npz", **links(np.stack), surfaces=[2, 4])
    assert_same(bdris.load_channels(path), DRAWS)
    assert_same(bdris.load_channels(path, read_as="fading")[0], DRAWS)
    assert bdris.load_channels(path, {"H_ii": None}, surfaces=2)[0].H_ii is None
    for join in (np.dstack, cell):
        scipy.io.savemat(path := tmp_path / "last.mat", links(join) | {"surfaces": [2.0, 4.0]})
        assert_same(bdris.load_channels(path), DRAWS)
    shared = {x: H for x, H in links(np.dstack).items() if x != "H_ii"} | {"S": DRAWS[0].H_ii.T}
    scipy.io.savemat(path, shared)
    loaded = bdris.load_channels(path, {"H_ii": "S.'"}, surfaces=[2, 4])
    assert_same(loaded, [replace(c, H_ii=DRAWS[0].H_ii) for c in DRAWS])
    scipy.io.savemat(path, shared | {"H_ii": np.ones((4, 2))})
    with pytest.raises(InputError, match="H_ii is 4x2"):
        bdris.load_channels(path)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("more", [{}, {"subcarriers": 2}, {"hops": "both"}, {"hops": "none"}])
def test_result_files(tmp_path, suffix, more):
    results = [bdris.solve(Scenario(**TWO | more).draw(seed), **ASKED) for seed in range(2)]
    bdris.save_results(path := tmp_path / f"result{suffix}", results)
    bdris.save_results(path, loaded := bdris.load_results(path))
    assert_same([each.channels for each in loaded], [each.channels for each in results])
    for found, true in zip(loaded, results, strict=True):
        np.testing.assert_array_equal(found.Theta, true.Theta)
        assert found.settings == true.settings and found.upper_bound == true.upper_bound
        assert_within_limits(found)


def test_a_large_result_file_has_only_its_hops(tmp_path, monkeypatch):
    bdris.save_results(path := tmp_path / "result.npz", result := bdris.solve(DRAWS[0], **ASKED))
    assert_same(bdris.load_channels(path), DRAWS[:1])
    monkeypatch.setattr(writer, "MAX_DENSE_ENTRIES", 9)
    bdris.save_results(path, result)
    assert "H_ii" not in np.load(path)
    assert_same([bdris.load_results(path)[0].channels], DRAWS[:1])
    with pytest.raises(InputError, match="hop by hop"):
        bdris.load_channels(path)


@pytest.mark.parametrize("name", ["double.npz", "double.mat"])
def test_frozen_result_files(name):
    (result,) = bdris.load_results(FROZEN / name)
    assert result.settings.groups == (1, 4) and result.secrecy_rate > 1
    assert_same([result.channels], DRAWS[:1])
    assert_within_limits(result)


def test_the_frozen_sweep_resumes(tmp_path):
    folder = shutil.copytree(FROZEN / "double-sweep", tmp_path / "sweep")
    before = bdris.load_sweep(folder).samples("FC")
    text = (FROZEN / "double.toml").read_text().replace("realizations = 1", "realizations = 2")
    (study := tmp_path / "study.toml").write_text(text)
    again = {"Again": lambda c, design: bdris.evaluate(c, design.W, design.Theta, noise=1e-7)[0]}
    table = bdris.sweep(study, folder, jobs=1, metrics=again)
    np.testing.assert_array_equal(table.samples("FC")[:, :1], before)
    assert not table.errors and np.isfinite(table.samples("Mixed")).all()
    np.testing.assert_allclose(table.samples("Mixed", "Again"), table.samples("Mixed"))


def test_a_study_varies_the_layers():
    schemes = ["UPPER-FC", "FC", "GC", "D-RIS", "R-FC", "WO-RIS"]
    scenario = {"elements": 8, "surface_rows": 2, "transmit_antennas": 2}
    study = {
        "schemes": schemes,
        "realizations": 1,
        "scenario": scenario,
        "vary": {"layers": [1, 2]},
    }
    table = bdris.sweep(study | {"solver": {"power": "70dBm"}}, jobs=1)
    rates = np.array([table.samples(name) for name in schemes])
    assert not table.errors and (np.diff(rates, axis=0) <= 1e-9).all() and not rates[-1].any()
    assert table.plot().axes[0].get_xlabel() == "Layers"


def test_the_command_line(cli, tmp_path):
    np.savez(path := tmp_path / "double.npz", **links(lambda each: each[0]))
    flags = ["--power", "50dBm", "--streams", "1", "--group-size", "2,1"]
    status, out, _ = cli("solve", str(path), "--surfaces", "2,4", *flags, "--json")
    found = json.loads(out)["results"][0]
    assert status == 0 and found["upper_bound"] is None
    assert found["secrecy_rate"] == pytest.approx(bdris.solve(DRAWS[0], **ASKED).secrecy_rate)
    status, out, _ = cli("solve", "--scenario", "layers=2,elements=4,transmit_antennas=2", *flags)
    assert status == 0 and "2 groups of 2 and diagonal, on surfaces of 4 + 4, with H_ii" in out
