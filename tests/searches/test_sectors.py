"""Surfaces with several sectors, and surfaces that are not reciprocal."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DATA, LINKS, UNIT, by_scikit_rf, gaussian, margins, random_links, systems

import pymanopt_bdris as bdris
from pymanopt_bdris import Hardware, States, Varactor

BOTH = {"bobs": 2, "bob_sectors": [0, 1]}


def system(seed=0, M=4, Ne=1, Nt=3, **places):
    return bdris.Channels(**random_links(seed, Nt=Nt, Nb=2, Ne=Ne, M=M), **places or BOTH)


def padded(c):
    """Links to all the ports, sector by sector."""
    unit = np.eye(c.sectors or 1)

    def spread(link, antennas, sectors):
        rows = np.repeat(sectors or [0] * len(antennas), antennas).astype(int)
        return np.reshape(
            [np.kron(unit[s], row) for s, row in zip(rows, link, strict=True)],
            (len(link), len(unit) * c.elements),
        )

    H_ib, H_ie = (
        spread(c.H_ib, c.antennas_by_bob, c.bob_sectors),
        spread(c.H_ie, c.antennas_by_eve, c.eve_sectors),
    )
    return bdris.Channels(c.H_ab, c.H_ae, np.kron(unit[:, :1], c.H_ai), H_ib, H_ie, c.bobs, c.eves)


def assert_sound(result):
    s, c, Theta = result.settings, result.channels, result.Theta
    each = (
        zip(c, result.W, result.V, strict=True) if result.W.ndim == 3 else [(c, result.W, result.V)]
    )
    by_bob = np.array(
        [margins(padded(one), W, V, Theta, s.noise_bob, s.noise_eve) for one, W, V in each]
    )
    np.testing.assert_allclose(result.secrecy_rates, by_bob.mean(axis=0), atol=1e-7)
    assert result.secrecy_rate <= result.certify().upper_bound + 1e-7
    assert result.power == pytest.approx(s.power, rel=1e-10)
    group = np.tile(np.arange(c.elements) * s.groups // c.elements, c.sectors or 1)
    assert not Theta[group[:, None] != group].any()
    if not result.circuit:
        np.testing.assert_allclose(Theta @ Theta.conj().T, np.eye(len(Theta)), atol=1e-10)
    if s.reciprocal:
        np.testing.assert_allclose(Theta, Theta.T, atol=1e-10)


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("cases/sectors/*.npz")), ids=lambda path: path.stem
)
def test_reference_cases(path):
    case = {name: array.tolist() for name, array in np.load(path).items()}
    places = {name: case[name] for name in ("bobs", "eves", "bob_sectors", "eve_sectors")}
    channels = bdris.Channels(*map(case.get, LINKS), **places)
    options = {name: case[name] for name in (*UNIT, "groups", "streams", "objective", "reciprocal")}
    assert_sound(result := bdris.solve(channels, **options))
    assert result.converged and result.secrecy_rate > 0.999 * case["best_known_rate"]


@settings(max_examples=25)
@given(systems(), st.integers(0, 2), st.integers(0, 1))
def test_any_system_is_sound_and_no_worse_without_reciprocity(drawn, bob, eve):
    c, options = drawn
    c = replace(c, bob_sectors=[bob], eve_sectors=[eve])
    assert_sound(symmetric := bdris.solve(c, **options))
    assert_sound(free := bdris.solve(c, **options, reciprocal=False))
    assert free.secrecy_rate >= symmetric.secrecy_rate - 2e-7


def test_closed_forms():
    """A STAR-RIS sends all to a lone user; and without reciprocity, singular values pair up."""
    links = random_links(0, Nt=1, Nb=1, Ne=0, M=5) | {"H_ab": None}
    star = bdris.solve(bdris.Channels(**links, bob_sectors=[1]), **UNIT, groups=5)
    gain = (abs(links["H_ib"]) @ abs(links["H_ai"])).item() ** 2
    assert star.secrecy_rate == pytest.approx(np.log2(1 + gain))
    np.testing.assert_allclose(star.sector_shares, [0, 1], atol=1e-6)

    c = bdris.Channels(**random_links(0, Nt=3, Nb=3, Ne=0, M=3) | {"H_ab": None})
    free = bdris.solve(c, 100, noise=1, streams=3, reciprocal=False)
    gains = np.prod([np.linalg.svd(H, compute_uv=False) ** 2 for H in (c.H_ai, c.H_ib)], axis=0)
    level = (100 + (1 / gains).sum()) / 3
    assert free.secrecy_rate == pytest.approx(np.log2(level * gains).sum())


@pytest.mark.parametrize(
    ("many", "options"),
    [
        ({}, {"artificial_noise": 1, "groups": 2, "objective": "min"}),
        ({"elements": 400}, {"power": "90dBW"}),
        ({"subcarriers": 4, "bandwidth": 1e8}, {"groups": 2}),
        ({"fading_draws": 3}, {"groups": 4}),
    ],
)
def test_with_noise_many_elements_and_bands(many, options):
    sizes = {"transmit_antennas": 3, "bob_antennas": 2, "elements": 8, "rician_factor": 0}
    c, options = (
        bdris.Scenario(**sizes | many, **BOTH).draw(),
        {"power": "35dBW", "starts": 3} | options,
    )
    assert_sound(symmetric := bdris.solve(c, **options))
    assert_sound(free := bdris.solve(c, **options, reciprocal=False))
    assert free.secrecy_rate >= symmetric.secrecy_rate
    onward = bdris.solve(c, **options | {"starts": None}, reciprocal=False, start=free)
    assert onward.secrecy_rate == pytest.approx(free.secrecy_rate, rel=1e-3)


def test_the_error_model_counts_only_the_links_that_exist():
    """The covariance of all that the errors add, by Monte Carlo."""
    c, rng = system(bobs=2, bob_sectors=[0, 1], eve_sectors=[1]), np.random.default_rng(0)
    result = bdris.solve(c, 10, noise=1, csi_error=0.2, groups=2)
    errors = {
        k: (0.2 * np.mean(abs(H := getattr(c, k)) ** 2)) ** 0.5 * gaussian(rng, 40_000, *H.shape)
        for k in LINKS
    }
    rates = []
    for end, row, sector in (("b", 0, 0), ("b", 1, 1), ("e", 0, 1)):
        Theta, D, F = (
            result.Theta[4 * sector :][:4, :4],
            getattr(c, f"H_a{end}"),
            getattr(c, f"H_i{end}"),
        )
        known = (D + F @ Theta @ c.H_ai)[row] @ result.W
        true = (
            D + errors[f"H_a{end}"] + (F + errors[f"H_i{end}"]) @ Theta @ (c.H_ai + errors["H_ai"])
        )
        noise = 1 + np.mean(np.sum(abs(true[:, row] @ result.W - known) ** 2, axis=1))
        rates.append(np.log2(1 + abs(known) ** 2 / (noise + abs(known[::-1]) ** 2)))
    assert result.rate_bob == pytest.approx(rates[0][0] + rates[1][1], rel=0.01)
    assert result.rate_eve == pytest.approx(rates[2].sum(), rel=0.02)
    wide = bdris.evaluate(bdris.Band([c, c]), result.W, result.Theta, noise=1, csi_error=0.2)
    assert (
        wide.secrecy_rate == pytest.approx(result.secrecy_rate)
        and result.secrecy_rate < result.upper_bound
    )
    for channels, options in (
        (bdris.Fading([c, c]), {}),
        (c, {"hardware": Hardware(parts=Varactor())}),
    ):
        other = bdris.solve(channels, 10, noise=1, csi_error=0.2, groups=2, starts=1, **options)
        scored = bdris.evaluate(channels, other.W, other.surface, noise=1, csi_error=0.2)
        assert scored.secrecy_rate == pytest.approx(other.secrecy_rate)


@pytest.mark.parametrize("error", [1.0, bdris.Kronecker([[1.0]], [[1.0]])])
def test_a_star_element_turns_away_energy_that_would_only_raise_the_errors_noise(error):
    links = {"H_ai": [[1.0]], "H_ib": [[4.0]], "H_ie": [[0.3]]}
    c = bdris.Channels(None, None, **links, bob_sectors=[1], eve_sectors=[1])
    result = bdris.solve(c, 100, noise=1, csi_error={"H_ib": error})
    sent = 100 * np.linspace(0, 1, 100_001)
    rates = np.log2(1 + 16 * sent / (1 + sent)) - np.log2(1 + 0.09 * sent)
    assert result.secrecy_rate == pytest.approx(rates.max(), abs=1e-6)
    assert result.sector_shares[1] == pytest.approx(sent[rates.argmax()] / 100, abs=1e-3)
    for channels, W, reciprocal in (
        (bdris.Fading([c, c]), np.stack([result.W] * 2), True),
        (c, result.W, False),
    ):
        options = {"noise": 1, "csi_error": {"H_ib": 1.0}, "reciprocal": reciprocal}
        again = bdris.solve(channels, 100, **options, start=(W, result.Theta))
        assert again.secrecy_rate > result.secrecy_rate - 1e-9


@pytest.mark.parametrize("topology", ["full", [(0, 0), (0, 4), (1, 5), (2, 6), (7, 3)]])
def test_a_star_surface_has_a_parts_list(topology, tmp_path):
    result = bdris.solve(system(), **UNIT, groups=4, hardware=Hardware(topology, States(bits=2)))
    assert_sound(result)
    assert (np.ptp(result.circuit.ports, axis=1) % 4 == 0).all()
    built = by_scikit_rf(result.circuit.ports, result.circuit.admittances, 8)
    np.testing.assert_allclose(result.Theta, built, atol=1e-9)
    bdris.save_results(tmp_path / "star.mat", result)
    np.testing.assert_allclose(bdris.load_results(tmp_path / "star.mat")[0].Theta, result.Theta)


def test_the_schemes_keep_their_order_without_reciprocity():
    outcomes = bdris.compare(system(), **UNIT, groups=2, reciprocal=False)
    rates = [outcomes[name].secrecy_rate for name in ("UPPER-FC", "FC", "GC", "D-RIS")]
    assert np.diff(rates).max() <= 1e-9 and "AO-FC" not in outcomes


def test_the_papers_method_and_a_certificate():
    c = system(bob_sectors=[1], eve_sectors=[0])
    result = bdris.solve(c, **UNIT, streams=1, groups=2)
    assert_sound(papers := bdris.solve(c, **UNIT, streams=1, groups=2, method="p-prcgd"))
    assert papers.secrecy_rate == pytest.approx(result.secrecy_rate, abs=1e-3)
    assert result.certify().optimal
    traced = bdris.differentiable_rates(c, result.W, result.Theta, noise=1)
    assert traced.secrecy_rate == pytest.approx(result.secrecy_rate)


def test_ones_own_blocks_in_every_place(tmp_path):
    c, turn = system(), np.roll(np.eye(4), 1, axis=0)
    W, blocks = np.eye(3, 2) / np.sqrt(2), [0.6 * turn, 0.8 * np.eye(4)]
    whole = np.hstack([np.vstack(blocks), np.zeros((8, 4))])
    expected = margins(padded(c), W, W[:, :0], whole, 1, 1).sum()
    assert bdris.evaluate(c, W, blocks, noise=1).secrecy_rate == pytest.approx(expected)
    assert bdris.solve(c, **UNIT, surface=blocks).secrecy_rate > expected
    schemes = {
        "Free": {"function": lambda c, s: (W, blocks), "reciprocal": False},
        "Unmarked": lambda c, s: (W, blocks),
        "Star": lambda c, s: (W, [0.6j * np.eye(4), 0.8 * np.eye(4)]),
        "Leaky": lambda c, s: (W, [0.6 * np.eye(4)] * 2),
    }
    study = {
        "schemes": ["FC", "GC", "D-RIS", "R-FC", "WO-RIS"],
        "solver": {"noise": "1W"},
        "keep_designs": True,
    }
    bdris.sweep(study, tmp_path, channels=c, schemes=schemes, jobs=1)
    again = {"Again": lambda c, d: bdris.evaluate(c, d.W, d.Theta, noise=1).secrecy_rate}
    table = bdris.sweep(study, tmp_path, channels=c, schemes=schemes, metrics=again, jobs=1)
    assert table.samples("Free") == pytest.approx(expected)
    assert table.failed == 2
    assert '"reciprocal": False' in table.errors[0] and "must be I" in table.errors[1]
    for scheme in table.schemes:
        np.testing.assert_allclose(table.samples(scheme, "Again"), table.samples(scheme))


def test_the_scenario_finds_the_sectors_and_the_pattern_goes_all_round():
    places = {"bob": [(53, -1), (47, 5)], "eve": (55, 3), "bob_antennas": 1, "eve_antennas": 1}
    blocked = {"exponent_ab": 20, "exponent_ae": 20, "rician_factor": np.inf, "elements": 16}
    scenario = bdris.Scenario(geometry="exact", sectors=2, **places, **blocked, alice=(20, -20))
    c = scenario.draw()
    assert (c.bob_sectors, c.eve_sectors) == ((0, 1), (1,))
    assert replace(scenario, surface_orientation=180).draw().bob_sectors == (1, 0)
    assert replace(scenario, sectors=3, alice=(50, -30)).draw().bob_sectors == (0, 2)
    result = bdris.solve(c, "60dBm")
    x, y = result.plot_pattern(scenario).axes[0].lines[1].get_data()
    heard = abs(c.H_ib[1] @ result.Theta[16:, :16] @ c.H_ai @ result.W[:, 1]) ** 2
    assert (x[0], x[-1], y[np.isclose(x, -135)]) == (
        -180,
        180,
        pytest.approx(10 * np.log10(heard) + 30),
    )
    assert f"{result.sector_shares[1]:.0%} of the energy" in result.plot().axes[3].get_title()


def test_the_command_and_a_file(cli, tmp_path):
    np.savez(path := tmp_path / "links.npz", **random_links(0, Nb=2))
    flags = (
        "--bobs",
        2,
        "--bob-sectors",
        "0,1",
        "--eve-sectors",
        1,
        "--non-reciprocal",
        "--noise",
        "1W",
    )
    status, text, notes = cli("solve", path, *flags, "--out", tmp_path / "out.mat", "--json")
    (loaded,) = bdris.load_results(tmp_path / "out.mat")
    assert status == 0 and "circulators" in notes and not loaded.settings.reciprocal
    assert json.loads(text)["results"][0]["sector_shares"] == pytest.approx(loaded.sector_shares)
    assert_sound(loaded)
    printed = cli("solve", path, *flags, "--start", tmp_path / "out.mat")[1]
    assert "2 sectors, not reciprocal" in printed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: system(bob_sectors=[0, 1]), "2 entries, and the number of Bobs is 1"),
        (lambda: system(Ne=0, eve_sectors=[1]), "the number of Eves is 0"),
        (lambda: system(bob_sectors=[-1]), "at least 0"),
        (lambda: system(bob_sectors=[0.5]), "whole number"),
        (lambda: system(bob_sectors=[2], sectors=2), "count from 0"),
        (lambda: bdris.Scenario(sectors=2), 'geometry="exact"'),
        (lambda: bdris.Scenario(sectors=0), "at least 1"),
        (lambda: bdris.Band([system(), system(bobs=2)]), "the same receivers"),
        (lambda: bdris.evaluate(system(), np.eye(3, 2), np.eye(4), noise=1), "list of 2 blocks"),
        (lambda: bdris.solve(system(), reciprocal=False, hardware=Hardware()), "circulators"),
        (lambda: bdris.solve(system(), reciprocal=False).susceptance(), "circulators"),
        (lambda: bdris.solve(system(), reciprocal=False, method="p-prcgd"), "reciprocal surface"),
        (
            lambda: bdris.solve(system(), hardware=Hardware(coupling=bdris.Dipoles())),
            "with sectors",
        ),
        (lambda: bdris.maximize(sum, channels=system(), streams=1), "with sectors"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(bdris.InputError, match=message):
        call()
