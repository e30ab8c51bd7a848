"""The complex Stiefel manifold."""

import numpy as np

from .._checks import InputError, one_of, whole_number
from .._linalg import Array, adjoint, hermitian_part, polar_factor, q_factor
from ._embedded import EmbeddedManifold, stacked_shape
from ._unitary import skew_exp, unitary_log
from .complex_sphere import ComplexSphere

_RETRACTIONS = {"qr": q_factor, "polar": polar_factor}


class ComplexStiefel(EmbeddedManifold):
    """k complex n x p matrices with X^H X = I. For n = p these are the unitary matrices.

    The tangent space at X is {V : X^H V + V^H X = 0}. `retraction` is "qr", the paper's choice, or
    "polar", which is of second order. The geodesics are those of Edelman, Arias and Smith (1998).
    """

    def __init__(self, n: int, p: int, k: int = 1, *, retraction: str = "qr") -> None:
        if whole_number("n", n) < whole_number("p", p):
            raise InputError(f"{p} orthonormal columns need at least {p} rows, not n = {n}.")
        shape = stacked_shape(k, n, p)
        self._orthonormalize = _RETRACTIONS[one_of("retraction", retraction, _RETRACTIONS)]
        super().__init__(f"Complex Stiefel St({n},{p}) (k={k})", k * p * (2 * n - p), shape)

    def nearest_point(self, matrix: Array) -> Array:
        return polar_factor(np.asarray(matrix, complex))

    def _defect(self, matrix: Array) -> float:
        return abs(adjoint(matrix) @ matrix - np.eye(matrix.shape[-1])).max()

    def projection(self, point: Array, vector: Array) -> Array:
        return vector - point @ hermitian_part(adjoint(point) @ vector)

    def weingarten(self, point: Array, tangent_vector: Array, normal_vector: Array) -> Array:
        return -self.projection(
            point, tangent_vector @ hermitian_part(adjoint(point) @ normal_vector)
        )

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        return self._orthonormalize(point + tangent_vector)

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        generator = tangent_vector @ adjoint(point)
        twist = adjoint(point) @ tangent_vector
        return skew_exp(generator - adjoint(generator)) @ point @ skew_exp(-twist)

    def log(self, point_a: Array, point_b: Array) -> Array:
        """The inverse of `exp`, which has a closed form only for n = p and for p = 1."""
        n, p = self._shape[-2:]
        if n == p:
            return point_a @ unitary_log(adjoint(point_a) @ point_b)
        if p == 1:
            sphere = ComplexSphere(n, 1)
            pairs = zip(point_a.reshape(-1, n, 1), point_b.reshape(-1, n, 1), strict=True)
            return np.reshape([sphere.log(a, b) for a, b in pairs], self._shape)
        raise NotImplementedError(f"The logarithm on {self} has no closed form.")

    def dist(self, point_a: Array, point_b: Array) -> float:
        """The geodesic distance where `log` exists. Otherwise it is the chordal distance |A - B|,
        a lower bound that agrees with it up to terms of third order."""
        n, p = self._shape[-2:]
        return self.norm(point_a, self.log(point_a, point_b) if p in (1, n) else point_b - point_a)
