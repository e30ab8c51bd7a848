"""The best design within limits, against convex programs, closed forms and the best known."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from support import DATA, UNIT, assert_within_limits, gaussian, random_links, seeds

import pymanopt_bdris as bdris

SIZES = {"transmit_antennas": 4, "bob_antennas": 3, "bobs": 3, "eve_antennas": 1, "elements": 8}
PROBES = {"probe": [(48, -1), (53, 4)], "rician_factor": 0}
LOUD = {"power": 3000, "groups": 2}


def draw(seed=0, **changes):
    return bdris.Scenario(**SIZES | PROBES | changes).draw(seed)


C = draw()


@pytest.mark.parametrize("path", sorted(DATA.glob("cases/limits/*")), ids=lambda path: path.stem)
def test_reference_cases(path):
    case = {key: x if x.ndim else x.item() for key, x in np.load(path).items()}
    links = {key: case.pop(key) for key in list(case) if key[0] == "H"}
    receivers = {key: case.pop(key) for key in ("bobs", "probes") if key in case}
    if "frequencies" in case:
        each = zip(links["H_ab"], links["H_ai"], links["H_ib"], strict=True)
        each = [bdris.Channels(ab, None, ai, ib, None, **receivers) for ab, ai, ib in each]
        channels = bdris.Band(each, case.pop("frequencies"))
    else:
        channels = bdris.Channels(**{"H_ae": None, "H_ie": None} | links, **receivers)
    for key in [key for key in case if key.startswith("at_")]:
        _, side, name = key.split("_", 2)
        case.setdefault(f"at_{side}", {})[name] = case.pop(key)
    best, result = case.pop("best_known_value"), bdris.solve(channels, **case)
    assert_within_limits(result)
    assert result.converged and result.value ** (-1 if "minimize" in case else 1) > 0.995 * best


@pytest.mark.parametrize("seed", [0, 1])
def test_least_power_and_its_prices_against_a_cone_program(seed):
    channels = bdris.Channels(**random_links(seed, Ne=0), bobs=3)
    H, floors = channels.H_ab + channels.H_ib @ channels.H_ai, np.array([3.0, 1.0, 2.0])

    def least(floors):
        Y = H @ (W := cp.Variable((4, 3), complex=True))
        margins = (1 - 2.0**-floors) ** -0.5
        limits = [cp.norm(cp.hstack([Y[k], 1])) <= margins[k] * cp.real(Y[k, k]) for k in range(3)]
        return cp.Problem(cp.Minimize(cp.norm(W, "fro")), limits).solve("CLARABEL") ** 2

    asked = {"minimize": "power", "at_least": {"rates_bob": floors}, "surface": np.eye(6)}
    result = bdris.solve(channels, 1e3, noise=1, **asked)
    slopes = [(least(floors + step) - least(floors - step)) / 0.02 for step in 0.01 * np.eye(3)]
    assert result.value == pytest.approx(least(floors), rel=1e-4)
    assert result.prices["rates_bob"] == pytest.approx(slopes, rel=5e-3)
    assert result.binding["rates_bob"].all()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_rate_under_caps_and_a_floor_against_a_semidefinite_program():
    rng, links = np.random.default_rng(1), random_links(0, Nt=3, Ne=0)
    G = gaussian(rng, 2, 3)
    channels = bdris.Channels(**links, H_ap=G, probes=2)
    H, Q = links["H_ab"] + links["H_ib"] @ links["H_ai"], cp.Variable((3, 3), hermitian=True)
    heard, sent = cp.real(cp.diag(G @ Q @ G.conj().T)), cp.real(cp.diag(Q))
    limits = [sent <= 0.36, heard[0] <= 0.05, heard[1] >= 0.9, cp.sum(sent) <= 1, Q >> 0]
    rate = cp.log_det(np.eye(3) + H @ Q @ H.conj().T) / np.log(2)
    best = cp.Problem(cp.Maximize(rate), limits).solve("CLARABEL")
    caps = {"antenna_powers": 0.36, "received": [0.05, None]}
    result = bdris.solve(
        channels, **UNIT, streams=3, surface=np.eye(6), at_most=caps,
        at_least={"received": [None, 0.9]},
    )  # fmt: skip
    duals = [each.dual_value for each in limits]
    assert result.value == pytest.approx(best, rel=1e-4)
    assert result.prices["antenna_powers"] == pytest.approx(duals[0], rel=0.01, abs=1e-3)
    assert result.prices["received"] == pytest.approx([duals[1], -duals[2]], rel=0.01, abs=1e-3)
    assert abs(result.prices["received"]).min() > 0.01


@given(seeds, st.integers(-5, 1), st.integers(-12, 6))
@settings(max_examples=15)
def test_one_antenna_at_each_end_in_any_units(seed, decades, unit):
    """A fully connected surface gives the amplitude |h_ab| + |h_ib| |h_ai|."""
    links, noise, rate = random_links(seed, Nt=1, Nb=1, Ne=0), 10.0**unit, 3 * 10.0**decades
    direct, inward, outward = (np.linalg.norm(links[x]) for x in ("H_ab", "H_ai", "H_ib"))
    gain = (direct + inward * outward) ** 2
    given = {"channels": bdris.Channels(**links), "power": 1e10 * noise, "noise": noise}
    least = bdris.solve(**given, minimize="power", at_least={"rates_bob": rate})
    assert least.value == pytest.approx((2**rate - 1) * noise / gain, rel=1e-3, abs=0)
    best = -minimize_scalar(lambda x: -np.log2(1 + gain * x * x) / (5 + x * x / 0.4), (0.1, 1)).fun
    found = bdris.solve(
        **given, maximize="efficiency", static_power=5 * noise, power_efficiency=0.4
    )
    assert found.value * noise == pytest.approx(best, rel=1e-5)


def test_the_most_harvested_power_of_one_antenna_against_its_closed_form():
    h, links = gaussian(np.random.default_rng(0), 1, 6), random_links(0)
    result = bdris.solve(bdris.Channels(**links, H_ip=h), **UNIT, maximize="received")
    assert result.value == pytest.approx(
        (np.linalg.norm(h) * np.linalg.norm(links["H_ai"], 2)) ** 2
    )


@pytest.mark.parametrize(
    ("side", "name", "bounds"),
    [
        ("at_least", "secrecy_rates", [0.1, 3.5, 4.0, 4.15]),
        ("at_least", "received", [1e-9, 1e-6, 3e-6, 6e-6]),
        ("at_most", "received", [1e-3, 1e-6, 1e-8, 1e-12]),
        ("at_most", "antenna_powers", [3000, 900, 750, 1]),
        ("at_most", "rates_eve", [1, 1e-3, 1e-6]),
    ],
)
def test_a_tighter_limit_never_gives_a_better_value(side, name, bounds):
    channels = draw()
    results = [bdris.solve(channels, **LOUD, **{side: {name: each}}) for each in bounds]
    values = [bdris.solve(channels, **LOUD).value, *(each.value for each in results)]
    assert values[1] == pytest.approx(values[0], rel=1e-6) and not results[0].binding[name].any()
    assert np.diff(values).max() < 1e-5 * values[0] and values[-1] < values[0]
    assert (results[-1].prices[name] * (1 if side == "at_most" else -1) >= 0).all()
    for each in results:
        assert_within_limits(each)


@given(seeds, st.floats(0.3, 0.999), st.sampled_from([1e-3, 1.0, 1e7]))
@settings(max_examples=15)
def test_limits_that_some_design_meets_are_met(seed, share, loudness):
    """Any order of the Bobs will do."""
    known = bdris.solve(channels := draw(seed), power := 3000 * loudness, objective="min")
    floors = {name: share * known.quantities[name] for name in ("secrecy_rates", "received")}
    caps = {"antenna_powers": known.quantities["antenna_powers"] / share}
    result = bdris.solve(channels, power, at_least=floors, at_most=caps)
    assert_within_limits(result)
    assert result.converged and result.value > 0.999 * known.secrecy_rates.sum()


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ({"eve_antennas": 2, "eves": 2}, {"artificial_noise": 1}),
        ({"subcarriers": 3}, {"starts": 2}),
        ({"fading_draws": 3}, {"minimize": "power"}),
        ({"bob_sectors": [0, 1, 1], "probe_sectors": [0, 1]}, {"objective": "fairness"}),
        ({}, {"reciprocal": False, "maximize": "received", "objective": "min"}),
        ({}, {"hardware": bdris.Hardware("tree", bdris.States(bits=2)), "starts": 1}),
        ({}, {"hardware": bdris.Hardware("tree", bdris.Varactor()), "starts": 1}),
        ({}, {"surface": np.eye(8)}),
        ({}, {"start": (np.eye(4, 3), np.eye(8))}),
    ],
)
def test_limits_go_with_every_kind_of_problem(scenario, options):
    limits = {"at_least": {"secrecy_rates": [2.5, 0.5, None], "received": "-24dBm"}}
    result = bdris.solve(draw(**scenario), **LOUD, **limits, **options)
    assert_within_limits(result)
    assert result.converged and result.binding["received"].any() != ("maximize" in options)


@pytest.mark.parametrize("draws", [0, 8])
def test_limits_hold_under_an_estimation_error(draws):
    given = {"csi_error": 0.02, "eve_draws": draws, "noise": "-40dBm"}
    result = bdris.solve(draw(), **LOUD, **given, minimize="power", at_least={"secrecy_rates": 1.5})
    assert result.secrecy_rates == pytest.approx([1.5] * 3, rel=1e-3)
    assert result.secrecy_rates.min() >= 1.5
    drawn = bdris.simulate(draw(), result.W, result.Theta, csi_error=0.02, noise=1e-7, draws=300)
    assert not draws or drawn.rate_eve.mean() == pytest.approx(result.rate_eve, rel=0.15)


@given(seeds, st.sampled_from([0.01, 1, 100]), st.sampled_from([{}, {"fading_draws": 2}]))
@settings(max_examples=12)
def test_efficiency_is_found_from_above_and_with_eve_ahead_at_first(seed, power, kind):
    """Sending less gains while Eve is ahead, and the power must be able to leave its ceiling."""
    channels = draw(seed, bobs=1, bob_antennas=1, eve_antennas=2, eve=(49, 1), **kind)
    most = bdris.solve(channels, power, static_power=power / 10).quantities["efficiency"]
    given = {"power": 10 * power, "static_power": power / 10}
    assert bdris.solve(channels, **given, maximize="efficiency").value > 0.999 * most
    assert_within_limits(bdris.solve(channels, **given, at_least={"efficiency": 0.95 * most}))


def test_tiny_rates_against_several_eves():
    """At low SNR the least power is in proportion to the rate, and a cap is met by a null."""
    channels = draw(transmit_antennas=6, bob_antennas=2, bobs=2, eve_antennas=3, eves=3)
    powers = [bdris.solve(channels, target_rate=[rate] * 2).power / rate for rate in (1e-3, 1e-7)]
    assert powers[1] == pytest.approx(powers[0], rel=0.01)
    least = bdris.solve(channels, target_rate=1e-7, objective="min")
    assert least.power / 1e-7 == pytest.approx(powers[1], rel=1e-3)
    capped = bdris.solve(channels, 1e3, maximize="rates_bob", at_most={"rates_eve": 1e-6})
    assert capped.converged and capped.value > 0.98 * bdris.solve(channels, 1e3).value - 0.1


def test_a_limit_that_the_free_design_meets_costs_nothing():
    for seed, more in enumerate([{}, {"amplifiers": bdris.Amplifiers(1e-7, 0.1, 14)}]):
        channels, given = draw(seed, bob_antennas=4, bobs=4), {"group_size": 2} | more
        free = bdris.solve(channels, 30, **given)
        caps = {"antenna_powers": free.quantities["antenna_powers"] / 0.95}
        assert bdris.solve(channels, 30, **given, at_most=caps).value >= free.value * (1 - 1e-7)


@pytest.mark.parametrize("changes", [{}, {"subcarriers": 2}])
def test_floors_are_met_from_a_start_that_serves_nobody_else(changes):
    channels, floors = draw(**changes), {"at_least": {"rates_bob": 1}}
    start = np.eye(4, 3) * [1, 0, 0], np.eye(8)
    onward = bdris.solve(channels, **LOUD, **floors, start=start)
    assert_within_limits(onward)
    assert onward.value > 0.9 * bdris.solve(channels, **LOUD, **floors, starts=2).value


def test_a_small_cap_on_eve_does_not_silence_a_search_for_harvested_power():
    """Eve can be nulled, and so the probes' own caps are reached."""
    sizes = {"bob_antennas": 2, "bobs": 1, "elements": 32, "rician_factor": 5, "fading_draws": 4}
    caps = {"rates_eve": 1.2e-4, "received": [4.4e-5, 1.3e-5]}
    result = bdris.solve(
        draw(118, **sizes), 43716, group_size=1, streams=1, maximize="received", at_most=caps
    )
    assert result.value == pytest.approx(5.7e-5, rel=1e-3)


