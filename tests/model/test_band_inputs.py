"""Bands and fadings: how they are drawn, read, stored, swept and shown."""

import json

import numpy as np
import pytest
import scipy.io
from support import DATA, LINKS, gaussian, random_links

import pymanopt_bdris as bdris
from pymanopt_bdris import Band, Fading, Hardware, Varactor

SMALL = {"transmit_antennas": 3, "bob_antennas": 2, "elements": 4}
ONE, OTHER = (bdris.Channels(**random_links(seed)) for seed in (0, 1))


def test_a_drawn_band_has_its_delay_spread_and_its_path_loss():
    wide = {"subcarriers": 2, "bandwidth": "2MHz", "delay_spread": "40ns", "rician_factor": 0}
    many = bdris.Scenario(**wide, transmit_antennas=500, elements=400).draw()
    first, second = many.H_ai
    assert many.frequencies.tolist() == [2.3995e9, 2.4005e9]
    assert np.mean(abs(first) ** 2) == pytest.approx(1e-3 * 50.04**-2.2, rel=0.02)
    correlation = abs(np.vdot(first, second)) / np.vdot(first, first).real
    assert np.sqrt(2 - 2 * correlation) / (2 * np.pi * 1e6) == pytest.approx(40e-9, rel=0.05)


def test_beams_squint_under_the_exact_geometry_alone():
    sight = SMALL | {
        "rician_factor": np.inf,
        "subcarriers": 2,
        "bandwidth": 1e9,
        "bob": (350, -398),
    }
    exact, paper = (bdris.Scenario(**sight, geometry=kind).draw() for kind in ("exact", "paper"))
    steps = [np.angle(many.H_ib[:, 0, 1] / many.H_ib[:, 0, 0]) for many in (exact, paper)]
    np.testing.assert_allclose(steps[0], np.pi * 0.6 * exact.frequencies / 2.4e9, rtol=1e-3)
    assert steps[1][0] == pytest.approx(steps[1][1])


def test_a_drawn_fading_keeps_its_line_of_sight():
    many = bdris.Scenario(**SMALL, fading_draws=400).draw(3)
    sight = bdris.Scenario(**SMALL, rician_factor=np.inf).draw().H_ib * np.sqrt(5 / 6)
    np.testing.assert_allclose(many.H_ib.mean(axis=0), sight, rtol=0.08)
    np.testing.assert_array_equal(
        bdris.Scenario(**SMALL, fading_draws=9).draw(3).H_ai, many[:9].H_ai
    )


def test_taps_and_subcarriers_in_python_and_in_a_file(tmp_path):
    rng = np.random.default_rng(0)
    taps = {
        "H_ab": gaussian(rng, 2, 3),
        "H_ai": gaussian(rng, 3, 6, 3),
        "H_ib": gaussian(rng, 3, 2, 6),
    }
    many = Band.from_taps(**taps, subcarriers=5, bandwidth="5MHz", carrier_frequency="1GHz")
    np.testing.assert_allclose(many.H_ai, np.fft.fftshift(np.fft.fft(taps["H_ai"], 5, axis=0), 0))
    np.testing.assert_allclose(many.H_ab, [taps["H_ab"]] * 5)
    np.savez(tmp_path / "taps.npz", **taps)
    pages = {name: np.moveaxis(getattr(many, name), 0, -1) for name in taps}
    scipy.io.savemat(tmp_path / "band.mat", pages | {"f": many.frequencies})
    for name, reading, frequencies in (
        ("taps.npz", "taps", "998MHz:1MHz:1.002GHz"),
        ("band.mat", "band", "f"),
    ):
        no_eve = {"H_ae": None, "H_ie": None}
        (read,) = bdris.load_channels(
            tmp_path / name, no_eve, read_as=reading, frequencies=frequencies
        )
        for field in (*LINKS, "frequencies"):
            np.testing.assert_allclose(getattr(read, field), getattr(many, field))


def test_sionnas_paths_give_its_own_frequency_response():
    saved, traces = np.load(DATA / "sionna-rt.npz"), ("direct", "incident", "reflected")
    frequencies = ["3.49GHz", "3.5GHz", "3.51GHz"]
    paths = ((saved[f"{name}_a"], saved[f"{name}_tau"]) for name in traces)
    ours = bdris.from_sionna(*paths, frequencies=frequencies)
    theirs = bdris.from_sionna(*(saved[f"{name}_cfr"] for name in traces), frequencies=frequencies)
    assert [len(each) for each in ours] == [3, 3]
    for name in LINKS:
        np.testing.assert_allclose(getattr(ours[1], name), getattr(theirs[1], name), rtol=1e-3)


def stored_results():
    band = bdris.Scenario(**SMALL, subcarriers=3, bobs=2).draw()
    built = bdris.solve(band, 1e3, hardware=Hardware("tree", Varactor()), starts=1)
    fading = bdris.Scenario(**SMALL, fading_draws=2).draw()
    return {
        "band": [bdris.solve(band, 1e3, artificial_noise=columns, starts=1) for columns in (0, 1)],
        "fading": [bdris.solve(fading, 1e3, groups=2)],
        "varactors": [built],
        "kept": [bdris.solve(band, 1e3, surface=built.surface)],
    }


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_result_files(tmp_path, suffix):
    for name, results in stored_results().items():
        bdris.save_results(path := tmp_path / f"{name}{suffix}", results)
        for saved, loaded in zip(results, bdris.load_results(path), strict=True):
            assert (repr(loaded.channels), loaded.settings) == (
                repr(saved.channels),
                saved.settings,
            )
            np.testing.assert_array_equal(loaded.channels.frequencies, saved.channels.frequencies)
            for field in ("W", "V", "Theta", "rates_by_channel", "upper_bound"):
                np.testing.assert_allclose(
                    getattr(loaded, field), getattr(saved, field), atol=1e-12
                )


