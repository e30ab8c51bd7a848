"""An Eve's highest SINR on one stream, for any errors in her two balls, by the S-procedure.

She hears K + E_1 S_1 + E_2 S_2, with |E_j| <= r_j. The first column is the stream, and the others
mask it. For multipliers m_j > 0, and with G_j = r_j^2 S_j^H S_j, take the matrix

    X = | G_1 / m_1 + G_2 / m_2 + diag(0, 1, ..., 1)    K^H               |
        | K                                             (m_1 + m_2 - 1) I |

and eliminate the masking columns, and then her antennas. If the antennas' pivots are negative, the
entry that is left bounds her SINR. That bound is convex in the multipliers. Its minimum is her
highest SINR itself, since a complex quadratic program with three constraints has no duality gap
(Huang and Zhang).

The minimum may lie where a pivot is 0. So a barrier is added: further streams that only count with
a small weight, one for each antenna, which she hears as loudly as the errors carry the first.
"""

import math
from collections.abc import Callable

import numpy as np

from .._linalg import Array, adjoint
from ..kernels.columns import add_column, dot
from ..kernels.compiler import kernel
from ..kernels.stacks import Reals, Stack, add, adjoint_product, identity, product, scaled, square
from .s_procedure import felt_errors, newton_step

# The weight of the barrier for an SINR that is reported. It also guards G_j against rounding.
_FAINTEST = 1e-14
# Newton's method ends once it foresees under this share of the bound, or after so many steps.
_SETTLED, _STEPS = 1e-13, 100
# Multipliers are near the best if so many steps reach those. A barrier falls by this factor.
_NEAR, _FALL = 12, 100.0


def highest_sinrs(
    known: Array, roots: Array, radii: Array, barrier: float = _FAINTEST, start: Array | None = None
) -> tuple[Array, Array, Callable[[Array], tuple[Array, Array]]]:
    """The bounds as [channel, case, Eve], for the arrays of an `ErrorLayout` with one stream.

    Also returns the multipliers, which can `start` the next call, and the map from slopes in the
    bounds to those in `known` and `roots`. The `barrier` rounds off the kinks at her nulls.
    """
    (*cases, size, columns), mixing = known.shape, felt_errors(radii)
    G = np.einsum("cgetj,cgtab->cgejab", mixing, adjoint(roots) @ roots)
    G *= 1 + _FAINTEST * np.eye(columns)
    own = G[..., 0, 0].real
    # The order is: the stream, the barrier's streams, the antennas, and the masking columns.
    extra, v = np.arange(1, size + 1), np.arange(size + 1, 2 * size + 1)
    u = np.append(0, np.arange(1, columns) + 2 * size)
    X = np.zeros((*cases, 3, *[2 * size + columns] * 2), complex)
    X[..., 0, v[:, None], u], X[..., 0, v, extra] = known, own.sum(-1, keepdims=True) ** 0.5
    X += adjoint(X)
    X[..., 1:, u[:, None], u], X[..., 1:, extra, extra] = G, own[..., None]
    # An Eve with fewer antennas has rows that are only padding. Endless noise takes them out.
    is_felt = np.asarray(radii[:, :, 0].any(axis=(-2, -1)))
    is_padding = is_felt < is_felt[..., :1]
    X[..., 0, u[1:], u[1:]], X[..., 0, v, v] = 1, -1 - 1e100 * is_padding
    m = np.zeros((*cases, 2)) if start is None else start.copy()
    stacks = np.ascontiguousarray(X.mT).reshape(-1, 3, X.shape[-1], 1, X.shape[-1])
    bounds, W = _minimised(stacks, size, barrier, m.reshape(-1, 2))
    W = W.reshape(*cases, size + 1, -1)

    def back(slopes: Array) -> tuple[Array, Array]:
        """By Danskin's theorem, the slopes are those for multipliers that stand still."""
        inverses = np.divide(1, m, np.zeros(m.shape), where=m > 0)
        weighed = W.mT * np.append(1, np.full(size, barrier)) * slopes[..., None, None]
        in_X = weighed @ W[..., u].conj()
        in_G = inverses[..., None, None] * in_X[..., None, u, :]
        loudness = W[..., extra, v].real.sum(-1) / (own.sum(-1) + 1e-300) ** 0.5
        in_G[..., 0, 0] += barrier * slopes[..., None] * (size * inverses + loudness[..., None])
        return 2 * in_X[..., v, :], 2 * roots @ np.einsum("cgetj,cgejab->cgtab", mixing, in_G)

    return bounds.reshape(cases), m, back


