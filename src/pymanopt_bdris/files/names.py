"""Finding the five links among a file's variables."""

from collections.abc import Mapping
from itertools import islice

from .._checks import InputError
from ..model.channels import DIRECT_LINKS, LINKS
from .variables import EMPTY, Leaf, Variable, describe

BLOCKED = "none"


def fold(name: str) -> str:
    """A name without its case and underscores."""
    return name.lower().replace("_", "")


_LINK_NAMED = {fold(link): link for link in LINKS}


def checked_names(names: Mapping[str, str]) -> dict[str, str]:
    """Link -> variable. A pair written the other way round is turned, if that is beyond doubt."""
    checked: dict[str, str] = {}
    for left, right in names.items():
        link, variable = (left, right) if fold(left) in _LINK_NAMED else (right, left)
        if fold(link) not in _LINK_NAMED:
            raise InputError(
                f"Neither side of {left}={right} is a link. Write LINK=VARIABLE, with LINK one of "
                f"{', '.join(LINKS)}."
            )
        if checked.setdefault(_LINK_NAMED[fold(link)], variable) != variable:
            raise InputError(f"{link} is mapped to two variables. Give one.")
    return checked


def find_links(variables: Mapping[str, Variable], names: Mapping[str, str]) -> dict[str, Variable]:
    found: dict[str, Variable] = {}
    for link in LINKS:
        wanted = names.get(link, link)
        matches = _matches(variables, wanted, exact=link in names)
        if len(matches) > 1:
            raise InputError(
                f"{link} could be any of {', '.join(matches)}. "
                f"Choose with --map {link}={matches[0]} (in Python, `names`)."
            )
        if matches:
            found[link] = variable = variables[matches[0]]
            if isinstance(variable, Leaf) and variable.fault:
                raise InputError(f"{matches[0]} {variable.fault}.")
        elif fold(wanted) == BLOCKED and link in DIRECT_LINKS:
            found[link] = EMPTY
    if missing := [link for link in LINKS if link not in found]:
        raise InputError(_not_found(variables, missing, names))
    return found


def _matches(variables: Mapping[str, Variable], wanted: str, exact: bool) -> list[str]:
    if exact and wanted in variables:
        return [wanted]
    spelt_so = [path for path in variables if exact and f".{path}".endswith(f".{wanted}")]
    return spelt_so or [path for path in variables if f".{fold(path)}".endswith(f".{fold(wanted)}")]


def _not_found(
    variables: Mapping[str, Variable], missing: list[str], names: Mapping[str, str]
) -> str:
    wanted = [f"{names[link]} (for {link})" if link in names else link for link in missing]
    listed = [f"{path} ({describe(item)})" for path, item in islice(variables.items(), 40)]
    if len(variables) > len(listed):
        listed.append(f"{len(variables) - len(listed)} more")
    mapping = " ".join(f"--map {link}=NAME" for link in missing)
    blocked = [f"--map {link}={BLOCKED}" for link in missing if link in DIRECT_LINKS]
    return (
        f"Found no {', '.join(wanted)}. The file holds {', '.join(listed) or 'no arrays'}. "
        f"Say which variable is which link with {mapping} (in Python, `names`)."
        + (f" For a blocked direct link, write {blocked[0]}." if blocked else "")
    )
