"""Parts, coupling and circuits, against published values and scikit-rf."""

import csv
import json
import shutil

import numpy as np
import pytest
import scipy.io
import scipy.special
import skrf
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, UNIT, by_scikit_rf, gaussian, link_rates, random_links, seeds

import pymanopt_bdris as bdris
from pymanopt_bdris import Coupling, Dipoles, Hardware, Ideal, States, Varactor

CHANNELS = bdris.Channels(**random_links(0))
SMALL = ("solve", "--scenario", "elements=6,transmit_antennas=3", "--power", "30dBW")


@pytest.fixture(scope="module")
def tuned():
    return bdris.solve(CHANNELS, **UNIT, hardware=Hardware("band:2", Varactor()), starts=1)


def test_a_varactor_reflects_as_in_the_textbook():
    y = Varactor(frequency=3e9, L1=2.5e-9).admittances(1e-12 * np.array([0.66, 0.85, 0.91, 1.07]))
    reflection = (1 - 377 * y) / (1 + 377 * y)
    np.testing.assert_allclose(
        np.angle(reflection, deg=True), [134.6, 38.7, -40.1, -134.5], atol=0.06
    )
    np.testing.assert_allclose(
        20 * np.log10(abs(reflection)), [-0.22, -2.43, -2.88, -0.75], atol=0.006
    )


def test_dipoles_have_the_published_mutual_impedances():
    Z = Dipoles(spacing=0.25).of(3).impedance
    np.testing.assert_allclose(Z[0], [50, 7.6010 - 6.7476j, -2.1044 - 5.6863j], atol=1e-4)


def test_half_wave_dipoles_in_two_rows_against_carters_closed_forms():
    def exponential_integral(x):
        sine, cosine = scipy.special.sici(x)
        return cosine - 1j * sine

    Z, far = Dipoles(0.6, 0.5, rows=2).of(4).impedance, np.hypot(0.6, 0.5)
    terms = exponential_integral(2 * np.pi * np.array([0.6, far + 0.5, far - 0.5]))
    assert Z[0, 1] == pytest.approx(377 / (4 * np.pi) * terms @ [2, -1, -1])
    # The real part is the overlap of the two far fields.
    c = np.linspace(-1, 1, 20001)[1:-1]
    pattern = np.cos(np.pi / 2 * c) ** 2 / (1 - c**2) * np.cos(2 * np.pi * 0.6 * c)
    assert Z[0, 2].real == pytest.approx(377 / (2 * np.pi) * np.trapezoid(pattern, c), rel=1e-5)


