import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import UNIT, gaussian, link_rates, random_links, random_surface, seeds, systems

import pymanopt_bdris as bdris
from pymanopt_bdris.bounds.singular_values import water_filling
from pymanopt_bdris.model.surface import Surface


@pytest.mark.parametrize(
    ("text", "value"),
    [("-40dBm", 1e-7), ("0 dBW", 1), ("+3e1DBM", 1), ("2mW", 2e-3), ("−10dBW", 0.1), (4, 4)],
)
def test_powers(text, value):
    assert bdris.watts(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [("-40", "ambiguous"), ("1e-7", "ambiguous"), ("3dB", "not a power"), ("2MW", "not a power"),
     ("-1W", "positive"), ("9999dBW", "finite"), (True, "real number")],
)  # fmt: skip
def test_bad_powers(text, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.watts(text)


def test_scenario_has_the_papers_path_loss_and_line_of_sight():
    draws = [bdris.Scenario().draw(seed) for seed in range(200)]
    near = math.hypot(5, 2)
    laws = {
        "H_ab": (55, 3.5),
        "H_ae": (45, 3.5),
        "H_ai": (math.hypot(50, 2), 2.2),
        "H_ie": (near, 2.5),
    }
    for name, (distance, exponent) in laws.items():
        power = np.mean([abs(getattr(channels, name)) ** 2 for channels in draws])
        assert power == pytest.approx(1e-3 * distance**-exponent, rel=0.03)
    sine = -2 / near
    expected = np.exp(1j * np.pi * sine * (np.arange(4)[:, None] - np.arange(80)))
    mean = np.mean([channels.H_ib for channels in draws], axis=0) / np.sqrt(1e-3 * near**-2.5)
    np.testing.assert_allclose(mean, np.sqrt(5 / 6) * expected, atol=0.12)


def test_bob_below_the_surface_is_at_a_right_angle():
    H = bdris.Scenario(bob=(50, 0), rician_factor=math.inf).draw().H_ib
    np.testing.assert_allclose(H[0, 1:] / H[0, :-1], -1)


def test_a_change_to_eve_leaves_bobs_links_alone():
    a, b = bdris.Scenario().draw(3), bdris.Scenario(eve_antennas=5).draw(3)
    np.testing.assert_array_equal(a.H_ib, b.H_ib)
    assert not np.array_equal(a.H_ib, bdris.Scenario().draw(4).H_ib)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"elements": -1}, "elements"), ({"bob": (50, 2)}, "both at"), ({"eve": 3}, "position"),
     ({"rician_factor": -1}, "rician_factor"), ({"elements": 10**9}, "limit")],
)  # fmt: skip
def test_bad_scenarios(change, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.Scenario(**change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H_ai": np.ones((4, 6))}, r"H_ai is 4x6 but the other links need 6x4.*transposed"),
        ({"H_ie": np.ones((2, 7))}, r"H_ai is 6x4.*H_ie is 2x7.*number of elements"),
        ({"H_ab": np.full((3, 4), np.inf)}, r"H_ab\[0, 0\] is inf"),
        ({"H_ib": np.ones((2, 3, 6))}, "H_ib is 2x3x6, not a matrix"),
        ({"H_ai": None}, "H_ai is empty"),
        ({"H_ae": "text"}, "H_ae must hold numbers"),
        ({"H_ae": [[1, 2], [3]]}, "H_ae is not a rectangular"),
        ({"H_ib": np.ones(18)}, "do not fit together"),
    ],
)
def test_bad_channels_are_refused_by_name(change, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.Channels(**random_links(0) | change)


def test_vectors_and_blocked_links():
    channels = bdris.Channels(None, 2.0, np.ones(5), np.ones(5), np.ones(5))
    assert (channels.H_ab.tolist(), channels.H_ai.shape) == ([[0]], (5, 1))


@given(system=systems(), seed=seeds)
@pytest.mark.filterwarnings("ignore::pymanopt_bdris.InputWarning")
def test_evaluate_scores_any_design(system, seed):
    channels, _ = system
    rng = np.random.default_rng(seed)
    W, Theta = gaussian(rng, channels.transmit_antennas, 2), gaussian(rng, *2 * [channels.elements])
    bob, eve = link_rates(channels, W, Theta, 0.5, 3.0)
    scores = bdris.evaluate(channels, W, Theta, noise_bob=0.5, noise_eve=3.0)
    assert scores == pytest.approx((max(0, bob - eve), bob, eve))


def test_water_filling():
    assert water_filling(np.array([1.0, 4.0])) == pytest.approx(np.log2(4.5 * 1.125))
    assert water_filling(np.array([0.1, 4.0, 0.0])) == pytest.approx(np.log2(5))


@given(system=systems(), seed=seeds, delta=st.sampled_from([0, 0.05]))
@pytest.mark.filterwarnings("ignore::pymanopt_bdris.InputWarning")
def test_no_design_exceeds_the_bound(system, seed, delta):
    channels, settings = system
    bound = bdris.solve(channels, **settings, csi_error=delta).upper_bound
    # The hardest test of the bound is a fully connected surface that serves Bob alone.
    deaf = bdris.Channels(**vars(channels) | {"H_ae": None, "H_ie": 0 * channels.H_ie})
    best = bdris.solve(deaf, **settings | {"groups": 1}, csi_error=delta, starts=3)
    Theta = random_surface(np.random.default_rng(seed), channels.elements, 1)
    other = bdris.evaluate(channels, best.W, Theta, noise_bob=1, noise_eve=1, csi_error=delta)
    assert max(best.rate_bob, other.rate_bob) <= bound + 1e-9


@given(system=systems())
def test_the_bound_is_never_looser_than_weyl_and_horns(system):
    channels, settings = system
    count = settings["streams"]
    d, f, a = (
        np.append(np.linalg.svd(H, compute_uv=False), np.zeros(count))
        for H in (channels.H_ab, channels.H_ib, channels.H_ai)
    )
    sigma = [
        min(d[n - j - k] + f[j] * a[k] for j in range(n + 1) for k in range(n - j + 1))
        for n in range(count)
    ]
    classical = water_filling(settings["power"] * np.square(sigma))
    assert bdris.solve(channels, **settings).upper_bound <= classical + 1e-5


def test_the_bound_is_attained_without_direct_links_or_eve():
    channels = bdris.Channels(**random_links(1) | {"H_ab": None, "H_ae": None, "H_ie": np.zeros(6)})
    result = bdris.solve(channels, **UNIT, streams=1)
    assert result.upper_bound == pytest.approx(result.secrecy_rate, abs=1e-6)


@pytest.mark.parametrize("groups", [1, 3, 12])
def test_factored_surface_and_its_susceptance(small, groups):
    result = bdris.solve(small, groups=groups)
    X = gaussian(np.random.default_rng(0), 12, 3)
    np.testing.assert_allclose(result.surface @ X, result.Theta @ X, atol=1e-13)
    np.testing.assert_allclose(result.surface @ X[:, 0], result.Theta @ X[:, 0], atol=1e-13)
    B, identity = result.susceptance(75), np.eye(12)
    assert B.dtype == float
    np.testing.assert_allclose(B, B.T, atol=1e-12)
    Theta = np.linalg.solve(identity + 75j * B, identity - 75j * B)
    np.testing.assert_allclose(Theta, result.Theta, atol=1e-9)


def test_a_short_circuit_has_no_susceptance():
    with pytest.raises(bdris.InputError, match=r"group 1 .* eigenvalue -1"):
        Surface.from_blocks(np.array([[[1j]], [[-1]]])).susceptance()


def test_a_huge_surface_is_applied_but_never_built():
    result = bdris.solve(bdris.Scenario(elements=20_000, transmit_antennas=4).draw())
    assert np.linalg.norm(result.surface @ np.ones(20_000)) ** 2 == pytest.approx(20_000)
    for build in (lambda: result.Theta, result.susceptance):
        with pytest.raises(bdris.InputError, match="past the limit"):
            build()
