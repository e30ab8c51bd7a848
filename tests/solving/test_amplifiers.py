"""Active surfaces: against closed forms, a simulation of their noise, and the model written out."""

import shutil
from dataclasses import replace

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DATA, assert_of_its_kind, assert_within_limits, gaussian, random_links, seeds

import pymanopt_bdris as bdris
from pymanopt_bdris import Amplifiers

SIZES = {"transmit_antennas": 3, "bob_antennas": 2, "eve_antennas": 1, "elements": 8}
OWN, SHARED = Amplifiers("-60dBm", "10dBm"), Amplifiers("-60dBm")
FEW = Amplifiers("-60dBm", "10dBm", max_gain="30dB", elements=4)
FROZEN = DATA / "format-5"


def draw(**changes):
    return bdris.Scenario(**SIZES | changes, rician_factor=1).draw(0)


@settings(max_examples=8)
@given(seeds, st.sampled_from([1, 5, 60]), *[st.integers(-10, 0)] * 2, st.integers(-4, 4))
def test_one_antenna_at_each_end_has_a_closed_form(seed, elements, noise, own, budget):
    links = bdris.Channels(**random_links(seed, 1, 1, 0, elements))
    channels, noise, own, budget = (
        replace(links, H_ab=0 * links.H_ab),
        10.0**noise,
        10.0**own,
        10.0**budget,
    )
    into, out = abs(links.H_ai[:, 0]) ** 2 / own, abs(links.H_ib[0]) ** 2 * budget / noise
    given = {"noise": noise, "amplifiers": Amplifiers(own, budget)}
    for kind, snr in [
        ({"group_size": 1}, (into * out / (into + out + 1)).sum()),
        ({"reciprocal": False}, into.sum() * out.sum() / (into.sum() + out.sum() + 1)),
    ]:
        result = bdris.solve(channels, **given, **kind)
        assert result.converged and result.value == pytest.approx(np.log2(1 + snr), rel=2e-4)
        assert (
            result.value <= result.upper_bound <= np.log2(1 + min(into.sum(), 2 * out.sum())) + 1e-9
        )


def test_the_noise_against_a_simulation_of_the_signals():
    c, rng, draws = draw(bob_antennas=1, probe=[(48, 3)]), np.random.default_rng(0), 100_000
    result = bdris.solve(c, group_size=2, amplifiers=Amplifiers("-40dBm", "10dBm", elements=6))
    symbols, noise = gaussian(rng, 1, draws), gaussian(rng, 8, draws) * (np.arange(8) < 6)[:, None]
    symbols, noise = symbols / symbols.std(), 1e-7**0.5 * noise / noise[:6].std()
    leaving = result.Theta @ (c.H_ai @ (sent := result.W @ symbols) + noise)

    def rate(direct, reflected):
        heard = (direct @ sent + reflected @ leaving)[0]
        disturbance = heard - np.vdot(symbols, heard) / draws * symbols[0]
        return np.log2((heard.var() + 1e-7) / (disturbance.var() + 1e-7))

    simulated = rate(c.H_ab, c.H_ib), rate(c.H_ae, c.H_ie)
    assert (result.rate_bob, result.rate_eve) == pytest.approx(simulated, abs=0.01)
    assert result.surface_power == pytest.approx(leaving[:6].var(axis=1).sum(), rel=0.01)
    assert result.quantities["received"] == pytest.approx(
        (c.H_ap @ sent + c.H_ip @ leaving).var(), rel=0.01
    )
    with pytest.warns(bdris.InputWarning, match="unless you give `amplifiers`"):
        assert (
            bdris.evaluate(c, result.W, result.surface, noise=1e-7).rate_bob > result.rate_bob + 0.1
        )


