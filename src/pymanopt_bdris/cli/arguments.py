"""Options that several commands share, and KEY=VALUE text."""

import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated, Any

from typer import Option

from .._checks import InputError
from ..model.vocabulary import POWER, unit_of

Jobs = Annotated[int | None, Option(help="Processes to use.", show_default="all cores")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]


def pairs(flag: str, texts: Iterable[str] | None) -> dict[str, str]:
    """KEY=VALUE items, given one to a flag or separated by commas."""
    found: dict[str, str] = {}
    for text in texts or ():
        for item in _split(text):
            key, _, value = (part.strip() for part in item.partition("="))
            if not key or not value:
                raise InputError(f"{flag} takes KEY=VALUE, not {item!r}.")
            if found.setdefault(key, value) != value:
                raise InputError(f"{flag} gives {key} twice.")
    return found


def _split(text: str) -> list[str]:
    """At commas, except that one inside brackets belongs to the value."""
    items, depth = [""], 0
    for letter in text:
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += letter
    return items


def numbers(flag: str, text: str) -> list[Any]:
    values = [literal(item.strip()) for item in text.strip("[] ").split(",")]
    if not all(type(value) in (int, float) or str(value).lower() == "none" for value in values):
        raise InputError(f"{flag} takes numbers separated by commas, not {text!r}.")
    return values


def typed_pairs(flag: str, texts: Iterable[str] | None) -> dict[str, Any]:
    return {key: literal(value) for key, value in pairs(flag, texts).items()}


def limit_pairs(flag: str, texts: Iterable[str] | None) -> dict[str, Any]:
    """NAME=VALUE items, where a value may be a list such as 3,2,none. A power needs its unit."""
    found: dict[str, Any] = {}
    for item in (item for text in texts or () for item in re.split(r",(?=[^,]*=)", text)):
        name, _, value = (part.strip() for part in item.partition("="))
        if not value or name in found:
            raise InputError(f"{flag} takes NAME=VALUE, once for each name, not {item!r}.")
        each = [
            x if unit_of(name) == POWER else literal(x)
            for x in re.split(r"\s*,\s*", value.strip("[] "))
        ]
        found[name] = each if len(each) > 1 else each[0]
    return found


def literal(text: str) -> Any:
    """The number, truth value or list that `text` spells, or else the text."""
    for parse in (int, float, lambda text: tomllib.loads(f"value = {text}")["value"]):
        with suppress(ValueError):
            return parse(text)
    return text
