"""Open a Zarr store of version 2 or 3, from a folder or a zip archive."""

import gzip
import lzma
import os
import posixpath
import warnings
import zipfile
import zlib
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamsvd.matrices.common.packing import Packing
from streamsvd.matrices.npy import reporting_damage
from streamsvd.matrices.stores.detection import (
    ZARR_DOCUMENTS,
    ZARR_METADATA_FILES,
    is_zarr_folder,
    zipped_zarr_root,
)
from streamsvd.matrices.stores.flattening import dask_flattening, xarray_flattening
from streamsvd.matrices.stores.tree import Array, Gaps, Group, Node, Store, grid_size
from streamsvd.runtime.errors import InputError

if TYPE_CHECKING:
    import zarr
    import zarr.abc.store
    from zarr.core.metadata import ArrayV2Metadata, ArrayV3Metadata

    LibraryArray = zarr.Array[ArrayV2Metadata] | zarr.Array[ArrayV3Metadata]

# What the codecs raise for a damaged chunk, and what the library raises for damaged metadata.
_DECODING_ERRORS = (
    EOFError,
    RuntimeError,
    ValueError,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zlib.error,
)
_METADATA_ERRORS = (AssertionError, AttributeError, KeyError, TypeError, ValueError)


def local_zarr_store(path: Path) -> "ZarrStore":
    """Return the store of a path for which `detection.is_zarr` is true."""
    if path.name in ZARR_DOCUMENTS:
        return _ZarrFolder(path.parent)
    return _ZarrZip(path) if path.is_file() else _ZarrFolder(path)


class ZarrStore(Store):
    """A Zarr store. A subclass says where its bytes come from, by implementing `_connect`."""

    # Where the root lies among the keys of what `_connect` returns.
    _root_path = ""

    @abstractmethod
    def _connect(self) -> "zarr.abc.store.Store":
        """Return the Zarr library's store, for reading only. `open` closes it."""

    def prepare(self, key: str, array: "LibraryArray") -> None:
        """Get ready to read or count an array's chunks. This is called often, before each use."""

    def count_chunks(self, key: str) -> int | None:
        """Return how many chunks or shards of an array are stored, or None if that is unknown."""
        return None

    @contextmanager
    def open(self) -> Iterator[Node]:
        _require_zarr(self.name)
        import zarr

        with (
            reporting_damage(self.name, "Zarr store", "the program that made it"),
            closing(self._connect()) as store,
        ):
            with _reading_metadata(""):
                # Consolidated metadata is a copy, and is stale if an array has grown since.
                root = zarr.open(store, mode="r", path=self._root_path, use_consolidated=False)
            yield _as_node(self, "", root)

    def flattening_code(self, array: Array) -> str:
        key = posixpath.join(self._root_path, array.key).rstrip("/")
        if array.key and array.dimension_names():
            matrix = xarray_flattening("open_zarr", self._root_code(), array, key)
        else:
            source = f"zarr.open({self._root_code()}, mode='r', path={key!r})"
            matrix = dask_flattening(source, array)
        return f"{matrix}.to_zarr('flat.zarr')"

    def _root_code(self) -> str:
        """Return Python code for the store, as an argument of `zarr.open`."""
        return repr(self.name)


class _ZarrFolder(ZarrStore):
    """A folder. If it lies in a group, the store's root is the outermost group around it."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._root = folder = Path(os.path.abspath(path))
        while self._root != self._root.parent and is_zarr_folder(self._root.parent):
            self._root = self._root.parent
        self.start_key = "/".join(folder.relative_to(self._root).parts)

    def _connect(self) -> "zarr.abc.store.Store":
        from zarr.storage import LocalStore

        return LocalStore(self._root, read_only=True)

    def count_chunks(self, key: str) -> int:
        return sum(not file.name.startswith((".", "zarr.json")) for file in self._files(key))

    def fingerprint(self, key: str) -> str:
        checksum = 0  # This is a sum, because a folder lists its files in no fixed order.
        for file in self._files(key):
            try:
                status = file.stat()
            except FileNotFoundError as error:
                if not file.is_symlink():  # A writer has just renamed its temporary file.
                    continue
                raise InputError(
                    f"{self.name} is incomplete: {file.path} is a broken link. Fetch its content."
                ) from error
            # A chunk's position is in the names of its folders too.
            path = file.path.removeprefix(str(self._root))
            checksum += zlib.crc32(os.fsencode(f"{path} {status.st_size} {status.st_mtime_ns}"))
        return f"{key}-{checksum}"

    def _root_code(self) -> str:
        return repr(str(self._root) if self.start_key else self.name)

    def _files(self, key: str) -> Iterator[os.DirEntry[str]]:
        """Yield the files under a node, at any depth."""
        folders = [str(self._root / key)]
        while folders:
            with os.scandir(folders.pop()) as entries:
                for entry in entries:
                    if entry.is_dir():
                        folders.append(entry.path)
                    else:
                        yield entry


class _ZarrZip(ZarrStore):
    """A zip archive of a store's files, or of its folder."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file = path.absolute()
        self._root_path = zipped_zarr_root(self._members()) or ""

    def _connect(self) -> "zarr.abc.store.Store":
        from zarr.core.sync import sync
        from zarr.storage import ZipStore

        return sync(ZipStore.open(self._file, mode="r"))

    def count_chunks(self, key: str) -> int:
        folder = posixpath.join(self._root_path, key, "")
        names = [posixpath.basename(it) for it in set(self._members()) if it.startswith(folder)]
        return sum(name not in ("", *ZARR_DOCUMENTS) for name in names)

    def fingerprint(self, key: str) -> str:
        status = self._file.stat()
        return f"{status.st_size}-{status.st_mtime_ns}"

    def _root_code(self) -> str:
        return f"zarr.storage.ZipStore({self.name!r})"

    def _members(self) -> list[str]:
        with zipfile.ZipFile(self._file) as archive:
            return archive.namelist()


