"""Read and write versioned `.npz` archives, which hold named arrays and a JSON header.

Nothing in an archive is pickled, so opening one cannot run code. `FileFormat` is the entry point.
"""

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
from streamsvd.runtime.files.edits import edited_output_error
from streamsvd.runtime.files.writing import atomic_write, check_safe_to_overwrite

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

# Named arrays. Before they are saved, some of the values may be Python scalars.
Arrays = Mapping[str, Any]
Dataclass = TypeVar("Dataclass", bound="DataclassInstance")

# The exceptions that NumPy and zipfile raise for a file that is truncated, corrupt or not a zip.
ARCHIVE_ERRORS = (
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


def pack_json(content: object) -> np.ndarray:
    """Return a value as an array of the UTF-8 bytes of its JSON, which an archive can store."""
    return np.frombuffer(json.dumps(content, ensure_ascii=False).encode(), np.uint8)


def unpack_json(packed: np.ndarray) -> Any:
    """Return the value that `pack_json` stored in an array of bytes."""
    return json.loads(packed.tobytes())


def dataclass_to_arrays(record: "DataclassInstance", prefix: str = "") -> dict[str, Any]:
    """Return a dataclass's fields that are not None, each under `prefix` plus its name."""
    values = {prefix + field.name: getattr(record, field.name) for field in fields(record)}
    return {name: value for name, value in values.items() if value is not None}


def dataclass_from_arrays(cls: type[Dataclass], arrays: Arrays, prefix: str = "") -> Dataclass:
    """Rebuild a dataclass from the result of `dataclass_to_arrays`, or from an archive of it.

    Arrays with no dimensions become Python scalars, and missing fields take their defaults.
    """
    names = [field.name for field in fields(cls) if prefix + field.name in arrays]
    stored = {name: np.asarray(arrays[prefix + name]) for name in names}
    return cls(**{name: array if array.ndim else array.item() for name, array in stored.items()})


@contextmanager
def open_arrays(path: Path) -> Iterator[Arrays]:
    """Open an `.npz` file lazily. Each array is checked against its CRC as it is read."""
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
        yield arrays


def format_name(path: Path) -> str | None:
    """Return the format that an archive's header declares, or None for any other file."""
    try:
        with open_arrays(path) as arrays:
            return str(unpack_json(arrays["header"])["format"])
    except ARCHIVE_ERRORS:
        return None


def listing_checksum(archive: zipfile.ZipFile) -> str:
    """Return a checksum of an archive's arrays, from the CRCs that its directory lists."""
    listing = [(member.filename, member.CRC) for member in archive.infolist()]
    return f"{zlib.crc32(json.dumps(listing).encode()):08x}"


@dataclass(frozen=True)
class FileFormat:
    """A kind of file, such as "model", and the newest version of it that this release supports.

    A format that lists `legacy_arrays` is protected from being overwritten after a user edits it.
    Its archives have a checksum in the zip comment. Earlier releases wrote no checksum, so one of
    their archives counts as unedited if it has no arrays other than `legacy_arrays`.
    """

    kind: str
    version: int
    legacy_arrays: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        """The name that identifies this format in a file's header."""
        return f"streamsvd-{self.kind}"

    def header_fields(self) -> dict[str, str | int]:
        """Return the entries of a header that identify the format and its version."""
        return {"format": self.name, "version": self.version}

    def check(self, header: object, path: Path) -> None:
        """Raise unless the parsed JSON header of `path` has this format, in a supported version."""
        if (
            not isinstance(header, dict)
            or header.get("format") != self.name
            or not isinstance(header.get("version"), int)
        ):
            raise InputError(
                f"{path} is not a streamsvd {self.kind} file. `streamsvd info` says what a file is."
            )
        if header["version"] > self.version:
            raise InputError(
                f"{path} has {self.kind} format version {header['version']}, and this release "
                f"reads up to version {self.version}. Upgrade streamsvd."
            )

    def check_overwrite(self, path: Path) -> None:
        """Raise unless `path` is safe to overwrite with an archive of this format."""
        check_safe_to_overwrite(path, lambda path: format_name(path) == self.name)
        if self.legacy_arrays and zipfile.is_zipfile(path) and not self._is_unedited(path):
            raise edited_output_error(path)

    def _is_unedited(self, path: Path) -> bool:
        with open_arrays(path) as arrays, zipfile.ZipFile(path) as archive:
            if unpack_json(arrays["header"]).get("has_checksum"):
                return archive.comment == listing_checksum(archive).encode()
            return set(arrays) <= self.legacy_arrays

    def write(self, path: Path, header: Mapping[str, object], arrays: Arrays) -> None:
        """Write an archive atomically, after checking that `path` is safe to overwrite."""
        self.check_overwrite(path)
        flags = {"has_checksum": True} if self.legacy_arrays else {}
        members = {"header": pack_json({**self.header_fields(), **header, **flags}), **arrays}
        with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
            for name, array in members.items():
                member = zipfile.ZipInfo(f"{name}.npy")
                # The header is text, which shrinks to a third. Floating-point arrays would not.
                if name == "header":
                    member.compress_type = zipfile.ZIP_DEFLATED
                with archive.open(member, "w", force_zip64=True) as content:
                    np.lib.format.write_array(content, np.asanyarray(array), allow_pickle=False)
            if self.legacy_arrays:
                archive.comment = listing_checksum(archive).encode()

    @contextmanager
    def read(self, path: Path) -> Iterator[tuple[dict[str, Any], Arrays]]:
        """Open an archive, check its format, and yield its header and its lazily read arrays.

        An exception in `ARCHIVE_ERRORS` from the caller's block, such as a `KeyError` for a missing
        array, becomes an `InputError` that names the file. `FileNotFoundError` and
        `PermissionError` pass through unchanged.
        """
        try:
            with open_arrays(path) as arrays:
                header = unpack_json(arrays["header"])
                self.check(header, path)
                yield header, arrays
        except (InputError, FileNotFoundError, PermissionError):
            raise
        except ARCHIVE_ERRORS as error:
            raise InputError(
                f"{path} is damaged, or is not a streamsvd {self.kind} file ({error}). It was "
                "left as it is. Restore it from a copy, or move it away to start again."
            ) from error
