"""Several Alices, and who decodes what, against closed forms, CVXPY and duality."""

from itertools import permutations

import autograd
import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DATA, assert_within_limits, gaussian, message_rates, random_surface, seeds

import pymanopt_bdris as bdris
from pymanopt_bdris import Message

CASES = sorted(DATA.glob("cases/messages/*.npz"))
CELLS = [Message(0, 0), Message(0, 1), Message([0, 1], 2)]


def network(seed, alices, bobs, eve=0, elements=6, **more):
    """Gaussian links between Alices and Bobs with these numbers of antennas."""
    rng, Nt, Nb = np.random.default_rng(seed), sum(alices), sum(bobs)
    links = {"H_ab": gaussian(rng, Nb, Nt)} | ({"H_ae": gaussian(rng, eve, Nt)} if eve else {})
    if elements:
        links |= {"H_ai": gaussian(rng, elements, Nt) / 3, "H_ib": gaussian(rng, Nb, elements)}
        links |= {"H_ie": gaussian(rng, eve, elements)} if eve else {}
    return bdris.Channels(**links, alices=alices, bobs=bobs, **more)


def solve(channels, power=10.0, **options):
    result = bdris.solve(channels, power, **{"noise": 1.0} | options)
    assert result.converged and result.secrecy_rate <= result.upper_bound + 1e-9
    assert_within_limits(result)
    sends = [
        [a in x.senders for a in range(len(channels.antennas_by_alice))] for x in result.messages
    ]
    by_column = np.repeat(sends, [each.streams for each in result.messages], axis=0)
    assert not (result.W * ~by_column.T.repeat(channels.antennas_by_alice, axis=0)).any()
    return result


def heard(channels, Theta):
    return channels.H_ab + channels.H_ib @ Theta @ channels.H_ai


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_the_best_known_values(path):
    with np.load(path) as data:
        case = {key: data[key] if data[key].ndim else data[key].item() for key in data}
    sizes = {key: case.pop(key) for key in [*case] if key[:2] == "H_" or key in ("alices", "bobs")}
    marks, best = (
        [case.pop(key) for key in ("senders", "to", "after")],
        case.pop("best_known_value"),
    )
    if case.pop("listed", False):
        case["messages"] = [Message(*map(np.flatnonzero, x)) for x in zip(*marks, strict=True)]
    if floor := case.pop("at_least_secrecy_rates", None):
        case["at_least"] = {"secrecy_rates": floor}
    value = solve(bdris.Channels(**sizes), noise=None, **case).value
    assert (1 / value if "minimize" in case else value) >= 0.99 * best


@pytest.mark.parametrize(("seed", "weights"), [(0, None), (1, [1, 3, 2]), (2, [2, 2, 1])])
def test_the_uplinks_weighted_sum_capacity_by_cvxpy(seed, weights):
    channels, caps = network(seed, [2, 2, 2], [3]), [10.0, 2.0, 30.0]
    result = solve(channels, caps, access="sic", streams=2, weights=weights, groups=2)
    H, weights = np.hsplit(heard(channels, result.Theta), 3), np.array(weights or [1, 1, 1])
    Q, order = [cp.Variable((2, 2), hermitian=True) for _ in H], np.argsort(-weights)
    steps, total, rate = -np.diff(weights[order], append=0), np.eye(3), 0
    for k, step in zip(order, steps, strict=True):  # The heaviest is decoded last.
        total = total + H[k] @ Q[k] @ H[k].conj().T
        rate += step * cp.log_det(total) / np.log(2)
    limits = [cp.real(cp.trace(q)) <= cap for q, cap in zip(Q, caps, strict=True)]
    capacity = cp.Problem(cp.Maximize(rate), limits + [q >> 0 for q in Q]).solve(solver="CLARABEL")
    assert result.secrecy_rate == pytest.approx(capacity, rel=1e-5)


