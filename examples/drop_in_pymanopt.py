"""The manifolds and optimizers inside ordinary Pymanopt code.

The task is to maximise a single-antenna link's gain |h_ib Theta h_ai|^2, whose optimum is known:
|h_ib|^2 |h_ai|^2 (Nerini, Shen and Clerckx, IEEE Trans. Wireless Commun., 2023).
"""

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.optimizers import ConjugateGradient, TrustRegions

from pymanopt_bdris.manifolds import SymmetricUnitary
from pymanopt_bdris.optimizers import LBFGS, FletcherReeves

rng = np.random.default_rng(0)
h_ai, h_ib = rng.standard_normal((2, 8)) + 1j * rng.standard_normal((2, 8))
optimum = (np.linalg.norm(h_ai) * np.linalg.norm(h_ib)) ** 2
manifold = SymmetricUnitary(8)


@pymanopt.function.autograd(manifold)
def cost(Theta):
    return -(anp.abs(h_ib @ Theta @ h_ai) ** 2) / optimum


problem, start = pymanopt.Problem(manifold, cost), manifold.random_point(rng)
fractions = {}
for optimizer in (ConjugateGradient, TrustRegions, FletcherReeves, LBFGS):
    result = optimizer(verbosity=0).run(problem, initial_point=start)
    fractions[optimizer.__name__] = -result.cost
    print(f"{optimizer.__name__:18} {-result.cost:.9f} of the optimum in {result.iterations} steps")
