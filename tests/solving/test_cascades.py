"""Designs for waves that pass between surfaces, and for surfaces with groups of their own."""

import tracemalloc
from dataclasses import replace

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support import (
    DATA,
    LINKS,
    UNIT,
    assert_within_limits,
    cascaded,
    gaussian,
    link_rates,
    random_links,
    random_surface,
    seeds,
    whitened,
)

import pymanopt_bdris as bdris
from pymanopt_bdris import Channels, InputError, Scenario
from pymanopt_bdris.kernels.compiler import as_plain_python
from pymanopt_bdris.methods.general.fused.cascade import cascade_gradient, cascade_response
from pymanopt_bdris.methods.general.parts import Response
from pymanopt_bdris.methods.general.surfaces.kinds import random_surface as random_part
from pymanopt_bdris.methods.rewritings.reduction import Reduction

TWO = {"surface": [(2, 2), (48, 2)], "elements": [4, 8], "exponent_ii": 0.5}
TWO |= {"transmit_antennas": 3, "bob_antennas": 2, "bobs": 2, "eve_antennas": 1}
POWER = "50dBm"


def network(seed, sizes, hops, gain=0.7, **more):
    rng = np.random.default_rng(seed)
    H_ii = {(j, k): gaussian(rng, sizes[k], sizes[j]) for j, k in hops}
    H_ii = {hop: gain * H / np.linalg.norm(H, 2) for hop, H in H_ii.items()}
    return Channels(**random_links(seed, M=sum(sizes), **more), surfaces=sizes, H_ii=H_ii)