@pytest.mark.parametrize("gains", [(4.0, 0.5), (0.1, 30.0), (1e6, 1e3)])
def test_two_user_noma_in_closed_form(gains):
    channels, P = bdris.Channels(H_ab=np.sqrt(gains)[:, None], bobs=2), 10.0
    (weak, strong), first = sorted(gains), int(np.argmin(gains))
    # The weak user's floor of 0.5 bit fixes his power, and the strong one has the rest.
    rest = P - (P + 1 / weak) * (1 - 2**-0.5)
    floor = solve(channels, P, access="noma", at_least={"rates_bob": 0.5})
    assert floor.secrecy_rate == pytest.approx(0.5 + np.log2(1 + strong * rest), rel=1e-5)
    assert floor.messages[1 - first].after == (first,)
    # At equal rates, the strong user's power solves a quadratic.
    own = max(np.roots([weak * strong, weak + strong, -weak * P]))
    fair = solve(channels, P, access="noma", objective="min")
    assert fair.secrecy_rates == pytest.approx([np.log2(1 + strong * own)] * 2, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_uplink_and_downlink_need_the_same_total_power(seed):
    down = network(seed, [3], [1, 1, 1])
    links = {"H_ab": down.H_ab.T, "H_ai": down.H_ib.T, "H_ib": down.H_ai.T}
    up, targets = bdris.Channels(**links, alices=3), [1, 3, 2]
    powers = [solve(each, 1e3, target_rate=targets).power for each in (down, up)]
    assert powers[1] == pytest.approx(powers[0], rel=1e-4)


def test_a_cap_on_the_total_gives_the_downlinks_least_rate():
    down = network(3, [3], [1, 1, 1], elements=0)
    up = solve(bdris.Channels(H_ab=down.H_ab.T, alices=3), objective="min", at_most={"power": 10})
    assert up.secrecy_rate == pytest.approx(solve(down, objective="min").secrecy_rate, rel=1e-4)


@settings(max_examples=10)
@given(seeds, st.sampled_from([1e-2, 1.0, 1e3]))
def test_two_single_antenna_pairs_are_each_on_or_off(seed, P):
    """Gjendemsjø, Gesbert, Øien and Kiani prove that of the highest sum."""
    G = P * abs((channels := network(seed, [1, 1], [1, 1], elements=0)).H_ab) ** 2
    both = np.log2(1 + G.diagonal() / (1 + G[[0, 1], [1, 0]])).sum()
    best = max(both, np.log2(1 + G.diagonal()).max())
    assert solve(channels, P).secrecy_rate == pytest.approx(best, rel=1e-5)


def test_multicast_by_its_semidefinite_program():
    """With three Bobs, that has a solution of rank one."""
    H, Q = network(4, [3], [1, 1, 1], elements=0).H_ab, cp.Variable((3, 3), hermitian=True)
    least = cp.min(cp.real(cp.diag(H @ Q @ H.conj().T)))
    snr = cp.Problem(cp.Maximize(least), [Q >> 0, cp.real(cp.trace(Q)) <= 10]).solve()
    result = solve(bdris.Channels(H_ab=H, bobs=3), messages=[Message(0, [0, 1, 2])])
    assert result.secrecy_rate == pytest.approx(np.log2(1 + snr), rel=1e-4)


@settings(max_examples=8)
@given(seeds, st.integers(2, 3), st.sampled_from(["sum", "min"]), st.integers(0, 1))
def test_rate_splitting_is_never_below_what_it_contains(seed, users, objective, eve):
    channels, asked = network(seed, [2], [1] * users, eve, 4), {"objective": objective, "groups": 2}
    others = [
        solve(channels, 100, access=x, **asked).value for x in ("linear", "noma")[: 4 - users]
    ]
    assert solve(channels, 100, access="rsma", **asked).value >= max(others) * (1 - 1e-5)


@settings(max_examples=6)
@given(seeds, st.sampled_from([0.1, 10.0, 1e4]))
def test_a_jammer_is_never_worse_than_none(seed, P):
    channels, sent = network(seed, [2, 2], [1], 3, 4), [Message(0, 0)]
    silent, jamming = (solve(channels, P, messages=sent, artificial_noise=[0, n]) for n in (0, 2))
    assert jamming.secrecy_rate >= silent.secrecy_rate * (1 - 1e-9)
    assert not jamming.V[:2].any() and silent.quantities["alice_powers"][1] == 0


def test_the_order_of_decoding_is_the_best_of_all():
    channels, asked = network(5, [2], [1, 1, 1], elements=0), {"at_least": {"rates_bob": 1.0}}

    def in_order(order):
        chain = [Message(0, k, order[: order.index(k)]) for k in range(3)]
        return solve(channels, 300, messages=chain, **asked).value

    best = max(map(in_order, permutations(range(3))))
    assert solve(channels, 300, access="noma", **asked).value >= best * (1 - 1e-4)


def test_units_and_the_numbering_change_nothing():
    c, caps, noises = network(6, [2, 2, 2], [1, 1, 1]), np.array([9, 3, 20]), np.array([1, 2, 0.5])
    least = solve(c, caps, noise_bob=noises, objective="min").value
    columns, small = [4, 5, 2, 3, 0, 1], 1e-6
    links = {"H_ab": c.H_ab[::-1, columns], "H_ai": c.H_ai[:, columns], "H_ib": c.H_ib[::-1]}
    links |= {name: small * links[name] for name in ("H_ab", "H_ib")}
    asked = {"noise_bob": 1e3 * small**2 * noises[::-1], "objective": "min"}
    mirrored = solve(bdris.Channels(**links, alices=3, bobs=3), 1e3 * caps[::-1], **asked)
    assert mirrored.value == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("access", ["linear", "sic"])
def test_more_power_gives_more_from_tiny_rates_to_a_high_snr(access):
    channels = network(7, [2, 2], [2, 2] if access == "linear" else [2], elements=4)
    rates = [solve(channels, P, access=access, streams=1).value for P in (1e-9, 1e-8, 1e6, 1e9)]
    assert rates[1] == pytest.approx(10 * rates[0], rel=1e-3)
    assert rates[3] - rates[2] == pytest.approx(2 * np.log2(1e3), rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"messages": [Message(0, 0, streams=2), Message(1, [1, 2], after=0)], "streams": 1},
        {"amplifiers": bdris.Amplifiers(0.01, 5.0), "groups": 3},
        {"reciprocal": False, "groups": 3, "eve_cancels": True, "artificial_noise": [1, 0]},
        {"surface": np.eye(6), "at_most": {"alice_powers": [3, None], "power": 8}},
        {"maximize": "efficiency", "static_power": 3.0, "at_least": {"rates_bob": 0.5}},
        {"access": "noma", "objective": "fairness", "weights": [1, 2, 1], "streams": 1},
        {"access": "rsma", "at_least": {"common_rates": [0.2, None, None]}, "streams": 1},
        {"hardware": bdris.Hardware("tree", bdris.States(bits=2)), "streams": 1},
    ],
    ids=lambda options: next(iter(options)),
)
def test_with_the_other_features(options):
    result = solve(network(8, [3, 2], [2, 2, 2], 1), [10, 5], **{"messages": CELLS} | options)
    assert result.value > 0.5


