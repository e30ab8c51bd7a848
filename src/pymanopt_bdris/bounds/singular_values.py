"""A proven upper bound on Bob's rate, and so on the secrecy rate, of every design."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from .._linalg import Array, adjoint
from .._threads import single_blas_thread
from ..model.error_models import with_direct_errors
from ..model.problem import Problem
from ..model.variants import on_channels

# Up to this many of A's singular values are used as they are. Of more, the weak ones are pooled.
_MOST_MODES = 132
_POOLS = 12
# The most singular vectors that `_one_by_one` removes. Its cost is quadratic in this.
_DEPTH = 16

_KNOWN: WeakKeyDictionary[Problem, float] = WeakKeyDictionary()


def water_filling(gains: Iterable[float]) -> float:
    """The capacity, in bits, of parallel channels with these power gains and unit total power."""
    inverse = sorted(1 / gain for gain in gains if gain > 1e-300)
    while inverse:
        # Differences first, or at low SNR the unit power is lost beside the inverse gains.
        powers = [(1 + sum(other - own for other in inverse)) / len(inverse) for own in inverse]
        if powers[-1] > 0:
            return sum(
                math.log1p(p / own) for p, own in zip(powers, inverse, strict=True)
            ) / math.log(2)
        inverse.pop()
    return 0.0


def water_filled(gains: Array, total: float) -> Array:
    """The powers that give parallel channels, along the last axis, their highest sum rate."""
    rising = np.sort(inverse := 1 / (gains + 1e-250))
    least = rising[..., :1]  # Taken off first, or at low SNR the power is lost beside it.
    levels = (total + (rising - least).cumsum(axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.maximum(levels.min(axis=-1, keepdims=True) - (inverse - least), 0)


def upper_bound(problem: Problem) -> float:
    """The bound in bits, computed once for each problem however often it is asked for."""
    if problem.network.outage and "b" in problem.network.uncertain:
        return math.inf  # A drawn channel may be better than its estimate.
    if problem.cascade and not problem.fixed:
        return math.inf  # The proofs are for a wave that bounces once.
    if problem not in _KNOWN:
        with single_blas_thread():
            # A Theta that absorbs may also absorb the errors that pass through it.
            is_quieter = problem.lossy and problem.csi.errors
            _KNOWN[problem] = _bound(with_direct_errors(problem) if is_quieter else problem)
    return _KNOWN[problem]


def _bound(problem: Problem) -> float:
    """No message carries more than it would alone, and all no more than if everyone cooperated."""
    if (network := problem.network).objective not in ("sum", "min"):
        # Neither a geometric mean nor a minimum exceeds the arithmetic mean.
        count = sum(network.weights) if network.objective == "fairness" else network.users
        return _bound(problem.with_network(objective="sum")) / count
    # Amplifiers share their budget over a fading's draws. So does Alice, in the bound for a band.
    if problem.count > 1 and not (problem.channels.shares_power or problem.amplifiers):
        each = (on_channels(problem, slice(n, n + 1)) for n in range(problem.count))
        return float(np.mean(list(map(_bound, each))))
    counts, weights = network.stream_counts(problem.streams), np.array(network.weights)
    if network.traffic:
        alone = np.array([_alone(problem, user) for user in range(network.users)])
    else:
        alone = np.array([_capacity(problem, x, counts[0]) for x in network.rows[: network.bobs]])
    if network.users == 1:
        return float(weights[0] * alone[0])
    modes = min(sum(counts), problem.antennas, problem.bob_rows)
    together = _capacity(problem, problem.receivers[0], modes)
    if network.takes_minimum:
        return float(min((weights * alone).min(), together / (1 / weights).sum()))
    order = np.argsort(-weights)  # The heaviest Bobs get as much as both limits allow.
    shares = np.diff(np.minimum(alone[order].cumsum(), together), prepend=0)
    return float(weights[order] @ shares)


def _alone(problem: Problem, user: int) -> float:
    """The bound for one message from its senders, and for any common message beside it."""
    network, counts = problem.network, problem.network.stream_counts(problem.streams)
    message, streams = network.messages[user], counts[user] + sum(counts[network.users :])
    if not (problem.csi.errors or problem.amplifiers):  # Their noise is that of the whole power.
        antennas = np.isin(problem.alice_of, message.senders)
        amplitude = min(problem.caps[list(message.senders)].sum(), 1) ** 0.5
        A, D = (amplitude * link[..., antennas] for link in (problem.A, problem.D))
        problem = replace(problem, A=A, D=D)
    bobs = (network.rows[bob] for bob in message.to)
    return min(
        _capacity(problem, x, min(streams, problem.antennas, x.stop - x.start)) for x in bobs
    )


def _capacity(problem: Problem, bob: slice, streams: int) -> float:
    """Water-filling over `_gains`, which in a band is over those of all subcarriers at once."""
    # A subcarrier with less power has less noise from estimation errors, and at least the thermal.
    D, F = problem.D[:, bob], problem.F[:, bob]
    if problem.csi.errors and problem.count > 1:
        D, F = (link * problem.thermal[:, bob, None] ** -0.5 for link in (D, F))
    is_active, nats = problem.amplifiers and not problem.fixed, math.inf
    for links in _cuts(problem, bob) if is_active else [(problem.A, D, F)]:
        gains = np.concatenate([_gains(*each, streams) for each in zip(*links, strict=True)])
        nats = min(nats, np.log1p(gains * water_filled(gains, problem.count)).sum() / problem.count)
    return float(nats / math.log(2))


def _cuts(problem: Problem, bob: slice) -> Iterator[tuple[Array, Array, Array]]:
    """The links of passive surfaces that serve Bob at least as well as this active one.

    In the first he listens at the amplifiers' inputs too, in their noise. In the second Alice sends
    from their outputs too, with their budget. In the third they have their full gain and no noise.
    """
    amplifiers = problem.amplifiers
    assert amplifiers
    A, D, F = problem.A, problem.D[:, bob], problem.F[:, bob]
    arriving, leaving, ports, _, variance = problem.amplifier_noise
    passive = F * (is_passive := np.arange(problem.elements) >= ports)
    inputs = adjoint(_narrowed(adjoint(arriving[:, :ports])))
    yield A, np.hstack([D, inputs]), np.pad(passive, [(0, 0), (0, inputs.shape[1]), (0, 0)])
    budget, both = amplifiers.power or problem.power, 2**0.5 if amplifiers.power else 1.0
    outputs = _narrowed(leaving[:, bob, :ports]) * (budget / variance) ** 0.5
    wider = np.pad(A, [(0, 0), (0, 0), (0, outputs.shape[2])])
    yield wider, both * np.dstack([D, outputs]), both * passive
    if amplifiers.max_gain:
        yield A, D, F * np.where(is_passive, 1, amplifiers.max_gain**0.5)


def _gains(A: Array, D: Array, F: Array, streams: int) -> Array:
    """Bounds on the squared singular values of Bob's channel H = D + F Theta A.

    Capacity is symmetric, increasing and convex in the logarithms of the singular values, so it is
    enough to bound the product of the k largest for each k. docs/certificates.md has the proofs.
    """
    if len(D) > D.shape[1] + F.shape[1]:  # So many antennas hear no more than this many could.
        D, F = np.hsplit(np.linalg.qr(np.hstack([D, F]), mode="r"), [D.shape[1]])
    f, U = _spectrum(F @ adjoint(F))
    a, D = _transmit_modes(A, adjoint(U) @ D, max(_MOST_MODES // 4, 2 * streams))
    bounds = [_one_by_one(D, f, a, streams)]
    if balances := [f[k] / a[k] for k in range(streams) if f[k] and a[k]]:
        bounds += [values[:streams] for values in _as_one_product(D, f, a, balances)]
    # The floor keeps the logarithms finite, and can only raise the bound.
    log_products = np.log(np.maximum(bounds, 1e-100)).cumsum(axis=1).min(axis=0)
    return np.exp(2 * np.diff(log_products, prepend=0))


def _transmit_modes(A: Array, D: Array, exact: int) -> tuple[Array, Array]:
    """Few values a, largest first, that stand for those of A, and D in their singular vectors.

    Among equal singular values only the Nb directions that D sees matter, so the null space of A
    shrinks to Nb directions at no loss. The leading eigenvalues that the bounds take depend on the
    weak values only through D (x - a^2)^-1 D^H, which is convex in a^2. So sharing each weak
    value's column between the two nearest of a few levels can only raise them, and only slightly.
    """
    if len(A) + len(D) < A.shape[1]:
        R = _narrowed(np.vstack([A, D]))
        A, D = R[: len(A)], R[len(A) :]
    a, V = _spectrum(adjoint(A) @ A)
    D = D @ V
    if len(a) <= max(_MOST_MODES, exact + _POOLS * len(D)):
        return a, D
    levels = np.unique(a[exact] ** 2 * (1 - np.linspace(0, 1, _POOLS) ** 2))
    shares = (np.interp(a[exact:] ** 2, levels, unit) for unit in np.eye(len(levels))[::-1])
    pools = [_narrowed(D[:, exact:] * np.sqrt(share)) for share in shares]
    values = np.repeat(np.sqrt(levels[::-1]), len(D))
    return np.concatenate([a[:exact], values]), np.hstack([D[:, :exact], *pools])


def _narrowed(wide: Array) -> Array:
    """The square matrix L for which wide = L Q, where Q has orthonormal rows."""
    return adjoint(np.asarray(np.linalg.qr(adjoint(wide), mode="r")))


def _one_by_one(D: Array, f: Array, a: Array, count: int) -> Array:
    """A bound on each singular value, never looser than Weyl and Horn's sigma_i(D) + f_j a_k.

    f and a are the singular values of F and A, and D is written in their singular vectors. Without
    the j strongest of F and the k strongest of A, what remains of H has, for every c > 0,

        [[0, H], [H^H, 0]]  <=  N = [[c F F^H, D], [D^H, A^H A / c]],

    so eigenvalue i of N bounds singular value i + j + k of H, all counted from 0. Here
    c = a_k / f_j. Unlike Weyl's bound, this sees how the direct link lines up with the other.
    """
    sigma = np.full(count, np.inf)
    for j in range(min(count, _DEPTH)):
        for k in range(min(count, _DEPTH) - j):
            diagonal = np.concatenate([a[k] * _squared_over(f[j:]), f[j] * _squared_over(a[k:])])
            N = np.diag(diagonal).astype(complex)
            N[len(f) - j :, : len(f) - j] = adjoint(D[j:, k:])
            leading = np.linalg.eigvalsh(N, UPLO="L")[::-1][: count - j - k]
            sigma[j + k :] = np.minimum(sigma[j + k :], leading + 1e-15 * len(N) * leading[0])
    return sigma


def _as_one_product(D: Array, f: Array, a: Array, balances: list[float]) -> Iterator[Array]:
    """Values whose leading products bound those of H, by Horn's inequality.

    Any split D = L R gives H = [F, L] diag(Theta, I) [A; R], with a unitary matrix in the middle.
    This bound knows that Theta cannot spend the strongest modes on every stream at once.
    """
    U, d, Vh = np.linalg.svd(D, full_matrices=False)
    outgoing, incident = (U * d) @ adjoint(U), (adjoint(Vh) * d) @ Vh
    for balance in balances:
        left = _roots(np.linalg.eigvalsh(np.diag(f**2) + balance * outgoing))
        right = _roots(np.linalg.eigvalsh(np.diag(a**2) + incident / balance))
        yield left[: len(d)] * right[: len(d)]


def _spectrum(gram: Array) -> tuple[Array, Array]:
    """Singular values, largest first, and singular vectors of a matrix with this Gram matrix."""
    values, vectors = np.linalg.eigh(gram)
    return _roots(values), vectors[:, ::-1]


def _roots(eigenvalues: Array) -> Array:
    # Rounding may only raise a value: the bound has to hold for nearly singular links too.
    slack = 1e-15 * len(eigenvalues) * eigenvalues[-1]
    return np.sqrt(np.maximum(eigenvalues[::-1], 0) + slack)


def _squared_over(values: Array) -> Array:
    """values^2 / values[0], or zeros if all are zero."""
    return values**2 / values[0] if values[0] else values
