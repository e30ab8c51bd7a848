"""Check the paper's hand-derived gradients (Lemma 1) against autograd.

Bob and Eve differ in antennas and noise, and the multipliers are not zero, so that no term hides.
"""

import numpy as np

import pymanopt_bdris as bdris

rng = np.random.default_rng(0)
channels = bdris.Scenario(elements=24, bob_antennas=4, eve_antennas=3).draw(seed=0)
multipliers = 0.01 * (rng.standard_normal((3, 8, 8)) + 1j * rng.standard_normal((3, 8, 8)))
settings = {"noise_bob": "-40dBm", "noise_eve": "-46dBm", "groups": 3, "rho": 20.0}

automatic, by_hand = (
    bdris.lagrangian_subproblem(channels, multipliers=multipliers, gradient=gradient, **settings)
    for gradient in ("autograd", "lemma1")
)
point = automatic.manifold.random_point(rng)
pairs = zip(automatic.euclidean_gradient(point), by_hand.euclidean_gradient(point), strict=True)
errors = [np.linalg.norm(a - b) / np.linalg.norm(a) for a, b in pairs]
for name, error in zip(("W", "Theta", "Psi"), errors, strict=True):
    print(f"Relative difference in the gradient for {name:5}: {error:.1e}")
