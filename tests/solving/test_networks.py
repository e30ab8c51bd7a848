"""Several Bobs, several Eves and artificial noise."""

import json
from dataclasses import replace

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    DATA,
    LINKS,
    UNIT,
    assert_sound_network,
    gaussian,
    margins,
    random_links,
    random_surface,
    seeds,
)

import pymanopt_bdris as bdris
from pymanopt_bdris.kernels.stacks import matrix, stack
from pymanopt_bdris.methods.objective import secrecy_cost
from pymanopt_bdris.methods.stages import objective_of
from pymanopt_bdris.model.network import Network

CASES = {path.stem: path for path in sorted(DATA.glob("cases/networks/*.npz"))}
KEYS = ("groups", "streams", "power", "noise_bob", "noise_eve", "artificial_noise", "objective")
PLACES = {"bob": [(55, 0), (52, 3)], "eve": [(45, 0), (48, 6)]}
SIZES = {"transmit_antennas": 4, "bob_antennas": 2, "eve_antennas": 1, "elements": 8}


def load_network(name):
    with np.load(CASES[name]) as data:
        links = [data.get(link) for link in LINKS]
        channels = bdris.Channels(*links, bobs=data["bobs"].item(), eves=data["eves"].item())
        return channels, {key: data[key].item() for key in KEYS}, data["best_known_rate"].item()


@st.composite
def networks(draw):
    bobs, eves = (draw(st.lists(st.integers(1, 2), min_size=n, max_size=3)) for n in (1, 0))
    antennas, size, groups = (draw(st.integers(*span)) for span in ((2, 4), (1, 4), (1, 2)))
    links = random_links(draw(seeds), antennas, sum(bobs), sum(eves), size * groups)
    return bdris.Channels(**links, bobs=bobs, eves=eves), UNIT | {
        "power": 10.0 ** draw(st.integers(-1, 3)),
        "groups": groups,
        "streams": draw(st.integers(1, min(bobs))),
        "artificial_noise": draw(st.integers(0, 2)),
        "objective": draw(st.sampled_from(["sum", "min"])),
        "weights": draw(st.sampled_from([None, [2.0, 1.0, 0.5][: len(bobs)]])),
    }


@pytest.mark.parametrize("name", CASES)
def test_reference_networks(name):
    channels, conditions, best_known = load_network(name)
    for seed in range(3):
        result = bdris.solve(channels, **conditions, seed=seed)
        assert result.converged
        assert result.secrecy_rate >= best_known - 1e-4
        assert_sound_network(result)


@given(networks())
def test_any_network_gives_a_sound_design(network):
    channels, conditions = network
    result = bdris.solve(channels, **conditions, starts=2)
    assert_sound_network(result)
    bobs = len(channels.antennas_by_bob)
    assert result.W.shape[1] == bobs * conditions["streams"]
    assert result.V.shape[1] == conditions["artificial_noise"]


@settings(max_examples=10)
@given(networks())
def test_noise_and_streams_that_are_allowed_never_cost_rate(network):
    channels, conditions = network
    rate = bdris.solve(channels, **conditions, starts=2).secrecy_rate
    for fewer in ({"artificial_noise": 0}, {"streams": 1}):
        assert rate >= bdris.solve(channels, **conditions | fewer, starts=2).secrecy_rate - 1e-6


@given(networks(), seeds)
def test_scoring_any_design(network, seed):
    (channels, conditions), rng = network, np.random.default_rng(seed)
    W = gaussian(rng, channels.transmit_antennas, 2 * len(channels.antennas_by_bob))
    V, Theta = gaussian(rng, len(W), 5), random_surface(rng, channels.elements, 1)
    given = {key: conditions[key] for key in ("objective", "weights")} | {"V": V}
    given |= {"noise_bob": 0.5, "noise_eve": 20}
    scored = bdris.evaluate(channels, W, Theta, **given)
    assert scored.secrecy_rates == pytest.approx(margins(channels, W, V, Theta, 0.5, 20), abs=1e-8)
    assert bdris.differentiable_rates(channels, W, Theta, **given) == pytest.approx(scored)
    drawn = bdris.simulate(channels, W, Theta, **given, csi_error=1e-16, draws=2)
    assert drawn.secrecy_rates[1] == pytest.approx(scored.secrecy_rates, abs=1e-5)