@pytest.mark.parametrize(
    ("scenario", "arguments"),
    [
        ({"elements": 40}, {"amplifiers": SHARED, "artificial_noise": 1}),
        (
            {"elements": 40},
            {"amplifiers": replace(FEW, elements=20), "groups": 2, "reciprocal": False},
        ),
        (
            {"bobs": 2, "eve_antennas": 2, "eves": 2},
            {"groups": 2, "objective": "min", "eve_cancels": True},
        ),
        ({"bobs": 2, "bob_sectors": [0, 1]}, {"amplifiers": FEW, "group_size": 1}),
        ({"subcarriers": 3, "paths": 2}, {"groups": 4, "at_most": {"antenna_powers": 0.2}}),
        ({"fading_draws": 3}, {"amplifiers": SHARED, "groups": 8, "streams": 1}),
        ({"probe": [(48, 3)]}, {"at_most": {"received": "-65dBm"}, "groups": 2}),
        ({}, {"maximize": "efficiency", "static_power": 0.1, "power_efficiency": 0.4}),
        ({}, {"amplifiers": SHARED, "target_rate": 2}),
        ({"bobs": 2}, {"amplifiers": SHARED, "max_time": 1e-9}),
        (
            {},
            {
                "quantities": {"f": lambda d: anp.sum(abs(d.Theta) ** 2)},
                "at_most": {"f": 900},
                "groups": 8,
            },
        ),
    ],
)
def test_a_design_is_what_it_says_it_is(scenario, arguments):
    result = bdris.solve(draw(**scenario), **{"amplifiers": OWN, "starts": 2} | arguments)
    assert_of_its_kind(result)
    assert_within_limits(result)
    assert result.converged != ("max_time" in arguments) and "with a gain of" in str(result)
    assert 0 < result.secrecy_rate < result.upper_bound


@pytest.mark.parametrize("noise", [1e-7, 1e-17])
def test_more_connections_budget_or_gain_never_give_less(noise):
    def rate(groups=2, budget=0.01, max_gain=None, **more):
        amplifiers = Amplifiers(1e-9, budget, max_gain)
        return bdris.solve(
            channels, noise=noise, groups=groups, amplifiers=amplifiers, **more
        ).value

    channels = draw()
    off = bdris.solve(
        replace(channels, H_ib=0 * channels.H_ib, H_ie=0 * channels.H_ie), noise=noise
    )
    for rates in (
        [off.value, rate(8), usual := rate(), rate(1), rate(1, reciprocal=False)],
        [rate(budget=1e-3), usual, rate(budget=0.1)],
        [rate(max_gain=10), rate(max_gain=1000), usual],
    ):
        assert (np.diff(rates) > -1e-3 * usual).all()


def test_other_units_and_the_price_of_the_budget():
    c, usual = draw(), bdris.solve(draw(), groups=2, amplifiers=OWN)
    scaled = replace(c, H_ai=1e-5 * c.H_ai, H_ib=1e3 * c.H_ib, H_ie=1e3 * c.H_ie)
    other = bdris.solve(scaled, groups=2, amplifiers=Amplifiers(1e-19, 1e-8))
    assert (other.value, other.gain) == pytest.approx((usual.value, 1e4 * usual.gain), rel=1e-3)
    richer = bdris.solve(c, groups=2, amplifiers=replace(OWN, power=0.0102), start=usual)
    assert (richer.value - usual.value) / 2e-4 == pytest.approx(
        usual.prices["surface_power"], rel=0.03
    )


def test_a_surface_that_nobody_hears_is_switched_off():
    c = draw()
    dark = replace(c, H_ib=0 * c.H_ib, H_ie=0 * c.H_ie)
    result = bdris.solve(dark, amplifiers=SHARED)
    assert not result.Theta.any() and result.surface_power == result.gain == 0
    assert result.value == pytest.approx(bdris.solve(dark).value, rel=1e-5)
    jamming = bdris.solve(replace(c, H_ai=0 * c.H_ai), amplifiers=OWN)
    assert jamming.value > 1.001 * result.value