def test_a_draw_on_which_eve_is_ahead_still_powers_the_harvesters():
    sizes = {"transmit_antennas": 2, "bob_antennas": 1, "bobs": 1, "eve_antennas": 2}
    fading = draw(32, **sizes, elements=4, fading_draws=4)
    floor = 0.8 * bdris.solve(fading, 300).secrecy_rate
    result = bdris.solve(fading, 300, maximize="received", at_least={"secrecy_rates": floor})
    assert result.rates_by_channel.min() == 0
    assert result.powers_by_channel == pytest.approx([300] * 4, rel=1e-3)


def test_floors_just_below_the_fairest_rates_are_met_with_one_amplifier():
    """The amplifier takes a ten-thousandth of the shared power, which Alice has to leave to it."""
    sizes = {"transmit_antennas": 1, "bob_antennas": 2, "bobs": 2, "eve_antennas": 0}
    channels = draw(2140, **sizes, elements=16)
    given = {"power": 1.57, "group_size": 1, "amplifiers": bdris.Amplifiers(2e-10, None, 1e3, 1)}
    fair = bdris.solve(channels, **given, objective="min").quantities
    floors = {name: 0.95 * fair[name] for name in ("secrecy_rates", "received")}
    assert_within_limits(bdris.solve(channels, **given, maximize="received", at_least=floors))


