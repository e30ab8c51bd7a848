"""Stating a problem: its errors, and its results on the screen, in files and from the shell."""

import json

import autograd.numpy as anp
import numpy as np
import pytest
from support import DATA, LINKS

import pymanopt_bdris as bdris

SIZES = {"transmit_antennas": 4, "bob_antennas": 2, "bobs": 2, "eve_antennas": 1, "elements": 8}
PLACES = [(48, -1), (53, 4)]
CHANNELS = bdris.Scenario(**SIZES, rician_factor=0, probe=PLACES).draw(0)
FLOORS = {"rates_bob": [3, None], "received": "-30dBm"}


def peak(design):
    return anp.max(design.antenna_powers) / design.power


@pytest.fixture(scope="module")
def result():
    return bdris.solve(CHANNELS, "35dBW", minimize="power", at_least=FLOORS, quantities={"$": peak})


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"at_least": {"rate_bob": 1}}, "Did you mean 'rates_bob'"),
        ({"at_least": {"rates_bob": [1, 2, 3]}}, "3 entries, and rates_bob has 2, one for each"),
        ({"at_least": {"rates_bob": "3dBm"}}, "is in bits/s/Hz"),
        ({"at_least": {"rates_bob": np.nan}}, "finite"),
        ({"at_least": 2}, "a limit for each name"),
        ({"at_most": {"received": -30}}, "-30dBm"),
        ({"at_most": {"rates_eve": 0}}, "small cap"),
        ({"at_least": {"rates_bob": 2}, "at_most": {"rates_bob": 1}}, "leave no room"),
        ({"constraints": []}, "at_least="),
        ({"minimize": "power"}, "sending nothing"),
        ({"minimize": "power", "maximize": "received"}, "not both"),
        ({"maximize": peak}, "Give your function a name"),
        ({"maximize": "efficiency"}, "static_power"),
        ({"at_least": FLOORS, "method": "p-prcgd"}, 'Use method="auto"'),
        ({"quantities": {"power": peak}}, "built in"),
        ({"quantities": {"f": lambda d: np.linalg.norm(d.W)}, "maximize": "f"}, "autograd.numpy"),
        ({"quantities": {"f": lambda d: d.W[0, 0]}, "maximize": "f"}, "real numbers"),
        ({"quantities": {"f": lambda d: d.rate_eve}, "maximize": "f"}, "Did you mean 'rates_eve'"),
    ],
)
def test_an_error_names_the_cure(asked, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.solve(CHANNELS, **asked)


def test_limits_out_of_reach_are_named_with_the_nearest_design(small):
    most = bdris.solve(CHANNELS, maximize="received", weights=[1e-9, 1]).value
    with pytest.raises(bdris.Infeasible, match=r"received\[1\] >= 0 dBm, where it has") as caught:
        bdris.solve(CHANNELS, at_least={"received": [None, "0dBm"]})
    nearest = float(str(caught.value).split("where it has ")[1].split()[0])
    assert nearest == pytest.approx(10 * np.log10(most) + 30, abs=0.1)
    with pytest.raises(bdris.InputError, match="have none"):
        bdris.solve(small, maximize="received")


def test_a_search_that_is_stopped_outside_its_limits_is_neither_a_result_nor_infeasible():
    with pytest.raises(bdris.InputError, match="not met yet") as caught:
        bdris.solve(CHANNELS, at_least={"rates_bob": 9}, callback=lambda progress: True)
    assert not isinstance(caught.value, bdris.Infeasible)


def test_a_result_shows_its_limits(result):
    for text in (str(result), result._repr_html_().replace("&gt;", ">")):
        assert "Least power" in text and "rates_bob[0] >= 3 bits/s/Hz" in text and "price" in text
    panels = {axes.get_title(): axes for axes in result.plot().axes}
    assert len(panels["Limits (red: binds)"].patches) == 3
    assert result.quantities["$"] == pytest.approx(peak_of(result.W))
    with pytest.raises(bdris.InputError, match="without limits"):
        result.certify()


def peak_of(W):
    return (abs(W) ** 2).sum(axis=1).max() / np.linalg.norm(W) ** 2


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_result_file_keeps_the_answer(result, tmp_path, suffix, is_frozen):
    path = (DATA / "format-5" if is_frozen else tmp_path) / f"limits{suffix}"
    if not is_frozen:
        bdris.save_results(path, [result])
    (loaded,) = bdris.load_results(path)
    assert loaded.value == pytest.approx(result.value, rel=1e-3 * is_frozen)
    assert loaded.settings.at_least == {"rates_bob": (3, None), "received": pytest.approx(1e-6)}
    assert loaded.quantities["$"] == pytest.approx(peak_of(loaded.W))
    for name in FLOORS:
        assert loaded.prices[name] == pytest.approx(result.prices[name], rel=0.02 * is_frozen)
        assert loaded.binding[name].tolist() == result.binding[name].tolist()
    np.testing.assert_allclose(loaded.channels.H_ip, CHANNELS.H_ip)
    assert loaded.channels.antennas_by_probe == (1, 1) and loaded.plot()


def test_the_command_line_reads_probes_and_limits(cli, result, tmp_path):
    np.savez(tmp_path / "c.npz", **{x: getattr(CHANNELS, x) for x in (*LINKS, "H_ap", "H_ip")})
    flags = "solve", tmp_path / "c.npz", "--bobs", 2, "--probes", 2, "--power", "35dBW"
    limits = "--at-least", "rates_bob=3,none", "--at-least", "received=-30dBm"
    (found,) = json.loads(cli(*flags, *limits, "--minimize", "power", "--json")[1])["results"]
    assert found["value"] == pytest.approx(result.value, rel=1e-5)
    assert found["prices"]["received"] == pytest.approx(result.prices["received"], rel=0.02)
    efficiency = "--maximize", "efficiency", "--static-power", "43dBm", "--power-efficiency", "40%"
    assert "Highest efficiency" in cli(*flags, *efficiency, "--at-most", "antenna_powers=5W")[1]
    assert "without a unit" in cli(*flags, "--at-least", "received=-30")[2]


@pytest.mark.parametrize(
    "kind", [{}, {"subcarriers": 3}, {"fading_draws": 2}, {"geometry": "exact"}]
)
def test_probes_change_no_other_link_of_a_draw(kind):
    before, after = (bdris.Scenario(**SIZES, **kind, probe=x).draw(5) for x in ((), PLACES))
    for name in LINKS:
        np.testing.assert_array_equal(getattr(before, name), getattr(after, name))
    assert after.H_ip.shape[-2:] == (2, 8)


def test_a_probe_at_bobs_place_hears_what_he_hears():
    sight = {"rician_factor": np.inf, "direct_rician_factor": np.inf, "geometry": "exact"}
    channels = bdris.Scenario(bob_antennas=1, elements=8, probe=(55, 0), **sight).draw(0)
    np.testing.assert_allclose(channels.H_ip, channels.H_ib)
    np.testing.assert_allclose(channels.H_ap, channels.H_ab)


def test_lists_as_loadmat_gives_them():
    plain = {"at_least": {"rates_bob": [2, 1], "received": 1e-8}, "weights": [1, 2]}
    rows = {"at_least": {"rates_bob": np.array([[2, 1]]), "received": np.array([[1e-8]])}}
    given = bdris.solve(CHANNELS, np.array([[1e3]]), **rows, weights=np.array([[1], [2]]))
    assert given.value == bdris.solve(CHANNELS, 1e3, **plain).value


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_target_rate_may_leave_a_bob_free_and_prints_its_power(tmp_path, suffix, cli):
    result = bdris.solve(CHANNELS, "60dBm", target_rate=[1, None])
    floors = bdris.solve(CHANNELS, "60dBm", minimize="power", at_least={"secrecy_rates": [1, None]})
    assert result.power == pytest.approx(floors.value, rel=1e-6)
    assert f"Least power: {10 * np.log10(result.power) + 30:.5g} dBm" in str(result)
    bdris.save_results(path := tmp_path / f"r{suffix}", [result])
    assert bdris.load_results(path)[0].settings.target_rate == (1, None)
    options = "--scenario", "bobs=2,bob_antennas=2", "--power", "80dBm", "--target-rate", "1,none"
    assert cli("solve", *options)[0] == 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda: {"at_least": {"rates_bob": [1, np.nan]}}, "give None"),
        (lambda: {"target_rate": [None, None]}, "a number for some Bob"),
        (lambda: {"amplifiers": bdris.Amplifiers(-70)}, '"-70dBm"'),
        (lambda: {"amplifiers": bdris.Amplifiers(1e-10, 1e300)}, "double precision"),
        (lambda: {"amplifiers": bdris.Amplifiers(1e-300)}, "double precision"),
        (lambda: {"at_least": {"antenna_powers": 250}, "starts": 1}, "very edge.* by a share of"),
    ],
)
def test_extreme_numbers_are_named(given, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.solve(CHANNELS, 1e3, **given())
