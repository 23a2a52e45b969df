"""Write outputs safely: atomically, and never over a file that streamsvd did not write.

This module also has the helpers that writers share: a lock between processes, escaping of users'
text for terminals and spreadsheets, and the header and JSON trailer of a streamed `.npy` file.
"""

import glob
import io
import json
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.edits import edited_output_error, file_checksum, read_seal, write_seal

_TEMPORARY_NAME = ".{name}.{tag}.tmp"
_TAG_BYTES = 4  # random bytes in a temporary file's name, so that concurrent writers do not collide
_MARKER_SEARCH_BYTES = 1 << 16  # how much of each end of a file `marker_predicate` searches
_TRAILER_PREFIX = b"\nstreamsvd "
_MAX_TRAILER_BYTES = 1 << 12  # how much of the end of a file `read_npy_trailer` searches


@contextmanager
def atomic_write(path: Path, durable: bool = True, sealed: bool = False) -> Iterator[BinaryIO]:
    """Write a file atomically: yield a temporary file beside `path`, and rename it on success.

    `durable` is for results. It calls `fsync` before the rename, and deletes the temporary files
    that killed runs left for this path. `sealed` records a checksum in an extended attribute, with
    which `check_safe_to_overwrite` detects later edits.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    if durable:
        remove_stale_temporaries(path)
    tag = os.urandom(_TAG_BYTES).hex()
    temporary = path.with_name(_TEMPORARY_NAME.format(name=path.name, tag=tag))
    try:
        with os_errors_naming(path, temporary), ExitStack() as stack:
            with temporary.open("wb") as file:
                # Until the file is locked, another process may delete it as stale.
                while not _lock_if_present(temporary, stack):
                    file.close()
                    file = stack.enter_context(temporary.open("wb"))
                yield file
                file.flush()
                if sealed:
                    write_seal(temporary)
                if durable:
                    os.fsync(file.fileno())
            os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def remove_stale_temporaries(path: Path) -> None:
    """Delete the temporary files that `atomic_write` made for `path`, except those still locked."""
    pattern = _TEMPORARY_NAME.format(name=glob.escape(path.name), tag="[0-9a-f]" * 2 * _TAG_BYTES)
    for temporary in path.parent.glob(pattern):
        with suppress(OSError), ExitStack() as stack:
            _lock(temporary, stack, wait=False)
            temporary.unlink()


def _lock_if_present(temporary: Path, stack: ExitStack) -> bool:
    """Lock a temporary file against `remove_stale_temporaries`, and return whether it exists."""
    with suppress(OSError):  # Some file systems have no locks, and then nothing is removed.
        _lock(temporary, stack, wait=True)
    return temporary.exists()


def _lock(path: Path, stack: ExitStack, wait: bool) -> None:
    """Lock a file until `stack` closes or the process dies. Without `wait`, raise if it is locked.

    Windows needs no lock, because it does not let an open file be deleted.
    """
    if sys.platform != "win32":
        import fcntl

        operation = fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB
        fcntl.flock(stack.enter_context(path.open("r+b")), operation)


@contextmanager
def os_errors_naming(path: Path, *aliases: Path) -> Iterator[None]:
    """Make an `OSError` from the block, such as a full disk, report `path` as its file.

    This applies to an error that names no file, or that names one of the `aliases`.
    """
    try:
        yield
    except OSError as error:
        if error.filename is None or error.filename in map(str, aliases):
            error.filename = str(path)
        raise


def write_json(path: Path, content: object, sealed: bool = False) -> None:
    """Write a JSON file atomically. `sealed` records a checksum, as in `atomic_write`."""
    with atomic_write(path, sealed=sealed) as file:
        file.write(json.dumps(content, indent=1, ensure_ascii=False).encode() + b"\n")


def check_safe_to_overwrite(path: Path, is_ours: Callable[[Path], bool]) -> None:
    """Raise unless `path` is safe to overwrite: missing, empty, or an earlier output.

    `is_ours` recognises an earlier output. One that no longer matches its seal (see `edits`) has
    been edited, and raises too.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    if not (path.is_file() and is_ours(path)):
        raise InputError(
            f"{path} exists, and streamsvd did not write it as this kind of output. "
            "Move it away, or choose another name."
        )
    if (recorded := read_seal(path)) and recorded != file_checksum(path):
        raise edited_output_error(path)


def marker_predicate(marker: bytes) -> Callable[[Path], bool]:
    """Return a predicate that says whether `marker` is near either end of a file."""

    def is_ours(path: Path) -> bool:
        with path.open("rb") as file:
            start = file.read(_MARKER_SEARCH_BYTES)
            file.seek(max(0, path.stat().st_size - _MARKER_SEARCH_BYTES))
            return marker in start or marker in file.read()

    return is_ours


@contextmanager
def output_lock(lock_file: Path, guarded: Path) -> Iterator[None]:
    """Lock the output `guarded` by means of `lock_file`, or raise if another process has it.

    The operating system releases the lock if this process dies.
    """
    from filelock import FileLock, Timeout

    lock_file.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(lock_file)
    try:
        # The short wait lets the workers of a killed run exit and release the lock.
        lock.acquire(timeout=1)
    except Timeout:
        raise InputError(
            f"Another streamsvd process is writing {guarded}. "
            "Wait for it to end, or write somewhere else."
        ) from None
    try:
        yield
    finally:
        lock.release()


def printable(text: str) -> str:
    """Return text that is safe to print on a terminal.

    Control characters other than newlines, and lone surrogates, are replaced by U+FFFD.
    """
    if text.isprintable():
        return text
    return "".join(
        "\ufffd" if unicodedata.category(c) in ("Cc", "Cs") and c != "\n" else c for c in text
    )


def printable_line(text: str) -> str:
    """Return text that is safe to print, with newlines escaped so that it stays on one line."""
    return printable(text.replace("\n", "\\n"))


def escape_csv_cell(text: str) -> str:
    """Return text that is safe as a CSV cell, guarding against formula injection.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Control characters
    other than tabs and newlines are replaced.
    """
    is_formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    if is_formula and re.fullmatch(r"[-+]\d+([.,]\d+)?([eE][-+]?\d+)?", text, re.ASCII):
        return text  # A signed number is harmless.
    cell = "\t".join(map(printable, text.split("\t")))
    return f"'{cell}" if is_formula else cell


def unescape_csv_cell(text: str) -> str:
    """Return a CSV cell without the apostrophe that `escape_csv_cell` put before it."""
    return re.sub(r"^'(?=[\t\ufffd]|[\s\ufffd]*[-=+@])", "", text)


def npy_header(count: int, d: int) -> bytes:
    """Return the `.npy` header of a (count, d) array of float64.

    NumPy pads the header, so it can be rewritten with a larger count without moving the data.
    """
    import numpy as np

    header = io.BytesIO()
    description = {"descr": np.dtype(np.float64).str, "fortran_order": False, "shape": (count, d)}
    np.lib.format.write_array_header_1_0(header, description)
    return header.getvalue()


def npy_trailer(content: Mapping[str, object]) -> bytes:
    """Return a line of JSON metadata to append to an `.npy` file, where NumPy ignores it."""
    return _TRAILER_PREFIX + json.dumps(content).encode() + b"\n"


def read_npy_trailer(path: Path) -> dict[str, Any]:
    """Return the metadata that `npy_trailer` put at the end of a file, or an empty dictionary."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _MAX_TRAILER_BYTES))
        _, prefix, content = file.read().rpartition(_TRAILER_PREFIX)
    if prefix:
        with suppress(ValueError):
            return dict(json.loads(content))
    return {}