def test_a_floor_far_out_of_reach_is_named_before_the_caps_that_it_breaks():
    limits = {"at_least": {"received": "30dBm"}, "at_most": {"antenna_powers": "50dBm"}}
    with pytest.raises(bdris.Infeasible, match=r"misses received\[.\] >= 30 dBm"):
        bdris.solve(C, **LOUD, **limits, starts=1)


def test_an_infinite_limit_is_none():
    free = {"at_most": {"received": np.inf}, "at_least": {"rates_bob": [-np.inf, None, -np.inf]}}
    assert bdris.solve(C, **LOUD, **free).value == bdris.solve(C, **LOUD).value


def test_a_search_cut_short_gives_no_prices():
    amplifiers = bdris.Amplifiers(1e-7)
    result = bdris.solve(C, **LOUD, amplifiers=amplifiers, callback=lambda progress: True)
    assert not result.converged and "price" not in str(result)


def test_a_target_rate_is_the_least_power_under_floors():
    first = bdris.solve(draw(), **LOUD, target_rate=[1, 2, 1])
    second = bdris.solve(draw(), **LOUD, minimize="power", at_least={"secrecy_rates": [1, 2, 1]})
    assert first.value == pytest.approx(first.power) and first.power == pytest.approx(second.power)


def test_each_way_to_combine_the_rates_wins_by_its_own_measure():
    band, given = draw(subcarriers=3), LOUD
    names = "sum", "fairness", "min_of_means", "min"
    results = [bdris.solve(band, **given, objective=name) for name in names]
    rates = np.array([each.secrecy_rates for each in results])
    for own, scores in enumerate([rates.sum(1), rates.prod(1) ** (1 / 3), rates.min(1)]):
        assert results[own].value == pytest.approx(scores[own]) and scores.argmax() == own


