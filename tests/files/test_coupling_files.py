"""An array's coupling as instruments and simulators export it, against one known matrix."""

import tracemalloc

import numpy as np
import pytest
import scipy.io
import skrf
from support import DATA

import pymanopt_bdris as bdris
from pymanopt_bdris import Coupling, load_coupling

FILES = DATA / "coupling-files"
Z = np.load(FILES / "right.npz")["Z_II"]


def scattering(Z, ohms=50):
    return np.linalg.solve(Z + ohms * np.eye(len(Z)), Z - ohms * np.eye(len(Z)))


def sample(frequency, matrix):
    rows = (" ".join(f"{z.real:.15g} {z.imag:.15g}" for z in row) for row in matrix)
    return f"{frequency} " + "\n".join(rows) + "\n"


@pytest.mark.parametrize(
    "name",
    [
        "clean.s4p",
        "admittance.y4p",
        "not-renormalised.s4p",
        "comment.s4p",
        "options-reordered.s4p",
        "array.s4p.txt",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_exported_files_under_any_name(name, encoding, tmp_path):
    (tmp_path / "array.dat").write_text((FILES / name).read_text(), encoding, newline="\r\n")
    for path in (FILES / name, tmp_path / "array.dat"):
        np.testing.assert_allclose(load_coupling(path, "2.4 GHz").impedance, Z, rtol=1e-9)


VERSION_2 = "[Version] 2.0\n# GHz {} RI R 75\n[Number of Ports] 4\n{}[Network Data]\n"
S = scattering(Z)


@pytest.mark.parametrize(
    ("head", "matrix"),
    [
        ("# Z R 75 RI\n", Z / 75),
        ("# R 75 y ri ghz ! normalised\n", 75 * np.linalg.inv(Z)),
        ("#\n", abs(S) + 1j * np.angle(S, deg=True)),
        ("! Gamma is not given\n# RI\n! Port impedance 50 ohms\n", S),
        (VERSION_2.format("Z", ""), Z),
        (VERSION_2.format("Y", ""), np.linalg.inv(Z)),
        (VERSION_2.format("S", "[Reference] 20 20\n20 20\n"), scattering(Z, 20)),
        (
            VERSION_2.format("S", "[Matrix Format] Lower\n"),
            [r[: n + 1] for n, r in enumerate(scattering(Z, 75))],
        ),
    ],
)
def test_the_forms_of_the_standard(head, matrix, tmp_path):
    (tmp_path / "a.s4p").write_text(head + sample(2.4, matrix))
    np.testing.assert_allclose(load_coupling(tmp_path / "a.s4p", 2.4e9).impedance, Z, rtol=1e-9)


def test_the_user_says_which_waves(cli):
    path = FILES / "not-renormalised.s4p"
    network = skrf.Network(str(path))
    power = skrf.network.s2z(network.s, network.z0, "power")[0]
    np.testing.assert_allclose(load_coupling(path, waves="power").impedance, power, rtol=1e-9)
    outputs = {
        cli("solve", "--scenario", "elements=4", "--coupling", given, "--frequency", "2.4GHz")[:2]
        for given in (path, f"file={path},waves=traveling", f"file={path},waves=power")
    }
    assert [status for status, _ in outputs] == [0, 0]


def test_noise_is_mended_with_a_warning_of_its_size():
    with pytest.warns(bdris.InputWarning, match="symmetric .* 2.6%"):
        measured = load_coupling(FILES / "measured.s4p").impedance
    assert (measured == measured.T).all() and abs(measured - Z).max() < 0.04 * abs(Z).max()
    noisy = 1.01 * S / np.linalg.norm(S, 2)
    for given in ({"scattering": noisy}, {"impedance": -50 * np.linalg.inv(scattering(noisy, 1))}):
        with pytest.warns(bdris.InputWarning, match="passive .* 1.01,"):
            mended = scattering(Coupling(**given).impedance)
        assert (np.linalg.norm(mended, 2), np.linalg.norm(mended - noisy, 2)) == pytest.approx(
            (0.99, 0.02)
        )


def test_many_frequencies_take_little_memory_and_few_give_a_warning(tmp_path):
    path, rest = tmp_path / "a.s2p", sample("", [(0.5 * np.eye(2)).ravel()])
    load_coupling(FILES / "clean.s4p")
    path.write_text("# MHz RI\n" + "".join(f"{n}{rest}" for n in range(20_001)) + "1 2 0.5 9 0.4")
    tracemalloc.start()
    impedance, peak = load_coupling(path, 2400.5e6).impedance, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6 and impedance == pytest.approx(150 * np.eye(2))
    path.write_text("# GHz RI\n" + sample(1, [[0.5, 0, 0, 0.5]]) + sample(3, [[0, 0, 0, 0]]))
    with pytest.warns(bdris.InputWarning, match="too far apart .* from 1 GHz to 3 GHz"):
        assert scattering(load_coupling(path, "2500MHz").impedance)[0, 0] == pytest.approx(0.125)


def test_matrices_in_other_files(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"Zii": Z})
    np.savez(tmp_path / "a.npz", S_II=S)
    network = skrf.Network(f=[1, 2], f_unit="GHz", s=[S, scattering(Z, 75)], z0=75)
    network.write_touchstone(str(tmp_path / "a"), form="db")
    for name in ("a.s4p", "a.mat", "a.npz"):
        np.testing.assert_allclose(load_coupling(tmp_path / name, 2e9).impedance, Z)


@pytest.mark.parametrize(
    ("name", "text", "frequency", "message"),
    [
        ("a.s1p", "1 0 0\n2 0 0", None, "Say which frequency"),
        ("a.s1p", "1 0 0\n2 0 0", 2.4, "1 GHz to 2 GHz, and not the frequency 2.4 Hz"),
        ("a.s1p", "1 0 0", "2.4 GW", "not a frequency"),
        ("a.s1p", "2 0 0\n1 0 0", 1e9, "do not rise"),
        ("a.s1p", "# GHz S XY\n1 0 0", 1e9, "unknown word 'xy'"),
        ("a.s1p", "1 nan 0", 1e9, "not finite"),
        ("a.s3p", "1 0 0 0 0 0 0 0 0", 1e9, "9 numbers, where 3 ports need 19"),
        ("a.s3p", "\x80\x04cos\nsystem\n", 1e9, "not a valid Touchstone"),
        ("a.s3p", "", 1e9, "no data"),
        ("a.s3p", None, 1e9, "Cannot read"),
        ("a.csv", "# Z in ohms\n50,1\n1,50", None, "not a coupling file.*Z_II"),
    ],
)
def test_what_cannot_be_read_is_named(name, text, frequency, message, tmp_path):
    if text is not None:
        (tmp_path / name).write_text(text, "latin-1")
    with pytest.raises(bdris.InputError, match=message):
        load_coupling(tmp_path / name, frequency)
