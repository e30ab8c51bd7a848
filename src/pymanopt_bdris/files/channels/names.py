"""Finding the five links among a file's variables."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import islice, product

import numpy as np

from ..._checks import InputError
from ...model.channels import AXES, DIRECT_LINKS, OPTIONAL_LINKS, PROBE_LINKS
from ..arrays.variables import EMPTY, Variable, check_size, describe, entries, fold, leaves, loaded
from .expressions import Expression, apply, readings

BLOCKED = "none"
# As H_ib, this stands for a row of ones.
ONES = "ones"
_CASCADED = (
    " If the file has only the cascaded channel diag(h) G of one single-antenna user, that serves "
    "as H_ai, and a row of ones as H_ib: write --map H_ib=ones (in Python, 'H_ib': 'ones'). This "
    "holds for a diagonal surface alone, so solve with --group-size 1."
)


_LINK_NAMED = {fold(link): link for link in AXES}


def checked_names(names: Mapping[str, str | None]) -> dict[str, str]:
    """Link -> variable. A pair written the other way round is turned, if that is beyond doubt."""
    checked: dict[str, str] = {}
    for left, given in names.items():
        right = BLOCKED if given is None else given
        if not isinstance(left, str) or not isinstance(right, str):
            raise InputError(f"names maps text to text, not {left!r} to {right!r}.")
        link, variable = (left, right) if fold(left) in _LINK_NAMED else (right, left)
        if fold(link) not in _LINK_NAMED:
            raise InputError(
                f"Neither side of {left}={right} is a link. Write LINK=VARIABLE, with LINK one of "
                f"{', '.join(AXES)}."
            )
        if checked.setdefault(_LINK_NAMED[fold(link)], variable) != variable:
            raise InputError(f"{link} is mapped to two variables. Give one.")
    return checked


def find_links(
    variables: Mapping[str, Variable],
    names: Mapping[str, str],
    prepare: Callable[[Variable], Variable],
    fits: Callable[[dict[str, Variable]], bool],
    stack_axis: str,
) -> dict[str, Variable]:
    """Each link's variable, passed through `prepare` and then the steps that its name asks for.

    `fits` tells which of several candidates to suggest. `stack_axis` tells the length of a row of
    ones from the shape of H_ai.
    """
    candidates = {link: _candidates(variables, link, names.get(link)) for link in AXES}
    if fold(names.get("H_ai", "")) == BLOCKED:  # There is no surface.
        candidates |= {x: [Expression(BLOCKED)] for x in ("H_ai", "H_ib", "H_ie", "H_ii")}
    if "H_ii_0_1" in variables and not (candidates["H_ii"] or "H_ii" in names):
        raise InputError(
            "This file holds H_ii hop by hop, as in H_ii_0_1. Read a result file with "
            "load_results, and join the hops of any other with Channels.from_surfaces."
        )
    for link in (*PROBE_LINKS, "H_ii"):  # Few files have them.
        if not (candidates[link] or link in names):
            del candidates[link]

    def value(link: str, expression: Expression) -> Variable:
        variable = variables.get(expression.name, EMPTY)
        if fault := next((leaf.fault for leaf in leaves(variable) if leaf.fault), ""):
            raise InputError(f"{expression.name} {fault}.")
        check_size(expression.name, entries(variable))
        try:
            return apply(expression.steps, prepare(variable))
        except InputError as error:
            raise InputError(f"{link}={names.get(link, expression.name)}: {error}") from error

    def fitting(link: str) -> Iterator[Expression]:
        options = (each or [Expression(BLOCKED)] for each in candidates.values())
        for choice in islice(product(*options), 256):
            chosen = dict(zip(candidates, choice, strict=True))
            with suppress(InputError):
                if fits({name: value(name, one) for name, one in chosen.items()}):
                    yield chosen[link]

    for link, found in candidates.items():
        if len(found) > 1:
            listed = _listed({each.name: variables[each.name] for each in found})
            fit = next(fitting(link), None)
            example = fit.name + "".join(fit.steps) if fit else "NAME"
            raise InputError(
                f"{link} could be any of {listed}. Choose with --map {link}={example} "
                "(in Python, `names`)."
            )
    if missing := [link for link, found in candidates.items() if not found]:
        raise InputError(_not_found(variables, missing, names))
    links = {link: value(link, only) for link, (only,) in candidates.items()}
    if candidates["H_ib"] == [Expression(ONES)] and ONES not in variables:
        shape = leaves(links["H_ai"])[0].shape or (1,)
        elements = shape[-2] if stack_axis == "first" and len(shape) > 2 else shape[0]
        links["H_ib"] = loaded(np.ones((1, elements)))
    return links


def _candidates(variables: Mapping[str, Variable], link: str, text: str | None) -> list[Expression]:
    for name, steps in readings(text) if text else [Expression(link)]:
        if matches := _matches(variables, name, exact=bool(text)):
            return [Expression(match, steps) for match in matches]
    if link == "H_ib" and text == ONES:
        return [Expression(ONES)]
    return [Expression(BLOCKED)] if fold(text or "") == BLOCKED and link in OPTIONAL_LINKS else []


def _matches(variables: Mapping[str, Variable], wanted: str, exact: bool) -> list[str]:
    if exact and wanted in variables:
        return [wanted]
    spelt_so = [path for path in variables if exact and f".{path}".endswith(f".{wanted}")]
    return spelt_so or [path for path in variables if f".{fold(path)}".endswith(f".{fold(wanted)}")]


def _listed(variables: Mapping[str, Variable]) -> str:
    listed = [f"{path} ({describe(item)})" for path, item in islice(variables.items(), 40)]
    if len(variables) > len(listed):
        listed.append(f"{len(variables) - len(listed)} more")
    return ", ".join(listed) or "no arrays"


def _not_found(
    variables: Mapping[str, Variable], missing: list[str], names: Mapping[str, str]
) -> str:
    named = {link: name for link, name in names.items() if name != BLOCKED}
    wanted = [f"{named[link]} (for {link})" if link in named else link for link in missing]
    mapping = " ".join(f"--map {link}=NAME" for link in missing)
    blocked = [f"--map {link}={BLOCKED}" for link in missing if link in DIRECT_LINKS]
    return (
        f"Found no {', '.join(wanted)}. The file holds {_listed(variables)}. "
        f"Say which variable is which link with {mapping} (in Python, `names`)."
        + (f" For a blocked direct link, write {blocked[0]}." if blocked else "")
        + (f" For no Eve, write --map H_ae={BLOCKED},H_ie={BLOCKED}." if "H_ie" in missing else "")
        + f" For no surface, write --map H_ai={BLOCKED}." * ({"H_ai", "H_ib"} <= {*missing})
        + _CASCADED * ("H_ib" in missing and ("H_ai" not in missing or len(variables) == 1))
    )
