"""The sphere of complex matrices."""

import math

import numpy as np

from .._checks import whole_number
from .._linalg import Array
from ._embedded import EmbeddedManifold


class ComplexSphere(EmbeddedManifold):
    """Complex arrays of the given shape with unit Frobenius norm: beamformers at full power.

    The tangent space at W is {V : Re tr(W^H V) = 0}, and geodesics are great circles.
    """

    def __init__(self, *shape: int) -> None:
        shape = tuple(whole_number("Each size of a sphere", size) for size in shape or (0,))
        name = f"Complex sphere of {'x'.join(map(str, shape))} arrays"
        super().__init__(name, 2 * math.prod(shape) - 1, shape)

    @property
    def typical_dist(self) -> float:
        return math.pi

    def nearest_point(self, matrix: Array) -> Array:
        return matrix / complex(np.linalg.norm(matrix))

    def _defect(self, matrix: Array) -> float:
        return abs(self.inner_product(matrix, matrix, matrix) - 1)

    def projection(self, point: Array, vector: Array) -> Array:
        return vector - self.inner_product(point, point, vector) * point

    def weingarten(self, point: Array, tangent_vector: Array, normal_vector: Array) -> Array:
        return -self.inner_product(point, point, normal_vector) * tangent_vector

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        return self.nearest_point(point + tangent_vector)

    def exp(self, point: Array, tangent_vector: Array) -> Array:
        angle = self.norm(point, tangent_vector)
        return np.cos(angle) * point + np.sinc(angle / np.pi) * tangent_vector

    def dist(self, point_a: Array, point_b: Array) -> float:
        # The arccosine of the inner product would lose half the digits of a short distance.
        return 2 * math.atan2(np.linalg.norm(point_a - point_b), np.linalg.norm(point_a + point_b))

    def log(self, point_a: Array, point_b: Array) -> Array:
        angle = self.dist(point_a, point_b)
        chord = point_b - point_a if angle < math.pi / 2 else point_b + point_a
        if not chord.any():
            # Every great circle joins opposite points; take the one that turns the phase.
            return 1j * angle * point_a
        direction = self.projection(point_a, chord)
        return direction * (angle / (self.norm(point_a, direction) or 1))
