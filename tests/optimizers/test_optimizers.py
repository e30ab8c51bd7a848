from itertools import pairwise

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import ComplexCircle, Euclidean, Product, Sphere
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from pymanopt.optimizers.line_search import BackTrackingLineSearcher
from pymanopt.optimizers.optimizer import OptimizerResult
from support import DATA, gaussian, seeds

from pymanopt_bdris import InputError
from pymanopt_bdris.manifolds import ComplexStiefel
from pymanopt_bdris.optimizers import LBFGS, AugmentedLagrangian, FletcherReeves, Stop, StrongWolfe
from pymanopt_bdris.optimizers.wolfe import Trial

WIDEBAND = DATA / "channel-files" / "wideband"
both = pytest.mark.parametrize("optimizer", [FletcherReeves, LBFGS])
START = np.array([-1.2, 1.0])


def autograd_problem(manifold, cost, **options):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost), **options)


ROSENBROCK = autograd_problem(
    Euclidean(2), lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
)


@given(seed=seeds, exponent=st.integers(-8, 4), curvature=st.sampled_from([0.1, 0.9]))
def test_the_search_meets_both_strong_wolfe_conditions(seed, exponent, curvature):
    x = np.random.default_rng(seed).standard_normal(2)
    cost, gradient = ROSENBROCK.cost, ROSENBROCK.riemannian_gradient
    direction = -gradient(x)
    start = Trial(0.0, x, cost(x), -direction, direction, -direction @ direction)
    found, _ = StrongWolfe(1e-4, curvature).search(ROSENBROCK, start, 10.0**exponent)
    y = x + found.length * direction
    assert cost(y) <= cost(x) + 1e-4 * found.length * start.slope
    assert abs(gradient(y) @ direction) <= curvature * abs(start.slope)


@both
def test_rosenbrock(optimizer):
    result = optimizer(verbosity=0).run(ROSENBROCK, initial_point=START)
    assert isinstance(result, OptimizerResult)
    assert result.converged
    np.testing.assert_allclose(result.point, 1, atol=1e-5)


def test_fletcher_reeves_ends_a_quadratic_in_as_many_steps_as_dimensions():
    problem = autograd_problem(Euclidean(5), lambda x: anp.sum(np.arange(1, 6) * x**2))
    optimizer = FletcherReeves(line_search=StrongWolfe(1e-10, 1e-9), verbosity=0)
    assert optimizer.run(problem, initial_point=np.ones(5)).iterations == 5


@both
def test_a_preconditioner_is_used(optimizer):
    weights = np.logspace(0, 6, 20)
    problem = autograd_problem(
        Euclidean(20), lambda x: anp.sum(weights * x**2), preconditioner=lambda x, v: v / weights
    )
    assert optimizer(verbosity=0).run(problem, initial_point=np.ones(20)).iterations <= 3


@both
def test_dominant_subspace_against_an_eigensolver(optimizer):
    rng = np.random.default_rng(0)
    A, manifold = gaussian(rng, 8, 8), ComplexStiefel(8, 3)
    A = A @ A.conj().T
    problem = autograd_problem(manifold, lambda X: -anp.real(anp.trace(anp.conj(X).T @ A @ X)))
    result = optimizer(verbosity=0).run(problem, initial_point=manifold.random_point(rng))
    assert result.converged
    assert -result.cost == pytest.approx(np.linalg.eigvalsh(A)[-3:].sum())


@both
def test_a_riemannian_gradient_by_hand_on_a_product(optimizer):
    manifold, a = Product([Sphere(3), Euclidean(2)]), np.array([1.0, 2.0, 2.0])
    decorate = pymanopt.function.numpy(manifold)
    gradient = decorate(lambda x, y: [a - (a @ x) * x, 2 * y])
    problem = pymanopt.Problem(
        manifold, decorate(lambda x, y: a @ x + y @ y), riemannian_gradient=gradient
    )
    result = optimizer(verbosity=0).run(problem, initial_point=[np.eye(3)[0], np.ones(2)])
    assert result.cost == pytest.approx(-3)