def _require_zarr(name: str) -> None:
    """Raise unless version 3 of the Zarr library, which reads both formats, is installed."""
    message = f"{name} is a Zarr store. To read it, add zarr: pip install 'zarr>=3'"
    try:
        import zarr
    except ImportError as error:
        raise InputError(message) from error
    if zarr.__version__.startswith("2."):
        raise InputError(message)


@contextmanager
def _reading_metadata(key: str) -> Iterator[None]:
    """Turn an error in the metadata under `key` into one that `ZarrStore.open` reports."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise ValueError(f"it has no {' or '.join(ZARR_METADATA_FILES)}") from error
    except _METADATA_ERRORS as error:
        place = f"of {key} " if key else ""
        raise ValueError(f"the metadata {place}cannot be read: {error}") from error


def _as_node(store: ZarrStore, key: str, node: "zarr.Group | LibraryArray") -> Node:
    import zarr

    if isinstance(node, zarr.Group):
        return _ZarrGroup(store, key, node)
    return _ZarrArray(store, key, node)


class _ZarrGroup(Group):
    def __init__(self, store: ZarrStore, key: str, group: "zarr.Group") -> None:
        super().__init__(key, group.attrs)
        self._store = store
        self._group = group

    def _child_names(self) -> list[str]:
        # Zarr warns of each file that is not a node.
        with _reading_metadata(self.key), warnings.catch_warnings(action="ignore"):
            return list(self._group)

    def _open_child(self, name: str, key: str) -> Node | None:
        with _reading_metadata(key):
            node = self._group.get(name)
        return None if node is None else _as_node(self._store, key, node)


class _ZarrArray(Array):
    def __init__(self, store: ZarrStore, key: str, array: "LibraryArray") -> None:
        from streamsvd.matrices.stores.zarr_checks import with_length_checks

        # In a sharded array these are the chunks within a shard, which can be read one by one.
        super().__init__(key, array.attrs, array.shape, array.dtype, array.chunks)
        self._store = store
        self._array = with_length_checks(array)

    def read(self, *slices: slice) -> np.ndarray:
        from streamsvd.matrices.stores.zarr_checks import finish_pending_reads

        self._store.prepare(self.key, self._array)
        try:
            return np.asarray(self._array[slices])
        except InputError:
            finish_pending_reads()
            raise
        except _DECODING_ERRORS as error:
            finish_pending_reads()
            raise ValueError(f"a chunk of {self.key or 'its array'} is damaged: {error}") from error

    def dimension_names(self) -> list[str]:
        # Version 2 has no such field, so xarray uses an attribute.
        stated = getattr(self._array.metadata, "dimension_names", None)
        names = list(stated or self.strings("_ARRAY_DIMENSIONS"))
        return names if all(names) and len(names) == len(self.shape) else []

    def packing(self, name: str) -> Packing | None:
        return Packing.of(self._array, name)

    def fill_value(self) -> np.ndarray:
        return np.array([self._array.fill_value or 0], self.dtype)

    def gaps(self) -> Gaps | None:
        self._store.prepare(self.key, self._array)
        stored = self._store.count_chunks(self.key)
        if stored is None:
            return None
        shards = self._array.shards
        total = grid_size(self.shape, shards or self._array.chunks)
        return Gaps(max(0, total - stored), total, "shards" if shards else "chunks")
