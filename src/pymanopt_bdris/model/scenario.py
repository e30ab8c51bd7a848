"""A simulation scenario, by default the paper's: geometry, path loss and Rician fading."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import (
    InputError,
    checked_seed,
    dimensions,
    finite_number,
    non_negative_number,
    one_of,
    positive_number,
    whole_number,
)
from .arrays import check_grid
from .band import Band, Fading, check_size, one_by_one
from .channels import RECEIVERS, SENDERS, Channels, check_receivers
from .places import checked_places
from .propagation import ARRAYS, ENDS, Propagation, ScenarioFields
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
    """

    def __post_init__(self) -> None:
        model = Propagation(self)
        for node, (name, size) in ARRAYS.items():
            whole_number(size, getattr(self, size), least=0 if node in ("eve", "surface") else 1)
            object.__setattr__(self, node, checked_places(node, getattr(self, node)))
            check_grid(name, model.grid(node))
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
        for name in (f"{array}_orientation" for array, _ in ARRAYS.values()):
            is_turned = finite_number(name, getattr(self, name)) != getattr(Scenario, name)
            if is_turned and self.geometry != "exact":
                raise InputError(f'{name} needs geometry="exact". The paper\'s arrays cannot turn.')
        finite_number("reference_gain_db", self.reference_gain_db)
        positive_number("reference_distance", self.reference_distance)
        for link in model.links():
            non_negative_number(f"exponent_{link}", getattr(self, f"exponent_{link}"))
            self._check_apart(model, link)
            if math.prod(model.shape(link)) > MAX_LINK_ENTRIES:
                raise InputError(
                    f"H_{link} would be {dimensions(model.shape(link))}, past the limit of "
                    f"{MAX_LINK_ENTRIES:,} entries per link."
                )
        self._check_many(sum(math.prod(model.shape(link)) for link in model.links()))
        if self.sectors is not None:
            whole_number("sectors", self.sectors)
        if any(getattr(self, name) is not None for name in RECEIVERS[2:] + SENDERS):
            H_ib, H_ie, H_ip = (np.zeros((model.shape(x)[0], 1)) for x in ("ib", "ie", "ip"))
            H_ai = np.zeros((1, model.shape("ai")[1]))  # Making channels checks the lists.
            Channels(None, None, H_ai, H_ib, H_ie, H_ip=H_ip, **model.receivers())

    def _check_apart(self, model: Propagation, link: str) -> None:
        is_absent = "i" in link and not self.elements
        if is_absent or (link == "ab" and self.self_interference_db is not None):
            return
        sources, targets = ({(*x, 0.0)[:3]: x for x in model.places(node)} for node in ENDS[link])
        for place in sources.keys() & targets.keys():
            cure = ", or for full duplex give the self_interference_db" * (link == "ab")
            raise InputError(
                f"{' and '.join(ENDS[link])} are both at {sources[place]}, "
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
        errors = {f"H_{x}": model.covariance(x) for x in ("ae", "ie")[: 1 + bool(self.elements)]}
        return {"channels": self._drawn(seed, ("ae", "ie")), "csi_error": errors}

    def _drawn(self, seed: int, unknown: tuple[str, ...]) -> Any:
        rng = np.random.default_rng(checked_seed(seed))
        if self.fading_draws:
            single = replace(self, fading_draws=None)
            seeds = rng.integers(2**62, size=self.fading_draws)
            return Fading(single._drawn(each, unknown) for each in seeds.tolist())
        model = Propagation(self)
        streams = zip(names := model.links(), rng.spawn(len(names)), strict=True)
        links: dict[str, Any] = {
            f"H_{link}": model.drawn(link, None if link in unknown else own)
            for link, own in streams
        }
        if not (count := self.subcarriers):
            return Channels(**links, **model.receivers())
        stacks = {name: np.broadcast_to(H, (count, *H.shape[-2:])) for name, H in links.items()}
        return Band(one_by_one(stacks, model.receivers()), model.frequencies())
