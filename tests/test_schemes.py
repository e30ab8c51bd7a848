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
    random_links,
    random_surface,
    seeds,
    systems,
)

import pymanopt_bdris as bdris
from pymanopt_bdris.methods.ao import project_step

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
    errors = (0, {"H_ai": 1.0, "H_ib": 1.0})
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