@pytest.mark.parametrize("path", sorted(DATA.glob("format-4/*")), ids=lambda path: path.name)
def test_frozen_version_4_files_open_whole(path):
    for result in bdris.load_results(path):
        rates = bdris.evaluate(result.channels, result.W, result.surface, V=result.V, noise=1e-7)
        np.testing.assert_allclose(rates.rates_by_channel, result.rates_by_channel, atol=1e-9)
        assert result.certify().upper_bound >= result.secrecy_rate > 0


def test_the_command(cli, tmp_path):
    out, wide = (
        tmp_path / "band.mat",
        "elements=4,transmit_antennas=3,subcarriers=5,bandwidth=50MHz",
    )
    status, text, _ = cli(
        "solve", "--scenario", wide, "--power", "30dBW", "--out", out, "--plot", tmp_path / "a.png"
    )
    assert status == 0 and "5 subcarriers, from 2.38 GHz to 2.42 GHz" in text
    flags = "--power", "30dBW", "--read-as", "band", "--stack-axis", "last", "--json"
    (entry,) = json.loads(cli("solve", out, *flags, "--surface", out)[1])["results"]
    (result,) = bdris.load_results(out)
    np.testing.assert_allclose(entry["rates_by_channel"], result.rates_by_channel, atol=1e-2)
    rate, power = result.plot().axes[1:3]
    np.testing.assert_allclose(
        rate.lines[0].get_data(), [[2.38, 2.39, 2.4, 2.41, 2.42], result.rates_by_channel]
    )
    np.testing.assert_allclose(power.lines[0].get_ydata(), result.powers_by_channel)


def test_a_study_with_ones_own_scheme_and_a_later_metric(tmp_path, solved):
    def flat(band, settings):
        return np.sqrt(settings.power) * np.eye(3, 1), np.eye(4)

    def greedy(band, settings):
        return np.sqrt(settings.power) * np.eye(3, 1) * [[[1.4]], [[0]]], np.eye(4)

    def draw(seed, kind):
        return getattr(bdris, kind)([bdris.Scenario(**SMALL).draw(seed + n) for n in range(2)])

    study = {"schemes": ["FC"], "realizations": 2, "vary": {"kind": ["Band", "Fading"]}}
    options = {"channels": draw, "schemes": {"Flat": flat, "Greedy": greedy}, "jobs": 1}
    bdris.sweep(study, tmp_path, keep_designs=True, **options)
    solved.clear()
    table = bdris.sweep(
        study, tmp_path, metrics={"Mean": lambda c, d: d.rates_by_channel.mean()}, **options
    )
    assert not solved and (table.failed, "It sends 1.96 W" in table.errors[0]) == (2, True)
    np.testing.assert_allclose(table.samples("FC", "Mean"), table.samples("FC"))
    wide = {"scenario": SMALL | {"subcarriers": 2}, "vary": {"bandwidth": ["1MHz", 2e6]}}
    axes = bdris.sweep(study | wide, jobs=1).plot().axes[0]
    assert (axes.lines[0].get_xdata().tolist(), axes.get_xlabel()[-5:]) == ([1, 2], "(MHz)")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bdris.solve([ONE, OTHER]), r"Band\(channels\).*Fading\(channels\)"),
        (lambda: Band([ONE, bdris.Channels(**random_links(0, M=5))]), "number 1 is .*M=5"),
        (lambda: Fading([]), "one or more Channels"),
        (lambda: Fading([np.eye(2)]), "holds a ndarray"),
        (lambda: Band([ONE, OTHER], [1e9]), "2 subcarriers, and frequencies has 1"),
        (lambda: Band([ONE, OTHER], [2.4, 2.5]), "in hertz"),
        (lambda: Band([ONE, OTHER], [-1e7, 1e7]), "not its offset"),
        (lambda: Band([ONE, OTHER], ["1GHz", "1GW"]), "not a frequency"),
        (lambda: Fading([ONE] * 70_000), "limits are 65,536"),
        (lambda: bdris.Scenario(subcarriers=50_000), "limits are"),
        (lambda: bdris.Scenario(subcarriers=4, bandwidth=20), "Check the units"),
        (lambda: bdris.Scenario(subcarriers=4, delay_spread=30), "Check the units"),
        (lambda: bdris.Scenario(bandwidth="1GHz"), "number of subcarriers"),
        (lambda: bdris.Scenario(subcarriers=4, fading_draws=4), "not both"),
        (lambda: bdris.solve(Band([ONE]), hardware=Hardware(parts=Varactor())), "no frequencies"),
        (lambda: bdris.solve(Band([ONE, ONE]), method="p-prcgd"), "does not take a Band"),
        (lambda: bdris.SecrecyProblem(Band([ONE])), "no Band"),
        (lambda: bdris.evaluate(Band([ONE]), np.ones((2, 4, 1)), np.eye(6), noise=1), "axis of 1"),
        (lambda: bdris.solve(Band([ONE]), surface=np.eye(6)[None]), "One surface serves all"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(bdris.InputError, match=message):
        call()
