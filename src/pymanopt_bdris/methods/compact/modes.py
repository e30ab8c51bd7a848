"""A Bob's strongest modes, by orthogonal iteration."""

import numpy as np

from ...kernels.columns import dot
from ...kernels.compiler import kernel
from ...kernels.decompositions import thin_qr
from ...kernels.stacks import (
    Reals,
    Stack,
    add,
    add_product,
    adjoint_product,
    complex_multiply,
    inner,
    product,
    scaled,
    square,
    unit,
)
from .form import CompactLinks


@kernel
def strongest_modes(
    links: CompactLinks, first: int, W: Stack, U: Stack
) -> tuple[Stack, Stack, Reals]:
    """W and unit C that put each stream on one of Bob's best modes, in phase with the direct link.

    W (Nt x Ns) and U (Nb x Ns) are random guesses for the modes' two ends. His rows begin at
    `first`. Also returns the power gain that each mode would have under the best surface for it.
    """
    last = first + U.shape[2]
    D_adjoint, F_adjoint = links.D_adjoint[first:last], links.F_adjoint[first:last]
    # Orthogonal iteration on |F|^2 A^H A + D^H D and on |A|^2 F F^H + D D^H, where the spectral
    # norms are estimated along the way.
    for _ in range(6):
        X, C = product(links.A, W), product(F_adjoint, U)
        incident, outgoing = inner(X[:1], X[:1]), inner(C[:1], C[:1])
        next_W = scaled(outgoing, adjoint_product(links.A, X))
        next_U = scaled(incident, adjoint_product(F_adjoint, C))
        W = orthonormal(add_product(next_W, D_adjoint, adjoint_product(D_adjoint, W)), W)
        U = orthonormal(add(next_U, 1.0, adjoint_product(D_adjoint, product(D_adjoint, U))), U)
    direct = adjoint_product(product(D_adjoint, U), W)
    X, C, gains = product(links.A, W), product(F_adjoint, U), np.zeros(U.shape[0])
    for s in range(U.shape[0]):
        size = np.sqrt(square(direct[s, 0, s]))
        amplitude = size + np.sqrt(dot(X, s, X, s, 0).real * dot(C, s, C, s, 0).real)
        gains[s] = amplitude * amplitude
        if size > 0:
            for k in range(U.shape[2]):
                U[s, 0, k] = complex_multiply(U[s, 0, k], direct[s, 0, s] * (1 / size))
    # Eve's rows of Lambda start at zero, so that the first step serves Bob alone.
    return W, unit(product(F_adjoint, U)), gains


@kernel
def orthonormal(iterate: Stack, previous: Stack) -> Stack:
    """A trace of the previous iterate keeps the columns independent where the links lack rank."""
    return thin_qr(add(unit(iterate), 1e-6, previous))[0]
