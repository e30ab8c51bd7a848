"""An Eve who cancels, the worst one in a ball, and an outage: by formulas and by Monte Carlo."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import ncx2
from support import (
    DATA,
    LINKS,
    UNIT,
    assert_sound_network,
    assert_within_limits,
    gaussian,
    margins,
    random_links,
    random_surface,
    seeds,
)

import pymanopt_bdris as bdris

SIZES = {"transmit_antennas": 4, "bob_antennas": 2, "bobs": 2, "eve_antennas": 1, "elements": 8}
HERS, NOISE = ("H_ae", "H_ie"), {"noise": 1e-7}
GAUSSIAN = dict.fromkeys(HERS, "10%")


def draw(seed=0, **changes):
    return bdris.Scenario(**SIZES | changes, rician_factor=0).draw(seed)


def ball(delta):
    return dict.fromkeys(HERS, bdris.Bounded(delta))


@pytest.mark.parametrize("path", sorted(DATA.glob("cases/eves/*")), ids=lambda path: path.stem)
def test_reference_cases(path):
    case = {key: x if x.ndim else x.item() for key, x in np.load(path).items()}
    channels = bdris.Channels(*map(case.pop, LINKS), bobs=case.pop("bobs"))
    if "bounded" in case:
        case["csi_error"] = ball(case.pop("bounded"))
    if "outage" in case:
        case["csi_error"] = {link: case.pop(f"variance{link[1:]}") for link in HERS}
    best, result = case.pop("best_known_value"), bdris.solve(channels, **case)
    assert result.converged and result.secrecy_rate == pytest.approx(best, rel=0.007)
    assert result.is_proved is (True if "ball" in path.stem else None)
    if "csi_error" not in case:
        assert_sound_network(result)


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ({"bob_antennas": 7, "bobs": 7, "transmit_antennas": 8}, {"starts": 2}),
        (
            {"bob_antennas": 4, "eve_antennas": 3, "eves": [1, 2]},
            {"artificial_noise": 1, "starts": 2},
        ),
        ({"subcarriers": 3}, {"starts": 2}),
        ({}, {"minimize": "power", "at_least": {"secrecy_rates": 2}}),
        ({}, {"hardware": bdris.Hardware("tree", bdris.States(bits=1)), "starts": 1}),
    ],
)
def test_a_design_for_an_eve_who_cancels_holds_against_her(scenario, options):
    channels = draw(**scenario)
    hard, kind = (bdris.solve(channels, 1e3, eve_cancels=x, **options) for x in (True, False))
    assert_within_limits(hard)
    left = bdris.evaluate(channels, kind.W, kind.Theta, V=kind.V, eve_cancels=True, **NOISE)
    assert hard.converged and left.secrecy_rate <= min(hard.secrecy_rate, kind.secrecy_rate) + 1e-3
    assert f"If she cancels them, {left.secrecy_rate:.4f} bits/s/Hz are left" in str(kind)
    assert "Eve: cancels the other messages" in str(hard)


@given(seeds, st.integers(1, 3), st.floats(1e-4, 2), st.integers(-4, 6))
def test_the_worst_case_of_one_stream_against_its_formula(seed, antennas, delta, decades):
    rng, c = np.random.default_rng(seed), bdris.Channels(**random_links(seed, Ne=antennas))
    w, Theta = gaussian(rng, 4, 1) * 10.0**decades, random_surface(rng, 6, 2)
    signals = (c.H_ae + c.H_ie @ Theta @ c.H_ai) @ w, c.H_ae, w, c.H_ie, c.H_ai @ w
    known, direct, sent, reflected, leaving = map(np.linalg.norm, signals)
    amplitude = known + delta**0.5 * (direct * sent + reflected * leaving)
    found = bdris.evaluate(c, w, Theta, noise=1, csi_error=ball(delta))
    assert found.is_proved and found.rate_eve == pytest.approx(np.log1p(amplitude**2) / np.log(2))


@pytest.mark.parametrize(("seed", "power"), [(0, 1), (1, 30), (2, 1e3)])
def test_no_independent_search_finds_a_worse_eve(seed, power):
    rng, c = np.random.default_rng(seed), bdris.Channels(**random_links(seed, Nt=3, M=3))
    result = bdris.solve(c, power, noise=1, csi_error=ball(0.05), artificial_noise=1, starts=1)
    design, radii = (
        (result.W, result.V, result.Theta),
        0.05**0.5 * np.linalg.norm([c.H_ae, c.H_ie], axis=(1, 2)),
    )

    def rate(x):
        errors = x.view(complex).reshape(2, 2, 3)
        errors = errors * np.sinc(np.linalg.norm(errors, axis=(1, 2), keepdims=True) / np.pi)
        H = c.H_ae + radii[0] * errors[0] + (c.H_ie + radii[1] * errors[1]) @ design[2] @ c.H_ai
        heard, jammed = (H @ each @ each.conj().T @ H.conj().T for each in design[:2])
        return -np.linalg.slogdet(np.eye(2) + np.linalg.solve(np.eye(2) + jammed, heard))[1]

    worst = max(-minimize(rate, rng.normal(size=24) / 3).fun for _ in range(3)) / np.log(2)
    assert worst - 1e-5 < result.rate_eve < worst + 0.05


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ({"eve_antennas": 3, "eves": [2, 1]}, {"eve_cancels": True, "group_size": 1}),
        ({"bobs": 1}, {"reciprocal": False, "groups": 2}),
        ({"bob_sectors": [0, 1], "eve_sectors": [1], "elements": 4}, {"eve_cancels": True}),
        ({"bobs": 1, "subcarriers": 2}, {"streams": 1}),
        ({"bobs": 1}, {"streams": 1, "hardware": bdris.Hardware("tree", bdris.Varactor())}),
    ],
)
def test_the_worst_channels_lie_in_the_ball_and_give_the_rate(scenario, options):
    channels = draw(**scenario)
    result = bdris.solve(channels, 1e3, csi_error=ball("2%"), starts=1, **options)
    given = {"V": result.V, "eve_cancels": result.settings.eve_cancels} | NOISE
    for bob, worst in enumerate(result.worst_channels):
        found = bdris.evaluate(worst, result.W, result.surface, **given)
        assert found.secrecy_rates[bob] == pytest.approx(result.secrecy_rates[bob], abs=1e-6)
        for true, known in ((getattr(x, link) for x in (worst, channels)) for link in HERS):
            sizes = np.linalg.norm([true - known, known], axis=(-2, -1)) ** 2
            assert (sizes[0] <= 0.02 * (1 + 1e-9) * sizes[1]).all()
    drawn = bdris.simulate(
        channels, result.W, result.surface, csi_error=ball(0.02), draws=30, **given
    )
    assert drawn.secrecy_rate.min() >= result.secrecy_rate > 1


@pytest.mark.parametrize("outage", [0.01, 0.3])
def test_an_outage_against_the_noncentral_chi_square(outage):
    c, variances = bdris.Channels(**random_links(0, Nb=1)), {"H_ae": 0.1, "H_ie": 0.01}
    result = bdris.solve(c, **UNIT, csi_error=variances, outage=outage)
    W, heard = result.W, (c.H_ae + c.H_ie @ result.Theta @ c.H_ai) @ result.W
    spread = (0.1 * np.linalg.norm(W) ** 2 + 0.01 * np.linalg.norm(c.H_ai @ W) ** 2) / 2
    law = ncx2(4, np.linalg.norm(heard) ** 2 / spread, scale=spread)
    assert abs(result.rate_eve - np.log2(1 + law.isf(outage))) < 4 * result.sampling_error
    # The standard error of a quantile is that of the share, over the density.
    density = law.pdf(law.isf(outage)) * (1 + law.isf(outage)) * np.log(2)
    draws = max(40_000, 1000 / outage)
    expected = (outage * (1 - outage) / draws) ** 0.5 / density
    assert result.sampling_error == pytest.approx(expected, rel=0.4)
    assert result.secrecy_outage(result.secrecy_rate) == pytest.approx(outage, rel=0.15)


@pytest.mark.parametrize(
    "scenario",
    [{}, {"eve": [(45, 0), (48, 6)]}, {"surface_correlation": 0.7}, {"eve_sectors": [1]}],
)
def test_an_unknown_eve_against_fresh_draws_of_the_scenario(scenario):
    scenario = bdris.Scenario(**SIZES | {"bobs": 1, "bob_antennas": 1, "elements": 4} | scenario)
    known = scenario.with_unknown_eve(3)
    result = bdris.solve(**known, power=1e4, outage=0.2, artificial_noise=2, starts=1)
    np.testing.assert_array_equal(known["channels"].H_ib, scenario.draw(3).H_ib)
    assert result.secrecy_rate > 1 and "Secret 80% of the time" in str(result)

    def rate(seed):
        hers = {link: each for link, each in vars(scenario.draw(seed)).items() if link in HERS}
        true = bdris.Channels(**vars(known["channels"]) | hers)
        return bdris.evaluate(true, result.W, result.Theta, V=result.V, **NOISE).secrecy_rate

    assert np.mean([rate(n) < result.secrecy_rate for n in range(300)]) == pytest.approx(
        0.2, abs=0.07
    )


@pytest.mark.parametrize(
    "harder",
    [
        [{}, *({"csi_error": ball(delta)} for delta in (1e-9, 1e-3, 0.1, 10))],
        [{"csi_error": GAUSSIAN, "outage": p} for p in (0.5, 0.1, 0.01)],
    ],
)
@given(seeds, st.sampled_from([1e-3, 1e3, 1e7]))
@settings(max_examples=3)
def test_a_larger_ball_or_a_smaller_outage_never_gives_more(harder, seed, power):
    channels = draw(seed, bobs=1)
    rates = [bdris.solve(channels, power, streams=1, **each).secrecy_rate for each in harder]
    assert np.diff(rates).max() <= 1e-4 * rates[0] and rates[-1] < rates[0]
    assert harder[0] or rates[1] == pytest.approx(rates[0], rel=2e-3)


@pytest.mark.parametrize(
    "eve",
    [
        {"csi_error": GAUSSIAN, "outage": 0.01, "artificial_noise": 2},
        {"csi_error": GAUSSIAN, "outage": 0.1, "eve_cancels": True, "artificial_noise": 1},
        {"csi_error": ball(0.02), "eve_cancels": True},
        {"csi_error": ball(0.02), "artificial_noise": 1},
    ],
)
def test_the_least_power_that_stays_secret(eve):
    channels = draw(bobs=1 + ("eve_cancels" in eve))
    asked = {"minimize": "power", "at_least": {"secrecy_rates": 1.5}, "streams": 1, "starts": 2}
    result = bdris.solve(channels, 1e4, **eve, **asked)
    assert result.converged and result.binding["secrecy_rates"].all()
    judged = {key: eve[key] for key in eve.keys() - {"artificial_noise"}}
    found = bdris.evaluate(channels, result.W, result.Theta, V=result.V, **judged, **NOISE)
    assert (
        found.secrecy_rates == pytest.approx(result.secrecy_rates)
        and min(found.secrecy_rates) >= 1.5
    )
    most = bdris.solve(channels, result.power, objective="min", streams=1, starts=2, **eve)
    assert most.secrecy_rate == pytest.approx(1.5, rel=0.02)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda: {"csi_error": ball(-1)}, "delta of Bounded"),
        (lambda: {"csi_error": bdris.Bounded(0.1)}, "on H_ai is not supported"),
        (lambda: {"csi_error": ball(0.1) | {"H_ai": "1%"}}, "random error on H_ai"),
        (lambda: {"csi_error": ball(0.1), "outage": 0.1}, "does not go with outage"),
        (lambda: {"csi_error": ball(0.1), "method": "ao"}, "a Bounded error"),
        (lambda: {"outage": 0.1}, "needs a csi_error"),
        (lambda: {"csi_error": 0.1, "outage": 5}, "probability"),
        (lambda: {"csi_error": 0.1, "outage": 0}, "probability"),
        (lambda: {"csi_error": 0.1, "outage": 0.01, "eve_draws": 200}, "eve_draws=1000 or more"),
        (lambda: {"csi_error": 0.1, "outage": 1e-6}, "too small"),
        (lambda: {"eve_cancels": "yes"}, "eve_cancels"),
    ],
)
def test_what_makes_no_sense_is_refused(small, given, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.solve(small, **given())


@pytest.mark.parametrize("is_frozen", [False, True])
def test_result_files_know_them(tmp_path, is_frozen):
    eves = {"csi_error": ball(0.02), "eve_cancels": True}, {"csi_error": GAUSSIAN, "outage": 0.1}
    path = (DATA / "format-5" if is_frozen else tmp_path) / "eves.mat"
    if not is_frozen:
        bdris.save_results(path, [bdris.solve(draw(), 1e3, starts=1, **each) for each in eves])
    worst, likely = loaded = bdris.load_results(path)
    for result, eve in zip(loaded, eves, strict=True):
        assert {key: getattr(result.settings, key) for key in eve} == eve
        again = bdris.evaluate(result.channels, result.W, result.Theta, **eve, **NOISE)
        assert again.secrecy_rate == pytest.approx(result.secrecy_rate, rel=1e-9)
    first = margins(worst.worst_channels[0], worst.W, worst.V, worst.Theta, 1e-7, 1e-7, True)[0]
    assert worst.is_proved and first == pytest.approx(worst.secrecy_rates[0])
    assert 0 < likely.sampling_error < 0.05


@pytest.mark.parametrize(
    "eve",
    [{"csi_error": {"H_ie": bdris.Bounded(0.05)}}, {"csi_error": {"H_ie": "5%"}, "outage": 0.2}],
)
def test_every_scheme_on_a_band_meets_the_same_eve(eve):
    """Without a surface, nothing reaches her through the link that is in doubt."""
    band, schemes = draw(bobs=1, bob_antennas=1, subcarriers=2), ["FC", "D-RIS", "R-FC", "WO-RIS"]
    hard, kind = (bdris.compare(band, schemes, power=1e3, **each) for each in (eve, {}))
    assert hard["WO-RIS"].secrecy_rate == pytest.approx(kind["WO-RIS"].secrecy_rate)
    assert all(hard[name].secrecy_rate < kind[name].secrecy_rate for name in schemes[:3])
    assert hard["R-FC"].secrecy_rate < hard["D-RIS"].secrecy_rate < hard["FC"].secrecy_rate


@pytest.mark.parametrize(
    ("eve", "options"),
    [
        ({"eve_cancels": True}, {}),
        ({"eve_cancels": True}, {"hardware": bdris.Hardware("tree", bdris.States(bits=1))}),
        ({"csi_error": ball("5%")}, {"artificial_noise": 1}),
        ({"csi_error": GAUSSIAN, "outage": 0.05}, {"artificial_noise": 1}),
    ],
)
def test_a_design_for_a_hard_eve_clearly_beats_one_that_ignores_her(eve, options):
    channels = draw(eve_antennas=2, transmit_antennas=3)
    hard, kind = (bdris.solve(channels, 1e4, **options, **each, starts=3) for each in (eve, {}))
    left = bdris.evaluate(channels, kind.W, kind.Theta, V=kind.V, **NOISE, **eve)
    assert hard.secrecy_rate > 1.05 * left.secrecy_rate
