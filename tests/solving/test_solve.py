"""What every method promises, and the closed forms that it must reach."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from support import UNIT, assert_sound, random_links
from threadpoolctl import threadpool_info, threadpool_limits

import pymanopt_bdris as bdris
from pymanopt_bdris.bounds import singular_values

methods = pytest.mark.parametrize("method", ["auto", "p-prcgd", "ao"])


def without(links, *names):
    return bdris.Channels(**links | {name: 0 * links[name] for name in names})


@methods
@pytest.mark.parametrize("groups", [1, 2, 6])
def test_one_antenna_everywhere(method, groups):
    """Nerini, Shen and Clerckx (2023)."""
    links = random_links(0, Nt=1, Nb=1, Ne=1)
    norms = (np.linalg.norm(links[name].reshape(groups, -1), axis=1) for name in ("H_ib", "H_ai"))
    gain = abs(links["H_ab"].item()) + np.dot(*norms)
    options = {"method": method} | ({"tolerance": 1e-9} if method == "ao" else {})
    result = bdris.solve(without(links, "H_ae", "H_ie"), **UNIT, groups=groups, **options)
    assert result.secrecy_rate == pytest.approx(np.log2(1 + gain**2), abs=1e-5)
    assert_sound(result)


@methods
def test_no_surface_and_one_antenna_at_bob_is_a_generalised_eigenvalue(method):
    links = random_links(1, Nb=1, Ne=3)
    bob, eve = (links[name].conj().T @ links[name] for name in ("H_ab", "H_ae"))
    largest = scipy.linalg.eigvalsh(np.eye(4) + 2 * bob / 0.5, np.eye(4) + 2 * eve / 0.8)[-1]
    result = bdris.solve(without(links, "H_ai"), 2, 0.5, 0.8, method=method)
    assert result.secrecy_rate == pytest.approx(np.log2(largest), abs=1e-6)


@methods
@pytest.mark.parametrize("power", [0.05, 10])
def test_no_surface_and_no_eve_is_water_filling(method, power):
    links = random_links(2)
    gains = np.linalg.svd(links["H_ab"], compute_uv=False) ** 2
    level = scipy.optimize.brentq(lambda mu: np.maximum(mu - 1 / gains, 0).sum() - power, 0, 100)
    result = bdris.solve(without(links, "H_ai", "H_ae"), power, 1, 1, streams=3, method=method)
    assert result.secrecy_rate == pytest.approx(
        np.log2(np.maximum(level * gains, 1)).sum(), abs=1e-6
    )


def test_no_surface_and_full_streams_against_the_secrecy_capacity_package():
    from secrecy_capacity import cov_secrecy_capacity_low_complexity, secrecy_rate

    links = random_links(3, Nt=3, Nb=3, Ne=3)
    bob, eve = links["H_ab"], links["H_ae"]
    np.random.seed(0)
    peer = secrecy_rate(bob, eve, cov_secrecy_capacity_low_complexity(bob, eve, power=10))
    result = bdris.solve(without(links, "H_ai"), 10, 1, 1, streams=3)
    assert result.secrecy_rate == pytest.approx(np.real(peer), abs=1e-3)


@methods
def test_results_are_sound_reproducible_and_touch_nothing(method, small):
    links = {name: link.copy() for name, link in vars(small).items()}
    state = pickle.dumps(np.random.get_state())
    first, second = (
        bdris.solve(
            bdris.Channels(**links), groups=3, method=method, seed=5, max_rounds=4, starts=2
        )
        for _ in range(2)
    )
    assert_sound(first)
    np.testing.assert_array_equal(first.W, second.W)
    np.testing.assert_array_equal(first.Theta, second.Theta)
    assert pickle.dumps(np.random.get_state()) == state
    for name, link in links.items():
        assert link.flags.writeable
        np.testing.assert_array_equal(link, getattr(small, name))


@methods
def test_limits_are_reported_and_the_design_is_still_feasible(method, small):
    for limit, status in (
        ({"max_rounds": 1}, "ITERATION_LIMIT"),
        ({"max_time": 1e-9}, "TIME_LIMIT"),
    ):
        result = bdris.solve(small, method=method, **limit)
        assert (result.converged, result.status.name) == (False, status)
        assert_sound(result)


@methods
def test_no_secrecy_is_a_rate_of_zero(method):
    links = random_links(4, Nt=2, Nb=2, Ne=2, M=4)
    channels = bdris.Channels(**links | {"H_ae": 2 * links["H_ab"], "H_ie": 2 * links["H_ib"]})
    result = bdris.solve(channels, **UNIT, method=method, max_rounds=10)
    assert result.secrecy_rate == 0
    assert_sound(result)


def test_a_drawn_seed_is_recorded(small):
    first = bdris.solve(small, seed=None)
    again = bdris.solve(small, seed=first.settings.seed, starts=first.settings.starts)
    np.testing.assert_array_equal(first.W, again.W)


def test_the_callers_blas_threads_are_restored(small):
    with threadpool_limits(2):
        before = threadpool_info()
        bdris.solve(small)
        assert threadpool_info()[: len(before)] == before


def test_default_streams():
    for Nb, streams in ((1, 1), (3, 2)):
        assert bdris.solve(bdris.Channels(**random_links(0, Nb=Nb)), **UNIT).W.shape == (4, streams)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"groups": 5},
            "groups = 5 does not divide the 12 elements. Choose from 1, 2, 3, 4, 6, 12",
        ),
        ({"groups": 2.0}, "groups must be a whole number"),
        ({"streams": 4}, r"streams = 4 is more than min\(Nt, Nb\)"),
        ({"power": 0}, "power must be positive"),
        ({"noise_bob": -1}, "noise_bob must be positive"),
        ({"noise_eve": np.nan}, "noise_eve must be finite"),
        ({"power": 1e300}, "Check the units"),
        ({"starts": 0}, "starts"),
        ({"seed": -1}, "seed"),
        ({"csi_error": -0.1}, "csi_error"),
        ({"csi_error": {"Hai": 1}}, "Did you mean 'H_ai'"),
        ({"method": "pprcgd"}, "Did you mean 'p-prcgd'"),
        ({"gruops": 2}, "Did you mean 'groups'"),
        ({"method": "p-prcgd", "rho": 0}, "rho must be positive"),
    ],
)
def test_bad_settings_are_refused_by_name(small, arguments, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.solve(small, **arguments)


@pytest.mark.parametrize("method", ["auto", "p-prcgd", "ao"])
def test_a_callback_follows_the_rounds_and_can_stop_them(small, method, capsys):
    seen = []
    whole = bdris.solve(small, method=method, callback=seen.append, verbosity=2)
    assert [progress.round for progress in seen] == list(range(1, len(seen) + 1))
    assert seen[-1].secrecy_rate == pytest.approx(whole.secrecy_rate)
    assert capsys.readouterr().err.count("\n") == len(seen) + 1
    stopped = bdris.solve(small, method=method, starts=3, callback=lambda progress: True)
    assert stopped.status is bdris.Status.STOPPED
    assert capsys.readouterr() == ("", "")
    assert_sound(stopped)


@pytest.mark.parametrize(("antennas", "elements"), [(200, 6), (200, 180)])
def test_the_bound_on_few_modes_against_the_bound_on_all(monkeypatch, antennas, elements):
    channels = bdris.Channels(**random_links(0, antennas, 2, 1, elements))
    quick = bdris.solve(channels, **UNIT, max_rounds=1).upper_bound

    def all_modes(A, D, exact):
        _, a, Vh = np.linalg.svd(A)
        return np.pad(a, (0, antennas - len(a))), D @ Vh.conj().T

    monkeypatch.setattr(singular_values, "_transmit_modes", all_modes)
    whole = bdris.solve(channels, **UNIT, max_rounds=1).upper_bound
    assert -1e-7 < quick - whole < (1e-6 if elements < 100 else 1e-3)
