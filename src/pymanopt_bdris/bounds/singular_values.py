"""A proven upper bound on Bob's rate, and so on the secrecy rate, of every design."""

import numpy as np

from .._linalg import Array, adjoint
from ..model.wiretap import Wiretap


def water_filling(gains: Array) -> float:
    """The capacity, in bits, of parallel channels with these power gains and unit total power."""
    gains = np.sort(gains[gains > 1e-300])[::-1]
    for active in range(len(gains), 0, -1):
        inverse = 1 / gains[:active]
        powers = (1 + (inverse - inverse[:, None]).sum(axis=1)) / active
        if powers[-1] > 0:
            return float(np.log1p(powers * gains[:active]).sum() / np.log(2))
    return 0.0


def upper_bound(wiretap: Wiretap) -> float:
    """Water-filling over bounds on the singular values of Bob's channel H = D + F Theta A.

    Capacity is symmetric, increasing and convex in the logarithms of the singular values, so it is
    enough to bound the product of the k largest for each k. docs/methods.md has the proofs.
    """
    D, F, A = wiretap.D[: wiretap.bob_rows], wiretap.F[: wiretap.bob_rows], wiretap.A
    grams = F @ adjoint(F), adjoint(A) @ A
    (f, U), (a, V) = map(_spectrum, grams)
    bounds = [_one_by_one(adjoint(U) @ D @ V, f, a, wiretap.streams)]
    for k in range(wiretap.streams):
        if f[k] and a[k]:
            bounds.append(_as_one_product(D, *grams, f[k] / a[k])[: wiretap.streams])
    # The floor keeps the logarithms finite, and can only raise the bound.
    log_products = np.log(np.maximum(bounds, 1e-100)).cumsum(axis=1).min(axis=0)
    return water_filling(np.exp(2 * np.diff(log_products, prepend=0)))


def _one_by_one(D: Array, f: Array, a: Array, count: int) -> Array:
    """A bound on each singular value, never looser than Weyl and Horn's sigma_i(D) + f_j a_k.

    f and a are the singular values of F and A, and D is written in their singular vectors. Without
    the j strongest of F and the k strongest of A, what remains of H has, for every c > 0,

        [[0, H], [H^H, 0]]  <=  N = [[c F F^H, D], [D^H, A^H A / c]],

    so eigenvalue i of N bounds singular value i + j + k of H, all counted from 0. Here
    c = a_k / f_j. Unlike Weyl's bound, this sees how the direct link lines up with the other.
    """
    sigma = np.full(count, np.inf)
    for j in range(count):
        for k in range(count - j):
            diagonal = np.concatenate([a[k] * _squared_over(f[j:]), f[j] * _squared_over(a[k:])])
            N = np.diag(diagonal).astype(complex)
            N[len(f) - j :, : len(f) - j] = adjoint(D[j:, k:])
            leading = np.linalg.eigvalsh(N, UPLO="L")[::-1][: count - j - k]
            sigma[j + k :] = np.minimum(sigma[j + k :], leading + 1e-15 * len(N) * leading[0])
    return sigma


def _as_one_product(D: Array, outgoing: Array, incident: Array, balance: float) -> Array:
    """Values whose leading products bound those of H, by Horn's inequality.

    Any split D = L R gives H = [F, L] diag(Theta, I) [A; R], with a unitary matrix in the middle.
    This bound knows that Theta cannot spend the strongest modes on every stream at once.
    """
    U, d, Vh = np.linalg.svd(D, full_matrices=False)
    left = _spectrum(outgoing + balance * (U * d) @ adjoint(U))[0]
    right = _spectrum(incident + (adjoint(Vh) * d) @ Vh / balance)[0]
    return left[: len(d)] * right[: len(d)]


def _spectrum(gram: Array) -> tuple[Array, Array]:
    """Singular values, largest first, and singular vectors of a matrix with this Gram matrix."""
    values, vectors = np.linalg.eigh(gram)
    # Rounding may only raise a value: the bound has to hold for nearly singular links too.
    slack = 1e-15 * len(gram) * values[-1]
    return np.sqrt(np.maximum(values[::-1], 0) + slack), vectors[:, ::-1]


def _squared_over(values: Array) -> Array:
    """values^2 / values[0], or zeros if all are zero."""
    return values**2 / values[0] if values[0] else values
