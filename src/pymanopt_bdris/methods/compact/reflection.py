"""The surface that best steers X towards C, applied to X, and the derivative of that map.

Among symmetric unitary blocks, Re tr(C^H Theta X) is largest at Theta = polar(T), with
T = C X^H + conj(X) C^T. The thin QR [C, conj X] = Q [c, conj x] gives T = Q S Q^T with
S = c x^H + conj(x) c^T of order at most 2 Ns, so only S is ever decomposed.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.columns import add_column, dot
from ...kernels.compiler import inlined, kernel
from ...kernels.decompositions import svd, thin_qr
from ...kernels.stacks import (
    Reals,
    Stack,
    add,
    add_product,
    adjoint,
    adjoint_product,
    beside,
    complex_multiply,
    conjugate,
    product,
    scaled,
    square,
    times,
    transpose,
    zeros,
)


class Reflection(NamedTuple):
    """The factors that `reflect` found, for `reflect_adjoint`: S = U diag(sigma) V^H."""

    Q: Stack
    c: Stack
    x: Stack
    U: Stack
    sigma: Reals
    V: Stack
    incident: Stack  # V^H x


@inlined
def reflect(C: Stack, X: Stack, guess: Stack) -> tuple[Stack, Reflection]:
    """Z = polar(C X^H + conj(X) C^T) X in every group.

    `guess` is as in `svd`. It has order 1 if waves arrive at the first port of each group only.
    """
    if guess.shape[0] == 1:
        return turn_phases(C, X, guess)
    streams = X.shape[0]
    if streams == 1:
        return match_norms(C, X, guess)
    Q, R = thin_qr(beside(C, conjugate(X)))
    c, x = R[:streams], conjugate(R[streams:])
    half = product(c, transpose(R[streams:]))
    U, sigma, V = svd(add(transpose(half), 1.0, half), guess)
    incident = adjoint_product(V, x)
    return product(Q, product(U, incident)), Reflection(Q, c, x, U, sigma, V, incident)


@inlined
def reflect_adjoint(factors: Reflection, dZ: Stack) -> tuple[Stack, Stack]:
    """Turn a gradient in Z into the gradients in C and X."""
    Q, c, x, U, sigma, V, incident = factors
    if V.shape[0] == 1:
        return turn_phases_adjoint(factors, dZ)
    if dZ.shape[0] == 1:
        return match_norms_adjoint(factors, dZ)
    inside = adjoint_product(Q, dZ)
    outside = add_product(scaled(1.0, dZ), Q, scaled(-1.0, inside))
    outgoing = adjoint_product(U, inside)

    # Within the range of T its polar factor turns by (E - E^H)_ij / (sigma_i + sigma_j);
    # out of that range it tilts by 1 / sigma_i.
    E = product(outgoing, adjoint(incident))
    turn, tilt = zeros(*E.shape), zeros(*incident.shape)
    for g in range(sigma.shape[0]):
        for i in range(sigma.shape[1]):
            if sigma[g, i] > 0:
                for j in range(sigma.shape[1]):
                    if sigma[g, j] > 0:
                        skew = E[j, g, i] - E[i, g, j].conjugate()
                        turn[j, g, i] = skew * (1 / (sigma[g, i] + sigma[g, j]))
                for s in range(incident.shape[0]):
                    tilt[s, g, i] = incident[s, g, i] * (1 / sigma[g, i])
    tilt = product(V, tilt)
    half = product(product(U, turn), adjoint(V))
    # Where S lacks rank, part of the span of Q is out of range too.
    unused = add_product(inside, U, scaled(-1.0, outgoing))
    add_product(half, unused, adjoint(tilt))
    dS = add(transpose(half), 1.0, half)

    dC = add_product(product(Q, product(dS, x)), outside, adjoint_product(tilt, x))
    conjugate_c = conjugate(c)
    within = add_product(conjugate(product(V, outgoing)), dS, conjugate_c)
    dX = add_product(product(Q, within), outside, adjoint_product(tilt, conjugate_c))
    return dC, conjugate(dX)


@kernel
def turn_phases(C: Stack, X: Stack, ones: Stack) -> tuple[Stack, Reflection]:
    """`reflect` for a diagonal surface or a STAR-RIS, where only a block's first column counts.

    That column is C conj(x) at unit length, for the waves x at the element. One port has a phase.
    """
    streams, elements, ports = X.shape
    Z, U, sigma = zeros(*X.shape), zeros(1, elements, ports), np.zeros((elements, 1))
    for g in range(elements):
        energy = 0.0
        for port in range(ports):
            T = 0j
            for s in range(streams):
                T += times(2.0, complex_multiply(C[s, g, port], X[s, g, 0].conjugate()))
            U[0, g, port], energy = T, energy + square(T)
        sigma[g, 0] = np.sqrt(energy)
        for port in range(ports):
            U[0, g, port] = turn = times(1 / sigma[g, 0], U[0, g, port]) if energy > 0 else 0j
            for s in range(streams):
                Z[s, g, port] = complex_multiply(turn, X[s, g, 0])
    return Z, Reflection(ones, C, X, U, sigma, ones, X)


@kernel
def turn_phases_adjoint(factors: Reflection, dZ: Stack) -> tuple[Stack, Stack]:
    C, X, U, sigma = factors.c, factors.x, factors.U, factors.sigma
    streams, elements, ports = X.shape
    dC, dX, dT = zeros(*X.shape), zeros(*X.shape), np.zeros(ports, np.complex128)
    for g in range(elements):
        if not sigma[g, 0] > 0:
            continue
        torque = 0.0
        for s in range(streams):
            for port in range(ports):
                dX[s, g, 0] += complex_multiply(U[0, g, port].conjugate(), dZ[s, g, port])
            torque += complex_multiply(dX[s, g, 0], X[s, g, 0].conjugate()).imag
        for port in range(ports):
            dT[port] = times(2 * torque / sigma[g, 0], 1j * U[0, g, port])
            if ports > 1:  # Energy moves among the sectors.
                for s in range(streams):
                    across = dZ[s, g, port] - complex_multiply(U[0, g, port], dX[s, g, 0])
                    dT[port] += times(
                        2 / sigma[g, 0], complex_multiply(across, X[s, g, 0].conjugate())
                    )
        for port in range(ports):
            for s in range(streams):
                dC[s, g, port] = complex_multiply(dT[port], X[s, g, 0])
                dX[s, g, 0] += complex_multiply(dT[port].conjugate(), C[s, g, port])
    return dC, dX


@kernel
def match_norms(C: Stack, X: Stack, unused: Stack) -> tuple[Stack, Reflection]:
    """`reflect` for one stream, which a group can send anywhere: Z is C at the length of X."""
    Z, stretch = zeros(*X.shape), np.zeros((X.shape[1], 1))
    for g in range(X.shape[1]):
        energy = dot(C, 0, C, 0, g).real
        if energy > 0:
            stretch[g, 0] = np.sqrt(dot(X, 0, X, 0, g).real / energy)
            add_column(Z, 0, stretch[g, 0], C, 0, g)
    return Z, Reflection(unused, C, X, unused, stretch, unused, X)


@kernel
def match_norms_adjoint(factors: Reflection, dZ: Stack) -> tuple[Stack, Stack]:
    C, X = factors.c, factors.x
    dC, dX = zeros(*X.shape), zeros(*X.shape)
    for g in range(X.shape[1]):
        stretch = factors.sigma[g, 0]
        if stretch > 0:
            along = dot(C, 0, dZ, 0, g).real / dot(C, 0, C, 0, g).real
            add_column(dC, 0, stretch, dZ, 0, g)
            add_column(dC, 0, -stretch * along, C, 0, g)
            add_column(dX, 0, along / stretch, X, 0, g)
    return dC, dX
