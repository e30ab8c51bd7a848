"""The rates at a design of unit power: to report, and to differentiate.

`table.py` says what each receiver's rate on a message is. The message's rate is the least among the
Bobs who decode it. Its secrecy rate is that less the largest of the Eves', and at least 0.
"""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from .._linalg import Array
from .amplifier_noise import Amplified, with_noise_antennas
from .error_noise import drawn_signals, energy
from .network import Network, combined
from .problem import Problem
from .splitting import best_shares
from .surface import Reflect
from .table import as_lists, table_of
from .worst_case import Worst, worst_rates

# So many entries of Y are drawn at once, to bound the memory.
_AT_ONCE = 2**18


class _Totals(NamedTuple):
    secrecy_rate: float
    rate_bob: float
    rate_eve: float


class Rates(_Totals):
    """Rates in bits/s/Hz.

    `secrecy_rate` is the weighted sum or minimum of the Bobs' `secrecy_rates`. `rate_bob` adds up
    their own rates, and `rate_eve` the best Eve's rate on each of their messages. `rates_bob` and
    `rates_eve` have those terms. `advantage` is the secrecy rate, continued below zero so that it
    tells designs apart there too.

    For a band or a fading these are means, and `rates_by_channel` has each one's `secrecy_rate`.
    With an `outage`, each rate is a quantile of its own, and `sampling_error` is the standard error
    of `secrecy_rate`. With a `Bounded` error, `is_proved` says whether the rates are known to hold
    throughout the balls, or are the worst found.
    With rate splitting, each user's rates include his part of the common message, and
    `common_rates` has those parts. `surface_power` is what amplifiers send out, in watts.
    """

    secrecy_rates: tuple[float, ...]
    rates_bob: tuple[float, ...]
    rates_eve: tuple[float, ...]
    advantage: float
    rates_by_channel: Array
    common_rates: tuple[float, ...] = ()
    sampling_error: float = 0.0
    is_proved: bool | None = None
    surface_power: float = 0.0
    _worst: Mapping[str, Worst] = {}  # at each end that has balls
    _by_draw: Any  # the `secrecy_rate` on each draw and channel
    _amplified: Amplified | None = None
    _shares: tuple[float, ...] = ()  # the users' fractions of the common message


class Heard(NamedTuple):
    """All that the rates depend on. The waves of the amplifiers' noise are further columns."""

    problem: Problem
    Y: Array  # on the estimated links
    W: Array
    added: tuple[Array, ...]  # the noise of correlated errors
    amplified: Amplified | None = None


# A receiver's signal, with a first axis if it is drawn, and its noise covariance unless that is I.
Signal = tuple[Array, Array | None]
# From those two to log det(I + Y^H J^-1 Y).
_Capacity = Callable[[Array, Array | None], Any]


def rates(problem: Problem, W: Array, reflect: Reflect) -> Rates:
    """The rates, in a form that keeps its digits at any SNR."""
    heard = reflected(problem.uncertain_at("be"), W, reflect)
    if (problem := heard.problem).is_robust:
        found = _at_outage(heard) if problem.network.outage else _in_balls(heard)
    else:
        bob, by_eve = _message_rates(heard, _capacity)
        found = _combined(problem, bob, _mean_leaks(problem, by_eve))
    found.rates_by_channel = np.array(found.rates_by_channel, ndmin=1)
    if amplified := heard.amplified:
        found._amplified, found.surface_power = amplified, float(amplified.surface_power(W))
    return found


def _in_balls(heard: Heard) -> Rates:
    """The rates if each uncertain receiver has the worst channel in his ball."""
    problem, network = heard.problem, heard.problem.network
    bob, by_eve = _message_rates(heard._replace(problem=problem.nominal), _capacity)
    worst = {end: worst_rates(*heard[:4], end) for end in network.uncertain}
    each = {end: x.rates.T if problem.count > 1 else x.rates[0] for end, x in worst.items()}
    if "b" in each:
        bob = list(np.minimum.reduceat(each["b"], table_of(network, problem.streams).first[:-1]))
    leaks = list(each["e"]) if "e" in each else _mean_leaks(problem.nominal, by_eve)
    found = _combined(problem, bob, leaks)
    found.is_proved, found._worst = all(x.is_proved for x in worst.values()), worst
    return found


