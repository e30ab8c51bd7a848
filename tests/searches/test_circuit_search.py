"""The search for circuits, against exhaustive search, closed forms and dense algebra."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    DATA,
    LINKS,
    UNIT,
    gaussian,
    link_rates,
    load_case,
    random_links,
    seeds,
    systems,
    whitened,
)

import pymanopt_bdris as bdris
from pymanopt_bdris import Dipoles, Hardware, Ideal, States, Varactor
from pymanopt_bdris.kernels.stacks import matrix, stack
from pymanopt_bdris.methods.circuit.switching import switch
from pymanopt_bdris.methods.circuit.windows import reduced, windows_of
from pymanopt_bdris.methods.stages import objective_of
from pymanopt_bdris.model.rates import rates


def surface(ports, admittances, elements):
    """For a stack of admittances too."""
    (i, j), identity = np.transpose(ports), np.eye(elements)
    u = identity[i] - (i != j)[:, None] * identity[j]
    return 2 * np.linalg.inv(identity + 50 * u.T * admittances[..., None, :] @ u) - identity


def assert_built(result):
    s, circuit = result.settings, result.circuit
    Theta = surface(circuit.ports, circuit.admittances, result.channels.elements)
    bob, eve = link_rates(result.channels, result.W, Theta, s.noise_bob, s.noise_eve)
    assert result.secrecy_rate == pytest.approx(max(bob - eve, 0), abs=1e-7)
    assert result.power <= s.power * (1 + 1e-10)


@pytest.mark.parametrize("path", sorted(DATA.glob("cases/circuits/*.npz")), ids=lambda p: p.stem)
def test_reference_cases(path):
    case = dict(np.load(path))
    options = {k: case[k].item() for k in ("power", "noise_bob", "noise_eve", "groups", "streams")}
    parts = States(case["states"]) if "states" in case else Varactor()
    channels = bdris.Channels(*(case[link] for link in LINKS))
    result = bdris.solve(channels, **options, hardware=Hardware(case["topology"].item(), parts))
    assert_built(result)
    assert result.converged and result.secrecy_rate >= 0.99 * case["best_known_rate"]


def test_more_bits_give_more_up_to_the_ideal_rate():
    channels = bdris.Scenario(transmit_antennas=4, elements=16, rician_factor=0).draw(0)
    kinds = [*(States(bits=bits) for bits in (1, 2, 3, 4, 6)), Ideal()]
    rates = [bdris.solve(channels, 100, hardware=Hardware("full", k)).secrecy_rate for k in kinds]
    assert (np.diff(rates) > 0).all() and rates[-2] > rates[-1] - 2e-3


def test_hardware_never_ends_below_the_hardware_that_it_contains():
    channels, parts = bdris.Channels(**random_links(0, Nt=3, M=12)), States([0, 0.1j, -0.1j, 1j])
    results = [
        bdris.solve(channels, 1e3, noise=1, hardware=Hardware(topology, parts), starts=1)
        for topology in ("band:0", "tree", "band:2", "full")
    ]
    assert_built(results[-1])
    assert np.diff([result.secrecy_rate for result in results]).min() > -1e-9


@pytest.mark.parametrize(
    ("seed", "topology", "states"),
    [
        (0, "full", [-0.01j, 0.01j]),
        (1, "tree", [-0.02j, 0.002, 0.03j]),
        (2, [(0, 3), (1, 1), (2, 3)], 0.01j * np.arange(-3, 4)),
    ],
)
def test_against_exhaustive_search(seed, topology, states):
    c, hardware = bdris.Channels(**random_links(seed, M=4)), Hardware(topology, States(states))
    result = bdris.solve(c, **UNIT, streams=1, hardware=hardware)
    ports = result.circuit.ports
    Theta = surface(ports, np.array(list(product(states, repeat=len(ports)))), 4)
    eve, bob = (D + F @ Theta @ c.H_ai for D, F in ((c.H_ae, c.H_ie), (c.H_ab, c.H_ib)))
    grams = [np.eye(4) + H.conj().mT @ H for H in (eve, bob)]
    best = np.log2(np.linalg.eigvals(np.linalg.solve(*grams)).real.max())
    assert result.secrecy_rate == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "topology", "parts", "largest"),
    [
        ("paper-fully", "tree", 159, 2),
        ("paper-fully", "full", 3240, 0.01),
        ("high-snr", "stem:3", 4 * 74, 10),
        ("high-snr", "band:4", 4 * 90, 0.3),
        ("rayleigh-4-streams", "band:7", 8 * 52, 10),  # The plain solution has 1,200 S.
        ("paper-diagonal", "full", 80, 2),
    ],
)
def test_ideal_parts_of_enough_width_meet_the_ideal_rate(name, topology, parts, largest):
    channels, options, best = load_case(name)
    result = bdris.solve(channels, **options, hardware=Hardware(topology))
    assert_built(result)
    assert result.secrecy_rate == pytest.approx(best, abs=1e-6)
    assert (len(result.circuit.ports), abs(result.circuit.values).max() < largest) == (parts, True)


def test_narrower_or_smaller_ideal_parts_lie_between_diagonal_and_fully_connected():
    channels = bdris.Channels(**random_links(0, M=8))
    kinds = [
        ("band:0", Ideal()),
        ("tree", Ideal()),
        ("band:3", Ideal(largest=0.02)),
        ("band:3", Ideal()),
    ]
    results = [bdris.solve(channels, **UNIT, hardware=Hardware(*kind)) for kind in kinds]
    ends = [bdris.solve(channels, **UNIT, groups=groups).secrecy_rate for groups in (8, 1)]
    diagonal, tree, small, band = (result.secrecy_rate for result in results)
    assert [diagonal, band] == pytest.approx(ends, abs=1e-6)
    assert diagonal + 0.1 < min(tree, small) and max(tree, small) < band
    assert abs(results[2].circuit.values).max() <= 0.02


@pytest.mark.parametrize("topology", ["full", "tree"])
def test_ideal_coupled_parts_meet_the_closed_form_of_nerini_li_and_clerckx(topology):
    c = bdris.Channels(**random_links(0, Nt=1, Nb=1, Ne=0, M=8))
    result = bdris.solve(c, **UNIT, hardware=Hardware(topology, coupling=Dipoles(0.125)))
    inverse = np.linalg.inv(Dipoles(0.125).of(8).impedance.real)
    z_RT, z_RI, z_IT = 100 * (c.H_ab + c.H_ib @ c.H_ai), 100 * c.H_ib, 100 * c.H_ai
    through = np.sqrt((z_RI @ inverse @ z_RI.conj().T * z_IT.conj().T @ inverse @ z_IT).real)
    gain = (abs(z_RT - z_RI @ inverse @ z_IT / 2) + through / 2).item() / 100
    assert result.secrecy_rate == pytest.approx(np.log2(1 + gain**2), abs=1e-6)
    assert result.secrecy_rate <= result.upper_bound < result.secrecy_rate + 1e-5


def test_a_coupled_tree_trades_a_fifth_of_a_microbit_for_smaller_values(monkeypatch):
    channels = bdris.Scenario(
        elements=64, transmit_antennas=1, bob_antennas=1, eve_antennas=0
    ).draw(1)
    small = bdris.solve(channels, hardware=Hardware("tree", coupling=Dipoles()))
    monkeypatch.setattr("pymanopt_bdris.searches.circuit._LARGE", np.inf)
    exact = bdris.solve(channels, hardware=small.settings.hardware)
    assert abs(small.circuit.values).max() < 0.4 * abs(exact.circuit.values).max()
    assert 0 < exact.secrecy_rate - small.secrecy_rate < 2e-7


def test_an_array_without_coupling_gives_the_uncoupled_result():
    channels, parts = bdris.Channels(**random_links(1)), States(bits=2)
    plain, coupled = (
        bdris.solve(channels, **UNIT, hardware=Hardware("tree", parts, coupling))
        for coupling in (None, 50 * np.eye(6))
    )
    np.testing.assert_allclose(coupled.Theta, plain.Theta, atol=1e-12)
    assert coupled.upper_bound == pytest.approx(plain.upper_bound)


@settings(max_examples=15)
@given(systems(), st.sampled_from(["tree", "stem:2", "band:0"]), st.integers(0, 2), st.booleans())
def test_any_circuit_is_honest_and_below_its_bounds(system, topology, kind, coupled):
    parts, (channels, options) = [Ideal(), Varactor(), States(bits=1, loss=0.3)][kind], system
    hardware = Hardware(topology, parts, Dipoles(0.2) if coupled else None)
    result = bdris.solve(channels, **options, hardware=hardware, starts=1, max_rounds=2)
    if not coupled:
        assert_built(result)
    again = bdris.evaluate(channels, result.W, result.surface, noise=1)
    assert again.secrecy_rate == pytest.approx(result.secrecy_rate, abs=1e-9)
    assert result.secrecy_rate - 1e-9 <= result.certify().upper_bound <= result.upper_bound


def test_a_bound_for_lossy_parts_allows_for_a_surface_that_absorbs():
    """The one element reaches only Eve, so a matched load is the best that it can be."""
    channels = bdris.Channels([[3.0]], None, [[1.0]], [[0.0]], [[2.0]])
    result = bdris.solve(channels, **UNIT, hardware=Hardware("full", States([0.02, 0.01j])))
    assert result.secrecy_rate == pytest.approx(np.log2(10))
    assert result.certify().upper_bound >= result.secrecy_rate
    assert bdris.solve(channels, **UNIT).certify().upper_bound < 1.001


@pytest.mark.parametrize(
    "parts", [Ideal(), Varactor(), States(bits=2)], ids=lambda p: type(p).__name__
)
@pytest.mark.parametrize(
    ("receivers", "options"),
    [
        ({"bobs": 2, "eves": 2}, {"objective": "min", "artificial_noise": 1, "streams": 1}),
        ({"bobs": 2}, {"weights": [1, 2], "csi_error": 0.01, "streams": 1}),
        ({}, {"streams": "auto"}),
    ],
)
def test_the_other_objectives_come_near_their_ideal(parts, receivers, options):
    channels = bdris.Channels(**random_links(3, Nb=4), **receivers)
    result = bdris.solve(channels, **UNIT, **options, hardware=Hardware("full", parts), starts=1)
    ideal = bdris.solve(channels, **UNIT, **options, starts=1).secrecy_rate
    assert result.secrecy_rate > (1 - 1e-6 if parts == Ideal() else 0.8) * ideal
    assert result.under_tolerance(0, draws=1).mean == pytest.approx(result.secrecy_rate)


def test_the_least_power_and_limits():
    channels, hardware = bdris.Channels(**random_links(0, M=3)), Hardware("tree", States(bits=1))
    result = bdris.solve(channels, **UNIT, hardware=hardware, target_rate=2, starts=1)
    assert (2 <= result.secrecy_rate < 2.001, result.power < 1) == (True, True)
    for limit, status in [({"max_time": 1e-9}, "TIME_LIMIT"), ({"callback": bool}, "STOPPED")]:
        result = bdris.solve(channels, **UNIT, hardware=hardware, **limit)
        assert_built(result)
        assert result.status.name == status


@pytest.mark.parametrize("topology", ["band:3", "stem:2", "band:0", [(0, 99), (40, 70), (5, 5)]])
def test_windows_against_the_whole_inverse_while_states_change(topology):
    rng, wiring = np.random.default_rng(0), Hardware(topology).wiring(100, 1)
    states, F, X = np.array([0.1 + 1j, -2j]), gaussian(rng, 3, 100), gaussian(rng, 100, 2)
    chosen, windows = rng.integers(2, size=len(wiring.ports)), windows_of(wiring)
    assert sorted(np.concatenate([window.parts for window in windows])) == list(range(len(chosen)))
    for window, rows, Y in reduced(windows, wiring, states, chosen, F, X):
        K = (surface(wiring.ports, states[chosen] / 50, 100) + np.eye(100)) / 2
        expected = np.hstack([K[:, window.ports], (F @ K).T, K @ X])[window.ports]
        np.testing.assert_allclose(rows, expected, atol=1e-10)
        np.testing.assert_allclose(Y, F @ K @ X, atol=1e-10)
        chosen[window.parts] = rng.integers(2, size=len(window.parts))


@given(seeds, st.sampled_from(["sum", "min"]), st.booleans())
def test_a_switch_takes_the_state_with_the_best_rate(seed, objective, cancels):
    channels, rng = (
        bdris.Channels(**random_links(seed, Nb=4, M=3), bobs=2, eves=2),
        np.random.default_rng(seed),
    )
    problem = whitened(
        channels, **UNIT, objective=objective, artificial_noise=1, eve_cancels=cancels
    )
    W, states, port = gaussian(rng, 4, 5) / 4, gaussian(rng, 5).real * 3j + 0.1, np.array([[0, 2]])
    Thetas = surface(port, states[:, None] / 50, 3)
    K, X = (Thetas[0] + np.eye(3)) / 2, problem.A[0] @ W
    rows = np.hstack([K, 2 * (problem.F[0] @ K).T, K @ X])[:, None]
    Y, chosen = stack(problem.D[0] @ W + problem.F[0] @ Thetas[0] @ X), np.zeros(1, int)
    goal = objective_of(problem.network, 2, 0)._replace(clipped=True, sharpness=1e12)
    switch(goal, rows, Y, port, stack(states[:, None]), chosen, np.zeros((1, 5)))
    merits = [rates(problem, W, Theta.__matmul__) for Theta in Thetas]
    merits = [each.advantage if objective == "min" else each.secrecy_rate for each in merits]
    assert merits[chosen[0]] == pytest.approx(max(merits), abs=1e-9)
    np.testing.assert_allclose(matrix(Y), problem.D[0] @ W + problem.F[0] @ Thetas[chosen[0]] @ X)
