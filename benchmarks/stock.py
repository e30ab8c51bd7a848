"""The baseline: what a Pymanopt user would write without this package."""

import math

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
    channels: bdris.Channels | bdris.Band, groups: int, seed: int, max_time: float, snr: float = 1e7
) -> tuple[float, bool]:
    """Theta = Q Q^T, autograd and the stock conjugate gradient. `snr` is the power over the noise.

    One Bob gets two streams if he can. Several have one antenna each and no Eve, and their sum rate
    counts. Returns the rate and whether the run ended before its time was up.
    """
    users, size = len(channels.antennas_by_bob), channels.elements // groups
    streams, many = min(2, channels.bob_antennas) if users == 1 else users, channels.H_ai.shape[:-2]
    sphere = Sphere(2, *many, channels.transmit_antennas, streams)
    manifold = Product([sphere, RepairedUnitaryGroup(size, k=groups)])

    @pymanopt.function.autograd(manifold)
    def cost(parts: np.ndarray, Q: np.ndarray) -> float:
        W, Q = parts[0] + 1j * parts[1], anp.reshape(Q, (groups, size, size))
        X = anp.reshape(channels.H_ai @ W, (*many, groups, size, streams))
        Z = (Q @ anp.swapaxes(Q, 1, 2)) @ X if many else Q @ (anp.swapaxes(Q, 1, 2) @ X)
        Z = anp.reshape(Z, (*many, -1, streams))
        if users > 1:
            Y = channels.H_ab @ W + channels.H_ib @ Z
            heard = snr * anp.real(Y * anp.conj(Y))
            return anp.sum(anp.log(1 - anp.diag(heard) / (1 + anp.sum(heard, axis=1))))

        def rate(direct: np.ndarray, reflected: np.ndarray) -> float:
            Y = direct @ W + reflected @ Z
            gram = np.eye(streams) + snr * math.prod(many) * anp.conj(anp.swapaxes(Y, -1, -2)) @ Y
            nats = anp.log(anp.real(anp.linalg.det(gram)))
            return anp.mean(nats) if many else nats

        leaked = rate(channels.H_ae, channels.H_ie) if channels.eve_antennas else 0.0
        return leaked - rate(channels.H_ab, channels.H_ib)

    np.random.seed(seed)
    optimizer = pymanopt.optimizers.ConjugateGradient(
        verbosity=0, min_gradient_norm=1e-4, max_time=max_time
    )
    result = optimizer.run(pymanopt.Problem(manifold, cost))
    return max(0.0, -result.cost / np.log(2)), "max time" not in result.stopping_criterion
