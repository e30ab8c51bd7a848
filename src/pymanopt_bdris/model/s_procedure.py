"""A Bob's rate that holds for every error in his two balls, by the S-procedure.

He hears Y + E_1 S_1 + E_2 S_2, with |E_j| <= r_j. For any multipliers m_j > 0, and with
t = 1 / (1 + 1 / m_1 + 1 / m_2), the Gram matrix of that is at least

    A - I = t Y^H Y - m_1 r_1^2 S_1^H S_1 - m_2 r_2^2 S_2^H S_2.

So his rate is at least log det A - log det A_oo, where o are the columns that interfere, as long as
A is positive definite. That is concave in the multipliers. For one stream its maximum is the worst
rate itself, since the complex S-lemma holds for two constraints (Beck and Eldar).
"""

import math
from typing import NamedTuple

import numpy as np

from .._linalg import Array, adjoint
from ..kernels.compiler import kernel
from ..kernels.stacks import (
    Reals,
    Stack,
    adjoint_product,
    complex_multiply,
    product,
    square,
    times,
    zeros,
)

# The weight of the barrier for a rate that is reported.
_FAINTEST = 1e-9
# Newton's method ends once it foresees under the first share of the value, or after so many steps.
# A step changes a multiplier by at most the last factor.
_SETTLED, _STEPS, _LONGEST = 1e-13, 100, 100.0
# Multipliers are near the best if so many steps reach those. A barrier falls by this factor.
_NEAR, _FALL = 10, 30.0


class Guarantee(NamedTuple):
    """Arrays with the first axes [channel, case]. The rates are in nats."""

    rates: Array
    smoothed: Array  # the rates, plus the barrier times log det A_oo
    multipliers: Array
    in_grams: Array  # the slopes of `smoothed` in Y^H Y and in each S_j^H S_j
    # The worst errors act along a sum v of these columns, with some phases.
    directions: Array


def guaranteed_rates(
    known: Array,
    roots: Array,
    radii: Array,
    streams: int,
    barrier: float = _FAINTEST,
    start: Array | None = None,
) -> Guarantee:
    """The best bounds for the arrays of an `ErrorLayout`, perhaps from multipliers at `start`.

    The worst rate has kinks where interference is nulled. The `barrier` rounds them off.
    """
    Y, columns, mixing = known[:, :, 0], known.shape[-1], felt_errors(radii)[:, :, 0]
    B = np.zeros((*Y.shape[:2], 3, columns, columns), complex)
    B[:, :, 0], B[:, :, 1:] = adjoint(Y) @ Y, np.einsum("cgtj,cgtab->cgjab", mixing, roots @ roots)
    m = np.zeros((*Y.shape[:2], 2)) if start is None else start.copy()
    weights = np.where(np.arange(columns) < streams, 1.0, barrier)
    stacks = np.ascontiguousarray(B.mT).reshape(-1, 3, columns, 1, columns)
    values, U = _maximised(stacks, int(streams), barrier, m.reshape(-1, 2))
    U, values = U.reshape(B[:, :, 0].shape).mT * weights**0.5, values.reshape(*m.shape)
    t = m.prod(axis=2) / (m.prod(axis=2) + m.sum(axis=2) + 1e-300)
    factors = np.concatenate([t[..., None], -(mixing @ m[..., None])[..., 0]], axis=2)
    in_grams = factors[..., None, None] * (U @ adjoint(U))[:, :, None]
    return Guarantee(values[..., 1], values[..., 0], m, in_grams, U)


def felt_errors(radii: Array) -> Array:
    """[channel, case, receiver, error, j]: r_j^2, if this error is the receiver's first or second.

    He feels two errors at most, but with sectors there are more.
    """
    squares = radii[:, :, 0, :, 0] ** 2
    return squares * ((squares > 0).cumsum(axis=3).clip(max=2) == np.arange(1, 3))


@kernel
def _maximised(B: Array, streams: int, barrier: float, m: Reals) -> tuple[Reals, Array]:
    """For each case's three Gram matrices: what `_factored` finds at the best multipliers m.

    Unless m is near those, it follows the central path, since Newton's method only creeps along a
    faint barrier.
    """
    values, U = np.zeros((len(B), 2)), np.zeros((len(B), *B.shape[2:]), np.complex128)
    for n in range(len(B)):
        value, rate, is_settled = _newton(B[n], streams, barrier, m[n], U[n], _NEAR)
        weight = 1.0
        if not is_settled and _start(B[n], streams, m[n], U[n]):
            while weight > barrier:
                weight = max(weight / _FALL, barrier)
                value, rate, _ = _newton(B[n], streams, weight, m[n], U[n], _STEPS)
        if rate > 0:
            values[n, 0], values[n, 1] = value, rate
        else:
            m[n] = 0.0
    return values, U


@kernel
def _start(B: Array, streams: int, m: Reals, U: Stack) -> bool:
    """Set m to multipliers that prove some rate. Returns whether there are any."""
    own = np.zeros(3)
    for j in range(3):
        for k in range(streams):
            own[j] += B[j, k, 0, k].real
        own[j] = math.sqrt(max(own[j], 0.0))
    room = own[0] - own[1] - own[2]  # the least amplitude that the errors leave of the message
    for _ in range(_STEPS if room > 1e-100 else 0):
        for j in range(2):  # The first are the best without interference.
            m[j] = room / (own[j + 1] + 1e-30 * room)
        if _factored(B, streams, 1.0, m[0], m[1], U)[1] > 0:
            return True
        room /= 4
    return False


