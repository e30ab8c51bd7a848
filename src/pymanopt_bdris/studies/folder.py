"""A sweep's folder: its lock, and the record of the study that it belongs to."""

import json
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from .._checks import InputError, one_of
from .._writing import check_format, library_versions, write_text
from ..files.results.writer import to_json
from .designs import DESIGNS
from .fingerprint import METHOD, Reach
from .journal import JOURNAL, Solves, journal_writer, read_journal
from .metrics import check_names
from .preflight import changed_draw, check_new, repeats_its_answer
from .study import YIELDED_KEYS, Study

FORMAT, FORMAT_VERSION = "pymanopt-bdris sweep", 5
RECORD, LOCK = "study.json", ".lock"
# Every other file that a sweep writes.
_is_output = re.compile(
    rf"{JOURNAL}|{DESIGNS}|(results|summary|timings)\.csv"
    r"|(secrecy_rate(_map)?|metric_\d+)\.(png|pdf)"
).fullmatch
# These may be left by a write that was cut short, or by a file browser.
_is_litter = re.compile(r"\.[0-9a-f]{12}\.partial|\.DS_Store|Thumbs\.db").fullmatch

Record = dict[str, Any]


class Claim(NamedTuple):
    folder: Path
    solves: Solves
    is_whole: bool  # whether the study has all the schemes and points that the folder has
    numbers: dict[int | None, int]  # the journal's number for each of the study's points


@contextmanager
def claimed(
    folder: Path, study: Study, redo: Collection[str] = (), afresh: bool = False
) -> Iterator[Claim]:
    """Hold `folder` for this study, whose schemes and points join those there.

    A folder that holds any other study is left as it was, unless it is to begin `afresh`. The
    values of the schemes and metrics in `redo` are discarded.
    """
    for label in redo:
        one_of("scheme to redo:", label, [*study.schemes, *study.metrics])
    if afresh:
        _own_files(folder)
    elif (folder / RECORD).exists():
        study = study.with_couplings_of(earlier := read_record(folder)[1])
        study = replace(study, yielded=earlier.yielded) if earlier.yielded else study
    prints = _fingerprints(study)  # Before the user's code runs, which may change its own data.
    # What a folder already holds is not checked, since it must always resume.
    before = None if afresh else _stored(folder, study, prints, redo)
    check_new(study, _new_points(before, study, redo))
    with _locked(folder):
        for path in _own_files(folder) if afresh else ():
            path.unlink()
        # Again, since another run may have come and gone before the lock was taken.
        record = _stored(folder, study, prints, redo) or _new_record(study)
        solves = read_journal(folder, study, record["points"])
        _check_same_code(folder, record, solves, prints, redo)
        with journal_writer(folder) as append:
            for label in redo:
                append({"forget": label})
                solves.forget(label)
        whole = study.joined(Study(**record["study"]))
        held = set(map(whole.index, record["points"]))
        record["points"] += [point for n, point in enumerate(whole.points) if n not in held]
        record |= {"format_version": FORMAT_VERSION, "study": whole.plain()}
        record["channel_seeds"] = (study if study.draws == whole.draws else whole).channel_seeds
        numbers = {study.index(point): n for n, point in enumerate(record["points"])}
        if (versions := library_versions()) not in record["versions"]:
            record["versions"].append(versions)
        _save(folder, record, prints, renew=True)
        try:
            yield Claim(folder, solves, whole == study, numbers)
        finally:
            if (after := _fingerprints(study)) != prints:  # It keeps a count, or a cache.
                _save(folder, record, after, renew=False)


def _own_files(folder: Path) -> list[Path]:
    """A sweep's files, with the record last. Refuses a folder that holds anything else."""
    paths = [path for path in _listed(folder) if path.name != LOCK and not _is_litter(path.name)]
    has_record = (folder / RECORD).exists() and bool(read_record(folder))
    for path in paths:
        is_named = path.name == RECORD or _is_output(path.name)
        if not (has_record and is_named) or path.is_symlink() or not path.is_file():
            raise InputError(
                f"{folder} is not replaced, since it holds {path.name}, which no sweep wrote. "
                "Move that away, or choose another folder."
            )
    return sorted(paths, key=lambda path: path.name == RECORD)


def _listed(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir()) if folder.is_dir() else []
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from error


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / LOCK).acquire(blocking=False)
    except filelock.Timeout as error:
        raise InputError(
            f"{folder} is in use by another run. Wait for it to end, or choose another folder."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error
    with lock:
        yield


def _fingerprints(study: Study) -> dict[str, str]:
    """The fingerprint of each function of the user's, by its label; "" draws the channels."""
    functions = study.functions | ({"": study.source} if callable(study.source) else {})
    return {label: Reach(function).fingerprint for label, function in functions.items()}


def _save(folder: Path, record: Record, prints: dict[str, str], renew: bool) -> None:
    """With `renew`, a fingerprint that is not yet known replaces its function's earlier ones."""
    for label, fingerprint in prints.items():
        if fingerprint not in (known := record["fingerprints"].get(label, [])):
            record["fingerprints"][label] = [*(() if renew else known), fingerprint]
    text, path = json.dumps(record, indent=1, default=to_json) + "\n", folder / RECORD
    if not path.exists() or path.read_bytes() != text.encode():
        write_text(path, text)


def _new_record(study: Study) -> Record:
    model, solver = study.settings[first := study.solved[0]]
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "study": study.plain(),
        "first_point": {
            "scenario": model if study.channels else asdict(study.scenarios[first]),
            "solver": solver,
        },
        "points": [],
        "fingerprints": {},
        "versions": [],
    }


