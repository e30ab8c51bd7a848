"""Stating several surfaces and the hops between them, by hand and in a scenario."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support import cascaded, gaussian, link_rates, random_links, random_surface, seeds

import pymanopt_bdris as bdris
from pymanopt_bdris import Channels, InputError, InputWarning, Scenario
from pymanopt_bdris.model.propagation import LIGHT

TWO = {"surface": [(2, 2), (48, 2)], "elements": [3, 5], "transmit_antennas": 2}


def own_links(rng=None):
    rng = rng or np.random.default_rng(0)
    return [gaussian(rng, *shape) for shape in ((3, 4), (5, 4), (2, 3), (2, 5), (5, 3))]


def test_own_links_make_the_block_matrix():
    G1, G2, R1, R2, D = own_links()
    c = Channels.from_surfaces(H_ai=[G1, G2], H_ib=[R1, R2], H_ie=[None, R2[0]], H_ii=[D], bobs=2)
    H_ii = np.block([[np.zeros((3, 8))], [D, np.zeros((5, 5))]])
    assert c.surfaces == (3, 5) and c.bobs == 2 and c.H_ii.shape == (8, 8)
    np.testing.assert_array_equal(c.H_ii, H_ii)
    np.testing.assert_array_equal(c.H_ai, np.vstack([G1, G2]))
    np.testing.assert_array_equal(c.H_ie, [[0, 0, 0, *R2[0]]])
    # It acts as the array that it stands for, and survives copies.
    np.testing.assert_array_equal(
        np.eye(8) @ c.H_ii.conj().T + 2 * c.H_ii, H_ii.conj().T + 2 * H_ii
    )
    np.testing.assert_array_equal(c.H_ii[3:, :3], D)
    doubled = c.H_ii
    doubled *= 2
    assert (doubled == 2 * H_ii).all()
    for same in (replace(c, H_ab=None), pickle.loads(pickle.dumps(c)), replace(c, H_ii=H_ii)):
        np.testing.assert_array_equal(same.H_ii.links[0, 1], D)
    assert replace(c, H_ii=None).H_ii is None is replace(c, H_ii=0 * H_ii).H_ii


def test_the_textbook_formula_of_a_double_surface():
    G1, G2, R1, R2, D = own_links(rng := np.random.default_rng(1))
    c = Channels.from_surfaces(H_ai=[G1, G2], H_ib=[R1, R2], H_ii={(0, 1): 9 * D})
    first, second, W = random_surface(rng, 3, 1), random_surface(rng, 5, 5), gaussian(rng, 4, 1)
    H = R1 @ first @ G1 + R2 @ second @ G2 + R2 @ second @ (9 * D) @ first @ G1
    found = bdris.evaluate(c, W, block_diag(first, second), noise=1.0)
    assert found.rate_bob == pytest.approx(np.log2(1 + np.linalg.norm(H @ W) ** 2))


def test_a_chain_needs_only_its_ends_and_keeps_equal_hops_once():
    G1, _, R1, _, D = own_links()
    c = Channels.from_surfaces(H_ai=G1, H_ii=[D, D.T, D, D.T], H_ib=R1)
    assert c.surfaces == (3, 5, 3, 5, 3) and not c.H_ai[3:].any() and not c.H_ib[:, :-3].any()
    assert np.shares_memory(c.H_ii.links[0, 1], c.H_ii.links[2, 3])
    assert bdris.Fading([c] * 9).H_ii.links[0, 1].strides[0] == 0


@given(seeds, st.lists(st.integers(1, 3), min_size=1, max_size=4), st.booleans())
def test_any_hops_against_the_inverse(seed, sizes, is_declared):
    rng, M = np.random.default_rng(seed), sum(sizes)
    marks = rng.random((len(sizes),) * 2) < 0.5
    H_ii = gaussian(rng, M, M) * marks.repeat(sizes, 0).repeat(sizes, 1)
    H_ii *= 0.9 / (np.linalg.norm(H_ii, 2) or 1)
    c = Channels(**random_links(seed, M=M), H_ii=H_ii, surfaces=sizes if is_declared else None)
    Theta, W = block_diag(*(random_surface(rng, n, 1) for n in sizes)), gaussian(rng, 4, 2)
    expected = link_rates(c, W, np.linalg.inv(np.eye(M) - Theta @ H_ii) @ Theta, 1.0, 1.0)
    assert bdris.evaluate(c, W, Theta, noise=1.0)[1:] == pytest.approx(expected)
    kept = bdris.solve(c, noise=1.0, surface=Theta, starts=1)
    expected = link_rates(c, kept.W, cascaded(c, Theta), 1.0, 1.0)
    assert (kept.rate_bob, kept.rate_eve) == pytest.approx(expected)


@pytest.mark.parametrize("gain", [1e-3, 0.05, 0.95])
def test_long_loops_whose_echoes_fade_quickly_or_slowly(gain):
    rng = np.random.default_rng(0)
    D, Theta = gain * random_surface(rng, 60, 1), random_surface(rng, 120, 30)
    ends = {"H_ai": gaussian(rng, 60), "H_ib": gaussian(rng, 60) / gain}
    c, W = Channels.from_surfaces(**ends, H_ii={(0, 1): D, (1, 0): D.T}), np.ones((1, 1))
    expected = link_rates(c, W, cascaded(c, Theta), 1.0, 1.0)[0]
    assert bdris.evaluate(c, W, Theta, noise=1.0).rate_bob == pytest.approx(expected, rel=1e-12)


def test_a_loop_that_could_ring_is_refused_with_its_gain():
    G1, _, _, R2, D = own_links()
    D, ends = D / np.linalg.norm(D, 2), {"H_ai": G1, "H_ib": R2}
    with pytest.raises(InputError, match=r"gain of 1\.5 .* ring"):
        Channels.from_surfaces(**ends, H_ii={(0, 1): 1.5 * D, (1, 0): 1.5 * D.T})
    with pytest.raises(InputError, match=r"gain of 1\.2 "):
        Channels(**random_links(0), H_ii=1.2 * np.eye(6))
    # What counts is the gain around the loop. A strong hop outside it is harmless.
    c = Channels.from_surfaces(**ends, H_ii={(0, 1): 3 * D, (1, 0): 0.3 * D.T})
    assert bdris.solve(c, noise=1.0).converged
    hops = {(0, 1): 0.9 * D, (1, 0): 0.9 * D.T, (1, 2): 7 * np.eye(5)}
    assert bdris.solve(Channels.from_surfaces(**ends, H_ii=hops), noise=1.0).converged


def test_a_group_across_a_hop_makes_a_loop():
    G1, _, _, R2, D = own_links()
    strong = replace(Channels.from_surfaces(H_ai=G1, H_ii=[D], H_ib=R2), surfaces=None)
    with pytest.raises(InputError, match=r"could ring.*surfaces=\[3, 5\]"):
        bdris.solve(strong)
    with pytest.warns(InputWarning, match="act as one surface"):
        result = bdris.solve(weak := replace(strong, H_ii=0.1 * strong.H_ii), noise=1.0)
    expected = link_rates(weak, result.W, cascaded(weak, result.Theta), 1.0, 1.0)[0]
    assert result.secrecy_rate == pytest.approx(expected)


def test_a_transposed_matrix_gets_a_warning():
    G1, _, _, R2, D = own_links()
    c = Channels.from_surfaces(H_ai=G1, H_ii=[D], H_ib=R2)
    with pytest.warns(InputWarning, match="transposed"):
        replace(c, H_ii=c.H_ii.T)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"surfaces": [2, 3]}, "adds up to 5 elements"),
        ({"surfaces": 4}, "do not divide among surfaces"),
        ({"surfaces": [6, 0]}, "Each entry of surfaces"),
        ({"H_ii": np.ones((2, 4))}, "H_ii is 2x4: expected 6x6"),
        ({"H_ii": np.full((6, 6), np.nan)}, "must be finite"),
        ({"surfaces": [2, 4], "H_ii": {(0, 1): np.ones((2, 4))}}, "is 2x4: expected 4x2"),
        ({"surfaces": [2, 4], "H_ii": {(1, 2): np.ones((2, 4))}}, r"hop \(1, 2\).* from 0 to 1"),
        ({"H_ii": 0.1 * np.eye(6), "bob_sectors": [1]}, "H_ii does not go with sectors"),
    ],
)
def test_bad_surfaces_are_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        Channels(**random_links(0), **changes)


def test_bad_own_links_are_named():
    G1, G2, R1, R2, D = own_links()
    for links, cause in [
        ({"H_ai": [G1, G2], "H_ib": [R1]}, "H_ai has 2, H_ib has 1"),
        ({"H_ai": [G1, G2], "H_ib": [R1, R2.T]}, r"H_ib\[1\] is 5x2"),
        ({"H_ai": [G1, None], "H_ib": [R1, None]}, "Surface 1 has no link"),
        ({"H_ai": G1, "H_ib": R2, "H_ii": [D.T]}, "is 3x5: expected 5x3"),
    ]:
        with pytest.raises(InputError, match=cause):
            Channels.from_surfaces(**links)


def test_a_band_from_the_taps_of_a_hop():
    links, taps = random_links(0, M=2), np.zeros((2, 2, 2))
    taps[1, 1, 0] = 1
    band = bdris.Band.from_taps(**links, H_ii=taps, surfaces=2, subcarriers=4, bandwidth=1e6)
    np.testing.assert_allclose(band.H_ii[:, 1, 0], np.exp(-2j * np.pi * (np.arange(4) - 1.5) / 4))
    assert band[1:3].H_ii.shape == (2, 2, 2) and band[0].surfaces == (1, 1)


def test_a_further_surface_leaves_the_first_as_it_was():
    both, first = (
        Scenario(**TWO).draw(3),
        Scenario(**TWO | {"surface": (2, 2), "elements": 3}).draw(3),
    )
    assert both.surfaces == (3, 5) and list(both.H_ii.links) == [(0, 1)]
    np.testing.assert_array_equal(both.H_ab, first.H_ab)
    np.testing.assert_array_equal(both.H_ai[:3], first.H_ai)
    np.testing.assert_array_equal(both.H_ie[:, :3], first.H_ie)
    facing = Scenario(**TWO, hops="both").draw(3).H_ii
    np.testing.assert_array_equal(facing, both.H_ii + both.H_ii.T)
    assert Scenario(**TWO, hops="none").draw(3).H_ii is None
    one, three = (Scenario(layers=n, elements=4, rician_factor=0).draw(3).H_ib for n in (1, 3))
    np.testing.assert_allclose(three[:, -4:], one, rtol=0.01)


def test_each_link_has_the_path_loss_of_its_own_length():
    draws = Scenario(**TWO, exponent_ii=2.0, rician_factor=1, fading_draws=400).draw()
    for link, length, exponent in [
        (draws.H_ii[:, 3:, :3], 46, 2.0),
        (draws.H_ai[:, 3:], np.hypot(48, 2), 2.2),
        (draws.H_ib[..., :3], np.hypot(53, 2), 2.5),
    ]:
        assert np.mean(abs(link) ** 2) == pytest.approx(1e-3 * length**-exponent, rel=0.05)


def test_the_exact_hop_follows_each_pair_of_elements():
    places = {"surface": [(0, 3), (4, 0)], "surface_orientation": [-90, 180], "elements": 2}
    c = Scenario(**places, geometry="exact", rician_factor=np.inf, exponent_ii=2.0).draw()
    quarter = LIGHT / 2.4e9 / 4
    first, second = np.array([[(-quarter, 3), (quarter, 3)], [(4, quarter), (4, -quarter)]])
    d = np.linalg.norm(second[:, None] - first, axis=2)
    np.testing.assert_allclose(c.H_ii[2:, :2], 1e-3**0.5 / d * np.exp(-0.5j * np.pi * d / quarter))


def test_a_stack_against_a_plane_wave():
    """Between wide layers, a wave that meets them head on is only delayed."""
    stack = Scenario(layers=2, elements=41**2, surface_rows=41, layer_spacing=1.3).draw()
    window = np.outer(*[np.hanning(41)] * 2).ravel()
    middle = stack.H_ii.links[0, 1][41**2 // 2] @ window
    assert middle == pytest.approx(np.exp(-2j * np.pi * 1.3), abs=0.04)
    assert not (stack.H_ab.any() or stack.H_ai[41**2 :].any() or stack.H_ib[:, : 41**2].any())


def test_a_stack_on_a_band_follows_the_wavelength():
    sizes = {"layers": 2, "elements": 1, "transmit_antennas": 1, "layer_spacing": 2}
    band = Scenario(**sizes, subcarriers=3, bandwidth="1.2GHz").draw()
    centre, wavelengths = LIGHT / 2.4e9, LIGHT / band.frequencies
    d, area = 2 * centre, (centre / 2) ** 2
    hop = (
        area / d * (1 / (2 * np.pi * d) + 1j / wavelengths) * np.exp(-2j * np.pi * d / wavelengths)
    )
    np.testing.assert_allclose([band.H_ii[:, 1, 0], band.H_ai[:, 0, 0]], [hop, hop])


@pytest.mark.parametrize("changes", [TWO, {"layers": 2, "elements": 2, "eve": [(45, 0), (9, 9)]}])
def test_an_unknown_eve_has_the_covariance_of_her_draws(changes):
    scenario = Scenario(**changes, surface_correlation=0.5, eve_antennas=1)
    unknown, draws = scenario.with_unknown_eve(), replace(scenario, fading_draws=1500).draw()
    fading = (draws.H_ie - unknown["channels"].H_ie).reshape(1500, -1)
    expected = np.kron((error := unknown["csi_error"]["H_ie"]).receive, error.transmit)
    scale = np.sqrt(np.outer(*[expected.diagonal().real] * 2))
    assert (abs(fading.T @ fading.conj() / 1500 - expected) <= 0.1 * scale).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"elements": [3, 5]}, "elements has 2 entries"),
        (TWO | {"elements": [3, 0]}, "at least 1"),
        (TWO | {"surface": [(2, 2), (2, 2)]}, "Two surfaces are both at"),
        (TWO | {"surface_rows": [3, 2]}, "does not divide"),
        (TWO | {"hops": "backward"}, "Unknown hops"),
        (TWO | {"layers": 2}, "surface does not go with layers"),
        ({"layer_spacing": 2}, "number of layers"),
        ({"layers": 2, "layer_spacing": 0.01}, "in wavelengths"),
        ({"layers": 2, "alice": [(0, 0), (1, 1)]}, "one place"),
        (TWO | {"bob_sectors": [1]}, "sectors"),
    ],
)
def test_bad_scenarios_are_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(**changes).draw()
