"""Many channels that one surface has to serve: a band's subcarriers, or draws of the fading."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    InputError,
    complex_array,
    dimensions,
    finite_number,
    truth_value,
    whole_number,
)
from .._display import counted
from .._linalg import Array
from .channels import AXES, LINKS, Channels, Sizes, checked_channels
from .hops import stacked_hops
from .units import all_hertz, hertz, in_hertz

# A solve holds several copies of the links, at 16 bytes an entry.
MAX_CHANNELS, MAX_ENTRIES = 2**16, 2**26
# A number below this is taken for megahertz or gigahertz, or for an offset from the carrier.
_LEAST_HERTZ = 1e6


class ChannelSet(Sizes):
    """Channels of one size. Each link is a read-only array whose first axis counts them."""

    item: ClassVar[str]

    def __init__(self, channels: Iterable[Channels]) -> None:
        name, members = type(self).__name__, _members(type(self).__name__, channels)
        first = members[0]
        kind = _kind(first)
        for number, other in enumerate(members):
            if _kind(other) != kind:
                raise InputError(
                    f"The channels of a {name} must have one size and the same receivers, but "
                    f"number 0 is {first} and number {number} is {other}."
                )
        check_size(name, len(members), sum(link.size for link in first._links.values()))
        for link in first._links:
            vars(self)[link] = np.stack([getattr(member, link) for member in members])
            vars(self)[link].setflags(write=False)
        for name in ("H_ii", "surfaces"):  # `_each` may have left those of another set.
            vars(self).pop(name, None)
        vars(self).update(first._receivers)
        if (hops := stacked_hops([member.H_ii for member in members])) is not None:
            vars(self)["H_ii"] = hops

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")

    def __len__(self) -> int:
        return len(self.H_ai)

    @overload
    def __getitem__(self, index: int) -> Channels: ...

    @overload
    def __getitem__(self, index: slice) -> Self: ...

    def __getitem__(self, index: int | slice) -> Channels | Self:
        """One of the channels, or a smaller set. Neither copies the links."""
        is_set = isinstance(index, slice)
        if is_set and not range(len(self))[index]:
            raise InputError(f"That slice of {self} has no channels.")
        part: Any = object.__new__(type(self) if is_set else Channels)
        kept = index if is_set else range(len(self))[index]
        vars(part).update({name: link[kept] for name, link in self._links.items()})
        vars(part).update(self._receivers)
        if self.H_ii is not None:
            vars(part)["H_ii"] = self.H_ii.of_channels(kept)
        if is_set and self.frequencies is not None:
            vars(part)["frequencies"] = self.frequencies[index]
        return part

    def __iter__(self) -> Iterator[Channels]:
        return (self[number] for number in range(len(self)))

    def _each(self, change: Callable[[Channels], Channels]) -> Self:
        changed = object.__new__(type(self))
        vars(changed).update(vars(self))
        ChannelSet.__init__(changed, map(change, self))
        return changed

    def __repr__(self) -> str:
        return f"{type(self).__name__}({counted(len(self), self.item)} of {self[0]})"


class Band(ChannelSet):
    """The subcarriers of an OFDM link. One surface serves them all, and they share the power.

    `power` and `noise` are then per subcarrier: the mean of |W_n|^2 is the power. `band[n]` is the
    `Channels` of one subcarrier, and `band.H_ai` has all their links, with a first axis for them.

    Args:
        channels: a list of `Channels` of one size.
        frequencies: that of each subcarrier, in hertz or as text such as "2.4GHz". Only varactors
            and plots need them.
    """

    item, shares_power = "subcarrier", True

    def __init__(self, channels: Iterable[Channels], frequencies: ArrayLike | None = None) -> None:
        super().__init__(channels)
        if frequencies is not None:
            vars(self)["frequencies"] = checked_frequencies(frequencies, len(self))

    @classmethod
    def from_taps(
        cls,
        *links: ArrayLike | None,
        subcarriers: int,
        bandwidth: float | str,
        carrier_frequency: float | str | None = None,
        first_lag: float = 0,
        fft_grid: bool = False,
        **more: Any,
    ) -> "Band":
        """From the impulse responses of the five links, which are given as to `Channels`.

        Each link has a first axis for its taps, which are 1 / `bandwidth` apart. Links may differ
        in their number of taps, and a matrix is a flat link. At an offset f from the carrier, a
        link is the sum over l of tap l times exp(-2 pi j f (l + first_lag) / bandwidth).

        The subcarriers lie evenly around the carrier. With `fft_grid` they lie as in
        `fftshift(fft(taps))`, which for an even number is half a subcarrier lower.
        """
        given = dict(zip(LINKS, links, strict=False)) | {k: more.pop(k) for k in AXES if k in more}
        count, width = whole_number("subcarriers", subcarriers), hertz(bandwidth, "bandwidth")
        check_size("Band", count, 1)
        is_lower = truth_value("fft_grid", fft_grid) and count % 2 == 0
        shares = offsets(count, 1.0) - is_lower / (2 * count)
        lags = dict.fromkeys(AXES, finite_number("first_lag", first_lag))
        each = responses(given, shares, lags, more)
        if carrier_frequency is None:
            return cls(each)
        return cls(each, hertz(carrier_frequency, "carrier_frequency") + width * shares)


class Fading(ChannelSet):
    """Draws of a fading channel. One surface serves them all, and each may use all the power.

    This is a surface that is designed from statistics, with a beamformer that follows every fade.
    `draws[n]` is one draw's `Channels`, and `draws[:n]` a `Fading` of the first n.

    Args:
        channels: a list of `Channels` of one size.
    """

    item, shares_power = "draw", False


AnyChannels = Channels | ChannelSet


def checked_links(channels: object) -> AnyChannels:
    return channels if isinstance(channels, ChannelSet) else checked_channels(channels)


def frequencies_for_varactors(band: Sizes) -> Array:
    if band.frequencies is None:
        raise InputError(
            "Varactors change with the frequency, and this band has no frequencies. Give "
            "Band(channels, frequencies=...) (--frequencies)."
        )
    return band.frequencies


def powers_of(sent: Array) -> Array:
    """The power that is sent on each channel."""
    return np.atleast_1d((abs(sent) ** 2).sum(axis=(-2, -1)))


def power_of(sent: Array, channels: Sizes) -> float:
    """The power that the constraint limits: the mean over a band, or the most of any draw."""
    return float(powers_of(sent).mean() if channels.shares_power else powers_of(sent).max())


def check_size(name: str, count: int, entries: int) -> None:
    if count > MAX_CHANNELS or count * entries > MAX_ENTRIES:
        raise InputError(
            f"This {name} has {count:,} channels and {count * entries:,} entries in its links. The "
            f"limits are {MAX_CHANNELS:,} channels and {MAX_ENTRIES:,} entries. Use fewer "
            "channels: neighbouring subcarriers are nearly alike."
        )


def offsets(subcarriers: int, bandwidth: float) -> Array:
    """From the carrier to the middle of each subcarrier's equal share of the band."""
    return bandwidth * ((np.arange(subcarriers) + 0.5) / subcarriers - 0.5)


