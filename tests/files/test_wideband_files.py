"""Bands and fadings as simulators and ray tracers save them."""

from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scipy.io
from support import DATA, cell, gaussian

import pymanopt_bdris as bdris

FOLDER = DATA / "channel-files" / "wideband"
RIGHT = dict(np.load(FOLDER / "right.npz"))
NO_EVE = {"H_ae": None, "H_ie": None}
USERS = {"H_ab": "direct", "H_ai": "up", "H_ib": "down"}
ONE_SYMBOL = {link: f"{link}(:,1,:,:)" for link in USERS}
BAND, TAPS = {"read_as": "band"}, {"read_as": "taps"}


def load(file, names={}, **options):  # noqa: B006
    return bdris.load_channels(FOLDER / file, names | NO_EVE, **options)


def assert_right(loaded, case):
    for link in (link for link in USERS if f"{case}.{link}" in RIGHT):
        found = np.array([getattr(each, link) for each in loaded])
        found = found if len(found) > 1 else found[0]
        np.testing.assert_allclose(found, RIGHT[f"{case}.{link}"], rtol=1e-9, strict=False)


@pytest.mark.parametrize(
    ("file", "names", "options"),
    [
        ("fft-grid.npz", {}, TAPS | {"bobs": 3, "carrier_frequency": 3.5e9}),
        ("single-precision.npz", {}, TAPS | {"bobs": 3, "carrier_frequency": "3.5GHz"}),
        ("early-taps.npz", {}, TAPS | {"first_lag": -6}),
        ("early-taps.npz", {}, TAPS | {"first_lag": dict.fromkeys(USERS, -6)}),
        ("uneven-taps.npz", {}, TAPS),
        ("scaled.npz", {}, BAND | {"scale": 512**0.5}),
        ("scaled.npz", {}, BAND | {"scale": dict.fromkeys(USERS, 512**0.5)}),
        ("users-axis.npz", USERS, BAND | {"bobs": 3}),
        ("users-axis.npz", USERS, {"bobs": [2, 2, 2], "stack_axis": "last"}),
        ("users-cell.mat", USERS, BAND | {"bobs": 3}),
        (
            "middle-axis.mat",
            {"H_ab": None, "H_ai": "G", "H_ib": "h"},
            {"read_as": "fading", "bobs": 4},
        ),
        ("snapshots.mat", {}, BAND),
        ("one-antenna.mat", ONE_SYMBOL, BAND | {"two_d": "stacked"}),
        ("cascaded.mat", {"H_ab": None, "H_ai": "C", "H_ib": "ones"}, BAND),
        ("plain.h5", {}, {}),
    ],
)
def test_each_layout_gives_the_right_links(file, names, options):
    loaded = load(file, names, **options)
    assert_right(loaded, file.partition(".")[0])
    bobs = options.get("bobs", 1)
    assert len(loaded[0].antennas_by_bob) == (bobs if isinstance(bobs, int) else len(bobs))


@pytest.mark.parametrize(
    ("file", "names", "options", "message"),
    [
        ("users-axis.npz", USERS, {}, "give --bobs 3"),
        ("snapshots.mat", {}, {}, "give --read-as band"),
        ("one-antenna.mat", ONE_SYMBOL, BAND, "two_d='stacked'"),
        ("one-antenna.mat", {}, BAND, r"NAME\(:,1,:,:\)"),
        ("cascaded.mat", {"H_ab": None, "H_ai": "C", "H_ib": None}, BAND, "ones.*diagonal"),
        ("fft-grid.npz", {}, TAPS | {"carrier_frequency": 3.5}, "outside the band"),
        ("fft-grid.npz", {}, TAPS | {"frequencies": [1e9, 2e9, 4e9]}, "equal steps"),
        ("scaled.npz", {}, BAND | {"first_lag": 2}, "that of taps"),
        ("scaled.npz", {}, {"scale": {"G": 2}}, "Unknown link in scale"),
        ("scaled.npz", {}, {"scale": 0}, "must be positive"),
        ("users-axis.npz", USERS, BAND, "one order. If there are 3 users, give --bobs 3"),
    ],
)
def test_what_does_not_load_names_its_cure(file, names, options, message):
    with pytest.raises(bdris.InputError, match=message):
        load(file, names, **options)


def test_ambiguous_readings_warn():
    with pytest.warns(bdris.InputWarning, match="3500000000 Hz. Give carrier_frequency"):
        (band,) = load("fft-grid.npz", **TAPS)
    taps = np.load(FOLDER / "fft-grid.npz")
    given = {link: taps[link] for link in USERS} | {"subcarriers": 16, "bandwidth": 1.6e6}
    np.testing.assert_allclose(band.H_ai, bdris.Band.from_taps(**given).H_ai)
    assert_right([bdris.Band.from_taps(**given, fft_grid=True)], "fft-grid")
    with pytest.warns(bdris.InputWarning, match="3 sets of 7 channels.*--bobs 3"):
        assert len(load("users-axis.npz", USERS, **BAND, stack_axis="last")) == 3


