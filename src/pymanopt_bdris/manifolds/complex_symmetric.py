"""The linear space of complex symmetric matrices."""

import numpy as np

from .._checks import whole_number
from .._linalg import Array, symmetric_part
from ._embedded import EmbeddedManifold, stacked_shape


class ComplexSymmetric(EmbeddedManifold):
    """k complex n x n matrices with X = X^T (no conjugate): reciprocal, perhaps lossy, surfaces.

    The space is flat and is its own tangent space.
    """

    def __init__(self, n: int, k: int = 1) -> None:
        shape = stacked_shape(k, whole_number("n", n), n)
        super().__init__(f"Complex symmetric {n}x{n} matrices (k={k})", k * n * (n + 1), shape)

    def nearest_point(self, matrix: Array) -> Array:
        return symmetric_part(np.asarray(matrix, complex))

    def _defect(self, matrix: Array) -> float:
        return abs(matrix - matrix.mT).max() / max(abs(matrix).max(), 1)

    def projection(self, point: Array, vector: Array) -> Array:
        return symmetric_part(vector)

    def weingarten(self, point: Array, tangent_vector: Array, normal_vector: Array) -> Array:
        return self.zero_vector(point)

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        return point + tangent_vector

    retraction = exp

    def log(self, point_a: Array, point_b: Array) -> Array:
        return point_b - point_a

    def dist(self, point_a: Array, point_b: Array) -> float:
        return float(np.linalg.norm(point_b - point_a))
