"""Going on from a design, keeping a surface, the least power, drawn Eves, one's own objective."""

from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from support import (
    LINKS,
    UNIT,
    assert_on_constraints,
    assert_sound,
    gaussian,
    load_case,
    random_links,
    random_surface,
    systems,
)

import pymanopt_bdris as bdris
from pymanopt_bdris.model.error_noise import draw_eves_errors


def moved(channels, share, rng):
    links = {name: getattr(channels, name) for name in LINKS}
    changes = {k: share * abs(H).mean() * gaussian(rng, *H.shape) for k, H in links.items()}
    return replace(channels, **{name: H + changes[name] for name, H in links.items()})


@pytest.mark.parametrize("name", ["paper-fully", "paper-group", "paper-192", "ray-traced"])
@pytest.mark.parametrize("as_matrices", [False, True])
def test_a_moving_channel_is_tracked_in_small_moves(name, as_matrices):
    (channels, settings, _), rng = load_case(name), np.random.default_rng(0)
    last = bdris.solve(channels, **settings)
    for _ in range(4):
        channels = moved(channels, 0.002, rng)
        start = (last.W, last.Theta) if as_matrices else last
        warm, cold = (bdris.solve(channels, **settings, start=s) for s in (start, None))
        assert_sound(warm)
        assert (warm.converged, warm.secrecy_rate > cold.secrecy_rate - 1e-5) == (True, True)
        assert warm.history["secrecy_rate"][0] > warm.secrecy_rate - 0.01
        assert np.linalg.norm(warm.Theta - last.Theta) < 0.1
        assert np.linalg.norm(warm.W - last.W) < 0.05 * np.linalg.norm(last.W)
        last = warm
    assert last.surface.core.shape[-1] <= 8


def test_a_surface_of_full_rank_is_followed_too(small):
    dense = bdris.solve(small, method="p-prcgd", tuned=False, streams=1)
    assert np.linalg.matrix_rank(dense.Theta - np.eye(12)) == 12
    result = bdris.solve(moved(small, 0.002, np.random.default_rng(0)), start=dense)
    assert np.linalg.norm(result.Theta - dense.Theta) < 0.05
    assert_sound(result)


@pytest.mark.parametrize("method", ["p-prcgd", "ao"])
def test_the_papers_methods_take_a_start(small, method):
    best = bdris.solve(small, groups=2)
    history = bdris.solve(small, groups=2, method=method, start=best).history["secrecy_rate"]
    assert history[[0, -1]] == pytest.approx(best.secrecy_rate, abs=1e-5)


def test_a_stream_that_was_off_is_lit_once_it_pays():
    channels = bdris.Scenario().draw(0)
    weak = bdris.solve(channels)
    assert not weak.W[:, 1].any()
    strong = bdris.solve(channels, "20dBW", start=weak)
    assert strong.secrecy_rate == pytest.approx(bdris.solve(channels, "20dBW").secrecy_rate)
    assert strong.secrecy_rate > bdris.solve(channels, "20dBW", streams=1).secrecy_rate + 1


