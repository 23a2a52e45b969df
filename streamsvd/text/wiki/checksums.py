"""The published list of a dump's parts, which shows whether a folder has them all, unaltered."""

import hashlib
import re
from pathlib import Path

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.reading import read_text
from streamsvd.runtime.threads import in_threads

LIST_NAME = "SHA256SUMS"
_LINE = re.compile(r"(?m)^([0-9a-fA-F]{64}) [ *]?(?:\./)?(\w[\w.-]*\.xml(?:\.\w+)?)\s*$")
_REMEDY = "Run `streamsvd download` again. To build from some parts only, name those files."


def parse_checksums(text: str) -> dict[str, str]:
    return {name: checksum.lower() for checksum, name in _LINE.findall(text)}


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def refuse_missing_parts(folder: Path) -> None:
    if missing := [name for name in _listed(folder) if not (folder / name).is_file()]:
        raise InputError(
            f"{folder} lacks {', '.join(missing)}, which its {LIST_NAME} lists. {_REMEDY}"
        )


def refuse_altered_parts(folder: Path) -> None:
    """This reads every part."""
    listed = _listed(folder)
    found = in_threads(sha256_of, [folder / name for name in listed])
    for (name, checksum), actual in zip(listed.items(), found, strict=True):
        if actual != checksum:
            raise InputError(
                f"{folder / name} is not the file that {LIST_NAME} lists. Move it away. {_REMEDY}"
            )


def _listed(folder: Path) -> dict[str, str]:
    path = folder / LIST_NAME
    return parse_checksums(read_text(path)) if path.is_file() else {}
