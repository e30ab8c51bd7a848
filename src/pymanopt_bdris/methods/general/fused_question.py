"""The usual parts for a question as one kernel: a `FusedSurface`, a `CappedBeamformer` with
built-in quantities in white noise, and a `LimitedGoal`. The formulas are those of the parts.
"""

import math
from typing import NamedTuple

import numpy as np

from ..fast.compiler import kernel
from ..fast.goal import Goal
from ..fast.stacks import (
    Reals,
    Stack,
    above,
    add,
    adjoint,
    adjoint_product,
    identity,
    inner,
    product,
    rows,
    scaled,
)
from .aim import Terms
from .fused import FusedSurface, fused_surface, invert, pack, response, surface_gradient, unpacked
from .kernels import message_rates, signal_slopes
from .limits import LimitedGoal, Penalties, limited_cost
from .powers import Meter, built_in, built_in_slopes
from .tracking import CappedBeamformer, Tracking


class FusedQuestion(NamedTuple):
    surface: FusedSurface
    tracking: Tracking
    meter: Meter
    goal: Goal
    terms: Terms
    penalties: Penalties


def fused_question(surface: object, beamformer: object, goal: object) -> FusedQuestion | None:
    """None unless these parts have a compiled form."""
    if not (isinstance(beamformer, CappedBeamformer) and isinstance(goal, LimitedGoal)):
        return None
    if not (compact := beamformer.compact()) or not (part := fused_surface(surface, compact[0])):
        return None
    return FusedQuestion(part, *compact[1:], goal.stage.goal, goal.aim.terms, goal.penalties)


@kernel
def question_cost(parts: FusedQuestion, unknowns: Reals) -> tuple[float, Reals, Reals]:
    """The cost, its gradient and the quantities."""
    surface, (W, soften, P, G0, mixed, ceiling, backoff), meter, goal, terms, penalties = parts
    (H, K, V), gradient = response(surface, unknowns), np.zeros(unknowns.size)
    (columns, count, _), first, mixing = W.shape, goal.edges[-1], K.size + 2 * W.size
    moved = add(product(soften, unpacked(unknowns, K.size, W)), 1.0, W)
    mixture = identity(columns, count)
    for i in range(len(mixed)):
        mixture[mixed[i, 2], mixed[i, 0], mixed[i, 1]] += complex(
            unknowns[mixing + 2 * i], unknowns[mixing + 2 * i + 1]
        )
    W0, G = product(moved, mixture), product(P, H)
    kept_as_it_was, filters = product(G0, W0), _filters(G)
    missed = add(scaled(1.0, kept_as_it_was), -1.0, product(G, W0))
    free = add(adjoint_product(filters, missed), 1.0, W0)
    backoff += unknowns[-1]
    shrink = ceiling / math.cosh(backoff) * np.sqrt(count / inner(free, free))
    sent = scaled(shrink, free)
    Y = product(H, sent)
    (rates, gradients), probed = message_rates(goal, rows(Y, 0, first)), rows(Y, first, Y.shape[2])
    found = built_in(meter, goal, rates, sent, probed)
    cost, slopes = limited_cost(terms, penalties, found[0])

    in_rates, dW, in_probed = built_in_slopes(meter, goal, found, sent, probed, slopes)
    dY = above(signal_slopes(goal, gradients, in_rates), in_probed)
    along = inner(sent, add(dW, 1.0, adjoint_product(H, dY)))
    gradient[-1] = -along * math.tanh(backoff)
    dW = scaled(shrink, add(dW, -along / inner(sent, sent), sent))
    pulled = product(filters, dW)
    kept = add(dW, -1.0, adjoint_product(G, pulled))
    missed = add(kept_as_it_was, -1.0, product(G, free))
    dG = add(product(missed, adjoint(kept)), -1.0, product(pulled, adjoint(free)))
    dH = add(product(dY, adjoint(sent)), 1.0, adjoint_product(P, dG))
    surface_gradient(surface, K, V, product(dH, adjoint(surface.a)), gradient)
    dW0 = add(kept, 1.0, adjoint_product(G0, pulled))
    pack(product(soften, product(dW0, adjoint(mixture))), gradient, K.size)
    in_mixture = adjoint_product(moved, dW0)
    for i in range(len(mixed)):
        slope = in_mixture[mixed[i, 2], mixed[i, 0], mixed[i, 1]]
        gradient[mixing + 2 * i], gradient[mixing + 2 * i + 1] = slope.real, slope.imag
    return cost, gradient, found[0]


@kernel
def _filters(G: Stack) -> Stack:
    """(I + G G^H)^-1 G, through the smaller of the two inverses that give it."""
    is_tall = G.shape[2] > len(G)
    tall = G if is_tall else adjoint(G)
    inverse = invert(add(adjoint_product(tall, tall), 1.0, identity(len(tall), G.shape[1])))
    return product(G, inverse) if is_tall else product(inverse, G)
