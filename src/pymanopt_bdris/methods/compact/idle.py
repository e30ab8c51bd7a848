"""Telling that a stream which a design goes without would carry nothing."""

import numpy as np

from ...kernels.columns import add_column
from ...kernels.compiler import kernel
from ...kernels.decompositions import thin_qr
from ...kernels.stacks import (
    Stack,
    add,
    add_product,
    adjoint,
    adjoint_product,
    inner,
    product,
    scaled,
    zeros,
)
from .form import CompactLinks

# The test is cubic in Nt. Past this many antennas it costs more than an idle stream does.
MOST_ANTENNAS = 128


@kernel
def is_idle(links: CompactLinks, gram: Stack, W: Stack, Z: Stack, price: float) -> bool:
    """Whether no surface gives one more stream a gain near the `price` of power. `gram` is A^H A.

    The stream would use directions that W and Bob's signal leave free. On those, the largest
    eigenvalue of [[c F F^H, D], [D^H, A^H A / c]] bounds its amplitude gain, for any c > 0, as in
    `bounds/singular_values.py`. Eve and estimation error could only lower that gain.
    """
    bob, antennas = links.bob_rows, W.shape[2]
    D_adjoint, F_adjoint = links.D_adjoint[:bob], links.F_adjoint[:bob]
    sent = thin_qr(W)[0]
    heard = thin_qr(add(adjoint_product(D_adjoint, W), 1.0, adjoint_product(F_adjoint, Z)))[0]
    outgoing = outside(heard, adjoint_product(F_adjoint, F_adjoint), heard)
    incident, direct = outside(sent, gram, sent), outside(sent, D_adjoint, heard)
    c = np.sqrt(
        np.sqrt((inner(incident, incident) + 1e-150) / (inner(outgoing, outgoing) + 1e-150))
    )

    slack = zeros(bob + antennas, 1, bob + antennas)  # Its lower triangle is enough.
    for j in range(bob + antennas):
        for i in range(j, bob + antennas):
            if j >= bob:
                slack[j, 0, i] = incident[j - bob, 0, i - bob] * (-1 / c)
            else:
                slack[j, 0, i] = direct[j, 0, i - bob] if i >= bob else outgoing[j, 0, i] * -c
        slack[j, 0, j] += np.sqrt(0.9 * price)
    for j in range(bob + antennas):  # Elimination meets a pivot <= 0 unless it is definite.
        pivot = slack[j, 0, j].real
        if not pivot > 0:
            return False
        for k in range(j + 1, bob + antennas):
            add_column(slack, k, slack[j, 0, k].conjugate() * (-1 / pivot), slack, j, 0)
    return True


@kernel
def outside(left: Stack, A: Stack, right: Stack) -> Stack:
    """(I - left left^H) A (I - right right^H)."""
    A = add_product(scaled(1.0, A), left, scaled(-1.0, adjoint_product(left, A)))
    return add_product(A, product(A, right), scaled(-1.0, adjoint(right)))