@given(st.integers(1, 6), st.integers(1, 3), st.integers(0, 7), st.sampled_from(["band", "stem"]))
def test_each_topology_joins_what_it_says(size, groups, width, kind):
    ports = Hardware(f"{kind}:{width}").wiring(size * groups, groups).ports.tolist()
    pairs = [[i, j] for i in range(size * groups) for j in range(i, (i // size + 1) * size)]
    joined = {"band": lambda i, j: j - i <= width, "stem": lambda i, j: i == j or i % size < width}
    assert ports == [pair for pair in pairs if joined[kind](*pair)]


def test_the_parts_list_gives_the_surface_and_the_rate_in_scikit_rf(tuned, tmp_path):
    bdris.save_circuit(tmp_path / "parts.csv", tuned.circuit)
    rows = list(csv.DictReader((tmp_path / "parts.csv").read_text().splitlines()))
    ends = [(row["from_port"], row["to_port"].replace("ground", row["from_port"])) for row in rows]
    C, w = np.array([float(row["capacitance_F"]) for row in rows]), 2 * np.pi * 2.4e9
    y = 1 / (1j * w * 6e-9) + 1 / (1 + 1j * w * 0.7e-9 + 1 / (1j * w * C))
    listed = [float(row["conductance_S"]) + 1j * float(row["susceptance_S"]) for row in rows]
    np.testing.assert_allclose(listed, y)
    Theta = by_scikit_rf(np.array(ends, int) - 1, y, 6)
    for ours in (tuned.Theta, tuned.circuit.scattering()):
        np.testing.assert_allclose(ours, Theta, atol=1e-9)
    bob, eve = link_rates(CHANNELS, tuned.W, Theta, 1, 1)
    assert tuned.secrecy_rate == pytest.approx(bob - eve, abs=1e-8)


def test_a_band_of_frequencies_in_a_touchstone_file_and_in_the_rate(tuned, tmp_path):
    band = [2.2e9, 2.4e9, 2.7e9]
    bdris.save_circuit(tmp_path / "surface.s6p", tuned.circuit, band)
    network = skrf.Network(tmp_path / "surface.s6p")
    np.testing.assert_allclose(network.s[1], tuned.Theta, atol=1e-12)
    expected = [np.subtract(*link_rates(CHANNELS, tuned.W, S, 1, 1)) for S in network.s]
    np.testing.assert_allclose(tuned.across(["2.2GHz", 2.4e9, "2700 mhz"]), expected)
    assert network.f.tolist() == band and np.argmax(expected) == 1


def test_tolerance_against_monte_carlo(tuned):
    rng, circuit, rates = np.random.default_rng(1), tuned.circuit, []
    u = (
        np.eye(6)[circuit.ports[:, 0]]
        - np.eye(6)[circuit.ports[:, 1]] * (np.ptp(circuit.ports, 1) > 0)[:, None]
    )
    for _ in range(400):
        y = Varactor().admittances(circuit.values * rng.uniform(0.9, 1.1, len(u)))
        Theta = 2 * np.linalg.inv(np.eye(6) + 50 * u.T * y @ u) - np.eye(6)
        rates.append(np.subtract(*link_rates(CHANNELS, tuned.W, Theta, 1, 1)))
    drawn = tuned.under_tolerance("10%", draws=400)
    assert drawn.mean == pytest.approx(np.mean(rates), abs=0.25 * np.std(rates))
    assert drawn.secrecy_rate.std() == pytest.approx(np.std(rates), rel=0.25)
    assert tuned.under_tolerance(0, draws=1).mean == pytest.approx(tuned.secrecy_rate)


def array_scattering(seed, elements):
    S = gaussian(np.random.default_rng(seed), elements, elements)
    return 0.6 * (S + S.T) / np.linalg.norm(S + S.T, 2)


@given(seeds)
def test_coupling_against_the_impedance_form_of_the_channel(seed):
    S, rng = array_scattering(seed, 6), np.random.default_rng(seed)
    Z = 75 * (np.eye(6) + S) @ np.linalg.inv(np.eye(6) - S)
    wiring = Hardware("band:1", coupling=Coupling(scattering=S, reference_impedance=75)).wiring(
        6, 1
    )
    circuit, c = bdris.Circuit(wiring, Ideal(), 0.02 * rng.standard_normal(11)), CHANNELS
    Theta = circuit.scattering()
    load = 50 * (np.eye(6) + Theta) @ np.linalg.inv(np.eye(6) - Theta)
    z_RT, z_RI, z_IT = 100 * (c.H_ab + c.H_ib @ c.H_ai), 100 * c.H_ib, 100 * c.H_ai
    expected = (z_RT - z_RI @ np.linalg.solve(Z + load, z_IT)) / 100
    np.testing.assert_allclose(c.H_ab + c.H_ib @ (circuit.surface @ c.H_ai), expected, atol=1e-7)


@given(st.floats(0.01, 0.5), st.floats(0.01, 1), st.integers(1, 3), st.integers(1, 12))
def test_every_allowed_array_of_dipoles_is_passive(length, spacing, rows, columns):
    Z = Dipoles(spacing + length * (rows > 1), length, rows).of(rows * columns).impedance
    assert np.linalg.eigvalsh(Z.real)[0] > 0 and (Z.diagonal() == 50).all()


def test_close_half_wave_dipoles_keep_the_textbooks_ratio_of_impedances():
    Z = Dipoles(0.25, 0.5).of(8).impedance
    assert Z[0, 1] / Z[0, 0] == pytest.approx((40.8 - 28.3j) / 73.1 / 1.01, abs=1e-3)


def test_states_as_reflection_coefficients(cli):
    given = [0.9j, -0.9j, 0.5, 1, -1, np.exp(2j)]
    result = bdris.solve(CHANNELS, **UNIT, hardware=Hardware("band:0", States(reflections=given)))
    np.testing.assert_allclose(
        result.Theta.diagonal(), np.take(given, result.circuit.values), atol=1e-5
    )
    y = np.array(result.circuit.parts.states)
    np.testing.assert_allclose((1 - 50 * y) / (1 + 50 * y), given, atol=1e-5)
    assert Hardware("full", States(reflections=given[3:])).is_lossless
    assert cli(*SMALL, "--reflections=0.9j,-0.9j", "--groups", 6)[::2] == (0, "")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (Varactor(frequency="28GHz"), r"span only [45].*28 GHz"),
        (States([0.9j, -0.9j]), r"States\(reflections="),
        (States([1e-5j, -1e-5j]), "around 0.02 S"),
    ],
)
def test_parts_that_can_hardly_steer_are_warned_of(parts, message):
    with pytest.warns(bdris.InputWarning, match=message):
        bdris.solve(CHANNELS, **UNIT, hardware=Hardware("band:0", parts), starts=1)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: Hardware("full", States([0.01j, -1e-4 + 0.01j])), {}, "State 1 .* active"),
        (lambda: Hardware("full", Varactor(resistance=-1)), {}, "resistance must be zero or"),
        (lambda: Hardware("full", Varactor(capacitance=(0.35, 3.2))), {}, "in farads"),
        (lambda: Hardware("full", States([1, -1])), {}, "reflection coefficients"),
        (lambda: Hardware("full", States(reflections=[90, 0])), {}, "at most 1"),
        (lambda: Hardware("full", States(bits=9)), {}, "past the limit"),
        (lambda: Hardware("full", [0.01j]), {}, "parts must be"),
        (lambda: Hardware("band"), {}, "with a width"),
        (lambda: Hardware([(0, 6)]), {}, r"\(0, 6\) lies outside"),
        (lambda: Hardware([(-1, 2)]), {}, "lies outside"),
        (lambda: Hardware([(0, 1), (1, 0)]), {}, "twice"),
        (lambda: Hardware([(0, 1.5)]), {}, "pairs of ports"),
        (lambda: Hardware([(2, 3)]), {"groups": 2}, "different groups"),
        (lambda: Hardware(coupling=50 * np.eye(6) + 20 * (1 - np.eye(6)) * -1), {}, "not passive"),
        (lambda: Hardware(coupling=Coupling(scattering=1.1 * np.eye(6))), {}, "not passive"),
        (lambda: Hardware(coupling=50 * np.tri(6)), {}, "not symmetric"),
        (lambda: Hardware(coupling=50 * np.eye(5)), {}, "has 6 elements"),
        (lambda: Hardware(coupling=Dipoles(0.2, rows=2)), {}, "overlap"),
        (lambda: Hardware(coupling="array.s6p"), {}, "load_coupling"),
        (lambda: Hardware(coupling=Dipoles()), {"csi_error": 0.1}, "not go with coupling"),
        (Hardware, {"method": "ao"}, "takes no hardware"),
        (Hardware, {"surface": np.eye(6)}, "no parts to design"),
        (lambda: "tree", {}, "hardware must be"),
    ],
)
def test_what_cannot_be_built_is_refused_by_name(make, options, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.solve(CHANNELS, hardware=make(), **options)


def test_result_files_keep_circuits(tuned, tmp_path):
    kinds = [(States(bits=2, loss=0.1), Dipoles(0.3)), (States([1j / 50, 0]), None)]
    kinds.append((Ideal(largest=0.05), Coupling(scattering=array_scattering(0, 6))))
    built = (Hardware(tuned.circuit.ports[::-1], *kind) for kind in kinds)
    results = [tuned, *(bdris.solve(CHANNELS, **UNIT, hardware=each, starts=1) for each in built)]
    read = []
    for path in (tmp_path / "r.npz", tmp_path / "r.mat"):
        bdris.save_results(path, results)
        read += bdris.load_results(path)
    for saved, loaded in zip(2 * results, read, strict=True):
        for name in ("ports", "values", "admittances"):
            np.testing.assert_array_equal(
                getattr(loaded.circuit, name), getattr(saved.circuit, name)
            )
        np.testing.assert_allclose(loaded.Theta, saved.Theta, atol=1e-12)
        assert loaded.certify().upper_bound == pytest.approx(saved.certify().upper_bound)
    with pytest.raises(bdris.InputError, match="circuits of one size, or none"):
        bdris.save_results(tmp_path / "mixed.npz", [tuned, bdris.solve(CHANNELS)])


def test_result_files_keep_proofs_whose_groups_are_not_the_surfaces(tmp_path):
    topologies = "band:0", [(0, port) for port in range(6)]
    results = [bdris.solve(CHANNELS, **UNIT, hardware=Hardware(each)) for each in topologies]
    diagonal, star = (result.certify().mu for result in results)
    bdris.save_results(tmp_path / "r.mat", results)
    assert (len(diagonal), len(star)) == (6, 1)
    stored = scipy.io.loadmat(tmp_path / "r.mat")["mu"]
    np.testing.assert_array_equal(stored.T, [diagonal, np.repeat(star, 6)])
    np.testing.assert_array_equal(bdris.load_results(tmp_path / "r.mat")[1].certificate.mu, star)


@pytest.mark.parametrize("name", ["results.mat", "results.npz"])
def test_frozen_version_3_files_open(name, tmp_path):
    results = bdris.load_results(DATA / "format-3" / name)
    for result in results:
        bob, eve = link_rates(result.channels, result.W, result.Theta, 1e-7, 1e-7)
        assert result.secrecy_rate == pytest.approx(bob - eve, abs=1e-9)
        assert result.secrecy_rate < result.certificate.upper_bound and result.circuit
    bdris.save_results(shutil.copy(DATA / "format-3" / name, tmp_path), results)


def test_the_command_writes_all_that_is_asked(cli, tmp_path):
    names = [tmp_path / name for name in ("p.csv", "s.s6p", "c.png")]
    saves = [word for path in names for word in ("--save-circuit", path)]
    flags = ("--topology", "stem:1", "--varactor", "resistance=2,capacitance=[1e-12,2e-12]")
    reports = ("--part-tolerance", "5%", "--bandwidth", "100MHz", "--coupling", "spacing=0.3")
    status, output, _ = cli(*SMALL, *flags, *reports, *saves, "--starts", 1)
    assert (status, "11 parts: stem:1, varactors, coupled" in output) == (0, True)
    assert "From 2.35 to 2.45 GHz" in output and "95% of builds" in output
    assert len(skrf.Network(names[1]).f) == 21 and all(path.exists() for path in names)
    document = json.loads(cli(*SMALL, "--states=-0.01j,0.01j", "--groups", 3, "--json")[1])
    assert document["results"][0]["parts"] == 9


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--bits", 1, "--varactor", "default"), "different kinds"),
        (("--bits", 1, "--bandwidth", 1e6), "needs --varactor"),
        (("--bits", 1, "--save-circuit", "s.s6p"), "--frequency"),
        (("--save-circuit", "p.csv"), "need some hardware"),
        (("--varactor", "l1=1e-9"), "Did you mean 'L1'"),
    ],
)
def test_the_command_refuses_before_it_solves(cli, flags, message):
    status, output, errors = cli(*SMALL, *flags)
    assert (status, output, message in errors) == (2, "", True)


