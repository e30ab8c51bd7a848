"""When a design for sectors needs the exact model of the channel errors, which is slow."""

from dataclasses import replace

import numpy as np

from .._linalg import complex_normal
from ..methods.run import Design
from ..model.surface import Surface
from ..model.wiretap import Wiretap
from ..model.wiretaps import Wiretaps
from .starts import Scored, score

# A step costs the cube of a block's order, and there may be hundreds.
_MOST_PORTS = 256
# Where the errors through the surface move the rates by less than this share, little is gained.
_FELT = 0.1


def needs_exact_errors(wiretap: Wiretap, rough: Scored) -> bool:
    """The true noise lies between that of a sector with all the energy, and of one with none.

    `rough` has its rates for the first of these, as `wiretap.uncorrelated()` gives them.
    """
    if isinstance(wiretap, Wiretaps) or wiretap.elements > _MOST_PORTS:
        return False
    if wiretap.has_kronecker:
        return True
    unlit = replace(wiretap, errors=wiretap.direct_errors).uncorrelated()
    lit, dark = rough.rates, score(unlit, rough.run).rates
    moved = abs(dark.rate_bob - lit.rate_bob) + abs(dark.rate_eve - lit.rate_eve)
    return moved > _FELT * lit.secrecy_rate


def nudged(design: Design, seed: int) -> Design:
    """Less energy in a sector may gain, but not to first order while that sector has it all."""
    blocks = design.surface.blocks()
    noise = complex_normal(blocks.shape, np.random.default_rng(seed)) / blocks.shape[-1] ** 0.5
    return Design(design.W, Surface.from_blocks(blocks + 0.05 * noise))