def test_other_starts_are_made_only_when_asked_for():
    channels, runs = bdris.Channels(**random_links(0), bobs=3), []
    one_user = (np.eye(4, 3) * [1, 0, 0], np.eye(6))
    stuck = bdris.solve(channels, **UNIT, start=one_user, callback=lambda p: runs.append(p.run))
    assert set(runs) == {0}
    freed = bdris.solve(channels, **UNIT, start=one_user, starts=2)
    assert freed.secrecy_rate > stuck.secrecy_rate + 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": np.eye(5, 2)}, "an earlier result"),
        ({"start": (np.eye(4, 2), np.eye(12))}, "W is 4x2"),
        ({"start": (np.eye(5, 2), np.eye(12)), "streams": 1}, "2 columns in W"),
        ({"start": (np.zeros((5, 2)), np.eye(12))}, "is zero"),
        ({"start": (np.eye(5, 2), np.eye(12)[::-1]), "groups": 2}, "does not fit groups = 2"),
        ({"surface": np.eye(3)}, "expected 12x12"),
        ({"surface": 3 * np.eye(12)}, "not passive"),
        ({"surface": np.eye(12), "method": "ao"}, "does not take a fixed surface"),
        ({"target_rate": 50}, "out of reach"),
    ],
)
def test_mistakes_are_named(small, arguments, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.solve(small, **arguments)


@pytest.mark.parametrize("gain", [1, 0.7])
def test_a_given_surface_against_the_generalised_eigenvalue(gain):
    channels = bdris.Channels(**random_links(0, Nb=1))
    Theta = gain * random_surface(np.random.default_rng(0), 6, 2)
    result = bdris.solve(channels, **UNIT, surface=Theta)
    Z = Theta @ channels.H_ai
    bob, eve = channels.H_ab + channels.H_ib @ Z, channels.H_ae + channels.H_ie @ Z
    pencil = (np.eye(4) + H.conj().T @ H for H in (bob, eve))
    assert result.secrecy_rate == pytest.approx(np.log2(scipy.linalg.eigvalsh(*pencil)[-1]))
    assert result.upper_bound == pytest.approx(np.log2(1 + np.linalg.norm(bob) ** 2))
    np.testing.assert_allclose(result.Theta, Theta, atol=1e-15)
    if gain < 1:
        with pytest.raises(bdris.InputError, match="lossy"):
            result.susceptance()


def test_the_least_power_against_a_closed_form():
    """One antenna at each end: the best gain is (|h| + |f| |a|)^2."""
    links = random_links(0, 1, 1, 0, 8)
    gain = (
        abs(links["H_ab"].item()) + np.linalg.norm(links["H_ib"]) * np.linalg.norm(links["H_ai"])
    ) ** 2
    result = bdris.solve(bdris.Channels(**links), "60dBW", noise=1, target_rate=3)
    assert result.power == pytest.approx(7 / gain, rel=1e-4)
    assert 3 <= result.secrecy_rate < 3.0001


def test_the_least_power_in_a_study(tmp_path):
    study = {"schemes": ["FC", "D-RIS"], "realizations": 1, "solver": {"power": "40dBW"}}
    study |= {"scenario": {"elements": 8, "rician_factor": 0}, "vary": {"target_rate": [1, 4]}}
    table = bdris.sweep(study, tmp_path, jobs=1, progress=False)
    assert table.samples("D-RIS").ravel() == pytest.approx([1, 4], abs=1e-4)
    assert (table.samples("FC", "power_used_dbw") < table.samples("D-RIS", "power_used_dbw")).all()


def test_drawn_errors_have_the_covariance_of_the_real_ones():
    rng, c = np.random.default_rng(0), bdris.Channels(**random_links(0, 3, 1, 2, 5))
    errors, Theta, count = (
        {"H_ae": 0.3, "H_ai": 0.2, "H_ie": 0.4},
        random_surface(rng, 5, 1),
        40_000,
    )
    E = {k: v**0.5 * gaussian(rng, count, *getattr(c, k).shape) for k, v in errors.items()}
    real = E["H_ae"] + (c.H_ie + E["H_ie"]) @ Theta @ (c.H_ai + E["H_ai"]) - c.H_ie @ Theta @ c.H_ai
    drawn = draw_eves_errors(c, errors, count)
    a, b = (np.cov(each.reshape(count, -1).T) for each in (real, drawn))
    assert abs(a - b).max() < 0.04 * abs(a).max()


def test_a_design_for_drawn_eves_delivers_what_it_promises():
    channels, settings, _ = load_case("correlated-rayleigh")
    known = {key: settings[key] for key in ("noise_bob", "noise_eve")}
    known["csi_error"] = {"H_ae": "10%", "H_ie": "10%"}

    def promised_and_delivered(**more):
        result = bdris.solve(channels, **settings | known, **more)
        drawn = bdris.simulate(channels, result.W, result.Theta, V=result.V, **known, draws=500)
        return result.secrecy_rate, drawn.mean

    naive = promised_and_delivered()
    robust = promised_and_delivered(eve_draws=50, artificial_noise=2, starts=1)
    assert naive[0] > naive[1] + 2
    assert robust[0] == pytest.approx(robust[1], abs=0.1)
    assert robust[1] > naive[1] + 1


def sum_rate(Y, _):
    received = anp.real(Y * anp.conj(Y))
    total = 1 + anp.sum(received, axis=1)
    return anp.sum(anp.log2(total / (total - anp.diag(received))))


@pytest.mark.parametrize("groups", [1, 3, 6])
def test_an_objective_of_the_signals_against_the_compiled_one(groups):
    channels = bdris.Channels(**random_links(0, Nb=2, Ne=0), bobs=2)
    own = bdris.maximize(sum_rate, channels=channels, streams=2, groups=groups, power=2)
    assert own.converged
    assert own.value == pytest.approx(bdris.solve(channels, 2, noise=1, groups=groups).secrecy_rate)
    Y = (channels.H_ab + channels.H_ib @ own.Theta @ channels.H_ai) @ own.W
    assert own.value == pytest.approx(sum_rate(Y, None))
    assert_on_constraints(own.W, own.Theta, 2, groups)


def test_an_objective_of_the_signals_in_any_unit_and_at_any_size():
    links = {name: 1e-4 * H for name, H in random_links(0, 1, 1, 1, 20_000).items()}
    best = bdris.maximize(
        lambda bob, eve: anp.sum(abs(eve) ** 2), channels=bdris.Channels(**links), streams=1
    )
    amplitude = abs(links["H_ae"].item()) + np.linalg.norm(links["H_ie"]) * np.linalg.norm(
        links["H_ai"]
    )
    assert best.value == pytest.approx(amplitude**2, rel=1e-6)


@pytest.mark.parametrize("compact", [False, True])
def test_maximize_goes_on_from_a_start(compact):
    c = bdris.Channels(**random_links(0, Nb=2, Ne=0), bobs=2)
    start = bdris.solve(c, noise=1)
    if compact:
        found = bdris.maximize(sum_rate, channels=c, streams=2, start=start)
    else:
        found = bdris.maximize(
            lambda W, Theta: sum_rate((c.H_ab + c.H_ib @ Theta @ c.H_ai) @ W, None),
            transmit_antennas=4, elements=6, streams=2, start=(start.W, start.Theta),
        )  # fmt: skip
    assert found.history[[0, -1]] == pytest.approx(start.secrecy_rate)
    assert found.converged


def test_an_objective_is_of_one_kind_or_the_other(small):
    for sizes in ({}, {"channels": small, "elements": 12}):
        with pytest.raises(bdris.InputError, match="or else channels"):
            bdris.maximize(sum_rate, streams=3, **sizes)
    with pytest.raises(bdris.InputError, match=r"anp\.conj"):
        bdris.maximize(lambda Y, _: anp.sum(anp.real(Y * Y.conj())), channels=small, streams=1)


@pytest.mark.parametrize("name", ["high-snr", "rayleigh-4-streams", "correlated-rayleigh"])
def test_following_a_moving_channel_takes_under_half_the_steps(name):
    (channels, settings, _), rng = load_case(name), np.random.default_rng(0)
    before = bdris.solve(channels, **settings)
    links = (getattr(channels, link) for link in LINKS)
    moved = bdris.Channels(*(H + 0.01 * abs(H).mean() * gaussian(rng, *H.shape) for H in links))
    warm, cold = bdris.solve(moved, **settings, start=before), bdris.solve(moved, **settings)
    assert warm.secrecy_rate > cold.secrecy_rate - 1e-5
    assert len(warm.history["secrecy_rate"]) < len(cold.history["secrecy_rate"]) / 2


@given(systems())
def test_going_on_from_a_result_never_loses(system):
    channels, settings = system
    result = bdris.solve(channels, **settings)
    assert bdris.solve(channels, **settings, start=result).secrecy_rate > result.secrecy_rate - 1e-6