@both
@pytest.mark.parametrize(
    ("options", "stop"),
    [
        ({"max_iterations": 3}, Stop.MAX_ITERATIONS),
        ({"max_time": 0}, Stop.MAX_TIME),
        ({"max_cost_evaluations": 7}, Stop.MAX_COST_EVALUATIONS),
        ({"min_step_size": 10}, Stop.MIN_STEP_SIZE),
        ({"callback": lambda iterate: iterate.iteration == 2}, Stop.CALLBACK),
    ],
)
def test_every_limit_is_honoured_and_named(optimizer, options, stop):
    result = optimizer(verbosity=0, **options).run(ROSENBROCK, initial_point=START)
    assert (result.stop, result.stopping_criterion) == (stop, stop.value)
    assert result.iterations <= options.get("max_iterations", result.cost_evaluations)
    assert result.cost_evaluations <= options.get("max_cost_evaluations", 20)


@both
def test_a_wrong_gradient_or_a_nan_is_never_convergence(optimizer):
    decorate = pymanopt.function.numpy(Euclidean(2))
    for cost, stop in (
        (lambda x: x @ x, Stop.LINE_SEARCH_FAILED),
        (lambda x: np.nan, Stop.NOT_FINITE),
    ):
        problem = pymanopt.Problem(
            Euclidean(2), decorate(cost), euclidean_gradient=decorate(lambda x: -x)
        )
        assert optimizer(verbosity=0).run(problem, initial_point=START).stop is stop


@both
def test_log_callback_and_verbosity(optimizer, capsys):
    seen = []
    result = optimizer(verbosity=0, log_verbosity=1, callback=seen.append).run(
        ROSENBROCK, initial_point=START
    )
    costs = result.log["iterations"]["cost"]
    assert costs == [iterate.cost for iterate in seen]
    assert all(after <= before for before, after in pairwise(costs))
    assert capsys.readouterr().out == ""
    optimizer(verbosity=2).run(ROSENBROCK, initial_point=START)
    assert "Gradient norm" in capsys.readouterr().out


@pytest.mark.parametrize("inner", [FletcherReeves, LBFGS, TrustRegions])
@pytest.mark.parametrize("gradient", [None, lambda point, V: np.array([0, 0, V[0]])])
def test_augmented_lagrangian_against_a_closed_form(inner, gradient):
    """Minimising x + z on the sphere with z = 0.6 gives x = -0.8 and the multiplier -1.75."""
    problem = autograd_problem(Sphere(3), lambda x: x[0] + x[2])
    result = AugmentedLagrangian(
        lambda x: x[2:] - 0.6,
        constraint_gradient=gradient,
        inner_optimizer=inner(verbosity=0),
        verbosity=0,
    ).run(problem, initial_point=np.array([0.0, 1.0, 0.0]))
    assert result.converged
    np.testing.assert_allclose(result.point, [-0.8, 0, 0.6], atol=1e-4)
    np.testing.assert_allclose(result.multipliers, -1.75, atol=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-7])
@pytest.mark.parametrize("equality", [None, lambda x: x[1]])
def test_inequalities_against_a_closed_form(unit, equality):
    """The same problem with z >= 0.6, which binds, and x <= 0.5, which does not."""
    problem = autograd_problem(Sphere(3), lambda x: x[0] + x[2])
    result = AugmentedLagrangian(
        equality, inequality=lambda x: [unit * (0.6 - x[2]), x[0] - 0.5], verbosity=0
    ).run(problem, initial_point=np.array([0.6, 0.8, 0.0]))
    assert result.converged
    np.testing.assert_allclose(result.point, [-0.8, 0, 0.6], atol=1e-4)
    np.testing.assert_allclose(unit * result.inequality_multipliers, [1.75, 0], atol=2e-3)


@pytest.mark.parametrize(
    ("inequality", "message"), [(lambda x: x[0] <= 0, "<="), (lambda x: 1j * x[0], "real")]
)
def test_an_inequality_must_be_a_real_number(inequality, message):
    with pytest.raises(InputError, match=message):
        AugmentedLagrangian(inequality=inequality, verbosity=0).run(ROSENBROCK)


