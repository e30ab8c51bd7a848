"""The links of one channel realisation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, combinations
from math import prod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._checks import InputError, complex_array, dimensions, whole_number
from .._linalg import Array
from .hops import check_loops, checked_hops, checked_surfaces, warn_unless_used
from .joining import joined_links
from .sectors import MAX_SECTORS, checked_sectors

LINKS = ("H_ab", "H_ae", "H_ai", "H_ib", "H_ie")
PROBE_LINKS = ("H_ap", "H_ip")
RECEIVERS = ("bobs", "eves", "bob_sectors", "eve_sectors", "sectors", "probes", "probe_sectors")
SENDERS = ("alices", "alice_sectors")
DIRECT_LINKS = ("H_ab", "H_ae")
OPTIONAL_LINKS = (*DIRECT_LINKS, "H_ie", *PROBE_LINKS, "H_ii")

# Bobs, and likewise Eves. Far above real use: what each hears of each stream is a square matrix.
MAX_RECEIVERS = 4096

Receivers = int | tuple[int, ...]

# What the rows and columns of each link count.
AXES = {
    "H_ab": ("Bob's antennas", "transmit antennas"),
    "H_ae": ("Eve's antennas", "transmit antennas"),
    "H_ai": ("elements", "transmit antennas"),
    "H_ib": ("Bob's antennas", "elements"),
    "H_ie": ("Eve's antennas", "elements"),
    "H_ap": ("the probes' antennas", "transmit antennas"),
    "H_ip": ("the probes' antennas", "elements"),
    "H_ii": ("elements", "elements"),
}


class Sizes:
    """The links and their sizes, which one channel and a set of channels have alike."""

    H_ab: Array
    H_ae: Array
    H_ai: Array
    H_ib: Array
    H_ie: Array
    bobs: Receivers
    eves: Receivers
    bob_sectors: tuple[int, ...] | None = None
    eve_sectors: tuple[int, ...] | None = None
    sectors: int | None = None
    H_ap: Any = None
    H_ip: Any = None
    probes: Receivers = 0
    probe_sectors: tuple[int, ...] | None = None
    alices: Receivers = 1
    alice_sectors: tuple[int, ...] | None = None
    H_ii: Any = None
    surfaces: tuple[int, ...] | None = None
    # Whether the power limits the mean over the channels, and not each of them.
    shares_power: ClassVar[bool] = True
    frequencies: Array | None = None

    @property
    def sector_count(self) -> int:
        return self.sectors or 1

    @property
    def _receivers(self) -> dict[str, Any]:
        """The arguments of `Channels` that follow the links."""
        names = RECEIVERS[: 5 if self.sectors else 2] + RECEIVERS[5:] * bool(self.probes)
        names += SENDERS[: 2 if self.alice_sectors else self.alices != 1]
        return {name: getattr(self, name) for name in names + ("surfaces",) * bool(self.surfaces)}

    @property
    def _links(self) -> dict[str, Array]:
        """The links by name, with those of the probes if there are any, but without H_ii."""
        return {name: getattr(self, name) for name in LINKS + PROBE_LINKS * bool(self.probes)}

    def _sectors_by_row(self, *kinds: str) -> Array:
        """The sector of each antenna of these kinds in turn: "alice", "bob", "eve", "probe"."""
        antennas = [n for kind in kinds for n in getattr(self, f"antennas_by_{kind}")]
        sectors = [s for kind in kinds for s in getattr(self, f"{kind}_sectors") or ()]
        return np.repeat(sectors or [0] * len(antennas), antennas)

    @property
    def antennas_by_alice(self) -> tuple[int, ...]:
        return _shares(self.alices, self.transmit_antennas)

    @property
    def antennas_by_bob(self) -> tuple[int, ...]:
        return _shares(self.bobs, self.bob_antennas)

    @property
    def antennas_by_eve(self) -> tuple[int, ...]:
        return _shares(self.eves, self.eve_antennas)

    @property
    def antennas_by_probe(self) -> tuple[int, ...]:
        return _shares(self.probes, self.H_ip.shape[-2]) if self.probes else ()

    @property
    def has_surface(self) -> bool:
        """Whether there is one. Channels without have one element, whose links are zero."""
        return self.elements > 1 or bool(self.H_ai.any())

    @property
    def elements(self) -> int:
        return self.H_ai.shape[-2]

    @property
    def elements_by_surface(self) -> tuple[int, ...]:
        return self.surfaces or (self.elements,)

    @property
    def transmit_antennas(self) -> int:
        return self.H_ai.shape[-1]

    @property
    def bob_antennas(self) -> int:
        return self.H_ib.shape[-2]

    @property
    def eve_antennas(self) -> int:
        return self.H_ie.shape[-2]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Channels(Sizes):
    """Links between Alice (a), Bob (b), Eve (e) and the surface (i), each receiver x transmitter.

    H_ab is Nb x Nt, H_ae Ne x Nt, H_ai M x Nt, H_ib Nb x M and H_ie Ne x M. A blocked direct link
    may be `None` or empty, as may H_ie; without H_ae and H_ie there is no Eve, and Ne is 0. A link
    with one antenna at either end may be a 1-D array. The links are kept as read-only complex
    copies, detached from PyTorch or JAX if they come from there.

    Several Bobs, or several Eves who do not collude, are stacked in those rows. `bobs` and `eves`
    are then their number, if the rows divide equally, or a list of how many rows each has. Several
    Alices lie side by side in the columns, and `alices` counts those in the same way. For a network
    with no surface, leave out all three of its links, as in `Channels(H_ab=H, bobs=3)`.

    A surface with several sectors sends waves into each: with two, it transmits as well as
    reflects. `bob_sectors` and `eve_sectors` have each receiver's sector, where Alice's is 0. His
    rows of H_ib or H_ie are then the link from the elements in his own sector. `sectors` is their
    number, if that is more than the lists show. `alice_sectors` puts Alices in other sectors too.

    A probe (p) is a place where only the received power matters: an energy harvester, a radar
    target, or a receiver to protect. H_ap and H_ip are stacked as Eve's links are, and `probes` and
    `probe_sectors` are as for her. Either link may be `None`.

    The elements of several surfaces follow each other, and `surfaces` counts them as `bobs` does
    the antennas. H_ii, of M x M, is the link from what leaves each element to what arrives at each.
    Bob's channel is then H_ab + H_ib (I - Theta H_ii)^-1 Theta H_ai. `from_surfaces` takes each
    surface's own links instead. Only the blocks of H_ii that are not zero are kept.
    """

    H_ab: Array
    H_ae: Array
    H_ai: Array
    H_ib: Array
    H_ie: Array
    bobs: Receivers = 1
    eves: Receivers = 1
    bob_sectors: tuple[int, ...] | None = None
    eve_sectors: tuple[int, ...] | None = None
    sectors: int | None = None
    H_ap: Any = None
    H_ip: Any = None
    probes: Receivers = 0
    probe_sectors: tuple[int, ...] | None = None
    alices: Receivers = 1
    alice_sectors: tuple[int, ...] | None = None
    H_ii: Any = None
    surfaces: tuple[int, ...] | None = None

    def __init__(
        self,
        H_ab: ArrayLike | None = None,
        H_ae: ArrayLike | None = None,
        H_ai: ArrayLike | None = None,
        H_ib: ArrayLike | None = None,
        H_ie: ArrayLike | None = None,
        bobs: int | Sequence[int] = 1,
        eves: int | Sequence[int] = 1,
        bob_sectors: Sequence[int] | int | None = None,
        eve_sectors: Sequence[int] | int | None = None,
        sectors: int | None = None,
        *,
        H_ap: ArrayLike | None = None,
        H_ip: ArrayLike | None = None,
        probes: int | Sequence[int] | None = None,
        probe_sectors: Sequence[int] | int | None = None,
        alices: int | Sequence[int] = 1,
        alice_sectors: Sequence[int] | int | None = None,
        H_ii: Any = None,
        surfaces: int | Sequence[int] | None = None,
    ) -> None:
        given: tuple[Any, ...] = (H_ab, H_ae, H_ai, H_ib, H_ie)
        given += () if H_ap is None and H_ip is None else (H_ap, H_ip)
        arrays = {
            name: complex_array(name, () if link is None else link)
            for name, link in zip(AXES, given, strict=False)
        }
        shapes = _known_shapes(tuple([array.shape for array in arrays.values()]))
        for name, matrix in arrays.items():
            if matrix.shape != (shape := shapes[name]):
                matrix = matrix.reshape(shape) if matrix.size else np.zeros(shape, complex)
            matrix.setflags(write=False)
            vars(self)[name] = matrix
        for name, count, rows in (
            ("bobs", bobs, self.H_ib),
            ("eves", eves, self.H_ie),
            ("alices", alices, self.H_ai.T),
        ):
            if (checked := _receivers(name, count, len(rows))) != 1:
                vars(self)[name] = checked
        if probes is not None or self.H_ip is not None:
            antennas = 0 if self.H_ip is None else len(self.H_ip)
            if not antennas and probes:
                raise InputError(f"probes = {probes}, but H_ap and H_ip are missing or empty.")
            if antennas:
                vars(self)["probes"] = _receivers(
                    "probes", 1 if probes is None else probes, antennas
                )
        if not (bob_sectors is eve_sectors is probe_sectors is alice_sectors is sectors is None):
            self._place(
                sectors, bob=bob_sectors, eve=eve_sectors, probe=probe_sectors, alice=alice_sectors
            )
        if surfaces is not None and (sizes := checked_surfaces(surfaces, self.elements))[1:]:
            vars(self)["surfaces"] = sizes
        if H_ii is not None:
            self._connect(H_ii)

    @classmethod
    def from_surfaces(
        cls,
        *,
        H_ai: Any,
        H_ib: Any,
        H_ii: Any = None,
        H_ie: Any = None,
        H_ip: Any = None,
        **more: Any,
    ) -> "Channels":
        """The channels of several surfaces, from each one's own links.

        Args:
            H_ai, H_ib, H_ie, H_ip: lists with a link for each surface, or None where it is blocked.
                An array in place of the list is the link to the first surface, or from the last.
            H_ii: a list of the hops from each surface to the next. Or any hops by (from, to), as
                in `{(0, 1): D, (1, 0): D.T}`. Each has a row for each element that it arrives at.
            **more: the other arguments of `Channels`, such as `H_ab` or `bobs`.
        """
        links = {"H_ai": H_ai, "H_ib": H_ib, "H_ie": H_ie, "H_ip": H_ip}
        return cls(**joined_links(links, H_ii), **more)

    def _connect(self, H_ii: Any) -> None:
        if (hops := checked_hops(H_ii, self.elements_by_surface)) is None:
            return
        if self.sectors:
            raise InputError("H_ii does not go with sectors: it has one port for each element.")
        if hops is not H_ii:
            check_loops(hops)
            heard = [H for name, H in self._links.items() if name[2] == "i"]
            warn_unless_used(hops, self.H_ai, np.vstack(heard))
        vars(self)["H_ii"] = hops

    def _place(self, sectors: Any, **given: Any) -> None:
        places = {
            f"{kind}_sectors": checked_sectors(
                kind, each, len(getattr(self, f"antennas_by_{kind}"))
            )
            for kind, each in given.items()
        }
        least = max(chain(*places.values())) + 1
        count = least if sectors is None else whole_number("sectors", sectors, most=MAX_SECTORS)
        if count < least:
            raise InputError(
                f"sectors = {count}, but someone is in sector {least - 1}. They count from 0."
            )
        if not any(places["alice_sectors"]):
            del places["alice_sectors"]
        if count > 1:
            vars(self).update(places, sectors=count)

    def _each(self, change: Callable[["Channels"], "Channels"]) -> "Channels":
        """These channels as the function changes them, as if they were a `ChannelSet` of one."""
        return change(self)

    def __repr__(self) -> str:
        several = {"alices": self.alices, "bobs": self.bobs, "eves": self.eves}
        more = "".join(f", {name}={n}" for name, n in several.items() if n not in (0, 1))
        more += f", probes={list(self.antennas_by_probe)}" * bool(self.probes)
        more += f", surfaces={list(self.surfaces or ())}" * bool(self.surfaces)
        more += ", with H_ii" * (self.H_ii is not None)
        if self.sectors:
            more += f", sectors={self.sectors}, bob_sectors={list(self.bob_sectors or ())}"
            more += f", alice_sectors={list(self.alice_sectors or ())}" * bool(self.alice_sectors)
            more += f", eve_sectors={list(self.eve_sectors or ())}" * bool(self.eve_sectors)
            more += f", probe_sectors={list(self.probe_sectors or ())}" * bool(self.probes)
        return (
            f"Channels(Nt={self.transmit_antennas}, Nb={self.bob_antennas}, "
            f"Ne={self.eve_antennas}, M={self.elements}{more})"
        )


def check_receivers(name: str, given: Any) -> None:
    """Refuse receivers that do not fit. `given` is their number, or has an entry for each."""
    count = len(given) if isinstance(given, list | tuple) else given
    if isinstance(count, int | np.integer) and count > MAX_RECEIVERS:
        raise InputError(f"There are {count:,} {name}, past the limit of {MAX_RECEIVERS:,}.")


def _receivers(name: str, given: Any, rows: int) -> Receivers:
    """Their number if they share the rows equally, and otherwise the rows of each."""
    link, given = f"H_i{name[0]}", given.tolist() if isinstance(given, np.ndarray) else given
    link, lines = ("H_ai", "columns") if name == "alices" else (link, "rows")
    check_receivers(name, given)
    if isinstance(given, list | tuple):
        shares = tuple(whole_number(f"Each entry of {name}", share) for share in given)
        if sum(shares) != rows:
            raise InputError(
                f"{name} = {list(shares)} adds up to {sum(shares)} antennas, but {link} has "
                f"{rows} {lines}."
            )
        return shares if len(set(shares)) > 1 else len(shares)
    count = whole_number(name, given, least=1 if rows else 0)
    if not rows and count > 1:
        raise InputError(f"{name} = {count}, but there is no Eve: H_ae and H_ie are empty.")
    if rows and rows % count:
        raise InputError(
            f"The {rows} {lines} of {link} do not divide among {name} = {count}. Give a divisor of "
            f"{rows}, or a list of each one's antennas that adds up to it."
        )
    return count if rows else 0


def _shares(receivers: Receivers, rows: int) -> tuple[int, ...]:
    return receivers if isinstance(receivers, tuple) else (rows // (receivers or 1),) * receivers


def checked_channels(channels: object) -> Channels:
    if isinstance(channels, Channels):
        return channels
    kind = type(channels).__name__
    if isinstance(channels, Sizes):
        raise InputError(f"This takes one channel, and no {kind}. Give one of its items.")
    message = (
        f"channels must be a Channels object, not {kind}. Make one with Channels(H_ab=...), "
        "Scenario().draw() or one item of load_channels(path)."
    )
    if isinstance(channels, list | tuple):
        message += (
            " To design one surface for a whole list, wrap it: Band(channels) for subcarriers, or "
            "Fading(channels) for draws of the fading."
        )
    raise InputError(message)


Shapes = dict[str, tuple[int, ...]]


def matrix_shapes(shapes: Shapes) -> Shapes:
    """The matrix shape of each link, or an error that names the link that does not fit."""
    if 0 not in shapes["H_ab"] and all(0 in shapes[name] for name in shapes if "i" in name):
        Nb, Nt = (1, 1, *shapes["H_ab"])[-2:]  # There is no surface.
        shapes = shapes | {"H_ai": (1, Nt), "H_ib": (Nb, 1)}
    for name, shape in shapes.items():
        if len(shape) > 2 and 0 not in shape:
            raise InputError(
                f"{name} is {dimensions(shape)}, not a matrix. Pass one realisation at a time."
            )
        if 0 in shape and name not in OPTIONAL_LINKS:
            raise InputError(
                f"{name} is empty. Only H_ab, H_ae and H_ie may be; use zeros for no link. "
                "Without a surface, give H_ab and leave out all of H_ai, H_ib and H_ie."
            )
    if fitted := _fit(shapes):
        return fitted
    raise InputError(_misfit(shapes))


@lru_cache(maxsize=64)
def _known_shapes(shapes: tuple[tuple[int, ...], ...]) -> Shapes:
    return matrix_shapes(dict(zip(AXES, shapes, strict=False)))


def _fit(shapes: Shapes) -> Shapes | None:
    def fits(shape: tuple[int, ...], matrix: tuple[int, ...]) -> bool:
        vector = len(shape) < 2 and 1 in matrix and prod(shape) == prod(matrix)
        return shape == matrix or 0 in shape or vector

    length = prod(shapes["H_ai"])
    for M, Nt in [shapes["H_ai"]] if len(shapes["H_ai"]) == 2 else [(length, 1), (1, length)]:
        Nb = prod(shapes["H_ib"]) // M
        Ne = prod(shapes["H_ie"]) // M or prod(shapes["H_ae"]) // Nt
        Np = prod(shapes.get("H_ip", [0])) // M or prod(shapes.get("H_ap", [0])) // Nt
        sizes = (Nb, Nt), (Ne, Nt), (M, Nt), (Nb, M), (Ne, M), (Np, Nt), (Np, M), (M, M)
        wanted: Shapes = dict(zip(AXES, sizes, strict=True))
        if all(fits(shape, wanted[name]) for name, shape in shapes.items()):
            return wanted
    return None


def _misfit(shapes: Shapes) -> str:
    """Blame the fewest links whose transposition would do; failing that, the first clash."""
    matrices = [name for name in shapes if len(shapes[name]) == 2 and 0 not in shapes[name]]
    for size in range(1, len(matrices) + 1):
        for names in combinations(matrices, size):
            if _fit(shapes | {name: shapes[name][::-1] for name in names}):
                clauses = (
                    f"{name} is {dimensions(shapes[name])} but the other links need "
                    f"{dimensions(shapes[name][::-1])} ({' x '.join(AXES[name])})."
                    for name in names
                )
                return (
                    f"{' '.join(clauses)} Is it transposed? Only you can tell a transpose from a "
                    "conjugate transpose, so turn it yourself."
                )
    found = ", ".join(f"{name} {dimensions(shapes[name])}" for name in shapes)
    for first, second in combinations(matrices, 2):
        for meaning in set(AXES[first]) & set(AXES[second]):
            a, b = (shapes[name][AXES[name].index(meaning)] for name in (first, second))
            if a != b:
                return (
                    f"{first} is {dimensions(shapes[first])} ({' x '.join(AXES[first])}) but "
                    f"{second} is {dimensions(shapes[second])} ({' x '.join(AXES[second])}): "
                    f"they disagree on the number of {meaning}. The links are {found}."
                )
    return (
        f"The links do not fit together: {found}. "
        "Expected H_ab Nb x Nt, H_ae Ne x Nt, H_ai M x Nt, H_ib Nb x M and H_ie Ne x M."
        + " The probes' H_ap and H_ip are as Eve's links." * ("H_ip" in shapes)
        + " H_ii is M x M." * ("H_ii" in shapes)
    )
