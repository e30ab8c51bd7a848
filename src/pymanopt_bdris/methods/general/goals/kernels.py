"""The cost of an aim and its limits, as kernels. `aim.py` and `limits.py` explain the terms."""

import math
from typing import NamedTuple

import numpy as np

from ...._linalg import Array
from ....kernels.compiler import kernel
from ....kernels.stacks import Reals


class Terms(NamedTuple):
    """An `Aim`'s numbers, for kernels. Updates change the arrays in place."""

    first: int  # where its entries begin among the quantities
    factors: Reals  # each entry times its factor is a term, or a part of the only term
    is_worst: bool
    may_fall: bool  # whether it gains by falling towards zero
    offset: float
    shares: Reals
    rho: Reals  # one number
    anchors: Reals  # NaN until the next evaluation sets them


class Penalties(NamedTuple):
    """One number for each limit, for kernels. Updates change the last three in place."""

    entries: Array  # among the quantities
    sides: Reals
    sizes: Reals
    edges: Reals  # asinh(bound / size)
    mu: Reals
    rho: Reals
    margins: Reals
    is_minimax: bool  # whether the multipliers add up to 1, so that the worst limit is minimised


@kernel
def limited_cost(terms: Terms, penalties: Penalties, quantities: Reals) -> tuple[float, Reals]:
    """The whole cost, and its slopes in the quantities."""
    (cost, slopes), (x, outside, pull) = (
        aim_cost(terms, quantities),
        limit_terms(penalties, quantities),
    )
    entries, sides, sizes, _, mu, rho, margins, _ = penalties
    for i in range(entries.size):
        moved = pull[i] - mu[i]
        cost += pull[i] * (outside[i] + margins[i]) - moved * moved / (2 * rho[i])
        slopes[entries[i]] += pull[i] * sides[i] / (sizes[i] * np.sqrt(1 + x[i] * x[i]))
    return cost, slopes


@kernel
def limit_terms(penalties: Penalties, quantities: Reals) -> tuple[Reals, Reals, Reals]:
    """Each limited entry over its size, how far outside it is, and its next multiplier."""
    entries, sides, sizes, edges, mu, rho, margins, is_minimax = penalties
    x, outside, pull = np.zeros(mu.size), np.zeros(mu.size), np.zeros(mu.size)
    for i in range(mu.size):
        x[i] = quantities[entries[i]] / sizes[i]
        outside[i] = sides[i] * (math.asinh(x[i]) - edges[i])
        wanted = mu[i] + rho[i] * (outside[i] + margins[i])
        pull[i] = 0.0 if wanted < 0 and not is_minimax else wanted  # A NaN refuses its step.
    return x, outside, on_simplex(pull) if is_minimax else pull


@kernel
def aim_cost(terms: Terms, quantities: Reals) -> tuple[float, Reals]:
    """The cost of the aim, and its slopes in all the quantities."""
    _, costs, by_term, shares = aim_terms(terms, quantities)
    cost, slopes = terms.offset, np.zeros(quantities.size)
    for i in range(shares.size):
        moved = shares[i] - terms.shares[i]
        cost += shares[i] * costs[i] - moved * moved / (2 * terms.rho[0])
    for j in range(terms.factors.size):
        i = j % shares.size
        slopes[terms.first + j] = shares[i] * by_term[i] * terms.factors[j]
    return cost, slopes


@kernel
def aim_terms(terms: Terms, quantities: Reals) -> tuple[Reals, Reals, Reals, Reals]:
    """The terms, their costs, the slopes of those, and the next shares."""
    count, anchors, shares = terms.shares.size, terms.anchors, terms.shares.copy()
    x, costs, slopes = np.zeros(count), np.zeros(count), np.zeros(count)
    for j in range(terms.factors.size):
        x[j % count] += terms.factors[j] * quantities[terms.first + j]
    for i in range(count):
        if math.isnan(anchors[i]):
            anchors[i] = x[i] / 2 if terms.may_fall and x[i] > 1 else -math.inf
        # Below its anchor a term goes on in a straight line, so that it cannot outrun the limits.
        bent = max(x[i], anchors[i])
        slopes[i] = 1 / np.sqrt(1 + bent * bent)
        costs[i] = math.asinh(bent) + slopes[i] * (x[i] - bent)
        shares[i] += terms.rho[0] * costs[i] if terms.is_worst else 0.0
    return x, costs, slopes, on_simplex(shares) if terms.is_worst else shares


@kernel
def on_simplex(x: Reals) -> Reals:
    """The nearest shares that are not negative and add up to 1, by Michelot's method."""
    top, level, kept, before = -math.inf, -math.inf, x.size + 1, x.size + 2
    for each in x:
        top = max(top, each)
    while 0 < kept < before:
        total, before, kept = -1.0, kept, 0
        for each in x:
            if each - top > level:
                total, kept = total + (each - top), kept + 1
        level = total / max(kept, 1)
    for i in range(x.size):
        x[i] = max(x[i] - top - level, 0.0)
    return x