@pytest.mark.parametrize(("for_cost", "for_constraint"), [(1, 1), (1e4, 1e-3), (1e9, 1e9)])
def test_augmented_lagrangian_in_any_units(for_cost, for_constraint):
    """The links of the file are a channel's size. Its gain is the best of ten starts of SLSQP."""
    case = np.load(WIDEBAND / "null.npz")
    g, e = for_cost * case["g"], for_constraint * case["e"]
    problem = autograd_problem(ComplexCircle(8), lambda x: -(anp.abs(anp.sum(g * x)) ** 2))
    optimizer = AugmentedLagrangian(lambda x: anp.sum(e * x), verbosity=0)
    result = optimizer.run(problem, initial_point=case["start"])
    gain = np.load(WIDEBAND / "right.npz")["null.gain"]
    assert result.converged and -result.cost / for_cost**2 == pytest.approx(gain, rel=1e-3)
    assert result.violation < 1e-4 * np.linalg.norm(e)


def test_a_list_of_constraints_against_an_eigensolver():
    A, a = map(np.load(WIDEBAND / "sphere.npz").get, "Aa")
    problem = autograd_problem(Sphere(6), lambda x: x @ A @ x)

    def run(constraint):
        start = np.ones(6) / 6**0.5
        return AugmentedLagrangian(constraint, verbosity=0).run(problem, initial_point=start)

    for rows, constraint in [([a], lambda x: a @ x), ([a, np.eye(6)[0]], lambda x: [a @ x, x[0]])]:
        free = scipy.linalg.null_space(rows)
        least = np.linalg.eigvalsh(free.T @ A @ free)[0]
        assert run(constraint).cost == pytest.approx(least, abs=1e-4)
    for constraint in (lambda x: a @ x == 0, lambda x: [x[0], x[1] > 0]):
        with pytest.raises(InputError, match="true or false"):
            run(constraint)


def test_augmented_lagrangian_with_a_stock_inner_optimizer_on_a_product():
    manifold = Product([Sphere(2), Euclidean(2)])
    problem = autograd_problem(manifold, lambda x, y: anp.sum((y - np.array([3, 4])) ** 2))
    optimizer = AugmentedLagrangian(
        lambda x, y: x - y, inner_optimizer=TrustRegions(verbosity=0), verbosity=0
    )
    result = optimizer.run(problem, initial_point=[np.eye(2)[0], np.zeros(2)])
    np.testing.assert_allclose(result.point[1], [0.6, 0.8], atol=1e-4)


def test_an_inner_optimizer_that_stalls_is_reported():
    """Pymanopt's line searches see no gradient, and cannot resolve the last digits."""
    inner = ConjugateGradient(
        line_searcher=BackTrackingLineSearcher(max_iterations=40), verbosity=0
    )
    optimizer = AugmentedLagrangian(
        lambda x: x[2:] - 0.6, inner_optimizer=inner, min_gradient_norm=1e-12, verbosity=0
    )
    result = optimizer.run(
        autograd_problem(Sphere(3), lambda x: x[0] + x[2]), initial_point=np.eye(3)[1]
    )
    assert result.stop is Stop.INNER_STALLED
    np.testing.assert_allclose(result.point, [-0.8, 0, 0.6], atol=1e-4)


def test_an_impossible_constraint_is_not_convergence():
    problem = autograd_problem(Sphere(3), lambda x: x[0])
    optimizer = AugmentedLagrangian(lambda x: x[2] - 2, max_iterations=8, verbosity=0)
    result = optimizer.run(problem, initial_point=np.eye(3)[1])
    assert result.stop is Stop.MAX_ITERATIONS
    assert result.violation >= 1


def test_bad_parameters_are_refused():
    with pytest.raises(InputError, match="below 1/2"):
        FletcherReeves(line_search=StrongWolfe(curvature=0.9))
    with pytest.raises(InputError, match="must be below curvature"):
        StrongWolfe(0.2, 0.1)
    with pytest.raises(InputError, match="rho_factor"):
        AugmentedLagrangian(lambda x: x, rho_factor=2)
