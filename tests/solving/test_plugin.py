"""The manifolds, optimizers and problems, used from Pymanopt as a user would."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from autograd import grad
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.optimizers import (
    ConjugateGradient,
    NelderMead,
    ParticleSwarm,
    SteepestDescent,
    TrustRegions,
)
from scipy.linalg import block_diag
from support import UNIT, assert_on_constraints, gaussian, random_links, seeds

import pymanopt_bdris as bdris
from pymanopt_bdris.manifolds import (
    ComplexSphere,
    ComplexStiefel,
    ComplexSymmetric,
    SplitProduct,
    SymmetricUnitary,
)
from pymanopt_bdris.optimizers import LBFGS, AugmentedLagrangian, FletcherReeves, Stop

# Each manifold with a real point on it.
REAL_STARTS = [
    (ComplexSphere(4, 4), np.eye(4) / 2),
    (ComplexSymmetric(4), np.eye(4)),
    (ComplexStiefel(4, 2), np.eye(4, 2)),
    (SymmetricUnitary(4), np.eye(4)),
]
starts = pytest.mark.parametrize(("manifold", "start"), REAL_STARTS, ids=lambda m: type(m).__name__)


def distance_problem(manifold):
    """The squared distance to a point of the manifold, so the least cost is zero."""
    target = manifold.random_point(np.random.default_rng(0))
    targets = target if isinstance(target, list) else [target]

    @pymanopt.function.autograd(manifold)
    def cost(*parts):
        gaps = [part - goal for part, goal in zip(parts, targets, strict=True)]
        return sum(anp.sum(anp.real(gap * anp.conj(gap))) for gap in gaps)

    return pymanopt.Problem(manifold, cost), target


def unconstrained(**options):
    return AugmentedLagrangian(lambda X: 0 * X, **options)


@starts
@pytest.mark.parametrize("optimizer", [LBFGS, FletcherReeves, unconstrained])
def test_our_optimizers_convert_a_real_start_and_project_a_stray_one(manifold, start, optimizer):
    problem, _ = distance_problem(manifold)
    assert optimizer(verbosity=0).run(problem, initial_point=start).cost < 1e-9
    with pytest.warns(bdris.InputWarning, match="projected"):
        stray = optimizer(verbosity=0, max_iterations=0).run(
            problem, initial_point=3 * start + np.triu(np.ones(start.shape))
        )
    np.testing.assert_allclose(manifold.nearest_point(stray.point), stray.point, atol=1e-12)
    with pytest.raises(bdris.InputError, match="initial point is 3x3"):
        optimizer(verbosity=0).run(problem, initial_point=np.eye(3))


@starts
@pytest.mark.parametrize("optimizer", [ConjugateGradient, SteepestDescent, TrustRegions])
def test_stock_optimizers_are_stopped_at_such_starts(manifold, start, optimizer):
    problem, _ = distance_problem(manifold)
    with pytest.raises(bdris.InputError, match=r"astype\(complex\)"):
        optimizer(verbosity=0).run(problem, initial_point=start)
    with pytest.raises(bdris.InputError, match="nearest_point"):
        optimizer(verbosity=0).run(problem, initial_point=start + 1j * np.tri(*start.shape))


@pytest.mark.parametrize("gradient", ["autograd", "lemma1"])
def test_the_subproblem_has_its_whole_gradient_at_a_real_point(small, gradient):
    problem = bdris.lagrangian_subproblem(small, gradient=gradient)
    real = [np.eye(5, 2) / np.sqrt(2), np.eye(12), np.eye(12)]
    gradients = [problem.riemannian_gradient(p) for p in (real, [part + 0j for part in real])]
    np.testing.assert_equal(*map(list, gradients))
    assert abs(gradients[0][1].imag).max() > 1e-3


@pytest.mark.parametrize(
    ("objective", "cure"),
    [
        (lambda W: W.conj(), "anp.conj"),
        (lambda W: W.conjugate(), "anp.conj"),
        (lambda W: W.real, "anp.real"),
    ],
)
def test_an_array_method_that_autograd_lacks_is_named(objective, cure):
    sizes = {"transmit_antennas": 2, "streams": 1, "elements": 2}
    with pytest.raises(bdris.InputError, match=cure):
        bdris.maximize(lambda W, Theta: anp.real(anp.sum(objective(W))), **sizes)


@pytest.mark.parametrize("optimizer", [ConjugateGradient, SteepestDescent, TrustRegions, LBFGS])
@pytest.mark.parametrize("container", [tuple, list, lambda vector: vector])
def test_riemannian_derivatives_by_hand_on_the_product(optimizer, container):
    manifold = SplitProduct(3, 1, 4, 2)
    automatic, target = distance_problem(manifold)
    by_hand = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        by_hand(lambda *point: automatic.cost(point)),
        riemannian_gradient=by_hand(
            lambda *point: container(
                manifold.projection(
                    point, [2 * (a - b) for a, b in zip(point, target, strict=True)]
                )
            )
        ),
        riemannian_hessian=by_hand(
            lambda *both: container(automatic.riemannian_hessian(both[:3], both[3:]))
        ),
    )
    start = manifold.random_point(np.random.default_rng(1))
    assert optimizer(verbosity=0).run(problem, initial_point=start).cost < 1e-9


@pytest.mark.parametrize(
    "manifold",
    [
        ComplexSphere(2),
        ComplexSymmetric(1),
        ComplexStiefel(2, 1),
        ComplexStiefel(2, 2),
        SymmetricUnitary(2),
        SplitProduct(1, 1, 1),
    ],
    ids=str,
)
@pytest.mark.parametrize("optimizer", [NelderMead, ParticleSwarm])
def test_optimizers_without_derivatives(manifold, optimizer):
    np.random.seed(0)
    limits = {"max_iterations": 60 if optimizer is NelderMead else 25, "max_cost_evaluations": 5000}
    assert optimizer(verbosity=0, **limits).run(distance_problem(manifold)[0]).cost < 0.02


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, OverflowError, None])
@pytest.mark.parametrize("broken", ["cost", "gradient"])
def test_a_trial_step_that_cannot_be_evaluated_is_too_long(broken, error):
    manifold, target = ComplexSymmetric(1), 0.01

    def guarded(name, function):
        @pymanopt.function.numpy(manifold)
        def evaluate(X):
            if name != broken or abs(X).max() < 1.5 * target:
                return function(X)
            if error:
                raise error
            return function(X) * np.nan

        return evaluate

    cost = guarded("cost", lambda X: -np.exp(-(abs(X - target).sum() ** 2) * 1e-2))
    gradient = guarded(
        "gradient", lambda X: 2e-2 * (X - target) * np.exp(-(abs(X - target) ** 2) * 1e-2)
    )
    problem = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
    solution = FletcherReeves(verbosity=0, min_gradient_norm=1e-8).run(problem, initial_point=[[0]])
    assert (solution.converged, solution.point.item()) == (True, pytest.approx(target, abs=1e-6))


@pytest.mark.parametrize("inner", [ConjugateGradient, TrustRegions, LBFGS])
def test_the_whole_problem_with_any_inner_optimizer(inner):
    channels, conditions = bdris.Channels(**random_links(0, 3, 1, 1, 4)), UNIT | {"groups": 2}
    problem = bdris.SecrecyProblem(channels, **conditions)
    solution = AugmentedLagrangian(
        problem.constraint,
        cost_scale=problem.cost_scale,
        inner_optimizer=inner(verbosity=0),
        verbosity=0,
    ).run(problem, initial_point=problem.manifold.random_point(np.random.default_rng(0)))
    W, Theta = problem.design(solution.point)
    best = bdris.solve(channels, **conditions).secrecy_rate
    assert solution.converged
    assert bdris.evaluate(channels, W, Theta, noise=1).secrecy_rate == pytest.approx(best, abs=1e-5)
    assert -np.log2(solution.cost) == pytest.approx(best, abs=1e-3)
    assert_on_constraints(W, Theta, 1, 2)


def test_an_inner_optimizer_that_is_stuck_is_noticed(small):
    problem = bdris.SecrecyProblem(small)
    stuck = SteepestDescent(verbosity=0)
    stuck._line_searcher.search = lambda cost, manifold, point, *rest: (0.0, point)
    start = problem.manifold.random_point(np.random.default_rng(0))
    optimizer = AugmentedLagrangian(problem.constraint, inner_optimizer=stuck, verbosity=0)
    solution = optimizer.run(problem, initial_point=start)
    assert (solution.stop, solution.iterations) == (Stop.INNER_STALLED, 4)
    assert solution.cost == problem.cost(start)
    with pytest.raises(bdris.InputError, match="NelderMead cannot be the inner optimizer"):
        AugmentedLagrangian(problem.constraint, inner_optimizer=NelderMead())


ERRORS = [0, 0.1, {"H_ai": bdris.Kronecker(0.1 * np.eye(6) + 0.01, np.eye(4)), "H_ie": 0.2}]


@given(seeds, st.sampled_from(ERRORS), st.booleans())
def test_differentiable_rates_against_evaluate_and_finite_differences(seed, csi_error, in_blocks):
    rng, channels = np.random.default_rng(seed), bdris.Channels(**random_links(seed))
    given = {"noise_bob": 0.5, "noise_eve": 2, "csi_error": csi_error}
    W, dW = gaussian(rng, 2, 4, 2)
    blocks, change = np.linalg.qr(gaussian(rng, 2, 2, 3, 3))[0]
    if not in_blocks:
        blocks, change = block_diag(*blocks), block_diag(*change)

    def rates(t):
        return bdris.differentiable_rates(channels, W + t * dW, blocks + t * change, **given)

    def scored(t):
        Theta = block_diag(*(blocks + t * change)) if in_blocks else blocks + t * change
        return bdris.evaluate(channels, W + t * dW, Theta, **given)

    assert rates(0.0) == pytest.approx(scored(0))
    slope = (scored(1e-6).advantage - scored(-1e-6).advantage) / 2e-6
    assert grad(lambda t: rates(t).advantage)(0.0) == pytest.approx(slope, abs=1e-6)
