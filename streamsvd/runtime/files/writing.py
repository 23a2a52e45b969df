"""Outputs appear whole or not at all, and only replace what this tool wrote."""

import glob
import io
import json
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.edits import checksum, edited, seal, seal_of

_TRAILER_MARK = b"\nstreamsvd "
_STAGED_NAME = ".{name}.{tag}.tmp"
_TAG_BYTES = 4


@contextmanager
def atomic(path: Path, durable: bool = True, sealed: bool = False) -> Iterator[BinaryIO]:
    """Write a hidden file beside `path`, and rename it to `path` if nothing is raised.

    `durable` is for results: it waits for the disk, and clears what killed runs left for this path.
    `sealed` records a checksum, by which `refuse_foreign` tells that the file was edited.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    if durable:
        clear_leftovers(path)
    tag = os.urandom(_TAG_BYTES).hex()
    temporary = path.with_name(_STAGED_NAME.format(name=path.name, tag=tag))
    try:
        with naming(path, temporary), ExitStack() as claim:
            with temporary.open("wb") as file:
                while not _claimed(temporary, claim):  # It was taken for a leftover at birth.
                    file.close()
                    file = claim.enter_context(temporary.open("wb"))
                yield file
                file.flush()
                if sealed:
                    seal(temporary)
                if durable:
                    os.fsync(file.fileno())
            os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def clear_leftovers(path: Path) -> None:
    """Delete the hidden files that were staged for `path`, and that no live process holds."""
    pattern = _STAGED_NAME.format(name=glob.escape(path.name), tag="[0-9a-f]" * 2 * _TAG_BYTES)
    for temporary in path.parent.glob(pattern):
        with suppress(OSError), ExitStack() as claim:
            _lock(temporary, claim, wait=False)
            temporary.unlink()


def _claimed(temporary: Path, claim: ExitStack) -> bool:
    with suppress(OSError):  # Some file systems have no locks, and then nothing is cleared.
        _lock(temporary, claim, wait=True)
    return temporary.exists()


def _lock(path: Path, claim: ExitStack, wait: bool) -> None:
    """Hold a file until `claim` closes or the process dies. Windows does so for any open file."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(
            claim.enter_context(path.open("r+b")), fcntl.LOCK_EX | (not wait) * fcntl.LOCK_NB
        )


@contextmanager
def naming(path: Path, *aliases: Path) -> Iterator[None]:
    """Make a fault of the system, such as a full disk, name this path."""
    try:
        yield
    except OSError as error:
        if error.filename is None or error.filename in map(str, aliases):
            error.filename = str(path)
        raise


def write_json(path: Path, content: Any, sealed: bool = False) -> None:
    with atomic(path, sealed=sealed) as file:
        file.write(json.dumps(content, indent=1, ensure_ascii=False).encode() + b"\n")


def refuse_foreign(path: Path, is_ours: Callable[[Path], bool]) -> None:
    """Raise unless `path` is free, empty, or an earlier output that `is_ours` recognises.

    An output that no longer matches its seal is refused too.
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
    if (recorded := seal_of(path)) and recorded != checksum(path):
        raise edited(path)


def containing(mark: bytes) -> Callable[[Path], bool]:
    """A test for `refuse_foreign` that looks for `mark` near either end of a file."""

    def is_ours(path: Path) -> bool:
        with path.open("rb") as file:
            start = file.read(1 << 16)
            file.seek(max(0, path.stat().st_size - (1 << 16)))
            return mark in start or mark in file.read()

    return is_ours


@contextmanager
def locked(lock_file: Path, guarded: Path) -> Iterator[None]:
    """Keep other processes from writing `guarded`. The system frees the lock if this one dies."""
    from filelock import FileLock, Timeout

    lock_file.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(lock_file)
    try:
        # The short wait lets the workers of a killed run exit and let go.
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
    """Users' text without the control characters that a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(
        "\ufffd" if unicodedata.category(c) in ("Cc", "Cs") and c != "\n" else c for c in text
    )


def one_line(text: str) -> str:
    """The same for a message, which a line break in a name must not split."""
    return printable(text.replace("\n", "\\n"))


def spreadsheet_text(text: str) -> str:
    """Printable text, with an apostrophe before it if a spreadsheet would run it as a formula."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    if risky and re.fullmatch(r"[-+]\d+([.,]\d+)?([eE][-+]?\d+)?", text, re.ASCII):
        return text  # A number is no formula.
    return "'" * risky + "\t".join(map(printable, text.split("\t")))


def without_guard(text: str) -> str:
    """Return a CSV cell without the apostrophe that `spreadsheet_text` put before it."""
    return re.sub(r"^'(?=[\t\ufffd]|[\s\ufffd]*[-=+@])", "", text)


def npy_header(count: int, d: int) -> bytes:
    """NumPy pads a header so that the count of rows can grow without moving the data."""
    import numpy as np

    header = io.BytesIO()
    shape = {"descr": np.dtype(np.float64).str, "fortran_order": False, "shape": (count, d)}
    np.lib.format.write_array_header_1_0(header, shape)
    return header.getvalue()


def trailer(content: dict[str, Any]) -> bytes:
    """A line of JSON to follow the array in an `.npy` file. NumPy does not read that far."""
    return _TRAILER_MARK + json.dumps(content).encode() + b"\n"


def read_trailer(path: Path) -> dict[str, Any]:
    """What `trailer` put at the end of a file, or else nothing."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - (1 << 12)))
        _, found, content = file.read().rpartition(_TRAILER_MARK)
    with suppress(ValueError):
        return dict(json.loads(content)) if found else {}
    return {}
