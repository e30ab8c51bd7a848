"""A bound on all streams together, from letting [w; z] have any covariance with the right norms.

Bob loses nothing if he is told what Eve hears, and the secrecy rate does not depend on how their
noises are correlated. What he then learns beyond her is concave in the covariance (Khisti and
Wornell; Oggier and Hassibi), so it lies below each of its tangent planes. A plane is a combiner
G = [G_b, G_e] of both receivers' antennas, and gives, in nats,

    |G|^2 - log det(G_b^H G_b) - Nb - sum_i h(s_i) + nu.

Here s_i are the singular values of G_b^H G_e, h(s) is the maximum over c of 2 s c + log(1 - c^2),
and nu bounds the power gain of G (D + F Theta A). docs/certificates.md has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from .._linalg import Array, adjoint, norm
from .pencil import ROUNDING, Pencil

# The largest eigenvalue is blended with the next ones by a norm of these orders in turn.
_ORDERS = (10.0, 100.0, 1e3, 1e4)
_STEPS = 60


class Plane(NamedTuple):
    bits: float
    combiner: Array
    nu: float
    mu: Array


def best_plane(pencil: Pencil, mu: Array, useful: float) -> Plane | None:
    """Descend from the one-stream multipliers `mu`, unless it stays above `useful` bits."""
    from scipy.optimize import minimize

    bob, gain = pencil.bob, np.linalg.norm(pencil.A, 2)
    U = np.hstack([pencil.D, gain * pencil.F])
    # In these coordinates every entry of the combiner has about the same curvature.
    white = np.linalg.inv(np.linalg.qr(np.vstack([adjoint(U), np.eye(len(U))]), mode="r")).conj().T
    planes: list[Plane] = []

    def cost(point: Array, order: float) -> tuple[float, Array]:
        G = point[: -len(mu)].view(complex).reshape(bob, -1) @ white
        value, plane, dG, d_logs = _evaluated(pencil, G, np.exp(point[-len(mu) :]), order)
        if plane.bits < (planes[0].bits if planes else math.inf):
            planes[:] = [plane]
        return value, np.concatenate([(dG @ adjoint(white)).ravel().view(float), d_logs])

    first = np.eye(bob, len(U), dtype=complex)
    balance = np.linalg.norm(white[:bob] @ pencil.F, 2) / (gain + 1e-50)
    sizes = abs(mu) / abs(mu).mean() * (balance + 1e-50)
    point = np.concatenate(
        [first.ravel().view(float), np.log(np.maximum(sizes, 1e-3 * sizes.mean()))]
    )
    limits = [(None, None)] * (len(point) - len(mu)) + [(x - 25, x + 25) for x in point[-len(mu) :]]
    for order in _ORDERS:
        options = {"maxfun": _STEPS, "ftol": 1e-4 / order, "maxcor": 30}
        try:
            ended = minimize(cost, point, args=order, jac=True, bounds=limits, options=options)
        except np.linalg.LinAlgError:  # A step made G_b singular.
            break
        point = ended.x
        # Blending adds at most log(Nb) / order to the log of a gain of at most about Nb.
        if ended.fun - 10 * bob / order > useful * math.log(2):
            break
    return planes[0] if planes else None


def _evaluated(
    pencil: Pencil, G: Array, c: Array, order: float
) -> tuple[float, Plane, Array, Array]:
    """The blended bound, the true one, and the former's gradients in G and log c.

    For any c > 0, the largest eigenvalue of [[sum G F_g F_g^H G^H / c_g, G D], [.., sum c_g A_g^H
    A_g]] bounds the amplitude gain.
    """
    A, bob, weights = pencil.A, pencil.bob, pencil.by_element(c)
    D, F = G @ pencil.D, G @ pencil.F
    N = np.zeros([bob + A.shape[1]] * 2, complex)
    N[:bob, :bob], N[bob:, :bob] = (F / weights) @ adjoint(F), adjoint(D)
    N[bob:, bob:] = (adjoint(A) * weights) @ A
    values, vectors = np.linalg.eigh(N)
    values, u, w = np.maximum(values[-bob:], 1e-100), vectors[:bob, -bob:], vectors[bob:, -bob:]
    shares = (values / values[-1]) ** order
    blended = values[-1] * shares.sum() ** (1 / order)
    slopes = 2 * blended**2 * shares / shares.sum() / values  # of its square, in each eigenvalue
    X, Z = A @ w, adjoint(F) @ u / weights[:, None]
    d_logs = c * (pencil.by_group(abs(X) ** 2 - abs(Z) ** 2) @ slopes)
    dG = 2 * (u * slopes) @ adjoint(pencil.D @ w + pencil.F @ Z) + 2 * G

    own, other = G[:, :bob], G[:, bob:]
    left, s, right = np.linalg.svd(adjoint(own) @ other, full_matrices=False)
    correlation = 2 * s / (1 + (root := np.hypot(1, 2 * s)))
    h = 2 * s * correlation - np.log((1 + root) / 2)
    Phi = (left * correlation) @ right
    dG[:, :bob] -= 2 * (adjoint(inverse := np.linalg.inv(own)) + other @ adjoint(Phi))
    dG[:, bob:] -= 2 * own @ Phi
    rest = norm(G) ** 2 - 2 * np.linalg.slogdet(own)[1] - bob - h.sum()

    rounding = ROUNDING * (len(N) + len(A) ** 0.5)
    heard = norm(G) * norm(pencil.F / weights**0.5)
    gain = values[-1] + rounding * (norm(N) + norm(G) * norm(pencil.D) + 2 * heard * norm(N) ** 0.5)
    nats = rest + gain**2 + rounding * (1 + norm(G) ** 2 + norm(own) * norm(inverse))
    return rest + blended**2, Plane(nats / math.log(2), G, gain**2, gain * c), dG, d_logs
