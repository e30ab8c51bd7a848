"""A stacked intelligent metasurface: parallel layers, close in front of Alice's antennas."""

from functools import lru_cache

import numpy as np

from .._linalg import Array
from .arrays import Grid

# In wavelengths. Nearer layers, sampled at their elements alone, would seem to amplify.
NEAREST_LAYERS = 0.5
# An element catches the waves on a square of its spacing, but of at most this many wavelengths.
_WIDEST = 0.5


@lru_cache(maxsize=4)
def diffraction(sender: Grid, layer: Grid, gap: float, scales: tuple[float, ...] = ()) -> Array:
    """The link to a layer from a parallel array that is `gap` wavelengths behind it.

    This is the Rayleigh-Sommerfeld formula, as An and others use it for a stack. Its phase lags
    with the distance, as in every link of a scenario. With `scales`, which are frequencies over
    the carrier's, it has a first axis for them.
    """
    across = layer.offsets(0.0)[:, None] - sender.offsets(0.0)
    distance = np.sqrt((across**2).sum(axis=2) + gap**2)
    frequency = np.reshape(scales, (-1, 1, 1)) if scales else 1.0
    slant = min(layer.spacing, _WIDEST) ** 2 * gap / distance**2
    wave = np.exp(-2j * np.pi * frequency * distance)
    link = slant * (1 / (2 * np.pi * distance) + 1j * frequency) * wave
    link.setflags(write=False)
    return link
