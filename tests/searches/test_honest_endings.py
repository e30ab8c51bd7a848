"""A search says when it was cut short, and does not end early where the rates are tiny."""

import itertools
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from support import DATA

import pymanopt_bdris as bdris
from pymanopt_bdris import _clock
from pymanopt_bdris.model import rates

RICH = {"transmit_antennas": 4, "elements": 16, "eve_antennas": 1, "rician_factor": 0}


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ({"bob_antennas": 40, "bobs": 40}, {"objective": "min"}),
        ({"bobs": 2}, {"starts": 8}),
        ({"fading_draws": 20}, {}),
        ({"alices": 4, "bobs": 4}, {}),
        ({"bobs": 4}, {"access": "noma"}),
        ({"bobs": 2}, {"access": "rsma"}),
        ({"fading_draws": 20}, {"hardware": bdris.Hardware("tree", bdris.Varactor())}),
        ({}, {"hardware": bdris.Hardware("tree", bdris.States(bits=2))}),
        ({"subcarriers": 4}, {"reciprocal": False, "target_rate": 0.1}),
    ],
)
def test_a_search_that_runs_out_of_time_says_so(monkeypatch, scenario, options):
    """Each look at the clock takes a millisecond, on any machine."""
    ticks = itertools.count(0, 1e-3)
    monkeypatch.setattr(_clock, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    result = bdris.solve(bdris.Scenario(**RICH | scenario).draw(0), 100, max_time=0.01, **options)
    assert (result.status.name, result.converged) == ("TIME_LIMIT", False)
    assert result.settings.starts <= 2 and next(ticks) < 0.2


def test_time_is_left_for_scoring_the_last_design(monkeypatch):
    """Scoring on the draws takes a second, and after the first a look at the clock takes 20 ms."""
    now, at_outage = [0.0], rates._at_outage

    def later(seconds):
        now[0] += seconds
        return now[0]

    clock = SimpleNamespace(perf_counter=lambda: later(0.02 * (now[0] > 0)))
    monkeypatch.setattr(_clock, "time", clock)
    monkeypatch.setattr(rates, "_at_outage", lambda heard: later(1) and at_outage(heard))
    asked = {"csi_error": {"H_ie": "10%"}, "outage": 0.1, "amplifiers": bdris.Amplifiers(1e-9, 1)}
    channels = bdris.Scenario(**RICH, bobs=2).draw(0)
    result = bdris.solve(channels, 100, **asked, starts=1, max_time=3)
    assert result.status.name == "TIME_LIMIT" and 2.9 < now[0] < 3.6


@pytest.mark.parametrize("power", [1e-2, 1e-9])
def test_a_tiny_minimum_is_no_lower_than_that_of_a_loud_design_turned_down(power):
    places = [(5, 0), (52, 3), (55, 0), (48, -2), (400, 5)]
    sizes = {"bob_antennas": 2, "eve_antennas": 0, "transmit_antennas": 6, "elements": 12}
    channels = bdris.Scenario(bob=places, **sizes, rician_factor=0).draw(1)
    loud, faint = (
        bdris.solve(channels, each, streams=1, group_size=4, objective="min")
        for each in (100, power)
    )
    W = loud.W * (power / 100) ** 0.5
    down = bdris.evaluate(channels, W, loud.Theta, noise=1e-7, objective="min").secrecy_rate
    assert faint.converged and faint.secrecy_rate >= down * (1 - 1e-4) > 4.6e-5 * power


@pytest.mark.parametrize("seed", [1, 5])
def test_more_users_on_a_band_never_give_a_lower_sum(seed):
    case = np.load(DATA / "channel-files" / "wideband" / "crowded-band.npz")
    links = [
        np.einsum("rl,nl,tl->nrt", *(case[f"{link}_{part}"] for part in ("to", "gain", "from")))
        for link in ("ai", "ib")
    ]

    def rate(users):
        pairs = zip(*links, strict=True)
        band = bdris.Band([bdris.Channels(None, None, A, F[:users], None, users) for A, F in pairs])
        return bdris.solve(band, noise=case["noise"].item(), group_size=16, seed=seed).secrecy_rate

    assert rate(4) >= rate(1) - 1e-6 > 5.848


@pytest.mark.parametrize("options", [{}, {"csi_error": 0.01}, {"artificial_noise": 1}])
def test_no_array_has_two_axes_for_alices_antennas(options):
    channels = bdris.Scenario(transmit_antennas=4800, elements=16).draw(0)
    tracemalloc.start()
    try:
        result = bdris.solve(channels, streams=1, starts=1, **options)
        assert result.secrecy_rate <= result.upper_bound
        assert tracemalloc.get_traced_memory()[1] < 4800**2 * 16 / 4
    finally:
        tracemalloc.stop()
