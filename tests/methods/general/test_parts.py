"""Any surface goes with any beamformer and any goal: their slopes against finite differences."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import exponential_errors, gaussian, seeds, whitened

import pymanopt_bdris as bdris
from pymanopt_bdris.circuits.parts import Ideal
from pymanopt_bdris.kernels.compiler import as_plain_python
from pymanopt_bdris.kernels.stacks import by_columns
from pymanopt_bdris.methods.circuit.redesigned import RedesignedBeamformer
from pymanopt_bdris.methods.circuit.surface import CircuitLinks, CircuitSurface
from pymanopt_bdris.methods.general.beamformers.capped import CappedBeamformer
from pymanopt_bdris.methods.general.beamformers.direct import DirectBeamformer
from pymanopt_bdris.methods.general.beamformers.tracking import TrackingBeamformer
from pymanopt_bdris.methods.general.beamformers.uplink import UplinkBeamformer, combiners_for
from pymanopt_bdris.methods.general.beamformers.water_filling import WaterFilling
from pymanopt_bdris.methods.general.bfgs import Memory, Point, _direction, advance, first_memory
from pymanopt_bdris.methods.general.fused.band import FusedBand, band_cost
from pymanopt_bdris.methods.general.fused.request import request_cost
from pymanopt_bdris.methods.general.goals.limits import LimitedGoal
from pymanopt_bdris.methods.general.goals.secrecy import SecrecyGoal
from pymanopt_bdris.methods.general.parts import Response
from pymanopt_bdris.methods.general.quantities.uncertain import quantities_of
from pymanopt_bdris.methods.general.stages import real_goal, uplink_stage
from pymanopt_bdris.methods.general.surfaces.active import ActiveSurface
from pymanopt_bdris.methods.general.surfaces.composed import NoisySurface, responding
from pymanopt_bdris.methods.general.surfaces.kinds import random_surface, surface_like
from pymanopt_bdris.methods.rate_kernel import row_rates, signal_slopes
from pymanopt_bdris.methods.rewritings.reduction import Reduction
from pymanopt_bdris.methods.run import Design
from pymanopt_bdris.methods.stages import Stage
from pymanopt_bdris.model.network import Network
from pymanopt_bdris.model.rates import rates
from pymanopt_bdris.model.surface import Surface
from pymanopt_bdris.model.table import table_of

SIZES = {"transmit_antennas": 4, "bob_antennas": 2, "elements": 8, "rician_factor": 1}
BAND = {"subcarriers": 6, "bandwidth": "300MHz", "paths": 2, "delay_spread": "3ns"}
FADING, USERS = {"fading_draws": 3}, {"bob_antennas": 5, "bobs": [2, 1, 2], "eve_antennas": 0}
DRAWN = {"csi_error": 0.1, "eve_draws": 3}
BALL = dict.fromkeys(("H_ae", "H_ie"), bdris.Bounded(0.05))
HIS = dict.fromkeys(("H_ab", "H_ib"), bdris.Bounded(1e-4))
AT_PROBES = dict.fromkeys(("H_ap", "H_ip"), bdris.Bounded(1e-3))
OUTAGE = {"csi_error": 0.01, "outage": 0.3, "eve_draws": 40}
TARGET = {"minimize": "secrecy_outage", "secrecy_target": 0.1}
PROBED = {"bobs": 2, "probe": [(48, -1), (53, 4)]}
LIMITS = {
    "at_least": {"secrecy_rates": 5, "received": [1e-4, None], "efficiency": 1},
    "at_most": {"antenna_powers": 1, "rates_eve": 0.01, "received": [None, 1e-12]},
    "static_power": 10,
}
OWN = {"quantities": {"f": lambda d: anp.sum(abs(d.Y_eve) ** 3) / d.power}, "minimize": "f"}
FEW = bdris.Amplifiers(1e-6, 9.0, max_gain=100, elements=4)
PAIRS = {"alices": 2, "bobs": 2}
SENT = [bdris.Message(0, 0, after=1), bdris.Message([0, 1], 1)]
CELLS = {"messages": SENT, "artificial_noise": [1, 2], "at_most": {"alice_powers": [None, 3]}}


def direct(problem, W, H):
    return DirectBeamformer(quantities_of(problem), W, problem.channels.shares_power)


def tracking(problem, W, H):
    return TrackingBeamformer(problem, quantities_of(problem), W)


def capped(problem, W, H):
    return CappedBeamformer(problem, problem.request, 0.3 * W)


def water_filling(problem, W, H):
    return WaterFilling(problem)


def redesigned(problem, W, H):
    return RedesignedBeamformer(problem, W)


def uplink(problem, W, H):
    return UplinkBeamformer(problem, np.arange(problem.columns), combiners_for(problem, H, W))


def blocks(problem, W, rng):
    design = Design(W, Surface.from_blocks(gaussian(rng, *problem.block_shape)))
    return surface_like(Reduction(problem), design)


def amplified(problem, W, rng):
    design = Design(W, Surface.as_given(3 * gaussian(rng, *problem.block_shape)))
    return surface_like(Reduction(problem), design)


def circuit(problem, W, rng, parts=None):
    parts, wiring = parts or bdris.Varactor(), bdris.Hardware("band:2").wiring(problem.elements, 1)
    links = CircuitLinks(problem, wiring)
    surface = CircuitSurface(links, parts, parts.value(rng.random(len(wiring.ports))), None)
    return NoisySurface(problem, surface, by_channel=True) if problem.csi.correlated else surface


def ideal_parts(problem, W, rng):
    return circuit(problem, W, rng, Ideal())


@pytest.mark.parametrize("make_surface", [blocks, circuit, ideal_parts])
@pytest.mark.parametrize(
    ("make_beamformer", "scenario", "conditions"),
    [
        (water_filling, BAND | {"eve_antennas": 0, "elements": 32}, {}),
        (water_filling, FADING | {"eve_antennas": 0, "bob_antennas": 1}, {"groups": 8}),
        (direct, BAND | {"elements": 32}, {"groups": 4}),
        (direct, FADING, {"streams": 1} | DRAWN),
        (direct, BAND | {"bobs": 2}, {"csi_error": exponential_errors, "groups": 2}),
        (direct, {"eves": 2}, DRAWN | {"csi_error": exponential_errors}),
        (direct, {"bobs": 2, "bob_sectors": [0, 1], "elements": 4}, DRAWN | {"objective": "min"}),
        (tracking, BAND | {"bobs": 2, "eves": 2}, {"csi_error": 0.1, "artificial_noise": 1}),
        (tracking, FADING | {"bobs": 2}, {"objective": "min", "weights": [1, 3]} | DRAWN),
        (capped, PROBED | BAND, LIMITS | {"objective": "fairness", "artificial_noise": 1}),
        (capped, PROBED | FADING, LIMITS | OWN | DRAWN),
        (capped, PROBED, LIMITS | {"minimize": "antenna_powers", "objective": "min"}),
        (tracking, BAND | {"bobs": 2, "eves": 2}, {"eve_cancels": True, "artificial_noise": 1}),
        (tracking, {"bobs": 2, "eves": 2}, {"csi_error": BALL, "eve_cancels": True}),
        (tracking, FADING | {"eve_antennas": 3, "eves": [1, 2]}, {"csi_error": BALL}),
        (direct, {"eve_sectors": [1], "elements": 4}, {"csi_error": BALL, "artificial_noise": 1}),
        (capped, PROBED | BAND, LIMITS | {"csi_error": 0.1, "outage": 0.3, "eve_draws": 40}),
        (tracking, USERS | FADING, {"csi_error": HIS, "streams": 1}),
        (tracking, {"bob_antennas": 4, "bobs": 2}, {"csi_error": HIS | BALL}),
        (direct, {"bobs": 2, "bob_sectors": [0, 1], "elements": 4}, {"csi_error": HIS}),
        (capped, PROBED, LIMITS | {"csi_error": HIS | AT_PROBES, "access": "noma"}),
        (
            capped,
            PROBED | {"probes": 1, "probe": (48, 1)},
            OUTAGE | {"csi_error": {"H_ip": "1%"}, "maximize": "received"},
        ),
        (tracking, BAND | {"bobs": 2, "eves": 2}, OUTAGE),
        (capped, {"bobs": 2}, OUTAGE | TARGET | {"access": "rsma", "objective": "min"}),
        (capped, FADING | {"bobs": 2, "eve_antennas": 0}, OUTAGE | TARGET),
        (capped, PAIRS | BAND, CELLS | {"csi_error": 0.1, "noise_bob": [1e-7, 1e-6]}),
        (capped, PAIRS | FADING, CELLS | {"eve_cancels": True}),
        (capped, PAIRS, CELLS | {"csi_error": exponential_errors}),
        (capped, PROBED, LIMITS | {"access": "rsma", "objective": "fairness"}),
        (redesigned, {"bobs": 2, "eves": 2}, {"eve_cancels": True, "artificial_noise": 1}),
        (redesigned, {"elements": 60}, {"csi_error": 0.1}),
        (uplink, USERS, {"weights": [1, 2, 3], "csi_error": 0.05}),
        (uplink, USERS | {"bobs": 5}, {"objective": "min", "groups": 2}),
    ],
)
def test_slopes_against_finite_differences(make_surface, make_beamformer, scenario, conditions):
    assert_true_slopes(make_surface, make_beamformer, scenario, conditions)


@pytest.mark.parametrize(
    ("scenario", "conditions"),
    [
        (PROBED | BAND, LIMITS | {"groups": 4, "amplifiers": FEW, "reciprocal": False}),
        (PROBED | FADING | {"elements": 32}, LIMITS | OWN | {"amplifiers": bdris.Amplifiers(1e-6)}),
        (PROBED | {"elements": 32}, LIMITS | DRAWN | {"amplifiers": bdris.Amplifiers(1e-6, 9.0)}),
        ({"eve_sectors": [1]}, {"groups": 4, "amplifiers": FEW, "csi_error": BALL}),
        ({"bobs": 2}, {"groups": 4, "amplifiers": FEW, "csi_error": HIS}),
    ],
)
def test_slopes_with_amplifiers(scenario, conditions):
    assert_true_slopes(amplified, capped, scenario, conditions)


@given(seeds, st.sampled_from([{}, BAND, {"bob_sectors": [1], "eve_sectors": [0]}]), st.booleans())
def test_errors_behind_amplifiers_against_autograd(seed, scenario, is_whole):
    rng, sizes = np.random.default_rng(seed), {"transmit_antennas": 2, "bob_antennas": 1}
    channels = bdris.Scenario(**sizes, elements=8, rician_factor=0, **scenario).draw(seed)
    errors = dict.fromkeys(["H_ib", "H_ie", "H_ae"][seed % 3 :], "5%")
    active = bdris.Amplifiers(1e-6, 9.0, elements=None if is_whole else 4)
    problem = whitened(channels, groups=4, csi_error=errors, amplifiers=active, reciprocal=False)
    surface = ActiveSurface(problem, 9 * gaussian(rng, *problem.block_shape))
    response, back = responding(problem, surface.surface().blocks())
    for ours, theirs in zip(surface.response.noise, response.noise, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-7 * abs(theirs).max())
    *added, signal, _ = (gaussian(rng, *each.shape) for each in response.noise)
    slope = Response(gaussian(rng, *response.H.shape), (*added, signal + signal.conj().mT, 0.7))
    (expected,) = back(slope)
    np.testing.assert_allclose(surface._back(slope), expected, atol=1e-6 * abs(expected).max())


@given(seeds, st.integers(0, 4))
def test_a_first_step_is_newtons_for_the_stiff_directions(seed, count):
    rng = np.random.default_rng(seed)
    scales, stiff = rng.uniform(0.5, 2, 7), 100 * rng.standard_normal((count, 7))
    gradient = 1e-3 * rng.standard_normal(7)
    with as_plain_python():
        step = _direction(first_memory(scales, 1, list(stiff)), gradient)[0]
    newtons = -np.linalg.solve(np.diag(scales**-2) + stiff.T @ stiff, gradient)
    np.testing.assert_allclose(step, newtons, atol=1e-10)


DRAWS = {"fading_draws": 40}
TWO = {"surface": [(40, 3), (50, 2)], "elements": [4, 8], "exponent_ii": 0.0}
STACK = {"layers": 3, "elements": 4, "surface_rows": 2}


def cascade(problem, W, rng):
    return random_surface(Reduction(problem), rng)


@pytest.mark.parametrize(
    ("scenario", "conditions"),
    [
        (TWO | BAND | {"hops": "both"}, {"group_size": [2, 4], "csi_error": 0.1}),
        (TWO | PROBED | FADING, LIMITS | OWN | {"group_size": [4, 1]}),
        (TWO | {"bobs": 2}, {"csi_error": HIS | BALL}),
        (STACK | {"bobs": 2}, OUTAGE | {"group_size": 2}),
    ],
)
def test_slopes_through_a_cascade(scenario, conditions):
    assert_true_slopes(cascade, capped, scenario, conditions)


def assert_true_slopes(make_surface, make_beamformer, scenario, conditions):
    channels, rng = bdris.Scenario(**SIZES | scenario).draw(0), np.random.default_rng(0)
    given = {key: x(channels) if callable(x) else x for key, x in conditions.items()}
    problem = whitened(channels, power=1e3, **given)
    W = gaussian(rng, problem.count, problem.antennas, problem.columns) / 3
    surface = make_surface(problem, W, rng)
    beamformer = make_beamformer(problem, W, surface.response.H)
    tolerance = 1e-5 if problem.network.bounded else 1e-14  # The worst errors then stand still.
    stage = Stage(real_goal(problem)._replace(sharpness=3.0), 2.0, tolerance)
    goal = SecrecyGoal(uplink_stage(problem, 0.0) if make_beamformer is uplink else stage)
    goal = LimitedGoal(problem, problem.request, stage) if problem.request else goal

    def cost(x, y):
        response, to_surface = surface.at(x)
        for _ in range(2):  # A W that is redesigned needs a second round to settle.
            quantities, back = beamformer.at(response, y)
        value, slopes = goal.at(quantities)
        slope, dy = back(slopes)
        return value, slope, to_surface, dy

    inner = beamformer.chart(surface.response, goal).scales
    quantities, back = beamformer.at(surface.response, 0 * inner)
    outer = surface.chart(back(goal.at(quantities)[1])[0]).scales
    (x, dx), (y, dy) = (rng.normal(size=(2, len(each))) / 30 for each in (outer, inner))
    if make_surface is blocks:
        shape = problem.groups, *[round((len(x) / problem.groups) ** 0.5)] * 2
        x, dx = (((B := each.reshape(shape)) + B.mT).ravel() for each in (x, dx))
    if make_beamformer is uplink:  # Where a Bob has fewer antennas than another, V stays zero.
        y, dy = (each * np.repeat(beamformer.V.ravel() != 0, 2) for each in (y, dy))
    _, slope, to_surface, in_y = cost(x, y)
    predicted, step = (
        to_surface(slope) @ dx + in_y @ dy,
        1e-3 if make_beamformer is redesigned else 1e-5,
    )
    ahead, behind = (cost(x + t * dx, y + t * dy)[0] for t in (step, -step))
    assert (ahead - behind) / (2 * step) == pytest.approx(predicted, rel=max(step, 2e-5))


@pytest.mark.parametrize(
    ("make_beamformer", "scenario", "conditions"),
    [
        (water_filling, {"eve_antennas": 0, "bob_antennas": 1}, {"groups": 32}),
        (direct, {"bobs": 2, "eves": 2}, {"groups": 4, "artificial_noise": 1}),
        (capped, PROBED | {"elements": 8}, LIMITS | {"groups": 2, "artificial_noise": 1}),
        (capped, PROBED, LIMITS | {"groups": 32, "maximize": "received", "objective": "min"}),
        (capped, PROBED | {"elements": 8}, LIMITS | {"groups": 4, "amplifiers": FEW}),
        (capped, PAIRS | {"elements": 8}, CELLS | {"groups": 4}),
        (capped, PAIRS | DRAWS | {"elements": 8}, CELLS | {"groups": 4}),
        (capped, PROBED | DRAWS | {"elements": 8}, LIMITS | {"groups": 4, "amplifiers": FEW}),
        (capped, PROBED | {"elements": 8}, LIMITS | {"groups": 4, "access": "rsma"}),
    ],
)
def test_the_fused_kernel_against_its_parts(make_beamformer, scenario, conditions):
    many = {} if "fading_draws" in scenario else BAND | {"subcarriers": 40}
    channels = bdris.Scenario(**SIZES | many | {"elements": 32} | scenario)
    problem, rng = whitened(channels.draw(0), power=10, **conditions), np.random.default_rng(0)
    make_surface = amplified if problem.amplifiers else blocks
    surface = make_surface(problem, W := gaussian(rng, 40, 4, problem.columns), rng)
    beamformer = make_beamformer(problem, W, None)
    goal = SecrecyGoal(Stage(real_goal(problem)._replace(sharpness=3.0)))
    goal = (
        LimitedGoal(problem, problem.request, goal.stage._replace(attenuation=2.0))
        if problem.request
        else goal
    )
    y = rng.normal(size=len(beamformer.chart(surface.response, goal).scales)) / 30
    if problem.amplifiers:
        quantities, back = beamformer.at(surface.response, y)
        x = rng.normal(size=len(surface.chart(back(goal.at(quantities)[1])[0]).scales)) / 9
    else:
        x = ((B := rng.normal(size=surface.Q.shape)) + B.mT).ravel() / 9
    response, to_surface = surface.at(x)
    quantities, back = beamformer.at(response, y)
    cost, slopes = goal.at(quantities)
    slope, dy = back(slopes)
    parts, unknowns = beamformer.fused(surface, goal), np.append(x, y)
    kernel = band_cost if isinstance(parts, FusedBand) else request_cost
    with as_plain_python():
        found = kernel(parts, unknowns)
    assert found[0] == pytest.approx(cost, rel=1e-12)
    np.testing.assert_allclose(found[1], np.append(to_surface(slope), dy), 1e-7, atol=1e-12)
    size, anywhere = len(unknowns), Point(unknowns, 0.0, unknowns, found[2])
    memory = Memory(np.zeros((2, 1, size // 2 + 1), complex), np.ones(size))
    compiled = advance(parts, anywhere, memory, 0.0, np.zeros(0))[0]
    np.testing.assert_array_equal(compiled.gradient, found[1])


@given(seeds, st.integers(1, 2), st.sampled_from([0, 0.05]))
def test_the_downlink_has_the_rates_of_the_uplink(seed, antennas, delta):
    rng, sizes = np.random.default_rng(seed), {"bob_antennas": 5 * antennas, "bobs": 5}
    channels = bdris.Scenario(**SIZES | USERS | sizes).draw(seed)
    problem = whitened(channels, power=1e3, csi_error=delta)
    surface = blocks(problem, W := gaussian(rng, 1, 4, 5), rng)
    beamformer = uplink(problem, W, surface.response.H)
    beamformer.move(surface.response, np.zeros(2 * beamformer.V.size))
    W, reflect = beamformer.precoder(surface.response), problem.reflection(surface.surface())
    down, up = rates(problem, W, reflect).rate_bob, beamformer.rates.sum() / np.log(2)
    assert down == pytest.approx(up) if antennas == 1 else down > up - 1e-9


@given(seeds, st.integers(1, 4), st.integers(1, 4), st.integers(-9, 11))
def test_rates_keep_their_digits_at_any_snr(seed, rows, columns, decades):
    Y = gaussian(np.random.default_rng(seed), 2, rows, columns)
    Y *= 10.0 ** (decades - 2 * np.arange(columns))
    table, edges = table_of(Network((0, rows), (1.0,)), columns), np.array([0, rows])
    (U, sigma, Vh), (found, terms) = np.linalg.svd(Y, False), row_rates(table, edges, by_columns(Y))
    gradients = signal_slopes(table, edges, terms, np.ones(found.shape))
    np.testing.assert_allclose(found.ravel(), np.log1p(sigma**2).sum(axis=1), rtol=1e-9)
    expected = (U * (2 * sigma / (1 + sigma**2))[:, None]) @ Vh
    np.testing.assert_allclose(gradients, by_columns(expected), atol=1e-7 * abs(expected).max())
