"""The rates at a design of unit power: to report, and to differentiate.

Write L(r, S) = log2 det(I + Y_rS Y_rS^H) for receiver r's rows and the columns S of what is sent.
Receiver r's rate on Bob k's message is L(r, all) - L(r, all but k's). Bob k's secrecy rate is his
own rate less the largest of the Eves', and at least 0.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from .._linalg import Array
from .estimation import energy, error_covariances
from .surface import Reflect
from .wiretap import Wiretap
from .wiretaps import Wiretaps


class _Totals(NamedTuple):
    secrecy_rate: float
    rate_bob: float
    rate_eve: float


class Rates(_Totals):
    """Rates in bits/s/Hz.

    `secrecy_rate` is the weighted sum or minimum of the Bobs' `secrecy_rates`. `rate_bob` adds up
    their own rates, and `rate_eve` the best Eve's rate on each of their messages. `advantage` is
    the secrecy rate, continued below zero so that it tells designs apart there too.

    For a band or a fading these are means, and `rates_by_channel` has each one's `secrecy_rate`.
    """

    secrecy_rates: tuple[float, ...]
    advantage: float
    rates_by_channel: Array


# A receiver's signal, with a first axis if she is drawn, and its noise covariance unless that is I.
_Signal = tuple[Array, Array | None]


def rates(wiretap: Wiretap, W: Array, reflect: Reflect) -> Rates:
    """The rates, in a form that keeps its digits at any SNR."""

    def capacity(Y: Array, J: Array | None) -> Any:
        return _log_det(_white(Y, J)) / math.log(2)

    def largest(values: list[Any]) -> Any:
        return values[0] if len(values) == 1 else np.max(values, axis=0)

    def messages(problem: Wiretap, sent: Array, reflect: Reflect) -> tuple[list[Any], list[Any]]:
        return _message_rates(problem, _received(problem, sent, reflect), capacity, largest)

    if isinstance(wiretap, Wiretaps) and wiretap.correlated:
        each = [messages(wiretap[n], W[n], partial(reflect, n=n)) for n in range(len(W))]
        return _means(wiretap, *np.moveaxis(np.array(each), 0, -1))
    bob, eve = messages(wiretap, W, reflect)
    if W.ndim == 3:
        leaked = np.broadcast_to(np.transpose(eve), (len(W), len(eve))).T
        return _means(wiretap, np.array(bob), leaked)
    found = _combined(wiretap, list(map(float, bob)), list(map(float, eve)), max)
    found.rates_by_channel = np.array([found.secrecy_rate])
    return found


def traced_rates(
    wiretap: Wiretap,
    W: Array,
    reflect: Reflect,
    any_power: bool = False,
    sharpness: float = math.inf,
) -> Rates:
    """The rates in a form that autograd can differentiate.

    With `any_power`, |W| need not be 1. A finite `sharpness`, per bit, rounds the kinks off.
    """

    def capacity(Y: Array, J: Array | None) -> Any:
        gram = anp.conj(anp.swapaxes(Y, -1, -2)) @ (Y if J is None else anp.linalg.solve(J, Y))
        return anp.linalg.slogdet(np.eye(Y.shape[-1]) + gram)[1] / math.log(2)

    def largest(values: list[Any]) -> Any:
        if len(values) == 1:
            return values[0]
        top = anp.max(stacked := anp.stack(values), axis=0)
        if sharpness == math.inf:
            return top
        return top + anp.log(anp.sum(anp.exp(sharpness * (stacked - top)), axis=0)) / sharpness

    signals = _received(wiretap, W, reflect, any_power)
    return _combined(wiretap, *_message_rates(wiretap, signals, capacity, largest), largest)


def log_ratio(wiretap: Wiretap, W: Array, reflect: Reflect) -> float:
    """R_e - R_b in nats, the logarithm of the paper's determinant ratio, for autograd."""
    return -math.log(2) * traced_rates(wiretap, W, reflect).advantage


def white_signals(wiretap: Wiretap, W: Array, reflect: Reflect) -> list[Array]:
    """What each receiver gets, in white noise of unit variance."""
    return [_white(Y, J) for Y, J in _received(wiretap, W, reflect)]


def noise_of_each(wiretap: Wiretap, W: Array) -> Array:
    """The noise on each row of each channel, as columns. Estimation errors add theirs with W."""
    pairs = W, wiretap.gram_times(W)
    sent, incident = ((W.conj() * each).real.sum(axis=(-2, -1)) for each in pairs)
    added = (1 - wiretap.thermal) * sent[..., None] + wiretap.leakage * incident[..., None]
    return (wiretap.thermal + added)[..., None]


