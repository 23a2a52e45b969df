"""Detect that an output was edited after it was written, so that a user's work is not overwritten.

Parquet files, `.npz` archives and figures contain their own checksum. CSV, JSON and `.npy` files
get a *seal*: a checksum in an extended attribute, which is set only on Linux and is lost in a plain
copy. For a table with no checksum, the columns and the layout are checked instead.
"""

import csv
import os
import re
import sys
import zlib
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from streamsvd.runtime.errors import InputError

_SEAL_ATTRIBUTE = "user.streamsvd.crc32"
_CHUNK_BYTES = 1 << 20  # the size of each read when computing a checksum
_CSV_BLOCK_BYTES = 1 << 24  # the size of each block that is parsed, which a row must fit in
_REMEDY = "It was left as it is. Move it away, or choose another name."


def file_checksum(path: Path, size: int = sys.maxsize) -> str:
    """Return the CRC-32 of a file, or of its first `size` bytes, in hexadecimal."""
    crc = 0
    with path.open("rb") as file:
        while chunk := file.read(min(size - file.tell(), _CHUNK_BYTES)):
            crc = zlib.crc32(chunk, crc)
    return f"{crc:08x}"


def write_seal(path: Path) -> None:
    """Record a file's checksum in an extended attribute, if the file system supports that."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(path, _SEAL_ATTRIBUTE, file_checksum(path).encode())


def read_seal(path: Path) -> str | None:
    """Return the checksum that `write_seal` recorded, if the file has one."""
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, _SEAL_ATTRIBUTE).decode(errors="replace")
    return None


def edited_output_error(path: Path) -> InputError:
    """Return the error to raise for an output that was changed after it was written."""
    return InputError(f"{path} was changed after streamsvd wrote it. {_REMEDY}")


def check_no_added_columns(
    path: Path, columns: Sequence[str], own_pattern: str, input_columns: Collection[str]
) -> None:
    """Raise if one of the `columns` of an existing table would be lost by overwriting the table.

    A column is safe if it matches `own_pattern`, the regular expression for the columns that
    streamsvd generates, or if it is one of this run's `input_columns`.
    """
    for name in columns:
        # A writer adds a suffix to a name that clashes, and escapes one that looks like a formula.
        base = re.sub(r"( \((kept|data)\))+$", "", name)
        spellings = {name, base, name.removeprefix("'"), base.removeprefix("'")}
        if not re.fullmatch(own_pattern, base) and spellings.isdisjoint(input_columns):
            raise InputError(
                f"{path} has the column {name!r}, which is not from this run's input and would "
                f"be lost. {_REMEDY}"
            )


def check_csv_unedited(
    path: Path, own_pattern: str, input_columns: Collection[str], newline: bytes
) -> None:
    """Raise if a CSV file with no seal shows signs of editing.

    The signs are an added column (see `check_no_added_columns`), rows of unequal length, and a last
    line that does not end in `newline`.
    """
    if not path.exists() or not path.stat().st_size or read_seal(path):
        return
    import pyarrow.csv

    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as text:
            header = next(csv.reader(text), [])
        check_no_added_columns(path, header, own_pattern, input_columns)
        # Reading one column is enough to check each row's number of cells.
        parsing = pyarrow.csv.ParseOptions(newlines_in_values=True)
        first_column = pyarrow.csv.ConvertOptions(
            include_columns=header[:1], column_types=dict.fromkeys(header[:1], "string")
        )
        reading = pyarrow.csv.ReadOptions(block_size=_CSV_BLOCK_BYTES)
        with pyarrow.csv.open_csv(path, reading, parsing, first_column) as batches:
            for _ in batches:
                pass
    except (csv.Error, pyarrow.ArrowException) as error:
        raise edited_output_error(path) from error
    with path.open("rb") as file:
        file.seek(-2, os.SEEK_END)
        ending = file.read()
    if ending != b"\r\n":
        ending = ending[1:]
    if ending != newline:
        raise edited_output_error(path)
