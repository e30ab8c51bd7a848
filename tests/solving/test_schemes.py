from itertools import pairwise

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from support import (
    UNIT,
    assert_on_constraints,
    gaussian,
    link_rates,
    load_case,
    random_links,
    random_surface,
    seeds,
    systems,
)

import pymanopt_bdris as bdris
from pymanopt_bdris.methods.ao import project_step
from pymanopt_bdris.methods.auto import Auto

ORDER = ("UPPER-FC", "FC", "GC", "D-RIS")


def assert_ordered(outcomes):
    rates = [outcomes["FC"].upper_bound, *(outcomes[name].secrecy_rate for name in ORDER)]
    assert all(wider >= narrower - 1e-6 for wider, narrower in pairwise(rates))


@given(system=systems(), delta=st.sampled_from([0, 0.05]))
def test_schemes_are_ordered_on_every_draw(system, delta):
    channels, settings = system
    assert_ordered(bdris.compare(channels, ORDER, **settings, csi_error=delta))


def test_the_order_holds_even_when_a_solve_is_cut_short(small):
    assert_ordered(bdris.compare(small, ORDER, power=1e6, max_rounds=1))


def test_each_scheme_reports_the_rates_of_its_own_design(small):
    outcomes = bdris.compare(small)
    groups = {"GC": 4, "AO-GC": 4, "D-RIS": 12}
    for name, outcome in outcomes.items():
        Theta = np.zeros((12, 12)) if name == "WO-RIS" else outcome.surface.dense()
        bob, eve = link_rates(small, outcome.W, Theta, 1e-7, 1e-7)
        assert outcome.converged
        assert (outcome.rate_bob, outcome.rate_eve) == pytest.approx(
            (bob, eve * (name != "UPPER-FC"))
        )
        if name != "WO-RIS":
            assert_on_constraints(outcome.W, Theta, 1, groups.get(name, 1))
    for name in ("FC", "GC"):
        assert outcomes[f"AO-{name}"].secrecy_rate == pytest.approx(
            outcomes[name].secrecy_rate, abs=2e-3
        )
    alone = bdris.compare(small, ["R-FC", "FC"])
    assert all(alone[name].secrecy_rate == outcomes[name].secrecy_rate for name in alone)


def test_fixed_surface_schemes_against_the_generalised_eigenvalue():
    channels = bdris.Channels(**random_links(0, Nb=1))
    for outcome in bdris.compare(channels, ["R-FC", "WO-RIS"], **UNIT).values():
        Z = outcome.surface @ channels.H_ai if outcome.surface else 0 * channels.H_ai
        bob, eve = channels.H_ab + channels.H_ib @ Z, channels.H_ae + channels.H_ie @ Z
        pencil = (np.eye(4) + H.conj().T @ H for H in (bob, eve))
        assert outcome.secrecy_rate == pytest.approx(np.log2(scipy.linalg.eigvalsh(*pencil)[-1]))


def test_without_a_surface_its_estimation_error_is_gone_too(small):
    errors = (0, {"H_ai": "1000%", "H_ib": "1000%"})
    a, b = (bdris.compare(small, ["WO-RIS"], csi_error=error)["WO-RIS"] for error in errors)
    assert a.secrecy_rate == pytest.approx(b.secrecy_rate)


@given(seeds, st.integers(1, 12))
def test_aos_projection_is_the_polar_factor(seed, size):
    rng = np.random.default_rng(seed)
    Theta, X = random_surface(rng, size, 1), gaussian(rng, size, 2)
    step = 0.3 * gaussian(rng, size, 2) @ X.conj().T
    expected = scipy.linalg.polar(Theta + (step + step.T) / 2)[0]
    np.testing.assert_allclose(project_step(Theta, step, X), expected, atol=1e-10)


def test_ao_never_loses_rate(small):
    history = bdris.solve(small, method="ao", groups=2).history["secrecy_rate"]
    assert np.diff(history).min() >= 0


@pytest.mark.parametrize("name", ["eve-14", "paper-192", "plateau-groups"])
def test_ao_reaches_the_best_known_rate(name):
    channels, settings, best_known = load_case(name)
    result = bdris.solve(channels, **settings, method="ao")
    assert (result.converged, result.secrecy_rate) == (True, pytest.approx(best_known, abs=1e-4))


def test_ao_calls_no_plateau_converged():
    valley = bdris.Scenario(eve_antennas=14).draw(5)
    plain = bdris.solve(valley, method="ao", extrapolate=False, tolerance=1e-4)
    assert plain.secrecy_rate < bdris.solve(valley).secrecy_rate - 1e-3
    channels, settings, best_known = load_case("two-antennas")
    starved = bdris.solve(channels, **settings, method="ao")
    assert starved.secrecy_rate < best_known - 0.1
    assert plain.status is starved.status is bdris.Status.STALLED


def test_only_the_schemes_asked_for_are_solved(small, monkeypatch):
    solver, groups = Auto.solver, []
    monkeypatch.setattr(
        Auto, "solver", lambda m, problem: groups.append(problem.groups) or solver(m, problem)
    )
    bdris.compare(small, ["FC"])
    assert set(groups) == {1}
    bdris.compare(small, ["FC", "D-RIS"])
    assert set(groups) == {1, 12}


def test_kronecker_errors_in_every_scheme():
    """White covariances give the rates of plain variances, though by other code."""
    channels = bdris.Channels(**random_links(0, 3, 1, 1, 4))
    variances = {"H_ab": 0.1, "H_ai": 0.05, "H_ie": 0.2}
    white = {
        name: bdris.Kronecker(
            variance * np.eye(len(H := getattr(channels, name))), np.eye(H.shape[1])
        )
        for name, variance in variances.items()
    }
    plain, general = (
        bdris.compare(channels, **UNIT, groups=2, csi_error=e) for e in (variances, white)
    )
    for name, outcome in general.items():
        assert outcome.secrecy_rate == pytest.approx(plain[name].secrecy_rate, abs=1e-4)


def test_each_scheme_reports_its_own_rate_under_correlated_errors():
    channels = bdris.Channels(**random_links(0, 3, 1, 1, 4))
    errors = {"H_ib": bdris.Kronecker([[0.1]], 0.9 ** abs(np.subtract.outer(*[np.arange(4)] * 2)))}
    schemes = ["FC", "AO-GC", "R-FC", "D-RIS"]
    given = UNIT | {"groups": 2, "csi_error": errors, "method": "p-prcgd"}
    for outcome in bdris.compare(channels, schemes, **given).values():
        scored = bdris.evaluate(channels, outcome.W, outcome.Theta, noise=1, csi_error=errors)
        assert (outcome.converged, outcome.secrecy_rate) == (
            True,
            pytest.approx(scored.secrecy_rate),
        )