def _log_det(Y: Array) -> Any:
    """log det(I + Y^H Y). For one or two columns, a closed form takes a fifth of an SVD's time."""
    if Y.ndim > 2 or min(Y.shape) > 2:
        return np.log1p(np.linalg.svd(Y, compute_uv=False) ** 2).sum(-1)
    if min(Y.shape) == 1:
        return math.log1p(np.vdot(Y, Y).real)
    a, b = Y if len(Y) == 2 else Y.T
    first, second = float(np.vdot(a, a).real), float(np.vdot(b, b).real)
    rest = b - a * (np.vdot(a, b) / first) if first > 1e-300 and second else b
    return math.log1p(first + second + first * np.vdot(rest, rest).real)


def _white(Y: Array, J: Array | None) -> Array:
    return Y if J is None else np.linalg.solve(np.linalg.cholesky(J), Y)


def _received(
    wiretap: Wiretap, W: Array, reflect: Reflect, any_power: bool = False
) -> list[_Signal]:
    X, network = wiretap.A @ W, wiretap.network
    Y = wiretap.D @ W if wiretap.fixed else wiretap.D @ W + wiretap.F @ reflect(X)
    if wiretap.errors and W.ndim == 3:
        Y = Y * noise_of_each(wiretap, W) ** -0.5
    elif wiretap.errors and not wiretap.correlated:
        floor = wiretap.thermal + (1 - wiretap.thermal) * energy(W) if any_power else 1
        Y = Y / anp.sqrt(floor + wiretap.leakage * energy(X))[:, None]
    if not wiretap.correlated and wiretap.eve_errors is None:
        return [(Y[..., rows, :], None) for rows in network.rows]

    if wiretap.correlated:
        covariances = error_covariances(
            wiretap.channels, wiretap.errors, W, wiretap.fixed or reflect
        )
    signals: list[_Signal] = []
    for number, rows in enumerate(network.rows):
        is_eve = number >= network.bobs
        own = slice(rows.start - is_eve * wiretap.bob_rows, rows.stop - is_eve * wiretap.bob_rows)
        if wiretap.eve_errors is not None:
            signals.append((Y[rows] + wiretap.eve_errors[:, own] @ W if is_eve else Y[rows], None))
        else:
            J = covariances[is_eve][own, own] * (wiretap.power / wiretap.noises[is_eve])
            signals.append((Y[rows], np.eye(len(J)) + J))
    return signals


def _message_rates(
    wiretap: Wiretap,
    signals: list[_Signal],
    capacity: Callable[[Array, Array | None], Any],
    largest: Callable[[list[Any]], Any],
) -> tuple[list[Any], list[Any]]:
    """For each message, its Bob's rate and the best Eve's, the latter averaged over her draws."""
    whole, bobs = [capacity(*signal) for signal in signals], wiretap.network.bobs
    streams = wiretap.network.streams_in(columns := signals[0][0].shape[-1])

    def rate(receiver: int, message: int) -> Any:
        if columns == streams:
            return whole[receiver]
        Y, J = signals[receiver]
        others = np.arange(columns) // streams != message
        return whole[receiver] - capacity(Y * others, J)

    def leaked(message: int) -> Any:
        if bobs == len(signals):
            return 0.0
        best = largest([rate(eve, message) for eve in range(bobs, len(signals))])
        return best if wiretap.eve_errors is None else anp.mean(best)

    return [rate(k, k) for k in range(bobs)], [leaked(k) for k in range(bobs)]


def _combined(
    wiretap: Wiretap, bob: list[Any], eve: list[Any], largest: Callable[[list[Any]], Any]
) -> Rates:
    margins, weights = [b - e for b, e in zip(bob, eve, strict=True)], wiretap.network.weights
    weighted = [weight * margin for weight, margin in zip(weights, margins, strict=True)]
    if wiretap.network.objective == "min":
        advantage = -largest([-value for value in weighted])
    else:
        positive = [value for value in weighted if value > 0]
        advantage = sum(positive) if positive else max(weighted)
    combined = Rates(max(0.0, advantage), sum(bob), sum(eve))
    combined.secrecy_rates = tuple(max(0.0, margin) for margin in margins)
    combined.advantage = advantage
    return combined


def _means(wiretap: Wiretap, bob: Array, eve: Array) -> Rates:
    """From arrays of messages x channels. Each channel's rate is at least 0."""
    weighted = np.array(wiretap.network.weights)[:, None] * (bob - eve)
    is_sum = wiretap.network.objective == "sum"
    margins = weighted.max(axis=0) if is_sum else weighted.min(axis=0)
    by_channel = np.maximum(weighted, 0).sum(axis=0) if is_sum else np.maximum(margins, 0)
    means = Rates(*(float(each.mean()) for each in (by_channel, bob.sum(axis=0), eve.sum(axis=0))))
    means.secrecy_rates = tuple(np.maximum(bob - eve, 0).mean(axis=1).tolist())
    means.advantage = means.secrecy_rate or float(margins.mean())
    means.rates_by_channel = by_channel
    return means
