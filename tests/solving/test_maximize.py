import autograd.numpy as anp
import numpy as np
import pytest
from support import assert_on_constraints, gaussian

import pymanopt_bdris as bdris

SIZES = {"transmit_antennas": 1, "streams": 1, "elements": 6}


@pytest.mark.parametrize("scale", [1e-12, 1, 1e9])
@pytest.mark.parametrize("groups", [1, 2, 6])
def test_the_largest_gain_at_any_scale(groups, scale):
    h_ai, h_ib = gaussian(np.random.default_rng(0), 2, 6)
    state = np.random.get_state()[1].copy()
    best = bdris.maximize(
        lambda W, Theta: scale * anp.abs(h_ib @ Theta @ h_ai * W[0, 0]) ** 2,
        **SIZES,
        groups=groups,
        power=3,
    )
    gain = np.dot(*(np.linalg.norm(h.reshape(groups, -1), axis=1) for h in (h_ai, h_ib)))
    assert best.converged
    assert best.value / scale == pytest.approx(3 * gain**2)
    assert_on_constraints(best.W, best.Theta, 3, groups)
    np.testing.assert_array_equal(np.random.get_state()[1], state)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda W, Theta: anp.sum(Theta), "one finite real number"),
        (lambda W, Theta: anp.abs(Theta), "one finite real number"),
        (lambda W, Theta: np.nan, "one finite real number"),
        (lambda W, Theta: float(anp.real(Theta[0, 0])), "cannot differentiate"),
        (
            lambda W, Theta: anp.sqrt(anp.real(0 * Theta[0, 0])),
            "gradient of the objective is not finite",
        ),
    ],
)
def test_bad_objectives_are_explained(objective, message):
    with pytest.raises(bdris.InputError, match=message):
        bdris.maximize(objective, **SIZES)
