"""Planar arrays, spatial correlation, and channels from Sionna RT."""

import math

import numpy as np
import pytest
from support import DATA

import pymanopt_bdris as bdris

SIONNA = dict(np.load(DATA / "sionna-rt.npz"))
TRACES = ("direct", "incident", "reflected")
CFR = [SIONNA[f"{trace}_cfr"] for trace in TRACES]


def test_a_planar_surface_has_the_phases_of_its_geometry():
    surface, spacing = np.array([50.0, 20.0, 9.0]), 0.3
    scenario = bdris.Scenario(
        elements=6, surface_rows=2, surface_spacing=spacing, surface=surface, rician_factor=math.inf
    )
    link, distance = scenario.draw().H_ai[:, 0], np.linalg.norm(surface)
    places = spacing * np.array([(0, column, row) for row in range(2) for column in range(3)])
    expected = np.exp(2j * np.pi * places @ surface / distance) * (1e-3 * distance**-2.2) ** 0.5
    np.testing.assert_allclose(link, expected)


@pytest.mark.parametrize(
    ("correlation", "across", "diagonal"),
    [(0.7, 0.7, 0.49), ("isotropic", 2 / np.pi, np.sin(np.pi / 2**0.5) / (np.pi / 2**0.5))],
)
def test_correlation_against_monte_carlo(correlation, across, diagonal):
    sizes = {"transmit_antennas": 20_000, "elements": 6, "surface_rows": 2, "surface_spacing": 0.25}
    H = bdris.Scenario(**sizes, surface_correlation=correlation, rician_factor=0).draw().H_ai
    measured = (H @ H.conj().T / H.shape[1] / (1e-3 * math.hypot(50, 2) ** -2.2))[0, [0, 1, 3, 4]]
    np.testing.assert_allclose(measured, [1, across, across, diagonal], atol=0.025)


def test_correlation_touches_only_the_links_at_its_array():
    plain, coloured = (bdris.Scenario(bob_correlation=rho).draw() for rho in (0, 1))
    assert np.linalg.matrix_rank(coloured.H_ab) == 1
    for link in ("H_ae", "H_ai", "H_ie"):
        np.testing.assert_array_equal(getattr(plain, link), getattr(coloured, link))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"surface_rows": 3}, "does not divide"),
        ({"eve_correlation": 1.5}, "from 0 to 1"),
        ({"surface_correlation": "sinc"}, "isotropic"),
        ({"surface_spacing": 0}, "positive"),
        ({"bob": (0, 0, 0)}, "both at"),
    ],
)
def test_impossible_arrays_are_refused(changes, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.Scenario(**changes)


def test_sionnas_axes_become_links_and_realisations():
    realisations = bdris.from_sionna(*CFR, bob=[2, 0])
    assert (len(realisations), repr(realisations[0])) == (
        6,
        "Channels(Nt=4, Nb=4, Ne=2, M=6, bobs=2)",
    )
    (direct, incident, reflected), channels = CFR, realisations[5]  # The last time and frequency.
    np.testing.assert_array_equal(channels.H_ab[:2], direct[2, :, 0, :, 1, 2])
    np.testing.assert_array_equal(channels.H_ai, incident[0, :, 0, :, 1, 2])
    np.testing.assert_array_equal(channels.H_ie, reflected[1, :, 0, :, 1, 2])
    assert bdris.from_sionna(None, *CFR[1:], eve=[])[0].eve_antennas == 0


def test_impulse_responses_give_sionnas_own_response_at_the_carrier():
    def planes(H):
        return H.real, H.imag

    carrier = bdris.from_sionna(*CFR)[1::3]
    for form in (np.asarray, planes):
        cir = [(form(SIONNA[f"{trace}_a"]), SIONNA[f"{trace}_tau"]) for trace in TRACES]
        for found in (bdris.from_sionna(*cir), bdris.from_sionna(*map(form, CFR))[1::3]):
            for one, other in zip(found, carrier, strict=True):
                np.testing.assert_allclose(one.H_ib, other.H_ib, rtol=1e-5)


@pytest.mark.parametrize(
    ("traces", "options", "message"),
    [
        ([CFR[0][..., 0], *CFR[1:]], {}, "direct is 3x2x1x4x2"),
        ([CFR[0][..., :1], *CFR[1:]], {}, "same ones"),
        ([CFR[0][:2], *CFR[1:]], {}, "same receivers"),
        (CFR, {"eve": 3}, "receivers 0 to 2"),
        (CFR, {"surface_rows": 4}, "do not fill"),
        (CFR, {"eve": 0}, "nobody twice"),
    ],
)
def test_traces_that_do_not_fit_are_refused(traces, options, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.from_sionna(*traces, **options)


def test_a_planar_surface_is_renumbered_row_by_row():
    by_columns, by_rows = (bdris.from_sionna(*CFR, surface_rows=rows)[0] for rows in (1, 2))
    order = [0, 2, 4, 1, 3, 5]
    np.testing.assert_array_equal(by_rows.H_ai, by_columns.H_ai[order])
    np.testing.assert_array_equal(by_rows.H_ie, by_columns.H_ie[:, order])


class OldPaths:
    """As Sionna 0.19 has them: with a batch axis, and delays that begin normalised."""

    def __init__(self, trace):
        self.a, self.tau, self.normalize_delays = SIONNA[f"{trace}_a"], SIONNA[f"{trace}_tau"], True

    def cir(self, los=True, ris=True):
        first = np.where(self.tau < 0, np.inf, self.tau).min(-1, keepdims=True)
        return self.a[None], (self.tau - first * self.normalize_delays)[None]


def test_the_seven_axes_of_sionna_0_19():
    expected, paths = bdris.from_sionna(*CFR), list(map(OldPaths, TRACES))
    batches = bdris.from_sionna(*(np.stack([2 * H, H]) for H in CFR))
    for found, wanted in ((batches[6:], expected), (bdris.from_sionna(*paths), expected[1::3])):
        for one, other in zip(found, wanted, strict=True):
            np.testing.assert_allclose(one.H_ib, other.H_ib, rtol=1e-5)
    with pytest.warns(bdris.InputWarning, match="were normalised"):
        bdris.from_sionna(*(each.cir() for each in paths))


def test_paths_and_taps_are_not_silently_realisations():
    taps = [H[..., 1:2] * np.sinc(np.arange(-4, 12) - 0.3) for H in CFR]
    paths = [SIONNA[f"{trace}_a"][..., -4:, :] for trace in TRACES]
    for traces, message in ((taps, "count taps"), (paths, "count paths")):
        with pytest.warns(bdris.InputWarning, match=message):
            bdris.from_sionna(*traces)
