"""The worst Eve in a ball, where artificial noise or other messages mask a stream."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from scipy.optimize import minimize
from support import UNIT, gaussian, random_links, random_surface

import pymanopt_bdris as bdris

EVES = "H_ae", "H_ie"


def highest_rate_by_search(links, sent, Theta, delta, rng):
    """SciPy's BFGS over errors on the links themselves, each kept in its ball by a sine."""
    leaving, shapes = Theta @ links["H_ai"] @ sent, [links[name].shape for name in EVES]

    def loss(x):
        true = []
        for name, shape, own in zip(EVES, shapes, x.reshape(2, -1), strict=True):
            error = anp.reshape(own[1 : 1 + 2 * np.prod(shape)], (*shape, 2)) @ np.array([1, 1j])
            size = delta**0.5 * np.linalg.norm(links[name]) * anp.sin(own[0])
            true.append(links[name] + size * error / anp.sqrt(anp.sum(anp.abs(error) ** 2)))
        Y = true[0] @ sent + true[1] @ leaving
        masking = np.eye(len(Y)) + Y[:, 1:] @ anp.conj(Y[:, 1:]).T
        return -anp.log2(1 + anp.real(anp.conj(Y[:, 0]) @ anp.linalg.solve(masking, Y[:, 0])))

    starts = rng.standard_normal((3, 2 + 4 * max(map(np.prod, shapes))))
    return -min(minimize(autograd.value_and_grad(loss), x, jac=True).fun for x in starts)


@pytest.mark.parametrize(
    ("antennas", "masking", "delta", "amplitude"),
    [(1, 1, 0.01, 1), (1, 2, 0.3, 10), (2, 1, 0.05, 3), (2, 2, 0.5, 10), (3, 2, 0.01, 1e-2)],
)
def test_her_rate_is_the_highest_that_a_search_finds(antennas, masking, delta, amplitude):
    rng, links = np.random.default_rng(masking), random_links(antennas, Nt=3, Ne=antennas, M=2)
    sent, Theta = amplitude * gaussian(rng, 3, 1 + masking), random_surface(rng, 2, 1)
    errors = {"csi_error": dict.fromkeys(EVES, bdris.Bounded(delta)), "noise": 1.0}
    ours = bdris.evaluate(bdris.Channels(**links), sent[:, :1], Theta, V=sent[:, 1:], **errors)
    found = highest_rate_by_search(links, sent, Theta, delta, rng)
    assert found * (1 - 1e-9) <= ours.rate_eve == pytest.approx(found, rel=1e-3)


@pytest.mark.parametrize(
    ("receivers", "asked"),
    [({}, {"artificial_noise": 2}), ({"bobs": 2}, {}), ({"bobs": 2, "eves": [2, 1]}, {})],
)
def test_a_design_is_proved_and_its_worst_channels_give_its_rates(receivers, asked):
    channels = bdris.Channels(**random_links(1, Nb=2, Ne=3), **receivers)
    ball = dict.fromkeys(EVES, bdris.Bounded(0.02))
    result = bdris.solve(channels, **UNIT | {"power": 30.0}, streams=1, csi_error=ball, **asked)
    assert result.is_proved and result.converged
    for message, worst in enumerate(result.worst_channels):
        there = bdris.evaluate(worst, result.W, result.Theta, V=result.V, noise=1.0)
        assert there.secrecy_rates[message] == pytest.approx(
            result.secrecy_rates[message], abs=1e-3
        )


@pytest.mark.parametrize("seed", [0, 1])
def test_masking_is_found_where_it_beats_a_null(seed):
    """The design for the Bobs alone lies in that basin, and the one for an exact Eve does not."""
    sizes = {"transmit_antennas": 4, "bob_antennas": 3, "bobs": 3, "elements": 32}
    heard = bdris.Scenario(**sizes, eve_antennas=1, rician_factor=0).draw(seed)
    alone = bdris.Channels(heard.H_ab, None, heard.H_ai, heard.H_ib, None, bobs=3)
    asked = {"power": 1000, "group_size": 4}
    ball = asked | {"csi_error": dict.fromkeys(EVES, bdris.Bounded(0.01))}
    masking, nulling = (
        bdris.solve(heard, **ball, start=bdris.solve(each, **asked)) for each in (alone, heard)
    )
    assert bdris.solve(heard, **ball).value > 0.995 * masking.value > 1.03 * nulling.value