def test_a_kept_surface_and_a_start_keep_to_the_amplifiers():
    c, given = draw(), {"groups": 2, "amplifiers": FEW}
    best, loud = bdris.solve(c, **given), bdris.solve(c, groups=2, amplifiers=OWN)
    for surface in (best.surface, best.Theta):
        assert bdris.solve(c, **given, surface=surface).value == pytest.approx(best.value, rel=1e-5)
        with pytest.raises(bdris.InputError, match="passive surface, or its amplifiers"):
            bdris.solve(c, groups=2, surface=surface)
    with pytest.raises(bdris.InputError, match="that max_gain allows"):
        bdris.solve(c, **given, surface=loud.surface)
    for start in (loud, bdris.solve(c, groups=2)):
        assert_of_its_kind(bdris.solve(c, **given, start=start))


@pytest.mark.parametrize("elements", [4, 72])  # Beyond 64, one wave stands for most of the noise.
def test_errors_against_true_channels(elements):
    """The surface is noisy, so it matters how much of that noise the errors let through to Eve."""
    c, rng, errors = (
        draw(elements=elements),
        np.random.default_rng(0),
        {"H_ae": "30%", "H_ie": "30%"},
    )
    W, Theta = gaussian(rng, 3, 1), np.diag(300 * gaussian(rng, elements))
    given = {"noise": 1e-7, "amplifiers": Amplifiers(1e-6), "csi_error": errors}
    true = bdris.simulate(c, W, Theta, **given, draws=800).rate_eve
    mean = bdris.evaluate(c, W, Theta, **given, eve_draws=100).rate_eve
    rarely = bdris.evaluate(c, W, Theta, **given, outage=0.2).rate_eve
    ratios = np.array([mean / true.mean(), rarely / np.quantile(true, 0.8)])
    assert (ratios > 0.92).all() and (ratios < (1.08 if elements < 64 else 1.25)).all()

    as_noise = bdris.evaluate(c, W, Theta, **given | {"csi_error": {"H_ib": 1e-6}}).rate_bob
    Y, N = (c.H_ab + c.H_ib @ Theta @ c.H_ai) @ W, 1e-3 * c.H_ib @ Theta
    leaving = np.linalg.norm(np.hstack([Theta @ c.H_ai @ W, 1e-3 * Theta])) ** 2
    J = (1e-7 + 1e-6 * leaving) * np.eye(2) + N @ N.conj().T
    assert as_noise == pytest.approx(np.log2(1 + np.vdot(Y, np.linalg.solve(J, Y)).real))


def test_the_worst_eve_in_a_ball_is_one_that_exists():
    c, ball = (
        draw(elements=2, transmit_antennas=2, bob_antennas=1),
        dict.fromkeys(("H_ae", "H_ie"), bdris.Bounded(0.02)),
    )
    given = {"noise": 1e-7, "amplifiers": Amplifiers(1e-7, 0.1)}
    result = bdris.solve(c, **given, csi_error=ball, group_size=1, starts=1)
    (worst,), design = result.worst_channels, (result.W, result.surface)
    assert bdris.evaluate(worst, *design, **given).rate_eve == pytest.approx(
        result.rate_eve, rel=1e-3
    )
    assert (
        bdris.simulate(c, *design, **given, csi_error=ball, draws=100).rate_eve.max()
        < result.rate_eve
    )
    trusting = bdris.solve(c, **given, group_size=1)
    assert (
        bdris.evaluate(c, trusting.W, trusting.surface, **given, csi_error=ball)[0] < result.value
    )


