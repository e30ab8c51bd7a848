"""Reading channel realisations from a file."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from os import PathLike
from typing import Any

import numpy as np

from ..._checks import InputError, one_of, user_path, warn
from ..._linalg import Array
from ...model.channels import OPTIONAL_LINKS, RECEIVERS, Channels
from ..arrays.containers import is_matlab, open_variables
from ..arrays.variables import EMPTY, Variable, describe, each_leaf, entries, leaves
from .axes import checked_complex_axis, has_too_many_axes, joined_planes, squeezed
from .layout import AXES, TWO_D, Layout, Misfit, in_realisation, only_layout, with_axes
from .names import checked_names, find_links
from .sets import checked_reading, joined, listed_frequencies

Links = dict[str, Variable]


def load_channels(
    path: str | PathLike[str],
    names: Mapping[str, str | None] | None = None,
    *,
    stack_axis: str | None = None,
    two_d: str | None = None,
    complex_axis: str | int | None = None,
    bobs: int | Sequence[int] = 1,
    eves: int | Sequence[int] = 1,
    bob_sectors: Sequence[int] | None = None,
    eve_sectors: Sequence[int] | None = None,
    sectors: int | None = None,
    read_as: str | None = None,
    frequencies: Any = None,
) -> list[Any]:
    """Every realisation in a .npz or .mat file, or in a folder with a file for each link.

    docs/files.md lists the forms that are read.

    Args:
        names: what holds each link, where that is not the link's own name: a variable, perhaps with
            subscripts or a transpose, as in "Hd(1,:)", "Hd[0]" or "hb'"; or None for no such link.
        stack_axis: "first" or "last", the axis that counts realisations.
        two_d: whether a 2-D link is one "shared" matrix, or "stacked" vectors, one a realisation.
        complex_axis: "first", "last" or the number of an axis that holds real and imaginary parts.
        bobs, eves: the receivers among whom the rows are shared, as in `Channels`.
        bob_sectors, eve_sectors, sectors: where they are, likewise.
        read_as: "band" or "fading", if the realisations are subcarriers or draws for one surface;
            or "taps", if they are the impulse response of a band. The list then holds one `Band`
            or one `Fading`.
        frequencies: of the subcarriers: a list, the name of a variable, or text such as
            "2.39GHz:1MHz:2.41GHz". By default it is the file's variable `frequencies`, if any.

    An option that has nothing to act on in this file is refused.
    """
    receivers = {name: given for name, given in locals().items() if name in RECEIVERS}
    path, wanted = user_path(path), checked_names(names or {})
    checked_reading(read_as, frequencies)
    axis = None if stack_axis is None else one_of("stack axis", stack_axis, AXES)
    role = None if two_d is None else one_of("role of 2-D links", two_d, TWO_D)
    planes = None if complex_axis is None else checked_complex_axis(complex_axis)

    def prepare(variable: Variable) -> Variable:
        return variable if planes is None else each_leaf(partial(joined_planes, planes), variable)

    def fits(links: Links) -> bool:
        return bool(_arranged(links, axis, role))

    with open_variables(path) as variables:
        stored = find_links(variables, wanted, prepare, fits)
        links, layout = _arranged(stored, axis, role)
        # MATLAB drops a last axis of length one, so there a single realisation may have had it.
        _check_options_apply(
            links, layout, None if axis == "last" and is_matlab(path) else axis, role
        )
        series = {name: layout.read(name, link) for name, link in links.items()}
        count = layout.realisations
        realisations = [_channels(series, number, count, **receivers) for number in range(count)]
        if read_as:
            once = frozenset(name for name, each in series.items() if each[0] is each[-1])
            listed = None if read_as == "fading" else listed_frequencies(frequencies, variables)
            return [joined(realisations, once, read_as, listed)]

    if axis and not layout.stacked:
        warn(f"No link in {path} has a third axis, so --stack-axis last found nothing to count.")
    if (
        count == 2
        and layout.stacked
        and not any(np.iscomplexobj(each[0]) for each in series.values())
    ):
        warn(
            f"{path} was read as two realisations with real links. If those are the real and "
            f"imaginary parts of one, give --complex-axis {layout.axis} (in Python, "
            "`complex_axis`)."
        )
    elif count > 1 and not axis and _may_count_paths(stored, count):
        warn(
            f"Axes of length one in {path} were dropped, and the {layout.axis} that remains was "
            f"read as {count} realisations. If it counts paths, add them up before saving. "
            f"--stack-axis {layout.axis} (in Python, `stack_axis`) confirms this reading."
        )
    return realisations


def _may_count_paths(stored: Links, count: int) -> bool:
    """Ray tracers put users or samples on the first axis, and paths after the antennas."""
    deep = [leaves(link)[0].shape for link in stored.values() if has_too_many_axes(link)]
    return bool(deep) and all(shape[0] != count for shape in deep)


def _arranged(stored: Links, axis: str | None, role: str | None) -> tuple[Links, Layout]:
    """The links as they are if they fit so, and otherwise without their spare axes.

    A link with one realisation is shared only after that, since a single antenna looks the same.
    """
    links = {name: _unless_blocked(name, variable) for name, variable in stored.items()}
    fewer = squeezed(links)
    for name, link in fewer.items():
        if has_too_many_axes(link):
            planes = 2 in leaves(link)[0].shape
            raise InputError(
                f"{name} is {describe(stored[name])}, which has too many axes. Keep one frequency, "
                f"as in --map {name}={name}[...,0], and put all realisations along one axis."
                + " If an axis holds real and imaginary parts, name it with --complex-axis."
                * planes
            )
    forms = [fewer] if any(map(has_too_many_axes, links.values())) else [links, fewer]
    misfits: list[Misfit] = []
    for sharing, form in product((False, True), forms):
        try:
            return form, only_layout(form, axis, role, sharing)
        except Misfit as misfit:
            misfits.append(misfit)
    raise misfits[0]


def _check_options_apply(links: Links, layout: Layout, axis: str | None, role: str | None) -> None:
    flat = with_axes(links, 2)
    if role and not (flat & layout.stacked if role == "stacked" else flat):
        raise InputError(f"--two-d {role} has no 2-D link to act on in this file. Leave it out.")
    if axis and not layout.stacked:
        raise InputError(
            f"--stack-axis {axis} has nothing to count, since no link is 3-D. If each 2-D link "
            "holds one vector for each realisation, add --two-d stacked. Otherwise leave it out."
        )


def _unless_blocked(name: str, variable: Variable) -> Variable:
    """A link that may be absent is so if it was saved as the number 0, as if saved as []."""
    if isinstance(variable, list):
        return [leaf for item in variable for leaf in leaves(_unless_blocked(name, item))]
    if name in OPTIONAL_LINKS and entries(variable) == 1 and (variable.read() == 0).all():
        return EMPTY
    return variable


def _channels(
    series: Mapping[str, Array | list[Array]], number: int, count: int, **receivers: Any
) -> Channels:
    with in_realisation(number, count):
        links: dict[str, Any] = {name: each[number] for name, each in series.items()}
        return Channels(**links, **receivers)
