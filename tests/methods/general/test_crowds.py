"""Many users: against WMMSE, closed forms, finite differences and the compact solver."""

import json
import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from peer import wmmse_rate
from support import (
    DATA,
    UNIT,
    assert_sound_network,
    gaussian,
    random_links,
    random_surface,
    seeds,
)

import pymanopt_bdris as bdris
from pymanopt_bdris.methods import auto
from pymanopt_bdris.solving import progress


def crowd(users, antennas, elements, each=1, eves=0, seed=0):
    links = random_links(seed, antennas, users * each, eves, elements)
    return bdris.Channels(**links, bobs=users, eves=eves)


def reordered(channels, order):
    rows = np.split(np.arange(channels.bob_antennas), np.cumsum(channels.antennas_by_bob)[:-1])
    rows, bobs = np.concatenate([rows[k] for k in order]), np.take(channels.antennas_by_bob, order)
    return replace(channels, H_ab=channels.H_ab[rows], H_ib=channels.H_ib[rows], bobs=bobs)


@pytest.mark.parametrize("path", sorted(DATA.glob("cases/crowds/*.npz")), ids=lambda p: p.stem)
def test_reference_crowds(path):
    case = dict(np.load(path))
    links = {name: case.get(name) for name in ("H_ab", "H_ae", "H_ai", "H_ib", "H_ie")}
    channels = bdris.Channels(**links, bobs=case["bobs"].item(), eves=case["eves"].item())
    result = bdris.solve(channels, case["power"].item(), groups=case["groups"].item())
    assert_sound_network(result)
    assert result.converged and result.secrecy_rate >= case["best_known_rate"] - 1e-3


@pytest.mark.parametrize(("users", "antennas", "each"), [(8, 8, 1), (6, 12, 2), (9, 4, 1)])
def test_w_is_as_good_as_that_of_wmmse(users, antennas, each):
    c = crowd(users, antennas, 8, each)
    result = bdris.solve(c, **UNIT, groups=2)
    peer = wmmse_rate(c.H_ab + c.H_ib @ result.Theta @ c.H_ai, users, result.settings.streams)
    assert peer - 1e-5 < result.secrecy_rate < peer + (1e-3 if users <= antennas else np.inf)
    kept = bdris.solve(c, **UNIT, groups=2, surface=result.Theta)
    assert kept.secrecy_rate == pytest.approx(result.secrecy_rate, abs=1e-5)


def test_orthogonal_users_against_closed_forms():
    gains, weights = np.arange(1.0, 11), np.linspace(2, 1, 10)
    channels = bdris.Channels(
        np.diag(gains**0.5), None, np.zeros((1, 10)), np.zeros((10, 1)), None, 10
    )
    level = (50 + (1 / gains).sum()) / weights.sum()
    weighted = bdris.solve(channels, 50, noise=1, weights=weights)
    assert weighted.secrecy_rates == pytest.approx(np.log2(level * weights * gains), abs=1e-3)
    fair = bdris.solve(channels, 50, noise=1, objective="min")
    assert fair.secrecy_rates == pytest.approx(np.log2(1 + 50 / (1 / gains).sum()), abs=1e-7)
    thrifty = bdris.solve(channels, 1e3, noise=1, target_rate=weights)
    assert thrifty.power == pytest.approx(((2**weights - 1) / gains).sum(), rel=1e-4)
    assert (thrifty.secrecy_rates >= weights - 1e-9).all()
    assert weights.sum() <= thrifty.secrecy_rate <= thrifty.upper_bound


def test_the_choice_of_users_is_as_good_as_the_best_of_all_under_zero_forcing():
    c = crowd(12, 3, 4)
    H = (c.H_ab + c.H_ib @ c.H_ai) * 100
    parties = H[list(combinations(range(12), 3))]
    gains = 1 / np.linalg.inv(parties @ parties.conj().mT).diagonal(axis1=1, axis2=2).real
    best = np.log2(1 + gains / 3).sum(axis=1).max()
    assert best <= bdris.solve(c, 1e4, noise=1, surface=np.eye(4)).secrecy_rate < best + 0.01


