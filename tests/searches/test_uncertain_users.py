"""Bobs and probes with uncertain links: by a semidefinite program, formulas and Monte Carlo."""

import json

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ncx2
from support import LINKS, UNIT, gaussian, random_links, random_surface, seeds

import pymanopt_bdris as bdris

SIZES = {"transmit_antennas": 4, "bob_antennas": 2, "bobs": 2, "eve_antennas": 0, "elements": 8}
HIS, HERS, PROBES = ("H_ab", "H_ib"), ("H_ae", "H_ie"), ("H_ap", "H_ip")
NOISE, RANDOM = {"noise": 1e-7}, dict.fromkeys(HIS, "1%")
PAIRS = {"alices": 2}
LEAST = {"minimize": "secrecy_outage"}


def draw(seed=0, **changes):
    return bdris.Scenario(**SIZES | changes, rician_factor=0).draw(seed)


def ball(delta, links=HIS):
    return dict.fromkeys(links, bdris.Bounded(delta))


def as_solved(result):
    """The arguments with which `evaluate` and `simulate` score a result as it was solved."""
    s, design = result.settings, {"W": result.W, "Theta": result.surface, "V": result.V}
    design |= {"amplifiers": s.amplifiers, "objective": s.objective, "noise": s.noise_eve}
    if s.access == "rsma":
        return design | {"access": "rsma", "common_rates": result.quantities["common_rates"]}
    return design | {"messages": result.messages}


@pytest.mark.parametrize(("seed", "users", "delta"), [(0, 1, 0.02), (1, 2, 0.003), (2, 3, 0.001)])
def test_the_least_power_in_a_ball_against_the_semidefinite_program(seed, users, delta):
    """The S-procedure of the literature. Its relaxation is tight if each covariance has rank 1."""
    c = bdris.Channels(**random_links(seed, 4, users, 0, 4), bobs=users)
    Theta, sinr = random_surface(np.random.default_rng(seed), 4, 2), 2**1.5 - 1
    carried = np.vstack([np.eye(4), Theta @ c.H_ai])
    X, limits = [cp.Variable((4, 4), hermitian=True) for _ in range(users)], []
    for k, links in enumerate(zip(c.H_ab, c.H_ib, strict=True)):
        rows = np.vstack([carried, np.concatenate(links) @ carried])
        scales, radii = cp.Variable(2, nonneg=True), delta * np.linalg.norm(links, axis=1) ** 2
        diagonal = cp.hstack([np.eye(2).repeat(4, axis=0) @ scales, -1 - scales @ radii])
        form = rows @ (X[k] * (1 + 1 / sinr) - sum(X)) @ rows.conj().T + cp.diag(diagonal)
        limits += [X[k] >> 0, (form + form.H) / 2 >> 0]
    least = cp.Problem(cp.Minimize(cp.real(cp.trace(sum(X)))), limits).solve("SCS", eps=1e-8)
    asked = {"target_rate": [1.5] * users, "surface": Theta, "csi_error": ball(delta), "noise": 1}
    result = bdris.solve(c, 1e3, **asked)
    assert result.converged and result.is_proved and result.power == pytest.approx(least, rel=3e-4)


@given(seeds, st.integers(1, 3), st.floats(1e-6, 0.3), st.integers(-6, 8))
def test_one_stream_in_a_ball_against_its_formula(seed, antennas, delta, decades):
    c, rng = bdris.Channels(**random_links(seed, 3, antennas, 0)), np.random.default_rng(seed)
    w, Theta = gaussian(rng, 3, 1) * 10 ** (decades / 2), random_surface(rng, 6, 2)
    norm = np.linalg.norm
    lost = delta**0.5 * (norm(c.H_ab) * norm(w) + norm(c.H_ib) * norm(c.H_ai @ w))
    left = max(norm((c.H_ab + c.H_ib @ Theta @ c.H_ai) @ w) - lost, 0)
    found = bdris.evaluate(c, w, Theta, csi_error=ball(delta), noise=1)
    assert found.is_proved and found.rate_bob == pytest.approx(np.log1p(left**2) / np.log(2), 1e-7)


