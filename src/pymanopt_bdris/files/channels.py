"""Reading channel realisations from a file."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from .._checks import InputError, one_of
from .._linalg import Array
from ..model.channels import DIRECT_LINKS, Channels
from .containers import open_variables
from .layout import AXES, TWO_D, in_realisation, only_layout
from .names import checked_names, find_links
from .variables import EMPTY, Variable, check_size, describe, entries, leaves


def load_channels(
    path: str | PathLike[str],
    names: Mapping[str, str] | None = None,
    *,
    stack_axis: str | None = None,
    two_d: str | None = None,
) -> list[Channels]:
    """Every realisation in a .npz or .mat file. docs/files.md lists the forms that are read.

    Args:
        names: the variable that holds each link, where that is not the link's own name.
        stack_axis: "first" or "last", the axis of 3-D links that counts realisations.
        two_d: whether 2-D links beside them are one "shared" matrix or "stacked" vectors.

    The last two are needed only where the shapes allow more than one reading.
    """
    names = checked_names(names or {})
    axes = [one_of("stack axis", stack_axis, AXES)] if stack_axis else list(AXES)
    roles = [one_of("role of 2-D links", two_d, TWO_D)] if two_d else list(TWO_D)
    with open_variables(Path(path)) as variables:
        links = find_links(variables, names)
        for name, variable in links.items():
            check_size(name, entries(variable))
            if any(len(leaf.shape) > (3 if leaf is variable else 2) for leaf in leaves(variable)):
                raise InputError(
                    f"{name} is {describe(variable)}, which has too many axes. Keep one frequency "
                    "and put all realisations along one axis, or in one cell array."
                )
        links = {name: _unless_blocked(name, variable) for name, variable in links.items()}
        layout = only_layout(links, axes, roles)
        series = {name: layout.read(link) for name, link in links.items()}
        count = layout.realisations
        return [_channels(series, number, count) for number in range(count)]


def _unless_blocked(name: str, variable: Variable) -> Variable:
    """A direct link saved as the number 0 is blocked, like one saved as []."""
    if isinstance(variable, list):
        return [leaf for item in variable for leaf in leaves(_unless_blocked(name, item))]
    if name in DIRECT_LINKS and entries(variable) == 1 and (variable.read() == 0).all():
        return EMPTY
    return variable


def _channels(series: Mapping[str, Array | list[Array]], number: int, count: int) -> Channels:
    with in_realisation(number, count):
        return Channels(**{name: each[number] for name, each in series.items()})
