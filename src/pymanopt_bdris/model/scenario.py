"""A simulation scenario, by default the paper's: geometry, path loss and Rician fading."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .._checks import (
    InputError,
    checked_seed,
    dimensions,
    finite_number,
    flat_list,
    non_negative_number,
    one_of,
    positive_number,
    whole_number,
)
from .._linalg import Array
from .arrays import check_grid
from .band import Band, Fading, check_size, one_by_one
from .channels import RECEIVERS, SENDERS, Channels, check_receivers
from .hops import MAX_SURFACES
from .places import checked_places
from .propagation import ARRAYS, BY_SURFACE, ENDS, HOPS, NODES, Propagation, ScenarioFields
from .stack import NEAREST_LAYERS
from .units import hertz, in_hertz, seconds

# Far above real use; keeps a mistyped size from exhausting memory.
MAX_LINK_ENTRIES = 2**27
_MOST_PATHS = 1024
# The fields that may be written with a unit.
UNITS = {"carrier_frequency": hertz, "bandwidth": hertz, "delay_spread": seconds}


@dataclass(frozen=True, kw_only=True)
class Scenario(ScenarioFields):
    """Where everyone stands and how the links fade. The defaults are the paper's.

    A link of length d has the mean power gain C0 (d / D0)^-exponent, with C0 =
    `reference_gain_db` and D0 = `reference_distance`. Links through the surface have the
    `rician_factor`, and direct ones the `direct_rician_factor`. Each is a plain ratio: 0 is
    Rayleigh fading, and `math.inf` pure line of sight.

    Positions are (x, y) or (x, y, z), in metres. With `eve_antennas=0` there is no Eve. `bob` and
    `eve` may be lists of positions, with a receiver of `bob_antennas` or `eve_antennas` at each.
    To put several receivers in one place, give their number as `bobs` or `eves`; the antennas are
    then divided among them. `probe` places any probes in the same way, and `alice`
    and `alices` the transmitters. With `elements=0` there is no surface. An Alice and a Bob in one
    place are a full-duplex node, with Rayleigh fading of the gain `self_interference_db` between.

    The paper's `geometry` has plane waves. With "exact", the line of sight follows the distance
    between each pair of antennas or elements at the `carrier_frequency`, so it holds in the near
    field too. Each array then faces its `orientation`, in degrees anticlockwise from the x axis.

    An array with more than one of its `rows` is planar, and stands upright. `surface_spacing` is
    in wavelengths, and antennas are half a wavelength apart. A `correlation` applies to the
    scattered part of every link at that array. It is that of neighbours, falling exponentially
    along rows and columns; or "isotropic", for sinc(2 distance / wavelength).

    With `subcarriers`, a draw is a `Band` of that `bandwidth` around the carrier. The scattered
    part of each link then has `paths` of equal power, whose delays follow an exponential profile
    with the root mean square `delay_spread`. With `fading_draws`, it is a `Fading` of that many
    draws, which share their line of sight.

    The lists of sectors are as in `Channels`. Under the exact geometry, the number of
    `sectors` is enough: everyone is in the one that faces him.

    `surface` may be a list of positions. `elements`, `surface_rows` and `surface_orientation` then
    hold for each surface, or are lists. With the `hops` "forward", waves pass from each surface to
    every later one in the list, and lose by `exponent_ii`. With "both" they return as well, and
    with "none" each wave bounces once.

    With `layers`, the surface is a stack of so many in front of Alice, and all that she sends
    passes through it. The layers, and Alice before them, are `layer_spacing` wavelengths apart.
    """

    def __post_init__(self) -> None:
        for node in NODES:
            object.__setattr__(self, node, checked_places(node, getattr(self, node)))
        self._check_surfaces(model := Propagation(self))
        for own, node in product(model.surfaces, NODES):
            name, size = ARRAYS[node]
            may_lack = node == "eve" or (
                node == "surface" and not (self.layers or own.surfaces[1:])
            )
            whole_number(size, own.field(node, size), least=0 if may_lack else 1)
            check_grid(name, own.grid(node))
        if self.self_interference_db is not None:
            finite_number("self_interference_db", self.self_interference_db)
        for name in ("bobs", "eves", "probes", "alices"):
            check_receivers(name, getattr(self, name))
        for name in ("rician_factor", "direct_rician_factor"):
            if getattr(self, name) != math.inf:
                non_negative_number(name, getattr(self, name))
        for name, number in UNITS.items():
            object.__setattr__(self, name, number(getattr(self, name), name))
        one_of("geometry", self.geometry, ("paper", "exact"))
        for name in (f"{ARRAYS[node][0]}_orientation" for node in NODES):
            given = getattr(self, name)
            angles = {
                finite_number(name, x) for x in (given if isinstance(given, tuple) else [given])
            }
            if angles != {getattr(Scenario, name)} and self.geometry != "exact":
                raise InputError(f'{name} needs geometry="exact". The paper\'s arrays cannot turn.')
        finite_number("reference_gain_db", self.reference_gain_db)
        positive_number("reference_distance", self.reference_distance)
        links = [*product(model.surfaces, model.links()), *((own, "ii") for own in model.hops)]
        for own, link in links:
            non_negative_number(f"exponent_{link}", getattr(self, f"exponent_{link}"))
            self._check_apart(own, link)
            if math.prod(own.shape(link)) > MAX_LINK_ENTRIES:
                raise InputError(
                    f"H_{link} would be {dimensions(own.shape(link))}, past the limit of "
                    f"{MAX_LINK_ENTRIES:,} entries per link."
                )
        self._check_many(sum(math.prod(own.shape(link)) for own, link in links))
        if self.sectors is not None:
            whole_number("sectors", self.sectors)
        if any(getattr(self, name) is not None for name in RECEIVERS[2:] + SENDERS):
            H_ib, H_ie, H_ip = (np.zeros((model.shape(x)[0], 1)) for x in ("ib", "ie", "ip"))
            H_ai = np.zeros((1, model.shape("ai")[1]))  # Making channels checks the lists.
            Channels(None, None, H_ai, H_ib, H_ie, H_ip=H_ip, **model.receivers())

    def _check_surfaces(self, model: Propagation) -> None:
        one_of("hops", self.hops, HOPS)
        if self.layers is None and self.layer_spacing != Scenario.layer_spacing:
            raise InputError("layer_spacing describes a stack. Give the number of layers too.")
        if self.layers is not None:
            whole_number("layers", self.layers, most=MAX_SURFACES)
            if positive_number("layer_spacing", self.layer_spacing) < NEAREST_LAYERS:
                raise InputError(
                    f"layer_spacing is in wavelengths, and must be at least {NEAREST_LAYERS}. The "
                    "model of nearer layers would amplify."
                )
            if model.places("alice")[1:]:
                raise InputError("A stack stands in front of one place. Give `alice` only one.")
            for name in ("surface", "surface_orientation", "hops"):
                if not np.array_equal(getattr(self, name), getattr(Scenario, name)):
                    raise InputError(
                        f"{name} does not go with layers, which stand in front of Alice."
                    )
        for name in BY_SURFACE:
            if (entries := flat_list(name, getattr(self, name))) is not None:
                if len(entries) != len(model.surfaces):
                    raise InputError(
                        f"{name} has {len(entries)} entries. Give `surface` a position for each, "
                        "or as many `layers`."
                    )
                object.__setattr__(self, name, tuple(entries) if entries[1:] else entries[0])

    def _check_apart(self, model: Propagation, link: str) -> None:
        if not model.is_open(link) or (link == "ab" and self.self_interference_db is not None):
            return
        sources, targets = ({(*x, 0.0)[:3]: x for x in model.places(node)} for node in ENDS[link])
        for place in sources.keys() & targets.keys():
            cure = ", or for full duplex give the self_interference_db" * (link == "ab")
            both = "Two surfaces" if link == "ii" else " and ".join(ENDS[link])
            raise InputError(
                f"{both} are both at {sources[place]}, "
                f"where path loss is undefined. Move one of them{cure}."
            )

    def _check_many(self, entries: int) -> None:
        given = {"subcarriers": self.subcarriers, "fading_draws": self.fading_draws}
        counts = {name: count for name, count in given.items() if count is not None}
        for name, count in counts.items():
            check_size("scenario", whole_number(name, count), entries)
        if len(counts) > 1:
            raise InputError("Give subcarriers for a Band or fading_draws for a Fading, not both.")
        whole_number("paths", self.paths, most=_MOST_PATHS)
        for name in () if self.subcarriers else ("bandwidth", "delay_spread", "paths"):
            if getattr(self, name) != getattr(Scenario, name):
                raise InputError(f"{name} describes a band. Give the number of subcarriers too.")
        carrier, width, spread = (float(getattr(self, name)) for name in UNITS)
        is_band = 1e3 <= width < 2 * carrier and spread < 1e-2
        if carrier < 1e6 or (self.subcarriers and not is_band):
            raise InputError(
                f"The carrier is {in_hertz(carrier)}, the bandwidth {in_hertz(width)} and the "
                f"delay spread {spread:g} s. Check the units: give hertz and seconds, or text "
                'such as "2.4GHz" and "30ns".'
            )

    def draw(self, seed: int = 0) -> Any:
        """One realisation: `Channels`, or else a `Band` or a `Fading`.

        Each link has its own random stream, so a change to one end of the system leaves the fading
        of the links that do not touch it as it was.
        """
        return self._drawn(seed, ())

    def with_unknown_eve(self, seed: int = 0) -> dict[str, Any]:
        """The `channels` and the `csi_error` of a draw in which only Eve's statistics are known.

        Her links are their means, which are the lines of sight, and their fading is the error. Use
        it as in `solve(**scenario.with_unknown_eve(seed), outage=0.05)`.
        """
        if not (model := Propagation(self)).shape("ae")[0]:
            raise InputError("This scenario has no Eve, who could be unknown.")
        errors = {
            f"H_{x}": model.covariance(x) for x in ("ae", "ie") if model.surfaces[-1].is_open(x)
        }
        return {"channels": self._drawn(seed, ("ae", "ie")), "csi_error": errors}

    def _drawn(self, seed: int, unknown: tuple[str, ...]) -> Any:
        rng = np.random.default_rng(checked_seed(seed))
        if self.fading_draws:
            single = replace(self, fading_draws=None)
            seeds = rng.integers(2**62, size=self.fading_draws)
            return Fading(single._drawn(each, unknown) for each in seeds.tolist())
        model, given = Propagation(self), []
        for own in model.surfaces:  # One more surface or layer leaves all other fading as it was.
            if not (self.layers and own.surface):
                streams = list(zip(names := model.links(), rng.spawn(len(ENDS)), strict=False))
            wanted = [(x, stream) for x, stream in streams if "i" in x or not own.surface]
            given.append({x: own.drawn(x, None if x in unknown else each) for x, each in wanted})
        links: dict[str, Any] = {f"H_{link}": _joined(link, given) for link in names}
        more, hops = model.receivers(), {}
        more["surfaces"] = (
            [own.grid("surface").size for own in model.surfaces] if given[1:] else None
        )
        for own in model.hops:
            stream = np.random.default_rng([seed, own.surface, own.onward])
            hops[own.surface, own.onward] = H = own.drawn("ii", stream)
            hops |= {(own.onward, own.surface): H.mT} if self.hops == "both" else {}
        if not (count := self.subcarriers):
            return Channels(**links, **more, H_ii=hops or None)
        stacks: dict[str, Any] = {
            x: np.broadcast_to(H, (count, *H.shape[-2:])) for x, H in links.items()
        }
        stacks["H_ii"] = [{hop: H[n] for hop, H in hops.items()} or None for n in range(count)]
        return Band(one_by_one(stacks, more), model.frequencies())


def _joined(link: str, by_surface: list[dict[str, Array]]) -> Array:
    """A link with the elements of all the surfaces. A blocked part has no axis for subcarriers."""
    parts = [own[link] for own in by_surface if link in own]
    stack = max(H.shape[:-2] for H in parts)
    parts = [np.broadcast_to(H, (*stack, *H.shape[-2:])) for H in parts]
    return np.concatenate(parts, axis=-2 if link == "ai" else -1)