@pytest.mark.parametrize("many", [bdris.Band, bdris.Fading])
def test_a_set_of_equal_channels_is_as_one(many):
    channels = network(9, [1, 2], [1, 1], 1, 4)
    one, both = (solve(x, [5, 20], objective="fairness") for x in (channels, many([channels] * 2)))
    assert both.value == pytest.approx(one.value, rel=1e-4)


def test_an_uplink_through_both_sides_of_a_surface():
    """Each side's Alice gets a share of every element's energy, and the shares add up to one."""
    links = {"H_ai": np.ones((4, 2)), "H_ib": np.ones((1, 4)), "alices": 2}
    result = solve(bdris.Channels(**links, alice_sectors=[0, 1]), 1.0, access="sic", group_size=1)
    assert result.secrecy_rate == pytest.approx(np.log2(1 + 16), rel=1e-5)


def test_an_own_quantity_sees_each_message():
    channels, own = network(10, [2, 1], [1, 1]), {"log": lambda d: anp.sum(anp.log(d.rates_bob))}
    fair = solve(channels, objective="fairness").value
    assert solve(channels, quantities=own, maximize="log").value == pytest.approx(
        2 * np.log(fair), 1e-4
    )


@given(seeds, st.booleans())
def test_any_design_is_scored_as_its_covariances_say(seed, cancels):
    c, rng = network(seed, [2, 1], [1, 2, 1], 2), np.random.default_rng(seed)
    sent = [Message(0, 1, 1, 2), Message([0, 1], [0, 2], (), 1), Message(1, 2, 0, 1)]
    W = gaussian(rng, 3, 4) * np.array([[1, 1, 1, 0], [1, 1, 1, 0], [0, 0, 1, 1]])
    V, Theta, noises = gaussian(rng, 3, 1), random_surface(rng, 6, 2), rng.uniform(0.1, 2, 3)
    given = {"noise_bob": noises, "noise_eve": 3.0, "messages": sent, "eve_cancels": cancels}
    bob, eve = message_rates(c, W, V, Theta, noises, 3.0, cancels, messages=sent)
    for score in (bdris.evaluate, bdris.differentiable_rates):
        found = score(c, W, Theta, V=V, **given)
        np.testing.assert_allclose([found.rates_bob, found.rates_eve], [bob, eve], atol=1e-9)

    def rate(t):
        return bdris.differentiable_rates(c, t * W, Theta, V=V, **given).rate_bob

    assert autograd.grad(rate)(1.0) == pytest.approx((rate(1 + 1e-6) - rate(1 - 1e-6)) / 2e-6, 1e-5)