@pytest.mark.parametrize("csi_error", [0, 0.1])
def test_autograd_follows_the_rates_and_the_power(csi_error):
    c, rng = draw(), np.random.default_rng(0)
    W, (Theta, change) = gaussian(rng, 3, 2), 30 * gaussian(rng, 2, 8, 8)
    given = {"noise": 1e-7, "amplifiers": Amplifiers(1e-7), "csi_error": csi_error}

    def value(t, rates=bdris.differentiable_rates):
        found = rates(c, W, Theta + t * change, **given)
        return found.advantage + anp.log(found.surface_power)

    ahead, behind = (value(t, bdris.evaluate) for t in (1e-5, -1e-5))
    assert autograd.grad(value)(0.0) == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(
    ("amplifiers", "arguments", "words"),
    [
        ((0,), {}, "noise must be"),
        ((1e-9, 0), {}, "power must be"),
        ((1e-9, 1, "30dBm"), {}, "is not a gain"),
        ((1e-9, 1, None, 0), {}, "elements must be"),
        ((1e-9, 1, None, 9), {}, "of only 8"),
        ((1e-9, 1, None, 2), {"groups": 2}, "split a group of 4"),
        ((1e-9,), {"hardware": bdris.Hardware("tree")}, "hardware does not go with amplifiers"),
        ((1e-9,), {"method": "p-prcgd", "target_rate": 1}, "does not take amplifiers"),
        ((1e-9,), {"method": "ao"}, "does not take amplifiers"),
        ((1e-9,), {"minimize": "total_power"}, "sending nothing"),
        ((1e-9,), {"amplifiers": None, "at_most": {"surface_power": 1}}, "needs amplifiers"),
        ((1e-9,), {"amplifiers": {"noise": 1e-9}}, "must be such as Amplifiers"),
    ],
)
def test_what_cannot_be_is_refused_by_name(amplifiers, arguments, words):
    with pytest.raises(bdris.InputError, match=words):
        bdris.solve(draw(), **{"amplifiers": Amplifiers(*amplifiers)} | arguments)


def test_every_baseline_is_active_and_an_own_scheme_is_held_to_the_budget():
    def loud(channels, settings):
        return np.ones(3) / 2, 1e4 * np.eye(8)

    outcomes = bdris.compare(c := draw(), amplifiers=OWN, groups=2, streams=1)
    rates = [outcome.secrecy_rate for outcome in outcomes.values()]
    assert list(outcomes) == ["UPPER-FC", "FC", "GC", "D-RIS", "R-FC", "WO-RIS"]
    assert (np.diff(rates) < 0).all() and rates[0] < outcomes["FC"].upper_bound
    assert 0 < outcomes["R-FC"].surface_power <= OWN.power and outcomes["WO-RIS"].surface_power == 0
    schemes = {"Mine": lambda *_: outcomes["GC"], "Passive": {"amplifiers": None}}
    mine, passive = bdris.compare(c, schemes, amplifiers=OWN, groups=2, streams=1).values()
    assert mine.value == pytest.approx(rates[2]) and passive.surface.is_ideal
    with pytest.raises(bdris.InputError, match="misses surface_power <= 10 dBm"):
        bdris.compare(c, {"Loud": loud}, amplifiers=OWN)
    with pytest.raises(bdris.InputError, match="Certificates are for passive"):
        outcomes["FC"].certify()


@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_study_and_a_result_file(tmp_path, solved, cli, is_frozen):
    saved = FROZEN / "active.npz" if is_frozen else tmp_path / "active.mat"
    if is_frozen:
        shutil.copytree(FROZEN / "active-sweep", tmp_path / "sweep")
    else:
        flags = (
            "--scenario elements=16,transmit_antennas=2,bob_antennas=1,eve_antennas=1 --groups 2"
        )
        amplifiers = "noise=-60dBm,power=10dBm,max_gain=30dB,elements=8"
        status, output, _ = cli("solve", *flags.split(), "--amplifiers", amplifiers, "--out", saved)
        assert status == 0 and "8 amplifiers" in output and "a gain of up to 30.0 dB" in output
    (result,) = bdris.load_results(saved)
    assert result.settings.amplifiers == replace(FEW, elements=8)
    assert_of_its_kind(result)
    assert_within_limits(result)

    table = bdris.sweep(FROZEN / "active.toml", tmp_path / "sweep", jobs=1, progress=False)
    assert not table.failed and bool(solved) != is_frozen
    assert [point["amplifiers.power_dbm"] for point in table.points] == [0, 10]
    assert (table.samples("FC", "surface_power") <= [[1e-3], [1e-2]]).all()
    assert (table.samples("Capped", "gain") <= 100 * (1 + 1e-12)).all()
    assert (table.samples("FC") > table.samples("Capped")).all()
    assert np.ptp(table.samples("Passive"), axis=0).max() == 0
