"""A proven upper bound on Bob's rate, and so on the secrecy rate, of every design."""

import numpy as np

from .._linalg import Array, adjoint
from .wiretap import Wiretap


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

    Let f and a be the singular values of F and A, counted from 0. Leave out the j strongest left
    singular vectors of F and the k strongest right ones of A; what remains of H has, for any c > 0
    and any unitary Theta,

        [[0, H], [H^H, 0]]  <=  N = [[c F F^H, D], [D^H, A^H A / c]].

    Interlacing then bounds singular value i + j + k of H by eigenvalue i of N. With c = a_k / f_j
    this is never looser than the Weyl-Horn bound sigma_i(D) + f_j a_k, and unlike that bound it
    sees how the direct link is aligned with the reflected one.
    """
    D, F, A = wiretap.D[: wiretap.bob_rows], wiretap.F[: wiretap.bob_rows], wiretap.A
    (f, U), (a, V) = _spectrum(F @ adjoint(F)), _spectrum(adjoint(A) @ A)
    D = adjoint(U) @ D @ V
    sigma = np.full(wiretap.streams, np.inf)
    for j in range(wiretap.streams):
        for k in range(wiretap.streams - j):
            diagonal = np.concatenate([a[k] * _squared_over(f[j:]), f[j] * _squared_over(a[k:])])
            N = np.diag(diagonal).astype(complex)
            N[len(f) - j :, : len(f) - j] = adjoint(D[j:, k:])
            leading = np.linalg.eigvalsh(N, UPLO="L")[::-1][: wiretap.streams - j - k]
            sigma[j + k :] = np.minimum(sigma[j + k :], leading)
    return water_filling(np.maximum(sigma, 0) ** 2)


def _spectrum(gram: Array) -> tuple[Array, Array]:
    """Singular values, largest first, and singular vectors of a matrix with this Gram matrix."""
    values, vectors = np.linalg.eigh(gram)
    # Rounding may only raise a value: the bound has to hold for nearly singular links too.
    slack = 1e-15 * len(gram) * values[-1]
    return np.sqrt(np.maximum(values[::-1], 0) + slack), vectors[:, ::-1]


def _squared_over(values: Array) -> Array:
    """values^2 / values[0], or zeros if all are zero."""
    return values**2 / values[0] if values[0] else values