@pytest.mark.parametrize(
    ("scenario", "options", "is_proved"),
    [
        ({"bob_antennas": 3, "bobs": [2, 1]}, {"objective": "min"}, True),
        ({}, {"power": 1e9, "csi_error": ball(1e-5, ["H_ib"])}, True),
        ({}, {"power": 1e-3, "objective": "min"}, True),
        ({"bobs": 1}, {"streams": 2}, False),
        ({"eve_antennas": 1}, {"csi_error": ball(0.002, HIS + HERS)}, True),
        ({"bob_sectors": [0, 1], "elements": 4}, {"reciprocal": False}, True),
        ({"subcarriers": 2}, {}, True),
        (PAIRS, {}, True),
        ({}, {"access": "noma", "objective": "min"}, True),
        ({}, {"amplifiers": bdris.Amplifiers(1e-7, 10.0)}, True),
        ({}, {"hardware": bdris.Hardware("tree", bdris.States(bits=1))}, True),
        ({"eve_antennas": 2}, {"csi_error": ball(0.002, HERS), "max_time": 1e-3}, True),
        ({"bobs": 1, "eve_antennas": 2}, {"csi_error": ball(0.002, HERS), "streams": 2}, False),
    ],
)
def test_the_worst_channels_lie_in_each_ball_and_give_the_rates(scenario, options, is_proved):
    channels, asked = draw(**scenario), {"power": 1e3, "csi_error": ball(0.002), "starts": 1}
    result = bdris.solve(channels, **asked | options)
    design, errors = as_solved(result), result.settings.csi_error
    assert result.converged != ("max_time" in options) and result.is_proved is is_proved
    assert 0 < result.secrecy_rate <= result.upper_bound and "proved" in str(result)
    for user, worst in enumerate(result.worst_channels):
        found = bdris.evaluate(worst, **design).secrecy_rates[user]
        assert found == pytest.approx(result.secrecy_rates[user], rel=1e-5, abs=1e-12)
        for link in LINKS:
            true, known = getattr(worst, link), getattr(channels, link)
            ends = np.cumsum(channels.antennas_by_bob)[:-1] if link in HIS else []
            for own, error in zip(
                *(np.split(x, ends, -2) for x in (known, true - known)), strict=True
            ):
                sizes = np.linalg.norm([error, own], axis=(-2, -1)) ** 2
                delta = errors[link].delta if link in errors else 0
                assert (sizes[0] <= delta * (1 + 1e-9) * sizes[1]).all()
    drawn = bdris.simulate(channels, csi_error=errors, draws=30, **design)
    assert (drawn.secrecy_rates >= result.secrecy_rates * (1 - 1e-9)).all()


