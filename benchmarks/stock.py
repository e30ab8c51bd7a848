"""The baseline: what a Pymanopt user would write without this package."""

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Product, Sphere, UnitaryGroup
from pymanopt.tools.multi import multihconj, multiskewh

import pymanopt_bdris as bdris


class RepairedUnitaryGroup(UnitaryGroup):
    """Pymanopt 2.2.1 leaves the conjugate out of the projection and has a complex inner product."""

    def projection(self, point: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return multiskewh(multihconj(point) @ vector)

    def inner_product(self, point: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
        return np.vdot(a, b).real


def solve_stock(
    channels: bdris.Channels, groups: int, seed: int, max_time: float, snr: float = 1e7
) -> tuple[float, bool]:
    """Theta = Q Q^T, autograd and the stock conjugate gradient. `snr` is the power over the noise.

    One Bob gets two streams. Several have one antenna each and no Eve, and their sum rate counts.
    Returns the rate and whether the run ended before its time was up.
    """
    users, size = len(channels.antennas_by_bob), channels.elements // groups
    streams = 2 if users == 1 else users
    sphere = Sphere(2, channels.transmit_antennas, streams)
    manifold = Product([sphere, RepairedUnitaryGroup(size, k=groups)])

    @pymanopt.function.autograd(manifold)
    def cost(parts: np.ndarray, Q: np.ndarray) -> float:
        W, Q = parts[0] + 1j * parts[1], anp.reshape(Q, (groups, size, size))
        X = anp.reshape(channels.H_ai @ W, (groups, size, streams))
        Z = anp.reshape(Q @ (anp.swapaxes(Q, 1, 2) @ X), (-1, streams))
        if users > 1:
            Y = channels.H_ab @ W + channels.H_ib @ Z
            heard = snr * anp.real(Y * anp.conj(Y))
            return anp.sum(anp.log(1 - anp.diag(heard) / (1 + anp.sum(heard, axis=1))))
        bob, eve = (
            anp.log(anp.real(anp.linalg.det(np.eye(streams) + snr * anp.conj(Y).T @ Y)))
            for Y in (channels.H_ab @ W + channels.H_ib @ Z, channels.H_ae @ W + channels.H_ie @ Z)
        )
        return eve - bob

    np.random.seed(seed)
    optimizer = pymanopt.optimizers.ConjugateGradient(
        verbosity=0, min_gradient_norm=1e-4, max_time=max_time
    )
    result = optimizer.run(pymanopt.Problem(manifold, cost))
    return max(0.0, -result.cost / np.log(2)), "max time" not in result.stopping_criterion
