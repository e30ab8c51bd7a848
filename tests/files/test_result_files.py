import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from support import DATA, LINKS, ROOT, assert_sound, link_rates

import pymanopt_bdris as bdris
from pymanopt_bdris.files.results import writer as result_files

formats = pytest.mark.parametrize("suffix", [".npz", ".mat"])


@formats
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("options", [{"groups": 12}, {"method": "p-prcgd", "max_rounds": 2}])
def test_results_come_back_whole(small, tmp_path, suffix, count, options):
    saved = [bdris.solve(small, seed=n, csi_error={"H_ai": 1e-9}, **options) for n in range(count)]
    bdris.save_results(tmp_path / f"r{suffix}", saved)
    for before, after in zip(saved, bdris.load_results(tmp_path / f"r{suffix}"), strict=True):
        for name in (
            "W",
            "secrecy_rate",
            "rate_bob",
            "rate_eve",
            "upper_bound",
            "status",
            "history",
        ):
            np.testing.assert_equal(getattr(after, name), getattr(before, name))
        np.testing.assert_allclose(after.Theta, before.Theta, atol=1e-15)
        np.testing.assert_equal(vars(after.channels), vars(small))
        assert after.settings == before.settings


@formats
def test_kronecker_errors_come_back(small, tmp_path, suffix):
    error = bdris.Kronecker(1e-10 * np.array([[2, 1j], [-1j, 2]]), np.eye(5))
    bdris.save_results(
        tmp_path / f"r{suffix}", bdris.solve(small, csi_error={"H_ae": error}, max_rounds=1)
    )
    (result,) = bdris.load_results(tmp_path / f"r{suffix}")
    np.testing.assert_array_equal(result.settings.csi_error["H_ae"].receive, error.receive)


def test_the_plain_variables_suffice_to_recompute_the_rate(small, tmp_path):
    bdris.save_results(tmp_path / "r.mat", bdris.solve(small, groups=2))
    v = scipy.io.loadmat(tmp_path / "r.mat")
    jZB, identity = 1j * v["Z0"] * v["B"], np.eye(12)
    np.testing.assert_allclose(
        np.linalg.solve(identity + jZB, identity - jZB), v["Theta"], atol=1e-9
    )
    channels = bdris.Channels(*(v[name] for name in LINKS))
    bob, eve = link_rates(
        channels, v["W"], v["Theta"], v["noise_bob"].item(), v["noise_eve"].item()
    )
    assert bob - eve == pytest.approx(v["secrecy_rate"].item())


@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_the_matlab_lines_in_the_manual(small, tmp_path):
    result = bdris.solve(small, groups=2)
    bdris.save_results(tmp_path / "result.mat", result)
    blocks = re.findall(r"```matlab\n(.*?)```", (ROOT / "docs/files.md").read_text("utf-8"), re.S)
    code = "\n".join([*blocks, "printf('%.12f %g', secrecy, norm(Theta - r.Theta(:, :, 1)))"])
    output = subprocess.check_output(["octave", "-q", "--eval", code], cwd=tmp_path, text=True)
    assert list(map(float, output.split()[-2:])) == pytest.approx(
        [result.secrecy_rate, 0], abs=1e-9
    )


def test_a_large_surface_is_stored_as_its_factors(tmp_path):
    result = bdris.solve(bdris.Scenario(elements=5000, transmit_antennas=2).draw())
    (note,) = bdris.save_results(tmp_path / "r.npz", result)
    assert "factors" in note
    assert (tmp_path / "r.npz").stat().st_size < 2e6
    x = np.ones(5000)
    np.testing.assert_allclose(
        bdris.load_results(tmp_path / "r.npz")[0].surface @ x, result.surface @ x
    )


def test_a_design_with_no_finite_susceptance_is_saved_with_a_note(small, tmp_path):
    result = bdris.solve(small, groups=12)
    result.surface.core[3] = -1
    (note,) = bdris.save_results(tmp_path / "r.npz", result)
    assert "No finite susceptance" in note
    assert np.isinf(np.load(tmp_path / "r.npz")["B"]).all()


def test_a_failed_write_leaves_the_old_file(small, tmp_path, monkeypatch):
    path, result = tmp_path / "r.npz", bdris.solve(small)
    bdris.save_results(path, result)
    before = path.read_bytes()

    def fill_the_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(bdris.InputError, match="No space left"):
        bdris.save_results(path, result)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_a_channel_file_is_neither_overwritten_nor_read_as_results(small, tmp_path):
    path = shutil.copy(DATA / "channel-files/v7.mat", tmp_path)
    with pytest.raises(bdris.InputError, match="not overwritten"):
        bdris.save_results(path, bdris.solve(small))
    with pytest.raises(bdris.InputError, match="not a pymanopt-bdris result file"):
        bdris.load_results(path)


