"""What every submanifold of the complex matrices has in common."""

import abc
import math

import numpy as np
from pymanopt.manifolds.manifold import RiemannianSubmanifold

from .._checks import InputError, dimensions, whole_number
from .._linalg import Array, complex_normal

# Single precision leaves a point closer than this to its manifold.
OFF_MANIFOLD = 1e-5


def stacked_shape(k: int, rows: int, columns: int) -> tuple[int, ...]:
    return (rows, columns) if whole_number("k", k) == 1 else (k, rows, columns)


class EmbeddedManifold(RiemannianSubmanifold):
    """Subclasses give `projection`, `weingarten`, `retraction`, `nearest_point`, `_defect`."""

    def __init__(self, name: str, dimension: int, shape: tuple[int, ...]) -> None:
        self._shape = shape
        super().__init__(name, dimension)

    @abc.abstractmethod
    def nearest_point(self, matrix: Array) -> Array:
        """The point nearest to an ambient matrix."""

    @abc.abstractmethod
    def _defect(self, matrix: Array) -> float:
        """The largest error in the equations that define the manifold."""

    def euclidean_to_riemannian_gradient(self, point: Array, euclidean_gradient: Array) -> Array:
        """Pymanopt's own optimizers take any initial point, so this is where a bad one is met."""
        if np.shape(point) != self._shape:
            fault = f"is {dimensions(np.shape(point))}, not {dimensions(self._shape)}"
            raise InputError(f"The point {fault} as on the {self}.")
        if not np.iscomplexobj(point) and not np.iscomplexobj(euclidean_gradient):
            raise InputError(
                "The point has a real type, for which autograd drops the imaginary part of the "
                "gradient. Start from point.astype(complex)."
            )
        if self._defect(point) > OFF_MANIFOLD:
            raise InputError(
                f"The point is not on the {self}. Start from manifold.nearest_point(point)."
            )
        return self.projection(point, euclidean_gradient)

    @property
    def typical_dist(self) -> float:
        return math.sqrt(self.dim)

    def inner_product(
        self, point: Array, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> float:
        return np.float64(np.vdot(tangent_vector_a, tangent_vector_b).real)

    def norm(self, point: Array, tangent_vector: Array) -> float:
        return np.sqrt(self.inner_product(point, tangent_vector, tangent_vector))

    def to_tangent_space(self, point: Array, vector: Array) -> Array:
        return self.projection(point, vector)

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        return self.projection(point_b, tangent_vector_a)

    def zero_vector(self, point: Array) -> Array:
        return np.zeros(self._shape, complex)

    def random_point(self, rng: np.random.Generator | None = None) -> Array:
        """A random point, drawn from `rng` or, as in Pymanopt, from NumPy's global state."""
        return self.nearest_point(complex_normal(self._shape, rng))

    def random_tangent_vector(self, point: Array, rng: np.random.Generator | None = None) -> Array:
        vector = self.projection(point, complex_normal(self._shape, rng))
        return vector / self.norm(point, vector)

    def pair_mean(self, point_a: Array, point_b: Array) -> Array:
        return self.exp(point_a, self.log(point_a, point_b) / 2)
