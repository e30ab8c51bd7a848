"""The compiled kernels against NumPy, autograd and finite differences."""

import autograd
import autograd.numpy as anp
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space
from support import UNIT, gaussian, random_links, random_surface, seeds, whitened

import pymanopt_bdris as bdris
from pymanopt_bdris.kernels import columns
from pymanopt_bdris.kernels.decompositions import svd, thin_qr
from pymanopt_bdris.kernels.stacks import identity, matrix, stack, zeros
from pymanopt_bdris.methods.compact import curvature
from pymanopt_bdris.methods.compact import form as compact
from pymanopt_bdris.methods.compact.idle import is_idle
from pymanopt_bdris.methods.compact.solver import CompactSolver
from pymanopt_bdris.methods.completion import complete
from pymanopt_bdris.methods.objective import secrecy_cost
from pymanopt_bdris.methods.stages import objective_of
from pymanopt_bdris.model.error_models import with_white_errors
from pymanopt_bdris.model.network import Network
from pymanopt_bdris.model.rates import _log_det, log_ratio
from pymanopt_bdris.model.surface import Surface, by_blocks

sizes = st.integers(1, 6)


def matrices(stacked):
    return stacked.transpose(1, 2, 0)


def low_rank_stack(seed, rows, columns, rank):
    rng = np.random.default_rng(seed)
    return (
        (gaussian(rng, 2, rows, rank) @ gaussian(rng, 2, rank, columns)).transpose(2, 0, 1).copy()
    )


@given(seeds, sizes, sizes, sizes)
def test_thin_qr(seed, rows, columns, rank):
    A = low_rank_stack(seed, rows, columns, rank)
    Q, R = map(matrices, thin_qr(A))
    np.testing.assert_allclose(Q @ R, matrices(A), atol=1e-12)
    gram = Q.conj().mT @ Q
    np.testing.assert_allclose(gram, gram.real.round() * np.eye(min(rows, columns)), atol=1e-12)


@given(seeds, sizes, sizes)
def test_svd(seed, size, rank):
    A = low_rank_stack(seed, size, size, rank)
    U, sigma, V = svd(A, identity(size, len(matrices(A))))
    product = (matrices(U) * sigma[:, None]) @ matrices(V).conj().mT
    np.testing.assert_allclose(product, matrices(A), atol=1e-12)
    np.testing.assert_allclose(-np.sort(-sigma), np.linalg.svdvals(matrices(A)), atol=1e-12)


def setting(links, groups, delta=0.0, streams=2):
    rng, options = np.random.default_rng(0), {"groups": groups, "csi_error": delta}
    problem = whitened(bdris.Channels(**links), **UNIT, streams=streams, **options)
    problem = with_white_errors(problem)  # As the compact solver is given it, with sectors.
    compiled = CompactSolver(problem, 1e-8, 1).links
    chart = compact.chart_at(compiled, stack(gaussian(rng, len(problem.single.A), streams)))
    return problem, compiled, chart, gaussian(rng, streams, 1, 4 + len(chart.basis))


def propagate(links, chart, point):
    return compact.propagate(links, chart, point, compact.first_guess(links, len(point)))


def cost_and_gradient(links, chart, point):
    signals = propagate(links, chart, point)
    goal = objective_of(Network((0, 3, 5), (1.0,)), 2, 0)
    cost, dY, _ = secrecy_cost(goal, signals.Y)
    return cost, compact.propagate_adjoint(links, chart, signals, dY)


@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize("delta", [0, 0.1])
@pytest.mark.parametrize(
    ("elements", "groups", "bob_sector"),
    [(4, 1, 0), (12, 2, 0), (6, 2, 0), (6, 3, 0), (6, 6, 0), (9, 1, 0), (6, 6, 1), (6, 6, 2)],
)
@pytest.mark.usefixtures("interpreted")
def test_the_compact_form_against_autograd(elements, groups, bob_sector, delta, streams):
    given = random_links(1, M=elements) | {"bob_sectors": [bob_sector]}
    problem, links, chart, point = setting(given, groups, delta, streams)

    def reference(point):
        W = point[:4] / anp.sqrt(anp.sum(anp.real(point[:4] * anp.conj(point[:4]))))
        C = matrix(chart.anchor) + matrix(chart.basis) @ point[4:]
        C, X = (anp.reshape(part, (groups, -1, streams)) for part in (C, problem.single.A @ W))
        half = C @ anp.conj(anp.swapaxes(X, 1, 2))
        T = half + anp.swapaxes(half, 1, 2)
        # Newton and Schulz's iteration tends to the polar factor using only products.
        T = T / anp.sqrt(anp.sum(anp.real(T * anp.conj(T)), axis=(1, 2), keepdims=True))
        for _ in range(25):
            T = 1.5 * T - 0.5 * T @ anp.conj(anp.swapaxes(T, 1, 2)) @ T
        return log_ratio(problem, W, by_blocks(T))

    cost, gradient = cost_and_gradient(links, chart, point)
    expected, conjugate_gradient = autograd.value_and_grad(reference)(matrix(point))
    assert cost == pytest.approx(expected, abs=1e-10)
    np.testing.assert_allclose(matrix(gradient), conjugate_gradient.conj(), atol=1e-10)


