"""Trying every state of every part of a circuit, each for the cost of one small determinant.

Changing a part by d changes K = (y + Z0 N)^-1 by c (K u)(K u)^T, with c = -d / (1 + d u^T K u). So
the received Y = D W + F K X changes by the rank one c (F K u)(u^T K X).
"""

import numpy as np

from ...kernels.columns import add_column
from ...kernels.compiler import inlined, kernel
from ...kernels.stacks import Reals, Stack, complex_multiply, log, square, times, zeros
from ..objective import RateObjective, combined
from ..rate_kernel import Indices, columns_in

Scratch = tuple[Stack, Indices, Reals, Reals, Reals]


@kernel
def switch(
    goal: RateObjective,
    rows: Stack,
    Y: Stack,
    ports: Indices,
    states: Stack,
    chosen: Indices,
    jitter: Reals,
) -> tuple[int, float]:
    """Give each part in turn the state with the least cost plus `luck[part, state]`.

    Column m of `rows` holds row m of [K, (F K)^T, K X]. It, Y and `chosen` are kept up to date.
    Returns how many parts changed, and by how much their best other states differed in all.
    """
    order, columns = rows.shape[0], Y.shape[0]
    v, trial, gram = zeros(1, 1, rows.shape[2]), zeros(*Y.shape), zeros(columns, 1, columns)
    terms, rates = np.zeros(len(goal.table.terms)), np.zeros(len(goal.table.rows))
    scratch = gram, np.zeros(columns, np.int64), terms, rates, np.zeros(goal.weights.size)
    cost, changes, spread = cost_of(goal, Y, scratch), 0, 0.0
    for part in range(chosen.size):
        i, j, present = ports[part, 0], ports[part, 1], chosen[part]
        for m in range(rows.shape[2]):
            v[0, 0, m] = rows[i, 0, m] - rows[j, 0, m] if i != j else rows[i, 0, m]
        impedance = v[0, 0, i] - v[0, 0, j] if i != j else v[0, 0, i]
        before, least, nearest, factor = cost, cost + jitter[part, present], np.inf, 0j
        for state in range(states.size):
            if state == present:
                continue
            change = states[0, 0, state] - states[0, 0, present]
            loaded = 1 + complex_multiply(change, impedance)
            c = times(-1 / np.float64(square(loaded)), complex_multiply(change, loaded.conjugate()))
            moved(trial, Y, c, v, order)
            other = cost_of(goal, trial, scratch)
            nearest = min(nearest, abs(other - before))
            if other + jitter[part, state] < least:
                least, cost, factor, chosen[part] = other + jitter[part, state], other, c, state
        spread += nearest
        if chosen[part] != present:
            changes += 1
            moved(Y, Y, factor, v, order)
            for m in range(order):
                add_column(rows, m, complex_multiply(factor, v[0, 0, m]), v, 0, 0)
    return changes, spread


@kernel
def moved(out: Stack, Y: Stack, c: complex, v: Stack, order: int) -> None:
    columns, _, height = Y.shape
    for s in range(columns):
        sent = complex_multiply(c, v[0, 0, order + height + s])
        for k in range(height):
            out[s, 0, k] = Y[s, 0, k] + complex_multiply(v[0, 0, order + k], sent)


@kernel
def cost_of(goal: RateObjective, Y: Stack, scratch: Scratch) -> float:
    """The value of `secrecy_cost`, found without its gradient and without allocating."""
    (gram, used, terms, rates, margins), table = scratch, goal.table
    for t in range(terms.size):
        rows = goal.edges[table.terms[t, 0]], goal.edges[table.terms[t, 0] + 1]
        terms[t] = _log_det(Y, rows, used, columns_in(table, table.terms[t, 1], used), gram)
    for row in range(rates.size):
        rates[row] = terms[table.rows[row, 0]] - terms[table.rows[row, 1]]
    return -combined(goal, rates, margins)


@inlined
def _log_det(Y: Stack, rows: tuple[int, int], used: Indices, width: int, L: Stack) -> float:
    """log det(I + Y^H Y) for some rows and the first `width` of the `used` columns."""
    determinant = 1.0
    for s in range(width):
        for t in range(s + 1):
            entry = 0j
            for k in range(rows[0], rows[1]):
                entry += complex_multiply(Y[used[s], 0, k], Y[used[t], 0, k].conjugate())
            for m in range(t):
                entry -= complex_multiply(L[s, 0, m], L[t, 0, m].conjugate())
            if t < s:
                L[s, 0, t] = entry * L[t, 0, t].real
            else:  # The pivot is at least 1, whatever rounding says. Its root is kept inverted.
                pivot = 1 + max(entry.real, 0.0)
                determinant, L[s, 0, s] = determinant * pivot, 1 / np.sqrt(pivot)
    return log(determinant) if width else 0.0