def assert_in_groups(result, reciprocal=True):
    each = zip(result.channels.surfaces, result.settings.groups, strict=True)
    mask = block_diag(*(np.ones((n // g,) * 2) for n, g in each for _ in range(g)))
    Theta = result.Theta
    assert not Theta[mask == 0].any() and (not reciprocal or abs(Theta - Theta.T).max() < 1e-10)
    assert abs(Theta @ Theta.conj().T - np.eye(len(Theta))).max() < 1e-10


@pytest.mark.parametrize("reciprocal", [True, False])
@pytest.mark.parametrize(
    ("sizes", "groups", "hops"),
    [
        ([4, 6, 2], [2, 2, 2], [(0, 1), (1, 2), (0, 2)]),
        ([3, 2, 4], [3, 1, 2], [(2, 0), (0, 1)]),
        ([4, 3], [1, 3], [(0, 1), (1, 0)]),
        ([4, 3], [1, 3], []),
    ],
)
def test_the_gradient_against_autograd(sizes, groups, hops, reciprocal):
    band = bdris.Band([network(seed, sizes, hops) for seed in range(2)])
    problem, rng = (
        replace(whitened(band, **UNIT, groups=groups), reciprocal=reciprocal),
        np.random.default_rng(0),
    )
    part, dH = random_part(Reduction(problem), rng), gaussian(rng, *problem.D.shape)
    x = rng.normal(size=len(part.chart(Response(dH)).scales)) / 3
    axes = [pair for own in part._parts for pair in zip(own.left, own.right, strict=True)]
    edges, M = np.cumsum([0, *(left.size for left, _ in axes)]), sum(sizes)
    if reciprocal:
        squares = (own.reshape(int(own.size**0.5), -1) for own in np.split(x, edges[1:-1]))
        x = np.concatenate([(own + own.T).ravel() for own in squares])

    def channels(x):
        Theta, first = np.zeros((M, M)), 0
        for (left, right), start in zip(axes, edges, strict=False):
            own, one = anp.reshape(x[start : start + left.size], left.shape), np.eye(len(left))
            B = (own + own.T) / 2 + (0 if reciprocal else 0.5j * (own - own.T))
            place, first = np.eye(M, len(left), -first), first + len(left)
            Theta = (
                Theta
                + place @ left @ (one + 1j * B) @ anp.linalg.inv(one - 1j * B) @ right @ place.T
            )
        H_ii = np.zeros((2, M, M)) if band.H_ii is None else np.array(band.H_ii)
        return problem.D + problem.F @ anp.linalg.inv(np.eye(M) - Theta @ H_ii) @ Theta @ problem.A

    expected = autograd.grad(lambda x: anp.sum(anp.real(dH.conj() * channels(x))))(x)
    response, back = part.at(x)
    np.testing.assert_allclose(response.H, channels(x), atol=1e-11)
    np.testing.assert_allclose(back(Response(dH)), expected, atol=1e-10)
    assert (part.fused() is None) == ((1, 0) in hops)
    if fused := part.fused():
        with as_plain_python():
            H, swept = cascade_response(fused.cascade, x)
            cascade_gradient(fused.cascade, swept, dH.transpose(2, 0, 1).copy(), found := 0 * x)
        np.testing.assert_allclose(H.transpose(1, 2, 0), response.H, atol=1e-11)
        np.testing.assert_allclose(found, expected, atol=1e-10)
    part.move(x)
    np.testing.assert_allclose(part.response.H, response.H, atol=1e-11)


def test_differentiable_rates_against_finite_differences():
    c, rng = network(0, [2, 2], [(0, 1)], gain=3), np.random.default_rng(0)
    W, blocks, step = gaussian(rng, 4, 2), gaussian(rng, 2, 2, 2) / 3, gaussian(rng, 2, 2, 2)
    slope = autograd.grad(
        lambda t: bdris.differentiable_rates(c, W, blocks + t * step, noise=1.0).rate_bob
    )(0.0)
    each = (cascaded(c, block_diag(*blocks + t * step)) for t in (1e-6, -1e-6))
    ahead, behind = (link_rates(c, W, T, 1.0, 1.0)[0] for T in each)
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("more", [{}, {"reciprocal": False}, {"at_most": {"rates_eve": 0.2}}])
def test_without_hops_it_is_the_one_bounce_answer(more):
    links, asked = random_links(2, Nb=2, Ne=1, M=8), UNIT | more | {"group_size": 4}
    today = bdris.solve(Channels(**links), **asked)
    zero = bdris.solve(Channels(**links, H_ii=np.zeros((8, 8)), surfaces=2), **asked)
    np.testing.assert_array_equal(zero.Theta, today.Theta)
    assert zero.upper_bound == today.upper_bound
    best = bdris.solve(Channels(**links), **asked, starts=20).secrecy_rate
    faint = bdris.solve(Channels(**links, H_ii={(0, 1): 1e-9 * np.eye(4)}, surfaces=2), **asked)
    assert faint.secrecy_rate == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("group_size", [1, None])
@pytest.mark.parametrize("elements", [(4, 4), (8, 8), (16, 48), (64, 64)])
def test_a_line_of_sight_double_surface_gains_the_fourth_power(elements, group_size):
    """Han, Zhang, Duan and Zhang: the power gain is (M1 M2)^2 times the three path gains."""
    rng, (first, second) = np.random.default_rng(0), elements
    g, out, into, r = (
        np.exp(1j * rng.uniform(0, 6) * np.arange(n)) for n in np.repeat(elements, 2)
    )
    c = Channels.from_surfaces(H_ai=1e-2 * g, H_ii=[1e-3 * np.outer(into, out)], H_ib=1e-2 * r)
    result = bdris.solve(c, 1.0, noise=1e-14, group_size=group_size)
    assert 2**result.secrecy_rate - 1 == pytest.approx((first * second) ** 2, rel=1e-4)


@pytest.mark.parametrize("reciprocal", [True, False])
@pytest.mark.parametrize("sizes", [(3, 4, 2), (40, 70)])
def test_connected_surfaces_reach_the_largest_singular_value_of_each_hop(sizes, reciprocal):
    rng = np.random.default_rng(0)
    hops = [gaussian(rng, n, m) for m, n in zip((1, *sizes), (*sizes, 1), strict=True)]
    c = Channels.from_surfaces(H_ai=hops[0], H_ii=hops[1:-1], H_ib=hops[-1])
    gain = np.prod([np.linalg.norm(H, 2) ** 2 for H in hops])
    result = bdris.solve(c, 1 / gain, noise=1.0, reciprocal=reciprocal)
    assert result.converged and result.secrecy_rate == pytest.approx(1.0, rel=3e-4)
    assert_in_groups(result, reciprocal)


@pytest.mark.parametrize("gain", [0.5, 0.99])
def test_two_facing_elements_resonate_as_a_cavity_does(gain):
    c = Channels.from_surfaces(H_ai=[1, None], H_ib=[None, 1], H_ii={(0, 1): gain, (1, 0): gain})
    expected = np.log2(1 + (gain / (1 - gain**2)) ** 2)
    assert bdris.solve(c, **UNIT).secrecy_rate == pytest.approx(expected, rel=1e-6)


def test_a_diagonal_stack_against_scipy():
    c = Scenario(layers=3, elements=4, surface_rows=2, transmit_antennas=2, eve_antennas=0).draw(1)
    H_ii, rng = np.array(c.H_ii), np.random.default_rng(0)

    def loss(x):
        Theta = np.diag(np.exp(1j * x))
        H = c.H_ib @ np.linalg.solve(np.eye(12) - Theta @ H_ii, Theta @ c.H_ai)
        return -np.log2(1 + 1e11 * np.linalg.norm(H, 2) ** 2)

    peer = -min(scipy.optimize.minimize(loss, rng.uniform(0, 6, 12)).fun for _ in range(5))
    ours = bdris.solve(c, 1.0, noise=1e-11, streams=1, group_size=1)
    assert ours.secrecy_rate == pytest.approx(peer, rel=1e-4)


@pytest.mark.parametrize("path", sorted(DATA.glob("cases/cascades/*.npz")), ids=lambda x: x.stem)
def test_reference_cases(path):
    with np.load(path) as case:
        links = {name: case[name] for name in (*LINKS, "H_ii") if name in case}
        keys = ("power", "noise_bob", "noise_eve", "groups", "streams")
        c = Channels(**links, bobs=case["bobs"].item())
        result = bdris.solve(c, **{key: case[key].item() for key in keys})
        assert result.converged and result.value >= 0.99 * case["best_known_value"]
    assert_within_limits(result)


def test_a_deep_stack_keeps_its_streams_and_forms_no_large_matrix():
    sizes = {"transmit_antennas": 4, "bobs": 4, "eve_antennas": 0, "rician_factor": 0}
    stack = Scenario(**sizes, elements=25, surface_rows=5, layers=40)
    tracemalloc.start()
    deep = bdris.solve(stack.draw(), "20dBm", noise="-80dBm", group_size=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (deep.secrecy_rates > 5).sum() >= 3 and peak < 16 * deep.channels.elements**2


@pytest.mark.parametrize(
    ("scenario", "asked"),
    [
        ({}, {"objective": "min", "artificial_noise": 1, "eve_cancels": True}),
        ({"hops": "both"}, {"access": "rsma"}),
        ({"alice": [(0, 0), (5, -9)]}, {"at_most": {"power": POWER}}),
        ({"probe": (48, -1)}, {"at_least": {"received": 3e-7}, "at_most": {"antenna_powers": 40}}),
        ({"eve_antennas": 2, "eves": 2}, {"target_rate": [0.5, 0.5]}),
        ({"subcarriers": 3}, {"at_least": {"secrecy_rates": 0.5}}),
        ({"fading_draws": 3}, {"reciprocal": False}),
        ({"hops": "none", "bob_sectors": [0, 1]}, {"objective": "fairness"}),
    ],
)
def test_it_goes_with_the_other_features(scenario, asked):
    result = bdris.solve(Scenario(**TWO | scenario).draw(), POWER, group_size=[4, 2], **asked)
    assert result.converged and result.secrecy_rate > 0.5
    assert_within_limits(result)
    if not result.channels.sectors:
        assert_in_groups(result, asked.get("reciprocal", True))


@settings(max_examples=12)
@given(seeds, st.sampled_from([[(0, 1)], [(1, 0)], [(0, 1), (1, 0)]]), st.integers(-6, 6))
def test_floors_that_a_known_design_meets_are_met(seed, hops, decades):
    c, rng = replace(network(seed, [2, 4], hops, Nb=2, Ne=0), bobs=2), np.random.default_rng(seed)
    Theta, W = block_diag(random_surface(rng, 2, 1), random_surface(rng, 4, 4)), gaussian(rng, 4, 2)
    noise, power = 10.0**decades, np.linalg.norm(W) ** 2
    floors = bdris.evaluate(c, W, Theta, noise=noise).secrecy_rates
    result = bdris.solve(c, power, noise=noise, group_size=[2, 1], target_rate=floors)
    assert result.power <= power
    assert_within_limits(result)


def test_more_freedom_never_loses_and_units_do_not_matter():
    c = Scenario(**TWO).draw(1)
    kinds = [
        {"group_size": 1},
        {"group_size": [2, 1]},
        {"group_size": 2},
        {},
        {"reciprocal": False},
    ]
    rates = [bdris.solve(c, POWER, **each).secrecy_rate for each in kinds]
    assert (np.diff(rates) > -1e-3).all() and rates[-1] > rates[0] + 0.1
    # The first surface is lit 1000 times more strongly, and all that leaves it is as much weaker.
    own = np.repeat([1e3, 1], [4, 8])
    scaled = replace(
        c, H_ai=c.H_ai * own[:, None], H_ib=c.H_ib / own, H_ie=c.H_ie / own, H_ii=c.H_ii / 1e3
    )
    assert bdris.solve(scaled, POWER).secrecy_rate == pytest.approx(rates[3], rel=1e-3)


def test_an_outage_holds_on_true_channels():
    c, error = Scenario(**TWO | {"bobs": 1}).draw(), {"H_ib": "2%", "H_ie": "10%", "H_ai": "1%"}
    result = bdris.solve(c, POWER, group_size=2, streams=1, csi_error=error, outage=0.1)
    rng, short = np.random.default_rng(0), 0
    for _ in range(1500):  # Each surface's link errs by a share of its own power.
        true = {}
        for name, delta in {"H_ib": 0.02, "H_ie": 0.1, "H_ai": 0.01}.items():
            own = np.split(getattr(c, name), [4], axis := int(name != "H_ai"))
            errors = (
                H + gaussian(rng, *H.shape) * (delta * np.mean(abs(H) ** 2)) ** 0.5 for H in own
            )
            true[name] = np.concatenate(list(errors), axis)
        bob, eve = link_rates(replace(c, **true), result.W, cascaded(c, result.Theta), 1e-7, 1e-7)
        short += bob - eve < result.secrecy_rate
    assert short / 1500 == pytest.approx(0.1, abs=0.025)


def test_a_ball_holds_and_is_reached():
    c, ball = network(1, [2, 4], [(0, 1)], gain=2, Nb=1, Ne=1), bdris.Bounded(0.01)
    result = bdris.solve(c, **UNIT, csi_error={"H_ib": ball, "H_ie": ball})
    T, z = cascaded(c, result.Theta), cascaded(c, result.Theta) @ c.H_ai @ result.W
    heard = [
        abs(((D + F @ T @ c.H_ai) @ result.W).item())
        for D, F in ((c.H_ab, c.H_ib), (c.H_ae, c.H_ie))
    ]
    bob, eve = heard + 0.1 * np.linalg.norm(z) * np.array(
        [-np.linalg.norm(c.H_ib), np.linalg.norm(c.H_ie)]
    )
    assert result.secrecy_rate == pytest.approx(np.log2((1 + bob**2) / (1 + eve**2)), rel=1e-5)
    (worst,) = result.worst_channels
    assert bdris.evaluate(worst, result.W, result.surface, noise=1.0)[0] == pytest.approx(
        result.secrecy_rate, rel=1e-4
    )


def test_own_quantities_see_theta_and_the_whole_channel():
    own = {"corner": lambda d: anp.real(d.Theta[0, 0]), "H": lambda d: anp.abs(d.H_bob[0, 0])}
    c = Scenario(**TWO).draw()
    result = bdris.solve(c, POWER, group_size=[4, 1], quantities=own, at_least={"corner": 0.9})
    H = c.H_ab + c.H_ib @ cascaded(c, result.Theta) @ c.H_ai
    assert result.quantities["corner"] == pytest.approx(result.Theta[0, 0].real)
    assert result.Theta[0, 0].real >= 0.9 and result.quantities["H"] == pytest.approx(abs(H[0, 0]))


def test_a_design_can_be_kept_or_resumed_and_has_no_bound():
    c, asked = Scenario(**TWO).draw(), {"power": POWER, "group_size": [4, 1]}
    result = bdris.solve(c, **asked)
    assert result.upper_bound == result.certify().upper_bound == np.inf
    for given_as in (
        {"start": result},
        {"start": (result.W, result.Theta)},
        {"surface": result.Theta},
    ):
        again = bdris.solve(c, **asked, **given_as)
        assert again.secrecy_rate == pytest.approx(result.secrecy_rate, rel=1e-4)
    assert again.secrecy_rate <= again.upper_bound < np.inf
    assert bdris.solve(c, POWER, start=result).secrecy_rate > result.secrecy_rate
    B, one = 50j * result.susceptance(), np.eye(12)
    np.testing.assert_allclose(np.linalg.solve(one + B, one - B), result.Theta, atol=1e-9)
    assert "2 surfaces" in result._repr_html_() and result.plot().axes
    stopped = bdris.solve(c, **asked, callback=lambda progress: True)
    assert stopped.status is bdris.Status.STOPPED
    assert_in_groups(stopped)


@pytest.mark.parametrize("hops", ["forward", "none"])
def test_every_scheme(hops):
    def mine(channels, settings):
        assert settings.groups == (1, 1)
        return np.eye(3, 2), block_diag(np.eye(4)[::-1], np.eye(8))

    c = Scenario(**TWO, hops=hops).draw()
    found = bdris.compare(c, power=POWER) | bdris.compare(c, {"Mine": mine}, power=POWER)
    assert list(found) == ["UPPER-FC", "FC", "GC", "D-RIS", "R-FC", "WO-RIS", "Mine"]
    rates = [each.secrecy_rate for each in found.values()]
    assert rates[:5] == sorted(rates[:5], reverse=True) and rates[3] > rates[5]
    assert [found[x].settings.groups for x in ("FC", "GC", "D-RIS")] == [(1, 1), (4, 4), (4, 8)]
    for name in ("FC", "GC", "D-RIS", "R-FC", "Mine"):
        assert_in_groups(found[name])
        assert_within_limits(found[name])
        assert found[name].secrecy_rate <= found[name].upper_bound
    with pytest.raises(InputError, match="different groups or surfaces"):
        bdris.compare(c, {"Wired": lambda *_: (np.eye(3, 2), np.eye(12)[::-1])}, power=POWER)


def test_surfaces_without_hops_take_circuits_and_amplifiers_in_equal_groups():
    c = Scenario(**TWO, hops="none").draw()
    for more in ({"hardware": bdris.Hardware("tree")}, {"amplifiers": bdris.Amplifiers(1e-9)}):
        ours = bdris.solve(c, POWER, group_size=4, **more)
        assert ours.value == bdris.solve(replace(c, surfaces=None), POWER, groups=3, **more).value
        with pytest.raises(InputError, match="must have one size"):
            bdris.solve(c, POWER, **more)


def test_what_it_does_not_go_with_is_named():
    scenario = Scenario(**TWO | {"bobs": 1}, geometry="exact", probe=(48, -1))
    c = scenario.draw()
    for asked, cause in [
        ({"hardware": bdris.Hardware()}, "H_ii.* hardware"),
        ({"amplifiers": bdris.Amplifiers(1e-9)}, "H_ii.* amplifiers"),
        ({"method": "ao"}, "does not take H_ii"),
        ({"method": "p-prcgd"}, "does not take H_ii"),
        ({"csi_error": {"H_ip": bdris.Bounded(0.1)}, "maximize": "received"}, "probe.*H_ii"),
        ({"group_size": 3}, "4 elements of surface 0"),
        ({"groups": [1, 2, 4]}, "3 entries, but the channels have 2 surfaces"),
        ({"surface": np.eye(12)[::-1]}, "different groups or surfaces"),
    ]:
        with pytest.raises(InputError, match=cause):
            bdris.solve(c, **asked)
    with pytest.raises(InputError, match="H_ii"):
        bdris.SecrecyProblem(c)
    with pytest.raises(InputError, match="H_ii"):
        bdris.maximize(lambda bob, eve: 0.0, channels=c, streams=1)
    with pytest.raises(InputError, match="one surface"):
        bdris.solve(c, streams=1).plot_pattern(scenario)
