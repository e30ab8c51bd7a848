"""Tables as CSV."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._writing import atomic

# A spreadsheet would run text that begins with one of these as a formula.
_FORMULA = tuple("=+-@\t\r")


@contextmanager
def csv_writer(path: Path, columns: Sequence[str]) -> Iterator[Callable[[Mapping[str, Any]], Any]]:
    """A function that writes these columns of one row. The file appears when the block ends."""
    with atomic(path) as file:
        text = io.TextIOWrapper(file, "utf-8", errors="backslashreplace", newline="")
        try:
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(map(_as_text, columns))
            yield lambda row: writer.writerow([_as_text(row.get(name)) for name in columns])
        finally:
            text.detach()


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    with csv_writer(path, list(dict.fromkeys(key for row in rows for key in row))) as write:
        for row in rows:
            write(row)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell
