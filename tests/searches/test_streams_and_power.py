import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from peer import peer_rate
from support import UNIT, assert_sound, load_case, random_links, seeds

import pymanopt_bdris as bdris

EXPOSED = bdris.Scenario(transmit_antennas=2, eve_antennas=4, elements=16)
LOUD = {"power": 10.0, "noise_bob": 1e-12, "noise_eve": 1e-12}
UNCERTAIN = {"noise_bob": "-60dBm", "csi_error": 0.1}
RICH = {"transmit_antennas": 4, "eve_antennas": 1, "elements": 16, "rician_factor": 0}


@pytest.mark.parametrize("method", ["auto", "p-prcgd", "ao"])
def test_a_harmful_stream_is_dropped(method):
    result = bdris.solve(EXPOSED.draw(1), **LOUD, method=method, seed=1)
    assert result.secrecy_rate == pytest.approx(0.186057, abs=1e-5)
    assert result.W.shape == (2, 2)
    assert_sound(result)


@pytest.mark.parametrize(("antennas", "groups"), [(2, 1), (4, 1), (4, 4)])
def test_plateaus_against_an_independent_solver(antennas, groups):
    scenario = bdris.Scenario(transmit_antennas=antennas, eve_antennas=2 * antennas, elements=16)
    for channels in map(scenario.draw, range(3)):
        rate = bdris.solve(channels, **LOUD, groups=groups).secrecy_rate
        assert rate >= peer_rate(channels, **LOUD, groups=groups) - 1e-4


@pytest.mark.parametrize(
    ("rician_factor", "power", "seed", "gain"),
    [(0.25, 1, 350, 2.8e-3), (5, 4, 179, 1e-2), (5, 4, 323, 7.3e-3)],
)
def test_a_weak_stream_does_not_fade_before_it_is_aimed(rician_factor, power, seed, gain):
    """The best single stream is a trap here, and the certificate says how high that lies."""
    channels = bdris.Scenario(rician_factor=rician_factor).draw(seed)
    result, single = bdris.solve(channels, power), bdris.solve(channels, power, streams=1)
    assert_sound(result)
    assert result.secrecy_rate > single.certify().upper_bound + gain


def test_the_independent_solver_finds_a_known_optimum():
    channels, conditions, best_known = load_case("plateau-groups")
    assert peer_rate(channels, **conditions) == pytest.approx(best_known, abs=1e-4)


@settings(max_examples=25)
@given(seeds, st.integers(2, 4), st.integers(1, 6), st.integers(0, 8), st.sampled_from([1, 2, 4]))
def test_more_streams_never_give_less(seed, antennas, eves, decades, groups):
    channels = bdris.Channels(**random_links(seed, antennas, 3, eves, 4))
    given = {"power": 10.0**decades, "noise": 1, "groups": groups}
    counts = range(1, min(antennas, 3) + 1)
    rates = [bdris.solve(channels, **given, streams=count).secrecy_rate for count in counts]
    assert np.diff(rates).min() > -1e-5
    assert bdris.solve(channels, **given, streams="auto").secrecy_rate > max(rates) - 1e-5


def test_auto_streams_are_those_of_water_filling():
    """Without a surface or Eve, gains of 4, 1 and 0.01 at unit power fill two modes."""
    channels = bdris.Channels(np.diag([2, 1, 0.1]), None, np.zeros((1, 3)), np.zeros((3, 1)), None)
    result = bdris.solve(channels, **UNIT, streams="auto")
    assert (result.W.shape, result.settings.streams) == ((3, 2), 2)
    assert result.secrecy_rate == pytest.approx(np.log2(4 * 1.125**2))


def test_the_command_says_when_more_streams_would_gain(cli):
    flags = ("solve", "--json", "--power", "40dBW")
    flags += ("--scenario", ",".join(f"{key}={value}" for key, value in RICH.items()))
    _, two, advice = cli(*flags)
    _, best, silence = cli(*flags, "--streams", "auto")
    two, best = (json.loads(output)["results"][0] for output in (two, best))
    gain = best["secrecy_rate"] - two["secrecy_rate"]
    assert f"{best['streams']} give {gain:.3g} bits/s/Hz more" in advice
    assert (two["streams"], silence, cli("solve")[2]) == (2, "", "")


@pytest.mark.filterwarnings("error::pymanopt_bdris.InputWarning")
@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"eve_antennas": 0, "elements": 32}, {"power": 1e4}),
        ({"elements": 512}, {"power": 1}),  # Only a surface that is aimed anew shows the gain.
        ({"elements": 8}, {"power": 1e5, "hardware": bdris.Hardware("tree", bdris.States(bits=1))}),
    ],
)
def test_a_warning_promises_no_more_than_another_stream_gains(changes, options):
    channels = bdris.Scenario(**RICH | changes).draw(0)
    with pytest.warns(bdris.InputWarning, match="More streams would gain") as caught:
        two = bdris.solve(channels, **options)
    promised = float(str(caught[0].message).split("at least ")[1].split()[0])
    gain = bdris.solve(channels, **options, streams=3).secrecy_rate - two.secrecy_rate
    assert 0.3 * gain < promised < 1.05 * gain
    assert bdris.solve(channels, **options, streams=2).secrecy_rate == two.secrecy_rate
    assert bdris.solve(channels, **options | {"power": options["power"] / 1e5}).converged


def test_a_sweep_warns_once_and_bounds_name_their_streams(tmp_path, cli):
    study = {"scenario": RICH, "realizations": 3, "vary": {"power": ["40dBW", "50dBW"]}}
    with pytest.warns(bdris.InputWarning, match="More streams would gain") as caught:
        bdris.sweep(study, tmp_path, jobs=1, progress=False)
    assert len(caught) == 1
    result = bdris.solve(bdris.Scenario(**RICH).draw(), 1e4)
    assert "with up to 2 streams" in result.certify().verdict
    assert "No design with up to 2 streams exceeds" in result._repr_html_()
    bdris.save_results(tmp_path / "r.npz", result)
    assert bdris.load_results(tmp_path / "r.npz")[0].certificate.verdict == result.certify().verdict
    assert cli("solve", "--streams", 1, "--certify")[1].count("with 1 stream") == 2


def test_a_power_cap_against_a_grid_of_powers():
    channels = EXPOSED.draw(0)
    with pytest.warns(bdris.InputWarning, match="power_cap=True"):
        grid = [bdris.solve(channels, f"{n}dBW", **UNCERTAIN).secrecy_rate for n in range(0, 41, 4)]
    assert (grid[5], grid[10]) == pytest.approx((6.59, 5.34), abs=0.005)
    capped = bdris.solve(channels, "40dBW", **UNCERTAIN, power_cap=True)
    assert max(grid) <= capped.secrecy_rate <= min(max(grid) + 0.1, capped.upper_bound)
    assert capped.power < 100 < capped.settings.power
    scored = bdris.evaluate(channels, capped.W, capped.Theta, noise="-40dBm", **UNCERTAIN)
    assert scored.secrecy_rate == pytest.approx(capped.secrecy_rate)


@pytest.mark.parametrize("delta", [0, 0.05])
def test_a_cap_changes_nothing_where_full_power_is_best(small, delta):
    full, capped = (bdris.solve(small, csi_error=delta, power_cap=cap) for cap in (False, True))
    assert (capped.secrecy_rate, capped.power) == (full.secrecy_rate, pytest.approx(1))


def test_the_command_says_when_less_power_would_gain(cli):
    flags = ("solve", "--scenario", "transmit_antennas=2,eve_antennas=4,elements=16")
    flags += ("--power", "40dBW", "--noise-bob", "-60dBm", "--csi-error", 0.1)
    assert cli(*flags)[2].count("--power-cap") == 1
    _, output, errors = cli(*flags, "--power-cap")
    assert ("of at most 40" in output, errors) == (True, "")
