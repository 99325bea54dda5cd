"""Writing files so that a reader finds the old one or the new one, whole, whatever happens."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


def partial_path(path: Path) -> Path:
    """Return the name under which a file is written before it is complete."""
    return path.with_name(f".{path.name}.partial")


def commit(path: Path) -> None:
    """Flush the partial file to the disk, and put it in the place of `path`."""
    with partial_path(path).open("rb+") as file:
        os.fsync(file.fileno())
    partial_path(path).replace(path)


def write_text(path: Path, text: str) -> None:
    """Write a text file atomically."""
    try:
        partial_path(path).write_text(text, encoding="utf-8")
        commit(path)
    finally:
        partial_path(path).unlink(missing_ok=True)


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write dictionaries as a table, atomically. A missing value is an empty cell."""
    text = io.StringIO()
    columns = dict.fromkeys(key for row in rows for key in row)
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())


def require_space(folder: Path, size: int) -> None:
    """Raise an OSError unless `size` more bytes can be written there. Quotas show only when they are hit."""
    probe = partial_path(folder / "space")
    try:
        with probe.open("wb") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.write(bytes(size))
    finally:
        probe.unlink(missing_ok=True)
