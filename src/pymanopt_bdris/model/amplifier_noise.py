"""What an active surface adds to the signals, and the power that it sends. Autograd can follow it.

Its noise masks a message just as artificial noise does. So the rates treat each independent wave
of it as one more antenna at Alice, which sends a column of its own at unit power.
"""

from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from .._linalg import Array, adjoint, norm
from .error_noise import ErrorNoise, energy, gram, heard_apart, square_root
from .surface import Reflect, noise_inputs

# This is added to the Gram matrix of unit rows, which may be more than their rank.
LEAST_GRAM = 1e-13


class Amplified(NamedTuple):
    """What depends on Theta, beside the channels."""

    noise: Array  # [channel, row, wave]: as it is heard, over the thermal noise
    signal_power: Array  # [channel, antenna, antenna]: the form in W that gives it, in watts
    noise_power: Array  # in watts

    @classmethod
    def among(cls, noise: tuple[Array, ...]) -> "Amplified":
        """The last entries of what `Problem.noise_of` gives."""
        return cls(*noise[-len(cls._fields) :])

    def surface_power(self, W: Array) -> Any:
        return anp.sum(anp.real(anp.conj(W) * (self.signal_power @ W))) + self.noise_power


class AmplifierNoise(NamedTuple):
    """The links to and from the surface, in units in which its noise has the variance 1."""

    A: Array
    F: Array
    ports: int  # the first so many are active
    block: int  # the order of Theta's blocks
    variance: float  # of the noise, in watts

    def quiet_gain(self, rows: int) -> float:
        """The power gain at which they double the noise on the first so many rows."""
        return len(self.F) * rows / (norm(self.F[:, :rows, : self.ports]) ** 2 + 1e-200)

    def added_by(self, reflect: Reflect) -> Amplified:
        heard, leaving, _ = self._spread(reflect, noise_inputs(reflect, *self._sizes))
        return self._with_powers(heard @ heard_waves(getval(heard)), reflect, leaving)

    def added_with(
        self, errors: ErrorNoise, reflect: Reflect, power: float, most: int
    ) -> tuple[Array, ...]:
        """What the `errors` add, and then what is `Amplified`.

        An error on a link from the surface also lets through waves that the estimate does not. If
        there are over `most` waves, one last wave with all their energy stands for those.
        """
        inputs = noise_inputs(reflect, *self._sizes)
        if errors.mixes_groups:
            inputs = np.eye(self.A.shape[1], self.ports)[None]
        heard, leaving, groups = self._spread(reflect, inputs)
        count, _, waves = heard.shape
        kept = _row_space(heard) if waves > most else np.tile(np.eye(waves), (count, 1, 1))
        noise = (self.variance / power) ** 0.5 * leaving
        by_group = anp.reshape(noise, (len(noise), groups, -1, noise.shape[2]))
        in_kept = by_group @ anp.reshape(kept, (count, groups, noise.shape[2], -1))
        added = errors.added_by(reflect, (anp.reshape(in_kept, (count, noise.shape[1], -1)), noise))
        heard = anp.concatenate([heard @ kept, np.zeros((*heard.shape[:2], 1))], axis=2)
        return *added, *self._with_powers(heard, reflect, leaving)

    @property
    def _sizes(self) -> tuple[int, int, int]:
        return self.A.shape[1], self.block, self.ports

    def _spread(self, reflect: Reflect, inputs: Array) -> tuple[Array, Array, int]:
        """Each group's waves as they are heard; all groups' as they leave; and how many groups."""
        leaving = reflect(inputs.reshape(1, -1, inputs.shape[2]))
        return heard_apart(self.F, leaving, len(inputs)), leaving, len(inputs)

    def _with_powers(self, heard: Array, reflect: Reflect, noise: Array) -> Amplified:
        signal = gram(reflect(self.A)[:, : self.ports]) * (self.variance / len(self.A))
        return Amplified(heard, signal, anp.sum(energy(noise)) * (self.variance / len(noise)))


def with_noise_antennas(W: Array, count: int) -> Array:
    """W, and the identity for so many waves of the surface's noise."""
    antennas, columns = W.shape[-2:]
    (noise := np.zeros((antennas + count, columns + count)))[antennas:, columns:] = np.eye(count)
    return np.eye(antennas + count, antennas) @ W @ np.eye(columns, columns + count) + noise


def heard_waves(noise: Array) -> Array:
    """A basis of the waves of noise that are heard. To first order it may be held fixed."""
    return np.linalg.qr(adjoint(noise))[0]


def _row_space(X: Array) -> Array:
    """Orthonormal columns that span the rows of X, and change smoothly with them."""
    X = X / anp.sqrt(energy(X[..., None])[..., 0] + 1e-200)
    columns = anp.conj(anp.swapaxes(X, 1, 2))
    return columns @ anp.linalg.inv(square_root(gram(columns) + LEAST_GRAM * np.eye(X.shape[1])))
