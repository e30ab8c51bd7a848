"""Touchstone files, through scikit-rf.

Its reader holds every frequency in memory, wants the options in one order, and takes some comments
for data. So it is handed a tidy file with one frequency, which `_Scan` cuts out of the real one.
"""

import io
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._checks import InputError, one_of, warn
from ..._linalg import Array
from ..._writing import write_text
from ...model.surface import REFERENCE_IMPEDANCE as Z0
from ...model.units import HERTZ_IN, in_hertz
from ..text import decoded

# The definitions of S against a complex port impedance. They agree for a real one.
WAVES = ("traveling", "power", "pseudo")
_NUMBERS = r"((?:\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?(?=\s|$))+)"


def scikit_rf() -> Any:
    try:
        import skrf
    except ImportError as error:
        raise InputError(
            'Touchstone files need scikit-rf. In a clone, run: pip install ".[touchstone]"'
        ) from error
    return skrf


def is_touchstone(path: Path) -> bool:
    """By its name, or else by the option line or keyword that follows its opening comments."""
    if _named_ports(path) or path.suffix.lower() == ".ts":
        return True
    with suppress(OSError), path.open("rb") as file:
        lines = (line.strip().lower() for line in decoded(io.BytesIO(file.read(2**20))))
        first = next((line for line in lines if line and line[0] != "!"), "")
        option = r"[kmg]?hz|[syzgh]|ri|ma|db|r|[-+.\de]+"
        return bool(re.match(rf"\[version\]|#(\s*({option})\b)*\s*(!|$)", first))
    return False


def read_scattering(path: Path, frequency: float | None, waves: str | None = None) -> Array:
    """Against 50 ohms, interpolated linearly to `frequency`."""
    scikit_rf()
    scan = _Scan(path, waves and one_of("waves", waves, WAVES))
    try:
        with path.open("rb") as file, decoded(file) as lines:
            first, below, above, last = _around(scan.samples(lines), frequency or 0.0)
        low, high = scan.scattering(below), scan.scattering(above)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # The reader raises many unrelated types on a damaged file.
        raise InputError(f"{path} is not a valid Touchstone file ({error}).") from error
    covered = f"{path} covers {in_hertz(first)} to {in_hertz(last)}"
    if frequency is None and last > first:
        raise InputError(f"{covered}. Say which frequency to use.")
    if not first * (1 - 1e-9) <= (frequency := frequency or first) <= last * (1 + 1e-9):
        raise InputError(f"{covered}, and not the frequency {in_hertz(frequency)}.")
    if not (gap := above.hertz - below.hertz):
        return low
    share = (frequency - below.hertz) / gap
    # S moves along arcs, which a long chord cuts short, and in a wide gap it may turn unseen.
    change, midway = np.linalg.norm(high - low, 2), 4 * share * (1 - share)
    if midway * change > 0.2 or (midway * gap > 0.1 * frequency and change > 0.02):
        warn(
            f"The frequencies in {path} are too far apart to interpolate well: S changes by "
            f"{change:.2g} from {in_hertz(below.hertz)} to {in_hertz(above.hertz)}. Export it at "
            f"{in_hertz(frequency)}, or in finer steps."
        )
    return (1 - share) * low + share * high


def write_scattering(path: Path, frequencies: Array, matrices: list[Array]) -> None:
    skrf = scikit_rf()
    axis = skrf.Frequency.from_f(frequencies, unit="Hz")
    network = skrf.Network(frequency=axis, s=np.array(matrices), z0=Z0, name="surface")
    write_text(path, network.write_touchstone(return_string=True, skrf_comment=False))


def _named_ports(path: Path) -> int:
    named = re.search(r"\.[syzgh](\d+)p(\.txt)?$", path.name.lower())
    return int(named[1]) if named else 0


class _Sample(NamedTuple):
    hertz: float
    words: list[str]
    impedances: list[str]  # of the ports, which HFSS writes in a comment


def _around(samples: Iterable[_Sample], hertz: float) -> tuple[float, _Sample, _Sample, float]:
    """The first frequency, the samples on either side of `hertz`, and the last frequency."""
    samples = iter(samples)
    if not (first := next(samples, None)):
        raise ValueError("it holds no data")
    below = above = last = first
    for last in samples:
        if above.hertz < hertz:
            below, above = above, last
    return first.hertz, above if above.hertz <= hertz else below, above, last.hertz


