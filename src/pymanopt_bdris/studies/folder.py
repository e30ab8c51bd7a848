"""A sweep's folder: its record, its lock, and the journal that lets a run resume."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import filelock

from .._checks import InputError
from ..files.writing import check_format, library_versions, write_text
from .study import Study

FORMAT, FORMAT_VERSION = "pymanopt-bdris sweep", 1
RECORD, JOURNAL, LOCK = "study.json", "journal.jsonl", ".lock"
OUTPUTS = ("results.csv", "summary.csv", "timings.csv", "secrecy_rate.png", "secrecy_rate.pdf")

Row = dict[str, Any]
# The rows of each finished task, by (point, realisation).
Journal = dict[tuple[int, int], list[Row]]


@contextmanager
def claimed(folder: Path, study: Study) -> Iterator[None]:
    """Hold `folder` for this study. A folder that is someone else's is left as it was."""
    if _check_owner(folder, study) is None:
        # Only for a new folder: one that holds finished rows must always resume.
        study.check_limits()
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
        # Again, since another run may have come and gone before the lock was taken.
        record = _check_owner(folder, study) or _new_record(study)
        before = json.dumps(record)
        record["study"]["realizations"] = study.realizations
        record["channel_seeds"] = study.channel_seeds
        if (versions := library_versions()) not in record["versions"]:
            record["versions"].append(versions)
        if json.dumps(record) != before:
            write_text(folder / RECORD, json.dumps(record, indent=1) + "\n")
        yield


def _new_record(study: Study) -> dict[str, Any]:
    scenario, solver = study.setting(0)
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "study": asdict(study),
        "first_point": {"scenario": asdict(scenario), "solver": solver},
        "channel_seeds": study.channel_seeds,
        "versions": [],
    }


def _check_owner(folder: Path, study: Study) -> dict[str, Any] | None:
    if not (folder / RECORD).exists():
        if taken := [name for name in (JOURNAL, *OUTPUTS) if (folder / name).exists()]:
            raise InputError(
                f"{folder} already holds {taken[0]} but is not a sweep's folder. Choose another."
            )
        return None
    record, stored = read_record(folder)
    if differences := _differences(stored, study):
        raise InputError(
            f"{folder} holds a sweep with different settings ({', '.join(differences)}). "
            "Choose another folder."
        )
    for scheme, count in stored.realizations.items():
        if study.realizations[scheme] < count:
            raise InputError(
                f"{folder} holds a sweep with different settings: {count} realizations of "
                f"{scheme}, not {study.realizations[scheme]}. Their number may grow but not shrink."
            )
    return record


def _differences(a: Study, b: Study) -> list[str]:
    def settings(study: Study) -> dict[str, Any]:
        order = {"schemes": study.schemes, "order of [vary]": list(study.vary)}
        return study.fixed | study.vary | order | {"seed": study.seed}

    first, second = settings(a), settings(b)
    return [key for key in first | second if first.get(key) != second.get(key)]


def read_record(folder: Path) -> tuple[dict[str, Any], Study]:
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes())
        check_format(record, FORMAT, FORMAT_VERSION)
        return record, Study(**record["study"])
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Choose another folder.") from error


def read_journal(folder: Path) -> Journal:
    """A task's last line counts. One that a kill cut short is passed over."""
    journal: Journal = {}
    if (folder / JOURNAL).exists():
        for line in (folder / JOURNAL).read_bytes().splitlines():
            try:
                entry = json.loads(line)
                journal[entry["point"], entry["realization"]] = entry["rows"]
            except (ValueError, KeyError, TypeError):
                continue
    return journal


@contextmanager
def journal_writer(folder: Path) -> Iterator[Callable[[int, int, list[Row]], None]]:
    def append(point: int, realization: int, rows: list[Row]) -> None:
        entry = {"point": point, "realization": realization, "rows": rows}
        try:
            # The newline comes first, to close a line that an earlier run left unfinished.
            file.write(f"\n{json.dumps(entry)}".encode())
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Mend that, then run the same "
                "command to resume."
            ) from error

    with (folder / JOURNAL).open("ab", buffering=0) as file:
        yield append