@pytest.mark.parametrize("minimum", [False, True])
@pytest.mark.parametrize("fair", [False, True])
@pytest.mark.usefixtures("interpreted")
def test_the_compiled_objective_against_autograd(minimum, fair):
    """Two Bobs with two streams each, a column of noise, and two draws of two Eves."""
    edges, weights, sharpness = np.array([0, 2, 5, 6, 8, 9, 11]), np.array([1.0, 2.0]), 1.5
    Y = gaussian(np.random.default_rng(0), 11, 5)

    def reference(Y):
        def rate(r, k):
            def log_det(y):
                return anp.linalg.slogdet(np.eye(len(y)) + y @ anp.conj(y).T)[1]

            heard = Y[edges[r] : edges[r + 1]]
            return log_det(heard) - log_det(heard[:, np.arange(5) // 2 != k])

        def soft(values, s):
            return anp.log(sum(anp.exp(s * value) for value in values)) / s

        def margin(k):
            own = anp.log(anp.exp(rate(k, k)) - 1) if fair else rate(k, k)
            pairs = ([rate(r, k), rate(r + 1, k)] for r in (2, 4))
            return own - sum(soft(pair, sharpness * weights[k]) for pair in pairs) / 2

        weighted = [weights[k] * margin(k) for k in range(2)]
        return -(soft(weighted, -sharpness) if minimum else sum(weighted))

    goal = objective_of(Network((0, 2, 5, 6, 8), (1.0, 2.0), noise_columns=1), 2, draws=2)
    goal = goal._replace(minimum=minimum, sharpness=sharpness, fair=fair)
    cost, dY, _ = secrecy_cost(goal, stack(Y))
    assert cost == pytest.approx(reference(Y))
    np.testing.assert_allclose(matrix(dY), autograd.grad(reference)(Y).conj(), atol=1e-9)


def test_orthogonal_users_against_closed_forms():
    """Gains of 4 and 1: water-filling for a weighted sum, and equal SNRs for the minimum."""
    links = np.diag([2, 1]), None, np.zeros((1, 2)), np.zeros((2, 1)), None
    channels, given = bdris.Channels(*links, bobs=2), UNIT | {"power": 5}
    level = (5 + 1 / 4 + 1) / 3  # times its weight, for each user
    weighted = bdris.solve(channels, **given, weights=[1, 2])
    assert weighted.secrecy_rates == pytest.approx(np.log2([4 * level, 2 * level]), abs=1e-3)
    fair = bdris.solve(channels, **given, objective="min")
    assert fair.secrecy_rate == pytest.approx(np.log2(1 + 5 / (1 / 4 + 1)), abs=1e-4)


def test_one_antenna_serves_the_strongest_bob_on_each_channel():
    links = gaussian(np.random.default_rng(0), 20, 8, 1)
    each = [bdris.Channels(H, None, [[0.0]], 0 * H, None, bobs=4) for H in links]
    best = np.log2(1 + 30 * (abs(links) ** 2).reshape(20, 4, 2).sum(axis=2).max(axis=1))
    np.testing.assert_allclose([bdris.solve(c, 30, noise=1).secrecy_rate for c in each], best, 1e-6)
    fading = bdris.solve(bdris.Fading(each), 30, noise=1)
    np.testing.assert_allclose(fading.rates_by_channel, best, 1e-6)


def test_against_maximize_on_the_exact_manifolds():
    channels = bdris.Channels(**random_links(0, 3, 2, 2, 4), bobs=2)

    def objective(W, Theta):
        return bdris.differentiable_rates(channels, W[:, :2], Theta, V=W[:, 2], noise=1).advantage

    ours = bdris.solve(channels, **UNIT, artificial_noise=1)
    sizes = {"transmit_antennas": 3, "streams": 3, "elements": 4}
    other = bdris.maximize(objective, **sizes, start=ours, starts=2)
    assert ours.secrecy_rate == pytest.approx(other.value, abs=1e-5)


def test_estimation_error_is_noise_at_each_receiver_by_itself():
    rng, channels = np.random.default_rng(0), bdris.Channels(**random_links(0), bobs=[2, 1], eves=2)
    W, Theta = gaussian(rng, 4, 2), random_surface(rng, 6, 1)
    variances = dict(zip(LINKS, (0.1, 0.2, 0.05, 0.3, 0.15), strict=True))
    general = {
        name: bdris.Kronecker(variance * np.eye(len(H)), np.eye(H.shape[1]))
        for name, variance in variances.items()
        for H in [getattr(channels, name)]
    }
    a, b = (bdris.evaluate(channels, W, Theta, noise=1, csi_error=e) for e in (variances, general))
    assert a == pytest.approx(b)
    channels = bdris.Channels(**random_links(0, 4, 3, 2, 6), bobs=[2, 1], eves=2)
    a, b = (bdris.solve(channels, **UNIT, csi_error=e, starts=1) for e in (variances, general))
    assert (b.converged, b.secrecy_rate) == (True, pytest.approx(a.secrecy_rate, abs=2e-3))


def test_a_receiver_at_each_place():
    both = bdris.Scenario(**SIZES, **PLACES).draw(3)
    first = bdris.Scenario(**SIZES).draw(3)
    assert (both.antennas_by_bob, both.antennas_by_eve) == ((2, 2), (1, 1))
    np.testing.assert_array_equal(both.H_ib[:2], first.H_ib)
    np.testing.assert_array_equal(both.H_ae[:1], first.H_ae)
    near = bdris.Scenario(**SIZES, **PLACES, rician_factor=np.inf).draw()
    distances = np.hypot([5, 2], [2, 1]).repeat(2)
    assert abs(near.H_ib[:, 0]) ** 2 == pytest.approx(1e-3 * distances**-2.5)
    assert bdris.Scenario(eve=[]).draw().eves == 0


def test_schemes_are_ordered_for_a_network_too():
    channels = bdris.Scenario(**SIZES, **PLACES).draw(0)
    outcomes = bdris.compare(channels, power=100, groups=2, artificial_noise=1, streams=1)
    assert "AO-FC" not in outcomes
    rates = [outcomes[name].secrecy_rate for name in ("UPPER-FC", "FC", "GC", "D-RIS")]
    assert np.diff([outcomes["FC"].upper_bound, *rates]).max() < 1e-4
    drawn = outcomes["R-FC"]
    expected = margins(channels, drawn.W, drawn.V, drawn.Theta, 1e-7, 1e-7)
    assert drawn.secrecy_rates == pytest.approx(expected)


@pytest.mark.parametrize(
    ("receivers", "arguments", "message"),
    [
        ({"bobs": 2}, {}, "3 rows of H_ib do not divide among bobs = 2"),
        ({"eves": [1, 2]}, {}, "adds up to 3 antennas, but H_ie has 2 rows"),
        ({"bobs": [3, 0]}, {}, "Each entry of bobs"),
        ({"eves": 0}, {}, "eves must be a whole number of at least 1"),
        ({"bobs": [2, 1]}, {"streams": 2}, "the Bob with fewest antennas"),
        ({"bobs": 3}, {"weights": [1, 2]}, "2 entries, but the channels have 3 Bobs"),
        ({"bobs": 3}, {"weights": [1, 0, 1]}, "must be positive"),
        ({}, {"objective": "max"}, "Choose from sum, min"),
        ({}, {"artificial_noise": 0.5}, "whole number"),
        ({}, {"artificial_noise": 5}, "counts columns"),
        ({"bobs": 3}, {"method": "p-prcgd"}, "does not take several Bobs"),
        ({}, {"method": "ao", "artificial_noise": 1}, "does not take artificial_noise"),
        ({}, {"eve_draws": 10}, "needs a csi_error"),
    ],
)
def test_mistakes_are_named(receivers, arguments, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.solve(bdris.Channels(**random_links(0), **receivers), **arguments)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_from_the_command_to_a_file_and_back(cli, tmp_path, suffix):
    np.savez(tmp_path / "c.npz", **random_links(0))
    out, plot = tmp_path / f"r{suffix}", tmp_path / "r.png"
    flags = "--bobs 2,1 --eves 2 --objective min --weights 1,2 --artificial-noise 1 --noise 1W"
    command = ("solve", tmp_path / "c.npz", *flags.split())
    status, output, _ = cli(*command, "--out", out, "--plot", plot)
    assert (status, "Bobs 2 + 1, 2 Eves with 1 each" in output, plot.exists()) == (0, True, True)
    (stored,) = bdris.load_results(out)
    assert_sound_network(stored)
    assert (stored.channels.bobs, stored.settings.weights) == ((2, 1), (1, 2))
    again = bdris.solve(
        stored.channels, **UNIT, objective="min", weights=[1, 2], artificial_noise=1
    )
    np.testing.assert_array_equal(stored.V, again.V)
    for flag in ("--start", "--surface"):
        (entry,) = json.loads(cli(*command, flag, out, "--json")[1])["results"]
        assert entry["secrecy_rates"] == pytest.approx(stored.secrecy_rates, abs=1e-3)


def test_a_study_of_a_network(tmp_path):
    study = {"schemes": ["FC"], "realizations": 1, "scenario": SIZES | PLACES}
    study |= {"solver": {"streams": 1, "power": "20dBW", "weights": (1, 2)}}
    study |= {"vary": {"artificial_noise": [0, 1], "objective": ["sum", "min"]}}
    table = bdris.sweep(study, tmp_path, jobs=1, progress=False)
    row = table.rows[-1]
    channels = bdris.Scenario(**SIZES, **PLACES).draw(row["channel_seed"])
    given = {"streams": 1, "weights": (1, 2), "artificial_noise": 1, "objective": "min"}
    result = bdris.solve(channels, 100, **given, seed=row["solver_seed"])
    assert [row["secrecy_rate_1"], row["secrecy_rate_2"]] == list(result.secrecy_rates)
    assert table.samples("FC", "secrecy_rate_2")[-1] == result.secrecy_rates[1]
    assert bdris.sweep(study, tmp_path, progress=False).rows == table.rows


def test_eves_who_collude_are_one_eve():
    channels = bdris.Channels(**random_links(1, 2, 2, 3, 4), eves=3)
    alone, pooled = (
        bdris.solve(c, **UNIT).secrecy_rate for c in (channels, replace(channels, eves=1))
    )
    assert pooled == bdris.solve(bdris.Channels(**random_links(1, 2, 2, 3, 4)), **UNIT).secrecy_rate
    assert alone > pooled + 0.01


@pytest.mark.parametrize("seed", range(4))
def test_a_network_without_any_secrecy_says_zero_and_has_converged(seed):
    links = random_links(seed, 1, 3, 3, 2)
    channels = bdris.Channels(**links | {"H_ae": 30 * links["H_ae"]}, bobs=3, eves=3)
    result = bdris.solve(channels, 1e-3, noise=1)
    assert (result.secrecy_rate, result.converged) == (0, True)
