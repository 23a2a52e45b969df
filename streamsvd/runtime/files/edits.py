"""Tell whether an output was edited after it was written, so that no user's work is replaced.

Parquet, `.npz` and figures hold their own checksum. CSV, JSON and `.npy` get a *seal*: a checksum
in an extended attribute, which only Linux sets, and which a plain copy loses. A table with no
checksum is judged by its columns and its layout.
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

_SEAL = "user.streamsvd.crc32"
_CHUNK_BYTES = 1 << 20
_REMEDY = "It was left as it is. Move it away, or choose another name."


def checksum(path: Path, size: int = sys.maxsize) -> str:
    """Return the CRC-32 of a file, or of its first `size` bytes."""
    crc = 0
    with path.open("rb") as file:
        while chunk := file.read(min(size - file.tell(), _CHUNK_BYTES)):
            crc = zlib.crc32(chunk, crc)
    return f"{crc:08x}"


def seal(path: Path) -> None:
    """Record a file's checksum in an extended attribute, if the system has those."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(path, _SEAL, checksum(path).encode())


def seal_of(path: Path) -> str | None:
    """Return the checksum that `seal` recorded, if the file has one."""
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, _SEAL).decode(errors="replace")
    return None


def edited(path: Path) -> InputError:
    """Return the error for an output that is not as it was written."""
    return InputError(f"{path} was changed after streamsvd wrote it. {_REMEDY}")


def refuse_added(path: Path, found: Sequence[str], own: str, known: Collection[str]) -> None:
    """Raise if a table has a column that neither matches the pattern `own` nor is `known`."""
    for name in found:
        plain = re.sub(r"( \((kept|data)\))+$", "", name)
        spellings = {name, plain, name.removeprefix("'"), plain.removeprefix("'")}
        if not re.fullmatch(own, plain) and spellings.isdisjoint(known):
            raise InputError(
                f"{path} has the column {name!r}, which is not from this run's input and would "
                f"be lost. {_REMEDY}"
            )


def refuse_edited_csv(path: Path, own: str, known: Collection[str], newline: bytes) -> None:
    """Raise if a CSV file with no seal has another column, another line ending, or ragged rows."""
    if not path.exists() or not path.stat().st_size or seal_of(path):
        return
    import pyarrow.csv

    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as text:
            header = next(csv.reader(text), [])
        refuse_added(path, header, own, known)
        # Reading one column is enough to check each row's number of cells.
        parsing = pyarrow.csv.ParseOptions(newlines_in_values=True)
        first = pyarrow.csv.ConvertOptions(
            include_columns=header[:1], column_types=dict.fromkeys(header[:1], "string")
        )
        reading = pyarrow.csv.ReadOptions(block_size=16 * _CHUNK_BYTES)
        with pyarrow.csv.open_csv(path, reading, parsing, first) as batches:
            for _ in batches:
                pass
    except (csv.Error, pyarrow.ArrowException) as error:
        raise edited(path) from error
    with path.open("rb") as file:
        file.seek(-2, os.SEEK_END)
        ending = file.read()
    if (ending if ending == b"\r\n" else ending[1:]) != newline:
        raise edited(path)