@pytest.mark.parametrize("access", ["noma", "rsma"])
def test_a_result_is_scored_again_and_gone_on_from(access):
    c, asked = network(11, [2], [1, 1, 1]), {"access": access, "objective": "min", "noise": 1.0}
    result = solve(c, **asked)
    again = bdris.evaluate(c, result.W, result.Theta, **asked)
    assert again.secrecy_rates == pytest.approx(result.secrecy_rates, abs=1e-9)
    drawn = bdris.simulate(c, result.W, result.Theta, **asked, csi_error=1e-12, draws=3)
    assert drawn.mean == pytest.approx(result.value, rel=1e-3)
    assert result.value <= solve(c, **asked, start=result).value <= 1.001 * result.value


@pytest.mark.filterwarnings("ignore:Less power")
@pytest.mark.parametrize("kind", [{"H_ie": bdris.Bounded(0.05)}, {"H_ie": "5%"}])
def test_a_jammer_against_an_uncertain_eve_keeps_her_word(kind):
    c, chance = network(12, [2, 2], [1], 1), 0.1 * (kind["H_ie"] == "5%")
    given = {"noise": 1.0, "csi_error": kind, "messages": [Message(0, 0)]}
    result = bdris.solve(c, 10, **given, artificial_noise=[0, 1], outage=chance or None)
    drawn = bdris.simulate(c, result.W, result.Theta, V=result.V, **given)
    assert result.converged and result.secrecy_rate > 1
    assert drawn.outage(result.secrecy_rate) == pytest.approx(chance, abs=0.3 * chance)


def test_schemes_keep_their_order_and_an_own_one_is_held_to_each_cap():
    def loud(channels, settings):
        return np.diag([3.0, 1.0]), np.eye(6)

    channels, asked = network(13, [1, 1], [1, 1]), {"noise": 1.0, "groups": 2}
    found = bdris.compare(channels, ["FC", "GC", "D-RIS", "R-FC", "WO-RIS"], power=[4, 6], **asked)
    rates = [each.secrecy_rate for each in found.values()]
    assert rates[0] >= rates[1] >= rates[2] and rates[0] > max(rates[3:])
    with pytest.raises(bdris.InputError, match="Alice 0"):
        bdris.compare(channels, {"Mine": loud}, power=[4, 6], noise=1.0)