@st.composite
def crowds(draw):
    bobs = draw(st.lists(st.integers(1, 2), min_size=5, max_size=7))
    antennas, size, groups, eves = (draw(st.integers(*n)) for n in ((2, 9), (1, 4), (1, 3), (0, 2)))
    links = random_links(draw(seeds), antennas, sum(bobs), eves, size * groups)
    return bdris.Channels(**links, bobs=bobs, eves=eves), UNIT | {
        "power": 10.0 ** draw(st.integers(0, 4)),
        "groups": groups,
        "artificial_noise": draw(st.integers(0, 1)),
        "objective": draw(st.sampled_from(["sum", "min"])),
        "weights": draw(st.sampled_from([None, np.linspace(1, 2, len(bobs))])),
    }


@settings(max_examples=15)
@given(crowds(), seeds)
def test_any_crowd_is_sound_and_its_order_does_not_matter(problem, seed):
    (channels, conditions), quick = problem, {"starts": 1, "tolerance": 1e-5}
    result = bdris.solve(channels, **conditions, **quick)
    assert_sound_network(result)
    order = np.random.default_rng(seed).permutation(len(channels.antennas_by_bob))
    conditions["weights"] = result.settings.weights and np.take(result.settings.weights, order)
    other = bdris.solve(reordered(channels, order), **conditions, **quick)
    assert other.secrecy_rates == pytest.approx(result.secrecy_rates[order], abs=1e-3)
    again = bdris.solve(other.channels, **conditions, start=other, tolerance=1e-5)
    assert again.secrecy_rate >= other.secrecy_rate - 1e-9


@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        ({"each": 2}, {"weights": [1, 2, 3], "csi_error": 0.01}),
        ({}, {"objective": "min", "csi_error": 0.01}),
        ({"eves": 2}, {"artificial_noise": 1}),
        ({"eves": 1}, {"csi_error": 0.01, "eve_draws": 10}),
    ],
)
def test_against_the_compact_solver(sizes, options, monkeypatch):
    channels = crowd(3, 6, 30, **sizes)
    compact = bdris.solve(channels, **UNIT, **options)
    monkeypatch.setattr(auto, "is_crowd", lambda problem: True)
    general = bdris.solve(channels, **UNIT, **options)
    assert general.converged and general.secrecy_rate == pytest.approx(
        compact.secrecy_rate, abs=2e-3
    )


def test_rates_rise_with_the_power_and_the_size_of_groups_up_to_190_db():
    channels = crowd(12, 4, 8)
    by_groups = [bdris.solve(channels, 100, noise=1, groups=g).secrecy_rate for g in (8, 4, 2, 1)]
    assert (np.diff(by_groups) > 0).all()
    for channels, streams in ((crowd(6, 4, 8), 4), (crowd(6, 7, 8, eves=1), 6)):
        loud, louder = (
            bdris.solve(channels, p, noise=1, starts=2).secrecy_rate for p in (1e9, 1e19)
        )
        assert louder - loud == pytest.approx(streams * np.log2(1e10), abs=0.5)


@pytest.mark.parametrize("objective", ["sum", "min"])
def test_users_who_hear_nothing_or_all_the_same(objective):
    links = random_links(0, 4, 9, 0, 4)
    deaf = bdris.Channels(**links | {"H_ab": None, "H_ib": np.zeros((9, 4))}, bobs=9)
    assert bdris.solve(deaf, **UNIT, objective=objective).secrecy_rate == 0
    alike = bdris.Channels(np.ones((9, 4)), None, np.zeros((1, 4)), np.zeros((9, 1)), None, bobs=9)
    expected = {"sum": np.log2(1 + 400), "min": np.log2(401 / (1 + 400 * 8 / 9))}[objective]
    assert bdris.solve(alike, 100, noise=1, objective=objective).secrecy_rate == pytest.approx(
        expected
    )


def test_a_start_on_a_large_surface_moves_it_little():
    channels, rng = crowd(5, 5, 100), np.random.default_rng(0)
    first = bdris.solve(channels, **UNIT, start=(np.eye(5), random_surface(rng, 100, 1)))
    moved = replace(channels, H_ib=channels.H_ib + 0.01 * gaussian(rng, 5, 100))
    tracked = bdris.solve(moved, **UNIT, start=first)
    # There are a few optima, within 0.04% of each other.
    optima = (bdris.solve(moved, **UNIT, seed=seed) for seed in range(8))
    fresh = min(optima, key=lambda each: abs(each.secrecy_rate - tracked.secrecy_rate))
    assert tracked.secrecy_rate == pytest.approx(fresh.secrecy_rate, abs=1e-5)
    assert np.linalg.norm(tracked.Theta - first.Theta) < 0.1 * np.linalg.norm(
        fresh.Theta - first.Theta
    )