def test_a_newer_format_asks_for_an_upgrade(small, tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(result_files, "FORMAT_VERSION", 99)
        bdris.save_results(tmp_path / "r.npz", bdris.solve(small))
    with pytest.raises(bdris.InputError, match=r"version 99.*Upgrade"):
        bdris.load_results(tmp_path / "r.npz")


@pytest.mark.parametrize(("name", "count"), [("result.npz", 1), ("results.mat", 3)])
def test_frozen_version_1_files(name, count):
    results = bdris.load_results(DATA / "format-1" / name)
    assert [r.secrecy_rate for r in results] == pytest.approx(
        [2.890706, 2.763389, 3.772236][:count], abs=1e-5
    )
    for result in results:
        assert_sound(result)
        assert result.converged
        assert (result.settings.power, result.settings.seed) == (100, 7)
        assert result.history["secrecy_rate"][-1] == pytest.approx(result.secrecy_rate)


@pytest.mark.parametrize("name", ["results.npz", "results.mat"])
def test_frozen_version_2_files(name, tmp_path):
    results = bdris.load_results(DATA / "format-2" / name)
    assert [(r.W.shape[1], r.V.shape[1]) for r in results] == [(2, 1), (4, 0)]
    for result in results:
        s = result.settings
        given = {
            "V": result.V,
            "noise": s.noise_bob,
            "objective": s.objective,
            "weights": s.weights,
        }
        scored = bdris.evaluate(result.channels, result.W, result.Theta, **given)
        assert scored.secrecy_rate == pytest.approx(result.secrecy_rate)
        assert scored.secrecy_rates == pytest.approx(result.secrecy_rates)
        assert (s.seed, result.channels.bobs, result.channels.eves) == (2**62 + 1, (2, 3), 2)
    assert bdris.save_results(shutil.copy(DATA / "format-2" / name, tmp_path), results) == []


def test_counts_are_doubles_in_matlab_and_the_seed_is_exact(small, tmp_path):
    bdris.save_results(tmp_path / "r.mat", bdris.solve(small, seed=2**62 + 1))
    kinds = {name: kind for name, _, kind in scipy.io.whosmat(tmp_path / "r.mat")}
    assert {name for name, kind in kinds.items() if "int" in kind} == {"seed"}
    assert scipy.io.loadmat(tmp_path / "r.mat")["seed"].item() == 2**62 + 1


@formats
def test_no_eve_and_different_streams_come_back(tmp_path, suffix):
    channels = bdris.Scenario(elements=12, eve_antennas=0).draw()
    saved = [bdris.solve(channels, 1e4, streams=n, csi_error={"H_ai": "5%"}) for n in (3, 1)]
    bdris.save_results(tmp_path / f"r{suffix}", saved)
    for before, after in zip(saved, bdris.load_results(tmp_path / f"r{suffix}"), strict=True):
        np.testing.assert_array_equal(after.W, before.W)
        np.testing.assert_allclose(after.Theta, before.Theta, atol=1e-15)
        assert (after.settings, after.channels.eve_antennas) == (before.settings, 0)


def assert_left_alone(path, result, message="not overwritten"):
    before = path.read_bytes()
    with pytest.raises(bdris.InputError, match=message):
        bdris.save_results(path, result)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "name", ["as-saved/version-4.mat", "octave-text.mat", "truncated.mat", "v73.mat", "clean.npz"]
)
def test_a_file_that_is_not_ours_is_left_alone(small, tmp_path, name):
    assert_left_alone(
        Path(shutil.copy(DATA / "channel-files" / name, tmp_path)), bdris.solve(small)
    )


@pytest.mark.parametrize("origin", ["format-1", "format-2"])
@pytest.mark.parametrize("value", [np.eye(2), "notes", {}], ids=["array", "text", "struct"])
def test_appended_variables_are_kept(small, tmp_path, origin, value):
    path, result = Path(shutil.copy(DATA / origin / "results.mat", tmp_path)), bdris.solve(small)
    with path.open("r+b") as file:
        file.seek(0, 2)
        scipy.io.savemat(file, {"mine": value})
    assert_left_alone(path, result, r"added or changed \(mine\)")
    bdris.save_results(shutil.copy(DATA / origin / "results.mat", tmp_path), result)
    assert len(bdris.load_results(path)) == 1


def test_a_changed_variable_or_an_added_member_is_kept(small, tmp_path):
    path, result = tmp_path / "r.npz", bdris.solve(small)
    bdris.save_results(path, result)
    arrays = dict(np.load(path))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("notes.txt", "mine")
    assert_left_alone(path, result, r"\(notes.txt\)")
    np.savez(path, **arrays | {"B": arrays["B"].round(3)})
    assert_left_alone(path, result, r"\(B\)")


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX modes")
def test_the_mode_is_kept_and_the_tilde_expanded(tmp_path, monkeypatch, cli):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "r.mat").touch(0o600)
    assert cli("solve", "--scenario", "elements=4", "--out=~/r.mat")[0] == 0
    bdris.save_results("~/r.mat", bdris.load_results("~/r.mat"))
    assert (tmp_path / "r.mat").stat().st_mode & 0o777 == 0o600
    assert bdris.load_channels("~/r.mat")[0].elements == 4
