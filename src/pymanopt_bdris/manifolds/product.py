"""The paper's product manifold, and the Product that it is built on."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds import Product

from .._checks import block_size, whole_number
from .._linalg import Array
from .complex_sphere import ComplexSphere
from .complex_stiefel import ComplexStiefel
from .complex_symmetric import ComplexSymmetric


class SeededProduct(Product):
    """A Pymanopt `Product` of this package's manifolds that can draw from a generator."""

    def random_point(self, rng: np.random.Generator | None = None) -> list[Array]:
        return [manifold.random_point(rng) for manifold in self.manifolds]

    def nearest_point(self, matrices: Sequence[Array]) -> list[Array]:
        return self._dispatch("nearest_point")(matrices)

    def _dispatch(
        self,
        method_name: str,
        *,
        transform: Callable[[Any], Any] = lambda value: value,
        reduction: Callable[[list[Any]], Any] = lambda values: values,
    ) -> Callable[..., Any]:
        # As in Pymanopt, less the `functools.wraps` that it pays for on every operation.
        def operation(*arguments: Sequence[Array]) -> Any:
            factors = zip(self.manifolds, *arguments, strict=True)
            return reduction([transform(getattr(m, method_name)(*rest)) for m, *rest in factors])

        return operation


class SplitProduct(SeededProduct):
    """Sphere x symmetric^G x Stiefel^G, whose points are [W, Theta, Psi].

    P-PRCGD splits each block of the surface into a symmetric copy Theta_g and a unitary copy Psi_g.
    W is Nt x Ns; Theta and Psi are G x n x n with n = M / G, or n x n when G = 1.
    """

    def __init__(
        self,
        transmit_antennas: int,
        streams: int,
        elements: int,
        groups: int = 1,
        *,
        retraction: str = "qr",
    ) -> None:
        n = block_size(whole_number("elements", elements), groups)
        sphere = ComplexSphere(transmit_antennas, streams)
        stiefel = ComplexStiefel(n, n, k=groups, retraction=retraction)
        super().__init__([sphere, ComplexSymmetric(n, k=groups), stiefel])
