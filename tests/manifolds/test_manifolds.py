import subprocess
import sys

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
import pymanopt
import pytest
from hypothesis import given
from pymanopt.manifolds import Product, Sphere
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from pymanopt.tools import diagnostics
from support import gaussian, seeds

from pymanopt_bdris import InputError
from pymanopt_bdris.manifolds import (
    ComplexSphere,
    ComplexStiefel,
    ComplexSymmetric,
    SplitProduct,
    SymmetricUnitary,
)

WITH_LOG = [
    ComplexSphere(4, 2),
    ComplexSymmetric(3),
    ComplexSymmetric(3, k=2),
    ComplexStiefel(3, 3, k=2),
    ComplexStiefel(4, 1, k=2),
    SymmetricUnitary(4),
    SymmetricUnitary(3, k=2),
    SymmetricUnitary(1, k=3),
]
ALL = [*WITH_LOG, ComplexStiefel(5, 2), ComplexStiefel(4, 2, k=2, retraction="polar")]
every = pytest.mark.parametrize("manifold", ALL, ids=str)


def defect(manifold, X):
    """The distance from the defining equations."""
    unitary = abs(X.conj().mT @ X - np.eye(X.shape[-1])).max()
    if isinstance(manifold, ComplexSphere):
        return abs(np.linalg.norm(X) - 1)
    if isinstance(manifold, ComplexStiefel):
        return unitary
    symmetric = abs(X - X.mT).max()
    return symmetric if isinstance(manifold, ComplexSymmetric) else max(unitary, symmetric)


def point_and_vector(manifold, seed):
    rng = np.random.default_rng(seed)
    point = manifold.random_point(rng)
    return point, manifold.random_tangent_vector(point, rng), rng


def distance_problem(manifold, target, by_hand):
    decorate = (pymanopt.function.numpy if by_hand else pymanopt.function.autograd)(manifold)
    cost = decorate(lambda X: anp.sum(anp.real((X - target) * anp.conj(X - target))))
    if not by_hand:
        return pymanopt.Problem(manifold, cost)
    gradient, hessian = decorate(lambda X: 2 * (X - target)), decorate(lambda X, V: 2 * V)
    return pymanopt.Problem(manifold, cost, euclidean_gradient=gradient, euclidean_hessian=hessian)


@every
def test_dimension_is_the_rank_of_the_projection(manifold):
    point, _, rng = point_and_vector(manifold, 0)
    vectors = [manifold.projection(point, gaussian(rng, *point.shape)) for _ in range(80)]
    assert np.linalg.matrix_rank(np.reshape(vectors, (80, -1)).view(float)) == manifold.dim


@every
@given(seed=seeds)
def test_projection_is_orthogonal_and_steps_stay_on_the_manifold(manifold, seed):
    point, vector, rng = point_and_vector(manifold, seed)
    ambient = gaussian(rng, *point.shape)
    product = manifold.inner_product(point, ambient - manifold.projection(point, ambient), vector)
    assert isinstance(product, float)
    assert abs(product) < 1e-12
    for step in (manifold.retraction, manifold.exp):
        moved = step(point, 3 * vector)
        assert defect(manifold, moved) < 1e-12
        velocity = (step(point, 1e-6 * vector) - step(point, -1e-6 * vector)) / 2e-6
        np.testing.assert_allclose(velocity, vector, atol=1e-8)
    carried = manifold.transport(point, moved, vector)
    np.testing.assert_allclose(manifold.projection(moved, carried), carried, atol=1e-12)


@every
def test_exp_has_no_tangential_acceleration(manifold):
    point, vector, _ = point_and_vector(manifold, 1)
    before, here, after = (manifold.exp(point, t * vector) for t in (0.7 - 1e-4, 0.7, 0.7 + 1e-4))
    assert abs(manifold.projection(here, before - 2 * here + after)).max() / 1e-8 < 1e-5


@pytest.mark.parametrize("manifold", WITH_LOG, ids=str)
@given(seed=seeds)
def test_log_inverts_exp_and_gives_the_distance(manifold, seed):
    point, vector, rng = point_and_vector(manifold, seed)
    for length in (1e-9, 2.0):
        moved = manifold.exp(point, length * vector)
        np.testing.assert_allclose(manifold.log(point, moved), length * vector, atol=1e-12)
        assert manifold.dist(point, moved) == pytest.approx(length, abs=1e-12)
    for other in (manifold.random_point(rng), point, -point):
        np.testing.assert_allclose(
            manifold.exp(point, manifold.log(point, other)), other, atol=1e-10
        )


@every
def test_derivatives_by_the_slope_of_the_taylor_remainder(manifold):
    point, vector, rng = point_and_vector(manifold, 2)
    A = gaussian(rng, *point.shape)
    cost = pymanopt.function.autograd(manifold)(lambda X: anp.sum(anp.real(A * X + X * X * X)))
    problem = pymanopt.Problem(manifold, cost)
    first = manifold.inner_product(point, problem.riemannian_gradient(point), vector)
    second = manifold.inner_product(point, problem.riemannian_hessian(point, vector), vector)
    t = np.array([1e-3, 1e-4])
    change = np.array([cost(manifold.exp(point, step * vector)) - cost(point) for step in t])
    for remainder, order in ((change - first * t, 2), (change - first * t - second * t**2 / 2, 3)):
        assert np.log10(abs(remainder[0] / remainder[1])) > order - 0.1


@every
@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("optimizer", [SteepestDescent, ConjugateGradient, TrustRegions])
def test_stock_optimizers_find_a_known_point(manifold, optimizer, by_hand):
    target, _, rng = point_and_vector(manifold, 3)
    problem = distance_problem(manifold, target, by_hand)
    result = optimizer(verbosity=0).run(problem, initial_point=manifold.random_point(rng))
    np.testing.assert_allclose(result.point, target, atol=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "manifold",
    [*ALL, SplitProduct(3, 2, 4, 2), Product([Sphere(3), SymmetricUnitary(3)])],
    ids=str,
)
def test_pymanopt_diagnostics(manifold, capsys):
    np.random.seed(0)

    @pymanopt.function.autograd(manifold)
    def cost(*arrays):
        return sum(anp.sum(anp.real((X + 0.3) ** 3)) for X in arrays)

    problem = pymanopt.Problem(manifold, cost)
    diagnostics.check_gradient(problem)
    diagnostics.check_hessian(problem)
    diagnostics.check_retraction(manifold)
    plt.close("all")
    lines = capsys.readouterr().out.splitlines()
    starts = ("The residual", "The norm of the residual", "The difference")
    residuals = [float(line.split()[-1][:-1]) for line in lines if line.startswith(starts)]
    assert len(residuals) == 4
    assert max(map(abs, residuals)) < 1e-10


def test_the_papers_product():
    manifold = SplitProduct(5, 2, elements=12, groups=3)
    assert manifold.dim == 19 + 3 * 20 + 3 * 16
    assert [part.shape for part in manifold.random_point()] == [(5, 2), (3, 4, 4), (3, 4, 4)]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ComplexStiefel(2, 3), "at least 3 rows"),
        (lambda: ComplexStiefel(3, 2, retraction="polr"), "'polar'"),
        (lambda: SymmetricUnitary(3, k=0), "k must"),
        (ComplexSphere, "size of a sphere"),
        (lambda: SplitProduct(4, 2, 10, 3), "does not divide"),
    ],
)
def test_bad_sizes_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_importing_the_geometry_loads_nothing_heavy():
    code = "import sys, pymanopt_bdris.manifolds, pymanopt_bdris.optimizers; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "numba", "distributed", "joblib", "h5py"} & set(loaded)