@kernel
def _minimised(X: Array, antennas: int, barrier: float, m: Reals) -> tuple[Reals, Array]:
    """For each case's three terms of X: the bound at the best multipliers m, and its vectors."""
    bounds = np.zeros(len(X))
    W = np.zeros((len(X), antennas + 1, *X.shape[3:]), np.complex128)
    for n in range(len(X)):
        bound, U, is_settled = _newton(X[n], antennas, barrier, m[n], _NEAR)
        weight = 1.0
        while not is_settled and weight > barrier:  # Newton only creeps along a faint barrier.
            weight = max(weight / _FALL, barrier)
            bound, U, _ = _newton(X[n], antennas, weight, m[n], _STEPS)
        bounds[n], W[n] = bound, U[: antennas + 1]
    return bounds, W


@kernel
def _newton(
    X: Array, antennas: int, barrier: float, m: Reals, steps: int
) -> tuple[float, Stack, bool]:
    """Improve m. Returns the bound, the vectors of the elimination, and whether it has settled."""
    for j in range(2):  # An error that is not there has no multiplier.
        m[j] = (m[j] if m[j] > 0 else 0.25) * (X[j + 1, 0, 0, 0].real > 0)
    bound, A, U = _eliminated(X, antennas, barrier, m[0], m[1])
    for tries in range(_STEPS):  # Any m with a sum below 1 will do.
        if bound < math.inf:
            break
        m *= max(1 - 0.01 * 3.0**tries, 0.3)
        bound, A, U = _eliminated(X, antennas, barrier, m[0], m[1])
    for _ in range(steps if 0 < bound < math.inf else 0):
        first, second, gain = _step(X, antennas, barrier, m, A, U, bound)
        length, new = min(1.0, 100 / (abs(first) + abs(second) + 1e-9)), (bound, A, U)
        while length * gain > _SETTLED * bound and length > _SETTLED and new[0] >= bound:
            moved = m[0] * max(1 + length * first, 0.1), m[1] * max(1 + length * second, 0.1)
            new, length = _eliminated(X, antennas, barrier, *moved), length / 2
        if not new[0] < bound:
            return bound, U, gain < 1e-9 * bound
        (bound, A, U), (m[0], m[1]) = new, moved
    return bound, U, bound <= 0


@kernel
def _eliminated(
    X: Array, antennas: int, barrier: float, first: float, second: float
) -> tuple[float, Stack, Stack]:
    """The bound, or inf if there is none; X U, with the pivots on its diagonal; and U."""
    A, U = scaled(1.0, X[0]), identity(X.shape[1], 1)
    add(A, 1 / first if first else 0.0, X[1])
    add(A, 1 / second if second else 0.0, X[2])
    for p in range(antennas + 1, 2 * antennas + 1):
        A[p, 0, p] += first + second
    for p in range(len(A) - 1, antennas, -1):
        pivot = A[p, 0, p].real
        if not pivot * (1 if p > 2 * antennas else -1) > 0:
            return math.inf, A, U
        for c in range(p):
            factor = complex(-A[c, 0, p].real / pivot, -A[c, 0, p].imag / pivot)
            add_column(A, c, factor, A, p, 0)
            add_column(U, c, factor, U, p, 0)
    bound = A[0, 0, 0].real
    for c in range(1, antennas + 1):
        bound += barrier * A[c, 0, c].real
    return max(bound, 0.0), A, U


@kernel
def _step(
    X: Array, antennas: int, barrier: float, m: Reals, A: Stack, U: Stack, bound: float
) -> tuple[float, float, float]:
    """Newton's step for the bound's logarithm, as shares of m, and twice the gain foreseen."""
    W, g, h = U[: antennas + 1], np.zeros(2), np.zeros(3)
    slopes = np.zeros((2, *W.shape[:2], len(U)), np.complex128)  # of U^H X W, in each log m
    for j in range(2):
        change = scaled(-1 / m[j] if m[j] else 0.0, product(X[j + 1], W))
        for c in range(len(W)):
            h[2 * j] -= 2 * (barrier if c else 1.0) * dot(W, c, change, c, 0).real
            for p in range(antennas + 1, 2 * antennas + 1):
                change[c, 0, p] = complex(m[j] * W[c, 0, p].real, m[j] * W[c, 0, p].imag)
        slopes[j] = adjoint_product(U, change)
    for c in range(len(W)):
        weight = barrier if c else 1.0
        g[0] -= weight * slopes[0, c, 0, c].real
        g[1] -= weight * slopes[1, c, 0, c].real
        for p in range(len(W), len(U)):
            x, y, factor = slopes[0, c, 0, p], slopes[1, c, 0, p], -2 * weight / A[p, 0, p].real
            h[0] += factor * square(x)
            h[1] += factor * (x.real * y.real + x.imag * y.imag)
            h[2] += factor * square(y)
    a, b = g[0] / bound, g[1] / bound
    return newton_step(g[0], g[1], h[0] - a * g[0], h[1] - a * g[1], h[2] - b * g[1])
