"""The paper's constrained problem, handed to an augmented Lagrangian with any inner optimizer."""

import numpy as np
from pymanopt.optimizers import ConjugateGradient

import pymanopt_bdris as bdris
from pymanopt_bdris.optimizers import LBFGS, AugmentedLagrangian, FletcherReeves

channels = bdris.Scenario(elements=8).draw(seed=0)
problem = bdris.SecrecyProblem(channels, noise="-40dBm", groups=2)
start = problem.manifold.random_point(np.random.default_rng(0))

rates = {"solve": bdris.solve(channels, noise="-40dBm", groups=2).secrecy_rate}
for inner in (FletcherReeves, LBFGS, ConjugateGradient):
    optimizer = AugmentedLagrangian(
        problem.constraint,
        cost_scale=problem.cost_scale,
        inner_optimizer=inner(verbosity=0),
        verbosity=0,
    )
    solution = optimizer.run(problem, initial_point=start)
    W, Theta = problem.design(solution.point)
    rates[inner.__name__] = bdris.evaluate(channels, W, Theta, noise="-40dBm").secrecy_rate
    print(f"{inner.__name__:18} {solution.iterations} rounds. {solution.stop.value}")

for name, rate in rates.items():
    print(f"{name:18} {rate:.6f} bits/s/Hz")