@pytest.mark.parametrize("groups", [1, 2, 4])
@pytest.mark.usefixtures("interpreted")
def test_the_gradient_in_line_of_sight_where_the_polar_factor_lacks_rank(groups):
    links = random_links(2, M=8)
    links["H_ai"] = np.outer(links["H_ai"][:, 0], links["H_ai"][0])
    _, links, chart, point = setting(links, groups)
    step = 1e-6 * gaussian(np.random.default_rng(1), *point.shape)
    ahead, behind = (cost_and_gradient(links, chart, point + sign * step)[0] for sign in (1, -1))
    predicted = np.vdot(cost_and_gradient(links, chart, point)[1], step).real
    assert predicted == pytest.approx((ahead - behind) / 2, rel=1e-6)


@pytest.mark.usefixtures("interpreted")
def test_the_preconditioner_inverts_eves_gauss_newton_matrix():
    _, links, chart, point = setting(random_links(3), groups=2)
    signals = propagate(links, chart, point)
    Y = matrix(signals.Y)[3:]
    left = np.linalg.inv(np.linalg.cholesky(np.eye(2) + Y @ Y.conj().T))
    right = np.linalg.inv(np.linalg.cholesky(np.eye(2) + Y.conj().T @ Y)).conj().T

    def weighted(step):
        moved = propagate(links, chart, point + step.view(complex).reshape(point.shape))
        return (left @ matrix(moved.Y)[3:] @ right).ravel().view(float)

    steps = 1e-6 * np.eye(2 * point.size)
    J = np.sqrt(2) * np.array([weighted(step) - weighted(-step) for step in steps]).T / 2e-6
    gradient = gaussian(np.random.default_rng(0), *point.shape)
    expected = np.linalg.solve(0.3 * np.eye(J.shape[1]) + J.T @ J, gradient.ravel().view(float))
    stiff = curvature.stiff_directions(
        links,
        curvature.whitened_entries(np.array([[3, 5, 1, 1]]), 8, signals.Y),
        chart,
        signals,
        0.3,
    )
    actual = curvature.precondition(stiff, 0.3, gradient).ravel().view(float)
    np.testing.assert_allclose(actual, expected, atol=1e-7)


@given(seeds, st.integers(1, 12), st.sampled_from([1, 1e-6, 1e-12, 0]), st.booleans())
def test_completion_maps_x_to_z_however_weak_a_stream_is(seed, size, weakness, real):
    rng = np.random.default_rng(seed)
    X = gaussian(rng, 2 * size, 2) * [1, weakness] @ np.linalg.qr(gaussian(rng, 2, 2))[0]
    X, Theta = (X.real, -np.eye(2 * size)) if real else (X, random_surface(rng, 2 * size, 2))
    basis, core = complete(stack(X), stack(Theta @ X), zeros(0, 2, size), zeros(0, 2, 0), 1e-9)
    found = Surface(matrices(basis).real, matrices(core)).dense()
    np.testing.assert_allclose(found @ X, Theta @ X, atol=1e-7)
    np.testing.assert_allclose(found @ found.conj(), np.eye(2 * size), atol=1e-12)
    np.testing.assert_allclose(found, found.T, atol=1e-12)


@given(seeds, st.integers(1, 9))
def test_the_vector_instructions_against_their_numpy_definitions(seed, size):
    A, B = gaussian(np.random.default_rng(seed), 2, size, 2, size)
    compiled, plain = A.copy(), A.copy()
    assert each_operation(compiled, B) == pytest.approx(each_operation.py_func(plain, B))
    np.testing.assert_allclose(compiled, plain, atol=1e-13)


@numba.njit
def each_operation(A, B):
    last = len(A) - 1
    columns.add_column(A, 0, 0.3 - 2j, B, last, 1)
    columns.add_mixture(A, last, B, B, 1)
    if last:
        columns.rotate(A, 0, last, 1, 0.6, 0.48 + 0.64j)
    return columns.dot(A, last, B, 0, 1)


@given(seeds, st.integers(1, 3), st.integers(1, 3), st.integers(-8, 11))
def test_the_closed_form_of_small_determinants_against_singular_values(seed, rows, columns, power):
    Y = gaussian(np.random.default_rng(seed), rows, columns) * 10.0 ** (
        power - 3 * np.arange(columns)
    )
    expected = np.log1p(np.linalg.svd(Y, compute_uv=False) ** 2).sum()
    assert _log_det(Y) == pytest.approx(expected, rel=1e-9)


@given(seeds)
def test_a_stream_is_idle_exactly_above_the_price_that_numpy_finds(seed):
    problem, links, _, point = setting(random_links(seed), groups=1)
    W, Z = matrix(point)[:4, :1], np.ones((6, 1))
    D, F = problem.single.D[:3], problem.single.F[:3]
    sent, heard = (null_space(part.conj().T) for part in (W, D @ W + F @ Z))
    A, F, D = problem.single.A @ sent, heard.conj().T @ F, heard.conj().T @ D @ sent
    outgoing, incident = F @ F.conj().T, A.conj().T @ A
    c = (np.linalg.norm(incident) / np.linalg.norm(outgoing)) ** 0.5
    gain = np.linalg.eigvalsh(np.block([[c * outgoing, D], [D.conj().T, incident / c]]))[-1] ** 2
    arguments = links, stack(problem.single.A.conj().T @ problem.single.A), stack(W), stack(Z)
    assert [is_idle(*arguments, gain / 0.9 * f) for f in (0.999, 1.001)] == [False, True]
