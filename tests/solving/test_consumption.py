"""A static power that is counted from each design's own hardware."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import UNIT, random_links

import pymanopt_bdris as bdris
from pymanopt_bdris import Amplifiers, Consumption, Hardware
from pymanopt_bdris.solving.settings import checked_settings

# Each count can be read from its own digits of the total.
COUNTING = Consumption(1e9, per_antenna=1e7, per_element=1e5, per_amplifier=1e3, per_part=1)
SIZES = {"transmit_antennas": 2, "bob_antennas": 1, "eve_antennas": 1, "elements": 8}


def counted(scenario, **asked):
    channels = bdris.Scenario(**SIZES | scenario).draw()
    total = int(checked_settings(static_power=COUNTING, **asked).tuned_to(channels).static_power)
    return total // 10**7 % 100, total // 10**5 % 100, total // 1000 % 100, total % 1000


@pytest.mark.parametrize(
    ("scenario", "asked", "counts"),
    [
        ({}, {}, (2, 8, 0, 36)),
        ({}, {"group_size": 1}, (2, 8, 0, 8)),
        ({}, {"groups": 2}, (2, 8, 0, 20)),
        ({}, {"groups": 2, "reciprocal": False}, (2, 8, 0, 32)),
        ({}, {"hardware": Hardware("tree")}, (2, 8, 0, 15)),
        ({}, {"hardware": Hardware([(0, 0), (0, 3)])}, (2, 8, 0, 2)),
        ({}, {"group_size": 2, "amplifiers": Amplifiers(1e-9)}, (2, 8, 8, 12)),
        ({}, {"group_size": 1, "amplifiers": Amplifiers(1e-9, elements=3)}, (2, 8, 3, 8)),
        ({"bob_sectors": [1], "eve_sectors": [0]}, {"group_size": 1}, (2, 8, 0, 24)),
        ({"elements": 0}, {}, (2, 0, 0, 0)),
        ({"subcarriers": 3, "alice": [(0, 0), (0, 9)]}, {}, (4, 8, 0, 36)),
        ({"surface": [(2, 2), (48, 2)], "elements": [4, 6]}, {"groups": [1, 3]}, (2, 10, 0, 19)),
    ],
)
def test_what_is_counted(scenario, asked, counts):
    assert counted(scenario, **asked) == counts


@given(st.sampled_from([1, 2, 4, 8]), st.integers(1, 3))
def test_an_ideal_surface_has_the_parts_of_its_full_circuit(size, sectors):
    scenario = {"bob_sectors": [sectors - 1], "eve_sectors": [0]} if sectors > 1 else {}
    built = counted(scenario, group_size=size, hardware=Hardware("full"))
    assert counted(scenario, group_size=size) == built


def test_each_scheme_is_as_efficient_as_its_closed_form():
    """With one antenna at each end, the amplitudes of the direct path and of the groups add up."""
    links, parts = random_links(0, Nt=1, Nb=1, Ne=0, M=8), {"FC": 36, "GC": 12, "D-RIS": 8}
    drawn = Consumption("0.1W", "20mW", "5mW", "10mW")
    asked = UNIT | {"maximize": "efficiency", "static_power": drawn}
    outcomes = bdris.compare(bdris.Channels(**links), [*parts, "WO-RIS"], **asked)
    powers = np.geomspace(1e-4, 1, 100_000)
    for label, groups in {"FC": 1, "GC": 4, "D-RIS": 8, "WO-RIS": 0}.items():
        inward, outward = (links[x].reshape(groups or 1, -1) for x in ("H_ai", "H_ib"))
        reflected = np.linalg.norm(inward, axis=1) @ np.linalg.norm(outward, axis=1)
        gain = (abs(links["H_ab"].item()) + reflected * bool(groups)) ** 2
        static = 0.12 + (0.04 + 0.01 * parts[label] if groups else 0)
        best = (np.log2(1 + gain * powers) / (static + powers)).max()
        assert outcomes[label].settings.static_power == pytest.approx(static)
        assert outcomes[label].value == pytest.approx(best, rel=1e-5)


def test_on_the_command_line_and_in_a_file(cli, tmp_path):
    flags = "--scenario", "elements=8", "--groups", "2", "--maximize", "efficiency", "--json"
    drawn, path = "fixed=1W,per_part=2mW,per_element=0", tmp_path / "result.mat"
    status, out, _ = cli("solve", *flags, "--static-power", drawn, "--out", str(path))
    (loaded,) = bdris.load_results(path)
    assert status == 0 and json.loads(out) and loaded.settings.static_power == pytest.approx(1.04)
    assert loaded.value == pytest.approx(loaded.secrecy_rate / (1.04 + loaded.power))
    assert "ambiguous" in cli("solve", "--static-power", "fixed=1W,per_part=2")[2]


def test_a_study_varies_its_keys_and_a_scheme_may_have_its_own(tmp_path):
    schemes = ["FC", "D-RIS", {"Flat": {"static_power": "2W"}}]
    schemes += [{"Hungry": {"static_power.per_antenna": "1W"}}]
    study = {"schemes": schemes, "realizations": 1, "scenario": SIZES}
    study |= {"vary": {"static_power.per_part": [0, "0.1W"]}}
    expected = {"FC": [1, 4.6], "D-RIS": [1, 1.8], "Flat": [2, 2], "Hungry": [3, 6.6]}
    for n, fixed in enumerate(["1W", {"fixed": "1W"}, Consumption("30dBm")]):
        study["solver"] = {"static_power": fixed}
        bdris.sweep(study, tmp_path / str(n), jobs=1, progress=False)
        table = bdris.load_sweep(tmp_path / str(n))
        for label, static in expected.items():
            spent = table.samples(label) / table.samples(label, "efficiency")
            assert spent.ravel() - 1 == pytest.approx(static)
    assert table.plot("efficiency").axes[0].get_xlabel() == "Static power, per part (W)"


@pytest.mark.parametrize(
    ("solver", "vary", "cause"),
    [
        ({"static_power": {"per_part": "1mW"}}, {}, "needs a fixed part"),
        ({"static_power": {"fixed": "1W", "per_parts": "1mW"}}, {}, "per_part'"),
        ({"static_power": {"fixed": "1W", "per_part": 2}}, {}, "ambiguous"),
        ({"static_power": {"fixed": "1W", "per_part": "-2mW"}}, {}, "per_part must be positive"),
        ({}, {"static_power": [Consumption(1), Consumption(2)]}, "one key of static_power"),
    ],
)
def test_mistakes_are_named(solver, vary, cause):
    with pytest.raises(bdris.InputError, match=cause):
        bdris.sweep({"solver": solver, "vary": vary})


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_loaded_result_prints_its_powers_as_they_were_typed(tmp_path, suffix):
    channels = bdris.Scenario(**SIZES, probe=(48, -1)).draw()
    limits = {"at_most": {"antenna_powers": ["47dBm", None]}, "at_least": {"received": "-60dBm"}}
    active = Amplifiers("-70dBm", "10dBm")
    result = bdris.solve(channels, "50dBm", minimize="power", amplifiers=active, **limits)
    bdris.save_results(path := tmp_path / f"result{suffix}", result)
    (loaded,) = bdris.load_results(path)
    assert str(loaded) == str(result) and "47 dBm" in str(loaded)
    assert loaded.settings == result.settings
