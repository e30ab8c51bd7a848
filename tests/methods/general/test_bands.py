"""One surface for many channels: the designs."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from support import (
    DATA,
    LINKS,
    UNIT,
    by_scikit_rf,
    link_rates,
    margins,
    random_links,
    systems,
    whitened,
)

import pymanopt_bdris as bdris
from pymanopt_bdris import Band, Fading, Hardware, States, Varactor

SIZES = {"transmit_antennas": 3, "bob_antennas": 2, "elements": 8, "rician_factor": 1}
WIDE = {"subcarriers": 6, "bandwidth": "300MHz", "paths": 2, "delay_spread": "3ns"}


def band(seed=0, **changes):
    return bdris.Scenario(**SIZES | WIDE | changes).draw(seed)


def draws(count=5, seed=0, **changes):
    return bdris.Scenario(**SIZES | changes, fading_draws=count).draw(seed)


def assert_sound(result):
    """Feasible, with the rates that the covariances give channel by channel."""
    s, many, powers = result.settings, result.channels, result.powers_by_channel
    Thetas = np.broadcast_to(result.Theta, (len(many), many.elements, many.elements))
    each = zip(many, result.W, result.V, Thetas, strict=True)
    by_bob = np.array([margins(*one, s.noise_bob, s.noise_eve) for one in each])
    rates = {"sum": np.sum, "min": np.min}[s.objective](by_bob * (s.weights or 1), axis=1)
    np.testing.assert_allclose(result.rates_by_channel, rates, atol=1e-7)
    np.testing.assert_allclose(result.secrecy_rates, by_bob.mean(axis=0), atol=1e-7)
    assert rates.mean() == pytest.approx(result.secrecy_rate, abs=1e-7)
    assert result.secrecy_rate <= result.upper_bound + 1e-9
    if not s.target_rate:
        np.testing.assert_allclose(
            powers.mean() if isinstance(many, Band) else powers, s.power, 1e-10
        )
    if not result.circuit:
        np.testing.assert_allclose(
            result.Theta @ result.Theta.conj(), np.eye(many.elements), atol=1e-10
        )


@pytest.mark.parametrize("path", sorted(DATA.glob("cases/bands/*.npz")), ids=lambda path: path.stem)
def test_reference_cases(path):
    case = dict(np.load(path))
    names = dict.fromkeys({*LINKS} - {*case})
    reading = {"read_as": "band" if "frequencies" in case else "fading", "stack_axis": "first"}
    (many,) = bdris.load_channels(path, names, **reading, bobs=case["bobs"].item())
    options = {key: case[key].item() for key in (*UNIT, "groups", "streams")}
    if "topology" in case:
        options["hardware"] = Hardware(case["topology"].item(), Varactor())
    assert_sound(result := bdris.solve(many, **options))
    assert result.converged
    assert result.secrecy_rate > (0.98 if "topology" in case else 0.995) * case["best_known_rate"]


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {"groups": 2}),
        ({"bob_antennas": 3, "bobs": 3, "eve_antennas": 0}, {"objective": "min"}),
        ({"eves": 2}, {"artificial_noise": 1, "streams": 1}),
        ({}, {"csi_error": 0.02, "power": "60dBW", "power_cap": True}),
        ({"eve_antennas": 0}, {"target_rate": 1.0}),
    ],
)
def test_a_repeated_channel_gives_the_narrow_band_result(changes, options):
    """Each copy is turned by its own phase, so that the narrow-band design is not all there is."""
    c, options = bdris.Scenario(**SIZES | changes).draw(1), {"power": "25dBW"} | options
    turns = [np.diag(np.exp(1j * n * np.arange(3))) for n in range(3)]
    copies = [
        bdris.Channels(c.H_ab @ U, c.H_ae @ U, c.H_ai @ U, c.H_ib, c.H_ie, c.bobs, c.eves)
        for U in turns
    ]
    narrow = bdris.solve(c, **options)
    for kind in (Band, Fading):
        wide = bdris.solve(kind(copies), **options)
        assert wide.secrecy_rate == pytest.approx(narrow.secrecy_rate, rel=2e-4)
        assert wide.power == pytest.approx(
            narrow.power, rel=0.05 if "power_cap" in options else 1e-3
        )


def test_one_bob_without_an_eve_gets_water_filling():
    many = band(eve_antennas=0, subcarriers=12)
    assert_sound(result := bdris.solve(many, power=30.0))
    H = many.H_ab + many.H_ib @ result.Theta @ many.H_ai
    gains = np.linalg.svd(H, compute_uv=False) ** 2 / 1e-7
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() - 12 * 30, 0, 1e6)
    powers = np.maximum(level - 1 / gains, 0)
    assert 0 in powers
    np.testing.assert_allclose(result.powers_by_channel, powers.sum(axis=1), atol=1e-6)
    assert result.secrecy_rate == pytest.approx(np.log2(1 + gains * powers).sum() / 12)


def test_against_autograd_on_the_exact_manifolds():
    many = band(subcarriers=3, elements=4)

    def mean_rate(W, Theta):
        each = (
            bdris.differentiable_rates(c, W[:, n], Theta, noise=1e-7) for n, c in enumerate(many)
        )
        return sum(rates.advantage for rates in each) / 3

    peer = bdris.maximize(
        mean_rate, transmit_antennas=3, elements=4, streams=3, power=3000, starts=1, tolerance=1e-3
    )
    assert bdris.solve(many, 1000, streams=1).secrecy_rate == pytest.approx(peer.value, rel=1e-4)


def test_varactors_are_rebuilt_in_scikit_rf_at_each_frequency():
    many, hardware = band(elements=4), Hardware("tree", Varactor(frequency="5GHz"))
    result = bdris.solve(many, "30dBW", hardware=hardware, starts=3)
    rates = []
    for c, W, omega in zip(many, result.W, 2 * np.pi * many.frequencies, strict=True):
        series = 1 + 1j * omega * 0.7e-9 + 1 / (1j * omega * result.circuit.values)
        Theta = by_scikit_rf(result.circuit.ports, 1 / (1j * omega * 6e-9) + 1 / series, 4)
        rates.append(max(np.subtract(*link_rates(c, W, Theta, 1e-7, 1e-7)), 0))
    np.testing.assert_allclose(result.rates_by_channel, rates, atol=1e-8)
    kept = bdris.solve(many, "30dBW", surface=result.surface)
    assert kept.secrecy_rate == pytest.approx(result.secrecy_rate, abs=1e-4)
    for Theta in (result.Theta, result.surface):
        scored = bdris.evaluate(many, result.W, Theta, noise=1e-7)
        np.testing.assert_allclose(scored.rates_by_channel, rates, atol=1e-8)


@pytest.mark.parametrize(
    "hardware",
    [
        Hardware("tree", States(bits=2)),
        Hardware("full"),
        Hardware("band:0", Varactor(), bdris.Dipoles(0.25)),
    ],
    ids=str,
)
def test_other_hardware_beats_its_design_for_the_middle_subcarrier(hardware):
    many = band(elements=4, subcarriers=65 if hardware.topology == "tree" else 5)
    assert_sound(result := bdris.solve(many, "30dBW", hardware=hardware, starts=2))
    middle = bdris.solve(many[len(many) // 2], "30dBW", hardware=hardware, starts=2)
    assert (
        result.secrecy_rate > bdris.solve(many, "30dBW", surface=middle.surface).secrecy_rate - 1e-6
    )


def test_a_kept_surface_gives_each_draw_its_own_best_rate_and_is_worse_on_new_draws():
    users = {"bobs": 2, "elements": 16, "rician_factor": 0}
    fitted = bdris.solve(draws(3, **users), "30dBW")
    new = draws(6, seed=1, **users)
    unseen = bdris.solve(new, "30dBW", surface=fitted.surface)
    assert_sound(pickle.loads(pickle.dumps(unseen)))
    alone = [bdris.solve(c, "30dBW", surface=fitted.surface).secrecy_rate for c in new]
    np.testing.assert_allclose(unseen.rates_by_channel, alone, atol=1e-4)
    assert unseen.secrecy_rate < 0.9 * fitted.secrecy_rate
    for start in (fitted, (unseen.W * np.arange(6)[:, None, None], fitted.Theta)):  # one is dark
        assert bdris.solve(new, "30dBW", start=start).secrecy_rate > 1.1 * unseen.secrecy_rate


def test_starts_schemes_and_targets():
    many = band(bobs=2, eve_antennas=1)
    outcomes = bdris.compare(many, power="30dBW", groups=2)
    rates = [outcomes[name].secrecy_rate for name in ("UPPER-FC", "FC", "GC", "D-RIS", "R-FC")]
    assert rates == sorted(rates, reverse=True) and "AO-FC" not in outcomes
    assert outcomes["FC"].certify().upper_bound == outcomes["FC"].upper_bound > rates[0]
    again = bdris.solve(many, "30dBW", groups=2, start=outcomes["GC"])
    assert again.secrecy_rate >= rates[2] - 1e-9
    thrifty = bdris.solve(many[:2], "40dBW", target_rate=[0.5, 1.0], starts=1)
    assert_sound(thrifty)
    assert thrifty.power < 1e4 and (thrifty.secrecy_rates > [0.5 - 1e-6, 1 - 1e-6]).all()


def test_errors_count_as_on_each_subcarrier_alone():
    many, options = band(), {"noise": 1e-7, "csi_error": 0.05}
    result = bdris.solve(many, "25dBW", artificial_noise=1, **options)
    each = zip(many, result.W, result.V, strict=True)
    alone = [bdris.evaluate(c, W, result.Theta, V=V, **options).secrecy_rate for c, W, V in each]
    np.testing.assert_allclose(result.rates_by_channel, alone, atol=1e-9)
    drawn = bdris.simulate(many, result.W, result.Theta, V=result.V, draws=30, **options)
    assert drawn.mean == pytest.approx(result.secrecy_rate, rel=0.25)


def test_rates_rise_with_the_power_the_streams_and_the_connections():
    many = band(subcarriers=4, bob_antennas=3, eve_antennas=1)
    rising = [(0, 1, 8), (0, 1, 2), (40, 1, 2), (40, 2, 2), (40, 3, 2), (90, 3, 2), (150, 3, 2)]
    results = [bdris.solve(many, f"{P}dBW", streams=n, groups=G, starts=4) for P, n, G in rising]
    assert np.diff([result.secrecy_rate for result in results]).min() > -1e-3


def test_very_many_subcarriers_of_a_few_paths():
    many = band(subcarriers=300, elements=600, eve_antennas=0)
    paths = whitened(many).paths
    assert (paths.A.shape[1], len(paths.F)) == (7, 5)
    result = bdris.solve(many, starts=2)
    assert result.surface.core.shape[-1] < 50 and result.secrecy_rate > 0.8 * result.upper_bound


@settings(max_examples=20)
@given(systems(), st.sampled_from([Band, Fading]), st.integers(1, 3))
def test_any_set_gets_a_sound_design(system, kind, count):
    c, options = system
    sizes = c.transmit_antennas, c.bob_antennas, c.eve_antennas, c.elements
    others = [bdris.Channels(**random_links(seed, *sizes)) for seed in range(1, count)]
    assert_sound(bdris.solve(kind([c, *others]), **options, starts=3))
