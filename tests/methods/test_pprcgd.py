import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.optimizers import ConjugateGradient
from scipy.linalg import block_diag
from support import (
    CASES,
    UNIT,
    assert_on_constraints,
    assert_sound,
    gaussian,
    link_rates,
    load_case,
    random_links,
    seeds,
    whitened,
)

import pymanopt_bdris as bdris
from pymanopt_bdris.methods.pprcgd.preconditioner import Preconditioner
from pymanopt_bdris.methods.rewritings.reduction import Reduction
from pymanopt_bdris.methods.run import Design
from pymanopt_bdris.model.rates import rates
from pymanopt_bdris.model.surface import Surface, by_blocks
from pymanopt_bdris.optimizers import LBFGS, AugmentedLagrangian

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
    ("name", "options"),
    [
        *((name, {}) for name in CASES),
        ("paper-group", {"gradient": "autograd"}),
        ("paper-fully", {"tuned": False}),
        ("unequal-noise", {"tuned": False}),
    ],
)
def test_reference_cases(name, options):
    channels, settings, best_known = load_case(name)
    result = bdris.solve(channels, **settings, method="p-prcgd", **options)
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
    settings |= {"method": "p-prcgd", "tuned": False}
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


@pytest.mark.parametrize(("elements", "groups"), [(128, 1), (1024, 1), (256, 4), (10_000, 1)])
def test_large_surfaces(elements, groups):
    channels = bdris.Scenario(elements=elements).draw(2)
    result = bdris.solve(channels, groups=groups, method="p-prcgd")
    assert result.converged
    assert result.secrecy_rate > bdris.solve(channels, groups=groups).secrecy_rate - 1e-3
    assert result.surface.core.shape[-1] <= 64  # It was solved on blocks of order Nt + K + Ns.


def test_an_eve_at_100_db():
    channels, settings = bdris.Channels(**random_links(1, 3, 3, 3, 8)), UNIT | {"power": 1e9}
    result = bdris.solve(channels, **settings, method="p-prcgd")
    assert result.converged
    assert result.secrecy_rate == pytest.approx(
        bdris.solve(channels, **settings).secrecy_rate, abs=1e-3
    )


def test_the_printed_method_is_the_two_algorithms_and_nothing_else(small):
    """Built here from the public parts, on the whole problem and from a random point."""
    problem = bdris.SecrecyProblem(small, groups=2)
    rounds = []
    AugmentedLagrangian(
        problem.constraint,
        cost_scale=problem.cost_scale,
        callback=rounds.append,
        max_iterations=2,
        verbosity=0,
    ).run(problem, initial_point=problem.manifold.random_point(np.random.default_rng(3)))
    printed = bdris.solve(small, groups=2, method="p-prcgd", tuned=False, max_rounds=2, seed=3)
    violations = [each.details["violation"] for each in rounds]
    assert printed.history["violation"] == pytest.approx(violations, rel=1e-6)


@given(seeds, st.sampled_from([1, 2]), st.sampled_from([0, 0.1]))
def test_reduced_blocks_and_real_surfaces_give_the_same_rates(seed, groups, delta):
    rng, channels = np.random.default_rng(seed), bdris.Channels(**random_links(seed, M=30))
    reduction = Reduction(whitened(channels, **UNIT, groups=groups, csi_error=delta))
    W = gaussian(rng, 4, 2)
    W /= np.linalg.norm(W)
    Q = np.linalg.qr(gaussian(rng, groups, 11, 11))[0]
    surface = (whole := reduction.invert(Design(W[None], Surface.as_given(Q @ Q.mT)))).surface
    assert_on_constraints(W, surface.dense(), 1, groups)
    expected = bdris.evaluate(channels, W, surface.dense(), noise=1, csi_error=delta)
    for blocks in (Q @ Q.mT, reduction.apply(whole).surface.core):
        assert rates(reduction.problem, W, by_blocks(blocks)) == pytest.approx(expected)


@given(seeds, st.sampled_from([1, 3]), st.integers(0, 8))
def test_the_preconditioner_is_symmetric_positive_and_tangent(seed, groups, decades):
    rng, channels = np.random.default_rng(seed), bdris.Channels(**random_links(seed))
    conditions = UNIT | {"power": 10.0**decades, "groups": groups}
    problem = bdris.SecrecyProblem(channels, **conditions)
    manifold = problem.manifold
    point = manifold.random_point(rng)
    apply = Preconditioner(whitened(channels, **conditions), 0.1, problem.cost_scale(point))
    u, v = (manifold.projection(point, [gaussian(rng, *p.shape) for p in point]) for _ in "uv")
    Pu, Pv = apply(point, u), apply(point, v)
    assert manifold.inner_product(point, Pu, v) == pytest.approx(
        manifold.inner_product(point, u, Pv)
    )
    assert manifold.inner_product(point, u, Pu) > 0
    assert manifold.norm(point, manifold.projection(point, Pu) - Pu) < 1e-12


def test_options_that_an_inner_optimizer_overrides_are_not_ignored_in_silence(small):
    options = {"inner_optimizer": LBFGS(verbosity=0), "max_inner_iterations": 5, "max_rounds": 1}
    with pytest.warns(bdris.InputWarning, match="max_inner_iterations has no effect"):
        bdris.solve(small, method="p-prcgd", **options)