def test_with_too_many_bobs_the_best_are_chosen():
    crowd = draw(3, bob_antennas=8, bobs=8, eve_antennas=0, elements=16)
    plain = bdris.solve(crowd, 3000, groups=4)
    cap = 0.9 * plain.quantities["antenna_powers"].max()
    capped = bdris.solve(crowd, 3000, groups=4, at_most={"antenna_powers": cap})
    assert capped.value > bdris.solve(crowd, 0.9 * 3000, groups=4).value


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("received", lambda d: anp.sum(anp.abs(d.Y_probes) ** 2, axis=1)),
        ("received", lambda d: anp.sum(anp.abs(d.H_probes @ d.W) ** 2, axis=1)),
        (
            "received",
            lambda d: anp.sum(anp.abs((C.H_ap + C.H_ip @ d.Theta @ C.H_ai) @ d.W) ** 2, 1),
        ),
        ("secrecy_rates", lambda d: d.rates_bob - d.rates_eve),
    ],
)
def test_an_own_quantity_does_what_the_built_in_one_does(name, function):
    floor = {"received": 5e-6, "secrecy_rates": 4.1}[name]
    built_in = bdris.solve(C, **LOUD, at_least={name: floor})
    own = bdris.solve(C, **LOUD, quantities={"mine": function}, at_least={"mine": floor}, starts=2)
    assert own.quantities["mine"] == pytest.approx(own.quantities[name])
    assert own.value == pytest.approx(built_in.value, rel=1e-4)
    assert own.prices["mine"] == pytest.approx(built_in.prices[name], rel=0.03)


def test_a_cap_that_the_others_imply_has_no_price():
    def solve(cap, power):
        return bdris.solve(link, power, noise="-80dBm", at_most={"antenna_powers": cap})

    link = draw(bob_antennas=1, bobs=1, eve_antennas=0)
    exact = solve(1, 4)
    assert exact.prices["power"] == 0 and exact.binding["power"]
    for antenna, step in enumerate(0.01 * np.eye(4)):
        slope = (solve(1 + step, 8).value - solve(1 - step, 8).value) / 0.02
        assert exact.prices["antenna_powers"][antenna] == pytest.approx(slope, rel=0.02)
