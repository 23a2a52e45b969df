"""Recognise an HDF5 file or a Zarr store by its content."""

import os
import posixpath
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# A folder is a Zarr array or group if it has one of these files. The first is from version 3.
ZARR_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")
# These are all the files of a store that are not chunks.
ZARR_DOCUMENTS = (*ZARR_METADATA_FILES, ".zattrs", ".zmetadata")

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# A user block, which may precede the signature, has this size times a power of two.
_MIN_USER_BLOCK = 512
_TAR_SIGNATURE = slice(257, 262)


def is_store(path: Path) -> bool:
    """Return whether a path is an HDF5 file or a Zarr store, or leads into a Zarr store."""
    return is_zarr(path) or (path.is_file() and is_hdf5(path))


def is_hdf5(path: Path) -> bool:
    """Return whether a file has HDF5's signature, at its start or after a user block."""
    with path.open("rb") as file:
        start = file.read(_MIN_USER_BLOCK)
        if start.startswith(_HDF5_SIGNATURE[:4]):  # If the rest differs, the file is damaged.
            return True
        # The header of an archive that contains an HDF5 file can look like a user block.
        if start[_TAR_SIGNATURE] == b"ustar" or start.startswith(b"PK\3\4"):
            return False
        offset = _MIN_USER_BLOCK
        while offset < path.stat().st_size:
            file.seek(offset)
            if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
                return True
            offset *= 2
    return False


def is_zarr(path: Path) -> bool:
    """Return whether a path is a Zarr folder, one of its metadata files, or a zipped store.

    A path that does not exist counts if it lies in a group, so that the error can list the arrays.
    """
    if path.is_dir():
        return is_zarr_folder(path) or path.suffix == ".zarr"
    if not path.exists():
        return is_zarr_folder(path.parent)
    if path.name in ZARR_DOCUMENTS:
        return True
    if path.is_file() and zipfile.is_zipfile(path):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return zipped_zarr_root(archive.namelist()) is not None
    return False


def is_zarr_folder(folder: Path) -> bool:
    """Return whether a folder has the metadata of a Zarr array or group."""
    return any(os.path.isfile(folder / name) for name in ZARR_METADATA_FILES)


def zipped_zarr_root(members: Sequence[str]) -> str | None:
    """Return the folder of a zip archive in which its Zarr store lies, or None if it has none."""
    folders = [
        folder for folder, name in map(posixpath.split, members) if name in ZARR_METADATA_FILES
    ]
    return posixpath.commonpath(folders) if folders else None