@pytest.mark.parametrize(
    ("hardware", "eves", "share"),
    [
        (bdris.Hardware("full"), 0, 1 - 1e-6),
        (bdris.Hardware("full", bdris.States(bits=4)), 0, 0.98),
        (bdris.Hardware("tree", bdris.Varactor()), 1, 0.85),
        (bdris.Hardware("tree", bdris.States([0, 0.02j])), 1, 0.8),
    ],
    ids=str,
)
def test_hardware_for_many_users_comes_near_the_ideal(hardware, eves, share):
    channels = crowd(6, 6, 6, eves=eves)
    result, ideal = (
        bdris.solve(channels, 10, noise=1, hardware=h, starts=2 if eves else 8)
        for h in (hardware, None)
    )
    assert result.converged and share < result.secrecy_rate / ideal.secrecy_rate < 1 + 1e-6
    scored = bdris.evaluate(channels, result.W, result.circuit.scattering(), noise=1)
    assert scored.secrecy_rate == pytest.approx(result.secrecy_rate)


@pytest.mark.parametrize(("users", "elements", "groups"), [(8, 160, 2), (26, 26, 1)])
def test_many_streams_are_copied_exactly_by_large_blocks(users, elements, groups):
    channels = crowd(users, users, elements)
    built, ideal = (
        bdris.solve(channels, 1e3, noise=1, groups=groups, hardware=h)
        for h in (bdris.Hardware(), None)
    )
    scored = bdris.evaluate(channels, built.W, built.circuit.scattering(), noise=1)
    assert scored.secrecy_rate == pytest.approx(ideal.secrecy_rate, abs=1e-5)


@pytest.mark.parametrize("eves", [0, 1])
@pytest.mark.parametrize("hardware", [None, bdris.Hardware("tree", bdris.States(bits=2))], ids=bool)
def test_limits_end_the_whole_solve_at_once(eves, hardware):
    channels, heard = crowd(20, 8, 16, eves=eves), []
    for limit, status in [({"max_time": 1e-9}, "TIME_LIMIT"), ({}, "STOPPED")]:
        heard.clear()
        result = bdris.solve(
            channels, 100, noise=1, groups=4, hardware=hardware, **limit,
            callback=lambda progress, stop=not limit: heard.append(progress) or stop,
        )  # fmt: skip
        assert_sound_network(result)
        assert (result.status.name, len(heard) <= 3, heard[-1].run) == (status, True, 0)


def test_a_long_solve_shows_its_progress_only_at_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    bdris.solve(crowd(8, 8, 8), **UNIT)
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    bdris.solve(crowd(8, 8, 8), **UNIT)
    assert "Run 1, round 1: " in capsys.readouterr().err


def test_a_target_for_each_bob_in_the_command_a_file_and_a_study(cli, tmp_path):
    sizes = {"transmit_antennas": 4, "bob_antennas": 3, "bobs": 3, "elements": 4, "eve_antennas": 0}
    flags = "--scenario", ",".join(f"{key}={value}" for key, value in sizes.items())
    flags += "--power", "60dBW", "--out", tmp_path / "r.mat"
    (entry,) = json.loads(cli("solve", *flags, "--target-rate", "1,3,2", "--json")[1])["results"]
    assert entry["secrecy_rates"] == pytest.approx([1, 3, 2], abs=1e-3)
    assert bdris.load_results(tmp_path / "r.mat")[0].settings.target_rate == (1, 3, 2)
    for targets, message in (
        ("1,3", "2 entries"),
        ("1,99,1", "out of reach"),
        ("1,0,1", "positive"),
    ):
        assert message in cli("solve", *flags, "--target-rate", targets)[2]

    def unfair(channels, settings):
        return bdris.solve(channels, settings.power, weights=[1e3, 1, 1e-9], streams=1)

    study = {"schemes": ["FC", {"Unfair": unfair}], "realizations": 1, "scenario": sizes}
    study["solver"] = {"power": "60dBW", "target_rate": [1, 3, 2]}
    ours, other = bdris.sweep(study, tmp_path / "out", jobs=1, progress=False).rows
    assert (
        ours["secrecy_rate_2"] == pytest.approx(3, abs=1e-3) and "misses target" in other["error"]
    )
