"""Versioned `.npz` archives: named arrays beside a JSON header, and no pickle."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.edits import edited
from streamsvd.runtime.files.writing import atomic, refuse_foreign

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Arrays = Mapping[str, Any]
Record = TypeVar("Record", bound="DataclassInstance")

# What NumPy and zipfile raise on an archive that is cut off, altered or something else.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    NotImplementedError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def pack_json(content: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(content, ensure_ascii=False).encode(), np.uint8)


def unpack_json(packed: np.ndarray) -> Any:
    return json.loads(packed.tobytes())


def arrays_of(record: "DataclassInstance", prefix: str = "") -> dict[str, Any]:
    """Return a dataclass's fields under their names, leaving out those that are None."""
    found = {prefix + field.name: getattr(record, field.name) for field in fields(record)}
    return {name: value for name, value in found.items() if value is not None}


def from_arrays(kind: type[Record], arrays: Arrays, prefix: str = "") -> Record:
    """Rebuild a dataclass from what `arrays_of` returned, or from a file that holds that."""
    names = [field.name for field in fields(kind) if prefix + field.name in arrays]
    found = {name: np.asarray(arrays[prefix + name]) for name in names}
    return kind(**{name: array if array.ndim else array.item() for name, array in found.items()})


@contextmanager
def open_arrays(path: Path) -> Iterator[Arrays]:
    """Open an `.npz` file lazily. Each array is checked against its CRC as it is read."""
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
        yield arrays


def format_name(path: Path) -> str | None:
    """The format that an archive declares, or None for any other file."""
    try:
        with open_arrays(path) as arrays:
            return str(unpack_json(arrays["header"])["format"])
    except DAMAGE:
        return None


def listing_checksum(archive: zipfile.ZipFile) -> str:
    """Return a checksum of an archive's arrays, from the CRCs that its directory lists."""
    listing = [(member.filename, member.CRC) for member in archive.infolist()]
    return f"{zlib.crc32(json.dumps(listing).encode()):08x}"


@dataclass(frozen=True)
class Format:
    """A stored format, and the newest version of it that this release reads and writes.

    An archive of a format that lists `early_arrays` is not replaced once it has been edited. Its
    zip comment holds a checksum. One from a release that wrote none may have only those arrays.
    """

    kind: str
    version: int
    early_arrays: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        return f"streamsvd-{self.kind}"

    def stamp(self) -> dict[str, Any]:
        return {"format": self.name, "version": self.version}

    def check(self, header: Any, path: Path) -> None:
        found = header.get("format") if isinstance(header, dict) else None
        if found != self.name or not isinstance(header.get("version"), int):
            raise InputError(
                f"{path} is not a streamsvd {self.kind} file. `streamsvd info` says what a file is."
            )
        if header["version"] > self.version:
            raise InputError(
                f"{path} has {self.kind} format version {header['version']}, and this release "
                f"reads up to version {self.version}. Upgrade streamsvd."
            )

    def refuse_foreign(self, path: Path) -> None:
        refuse_foreign(path, lambda path: format_name(path) == self.name)
        if self.early_arrays and zipfile.is_zipfile(path) and not self._is_unedited(path):
            raise edited(path)

    def _is_unedited(self, path: Path) -> bool:
        with open_arrays(path) as arrays, zipfile.ZipFile(path) as archive:
            if unpack_json(arrays["header"]).get("has_checksum"):
                return archive.comment == listing_checksum(archive).encode()
            return set(arrays) <= self.early_arrays

    def write(self, path: Path, header: Mapping[str, Any], arrays: Arrays) -> None:
        self.refuse_foreign(path)
        marks = {"has_checksum": True} if self.early_arrays else {}
        members = {"header": pack_json({**self.stamp(), **header, **marks}), **arrays}
        with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
            for name, array in members.items():
                member = zipfile.ZipInfo(f"{name}.npy")
                # The header is text, which shrinks to a third. Floating-point arrays would not.
                if name == "header":
                    member.compress_type = zipfile.ZIP_DEFLATED
                with archive.open(member, "w", force_zip64=True) as content:
                    np.lib.format.write_array(content, np.asanyarray(array), allow_pickle=False)
            if self.early_arrays:
                archive.comment = listing_checksum(archive).encode()

    @contextmanager
    def read(self, path: Path) -> Iterator[tuple[dict[str, Any], Arrays]]:
        """Yield the header and the arrays. Damage met while they are used names the file."""
        try:
            with open_arrays(path) as arrays:
                header = unpack_json(arrays["header"])
                self.check(header, path)
                yield header, arrays
        except (InputError, FileNotFoundError, PermissionError):
            raise
        except DAMAGE as error:
            raise InputError(
                f"{path} is damaged, or is not a streamsvd {self.kind} file ({error}). It was "
                "left as it is. Restore it from a copy, or move it away to start afresh."
            ) from error
