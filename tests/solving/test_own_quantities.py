"""Quantities of the user's own give the built-in ones' answers, or a message with the cause."""

import math

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.extend import defvjp, primitive
from support import assert_within_limits

import pymanopt_bdris as bdris

SIZES = {"transmit_antennas": 4, "bob_antennas": 2, "eve_antennas": 1, "elements": 8}


def draw(seed=0, **changes):
    return bdris.Scenario(**SIZES | {"probe": (48, -1)} | changes, rician_factor=0).draw(seed)


def solve(function, channels=None, power=1e3, **asked):
    return bdris.solve(channels or draw(), power, quantities={"f": function}, **asked)


def in_dbm(design):
    return 10 * anp.log10(design.received) + 30


def test_changing_its_input_in_place_changes_no_design():
    def in_milliwatts(design):
        power, W = design.received, design.W
        power *= 1e3
        W *= 0
        return power

    floor = {"at_least": {"received": 1.5 * bdris.solve(draw(), 1e3).quantities["received"]}}
    result = solve(in_milliwatts, **floor)
    assert_within_limits(result)
    assert result.value == pytest.approx(bdris.solve(draw(), 1e3, **floor).value, rel=1e-4)
    assert result.quantities["f"] == pytest.approx(1e3 * result.quantities["received"])


def test_a_limit_with_a_unit_is_for_watts():
    with pytest.raises(bdris.InputError, match="plain number in its own unit"):
        solve(in_dbm, at_most={"f": "-40dBm"})
    for function, limit in [(in_dbm, -40), (lambda d: d.received, "-40dBm")]:
        received = solve(function, at_most={"f": limit}).quantities["received"]
        assert received == pytest.approx(1e-7, rel=1e-3)
    surplus = solve(lambda d: d.received - 5e-6, at_least={"f": "-40dBm"})
    assert surplus.quantities["received"] >= 5.1e-6


@pytest.mark.parametrize("seed", range(8))
def test_a_floor_on_a_steep_harvester_is_one_on_its_input(seed):
    def logistic(x):
        return 0.02 / (1 + anp.exp(-6400 * (x - 0.003)))

    channels = draw(seed, probe=(5, 1))
    power = 3e-3 / 0.7 / bdris.solve(channels, 1.0, maximize="received").value
    own = solve(lambda d: logistic(d.received), channels, power, at_least={"f": 0.01})
    assert own.value >= 0.99 * bdris.solve(channels, power, at_least={"received": 3e-3}).value


def test_a_harvester_with_a_threshold():
    def harvested(threshold):
        return lambda d: anp.where(d.received < threshold * most, 0 * d.received, d.received)

    most = bdris.solve(draw(), 1e3, maximize="received").value
    assert solve(harvested(0.7), maximize="f").value == pytest.approx(most, rel=1e-4)
    with pytest.warns(bdris.InputWarning, match="'f' had no slope"):
        assert solve(harvested(2), maximize="f").status is bdris.Status.STALLED
    with pytest.raises(bdris.Infeasible, match="'f' had no slope"):
        solve(harvested(2), at_least={"f": most})
    flat = bdris.maximize(lambda bob, eve: 0 * anp.real(bob[0, 0]), channels=draw(), streams=1)
    assert flat.status is bdris.Status.STALLED


@pytest.mark.parametrize("cap", [1e3, 1e9, 1e20])
@pytest.mark.parametrize("sign", [1, -1])
def test_its_own_least_power_does_not_depend_on_a_loose_cap(cap, sign):
    users, floors = draw(bobs=2), {"at_least": {"rates_bob": 2}}
    aim = {"minimize" if sign > 0 else "maximize": "f"}
    found = solve(lambda d: sign * d.power, users, cap, **aim, **floors)
    least = bdris.solve(users, 1e3, minimize="power", **floors).value
    assert found.converged and found.power == pytest.approx(least, rel=1e-4)


def test_the_least_power_needs_a_limit_that_silence_misses():
    for caps in ({"rates_eve": 1}, {"f": 1}):
        with pytest.raises(bdris.InputError, match="comes from sending nothing"):
            solve(lambda d: d.received, minimize="power", at_most=caps)
    least = solve(lambda d: 1 / d.received, minimize="power", at_most={"f": 1e6}).value
    assert least == pytest.approx(1e-6 / bdris.solve(draw(), maximize="received").value, rel=1e-4)


@primitive
def squared(x):
    return x**2


defvjp(squared, lambda answer, x: lambda slope: slope * 2.1 * x)


def gram(d):
    return np.eye(2) + d.Y_bob @ anp.conj(d.Y_bob.T) / 1e-7


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda d: squared(d.power), "gradient of the quantity 'f' is wrong"),
        (lambda d: anp.real(squared(d.Theta[0, 0])), "gradient of the quantity 'f' is wrong"),
        (lambda d: float(d.power), r"float\(\) or a function of `math` in the quantity 'f'"),
        (lambda d: math.log(d.power), "anp.log"),
        (lambda d: anp.real(anp.vdot(d.W, d.W)), r"vdot .* anp.sum\(anp.conj"),
        (lambda d: anp.linalg.eigvalsh(gram(d)), r"eigh\(X\)\[0\]"),
        (lambda d: anp.real(d.W.T.dot(d.W)), "X @ Y"),
        (lambda d: d.W.real, r"anp.real\(X\)"),
        (lambda W, Theta: 1.0, r"cannot be called as f\(design\)"),
    ],
)
def test_a_fault_in_it_is_named(function, message):
    with pytest.raises(bdris.InputError, match=message):
        solve(function, maximize="f")


def test_a_wrong_gradient_in_an_objective_is_named():
    with pytest.raises(bdris.InputError, match="gradient of the objective is wrong"):
        bdris.maximize(lambda bob, eve: anp.real(squared(bob[0, 0])), channels=draw(), streams=1)


def test_a_complex_norm_has_the_right_gradient():
    own = solve(lambda d: anp.linalg.norm(d.Y_probes) ** 2, maximize="f").value
    assert own == pytest.approx(bdris.solve(draw(), 1e3, maximize="received").value, rel=1e-4)


def test_fairness_of_negative_numbers_is_refused():
    with pytest.raises(bdris.InputError, match="geometric mean, and f has negative entries"):
        solve(in_dbm, draw(probe=[(48, -1), (53, 4)]), maximize="f", objective="fairness")


def test_a_cap_of_zero_that_is_missed_is_named():
    with pytest.raises(bdris.Infeasible, match="misses f <= 0, where it has"):
        solve(lambda d: d.received, at_most={"f": 0}, at_least={"rates_bob": 1}, starts=1)