@pytest.mark.parametrize("access", ["linear", "noma", "rsma"])
def test_fairness_ends_at_zero_where_eve_hears_all_that_a_bob_does(access):
    H = network(0, [2], [1, 1], elements=0).H_ab
    channels, asked = bdris.Channels(H_ab=H, H_ae=2 * H, bobs=2), {"eve_cancels": True}
    assert solve(channels, objective="fairness", access=access, **asked).value < 1e-9


def test_a_printed_result_shows_each_message():
    gains = np.sqrt([[0.5], [4.0]])
    asked = {"access": "noma", "at_least": {"rates_bob": 0.5}}
    text = str(solve(bdris.Channels(H_ab=gains, bobs=2), "40dBm", **asked))
    assert "from Alice 0 to Bob 0, and decoded by Bob 1 too; 0.5000 bits/s/Hz; 35.459 dBm" in text
    assert "from Alice 0 to Bob 1, after message 0; 4.7517 bits/s/Hz; 38.119 dBm" in text


def test_a_scenario_places_each_alice():
    places = {"alice": [(0, 0), (100, 0)], "bob": [(10, 0), (100, 0)], "self_interference_db": -90}
    sizes = {"transmit_antennas": 60, "bob_antennas": 60, "eve_antennas": 0, "elements": 0}
    channels = bdris.Scenario(**places, **sizes).draw(0)
    gains = (abs(channels.H_ab) ** 2).reshape(2, 60, 2, 60).mean(axis=(1, 3))
    assert not channels.has_surface and channels.antennas_by_alice == (60, 60)
    np.testing.assert_allclose(gains, [1e-3 / np.power([10, 90], 3.5), [1e-10, 1e-9]], rtol=0.06)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"messages": None}, "2 Alices and 3 Bobs it is not clear"),
        ({"messages": [Message(0, 0, 1), Message(0, 1, 2), Message(1, 2, 0)]}, "in a circle"),
        ({"messages": [Message(0, 0, 0), Message(0, [1, 2])]}, "message 0 after 0"),
        ({"messages": [Message(2, [0, 1, 2])]}, "Alice 2 in its `senders`, but there are only 2"),
        ({"messages": [Message(0, [0, 1, 2, 3])]}, "Bob 3 in its `to`"),
        ({"messages": [Message(0, [0, 1, 2], 1)]}, "message 1 in its `after`"),
        ({"messages": CELLS[:2]}, "Bob 2 wants no message"),
        ({"messages": [(0, 0)]}, "must be a list such as"),
        ({"messages": CELLS * 10**5}, "300,000 messages, past the limit of 256"),
        ({"messages": CELLS * 11, "access": "noma"}, "past the limit of 32"),
        ({"messages": [*CELLS, Message(0, 0, 1)], "access": "sic"}, "chooses the order"),
        ({"messages": [Message(0, 0), Message(1, [1, 2])], "access": "rsma"}, "no Alice sends"),
        ({"power": [1, 2, 3]}, "power has 3 entries"),
        ({"noise_bob": [1, 2]}, "noise_bob has 2 entries"),
        ({"artificial_noise": [1, 1, 1]}, "artificial_noise has 3 entries"),
        ({"artificial_noise": [0, 2]}, "Nt = 1 add nothing at Alice 1"),
        ({"weights": [1, 2]}, "there are 3 messages"),
        ({"streams": 2}, "for message 0"),
        ({"access": "nomma"}, "noma"),
        ({"method": "p-prcgd"}, "several Alices"),
        ({"amplifiers": bdris.Amplifiers(1.0)}, "a power of their own"),
    ],
)
def test_errors_name_their_cause(options, cause):
    with pytest.raises(bdris.InputError, match=cause):
        bdris.solve(network(0, [2, 1], [1, 1, 1]), **{"messages": CELLS} | options)


@pytest.mark.parametrize("arguments", [([], 0), (0, -1), (0.5, 0), (0, 0, (), 0), ("0", 0)])
def test_a_message_takes_only_whole_numbers(arguments):
    with pytest.raises(bdris.InputError, match=r"senders|`to`|streams"):
        Message(*arguments)
