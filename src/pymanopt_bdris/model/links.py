"""The whitened links of a problem, and what follows from them alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._linalg import Array, adjoint
from .band import AnyChannels, Band, frequencies_for_varactors
from .cascade import Cascade, Cascaded
from .surface import Reflect, Surface, by_blocks, reflection

# The arrays that have an entry for each receiving antenna.
BY_ROW = ("D", "F", "leakage", "thermal")


class OneChannel(NamedTuple):
    """The arrays of a `Problem` without their first axis, for methods that take one channel."""

    A: Array
    D: Array
    F: Array
    leakage: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class WhitenedLinks:
    """The links in units of the noise: the receivers see Y = (D + F Theta A) W in unit noise.

    Every array has a first axis for the channels, and a single channel is a set of one. W is all
    that is sent, artificial noise included. It has unit norm, which in a band is the root mean
    square over the subcarriers.

    Estimation errors add noise. If they are i.i.d. and Theta is unitary, that noise is white: row k
    has the variance thermal[k] + (1 - thermal[k]) |W|^2 + leakage[k] |A W|^2. This is the paper's
    J_r, diagonalised.

    In a `cascade`, (I - Theta H_ii)^-1 Theta takes the place of Theta.
    """

    channels: AnyChannels
    power: float  # of all the Alices together
    noises: tuple[float, ...]  # in watts: at each Bob, and last at the Eves
    A: Array
    D: Array
    F: Array
    leakage: Array
    thermal: Array
    rows: Any = None  # the antennas of `channels` that are kept, unless all are
    listeners: tuple[str, ...] = ()  # the kinds of receiver whose rows follow the Eves'
    cascade: Cascade | None = None  # if waves pass between the surfaces

    @property
    def count(self) -> int:
        """The number of channels."""
        return len(self.A)

    @property
    def elements(self) -> int:
        """The number of elements, or with sectors of ports. `sectors.py` explains those."""
        return self.A.shape[1]

    @property
    def antennas(self) -> int:
        return self.A.shape[2]

    @property
    def sectors(self) -> int:
        return self.channels.sector_count

    @property
    def identity(self) -> Array:
        """A wave into each port, as a stack of one."""
        return np.eye(self.elements)[None]

    @cached_property
    def single(self) -> OneChannel:
        (A,), (D,), (F,), (leakage,) = self.A, self.D, self.F, self.leakage
        return OneChannel(A, D, F, leakage)

    @cached_property
    def gram(self) -> Array:
        """A^H A. For more antennas than `compact/idle.py` takes, it is A A^H if that is smaller."""
        A = self.A
        return A @ adjoint(A) if self.antennas > max(self.elements, 128) else adjoint(A) @ A

    def reflection(self, surface: Surface) -> Reflect:
        """The map from what reaches the elements from outside, to all that leaves them."""
        if not self.cascade:
            return reflection(surface, self.channels)
        if isinstance(self.channels, Band) and surface.is_dispersive:
            each = map(surface.at, frequencies_for_varactors(self.channels))
            return self.reflection_by(np.stack([Theta.blocks() for Theta in each]))
        return self.reflection_by(*(part.blocks() for part in surface.parts))

    def reflection_by(self, *stacks: Array) -> Reflect:
        """The `reflection` by these stacks of Theta's blocks. Autograd can follow it."""
        return Cascaded(self.cascade, stacks) if self.cascade else by_blocks(*stacks)
