import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.optimizers import ConjugateGradient
from scipy.linalg import block_diag
from support import assert_sound, gaussian, link_rates, load_case, random_links, seeds

import pymanopt_bdris as bdris
from pymanopt_bdris.optimizers import LBFGS

UNEQUAL = {"power": 2.0, "noise_bob": 0.5, "noise_eve": 3.0}


@given(seed=seeds, groups=st.sampled_from([1, 2, 3, 6]), delta=st.sampled_from([0, 0.1]))
def test_lemma_1_against_autograd(seed, groups, delta):
    rng, channels = np.random.default_rng(seed), bdris.Channels(**random_links(seed))
    settings = UNEQUAL | {"groups": groups, "csi_error": delta, "rho": 50.0, "scale": 0.1}
    settings["multipliers"] = 0.01 * gaussian(rng, groups, 6 // groups, 6 // groups)
    automatic = bdris.lagrangian_subproblem(channels, **settings)
    by_hand = bdris.lagrangian_subproblem(channels, **settings, gradient="lemma1")
    point = automatic.manifold.random_point(rng)
    for a, b in zip(
        automatic.euclidean_gradient(point), by_hand.euclidean_gradient(point), strict=True
    ):
        assert np.linalg.norm(a - b) <= 1e-10 * np.linalg.norm(a)


def test_the_subproblem_is_the_papers_and_is_plain_pymanopt():
    rng, channels = np.random.default_rng(0), bdris.Channels(**random_links(0))
    Phi = gaussian(rng, 2, 3, 3)
    problem = bdris.lagrangian_subproblem(channels, **UNEQUAL, groups=2, rho=0.7, multipliers=Phi)
    W, Theta, Psi = point = problem.manifold.random_point(rng)
    bob, eve = link_rates(channels, np.sqrt(2) * W, block_diag(*Theta), 0.5, 3.0)
    penalty = np.linalg.norm(Psi - Theta) ** 2 / 1.4 + np.vdot(Phi, Psi - Theta).real
    assert type(problem) is pymanopt.Problem
    assert problem.cost(point) == pytest.approx(2 ** (eve - bob) + penalty)
    assert all(np.isfinite(part).all() for part in problem.euclidean_gradient([W, Theta, Theta]))
    result = ConjugateGradient(verbosity=0, max_iterations=20).run(problem, initial_point=point)
    assert result.cost < problem.cost(point)


@pytest.mark.parametrize(
    ("name", "gradient"),
    [("paper-fully", "lemma1"), ("paper-group", "autograd"), ("unequal-noise", "lemma1")],
)
def test_reference_cases(name, gradient):
    channels, settings, best_known = load_case(name)
    result = bdris.solve(channels, **settings, method="p-prcgd", gradient=gradient)
    assert result.converged
    assert result.secrecy_rate == pytest.approx(best_known, abs=1e-4)
    assert_sound(result)
    history = result.history
    assert history["secrecy_rate"][-1] == pytest.approx(result.secrecy_rate)
    assert history["violation"][-1] < 1e-5
    assert history["gradient_norm"][-1] < 1e-6
    assert set(history["rho"][1:] / history["rho"][:-1]) <= {1, 0.5}


def test_rescaling_prevents_false_convergence_at_high_snr():
    channels = bdris.Channels(**random_links(0))
    settings = {"power": 1e5, "noise_bob": 1, "noise_eve": 1e5}
    best = bdris.solve(channels, **settings).secrecy_rate
    settings |= {"method": "p-prcgd", "gradient": "lemma1"}
    assert bdris.solve(channels, **settings).secrecy_rate == pytest.approx(best, abs=1e-3)
    assert bdris.solve(channels, **settings, rescale=False).secrecy_rate < best - 0.5


def test_the_inner_optimizer_and_retraction_can_be_replaced(small):
    options = {"inner_optimizer": LBFGS(verbosity=0), "retraction": "polar", "gradient": "lemma1"}
    result = bdris.solve(small, groups=2, method="p-prcgd", **options)
    assert result.secrecy_rate == pytest.approx(bdris.solve(small, groups=2).secrecy_rate, abs=1e-4)


def test_bad_subproblems_are_refused(small):
    with pytest.raises(bdris.InputError, match="multipliers is 2x2: expected 12x12"):
        bdris.lagrangian_subproblem(small, multipliers=np.eye(2))
    with pytest.raises(bdris.InputError, match="past its limit"):
        bdris.lagrangian_subproblem(bdris.Scenario(elements=5000).draw())