@pytest.mark.parametrize("outage", [0.01, 0.3])
def test_an_outage_against_the_marcum_q_function(outage):
    c, errors = bdris.Channels(**random_links(1, 3, 1, 0)), {"H_ab": 0.05, "H_ib": 0.03}
    result = bdris.solve(c, **UNIT, csi_error=errors, outage=outage)
    w, Theta = result.W, result.Theta
    variance = 0.05 * np.linalg.norm(w) ** 2 + 0.03 * np.linalg.norm(c.H_ai @ w) ** 2
    mean = abs((c.H_ab + c.H_ib @ Theta @ c.H_ai) @ w).item()
    rate = np.log2(1 + ncx2.ppf(outage, 2, 2 * mean**2 / variance) * variance / 2)
    assert abs(result.secrecy_rate - rate) < 4 * result.sampling_error < 0.03
    assert result.secrecy_outage(rate) == pytest.approx(outage, abs=4 * (outage / 1e5) ** 0.5)
    assert result.converged and result.upper_bound == np.inf and "of the time" in str(result)


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ({"eve_antennas": 1}, {"csi_error": RANDOM | {"H_ie": "1%"}, "target_rate": [2, 2]}),
        ({"eve_antennas": 2, "eves": 2}, {"csi_error": {"H_ai": "5%"}, "objective": "min"}),
        ({"bob_sectors": [0, 1], "elements": 4}, {"csi_error": 0.01, "objective": "min"}),
        (PAIRS | {"bob_antennas": 4}, {"objective": "min"}),
        ({}, {"access": "noma", "objective": "min"}),
        ({}, {"amplifiers": bdris.Amplifiers(1e-7, 10.0), "objective": "min"}),
    ],
)
def test_each_rate_holds_as_often_as_it_says_on_true_channels(scenario, options):
    asked = {"csi_error": RANDOM, "outage": 0.1, "starts": 1} | options
    result = bdris.solve(channels := draw(**scenario), 1e4, **asked)
    design = as_solved(result) | {"csi_error": asked["csi_error"]}
    drawn = bdris.simulate(channels, draws=1500, **design)
    shares = (drawn.secrecy_rates < result.secrecy_rates).mean(axis=0)
    assert result.converged and shares == pytest.approx([0.1, 0.1], abs=0.03)
    median = np.median(drawn.secrecy_rate)
    assert result.secrecy_outage(median, 20_000) == pytest.approx(drawn.outage(median), abs=0.05)
    again = bdris.evaluate(channels, outage=0.1, **design)
    assert again.secrecy_rates == pytest.approx(result.secrecy_rates, abs=0.02)


@pytest.mark.parametrize(
    "errors", [{"csi_error": ball(0.01)}, {"csi_error": RANDOM, "outage": 0.1}]
)
def test_rate_splitting_makes_up_for_interference_that_cannot_be_nulled(errors):
    asked = {"objective": "min", "starts": 1} | errors
    linear, split = (bdris.solve(draw(), 1e6, access=x, **asked) for x in ("linear", "rsma"))
    assert split.converged and split.value > linear.value + 1
    drawn = bdris.simulate(draw(), csi_error=errors["csi_error"], draws=300, **as_solved(split))
    assert (drawn.secrecy_rates < split.secrecy_rates).mean() <= 2 * errors.get("outage", 0)


@settings(max_examples=5)
@given(seeds, st.booleans(), st.sampled_from([1e-2, 1e3, 1e8]))
def test_a_larger_ball_or_a_smaller_outage_never_gives_more(seed, is_ball, power):
    balls = [{"csi_error": ball(delta)} for delta in (0, 1e-3, 1e-2)]
    outages = [{"csi_error": RANDOM, "outage": outage} for outage in (0.4, 0.15, 0.05)]
    each = (bdris.solve(draw(seed), power, **x) for x in (balls if is_ball else outages))
    assert (np.diff([result.secrecy_rate for result in each]) < 0).all()


@pytest.mark.parametrize(
    "errors", [{"csi_error": ball(0.01)}, {"csi_error": RANDOM, "outage": 0.1}]
)
def test_other_units_and_another_order_of_the_bobs_change_nothing(errors):
    c, asked = draw(), errors | {"objective": "min"}
    other = bdris.Channels(1e4 * c.H_ab[::-1], None, 1e-2 * c.H_ai, 1e6 * c.H_ib[::-1], bobs=2)
    rates = bdris.solve(c, 1e3, **asked).value, bdris.solve(other, 1e-3, noise=1e-5, **asked).value
    assert rates[0] == pytest.approx(rates[1], rel=5e-3 if "outage" in errors else 1e-4)


@pytest.mark.parametrize(
    ("scenario", "errors"),
    [({"bobs": 1, "eve_antennas": 1}, dict.fromkeys(HERS, "0.5%")), ({"bobs": 1}, RANDOM)],
)
def test_the_least_outage_at_a_quantile_is_that_quantiles_own(scenario, errors):
    """For one user the two problems are each other's inverse, and so is the least power."""
    c, asked = draw(**scenario), {"csi_error": errors, "streams": 1}
    target = bdris.solve(c, 1e3, outage=0.07, **asked).secrecy_rate
    result = bdris.solve(c, 1e3, secrecy_target=target, **LEAST | asked)
    assert result.converged and result.value == pytest.approx(0.07, rel=0.05)
    assert result.value == result.quantities["secrecy_outage"]
    drawn = bdris.simulate(c, csi_error=errors, draws=2000, **as_solved(result))
    assert drawn.outage(target) == pytest.approx(result.value, abs=0.02)
    capped = {"minimize": "power", "at_most": {"secrecy_outage": "7%"}, "secrecy_target": target}
    least = bdris.solve(c, 1e4, **capped | asked)
    assert least.power == pytest.approx(1e3, rel=0.03) and least.converged
    assert 0.067 < least.quantities["secrecy_outage"] <= 0.07


