"""The whitened problem for many channels and one surface."""

import operator
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._checks import InputError
from .._linalg import Array, adjoint
from .band import AnyChannels, ChannelSet, frequencies_for_varactors
from .conditions import Conditions
from .estimation import Errors, link_errors
from .surface import Reflect, Surface
from .wiretap import Wiretap, whiten

_STACKED = ("A", "D", "F", "leakage", "thermal")


@dataclass(frozen=True, eq=False)
class Wiretaps(Wiretap):
    """Every array of a `Wiretap`, and each error's variance, has a first axis for the channels.

    So has W. Each W_n has unit norm; in a band, that is their root mean square.
    """

    channels: ChannelSet  # type: ignore[assignment]

    def __getitem__(self, n: int) -> Wiretap:
        own: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(self)}
        own |= {name: own[name][n] for name in (*_STACKED, "channels")}
        own.update(errors=_of(self.errors, n), fixed=self.fixed and partial(self.fixed, n=n))
        return Wiretap(**own)

    @property
    def count(self) -> int:
        return len(self.A)

    @property
    def extensions(self) -> tuple[str, ...]:
        return (f"a {type(self.channels).__name__}", *super().extensions)

    def gain(self, rows: slice) -> float:
        """On average over the channels."""
        D, F = (np.linalg.norm(link[:, rows], axis=(1, 2)) for link in (self.D, self.F))
        return float(np.mean((D + F * self._incident) ** 2))

    @cached_property
    def _incident(self) -> Array:
        gram = self.gram if self.elements > self.A.shape[2] else self.A @ adjoint(self.A)
        return np.linalg.norm(gram, axis=(1, 2)) ** 0.5

    def thinned(self, most: int) -> "Wiretaps":
        """With at most this many of the channels, evenly spread."""
        if self.count <= most:
            return self
        step = -(-self.count // most)
        kept = slice(step // 2, None, step)
        own: dict[str, Any] = {name: getattr(self, name)[kept] for name in (*_STACKED, "channels")}
        return replace(self, **own, errors={k: e[kept] for k, e in self.errors.items()})  # type: ignore[index]

    def reflection(self, surface: Surface) -> Reflect:
        """Varactors follow each subcarrier's frequency."""
        surface = surface.renumbered(1)
        if self.channels.shares_power and surface.is_dispersive:
            return reflecting(list(map(surface.at, frequencies_for_varactors(self.channels))))
        return partial(_by_one, surface)

    def on(self, channels: Any, errors: Errors, is_exact: bool = True) -> "Wiretaps":
        first = self[0]
        members = [first.on(each, _of(errors, n), is_exact) for n, each in enumerate(channels)]
        return _stacked(members, channels)


def reflecting(surfaces: Any) -> Reflect:
    """With a surface for each channel: of a stack of waves, or of those on channel n."""
    return partial(_by_each, surfaces)  # A result holds it, and must survive pickling.


def _by_each(surfaces: Any, X: Array, n: int | None = None) -> Array:
    return np.stack(list(map(operator.matmul, surfaces, X))) if n is None else surfaces[n] @ X


def _by_one(surface: Surface, X: Array, n: int | None = None) -> Array:
    return surface @ X if X.ndim == 2 else for_each(surface.__matmul__, X)


def for_each(product: Reflect, X: Array) -> Array:
    """One product for a whole stack of matrices, which are put side by side."""
    return product(side_by_side(X)).reshape(X.shape[1], len(X), -1).swapaxes(0, 1)


def side_by_side(X: Array) -> Array:
    return X if X.ndim == 2 else X.swapaxes(0, 1).reshape(X.shape[1], -1)


def powers_of(sent: Array) -> Array:
    """Of each channel."""
    return np.atleast_1d((abs(sent) ** 2).sum(axis=(-2, -1)))


def power_of(sent: Array, channels: AnyChannels) -> float:
    """That which the constraint limits: the mean over a band, or the most of any draw."""
    powers = powers_of(sent)
    return float(powers.mean() if getattr(channels, "shares_power", True) else powers.max())


def whiten_any(channels: AnyChannels, conditions: Conditions) -> Wiretap:
    if not isinstance(channels, ChannelSet):
        return whiten(channels, conditions)
    first = whiten(channels[0], replace(conditions, eve_draws=0))
    for name, is_given in (
        ("eve_draws", conditions.eve_draws),
        ("Kronecker errors", first.has_kronecker),
    ):
        if is_given:
            raise InputError(f"A {type(channels).__name__} does not go with {name}.")
    error = conditions.csi_error
    members = [first.on(each, link_errors(error, each) if error else {}) for each in channels]
    return _stacked(members, channels)


def _stacked(members: list[Wiretap], channels: ChannelSet) -> Wiretaps:
    own: dict[str, Any] = {each.name: getattr(members[0], each.name) for each in fields(Wiretap)}
    own |= {name: np.stack([getattr(each, name) for each in members]) for name in _STACKED}
    own["errors"] = {k: np.array([each.errors[k] for each in members]) for k in own["errors"]}
    own["channels"] = channels
    return Wiretaps(**own)


def _of(errors: Errors, n: int) -> Errors:
    return {k: float(e[n]) if isinstance(e, np.ndarray) else e for k, e in errors.items()}