def _new_points(record: Record | None, study: Study, redo: Collection[str]) -> list[int]:
    same_schemes = record and record["study"]["realizations"].keys() >= set(study.schemes)
    held = set(map(study.index, record["points"] if record and same_schemes and not redo else ()))
    return [point for point in study.solved if point not in held]


def _stored(
    folder: Path, study: Study, prints: dict[str, str], redo: Collection[str]
) -> Record | None:
    """The folder's record, if it has one and this study may go on there."""
    if not (folder / RECORD).exists():
        if taken := [path.name for path in _listed(folder) if _is_output(path.name)]:
            raise InputError(
                f"{folder} already holds {taken[0]} but is not a sweep's folder. Choose another."
            )
        return None
    record, stored = read_record(folder)
    if differences := _differences(stored, study):
        raise InputError(
            f"{folder} holds a sweep with different settings ({', '.join(differences)}). Schemes, "
            "metrics, points and realizations may be added to a folder. For anything else, choose "
            "another, or discard this one's results with replace=True (--replace)."
        )
    for label in (label for label in stored.schemes if label in study.schemes):
        if study.realizations[label] < (count := stored.realizations[label]):
            raise InputError(
                f"{folder} holds a sweep with different settings: {count} realizations of "
                f"{label}, not {study.realizations[label]}. Their number may grow but not shrink."
            )
    check_names(study.metrics | stored.metrics, [*study.schemes, *stored.schemes], ())
    for label in {*stored.schemes, *stored.metrics} & {*study.schemes, *study.metrics} - {*redo}:
        known = _comparable(record, label)
        other_code = label in prints and known and prints[label] not in known
        is_other = other_code or _meaning(stored, label) != _meaning(study, label)
        # Whatever has only failed so far may be mended without further ado.
        if is_other and read_journal(folder, stored, record["points"]).has_values(label):
            raise _changed(label, folder, study)
    return record


def _comparable(record: Record, label: str) -> list[str]:
    return [each for each in record["fingerprints"].get(label, ()) if each.startswith(f"{METHOD} ")]


def _changed(label: str, folder: Path, study: Study) -> InputError:
    kind = "metric" if label in study.metrics else "scheme"
    return InputError(
        f"The {kind} {label!r} has changed since {folder} was filled: its settings, its function, "
        f"or something that this uses. To replace its rows and keep the others, give "
        f"redo=[{label!r}] (--redo). To keep them, choose another folder."
    )


def _check_same_code(
    folder: Path, record: Record, solves: Solves, prints: dict[str, str], redo: Collection[str]
) -> None:
    """What fingerprints cannot settle is settled by running the code."""
    study = solves.study
    suspect = prints.get("") not in _comparable(record, "")
    if change := changed_draw(solves, everywhere=suspect):
        raise InputError(
            f"The channels from {study.channels} have changed since {folder} was filled: "
            f"{change}. Undo that, or choose another folder."
        )
    for label, function in study.functions.items():
        is_settled = label in redo or (_comparable(record, label) and Reach(function).is_complete)
        if not (is_settled or repeats_its_answer(solves, label)):
            raise _changed(label, folder, study)


def _meaning(study: Study, label: str) -> dict[str, Any]:
    """A function counts by its fingerprint, and may be renamed."""
    entry = study.labelled.get(label, {})
    return entry | {"function": "function" in entry}


def _differences(old: Study, new: Study) -> list[str]:
    def settings(study: Study) -> dict[str, Any]:
        varied = dict.fromkeys(study.vary, "varied")
        others = {"seed": study.seed, "channels": bool(study.channels), "the bound": study.bound}
        return study.fixed | varied | others | {"the keys that move together": study.together}

    first, second = settings(old), settings(new)
    moved = set(old.yielded) ^ set(new.yielded)
    return [key for key in first | second if first.get(key) != second.get(key) or key in moved]


def read_record(folder: Path) -> tuple[Record, Study]:
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes())
        check_format(record, FORMAT, FORMAT_VERSION)
        plain = record["study"]
        later = [key for key, since in YIELDED_KEYS.items() if record["format_version"] < since]
        plain["yielded"] = plain.get("yielded", []) + [
            k
            for k in later
            if k in plain["fixed"] | plain["vary"] and k not in plain.get("parameters", ())
        ]
        study = Study(**plain)
        if record["format_version"] == 1:
            record |= {"points": list(study.points), "fingerprints": {}}
        if set(map(study.index, record["points"])) != set(range(len(study.points))):
            raise ValueError("its points are not those of its study")
        return record, study
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Choose another folder.") from error
