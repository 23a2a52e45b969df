"""List the files of a data set that was written as a folder of parts, as Spark and Dask do."""

import re
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import TypeVar

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.locations import Location

RelativePath = TypeVar("RelativePath", bound=PurePath)

# Parquet's magic number, followed by a byte that text would not have.
PARQUET_START = re.compile(rb"PAR1[\x00-\x08\x0e-\x1f]")
# Files with these suffixes may sit beside the Parquet files in a folder, and are ignored.
_SIDECAR_SUFFIXES = (".md", ".json", ".crc")
# A glob pattern that identifies each table format with version history, and the format's name.
VERSIONED_TABLE_PATTERNS = {
    "_delta_log": "a Delta",
    ".hoodie": "a Hudi",
    "metadata/*.metadata.json*": "an Iceberg",
    "snapshot/snapshot-*": "a Paimon",
}
MAX_PARTITION_DEPTH = 4  # how many parent folders are searched for the root of such a table


def files_under(folder: Path) -> list[Path]:
    """Return the files in a folder and its subfolders, in natural order (part 2 before part 10).

    Files and folders whose names begin with `.` or `_` are skipped, except for partitions such as
    `_year=2024`.
    """
    relative = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return [folder / path for path in visible_in_order(relative)]


def visible_in_order(paths: Iterable[RelativePath]) -> list[RelativePath]:
    """Return the relative paths that are not hidden, in natural order."""
    return sorted((path for path in paths if not _is_hidden(path)), key=_natural_sort_key)


def is_sidecar(name: str) -> bool:
    """Return whether a file's name shows that it only describes the Parquet files beside it."""
    return PurePath(name).suffix in _SIDECAR_SUFFIXES


def _is_hidden(path: PurePath) -> bool:
    return any(re.match(r"[._][^=]*$", name) for name in path.parts)


def _natural_sort_key(path: PurePath) -> list[str | int]:
    """Split a path into text and integers, so that the integers compare by value."""
    segments = re.split(r"([0-9]+)", path.as_posix())
    return [int(segment) if index % 2 else segment for index, segment in enumerate(segments)]


def is_parquet(path: Path) -> bool:
    """Return whether a file begins with Parquet's magic number, followed by a control character.

    A CSV file may begin with `PAR1` too, but it would continue with text.
    """
    with path.open("rb") as file:
        return PARQUET_START.match(file.read(5)) is not None


def check_not_versioned_table(folder: Path) -> None:
    """Raise if a folder is, contains or lies inside a Delta, Hudi, Iceberg or Paimon table.

    Such a table keeps superseded files beside current ones, so reading them all gives wrong rows.
    """
    subfolders = [path for path in folder.rglob("*") if path.is_dir()]
    for root in (folder, *subfolders, *folder.resolve().parents[:MAX_PARTITION_DEPTH]):
        for pattern, table_format in VERSIONED_TABLE_PATTERNS.items():
            if any(root.glob(pattern)):
                relation = "is" if root == folder else "is part of"
                raise versioned_table_error(folder, relation, table_format)


def versioned_table_error(folder: Location, relation: str, table_format: str) -> InputError:
    """Return the error for a folder that "is", or "is part of", a table with version history."""
    return InputError(
        f"{folder} {relation} {table_format} table, whose files may hold old or deleted rows. "
        "Export its current rows as Parquet."
    )
