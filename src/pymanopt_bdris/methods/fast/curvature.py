"""The preconditioner that removes the stiffness of nulling Eve.

Where Eve is strong, R_e is a narrow valley: its Gauss-Newton Hessian J^T J has 2 Ne Ns huge
eigenvalues, while everything else curves by about nu, the slope of R_b in log amplitude. The
descent therefore starts from the inverse Hessian (nu I + J^T J)^-1 = (I - sum_i q_i q_i^T) / nu.
"""

import numpy as np

from .compact import Chart, Links, Signals, log_det, propagate_adjoint
from .compiler import kernel
from .stacks import Stack, add, adjoint, assign, inner, rows, scaled, zeros


@kernel
def stiff_directions(links: Links, chart: Chart, signals: Signals, nu: float) -> Stack:
    """The q_i, side by side: the upper part of the orthonormal factor of [J^T; sqrt(nu) I]."""
    Y, first = signals.Y, links.bob_rows
    streams, _, height = Y.shape
    eve = rows(Y, first, height)
    # The Gauss-Newton part of the second derivative of log det is 2 |left^H dY right|^2.
    left, right = log_det(adjoint(eve))[2], log_det(eve)[2]
    count = 2 * (height - first) * streams
    upper = zeros(count * streams, 1, links.A.shape[0] + chart.basis.shape[0])
    lower = zeros(count, 1, count)
    for n in range(count):
        antenna, stream = divmod(n // 2, streams)
        weight = np.sqrt(2) * (1j if n % 2 else 1 + 0j)
        seed = zeros(streams, 1, height)
        for s in range(streams):
            for k in range(height - first):
                seed[s, 0, first + k] = (
                    weight * left[antenna, 0, k] * right[stream, 0, s].conjugate()
                )
        q, tail = upper[n * streams : (n + 1) * streams], lower[n : n + 1]
        add(q, 1.0, propagate_adjoint(links, chart, signals, seed))
        tail[0, 0, n] = np.sqrt(nu)
        for m in range(2 * n):  # Twice over, since the rows of J can be nearly dependent.
            earlier = upper[m % n * streams : (m % n + 1) * streams]
            earlier_tail = lower[m % n : m % n + 1]
            overlap = inner(earlier, q) + inner(earlier_tail, tail)
            add(q, -overlap, earlier)
            add(tail, -overlap, earlier_tail)
        shrink = 1 / np.sqrt(inner(q, q) + inner(tail, tail))
        assign(q, shrink, q)
        assign(tail, shrink, tail)
    return upper


@kernel
def precondition(stiff: Stack, nu: float, gradient: Stack) -> Stack:
    streams = gradient.shape[0]
    out = scaled(1 / nu, gradient)
    for n in range(0, stiff.shape[0], streams):
        q = stiff[n : n + streams]
        add(out, -inner(q, gradient) / nu, q)
    return out
