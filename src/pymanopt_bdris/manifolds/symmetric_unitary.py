"""The manifold of lossless reciprocal scattering matrices."""

import numpy as np

from .._checks import whole_number
from .._linalg import Array, adjoint, nearest_symmetric_unitary, polar_factor, symmetric_part
from ._embedded import EmbeddedManifold, stacked_shape
from ._unitary import skew_exp, unitary_log


class SymmetricUnitary(EmbeddedManifold):
    """k complex n x n matrices with Theta = Theta^T and Theta^H Theta = I: the blocks of a BD-RIS.

    With Theta = Q Q^T, the tangent vectors are j Q S Q^T for real symmetric S and the geodesics are
    Q exp(jSt) Q^T (Santamaria et al., arXiv:2604.22469). Those are geodesics of the unitary group
    as well, so points are stored as Theta itself and no formula needs Q. The retraction is the
    polar factor, which is of second order.
    """

    def __init__(self, n: int, k: int = 1) -> None:
        shape = stacked_shape(k, whole_number("n", n), n)
        name = f"Symmetric unitary {n}x{n} matrices (k={k})"
        super().__init__(name, k * n * (n + 1) // 2, shape)

    def nearest_point(self, matrix: Array) -> Array:
        return nearest_symmetric_unitary(matrix)

    def _defect(self, matrix: Array) -> float:
        unitary = adjoint(matrix) @ matrix - np.eye(matrix.shape[-1])
        return max(abs(unitary).max(), abs(matrix - matrix.mT).max())

    def projection(self, point: Array, vector: Array) -> Array:
        return symmetric_part(vector - point @ adjoint(vector) @ point) / 2

    def weingarten(self, point: Array, tangent_vector: Array, normal_vector: Array) -> Array:
        return -self.projection(
            point, tangent_vector @ adjoint(point) @ symmetric_part(normal_vector)
        )

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        # No singular value of the sum is below 1, so its polar factor is unique and symmetric.
        return symmetric_part(polar_factor(point + tangent_vector))

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        return symmetric_part(point @ skew_exp(adjoint(point) @ tangent_vector))

    def log(self, point_a: Array, point_b: Array) -> Array:
        return symmetric_part(point_a @ unitary_log(adjoint(point_a) @ point_b))

    def dist(self, point_a: Array, point_b: Array) -> float:
        return self.norm(point_a, self.log(point_a, point_b))
