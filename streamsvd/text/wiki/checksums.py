"""Verify a folder of dump files against Wikimedia's published list of SHA-256 checksums.

A large dump comes as several files, called its parts. The list shows whether any is missing or
has been altered. A folder with no list is not checked.
"""

import hashlib
import re
from pathlib import Path

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.reading import read_text
from streamsvd.runtime.threads import thread_map

CHECKSUM_FILE = "SHA256SUMS"
# A line of `sha256sum` output that names an XML file. The name cannot contain a folder.
_CHECKSUM_LINE = re.compile(r"(?m)^([0-9a-fA-F]{64}) [ *]?(?:\./)?(\w[\w.-]*\.xml(?:\.\w+)?)\s*$")
_DOWNLOAD_AGAIN = "Run `streamsvd download` again. To build from some parts only, name those files."


def parse_checksums(text: str) -> dict[str, str]:
    """Return the checksum of each XML file in a SHA256SUMS list, by file name."""
    return {name: checksum.lower() for checksum, name in _CHECKSUM_LINE.findall(text)}


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def require_all_parts(folder: Path) -> None:
    """Raise `InputError` if a file that the folder's SHA256SUMS lists is missing."""
    missing = [name for name in _read_checksums(folder) if not (folder / name).is_file()]
    if missing:
        raise InputError(
            f"{folder} lacks {', '.join(missing)}, which its {CHECKSUM_FILE} lists. "
            f"{_DOWNLOAD_AGAIN}"
        )


def verify_checksums(folder: Path) -> None:
    """Read every file that the folder's SHA256SUMS lists, and raise if its checksum is wrong."""
    expected = _read_checksums(folder)
    actual = thread_map(sha256_of, [folder / name for name in expected])
    for name, checksum in zip(expected, actual, strict=True):
        if checksum != expected[name]:
            raise InputError(
                f"{folder / name} is not the file that {CHECKSUM_FILE} lists. Move it away. "
                f"{_DOWNLOAD_AGAIN}"
            )


def _read_checksums(folder: Path) -> dict[str, str]:
    path = folder / CHECKSUM_FILE
    return parse_checksums(read_text(path)) if path.is_file() else {}
