"""Telling the units of a cost or a constraint, so that an optimizer's tolerances hold in any."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._linalg import Array

# A function whose slope lies in this range is left as it is.
_USUAL = 0.1, 100.0
# The lengths of the trial steps, and the number of directions that are tried.
_LONG, _SHORT, _DIRECTIONS = 0.3, 3e-5, 8


def unit_of(function: Callable[[Any], Any], manifold: Manifold, point: Any) -> Array:
    """For each entry of the function, its slope near the point, or 1 if that is usual.

    The slope is that of secants in random directions, so it is not zero at a stationary point.
    """
    state = np.random.get_state()  # Pymanopt draws from NumPy's global generator.
    try:
        np.random.seed(0)
        directions = [manifold.random_tangent_vector(point) for _ in range(_DIRECTIONS)]
        here = np.asarray(function(point))
        with np.errstate(all="ignore"):
            far, near = (
                np.linalg.norm(
                    [function(manifold.retraction(point, length * v)) - here for v in directions],
                    axis=0,
                )
                for length in (_LONG, _SHORT)
            )
    except NotImplementedError:  # A manifold of the user's own need not draw directions.
        return np.ones(np.shape(function(point)))
    finally:
        np.random.set_state(state)
    slope = far / _LONG * (manifold.dim / _DIRECTIONS) ** 0.5
    # Rounding error does not shrink with the step, and tells nothing of the units.
    is_telling = np.isfinite(slope) & (near < 0.01 * far)
    return np.where(is_telling & ((slope < _USUAL[0]) | (slope > _USUAL[1])), slope, 1.0)
