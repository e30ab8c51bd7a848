"""What can be compared: the paper's schemes, the solver with other settings, and one's own code."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from .._checks import InputError, one_of, truth_value
from ..model.conditions import GROUPINGS
from .settings import Settings, checked_settings

SCHEMES = ("UPPER-FC", "FC", "GC", "AO-FC", "AO-GC", "D-RIS", "R-FC", "WO-RIS")
GROUPED_SCHEMES = ("GC", "AO-GC")
# A design for any of these is one for those before it too.
NESTED_SCHEMES = ("UPPER-FC", "FC", "GC", "D-RIS")
# The paper's number of groups in the group-connected schemes.
GROUPS = 4
# Stands for `solve` itself, where a scheme names neither a function nor one of the paper's.
SOLVE = "solve"
_LISTED = object()

# Takes `Channels`, a `Band` or a `Fading`. Returns (W, Theta), (W, V, Theta) or a result.
Algorithm = Callable[[Any, Settings], Any]
# Names, or a mapping from labels to what each stands for, or a list of both.
Schemes = Iterable[str | Mapping[str, Any]] | Mapping[str, Any]


class Scheme(NamedTuple):
    """One of `SCHEMES`, `SOLVE` or a function, and the settings in which it differs from others."""

    how: str | Algorithm
    changes: Mapping[str, Any] = {}
    lossy: bool = False  # whether the function's Theta need only be passive
    trusting: bool = False  # whether it is designed for exact links and a kind Eve

    @property
    def has_groups(self) -> bool:
        return self.how in (*GROUPED_SCHEMES, SOLVE) or callable(self.how)

    @property
    def sets_groups(self) -> bool:
        return not self.changes.keys().isdisjoint(GROUPINGS)

    def settings(self, shared: Mapping[str, Any]) -> Settings:
        """This scheme's settings. `shared` holds the arguments of `solve` for all schemes."""
        given = dict(shared)
        if self.changes.get("method", method := given.get("method", "auto")) != method:
            options = checked_settings(**given).options
            given = {key: value for key, value in given.items() if key not in options}
        if "noise" in self.changes:
            given |= {"noise_bob": None, "noise_eve": None}
        if self.sets_groups:
            given |= dict.fromkeys(GROUPINGS)
        given |= self.changes
        if self.how in GROUPED_SCHEMES and all(given.get(key) is None for key in GROUPINGS):
            given["groups"] = GROUPS
        if given.get("amplifiers") is False:
            given["amplifiers"] = None
        if given.get("hardware") is False or self.how == "WO-RIS":
            given["hardware"] = None
        if given.get("hardware") and self.how not in ("FC", "GC", "D-RIS", SOLVE):
            name = "Your own function" if callable(self.how) else self.how
            raise InputError(
                f"{name} designs an ideal surface, and takes no hardware. Give the hardware to the "
                "other schemes alone, or give this one a label and hardware = false."
            )
        if given.get("reciprocal") is False and self.how in ("AO-FC", "AO-GC"):
            raise InputError(
                f"{self.how} designs a reciprocal surface, and takes no reciprocal=False."
            )
        return checked_settings(**given)


def checked_schemes(
    schemes: Schemes,
    load: Callable[[str], Algorithm] | None = None,
    defined: Mapping[str, Scheme] = {},
) -> dict[str, Scheme]:
    """Each scheme under its label.

    `load` finds a function that is named as in "mine.py:design". The labels of those that are
    `defined` elsewhere may be listed as the paper's names are.
    """
    checked: dict[str, Scheme] = {}
    for label, meaning in _labelled(schemes, (*SCHEMES, *defined)):
        if not isinstance(label, str) or not label.strip() or not label.isprintable():
            raise InputError(f"A scheme's label must be one line of text, not {label!r}.")
        listed = defined.get(label, Scheme(label))
        scheme = listed if meaning is _LISTED else _scheme(label, meaning, load)
        if label in SCHEMES and scheme != Scheme(label):
            raise InputError(f"{label} is one of the paper's schemes. Give yours another label.")
        if checked.setdefault(label, scheme) != scheme:
            raise InputError(f"Two different schemes have the label {label!r}.")
    return checked


def _labelled(schemes: Schemes, names: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    if isinstance(schemes, str) or not isinstance(schemes, Iterable):
        raise InputError(
            f'schemes must be a list such as ["FC", "GC"], or have labels as in '
            f'{{"Mine": design}}, not {schemes!r}.'
        )
    for item in [schemes] if isinstance(schemes, Mapping) else schemes:
        if callable(item):
            raise InputError('A function among the schemes needs a label: {"Mine": design}.')
        if isinstance(item, Mapping):
            yield from item.items()
        else:
            yield one_of("scheme", item, names), _LISTED


def _scheme(label: str, meaning: Any, load: Callable[[str], Algorithm] | None) -> Scheme:
    if callable(meaning) or isinstance(meaning, str):
        is_code = callable(meaning) or ".py" in meaning
        meaning = {"function" if is_code else "scheme": meaning}
    if not isinstance(meaning, Mapping):
        raise InputError(
            f"The scheme {label!r} must be a function, the name of a scheme, or settings such as "
            f'{{"groups": 2}}, not {meaning!r}.'
        )
    changes = dict(meaning)
    function, base = changes.pop("function", None), changes.pop("scheme", None)
    lossy = truth_value("lossy", changes.pop("lossy", False))
    trusting = truth_value("trusting", changes.pop("trusting", False))
    if trusting and function:
        raise InputError(f"The scheme {label!r} is your own, so it chooses what it trusts.")
    if function is None:
        if lossy:
            raise InputError(
                f"The scheme {label!r} is marked lossy, which is for a function of your own. To "
                "have a lossy surface designed, give it hardware with lossy parts."
            )
        usual = label if label in SCHEMES else SOLVE
        scheme = Scheme(usual if base is None else one_of("scheme", base, SCHEMES), changes)
        scheme = scheme._replace(trusting=trusting)
        if scheme.sets_groups and not scheme.has_groups and label not in SCHEMES:
            raise InputError(f"The scheme {label!r} sets groups, which do not apply to {base}.")
        return scheme
    if base is not None:
        raise InputError(f"The scheme {label!r} names both a function and a scheme. Give one.")
    if isinstance(function, str) and load:
        function = load(function)
    if not callable(function):
        raise InputError(f"The function of the scheme {label!r} is {function!r}: not a function.")
    return Scheme(function, changes, lossy)
