import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.special import exp1
from support import LINKS, UNIT, assert_on_constraints, gaussian, random_links, random_surface

import pymanopt_bdris as bdris
from pymanopt_bdris.model.error_noise import ErrorNoise
from pymanopt_bdris.model.estimation import draw_error
from pymanopt_bdris.optimizers import LBFGS

NOISE = {"noise_bob": 0.5, "noise_eve": 2.0}
links = random_links(0)
channels = bdris.Channels(**links)
VARIANCES = dict(zip(LINKS, (0.3, 0.1, 0.2, 0.4, 0.15), strict=True))


def correlated(scale=1.0):
    rng = np.random.default_rng(1)

    def covariance(size):
        root = gaussian(rng, size, size)
        return scale * root @ root.conj().T / size

    return {name: bdris.Kronecker(*map(covariance, H.shape)) for name, H in links.items()}


def as_kronecker(variances):
    return {
        name: bdris.Kronecker(variances[name] * np.eye(len(H)), np.eye(H.shape[1]))
        for name, H in links.items()
    }


def design():
    rng = np.random.default_rng(2)
    return gaussian(rng, 4, 2), random_surface(rng, 6, 2)


@pytest.mark.parametrize(("kind", "loss"), [("iid", 0), ("iid", 0.8), ("kronecker", 0.5)])
def test_the_error_covariance_and_the_rates_against_monte_carlo(kind, loss):
    errors = as_kronecker(VARIANCES) if kind == "iid" else correlated(0.5)
    rng, (W, Theta), draws = np.random.default_rng(3), design(), 100_000
    Theta *= np.linspace(1, 1 - loss, 6)
    true = {
        name: H
        + sqrtm(errors[name].receive)
        @ gaussian(rng, draws, *H.shape)
        @ sqrtm(errors[name].transmit)
        for name, H in links.items()
    }
    noise = ErrorNoise(channels, errors, 1.0, (1.0, 1.0), None)
    sources = noise.sources(noise.added_by(Theta.__matmul__))
    (whole,) = sum(np.linalg.norm(each.signal(W)) ** 2 * each.R for each in sources)
    covariances = whole[:3, :3], whole[3:, 3:]
    scores = bdris.evaluate(
        channels, W, Theta, **NOISE, csi_error=VARIANCES if kind == "iid" else errors
    )
    for r, J, noise, rate in zip("be", covariances, NOISE.values(), scores[1:], strict=True):
        Y, actual = ((H[f"H_a{r}"] + H[f"H_i{r}"] @ Theta @ H["H_ai"]) @ W for H in (links, true))
        sampled = ((actual - Y) @ (actual - Y).conj().mT).mean(axis=0)
        assert np.linalg.norm(J - sampled) < 0.015 * np.linalg.norm(sampled)
        gram = Y.conj().T @ np.linalg.solve(sampled + noise * np.eye(len(Y)), Y)
        assert rate == pytest.approx(np.log2(np.linalg.det(np.eye(2) + gram).real), abs=0.02)


def test_drawn_errors_have_the_stated_covariance():
    rng, error = np.random.default_rng(0), correlated()["H_ab"]
    given = {"H_ab": error}, bdris.Channels(H_ab=np.ones((3, 4))), "H_ab", rng, False
    flat = np.array([draw_error(*given).ravel() for _ in range(20_000)])
    expected = np.kron(error.receive, error.transmit.T)
    assert np.linalg.norm(flat.T @ flat.conj() / len(flat) - expected) < 0.04 * np.linalg.norm(
        expected
    )


@pytest.mark.parametrize("passed", [1, np.linspace(0.1, 1, 6), 0], ids=["all", "some", "none"])
def test_delta_variances_and_white_kronecker_errors_agree(passed):
    W, Theta = design()
    variances = {name: 0.05 * np.mean(abs(H) ** 2) for name, H in links.items()}
    first, *others = (
        bdris.evaluate(channels, W, Theta * passed, **NOISE, csi_error=error)
        for error in (0.05, variances, as_kronecker(variances))
    )
    np.testing.assert_allclose(others, [first, first], rtol=1e-12)


def test_an_error_that_the_surface_absorbs_costs_nothing():
    W, dark, error = design()[0], np.zeros((6, 6)), {"csi_error": {"H_ai": 0.5}}
    exact = bdris.evaluate(channels, W, dark, **NOISE)
    assert bdris.evaluate(channels, W, dark, **NOISE, **error) == pytest.approx(exact)
    kept = (bdris.solve(channels, 0.5, **NOISE, surface=dark, **each) for each in (error, {}))
    assert next(kept).secrecy_rate == pytest.approx(next(kept).secrecy_rate, abs=1e-6)


