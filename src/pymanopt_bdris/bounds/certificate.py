"""Certificates: the best of several proofs, with the multipliers that let anyone check it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._display import counted, html_table
from .._linalg import Array
from .covariance import best_plane
from .pencil import Pencil
from .streams import BoundSearch, StreamBound, searches

# A design this close to a bound, in bits, counts as optimal.
OPTIMAL = 1e-4
# No further proof is tried for a gap below this.
CLOSED = 1e-5
PLAIN = "singular values"
_STEPS = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Certificate:
    """A proven limit on every design for one problem. docs/certificates.md shows how to check it.

    Attributes:
        upper_bound: the secrecy rate that no design exceeds, in bits/s/Hz.
        streams: the most streams, for each Bob, of the designs that it holds for.
        bobs: how many Bobs there are.
        gap: how far the certified design is below it.
        proof: "one stream", "first stream", "each stream", "covariance" or "singular values".
        gamma: with `mu`, shows that no single stream carries more than log2 gamma. Both are None
            where only the singular values were used.
        mu: a multiplier for each group.
        gammas: with the rows of `mus`, the further multipliers of a proof for several streams.
        mus: those inequalities x groups.
        combiner: Nb x (Nb + Ne), for the proof by covariance.
        eve: the Eve whom the proof accounts for, counted from 0, or None.
        improved: a better `Result` that was found on the way, or None.
    """

    upper_bound: float
    proof: str
    gap: float = math.inf
    gamma: float | None = None
    mu: Array | None = None
    gammas: Array = field(default_factory=lambda: np.zeros(0))
    mus: Array = field(default_factory=lambda: np.zeros((0, 0)))
    combiner: Array | None = None
    eve: int | None = None
    improved: Any = None
    streams: int | None = None
    bobs: int = 1

    @property
    def optimal(self) -> bool:
        """Whether no design with up to `streams` streams gains more than 1e-4 bit."""
        return self.gap <= OPTIMAL

    @property
    def verdict(self) -> str:
        scope = with_streams(self.streams, self.bobs)
        if self.optimal:
            return f"A global optimum{scope}, to within {max(self.gap, 1e-12):.0e} bit."
        if self.upper_bound == math.inf:
            return "No bound is known for this problem."
        return f"No design{scope} can gain more than {self.gap:.3g} bits/s/Hz."

    def __repr__(self) -> str:
        figures = f"upper_bound={self.upper_bound:.6f}, gap={self.gap:.2g}, streams={self.streams}"
        return f"Certificate({figures}, proof={self.proof!r})"

    def _repr_html_(self) -> str:
        bound = f"{self.upper_bound:.6f} bits/s/Hz"
        limit = f"No design{with_streams(self.streams, self.bobs)} exceeds"
        return html_table(self.verdict, [(limit, bound), ("Proof", self.proof)])


def with_streams(most: int | None, bobs: int = 1) -> str:
    """The designs that a bound holds for, to follow "no design"."""
    if most is None:
        return ""
    return f" with {'up to ' * (most > 1)}{counted(most, 'stream')}{' per Bob' * (bobs > 1)}"


class Proof(NamedTuple):
    """A bound in bits, and what it needs beyond the one-stream multipliers."""

    bits: float
    name: str
    further: Sequence[tuple[float, Array]] = ()
    combiner: Array | None = None


def for_streams(
    pencil: Pencil, first: StreamBound, streams: int, reached: float, best: Proof
) -> Proof:
    """The lowest of `best` and the proofs for several streams. Some design has `reached` bits."""

    def closed_by(proof: Proof) -> bool:
        nonlocal best
        best = proof if proof.bits < best.bits else best
        return best.bits - reached < CLOSED

    if any(map(closed_by, _first_stream(pencil, first, streams))):
        return best
    # Without Eve, the proof stream by stream is never the tighter.
    if len(pencil.D) > pencil.bob and closed_by(_each_stream(pencil, first, streams, best.bits)):
        return best
    if plane := best_plane(pencil, first.mu, best.bits):
        closed_by(Proof(plane.bits, "covariance", [(1 + plane.nu, plane.mu)], plane.combiner))
    return best


def _first_stream(pencil: Pencil, first: StreamBound, streams: int) -> Iterator[Proof]:
    """Ever better proofs, as the bounds on Bob's modes are improved one by one."""
    alone = pencil.without_eve()
    modes = [searches(alone, first, index) for index in range(streams)]
    for search in (None, *(each for mode in reversed(modes) for each in mode)):
        if search:
            search.improve(math.inf, _STEPS)
        if len(further := _least(modes)) == streams:
            bits = after_first_stream(first.gamma, [gamma - 1 for gamma, _ in further])
            yield Proof(bits, "first stream", further)


def _each_stream(pencil: Pencil, first: StreamBound, streams: int, useful: float) -> Proof:
    bits, later = math.log2(first.gamma), []
    for index in range(1, streams):
        if bits >= useful:
            return Proof(math.inf, "each stream")
        later.append(searches(pencil, first, index))
        for search in later[-1]:
            search.improve(useful - bits, _STEPS)
        bits += min(search.bits for search in later[-1])
    return Proof(bits, "each stream", [(first.gamma, first.mu), *_least(later)])


def _least(streams: list[list[BoundSearch]]) -> list[tuple[float, Array]]:
    limits = (min(each, key=lambda search: search.bits).best for each in streams)
    return [(limit.gamma, limit.mu) for limit in limits if limit]


def after_first_stream(gamma: float, gains: Sequence[float]) -> float:
    """The most bits, if `gains` bound Bob's modes and `gamma` bounds any single stream.

    At the power p, the first stream carries at most log((1 + p b) / (1 + p e)), and the others are
    water-filled without Eve. The value is the dual's, so it is a bound at any price of power.
    """
    b, *others = gains
    e = min(max((1 + b) / gamma * (1 - 1e-15) - 1, 0.0), b)

    def powers(price: float) -> list[float]:
        excess = max((b - e) / price - 1, 0.0)  # (1 + p b) (1 + p e) - 1 at the best p
        p = 2 * excess / (b + e + math.sqrt((b + e) ** 2 + 4 * b * e * excess)) if excess else 0.0
        return [p, *(1 / price - 1 / gain if gain > price else 0.0 for gain in others)]

    low, high = 1e-30, len(gains) + 1.0
    for _ in range(60):
        price = math.sqrt(low * high)
        low, high = (price, high) if sum(powers(price)) > 1 else (low, price)
    shares = powers(high)
    nats = sum(math.log1p(p * gain) for p, gain in zip(shares, gains, strict=True))
    nats += high * (1 - sum(shares)) - math.log1p(shares[0] * e)
    return nats / math.log(2) + 1e-12
