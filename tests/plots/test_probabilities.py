"""Intervals for probabilities, and what a logarithmic axis does with a 0."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

import pymanopt_bdris as bdris
from pymanopt_bdris._statistics import probability

QUICK = {"jobs": 1, "progress": False}
SIZES = {"transmit_antennas": 2, "bob_antennas": 1, "eve_antennas": 1, "elements": 4}


@given(st.integers(0, 30), st.integers(1, 30))
def test_counts_get_wilsons_interval(hits, misses):
    wilson = binomtest(hits, hits + misses).proportion_ci(method="wilson")
    samples = np.array([1.0] * hits + [0.0] * misses + [np.nan])
    assert probability(samples, 1)[1:] == pytest.approx(tuple(wilson), abs=1e-7)
    assert probability(1 - samples, 1).high == pytest.approx(1 - wilson.low, abs=1e-7)


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=9))
def test_it_holds_its_mean_and_is_positive_where_that_is(counts):
    mean, low, high = probability(np.array(counts) / 1000, 1000)
    assert -1e-15 <= low <= mean <= high <= 1 + 1e-15 and (low > 1e-15) == (mean > 0) and high > 0


def test_it_covers_the_mean_of_skewed_probabilities():
    draws = np.random.default_rng(0).beta(0.5, 49.5, (1000, 20))
    assert np.mean([x.low < 0.01 < x.high for x in (probability(x, 10**5) for x in draws)]) > 0.9


@pytest.fixture(scope="module")
def targets():
    study = {"schemes": ["WO-RIS"], "realizations": 8, "scenario": SIZES}
    study |= {"solver": {"power": "60dBm"}, "vary": {"target_rate": [1e-3, 2, 40]}}
    metrics = {"Loud": lambda _, design: design.power > 1, "None": lambda *_: 0.0}
    return bdris.sweep(study, metrics=metrics, **QUICK)


def test_the_share_of_feasible_draws_is_plotted(targets):
    missed = targets.out_of_reach("WO-RIS")
    assert missed[0] == 0 < missed[1] < 1 == missed[2]
    for quantity, shares in {"out_of_reach": missed, "feasible": 1 - missed}.items():
        (axes,) = targets.plot(quantity).axes
        assert list(axes.lines[0].get_ydata()) == list(shares) and not axes.texts
        heights = axes.collections[0].get_paths()[0].vertices[:, 1]
        assert heights.min() == pytest.approx(0) and heights.max() == pytest.approx(1)


def test_what_was_never_seen_is_drawn_as_a_bound(targets):
    bound = binomtest(0, 8).proportion_ci(method="wilson").high
    for figure in (
        targets.plot("out_of_reach", yscale="log"),
        targets.plot_outage(1e-4, yscale="log"),
    ):
        curve, _, arrow = figure.axes[0].lines
        assert np.isnan(curve.get_ydata()[0]) and figure.axes[0].get_ylim()[0] < bound
        assert arrow.get_xydata().ravel() == pytest.approx([1e-3, bound])
        assert "upper bound" in figure.legends[0].get_texts()[-1].get_text()


def test_any_other_zero_is_marked():
    study = {"schemes": ["WO-RIS"], "realizations": 2, "vary": {"elements": [2, 4]}}
    table = bdris.sweep(study, metrics={"More": lambda c, _: c.elements - 2}, **QUICK)
    assert [x.get_text() for x in table.plot("More", yscale="log").axes[0].texts] == ["0"]