def _at_outage(heard: Heard) -> Rates:
    """The rates that hold on all but a share of the draws. Each is a quantile of its own."""
    problem = heard.problem
    outage, count = problem.network.outage, problem.csi.eve_draws
    is_drawn_anew = "b" in problem.network.uncertain or problem.csi.correlated
    parts = -(-count * heard.Y.size // _AT_ONCE) if is_drawn_anew else 1
    batches = []
    for part in range(parts):
        batch = -(-count // parts), problem.csi.draw_seed + 2 * part
        bob, by_eve = message_rates(problem.network, signals(*heard[:4], batch), _capacity)
        best = (reduce(np.maximum, each) if each else 0.0 for each in by_eve)
        batches.append(np.broadcast_arrays(*bob, *best))
    own, leaks = np.split(np.concatenate(batches, axis=1), 2)  # as [message, draw]
    # The share of the draws beyond a true quantile is off by so much.
    shares = (outage + (outage * (1 - outage) / count) ** 0.5 * np.array([0, -1, 1])).clip(0, 1)
    sure = list(np.quantile(own, outage, axis=1)), list(np.quantile(leaks, 1 - outage, axis=1))
    margins = np.quantile(own - leaks, shares, axis=1)
    found, low, high = (_combined(problem, *sure, list(each)) for each in margins)
    found.sampling_error = (high.secrecy_rate - low.secrecy_rate) / 2
    found._by_draw = objective_by_draw(problem.network, own - leaks, found._shares).clip(0)
    return found


def objective_by_draw(network: Network, margins: Array, shares: Any) -> Any:
    """The `secrecy_rate` in bits, from each message's rate less the best Eve's, for autograd.

    Where one rate decides it, it goes on below zero.
    """
    is_least = network.users == 1 or network.objective.startswith("min")
    secret = margins if is_least and network.access != "rsma" else anp.maximum(margins, 1e-100)
    each = _shared_out(secret, shares) if network.access == "rsma" else secret
    by_user = zip(network.weights, (x / math.log(2) for x in each), strict=True)
    if network.objective == "fairness" and not is_least:
        return math.prod(x ** (weight / sum(network.weights)) for weight, x in by_user)
    return reduce(anp.minimum if is_least else anp.add, (weight * x for weight, x in by_user))


def traced_rates(problem: Problem, W: Array, reflect: Reflect) -> Rates:
    """The rates in a form that autograd can differentiate."""
    bob, by_eve = _message_rates(heard := reflected(problem, W, reflect), traced_capacity)
    found = _combined(problem, bob, _mean_leaks(problem, by_eve))
    found.surface_power = heard.amplified.surface_power(W) if heard.amplified else 0.0
    return found


def log_ratio(problem: Problem, W: Array, reflect: Reflect) -> float:
    """R_e - R_b in nats, the logarithm of the paper's determinant ratio, for autograd."""
    return -math.log(2) * traced_rates(problem, W, reflect).advantage


def white_signals(problem: Problem, W: Array, reflect: Reflect) -> list[Array]:
    """What each receiver gets on a single channel, in white noise of unit variance."""
    return [_white(Y, J) for Y, J in signals(*reflected(problem, W, reflect)[:4])]


def white_noise(problem: Problem, W: Array) -> Array:
    """The variance on each row of each channel, as columns, unless the errors are correlated."""
    thermal, leakage = problem.thermal[..., None], problem.leakage[..., None]
    return thermal + (1 - thermal) * energy(W) + leakage * energy(problem.A @ W)


def signals(
    problem: Problem, Y: Array, W: Array, added: tuple[Array, ...], draws: tuple[int, ...] = ()
) -> list[Signal]:
    """Each receiver's part of Y with its noise. `added` is the noise that the surface adds.

    `draws` has the number and the seed of the errors that are drawn, if they are not the problem's.
    """
    csi, ends, J, drawn = problem.csi, problem.network.uncertain, None, None
    draws, among = draws or (csi.eve_draws, csi.draw_seed), problem.receivers[1]
    if "b" in ends:
        among = slice(0, among.stop)
        drawn = drawn_signals(problem.error_sources(added), W, among, *draws)
    elif csi.correlated:
        sources = problem.error_sources(added)
        J = sum((energy(x.signal(W)) * x.R for x in sources), np.eye(among.stop))
        drawn = drawn_signals(sources, W, among, *draws) if "e" in ends else None
    elif csi.errors:
        Y = Y * white_noise(problem, W) ** -0.5
        drawn = problem.eve_errors @ W if "e" in ends else None
    if problem.count == 1:  # Numbers are quicker than arrays of one number.
        Y, J, drawn = Y[0], J if J is None else J[0], drawn if drawn is None else drawn[:, 0]
    if J is None and drawn is None:
        return [(Y[..., rows, :], None) for rows in problem.network.rows]

    def received(rows: slice) -> Signal:
        if drawn is None or (first := rows.start - among.start) < 0:
            return Y[..., rows, :], J if J is None else J[..., rows, rows]
        return Y[..., rows, :] + drawn[..., first : rows.stop - among.start, :], None

    return list(map(received, problem.network.rows))


def row_rates(network: Network, heard: list[Signal], capacity: _Capacity) -> list[Any]:
    """The rate in each row of the network's table, in nats."""
    terms, rows, _ = as_lists(network, heard[0][0].shape[-1])

    def term(receiver: int, is_in: Array | bool) -> Any:
        Y, J = heard[receiver]
        return 0.0 if is_in is False else capacity(Y if is_in is True else Y * is_in, J)

    values = [term(*each) for each in terms]
    return [values[added] - values[taken] for added, taken in rows]


def message_rates(
    network: Network, heard: list[Signal], capacity: _Capacity
) -> tuple[list[Any], list[list[Any]]]:
    """For each message, in nats: its rate, and a list of the Eves' rates."""
    rates, eves = row_rates(network, heard, capacity), network.eves
    first = as_lists(network, heard[0][0].shape[-1])[2]
    own = [reduce(anp.minimum, rates[start:stop]) for start, stop in pairwise(first)]
    return own, [rates[first[-1] + m * eves :][:eves] for m in range(len(own))]


def traced_capacity(Y: Array, J: Array | None) -> Any:
    left, right = anp.conj(anp.swapaxes(Y, -1, -2)), Y if J is None else anp.linalg.solve(J, Y)
    gram = right @ left if Y.shape[-1] > 2 * Y.shape[-2] else left @ right  # Either will do.
    return anp.linalg.slogdet(np.eye(gram.shape[-1]) + gram)[1]


def _capacity(Y: Array, J: Array | None) -> Any:
    return _log_det(_white(Y, J)) if Y.ndim > 2 else float(_log_det(_white(Y, J)))


def _log_det(Y: Array) -> Any:
    """log det(I + Y^H Y). For one or two columns, a closed form takes a fifth of an SVD's time."""
    if min(Y.shape[-2:]) > 2:
        return np.log1p(np.linalg.svd(Y, compute_uv=False) ** 2).sum(-1)
    Y = Y if Y.shape[-2] < Y.shape[-1] else Y.mT
    first = np.vecdot(a := Y[..., 0, :], a).real
    if Y.shape[-2] == 1:
        return np.log1p(first)
    second = np.vecdot(b := Y[..., 1, :], b).real
    rest = b - a * (np.vecdot(a, b) / (first + 1e-300))[..., None]
    return np.log1p(first + second + first * np.vecdot(rest, rest).real)


def _white(Y: Array, J: Array | None) -> Array:
    return Y if J is None else np.linalg.solve(np.linalg.cholesky(J), Y)


def _message_rates(heard: Heard, capacity: _Capacity) -> tuple[list[Any], list[list[Any]]]:
    return message_rates(heard.problem.network, signals(*heard[:4]), capacity)


def reflected(problem: Problem, W: Array, reflect: Reflect) -> Heard:
    if problem.fixed:
        Y, reflect = problem.D @ W, problem.reflection(problem.fixed)
    else:
        Y = problem.D @ W + problem.F @ reflect(problem.A @ W)
    added = problem.noise_of(reflect)
    if not problem.amplifiers:
        return Heard(problem, Y, W, added)
    waves = (amplified := Amplified.among(added)).noise.shape[2]
    W = with_noise_antennas(W, waves) if problem.csi.correlated else W  # Only errors look at it.
    Y = anp.concatenate([Y, amplified.noise], axis=2)
    return Heard(problem.with_noise_antennas(waves), Y, W, added[: -len(amplified)], amplified)


def _mean_leaks(problem: Problem, by_eve: list[list[Any]]) -> list[Any]:
    """For each message, the best Eve's rate. If she is drawn, its mean."""
    best = [reduce(anp.maximum, each) if each else 0.0 for each in by_eve]
    return [anp.mean(each, axis=0) for each in best] if problem.csi.eve_draws else best


def _combined(problem: Problem, bob: list[Any], eves: list[Any], margins: Any = None) -> Rates:
    """The `Rates` that follow from each message's rates in nats, on one channel or on each.

    The `margins` are the secrecy rates, with their signs, unless they are the differences.
    """

    def in_bits(nats: Any) -> Any:
        mean = nats if problem.count == 1 else np.mean(nats)
        return (float(mean) if isinstance(mean, float) else mean) / math.log(2)

    def positive(rate: Any) -> Any:
        return (rate + abs(rate)) / 2

    network = problem.network
    shares: tuple[float, ...] = ()
    margins = margins or [own - eve for own, eve in zip(bob, eves, strict=True)]
    secret, common = list(map(positive, margins)), in_bits(positive(margins[-1]))
    if network.access == "rsma":
        named = {"secrecy_rates": secret, "rates_bob": bob, "rates_eve": eves}
        means = {name: np.array(list(map(in_bits, each))) for name, each in named.items()}
        shares = tuple(best_shares(problem, means).tolist())
        secret, bob, eves, margins = (_shared_out(x, shares) for x in (secret, bob, eves, margins))
    weighted = [weight * margin for weight, margin in zip(network.weights, margins, strict=True)]
    signed = reduce(anp.minimum if network.takes_minimum else anp.maximum, weighted)
    counted = (weight * rate for weight, rate in zip(network.weights, secret, strict=True))
    by_channel: Any = reduce(anp.minimum, counted) if network.takes_minimum else sum(counted)
    secrecy_rates, total = tuple(map(in_bits, secret)), in_bits(by_channel)
    if network.objective not in ("sum", "min"):  # These combine the means.
        total = combined(anp.array(secrecy_rates), network.weights, network.objective)
        signed = reduce(anp.minimum, weighted)
    rates_bob, rates_eve = tuple(map(in_bits, bob)), tuple(map(in_bits, eves))
    found = Rates(total, sum(rates_bob), sum(rates_eve))
    found.secrecy_rates, found.rates_bob, found.rates_eve = secrecy_rates, rates_bob, rates_eve
    found.advantage = total if total > 0 else in_bits(signed)
    found.rates_by_channel = found._by_draw = by_channel / math.log(2)
    found._shares, found.common_rates = shares, tuple(share * common for share in shares)
    return found


def _shared_out(by_message: Any, shares: Any) -> list[Any]:
    """Each user's own message's rate, and his share of the last one's."""
    return [own + share * by_message[-1] for own, share in zip(by_message, shares, strict=False)]
