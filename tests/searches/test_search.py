"""The one search: its rule for stopping, and mixtures of features with a known feasible design."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from corpus.problems import problems, share_of_best, solved
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import pymanopt_bdris as bdris
from pymanopt_bdris.searches.race import evidence, race

LINES = (ROOT / "tests/data/cases/mixed.jsonl").read_text().splitlines()
MIXED = {each["seed"]: each for each in map(json.loads, LINES)}
CORPUS = {each["seed"]: each for each in problems()}
NEVER_OVER = SimpleNamespace(is_over=False)


def raced(merits, monitor=NEVER_OVER, **rule):
    leader, count = race(lambda number, _: SimpleNamespace(merit=merits[number]), monitor, **rule)
    return leader.merit, count


@pytest.mark.parametrize(
    ("merits", "weight"),
    [([5], 0), ([5, 4, 3], 2), ([4, 3, 5], 0), ([5, 5.001], 3), ([4, 5, 4, 5], 4), ([0, 0], 1)],
)
def test_evidence_counts_the_starts_since_the_leader(merits, weight):
    assert evidence(merits) == weight


def test_a_race_ends_by_evidence_by_count_by_its_ceiling_or_by_the_monitor():
    merits = [1, 2, 1, 3, 1, 1, 1, 9]
    assert raced(merits, patience=3) == (3, 7)
    assert raced(merits, least=3) == (2, 3)
    assert raced(merits, patience=3, ceiling=2) == (2, 2)
    assert raced(merits, SimpleNamespace(is_over=True), patience=3) == (1, 1)


@given(st.lists(st.floats(0.1, 10), min_size=1, max_size=20), st.integers(0, 9))
def test_more_patience_never_ends_lower_and_units_do_not_matter(merits, patience):
    merits = merits + [0] * 10
    best, count = raced(merits, patience=patience)
    assert best == max(merits[:count]) <= raced(merits, patience=patience + 1)[0]
    assert raced([math.ldexp(x, -40) for x in merits], patience=patience)[1] == count


def check(problem, **options):
    result = solved(problem, **options)
    assert result.converged and share_of_best(problem, result.value) > 0.99
    for side, sign in (("at_least", 1), ("at_most", -1)):
        for name, bounds in (problem["solve"] | options).get(side, {}).items():
            assert (sign * (result.quantities[name] - np.array(bounds)) >= 0).all()
    return result


@pytest.mark.parametrize("number", [63, 73, 106, pytest.param(47, marks=pytest.mark.slow)])
def test_limits_just_inside_a_known_design_are_met(number):
    result = check(MIXED[number])
    again = check(MIXED[number], start=result)
    assert again.value == pytest.approx(result.value, rel=5e-3)


@pytest.mark.slow
def test_a_smaller_ball_is_no_harder():
    check(MIXED[147], csi_error={link: {"bounded": 0.007} for link in ("H_ae", "H_ie")})


@pytest.mark.slow
def test_the_least_power_is_not_the_cap():
    assert check(MIXED[24]).value < 0.5 * MIXED[24]["solve"]["power"]


def test_a_tight_cap_on_eve_costs_about_the_same_from_any_seed():
    """It has many local optima, some at half the value. The best known is 19.4."""
    values = [solved(MIXED[63], at_most={"rates_eve": 1e-3}, seed=seed).value for seed in range(4)]
    assert values == pytest.approx([19.4] * 4, rel=0.02)


@pytest.mark.slow
def test_a_floor_that_white_errors_would_miss_is_met_and_used_up():
    """With sectors, the white model overrates Eve. The room that is left is worth a third."""
    result = check(CORPUS[8002])
    assert result.secrecy_rates == pytest.approx(
        CORPUS[8002]["solve"]["at_least"]["secrecy_rates"], rel=1e-3
    )


@pytest.mark.parametrize("number", [n for n, x in CORPUS.items() if x["kind"] == "tiny limits"])
def test_tiny_floors_are_not_called_infeasible(number):
    assert solved(CORPUS[number]).converged


def test_a_floor_above_the_optimum_is_infeasible():
    link = bdris.Scenario(transmit_antennas=1, elements=8, eve_antennas=0).draw(0)
    best = bdris.solve(link, power=1.0, group_size=1).rate_bob
    asked = {"power": 1.0, "group_size": 1, "maximize": "efficiency", "static_power": 1.0}
    assert bdris.solve(link, **asked, at_least={"rates_bob": 0.999 * best}).converged
    with pytest.raises(bdris.Infeasible):
        bdris.solve(link, **asked, at_least={"rates_bob": 1.001 * best})
