"""An active surface with the plugin alone: any symmetric Theta, and a limit on what it sends."""

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Product

import pymanopt_bdris as bdris
from pymanopt_bdris.manifolds import ComplexSphere, ComplexSymmetric
from pymanopt_bdris.optimizers import LBFGS, AugmentedLagrangian

c = bdris.Scenario(transmit_antennas=2, bob_antennas=1, eve_antennas=1, elements=4).draw(seed=0)
noise, amplifier_noise, budget = 1e-7, 1e-6, 0.1  # watts; Alice sends 1 W
unit = (budget / np.linalg.norm(c.H_ai) ** 2) ** 0.5  # about the size of Theta's entries
manifold = Product([ComplexSphere(2), ComplexSymmetric(4)])


def energy(x):
    return anp.sum(anp.real(x * anp.conj(x)))


def rate(direct, reflected, w, Theta):
    signal = energy((direct + reflected @ Theta @ c.H_ai) @ w)
    return anp.log2(1 + signal / (noise + amplifier_noise * energy(reflected @ Theta)))


@pymanopt.function.autograd(manifold)
def cost(w, X):
    return rate(c.H_ae, c.H_ie, w, unit * X) - rate(c.H_ab, c.H_ib, w, unit * X)


def over_budget(w, X):
    return unit**2 * (energy(X @ c.H_ai @ w) + amplifier_noise * energy(X)) - budget


optimizer = AugmentedLagrangian(
    inequality=over_budget, inner_optimizer=LBFGS(verbosity=0), min_gradient_norm=1e-4, verbosity=0
)
start = [factor.random_point(np.random.default_rng(0)) for factor in manifold.manifolds]
by_hand = -optimizer.run(pymanopt.Problem(manifold, cost), initial_point=start).cost
amplifiers = bdris.Amplifiers(amplifier_noise, budget)
ours = bdris.solve(c, noise=noise, amplifiers=amplifiers).secrecy_rate
print(f"The plugin reaches {by_hand:.5f} bits/s/Hz, and solve {ours:.5f}.")
