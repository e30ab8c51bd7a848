"""The matrix inequality behind a certificate, tested in time linear in M.

One stream sends x = [w; z], where z = Theta A w has the norm of A_g w in every group g. With B and
E for Bob's and Eve's rows of [D, F], multipliers gamma and mu give the Hermitian form

    S(x) = gamma (|w|^2 + |E x|^2) - (|w|^2 + |B x|^2) + sum_g mu_g (|z_g|^2 - |A_g w|^2).

The sum vanishes on all that a design sends. So if S has fewer than i negative eigenvalues, the ith
best stream of no design carries more than log2 gamma. docs/certificates.md has the proof.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg import Array, adjoint, norm
from ..model.problem import Problem

# A backward error for each entry and each order of the matrices, generous for LAPACK's routines.
ROUNDING = 4 * np.finfo(float).eps


class Spectrum(NamedTuple):
    """The ratios of the negative terms of S to its positive ones, largest first.

    S has as many negative eigenvalues as there are ratios above 1.
    """

    ratios: Array  # raised by what rounding may have cost them
    w: Array  # the vectors, a column for each ratio, at which the positive terms add up to 1
    z: Array


class Pencil:
    """The links of a problem with one Bob, and the spectrum of S at any multipliers."""

    def __init__(self, problem: Problem) -> None:
        self.A, self.D, self.F = problem.single.A, problem.single.D, problem.single.F
        self.bob, self.groups = problem.bob_rows, problem.groups
        # Only Eve can make up for a negative mu, and only if Theta keeps every norm.
        self._most_negative = 0 if problem.lossy else len(self.D) - self.bob
        # The directions of w that reach neither the surface nor a receiver are left out.
        self.directions = None
        if len(self.A) + len(self.D) < self.A.shape[1]:
            self.directions = np.linalg.qr(adjoint(np.vstack([self.A, self.D])))[0]
            self.A, self.D = self.A @ self.directions, self.D @ self.directions

    @cached_property
    def modes(self) -> list[Array]:
        """The singular values of A and of Bob's F, each over its largest, and at least 1e-3."""
        values = (np.linalg.svd(H, compute_uv=False) for H in (self.A, self.F[: self.bob]))
        return [np.maximum(each / each[0], 1e-3) if each[0] else each + 1 for each in values]

    def without_eve(self) -> "Pencil":
        alone = copy(self)
        alone.D, alone.F = self.D[: self.bob], self.F[: self.bob]
        alone._most_negative = 0
        return alone

    def by_group(self, values: Array) -> Array:
        return values.reshape(self.groups, -1, *values.shape[1:]).sum(axis=1)

    def by_element(self, mu: Array) -> Array:
        return np.repeat(mu, len(self.A) // self.groups)

    def spectrum(self, gamma: float, mu: Array, count: int) -> Spectrum | None:
        """The first `count` ratios, or None if the positive terms are singular.

        Scaled by the root of mu, the entries of z are alike but for the K directions that F sees.
        So those with mu > 0 shrink to K at no loss.
        """
        A, bob, weights = self.A, self.bob, self.by_element(mu)
        helps, antennas = weights > 0, A.shape[1]
        if not weights.all() or (hinders := len(A) - int(helps.sum())) > self._most_negative:
            return None
        scale = abs(weights) ** -0.5
        F = self.F * scale
        basis, seen = np.linalg.qr(adjoint(F[:, helps] if hinders else F))
        U = np.hstack([self.D * gamma**-0.5, adjoint(seen), F[:, ~helps]])
        order, plain = U.shape[1], U.shape[1] - hinders

        # The positive terms stay in square-root form, which keeps a null towards Eve exact.
        X = A * (gamma**-0.5 / scale)[:, None]
        root = [gamma**0.5 * U[bob:], np.eye(plain, order)]
        if hinders:
            root.append(np.pad(X[~helps], [(0, 0), (0, order - antennas)]))
            X = X[helps]
        R = np.asarray(np.linalg.qr(np.vstack(root), mode="r"))
        try:
            inverse = np.linalg.inv(R)
        except np.linalg.LinAlgError:
            return None
        incident = adjoint(X) @ X + np.eye(antennas) / gamma
        heard, sent = np.vstack([U[:bob] @ inverse, inverse[plain:]]), inverse[:antennas]
        gram = adjoint(heard) @ heard + adjoint(sent) @ incident @ sent
        if not np.isfinite(size := norm(gram)):
            return None
        ratios, vectors = np.linalg.eigh(gram)
        ratios, x = ratios[: -count - 1 : -1], inverse @ vectors[:, : -count - 1 : -1]

        reach = norm(inverse) if hinders else 1.0
        errors = (norm(R) + norm(U[:bob])) * reach * (1 + size**0.5) + size
        errors += norm(incident) * min(norm(sent), reach) ** 2
        z = np.empty((len(A), x.shape[1]), complex)
        z[helps], z[~helps] = basis @ x[antennas:plain], x[plain:]
        allowance = ROUNDING * (order + len(A) ** 0.5) * errors
        return Spectrum(
            np.maximum(ratios, 0) + allowance, x[:antennas] / gamma**0.5, z * scale[:, None]
        )
