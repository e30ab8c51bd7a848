import numpy as np
import pytest
from hypothesis import given
from support import CASES, UNIT, assert_sound, load_case, random_links, systems, whitened

import pymanopt_bdris as bdris
from pymanopt_bdris.methods.auto import Auto
from pymanopt_bdris.methods.compact import solver, starts
from pymanopt_bdris.methods.monitor import Monitor
from pymanopt_bdris.methods.run import Design
from pymanopt_bdris.searches.scored import score


@pytest.mark.parametrize("name", CASES)
def test_reference_cases_from_ten_seeds(name):
    channels, settings, best_known = load_case(name)
    for seed in range(10):
        result = bdris.solve(channels, **settings, seed=seed)
        assert result.converged
        assert best_known - 1e-4 <= result.secrecy_rate <= result.upper_bound
        assert_sound(result)


@given(system=systems())
def test_any_system_gives_a_design_that_autograd_cannot_improve(system):
    channels, settings = system
    result = bdris.solve(channels, **settings)
    assert_sound(result)
    assert result.converged
    assert result.history["secrecy_rate"][-1] == pytest.approx(result.secrecy_rate, abs=1e-6)
    noises = {key: settings[key] for key in ("noise_bob", "noise_eve")}
    polished = bdris.maximize(
        lambda W, Theta: bdris.differentiable_rates(channels, W, Theta, **noises).advantage,
        transmit_antennas=channels.transmit_antennas, elements=channels.elements,
        **{key: settings[key] for key in ("power", "groups", "streams")},
        start=result, max_rounds=15,
    )  # fmt: skip
    assert polished.value <= result.secrecy_rate + 1e-4


def test_from_minus_30_to_80_db():
    """The paper's scenario is near 10 dB. At high SNR each decade adds log2(10) per stream."""
    channels, settings, _ = load_case("paper-group")
    rates = []
    for power in 10.0 ** np.arange(-4, 9):
        result = bdris.solve(channels, **settings | {"power": power})
        best = bdris.solve(channels, **settings | {"power": power}, starts=5, seed=1)
        assert result.converged
        assert result.secrecy_rate >= best.secrecy_rate - 1e-5 * min(1, best.secrecy_rate)
        assert_sound(result)
        rates.append(result.secrecy_rate)
    assert rates[1] / rates[0] == pytest.approx(10, rel=0.01)
    assert rates[-1] - rates[-2] == pytest.approx(2 * np.log2(10), abs=1e-4)


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("scaled", [("H_ab", "H_ae", "H_ai"), ("H_ab", "H_ae", "H_ib", "H_ie")])
def test_units_do_not_matter(factor, scaled):
    channels, settings, best_known = load_case("high-snr")
    links = vars(channels) | {name: factor * getattr(channels, name) for name in scaled}
    noise = {key: factor**2 * settings[key] for key in ("noise_bob", "noise_eve")}
    result = bdris.solve(bdris.Channels(**links), **settings | noise)
    assert result.secrecy_rate == pytest.approx(best_known, abs=1e-5)


@pytest.mark.parametrize("name", ["high-snr", "ray-traced"])
def test_nulling_eve_is_not_stiff(name):
    channels, settings, _ = load_case(name)
    assert len(bdris.solve(channels, **settings).history["secrecy_rate"]) < 150


def test_a_first_start_on_a_saddle_is_not_taken_for_no_secrecy():
    """Bob's best start also serves Eve best, yet a phase of 180 degrees cancels her entirely."""
    ones = np.ones(8)
    result = bdris.solve(bdris.Channels(1.0, 8.0, ones, 0.5 * ones, ones), **UNIT)
    assert result.secrecy_rate == pytest.approx(np.log2(1 + 3**2), abs=0.02)


@pytest.mark.parametrize("delta", [0, 0.05])
def test_the_reduction_of_large_blocks_is_exact(monkeypatch, delta):
    channels = bdris.Scenario(elements=120, transmit_antennas=4).draw(0)
    reduced = bdris.solve(channels, groups=2, csi_error=delta)
    monkeypatch.setattr(solver, "_WORTHWHILE", np.inf)
    whole = bdris.solve(channels, groups=2, csi_error=delta)
    assert reduced.secrecy_rate == pytest.approx(whole.secrecy_rate, abs=1e-6)


@pytest.mark.parametrize("elements", [6, 60])
def test_a_warm_start_begins_at_the_given_design(elements):
    channels = bdris.Channels(**random_links(0, M=elements))
    narrow = bdris.solve(channels, **UNIT, groups=elements)
    problem = whitened(channels, **UNIT)
    run = Auto().solver(problem).resume(Design(narrow.W[None], narrow.surface), Monitor())
    assert run.history["secrecy_rate"][0] == pytest.approx(narrow.secrecy_rate, abs=1e-9)
    assert score(problem, run).rates.secrecy_rate > narrow.secrecy_rate


@pytest.mark.parametrize(
    ("changes", "power"),
    [({"bob": (30, 0)}, 1), ({"bob": (40, 0)}, 1), ({}, 4), ({"transmit_antennas": 96}, 1)],
)
def test_a_stream_that_barely_pays_is_not_left_out(changes, power, monkeypatch):
    draws = [bdris.Scenario(**changes).draw(seed) for seed in range(40)]
    rates = [bdris.solve(channels, power).secrecy_rate for channels in draws]
    monkeypatch.setattr(starts, "_LIKELY_IDLE", 0)
    with_all = [bdris.solve(channels, power).secrecy_rate for channels in draws]
    assert np.max(np.subtract(with_all, rates)) < 1e-5
