"""Errors, sets of channels, sectors and hardware go with each other."""

import numpy as np
import pytest
from support import exponential_errors

import pymanopt_bdris as bdris

SIZES = {"transmit_antennas": 3, "bob_antennas": 2, "eve_antennas": 1, "elements": 4}
BAND, FADING = {"subcarriers": 3, "bandwidth": "300MHz", "paths": 2}, {"fading_draws": 3}
BITS, VARACTORS = (bdris.Hardware("tree", x) for x in (bdris.States(bits=2), bdris.Varactor()))
QUICK = {"power": 30, "streams": 1, "starts": 1}
pytestmark = pytest.mark.filterwarnings("ignore:Less power")


def draw(**changes):
    return bdris.Scenario(**SIZES | changes, rician_factor=1).draw(0)


@pytest.mark.parametrize(
    ("scenario", "hardware", "is_kronecker"),
    [
        (BAND, None, False),
        (FADING, None, True),
        ({"eve_sectors": [1]}, None, False),
        ({}, BITS, False),
        ({}, VARACTORS, True),
    ],
)
def test_drawn_eves_against_monte_carlo(scenario, hardware, is_kronecker):
    channels = draw(**scenario)
    errors = (
        exponential_errors(channels, 0.1)
        if is_kronecker
        else dict.fromkeys(("H_ae", "H_ie"), "10%")
    )
    errors = {link: errors[link] for link in ("H_ae", "H_ie")}
    robust, trusting = (
        bdris.solve(channels, **QUICK, hardware=hardware, **given)
        for given in ({"csi_error": errors, "eve_draws": 16}, {})
    )
    true, naive = (
        bdris.simulate(channels, each.W, each.surface, noise=1e-7, csi_error=errors, draws=500)
        for each in (robust, trusting)
    )
    assert robust.converged and robust.rate_eve == pytest.approx(true.rate_eve.mean(), rel=0.12)
    assert np.mean(true.rate_bob - true.rate_eve) > np.mean(naive.rate_bob - naive.rate_eve) - 0.02


@pytest.mark.parametrize(("scenario", "hardware"), [(BAND, None), (FADING, None), ({}, VARACTORS)])
def test_kronecker_errors_as_on_each_channel_alone(scenario, hardware):
    errors = exponential_errors(channels := draw(**scenario), 0.3)
    robust, trusting = (
        bdris.solve(channels, **QUICK, hardware=hardware, csi_error=x) for x in (errors, 0)
    )

    def rate(result):
        each = zip(channels, result.W, strict=True) if scenario else [(channels, result.W)]
        given = {"noise": 1e-7, "csi_error": errors}
        return np.mean([bdris.evaluate(*one, result.Theta, **given).secrecy_rate for one in each])

    assert robust.converged and robust.secrecy_rate == pytest.approx(rate(robust))
    assert robust.secrecy_rate > rate(trusting)


@pytest.mark.parametrize("hardware", [BITS, VARACTORS], ids=["bits", "varactors"])
def test_hardware_goes_on_from_a_circuit_or_from_an_ideal_design(hardware):
    channels, given = draw(elements=8), {"power": 30, "hardware": hardware}
    first, ideal = bdris.solve(channels, **given), bdris.solve(channels, 30)
    again, guided = (bdris.solve(channels, **given, start=each) for each in (first, ideal))
    assert first.secrecy_rate - 1e-9 <= again.secrecy_rate <= ideal.secrecy_rate
    np.testing.assert_allclose(again.Theta, first.Theta, atol=0.2)
    assert guided.circuit and guided.secrecy_rate == pytest.approx(first.secrecy_rate, rel=0.03)