@pytest.mark.parametrize(
    ("eve", "given", "message"),
    [
        (None, {"csi_error": {"H_ie": 0.1}, "eve_draws": 4}, "no Eve.*H_ie and eve_draws.*zeros"),
        (0, {"csi_error": 0.01}, "H_ae and H_ie is a share of a link that is all zeros"),
        (0, {"csi_error": {"H_ie": "10%"}}, "H_ie is a share.*Give its variance"),
        (1, {"csi_error": {"H_ib": 0.01}, "eve_draws": 4}, "eve_draws has no effect"),
    ],
)
def test_an_error_without_effect_is_pointed_out(eve, given, message):
    hers = {name: None if eve is None else eve * links[name] for name in ("H_ae", "H_ie")}
    with pytest.warns(bdris.InputWarning, match=message):
        bdris.solve(bdris.Channels(**links | hers), 0.5, **NOISE, **given)


@pytest.mark.filterwarnings("ignore::pymanopt_bdris.InputWarning")
def test_the_kronecker_gradient_against_finite_differences():
    problem = bdris.lagrangian_subproblem(
        channels, **UNIT, groups=2, csi_error=correlated(), rho=1e6
    )
    manifold = problem.manifold
    point = manifold.random_point(np.random.default_rng(0))
    gradient = problem.riemannian_gradient(point)
    ahead, behind = (problem.cost(manifold.retraction(point, t * gradient)) for t in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == pytest.approx(manifold.norm(point, gradient) ** 2, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "p-prcgd"])
def test_no_error_is_perfect_csi(small, method):
    perfect = bdris.solve(small, groups=3).secrecy_rate
    for error in (0, dict.fromkeys(LINKS, 0.0), 1e-12):
        options = {"gradient": "lemma1"} if method == "p-prcgd" else {}
        result = bdris.solve(small, groups=3, method=method, csi_error=error, **options)
        assert result.secrecy_rate == pytest.approx(perfect, abs=1e-5)


@pytest.mark.parametrize("error", [0.05, correlated(0.2)], ids=["iid", "kronecker"])
def test_both_methods_reach_one_optimum_and_beat_a_design_that_ignores_the_error(error):
    settings = {"power": 0.5, "groups": 2, **NOISE}
    fast = bdris.solve(channels, **settings, csi_error=error, starts=2)
    paper = bdris.solve(
        channels, **settings, csi_error=error, method="p-prcgd", inner_optimizer=LBFGS(verbosity=0)
    )
    naive = bdris.solve(channels, **settings)
    assert fast.converged
    assert fast.secrecy_rate == pytest.approx(paper.secrecy_rate, abs=1e-4)
    assert_on_constraints(fast.W, fast.Theta, 0.5, 2)
    robust, ignored = (
        bdris.evaluate(channels, result.W, result.Theta, **NOISE, csi_error=error).secrecy_rate
        for result in (fast, naive)
    )
    assert robust == pytest.approx(fast.secrecy_rate)
    assert ignored < robust - 1e-3


def test_simulated_outage_against_the_rayleigh_closed_form():
    """With only an error of unit variance on H_ab, Bob's SNR is exponential."""
    silent = bdris.Channels(0.0, 0.0, 0.0, 0.0, 0.0)
    drawn = bdris.simulate(
        silent, [1.0], [[1.0]], noise_bob=1, noise_eve=1, csi_error={"H_ab": 1.0}, draws=3000
    )
    assert drawn.outage(1.0) == pytest.approx(1 - np.exp(-1), abs=0.03)
    assert drawn.mean == pytest.approx(np.e * exp1(1) / np.log(2), abs=0.04)


@pytest.mark.filterwarnings("ignore::pymanopt_bdris.InputWarning")
def test_bad_covariances_are_refused():
    with pytest.raises(bdris.InputError, match="positive semidefinite"):
        bdris.Kronecker(-np.eye(2), np.eye(2))
    with pytest.raises(bdris.InputError, match="H_ai have orders 2"):
        bdris.solve(channels, csi_error={"H_ai": bdris.Kronecker(np.eye(2), np.eye(4))})
    with pytest.raises(bdris.InputError, match='gradient="autograd"'):
        bdris.solve(channels, csi_error=correlated(), method="p-prcgd", gradient="lemma1")
