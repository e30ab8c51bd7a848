"""Inputs that are accepted in more than one form, and those that deserve a warning."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import UNIT, assert_on_constraints, link_rates, random_links, random_surface

import pymanopt_bdris as bdris

LINKS = random_links(0)
NO_EVE = bdris.Channels(**LINKS | {"H_ae": None, "H_ie": None})


@pytest.mark.parametrize("method", ["auto", "p-prcgd", "ao"])
@pytest.mark.parametrize("delta", [0, 0.05])
def test_no_eve_is_an_eve_who_hears_nothing(method, delta):
    deaf = bdris.Channels(**LINKS | {name: 0 * LINKS[name] for name in ("H_ae", "H_ie")})
    result = bdris.solve(NO_EVE, **UNIT, method=method, csi_error=delta)
    assert (NO_EVE.eve_antennas, result.rate_eve, result.converged) == (0, 0, True)
    errors = dict.fromkeys(("H_ab", "H_ai", "H_ib"), f"{delta:%}")
    expected = bdris.solve(deaf, **UNIT, csi_error=errors).secrecy_rate
    assert result.secrecy_rate == pytest.approx(expected, abs=1e-4)
    assert_on_constraints(result.W, result.Theta, 1, 1)


def test_no_eve_in_every_scheme_and_in_scoring():
    outcomes = bdris.compare(NO_EVE, **UNIT, groups=2)
    assert {outcome.rate_eve for outcome in outcomes.values()} == {0}
    W, Theta = outcomes["FC"].W, outcomes["FC"].Theta
    expected = link_rates(NO_EVE, W, Theta, 1, 1)[0]
    assert bdris.evaluate(NO_EVE, W, Theta, noise_bob=1).secrecy_rate == pytest.approx(expected)
    drawn = bdris.simulate(NO_EVE, W, Theta, noise=1, csi_error=1e-12, draws=2)
    assert drawn.mean == pytest.approx(expected, abs=1e-4)


def test_noise_is_both_noises_unless_one_is_given(small):
    both = bdris.solve(small, noise="-50dBm").settings
    one = bdris.solve(small, noise="-50dBm", noise_eve=2e-8).settings
    assert (both.noise_bob, both.noise_eve, one.noise_bob, one.noise_eve) == (1e-8,) * 3 + (2e-8,)
    rate = bdris.compare(small, ["FC"], noise="-50dBm")["FC"].secrecy_rate
    assert rate == bdris.solve(small, 1, 1e-8, 1e-8).secrecy_rate
    with pytest.raises(bdris.InputError, match="Give the noise power"):
        bdris.evaluate(small, np.ones(5), np.eye(12), noise_bob=1)


def test_a_surface_that_is_not_passive_is_scored_with_a_warning(small):
    W, Theta = np.ones(5), random_surface(np.random.default_rng(0), 12, 2)
    one_active_element = np.diag([1.2, *np.ones(11)])
    for active, gain in ((3 * Theta, "3"), (one_active_element, "1.2")):
        with pytest.warns(bdris.InputWarning, match=f"not passive.*factor of {gain} "):
            bdris.evaluate(small, W, active, noise=1)
        with pytest.warns(bdris.InputWarning, match="not passive"):
            bdris.simulate(small, W, active, noise=1, csi_error=0.1, draws=1)
    for passive in (Theta, 0.5 * Theta, Theta.astype(np.complex64), 0 * Theta):
        bdris.evaluate(small, W, passive, noise=1)  # Any warning here is an error.


def test_a_variance_that_dwarfs_its_link_is_most_likely_a_delta(small):
    with pytest.warns(bdris.InputWarning, match='H_ie="10%"') as caught:
        bdris.solve(small, csi_error={"H_ie": 0.1})
    assert [warning.filename for warning in caught] == [__file__]
    variance = 0.1 * np.mean(abs(small.H_ie) ** 2)
    relative, absolute = (bdris.solve(small, csi_error={"H_ie": e}) for e in ("10%", variance))
    assert relative.secrecy_rate == pytest.approx(absolute.secrecy_rate, abs=1e-9)


class Tensor:
    """Refuses conversion as a PyTorch tensor does that is conjugated or tracks gradients."""

    def __init__(self, values, tracked=True):
        self.values, self.tracked = values, tracked

    def __array__(self, *arguments, **options):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad.")

    def detach(self):
        return Tensor(self.values, tracked=False)

    def to_dense(self):
        return self

    cpu = to_dense

    def is_floating_point(self):
        return False

    def numpy(self, force=False):
        return self.values if force else self.__array__()


def test_tensors_are_read_without_importing_their_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(Tensor=Tensor))
    channels = bdris.Channels(**{name: Tensor(H) for name, H in LINKS.items()})
    np.testing.assert_equal(vars(channels), LINKS)


def test_real_pytorch_tensors():
    torch = pytest.importorskip("torch")
    given = {name: torch.tensor(H.conj(), requires_grad=True).conj() for name, H in LINKS.items()}
    np.testing.assert_equal(vars(bdris.Channels(**given)), LINKS)
    W = torch.ones(4, 1, dtype=torch.bfloat16, requires_grad=True)
    rates = bdris.evaluate(NO_EVE, W, torch.eye(6), noise=torch.tensor(1.0))
    assert rates == bdris.evaluate(NO_EVE, np.ones(4), np.eye(6), noise=1)


def test_real_jax_arrays():
    jax = pytest.importorskip("jax")
    seen = []

    def loss(scale):
        seen.append(bdris.Channels(**{k: scale * jax.numpy.conj(H) for k, H in LINKS.items()}))
        return scale

    loss(jax.numpy.ones((), "float32"))
    jax.grad(loss)(1.0)
    for channels in seen:
        np.testing.assert_allclose(channels.H_ai, LINKS["H_ai"].conj(), atol=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda: bdris.solve(NO_EVE, starts=10**12),
        lambda: bdris.maximize(np.sum, streams=1, channels=NO_EVE, starts=10**12),
        lambda: bdris.simulate(
            NO_EVE, np.eye(4, 1), np.eye(6), noise=1, csi_error=0.1, draws=10**12
        ),
        lambda: bdris.solve(NO_EVE, hardware=bdris.Hardware()).under_tolerance(0.1, draws=10**12),
        lambda: bdris.Channels(None, None, [[1]], np.ones((10**5, 1)), None, bobs=10**5),
        lambda: bdris.Scenario(bob=[(55, 0)] * 10**5),
        lambda: bdris.Scenario(eve_antennas=10**5, eves=10**5),
    ],
)
def test_mistyped_counts_are_refused_at_once(call):
    with pytest.raises(bdris.InputError, match="past the limit of"):
        call()