@pytest.mark.parametrize(
    ("solver", "vary", "hardware"),
    [
        (
            {"topology": "tree", "loss": 0.1},
            {"bits": [2]},
            Hardware("tree", States(bits=2, loss=0.1)),
        ),
        ({"topology": "stem"}, {"width": [1]}, Hardware("stem:1")),
        (
            {"varactor": True, "resistance": 3},
            {"frequency": ["2.45GHz"]},
            Hardware("full", Varactor(resistance=3, frequency=2.45e9)),
        ),
        (
            {"states": {"reflections": ["1j", 0.5]}},
            {},
            Hardware("full", States(reflections=[1j, 0.5])),
        ),
        ({"coupling": "dipoles"}, {"surface_spacing": [0.2]}, Hardware(coupling=Dipoles(0.2))),
        (
            {"hardware": Hardware("tree", States([0.01j, 0.1]))},
            {},
            Hardware("tree", States([0.01j, 0.1])),
        ),
    ],
)
def test_a_study_varies_the_hardware(tmp_path, monkeypatch, solver, vary, hardware):
    sizes = {"elements": 4, "transmit_antennas": 3}
    schemes = ["FC", {"Ideal": {"hardware": False}}]
    study = {"schemes": schemes, "realizations": 1, "scenario": sizes, "vary": vary}
    study["solver"] = solver | {"power": "30dBW", "starts": 1}
    built, ideal = bdris.sweep(study, tmp_path, jobs=1, progress=False).rows
    spacing = vary.get("surface_spacing", [0.5])[0]
    channels = bdris.Scenario(**sizes, surface_spacing=spacing).draw(seed := built["solver_seed"])
    for row, each in ((built, hardware), (ideal, None)):
        result = bdris.solve(channels, "30dBW", hardware=each, seed=seed, starts=1)
        assert (row["secrecy_rate"], row["upper_bound"]) == (
            result.secrecy_rate,
            result.upper_bound,
        )
    assert bdris.sweep(study, tmp_path, jobs=1, progress=False).rows == [built, ideal]