@kernel
def _newton(
    B: Array, streams: int, barrier: float, m: Reals, U: Stack, steps: int
) -> tuple[float, float, bool]:
    """Improve m and U. Returns their two bounds, and whether the method has settled."""
    (value, rate), trial = _factored(B, streams, barrier, m[0], m[1], U), U.copy()
    for _ in range(steps if m[0] > 0 and rate > -math.inf else 0):
        first, second, gain = _newton_step(B, streams, barrier, m[0], m[1], U)
        length, new = min(1.0, _LONGEST / (abs(first) + abs(second) + 1e-9)), (value, rate)
        while length * gain > _SETTLED * abs(rate) and length > _SETTLED and new[0] <= value:
            moved = _moved(m[0], length * first), _moved(m[1], length * second)
            new, length = _factored(B, streams, barrier, *moved, trial), length / 2
        if not new[0] > value:
            return value, rate, rate > 0
        (value, rate), (m[0], m[1]), U[:] = new, moved, trial
    return value, rate, False


@kernel
def _moved(m: float, share: float) -> float:
    """m, changed by about this share of itself. It stays positive."""
    return min(m * (1 + share) if share > 0 else m / (1 - share), 1e30)


@kernel
def _factored(
    B: Array, streams: int, barrier: float, first: float, second: float, U: Stack
) -> tuple[float, float]:
    """The smoothed bound and the bound itself, or -inf if A is not positive definite.

    Both come from the pivots of A, taken from the last. U becomes such that U^H A U = I.
    """
    size, t = len(U), first * second / (first * second + first + second + 1e-300)
    A, value, rate = zeros(size, 1, size), 0.0, 0.0  # It leaves out I, for the sake of tiny rates.
    for c in range(size):
        for r in range(size):
            A[c, 0, r] = times(t, B[0, c, 0, r]) - times(first, B[1, c, 0, r])
            A[c, 0, r] -= times(second, B[2, c, 0, r])
            U[c, 0, r] = r == c
    for p in range(size - 1, -1, -1):
        excess = A[p, 0, p].real
        if not excess > -1:
            return -math.inf, -math.inf
        value += (1.0 if p < streams else barrier) * math.log1p(excess)
        rate += (p < streams) * math.log1p(excess)
        for c in range(p):
            factor = times(1 / (1 + excess), A[c, 0, p])
            for r in range(p):
                A[c, 0, r] -= complex_multiply(factor, A[p, 0, r])
            for r in range(p, size):
                U[c, 0, r] -= complex_multiply(factor, U[p, 0, r])
        for r in range(p, size):
            U[p, 0, r] = times(1 / math.sqrt(1 + excess), U[p, 0, r])
    return value, rate


@kernel
def _newton_step(
    B: Array, streams: int, barrier: float, first: float, second: float, U: Stack
) -> tuple[float, float, float]:
    """Newton's step as shares of the two multipliers, and twice the gain that it foresees.

    With x and y for the slopes of U^H A U in their logarithms, the gradient g has the weighted
    traces of x and y. The negative Hessian h has their inner products, and the curvature of t.
    """
    t = first * second / (first * second + first + second)
    heard = adjoint_product(U, product(B[0], U))
    one, two = adjoint_product(U, product(B[1], U)), adjoint_product(U, product(B[2], U))
    a, b, level, g1, g2, h11, h12, h22 = t / first, t / second, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for c in range(len(U)):
        for r in range(len(U)):
            x = times(t * a, heard[c, 0, r]) - times(first, one[c, 0, r])
            y = times(t * b, heard[c, 0, r]) - times(second, two[c, 0, r])
            w = 1.0 if min(r, c) < streams else barrier
            h11 += w * square(x)
            h12 += w * (x.real * y.real + x.imag * y.imag)
            h22 += w * square(y)
            if r == c:
                level += 2 * t * w * heard[c, 0, c].real
                g1, g2 = g1 + w * x.real, g2 + w * y.real
    h11, h22, h12 = h11 + level * a * (t + b), h22 + level * b * (t + a), h12 - level * a * b
    return newton_step(g1, g2, h11, h12, h22)


@kernel
def newton_step(
    g1: float, g2: float, h11: float, h12: float, h22: float
) -> tuple[float, float, float]:
    """The solution d of h d = g for a 2 x 2 matrix h that may be singular, and d^T g."""
    s1, s2 = math.sqrt(max(h11, 1e-300)), math.sqrt(max(h22, 1e-300))
    overlap = min(max(h12 / s1 / s2, 1e-12 - 1), 1 - 1e-12)
    d1 = (g1 / s1 - overlap * g2 / s2) / (1 - overlap * overlap) / s1
    d2 = (g2 / s2 - overlap * g1 / s1) / (1 - overlap * overlap) / s2
    return d1, d2, d1 * g1 + d2 * g2
