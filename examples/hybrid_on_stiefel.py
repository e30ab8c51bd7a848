"""A hybrid surface, designed with a stock Pymanopt optimizer on the complex Stiefel manifold.

Each group sends part of what arrives back, through Theta_0, and the rest onward, through Theta_1.
Without loss, the stack [Theta_0; Theta_1] has orthonormal columns. Nothing here makes Theta_0
symmetric, so the surface is not reciprocal.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Product
from pymanopt.optimizers import ConjugateGradient

import pymanopt_bdris as bdris
from pymanopt_bdris.manifolds import ComplexSphere, ComplexStiefel

groups, size, power, noise, sectors = 2, 4, 1e4, 1e-7, [0, 0, 1]
users = {"bob_antennas": 3, "bobs": 3, "bob_sectors": sectors, "eve_antennas": 0}
scenario = bdris.Scenario(transmit_antennas=3, elements=groups * size, rician_factor=0, **users)
channels = scenario.draw(seed=2)
manifold = Product([ComplexSphere(3, 3), ComplexStiefel(2 * size, size, k=groups)])


@pymanopt.function.autograd(manifold)
def cost(W, stacks):
    leaving = stacks @ anp.reshape(channels.H_ai @ W, (groups, size, 3))
    sides = [anp.reshape(leaving[:, side * size : (side + 1) * size], (-1, 3)) for side in (0, 1)]
    Y = channels.H_ab @ W + anp.stack([channels.H_ib[k] @ sides[s] for k, s in enumerate(sectors)])
    heard = power / noise * anp.real(Y * anp.conj(Y))
    return anp.sum(anp.log2(1 - anp.diag(heard) / (1 + anp.sum(heard, axis=1))))


# One start may end at a lower local optimum, in which a user is switched off.
rng = np.random.default_rng(0)
start = [factor.random_point(rng) for factor in manifold.manifolds]
optimizer = ConjugateGradient(verbosity=0, min_gradient_norm=1e-3)
stock = -optimizer.run(pymanopt.Problem(manifold, cost), initial_point=start).cost
ours = bdris.solve(channels, power, noise=noise, groups=groups, reciprocal=False).secrecy_rate
print(f"Sum rate: {stock:.4f} by the stock optimizer, and {ours:.4f} by solve.")
