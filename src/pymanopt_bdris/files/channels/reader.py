"""Reading channel realisations from a file."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import (
    InputError,
    complex_array,
    finite_number,
    one_of,
    positive_number,
    user_path,
    warn,
)
from ..._display import counted
from ..._linalg import Array
from ...model.channels import AXES as LINKS
from ...model.channels import Channels
from ..arrays.containers import is_matlab, open_variables
from ..arrays.variables import Leaf, Variable, each_leaf, leaves, plain_array
from .arranging import Arrangement, Options, arranged
from .axes import checked_complex_axis, has_too_many_axes, joined_planes
from .layout import AXES, TWO_D, Layout, Links, in_realisation, with_axes
from .names import checked_names, find_links
from .sets import Series, band_of_taps, checked_reading, listed_frequencies, named_number, one_set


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
    probes: int | Sequence[int] | None = None,
    probe_sectors: Sequence[int] | None = None,
    alices: int | Sequence[int] = 1,
    alice_sectors: Sequence[int] | None = None,
    surfaces: int | Sequence[int] | None = None,
    read_as: str | None = None,
    frequencies: Any = None,
    carrier_frequency: float | str | None = None,
    first_lag: float | Mapping[str, float] | None = None,
    scale: float | Mapping[str, float] = 1.0,
) -> list[Any]:
    """Every realisation in a .npz, .mat or HDF5 file, or in a folder with a file for each link.

    docs/files.md lists the forms that are read.

    Args:
        names: what holds each link, where that is not the link's own name: a variable, perhaps with
            subscripts or a transpose, as in "Hd(1,:)", "Hd[0]" or "hb'"; or None for no such link.
        stack_axis: "first" or "last", the axis that counts realisations.
        two_d: whether a 2-D link is one "shared" matrix, or "stacked" vectors, one a realisation.
        complex_axis: "first", "last" or the number of an axis that holds real and imaginary parts.
        bobs, eves: the receivers among whom the rows are shared, as in `Channels`.
        bob_sectors, eve_sectors, sectors: where they are, likewise.
        probes, probe_sectors: likewise, if the file has the links H_ap or H_ip.
        alices, alice_sectors: the transmitters among whom the columns are shared. With `alices`, a
            link may also be saved pair by pair, with an index for receiver and for transmitter.
        surfaces: those among which the elements are shared. In a file with the link H_ii, it is by
            default the variable `surfaces`, if there is one.
        read_as: "band" or "fading", if the realisations are subcarriers or draws for one surface;
            or "taps", if they are the impulse response of a band. The list then holds one `Band`
            or one `Fading`, or one for each snapshot if the links have a fourth axis.
        frequencies: of the subcarriers: a list, the name of a variable, or text such as
            "2.39GHz:1MHz:2.41GHz". By default it is the file's variable `frequencies`, if any.
        carrier_frequency: for taps, that at which they were taken, or the name of its variable. By
            default it is the middle of the `frequencies`.
        first_lag: for taps, the delay of the first, in taps; by default 0. Or a dict by link.
        scale: a factor on every entry of the links, to undo a normalisation. Or a dict by link.

    An option that has nothing to act on in this file is refused.
    """
    path, wanted = user_path(path), checked_names(names or {})
    checked_reading(read_as, frequencies, carrier_frequency, first_lag)
    axis = None if stack_axis is None else one_of("stack axis", stack_axis, AXES)
    role = None if two_d is None else one_of("role of 2-D links", two_d, TWO_D)
    planes = None if complex_axis is None else checked_complex_axis(complex_axis)
    sides: dict[str, Any] = {
        "bob_sectors": bob_sectors,
        "eve_sectors": eve_sectors,
        "sectors": sectors,
    }
    sides |= {"probes": probes, "probe_sectors": probe_sectors}
    sides |= {"alices": np.asarray(alices).tolist(), "alice_sectors": alice_sectors}
    factors = _by_link("scale", scale, positive_number, 1.0)
    lags = _by_link("first_lag", 0 if first_lag is None else first_lag, finite_number, 0.0)

    def prepare(variable: Variable) -> Variable:
        return variable if planes is None else each_leaf(partial(joined_planes, planes), variable)

    with open_variables(path) as variables:
        if surfaces is None and "surfaces" in variables and "H_ii" in {*variables, *wanted}:
            surfaces = _counts(plain_array(variables, "surfaces"))
        nodes = {"bobs": bobs, "eves": eves, "surfaces": surfaces, **sides}
        options = Options(axis, role, read_as, nodes, is_matlab(path))
        usual = axis or ("last" if options.is_matlab else "first")
        stored = find_links(variables, wanted, prepare, lambda x: bool(arranged(x, options)), usual)
        found = arranged(stored, options)
        # MATLAB drops a last axis of length one, so there a single realisation may have had it.
        counting = None if axis == "last" and options.is_matlab else axis
        _check_options_apply(found[0].links, found[0].layout, counting, role)
        if not read_as:
            series = _read(found[0], factors)
            realisations = _realisations(found[0], series)
        else:
            listed = None if read_as == "fading" else listed_frequencies(frequencies, variables)
            carrier = named_number(carrier_frequency, variables)
            sets: list[Any] = []
            for each in found:
                series = _read(each, factors)
                if read_as == "taps":
                    sets.append(band_of_taps(each, series, listed, carrier, lags))
                else:
                    sets.append(one_set(_realisations(each, series), read_as, listed))
    if read_as:
        _warn_of_snapshots(path, found)
        return sets
    deep = stored if found[0].receivers["alices"] == 1 else {}
    _warn_of_realisations(path, deep, found[0].layout, series, axis)
    return realisations


def _counts(stored: Array) -> Any:
    """A number or a list of them from a file, where MATLAB keeps whole numbers as doubles."""
    counts = [
        int(x) if isinstance(x, float) and x.is_integer() else x for x in stored.ravel().tolist()
    ]
    return counts[0] if len(counts) == 1 else counts


def _by_link(
    name: str, given: Any, check: Callable[[str, Any], float], default: float
) -> dict[str, float]:
    each = given if isinstance(given, Mapping) else dict.fromkeys(LINKS, given)
    checked = {one_of(f"link in {name}:", link, LINKS): check(name, each[link]) for link in each}
    return dict.fromkeys(LINKS, default) | checked


def _read(found: Arrangement, factors: Mapping[str, float]) -> Series:
    def scaled(factor: float, leaf: Leaf) -> Leaf:
        return leaf._replace(read=lambda: factor * complex_array("A link", leaf.read()))

    return {
        name: found.layout.read(
            name, link if factors[name] == 1 else each_leaf(partial(scaled, factors[name]), link)
        )
        for name, link in found.links.items()
    }


def _realisations(found: Arrangement, series: Series) -> list[Channels]:
    realisations = []
    for number in range(count := found.layout.realisations):
        with in_realisation(number, count):
            links: dict[str, Any] = {
                name: each[number % len(each)] for name, each in series.items()
            }
            realisations.append(Channels(**links, **found.receivers))
    return realisations


def _warn_of_snapshots(path: Path, found: list[Arrangement]) -> None:
    """Warn if the axis that was read as snapshots may count users or subcarriers instead."""
    if len(found) == 1 or found[0].snapshot_axis == "last" == found[0].layout.axis:
        return
    count, each = len(found), counted(found[0].layout.realisations, "channel")
    read = f"{path} was read as {count} sets of {each}."
    if found[0].links["H_ai"] is found[1].links["H_ai"] or found[0].layout.axis == "last":
        warn(f"{read} If those are {count} users, give --bobs {count} (in Python, `bobs`).")
    elif found[0].snapshot_axis == "first" and is_matlab(path):
        warn(
            f"{read} If its first axis counts subcarriers and its second symbols, choose one "
            "symbol of each link, as in --map H_ai=NAME(:,1,:,:)."
        )


def _warn_of_realisations(
    path: Path, stored: Links, layout: Layout, series: Series, axis: str | None
) -> None:
    count, is_real = layout.realisations, not any(np.iscomplexobj(x[0]) for x in series.values())
    if axis and not layout.stacked:
        warn(f"No link in {path} has a third axis, so --stack-axis last found nothing to count.")
    if count == 2 and layout.stacked and is_real:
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


def _may_count_paths(stored: Links, count: int) -> bool:
    """Ray tracers put users or samples on the first axis, and paths after the antennas."""
    deep = [leaves(link)[0].shape for link in stored.values() if has_too_many_axes(link)]
    return bool(deep) and all(shape[0] != count for shape in deep)


def _check_options_apply(links: Links, layout: Layout, axis: str | None, role: str | None) -> None:
    flat = with_axes(links, 2)
    if role and not (flat & layout.stacked if role == "stacked" else flat):
        raise InputError(f"--two-d {role} has no 2-D link to act on in this file. Leave it out.")
    if axis and not layout.stacked:
        raise InputError(
            f"--stack-axis {axis} has nothing to count, since no link is 3-D. If each 2-D link "
            "holds one vector for each realisation, add --two-d stacked. Otherwise leave it out."
        )
