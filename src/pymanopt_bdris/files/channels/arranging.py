"""Choosing among the ways to read a file's links, or naming an option with which they fit."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

from ..._checks import InputError, dimensions
from ...model.channels import OPTIONAL_LINKS
from ..arrays.variables import EMPTY, Variable, describe, entries, leaves
from .axes import has_too_many_axes, squeezed
from .fourth_axis import by_snapshot, by_user
from .layout import AXES, Layout, Links, Misfit, only_layout
from .pairs import ORDERS, by_pair, is_grid


class Options(NamedTuple):
    """The arguments of `load_channels` that bear on the layout."""

    stack_axis: str | None
    two_d: str | None
    read_as: str | None
    receivers: Mapping[str, Any]
    is_matlab: bool = False


class Arrangement(NamedTuple):
    """Links with at most three axes, how they divide into realisations, and who has their rows."""

    links: Links
    layout: Layout
    receivers: Mapping[str, Any]
    snapshot_axis: str | None = None  # if the file has several such, the axis that counts them


def arranged(stored: Links, options: Options) -> list[Arrangement]:
    """The one arrangement that fits; or one for each snapshot, if the file holds several sets."""
    links = {name: _unless_blocked(name, variable) for name, variable in stored.items()}
    is_asked, is_cell = options.receivers["alices"] != 1, is_grid(links["H_ab"])
    is_first = (is_asked and not options.stack_axis) or (is_cell and not entries(links["H_ai"]))
    if is_first and (pairs := _of_pairs(links, options)):
        return pairs
    try:
        return _arranged(links, options)
    except Misfit as misfit:
        if (is_asked or is_cell) and (pairs := _of_pairs(links, options)):
            return pairs
        raise Misfit(f"{misfit}{_remedy(links, options)}") from None


def _of_pairs(links: Links, options: Options) -> list[Arrangement]:
    if not (found := by_pair(links, options.receivers, ORDERS[options.is_matlab])):
        return []
    layout = only_layout(
        found[0], "first", "shared", "any" if options.read_as == "taps" else "shared"
    )
    return [Arrangement(found[0], layout, {**options.receivers, **found[1]})]


def _arranged(links: Links, options: Options) -> list[Arrangement]:
    users = _of_users(links, options)
    if users and users[0].layout.realisations > 1:
        return users
    try:
        return [_of_three_axes(links, options)]
    except Misfit:
        if found := users or (options.read_as and _of_snapshots(links, options)):
            return found
        raise


def _of_three_axes(links: Links, options: Options) -> Arrangement:
    """The links as they are if they fit so, and otherwise without their spare axes.

    A link with one realisation is shared only after that, since a single antenna looks the same.
    """
    fewer = squeezed(links)
    for name, link in fewer.items():
        if has_too_many_axes(link):
            raise Misfit(f"{name} is {describe(links[name])}, which has too many axes.")
    forms = [fewer] if any(map(has_too_many_axes, links.values())) else [links, fewer]
    counts = ("equal", "shared", "any")[: 3 if options.read_as == "taps" else 2]
    misfits: list[Misfit] = []
    for count, form in product(counts, forms):
        try:
            layout = only_layout(form, options.stack_axis, options.two_d, count)
            return Arrangement(form, layout, options.receivers)
        except Misfit as misfit:
            misfits.append(misfit)
    raise misfits[0]


def _of_users(links: Links, options: Options) -> list[Arrangement]:
    found = {}
    for outer, inner in product(AXES, _axes(options)):
        if stacked := by_user(links, outer, inner, options.receivers):
            own = options._replace(stack_axis=inner, receivers={**options.receivers, **stacked[1]})
            with suppress(Misfit):
                fit = _of_three_axes(stacked[0], own)
                found[inner, *(leaves(link)[0].shape for link in fit.links.values())] = [fit]
    return _only(links, list(found.values()))


def _of_snapshots(links: Links, options: Options) -> list[Arrangement]:
    found = []
    is_cell = any(isinstance(link, list) for link in links.values())
    for outer, inner in product(list(AXES)[is_cell:], _axes(options)):
        own = options._replace(stack_axis=inner)
        with suppress(Misfit):
            fits = [_of_three_axes(each, own) for each in by_snapshot(links, outer)]
            found += [[fit._replace(snapshot_axis=outer) for fit in fits]] if fits else []
    return _only(links, found)


def _axes(options: Options) -> list[str]:
    return [options.stack_axis] if options.stack_axis else list(AXES)


def _only(links: Links, found: list[list[Arrangement]]) -> list[Arrangement]:
    if len(found) > 1:
        shapes = ", ".join(f"{name} {describe(link)}" for name, link in links.items())
        raise Misfit(f"The shapes ({shapes}) fit with their four axes in more than one order.")
    return found[0] if found else []


def _remedy(links: Links, options: Options) -> str:
    """Each option that is named here has been tried, and makes the links fit."""

    def fits(**changes: Any) -> bool:
        with suppress(InputError):
            return bool(_arranged(links, options._replace(**changes)))
        return False

    if options.read_as and not options.two_d and fits(two_d="stacked"):
        return (
            " They fit if each 2-D link has one antenna's vector for each channel. If so, give "
            "--two-d stacked (in Python, two_d='stacked')."
        )
    if not any(map(has_too_many_axes, links.values())):
        return ""
    cures, shape = [], leaves(links["H_ib"])[0].shape
    counts = {len(leaves(links["H_ib"])), *shape[:1], *shape[-1:]} - {1}
    for count in sorted(counts) if options.receivers["bobs"] == 1 else ():
        if fits(receivers={**options.receivers, "bobs": count}):
            cures.append(f" If there are {count} users, give --bobs {count} (in Python, `bobs`).")
    with suppress(InputError):
        for pairs in _of_pairs(links, options):
            count = len(pairs.receivers["alices"])
            cures.append(f" If {count} Alices send, give --alices {count} (in Python, `alices`).")
    if not options.read_as and fits(read_as="band"):
        cures.append(
            " If the file holds several bands, give --read-as band (in Python, read_as='band')."
        )
    for axis in AXES if options.read_as and not options.stack_axis else ():
        if fits(stack_axis=axis):
            where = "before" if axis == "first" else "after"
            cures.append(
                f" If it holds several sets, whose channels come {where} the antennas, give "
                f"--stack-axis {axis}."
            )
    if all(2 in leaves(link)[0].shape for link in links.values() if entries(link)):
        cures.append(" If an axis holds real and imaginary parts, name it with --complex-axis.")
    return "".join(cures) or (
        f" H_ib is {dimensions(shape)}. Choose a part of each link with --map, as in "
        "H_ib=NAME[0] or H_ib=NAME(:,1,:,:), until a matrix and one more axis are left."
    )


def _unless_blocked(name: str, variable: Variable) -> Variable:
    """A link that may be absent is so if it was saved as the number 0, as if saved as []."""
    if isinstance(variable, list):
        return [leaf for item in variable for leaf in leaves(_unless_blocked(name, item))]
    if name in OPTIONAL_LINKS and entries(variable) == 1 and (variable.read() == 0).all():
        return EMPTY
    return variable
