"""The exact geometry, and the pattern of a design in it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import LINKS

import pymanopt_bdris as bdris

SIGHT = {"geometry": "exact", "rician_factor": np.inf}
SINGLE = {"bob_antennas": 1, "eve_antennas": 1}
WAVE = 299_792_458 / 2.4e9


def alignment(a, b):
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def test_opposite_directions_are_told_apart():
    places = SINGLE | {"bob": (55, -3), "eve": (45, 7), "rician_factor": np.inf}
    paper, exact = (bdris.Scenario(**places, geometry=kind).draw() for kind in ("paper", "exact"))
    assert alignment(paper.H_ib, paper.H_ie) == pytest.approx(1)
    assert alignment(exact.H_ib, exact.H_ie) < 0.1
    np.testing.assert_array_equal(exact.H_ab, paper.H_ab)


def test_each_entry_has_its_own_distance():
    planar = {"elements": 6, "surface_rows": 2, "surface": (0, 0, 1), "surface_orientation": 0}
    scenario = bdris.Scenario(**SIGHT, **planar, alice=(9, 9), bob=(2, 1), bob_antennas=2)
    elements = np.array([(0, y * WAVE / 2, 1 + z * WAVE / 4) for z in (-1, 1) for y in (-1, 0, 1)])
    antennas = np.array([(2 + x * WAVE / 4, 1, 0) for x in (1, -1)])
    d = np.linalg.norm(antennas[:, None] - elements, axis=2)
    expected = np.sqrt(1e-3 * d**-2.5) * np.exp(-2j * np.pi * d / WAVE)
    np.testing.assert_allclose(scenario.draw().H_ib, expected)


@given(st.floats(-80, 80), st.floats(-180, 180))
def test_far_away_it_is_a_plane_wave_however_the_surface_is_turned(angle, facing):
    bearing = np.radians(facing + angle)
    bob = (50 + 1e5 * np.cos(bearing), 2 + 1e5 * np.sin(bearing))
    scenario = bdris.Scenario(**SIGHT, **SINGLE, elements=8, bob=bob, surface_orientation=facing)
    steering = np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(angle)))
    assert alignment(scenario.draw().H_ib[0], steering) == pytest.approx(1)


def test_the_mean_power_is_the_path_loss_and_near_elements_stay_finite():
    sizes = {
        "geometry": "exact",
        "direct_rician_factor": 2,
        "elements": 8,
        "carrier_frequency": "28GHz",
    }
    draws = [bdris.Scenario(**sizes).draw(seed) for seed in range(100)]
    lengths, exponents = (
        np.array([55, 45, 50.04, 5.385, 5.385]),
        np.array([3.5, 3.5, 2.2, 2.5, 2.5]),
    )
    powers = [np.mean([abs(getattr(c, link)) ** 2 for c in draws]) for link in LINKS]
    np.testing.assert_allclose(powers, 1e-3 * lengths**-exponents, rtol=0.05)
    on_an_element = bdris.Scenario(**SIGHT, **SINGLE, eve=(50 + 20.25 * WAVE - 0.5 * WAVE, 2))
    assert abs(on_an_element.draw().H_ie).max() ** 2 == pytest.approx(1e-3)


def test_the_pattern_is_what_a_receiver_there_would_get():
    blocked = {"exponent_ab": 20, "exponent_ae": 20, "elements": 16, "transmit_antennas": 2}
    scenario = bdris.Scenario(**SIGHT, **SINGLE, **blocked, bob=(53, -1), eve=(50, -3))
    result = bdris.solve(channels := scenario.draw(), "60dBm")
    angle, floor, _ = result.plot_pattern(scenario, extent=(47, 53, -1, 3)).axes
    (x, at_bob), (_, at_eve) = (line.get_data() for line in angle.lines[:2])
    heard = 10 * np.log10(abs(channels.H_ib @ result.Theta @ channels.H_ai @ result.W).item() ** 2)
    assert abs(x[at_bob.argmax()] - 45) < 1
    assert at_bob[x == 45] == pytest.approx(heard + 30)
    assert floor.images[0].get_array()[0, -1] == pytest.approx(heard + 30)
    assert at_eve[x == 0] < heard + 30 - 40


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: bdris.Scenario(geometry="true"), "Choose from paper, exact"),
        (lambda r: bdris.Scenario(bob_orientation=10), 'needs geometry="exact"'),
        (lambda r: bdris.Scenario(carrier_frequency="2.4 parsec"), "not a frequency"),
        (lambda r: r.plot_pattern(bdris.Scenario()), 'geometry="exact"'),
        (lambda r: r.plot_pattern(bdris.Scenario(**SIGHT)), "elements = 80, and the design 12"),
        (lambda r: r.plot_pattern(r.channels), "needs the Scenario"),
    ],
)
def test_mistakes_are_named(small, call, message):
    with pytest.raises(bdris.InputError, match=message):
        call(bdris.solve(small))
