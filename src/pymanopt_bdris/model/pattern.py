"""Where a design sends its power: what one antenna would receive there by line of sight."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import InputError, finite_number, whole_number
from .._linalg import Array
from ..plots.data import Cut, Pattern
from .arrays import axes_of
from .band import ChannelSet
from .channels import Sizes
from .places import in_space
from .propagation import Propagation
from .scenario import Scenario
from .sectors import at_ports

# Left, right, bottom and top, in metres.
Extent = Sequence[float]

_PIXELS, _ANGLES = 80_000, 1441
# With more Bobs than this, their messages are drawn as one.
_MOST_BOBS = 6
# The most pairs of a place and an element that are held at once.
_CHUNK = 2**20


def pattern(scenario: Scenario, design: Any, extent: Extent | None, channel: int | None) -> Pattern:
    """The power that a design sends, by angle and by place.

    `design` is the channels, W, V, Theta and the messages.
    """
    channels, W, V, surface, sent_to = design
    _check(scenario, channels)
    frequency, count = None, len(W) if W.ndim == 3 else 1
    number = count // 2 if channel is None else whole_number("channel", channel, 0, count - 1)
    if isinstance(channels, ChannelSet):
        if channels.frequencies is not None:
            surface = surface.at(frequency := channels.frequencies[number])
        channels, W, V = channels[number], W[number], V[number]
    places = {node: in_space(getattr(scenario, node)) for node in ("alice", "surface", "bob")}
    places["eve"] = in_space(scenario.eve if channels.eve_antennas else ())
    places["probe"] = in_space(scenario.probe if channels.probes else ())
    centre, (ahead, along) = (
        places["surface"][0],
        axes_of(np.ravel(scenario.surface_orientation)[0]),
    )
    sent = np.hstack([W, V])
    waves, messages, size = surface @ at_ports(channels, sent), slice(W.shape[1]), channels.elements
    reflected, is_all_round = waves.reshape(surface.sectors, size, -1), surface.sectors > 1
    model = Propagation(replace(scenario, sectors=surface.sectors) if is_all_round else scenario)

    alices = model.places("alice")

    def power(points: Array, columns: Any, is_lit: Any = True, direct: bool = False) -> Array:
        flat, parts = points.reshape(-1, 3), []
        lit = np.broadcast_to(is_lit, points.shape[:-1]).reshape(-1, 1)
        for rows in np.array_split(np.arange(len(flat)), 1 + len(flat) * size // _CHUNK):
            each = model.line_of_sight("ib", tuple(centre), flat[rows], frequency)
            each = each @ reflected[..., columns]
            heard = lit[rows] * each[model.sector_of(flat[rows]), np.arange(len(rows))]
            if direct:
                links = [model.line_of_sight("ab", x, flat[rows], frequency) for x in alices]
                heard += np.hstack(links) @ sent[:, columns]
            parts.append((abs(heard) ** 2).sum(axis=1))
        return np.concatenate(parts).reshape(points.shape[:-1])

    def cut(label: str, place: Array, columns: Any) -> Cut:
        """Along the circle through a receiver, so that it holds in the near field too."""
        distance = math.hypot(*(place - centre)[:2])
        arc = np.outer(np.cos(angles), ahead) + np.outer(np.sin(angles), along)
        points = centre + distance * arc + [0, 0, (place - centre)[2]]
        return Cut(f"{label} ({distance:.3g} m)", power(points, columns))

    angles = np.linspace(-np.pi / 2, np.pi / 2, _ANGLES) * (1 + is_all_round)
    bobs, count = places["bob"], len(channels.antennas_by_bob)
    if 1 < count == len(bobs) <= _MOST_BOBS:
        wanted = [each.to for each in sent_to for _ in range(each.streams)]
        own = [[n for n, to in enumerate(wanted) if k in to] for k in range(count)]
        label = "Bob {}'s signal, at his distance"
        cuts = [cut(label.format(k + 1), bobs[k], own[k]) for k in range(count)]
    else:
        cuts = [cut("At Bob's distance", bobs[0], messages)]
    for eve in places["eve"][:1]:
        cuts.append(cut("At Eve's distance", eve, messages))
    for probe in places["probe"][:1]:
        cuts.append(cut("At the probe's distance", probe, slice(None)))
    if V.any():
        cuts.append(cut("Artificial noise", [*places["eve"], *bobs][0], slice(W.shape[1], None)))

    has_direct = bool(scenario.direct_rician_factor)
    elements = model.antennas("surface", centre)
    receivers = np.vstack([bobs, places["eve"], places["probe"]])
    x, y = _grid(_around(np.vstack([elements, receivers])) if extent is None else _checked(extent))
    floor = np.stack([*np.meshgrid(x, y), np.full((len(y), len(x)), bobs[0, 2])], axis=-1)
    # An element radiates alike to both sides. The mirror image is drawn only if someone is there.
    is_anyone_behind = ((receivers - centre) @ ahead < 0).any()
    is_lit = is_all_round | is_anyone_behind | ((floor - centre) @ ahead >= 0)
    bearings = {}
    for node in ("bob", "eve", "probe"):
        left, forward = np.array([along, ahead]) @ (places[node] - centre).T
        bearings[node] = np.degrees(np.arctan2(left, forward if is_all_round else abs(forward)))
    watts = power(floor, messages, is_lit, has_direct)
    return Pattern(np.degrees(angles), cuts, bearings, x, y, watts, places, elements, has_direct)


def _check(scenario: Scenario, channels: Sizes) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"plot_pattern needs the Scenario of the channels, not {scenario!r}.")
    if scenario.geometry != "exact":
        raise InputError(
            "The paper's geometry gives different directions one steering vector, so it has no "
            'pattern. Draw the channels from Scenario(geometry="exact").'
        )
    if not channels.has_surface:
        raise InputError("A pattern is drawn around the surface, and these channels have none.")
    if scenario.layers or channels.surfaces or channels.H_ii is not None:
        raise InputError(
            "plot_pattern draws around one surface, and takes no further ones, layers or H_ii."
        )
    for name, theirs in zip(
        ("elements", "transmit_antennas"), Propagation(scenario).shape("ai"), strict=True
    ):
        if theirs != (ours := getattr(channels, name)):
            raise InputError(
                f"The scenario has {name} = {theirs}, and the design {ours}. Give the scenario "
                "that its channels were drawn from."
            )
    if channels.sectors:
        unplaced: dict[str, Any] = {"bob_sectors": None, "eve_sectors": None}
        found = Propagation(replace(scenario, sectors=channels.sectors, **unplaced)).receivers()
        if any(tuple(found[key] or ()) != getattr(channels, key) for key in unplaced):
            raise InputError(
                "The receivers are not in the sectors that face them, so the design has no "
                "pattern. Give the scenario the number of sectors alone, and let it find them."
            )
    if not scenario.rician_factor:
        raise InputError("With rician_factor = 0 there is no line of sight, and so no pattern.")


def _around(points: Array) -> Extent:
    low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    shape = np.array([1.1, 1])  # That of a panel.
    margins = (1.3 * max((high - low) / shape) * shape - (high - low)) / 2
    return np.transpose([low - margins, high + margins]).ravel().tolist()


def _checked(extent: Extent) -> Extent:
    edges = [finite_number("Each edge of extent", edge) for edge in np.ravel(extent).tolist()]
    if len(edges) != 4 or edges[0] >= edges[1] or edges[2] >= edges[3]:
        raise InputError(f"extent must be (left, right, bottom, top) in metres, not {extent!r}.")
    return edges


def _grid(extent: Extent) -> tuple[Array, Array]:
    left, right, bottom, top = extent
    across = int(np.clip(math.sqrt(_PIXELS * (right - left) / (top - bottom)), 20, _PIXELS / 20))
    return np.linspace(left, right, across), np.linspace(bottom, top, _PIXELS // across)
