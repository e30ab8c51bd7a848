"""What to say of a misplaced key in a study, or of a line that is not TOML."""

import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any

from .._checks import InputError, one_of
from ..model.conditions import SIDES
from .code import BACKSLASH
from .metrics import COLUMNS
from .questions import is_dotted
from .study import SCENARIO_KEYS, solver_keys

SECTIONS = ("scenario", "solver", "vary", "metrics", "scheme_realizations")
_TOP = "at the top of the file"
_SCENARIO = "in [scenario]"
_SOLVER = "in [solver]"
_VARY = "in [vary]"
_TOP_KEYS = (
    "version",
    "schemes",
    "channels",
    "realizations",
    "seed",
    "upper_bound",
    "certify",
    "keep_designs",
    "secrecy_target",
    "together",
    *SECTIONS,
)
# The paper's symbols, which look like none of the keys.
_SYMBOLS = {
    "M": "elements",
    "Nt": "transmit_antennas",
    "Nb": "bob_antennas",
    "Ne": "eve_antennas",
    "Ns": "streams",
    "G": "groups",
    "P": "power",
    "kappa": "rician_factor",
    "delta": "csi_error",
}
_NUMBER = r"\s*([-+]?\d+\.?\d*)\s*(dBW|dBm)?\s*"


def check_keys(
    document: Mapping[str, Any],
    sections: Mapping[str, Mapping[str, Any]],
    own_channels: bool,
    yielded: Collection[str],
    parameters: Collection[str],
) -> None:
    """The keys of the user's own channels are checked later, against their source."""
    homes = {_TOP: _TOP_KEYS, _SCENARIO: SCENARIO_KEYS, _SOLVER: solver_keys()}
    places = {_TOP: document} | {f"in [{name}]": sections[name] for name in SECTIONS[:3]}
    for place, keys in places.items():
        allowed = homes.get(place, (*SCENARIO_KEYS, *solver_keys()))
        for key in keys:
            if place in (_SOLVER, _VARY) and (key in parameters or is_dotted(key)):
                continue
            if place == _VARY and key in (*SIDES, "quantities") and key not in yielded:
                raise InputError(f'Vary one entry of {key} at a time, as in "{key}.rates_bob".')
            if own_channels and place in (_SCENARIO, _VARY):
                if not isinstance(key, str) or key in COLUMNS:
                    raise InputError(f"{key!r} cannot be a key {place}. Choose another name.")
                if key in yielded or key not in ("seed", "realizations", *solver_keys((), False)):
                    continue
            if key not in allowed:
                _refuse(key, place, allowed, homes)


def _refuse(key: Any, place: str, allowed: Collection[str], homes: dict[str, Any]) -> None:
    """The nearest key may belong elsewhere, as `realizations` does for `realisations`."""
    if key in _SYMBOLS:
        raise InputError(f"Unknown key {place}: {key!r}. Did you mean {_SYMBOLS[key]!r}?")
    home_of = {name: home for home, names in reversed(homes.items()) for name in names}
    if key in home_of:
        raise InputError(f"{key} belongs {home_of[key]}, not {place}.")
    for near in difflib.get_close_matches(str(key).lower(), home_of, n=1, cutoff=0.75):
        if near not in allowed:
            hint = f"Did you mean {near!r}, which belongs {home_of[near]}?"
            raise InputError(f"Unknown key {place}: {key!r}. {hint}")
    one_of(f"key {place}:", key, allowed)


def syntax_hint(text: str, error: Exception) -> str:
    """The cure for the line that the error names, if it is a common mistake."""
    number, lines = re.search(r"at line (\d+)", str(error)), text.rstrip().split("\n")
    line = lines[min(int(number[1]), len(lines)) - 1] if number else lines[-1]
    key, _, value = (part.strip() for part in line.partition("#")[0].partition("="))
    is_power = key.startswith(("power", "noise"))
    if span := re.fullmatch(rf"\[?{_NUMBER}(?::{_NUMBER})?:{_NUMBER}\]?\s*(dBW|dBm)?;?", value):
        first, step, last = (float(span[n] or 1) for n in (1, 3, 5))
        unit = next(filter(None, (span[2], span[6], span[7])), "dBW" if key == "power" else "dBm")
        values = (
            first + n * step for n in range(9) if (n * step) ** 2 <= (last - first) ** 2 + 1e-9
        )
        items = [f'"{x:g}{unit}"' if is_power else f"{x:g}" for x in values]
        listed = ", ".join(items if len(items) < 9 else [*items[:3], "..."])
        return f" TOML has no ranges. List the values, under [vary]: {key} = [{listed}]"
    if re.fullmatch(rf"\[{_NUMBER}(?:\s{_NUMBER})+\];?", value) and "dB" not in value:
        return " A list needs commas between its values."
    if re.search(r'"[^"]*\\', value):
        return BACKSLASH
    if value in ("True", "False"):
        return f" Write {value.lower()} in small letters."
    if re.search("[“”‘’]", line) or re.search(r"[A-Za-z%]", re.sub(r'"[^"]*"', "", value)):
        return ' Text needs straight quotes, as in power = "0dBW".'
    return ""