def test_users_and_eves_with_unequal_antennas_and_hdf5_in_parts(tmp_path):
    rng, rows = np.random.default_rng(0), {"H_ib": (1, 2, 3), "H_ie": (2, 2)}
    pages = {link: [gaussian(rng, n, 8, 5) for n in each] for link, each in rows.items()}
    H_ai, path = gaussian(rng, 8, 4, 5), tmp_path / "cells.mat"
    scipy.io.savemat(path, {link: cell(each) for link, each in pages.items()} | {"H_ai": H_ai})
    (band,) = bdris.load_channels(path, {"H_ab": None, "H_ae": None}, bobs=3, eves=2, **BAND)
    assert (band.antennas_by_bob, band.antennas_by_eve) == ((1, 2, 3), (2, 2))
    np.testing.assert_array_equal(band[4].H_ie, np.concatenate(pages["H_ie"])[..., 4])
    with h5py.File(path := tmp_path / "parts.h5", "w") as file:
        file["sim/H_ai"] = band.H_ai.view([("real", float), ("imag", float)])
        file["sim/H_ib"], file["note"] = band.H_ib, "text"
    (again,) = bdris.load_channels(path, NO_EVE | {"H_ab": None}, **BAND)
    np.testing.assert_array_equal(again.H_ai, band.H_ai)


def test_the_flags_and_the_keys_of_a_study(cli, tmp_path):
    flags = "--map", "H_ae=none,H_ie=none", "--read-as", "taps", "--out", tmp_path / "r.npz"
    more = "--first-lag", "-6", "--scale", "H_ab=2", "--carrier-frequency", "3.5GHz"
    assert cli("solve", FOLDER / "early-taps.npz", *flags, *more)[0] == 0
    (result,) = bdris.load_results(tmp_path / "r.npz")
    np.testing.assert_allclose(result.channels.H_ab, 2 * RIGHT["early-taps.H_ab"])
    keys = {"file": str(FOLDER / "early-taps.npz"), "first_lag": -6, "scale": {"H_ab": 2}}
    study = {"schemes": ["FC"], "channels": keys | TAPS | {"map": NO_EVE}}
    swept = bdris.sweep(study, progress=False).samples("FC").item()
    assert swept == pytest.approx(result.secrecy_rate, rel=5e-3)


def test_windows_paths_in_a_study(tmp_path):
    (tmp_path / "valid.toml").write_text('[channels]\nfile = "data\\new.npz"')
    for path in (FOLDER / "windows.toml", tmp_path / "valid.toml"):
        with pytest.raises(bdris.InputError, match="with / or in single quotes"):
            bdris.sweep(path)


def test_too_many_subcarriers_are_refused_before_any_memory_is_taken():
    with pytest.raises(bdris.InputError, match="limits are"):
        bdris.Band.from_taps(None, None, [[1]], [[1]], None, subcarriers=10**12, bandwidth=1e6)


def test_sionnas_paths_know_their_carrier():
    saved, names = np.load(DATA / "sionna-rt.npz"), ("direct", "incident", "reflected")
    pairs = [(saved[f"{name}_a"], saved[f"{name}_tau"]) for name in names]
    carrier, grid = np.array([3.5e9], np.float32), {"frequencies": [3.49e9, 3.51e9]}
    right = bdris.from_sionna(*(saved[f"{name}_cfr"][..., ::2] for name in names), **grid)[0].H_ai

    def paths(**known):
        return [SimpleNamespace(cir=lambda pair=pair, **_: pair, **known) for pair in pairs]

    for traces, given in [
        (paths(_frequency=carrier), None),
        (paths(_scene=SimpleNamespace(frequency=3.5e9)), None),
        (pairs, carrier),
    ]:
        found = bdris.from_sionna(*traces, **grid, carrier_frequency=given)[0].H_ai
        np.testing.assert_allclose(found, right, rtol=1e-3)
    with pytest.warns(bdris.InputWarning, match="Give carrier_frequency"):
        bdris.from_sionna(*pairs, **grid)
    with pytest.warns(bdris.InputWarning, match=r"traced at 3\.5 GHz"):
        bdris.from_sionna(*paths(_frequency=carrier), **grid, carrier_frequency=2.4e9)
    with pytest.warns(bdris.InputWarning, match="normalize=False"):
        bdris.from_sionna(**np.load(FOLDER / "unit-energy.npz"))