class _Scan:
    """One pass over a file, which notes its options and keywords and yields its samples."""

    def __init__(self, path: Path, waves: str | None) -> None:
        self._ports, self._waves = _named_ports(path), waves
        self._keywords: dict[str, str] = {}
        self._unit, self._parameter, self._form = "ghz", "s", "ma"
        self._ohms: list[str] = []
        self._impedances: list[str] = []

    def samples(self, lines: Iterable[str]) -> Iterator[_Sample]:
        rows = self._rows(lines)
        if not (head := list(islice(rows, 1))):
            return
        self._ports = int(self._keywords.get("number of ports", self._ports))
        if not self._ports:  # Only the line that holds a frequency has an odd count of numbers.
            while (row := next(rows, [])) and len(row) % 2 == 0:
                head.append(row)
            self._ports = math.isqrt(sum(map(len, head)) // 2)
            head += [row] * bool(row)
        n, is_full = self._ports, self._keywords.get("matrix format", "full") == "full"
        length, previous = 1 + n * (2 * n if is_full else n + 1), -1.0
        words: list[str] = []
        for row in chain(head, rows, [[]]):
            if len(words) > length or (not row and len(words) < length):
                raise ValueError(
                    f"a frequency has {len(words)} numbers, where {n} ports need {length}"
                )
            if len(words) == length:
                if not (hertz := float(words[0]) * HERTZ_IN[self._unit]) > previous:
                    raise ValueError(f"its frequencies do not rise at {words[0]}")
                yield _Sample(hertz, words, self._impedances)
                if n == 2 and len(row) == 5 and float(row[0]) <= float(words[0]):
                    return  # Noise parameters follow.
                words, previous = [], hertz
            words += row

    def _rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        """The words of each line of data."""
        has_options, keyword, in_impedances = False, "", False
        for line in lines:
            text, _, comment = (part.strip() for part in line.lower().partition("!"))
            opening = re.fullmatch(rf"port impedance{_NUMBERS}", comment)
            if opening and len(opening[1].split()) > 1:
                self._impedances, in_impedances = opening[1].split(), True
            elif in_impedances := in_impedances and bool(re.fullmatch(_NUMBERS, comment)):
                self._impedances += comment.split()
            elif said := re.search(rf"s-parameter uses the ({'|'.join(WAVES)}) def", comment):
                self._waves = self._waves or said[1]
            if text.startswith("#"):
                if not has_options:
                    self._read_options(text[1:].split())
                has_options = True
            elif text.startswith("["):
                keyword, _, value = text[1:].partition("]")
                if keyword in ("noise data", "end"):
                    return
                if keyword == "mixed-mode order":
                    raise ValueError("its ports are mixed-mode; export one port for each element")
                self._keywords[keyword] = value.strip()
            elif keyword == "reference" and len(self._keywords[keyword].split()) < int(
                self._keywords["number of ports"]
            ):
                self._keywords[keyword] += f" {text}"
            elif text and keyword != "begin information":
                yield text.split()

    def _read_options(self, words: list[str]) -> None:
        for word in words:
            if word in HERTZ_IN:
                self._unit = word
            elif word in ("s", "y", "z", "g", "h"):
                self._parameter = word
            elif word in ("ri", "ma", "db"):
                self._form = word
            elif "r" in words and re.fullmatch(r"r|[-+(.\d][-+().\dej]*", word):
                self._ohms += [word] * (word != "r")
            else:
                raise ValueError(f"its option line has the unknown word {word!r}")

    def scattering(self, sample: _Sample) -> Array:
        skrf, n = scikit_rf(), self._ports
        layout = {"two-port data order": "21_12", "matrix format": "full"}
        lines = ["[Version] 2.0", f"# Hz S {self._form} R 50", f"[Number of Ports] {n}"]
        layout |= {key: self._keywords[key] for key in layout.keys() & self._keywords.keys()}
        if layout["matrix format"] != "full":  # A triangle has no order.
            layout["two-port data order"] = "12_21"
        lines += [f"[{key}] {value}" for key, value in layout.items()]
        file = io.StringIO("\n".join([*lines, "[Network Data]", " ".join(sample.words), "[End]"]))
        file.name = f"sample.s{n}p"
        if not np.isfinite(S := skrf.io.Touchstone(file).s).all():
            raise ValueError("it holds numbers that are not finite")
        ohms, waves = self._reference(sample), self._waves or "power"
        if self._parameter != "s":  # Version 1 stores these in units of the ports' resistance.
            unit = ohms if self._keywords.get("version", "1")[0] > "1" else np.ones(n)
            S, waves = getattr(skrf.network, f"{self._parameter}2s")(S, unit[None]), "power"
        elif sample.impedances:
            waves = self._waves or "traveling"
        if (ohms != Z0).any():
            S = skrf.network.z2s(skrf.network.s2z(S, ohms[None], waves), Z0)
        return S[0]

    def _reference(self, sample: _Sample) -> Array:
        """The impedance of each port."""
        n, listed = self._ports, self._keywords.get("reference", "").split() or self._ohms
        ohms = np.array([complex(word) for word in listed or ["50"]])
        if sample.impedances and self._parameter == "s":
            ohms = np.array(sample.impedances, float).view(complex)
            ohms = ohms[:: n + 1] if len(ohms) == n * n else ohms
        if len(ohms) not in (1, n) or not (ohms.real > 0).all():
            raise ValueError(f"it needs a positive reference impedance for each of {n} ports")
        return np.broadcast_to(ohms, n)