def test_a_changed_coupling_file_is_noticed_and_baselines_are_not_mixed_up(tmp_path):
    (tmp_path / "s.toml").write_text(
        'schemes = ["FC"]\nrealizations = 1\n[scenario]\nelements = 2\n[solver]\ncoupling = "z.npz"'
    )
    np.savez(tmp_path / "z.npz", Z_II=[[50, 5], [5, 50]])
    assert not bdris.sweep(tmp_path / "s.toml", tmp_path / "out", progress=False).failed
    np.savez(tmp_path / "z.npz", Z_II=[[50 + 1e-13, 5], [5, 50]])  # As another processor rounds.
    assert not bdris.sweep(tmp_path / "s.toml", tmp_path / "out", progress=False).failed
    with pytest.raises(bdris.InputError, match="R-FC designs an ideal surface"):
        bdris.sweep(tmp_path / "s.toml", tmp_path / "out", schemes=["R-FC"])
    np.savez(tmp_path / "z.npz", Z_II=[[50, 6], [6, 50]])
    with pytest.raises(bdris.InputError, match=r"different settings \(coupling\)"):
        bdris.sweep(tmp_path / "s.toml", tmp_path / "out")


def test_the_drawing_shows_every_value(tuned):
    wires, table, _ = tuned.circuit.plot().axes
    assert len(wires.collections[0].get_segments()) == len(tuned.circuit.ports)
    assert (table.images[0].get_array()[..., 3] > 0).sum() == 2 * 15 - 6
    assert "capacitance_F" in tuned.circuit._repr_html_()