def checked_frequencies(frequencies: Any, count: int) -> Array:
    given = np.array(getattr(frequencies, "tolist", lambda: frequencies)(), object)
    if given.size != count or given.squeeze().ndim > 1:
        raise InputError(
            f"There are {counted(count, 'subcarrier')}, and frequencies has {given.size} "
            "entries. Give a list with one for each."
        )
    is_offset = any(isinstance(each, int | float) and each <= 0 for each in given.flat)
    if is_offset or (checked := all_hertz(given.ravel())).min() < _LEAST_HERTZ:
        raise InputError(
            f"frequencies begins with {given.flat[0]}. Give each subcarrier's own frequency, not "
            f'its offset from the carrier: in hertz, or as text such as "2.4GHz". The least is '
            f"{in_hertz(_LEAST_HERTZ)}."
        )
    checked.setflags(write=False)
    return checked


def _kind(c: Channels) -> tuple[Any, ...]:
    """What the channels of a set have in common."""
    return c.H_ai.shape, c.H_ib.shape, c.H_ie.shape, c.antennas_by_probe, c._receivers


def _members(name: str, channels: Any) -> Sequence[Channels]:
    members = list(channels) if isinstance(channels, Iterable) else []
    strays = [type(each).__name__ for each in members if not isinstance(each, Channels)]
    if strays or not members:
        found = f"one that holds a {strays[0]}" if strays else repr(channels)
        raise InputError(f"A {name} needs a list of one or more Channels, not {found}.")
    return members


def responses(
    taps: Mapping[str, Any], shares: Array, lags: Mapping[str, float], receivers: Mapping[str, Any]
) -> list[Channels]:
    """The channels at these offsets from the carrier, which are shares of the bandwidth."""
    arrays = {k: complex_array(k, () if taps.get(k) is None else taps[k]) for k in AXES}
    check_size("Band", len(shares), sum(math.prod(each.shape[-2:]) for each in arrays.values()))
    links: dict[str, Any] = {}
    for name, array in arrays.items():
        if array.size and array.ndim not in (2, 3):
            raise InputError(
                f"{name} is {dimensions(array.shape)}: expected taps x rows x columns."
            )
        links[name] = [array] * len(shares)
        if array.size and array.ndim == 3:
            turns = np.exp(-2j * np.pi * np.outer(shares, np.arange(len(array)) + lags[name]))
            links[name] = [np.tensordot(each, array, 1) for each in turns]
    return one_by_one(links, receivers)


def one_by_one(stacks: Mapping[str, Any], receivers: Mapping[str, Any]) -> list[Channels]:
    """The set of channels whose links are given with a first axis for the channels."""
    each = (dict(zip(stacks, own, strict=True)) for own in zip(*stacks.values(), strict=True))
    return [Channels(**links, **receivers) for links in each]