@pytest.mark.parametrize(("target", "outage"), [(1e-3, 0), (100, 1)])
def test_a_target_that_is_always_or_never_met(target, outage):
    result = bdris.solve(draw(), 1e3, csi_error=RANDOM, secrecy_target=target, **LEAST)
    assert result.converged and result.value == outage


@pytest.mark.parametrize("is_ball", [True, False])
def test_probes_have_their_worst_power(is_ball):
    c = draw(bobs=1, bob_antennas=1, probe=[(48, -1), (53, 4)])
    errors = {"csi_error": ball(0.01, PROBES)}
    errors = errors if is_ball else {"csi_error": {"H_ap": 1e-11, "H_ip": 1e-7}, "outage": 0.1}
    free = bdris.solve(c, 1e3).quantities["received"]
    limits = {
        "at_least": {"received": [1.2 * free[0], None]},
        "at_most": {"received": [None, 0.8 * free[1]]},
    }
    result = bdris.solve(c, 1e3, **errors | limits)
    means = abs((c.H_ap + c.H_ip @ result.Theta @ c.H_ai) @ result.W)[:, 0]
    sent = np.array([np.linalg.norm(x) for x in (result.W, c.H_ai @ result.W)])
    if is_ball:
        sizes = np.transpose([np.linalg.norm(x, axis=1) for x in (c.H_ap, c.H_ip)])
        expected = (means + [-0.1, 0.1] * (sizes @ sent)) ** 2
    else:
        variance = sent**2 @ [1e-11, 1e-7]
        expected = ncx2.ppf([0.1, 0.9], 2, 2 * means**2 / variance) * variance / 2
    received = result.quantities["received"]
    assert result.converged and received == pytest.approx(expected, rel=1e-6 if is_ball else 0.02)
    assert received[0] >= 1.2 * free[0] and received[1] <= 0.8 * free[1]
    assert result.binding["received"].all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"csi_error": ball(0.1) | {"H_ie": "1%"}}, "random error on H_ie"),
        ({"csi_error": {"H_ab": bdris.Bounded(0.1), "H_ib": "1%"}}, "random error on H_ib"),
        ({"csi_error": ball(0.1), "outage": 0.1}, "does not go with outage"),
        ({"csi_error": ball(0.1), "method": "p-prcgd"}, "a Bounded error"),
        ({"csi_error": RANDOM} | LEAST, "needs a secrecy_target"),
        ({"csi_error": RANDOM, "secrecy_target": 2}, 'needs minimize="secrecy_outage"'),
        ({"secrecy_target": 2} | LEAST, "needs a csi_error"),
        ({"csi_error": ball(0.1), "secrecy_target": 2} | LEAST, "Bounded error has none"),
        ({"csi_error": RANDOM, "secrecy_target": 2, "at_most": {"secrecy_outage": 5}}, "below 1"),
        ({"csi_error": {"H_ip": "1%"}, "maximize": "received"}, "needs an outage"),
        (
            {"csi_error": ball(0.1, PROBES), "maximize": "received", "at_most": {"received": 1}},
            "list its rows twice",
        ),
        ({"csi_error": ball(0.1, PROBES), "amplifiers": bdris.Amplifiers(1e-7)}, "with amplifiers"),
    ],
)
def test_what_makes_no_sense_is_refused(given, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.solve(draw(eve_antennas=1, probe=(48, 1)), **given)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_result_files_know_them(tmp_path, suffix):
    asked = [{"csi_error": ball(0.01)}, {"csi_error": RANDOM, "secrecy_target": 9} | LEAST]
    results = [bdris.solve(draw(), 1e3, starts=1, **each) for each in asked]
    bdris.save_results(path := tmp_path / f"results{suffix}", results)
    bounded, drawn = bdris.load_results(path)
    assert bounded.is_proved and str(bounded) == str(results[0]) and str(drawn) == str(results[1])
    assert drawn.settings == results[1].settings and drawn.upper_bound == np.inf


def test_a_study_shows_what_trust_loses(tmp_path, cli):
    schemes = {"Robust": {}, "Trusting": {"trusting": True}}
    study = {"scenario": SIZES | {"rician_factor": 0}, "realizations": 2, "schemes": schemes}
    balls = study | {"solver": {"power": "90dBm"}, "vary": {"bob_ball": [0, "3%"]}}
    table = bdris.sweep(balls, tmp_path / "balls", jobs=1)
    robust, trusting = (table.samples(label).mean(axis=1) for label in schemes)
    assert robust[0] == trusting[0] > robust[1] > trusting[1] + 1
    solver = {"power": "120dBm", "csi_error": RANDOM} | LEAST
    table = bdris.sweep(
        study | {"solver": solver, "secrecy_target": 22}, tmp_path / "least", jobs=1
    )
    robust, trusting = (
        table.samples(label, "Secrecy outage probability").mean() for label in schemes
    )
    assert robust < trusting - 0.05 and not table.failed
    drawn = study | {"vary": {"outage": [0.1, 0.2]}, "solver": {"csi_error": RANDOM}}
    text = (
        'realizations = 1\nschemes = ["FC"]\n[solver]\ncsi_error = "1%"\noutage = 0.1\nstarts = 1'
    )
    (path := tmp_path / "drawn.toml").write_text(text)
    assert cli("sweep", path, "--out", tmp_path / "drawn", "--jobs", "1")[0] == 0
    with pytest.warns(bdris.InputWarning, match="no upper_bound"):
        bdris.sweep(drawn, jobs=1).plot(bound=True)


def test_the_command_line(cli):
    flags = "solve --scenario elements=8,transmit_antennas=4,bob_antennas=1,rician_factor=0 --json"
    flags = [*flags.split(), "--power", "60dBm"]
    assert json.loads(cli(*flags, "--bob-ball", "1%")[1])["results"][0]["is_proved"]
    least = "--csi-error 1% --minimize secrecy_outage --secrecy-target 5"
    printed = json.loads(cli(*flags, *least.split())[1], parse_constant=pytest.fail)
    assert 0 <= printed["results"][0]["value"] <= 1 and printed["results"][0]["upper_bound"] is None
    zero = json.loads(cli(*flags, "--eve-ball", "0")[1])["settings"]["csi_error"]
    assert zero == {link: {"bounded": 0} for link in HERS}


def test_a_design_without_a_bound_has_a_certificate_that_says_so(tmp_path, cli):
    asked = {"csi_error": 0.01, "outage": 0.1, "starts": 1}
    result = bdris.solve(draw(), 1e3, **asked)
    assert result.certify().upper_bound == np.inf and "No bound" in result.certificate.verdict
    bdris.save_results(tmp_path / "result.npz", result)
    assert not bdris.load_results(tmp_path / "result.npz")[0].certificate.optimal
    study = {"scenario": SIZES, "solver": asked, "schemes": ["FC"], "realizations": 1}
    table = bdris.sweep(study | {"certify": True}, tmp_path / "sweep", jobs=1)
    assert not table.failed and np.isnan(table.samples("FC", "upper_bound")).all()
    flags = "solve --scenario elements=4,transmit_antennas=2 --csi-error 1% --outage 0.1 --certify"
    printed = json.loads(cli(*flags.split(), "--json")[1], parse_constant=pytest.fail)
    assert printed["results"][0]["certified_bound"] is None and cli(*flags.split())[0] == 0
